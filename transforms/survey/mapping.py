"""From a map, and the days that ran on it, to what is known of the tracks."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl
from railcliques.transforms.blocking.traffic import traffic_of
from railcliques.transforms.core import shapes
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import UNIT_MS, to_ms
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.network.evidence import Evidence, Pair, gather_evidence, pair_of
from railcliques.transforms.survey.entries import LISTS, Entry, seen
from railcliques.transforms.survey.lines import Lines
from railcliques.transforms.survey.map.railway import read_railway
from railcliques.transforms.survey.map.ways import Mode
from railcliques.transforms.survey.passages import confirmed
from railcliques.transforms.survey.veto import (
    conceivable_times,
    needed_times,
    objections,
    vetoed_segments,
)
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.schedule import Schedule, TripCalls, shortest_names

UNKNOWN = {
    "vetoed": "Stretches and places where the timetable contradicts the map",
    "off_map": "Places that are not on the map",
    "in_doubt": "Legs whose way is in doubt",
}
"""What stays unknown, by its key."""
_MANY_SEGMENTS = 20
"""A few vetoes say nothing of the rest of a map, however small it is."""
_MODES: dict[str, Mode] = {"metro": "metro", "tram": "tram"}


class Map(NamedTuple):
    path: Path
    positions: Mapping[str, tuple[float, float]]
    """Of the timetables' stations."""
    earlier: Mapping[str, tuple[float, float]]
    """The positions of the places that an earlier survey found on its map."""


class MapFindings(NamedTuple):
    entries: list[Entry]
    places: set[str]
    vetoed: set[Pair]
    odd_meets: shapes.TwoTrains
    kilometres: dict[str, int]
    """Of `single_track`, of `more_tracks` and of what is `vetoed`."""
    unknown: dict[str, list[str]]
    """In words, by the keys of `UNKNOWN`."""


def survey_map(
    source: Map,
    railways: Sequence[Sequence[Schedule]],
    declared: Infrastructure,
    settings: Settings,
    remarks: Remarks,
) -> MapFindings | None:
    """None if the map is of no use."""
    lines = _as_drawn(source, [schedule for each in railways for schedule in each], declared)
    ways = _without_tracks(with_entries(declared, lines.entries()))
    traffics = [traffic_of(schedules, ways, settings, Remarks()) for schedules in railways]

    # Would the days that ran have fitted, with no margins at all? Each veto changes the rest.
    lines.margins_ms = dict.fromkeys(lines.railway.segments, 0)
    lines.hurried_ms = conceivable_times(traffics)
    for traffic in traffics:
        lines.slowest_ms.update(traffic.network.lengths_ms)
    vetoes: list[str] = []
    while True:
        drawn = with_entries(declared, lines.entries())
        found = objections(traffics, drawn, settings)
        vetoed = (vetoed_segments(found.clashes, drawn) & lines.tracks.keys()) - lines.vetoed
        crowded = {at: why for at, why in found.crowded.rows() if not lines.declared_tracks(at)}
        vetoes += _in_words(lines, found.clashes, vetoed, crowded, traffics[0].clock)
        lines.vetoed |= vetoed
        lines.crowded.update(crowded)
        single, more, lost = (lines.metres_of(pairs) for pairs in lines.by_kind().values())
        if len(lines.vetoed) > _MANY_SEGMENTS and lost > single + more:
            remarks.warn(
                "unmatched_infrastructure",
                f"The timetable contradicts {lost / (lost + single + more):.0%} of the track on "
                f"{source.path}, so none of that map is used. It may be old, or have one line for "
                f"several tracks. For one, {vetoes[0]}",
            )
            return None
        if not vetoed:
            break

    lines.margins_ms = _margins_ms(found.crossings, to_ms(settings.setup + settings.release))
    drawn = with_entries(declared, lines.entries())
    lines.hurried_ms, slowest_ms = needed_times(traffics, drawn, settings)
    lines.slowest_ms |= slowest_ms
    railway = lines.railway
    doubts = (leg for leg in sorted(railway.in_doubt) if {*leg}.isdisjoint(railway.off_map))
    unknown = {
        "vetoed": vetoes,
        "off_map": [lines.called(place) for place in railway.off_map],
        "in_doubt": [f"{lines.called(*leg)}: {railway.in_doubt[leg]}." for leg in doubts],
    }
    kilometres = {kind: round(lines.metres_of(own) / 1000) for kind, own in lines.by_kind().items()}
    return MapFindings(
        lines.entries(), set(railway.places), lines.vetoed, found.odd_meets, kilometres, unknown
    )


