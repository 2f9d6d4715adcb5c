"""Runs as frames: their stays, and from those all that a candidate has."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from railcliques.transforms.candidates.paths.network import Coded
from railcliques.transforms.candidates.paths.records import Runs
from railcliques.transforms.candidates.paths.steps import SEARCHED, Steps
from railcliques.transforms.candidates.timing import BRAKING_MS, STARTING_MS, on_their_tracks, timed
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.arrays import ranges
from railcliques.transforms.core.frames import constant, frame_of
from railcliques.transforms.timetable.batching import begins

RUN = ["train", "assignment"]
_ENTRY, _EXIT = pl.col("entry_ms"), pl.col("exit_ms")


def stays_of(coded: Coded, plan: Runs, name: str) -> shapes.Stays:
    """Those of all placed trains, each run under this `name`."""
    train = np.repeat(np.arange(len(plan.runs)), plan.runs["length"])
    rows, runs = ranges(plan.runs["first"], plan.runs["length"]), plan.runs
    return frame_of(
        train=coded.trains.gather(train),
        assignment=constant(name, pl.String, len(train)),
        step=plan.stays["step"][rows] - coded.board.trains["first_step"][train],
        entry_ms=plan.stays["entry"][rows],
        exit_ms=plan.stays["entry"][rows + 1],
        shift_ms=runs["shift"][train],
        cost=((runs["cost"] - runs["shift_cost"]) * coded.cost_unit).round(9).clip(min=0)[train],
    )


def pool_of(steps: Steps, plans: Sequence[shapes.Stays]) -> tuple[shapes.Stays, shapes.Start]:
    """The new runs of these plans, of which the first is the best; and each train's run in that.

    There, a run that is the input's own plan has a null `assignment`. A train's runs are numbered
    from the last plan on, so they keep their names when more effort puts better plans in front.
    """
    as_planned = steps.steps.select("train", "step", "planned_entry_ms", "planned_exit_ms")
    keeps_times = _ENTRY.eq_missing(pl.col("planned_entry_ms"))
    keeps_times &= _EXIT.eq_missing(pl.col("planned_exit_ms"))
    stays = pl.concat(plan.with_columns(rank=pl.lit(rank)) for rank, plan in enumerate(plans))
    runs = (
        stays.join(as_planned, on=["train", "step"], maintain_order="left")
        .group_by("train", "rank", maintain_order=True)
        .agg(pl.col("shift_ms", "entry_ms").first(), "step", "exit_ms", is_plan=keeps_times.all())
    )
    same_run = ["train", "shift_ms", "step", "entry_ms", "exit_ms"]
    number = pl.int_range(1, pl.len() + 1).over("train")
    new = (
        runs.filter(~pl.col("is_plan"))
        .sort("rank", descending=True, maintain_order=True)
        .unique(same_run, keep="first", maintain_order=True)
        .with_columns(assignment=pl.format(f"{SEARCHED} {{}}", number))
    )
    names = new.select(*RUN, "rank")
    pool = stays.drop("assignment").join(names, on=["train", "rank"], maintain_order="left")
    start = runs.filter(rank=0).join(new, on=same_run, how="left")
    return pool.select(plans[0].columns), start.select(*RUN, "shift_ms")


def holds_of(steps: Steps, stays: shapes.Stays) -> shapes.ReadLinkedHolds:
    """Only linked ones have a `hold`."""
    holds = _timed(steps.step_holds, stays, "step", "from_exit", "until_exit").with_columns(
        end_ms=pl.max_horizontal("end_ms", pl.col("start_ms") + pl.col("least_ms")),
        every_ms=None,
        row=None,
    )
    return schemas.conform(holds, schemas.READ_LINKED_HOLDS)


def side_tables_of(steps: Steps, stays: shapes.Stays) -> dict[str, shapes.Choices]:
    """The runs' routes, tracks, times and waits, as a reader would give them."""
    taken = stays.join(
        steps.steps.drop("cost"), on=["train", "step"], maintain_order="left"
    ).with_columns(
        sequence=pl.int_range(1, pl.len() + 1).over(RUN), call=pl.coalesce("slowed_call", "call")
    )
    at_exits = ("arrives_at_exit", "departs_at_exit")
    planned = schemas.padded(steps.step_calls, schemas.STEP_CALLS_AND_PASSES)
    calls = _timed(planned, taken.drop("sequence"), "call", *at_exits)
    extra_stops = _extra_stops(taken)
    calls = _after_extra_stops(calls.with_columns(pl.col("nth").fill_null(0)), extra_stops)
    calls, passes = calls.filter(nth=0), calls.filter(pl.col("nth") > 0)
    passes = passes.with_columns(place="passed_place", track=None, is_stop=False)
    passes = pl.concat(
        schemas.conform(rows, schemas.READ_PASS_TIMES) for rows in (extra_stops, passes)
    )
    passes = passes.unique([*RUN, "sequence", "nth"], keep="first").sort(*RUN, "sequence", "nth")
    # Of a timetable's calls in one step, the first is where the train can wait.
    stops = calls.drop_nulls("place").filter(pl.struct(*RUN, "call").is_first_distinct())
    frames = {
        "routes": (taken.drop_nulls("section"), schemas.READ_ROUTES),
        "platform_changes": (stops.drop_nulls("track"), schemas.READ_PLATFORM_CHANGES),
        "link_times": (calls, schemas.READ_LINK_TIMES),
        "pass_times": (passes, schemas.READ_PASS_TIMES),
        "waits": (_waits(taken, stops, extra_stops), schemas.READ_WAITS),
    }
    return {name: schemas.conform(rows, schema) for name, (rows, schema) in frames.items()}


