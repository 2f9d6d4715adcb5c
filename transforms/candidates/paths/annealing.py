"""Improving a plan by *moves*: a few trains that hinder each other are planned again.

They may also delay other trains by a *grace*. Mostly those then keep their order and are retimed,
which is quick. Otherwise each is planned again in its turn, which can also change its way.
"""

import numpy as np
from railcliques.transforms.candidates.paths.cheapest import SAME_COST, replan
from railcliques.transforms.candidates.paths.desk import (
    Desk,
    below,
    enqueue,
    fraction,
    happens,
    on_a_log_scale,
)
from railcliques.transforms.candidates.paths.occupancy import first_reaching
from railcliques.transforms.candidates.paths.placing import (
    copy_run,
    put,
    queue_disturbed,
    rows_from_cut,
    settle,
    wait_before,
)
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Network, Plan
from railcliques.transforms.candidates.paths.retiming import apply_delays, forget_delays, retime
from railcliques.transforms.cliques.kernels import entry, inlined, kernel, routine

_MOVES_AT_ONCE = 32
_RETIMING, _WITH_A_CUT, _AVOIDING = 0.8, 0.85, 0.2
"""Shares of the moves."""
_MOST_FREED, _MOST_BOLD, _MOST_PLANNED = 6, 30, 200
_GRACES, _LOOKING_BACK = (0.1, 6.0), (0.3, 10.0)
"""In typical holds. Like the counts above, they are drawn anew for each move."""
_HOPE = 0.7
"""In typical losses: what trains that close up may save."""
_TRIES = 4
# How often it looks at a wait and not just anywhere, at a tie and not the track, at later trains
# and not earlier ones, and stops at the first train that it sees.
_AT_A_WAIT, _AT_A_TIE, _AHEAD, _NEAREST = 0.8, 0.25, 0.9, 0.6


@kernel
def anneal(
    network: Network, work: int, hot: float, cold: float, typical_ms: float, plan: Plan, desk: Desk
) -> None:
    """Try moves for so much `work`, while the temperature falls, or until no train is troubled.

    A move that costs the temperature times a troubled train's mean loss is kept one time in e.
    At an infinite one this only repairs: costs do not count, and nor do late trains.
    """
    status, is_repair = desk.status[0], hot == np.inf
    stop = status.work + work
    troubled = np.empty(len(plan.runs), np.int64)
    while status.work < stop:
        count, loss = 0, 0.0
        for train in range(len(plan.runs)):
            run = plan.runs[train]
            is_late = not is_repair and _loss(plan, train) > SAME_COST
            if is_late or not (run.length or run.is_hopeless):
                troubled[count] = train
                count, loss = count + 1, loss + _loss(plan, train)
        if not count:
            return
        status.work += 1 + len(plan.runs) // 8
        typical_loss = max(loss / count, SAME_COST)
        temperature = hot if is_repair else cold * (hot / cold) ** ((stop - status.work) / work)
        for _ in range(min(count, _MOVES_AT_ONCE)):
            seed, rival = troubled[below(desk, count)], troubled[below(desk, count)]
            if _loss(plan, rival) > _loss(plan, seed) and happens(desk, 0.5):
                seed = rival
            if not (is_repair and plan.runs[seed].length):
                allowed = -temperature * typical_loss * np.log(fraction(desk))
                _try_move(network, plan, desk, seed, allowed, typical_loss, typical_ms)


@inlined
def _loss(plan: Plan, train: int) -> float:
    loss: float = max(plan.runs[train].cost - plan.runs[train].least_cost, 0.0)
    return loss


@entry
def adopt(network: Network, plan: Plan, desk: Desk, other: Plan) -> None:
    """Take over each group of runs that is better in the `other` plan and fits in by itself."""
    is_tried = np.zeros(len(plan.runs), np.bool_)
    for train in range(len(plan.runs)):
        own, theirs = plan.runs[train], other.runs[train]
        if is_tried[train] or not theirs.length:
            continue
        if own.length and theirs.cost >= own.cost - SAME_COST:
            continue
        is_better = _take_group(network, plan, desk, other, train)
        if desk.status[0].touched_count > _MOVES_AT_ONCE:  # too large to try from each of them
            for row in range(desk.status[0].touched_count):
                is_tried[desk.touched[row]] = True
        settle(network, plan, desk, is_better)


