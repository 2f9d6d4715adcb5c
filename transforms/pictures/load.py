"""How much of the time the timetable as planned holds each resource."""

from typing import Any

import altair as alt
import polars as pl

from railcliques.transforms.clock import Clock
from railcliques.transforms.durations import DAY_MS, UNIT_MS
from railcliques.transforms.pictures.layout import WIDTH_PX
from railcliques.transforms.tables import Tables

_MINUTE = UNIT_MS["m"]
_STEPS_MS = [1, 10, 100, 1000, 10_000, *(_MINUTE * m for m in (1, 2, 5, 10, 15, 30, 60, 120, 360))]
_MOST_STEPS = 40
_START, _END = pl.col("start_ms"), pl.col("end_ms")


def load_by_step(tables: Tables, held: pl.DataFrame) -> tuple[pl.DataFrame, int]:
    """`resource`, `step_ms` and `load`, and the length of a step. Overlaps count twice."""
    if period_ms := tables.period_ms:
        wrapped = held.filter(period_ms < _END).with_columns(
            start_ms=pl.lit(0, pl.Int64), end_ms=_END - period_ms
        )
        held = pl.concat([held, wrapped]).with_columns(_END.clip(upper_bound=period_ms))
    first_ms, last_ms = held.select(_START.min().fill_null(0), _END.max().fill_null(0)).row(0)
    shortest_ms = (last_ms - first_ms) / _MOST_STEPS
    step_ms = next(
        (s for s in _STEPS_MS if s >= shortest_ms), int(shortest_ms // DAY_MS + 1) * DAY_MS
    )
    zero_ms = tables.shown_clock.on_first_day(0)
    begins = pl.col("step_ms")
    load = (
        held.lazy()
        .with_columns(
            step_ms=pl.int_ranges((_START - zero_ms) // step_ms * step_ms + zero_ms, _END, step_ms)
        )
        .explode("step_ms")
        .group_by("resource", "step_ms")
        .agg(
            load=(
                pl.min_horizontal(_END, begins + step_ms) - pl.max_horizontal(_START, begins)
            ).sum()
            / step_ms
        )
        .collect()
    )
    return load, step_ms


def load_chart(
    tables: Tables, load: pl.DataFrame, step_ms: int, resources: list[str]
) -> dict[str, Any]:
    shown = load.filter(pl.col("resource").is_in(resources)).sort("step_ms", "resource")
    steps = (
        range(shown["step_ms"][0], shown["step_ms"][-1] + 1, step_ms) if len(shown) else range(0)
    )
    labels = {at: _label(tables, at, step_ms) for at in steps}
    rank = {resource: position for position, resource in enumerate(resources)}
    cells = [
        {
            "resource": resource,
            "rank": rank[resource],
            "at": at,
            "from": tables.format_time(at),
            "load": share,
        }
        for resource, at, share in shown.rows()
    ]
    # Names go through parameters, so that none is ever part of an expression.
    names = alt.param("names", value=resources)
    times = alt.param("times", value={str(at): label for at, label in labels.items()})
    chart = (
        alt.Chart(alt.NamedData("load"))
        .mark_rect(stroke="white", strokeWidth=1, aria=False)
        .encode(
            x=alt.X("at:O")
            .scale(domain=list(steps))
            .axis(
                title=None,
                labelAngle=0,
                labelExpr="times[datum.value]",
                labelOverlap="parity",
                labelSeparation=6,
            ),
            y=alt.Y("rank:O").axis(title=None, labelExpr="names[datum.value]", labelLimit=220),
            color=alt.Color("load:Q")
            .scale(scheme="blues", domainMin=0)
            .legend(title="Time held", format="%"),
            tooltip=["resource:N", "from:N", alt.Tooltip("load:Q", format=".0%")],
        )
        .add_params(names, times)
        .properties(width=WIDTH_PX - 140, height=alt.Step(16))
        .configure_view(stroke=None)
        .configure_axis(labelFontSize=11, domain=False, ticks=False)
    )
    return {**chart.to_dict(), "datasets": {"load": cells}}


def _label(tables: Tables, at_ms: int, step_ms: int) -> str:
    if tables.period_ms or tables.clock.origin == "zero":
        text = Clock().format(at_ms)
        return text.removesuffix(":00") if step_ms >= _MINUTE else text
    spelling = "%m-%d" if step_ms >= DAY_MS else "%a %H:%M" if step_ms > 60 * _MINUTE else "%H:%M"
    return tables.clock.local(at_ms).strftime(spelling + ":%S" * (step_ms < _MINUTE))
