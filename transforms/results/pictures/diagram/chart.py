"""A diagram as a Vega-Lite chart."""

from typing import Any

import altair as alt
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.pictures.diagram.marks import OTHER, OWN, as_marks
from railcliques.transforms.results.pictures.diagram.scene import Span, Timetable, set_scene
from railcliques.transforms.results.pictures.diagram.shapes import WIDTH_PX
from railcliques.transforms.results.pictures.schema import INK, tick_label
from railcliques.transforms.results.review import Review

_COLOURS = ["#0072B2", "#C77C00", "#7b838d"]
"""By role."""
_RED, _GREEN, _GRID = "#c1121f", "#009E73", "#dfe3e8"


def draw_diagram(
    plan: Review, selection: Review | None, train: str, window: Span | None, names: Names
) -> dict[str, Any]:
    """As a Vega-Lite specification."""
    tables, planned = plan.tables, Timetable.of(plan, names)
    now = Timetable.of(selection, names) if selection else planned
    before = planned if selection else None
    scene = set_scene(train, now, before, names, tables.period_ms, window=window)
    marks = as_marks(scene, tables, names)
    captions = [*marks["captions"], key(has_plan=selection is not None)]
    title = alt.Title(
        marks["title"],
        subtitle=captions,
        anchor="start",
        fontSize=16,
        offset=12,
        subtitleColor="#59616b",
    )
    frame = (marks[name] for name in ("domain", "height_px", "axis_title", "trains"))
    datasets = {
        name: [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        for name, columns in marks["datasets"].items()
    }
    return {**chart(tables, *frame).properties(title=title).to_dict(), "datasets": datasets}


def key(*, has_plan: bool) -> str:
    return (
        "Boxes: blocking times. Blue: this train. Orange: those it meets. "
        "Red: conflicts." + " Dashed: the plan. Green: cleared." * has_plan
    )


def chart(
    tables: Tables, domain: list[int], height_px: int, axis_title: str, trains: list[str]
) -> Any:
    """One definition for the picture and the page. It reads the datasets of `as_marks`."""

    def data(name: str) -> Any:
        return alt.Chart(alt.NamedData(name))

    def of_trains(name: str) -> Any:
        """Names go through a parameter, never code."""
        return data(name).transform_calculate(name="trains[datum.train]").encode(tooltip="name:N")

    def y(field: str) -> Any:
        return alt.Y(f"{field}:Q").scale(None).axis(None)

    x = (
        alt.X("start_ms:T")
        .scale(type="utc", domain=alt.expr("home"), nice=False)
        .axis(
            title=axis_title,
            labelExpr=tick_label(tables),
            tickCount=10,
            gridColor="#eef0f3",
            labelFlush=False,
        )
    )
    colour, is_other = alt.expr(f"{_COLOURS}[datum.role]"), f"datum.role == {OTHER}"
    dash = alt.expr("datum.is_plan ? [4, 3] : [1, 0]")
    quiet: dict[str, Any] = {"aria": False, "clip": True}

    places = data("places").encode(y=y("y"))
    grid = places.mark_rule(
        color=_GRID, strokeDash=alt.expr("datum.is_major ? [1, 0] : [2, 3]"), aria=False
    )
    place_names = places.mark_text(
        x=-8,
        align="right",
        fontSize=11,
        color=alt.expr(f"datum.is_major ? '{INK}' : '#7b838d'"),
        aria=False,
    ).encode(text="name:N")
    boxes = (
        of_trains("boxes")
        .mark_rect(
            fill=colour,
            stroke=colour,
            fillOpacity=alt.expr(f"datum.is_plan ? 0 : {is_other} ? 0.13 : 0.25"),
            strokeOpacity=alt.expr(f"{is_other} ? 0.3 : 0.7"),
            strokeWidth=0.6,
            strokeDash=dash,
            **quiet,
        )
        .encode(x=x, x2="end_ms:T", y=y("top"), y2="bottom:Q")
        .properties(name="blocking")
    )
    lines = (
        of_trains("strokes")
        .mark_rule(
            color=colour,
            strokeWidth=alt.expr(
                f"datum.is_plan || {is_other} ? 1 : datum.role == {OWN} ? 2.4 : 1.8"
            ),
            strokeDash=dash,
            strokeCap="round",
            **quiet,
        )
        .encode(x="from_ms:T", x2="to_ms:T", y=y("y"), y2="y2:Q")
        .properties(name="runs")
    )
    overlaps = (
        data("conflicts")
        .mark_rect(
            fill=_RED,
            stroke=_RED,
            strokeWidth=1,
            fillOpacity=alt.expr("datum.is_own ? 0.5 : 0.25"),
            strokeOpacity=alt.expr("datum.is_own ? 1 : 0.3"),
            **quiet,
        )
        .encode(x="start_ms:T", x2="end_ms:T", y=y("top"), y2="bottom:Q", tooltip="about:N")
        .properties(name="conflicts")
    )
    ring_colour = alt.expr(f"datum.is_plan ? '{_GREEN}' : '{_RED}'")
    rings = (
        data("rings")
        .mark_point(size=560, strokeWidth=1.6, opacity=1, color=ring_colour, aria=False)
        .encode(x="at_ms:T", y=y("y"), tooltip="about:N")
        .properties(name="rings")
    )
    labels = of_trains("labels").encode(x="at_ms:T", y=y("y"), text="text:N")
    lettering: dict[str, Any] = quiet | {
        "angle": alt.expr("datum.angle"),
        "dy": -7,
        "fontSize": alt.expr(f"{is_other} ? 9 : 11"),
        "fontWeight": alt.expr(f"{is_other} ? 'normal' : 'bold'"),
    }
    halos = labels.mark_text(stroke="white", strokeWidth=3, strokeJoin="round", **lettering)
    numbers = labels.mark_text(
        color=alt.expr(f"{is_other} ? '#59616b' : {_COLOURS}[datum.role]"), **lettering
    )
    return (
        alt.layer(grid, boxes, place_names, overlaps, lines, rings, halos, numbers)
        .add_params(alt.param("home", value=domain), alt.param("trains", value=trains))
        .properties(width=WIDTH_PX, height=height_px)
        .configure_view(stroke=_GRID)
        .configure_axis(labelFontSize=11, titleFontWeight="normal")
    )