@routine
def _take_group(network: Network, plan: Plan, desk: Desk, other: Plan, seed: int) -> bool:
    """The seed's run, then that of each train which it displaces, and so on. True if it pays.

    A displaced train that can step aside at no cost does so. That keeps the groups small.
    """
    status, gained, saved = desk.status[0], 0, 0.0
    enqueue(desk, seed)
    while status.queue_start < status.queue_stop:
        if status.queue_stop + len(plan.runs) > len(desk.queue):
            return False
        # Where there is room for several, trains can displace each other in a circle.
        if status.queue_start > _TRIES * status.touched_count:
            return False
        train = desk.queue[status.queue_start]
        desk.roles[train].is_queued = False
        status.queue_start += 1
        run = plan.runs[train]
        gained, saved = gained - int(run.length > 0), saved + run.cost
        may_step_aside = train != seed and not desk.roles[train].is_touched
        budget = min(run.cost, other.runs[train].cost)
        if not (may_step_aside and replan(network, plan, desk, train, budget)):
            copy_run(network, plan, desk, train, other.runs, other.stays)
        gained, saved = gained + int(run.length > 0), saved - run.cost
        if not queue_disturbed(network, plan, desk, train):
            return False
    return gained > 0 or (gained == 0 and saved > SAME_COST)


@routine
def _try_move(
    network: Network,
    plan: Plan,
    desk: Desk,
    seed: int,
    allowed: float,
    typical_loss: float,
    typical_ms: float,
) -> None:
    """Keep it if more trains run, or as many and the cost rises by no more than is `allowed`."""
    status, is_placed = desk.status[0], plan.runs[seed].length > 0
    if happens(desk, _WITH_A_CUT if is_placed else 0.5):
        back_ms = typical_ms * on_a_log_scale(desk, _LOOKING_BACK[0], _LOOKING_BACK[1])
        status.cut = _some_moment(network, plan, desk, seed)[1] - int(back_ms)
    enqueue(desk, seed)
    for _ in range(int(on_a_log_scale(desk, 1, _MOST_FREED)) - 1):
        member = seed if happens(desk, 0.5) else desk.queue[below(desk, status.queue_stop)]
        other = _some_neighbour(network, plan, desk, member)
        if other != NOBODY:
            enqueue(desk, other)

    status.retimes = is_placed and happens(desk, _RETIMING)
    status.grace = int(typical_ms * on_a_log_scale(desk, _GRACES[0], _GRACES[1]))
    bold_count = int(on_a_log_scale(desk, 1, _MOST_BOLD))
    if not is_placed and happens(desk, 0.3):  # it takes what it needs, and the others must cope
        status.grace, bold_count = NEVER, 1 + below(desk, 2)
    if happens(
        desk, _AVOIDING
    ):  # of its own accord, no train takes a slower track to let another pass
        member = desk.queue[below(desk, status.queue_stop)]
        status.avoided = _some_choice(network, plan, desk, member)

    hope = _HOPE * typical_loss if status.retimes else 0.0
    lost, rise = _plan_queue(network, plan, desk, allowed + hope, bold_count)
    if status.retimes and rise < np.inf:
        rise += _retime(network, plan, desk, np.inf if lost < 0 else allowed - rise, hope)
        forget_delays(desk)
    settle(network, plan, desk, rise < np.inf and (lost < 0 or rise <= allowed + SAME_COST))


