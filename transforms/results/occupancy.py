"""The table `occupancy`: how much of each section's time the plan takes.

A *section* is a track between two places: for one direction, or for both where they share it.
"""

import polars as pl
from railcliques.transforms.blocking.resources import HEADWAYS, TWO_WAY
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.compression import compressed
from railcliques.transforms.results.conflicts import planned
from railcliques.transforms.results.journeys import Journeys

_KIND = pl.col("kind")
_ENDS = {
    "low": pl.min_horizontal("place", "other_place"),
    "high": pl.max_horizontal("place", "other_place"),
}
_STRETCH = ["railway", *_ENDS, "via"]
_TRAINS_ASKED = 5
"""For a section's inner places. More than one, since a train may end inside it."""


def occupancy(tables: Tables) -> shapes.Occupancy:
    """`tables` are without auxiliaries. Without `calls`, each resource is a section."""
    resources = tables.resources.filter(capacity=1)
    if "calls" in tables:
        # An assumed headway with a label is for trains that may well be on different tracks.
        is_doubtful = pl.col("is_assumed") & pl.col("label").is_not_null()
        resources = resources.filter(pl.col("other_place").is_not_null(), ~is_doubtful)
    resources = resources.with_row_index("code").with_columns(**_ENDS)
    plan = planned(tables)
    held = (
        tables.scan("allocations")
        .filter(pl.col("assignment_id").is_in(plan["assignment_id"].implode()))
        .join(resources.lazy().select("resource", "code"), on="resource")
        .select("assignment_id", "start_ms", "end_ms", "state", resource="code")
        .collect()
    )
    if "calls" in tables:
        resources = _in_sections(resources, _inner_segments(tables, resources, plan, held))
    else:
        resources = resources.with_columns(section="code", opens=True)
    held = held.hstack(resources.select("section", "opens")[held["resource"]])
    leaders = resources.sort("opens", "allocation_count", descending=True, maintain_order=True)
    found = compressed(held, tables.period_ms).join(
        leaders.unique("section", keep="first"), on="section"
    )
    found = found.with_columns(
        is_two_way=_KIND.is_in(TWO_WAY).fill_null(False),
        is_assumed=pl.col("is_assumed") | _has_unknown_tracks(tables).fill_null(False),
    )
    return schemas.conform(found.sort("resource"), schemas.OCCUPANCY)


def _has_unknown_tracks(tables: Tables) -> pl.Expr:
    """A headway alone does not say how many tracks there are: four would look like two."""
    has_only_headway = _KIND.is_in(HEADWAYS) & pl.col("track").is_null()
    if "segments" not in tables:
        return has_only_headway
    assumed = tables["segments"].filter(source="assumed").select(**_ENDS)
    return has_only_headway & pl.struct(*_ENDS).is_in(assumed.to_struct().implode())


def _in_sections(resources: pl.DataFrame, inner: pl.DataFrame) -> pl.DataFrame:
    """Add each one's `section`, and whether a train `opens` its passage with it."""
    track = ("railway", "place", "other_place", "via", "line", "track")
    own_section = pl.col("code").min().over(*track, _KIND.is_in(TWO_WAY))
    resources = resources.with_columns(section=own_section)
    # On a track for both directions, the headways of either belong to it.
    two_way = resources.filter(_KIND.is_in(TWO_WAY)).select("code", "section", "line", *_STRETCH)
    inside = two_way.select("code", "section", "line", "railway").join(inner, on="code")
    covering = pl.concat([two_way, inside], how="diagonal").select(
        *_STRETCH, around="section", only_line="line"
    )
    covered = (
        resources.filter(_KIND.is_in(HEADWAYS))
        .join(covering.unique(), on=_STRETCH, nulls_equal=True)
        .filter(pl.col("only_line").is_null() | (pl.col("only_line") == pl.col("line")))
        .group_by("code")
        .agg(section=pl.col("around").min())
    )
    is_block = ~_KIND.is_in(HEADWAYS)
    is_way_in = (_KIND == "entry") & pl.col("at_place").is_null()
    opens = is_block | (is_way_in & ~is_block.any().over("section"))
    return resources.update(covered, on="code").sort("code").with_columns(opens=opens)


def _inner_segments(
    tables: Tables, resources: pl.DataFrame, plan: pl.DataFrame, held: pl.DataFrame
) -> pl.DataFrame:
    """The `code` of each piece of single track, with the ends of each segment in its section."""
    single = resources.filter(kind="single_track").select("code", *_ENDS)
    if single.is_empty():
        return single
    length_ms = pl.col("end_ms") - pl.col("start_ms")
    users = (
        held.join(single, left_on="resource", right_on="code")
        .sort(length_ms, "assignment_id", descending=True)
        .group_by("resource")
        .head(_TRAINS_ASKED)
        .join(plan.select("assignment_id", "train"), on="assignment_id")
    )
    ways = Journeys.of(tables, plan.join(users, on="train", how="semi")).ways()
    at_low, at_high = (ways.select("train", **{end: "place", f"{end}_at": "step"}) for end in _ENDS)
    steps = pl.col("low_at", "high_at")
    return (
        users.join(at_low, on=["train", "low"])
        .join(at_high, on=["train", "high"])
        .with_columns(step=pl.int_ranges(pl.min_horizontal(steps), pl.max_horizontal(steps)))
        .sort(pl.col("step").list.len(), "low_at")  # it may come by twice
        .unique(["resource", "train"], keep="first")
        .select("resource", pl.col("step").cast(pl.List(pl.UInt32)))
        .explode("step")
        .join(ways.select("step", "place", other_place=pl.col("place").shift(-1)), on="step")
        .select(code="resource", **_ENDS)
    )
