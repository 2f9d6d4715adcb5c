"""What the map says of each segment and place, as the run's tables show it."""

import polars as pl
from railcliques.transforms.blocking.resources import TWO_WAY
from railcliques.transforms.core import shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.pictures.map.network import ENDS, STRETCH
from railcliques.transforms.results.review import Review

_USUAL_SHARE = 0.1
_IS_ENTRY = pl.col("kind") == "entry"


def with_use(resources: pl.DataFrame, held: shapes.Held) -> pl.DataFrame:
    """Add the `length_ms` for which each is usually held, and its `sharing` trains.

    Those have a state, so they are not checked against others that have the same.
    """
    use = held.group_by("resource").agg(
        length_ms=(pl.col("end_ms") - pl.col("start_ms")).quantile(0.5, "lower").cast(pl.Int64),
        sharing=pl.col("train").filter(pl.col("state").is_not_null()).unique(),
    )
    return resources.join(use, on="resource", how="left")


def segment_facts(covered: pl.DataFrame) -> pl.DataFrame:
    """A row for each segment, from the resources that cover it, `with_use`."""
    track = pl.struct("line", "track")
    # An export's own lines count where it names them; trains on none may be on any of them.
    is_named = pl.col("line").is_not_null() | pl.col("track").is_not_null()
    tracks_one_way = track.filter(_IS_ENTRY & is_named).n_unique().over(*ENDS, "place", "via")
    return (
        covered.with_columns(tracks=tracks_one_way)
        .group_by(ENDS)
        .agg(
            pl.col("tracks").max(),
            headway_ms=pl.col("length_ms").filter(_IS_ENTRY).min(),
            unchecked=pl.col("sharing").filter(_IS_ENTRY).explode().drop_nulls().n_unique(),
            has_blocks=pl.col("kind").is_in(["block", "single_track"]).any(),
            checks_opposing=pl.col("kind").is_in(TWO_WAY).any(),
        )
    )


def usual_headway_ms(segments: pl.DataFrame) -> int | None:
    """The longest that is not rare. A survey only ever lowers the headway that it is given."""
    headways = segments["headway_ms"].drop_nulls()
    shares = headways.value_counts(normalize=True, name="share")
    usual = shares.filter(pl.col("share") >= _USUAL_SHARE)["headway_ms"]
    return max(usual if len(usual) else headways, default=None)


def shared_platforms(tables: Tables, held: shapes.Held) -> pl.DataFrame:
    """Each `place` with platforms that hold two trains, and those tracks as the text `shared`."""
    platforms = tables.resources.filter(kind="platform")
    shared = platforms.join(held.drop_nulls("state"), on="resource", how="semi")
    return shared.group_by("place").agg(shared=pl.col("track").unique().sort().str.join(", "))


def conflict_spots(review: Review) -> pl.DataFrame:
    """Each `STRETCH` with its counts of `conflicts` and `excused`. A place is both its ends."""
    both = pl.concat(
        [
            review.conflicts.select("resource", is_excused=False),
            review.excused.select("resource", is_excused=True),
        ]
    )
    resources = review.tables.resources.select(
        "resource",
        low=pl.min_horizontal("place", "other_place"),
        high=pl.max_horizontal("place", "other_place"),
        via=pl.col("via").fill_null(""),
    )
    return (
        both.join(resources, on="resource")
        .group_by(STRETCH)
        .agg(conflicts=(~pl.col("is_excused")).sum(), excused=pl.col("is_excused").sum())
    )
