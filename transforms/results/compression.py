"""Compression, as in UIC leaflet 406: a section's trains are pushed together in their order."""

import numpy as np
import polars as pl
from railcliques.transforms.cliques.kernels import entry
from railcliques.transforms.core.arrays import Array, column, offsets_of, order_by
from railcliques.transforms.core.durations import DAY_MS, MAX_TIME_MS, UNIT_MS
from railcliques.transforms.core.frames import ranks_of, rows_at, sorted_by

_START, _END = pl.col("start_ms"), pl.col("end_ms")
_TRAIN = ("section", "assignment_id")


def compressed(held: pl.DataFrame, period_ms: int | None) -> pl.DataFrame:
    """Each `section` with its `train_count`, its busiest hour, and the shares that trains take.

    `held` has allocations with numbers for their `section` and `resource`. A train that comes back
    passes anew with a row that `opens`.
    """
    if period_ms:
        held = _unfolded(held, period_ms)
    state = ranks_of(held["state"]) + (not held["state"].has_nulls())  # 0 stands for none
    held = held.select(*_TRAIN, "resource", _START, _END, "opens", state=state.astype(np.int32))
    keys = (column(held, key) for key in (*_TRAIN, "start_ms"))
    held = rows_at(held, order_by(*keys, column(held.select(~pl.col("opens")), "opens")))
    passages = _passages(held, period_ms)
    sections = passages.group_by("section", maintain_order=True).len("train_count")
    offsets = offsets_of(column(sections, "train_count"))

    first_row, stop_row = (column(passages, name) for name in ("first_row", "stop_row"))
    holds = (column(held, name) for name in ("resource", "start_ms", "end_ms", "state"))
    needs_ms = _push_together(offsets, first_row, stop_row, *holds)
    passages = passages.select("section", _START, needs_ms=needs_ms)
    hour, day = (_busiest(passages, span_ms, period_ms) for span_ms in (UNIT_MS["h"], DAY_MS))
    return sections.with_columns(
        peak_start_ms=hour["start_ms"],
        peak_train_count=hour["count"],
        hour_share=hour["share"],
        day_share=day["share"],
    )


def _unfolded(held: pl.DataFrame, period_ms: int) -> pl.DataFrame:
    """A train enters a section after its longest pause there, wherever the period's seam lies."""
    openers = held.filter("opens").sort("start_ms")
    pause_ms = _START - _START.shift().fill_null(_START.last() - period_ms)
    entries = openers.group_by(_TRAIN).agg(enters_ms=_START.get(pause_ms.arg_max()))
    is_past_seam = (pl.col("enters_ms") > _START).fill_null(False)
    held = held.join(entries, on=_TRAIN, how="left")
    return held.with_columns(pl.col("start_ms", "end_ms") + is_past_seam * period_ms)


def _passages(held: pl.DataFrame, period_ms: int | None) -> pl.DataFrame:
    """Each is the rows from `first_row` to before `stop_row`. By section, in order of time."""
    is_other_train = pl.any_horizontal(pl.col(_TRAIN).diff() != 0).fill_null(True)
    left_ms = pl.when(is_other_train | pl.col("opens")).then(_END).forward_fill().shift()
    first_row = pl.col("first_row").cast(pl.Int64)
    passages = (
        held.with_row_index("first_row")
        .filter(is_other_train | (pl.col("opens") & (left_ms < _START)))
        .select(
            "section",
            first_row=first_row,
            stop_row=first_row.shift(-1, fill_value=len(held)),
            start_ms=_START % period_ms if period_ms else _START,
        )
    )
    return sorted_by(passages, "section", "start_ms")


@entry
def _push_together(
    offsets: Array,
    first_row: Array,
    stop_row: Array,
    resource: Array,
    start_ms: Array,
    end_ms: Array,
    state: Array,
) -> Array:
    """For each passage, how soon after it the next can enter. The first follows the last."""
    needs_ms = np.zeros(len(first_row), np.int64)
    resource_count = np.int64(resource.max()) + 1 if len(resource) else 0
    last_state = np.zeros(resource_count, np.int64)
    free_ms = np.full(resource_count, -MAX_TIME_MS)
    free_in_last_state_ms = free_ms.copy()
    for section in range(len(offsets) - 1):
        first, count = offsets[section], offsets[section + 1] - offsets[section]
        enters_ms = 0
        for turn in range(count + 1):
            passage = first + turn % count
            rows = range(first_row[passage], stop_row[passage])
            planned_ms, before_ms = start_ms[first_row[passage]], enters_ms
            for row in rows:
                at = resource[row]
                shares = state[row] != 0 and state[row] == last_state[at]
                from_ms = free_in_last_state_ms[at] if shares else free_ms[at]
                enters_ms = max(enters_ms, from_ms - (start_ms[row] - planned_ms))
            for row in rows:
                at = resource[row]
                if state[row] != last_state[at]:
                    last_state[at], free_in_last_state_ms[at] = state[row], free_ms[at]
                free_ms[at] = max(free_ms[at], enters_ms + end_ms[row] - planned_ms)
            if turn:
                needs_ms[first + turn - 1] = enters_ms - before_ms
    return needs_ms


def _busiest(passages: pl.DataFrame, span_ms: int, period_ms: int | None) -> pl.DataFrame:
    """Each section's busiest span: its `start_ms`, its `count` of trains, and their `share`."""
    if period_ms:
        span_ms, next_lap = min(span_ms, period_ms), passages.with_columns(_START + period_ms)
        passages = sorted_by(pl.concat([passages, next_lap]), "section")
    # All sections on one line of time, a whole span apart.
    step_ms = pl.when(pl.col("section").diff() == 0).then(_START.diff().clip(0, span_ms))
    at_ms = column(passages.select(at_ms=step_ms.otherwise(span_ms).cum_sum()), "at_ms")
    last, needs_ms = np.searchsorted(at_ms, at_ms + span_ms) - 1, column(passages, "needs_ms")
    taken_ms = np.cumsum(needs_ms)[last] - offsets_of(needs_ms)[:-1]
    if span_ms != period_ms:  # what the last train takes after the span is not the span's
        taken_ms -= ((at_ms + needs_ms)[last] - at_ms - span_ms).clip(min=0)
    spans = passages.with_columns(count=last + 1 - np.arange(len(last)), taken_ms=taken_ms)
    peaks = spans.group_by("section", maintain_order=True).agg(
        pl.all().get(pl.col("taken_ms").arg_max())
    )
    return peaks.with_columns(share=np.round(column(peaks, "taken_ms") / span_ms, 4))
