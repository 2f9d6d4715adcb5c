"""The trains and resources that an export has on any day, which pins and closures may name."""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise, product
from typing import Any

import polars as pl
from railcliques.transforms.blocking.places import WHOLE_TRACK
from railcliques.transforms.blocking.resources import NAME, as_records
from railcliques.transforms.blocking.sections import section_segments
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.core import schemas
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.network.mapping import Network
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.names import ends_of_calls
from railcliques.transforms.timetable.schedule import Schedule

Record = dict[str, Any]
"""Some of `schemas.RESOURCE_FACTS`."""
Segment = tuple[str, str, str | None]
"""Its two places in the direction of travel, and a line."""


def roster_of(schedules: Sequence[Schedule]) -> pl.DataFrame:
    """As `schemas.ROSTER`."""
    ends = pl.concat(calls.group_by("trip").agg(**ends_of_calls()) for calls in _calls(schedules))
    return (
        pl.concat(schedule.roster for schedule in schedules)
        .join(ends, on="trip", how="left")
        .with_columns(pl.col("departure_ms") + pl.col("offset_ms"), daily_name="name")
        .unique(schemas.ROSTER.names())
    )


def resources_of_other_days(
    schedules: Sequence[Schedule],
    traffic: Traffic,
    infrastructure: Infrastructure,
    settings: Settings,
) -> pl.DataFrame:
    """All that may be a resource on some day, although it is none on these.

    It leaves out any that these days' trains would hold if it were one, such as a point on their
    way: they would run through its closure.
    """
    network, segments = traffic.network, set[Segment]()
    platforms = [schedule.dated_tracks.select("place", "track") for schedule in schedules]
    for calls in _calls(schedules):
        platforms.append(calls.select("place", "track").unique())
        heeded, line = calls.filter(~infrastructure.is_ignored), pl.col("line")
        segments |= _segments(heeded, "trip", network)
        # A stopping train may still, or already, be on a line that it names at another call.
        naming_lines = heeded.filter(line.is_not_null().any().over("trip"))
        for in_force in (line.forward_fill(), line.backward_fill()):
            segments |= _segments(naming_lines.with_columns(in_force.over("trip")), "trip", network)
    used = _segments(traffic.calls.filter(~infrastructure.is_ignored), "train", network)
    tracks = pl.concat(platforms).drop_nulls().unique().filter(~infrastructure.is_ignored)
    records = [
        *(track | {"kind": "platform"} for track in tracks.to_dicts()),
        *_on_segments(segments, used, infrastructure),
        *_at_places(segments, used),
        *_track_parts(tracks, traffic.calls),
        *_declared_at_places(infrastructure),
        *_on_parallel_tracks(infrastructure, segments),
        *_in_sections(network, segments, has_headway=bool(settings.headway)),
    ]
    return as_records(pl.DataFrame(records, schemas.RESOURCE_FACTS)).with_columns(resource=NAME)


def _calls(schedules: Sequence[Schedule]) -> Iterator[pl.DataFrame]:
    for schedule in schedules:
        yield from schedule.calls
        yield schedule.unrouted_calls


def _segments(calls: pl.DataFrame, key: str, network: Network) -> set[Segment]:
    place = pl.col("place").cast(pl.String)
    laid = calls.filter(~place.is_in(network.ways.evidence.mere_names))
    to_place = pl.when(pl.col(key) == pl.col(key).shift(-1)).then(place.shift(-1))
    legs = laid.select(place, to_place.alias("to_place"), "line").unique()
    return {
        (*ends, line)
        for *leg, line in legs.filter(place != pl.col("to_place")).rows()
        for ends in pairwise(network.ways.of(*leg))
    }


def _on_segments(
    segments: set[Segment], used: set[Segment], infrastructure: Infrastructure
) -> Iterator[Record]:
    used_ways = {segment[:2] for segment in used}
    most_unchecked = max((len(entry.unchecked) for entry in infrastructure.segments), default=0)
    labels = [None, *(f"service {number}" for number in range(1, most_unchecked + 1))]
    for place, other_place, line in segments - used:
        way: Record = {"place": place, "other_place": other_place}
        ends: Record = {"place": min(place, other_place), "other_place": max(place, other_place)}
        for label in labels:
            yield from _headways(way | {"line": line, "label": label})
        if line and (other_place, place, line) not in used:
            yield ends | {"kind": "line_track", "line": line}
        if (place, other_place) not in used_ways:
            yield from _headways(way | {"label": "any line"})
            if (other_place, place) not in used_ways:
                yield ends | {"kind": "no_meet"}


