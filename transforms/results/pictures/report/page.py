"""What the report says, put into its template."""

import json
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import polars as pl
import vl_convert
from railcliques.transforms.core import shapes
from railcliques.transforms.core.costs import format_cost
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import DEGRADING
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.selected import broken_links
from railcliques.transforms.results.conflicts import check, overloads, planned
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.pictures import schema
from railcliques.transforms.results.pictures.diagram import chart as diagram
from railcliques.transforms.results.pictures.diagram.marks import as_marks
from railcliques.transforms.results.pictures.diagram.scene import Timetable, set_scene
from railcliques.transforms.results.pictures.layout import MAX_BARS, Frame, lay_out
from railcliques.transforms.results.pictures.load import load_by_step, load_chart, peak_loads
from railcliques.transforms.results.pictures.map import chart as map_chart
from railcliques.transforms.results.pictures.map.marks import network_map
from railcliques.transforms.results.review import (
    Encounter,
    Review,
    assumed_in,
    overload_line,
    pair_count,
    recurrence,
    unjudged_lines,
)
from railcliques.transforms.results.summary import Summary

# These bound the page's size and the time it takes to make, whatever the network.
MAX_ENCOUNTERS = MAX_CONFLICTS = MAX_MOVES = 500
MAX_LISTED = 20_000
MAX_SCHEMAS = 300
_OF_A_SERIES = 50
_BOTTLENECKS, _LOAD_ROWS, _UNUSABLE = 8, 24, 100
MAX_DIAGRAMS = 80
_MAX_SCHEMA_BYTES, _MAX_DIAGRAM_BYTES = 3_000_000, 2_000_000
_MAX_SCHEMA_BARS = 24_000
_TRAINS_IN_A_DIAGRAM = 30
_DIAGRAM_PX = 340
_Row = dict[str, Any]


def render_report(
    tables: Tables, run_id: str, summary: Summary, chosen: shapes.Assignments | None = None
) -> str:
    """With the `chosen` assignments, also what they move, drop and clear."""
    with ThreadPoolExecutor(1) as beside:
        vega = beside.submit(_vega_script)
        tables = tables.without_auxiliaries()
        names = Names(tables)
        values = _contents(tables, names, summary, chosen)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"n": "{:,}".format, "time": names.time, "duration": format_ms}
    environment.filters["cost"] = format_cost
    environment.globals |= {"recurrence": recurrence, "degrading": DEGRADING, "asset": _asset}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    return environment.get_template("report.html").render(
        values, tables=tables, names=names, summary=summary, run_id=run_id, vega=vega.result()
    )


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")


@cache
def _vega_script() -> str:
    """Putting it together takes seconds and holds Python's lock, so another process does it."""
    code = "import sys, vl_convert as v; sys.stdout.buffer.write(v.javascript_bundle().encode())"
    made = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, check=False)
    # That process fails where only this one has vl_convert on its path.
    script = made.stdout.decode() or vl_convert.javascript_bundle()  # type: ignore[call-arg]
    return script.replace("</script", r"<\/script")


def _contents(
    tables: Tables, names: Names, summary: Summary, chosen: shapes.Assignments | None
) -> dict[str, Any]:
    plan = Review.of(tables, planned(tables))
    selection = None if chosen is None else Review.of(tables, chosen)
    has_choices = summary.assignments > summary.trains
    is_trusted = "excused" in tables
    encounters = _encounters(plan, names)
    outcome = _outcome(plan, selection, names) if selection else None

    known = plan.held.filter(~assumed_in(tables))
    peaks, span_ms = peak_loads(tables, known if len(known) else plan.held)
    resources = _ranked(tables, pl.concat([plan.conflicts, plan.excused]), peaks)
    busiest = resources.sort("peak_load", "allocation_count", descending=True, maintain_order=True)
    loaded = busiest["resource"].head(_LOAD_ROWS)
    is_loaded = pl.col("resource").is_in(loaded.implode())
    load, step_ms = load_by_step(tables, plan.held.filter(is_loaded))
    # Whatever the page links to comes first.
    met_first = plan.leading(20, of_a_series=1)["first_resource"]
    linked = [met_first[:1], loaded[:_BOTTLENECKS], met_first, loaded]
    if selection and is_trusted:
        linked.append(selection.conflicts["resource"])
    order = pl.concat([*linked, resources["resource"]]).unique(maintain_order=True)
    listed = resources.filter(pl.col("resource").is_in(order.head(MAX_LISTED).implode()))

    reviews = [selection, plan] if selection else [plan]
    drawn = order.head(MAX_SCHEMAS).to_frame("resource")
    drawn = drawn.join(resources, on="resource", maintain_order="left")
    schemas = _draw_schemas(plan, drawn, reviews[0].chosen if has_choices else None, names)
    remaining, moves = (outcome["remaining"], outcome["moves"]) if outcome else ([], [])
    network = network_map(plan, reviews[0], names)
    data = {
        "map": network and {"spec": map_chart.chart(network), "datasets": network.datasets()},
        "resources": [(*row, _name_if_other(row[0], names)) for row in listed.rows()],
        "schemas": list(schemas.items()),
        "schemaSpec": schema.chart(tables, Frame(), has_marks=has_choices).to_dict(),
        "diagrams": _draw_diagrams(reviews, [remaining, encounters, moves], names),
        "diagramSpec": diagram.chart(tables, [0, 1], 1, "", []).to_dict(),
        "loadSpec": load_chart(tables, load, step_ms, loaded.to_list(), names),
    }
    unusable = tables.scan("assignments").filter(~pl.col("is_usable")).head(_UNUSABLE).collect()
    crowds = overloads(tables, reviews[0].chosen).to_dicts()
    marks = "selected" if selection else "planned"
    return {
        "plan": plan,
        "encounters": encounters,
        "outcome": outcome,
        "conflicts": _longest(plan.conflicts),
        "is_trusted": is_trusted,
        "unjudged": unjudged_lines(pair_count(reviews[0].unjudged)),
        "overloads": [overload_line(overload, names) for overload in crowds],
        "shown": reviews[0],
        "new_conflicts": _longest(selection.conflicts) if selection and is_trusted else [],
        "excused": _longest(reviews[0].excused),
        "network": network,
        "colours": map_chart.COLOURS,
        "bottlenecks": busiest.head(_BOTTLENECKS).to_dicts(),
        "span_ms": span_ms,
        "step_ms": step_ms,
        "unusable": unusable.to_dicts(),
        "schema_key": schema.key(has_marks=has_choices, marks=marks),
        "diagram_key": diagram.key(tables, has_plan=selection is not None),
        "most_dropped": MAX_MOVES,
        "data": data,
    }


