"""What the kernels' arrays hold. All times are milliseconds, and all spans exclude their end."""

from typing import Any, NamedTuple

import numpy as np
from railcliques.transforms.core.arrays import Array

NEVER = 1 << 60
NOBODY = -1
SAME_COST = 1e-6
_MOST_LABELS, _LONGEST_QUEUE = 1 << 17, 1 << 10


def record(*, times: str = "", costs: str = "", numbers: str = "", flags: str = "") -> np.dtype:
    kinds = ((times, np.int64), (costs, np.float64), (numbers, np.int64), (flags, np.bool_))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


TRAIN = record(
    times="tick grain",
    costs="weight least_cost",
    numbers="first_step stop_step first_tie stop_tie",
    flags="is_fixed may_shift is_hopeless",
)
"""Its steps and ties are ranges of rows: `first_step` up to `stop_step`. Fields that
`schemas.STEPS` or its companions have too mean the same here. A shift to later counts `weight`
times. With only what is firm in its way it would cost `least_cost`, or else it `is_hopeless`."""
AS_PLANNED = 0
"""The `track` of a step that changes none."""
STEP = record(
    times="least slowed earliest_entry latest_entry earliest_exit latest_exit "
    "planned_entry planned_exit soonest due horizon",
    costs="cost rest_cost rest_rate",
    numbers="call track depth first_next stop_next first_hold stop_hold first_price stop_price",
    flags="is_first is_planned",
)
"""Alone, a train can enter at `soonest`. Entering at `t`, the rest of its run costs at least
`rest_cost + rest_rate * max(0, t - due)`. `depth` counts the steps of the longest way to it.
After its `horizon`, no next step can be entered. A tie counts from its exit less `slowed`. One
that is not planned has the planned times of the step that it stands in for."""
HOLD = record(
    times="start end", numbers="resource capacity state key", flags="from_exit until_exit"
)
"""`start` and `end` count from the step's entry or exit. The `state` 0 conflicts with all. Where
the resource's `capacity` is above 1, the holds of one vehicle share their `key`."""
PRICE = record(times="after", costs="rate jump", flags="at_exit")
TIE = record(times="offset", numbers="train call twin hold track", flags="at_exit is_first")
"""One end of a tie: a moment of its train. The row `twin` has the other. Without a `hold`, the
second comes no earlier than the first. With one, their vehicle keeps that hold's resource in
between. Unless its `track` is `NOBODY`, it binds only steps there, which both take or neither."""
EXCUSE = record(times="length start end", numbers="other_key", flags="is_at_any_time")
"""Two holds may overlap by `length` if it `is_at_any_time`, and else from `start` to `end`."""
SHIFT = record(times="length", costs="cost")

RUN = record(times="shift", costs="cost shift_cost", numbers="first length")
"""Its stays begin in the row `first`. A train that is not placed has no `length` and no `cost`."""
STAY = record(times="entry", numbers="step")
"""One step of a run, before the run's shift. It is left as the next row is entered, so a run has
one row more than it has stays. Each row's entry is an *event*."""
RESERVATION = record(
    times="start end reach",
    numbers="train partner key state start_event end_event",
    flags="is_firm",
)
"""`reach` is the latest end so far on its resource. The `partner` shares a vehicle's wait, or is
the train itself. What `is_firm` never yields: a closure, a fixed train's hold, or the place where a
train begins. Its start and end move with the events; retiming moves none without an `end_event`."""