@routine
def _plan_queue(
    network: Network, plan: Plan, desk: Desk, allowed: float, bold_count: int
) -> tuple[int, float]:
    """How many fewer trains then run, and how the cost rises; infinitely if it cannot pay.

    Only the first `bold_count` of them may delay others, so that this comes to an end.
    """
    status = desk.status[0]
    lost, rise, counted = 0, 0.0, 0  # if all that are still queued got their least cost
    while status.queue_start < status.queue_stop:
        for row in range(counted, status.queue_stop):
            run = plan.runs[desk.queue[row]]
            lost, rise = lost - (not run.length), rise + run.least_cost - run.cost
        counted, at = status.queue_stop, status.queue_start
        if at >= _MOST_PLANNED:
            return 0, np.inf
        if at >= bold_count:
            status.grace = 0
        drawn = at + below(desk, counted - at) if at or happens(desk, 0.3) else at
        train, desk.queue[drawn] = desk.queue[drawn], desk.queue[at]
        desk.roles[train].is_queued = False
        status.queue_start += 1

        run, facts = plan.runs[train], network.trains[train]
        budget = np.inf if lost < 0 else allowed - rise + run.least_cost
        status.pushes_ties = False
        is_placed = replan(network, plan, desk, train, budget)
        if not is_placed and facts.first_tie < facts.stop_tie:
            status.pushes_ties = True
            is_placed = replan(network, plan, desk, train, budget)
        if not is_placed:
            lost, rise = lost + 1, rise - run.least_cost
            if lost > 0:
                return 0, np.inf
            put(network, plan, desk, train, desk.found[:0], 0, 0.0)
            continue
        rise += run.cost - run.least_cost
        may_displace = (status.grace > 0 or status.pushes_ties) and not status.retimes
        if may_displace and not queue_disturbed(network, plan, desk, train):
            return 0, np.inf
    return lost, rise


@routine
def _retime(network: Network, plan: Plan, desk: Desk, allowed: float, hope: float) -> float:
    status = desk.status[0]
    rise = retime(network, plan, desk, allowed + hope)
    status.retimes = False
    if rise == np.inf or rise > allowed + SAME_COST:
        return np.inf
    apply_delays(network, plan, desk)
    # Retiming looks only at nearest neighbours, which is not enough with states, excuses
    # and capacities.
    for train in desk.touched[: status.touched_count]:
        if (
            not queue_disturbed(network, plan, desk, train)
            or status.queue_start < status.queue_stop
        ):
            return np.inf
    return rise


@routine
def _some_moment(network: Network, plan: Plan, desk: Desk, train: int) -> tuple[int, int]:
    """A step that the train could take after the cut, and when it could enter it."""
    facts, run = network.trains[train], plan.runs[train]
    first = facts.first_step
    if not run.length:
        at = first + below(desk, facts.stop_step - first)
        return at, network.steps[at].soonest
    start, stop = rows_from_cut(network, plan, desk, train)
    row, weights = start + below(desk, stop - start), 0.0
    for other in range(start, stop if happens(desk, _AT_A_WAIT) else start):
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
def _some_choice(network: Network, plan: Plan, desk: Desk, train: int) -> int:
    """A step of its run in place of which the train could take another; or `NOBODY`."""
    first, chosen, count = network.trains[train].first_step, NOBODY, 0
    start, stop = rows_from_cut(network, plan, desk, train)
    for row in range(max(start, first + 1), stop):
        before = network.steps[plan.stays[row - 1].step]
        if before.stop_next - before.first_next > 1:
            count += 1
            chosen = plan.stays[row].step if happens(desk, 1 / count) else chosen
    return chosen


@routine
def _some_neighbour(network: Network, plan: Plan, desk: Desk, train: int) -> int:
    """A train that runs near this one or is tied to it, and is not queued yet; or `NOBODY`."""
    facts = network.trains[train]
    for _ in range(_TRIES):
        at, time = _some_moment(network, plan, desk, train)
        here, other = network.steps[at], NOBODY
        if facts.first_tie < facts.stop_tie and happens(desk, _AT_A_TIE):
            tie = network.ties[facts.first_tie + below(desk, facts.stop_tie - facts.first_tie)]
            other = tie.other if tie.train == train else tie.train
        elif here.first_hold < here.stop_hold:
            hold = network.holds[here.first_hold + below(desk, here.stop_hold - here.first_hold)]
            other = _some_holder(plan, desk, hold.resource, time + hold.start)
        if other != NOBODY and not (network.trains[other].is_fixed or desk.roles[other].is_queued):
            return other
    return NOBODY


@inlined
def _some_holder(plan: Plan, desk: Desk, resource: int, time: int) -> int:
    slot, holder = first_reaching(plan, resource, time), NOBODY
    direction = 1 if happens(desk, _AHEAD) else -1
    while plan.first_slot[resource] <= slot < plan.stop_slot[resource]:
        held = plan.reservations[slot]
        if not (held.is_firm or desk.roles[held.train].is_queued):
            holder = held.train
            if happens(desk, _NEAREST):
                break
        slot += direction
    return holder
