"""Holding declared sections: single track and blocks."""

from itertools import accumulate, pairwise

import polars as pl
from railcliques.transforms.blocking.holds import as_holds
from railcliques.transforms.core.durations import to_ms
from railcliques.transforms.network.evidence import pairs_along
from railcliques.transforms.network.mapping import Network
from railcliques.transforms.timetable.steps import (
    visit_at,
    way_into,
    way_out_of,
)

ON_LINE = pl.format(" line {}", "line").fill_null("")
_SECTION_SEGMENTS = pl.Schema(
    {
        "section": pl.Int64,
        "place": pl.String,
        "to_place": pl.String,
        "behind": pl.String,  # the section's place before `place`
        "origin": pl.String,  # the section's ends, in the direction of travel
        "destination": pl.String,
        "is_forward": pl.Boolean,  # that is the order in which they are declared
        "from_position": pl.Int64,  # in usual running time from the origin
        "to_position": pl.Int64,
        "length": pl.Int64,
        "single_track": pl.Boolean,
        "following": pl.Boolean,
        "blocks": pl.Int64,
        "headway_ms": pl.Int64,
    }
)


def section_segments(network: Network) -> pl.DataFrame:
    """Each segment, in both directions, once for each declared section that has it."""
    rows = []
    for number, stretch in enumerate(network.stretches):
        rules = stretch.rules
        blocks = rules.blocks or (1 if rules.single_track else None)
        own = (rules.single_track, rules.following, blocks, rules.headway and to_ms(rules.headway))
        for way in sorted(network.ways.variants(stretch.places)):
            for places, is_forward in ((way, True), (way[::-1], False)):
                positions = [
                    0,
                    *accumulate(map(network.lengths_ms.__getitem__, pairs_along(places))),
                ]
                whole = (places[0], places[-1], is_forward)
                rows += [
                    (number, *ends, behind, *whole, *span, positions[-1], *own)
                    for ends, behind, span in zip(
                        pairwise(places), (None, *places), pairwise(positions), strict=False
                    )
                ]
    return pl.DataFrame(rows, _SECTION_SEGMENTS, orient="row").unique(
        ["section", "place", "to_place"], keep="first", maintain_order=True
    )


def block_holds(in_section: pl.DataFrame) -> pl.DataFrame:
    """Blocks of equal usual running time, numbered from the section's first place.

    Single track without blocks is one block. A train holds those that it runs over or stands in.
    """
    blocks = in_section.drop_nulls("blocks").with_columns(
        state=pl.when("following").then("towards " + pl.col("destination"))
    )
    return pl.concat([as_holds(_named(_running(blocks))), as_holds(_named(_standing(blocks)))])


def _running(segments: pl.DataFrame) -> pl.DataFrame:
    # Positions times the number of blocks, so that block `k` begins at `k * length` exactly.
    start, end = (pl.col(side) * pl.col("blocks") for side in ("from_position", "to_position"))
    block, length = pl.col("block"), pl.col("length")

    def time_at(position: pl.Expr) -> pl.Expr:
        running_ms = pl.col("to_arrival_ms") - pl.col("departure_ms")
        return pl.col("departure_ms") + running_ms * (position.clip(start, end) - start) // (
            end - start
        )

    # Opposing trains that cross exactly at a block's end must overlap even without margins.
    is_inner_end = pl.col("single_track").fill_null(False) & (block + 1 < pl.col("blocks"))
    return (
        segments.with_columns(block=pl.int_ranges(start // length, (end - 1) // length + 1))
        .explode("block")
        .with_columns(
            start_ms=time_at(block * length) - pl.col("setup_ms"),
            end_ms=time_at((block + 1) * length)
            + pl.max_horizontal("to_release_ms", is_inner_end.cast(pl.Int64)),
        )
        .drop("visit", "track")
    )


def _standing(segments: pl.DataFrame) -> pl.DataFrame:
    """At a halt inside a section, a train stands on the line."""
    arriving = segments.filter(pl.col("to_place") != pl.col("destination")).with_columns(
        position="to_position",
        step="to_step",
        start_ms="to_arrival_ms",
        end_ms=pl.col("to_departure_ms") + pl.col("to_release_ms"),
    )
    leaving = segments.filter(pl.col("place") != pl.col("origin")).with_columns(
        position="from_position",
        start_ms=pl.col("arrival_ms") - pl.col("setup_ms"),
        end_ms="departure_ms",
    )
    # A halt just at a block's end counts to the same block from either side.
    position, length, blocks, step = (pl.col(c) for c in ("position", "length", "blocks", "step"))
    forward_block = (
        pl.when("is_forward").then(position).otherwise(length - position) * blocks // length
    )
    sides = [
        arriving.with_columns(first_step=way_into(step), last_step=step),
        leaving.with_columns(first_step=step, last_step=way_out_of(step)),
    ]
    return (
        pl.concat(sides, how="diagonal")
        .with_columns(stands_at=visit_at(step))
        .drop_nulls("stands_at")
        .with_columns(
            block=pl.when("is_forward").then(forward_block).otherwise(blocks - 1 - forward_block),
        )
        .drop("visit", "track")
    )


def _named(blocks: pl.DataFrame) -> pl.DataFrame:
    is_forward, count, block = pl.col("is_forward"), pl.col("blocks"), pl.col("block")
    first, last = (
        pl.when(is_forward).then(one).otherwise(other)
        for one, other in (("origin", "destination"), ("destination", "origin"))
    )
    name = (
        pl.when("single_track")
        .then(pl.format("{} <> {}", first, last))
        .otherwise(pl.format("{} > {}{}", "origin", "destination", ON_LINE))
    )
    number = pl.when(is_forward).then(block + 1).otherwise(count - block)
    return blocks.with_columns(
        resource=pl.when(count > 1).then(pl.format("{} block {}", name, number)).otherwise(name)
    )
