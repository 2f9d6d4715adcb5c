"""A route of an SBB instance as a graph of sections."""

from collections import defaultdict
from itertools import pairwise

from railcliques.transforms.candidates.routes import RouteGraph
from railcliques.transforms.readers.sbb.documents import Route


def route_graph(route: Route) -> RouteGraph:
    """Equal markers glue events together."""
    glued: dict[object, object] = {}

    def node(event: object) -> object:
        while event in glued:
            event = glued[event]
        return event

    def glue(event: object, other: object) -> None:
        if node(event) != node(other):
            glued[node(event)] = node(other)

    sections = {s.sequence_number: s for path in route.route_paths for s in path.route_sections}
    for path in route.route_paths:
        for earlier, later in pairwise(sorted(s.sequence_number for s in path.route_sections)):
            glue(("exit", earlier), ("entry", later))
    for number, section in sections.items():
        for marker in filter(None, section.route_alternative_marker_at_entry or []):
            glue(("entry", number), marker)
        for marker in filter(None, section.route_alternative_marker_at_exit or []):
            glue(("exit", number), marker)
    ending_at = defaultdict(list)
    for number in sections:
        ending_at[node(("exit", number))].append(number)
    before = {number: ending_at[node(("entry", number))] for number in sections}
    return RouteGraph(route.id, sections, before)
