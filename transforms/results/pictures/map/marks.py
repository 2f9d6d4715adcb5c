"""The map as the datasets of its chart, with the counts that its key and caption give."""

from dataclasses import dataclass
from typing import Any

import polars as pl
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.pictures.axes import printable
from railcliques.transforms.results.pictures.map import facts, network
from railcliques.transforms.results.pictures.map.network import ENDS, STRETCH
from railcliques.transforms.results.pictures.map.projection import projected, zooms_for_names
from railcliques.transforms.results.review import Review


@dataclass(frozen=True)
class NetworkMap:
    """`low` and `high` are rows of `places`, so that the page holds each name once."""

    places: pl.DataFrame
    segments: pl.DataFrame
    spots: pl.DataFrame
    """Where conflicts are."""
    height_px: int
    usual_headway_ms: int | None
    unplaced_count: int
    """Of places without a position."""
    hidden_count: int
    """Of the conflicts, excused or not, that the map cannot show."""

    def counts(self) -> dict[str, int]:
        """How many there are of each thing in the key."""
        on_segments = self.segments.select(
            parallel=(pl.col("tracks") > 1).sum(),
            shorter=pl.col("is_shorter").sum(),
            opposing=pl.col("checks_opposing").sum(),
            opposing_unchecked=(~pl.col("checks_opposing") & ~pl.col("has_blocks")).sum(),
            unchecked=(pl.col("unchecked") > 0).sum(),
            bare=(pl.col("headway").is_null() & ~pl.col("has_blocks")).sum(),
        )
        at_spots = self.spots.select(pl.col("conflicts", "excused").sum())
        shared = {"shared": self.places["shared"].count()}
        return on_segments.row(0, named=True) | at_spots.row(0, named=True) | shared

    def datasets(self) -> dict[str, dict[str, list[Any]]]:
        """Each by column, which is far smaller than by row."""
        frames = {"places": self.places, "segments": self.segments, "spots": self.spots}
        return {
            name: frame.cast({pl.Boolean: pl.Int8}).to_dict(as_series=False)
            for name, frame in frames.items()
        }


def network_map(plan: Review, shown: Review, names: Names) -> NetworkMap | None:
    """The plan's network with the conflicts of `shown`. None if no place has a position."""
    tables = plan.tables
    if "calls" not in tables or "places" not in tables:
        return None
    in_use = network.positions(tables)
    located = in_use.drop_nulls(["latitude", "longitude"])
    if located.is_empty():
        return None
    places, height_px = projected(located.with_row_index("row"))
    on_line = network.line_resources(tables)
    ways = network.ways(tables, on_line, plan.held, places["place"])
    segments = _segments(plan, on_line, ways, places)
    usual_ms = facts.usual_headway_ms(segments)
    spots = _spots(shown, ways, places)
    drawn_count = int((spots["conflicts"] + spots["excused"]).sum())
    return NetworkMap(
        places=_named(places, plan, names),
        segments=_with_headways_in_words(segments, usual_ms),
        spots=spots,
        height_px=height_px,
        usual_headway_ms=usual_ms,
        unplaced_count=len(in_use) - len(located),
        hidden_count=len(shown.conflicts) + len(shown.excused) - drawn_count,
    )


def _named(places: pl.DataFrame, plan: Review, names: Names) -> pl.DataFrame:
    shared = facts.shared_platforms(plan.tables, plan.held)
    places = places.join(shared, on="place", how="left", maintain_order="left").with_columns(
        name=pl.Series([printable(names.place(place)) for place in places["place"]])
    )
    return places.select("name", "x", "y", "shared", zoom=pl.Series(zooms_for_names(places)))


def _segments(
    plan: Review, on_line: pl.DataFrame, ways: pl.DataFrame, places: pl.DataFrame
) -> pl.DataFrame:
    used = facts.with_use(on_line, plan.held).drop(ENDS)
    covered = network.segments_of(ways, on_line).join(used, on="resource")
    bare = network.bare_legs(plan.tables, covered, places["place"])
    segments = facts.segment_facts(covered).join(bare, on=ENDS, how="full", coalesce=True)
    return (
        _by_row(segments.filter(pl.col("low") != pl.col("high")), places)
        .with_columns(
            pl.col("tracks", "unchecked").fill_null(0),
            pl.col("has_blocks", "checks_opposing").fill_null(False),
        )
        .sort(ENDS)
    )


def _with_headways_in_words(segments: pl.DataFrame, usual_ms: int | None) -> pl.DataFrame:
    headway_ms = pl.col("headway_ms")
    words = {ms: format_ms(ms) for ms in segments["headway_ms"].drop_nulls().unique()}
    return segments.with_columns(
        headway=headway_ms.replace_strict(words, default=None, return_dtype=pl.String),
        is_shorter=(headway_ms < (usual_ms or 0)).fill_null(False),
    ).drop("headway_ms")


def _spots(shown: Review, ways: pl.DataFrame, places: pl.DataFrame) -> pl.DataFrame:
    """A stretch's conflicts lie halfway along its middle segment. Small spots lie on top."""
    middles = ways.group_by(STRETCH).agg(pl.col("place", "other_place").get(pl.len() // 2))
    spots = facts.conflict_spots(shown).join(middles, on=STRETCH, how="left")
    spots = spots.with_columns(pl.col("place", "other_place").fill_null(pl.col("low")))
    points = places.select("place", "x", "y")
    return (
        _by_row(spots, places)
        .join(points, on="place")
        .join(points, left_on="other_place", right_on="place")
        .select(
            *ENDS,
            "conflicts",
            "excused",
            *(pl.mean_horizontal(axis, f"{axis}_right").round(2) for axis in "xy"),
        )
        .sort(-(pl.col("conflicts") + pl.col("excused")).cast(pl.Int64), pl.all())
    )


def _by_row(rows: pl.DataFrame, places: pl.DataFrame) -> pl.DataFrame:
    """With rows of `places` for the `ENDS`, and without what has an end that is not there."""
    numbers = pl.col(ENDS).replace_strict(places["place"], places["row"], default=None)
    return rows.with_columns(numbers).drop_nulls(ENDS)
