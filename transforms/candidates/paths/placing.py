"""A train's run in a plan: putting it there, and seeing whom it disturbs.

All changes since the last `settle` can be taken back.
"""

from typing import Any

from railcliques.transforms.candidates.paths.desk import Desk, enqueue
from railcliques.transforms.candidates.paths.occupancy import (
    Claim,
    claim_for,
    queue_those_met,
    release,
    reserve,
)
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Network, Plan
from railcliques.transforms.cliques.kernels import inlined, routine
from railcliques.transforms.core.arrays import Array

_WORK_OF_A_CHANGE = 4


@inlined
def claim_of(hold: Any, stay: Any, train: int, shift: int) -> Claim:
    start = (stay.exit if hold.from_exit else stay.entry) + hold.start
    end = (stay.exit if hold.until_exit else stay.entry) + hold.end
    return claim_for(hold, start + shift, end + shift, train, train)


@inlined
def wait_of(network: Network, tie: Any, start: int, end: int) -> Claim:
    """A vehicle's wait is that of the train which leaves, unless that one is fixed."""
    if network.trains[tie.other].is_fixed:
        return claim_for(network.holds[tie.hold], start, end, tie.train, tie.other)
    return claim_for(network.holds[tie.hold], start, end, tie.other, tie.train)


@inlined
def wait_before(network: Network, plan: Plan, train: int, row: int) -> int:
    """How much sooner a placed train could enter this stay, but for other trains."""
    ready = network.steps[plan.stays[row].step].earliest_entry
    if row > network.trains[train].first_step:
        before = network.steps[plan.stays[row - 1].step]
        ready = max(ready, plan.stays[row - 1].entry + before.least, before.earliest_exit)
    wait: int = plan.stays[row].entry - ready
    return wait


@inlined
def rows_from_cut(network: Network, plan: Plan, desk: Desk, train: int) -> tuple[int, int]:
    """The range of the train's stays that are not over at the cut; at least its last one."""
    run, row = plan.runs[train], network.trains[train].first_step
    stop = row + run.length
    while row < stop - 1 and plan.stays[row].exit + run.shift < desk.status[0].cut:
        row += 1
    return row, stop


@routine
def row_of_call(network: Network, plan: Plan, train: int, call: int) -> int:
    """The stay of a placed train in which it makes this call."""
    row: int = network.trains[train].first_step
    while network.steps[plan.stays[row].step].call != call:
        row += 1
    return row


@routine
def moment(network: Network, plan: Plan, train: int, call: int, at_exit: bool) -> int:
    """When a placed train enters or leaves the step of this call."""
    stay = plan.stays[row_of_call(network, plan, train, call)]
    exit = stay.exit - network.steps[stay.step].slowed
    time: int = (exit if at_exit else stay.entry) + plan.runs[train].shift
    return time


@inlined
def call_in(tie: Any, train: int) -> int:
    call: int = tie.call if train == tie.train else tie.other_call
    return call


@routine
def track_at(network: Network, plan: Plan, tie: Any, train: int) -> int:
    """Where this one of a tie's trains is placed."""
    row = row_of_call(network, plan, train, call_in(tie, train))
    track: int = network.steps[plan.stays[row].step].track
    return track


@inlined
def is_on_track(network: Network, plan: Plan, tie: Any, train: int) -> bool:
    """Whether the tie binds this one of its trains, which is placed."""
    return bool(tie.track == NOBODY or tie.track == track_at(network, plan, tie, train))


@routine
def is_parted(network: Network, plan: Plan, tie: Any) -> bool:
    """Whether both its trains are placed, and only one of them on its track."""
    if tie.track == NOBODY or not (plan.runs[tie.train].length and plan.runs[tie.other].length):
        return False
    return is_on_track(network, plan, tie, tie.train) != is_on_track(network, plan, tie, tie.other)


@routine
def tie_times(network: Network, plan: Plan, tie: Any) -> tuple[int, int]:
    """Its two moments; both 0 unless it binds both trains."""
    for train in (tie.train, tie.other):
        if not (plan.runs[train].length and is_on_track(network, plan, tie, train)):
            return 0, 0
    first = moment(network, plan, tie.train, tie.call, tie.at_exit) + tie.offset
    second = moment(network, plan, tie.other, tie.other_call, tie.other_at_exit) + tie.other_offset
    return first, second


@inlined
def _hold_stay(
    network: Network, plan: Plan, desk: Desk, train: int, row: int, is_held: bool
) -> None:
    """Make the reservations of one of the train's stays, or give them up."""
    stay, is_fixed, status = plan.stays[row], network.trains[train].is_fixed, desk.status[0]
    here = network.steps[stay.step]
    for hold_row in range(here.first_hold, here.stop_hold):
        hold = network.holds[hold_row]
        claim = claim_of(hold, stay, train, plan.runs[train].shift)
        slots_used = plan.stop_slot[hold.resource] - plan.first_slot[hold.resource]
        status.work += _WORK_OF_A_CHANGE + slots_used // 8
        if not is_held:
            release(plan, claim)
            continue
        new = reserve(network, plan, claim, status.retimes)
        new.is_firm = is_fixed
        if not is_fixed:
            new.start_event = train + row + hold.from_exit
            new.end_event = train + row + hold.until_exit


