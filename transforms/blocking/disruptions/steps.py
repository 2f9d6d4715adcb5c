"""The search's steps under disruptions.

From `now` on, an event that has happened counts from the entry of its step, and that entry is
fixed. So a train that stands waits where it is, and one that has left waits on the line.

A step over a slow section gets a *twin* that takes longer. The step itself holds the section's
resource, which is closed while the section is slow. Its twin does without, so the search takes
whichever suits the time at which the train comes.
"""

import polars as pl
from railcliques.transforms.blocking.disruptions.holds import AHEAD, SLOWED
from railcliques.transforms.blocking.disruptions.progress import Progress
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.blocking.waiting import as_graph
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.cliques.rule import meets, states_clash
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.network.laying import at_calls
from railcliques.transforms.timetable.events import call_of

_NEXT, _START, _END = pl.col("next_event"), pl.col("start_ms"), pl.col("end_ms")
_EVENT, _FROM_STOP, _ENTERED = pl.col("event"), pl.col("from_stop"), pl.col("entered_ms")
_LOST, _EXTRA = pl.col("lost_ms"), pl.col("extra_ms")
_LASTS = pl.max_horizontal("until_ms", _START + pl.col("least_ms"))
_STEP, _CALL = ["train", "step"], ["train", "call"]


def from_now(steps: Steps, progress: Progress, standing: pl.Series, waiting: pl.Series) -> Steps:
    """At the visits `standing` a vehicle is there already, and at those `waiting` it still is."""
    graph = _with_past_fixed(steps.steps, progress)
    entered = graph.drop_nulls("entered_ms").select(
        *_STEP, "call", "entry_ms", "exit_ms", "entered_ms", "next_event", "is_behind"
    )
    holds = steps.step_holds.join(entered.drop("call"), _STEP, "left", maintain_order="left")
    begun = _so_far(holds.drop_nulls("entered_ms"), progress, standing)
    begun = _without_their_past(begun, waiting)
    holds = pl.concat([holds.filter(_ENTERED.is_null()), begun], how="diagonal_relaxed")
    calls = _calls(steps.step_calls, entered.drop("step").unique(_CALL), progress)
    return Steps(graph, holds, steps.step_prices, calls)


def _with_past_fixed(steps: pl.DataFrame, progress: Progress) -> pl.DataFrame:
    """Adds when each step was `entered_ms`, if it was."""
    steps = progress.with_trains(steps).with_columns(late_ms=progress.late_ms(_FROM_STOP))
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


def _since_entry(time: str, at_exit: str, late_ms: pl.Expr) -> pl.Expr:
    planned_ms = pl.col(time) + pl.when(at_exit).then("exit_ms").otherwise("entry_ms")
    return planned_ms + late_ms - _ENTERED


def _calls(calls: pl.DataFrame, entered: pl.DataFrame, progress: Progress) -> pl.DataFrame:
    calls = calls.drop("entry_ms", "exit_ms").join(entered, _CALL, "left", maintain_order="left")
    times = (("arrival_ms", "arrives_at_exit"), ("departure_ms", "departs_at_exit"))
    for leaves, (time, at_exit) in enumerate(times):
        event = _EVENT + leaves
        is_past = (event < _NEXT).fill_null(False)
        fixed_ms = _since_entry(time, at_exit, progress.late_ms(event))
        calls = calls.with_columns(
            pl.when(is_past).then(fixed_ms).otherwise(time).alias(time), pl.col(at_exit) & ~is_past
        )
    return calls