def _extra_stops(taken: pl.DataFrame) -> pl.DataFrame:
    """Each with the `call` that begins its leg, and the time that it has `lost_ms`."""
    return (
        taken.with_columns(pl.col("call").forward_fill())
        .drop_nulls("passed_ms")
        .select(
            *RUN,
            "call",
            "place",
            "track",
            sequence="passed_sequence",
            nth="passed_nth",
            arrival_ms=_ENTRY + pl.col("passed_ms") + BRAKING_MS,
            departure_ms=_EXIT + pl.coalesce("passed_until_ms", "passed_ms") - STARTING_MS,
            is_stop=False,
            lost_ms=_EXIT - _ENTRY,
        )
    )


def _after_extra_stops(calls: pl.DataFrame, extra_stops: pl.DataFrame) -> pl.DataFrame:
    """The passing calls of a leg count from its first step, and so lack what these add."""
    sequence, stop, lost_ms = pl.col("sequence"), pl.col("sequence_right"), pl.col("lost_ms")
    passes_on = pl.col("nth") - pl.col("nth_right")
    places_on = pl.when(sequence == stop).then(passes_on).otherwise(sequence - stop)
    is_after, is_there, key = places_on > 0, places_on == 0, [*RUN, "sequence", "nth"]
    added = (
        calls.select(*key, "call")
        .join(extra_stops, on=[*RUN, "call"])
        .group_by(key)
        .agg(
            arrives_later_ms=(is_after * lost_ms + is_there * BRAKING_MS).sum(),
            leaves_later_ms=(is_after * lost_ms + is_there * (lost_ms - STARTING_MS)).sum(),
        )
    )
    return calls.join(added, key, "left", maintain_order="left").with_columns(
        pl.col("arrival_ms") + pl.col("arrives_later_ms").fill_null(0),
        pl.col("departure_ms") + pl.col("leaves_later_ms").fill_null(0),
    )


