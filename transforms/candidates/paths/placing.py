"""A train's run in a plan: putting it there, taking it away, and seeing whom it disturbs."""

from typing import Any

from railcliques.transforms.candidates.paths.occupancy import (
    Hold,
    enqueue,
    queue_those_met,
    release,
    reserve,
    slot_of,
)
from railcliques.transforms.candidates.paths.records import NOBODY, Desk, Network, Plan
from railcliques.transforms.cliques.kernels import inlined, routine

_WORK_OF_A_CHANGE = 4


@inlined
def span_of(hold: Hold, stay: Any, shift: int) -> tuple[int, int]:
    start = (stay.exit if hold.from_exit else stay.entry) + hold.start
    end = (stay.exit if hold.until_exit else stay.entry) + hold.end
    return start + shift, end + shift


@inlined
def wait_before(network: Network, plan: Plan, train: int, row: int) -> int:
    """How much sooner a placed train could enter this stay, but for other trains."""
    ready = network.steps[plan.stays[row].step].earliest_entry
    if row > network.trains[train].first_step:
        before = network.steps[plan.stays[row - 1].step]
        ready = max(ready, plan.stays[row - 1].entry + before.least, before.earliest_exit)
    wait: int = plan.stays[row].entry - ready
    return wait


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
    time: int = (stay.exit if at_exit else stay.entry) + plan.runs[train].shift
    return time


@routine
def tie_times(network: Network, plan: Plan, tie: Any) -> tuple[int, int]:
    """Its two moments; both 0 unless both trains are placed."""
    if not (plan.runs[tie.train].length and plan.runs[tie.other].length):
        return 0, 0
    first = moment(network, plan, tie.train, tie.call, tie.at_exit) + tie.offset
    second = moment(network, plan, tie.other, tie.other_call, tie.other_at_exit) + tie.other_offset
    return first, second


@inlined
def hold_stay(
    network: Network, plan: Plan, desk: Desk, train: int, row: int, is_held: bool
) -> None:
    """Make the reservations of one of the train's stays, or give them up."""
    stay, is_fixed, status = plan.stays[row], network.trains[train].is_fixed, desk.status[0]
    here = network.steps[stay.step]
    for at in range(here.first_hold, here.stop_hold):
        hold = network.holds[at]
        start, end = span_of(hold, stay, plan.runs[train].shift)
        status.work += _WORK_OF_A_CHANGE + plan.slots_used[hold.resource] // 8
        if not is_held:
            slot = slot_of(network, plan, hold, start, end, train, NOBODY)
            release(network, plan, hold.resource, slot)
            continue
        new = reserve(network, plan, hold, start, end, train, status.retimes)
        new.is_firm = is_fixed
        if not is_fixed:
            new.start_event = train + row + hold.from_exit
            new.end_event = train + row + hold.until_exit


@routine
def hold_waits(network: Network, plan: Plan, desk: Desk, train: int, is_held: bool) -> None:
    """Likewise for the waits of its vehicle."""
    facts = network.trains[train]
    desk.status[0].work += 4 * _WORK_OF_A_CHANGE * (facts.stop_tie - facts.first_tie)
    for row in range(facts.first_tie, facts.stop_tie):
        tie = network.ties[row]
        start, end = tie_times(network, plan, tie)
        if tie.hold == NOBODY or start >= end:
            continue
        owner, partner = tie.other, tie.train
        if network.trains[owner].is_fixed:
            owner, partner = partner, owner
        hold, is_firm = network.holds[tie.hold], network.trains[owner].is_fixed
        if is_held:
            new = reserve(network, plan, hold, start, end, owner, False)
            new.partner, new.is_firm = partner, is_firm
        else:
            slot = slot_of(network, plan, hold, start, end, owner, partner)
            release(network, plan, hold.resource, slot)


@routine
def queue_disturbed(network: Network, plan: Plan, desk: Desk, train: int) -> bool:
    """Queue the trains that cannot stay as they are beside this one. False if one cannot yield."""
    facts, run = network.trains[train], plan.runs[train]
    for at in range(facts.first_step, facts.first_step + run.length):
        stay = plan.stays[at]
        here = network.steps[stay.step]
        for row in range(here.first_hold, here.stop_hold):
            start, end = span_of(network.holds[row], stay, run.shift)
            desk.status[0].work += _WORK_OF_A_CHANGE
            if not queue_those_met(
                network, plan, desk, network.holds[row], start, end, (train, train)
            ):
                return False
    for row in range(facts.first_tie, facts.stop_tie):
        tie = network.ties[row]
        partner = tie.other if tie.train == train else tie.train
        if desk.roles[partner].is_queued:  # it will see to the tie itself
            continue
        start, end = tie_times(network, plan, tie)
        if tie.hold == NOBODY:
            is_kept = start <= end
        else:
            hold, both = network.holds[tie.hold], (tie.train, tie.other)
            is_kept = start >= end or queue_those_met(network, plan, desk, hold, start, end, both)
        if not is_kept:
            if network.trains[partner].is_fixed:
                return False
            enqueue(desk, partner)
    return True
