"""The map as the datasets of its chart, with the counts that its key and caption give."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import polars as pl
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.pictures.axes import printable
from railcliques.transforms.results.pictures.layout import LETTER_PX
from railcliques.transforms.results.pictures.map import network
from railcliques.transforms.results.pictures.map.network import ENDS, STRETCH
from railcliques.transforms.results.review import Review

WIDTH_PX = 920
_LEAST_HEIGHT_PX, _MOST_HEIGHT_PX = 240, 720
_MARGIN_PX, _NAME_MARGIN_PX = 30, 110
_ZOOMS = [2**step for step in range(9)]
_CELL_PX = 16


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
    usual_ms = network.usual_headway_ms(segments)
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
    shared = network.shared_platforms(plan.tables, plan.held)
    places = places.join(shared, on="place", how="left", maintain_order="left").with_columns(
        name=pl.Series([printable(names.place(place)) for place in places["place"]])
    )
    return places.select("name", "x", "y", "shared", zoom=pl.Series(zooms_for_names(places)))


def _segments(
    plan: Review, on_line: pl.DataFrame, ways: pl.DataFrame, places: pl.DataFrame
) -> pl.DataFrame:
    used = network.with_use(on_line, plan.held).drop(ENDS)
    covered = network.segments_of(ways, on_line).join(used, on="resource")
    bare = network.bare_legs(plan.tables, covered, places["place"])
    segments = network.segment_facts(covered).join(bare, on=ENDS, how="full", coalesce=True)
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
    spots = network.conflict_spots(shown).join(middles, on=STRETCH, how="left")
    spots = spots.with_columns(pl.col("place", "other_place").fill_null(pl.col("low")))
    points = places.select("place", "x", "y")
    halfway = (pl.mean_horizontal(axis, f"{axis}_right").round(2) for axis in "xy")
    return (
        _by_row(spots, places)
        .join(points, on="place")
        .join(points, left_on="other_place", right_on="place")
        .select(*ENDS, "conflicts", "excused", *halfway)
        .sort(-(pl.col("conflicts") + pl.col("excused")).cast(pl.Int64), pl.all())
    )


def _by_row(rows: pl.DataFrame, places: pl.DataFrame) -> pl.DataFrame:
    """With rows of `places` for the `ENDS`, and without what has an end that is not there."""
    numbers = pl.col(ENDS).replace_strict(places["place"], places["row"], default=None)
    return rows.with_columns(numbers).drop_nulls(ENDS)


def projected(places: pl.DataFrame) -> tuple[pl.DataFrame, int]:
    """Add `x` and `y` in pixels, with north up, and give the height that fits them all.

    Mercator's projection keeps shapes true wherever one zooms in.
    """
    longitude = pl.col("longitude")
    crosses_date_line = (longitude % 360).std() < longitude.std() - 1
    east = pl.when(crosses_date_line).then(longitude % 360).otherwise(longitude).radians()
    north = (pl.col("latitude").radians() / 2 + math.pi / 4).tan().log()
    places = places.with_columns(x=east, y=north)
    x, y = pl.col("x"), pl.col("y")
    width, height = places.select(x.max() - x.min(), y.max() - y.min()).row(0)
    scale = min(
        (WIDTH_PX - 2 * _NAME_MARGIN_PX) / max(width, 1e-9),
        (_MOST_HEIGHT_PX - 2 * _MARGIN_PX) / max(height, 1e-9),
    )
    height_px = max(round(height * scale) + 2 * _MARGIN_PX, _LEAST_HEIGHT_PX)
    centred = places.with_columns(
        ((x - (x.min() + x.max()) / 2) * scale + WIDTH_PX / 2).round(2),
        ((y - (y.min() + y.max()) / 2) * scale + height_px / 2).round(2),
    )
    return centred, height_px


def zooms_for_names(places: pl.DataFrame) -> list[int]:
    """The least zoom at which each `name` covers no other. Earlier places go first."""
    labels = places.select("x", "y", pl.col("name").str.len_chars() * LETTER_PX).rows()
    found: dict[int, int] = {}
    for zoom in _ZOOMS[:-1]:
        taken: set[tuple[int, int]] = set()
        # A name that is shown stays as one zooms in.
        for at in [*found, *(at for at in range(len(labels)) if at not in found)]:
            x, y, length_px = labels[at]
            column, row = int(x * zoom // _CELL_PX), int(y * zoom // _CELL_PX)
            columns = range(column, column + length_px // _CELL_PX + 2)
            if at in found or taken.isdisjoint(product(columns, [row])):
                found.setdefault(at, zoom)
                taken.update(product(columns, (row - 1, row, row + 1)))
    return [found.get(at, _ZOOMS[-1]) for at in range(len(labels))]
