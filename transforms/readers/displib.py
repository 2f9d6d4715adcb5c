"""DISPLIB's train dispatching problems as steps. Times are whole seconds.

A problem's plan is its solution, or else each train's run alone. The milliseconds keep the order of
a solution's events.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal

import polars as pl
from pydantic import ConfigDict, Field
from railcliques.transforms.candidates.paths import runs
from railcliques.transforms.candidates.paths.steps import Rows, Steps
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import members
from railcliques.transforms.readers.documents import Part, load
from railcliques.transforms.readers.format import Export, Format, stem_of
from railcliques.transforms.readers.text import glimpse

_PROBLEM = r'"trains"\s*:\s*\[|"objective"\s*:\s*\['
_SOLUTION = r'("objective_value"\s*:[^,]*,\s*)?"events"\s*:\s*\['
_TICK_MS = 1000
_STAYS = schemas.schema_of(
    train=pl.String, step=pl.Int64, entry_ms=pl.Int64, exit_ms=pl.Int64, cost=pl.Float64
)

_MOST_SECONDS = 10**10
_FOR_EVER_MS = 10 * _MOST_SECONDS * _TICK_MS
Seconds = Annotated[int, Field(ge=0, le=_MOST_SECONDS, strict=True)]
Whole = Annotated[int, Field(ge=0, strict=True)]
Price = Annotated[float, Field(ge=0)]


class _Strict(Part):
    model_config = ConfigDict(extra="forbid")  # a misspelt key would drop a rule


class Usage(_Strict):
    resource: str = Field(min_length=1)
    release_time: Seconds = 0

    @property
    def release_ms(self) -> int:
        """At least a millisecond, since one train must leave strictly before the next enters."""
        return max(1, self.release_time * _TICK_MS)


class Operation(_Strict):
    start_lb: Seconds = 0
    start_ub: Whole | None = None
    min_duration: Seconds = 0
    resources: tuple[Usage, ...] = ()
    successors: list[Whole]


class Delay(_Strict):
    type: Literal["op_delay"]
    train: Whole
    operation: Whole
    threshold: Whole = 0
    coeff: Price = 0
    increment: Price = 0


class Problem(_Strict):
    trains: list[Annotated[list[Operation], Field(min_length=1)]] = Field(min_length=1)
    objective: list[Delay]

    def has(self, train: int, operation: int) -> bool:
        return train < len(self.trains) and operation < len(self.trains[train])


class Event(_Strict):
    time: Seconds
    train: Whole
    operation: Whole


class Solution(_Strict):
    objective_value: float | None = None
    events: list[Event]


def _begins_like(path: Path, pattern: str = f"{_PROBLEM}|{_SOLUTION}") -> bool:
    head = glimpse(found[0]) if len(found := members(path)) == 1 else ""
    return re.match(rf"[^\x21-\x7e]*\{{\s*({pattern})", head) is not None


def group(paths: Sequence[Path]) -> list[Export]:
    """Each problem, with the solution whose name begins like its own. One alone needs no name."""
    solutions = [path for path in paths if _begins_like(path, _SOLUTION)]
    exports = {path: [path] for path in paths if path not in solutions}
    for path in solutions:
        owners = [p for p in exports if len(exports) == 1 or path.name.startswith(stem_of(p))]
        if not owners:
            raise InputError(
                f"{path} is a DISPLIB solution. Pass its problem too, and among several problems "
                "begin the solution's name with that of its own."
            )
        export = exports[max(owners, key=lambda owner: len(stem_of(owner)))]
        if len(export) > 1:
            raise InputError(f"{export[1]} and {path} both solve {export[0]}. Pass one of them.")
        export.append(path)
    return [tuple(export) for export in exports.values()]


def read(export: Export, settings: Settings, _batch_rows: int) -> Iterator[Batch]:
    source = str(export[0])
    for name in ("shifts", "period"):
        if getattr(settings, name):
            raise InputError(
                f"{source}: a DISPLIB problem sets its own times, and its trains wait as needed. "
                f"Leave out --{name}.",
                [name],
            )
    problem = load(members(export[0])[0], Problem, settings)
    _check_graphs(problem, source)
    steps = _as_steps(problem)
    if len(export) > 1:
        plan = _as_stays(problem, load(members(export[1])[0], Solution, settings), str(export[1]))
    else:
        plan = _each_alone(steps, source)
    steps = steps.with_plan(plan)
    holds = runs.holds_of(steps, plan)
    begins = holds.group_by("train").agg(departure_ms=pl.col("start_ms").min())
    journeys = plan.select(pl.col("train").unique()).join(begins, on="train", how="left")
    sections = steps.steps.select("train", "section", train_id="train", operation="step")
    side_tables = {
        **steps._asdict(),
        "journeys": schemas.padded(journeys, schemas.READ_JOURNEYS),
        "costs": schemas.conform(plan.unique("train"), schemas.READ_COSTS),
        "routes": runs.side_tables_of(steps, plan)["routes"],
        "sections": schemas.padded(sections, schemas.SECTIONS),
        "instances": schemas.padded(pl.DataFrame({"format": [FORMAT.name]}), schemas.INSTANCES),
    }
    yield Batch(source, schemas.conform(holds, schemas.READ_ALLOCATIONS), Clock(), side_tables)


def _each_alone(steps: Steps, source: str) -> shapes.Stays:
    from railcliques.transforms.candidates.paths.search import alone

    plan = alone(steps, schemas.PLANNED)
    if stuck := sorted({*steps.steps["train"]} - {*plan["train"]}, key=int):
        raise InputError(
            f"{source}: even alone, no run keeps the start_ub of train {first_few(stuck)}. "
            "Correct the bounds."
        )
    return plan


FORMAT = Format("displib", _begins_like, read, ["effort"], group=group, telling_names=slice(0))


def _as_steps(problem: Problem) -> Steps:
    rows = Rows(list)
    for train, operations in enumerate(problem.trains):
        for number, operation in enumerate(operations):
            key = {"train": str(train), "step": number}
            # Even without a bound, no train can wait until another's exit has ended.
            latest = _MOST_SECONDS if operation.start_ub is None else operation.start_ub
            facts = {
                "next_steps": sorted({*operation.successors}),
                "is_first": number == 0,
                "least_ms": operation.min_duration * _TICK_MS if operation.successors else 0,
                "earliest_entry_ms": operation.start_lb * _TICK_MS,
                "latest_entry_ms": (min(latest, _MOST_SECONDS) + 1) * _TICK_MS - 1,
                "section": str(number),
            }
            rows["steps"].append(key | facts | {"tick_ms": _TICK_MS, "may_shift": False})
            for usage in operation.resources:
                # The last operation never ends, and so never gives up its resources.
                end_ms = usage.release_ms if operation.successors else _FOR_EVER_MS
                ends = {"from_exit": False, "start_ms": 0, "until_exit": True, "end_ms": end_ms}
                rows["step_holds"].append(key | ends | {"resource": usage.resource})
    rows["step_prices"] = [
        {
            "train": str(delay.train),
            "step": delay.operation,
            "at_exit": False,
            "after_ms": delay.threshold * _TICK_MS,
            "per_minute": 60 * delay.coeff,
            "jump": delay.increment,
        }
        for delay in problem.objective
        if delay.threshold <= _MOST_SECONDS  # no operation starts later
    ]
    return Steps.from_rows(rows)


def _check_graphs(problem: Problem, source: str) -> None:
    for train, operations in enumerate(problem.trains):
        reached = {0, *(later for operation in operations for later in operation.successors)}
        for number, operation in enumerate(operations):
            place = f"{source}: trains[{train}][{number}]"
            if stray := [s for s in operation.successors if not number < s < len(operations)]:
                raise InputError(
                    f"{place}.successors, value {stray[0]}: a successor must be a later operation "
                    f"of the train, which has {len(operations)}. Correct it."
                )
            if number not in reached:
                raise InputError(
                    f"{place}: no operation leads here, and only the first may be the entry. "
                    "Add it to some operation's successors."
                )
            if not operation.successors and number < len(operations) - 1:
                raise InputError(f"{place}: only the last operation may lack successors. Add one.")
    for at, delay in enumerate(problem.objective):
        if not problem.has(delay.train, delay.operation):
            raise InputError(
                f"{source}: objective[{at}]: there is no operation {delay.operation} of train "
                f"{delay.train}. Correct it; both count from 0."
            )


def _as_stays(problem: Problem, solution: Solution, source: str) -> shapes.Stays:
    """Only conflicts between trains are left for `check`; any other broken rule is refused."""
    times: dict[int, list[tuple[int, int]]] = defaultdict(list)  # by train: operation and time
    free_ms: dict[str, dict[int, int]] = defaultdict(dict)  # by resource and train
    clock_ms = 0
    for at, event in enumerate(solution.events):
        own = times[event.train]
        if fault := _fault(problem, event, own, clock_ms // _TICK_MS):
            raise InputError(f"{source}: events[{at}]: {fault}. Correct the solution.")
        operations, second_ms = problem.trains[event.train], event.time * _TICK_MS
        # It comes a moment after a train that gives up a resource in this very second.
        handovers = (
            time_ms
            for usage in operations[event.operation].resources
            for train, time_ms in free_ms[usage.resource].items()
            if train != event.train and time_ms < second_ms + _TICK_MS
        )
        clock_ms = max(clock_ms, second_ms, *handovers)
        for usage in operations[own[-1][0]].resources if own else ():
            ends = free_ms[usage.resource]
            ends[event.train] = max(ends.get(event.train, 0), clock_ms + usage.release_ms)
        own.append((event.operation, clock_ms))

    for train, operations in enumerate(problem.trains):
        if not times[train] or operations[times[train][-1][0]].successors:
            raise InputError(f"{source}: train {train} never reaches its exit. Add its events.")
    starts = {(event.train, event.operation): event.time for event in solution.events}
    costs: dict[int, float] = defaultdict(float)
    for delay in problem.objective:
        if (late := starts.get((delay.train, delay.operation), -1) - delay.threshold) >= 0:
            costs[delay.train] += delay.coeff * late + delay.increment
    rows = [
        (str(train), step, entry_ms, exit_ms, costs[train])
        for train, own in times.items()
        for (step, entry_ms), (_, exit_ms) in pairwise([*own, own[-1]])
    ]
    stays = pl.DataFrame(rows, _STAYS, orient="row")
    return stays.with_columns(assignment=pl.lit(schemas.PLANNED), shift_ms=pl.lit(0, pl.Int64))


def _fault(problem: Problem, event: Event, own: list[tuple[int, int]], last_time: int) -> str:
    if not problem.has(event.train, event.operation):
        return f"the problem has no operation {event.operation} of train {event.train}"
    operations, time = problem.trains[event.train], event.time
    operation, before = operations[event.operation], operations[own[-1][0]] if own else None
    if time < last_time:
        return f"its time {time} lies before that of the event above it"
    if event.operation not in (before.successors if before else [0]):
        return f"train {event.train} cannot come to operation {event.operation} next"
    if time < operation.start_lb or (operation.start_ub is not None and time > operation.start_ub):
        return f"its time {time} lies outside the operation's start_lb and start_ub"
    if before and time < own[-1][1] // _TICK_MS + before.min_duration:
        return f"at {time}, the train's operation before it has not had its min_duration"
    return ""
