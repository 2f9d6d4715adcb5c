"""Lay journeys along the network, with a time at every place that they pass."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.core.shapes import shape
from railcliques.transforms.network.evidence import Pair, Way, pair_of
from railcliques.transforms.network.mapping import Network, voice_doubts
from railcliques.transforms.timetable import events
from railcliques.transforms.timetable.batching import begins
from railcliques.transforms.timetable.days import interpolate
from railcliques.transforms.timetable.segment_rules import TRAITS

_LEG = ["place", "to_place"]
_SKIPPED = schema_of(place=pl.String, to_place=pl.String, is_firm=pl.Boolean, via=pl.String)
_LENGTHS = schema_of(place=pl.String, to_place=pl.String, length_ms=pl.Int64, metres=pl.Int64)
_TIMES = pl.col("arrival_ms", "departure_ms")


@dataclass(frozen=True)
class Legs:
    """What the network says about the legs of these days' trains."""

    skipping: Annotated[pl.DataFrame, shape(texts="place to_place", via=pl.Unknown)]
    """Those that skip places: `place`, `to_place`, and the list `via`."""
    lengths: Annotated[pl.DataFrame, shape(_LENGTHS)]
    """Of every segment, in both directions."""
    mere_names: set[str]
    halts_on_lines: pl.Series
    """The places that some train skips on a named line."""


def of_train(column: str, step: int) -> pl.Expr:
    """The value `step` rows on, or null where that is another train's row."""
    is_same_train = pl.col("train").shift(-step) == pl.col("train")
    return pl.when(is_same_train).then(pl.col(column).shift(-step))


def legs_of(visits: shapes.Visits, network: Network, remarks: Remarks | None) -> Legs:
    """Look up the way of each distinct leg between these visits, and voice any doubts."""
    mere_names = network.ways.evidence.mere_names
    legs, places = _distinct_legs(_laid(visits, mere_names)), visits.schema["place"]
    distinct: list[Way] = legs.select(_LEG).unique().rows()
    ways = network.ways
    skipped = [
        (*leg, pair_of(*leg) in ways.firm, via) for leg in distinct for via in ways.along(leg)[1:-1]
    ]
    via = pl.col("via")
    skipping = pl.DataFrame(skipped, _SKIPPED, orient="row").cast({pl.String: places})
    skipping = skipping.group_by(*_LEG, "is_firm").agg(via)
    legs = legs.join(skipping, on=_LEG)
    comes_back = pl.any_horizontal(
        via.list.contains(pl.col(call), nulls_equal=False) for call in ("before", "after")
    )
    if remarks is not None:
        turning = legs.filter(comes_back, ~pl.col("is_firm")).select(_LEG).unique().rows()
        used_legs, turning_legs = ({pair_of(*leg) for leg in some} for some in (distinct, turning))
        voice_doubts(network, used_legs, turning_legs, remarks)
    halts = legs.filter("names_line").explode("via")["via"].unique()
    lengths = by_segment(visits, length_ms=network.lengths_ms, metres=network.metres)
    return Legs(skipping.drop("is_firm"), lengths, mere_names, halts)


def lay_journeys(visits: shapes.Visits, legs: Legs) -> shapes.Points:
    """*Points*: the timed visits, and between them the places that they skip, in order.

    A skipped place has a null `visit`, and like a call without times `is_estimated`.
    `from_place` and `to_place` are the neighbours on the way. The train leaves on `line`.
    """
    visits = _laid(visits, legs.mere_names)
    passes = (
        visits.select("train", "line", "visit", "place", to_place=of_train("place", 1))
        .join(legs.skipping, on=_LEG, maintain_order="left")
        .with_columns(nth=pl.int_ranges(1, pl.col("via").list.len() + 1))
        .explode("via", "nth")
        .select("train", "line", place="via", event=events.arrival_at("visit", pl.col("nth")))
        .with_columns(is_stop=False, is_estimated=True)
    )
    # A passing point without a time is placed by the network's running times, like a skipped one.
    is_known = pl.col("is_stop") | ~pl.col("is_interpolated")
    is_known |= of_train("visit", -1).is_null() | of_train("visit", 1).is_null()
    calls = visits.select(
        "train", "line", "place", "is_stop", "visit", "track", "event",
        pl.when(is_known).then(_TIMES).name.keep(),
        is_estimated="is_interpolated",
    )  # fmt: skip
    length = pl.col("length_ms")
    if legs.lengths["metres"].count():
        is_measured = pl.col("metres").is_not_null().all().over(pl.col("arrival_ms").cum_count())
        length = pl.when(is_measured).then("metres").otherwise(length)
    points = (
        pl.concat([calls, passes], how="diagonal")
        .sort("event")
        .with_columns(spot=events.spot_of(pl.col("event")))
        .with_columns(from_place=of_train("place", -1), to_place=of_train("place", 1))
        .join(legs.lengths, on=_LEG, how="left", maintain_order="left")
        .with_columns(progress=length.fill_null(1).cum_sum().shift(fill_value=0))
        .pipe(interpolate, "train")
    )
    return points.drop("progress", "length_ms", "metres")


