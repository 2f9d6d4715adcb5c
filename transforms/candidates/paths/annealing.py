"""The kernels that improve a plan: annealing, and taking the better parts of another plan."""

import numpy as np
from railcliques.transforms.candidates.paths.chance import below, fraction, happens
from railcliques.transforms.candidates.paths.changes import copy_run, settle
from railcliques.transforms.candidates.paths.cheapest import SAME_COST
from railcliques.transforms.candidates.paths.moves import try_move
from railcliques.transforms.candidates.paths.occupancy import enqueue
from railcliques.transforms.candidates.paths.placing import queue_disturbed
from railcliques.transforms.candidates.paths.records import Desk, Network, Plan
from railcliques.transforms.cliques.kernels import entry, inlined, kernel, routine

_MOVES_AT_ONCE = 32


@kernel
def anneal(
    network: Network, work: int, temperature: float, typical_ms: float, plan: Plan, desk: Desk
) -> None:
    """Try moves for so much `work`, or until no train is troubled.

    A move that costs `temperature` times a troubled train's mean loss is kept one time in e. With
    an infinite temperature this only repairs: costs do not count, and nor do late trains.
    """
    status = desk.status[0]
    stop = status.work + work
    troubled = np.empty(len(plan.runs), np.int64)
    while status.work < stop:
        count, loss = 0, 0.0
        for train in range(len(plan.runs)):
            run = plan.runs[train]
            is_late = temperature < np.inf and _loss(plan, train) > SAME_COST
            if is_late or not (run.length or run.is_hopeless):
                troubled[count] = train
                count, loss = count + 1, loss + _loss(plan, train)
        if not count:
            return
        status.work += 1 + len(plan.runs) // 8
        typical_loss = max(loss / count, SAME_COST)
        for _ in range(min(count, _MOVES_AT_ONCE)):
            seed, rival = troubled[below(desk, count)], troubled[below(desk, count)]
            if _loss(plan, rival) > _loss(plan, seed) and happens(desk, 0.5):
                seed = rival
            if temperature < np.inf or not plan.runs[seed].length:
                allowed = -temperature * typical_loss * np.log(fraction(desk))
                try_move(network, plan, desk, seed, allowed, typical_loss, typical_ms)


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
    """The seed's run, then that of each train which it displaces, and so on. True if it pays."""
    status, gained, saved = desk.status[0], 0, 0.0
    enqueue(desk, seed)
    while status.queue_start < status.queue_stop:
        if status.queue_stop + len(plan.runs) > len(desk.queue):
            return False
        train = desk.queue[status.queue_start]
        desk.roles[train].is_queued = False
        status.queue_start += 1
        gained += int(other.runs[train].length > 0) - int(plan.runs[train].length > 0)
        saved += plan.runs[train].cost - other.runs[train].cost
        copy_run(network, plan, desk, train, other.runs, other.stays)
        if not queue_disturbed(network, plan, desk, train):
            return False
    return gained > 0 or (gained == 0 and saved > SAME_COST)
