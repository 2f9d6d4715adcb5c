"""What the kernels' arrays hold. All times are milliseconds, and all spans exclude their end."""

from typing import NamedTuple

import numpy as np
from railcliques.transforms.core.arrays import Array

NEVER = 1 << 60
NOBODY = -1


def _record(*, times: str = "", costs: str = "", numbers: str = "", flags: str = "") -> np.dtype:
    kinds = ((times, np.int64), (costs, np.float64), (numbers, np.int64), (flags, np.bool_))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


TRAIN = _record(
    times="tick grain",
    numbers="first_step stop_step first_tie stop_tie",
    flags="is_fixed may_shift",
)
"""Its steps and ties are ranges of rows: `first_step` up to `stop_step`. Fields that
`schemas.STEPS` or its companions have too mean the same here."""
STEP = _record(
    times="least earliest_entry latest_entry earliest_exit latest_exit soonest due",
    costs="cost rest_cost rest_rate",
    numbers="call depth first_next stop_next first_hold stop_hold first_price stop_price",
    flags="is_first",
)
"""Alone, a train can enter at `soonest`. Entering at `t`, the rest of its run costs at least
`rest_cost + rest_rate * max(0, t - due)`. `depth` counts the steps of the longest way to it."""
HOLD = _record(times="start end", numbers="resource state key", flags="from_exit until_exit")
"""`start` and `end` count from the step's entry or exit. The `state` 0 conflicts with all."""
PRICE = _record(times="after", costs="rate jump", flags="at_exit")
TIE = _record(
    times="offset other_offset",
    numbers="train call other other_call hold",
    flags="at_exit other_at_exit",
)
"""A moment of one train and a moment of the `other`. Without a `hold`, the second comes no earlier
than the first. With one, their vehicle keeps that hold's resource from the one to the other."""
EXCUSE = _record(times="start end", numbers="other_key")
"""When two holds may overlap."""
SHIFT = _record(times="length", costs="cost")


class Network(NamedTuple):
    """What never changes during a search."""

    trains: Array
    steps: Array
    next_steps: Array
    holds: Array
    prices: Array
    ties: Array  # each under both of its trains
    excuses: Array
    first_excuse: Array  # by a hold's key
    shifts: Array  # the cheapest first
    first_slot: Array  # by resource: where its reservations begin in a plan


RUN = _record(times="shift", costs="cost least_cost", numbers="length", flags="is_hopeless")
"""A train that is not placed has no `length` and no `cost`. With only closures and fixed trains in
its way it would cost `least_cost`, or find no way either: then it `is_hopeless`."""
STAY = _record(times="entry exit", numbers="step")
"""One step of a run, before the run's shift."""
RESERVATION = _record(
    times="start end reach",
    numbers="train partner key state start_event end_event",
    flags="is_firm",
)
"""`reach` is the latest end so far on its resource. The `partner` shares a vehicle's wait. What
`is_firm` never yields: a closure, a fixed train's hold, or the place where a train begins. The
events are those that its start and end move with, if retiming can move them."""


class Plan(NamedTuple):
    """A run for each train, or for some."""

    runs: Array  # by train
    stays: Array  # a train's begin at its `first_step`
    reservations: Array  # each resource's by start, but while a move retimes
    slots_used: Array  # by resource


LABEL = _record(
    times="entry ready deadline unhindered", costs="cost", numbers="step parent sibling next_slot"
)
"""A way into a step, which the train can leave from `ready` to `deadline`. The `sibling` is the
step's previous label. After `unhindered`, it delays the reservation in `next_slot`."""
OPENING = _record(times="entry", costs="estimate order", numbers="step parent")
"""A step that might be entered at or after `entry`, coming from the label `parent`."""
WINDOW = _record(times="earliest_entry latest_entry earliest_exit latest_exit", numbers="label")
"""A step's limits, narrowed by the placed trains that are tied to its own; and its last label."""
STATUS = _record(
    times="work random grace cut",
    numbers="heap_size found_length queue_start queue_stop touched_count event_count avoided",
    flags="pushes_ties retimes",
)
"""The train being planned may delay any other by `grace`, from the time `cut` on. The move then
`retimes` them, or else plans them again. If it `pushes_ties`, it may make linked trains late.
No run may take the step `avoided`."""
ROLE = _record(flags="is_queued is_touched")
"""A train's part in a move. One that `is_queued` is not in the way from the `cut` on."""
EVENT = _record(times="delay", numbers="delay_count", flags="is_open is_seen is_new")
"""In retiming. That of the stay in `row` has the number `row + train`, which leaves a number
for each train's last exit. A train's first event `is_new` if its run is."""
SEEN = _record(numbers="train row")


class Desk(NamedTuple):
    """One thread's working memory."""

    status: Array  # one row
    heap: Array  # of openings
    labels: Array
    windows: Array  # by step
    found: Array  # the stays of the run that was found last
    is_kept: Array  # by stay of a run that is being replaced
    roles: Array  # by train
    queue: Array  # the trains that a move must still plan
    touched: Array  # those whose runs it may have to give back
    old_runs: Array
    old_stays: Array
    events: Array
    seen: Array  # the events that retiming has looked at

    @property
    def is_working_memory(self) -> bool:
        return True


_MOST_LABELS, _LONGEST_QUEUE = 1 << 17, 1 << 10


def new_desk(network: Network, seed: int) -> Desk:
    train_count, step_count = len(network.trains), len(network.steps)
    status = np.zeros(1, STATUS)
    status["random"] = np.random.default_rng(seed).integers(1, NEVER)
    status["cut"], status["avoided"] = -NEVER, NOBODY
    return Desk(
        status,
        np.zeros(2 * _MOST_LABELS, OPENING),
        np.zeros(_MOST_LABELS, LABEL),
        np.zeros(step_count, WINDOW),
        np.zeros(step_count, STAY),
        np.zeros(step_count, np.bool_),
        np.zeros(train_count, ROLE),
        np.zeros(_LONGEST_QUEUE + 3 * train_count, np.int64),
        np.zeros(train_count, np.int64),
        np.zeros(train_count, RUN),
        np.zeros(step_count, STAY),
        np.zeros(step_count + train_count, EVENT),
        np.zeros(step_count + train_count, SEEN),
    )


def empty_plan(network: Network) -> Plan:
    return Plan(
        np.zeros(len(network.trains), RUN),
        np.zeros(len(network.steps), STAY),
        np.zeros(network.first_slot[-1], RESERVATION),
        np.zeros(len(network.first_slot) - 1, np.int64),
    )


def copy_of(plan: Plan) -> Plan:
    return Plan(*(array.copy() for array in plan))


def runs_of(plan: Plan) -> Plan:
    """A copy to read runs from, or note them in. It shares the reservations, which are many."""
    return plan._replace(runs=plan.runs.copy(), stays=plan.stays.copy())
