"""The turns, joins and divides that an export omits: by its tracks, or else by its trains' ways."""

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.timetable.schedule import MOVED_VEHICLE, SAME_VEHICLE

_PAIR = ["visit", "other_visit"]
_GAP = pl.col("other_time") - pl.col("time")
_MAY_BE_ONE = pl.col("vehicle").is_null() | pl.col("other_vehicle").is_null()


def inferred_links(
    visits: shapes.Visits,
    journeys: shapes.PlacedJourneys,
    stated: shapes.VisitPairs,
    within_ms: int,
) -> shapes.VisitPairs:
    """`visits` have their place's `min_turn_ms`. Those of a `stated` vehicle link get no other."""
    visits = (
        visits.drop_nulls("arrival_ms")
        .join(journeys.select("train", "vehicle", "operator"), on="train", maintain_order="left")
        .with_columns(time=pl.when("is_first").then("departure_ms").otherwise("arrival_ms"))
    )
    on_tracks = _on_one_track(visits.with_columns(is_linked=_is_in(stated)), within_ms)
    is_linked = _is_in(stated) | _is_in(on_tracks)
    returning = _return_workings(visits.with_columns(is_linked=is_linked), within_ms)
    # Without a track, nothing tells where the vehicle waits. So it only keeps the order.
    found = [
        on_tracks.with_columns(tie=pl.lit(SAME_VEHICLE)),
        returning.with_columns(tie=pl.lit(MOVED_VEHICLE)),
    ]
    return pl.concat(found).with_columns(
        min_ms=pl.lit(None, pl.Int64), offset_ms=pl.lit(0, pl.Int64), is_inferred=True
    )


def _is_in(links: pl.DataFrame) -> pl.Expr:
    return pl.col("visit").is_in(pl.concat(links[side] for side in _PAIR).implode())


def _on_one_track(visits: pl.DataFrame, within_ms: int) -> pl.DataFrame:
    """A train ends on a track and the next starts from it, or one ends or starts beside another."""
    following = pl.col("visit", "is_first", "is_last", "time", "vehicle", "is_linked").shift(-1)
    turns = pl.col("is_last") & pl.col("other_is_first") & (within_ms >= _GAP)
    joins_or_divides = (
        ~(pl.col("is_first") | pl.col("is_last"))
        & (pl.col("other_is_first") | pl.col("other_is_last"))
        & (pl.col("other_time") <= pl.col("departure_ms"))
    )
    return (
        visits.drop_nulls("track")
        .sort("time", "is_first", "visit")
        .with_columns(following.over("place", "track").name.prefix("other_"))
        .filter(turns | joins_or_divides, ~pl.any_horizontal("^.*is_linked$"), _MAY_BE_ONE)
        .select(_PAIR)
    )


def _return_workings(visits: pl.DataFrame, within_ms: int) -> pl.DataFrame:
    """A train ends, and one of its operator goes back from there, though one has no known track.

    The pairs that share most of their stops come first, and of those the closest in time.
    """
    stops = visits.filter("is_stop", ~pl.col("is_ignored"))
    ways = stops.group_by("train", maintain_order=True).agg(way=pl.col("place").to_physical())
    ends = visits.filter(pl.col("is_first") != pl.col("is_last"), ~pl.col("is_ignored"))
    way = pl.col("way")
    ends = ends.join(ways, "train", maintain_order="left").with_columns(
        neighbour=way.list.get(pl.when("is_first").then(1).otherwise(-2), null_on_oob=True),
        way=way.list.unique(),
    )
    # Copies and coupled portions are one train here, which has its link if one of them has.
    as_one = pl.struct("place", "time", "is_first", "neighbour")
    ends = ends.filter(as_one.is_first_distinct(), ~pl.col("is_linked").any().over(as_one))
    # By spans of time, so that no arrival is paired with all of a day's departures.
    span = pl.col("time") // (within_ms + 1)
    arriving = pl.concat(ends.filter("is_last").with_columns(span=span + on) for on in (0, 1))
    key = ["place", "operator", "span"]
    leaving = ends.filter("is_first").with_columns(span=span)
    leaving = leaving.select(*key, pl.exclude(key).name.prefix("other_"))
    shared = way.list.set_intersection("other_way").list.len() - 1  # less the place itself
    pairs = (
        arriving.join(leaving, key, nulls_equal=True)
        .filter(
            _GAP.is_between("min_turn_ms", within_ms),
            pl.col("track").is_null() | pl.col("other_track").is_null(),
            _MAY_BE_ONE,
        )
        .with_columns(likeness=shared / (way.list.set_union("other_way").list.len() - 1))
        .filter(shared > 0)
        .sort(-pl.col("likeness"), _GAP, *_PAIR)
        .select(_PAIR)
    )
    found = [pairs.clear()]
    while len(pairs):
        found.append(pairs.filter(pl.col(side).is_first_distinct() for side in _PAIR))
        pairs = pairs.filter(~pl.col(s).is_in(found[-1][s].implode()) for s in _PAIR)
    return pl.concat(found)
