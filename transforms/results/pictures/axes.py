"""What the schema and the diagram share: time runs across, `y` is in pixels, text suits SVG."""

import re
from datetime import timedelta
from typing import Any

import altair as alt
from railcliques.transforms.core.durations import to_ms
from railcliques.transforms.core.tables import Tables

INK = "#1b1f24"
CONTROL = r"[\x00-\x1f\x7f]"
"""XML, and so SVG, cannot hold these characters."""
PLAIN: dict[str, Any] = {"clip": True, "aria": False}
"""For marks: cut off at the chart's edge, and not read aloud one by one."""
Span = tuple[int, int]


def printable(text: str) -> str:
    return re.sub(CONTROL, " ", text)


def time_axis(field: str, tables: Tables, title: str, **style: Any) -> Any:
    """It opens at the span that the chart's parameter `home` holds."""
    x = alt.X(f"{field}:T").scale(type="utc", domain=alt.expr("home"), nice=False)
    return x.axis(title=title, labelExpr=_tick_label(tables), labelFlush=False, **style)


def in_pixels(field: str) -> Any:
    return alt.Y(f"{field}:Q").scale(None).axis(None)


def layered(layers: list[Any], width_px: int, height_px: int, **parameters: Any) -> Any:
    """A page sets the `parameters` anew for each thing that it shows in the chart."""
    chart = alt.layer(*layers, width=width_px, height=height_px)
    chart = chart.add_params(*(alt.param(name, value=value) for name, value in parameters.items()))
    return chart.configure_axis(labelFontSize=11, titleFontWeight="normal")


def titled(chart: Any, title: str, captions: list[str], **style: Any) -> dict[str, Any]:
    """As a Vega-Lite specification."""
    heading = alt.Title(title, subtitle=captions, anchor="start", fontSize=16, **style)
    return dict(chart.properties(title=heading).to_dict())


def local_offset(tables: Tables, at_ms: int) -> tuple[int, str]:
    """One offset for the whole picture, so that bars keep their lengths when clocks change."""
    if tables.period_ms:
        return 0, "Time in the period"
    if tables.clock.origin == "zero":
        return 0, "Time"
    local = tables.clock.local(at_ms)
    title = f"Time from {local:%a %Y-%m-%d}, {tables.clock.time_zone} (UTC{local:%z})"
    return to_ms(local.utcoffset() or timedelta(0)), title


def clock_text(time: str, tables: Tables, rest: str) -> str:
    """Without dates, hours run on past 24 and below 0."""
    if tables.shown_clock.origin == "epoch":
        return f"utcFormat({time}, '%H' + {rest})"
    hours = f"pad(floor(abs({time}) / 3600000), 2, '0', 'left')"
    return f"({time} < 0 ? '-' : '') + {hours} + utcFormat(abs({time}), {rest})"


def _tick_label(tables: Tables) -> str:
    at, is_dated = "time(datum.value)", tables.shown_clock.origin == "epoch"
    if period := tables.period_ms:  # a diagram may span several
        at = f"({at} == {period} ? {at} : ({at} % {period} + {period}) % {period})"
    rest = f"({at} % 1000 ? ':%M:%S.%L' : {at} % 60000 ? ':%M:%S' : ':%M')"
    clock = clock_text(at, tables, rest)
    return f"{at} % 86400000 ? {clock} : utcFormat({at}, '%a %d')" if is_dated else clock
