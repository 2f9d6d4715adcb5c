"""The map as a Vega-Lite chart. Each colour has a shape or a width of its own too."""

from typing import Any

import altair as alt
import polars as pl
from railcliques.transforms.results.pictures.axes import INK, PLAIN
from railcliques.transforms.results.pictures.map.marks import WIDTH_PX, NetworkMap

COLOURS = {
    "line": "#7b838d",
    "shorter": "#0072B2",
    "unchecked": "#F0C230",
    "conflict": "#c1121f",
    "excused": INK,
}
_ZOOM = "width / span(domain('x'))"
_IS_IN_VIEW = "inrange(datum.x, domain('x')) && inrange(datum.y, domain('y'))"
_LOW, _HIGH = "data('places')[datum.low]", "data('places')[datum.high]"
"""Names are looked up in the data, so that none is ever part of an expression."""
_TITLE = f"datum.low == datum.high ? {_LOW}.name : {_LOW}.name + ' to ' + {_HIGH}.name"
_LEAST_SPOT, _MOST_SPOT = 36, 520
"""Areas in square pixels."""


def chart(drawn: NetworkMap) -> dict[str, Any]:
    """It reads the map's `datasets`, which the page fills in."""
    x = alt.X("x:Q").scale(domain=[0, WIDTH_PX], nice=False).axis(None)
    y = alt.Y("y:Q").scale(domain=[0, drawn.height_px], nice=False).axis(None)
    largest = drawn.spots.select(pl.max_horizontal("conflicts", "excused").max()).item() or 1
    layers = [*_segment_layers(), *_place_layers(), *_name_layers(), *_spot_layers(largest)]
    layers[0] = layers[0].add_params(alt.selection_interval("view", bind="scales"))
    layered = alt.layer(*(layer.encode(x=x, y=y) for layer in layers))
    sized = layered.properties(width=WIDTH_PX, height=drawn.height_px, autosize="none", padding=1)
    return dict(sized.configure_view(stroke="#dfe3e8").to_dict())


def _tooltip(title: str, rows: dict[str, tuple[str, str]]) -> str:
    """Each row has a condition on which it is shown, and a value."""
    shown = (
        f"{condition} ? {{'{key}': {value}}} : {{}}" for key, (condition, value) in rows.items()
    )
    return f"merge({{title: {title}}}, {', '.join(shown)})"


def _segment_layers() -> list[Any]:
    opposing = "datum.checks_opposing ? 'checked' : datum.has_blocks ? 'kept apart' : 'unchecked'"
    about = {
        "Headway": ("datum.headway", "datum.headway"),
        "Following trains": ("!datum.headway", "datum.has_blocks ? 'kept by blocks' : 'unchecked'"),
        "Parallel tracks": ("datum.tracks > 1", "datum.tracks + ' in one direction'"),
        "Opposing trains": ("true", opposing),
        "Trains unchecked against their own service": ("datum.unchecked", "datum.unchecked"),
    }
    segments = (
        alt.Chart(alt.NamedData("segments"))
        .transform_calculate(x=f"{_LOW}.x", y=f"{_LOW}.y", x2=f"{_HIGH}.x", y2=f"{_HIGH}.y")
        .encode(x2="x2:Q", y2="y2:Q")
    )
    bands = segments.transform_filter("datum.unchecked > 0").mark_rule(
        color=COLOURS["unchecked"], strokeWidth=11, strokeCap="round", **PLAIN
    )
    lines = segments.mark_rule(
        color=alt.expr(f"datum.is_shorter ? '{COLOURS['shorter']}' : '{COLOURS['line']}'"),
        strokeWidth=alt.expr("datum.tracks > 1 ? 5 : datum.is_shorter ? 2.2 : 1.4"),
        strokeDash=alt.expr("datum.checks_opposing ? [5, 3] : [1, 0]"),
        **PLAIN,
    )
    # A thin line is hard to point at.
    targets = segments.mark_rule(
        strokeWidth=9, opacity=0, tooltip=alt.expr(_tooltip(_TITLE, about)), **PLAIN
    )
    layers = {"unchecked": bands, "lines": lines, "targets": targets}
    return [layer.properties(name=name) for name, layer in layers.items()]


def _place_layers() -> list[Any]:
    about = {"Platforms that hold two trains": ("datum.shared", "datum.shared")}
    style: dict[str, Any] = PLAIN | {
        "tooltip": alt.expr(_tooltip("datum.name", about)),
        "opacity": 1,
        "strokeWidth": 1,
    }
    places = alt.Chart(alt.NamedData("places"))
    # From afar, the dots of all places would hide the lines.
    dots = places.transform_filter(f"datum.zoom <= 2 * {_ZOOM} && {_IS_IN_VIEW}").mark_point(
        size=16, fill="white", stroke=COLOURS["line"], **style
    )
    shared = places.transform_filter("datum.shared != null").mark_point(
        shape="square", size=110, fill=COLOURS["unchecked"], stroke=INK, **style
    )
    return [dots.properties(name="dots"), shared.properties(name="shared")]


def _spot_layers(largest: int) -> list[Any]:
    about = {
        "Conflicts": ("datum.conflicts", "datum.conflicts"),
        "Excused conflicts": ("datum.excused", "datum.excused"),
    }

    def spots(count: str, **style: Any) -> Any:
        # A few conflicts should not look like many because no spot has more.
        area = f"{_LEAST_SPOT} + {_MOST_SPOT - _LEAST_SPOT} * datum.{count} / {max(largest, 20)}"
        tooltip = alt.expr(_tooltip(_TITLE, about))
        return (
            alt.Chart(alt.NamedData("spots"))
            .transform_filter(f"datum.{count} > 0")
            .mark_point(size=alt.expr(area), tooltip=tooltip, opacity=1, **style, **PLAIN)
            .properties(name=count)
        )

    return [
        spots("excused", shape="diamond", fill="white", stroke=COLOURS["excused"], strokeWidth=1),
        spots("conflicts", fill=COLOURS["conflict"], stroke="white", strokeWidth=0.8),
    ]


def _name_layers() -> list[Any]:
    named = (
        alt.Chart(alt.NamedData("places"))
        .transform_filter(f"datum.zoom <= max(1, {_ZOOM}) && {_IS_IN_VIEW}")
        .encode(text="name:N")
    )
    lettering: dict[str, Any] = PLAIN | {"align": "left", "dx": 9, "fontSize": 11}
    halos = named.mark_text(stroke="white", strokeWidth=3, strokeJoin="round", **lettering)
    return [halos, named.mark_text(color=INK, **lettering).properties(name="names")]
