"""A route of an SBB instance as a graph of sections."""

from collections import defaultdict
from itertools import chain, pairwise, product

from railcliques.transforms.candidates.routes import RouteGraph
from railcliques.transforms.core.components import leaders
from railcliques.transforms.readers.sbb.documents import Route


def route_graph(route: Route) -> RouteGraph:
    """Equal markers glue events together."""
    sections = {section.sequence_number: section for section in route.sections}
    glued: list[tuple[object, object]] = [
        (("exit", earlier), ("entry", later))
        for path in route.route_paths
        for earlier, later in pairwise(sorted(s.sequence_number for s in path.route_sections))
    ]
    for number, section in sections.items():
        glued += product([("entry", number)], section.route_alternative_marker_at_entry or [])
        glued += product([("exit", number)], section.route_alternative_marker_at_exit or [])
    glued = [(event, other) for event, other in glued if other]  # an empty marker is none
    distinct = {*product(("entry", "exit"), sections), *chain(*glued)}
    events = {event: at for at, event in enumerate(distinct)}
    node = leaders(len(events), [(events[one], events[other]) for one, other in glued]).tolist()
    ending_at = defaultdict(list)
    for number in sections:
        ending_at[node[events["exit", number]]].append(number)
    before = {number: ending_at[node[events["entry", number]]] for number in sections}
    return RouteGraph(route.id, sections, before)