@routine
def _hold_waits(network: Network, plan: Plan, desk: Desk, train: int, is_held: bool) -> None:
    """Likewise for the waits of its vehicle."""
    facts = network.trains[train]
    desk.status[0].work += 4 * _WORK_OF_A_CHANGE * (facts.stop_tie - facts.first_tie)
    for tie in network.ties[facts.first_tie : facts.stop_tie]:
        start, end = tie_times(network, plan, tie)
        if tie.hold == NOBODY or start >= end:
            continue
        claim = wait_of(network, tie, start, end)
        if is_held:
            reserve(network, plan, claim, False).is_firm = network.trains[claim.train].is_fixed
        else:
            release(plan, claim)


@routine
def queue_disturbed(network: Network, plan: Plan, desk: Desk, train: int) -> bool:
    """Queue the trains that cannot stay as they are beside this one. False if one cannot yield."""
    facts, run = network.trains[train], plan.runs[train]
    for stay in plan.stays[facts.first_step : facts.first_step + run.length]:
        here = network.steps[stay.step]
        for hold_row in range(here.first_hold, here.stop_hold):
            hold = network.holds[hold_row]
            desk.status[0].work += _WORK_OF_A_CHANGE
            if not queue_those_met(network, plan, desk, claim_of(hold, stay, train, run.shift)):
                return False
    for tie in network.ties[facts.first_tie : facts.stop_tie]:
        partner = tie.other if tie.train == train else tie.train
        if desk.roles[partner].is_queued:  # it will see to the tie itself
            continue
        start, end = tie_times(network, plan, tie)
        if tie.hold == NOBODY:
            is_kept = start <= end
        else:
            wait = claim_for(network.holds[tie.hold], start, end, tie.train, tie.other)
            is_kept = start >= end or queue_those_met(network, plan, desk, wait)
        if not is_kept or is_parted(network, plan, tie):
            if network.trains[partner].is_fixed:
                return False
            enqueue(desk, partner)
    return True


@routine
def put(
    network: Network, plan: Plan, desk: Desk, train: int, stays: Array, shift: int, cost: float
) -> None:
    """Make these stays the train's run. Without any, it is taken out."""
    status, run, first = desk.status[0], plan.runs[train], network.trains[train].first_step
    if not desk.roles[train].is_touched:
        desk.roles[train].is_touched = True
        desk.touched[status.touched_count] = train
        status.touched_count += 1
        desk.old_runs[train] = run
        for row in range(first, first + run.length):
            desk.old_stays[row] = plan.stays[row]
    length = len(stays)
    _hold_waits(network, plan, desk, train, False)
    # Most of a run often stays as it was when the move began, and then keeps its reservations.
    old_length = desk.old_runs[train].length if desk.old_runs[train].shift == shift else 0
    alike = min(length, run.length, old_length) if run.shift == shift else 0
    for at in range(max(run.length, length)):
        stay, old = plan.stays[first + at], desk.old_stays[first + at]
        is_kept = at < alike and is_same(stay, stays[at]) and is_same(stay, old)
        desk.is_kept[at] = is_kept
        if at < run.length and not is_kept:
            _hold_stay(network, plan, desk, train, first + at, False)
    run.length, run.shift, run.cost = length, shift, cost
    for at in range(length):
        if not desk.is_kept[at]:
            plan.stays[first + at] = stays[at]
            _hold_stay(network, plan, desk, train, first + at, True)
    _hold_waits(network, plan, desk, train, True)
    status.work += length // 2


@inlined
def is_same(stay: Any, other: Any) -> bool:
    return (stay.step, stay.entry, stay.exit) == (other.step, other.entry, other.exit)


@routine
def copy_run(
    network: Network, plan: Plan, desk: Desk, train: int, runs: Array, stays: Array
) -> None:
    run, first = runs[train], network.trains[train].first_step
    put(network, plan, desk, train, stays[first : first + run.length], run.shift, run.cost)


@routine
def settle(network: Network, plan: Plan, desk: Desk, keeps_changes: bool) -> None:
    """End a move, and clear the desk for the next."""
    status = desk.status[0]
    status.retimes = False
    for row in range(status.touched_count):
        if not keeps_changes:
            copy_run(network, plan, desk, desk.touched[row], desk.old_runs, desk.old_stays)
        desk.roles[desk.touched[row]].is_touched = False
    for row in range(status.queue_start, status.queue_stop):
        desk.roles[desk.queue[row]].is_queued = False
    status.touched_count = status.queue_start = status.queue_stop = 0
    status.grace, status.cut, status.pushes_ties, status.avoided = 0, -NEVER, False, NOBODY
