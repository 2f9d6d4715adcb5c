"""From latitude and longitude to the map's pixels, and at which zoom each name has room."""

import math
from itertools import product

import polars as pl
from railcliques.transforms.results.pictures.layout import LETTER_PX

WIDTH_PX = 920
_LEAST_HEIGHT_PX, _MOST_HEIGHT_PX = 240, 720
_MARGIN_PX, _NAME_MARGIN_PX = 30, 110
_ZOOMS = [2**step for step in range(9)]
_CELL_PX = 16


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
