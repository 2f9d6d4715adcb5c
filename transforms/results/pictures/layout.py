"""Where each bar of an Allocation Schema goes."""

from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.core.errors import counted
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.pictures.axes import Span, local_offset

WIDTH_PX = 840
LETTER_PX = 6
LONGEST_LABEL = 28
MAX_BARS = 2_000
_HEIGHT_PX = 640
_LABEL_ROW_PX = 14
_TOP_PX = 16
_BARS_ACROSS = 20
_PITCHES_PX = (16, 9, 5, 3, 2)
_START, _END = pl.col("start_ms"), pl.col("end_ms")


class Frame(NamedTuple):
    """What differs between two resources' charts, besides their data. A page fills it in later."""

    domain: Span = (0, 1)
    whole_ms: int = 1
    """How long a span the bars cover, of which the `domain` may show a part."""
    height_px: int = 1
    bar_px: int = 1
    axis_title: str = ""


class Layout(NamedTuple):
    """Times are milliseconds on the local clock."""

    bars: pl.DataFrame
    cliques: pl.DataFrame
    frame: Frame
    caption: str


class _Block(NamedTuple):
    """The bars of one train that lie together, stacked in lanes."""

    first_ms: int
    last_ms: int
    lane_count: int
    label_px: int


def lay_out(
    tables: Tables,
    allocations: pl.DataFrame,
    cliques: pl.DataFrame,
    window: Span | None = None,
    focus_ms: int | None = None,
) -> Layout:
    """One resource's `allocations`, as `held_on` gives them.

    A `window` leaves out what lies outside. With a `focus_ms`, all is there, but the picture opens
    zoomed to that time.
    """
    period_ms, timed = tables.period_ms, cliques.drop_nulls("start_ms")
    remarks = [f"{counted(len(allocations), 'allocation')}, {counted(len(cliques), 'clique')}"]
    if len(timed) < len(cliques):
        remarks.append(f"no line for the {len(cliques) - len(timed):,} without a common instant")
    if "trusted_allocations" in tables and allocations["clique_count"].min() == 0:
        remarks.append("the plan is trusted, so bars may overlap outside these cliques")
    bars = allocations.with_columns(from_ms=_START, to_ms=_END)
    lines = timed.with_columns(at_ms=(_START + _END) / 2)
    if period_ms:
        bars = wrapped(bars, "from_ms", "to_ms", period_ms)
        lines = lines.with_columns(pl.col("at_ms") % period_ms)

    if window:
        bars = bars.filter(pl.col("from_ms") <= window[1], pl.col("to_ms") >= window[0])
    if len(bars) > MAX_BARS:
        bars, window = _busiest_part(bars, lines, window, focus_ms)
        centre = "the largest clique" if focus_ms is None else "this time"
        remarks.append(f"only {MAX_BARS:,} around {centre} are drawn: choose a --window")
    first_ms, last_ms = window or ((0, period_ms) if period_ms else _extent(bars))
    lines = lines.filter(pl.col("at_ms").is_between(first_ms, last_ms))

    whole_ms = last_ms - first_ms
    if focus_ms is not None:
        first_ms, last_ms = _zoomed(bars, focus_ms, first_ms, last_ms)
    bars, height_px, pitch_px = _stack(bars, first_ms, last_ms)
    if len(bars) and bars["label"].null_count() == len(bars):
        remarks.append("too many to label: zoom in, or choose a --window")
    offset_ms, axis_title = local_offset(tables, first_ms)
    times = pl.col("^.*_ms$") + offset_ms
    domain = first_ms + offset_ms, last_ms + offset_ms
    return Layout(
        bars.select(
            "train", "assignment", "label", "colour", "y", "is_usable", "is_marked",
            "first_clique_id", "clique_count", "start_ms", "end_ms", "from_ms", "to_ms",
        ).with_columns(times),
        lines.select("clique_id", "size", "start_ms", "end_ms", "at_ms").with_columns(times),
        Frame(domain, whole_ms, height_px, max(1, round(pitch_px * 0.8)), axis_title),
        "; ".join(remarks),
    )  # fmt: skip


def wrapped(rows: pl.DataFrame, start: str, end: str, period_ms: int) -> pl.DataFrame:
    """What runs past the period's end is cut there, and goes on from 0 in a row of its own."""
    rests = rows.filter(pl.col(end) > period_ms)
    rests = rests.with_columns(pl.lit(0, pl.Int64).alias(start), pl.col(end) - period_ms)
    return pl.concat([rests, rows.with_columns(pl.col(end).clip(upper_bound=period_ms))])


