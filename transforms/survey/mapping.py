"""From a map, and the days that ran on it, to what is known of the tracks."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl
from railcliques.transforms.blocking.traffic import traffic_of
from railcliques.transforms.core import shapes
from railcliques.transforms.core.durations import UNIT_MS, to_ms
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.network.evidence import Evidence, Pair, gather_evidence, pair_of
from railcliques.transforms.survey.entries import Entry, seen
from railcliques.transforms.survey.lines import Lines
from railcliques.transforms.survey.map.railway import read_railway
from railcliques.transforms.survey.map.ways import Mode
from railcliques.transforms.survey.passages import confirmed
from railcliques.transforms.survey.veto import objections, vetoed_segments
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.schedule import Schedule, TripCalls, shortest_names

UNKNOWN = {
    "vetoed": "Stretches and places where the timetable contradicts the map",
    "off_map": "Places that are not on the map",
    "in_doubt": "Legs whose way is in doubt",
}
"""What stays unknown, by its key."""
_MODES: dict[str, Mode] = {"metro": "metro", "tram": "tram"}


@dataclass(frozen=True)
class Map:
    path: Path
    positions: Mapping[str, tuple[float, float]]
    """Of the timetables' stations."""


@dataclass(frozen=True)
class MapFindings:
    entries: list[Entry]
    places: set[str]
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
) -> MapFindings:
    schedules = [schedule for railway in railways for schedule in railway]
    if not source.positions:
        raise InputError(
            f"{schedules[0].source} gives no station a position, so none can be found on "
            f"{source.path}. Add its register of stations as a further input, or leave out --map."
        )
    calls = TripCalls(schedules)
    evidence = gather_evidence(calls, declared)
    legs = {leg: evidence.fastest_ms.get(leg) for leg in sorted(evidence.legs())}
    railway = read_railway(source.path, source.positions, legs, _modes(schedules, evidence))
    termini = {place for pattern in evidence.patterns for place in (pattern[0], pattern[-1])}
    lines = Lines(railway, declared, dict(shortest_names(calls.place_names).rows()), termini)

    # Would the days that ran have fitted on it, with no margins at all?
    lines.margins_ms = dict.fromkeys(railway.segments, 0)
    drawn = with_entries(declared, lines.entries())
    bare = {"single_track": None, "tracks": None}
    only_ways = [line.model_copy(update=bare) for line in drawn.lines]
    undrawn = drawn.model_copy(update={"lines": only_ways, "sections": [
        section.model_copy(update=bare) for section in drawn.sections
    ]})  # fmt: skip
    traffics = [traffic_of(each, undrawn, settings, Remarks()) for each in railways]
    found = [objections(traffic, drawn, settings) for traffic in traffics]
    clashes = pl.concat(each.clashes for each in found)
    crowded = {place: why for each in found for place, why in each.crowded.items()}
    vetoed = vetoed_segments(clashes, drawn) & lines.tracks.keys()
    usual_ms = to_ms(settings.setup + settings.release)
    margins_ms = _margins_ms(pl.concat(each.crossings for each in found), usual_ms)
    lines = replace(lines, vetoed=vetoed, crowded=crowded, margins_ms=margins_ms)

    objected = []
    for ends, rows in sorted(clashes.rows_by_key(["low", "high"], named=True).items()):
        if ends in vetoed:
            what = "met on its single track" if rows[0]["is_single"] else "ran side by side"
            objected.append(f"{lines.called(*ends)}: {seen(rows, what, traffics[0].clock)}")
    objected += [
        f"{lines.called(place)}: {why}." for place, why in sorted(crowded.items())
        if place in railway.places and not getattr(declared.places.get(place), "tracks", None)
    ]  # fmt: skip
    on_map = {
        leg: why for leg, why in railway.in_doubt.items() if {*leg}.isdisjoint(railway.off_map)
    }
    unknown = {
        "vetoed": objected,
        "off_map": [lines.called(place) for place in railway.off_map],
        "in_doubt": [f"{lines.called(*leg)}: {why}." for leg, why in sorted(on_map.items())],
    }
    single = {pair for pair, count in lines.tracks.items() if count == 1}
    kinds = {"single_track": single, "more_tracks": lines.tracks.keys() - single - vetoed}
    kilometres = {
        kind: round(sum(railway.segments[pair].metres for pair in pairs) / 1000)
        for kind, pairs in (kinds | {"vetoed": vetoed}).items()
    }
    odd_meets = pl.concat(each.odd_meets for each in found)
    return MapFindings(lines.entries(), set(railway.places), odd_meets, kilometres, unknown)


def with_entries(declared: Infrastructure, entries: Sequence[Entry]) -> Infrastructure:
    text = "\n".join(entry._replace(evidence=[]).as_toml() for entry in entries)
    added = Infrastructure.model_validate(tomllib.loads(text))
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
