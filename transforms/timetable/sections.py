"""Holding the line between two places: headways, single track and blocks."""

import polars as pl

from railcliques.transforms.durations import to_ms
from railcliques.transforms.settings import Settings
from railcliques.transforms.timetable.holds import as_holds
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.passes import with_unseen_passes

_HELD = (
    "train",
    "resource",
    "start_ms",
    "end_ms",
    (2 * pl.col("order") + 1).alias("first_step"),
    (2 * pl.coalesce(pl.col("to_call") - 1, "to_order") + 1).alias("last_step"),
)
_SECTIONS = pl.Schema(
    {
        "section": pl.Int64,
        "a": pl.String,
        "b": pl.String,
        "single_track": pl.Boolean,
        "blocks": pl.Int64,
        "headway_ms": pl.Int64,
    }
)
_ON_LINE = pl.format(" line {}", "line").fill_null("")


def section_holds(
    calls: pl.DataFrame, infrastructure: Infrastructure, settings: Settings
) -> tuple[pl.DataFrame, list[str]]:
    """The holds, and the declared sections over which no train runs."""
    rows = [
        (
            number,
            *s.between,
            s.single_track,
            s.blocks or (1 if s.single_track else None),
            s.headway and to_ms(s.headway),
        )
        for number, s in enumerate(infrastructure.sections)
    ]
    sections = pl.DataFrame(rows, _SECTIONS, orient="row")
    timed = calls.drop_nulls("arrival_ms").with_columns(call="visit", order="visit")
    # A declared section counts from one end to the other, whatever halts lie between.
    ends = (
        with_unseen_passes(timed, infrastructure)
        .with_columns(infrastructure.margins(settings))
        .with_row_index("position")
    )
    declared = (
        pl.concat(ends.join(sections.with_columns(place=end), on="place") for end in ("a", "b"))
        .sort("position")
        .pipe(_legs, "section")
        .filter(pl.col("to_position") == pl.col("position") + 1)
    )
    holds = [_blocks(declared.drop_nulls("blocks")), _headways(declared.drop_nulls("headway_ms"))]
    if settings.headway:
        # An untimed passing point is no timing point.
        points = timed.filter(pl.col("is_stop") | ~pl.col("is_interpolated"))
        ruled = declared.filter(pl.col("headway_ms").is_not_null() | (pl.col("blocks") > 1))
        legs = _legs(points).join(ruled, on=["call", "to_call"], how="anti")
        holds.append(_headways(legs.with_columns(headway_ms=to_ms(settings.headway))))
    unused = sections.join(declared, on="section", how="anti").sort("section")
    return as_holds(pl.concat(holds)), [f"{a} to {b}" for a, b in unused.select("a", "b").rows()]


def _legs(calls: pl.DataFrame, *within: str) -> pl.DataFrame:
    following = (
        pl.col("^(call|order|position|place|arrival_ms|release_ms)$")
        .shift(-1)
        .over("train", *within)
    )
    return calls.with_columns(following.name.prefix("to_")).filter(
        pl.col("to_place") != pl.col("place")
    )


def _headways(legs: pl.DataFrame) -> pl.DataFrame:
    """Two resources for a leg, each held for one headway: where it is entered and where left."""
    return pl.concat(
        legs.with_columns(
            resource=pl.format("{} > {}{} {}", "place", "to_place", _ON_LINE, pl.lit(end)),
            start_ms=time,
            end_ms=pl.col(time) + pl.col("headway_ms"),
        ).select(_HELD)
        for end, time in (("entry", "departure_ms"), ("exit", "to_arrival_ms"))
    )


def _blocks(legs: pl.DataFrame) -> pl.DataFrame:
    """Blocks of equal running time, numbered from the section's first place."""
    step, count = pl.col("step"), pl.col("blocks")
    running_ms = pl.col("to_arrival_ms") - pl.col("departure_ms")
    block = pl.when(pl.col("place") == pl.col("a")).then(step + 1).otherwise(count - step)
    name = (
        pl.when("single_track")
        .then(pl.format("{} <> {}", "a", "b"))
        .otherwise(pl.format("{} > {}{}", "place", "to_place", _ON_LINE))
    )
    # Opposing trains that cross exactly at a block's end must overlap even without margins.
    inner_ms = (pl.col("single_track") & (step + 1 < count)).cast(pl.Int64)
    return (
        legs.with_columns(step=pl.int_ranges(count))
        .explode("step")
        .with_columns(
            resource=pl.when(count > 1).then(pl.format("{} block {}", name, block)).otherwise(name),
            start_ms=pl.col("departure_ms") + running_ms * step // count - pl.col("setup_ms"),
            end_ms=pl.col("departure_ms")
            + running_ms * (step + 1) // count
            + pl.max_horizontal("to_release_ms", inner_ms),
        )
        .select(_HELD)
    )
