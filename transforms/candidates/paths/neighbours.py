"""Finding trains that hinder each other."""

from railcliques.transforms.candidates.paths.chance import below, happens
from railcliques.transforms.candidates.paths.occupancy import Hold, first_reaching
from railcliques.transforms.candidates.paths.placing import wait_before
from railcliques.transforms.candidates.paths.records import NOBODY, Desk, Network, Plan
from railcliques.transforms.cliques.kernels import inlined, routine

_TRIES = 4
# How often it looks at a wait and not just anywhere, at a tie and not the track, at later trains
# and not earlier ones, and stops at the first train that it sees.
_AT_A_WAIT, _AT_A_TIE, _AHEAD, _NEAREST = 0.8, 0.25, 0.9, 0.6


@routine
def some_moment(network: Network, plan: Plan, desk: Desk, train: int) -> tuple[int, int]:
    """A step that the train could take, and when it could enter it."""
    facts, run = network.trains[train], plan.runs[train]
    first = facts.first_step
    if not run.length:
        at = first + below(desk, facts.stop_step - first)
        return at, network.steps[at].soonest
    row, weights = first + below(desk, run.length), 0.0
    for other in range(first, first + run.length if happens(desk, _AT_A_WAIT) else first):
        wait = wait_before(network, plan, train, other)
        if wait >= facts.tick:
            weights += wait**0.5
            row = other if happens(desk, wait**0.5 / weights) else row
    desk.status[0].work += run.length // 4

    at = plan.stays[row].step
    if row > first:
        before = network.steps[plan.stays[row - 1].step]
        way = before.first_next + below(desk, before.stop_next - before.first_next)
        # Where steps end with a journey, what a train waits for is the way out of its own.
        at = plan.stays[row - 1].step if happens(desk, 0.25) else network.next_steps[way]
    return at, plan.stays[row].entry - wait_before(network, plan, train, row) + run.shift


@routine
def some_choice(network: Network, plan: Plan, desk: Desk, train: int) -> int:
    """A step of its run in place of which the train could take another; or `NOBODY`."""
    first, chosen, count = network.trains[train].first_step, NOBODY, 0
    for row in range(first + 1, first + plan.runs[train].length):
        before = network.steps[plan.stays[row - 1].step]
        if before.stop_next - before.first_next > 1:
            count += 1
            chosen = plan.stays[row].step if happens(desk, 1 / count) else chosen
    return chosen


@routine
def some_neighbour(network: Network, plan: Plan, desk: Desk, train: int) -> int:
    """A train that runs near this one or is tied to it, and is not queued yet; or `NOBODY`."""
    facts = network.trains[train]
    for _ in range(_TRIES):
        at, time = some_moment(network, plan, desk, train)
        here, other = network.steps[at], NOBODY
        if facts.first_tie < facts.stop_tie and happens(desk, _AT_A_TIE):
            tie = network.ties[facts.first_tie + below(desk, facts.stop_tie - facts.first_tie)]
            other = tie.other if tie.train == train else tie.train
        elif here.first_hold < here.stop_hold:
            hold = network.holds[here.first_hold + below(desk, here.stop_hold - here.first_hold)]
            other = _some_holder(network, plan, desk, hold, time + hold.start)
        if other != NOBODY and not (network.trains[other].is_fixed or desk.roles[other].is_queued):
            return other
    return NOBODY


@inlined
def _some_holder(network: Network, plan: Plan, desk: Desk, hold: Hold, time: int) -> int:
    first, holder = network.first_slot[hold.resource], NOBODY
    slot = first_reaching(network, plan, hold.resource, time)
    direction = 1 if happens(desk, _AHEAD) else -1
    while first <= slot < first + plan.slots_used[hold.resource]:
        held = plan.reservations[slot]
        if not (held.is_firm or desk.roles[held.train].is_queued):
            holder = held.train
            if happens(desk, _NEAREST):
                break
        slot += direction
    return holder
