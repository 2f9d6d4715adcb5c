"""The trains that come near each other on a segment, and which of them count as evidence."""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.blocking.evidence import WORKINGS, workings_of
from railcliques.transforms.blocking.sections import section_segments
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.cliques.overlaps import overlaps
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.frames import decoded
from railcliques.transforms.links.stands import tied_together
from railcliques.transforms.network.laying import (
    as_segments,
    legs_of,
    on_lines_in_force,
    with_traits,
)
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.segment_rules import OTHER_WAY, TRAITS

NEAR_MS = 10 * UNIT_MS["m"]
"""Trains within this gap are those that a change to the timetable could bring together."""
SEGMENT = ["place", "to_place", "line"]
LOW_END, HIGH_END = pl.min_horizontal(SEGMENT[:2]), pl.max_horizontal(SEGMENT[:2])
_CONFIRMS_WITHIN_MS = 30_000


def passages_of(traffics: Sequence[Traffic], declared: Infrastructure) -> pl.DataFrame:
    """In order, with a number for each `segment`, and one for its `piece` in both directions.

    Pieces with the same trains are one `stretch`. Traits are turned as if every train ran in the
    order of the places' ids, so that a service is the same one on its way back.
    """
    railways = (_of_one(own, declared).with_columns(railway=n) for n, own in enumerate(traffics))
    is_back = pl.col("place") > pl.col("to_place")
    turned = {own: pl.when(is_back).then(other).otherwise(own) for own, other in OTHER_WAY.items()}
    return (
        pl.concat(railways)
        .sort(*SEGMENT, "leaves_ms", "train")
        .with_columns(
            **turned,
            segment=pl.struct(SEGMENT).rle_id(),
            piece=pl.struct("line", LOW_END.alias("low"), HIGH_END.alias("high")).rank("dense"),
        )
        .with_columns(stretch=pl.col("train").hash().sum().over("piece"))
    )


def _of_one(traffic: Traffic, declared: Infrastructure) -> pl.DataFrame:
    """Those on segments whose rules nobody has declared. Portions of one train share a `body`."""
    legs, found = legs_of(traffic.visits, traffic.network, None), []
    call = pl.when(pl.col("visit").is_not_null()).then("place")
    points = with_traits(traffic.points, traffic.journeys).with_columns(
        last_call=call.forward_fill(), next_call=call.backward_fill().shift(-1)
    )
    segments = as_segments(points)
    for some in (segments, on_lines_in_force(segments, legs)):
        times = {"leaves_ms": "departure_ms", "arrives_ms": "to_arrival_ms"}
        columns = ("train", *SEGMENT, *TRAITS, "first_spot", "last_call", "next_call")
        found.append(some.select(columns, **times))
    coupled = tied_together(traffic.coupled_spots)
    return (
        pl.concat(found)
        .with_columns(pl.col("line").fill_null(""))
        .join(coupled.select(first_spot="member", body="group"), on="first_spot", how="left")
        .join(workings_of(traffic), on="train")
        .with_columns(pl.col("body").fill_null(pl.col("first_spot")))
        .pipe(decoded)  # several railways come together
        .pipe(_undeclared, traffic, declared)
    )


def near_pairs(passages: pl.DataFrame, within_ms: int) -> pl.DataFrame:
    """The `row` and `other_row` of two passages, with the least `gap_ms`; below 0 if one passes."""
    running_ms = pl.col("arrives_ms") - pl.col("leaves_ms")
    spans = passages.select(
        resource=pl.struct("segment", "railway").rank("dense"),
        start_ms="leaves_ms",
        end_ms=pl.col("arrives_ms") - running_ms.min().over("segment") + within_ms,
    )
    met = overlaps(spans, "allow").select("row", "other_row")
    where, times = ("segment", "piece", "stretch"), ("leaves_ms", "arrives_ms")
    own = pl.col("train", "body", "working", *times)
    first = passages.select(*where, own)[met["row"]]
    second = passages.select(own.name.prefix("other_"))[met["other_row"]]
    gap_ms = pl.min_horizontal(pl.col(f"other_{time}") - pl.col(time) for time in times)
    return (
        pl.concat([met, first, second], how="horizontal")
        .filter(pl.col("train") != pl.col("other_train"), pl.col("body") != pl.col("other_body"))
        .select(*met.columns, *where, *WORKINGS, gap_ms=gap_ms)
        .filter(pl.col("gap_ms") < within_ms)
    )


def as_evidence(pairs: pl.DataFrame, passages: pl.DataFrame) -> pl.DataFrame:
    """With what people need to find the two trains in their timetable."""
    first = passages.select(*SEGMENT, "train", "number", "leaves_ms")[pairs["row"]]
    second = passages.select(other_train="train", other_number="number")[pairs["other_row"]]
    return pl.concat([pairs, first, second], how="horizontal")


def _undeclared(passages: pl.DataFrame, traffic: Traffic, declared: Infrastructure) -> pl.DataFrame:
    sections = section_segments(traffic.network, passages, has_headway=True)
    # A map shows no signals, so the headway on its single track is still to be learned.
    mapped = [at for at, s in enumerate(traffic.network.stretches) if s.rules.from_map]
    has_blocks = pl.col("blocks").is_not_null() & ~pl.col("section").is_in(mapped)
    has_rules = pl.col("headway_ms").is_not_null() | has_blocks
    ruled = sections.filter(has_rules).select(*SEGMENT[:2], line=None).rows()
    ruled += [(*ends, entry.line) for entry in declared.segments for *ends, _ in entry.ends()]
    rules = pl.DataFrame(ruled, dict.fromkeys(SEGMENT, pl.String), orient="row")
    on_any_line = rules.filter(pl.col("line").is_null())
    return passages.join(rules, on=SEGMENT, how="anti").join(
        on_any_line, on=SEGMENT[:2], how="anti"
    )


def confirmed(pairs: pl.DataFrame, by: str) -> pl.DataFrame:
    """Those for which two other trains of their group come about as close, or closer."""
    closest = pairs.sort("gap_ms", *WORKINGS).unique(
        [by, *WORKINGS], keep="first", maintain_order=True
    )
    # Few are needed to find two other trains, and all with all would be quadratic.
    witnesses = closest.group_by(by).head(20).select(by, *WORKINGS, "gap_ms")
    are_others = [pl.col(one) != pl.col(f"{other}_right") for one in WORKINGS for other in WORKINGS]
    found = (
        pairs.select(by, *WORKINGS, "gap_ms")
        .with_row_index("pair")
        .join(witnesses, on=by)
        .filter(*are_others, pl.col("gap_ms_right") < pl.col("gap_ms") + _CONFIRMS_WITHIN_MS)
    )
    return pairs[found["pair"].unique().sort()]
