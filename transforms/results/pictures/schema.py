"""The paper's Allocation Schema: a bar for each allocation, a dashed line for each clique."""

from typing import Any

import altair as alt
import polars as pl
from railcliques.transforms.cliques.capacity import loads
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.core import shapes
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.schemas import PLANNED
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import capacities_of
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.pictures import axes
from railcliques.transforms.results.pictures.axes import INK, PLAIN
from railcliques.transforms.results.pictures.layout import WIDTH_PX, Frame, lay_out

# Okabe and Ito's palette, which colour-blind readers can tell apart, less its faint yellow.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"]
_DARK = ["#0072B2", "#009E73", "#D55E00"]
UNUSABLE, _QUIET = "#b8bcc2", "#8a919a"


def held_on(
    tables: Tables, resources: list[str], marked: shapes.Assignments | None, names: Names
) -> pl.DataFrame:
    """The resources' allocations, with their assignments' columns and `is_marked`.

    `train` and `assignment` are as people call them, and `short` is a train's label.
    """
    marked_ids = pl.Series(dtype=pl.Int64) if marked is None else marked["assignment_id"]
    is_marked = pl.col("assignment_id").is_in(marked_ids.implode())
    held = (
        tables.scan("allocations")
        .filter(pl.col("resource").is_in(resources))
        .join(tables.scan("assignments"), on="assignment_id", maintain_order="left")
        .join(tables.optional("journeys").lazy(), on="train", how="left", maintain_order="left")
        .with_columns(is_marked=is_marked, short=pl.coalesce("daily_name", "train"))
        .collect()
    )
    if "calls" in tables:
        trains = {train: names.train(train) for train in held["train"].unique()}
        short = {i: t.short_name for i, t in trains.items() if t.destination}
        assignments = map(names.assignment, held.iter_rows(named=True))
        held = held.with_columns(
            assignment=pl.Series(assignments, dtype=pl.String),
            short=pl.col("train").replace(short),
            train=pl.col("train").replace({i: t.name for i, t in trains.items()}),
        )
    texts = pl.col("train", "assignment", "short")
    return held.with_columns(texts.str.replace_all(axes.CONTROL, " "))


def draw(
    tables: Tables, resource: str, window: axes.Span | None, selection: shapes.Assignments | None
) -> dict[str, Any]:
    """One resource's schema as a Vega-Lite specification."""
    tables = tables.without_auxiliaries()
    names = Names(tables)
    resource = names.find_resource(resource)
    held = held_on(tables, [resource], selection, names)
    cliques = tables.scan("cliques").filter(resource=resource).collect()
    if capacity := capacities_of(tables).filter(resource=resource)["capacity"].sum():
        # Its lines are where candidates of more trains than that are there at once.
        trains = merged_by(held.filter("is_usable"), "train")
        peaks = loads(trains, tables.touching, tables.period_ms).filter(
            "is_peak", pl.col("load") > capacity
        )
        cliques = peaks.select("start_ms", "end_ms", size="load", clique_id=pl.int_range(pl.len()))
    layout = lay_out(tables, held, cliques, window)
    if layout.bars.is_empty():
        first, last = held.select(pl.col("start_ms").min(), pl.col("end_ms").max()).row(0)
        raise InputError(
            f"Nothing holds {resource!r} in that window. It is in use from "
            f"{tables.format_time(first)} to {tables.format_time(last)}."
        )
    title, has_marks = axes.printable(names.resource(resource).name), selection is not None
    captions = [layout.caption, key(has_marks=has_marks, marks="selected")]
    if capacity:
        captions.insert(0, f"It holds {capacity} trains at once")
    spec = axes.titled(chart(tables, layout.frame, has_marks=has_marks), title, captions, offset=10)
    datasets = {"bars": layout.bars.to_dicts(), "cliques": layout.cliques.to_dicts()}
    return spec | {"datasets": datasets}


def key(*, has_marks: bool, marks: str) -> str:
    solid = f", solid if {marks}" if has_marks else ""
    bars = f"Bars: allocations, coloured by train, grey if unusable{solid}."
    return f"{bars} Dashed lines: cliques, with their sizes."


