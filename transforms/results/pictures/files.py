"""`diagram` and `plot`: the report's own scripts draw them, as the text of an SVG file."""

import json
from importlib.resources import files

import polars as pl
import quickjs  # type: ignore[import-untyped]
from railcliques.transforms.core import shapes
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.pictures.pack import Pack
from railcliques.transforms.results.pictures.sides import SELECTION, Sides, bars_of

Span = tuple[int, int]
_CHARTS = ("markup", "time", "run", "path", "scene", "labels", "diagram", "schema")
CHARTS = [f"charts/{name}.js" for name in _CHARTS]
"""Each uses those before it."""


def asset(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")


def draw_diagram(
    tables: Tables, wanted: str, window: Span | None, selection: shapes.Assignments | None
) -> str:
    """Along the path of the train with this id or number."""
    sides = Sides(tables, selection)
    tables, names = sides.tables, sides.names
    train = names.find_train(wanted, tables.assignments["train"])
    # The script chooses what to draw. It gets only the train's way and its trains, to be quick.
    own = pl.concat(
        review.held.filter(train=train)["resource"] for review in sides.reviews.values()
    )
    bars = bars_of(tables.scan("allocations").clear(), sides.held_on(own))
    on_its_way = sides.calls.join(sides.calls.filter(train=train), on="place", how="semi")
    holders = tables.assignments.join(bars, on="assignment_id", how="semi")
    near = pl.concat([on_its_way["train"], holders["train"], pl.Series([train])])
    resources = pl.concat([own, tables.optional("closures")["resource"]]).unique()
    trains = sides.trains().filter(pl.col("id").is_in(near.implode()))
    pack = Pack(tables, names, trains, resources.to_frame("id"))
    pack.add_bars(bars)
    pack.add_journeys(sides, sides.conflicts())
    if picture := _drawn("diagramFile", pack, train, window, selection):
        return picture
    raise InputError(f"The train {train!r} holds no resource, so it has no path to draw.")


def draw_schema(
    tables: Tables, wanted: str, window: Span | None, selection: shapes.Assignments | None
) -> str:
    """Of the resource with this id or name. A train may have several rows in the `selection`."""
    tables = tables.without_auxiliaries()
    names = Names(tables)
    resource = names.find_resource(wanted)
    held = tables.scan("allocations").filter(resource=resource).collect()
    marked = held.clear() if selection is None else held.join(selection, "assignment_id", "semi")
    bars = bars_of(held.lazy(), {SELECTION: marked})
    holders = tables.assignments.join(held, on="assignment_id", how="semi")
    trains = holders.select(id=pl.col("train").unique())
    pack = Pack(tables, names, trains, pl.DataFrame({"id": [resource]}))
    pack.add_bars(bars)
    pack.add_cliques(bars)
    if picture := _drawn("schemaFile", pack, resource, window, selection):
        return picture
    if held.is_empty():
        raise InputError(f"No train holds {resource!r}.")
    first, last = held.select(pl.col("start_ms").min(), pl.col("end_ms").max()).row(0)
    raise InputError(
        f"Nothing holds {resource!r} in that window. It is in use from "
        f"{tables.format_time(first)} to {tables.format_time(last)}."
    )


def _drawn(
    function: str, pack: Pack, own_id: str, window: Span | None, selection: pl.DataFrame | None
) -> str | None:
    engine = quickjs.Context()
    engine.eval("\n".join(['"use strict";', *map(asset, [*CHARTS, "charts/files.js"])]))
    engine.get("load")(engine.parse_json(pack.as_json(has_selection=selection is not None)))
    wanted = engine.parse_json(json.dumps({"id": own_id, "window": window}))
    picture: str | None = engine.get(function)(wanted)
    return picture
