"""A DISPLIB problem as steps."""

from railcliques.transforms.candidates.paths.steps import Rows, Steps
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.readers.displib.documents import MOST_SECONDS, Operation, Problem, Usage

TICK_MS = 1000
_FOR_EVER_MS = 10 * MOST_SECONDS * TICK_MS


def release_ms(usage: Usage) -> int:
    """At least a millisecond, since one train must leave strictly before the next enters."""
    return max(1, usage.release_time * TICK_MS)


def as_steps(problem: Problem) -> Steps:
    rows = Rows(list)
    for train, operations in enumerate(problem.trains):
        for number, operation in enumerate(operations):
            key = {"train": str(train), "step": number}
            rows["steps"].append(key | _step(number, operation))
            rows["step_holds"] += [key | _hold(usage, operation) for usage in operation.resources]
    rows["step_prices"] = [
        {
            "train": str(delay.train),
            "step": delay.operation,
            "at_exit": False,
            "after_ms": delay.threshold * TICK_MS,
            "per_minute": 60 * delay.coeff,
            "jump": delay.increment,
        }
        for delay in problem.objective
    ]
    return Steps.from_rows(rows)


def _step(number: int, operation: Operation) -> dict[str, object]:
    # Even without a bound, no train can wait until another's exit has ended.
    latest = min(MOST_SECONDS, MOST_SECONDS if operation.start_ub is None else operation.start_ub)
    return {
        "next_steps": sorted({*operation.successors}),
        "is_first": number == 0,
        "least_ms": operation.min_duration * TICK_MS if operation.successors else 0,
        "earliest_entry_ms": operation.start_lb * TICK_MS,
        "latest_entry_ms": (latest + 1) * TICK_MS - 1,
        "section": str(number),
        "tick_ms": TICK_MS,
        "may_shift": False,
    }


def _hold(usage: Usage, operation: Operation) -> dict[str, object]:
    """The last operation never ends, and so never gives up its resources."""
    end_ms = release_ms(usage) if operation.successors else _FOR_EVER_MS
    ends = {"from_exit": False, "start_ms": 0, "until_exit": True, "end_ms": end_ms}
    return {"resource": usage.resource, **ends}


def check_graphs(problem: Problem, source: str) -> None:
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
        if delay.train >= len(problem.trains) or delay.operation >= len(
            problem.trains[delay.train]
        ):
            raise InputError(
                f"{source}: objective[{at}]: there is no operation {delay.operation} of train "
                f"{delay.train}. Correct it; both count from 0."
            )
