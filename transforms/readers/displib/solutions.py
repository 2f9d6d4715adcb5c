"""A DISPLIB solution as stays, with the order of its events in the milliseconds."""

from collections import defaultdict
from itertools import pairwise

import polars as pl
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.readers.displib.documents import Event, Problem, Solution
from railcliques.transforms.readers.displib.steps import TICK_MS, release_ms

_STAYS = schemas.schema_of(
    train=pl.String, step=pl.Int64, entry_ms=pl.Int64, exit_ms=pl.Int64, cost=pl.Float64
)


def as_stays(problem: Problem, solution: Solution, source: str) -> shapes.Stays:
    """Only conflicts between trains are left for `check`; any other broken rule is refused."""
    times: dict[int, list[tuple[int, int]]] = defaultdict(list)  # by train: operation and time
    free_ms: dict[str, dict[int, int]] = defaultdict(dict)  # by resource and train
    clock_ms = 0
    for at, event in enumerate(solution.events):
        own = times[event.train]
        if fault := _fault(problem, event, own, clock_ms // TICK_MS):
            raise InputError(f"{source}: events[{at}]: {fault}. Correct the solution.")
        operations, second_ms = problem.trains[event.train], event.time * TICK_MS
        # It comes a moment after a train that gives up a resource in this very second.
        handovers = (
            time_ms
            for usage in operations[event.operation].resources
            for train, time_ms in free_ms[usage.resource].items()
            if train != event.train and time_ms < second_ms + TICK_MS
        )
        clock_ms = max(clock_ms, second_ms, *handovers)
        for usage in operations[own[-1][0]].resources if own else ():
            ends = free_ms[usage.resource]
            ends[event.train] = max(ends.get(event.train, 0), clock_ms + release_ms(usage))
        own.append((event.operation, clock_ms))

    for train, operations in enumerate(problem.trains):
        if not times[train] or operations[times[train][-1][0]].successors:
            raise InputError(f"{source}: train {train} never reaches its exit. Add its events.")
    costs = _costs(problem, solution)
    rows = [
        (str(train), step, entry_ms, exit_ms, costs[train])
        for train, own in times.items()
        for (step, entry_ms), (_, exit_ms) in pairwise([*own, own[-1]])
    ]
    stays = pl.DataFrame(rows, _STAYS, orient="row")
    return stays.with_columns(assignment=pl.lit(schemas.PLANNED), shift_ms=pl.lit(0, pl.Int64))


def _fault(problem: Problem, event: Event, own: list[tuple[int, int]], last_time: int) -> str:
    if event.train >= len(problem.trains) or event.operation >= len(problem.trains[event.train]):
        return f"the problem has no operation {event.operation} of train {event.train}"
    operations, time = problem.trains[event.train], event.time
    operation, before = operations[event.operation], operations[own[-1][0]] if own else None
    if time < last_time:
        return f"its time {time} lies before that of the event above it"
    if event.operation not in (before.successors if before else [0]):
        return f"train {event.train} cannot come to operation {event.operation} next"
    if time < operation.start_lb or (operation.start_ub is not None and time > operation.start_ub):
        return f"its time {time} lies outside the operation's start_lb and start_ub"
    if before and time < own[-1][1] // TICK_MS + before.min_duration:
        return f"at {time}, the train's operation before it has not had its min_duration"
    return ""


def _costs(problem: Problem, solution: Solution) -> dict[int, float]:
    starts = {(event.train, event.operation): event.time for event in solution.events}
    costs: dict[int, float] = defaultdict(float)
    for delay in problem.objective:
        if (late := starts.get((delay.train, delay.operation), -1) - delay.threshold) >= 0:
            costs[delay.train] += delay.coeff * late + delay.increment
    return costs
