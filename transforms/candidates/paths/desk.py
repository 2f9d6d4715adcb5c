"""One thread's working memory, with its queue of trains, its heap and its random numbers.

Those numbers depend on the desk alone, and so not on which thread works at it.
"""

from typing import NamedTuple

import numpy as np
from railcliques.transforms.candidates.paths.records import (
    NEVER,
    NOBODY,
    RUN,
    STAY,
    Network,
    record,
)
from railcliques.transforms.cliques.kernels import inlined
from railcliques.transforms.core.arrays import Array

LABEL = record(
    times="entry ready deadline unhindered", costs="cost", numbers="step parent sibling next_slot"
)
"""A way into a step, which the train can leave from `ready` to `deadline`. The `sibling` is the
step's previous label. After `unhindered`, it delays the reservation in `next_slot`."""
OPENING = record(times="entry", costs="estimate order", numbers="step parent")
"""An `Opening` in the heap, which has the lowest `estimate` and then `order` on top."""
WINDOW = record(times="earliest_entry latest_entry earliest_exit latest_exit", numbers="label")
"""A step's limits, narrowed by the placed trains that are tied to its own; and its last label."""
STATUS = record(
    times="work random grace cut",
    numbers="heap_size found_length queue_start queue_stop touched_count event_count avoided",
    flags="pushes_ties retimes",
)
"""Before the time `cut`, runs stay as they are. From then on, the train being planned may delay any
other by `grace`. The move then `retimes` them, or else plans them again. If it `pushes_ties`, it
may make linked trains late. No run may take the step `avoided`."""
ROLE = record(flags="is_queued is_touched")
"""A train's part in a move. One that `is_queued` is not in the way from the `cut` on."""
EVENT = record(times="delay", numbers="delay_count", flags="is_open is_seen is_new")
"""In retiming. That of the stay in `row` has the number `row + train`, which leaves a number
for each train's last exit. A train's first event `is_new` if its run is."""
SEEN = record(numbers="train row")
_MOST_LABELS, _LONGEST_QUEUE = 1 << 17, 1 << 10
_WORK_OF_AN_OPENING = 3


class Opening(NamedTuple):
    """A step that might be entered at or after `entry`, coming from the label `parent`."""

    parent: int
    step: int
    entry: int


class Desk(NamedTuple):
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


@inlined
def enqueue(desk: Desk, train: int) -> None:
    status = desk.status[0]
    if not desk.roles[train].is_queued:
        desk.roles[train].is_queued = True
        desk.queue[status.queue_stop] = train
        status.queue_stop += 1


@inlined
def grace_of(desk: Desk, train: int) -> int:
    """How much later than now it may have to run, for the train that is being planned."""
    role = desk.roles[train]
    if role.is_queued:
        return NEVER
    return 0 if role.is_touched else desk.status[0].grace


@inlined
def push(desk: Desk, estimate: float, order: float, opening: Opening) -> None:
    """A full heap takes no more, so the search may miss a run, but it ends."""
    heap, status = desk.heap, desk.status[0]
    at = status.heap_size
    if at == len(heap):
        return
    status.heap_size += 1
    status.work += _WORK_OF_AN_OPENING
    while at:
        above = heap[(at - 1) >> 1]
        if (above.estimate, above.order) <= (estimate, order):
            break
        heap[at] = above
        at = (at - 1) >> 1
    new = heap[at]
    new.estimate, new.order = estimate, order
    new.parent, new.step, new.entry = opening


@inlined
def pop(desk: Desk) -> Opening:
    heap, status = desk.heap, desk.status[0]
    top = Opening(heap[0].parent, heap[0].step, heap[0].entry)
    status.heap_size -= 1
    size, at = status.heap_size, 0
    last = heap[size]
    while 2 * at + 1 < size:
        below = 2 * at + 1
        left, right = heap[below], heap[below + 1]
        if below + 1 < size and (right.estimate, right.order) < (left.estimate, left.order):
            below += 1
        if (last.estimate, last.order) <= (heap[below].estimate, heap[below].order):
            break
        heap[at] = heap[below]
        at = below
    heap[at] = last
    return top


@inlined
def fraction(desk: Desk) -> float:
    """Between 0 and 1, both excluded, from Marsaglia's xorshift."""
    bits = np.uint64(desk.status[0].random)
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    desk.status[0].random = np.int64(bits)
    return (np.int64(bits >> np.uint64(12)) + 0.5) / 2.0**52


@inlined
def below(desk: Desk, count: int) -> int:
    return int(fraction(desk) * count)


@inlined
def on_a_log_scale(desk: Desk, low: float, high: float) -> float:
    value: float = low * (high / low) ** fraction(desk)
    return value


@inlined
def happens(desk: Desk, chance: float) -> bool:
    return fraction(desk) < chance
