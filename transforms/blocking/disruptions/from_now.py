"""The search's steps, from `now` on.

An event that has happened counts from the entry of its step, and that entry is fixed. So a train
that stands waits where it is, and one that has left its last stop waits on the line.
"""

import polars as pl
from railcliques.transforms.blocking.disruptions.holds import AHEAD
from railcliques.transforms.blocking.disruptions.progress import Progress
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.cliques.rule import meets, states_clash
from railcliques.transforms.core.durations import UNIT_MS

_NEXT, _START, _END = pl.col("next_event"), pl.col("start_ms"), pl.col("end_ms")
_FROM_STOP, _ENTERED = pl.col("from_stop"), pl.col("entered_ms")
_STEP, _CALL = ["train", "step"], ["train", "call"]


def from_now(steps: Steps, progress: Progress, standing: pl.Series, waiting: pl.Series) -> Steps:
    """At the visits `standing` a vehicle is there already, and at those `waiting` it still is."""
    graph = _with_past_fixed(steps.steps, progress)
    entered = graph.drop_nulls("entered_ms").select(
        *_STEP, "call", "entry_ms", "exit_ms", "entered_ms", "next_event", "is_behind"
    )
    return steps._replace(
        steps=graph,
        step_holds=_holds(steps.step_holds, entered.drop("call"), progress, standing, waiting),
        step_calls=_calls(steps.step_calls, entered.drop("step").unique(_CALL), progress),
    )


