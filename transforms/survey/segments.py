"""The entries for segments: their parallel tracks, and how closely trains follow on each."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl
from railcliques.transforms.blocking.estimates import SIDE_BY_SIDE_MS
from railcliques.transforms.core.durations import UNIT_MS, format_ms
from railcliques.transforms.survey.entries import Entry, Row, closest_first, seen
from railcliques.transforms.survey.findings import Findings
from railcliques.transforms.survey.passages import (
    HIGH_END,
    LOW_END,
    SEGMENT,
    as_evidence,
    confirmed,
)
from railcliques.transforms.survey.tracks import Layout, Service, find_layouts
from railcliques.transforms.timetable.segment_rules import OTHER_WAY

_ONE_IN = 100
"""By chance, about one pair in ten of those that are near each other would be side by side."""
_GAP = pl.col("gap_ms")


def survey_segments(found: Findings, passages: pl.DataFrame, pairs: pl.DataFrame) -> None:
    # Trains that run side by side show tracks.
    pairs = pairs.with_columns(is_close=found.headway_ms > _GAP)
    layouts, is_apart = find_layouts(
        passages, pairs, found.traffics, has_routes=found.routes is not None
    )
    pairs = pairs.with_columns(is_apart=is_apart)
    close = as_evidence(pairs.filter("is_close"), passages)

    # Those that stay on one track show its headway, in either direction.
    in_line = close.filter(~pl.col("is_apart"))
    following = _following_closely(in_line)
    least = following.group_by("piece").agg(headway_ms=_GAP.min() // UNIT_MS["s"] * UNIT_MS["s"])
    segments = passages.select("segment", "piece", *SEGMENT).unique(maintain_order=True)
    segments = segments.join(least, on="piece", how="left", maintain_order="left")
    is_too_close = pl.col("headway_ms").fill_null(found.headway_ms) > _GAP
    found.leave_unexplained(in_line.join(segments, on="segment").filter(is_too_close))
    found.counts |= {
        "parallel_tracks": sum(bool(layout.tracks) for layout in layouts.values()),
        "unchecked": sum(bool(layout.unchecked) for layout in layouts.values()),
        "shorter_headways": segments["headway_ms"].count(),
    }

    clear = _keeping_clear(passages, pairs)
    found.leave_unexplained(clear.filter("is_clash"))
    ends = clear.group_by("segment", "end").agg(near=pl.len(), clash=pl.col("is_clash").sum())
    at_stops = ends.sort("segment", "end").rows_by_key("segment")

    beside = closest_first(close.filter("is_apart", "is_beside"), "segment")
    on_piece = closest_first(following, "piece")
    for chain, values in _chains(found, segments, layouts, at_stops):
        places = [chain[0]["place"], *(segment["to_place"] for segment in chain)]
        evidence = [found.called(*places)]
        if rows := [row for s in chain for row in beside.get(s["segment"], [])]:
            evidence.append(seen(rows, "ran side by side", found.clock))
        if rows := [row for s in chain if s["headway_ms"] for row in on_piece[s["piece"]]]:
            evidence.append(seen(rows, "followed closely, in either direction", found.clock))
        evidence += [
            f"Yet of {near:,} pairs that stop within ten minutes, only {clashes} have their {end} "
            "within one."
            for segment in chain
            for end, near, clashes in at_stops.get(segment["segment"], [])
        ]
        found.entries.append(Entry("segments", evidence, {"places": places, **values}))


def _following_closely(in_line: pl.DataFrame) -> pl.DataFrame:
    """Of the close pairs on one track, those that others on their piece or stretch confirm."""
    pairs = in_line.filter(~pl.col("is_beside")).with_row_index("close")
    on_piece = confirmed(pairs, "piece")
    lone = pairs.join(on_piece, on="close", how="anti", maintain_order="left")
    return pl.concat([on_piece, confirmed(lone, "stretch")])


def _keeping_clear(passages: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """The pairs that are apart, but stop at an `end` where such trains avoid each other.

    Parallel tracks often fan out from one. A pair that is side by side even there `is_clash`.
    """
    apart, found = pairs.filter("is_apart"), []
    is_back = pl.col("place") > pl.col("to_place")  # traits are turned
    for end, time, trait in (
        ("departure", "leaves_ms", "stops_at_start"),
        ("arrival", "arrives_ms", "stops_at_end"),
    ):
        stops = pl.when(is_back).then(OTHER_WAY[trait]).otherwise(trait) == "true"
        at_ms = passages.select(pl.when(stops).then(time)).to_series()
        is_clash = (at_ms[apart["row"]] - at_ms[apart["other_row"]]).abs() < SIDE_BY_SIDE_MS
        found.append(apart.with_columns(end=pl.lit(end), is_clash=is_clash).drop_nulls("is_clash"))
    is_rare = _ONE_IN * (pl.col("is_clash").sum() + 1) <= pl.len()
    return as_evidence(pl.concat(found).filter(is_rare.over("segment", "end")), passages)


def _chains(
    found: Findings,
    segments: pl.DataFrame,
    layouts: Mapping[int, Layout],
    at_stops: Mapping[int, list[tuple[str, int, int]]],
) -> list[tuple[list[Row], Row]]:
    """Neighbouring segments with the same rules make one entry. Each comes with its values."""
    has_lines = (pl.col("line") != "").any().over(LOW_END, HIGH_END)
    is_plain = ~pl.col("segment").is_in(list(layouts))
    segments = segments.with_columns(
        has_lines=has_lines, both_ways=is_plain.sum().over("piece") == 2
    ).filter(~is_plain | pl.col("headway_ms").is_not_null())
    alike: dict[str, tuple[Row, list[Row]]] = {}
    for segment in segments.to_dicts():
        values = _values(segment, layouts.get(segment["segment"]))
        for end, *_ in at_stops.get(segment["segment"], []):
            values[f"{end}_headway"] = format_ms(min(SIDE_BY_SIDE_MS, found.headway_ms))
        alike.setdefault(repr(values), (values, []))[1].append(segment)
    chains = [(chain, values) for values, rows in alike.values() for chain in _joined(rows)]
    return sorted(
        chains, key=lambda each: (found.called(each[0][0]["place"]), each[0][0]["segment"])
    )


def _values(segment: Row, layout: Layout | None) -> dict[str, Any]:
    values = {
        "both_ways": segment["both_ways"],
        "headway": segment["headway_ms"] and format_ms(segment["headway_ms"]),
    }
    if layout:
        is_back = segment["place"] > segment["to_place"]
        traits = tuple(OTHER_WAY.get(trait, trait) if is_back else trait for trait in layout.traits)
        values["tracks"] = [_services(traits, track) for track in layout.tracks]
        values["any_track"] = _services(traits, layout.any_track)
        values["unchecked"] = [s for own in layout.unchecked for s in _services(traits, [own])]
    line = {"line": segment["line"]} if segment["has_lines"] else {}
    return line | {key: value for key, value in values.items() if value}


def _services(traits: tuple[str, ...], services: list[Service]) -> list[dict[str, Any]]:
    """Those that differ in their first name alone are written as one, with a list."""
    flags = [trait.startswith("stops_at") for trait in traits]
    typed = [
        [v == "true" if is_flag else v for v, is_flag in zip(s, flags, strict=True)]
        for s in services
    ]
    if not traits or flags[0]:
        return [dict(zip(traits, values, strict=True)) for values in typed]
    firsts = defaultdict(list)
    for first, *rest in typed:
        firsts[tuple(rest)].append(first)
    return [
        dict(zip(traits, [names if len(names) > 1 else names[0], *rest], strict=True))
        for rest, names in firsts.items()
    ]


def _joined(segments: list[Row]) -> Iterator[list[Row]]:
    """Segments end to end. Of those that hold both ways, each is taken in one."""
    left = {(segment["place"], segment["to_place"]): segment for segment in segments}

    def take(ends: tuple[str, str]) -> Row:
        if left[ends]["both_ways"]:
            del left[ends[::-1]]
        return left.pop(ends)

    while left:
        chain = [take(next(iter(left)))]
        while onward := next((ends for ends in left if ends[0] == chain[-1]["to_place"]), None):
            chain.append(take(onward))
        while earlier := next((ends for ends in left if ends[1] == chain[0]["place"]), None):
            chain.insert(0, take(earlier))
        yield chain
