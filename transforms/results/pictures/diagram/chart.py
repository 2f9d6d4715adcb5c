"""A diagram as a Vega-Lite chart."""

from typing import Any

import altair as alt
from railcliques.transforms.core import shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import planned
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.pictures import axes
from railcliques.transforms.results.pictures.axes import INK, PLAIN
from railcliques.transforms.results.pictures.diagram.marks import OTHER, OWN, as_marks
from railcliques.transforms.results.pictures.diagram.scene import WIDTH_PX, Timetable, set_scene
from railcliques.transforms.results.review import Review

_COLOURS = ["#0072B2", "#C77C00", "#7b838d"]
"""By role."""
_RED, _GREEN, _GRID = "#c1121f", "#009E73", "#dfe3e8"


def draw_diagram(
    tables: Tables, wanted: str, window: axes.Span | None, selection: shapes.Assignments | None
) -> dict[str, Any]:
    """Along the path of the train with this id or number, as a Vega-Lite specification."""
    tables = tables.without_auxiliaries()
    names = Names(tables)
    train = names.find_train(wanted, tables.assignments["train"])
    shown = [planned(tables)] if selection is None else [selection, planned(tables)]
    timetables = [Timetable.of(Review.of(tables, chosen)) for chosen in shown]
    scene = set_scene(train, timetables, names, window=window)
    marks = as_marks(scene, names)
    captions = [*marks["captions"], key(tables, has_plan=selection is not None)]
    drawn = chart(tables, marks["domain"], marks["height_px"], marks["axis_title"], marks["trains"])
    datasets = {
        name: [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        for name, columns in marks["datasets"].items()
    }
    spec = axes.titled(drawn, marks["title"], captions, offset=12, subtitleColor="#59616b")
    return spec | {"datasets": datasets}


def key(tables: Tables, *, has_plan: bool) -> str:
    red = "conflicts that are not excused" if "excused" in tables else "conflicts"
    of_plan = " Dashed: the plan. Green: cleared." if has_plan else ""
    return f"Boxes: blocking times. Blue: this train. Orange: those it meets. Red: {red}.{of_plan}"


def chart(
    tables: Tables, domain: list[int], height_px: int, axis_title: str, trains: list[str]
) -> Any:
    """One definition for the picture and the page. It reads the datasets of `as_marks`."""

    def data(name: str) -> Any:
        return alt.Chart(alt.NamedData(name))

    def of_trains(name: str) -> Any:
        """Names go through a parameter, never code."""
        return data(name).transform_calculate(name="trains[datum.train]").encode(tooltip="name:N")

    x = axes.time_axis("start_ms", tables, axis_title, tickCount=10, gridColor="#eef0f3")
    y, top = axes.in_pixels("y"), axes.in_pixels("top")
    colour, is_other = alt.expr(f"{_COLOURS}[datum.role]"), f"datum.role == {OTHER}"
    dash = alt.expr("datum.is_plan ? [4, 3] : [1, 0]")

    places = data("places").encode(y=y)
    place_dash = alt.expr("datum.is_major ? [1, 0] : [2, 3]")
    place_ink = alt.expr(f"datum.is_major ? '{INK}' : '#7b838d'")
    grid = places.mark_rule(color=_GRID, strokeDash=place_dash, aria=False)
    place_names = places.encode(text="name:N").mark_text(
        x=-8, align="right", fontSize=11, color=place_ink, aria=False
    )
    boxes = (
        of_trains("boxes")
        .mark_rect(
            fill=colour,
            stroke=colour,
            fillOpacity=alt.expr(f"datum.is_plan ? 0 : {is_other} ? 0.13 : 0.25"),
            strokeOpacity=alt.expr(f"{is_other} ? 0.3 : 0.7"),
            strokeWidth=0.6,
            strokeDash=dash,
            **PLAIN,
        )
        .encode(x=x, x2="end_ms:T", y=top, y2="bottom:Q")
        .properties(name="blocking")
    )
    width = alt.expr(f"datum.is_plan || {is_other} ? 1 : datum.role == {OWN} ? 2.4 : 1.8")
    lines = (
        of_trains("strokes")
        .mark_rule(color=colour, strokeWidth=width, strokeDash=dash, strokeCap="round", **PLAIN)
        .encode(x="from_ms:T", x2="to_ms:T", y=y, y2="y2:Q")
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
            **PLAIN,
        )
        .encode(x="start_ms:T", x2="end_ms:T", y=top, y2="bottom:Q", tooltip="about:N")
        .properties(name="conflicts")
    )
    ring_colour = alt.expr(f"datum.is_plan ? '{_GREEN}' : '{_RED}'")
    rings = (
        data("rings")
        .mark_point(size=560, strokeWidth=1.6, opacity=1, color=ring_colour, aria=False)
        .encode(x="at_ms:T", y=y, tooltip="about:N")
        .properties(name="rings")
    )
    labels = of_trains("labels").encode(x="at_ms:T", y=y, text="text:N")
    lettering: dict[str, Any] = PLAIN | {
        "angle": alt.expr("datum.angle"),
        "dy": -7,
        "fontSize": alt.expr(f"{is_other} ? 9 : 11"),
        "fontWeight": alt.expr(f"{is_other} ? 'normal' : 'bold'"),
    }
    halos = labels.mark_text(stroke="white", strokeWidth=3, strokeJoin="round", **lettering)
    number_ink = alt.expr(f"{is_other} ? '#59616b' : {_COLOURS}[datum.role]")
    numbers = labels.mark_text(color=number_ink, **lettering)
    layers = [grid, boxes, place_names, overlaps, lines, rings, halos, numbers]
    drawn = axes.layered(layers, WIDTH_PX, height_px, home=domain, trains=trains)
    return drawn.configure_view(stroke=_GRID)
