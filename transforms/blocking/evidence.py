"""What a plan shows about the railway, for a run and a survey alike: above all, double track.

One odd pair of trains is no evidence, and nor is one odd train.
"""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.cliques.overlaps import overlaps
from railcliques.transforms.core import shapes
from railcliques.transforms.core.components import leaders
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.frames import as_one, numbered_by, sorted_by
from railcliques.transforms.timetable.schedule import COUPLED

WORKINGS = ("working", "other_working")
SECTION = ["low", "high"]
_ROUNDING_MS = UNIT_MS["m"]
_LONGEST_GAP_MS = 4 * UNIT_MS["m"]
"""Of running time. Single track seldom has loops that close, least of all unlisted ones."""
_BUSY_TRAINS = 8
"""In an hour, each way. One track seldom carries more than 6."""


def workings_of(traffic: Traffic) -> shapes.Workings:
    """Each `train` with a `working`, which is the same on each day and for each of its listings."""
    ends = traffic.visits.group_by("train").agg(
        origin=pl.col("place").first(), destination=pl.col("place").last()
    )
    time_of_day = pl.col("departure_ms") - pl.col("zero_ms") + pl.col("offset_ms")
    journeys = traffic.journeys.join(ends, on="train").with_row_index("journey")
    journeys = journeys.with_columns(working=pl.struct("origin", "destination", time_of_day).hash())
    numbers = journeys.select("train", pl.col("journey").cast(pl.Int64))
    couplings = traffic.links.filter(kind=COUPLED).join(numbers, on="train")
    couplings = couplings.join(numbers, left_on="other_train", right_on="train")
    body = leaders(len(journeys), couplings.select("journey", "journey_right").to_numpy())
    return journeys.with_columns(body=body).select(
        "train", "number", pl.col("working").min().over("body")
    )


def repeated(pairs: shapes.WorkingPairs, by: Sequence[str]) -> shapes.GroupKeys:
    """The groups in which no one working takes part in every pair."""
    distinct = pairs.select(*by, one=pl.min_horizontal(WORKINGS), other=pl.max_horizontal(WORKINGS))
    distinct = distinct.unique().with_row_index("pair")
    parts = pl.concat(distinct.select(*by, "pair", working=side) for side in ("one", "other"))
    return (
        parts.unique()
        .with_columns(share=pl.len().over(*by, "working"))
        .group_by(by)
        .agg(is_repeated=pl.col("share").max() < pl.col("pair").n_unique())
        .filter("is_repeated")
        .select(by)
    )


def with_sections(segments: shapes.SegmentEnds) -> shapes.OnSections:
    """Add the ends, `low` and `high`, which are the same in both directions."""
    ends = ("place", "to_place")
    return segments.with_columns(low=pl.min_horizontal(ends), high=pl.max_horizontal(ends))


def meets_on_double_track(segments: shapes.OnSections, traffic: Traffic) -> shapes.OnSections:
    """The meets on the line, with both trains' `number`s, that show a `SECTION` to be double.

    Either they are all along it, or it has more trains than one track carries.
    """
    # A train's portions and copies count once on each day.
    trains = workings_of(traffic).join(traffic.journeys["train", "zero_ms"], on="train")
    trains = trains.with_columns(on_its_day=numbered_by(trains["working", "zero_ms"]))
    legs = segments.select(
        *SECTION,
        "train",
        start_ms="departure_ms",
        end_ms="to_arrival_ms",
        resource=numbered_by(segments[SECTION]),
        is_up=pl.col("place") == pl.col("low"),
        is_stated=~pl.col("is_estimated") & ~pl.col("to_is_estimated"),
    )
    legs = sorted_by(legs.join(trains.drop("zero_ms"), on="train"), "start_ms", "end_ms", "train")
    way = 2 * pl.col("resource") + pl.col("is_up")
    legs = legs.filter(as_one(way, "on_its_day").is_first_distinct())
    met = _meets(legs)
    # Less of an overlap may be a crossing at the section's end, with its times rounded.
    overlap_ms = pl.min_horizontal("from_low_ms", "from_high_ms")
    certain = met.filter("is_stated", overlap_ms > _ROUNDING_MS)
    shown = pl.concat(
        [
            certain.join(_met_all_along(certain), SECTION, "semi"),
            met.join(_busy(legs), SECTION, "semi"),
        ]
    )
    return shown.join(repeated(shown, SECTION), SECTION, "semi").unique()


def _meets(legs: pl.DataFrame) -> pl.DataFrame:
    """Each with the time that its two trains together take from either end to their meet."""
    rows = overlaps(legs.with_columns(state=pl.col("is_up")), "allow")
    one, other = legs[rows["row"]], legs[rows["other_row"]].drop(SECTION)
    behind_one_ms = pl.col("other_end_ms") - pl.col("start_ms")
    behind_other_ms = pl.col("end_ms") - pl.col("other_start_ms")
    return one.hstack(other.select(pl.all().name.prefix("other_"))).select(
        *SECTION,
        *WORKINGS,
        "number",
        "other_number",
        start_ms="other_start_ms",
        is_stated=pl.col("is_stated") & pl.col("other_is_stated"),
        from_low_ms=pl.when("is_up").then(behind_one_ms).otherwise(behind_other_ms),
        from_high_ms=pl.when("is_up").then(behind_other_ms).otherwise(behind_one_ms),
    )


def _met_all_along(met: pl.DataFrame) -> pl.DataFrame:
    """The sections with two meets in every `_LONGEST_GAP_MS`, which no unlisted loop explains."""
    both_ms = pl.col("from_low_ms") + pl.col("from_high_ms")
    pairs = met.group_by(*SECTION, *WORKINGS).agg(
        share=(pl.col("from_low_ms") / both_ms).min(), running_ms=both_ms.min() / 2
    )
    # From each meet to the next but one, so that an odd meet closes no gap.
    share = pl.col("share").sort()
    widest = pl.max_horizontal(
        (share - share.shift(2, fill_value=0)).max(), 1 - share.tail(2).min()
    )
    gaps = pairs.group_by(SECTION).agg(gap_ms=(widest * pl.col("running_ms").median()).round())
    return gaps.filter(pl.col("gap_ms") <= _LONGEST_GAP_MS)


def _busy(legs: pl.DataFrame) -> pl.DataFrame:
    """The sections with `_BUSY_TRAINS`, a count that hardly depends on how times are estimated."""
    taken_ms = pl.col("start_ms").diff(_BUSY_TRAINS - 1).min()
    ways = legs.group_by(*SECTION, "is_up").agg(is_busy=taken_ms < UNIT_MS["h"])
    return ways.filter(pl.col("is_busy").sum().over(SECTION) == 2)
