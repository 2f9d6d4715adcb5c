"""Compression, as in UIC leaflet 406: a section's trains are pushed together in their order."""

import numpy as np
import polars as pl
from railcliques.transforms.cliques.kernels import entry
from railcliques.transforms.core.arrays import Array, column, offsets_of, order_by
from railcliques.transforms.core.durations import DAY_MS, MAX_TIME_MS, UNIT_MS
from railcliques.transforms.core.frames import ranks_of, rows_at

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

    def busiest(span_ms: int) -> tuple[Array, Array, Array]:
        span_ms = min(span_ms, period_ms or span_ms)
        enters_ms = column(passages, "start_ms")
        first, count, taken_ms = _busiest(offsets, enters_ms, needs_ms, span_ms, period_ms or 0)
        return enters_ms[first], count, np.round(taken_ms / span_ms, 4)

    peak_start_ms, peak_train_count, hour_share = busiest(UNIT_MS["h"])
    return sections.with_columns(
        peak_start_ms=peak_start_ms,
        peak_train_count=peak_train_count,
        hour_share=hour_share,
        day_share=busiest(DAY_MS)[2],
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
    return rows_at(passages, order_by(column(passages, "section"), column(passages, "start_ms")))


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


@entry
def _busiest(
    offsets: Array, enters_ms: Array, needs_ms: Array, span_ms: int, period_ms: int
) -> tuple[Array, Array, Array]:
    """Of each section's busiest span: its first passage, their count, and the time they take."""
    peak_first = offsets[:-1].copy()
    peak_count, peak_ms = np.zeros_like(peak_first), np.full(len(peak_first), -1)
    for section in range(len(peak_first)):
        first, count = offsets[section], offsets[section + 1] - offsets[section]
        stop, taken_ms, last_ends_ms = 0, 0, 0
        for turn in range(count):
            ends_ms = enters_ms[first + turn] + span_ms
            while stop < (turn + count if period_ms else count):
                next_ms = enters_ms[first + stop % count] + stop // count * period_ms
                if next_ms >= ends_ms:
                    break
                taken_ms += needs_ms[first + stop % count]
                last_ends_ms = next_ms + needs_ms[first + stop % count]
                stop += 1
            # What the last train takes after the span is not the span's, unless the span repeats.
            within_ms = taken_ms - max(last_ends_ms - ends_ms, 0) * (span_ms != period_ms)
            if within_ms > peak_ms[section]:
                peak_first[section], peak_count[section] = first + turn, stop - turn
                peak_ms[section] = within_ms
            taken_ms -= needs_ms[first + turn]
    return peak_first, peak_count, peak_ms