def chart(tables: Tables, frame: Frame, *, has_marks: bool) -> Any:
    """One definition for the picture and the page. It reads the datasets `bars` and `cliques`."""
    x = axes.time_axis("from_ms", tables, frame.axis_title, tickCount=12, grid=False)
    y = axes.in_pixels("y")
    hover = alt.selection_point(
        "hover",
        fields=["clique_id", "at_ms"],
        on="pointerover",
        clear="pointerout",
        toggle=False,
        empty=False,
    )
    zoom = alt.selection_interval("zoom", bind="scales", encodings=["x"])
    resting = f"datum.is_marked || {str(not has_marks).lower()} ? 1 : 0.4"

    fill = f"datum.is_usable ? {COLOURS}[datum.colour % {len(COLOURS)}] : '{UNUSABLE}'"
    held = _with_times("bars", tables).transform_calculate(fill=fill)
    opacity = f"isValid(hover.at_ms) ? ({_is_member(tables)} ? 1 : 0.12) : {resting}"
    bars = (
        # The stroke keeps the shortest allocations visible.
        held.mark_bar(height=alt.expr("bar_px"), opacity=alt.expr(opacity), strokeWidth=1, **PLAIN)
        .encode(
            x=x,
            x2="to_ms:T",
            y=y,
            fill=alt.Fill("fill:N").scale(None),
            stroke=alt.Stroke("fill:N").scale(None),
            tooltip=["train:N", "assignment:N", "from:N", "to:N"],
        )
        .add_params(zoom)
        .properties(name="allocations")
    )
    label_colour = alt.expr(f"datum.clique_count ? '{INK}' : '{_QUIET}'")
    length_px = "scale('x', datum.to_ms) - scale('x', datum.from_ms)"
    is_named = f"datum.assignment != '{PLANNED}'"
    on_dark = f"({opacity}) == 1 && indexof({_DARK}, datum.fill) >= 0"
    colour = alt.expr(f"{on_dark} ? 'white' : '{INK}'")
    if_it_fits = alt.expr(f"{length_px} > 5.5 * length(datum.inside) + 8 ? 1 : 0")
    insides = (
        held.transform_calculate(inside=f"{is_named} ? datum.assignment : datum.train")
        .transform_filter(f"bar_px > 10 && ({is_named} || datum.label == null)")
        .mark_text(align="left", dx=4, fontSize=9, color=colour, opacity=if_it_fits, **PLAIN)
        .encode(x="from_ms:T", y=y, text="inside:N")
    )
    labels = (
        held.transform_filter("datum.label != null")
        .mark_text(fontSize=11, color=label_colour, clip=False, aria=False, **_beside_bar())
        .encode(x="to_ms:T", y=y, text="label:N")
    )

    cliques = _with_times("cliques", tables).encode(x="at_ms:T")
    is_hovered = "isValid(hover.at_ms) && hover.clique_id[0] == datum.clique_id"
    # Many lines would hide the bars, so they fade until zoomed in.
    crowding = "length(data('cliques')) * span(domain('x')) / whole_ms"
    line_opacity = alt.expr(f"{is_hovered} ? 1 : clamp(25 / ({crowding}), 0.12, 0.75)")
    lines = cliques.mark_rule(
        strokeDash=[4, 3], color=INK, y=13, y2=alt.expr("height"), opacity=line_opacity, **PLAIN
    )
    size_opacity = alt.expr(f"{is_hovered} || {crowding} <= 45 ? 1 : 0")
    sizes = cliques.encode(text="size:Q").mark_text(
        y=6, fontSize=10, color=INK, opacity=size_opacity, **PLAIN
    )
    targets = (
        cliques.mark_rule(strokeWidth=7, opacity=0, **PLAIN)
        .encode(tooltip=["clique_id:Q", "size:Q", "from:N", "to:N"])
        .add_params(hover)
        .properties(name="targets")
    )
    layers = [bars, insides, lines, sizes, labels, targets]
    values = {"home": list(frame.domain), "bar_px": frame.bar_px, "whole_ms": frame.whole_ms}
    return axes.layered(layers, WIDTH_PX, frame.height_px, **values).configure_view(stroke=None)


def _beside_bar() -> dict[str, Any]:
    """A label stands after what is visible of its bar, in the margin if need be."""
    start, end = "scale('x', datum.from_ms)", "scale('x', datum.to_ms)"
    has_room = "span(domain('x')) < 2 * span(home)"
    return {
        "align": "left",
        "dx": alt.expr(f"clamp({end}, 0, width) - {end} + 4"),
        "opacity": alt.expr(f"{end} >= 0 && {start} <= width && {has_room} ? 1 : 0"),
    }


def _is_member(tables: Tables) -> str:
    """Whether a bar is active at the hovered clique's instant, by the run's touching rule.

    One that is unusable, or that a trusted plan took out of the cliques, is in none.
    """
    instants = ["+hover.at_ms[0]"]
    if tables.period_ms:
        instants.append(f"+hover.at_ms[0] + {tables.period_ms}")
    below = "<=" if tables.touching == "conflict" else "<"
    tests = [f"(datum.start_ms {below} {at} && {at} {below} datum.end_ms)" for at in instants]
    tests.append(
        "(datum.start_ms == +hover.at_ms[0] && datum.end_ms == datum.start_ms "
        "&& datum.first_clique_id == hover.clique_id[0])"
    )
    return f"datum.clique_count > 0 && ({' || '.join(tests)})"


def _with_times(dataset: str, tables: Tables) -> Any:
    """Its rows, with `from` and `to` as text."""
    texts: dict[str, Any] = {
        name: axes.clock_text(at, tables, f"({at} % 1000 ? ':%M:%S.%L' : ':%M:%S')")
        for name, at in (("from", "datum.start_ms"), ("to", "datum.end_ms"))
    }
    return alt.Chart(alt.NamedData(dataset)).transform_calculate(**texts)
