"""What a map shows as entries of the infrastructure file: lines, ways and places."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import pairwise

from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import counted, first_few, known_as
from railcliques.transforms.network.evidence import Pair, Way, pair_of, pairs_along
from railcliques.transforms.network.graph import Graph
from railcliques.transforms.survey.entries import Entry, Row
from railcliques.transforms.survey.map.railway import MappedRailway
from railcliques.transforms.timetable.infrastructure import Infrastructure

CREDIT = (
    "Tracks, distances and positions from the map are © OpenStreetMap contributors, and may be "
    "used under the Open Database License: https://www.openstreetmap.org/copyright"
)
_IDS_SHOWN = 6
_LOOP, _JUNCTION = "a loop without calls", "a junction, or the end of a track"
_AT_LEAST_TWO = 0
"""In place of a number of tracks."""
_UNCOUNTED: dict[int, tuple[str, Row]] = {
    1: ("Single track", {"single_track": True, "following": True}),
    _AT_LEAST_TWO: ("At least 2 tracks", {"single_track": False}),
}


class Lines:
    def __init__(
        self,
        railway: MappedRailway,
        declared: Infrastructure,
        names: Mapping[str, str | None],
        termini: Collection[str],
    ) -> None:
        """`termini` are the places at which trips start or end."""
        self.railway, self.declared, self.names, self.termini = railway, declared, names, termini
        # What days that ran add to the map.
        self.vetoed, self.crowded = set[Pair](), set[str]()
        self.margins_ms: dict[Pair, int] = {}
        self.hurried_ms: dict[Pair, int] = {}
        """Of the segments on which a train is quicker than the export shows."""
        self.slowest_ms: dict[Pair, int] = {}
        """Of every segment: what the export shows all trains to manage."""

        own = {pair_of(way.places[0], way.places[-1]) for way in self.declared.ways}
        own |= {pair_of(*s.ends) for s in self.declared.stretches if s.rules.direct}
        sure = {leg: way for leg, way in railway.ways.items() if leg not in railway.in_doubt}
        sure = {leg: way for leg, way in sure.items() if len({*way}) == len(way)}
        sure = {leg: way for leg, way in sure.items() if not self._lacks_declared_places(way)}
        self._ways = sorted(way for leg, way in sure.items() if pair_of(*leg) not in own)
        used = {pair for way in self._ways for pair in pairs_along(way)}
        self._neighbours = Graph(used, lambda pair: railway.segments[pair].metres).neighbours
        self._segments = used - self._declared_segments()

    @property
    def tracks(self) -> dict[Pair, int]:
        """Of the segments that stay known. Trains side by side do not disprove a second track."""
        drawn = {pair: self.railway.segments[pair].tracks for pair in sorted(self._segments)}
        return {
            pair: _AT_LEAST_TWO if pair in self.vetoed else count
            for pair, count in drawn.items()
            if count > 1 or pair not in self.vetoed
        }

    def by_kind(self) -> dict[str, set[Pair]]:
        single = {pair for pair, count in self.tracks.items() if count == 1}
        more = self._segments - single - self.vetoed
        return {"single_track": single, "more_tracks": more, "vetoed": self.vetoed}

    def metres_of(self, segments: Iterable[Pair]) -> int:
        return sum(self.railway.segments[pair].metres for pair in segments)

    def declared_tracks(self, place: str) -> int | None:
        return self.declared.places[place].tracks if place in self.declared.places else None

    def entries(self) -> list[Entry]:
        lines = sorted(self._chains(), key=lambda line: self.called(*line[0]))
        line_of = {pair: places for places, _ in lines for pair in pairs_along(places)}
        ways = []
        for way in self._ways:
            its_lines = {line_of.get(pair) for pair in pairs_along(way)}
            if len(way) > 2 and (len(its_lines) > 1 or None in its_lines):
                evidence = f"{self.called(way[0], way[-1])}: {self._kilometres(way)}."
                ways.append(Entry("ways", [evidence], {"places": list(way)}))
        places = filter(None, map(self._place, sorted(self._neighbours)))
        return [*(self._line(*line) for line in lines), *places, *ways]

    def called(self, *places: str) -> str:
        return " - ".join(known_as(self._name(place), place) for place in places)

    def _name(self, place: str) -> str | None:
        mapped = self.railway.places.get(place)
        if mapped and not mapped.is_station and place in self._neighbours:
            return mapped.name or self._described(place)
        return self.names.get(place)

    def _lacks_declared_places(self, way: Way) -> bool:
        """Whether a line has a place without calls that the way lacks, between two that it has."""
        for line in self.declared.lines:
            shared = [at for at, place in enumerate(line.places) if place in way]
            for first, last in pairwise(shared):
                between = line.places[first + 1 : last]
                if between and self.names.keys().isdisjoint(between):
                    return True
        return False

    def _declared_segments(self) -> set[Pair]:
        """Those between two places of which the file says whether they are single track."""
        ruled = [s for s in self.declared.stretches if s.rules.single_track is not None]
        pairs = {pair for stretch in ruled for pair in pairs_along(stretch.places)}
        covered = set(pairs)
        for way in self._ways if pairs else ():
            at = {place: number for number, place in enumerate(way)}
            for ends in (ends for ends in pairs if at.keys() >= {*ends}):
                first, last = sorted(map(at.__getitem__, ends))
                covered.update(pairs_along(way[first : last + 1]))
        return covered

    def _chains(self) -> Iterator[tuple[Way, int]]:
        """Segments end to end with as many tracks, from one junction to the next."""
        left = self.tracks
        while left:
            first = next(iter(left))
            chain, count = list(first), left.pop(first)
            for _ in ("at one end", "at the other"):
                while len(onward := {*self._neighbours[chain[-1]]} - {chain[-2]}) == 1:
                    [place] = onward
                    if place in chain or left.get(pair_of(chain[-1], place)) != count:
                        break
                    del left[pair_of(chain[-1], place)]
                    chain.append(place)
                chain.reverse()
            yield tuple(chain), count

    def _line(self, places: Way, count: int) -> Entry:
        pairs = pairs_along(places)
        segments = [self.railway.segments[pair] for pair in pairs]
        values: Row = {"places": list(places), "metres": [max(s.metres, 1) for s in segments]}
        words, rules = _UNCOUNTED.get(count, (f"{count} tracks", {"tracks": count}))
        evidence = [self.called(*places), f"{words}, {self._kilometres(places)}."]
        values |= rules
        crossings = [place for place in places[1:-1] if self._has_room(place, count)]
        if count == 1 and crossings:
            evidence.append(f"Trains can cross at {', '.join(map(self.called, crossings))}.")
        if count == 1 and (with_margin := self.margins_ms.keys() & pairs):
            values["margin"] = format_ms(min(self.margins_ms[pair] for pair in with_margin))
            evidence.append(f"Trains that cross here are as little as {values['margin']} apart.")
        values |= {"crossings": crossings} if crossings else {}
        if self.hurried_ms.keys() & pairs:  # or else they would say no more than the export
            least_ms = (self.hurried_ms.get(pair, self.slowest_ms.get(pair, 0)) for pair in pairs)
            values["least_times"] = [*map(format_ms, least_ms)]
            evidence.append("To get past each other, trains have run as fast as `least_times`.")
        ids = dict.fromkeys(way for segment in segments for way in segment.osm_ways)
        evidence.append(_ids("way", ids))
        return Entry("lines", evidence, values | {"from_map": True})

    def _has_room(self, place: str, line_tracks: int) -> bool:
        """For one train to let another by. A bay serves only trains that end there."""
        mapped = self.railway.places[place]
        if tracks := self.declared_tracks(place):
            return tracks > min(line_tracks, 2)
        if line_tracks == 1:
            return mapped.can_cross or (mapped.tracks > 1 and place in self.termini)
        return line_tracks != 2 or mapped.tracks > 2 or place in self.crowded

    def _place(self, place: str) -> Entry | None:
        mapped, values = self.railway.places[place], Row()
        beside = [pair_of(place, other) for other in self._neighbours[place]]
        tracks = max(mapped.tracks, *(self.railway.segments[pair].tracks for pair in beside))
        if any(place in line.crossings for line in self.declared.lines):
            tracks = max(tracks, 2)
        what = counted(tracks, "track")
        if not mapped.is_station:
            what = _LOOP if mapped.can_cross else _JUNCTION
            values["name"] = self._name(place)
            values["position"] = [round(mapped.latitude, 5), round(mapped.longitude, 5)]
        if place not in self.crowded and self.vetoed.isdisjoint(beside):
            values["tracks"] = tracks
        if own := self.declared.places.get(place):
            values = {key: own_value for key, own_value in values.items() if not getattr(own, key)}
        ids = _ids("node", mapped.osm_nodes) if mapped.osm_nodes else _ids("way", mapped.osm_ways)
        name = self.names.get(place) or values.get("name") or place
        return Entry("places", [f"{name}: {what}. {ids}"], values, place) if values else None

    def _described(self, place: str) -> str:
        """By the nearest station: `3.2 km from Ashby`."""
        reached, seen = [(0.0, place)], {place}
        while not self.railway.places[(nearest := min(reached))[1]].is_station:
            reached.remove(nearest)
            for other in {*self._neighbours[nearest[1]]} - seen:
                seen.add(other)
                reached.append((nearest[0] + self._neighbours[nearest[1]][other], other))
        return f"{nearest[0] / 1000:.1f} km from {self.names.get(nearest[1]) or nearest[1]}"

    def _kilometres(self, way: Way) -> str:
        return f"{self.metres_of(pairs_along(way)) / 1000:.1f} km"


def _ids(kind: str, ids: Collection[int]) -> str:
    return f"OpenStreetMap {kind}s: {first_few(map(str, ids), _IDS_SHOWN)}."