def _so_far(holds: pl.DataFrame, progress: Progress, standing: pl.Series) -> pl.DataFrame:
    """Of steps that were entered: whether each hold `has_begun` and `has_ended`, and when."""
    since, until = pl.col("from_event").fill_null(_NEXT), pl.col("until_event").fill_null(_NEXT)
    holds = holds.with_columns(
        since_ms=_since_entry("start_ms", "from_exit", progress.late_ms(since)),
        until_ms=_since_entry("end_ms", "until_exit", progress.late_ms(until)),
        now_ms=progress.now_ms - _ENTERED,
    )
    now, since_ms, until_ms = pl.col("now_ms"), pl.col("since_ms"), pl.col("until_ms")
    # What lies between two events, as a block does, may be behind the train or still ahead of it.
    has_ended = (until < _NEXT) | ((since < _NEXT) & (until_ms < now))
    has_begun = (since < _NEXT) & (has_ended | (since_ms < now))
    is_there = (pl.col("state") == AHEAD) | pl.col("stands_at").is_in(standing.implode())
    is_there = (is_there & ~has_begun).fill_null(False)
    start_ms = pl.when(has_begun).then(since_ms).when(is_there).then(now).otherwise(_START)
    return holds.with_columns(
        pl.col("handover_ms") + pl.when(has_begun | is_there).then(since_ms - _START).otherwise(0),
        start_ms=start_ms,
        end_ms=pl.when(has_ended).then(until_ms).otherwise(_END),
        from_exit=pl.col("from_exit") & ~has_begun & ~is_there,
        until_exit=pl.col("until_exit") & ~has_ended,
        has_begun=has_begun | is_there,
        has_ended=has_ended,
    )


def _without_their_past(holds: pl.DataFrame, waiting: pl.Series) -> pl.DataFrame:
    """What a train that is behind its plan has held until now is in nobody's way any more."""
    now, is_cut = pl.col("now_ms"), pl.col("is_behind") & pl.col("has_begun")
    is_over = pl.col("has_ended") & (now >= _LASTS)
    is_over &= ~pl.col("stands_at").is_in(waiting.implode()).fill_null(False)
    # Its order on the line is kept as it arrives, whatever the plan had half way.
    is_over |= pl.col("kind").eq_missing("midway")
    cut_ms = pl.when(is_cut).then((now - _START).clip(0)).otherwise(0)
    return holds.filter(~(is_cut & is_over)).with_columns(
        start_ms=_START + cut_ms,
        least_ms=(pl.col("least_ms") - cut_ms).clip(0),
        end_ms=pl.when(is_cut, ~pl.col("until_exit")).then(_END.clip(now)).otherwise(_END),
    )


def given_way(steps: Steps, now_ms: int, partners: pl.DataFrame) -> tuple[Steps, pl.DataFrame]:
    """A train that is behind its plan may now be where the plan has another, and neither can be
    undone. It then counts as there from when the other has gone. Also returns these pairs."""
    holds = steps.step_holds.with_row_index("row")
    begun = holds.filter("has_begun", now_ms < _ENTERED + _LASTS)
    begun = begun.with_columns(start_ms=_ENTERED + _START, end_ms=_ENTERED + _LASTS)
    other_end, other = pl.col("end_ms_other"), pl.col("train_other")
    comes_first = ~pl.col("is_behind_other") | (other < pl.col("train"))
    met = (
        begun.filter("is_behind")
        .join(begun, on="resource", suffix="_other")
        .filter(comes_first, states_clash("state", "state_other"))
        .filter(meets(pl.col("start_ms_other"), other_end, "allow"))
        .join(partners, left_on=["train", "train_other"], right_on=partners.columns, how="anti")
        .filter(other.n_unique().over("row") >= pl.col("capacity").fill_null(1))
    )
    free = met.group_by("row").agg(free_ms=other_end.max())
    from_ms = pl.col("free_ms") - _ENTERED
    holds = holds.join(free, "row", "left", maintain_order="left")
    holds = holds.filter((from_ms < pl.col("until_ms")).fill_null(True))
    holds = holds.with_columns(start_ms=pl.coalesce(from_ms, _START)).drop("row")
    pairs = met.select("train", other_train=other).unique().sort(pl.all())
    return steps._replace(step_holds=holds), pairs