def call_times(calls: shapes.Calls, side_tables: dict[str, shapes.Choices]) -> shapes.Choices:
    """All calls of the runs that have these side tables, which give times and tracks by visit."""
    times, key = side_tables["link_times"], [*RUN, "sequence"]
    runs = times.select(RUN).unique(maintain_order=True).with_row_index("assignment_id")
    times = times.select(*key, since_ms="arrival_ms", until_ms="departure_ms")
    rows = (
        runs.join(calls, on="train", maintain_order="left_right")
        .join(times, key, "left", maintain_order="left")
        .with_columns(visit=begins(*RUN, "place", "track").cum_sum())
    )
    # In a visit of several calls, the last one takes up the wait.
    until_ms = pl.col("until_ms").first().over("visit")
    late_ms = (pl.col("since_ms").first() - pl.col("arrival_ms").min()).over("visit")
    is_last = pl.col("visit").is_last_distinct()
    rows = rows.with_columns(
        arrival_ms=pl.col("arrival_ms") + late_ms,
        departure_ms=pl.when(is_last).then(until_ms).otherwise(pl.col("departure_ms") + late_ms),
    )
    return on_their_tracks(rows, side_tables["platform_changes"].join(runs, on=RUN))


def _waits(taken: pl.DataFrame, stops: pl.DataFrame, extra_stops: pl.DataFrame) -> pl.DataFrame:
    """Before a first step, and at the end of any. At a stop, they end with the departure."""
    entry, exit_ms = (time - time % pl.col("tick_ms") for time in (_ENTRY, _EXIT))
    next_earliest = pl.col("earliest_entry_ms").shift(-1).over(RUN)
    ready = pl.max_horizontal(entry + pl.col("least_ms"), "earliest_exit_ms", next_earliest)
    late_start = pl.when(sequence=1).then(entry - pl.col("earliest_entry_ms")).fill_null(0)
    taken = taken.with_columns(wait_ms=exit_ms - ready, late_ms=late_start)
    at_stops = stops.select(*RUN, "step", "sequence", "place", end_ms="departure_ms").join(
        taken.select(*RUN, "step", wait_ms=pl.col("wait_ms") + pl.col("late_ms")), on=[*RUN, "step"]
    )
    on_sections = taken.drop_nulls("section").with_columns(place="section")
    parts = [
        at_stops,
        extra_stops.with_columns(
            end_ms="departure_ms", wait_ms=pl.col("departure_ms") - pl.col("arrival_ms")
        ),
        on_sections.with_columns(end_ms=entry, wait_ms="late_ms"),
        on_sections.with_columns(end_ms=exit_ms),
    ]
    return (
        pl.concat(part.select(*RUN, "sequence", "place", "end_ms", "wait_ms") for part in parts)
        .filter(pl.col("wait_ms") > 0)
        .with_columns(start_ms=pl.col("end_ms") - pl.col("wait_ms"), has_left=False)
    )


def waits_from(now_ms: int, side_tables: dict[str, shapes.Choices]) -> shapes.Choices:
    """A train that had left its stop by then waits on the line, after the last place it passed."""
    places = (side_tables[t][*RUN, "place", "departure_ms"] for t in ("call_times", "pass_times"))
    passed = pl.concat(places).filter(pl.col("departure_ms") < now_ms).sort("departure_ms", "place")
    last = passed.group_by(RUN).agg(last_place=pl.col("place").last())
    has_left = pl.col("end_ms") < now_ms
    later_ms = has_left * (now_ms - pl.col("start_ms"))
    return (
        side_tables["waits"]
        .join(last, RUN, "left", maintain_order="left")
        .with_columns(
            pl.col("start_ms", "end_ms") + later_ms,
            place=pl.when(has_left).then("last_place").otherwise("place"),
            has_left=has_left,
        )
    )


def _timed(
    rows: pl.DataFrame, stays: pl.DataFrame, on: str, from_exit: str, until_exit: str
) -> pl.DataFrame:
    """Rows that count from the entry or the exit of a step, for each stay in it, before its shift.

    The entry and the exit are the two events of that stay.
    """
    stays = stays.with_row_index("assignment_id").with_columns(shift_ms=0)
    times = pl.concat(
        stays.select("assignment_id", event=is_exit, delay_ms=time)
        for is_exit, time in ((pl.lit(0), _ENTRY), (pl.lit(1), _EXIT))
    )
    events = {"from_event": pl.col(from_exit), "until_event": pl.col(until_exit)}
    rows = rows.with_columns(**{name: flag.cast(pl.Int32) for name, flag in events.items()})
    rows = timed(rows, stays, ["train", on], times, in_order=True)
    return rows.sort("assignment_id", maintain_order=True)
