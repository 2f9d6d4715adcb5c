"""A route of an SBB instance as a graph of sections."""

from collections import defaultdict
from itertools import chain, pairwise, product

from railcliques.transforms.candidates.routes import RouteGraph
from railcliques.transforms.core.components import leaders
from railcliques.transforms.readers.sbb.documents import Route


def route_graph(route: Route) -> RouteGraph:
    """Equal markers glue events together."""
    sections = {s.sequence_number: s for path in route.route_paths for s in path.route_sections}
    glued: list[tuple[object, object]] = [
        (("exit", earlier), ("entry", later))
        for path in route.route_paths
        for earlier, later in pairwise(sorted(s.sequence_number for s in path.route_sections))
    ]
    for number, section in sections.items():
        glued += [
            (("entry", number), m) for m in section.route_alternative_marker_at_entry or [] if m
        ]
        glued += [
            (("exit", number), m) for m in section.route_alternative_marker_at_exit or [] if m
        ]
    events = {
        event: at
        for at, event in enumerate({*product(("entry", "exit"), sections), *chain(*glued)})
    }
    node = leaders(len(events), [(events[one], events[other]) for one, other in glued]).tolist()
    ending_at = defaultdict(list)
    for number in sections:
        ending_at[node[events["exit", number]]].append(number)
    before = {number: ending_at[node[events["entry", number]]] for number in sections}
    return RouteGraph(route.id, sections, before)