def slowed(steps: Steps, label: str) -> Steps:
    """For one slow section. A train that it slows makes no extra stop until it is through."""
    graph, holds, prices, calls = steps
    is_its = pl.col("slow").eq_missing(label)
    is_running, is_guard = is_its & _EXTRA.is_not_null(), is_its & _EXTRA.is_null()
    on_section = holds.filter(is_running).join(graph.drop_nulls("call"), _STEP, "semi")
    losses = on_section.select(*_STEP, "extra_ms", lost_at="until_event")
    totals = losses.group_by(_STEP).agg(lost_ms=_EXTRA.sum())
    twins = graph.join(totals, _STEP, maintain_order="left").with_columns(
        pl.col("least_ms", "earliest_exit_ms") + _LOST,
        slowed_ms=pl.col("slowed_ms").fill_null(0) + _LOST,
        of_call=pl.coalesce("slowed_call", "call"),
        slowed_call=int(calls["call"].to_numpy().max(initial=0)) + 1 + pl.int_range(pl.len()),
        planned_entry_ms=None,
        planned_exit_ms=None,
    )

    own_holds = holds.filter(~is_running).join(totals, _STEP, "semi")
    since, until = pl.col("from_event") - is_guard, pl.col("until_event")
    own_holds = own_holds.with_columns(
        pl.col("start_ms", "handover_ms") - _lost_after(losses, own_holds, since, "from_exit"),
        _END - _lost_after(losses, own_holds, until, "until_exit"),
        state=pl.when(is_guard).then(pl.lit(SLOWED)).otherwise("state"),
    )
    own_calls = calls.join(twins.select(*_STEP, "slowed_call", call="of_call"), _CALL)
    own_calls = own_calls.with_columns(
        pl.col("arrival_ms") - _lost_after(losses, own_calls, _EVENT, "arrives_at_exit"),
        pl.col("departure_ms") - _lost_after(losses, own_calls, _EVENT + 1, "departs_at_exit"),
        call="slowed_call",
    )
    later_ms = _LOST * pl.col("at_exit")
    own_prices = prices.join(totals, _STEP).with_columns(pl.col("after_ms") + later_ms)

    # Each twin follows its step, and all are numbered anew.
    half_on = pl.col("step") + 0.5
    graph, holds, prices = (
        pl.concat([rows, own[rows.columns].with_columns(half_on)], how="vertical_relaxed")
        for rows, own in ((graph, twins), (holds, own_holds), (prices, own_prices))
    )
    graph = as_graph(graph.drop("next_steps").sort(_STEP).with_columns(old="step"))
    numbers = graph.select(*_STEP, "old")
    holds, prices = (
        rows.rename({"step": "old"}).join(numbers, ["train", "old"]).drop("old")
        for rows in (holds, prices)
    )
    return Steps(graph, holds, prices, pl.concat([calls, own_calls[calls.columns]]))


def _lost_after(lost: pl.DataFrame, rows: pl.DataFrame, event: pl.Expr, at_exit: str) -> pl.Series:
    """How much further each row's event lies before its step's exit, if it counts from that."""
    asked = rows.select(*_STEP, event=event, at_exit=at_exit).with_row_index("row")
    is_later = pl.col("at_exit") & (pl.col("lost_at") > _EVENT)
    sums = asked.join(lost, _STEP).group_by("row").agg(_EXTRA.filter(is_later).sum())
    return sums.sort("row")["extra_ms"]


def with_passes(calls: pl.DataFrame, traffic: Traffic, trains: pl.Series) -> pl.DataFrame:
    """Add the places that these trains skip. Each moves as the departure before it does."""
    is_skipped = pl.col("visit").is_null() & pl.col("train").is_in(trains.implode())
    left_ms = pl.lit(traffic.visits["departure_ms"]).gather(call_of(_EVENT))
    passes = traffic.points.filter(is_skipped).select(
        pl.col("arrival_ms", "departure_ms") - left_ms,
        "event",
        visit=call_of(_EVENT),
        passed_place="place",
        **at_calls(_EVENT, traffic.visits),
    )
    before = calls.select("visit", *_CALL, "departs_at_exit", leaves_ms="departure_ms")
    passes = passes.join(before, "visit", maintain_order="left").with_columns(
        pl.col("arrival_ms", "departure_ms") + pl.col("leaves_ms"),
        arrives_at_exit="departs_at_exit",
    )
    return pl.concat([calls, passes], how="diagonal_relaxed")
