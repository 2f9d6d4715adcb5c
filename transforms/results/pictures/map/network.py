"""The network as a run's tables show it: where places and segments lie, and what holds there.

A *stretch* is the track between a resource's two ends. It is one segment, unless it is a declared
section. Neither has a direction here: its ends are `low` and `high`, in the order of their ids.
"""

import polars as pl
from railcliques.transforms.blocking.resources import TWO_WAY
from railcliques.transforms.core import shapes
from railcliques.transforms.core.components import leaders
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.review import Review

ENDS = ["low", "high"]
STRETCH = [*ENDS, "via"]
_IN_ORDER = {
    "low": pl.min_horizontal("place", "other_place"),
    "high": pl.max_horizontal("place", "other_place"),
}
_USUAL_SHARE = 0.1
_IS_ENTRY = pl.col("kind") == "entry"


def positions(tables: Tables) -> pl.DataFrame:
    """Each `place` in use, with its `call_count`, and a `latitude` and `longitude` or nulls."""
    calls = tables.scan("calls").join(tables.optional("journeys").lazy(), on="train", how="left")
    # `places` has one row for an id, though two railways may each have a place with it.
    is_two_places = (pl.col("railway").n_unique() > 1) & (pl.col("place_name").n_unique() > 1)
    called_at = calls.group_by("place").agg(call_count=pl.len(), is_two_places=is_two_places)
    passed = tables.resources.select("place", "other_place").unpivot().select(place="value")
    in_use = called_at.collect().join(
        passed.drop_nulls().unique(), on="place", how="full", coalesce=True
    )
    latitude, longitude = pl.col("latitude"), pl.col("longitude")
    known = tables.optional("places").filter(
        latitude.abs() < 90,
        longitude.abs() <= 180,
        (latitude != 0) | (longitude != 0),  # how some exports say that they do not know
    )
    unambiguous = known.join(in_use.filter("is_two_places"), on="place", how="anti")
    return (
        in_use.join(unambiguous, on="place", how="left")
        .select("place", pl.col("call_count").fill_null(0), "latitude", "longitude")
        .sort("call_count", "place", descending=[True, False])
    )


def line_resources(tables: Tables) -> pl.DataFrame:
    """The known resources between two places, each with its `STRETCH`."""
    between = tables.resources.filter(~pl.col("is_assumed")).drop_nulls(["place", "other_place"])
    return between.with_columns(pl.col("via").fill_null(""), **_IN_ORDER)


def ways(
    tables: Tables, on_line: pl.DataFrame, held: shapes.Held, located: pl.Series
) -> pl.DataFrame:
    """Each `STRETCH` with its segments in order, from `place` to `other_place`.

    The tables do not list a section's inner places. They are taken to be the calls of the train
    that makes most in it, of those that are `located`.
    """
    is_long = pl.col("kind").is_in(["single_track", "block"]) | pl.col("at_place").is_not_null()
    sections = on_line.filter(is_long).select("resource", *STRETCH)
    users = held.join(sections, on="resource").select("train", *STRETCH).unique()
    calls = _numbered_calls(tables, located)
    at_low, at_high = (calls.select("train", **{end: "place", f"{end}_at": "at"}) for end in ENDS)
    first, last = pl.min_horizontal("low_at", "high_at"), pl.max_horizontal("low_at", "high_at")
    followed = (
        users.join(at_low, on=["train", "low"])
        .join(at_high, on=["train", "high"])
        .with_columns(first=first, last=last, length=last - first)
        .sort("length", "first")
        .unique(["train", *STRETCH], keep="first", maintain_order=True)  # it may come by twice
        .unique(STRETCH, keep="last", maintain_order=True)
        .select(*STRETCH, at=pl.int_ranges("first", "last"))
        .explode("at")
        .join(calls, on="at", maintain_order="left")
        .select(*STRETCH, "place", "other_place")
    )
    direct = on_line.select(STRETCH).unique().join(followed, on=STRETCH, how="anti")
    return pl.concat([followed, direct.with_columns(place="low", other_place="high")])


def segments_of(way: pl.DataFrame, on_line: pl.DataFrame) -> pl.DataFrame:
    """Each `resource` with the `ENDS` of each segment that it covers."""
    return on_line["resource", *STRETCH].join(way, on=STRETCH).select("resource", **_IN_ORDER)


def bare_legs(tables: Tables, covered: pl.DataFrame, located: pl.Series) -> pl.DataFrame:
    """The `ENDS` of trains' runs from call to call, where no `covered` segments join them.

    Without a headway, most of the line has no resources that would show it.
    """
    legs = _numbered_calls(tables, located).drop_nulls("other_place").select(**_IN_ORDER).unique()
    ids = pl.Enum(pl.concat([located, covered["low"], covered["high"]]).unique())
    joined, wanted = (
        rows.select(pl.col(ENDS).cast(ids).to_physical()).to_numpy() for rows in (covered, legs)
    )
    component = leaders(len(ids.categories), joined)
    return legs.filter(component[wanted[:, 0]] != component[wanted[:, 1]])


def _numbered_calls(tables: Tables, located: pl.Series) -> pl.DataFrame:
    """Those at `located` places, each with its row `at` and the train's next, `other_place`."""
    goes_on = pl.col("train") == pl.col("train").shift(-1)
    return (
        tables.scan("calls")
        .filter(pl.col("place").is_in(located.implode()))
        .sort("train", "sequence")
        .select(
            "train",
            "place",
            other_place=pl.when(goes_on).then(pl.col("place").shift(-1)),
            at=pl.int_range(pl.len()),
        )
        .collect()
    )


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
    with_states = held.drop_nulls("state")["resource"].implode()  # as before format 4
    shared = platforms.filter((pl.col("capacity") > 1) | pl.col("resource").is_in(with_states))
    return shared.group_by("place").agg(shared=pl.col("track").unique().sort().str.join(", "))


def conflict_spots(review: Review) -> pl.DataFrame:
    """Each `STRETCH` with its counts of `conflicts` and `excused`. A place is both its ends."""
    met = review.conflicts.select("resource", is_excused=False)
    both = pl.concat([met, review.excused.select("resource", is_excused=True)])
    resources = review.tables.resources.select("resource", pl.col("via").fill_null(""), **_IN_ORDER)
    return (
        both.join(resources, on="resource")
        .group_by(STRETCH)
        .agg(conflicts=(~pl.col("is_excused")).sum(), excused=pl.col("is_excused").sum())
    )
