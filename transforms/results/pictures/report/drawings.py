"""The schemas and diagrams of a report: as many as fit its size, the most wanted first."""

import json
from collections import Counter
from contextlib import suppress
from typing import Any

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.pictures.diagram.marks import as_marks
from railcliques.transforms.results.pictures.diagram.scene import Timetable, set_scene
from railcliques.transforms.results.pictures.layout import MAX_BARS, lay_out
from railcliques.transforms.results.pictures.schema import held_on
from railcliques.transforms.results.review import Review

MAX_DIAGRAMS = 80
_MAX_SCHEMA_BYTES, _MAX_DIAGRAM_BYTES = 3_000_000, 2_000_000
_MAX_SCHEMA_BARS = 24_000
_TRAINS_IN_A_DIAGRAM = 30
_DIAGRAM_PX = 340
_Row = dict[str, Any]


def draw_schemas(
    plan: Review, resources: pl.DataFrame, marked: shapes.Assignments | None, names: Names
) -> dict[str, Any]:
    """By resource. Each opens at its first conflict, or else at its largest clique."""
    tables, bars = plan.tables, pl.col("allocation_count").clip(upper_bound=MAX_BARS)
    wanted = resources.filter(bars.cum_sum() <= _MAX_SCHEMA_BARS)["resource"].to_list()
    is_wanted = pl.col("resource").is_in(wanted)
    held = held_on(tables, wanted, marked, names).partition_by("resource", as_dict=True)
    cliques = tables.scan("cliques").filter(is_wanted).collect()
    cliques_on = cliques.partition_by("resource", as_dict=True)
    largest_first = cliques.sort("size", descending=True, maintain_order=True)
    events = [plan.conflicts, plan.excused, largest_first]
    moments = pl.concat(rows.select("resource", "start_ms").filter(is_wanted) for rows in events)
    focus = dict(moments.drop_nulls().unique("resource", keep="first").rows())
    schemas, size = {}, 0
    for name in wanted:
        if (rows := held.get((name,))) is None:
            continue
        focus_ms = focus.get(name, rows["start_ms"].sort()[len(rows) // 2])
        layout = lay_out(tables, rows, cliques_on.get((name,), cliques.clear()), None, focus_ms)
        schema = layout.frame._asdict() | {
            "caption": layout.caption,
            "bars": layout.bars.cast({pl.Boolean: pl.Int8}).to_dict(as_series=False),
            "cliques": layout.cliques.to_dict(as_series=False),
        }
        if (size := size + _size(schema)) > _MAX_SCHEMA_BYTES:
            break
        schemas[name] = schema
    return schemas


def draw_diagrams(reviews: list[Review], lists: list[list[_Row]], names: Names) -> list[_Row]:
    """For rows with a `train`, and for encounters their span. Each row gets its `diagram`.

    The lists take turns, and a series' later encounters give way to other series' first.
    """
    ranked = []
    for rows in lists:
        seen = Counter[object]()
        for row in rows:
            row["diagram"], series = None, row.get("series", row["train"])
            seen[series] += 1
            ranked.append((len(seen) * seen[series], row))
    wanted = [row for _, row in sorted(ranked, key=lambda pair: pair[0])[:MAX_DIAGRAMS]]
    trains = {row["train"] for row in wanted}
    timetables = [Timetable.of(review, names).around(trains) for review in reviews]
    drawn, size = list[_Row](), 0
    for row in wanted:
        focus = (row["start_ms"], row["end_ms"]) if "start_ms" in row else None
        with suppress(InputError):  # it has no path
            scene = set_scene(row["train"], timetables, names, focus=focus, height_px=_DIAGRAM_PX)
            marks = as_marks(scene, names, _TRAINS_IN_A_DIAGRAM)
            if (size := size + _size(marks)) > _MAX_DIAGRAM_BYTES:
                break
            row["diagram"] = len(drawn)
            drawn.append(marks)
    return drawn


def _size(drawing: dict[str, Any]) -> int:
    return len(json.dumps(drawing, separators=(",", ":"), ensure_ascii=False).encode())