def _extent(bars: pl.DataFrame) -> Span:
    first_ms, last_ms = bars.select(pl.col("from_ms").min(), pl.col("to_ms").max()).row(0)
    margin_ms = max((last_ms - first_ms) // 50, 1)
    return first_ms - margin_ms, last_ms + margin_ms


def _zoomed(bars: pl.DataFrame, at_ms: int, first_ms: int, last_ms: int) -> Span:
    """A span in which a usual bar is wide enough to read, or all if that is not much more."""
    usual_ms = int(np.median((bars["to_ms"] - bars["from_ms"]).to_numpy()))
    span_ms = max(_BARS_ACROSS * usual_ms, (last_ms - first_ms) // 2000, 1)
    if 2 * span_ms > last_ms - first_ms:
        return first_ms, last_ms
    start_ms = max(first_ms, min(at_ms - span_ms // 2, last_ms - span_ms))
    return start_ms, start_ms + span_ms


def _busiest_part(
    bars: pl.DataFrame, lines: pl.DataFrame, window: Span | None, focus_ms: int | None
) -> tuple[pl.DataFrame, Span]:
    inside = lines.filter(pl.col("at_ms").is_between(*window)) if window else lines
    largest = inside["size"].arg_max()
    centre = bars["from_ms"][0] if largest is None else inside["at_ms"][largest]
    centre = centre if focus_ms is None else focus_ms
    distance = pl.max_horizontal(pl.col("from_ms") - centre, centre - pl.col("to_ms"), 0)
    near = bars.with_columns(distance=distance).sort("distance", maintain_order=True).head(MAX_BARS)
    reach = max(int(near["distance"][-1]), 1000)
    first_ms, last_ms = window or _extent(bars)
    return near, (max(first_ms, int(centre) - reach), min(last_ms, int(centre) + reach))


def _stack(bars: pl.DataFrame, first_ms: int, last_ms: int) -> tuple[pl.DataFrame, int, int]:
    """Add `y`, `colour` and `label`; also give the height and the pitch."""
    ms_per_px = (last_ms - first_ms) / WIDTH_PX
    is_apart = pl.col("from_ms") > pl.col("to_ms").cum_max().shift().over("train") + 40 * ms_per_px
    name = pl.col("short").str.replace(f"(?s)^(.{{{LONGEST_LABEL - 1}}})..+", "$1…")
    bars = (
        bars.sort("train", "from_ms", "assignment_id")
        .with_columns(block=is_apart.fill_null(True).cum_sum() - 1)
        .with_columns(
            lane=pl.int_range(pl.len()).over("block"),
            colour=pl.struct(pl.col("from_ms").min().over("train"), "train").rank("dense") - 1,
        )
    )
    extents = bars.group_by("block", maintain_order=True).agg(
        pl.col("from_ms").min(),
        pl.col("to_ms").max(),
        pl.len(),
        name.first().str.len_chars() * LETTER_PX + 10,
    )
    blocks = [_Block(*row) for row in extents.drop("block").rows()]
    for has_labels, pitch_px in [*product((True, False), _PITCHES_PX), (False, 1)]:
        tops, height_px = _place(blocks, pitch_px, ms_per_px, has_labels=has_labels)
        if height_px <= _HEIGHT_PX:
            break
    # The label follows the bar that ends last, so that it covers none of its train's others.
    is_labelled = (pl.int_range(pl.len()) == pl.col("to_ms").arg_max()).over("block") & has_labels
    top = pl.lit(pl.Series(tops, dtype=pl.Int64)).gather("block")
    bars = bars.with_columns(
        y=top + pl.col("lane") * pitch_px + pitch_px // 2, label=pl.when(is_labelled).then(name)
    )
    return bars, max(height_px, 60), pitch_px


def _place(
    blocks: list[_Block], pitch_px: int, ms_per_px: float, *, has_labels: bool
) -> tuple[list[int], int]:
    """Each block goes, in order of time, to the highest place that is free."""
    heights = [
        max(b.lane_count * pitch_px + 3, has_labels * _LABEL_ROW_PX) + 2 * has_labels
        for b in blocks
    ]
    busy_until = np.full(min(sum(heights), _HEIGHT_PX + MAX_BARS * 4) + 1, -np.inf)
    tops, bottom = [0] * len(blocks), 0
    for index in sorted(range(len(blocks)), key=lambda index: blocks[index].first_ms):
        block, height = blocks[index], heights[index]
        busy = np.flatnonzero(busy_until[:bottom] >= block.first_ms)
        edges = np.concatenate([[-1], busy, [bottom + height]])
        top = int(edges[np.argmax(np.diff(edges) > height)]) + 1
        room_px = 2 + has_labels * block.label_px * 1.1
        busy_until[top : top + height] = block.last_ms + room_px * ms_per_px
        tops[index], bottom = top + _TOP_PX, max(bottom, top + height)
        if bottom > _HEIGHT_PX and pitch_px > 1:
            break  # the caller will try a tighter pitch
    return tops, bottom + _TOP_PX