def _with_past_fixed(steps: pl.DataFrame, progress: Progress) -> pl.DataFrame:
    """Adds when each step was `entered_ms`, if it was."""
    steps = progress.with_trains(steps).with_columns(late_ms=progress.late_ms(steps, _FROM_STOP))
    is_stop, is_past = pl.col("call").is_not_null(), _FROM_STOP < _NEXT
    # Nothing is held from the entry of a first step, so that of an overdue train can be fixed too.
    is_overdue = pl.col("is_first") & pl.col("is_behind") & ~is_past
    goes_on = pl.col("to_stop") >= _NEXT
    is_current = is_stop & (is_past | is_overdue) & goes_on
    is_planned = pl.col("planned_entry_ms").is_not_null()
    can_be = ~is_past | is_planned | (is_current & pl.col("track").is_null())
    entered_ms = pl.when(is_stop, is_past | is_overdue).then(
        pl.col("entry_ms") + pl.col("late_ms") * is_past
    )
    # One that stands can make up for lost time, but cannot leave before now.
    is_running = pl.col("has_left") & (_NEXT % 2 == 0)
    second_ms = UNIT_MS["s"]
    until_now_ms = -((pl.col("next_planned_ms") - progress.now_ms) // second_ms) * second_ms
    slip_ms = pl.when(is_running).then("next_late_ms").otherwise(until_now_ms).clip(0)
    lost_ms = pl.col("next_late_ms").fill_null(0) * pl.col("is_behind")
    return steps.with_columns(entered_ms=entered_ms).with_columns(
        earliest_entry_ms=pl.coalesce(_ENTERED, "earliest_entry_ms"),
        latest_entry_ms=pl.when(can_be).then(_ENTERED).otherwise(pl.col("entry_ms") - 1),
        earliest_exit_ms=pl.col("earliest_exit_ms") + (is_current * slip_ms).fill_null(0),
        most_late_ms=(pl.col("most_late_ms") - lost_ms).clip(0),
    )


def _since_entry(time: str, at_exit: str, late_ms: pl.Series) -> pl.Expr:
    planned_ms = pl.col(time) + pl.when(at_exit).then("exit_ms").otherwise("entry_ms")
    return planned_ms + late_ms - _ENTERED


def _calls(calls: pl.DataFrame, entered: pl.DataFrame, progress: Progress) -> pl.DataFrame:
    calls = calls.drop("entry_ms", "exit_ms").join(entered, _CALL, "left", maintain_order="left")
    times = (("arrival_ms", "arrives_at_exit"), ("departure_ms", "departs_at_exit"))
    for leaves, (time, at_exit) in enumerate(times):
        event = pl.col("event") + leaves
        is_past = (event < _NEXT).fill_null(False)
        fixed_ms = _since_entry(time, at_exit, progress.late_ms(calls, event))
        calls = calls.with_columns(
            pl.when(is_past).then(fixed_ms).otherwise(time).alias(time), pl.col(at_exit) & ~is_past
        )
    return calls


def _holds(
    holds: pl.DataFrame,
    entered: pl.DataFrame,
    progress: Progress,
    standing: pl.Series,
    waiting: pl.Series,
) -> pl.DataFrame:
    holds = holds.join(entered, _STEP, "left", maintain_order="left")
    others, holds = holds.filter(_ENTERED.is_null()), holds.drop_nulls("entered_ms")
    since, until = pl.col("from_event").fill_null(_NEXT), pl.col("until_event").fill_null(_NEXT)
    holds = holds.with_columns(
        since_ms=_since_entry("start_ms", "from_exit", progress.late_ms(holds, since)),
        until_ms=_since_entry("end_ms", "until_exit", progress.late_ms(holds, until)),
        now_ms=progress.now_ms - _ENTERED,
    )
    now, since_ms, until_ms = pl.col("now_ms"), pl.col("since_ms"), pl.col("until_ms")
    # What lies between two events, as a block does, may be behind the train or still ahead of it.
    has_ended = (until < _NEXT) | ((since < _NEXT) & (until_ms < now))
    has_begun = (since < _NEXT) & (has_ended | (since_ms < now))
    is_there = (pl.col("state") == AHEAD) | pl.col("stands_at").is_in(standing.implode())
    is_there = (is_there & ~has_begun).fill_null(False)
    start_ms = pl.when(has_begun).then(since_ms).when(is_there).then(now).otherwise(_START)
    holds = holds.with_columns(
        start_ms=start_ms,
        handover_ms=pl.col("handover_ms")
        + pl.when(has_begun | is_there).then(since_ms - _START).otherwise(0),
        end_ms=pl.when(has_ended).then(until_ms).otherwise(_END),
        from_exit=pl.col("from_exit") & ~has_begun & ~is_there,
        until_exit=pl.col("until_exit") & ~has_ended,
        has_begun=has_begun | is_there,
        has_ended=has_ended,
    )
    return pl.concat([others, _without_their_past(holds, waiting)], how="diagonal_relaxed")


def _without_their_past(holds: pl.DataFrame, waiting: pl.Series) -> pl.DataFrame:
    """What a train that is behind its plan has held until now is in nobody's way any more."""
    now, is_cut = pl.col("now_ms"), pl.col("is_behind") & pl.col("has_begun")
    lasts_ms = pl.max_horizontal("until_ms", _START + pl.col("least_ms"))
    is_over = pl.col("has_ended") & (lasts_ms <= now)
    is_over &= ~pl.col("stands_at").is_in(waiting.implode()).fill_null(False)
    # Its order on the line is kept as it arrives, whatever the plan had half way.
    is_over |= pl.col("is_midway")
    cut_ms = pl.when(is_cut).then((now - _START).clip(0)).otherwise(0)
    return holds.filter(~(is_cut & is_over)).with_columns(
        start_ms=_START + cut_ms,
        least_ms=(pl.col("least_ms") - cut_ms).clip(0),
        end_ms=pl.when(is_cut, ~pl.col("until_exit")).then(_END.clip(now)).otherwise(_END),
    )


def given_way(
    steps: Steps, progress: Progress, capacities: pl.DataFrame, partners: pl.DataFrame
) -> tuple[Steps, pl.DataFrame]:
    """A train that is behind its plan may now be where the plan has another, and neither can be
    undone. It then counts as there from when the other has gone. Also returns these pairs."""
    holds = steps.step_holds.with_row_index("row")
    begun = holds.filter("has_begun").select(
        "row", "train", "resource", "state", "is_behind",
        start_ms=_ENTERED + _START,
        end_ms=_ENTERED + pl.max_horizontal("until_ms", _START + pl.col("least_ms")),
    ).filter(progress.now_ms < _END)  # fmt: skip
    other_end, other = pl.col("end_ms_other"), pl.col("train_other")
    comes_first = ~pl.col("is_behind_other") | (other < pl.col("train"))
    met = (
        begun.filter("is_behind")
        .join(begun, on="resource", suffix="_other")
        .filter(comes_first, states_clash("state", "state_other"))
        .filter(meets(pl.col("start_ms_other"), other_end, "allow"))
        .join(partners, left_on=["train", "train_other"], right_on=partners.columns, how="anti")
        .join(capacities, on="resource", how="left")
        .filter(other.n_unique().over("row") >= pl.col("capacity").fill_null(1))
    )
    free = met.group_by("row").agg(free_ms=other_end.max())
    from_ms = pl.col("free_ms") - _ENTERED
    holds = holds.join(free, "row", "left", maintain_order="left")
    holds = holds.filter((from_ms < pl.col("until_ms")).fill_null(True))
    holds = holds.with_columns(start_ms=pl.coalesce(from_ms, _START)).drop("row")
    pairs = met.select("train", other_train=other).unique().sort(pl.all())
    return steps._replace(step_holds=holds), pairs
