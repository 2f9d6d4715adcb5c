"""A move: a few trains that hinder each other are planned again, in another order.

They may also delay other trains by a *grace*. Mostly those then keep their order and are retimed,
which is quick. Otherwise each is planned again in its turn, which can also change its way.
"""

import numpy as np
from railcliques.transforms.candidates.paths.chance import below, happens, on_a_log_scale
from railcliques.transforms.candidates.paths.changes import replan, settle, take_out
from railcliques.transforms.candidates.paths.cheapest import SAME_COST
from railcliques.transforms.candidates.paths.neighbours import (
    some_choice,
    some_moment,
    some_neighbour,
)
from railcliques.transforms.candidates.paths.occupancy import enqueue
from railcliques.transforms.candidates.paths.placing import queue_disturbed
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Desk, Network, Plan
from railcliques.transforms.candidates.paths.retiming import apply_delays, forget_delays, retime
from railcliques.transforms.cliques.kernels import routine

_RETIMING = 0.8
"""The share of the moves."""
_MOST_FREED, _MOST_BOLD, _MOST_PLANNED = 6, 30, 200
_GRACES, _LOOKING_BACK = (0.1, 6.0), (0.3, 10.0)
"""In typical holds. Like the counts above, they are drawn anew for each move."""
_HOPE = 2.0
"""In typical losses: what trains that close up may save."""


@routine
def try_move(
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
    enqueue(desk, seed)
    for _ in range(int(on_a_log_scale(desk, 1, _MOST_FREED)) - 1):
        member = seed if happens(desk, 0.5) else desk.queue[below(desk, status.queue_stop)]
        other = some_neighbour(network, plan, desk, member)
        if other != NOBODY:
            enqueue(desk, other)

    status.retimes = is_placed and happens(desk, _RETIMING)
    status.grace = int(typical_ms * on_a_log_scale(desk, _GRACES[0], _GRACES[1]))
    bold_count = int(on_a_log_scale(desk, 1, _MOST_BOLD))
    if not is_placed and happens(desk, 0.3):  # it takes what it needs, and the others must cope
        status.grace, bold_count = NEVER, 1 + below(desk, 2)
    if happens(desk, 0.5):  # all keep their way until shortly before some moment of the seed's
        back_ms = typical_ms * on_a_log_scale(desk, _LOOKING_BACK[0], _LOOKING_BACK[1])
        status.cut = some_moment(network, plan, desk, seed)[1] - int(back_ms)
    if happens(desk, 0.2):  # of its own accord, no train takes a slower track to let another pass
        status.avoided = some_choice(
            network, plan, desk, desk.queue[below(desk, status.queue_stop)]
        )

    hope = _HOPE * typical_loss if status.retimes else 0.0
    lost, rise = _plan_queue(network, plan, desk, allowed + hope, bold_count)
    if status.retimes and rise < np.inf:
        rise += _retime(network, plan, desk, np.inf if lost < 0 else allowed - rise, hope)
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
            take_out(network, plan, desk, train)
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
    if rise < np.inf and rise <= allowed + SAME_COST:
        apply_delays(network, plan, desk)
        # Retiming looks only at nearest neighbours, which is not enough with states and excuses.
        for row in range(status.touched_count):
            is_possible = queue_disturbed(network, plan, desk, desk.touched[row])
            if not is_possible or status.queue_start < status.queue_stop:
                rise = np.inf
                break
    else:
        rise = np.inf
    forget_delays(desk)
    return rise
