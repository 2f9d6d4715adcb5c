"""Which zones lie on a range of track, which only the infrastructure can tell."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

from railcliques.transforms.core.components import leaders
from railcliques.transforms.readers.osrd.documents import RailJson, TrackPoint, TrackRange


class Zones:
    """A zone is all the track that can be reached without passing a detector or a buffer stop.

    OSRD names it by those: `zone.[DA2:INCREASING, ...]` begins where positions increase from DA2.
    """

    def __init__(self, infrastructure: RailJson, names: Iterable[str]) -> None:
        bounds: dict[str, list[TrackPoint]] = defaultdict(list)
        points = [*infrastructure.detectors, *infrastructure.buffer_stops]
        for point in sorted(points, key=lambda point: point.position):
            bounds[point.track].append(point)
        self.positions_mm = {
            track.id: [round(1000 * point.position) for point in bounds[track.id]]
            for track in infrastructure.track_sections
        }
        # A piece is a track section, and how many of its detectors lie before the piece.
        pieces = [(t, at) for t, cuts in self.positions_mm.items() for at in range(len(cuts) + 1)]
        number = {piece: at for at, piece in enumerate(pieces)}
        joints: list[tuple[int, int]] = []
        for switch in infrastructure.switches:
            ports = (p for p in switch.ports.values() if p.track in self.positions_mm)
            ends = ((p.track, len(bounds[p.track]) * (p.endpoint == "END")) for p in ports)
            joints += pairwise(number[end] for end in ends)
        zone_of = leaders(len(pieces), joints).tolist()

        zone_beside = {
            f"{point.id}:{direction}": zone_of[number[track, at + step]]
            for track in self.positions_mm
            for at, point in enumerate(bounds[track])
            for step, direction in enumerate(("DECREASING", "INCREASING"))
        }
        named: dict[int, str] = {}
        self.unknown: list[str] = []
        for name in names:
            first = re.match(r"zone\.\[(.*?:(?:IN|DE)CREASING)", name)
            if first and first[1] in zone_beside:
                named[zone_beside[first[1]]] = name
            else:
                self.unknown.append(name)
        self._names = {piece: named.get(zone_of[at]) for piece, at in number.items()}

    def on(self, works: TrackRange) -> set[str]:
        """Those of the names that the range meets, its ends included."""
        cuts = self.positions_mm[works.track_section]
        begin, end = sorted((works.begin, works.end))
        met = range(bisect_left(cuts, begin), bisect_right(cuts, end) + 1)
        return {*filter(None, (self._names[works.track_section, at] for at in met))}
