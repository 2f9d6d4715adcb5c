"""What the kernels' arrays hold. All times are milliseconds, and all spans exclude their end."""

from typing import NamedTuple

import numpy as np
from railcliques.transforms.core.arrays import Array

NEVER = 1 << 60
NOBODY = -1


def record(*, times: str = "", costs: str = "", numbers: str = "", flags: str = "") -> np.dtype:
    kinds = ((times, np.int64), (costs, np.float64), (numbers, np.int64), (flags, np.bool_))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


TRAIN = record(
    times="tick grain",
    costs="weight",  # how many times a shift to later counts
    numbers="first_step stop_step first_tie stop_tie",
    flags="is_fixed may_shift",
)
"""Its steps and ties are ranges of rows: `first_step` up to `stop_step`. Fields that
`schemas.STEPS` or its companions have too mean the same here."""
AS_PLANNED = 0
"""The `track` of a step that changes none."""
STEP = record(
    times="least slowed earliest_entry latest_entry earliest_exit latest_exit soonest due horizon",
    costs="cost rest_cost rest_rate",
    numbers="call track depth first_next stop_next first_hold stop_hold first_price stop_price",
    flags="is_first",
)
"""Alone, a train can enter at `soonest`. Entering at `t`, the rest of its run costs at least
`rest_cost + rest_rate * max(0, t - due)`. `depth` counts the steps of the longest way to it.
After its `horizon`, no next step can be entered. A tie counts from its exit less `slowed`."""
HOLD = record(
    times="start end", numbers="resource capacity state key", flags="from_exit until_exit"
)
"""`start` and `end` count from the step's entry or exit. The `state` 0 conflicts with all. Where
the resource's `capacity` is above 1, the holds of one vehicle share their `key`."""
PRICE = record(times="after", costs="rate jump", flags="at_exit")
TIE = record(
    times="offset other_offset",
    numbers="train call other other_call hold track",
    flags="at_exit other_at_exit",
)
"""A moment of one train and a moment of the `other`. Without a `hold`, the second comes no earlier
than the first. With one, their vehicle keeps that hold's resource from the one to the other.
Unless its `track` is `NOBODY`, it binds only steps on that track, which both take or neither."""
EXCUSE = record(times="length start end", numbers="other_key", flags="is_at_any_time")
"""Two holds may overlap by `length` if it `is_at_any_time`, and else from `start` to `end`."""
SHIFT = record(times="length", costs="cost")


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


RUN = record(times="shift", costs="cost least_cost", numbers="length", flags="is_hopeless")
"""A train that is not placed has no `length` and no `cost`. With only closures and fixed trains in
its way it would cost `least_cost`, or find no way either: then it `is_hopeless`."""
STAY = record(times="entry exit", numbers="step")
"""One step of a run, before the run's shift."""
RESERVATION = record(
    times="start end reach",
    numbers="train partner key state start_event end_event",
    flags="is_firm",
)
"""`reach` is the latest end so far on its resource. The `partner` shares a vehicle's wait, or is
the train itself. What `is_firm` never yields: a closure, a fixed train's hold, or the place where a
train begins. The events are those that its start and end move with, if retiming can move them."""


class Plan(NamedTuple):
    """A run for each train, or for some."""

    runs: Array  # by train
    stays: Array  # a train's begin at its `first_step`
    reservations: Array  # each resource's by start, but while a move retimes
    first_slot: Array  # by resource: where its reservations begin
    stop_slot: Array  # and where they end now


def copy_of(plan: Plan) -> Plan:
    return Plan(*(array.copy() for array in plan))


def runs_of(plan: Plan) -> Plan:
    """A copy to read runs from, or note them in. It shares the reservations, which are many."""
    return plan._replace(runs=plan.runs.copy(), stays=plan.stays.copy())
