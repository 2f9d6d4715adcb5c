"""One HTML file about a run, which needs no network."""

import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import jinja2
import polars as pl
import vl_convert

from railcliques.transforms.audit.conflicts import allocations_of, conflicts, planned
from railcliques.transforms.durations import format_ms
from railcliques.transforms.pictures.layout import MAX_BARS, lay_out
from railcliques.transforms.pictures.load import load_by_step, load_chart
from railcliques.transforms.pictures.schema import chart, frame_of, held_on, key
from railcliques.transforms.tables import Tables

# These bound the page's size and the time it takes to make, whatever the network.
MAX_CONFLICTS = 500
MAX_LISTED = 20_000
MAX_SCHEMAS = 300
MAX_SCHEMA_BYTES = 5_000_000
_MAX_SCHEMA_BARS = 45_000
_BOTTLENECKS, _LOAD_ROWS, _UNUSABLE = 8, 24, 100


def render_report(tables: Tables, run_id: str, summary: Mapping[str, Any]) -> str:
    tables = tables.without_auxiliaries()
    plan = planned(tables)
    met = conflicts(tables, plan)
    load, step_ms = load_by_step(tables, allocations_of(tables, plan))
    resources = _ranked(tables, met, load)
    busiest = resources.sort("peak_load", "allocation_count", descending=True, maintain_order=True)
    longest = met.sort("duration_ms", descending=True, maintain_order=True).head(MAX_CONFLICTS)
    # Whatever the page links to comes first.
    order = pl.concat(
        frame["resource"]
        for frame in (
            busiest.head(_BOTTLENECKS),
            longest.head(20),
            busiest.head(_LOAD_ROWS),
            resources,
        )
    ).unique(maintain_order=True)
    listed = resources.filter(pl.col("resource").is_in(order.head(MAX_LISTED).implode()))
    has_choices = summary["assignments"] > summary["trains"]
    schemas = _schemas(tables, resources, order, plan if has_choices else None)

    data = {
        "resources": listed.rows(),
        "schemas": list(schemas.items()),
        "schemaSpec": chart(tables, (0, 1), 1, 1, "", has_marks=has_choices).to_dict(),
        "loadSpec": load_chart(
            tables, load, step_ms, busiest["resource"].head(_LOAD_ROWS).to_list()
        ),
    }
    assets = files(__package__) / "page"
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"n": "{:,}".format, "time": tables.format_time, "duration": format_ms}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    unusable = tables.scan("assignments").filter(~pl.col("is_usable")).head(_UNUSABLE).collect()
    return environment.from_string((assets / "report.html").read_text("utf-8")).render(
        run_id=run_id,
        tables=tables,
        summary=summary,
        has_choices=has_choices,
        conflict_count=len(met),
        conflict_resources=met["resource"].n_unique(),
        conflicts=longest.to_dicts(),
        bottlenecks=busiest.head(_BOTTLENECKS).to_dicts(),
        step_ms=step_ms,
        unusable=unusable.to_dicts(),
        listed_count=len(listed),
        schema_count=len(schemas),
        key=key(has_marks=has_choices, marks="planned"),
        data=data,
        style=(assets / "report.css").read_text("utf-8"),
        script=(assets / "report.js").read_text("utf-8"),
        vega=vl_convert.javascript_bundle().replace("</script", r"<\/script"),  # type: ignore[call-arg]
    )


def _ranked(tables: Tables, met: pl.DataFrame, load: pl.DataFrame) -> pl.DataFrame:
    """The resources, those with most conflicts as planned first."""
    peaks = load.group_by("resource").agg(peak_load=pl.col("load").max().round(3))
    return (
        tables.resources.join(met.group_by("resource").len("conflicts"), on="resource", how="left")
        .join(peaks, on="resource", how="left")
        .select(
            "resource",
            pl.col("conflicts", "peak_load").fill_null(0),
            "allocation_count",
            "clique_count",
            "largest_clique",
        )
        .sort("conflicts", "peak_load", "resource", descending=[True, True, False])
    )


def _schemas(
    tables: Tables, resources: pl.DataFrame, order: pl.Series, marked: pl.DataFrame | None
) -> dict[str, Any]:
    sizes = order.head(MAX_SCHEMAS).to_frame().join(resources, on="resource", maintain_order="left")
    bars = pl.col("allocation_count").clip(upper_bound=MAX_BARS)
    names = sizes.filter(bars.cum_sum() <= _MAX_SCHEMA_BARS)["resource"].to_list()
    held = held_on(tables, names, marked).partition_by("resource", as_dict=True)
    cliques = tables.scan("cliques").filter(pl.col("resource").is_in(names)).collect()
    cliques_on = cliques.partition_by("resource", as_dict=True)
    schemas, size = {}, 0
    for name in names:
        layout = lay_out(tables, held[(name,)], cliques_on.get((name,), cliques.clear()))
        schema = frame_of(layout) | {
            "caption": layout.caption,
            "bars": layout.bars.cast({pl.Boolean: pl.Int8}).to_dict(as_series=False),
            "cliques": layout.cliques.to_dict(as_series=False),
        }
        size += len(json.dumps(schema, separators=(",", ":")))
        if size > MAX_SCHEMA_BYTES:
            break
        schemas[name] = schema
    return schemas
