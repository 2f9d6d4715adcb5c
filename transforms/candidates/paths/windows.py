"""When a train may enter and leave each of its steps, given the placed trains tied to it."""

from railcliques.transforms.candidates.paths.occupancy import grace_of, next_busy
from railcliques.transforms.candidates.paths.placing import moment
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Desk, Network, Plan
from railcliques.transforms.cliques.kernels import routine


@routine
def open_windows(network: Network, plan: Plan, desk: Desk, train: int, shift: int) -> None:
    facts, status = network.trains[train], desk.status[0]
    for at in range(facts.first_step, facts.stop_step):
        here, window = network.steps[at], desk.windows[at]
        window.earliest_entry, window.latest_entry = here.earliest_entry, here.latest_entry
        window.earliest_exit, window.latest_exit = here.earliest_exit, here.latest_exit
        window.label = NOBODY
        if at == status.avoided:
            window.latest_entry = -NEVER
    status.work += (facts.stop_step - facts.first_step) // 4

    for row in range(facts.first_tie, facts.stop_tie):
        tie = network.ties[row]
        status.work += 4 + (facts.stop_step - facts.first_step) // 4
        is_first = tie.train == train
        partner = tie.other if is_first else tie.train
        if not plan.runs[partner].length or desk.roles[partner].is_queued:
            continue
        earliest, latest = -NEVER, NEVER
        if is_first:
            call, at_exit, offset = tie.call, tie.at_exit, tie.offset + shift
            theirs = moment(network, plan, partner, tie.other_call, tie.other_at_exit)
            theirs += tie.other_offset
            if tie.hold != NOBODY:
                earliest = _free_since(network, plan, desk, row, offset, theirs)
            elif network.trains[partner].is_fixed:
                latest = theirs
            elif not status.pushes_ties:
                latest = theirs + grace_of(desk, partner)
        else:
            call, at_exit, offset = tie.other_call, tie.other_at_exit, tie.other_offset + shift
            theirs = moment(network, plan, partner, tie.call, tie.at_exit) + tie.offset
            if tie.hold == NOBODY:
                earliest = theirs
            else:
                hold, both = network.holds[tie.hold], (train, partner)
                latest = max(theirs, next_busy(network, plan, desk, hold, theirs, both)[0])
        _narrow(network, desk, train, call, at_exit, earliest - offset, latest - offset)


@routine
def _free_since(network: Network, plan: Plan, desk: Desk, row: int, offset: int, until: int) -> int:
    """The earliest time from which a tie's vehicle could wait on its resource `until` then."""
    tie = network.ties[row]
    since, both = until, (tie.train, tie.other)
    for at in range(network.trains[tie.train].first_step, network.trains[tie.train].stop_step):
        if network.steps[at].call == tie.call:
            since = min(since, network.steps[at].soonest + offset)
    while since < until:
        start, end, _ = next_busy(network, plan, desk, network.holds[tie.hold], since, both)
        if start >= until:
            break
        since = end
    return min(since, until)


@routine
def _narrow(
    network: Network, desk: Desk, train: int, call: int, at_exit: bool, earliest: int, latest: int
) -> None:
    for at in range(network.trains[train].first_step, network.trains[train].stop_step):
        window = desk.windows[at]
        if network.steps[at].call != call:
            continue
        if at_exit:
            window.earliest_exit = max(window.earliest_exit, earliest)
            window.latest_exit = min(window.latest_exit, latest)
        else:
            window.earliest_entry = max(window.earliest_entry, earliest)
            window.latest_entry = min(window.latest_entry, latest)
