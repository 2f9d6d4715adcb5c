"""Holding declared sections: single track and blocks."""

from collections import defaultdict
from itertools import accumulate, pairwise
from typing import Annotated

import polars as pl
from railcliques.transforms.blocking.resources import Resources, as_holds
from railcliques.transforms.core import shapes
from railcliques.transforms.core.durations import to_ms
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.core.shapes import shape
from railcliques.transforms.network.evidence import Pair, Way, pair_of, pairs_along
from railcliques.transforms.network.mapping import Network
from railcliques.transforms.timetable.events import (
    ARRIVAL,
    DEPARTURE,
    NEXT_ARRIVAL,
    NEXT_DEPARTURE,
    lasting,
    visit_at,
    way_into,
    way_out_of,
)

_SECTION_SEGMENTS = schema_of(
    section=pl.Int64,
    place=pl.String,
    to_place=pl.String,
    behind=pl.String,  # the section's place before `place`
    origin=pl.String,  # the section's ends, in the direction of travel
    destination=pl.String,
    is_forward=pl.Boolean,  # that is the order in which they are declared
    from_position=pl.Int64,  # in usual running time from the origin
    to_position=pl.Int64,
    length=pl.Int64,
    single_track=pl.Boolean,
    following=pl.Boolean,
    blocks=pl.Int64,
    headway_ms=pl.Int64,
    tracks=pl.Int64,
    margin_ms=pl.Int64,
    block_via=pl.String,  # the `via` of its blocks, and that of its headways
    headway_via=pl.String,
    block_label=pl.String,  # where an earlier section divides the same track otherwise
)
_PLACES = ("place", "to_place", "behind", "origin", "destination")
SectionSegments = Annotated[pl.DataFrame, shape(_SECTION_SEGMENTS)]


def section_segments(
    network: Network, coded: shapes.PlaceCodes, *, has_headway: bool
) -> SectionSegments:
    """Each segment, in both directions, once for each declared section that has it.

    Places get the codes that they have in `coded`.
    """
    rows, vias = [], _vias(network, has_headway)
    first_blocks: dict[object, int] = {}
    for number, stretch in enumerate(network.stretches):
        rules = stretch.rules
        blocks = rules.blocks or (1 if rules.single_track else None)
        headway_ms, margin_ms = (
            None if length is None else to_ms(length) for length in (rules.headway, rules.margin)
        )
        own = (rules.single_track, rules.following, blocks, headway_ms, rules.tracks, margin_ms)
        track = pair_of(*stretch.ends), bool(rules.single_track), vias[number][0]
        is_again = blocks and blocks > 1 and first_blocks.setdefault(track, blocks) != blocks
        names = (*vias[number], f"in {blocks} blocks," if is_again else None)
        for way in sorted(network.ways.variants(stretch.places)):
            for places, is_forward in ((way, True), (way[::-1], False)):
                lengths_ms = (network.lengths_ms[pair] for pair in pairs_along(places))
                positions = list(accumulate(lengths_ms, initial=0))
                whole = (places[0], places[-1], is_forward)
                rows += [
                    (number, *ends, behind, *whole, *span, positions[-1], *own, *names)
                    for ends, behind, span in zip(
                        pairwise(places), (None, *places), pairwise(positions), strict=False
                    )
                ]
    return (
        pl.DataFrame(rows, _SECTION_SEGMENTS, orient="row")
        .unique(["section", "place", "to_place"], keep="first", maintain_order=True)
        .with_columns(pl.col(_PLACES).cast(coded.schema["place"]))
    )


def _vias(network: Network, has_headway: bool) -> list[tuple[str | None, str | None]]:
    """For each stretch, what tells its blocks and its headways from others between its ends."""
    alike: dict[tuple[str, ...], dict[Way, set[Pair]]] = defaultdict(dict)
    groups = []
    for stretch in network.stretches:
        places, rules = stretch.places, stretch.rules
        first, last, ends = places[0], places[-1], pair_of(places[0], places[-1])
        # Single track is named in the order of its declaration, and all else by direction.
        blocks = ("single track", first, last) if rules.single_track else ("blocks", *ends)
        headways = ("headways", *ends)
        groups.append((blocks, headways))
        if rules.single_track or rules.blocks:
            alike[blocks][places] = network.ways.segments(pairs_along(places))
        if rules.headway:
            alike[headways][places] = network.ways.segments(pairs_along(places))
            if has_headway and ends in network.lengths_ms:  # an undeclared line has some too
                alike[headways].setdefault(ends, {ends})
    return [
        (_via(stretch.places, alike[blocks]), _via(stretch.places, alike[headways]))
        for stretch, (blocks, headways) in zip(network.stretches, groups, strict=True)
    ]