def _encounters(review: Review, names: Names) -> list[Encounter]:
    return review.described(review.leading(MAX_ENCOUNTERS, _OF_A_SERIES), names).to_dicts()


def _longest(conflicts: shapes.Conflicts) -> list[dict[str, Any]]:
    by_length = conflicts.sort("duration_ms", descending=True, maintain_order=True)
    return by_length.head(MAX_CONFLICTS).to_dicts()


def _outcome(plan: Review, selection: Review, names: Names) -> dict[str, Any]:
    """What a selection does to the plan. The largest moves come first."""
    moved = selection.chosen.filter(~pl.col("is_planned")).sort(
        pl.col("shift_ms").abs(), "cost", descending=True, maintain_order=True
    )
    shifts_ms, waits = moved["shift_ms"].abs(), plan.tables.optional("waits", moved)
    return {
        "after": selection,
        "remaining": _encounters(selection, names),
        "moves": moved.head(MAX_MOVES).to_dicts(),
        "moved_count": len(moved),
        "shifted_ms": int(shifts_ms.sum()),
        "longest_shift_ms": int(shifts_ms.to_numpy().max(initial=0)),
        "waited_ms": int((waits["end_ms"] - waits["start_ms"]).sum()),
        "cost": float(selection.chosen["cost"].sum()),
        "found": check(plan.tables, selection.chosen, selection.conflicts),
        "broken_before": len(broken_links(plan.tables, plan.chosen)),
    }


def _ranked(tables: Tables, met: shapes.Conflicts, peaks: pl.DataFrame) -> pl.DataFrame:
    """The resources, those with most conflicts as planned first."""
    counts = ("allocation_count", "clique_count", "largest_clique")
    resources = tables.resources
    if "excused" in tables or "unjudged" in tables:  # its counts lack what left the cliques
        counted = tables.scan("allocations").group_by("resource").len("allocation_count")
        resources = resources.update(counted.collect(), on="resource")
    return (
        resources.join(met.group_by("resource").len("conflicts"), on="resource", how="left")
        .join(peaks, on="resource", how="left")
        .select("resource", pl.col("conflicts", "peak_load").fill_null(0), *counts)
        .sort("conflicts", "peak_load", "resource", descending=[True, True, False])
    )


def _name_if_other(resource: str, names: Names) -> str | None:
    name = names.resource(resource).name
    return name if name != resource else None


def _draw_schemas(
    plan: Review, resources: pl.DataFrame, marked: shapes.Assignments | None, names: Names
) -> dict[str, Any]:
    """By resource. Each opens at its first conflict, or else at its largest clique."""
    tables, bars = plan.tables, pl.col("allocation_count").clip(upper_bound=MAX_BARS)
    wanted = resources.filter(bars.cum_sum() <= _MAX_SCHEMA_BARS)["resource"].to_list()
    is_wanted = pl.col("resource").is_in(wanted)
    held = schema.held_on(tables, wanted, marked, names).partition_by("resource", as_dict=True)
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
        drawing = layout.frame._asdict() | {
            "caption": layout.caption,
            "bars": layout.bars.cast({pl.Boolean: pl.Int8}).to_dict(as_series=False),
            "cliques": layout.cliques.to_dict(as_series=False),
        }
        if (size := size + _size(drawing)) > _MAX_SCHEMA_BYTES:
            break
        schemas[name] = drawing
    return schemas


def _draw_diagrams(reviews: list[Review], lists: list[list[_Row]], names: Names) -> list[_Row]:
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
    timetables = [Timetable.of(review).around(trains) for review in reviews]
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