def _as_drawn(source: Map, schedules: Sequence[Schedule], declared: Infrastructure) -> Lines:
    if not source.positions:
        raise InputError(
            f"{schedules[0].source} gives no station a position, so none can be found on "
            f"{source.path}. Add its register of stations as a further input, or leave out --map."
        )
    calls = TripCalls(schedules)
    evidence = gather_evidence(calls, declared)
    legs = {leg: evidence.fastest_ms.get(leg) for leg in sorted(evidence.legs())}
    modes = _modes(schedules, evidence)
    railway = read_railway(source.path, source.positions, legs, modes, source.earlier)
    termini = {place for pattern in evidence.patterns for place in (pattern[0], pattern[-1])}
    return Lines(railway, declared, dict(shortest_names(calls.place_names).rows()), termini)


def _without_tracks(drawn: Infrastructure) -> Infrastructure:
    """Trains take its ways, and none of their times is moved."""
    unknown = {"single_track": None, "tracks": None}
    lines = [line.model_copy(update=unknown) for line in drawn.lines]
    sections = [section.model_copy(update=unknown) for section in drawn.sections]
    return drawn.model_copy(update={"lines": lines, "sections": sections})


def _in_words(
    lines: Lines, clashes: pl.DataFrame, vetoed: set[Pair], crowded: dict[str, str], clock: Clock
) -> Iterator[str]:
    for ends, rows in sorted(clashes.rows_by_key(["low", "high"], named=True).items()):
        if ends in vetoed:
            what = "met on its single track" if rows[0]["is_single"] else "ran side by side"
            yield f"{lines.called(*ends)}: {seen(rows, what, clock)}"
    for place, why in sorted(crowded.items()):
        yield f"{lines.called(place)}: {why}."


def with_entries(declared: Infrastructure, entries: Sequence[Entry]) -> Infrastructure:
    lists = {table: [e.values for e in entries if e.table == table] for table in LISTS}
    by_place = {entry.place: entry.values for entry in entries if entry.table == "places"}
    added = Infrastructure.model_validate(lists | {"places": by_place})
    places = dict(added.places)
    for name, own in declared.places.items():
        lacking = added.places[name].model_dump(exclude_unset=True) if name in places else {}
        places[name] = own.model_copy(update=lacking)
    both = {"lines": declared.lines + added.lines, "ways": declared.ways + added.ways}
    return declared.model_copy(update=both | {"places": places})


def _modes(schedules: Sequence[Schedule], evidence: Evidence) -> dict[Pair, Mode]:
    """A leg is a metro's or a tram's if no train of another mode calls at both its ends."""
    served: dict[str, set[Mode]] = {}
    for schedule in schedules:
        trips = schedule.journeys.select("trip", "mode").unique()
        for calls in schedule.calls:
            for place, mode in calls.join(trips, "trip").select("place", "mode").unique().rows():
                served.setdefault(place, set()).add(_MODES.get(mode, "rail"))
    common = {leg: served.get(leg[0], set()) & served.get(leg[1], set()) for leg in evidence.legs()}
    return {leg: min(modes) for leg, modes in common.items() if modes and "rail" not in modes}


def _margins_ms(crossings: pl.DataFrame, usual_ms: int) -> dict[Pair, int]:
    """The least gap at each single segment, if two other trains cross as closely somewhere."""
    close = crossings.filter(pl.col("gap_ms").is_between(0, usual_ms, closed="left"))
    close = confirmed(close.with_columns(railway=0), "railway")
    least = close.group_by("low", "high").agg(pl.col("gap_ms").min() // UNIT_MS["s"] * UNIT_MS["s"])
    return {pair_of(low, high): least_ms for low, high, least_ms in least.rows()}
