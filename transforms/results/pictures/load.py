"""How much of the time the timetable as planned holds each resource."""

from typing import Any

import altair as alt
import polars as pl
from railcliques.transforms.cliques.overlaps import within_period
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import DAY_MS, UNIT_MS
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.pictures.layout import WIDTH_PX, wrapped

_MINUTE, _HOUR = UNIT_MS["m"], UNIT_MS["h"]
_STEPS_IN_A_SPAN = 4
_STEPS_MS = [1, 10, 100, 1000, 10_000, *(_MINUTE * m for m in (1, 2, 5, 10, 15, 30, 60, 120, 360))]
_MOST_STEPS = 40
_START, _END = pl.col("start_ms"), pl.col("end_ms")


def peak_loads(tables: Tables, held: pl.DataFrame) -> tuple[pl.DataFrame, int]:
    """Each `resource` with its `peak_load`: the share of its busiest span that it is held.

    The span, also returned, is an hour, or the whole run if that is shorter. A train that stands
    is no traffic, so a hold counts for a quarter of the span at most, and on a timetable's
    platform for five minutes.
    """
    first_ms, last_ms = _extent(tables, held)
    step_ms = max(min(last_ms - first_ms, _HOUR) // _STEPS_IN_A_SPAN, 1)
    platforms = tables.resources.filter(kind="platform")["resource"]
    is_platform = pl.col("resource").is_in(platforms.implode())
    most_ms = pl.when(is_platform).then(min(step_ms, 5 * _MINUTE)).otherwise(step_ms)
    capped = held.with_columns(_END.clip(upper_bound=_START + most_ms))
    load = _load_by_step(tables, capped, step_ms, first_ms).sort("resource", "step_ms")
    resource, at = pl.col("resource"), pl.col("step_ms")
    in_span = (
        pl.when(
            resource == resource.shift(-on), at.shift(-on) < at + _STEPS_IN_A_SPAN * step_ms
        ).then(pl.col("load").shift(-on))
        for on in range(_STEPS_IN_A_SPAN)
    )
    spans = load.select("resource", peak_load=pl.sum_horizontal(in_span) / _STEPS_IN_A_SPAN)
    peaks = spans.group_by("resource").agg(pl.col("peak_load").max().round(3))
    return peaks, _STEPS_IN_A_SPAN * step_ms


def load_by_step(tables: Tables, held: pl.DataFrame) -> tuple[pl.DataFrame, int]:
    """`resource`, `step_ms` and `load`, and the length of a step."""
    first_ms, last_ms = _extent(tables, held)
    shortest_ms = (last_ms - first_ms) / _MOST_STEPS
    whole_days_ms = int(shortest_ms // DAY_MS + 1) * DAY_MS
    step_ms = next((step for step in _STEPS_MS if step >= shortest_ms), whole_days_ms)
    return _load_by_step(tables, held, step_ms, tables.shown_clock.on_first_day(0)), step_ms


def _extent(tables: Tables, held: pl.DataFrame) -> tuple[int, int]:
    first_ms, last_ms = held.select(_START.min().fill_null(0), _END.max().fill_null(0)).row(0)
    return (0, tables.period_ms) if tables.period_ms else (first_ms, last_ms)


def _load_by_step(tables: Tables, held: pl.DataFrame, step_ms: int, zero_ms: int) -> pl.DataFrame:
    """Time that two trains hold counts once, so no load passes 100%."""
    held = within_period(held.select("resource", "start_ms", "end_ms"), tables.period_ms)
    if tables.period_ms:
        held = wrapped(held, "start_ms", "end_ms", tables.period_ms)
    first_step_ms, begins = (_START - zero_ms) // step_ms * step_ms + zero_ms, pl.col("step_ms")
    in_step_ms = pl.min_horizontal(_END, begins + step_ms) - pl.max_horizontal(_START, begins)
    return (
        held.sort("start_ms")
        .with_columns(start_ms=pl.max_horizontal(_START, _END.cum_max().shift().over("resource")))
        .lazy()
        .filter(_START < _END)
        .with_columns(step_ms=pl.int_ranges(first_step_ms, _END, step_ms))
        .explode("step_ms")
        .group_by("resource", "step_ms")
        .agg(load=in_step_ms.sum() / step_ms)
        .collect()
    )


def load_chart(
    tables: Tables, load: pl.DataFrame, step_ms: int, resources: list[str], names: Names
) -> dict[str, Any]:
    """Of `load_by_step` on these resources, which are drawn in this order."""
    load, called = load.sort("step_ms", "resource"), [names.resource(r).name for r in resources]
    steps = list(range(load["step_ms"][0], load["step_ms"][-1] + 1, step_ms)) if len(load) else []
    cells = []
    for resource, at, share in load.rows():
        rank, time = resources.index(resource), tables.format_time(at)
        cells.append(
            {"resource": called[rank], "rank": rank, "at": at, "from": time, "load": share}
        )
    # Names go through parameters, so that none is ever part of an expression.
    rows = alt.param("names", value=called)
    times = alt.param("times", value={str(at): _label(tables, at, step_ms) for at in steps})
    x = alt.X("at:O").scale(domain=steps).axis(title=None, labelExpr="times[datum.value]")
    y = alt.Y("rank:O").axis(title=None, labelExpr="names[datum.value]", labelLimit=270)
    colour = alt.Color("load:Q").scale(scheme="blues", domain=[0, 1])
    tooltip: list[Any] = ["resource:N", "from:N", alt.Tooltip("load:Q", format=".0%")]
    chart = (
        alt.Chart(alt.NamedData("load"))
        .mark_rect(stroke="white", strokeWidth=1, aria=False)
        .encode(x=x, y=y, color=colour.legend(title="Time held", format="%"), tooltip=tooltip)
        .add_params(rows, times)
        .properties(width=WIDTH_PX - 180, height=alt.Step(16))
        .configure_view(stroke=None)
        .configure_axis(labelFontSize=11, domain=False, ticks=False)
        .configure_axisX(labelAngle=0, labelOverlap="parity", labelSeparation=6)
        .configure_legend(
            orient="top", titleOrient="left", gradientLength=200, gradientThickness=10
        )
    )
    return {**chart.to_dict(), "datasets": {"load": cells}}


def _label(tables: Tables, at_ms: int, step_ms: int) -> str:
    if tables.period_ms or tables.clock.origin == "zero":
        return "".join(Clock().face(at_ms)[1:]) if step_ms >= _MINUTE else Clock().format(at_ms)
    spelling = "%m-%d" if step_ms >= DAY_MS else "%a %H:%M" if step_ms > 60 * _MINUTE else "%H:%M"
    return tables.clock.local(at_ms).strftime(f"{spelling}:%S" if step_ms < _MINUTE else spelling)