def as_segments(points: shapes.Points) -> shapes.Segments:
    """Each point with the next place's `to_arrival_ms`, `to_departure_ms`, ..., and the spots."""
    following = pl.col(
        "arrival_ms", "departure_ms", "release_ms", "event", "spot", "track", "is_estimated"
    )
    if (points["to_place"] == points["place"]).any():
        # Calls in a row at one place, such as on two tracks, are one stay on the line.
        stay = begins("train", "place").cum_sum()
        points = points.with_columns(
            pl.col("arrival_ms").first().over(stay), pl.col("departure_ms").last().over(stay)
        )
    return (
        points.with_row_index("point")
        .with_columns(following.shift(-1).name.prefix("to_"))
        .filter(pl.col("to_place") != pl.col("place"))
        .with_columns(
            first_spot=events.way_out_of(pl.col("spot")),
            last_spot=events.way_into(pl.col("to_spot")),
        )
    )


def on_lines_in_force(segments: shapes.Segments, legs: Legs) -> shapes.Segments:
    """An export names a line where it changes, which is not at a halt that trains on one skip.

    So a stopping train's segments that name none come again, on the line that it is still on.
    """
    if legs.halts_on_lines.is_empty():
        return segments.clear()
    is_new = ~pl.col("place").is_in(legs.halts_on_lines.implode()) | begins("train")
    return (
        segments.with_columns(stretch=is_new.cum_sum(), named="line")
        .with_columns(pl.col("line").forward_fill().backward_fill().over("stretch"))
        .filter(pl.col("named").is_null(), pl.col("line").is_not_null())
        .select(segments.columns)
    )


def _laid(visits: pl.DataFrame, mere_names: set[str]) -> pl.DataFrame:
    """The visits through which a train's way leads."""
    return visits.filter(
        "is_kept",
        ~pl.col("is_ignored"),
        pl.col("arrival_ms").is_not_null(),
        ~pl.col("place").is_in(mere_names),
    )


def _distinct_legs(visits: pl.DataFrame) -> pl.DataFrame:
    """Each with the calls `before` and `after` it, and whether it `names_line`."""
    legs = visits.select(
        "place",
        to_place=of_train("place", 1),
        before=of_train("place", -1),
        after=of_train("place", 2),
        names_line=pl.col("line").is_not_null(),
    )
    return legs.filter(pl.col("place") != pl.col("to_place")).unique()


def by_segment(coded: shapes.PlaceCodes, **columns: Mapping[Pair, int]) -> shapes.Legs:
    """Values of segments as a frame, in both directions, with the codes of places in `coded`."""
    pairs = list({pair: None for values in columns.values() for pair in values})
    low, high = [low for low, _ in pairs], [high for _, high in pairs]
    ends = pl.DataFrame([low + high, high + low], dict.fromkeys(_LEG, pl.String), orient="col")
    return ends.cast(coded.schema["place"], strict=False).with_columns(
        pl.Series(name, [*map(values.get, pairs)] * 2, pl.Int64) for name, values in columns.items()
    )


def at_calls(event: pl.Expr, visits: shapes.Visits) -> dict[str, pl.Expr]:
    """Where an event is, as the published tables say it: by a call's `sequence`, and the `nth`."""
    sequence = pl.lit(visits["last_sequence"]).gather(events.call_of(event))
    return {"sequence": sequence, "nth": events.nth_of(event)}


def with_traits(points: shapes.Points, journeys: shapes.KeptJourneys) -> shapes.Points:
    """Add the `TRAITS` of each point's train on the segment that it leaves by."""
    is_end = pl.col("from_place").is_null() | pl.col("to_place").is_null()
    stop = pl.when(pl.col("is_stop") | is_end).then("place")
    track = pl.when(pl.col("visit").is_not_null()).then(pl.col("track").fill_null(""))
    routes = journeys.select("train", "route")
    # Each train begins and ends with a call, so nothing is filled in from another's rows.
    return (
        points.join(routes, on="train", how="left", maintain_order="left")
        .with_columns(
            pl.col("from_place").alias("from"),
            to=of_train("to_place", 1),
            last_stop=stop.forward_fill(),
            next_stop=stop.backward_fill().shift(-1),
            last_track=track.forward_fill(),
            next_track=track.backward_fill().shift(-1),
            stops_at_start="is_stop",
            stops_at_end=of_train("is_stop", 1),
        )
        .with_columns(pl.col(TRAITS).cast(pl.String).fill_null(""))
    )