def _headways(way: Record) -> list[Record]:
    """The first point stands for all."""
    return [way | {"kind": "entry"}, way | {"kind": "exit"}, way | {"kind": "midway", "part": 1}]


def _at_places(segments: set[Segment], used: set[Segment]) -> Iterator[Record]:
    ways, used_ways = ({segment[:2] for segment in some} for some in (segments, used))
    for place, to_place in ways - used_ways:
        yield {"kind": "place", "place": place, "at_place": to_place}
    for place in set(chain(*ways)) - set(chain(*used_ways)):
        yield {"kind": "place", "place": place}


def _track_parts(tracks: pl.DataFrame, calls: pl.DataFrame) -> list[Record]:
    def wholes(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.select(pl.col("place").cast(pl.String), track=WHOLE_TRACK).drop_nulls()

    parted = wholes(tracks).filter(pl.struct(pl.all()).is_duplicated())
    idle = parted.join(wholes(calls), ["place", "track"], "anti")
    return idle.with_columns(kind=pl.lit("track_parts")).to_dicts()


def _declared_at_places(infrastructure: Infrastructure) -> Iterator[Record]:
    for name, place in infrastructure.places.items():
        for group in place.alternatives:
            yield from ({"kind": "platform", "place": name, "track": track} for track in group)
        labels = [label for movement in place.movements for label in movement.holds]
        labels += [each.name or f"margin {at}" for at, each in enumerate(place.margins, 1)]
        yield from ({"kind": "junction", "place": name, "label": label} for label in labels)


def _on_parallel_tracks(infrastructure: Infrastructure, segments: set[Segment]) -> Iterator[Record]:
    entries = {
        (place, to_place, entry.line): entry
        for entry in infrastructure.segments
        for place, to_place, _ in entry.ends()
    }
    for place, to_place, line in segments:
        entry = entries.get((place, to_place, line or "")) or entries.get((place, to_place, None))
        if entry is None:
            continue
        way: Record = {"place": place, "other_place": to_place, "line": line}
        for kind, headway in (("entry", entry.departure_headway), ("exit", entry.arrival_headway)):
            if headway:
                yield way | {"kind": kind, "label": "stopping"}
        for track in range(1, len(entry.tracks) + 1) if len(entry.tracks) > 1 else ():
            yield from _headways(way | {"track": str(track)})


def _in_sections(
    network: Network, segments: set[Segment], *, has_headway: bool
) -> Iterator[Record]:
    lines: dict[tuple[str, str], set[str | None]] = {}
    for place, to_place, line in segments:
        lines.setdefault((place, to_place), set()).add(line)
    plain = schemas.PLACES.to_frame()
    for row in section_segments(network, plain, has_headway=has_headway).to_dicts():
        is_single, count = row["single_track"], row["blocks"] or 0
        own_lines = {None} if is_single else lines.get((row["place"], row["to_place"]), set())
        ends: Record = {"place": row["origin"], "other_place": row["destination"]}
        if row["is_forward"] or not is_single:  # single track is named as it is declared
            block = ends | {"kind": "single_track" if is_single else "block"}
            block |= {"via": row["block_via"], "label": row["block_label"]}
            for line, part in product(own_lines, range(1, count + 1)):
                yield block | {"line": line, "part": part if count > 1 else None}
        for line in own_lines if row["headway_ms"] else ():
            way = ends | {"via": row["headway_via"], "line": line}
            start, end = row["place"], row["to_place"]
            is_whole = (start, end) == (row["origin"], row["destination"])
            yield way | {"kind": "entry", "at_place": None if start == row["origin"] else start}
            yield way | {"kind": "exit", "at_place": None if end == row["destination"] else end}
            yield way | {"kind": "midway", "part": 1, "at_place": None if is_whole else start}