STATUS = record(
    times="work random grace cut",
    numbers="heap_size queue_start queue_stop touched_count seen_count avoided",
    flags="pushes_ties retimes",
)
"""Before the time `cut`, runs stay as they are. From then on, the train being planned may delay any
other by `grace`. The move then `retimes` them, or else plans them again. If it `pushes_ties`, it
may make linked trains late. No run may take the step `avoided`."""
OPENING = record(times="entry", costs="estimate order", numbers="step parent")
"""A step that might be entered at or after `entry`, coming from the label `parent`."""
LABEL = record(
    times="entry ready deadline unhindered", costs="cost", numbers="step parent sibling next_slot"
)
"""A way into a step, which the train can leave from `ready` to `deadline`. The `sibling` is the
step's previous label. After `unhindered`, it delays the reservation in `next_slot`."""
WINDOW = record(times="earliest_entry latest_entry earliest_exit latest_exit", numbers="label")
"""A step's limits, narrowed by the placed trains that are tied to its own; and its last label."""
ROLE = record(flags="is_queued is_touched")
"""A train's part in a move. One that `is_queued` is not in the way from the `cut` on."""
EVENT = record(times="delay", numbers="train delay_count", flags="is_open is_seen is_new is_kept")
"""A train's first event `is_new` if its run is. A stay `is_kept` while its run is replaced."""


class Runs(NamedTuple):
    """One for each train, or for some."""

    runs: Array  # by train
    stays: Array


class Board(NamedTuple):
    """All that a kernel works on."""

    # The network, which all boards share.
    trains: Array
    steps: Array
    next_steps: Array
    holds: Array
    prices: Array
    ties: Array
    excuses: Array
    first_excuse: Array  # by a hold's key
    shifts: Array  # the cheapest first
    # A plan.
    reservations: Array  # each resource's by start, but while a move retimes
    first_slot: Array  # by resource: where its reservations begin
    stop_slot: Array  # and where they end now
    runs: Array  # these two as in `Runs`
    stays: Array
    # The desk: working memory, which the boards of one lane share.
    status: Array  # one row
    heap: Array  # of openings, with the lowest `estimate` and then `order` on top
    labels: Array
    windows: Array  # by step
    found: Runs  # each train's that was found last
    old: Runs  # those that a move may have to give back
    touched: Array  # their trains
    queue: Array  # the trains that it must still plan
    roles: Array  # by train, and a last one for `NOBODY`
    events: Array  # likewise by row of `stays`
    seen: Array  # the events that retiming has looked at

    @property
    def given(self) -> tuple[Any, ...]:
        """Without the desk, of which little is used for a small input."""
        return self[: self._fields.index("status")]


def no_runs(trains: Array) -> Runs:
    runs = np.zeros(len(trains), RUN)
    runs["first"] = trains["first_step"] + np.arange(len(trains))
    return Runs(runs, np.zeros(trains["stop_step"].max(initial=0) + len(trains), STAY))


def new_desk(trains: Array, seed: int) -> dict[str, Any]:
    """Random numbers depend on the desk alone, and so not on which thread works at it."""
    count, step_counts = len(trains), trains["stop_step"] - trains["first_step"]
    status, events = np.zeros(1, STATUS), np.zeros(step_counts.sum() + count + 1, EVENT)
    status["random"] = np.random.default_rng(seed).integers(1, NEVER)
    status["cut"], status["avoided"] = -NEVER, NOBODY
    events["train"][:-1] = np.repeat(np.arange(count), step_counts + 1)
    return {
        "status": status,
        "heap": np.zeros(2 * _MOST_LABELS, OPENING),
        "labels": np.zeros(_MOST_LABELS, LABEL),
        "windows": np.zeros(step_counts.sum(), WINDOW),
        "found": no_runs(trains),
        "old": no_runs(trains),
        "touched": np.zeros(count, np.int64),
        "queue": np.zeros(_LONGEST_QUEUE + 3 * count, np.int64),
        "roles": np.zeros(count + 1, ROLE),
        "events": events,
        "seen": np.zeros(len(events), np.int64),
    }


def copy_of(board: Board) -> Board:
    """With a plan of its own."""
    plan = ("reservations", "stop_slot", "runs", "stays")
    return board._replace(**{name: getattr(board, name).copy() for name in plan})


def runs_of(holder: Board | Runs) -> Runs:
    """A copy."""
    return Runs(holder.runs.copy(), holder.stays.copy())