def _via(places: Way, segments: dict[Way, set[Pair]]) -> str | None:
    """A place of its own, or else all its inner ones. None for the first way, which has fewest.

    Declarations are of one way if the segments of one are all among the other's.
    """
    if places not in segments:
        return None
    ways = [
        w for w in sorted(segments, key=len) if not any(segments[w] < s for s in segments.values())
    ]
    at = next(at for at, way in enumerate(ways) if segments[places] <= segments[way])
    inner, earlier = ways[at][1:-1], {place for way in ways[:at] for place in way}
    return next((place for place in inner if place not in earlier), "/".join(inner)) if at else None


def block_holds(in_section: pl.DataFrame, resources: Resources) -> pl.DataFrame:
    """Blocks of equal usual running time, numbered from the section's first place.

    Single track without blocks is one block. A train holds those that it runs over or stands in.
    """
    blocks = in_section.drop_nulls("blocks").with_columns(
        state=pl.when("following").then("towards " + pl.col("destination")),
        setup_ms=pl.when(pl.col("margin_ms").is_null()).then("setup_ms").otherwise(0),
        to_release_ms=pl.coalesce("margin_ms", "to_release_ms"),
    )
    held = pl.concat([_running(blocks), _standing(blocks)], how="diagonal")
    return as_holds(_named(held, resources))


def _running(segments: pl.DataFrame) -> pl.DataFrame:
    # Positions times the number of blocks, so that block `k` begins at `k * length` exactly.
    start, end = (pl.col(side) * pl.col("blocks") for side in ("from_position", "to_position"))
    block, length = pl.col("block"), pl.col("length")

    running_ms = pl.col("to_arrival_ms") - pl.col("departure_ms")

    def taken_ms(position: pl.Expr) -> pl.Expr:
        return running_ms * (position.clip(start, end) - start) // (end - start)

    # Opposing trains that cross exactly at a block's end must overlap even without margins.
    is_inner_end = pl.col("single_track").fill_null(False) & (block + 1 < pl.col("blocks"))
    release_ms = pl.max_horizontal("to_release_ms", is_inner_end.cast(pl.Int64))
    entering = DEPARTURE + taken_ms(block * length)
    leaving = NEXT_ARRIVAL - (running_ms - taken_ms((block + 1) * length))
    return (
        segments.with_columns(block=pl.int_ranges(start // length, (end - 1) // length + 1))
        .explode("block")
        .with_columns(**lasting(entering - pl.col("setup_ms"), leaving + release_ms))
        .drop("visit", "track")
    )


def _standing(segments: pl.DataFrame) -> pl.DataFrame:
    """At a halt inside a section, a train stands on the line."""
    arriving = segments.filter(pl.col("to_place") != pl.col("destination")).with_columns(
        position="to_position",
        spot="to_spot",
        **lasting(NEXT_ARRIVAL, NEXT_DEPARTURE + pl.col("to_release_ms")),
    )
    leaving = segments.filter(pl.col("place") != pl.col("origin")).with_columns(
        position="from_position",
        **lasting(ARRIVAL - pl.col("setup_ms"), DEPARTURE),
    )
    # A halt just at a block's end counts to the same block from either side.
    position, length, blocks, spot = (pl.col(c) for c in ("position", "length", "blocks", "spot"))
    forward_block = (
        pl.when("is_forward").then(position).otherwise(length - position) * blocks // length
    )
    sides = [
        arriving.with_columns(first_spot=way_into(spot), last_spot=spot),
        leaving.with_columns(first_spot=spot, last_spot=way_out_of(spot)),
    ]
    return (
        pl.concat(sides, how="diagonal")
        .with_columns(stands_at=visit_at(spot))
        .drop_nulls("stands_at")
        .with_columns(
            block=pl.when("is_forward").then(forward_block).otherwise(blocks - 1 - forward_block),
        )
        .drop("visit", "track")
    )


def _named(blocks: pl.DataFrame, resources: Resources) -> pl.DataFrame:
    is_forward, count, block = pl.col("is_forward"), pl.col("blocks"), pl.col("block")
    is_single = pl.col("single_track").fill_null(False)
    is_against = is_single & ~is_forward  # both directions hold single track as it is declared
    return resources.coded(
        blocks,
        pl.when(is_single).then(pl.lit("single_track")).otherwise(pl.lit("block")),
        place=pl.when(is_against).then("destination").otherwise("origin"),
        other_place=pl.when(is_against).then("origin").otherwise("destination"),
        via="block_via",
        label="block_label",
        line=pl.when(~is_single).then("line"),
        part=pl.when(count > 1).then(pl.when(is_forward).then(block + 1).otherwise(count - block)),
    )
