"""The search for a good plan: a first one, and then ever longer stages of annealing in two lanes.

The effort only says after which stage to stop. So more effort goes the same way further, and finds
every run that less would. A stage is bounded by counted work, and the lanes meet at fixed points,
so the result depends neither on the clock nor on the number of cores.
"""

import logging
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, repeat

import numpy as np
from railcliques.transforms.candidates.paths import cheapest, placing, records
from railcliques.transforms.candidates.paths.annealing import adopt, anneal
from railcliques.transforms.candidates.paths.knock_on import knocked_on
from railcliques.transforms.candidates.paths.network import Coded, Situation, as_arrays
from railcliques.transforms.candidates.paths.records import SAME_COST, Board, Runs, copy_of, runs_of
from railcliques.transforms.candidates.paths.runs import stays_of
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.cliques.kernels import entry
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array

log = logging.getLogger("railcliques")

_MOST_WORK = 1.2e9
"""Of one lane at an effort of 1. A unit is about one look at a reservation."""
_WORK_PER_PAIR = 1e5
"""Below that, for each pair of a troubled train and a step of one."""
_STAGE_ENDS = [0, *(digit * 10**power / 100 for power in range(9) for digit in (1, 3))]
"""As efforts: 0.01, 0.03, 0.1, 0.3, 1 and so on."""
_REPAIR, _SHAKE, _COOL = 0.2, 0.03, 0.82
"""Shares of a stage's work. Shaking gets a few trains out of a bad order, and slow cooling serves
many."""
_SHAKES = 6
_HOT, _WARM, _COLD = (3.0, 3.0), (0.6, 0.2), 0.02
"""Where each lane begins, and where both end. The warmer one can leave the best plan's order of
trains, while the other refines it."""
_ROUND_WORK, _FEWEST_ROUNDS = 2.5e7, 4
_PROGRESS_EVERY_S = 3.0


def search(situation: Situation, effort: float) -> list[shapes.Stays]:
    """The best plan, which may lack some trains, and each earlier best, back to the first. Last,
    what those that it lacks would do alone: if they stay out, that shows who is in their way."""
    coded = as_arrays(situation)
    best, alone = _first_plan(coded.board, situation.is_plan_trusted)
    shares = [end - start for start, end in pairwise(_STAGE_ENDS) if start < effort]
    lanes, plans = _Lanes(coded._replace(board=best), sum(shares)), [_tidied(best)]
    for share in shares:
        lanes.anneal(share * _REPAIR, (np.inf, np.inf), np.inf)
        for _ in range(_SHAKES):
            lanes.anneal(share * _SHAKE, _HOT, _COLD, rounds=1)
        lanes.anneal(share * _COOL, _WARM, _COLD)
        if _is_better(plan := _tidied(best), plans[-1]):
            plans.append(plan)
    alone.runs["length"][plans[0].runs["length"] > 0] = 0
    return [stays_of(coded, plan, "") for plan in (*reversed(plans), alone)]


class _Lanes:
    """Each anneals a copy of the best plan, which takes over whatever they do better."""

    def __init__(self, coded: Coded, effort: float) -> None:
        self._best, self._cost_unit = coded.board, coded.cost_unit
        self._other_desk = records.new_desk(coded.board.trains, seed=1)
        self._typical_ms, self._unit_work = _typical_hold_ms(coded.board), 0.0
        self._effort, self._done, self._said_at = effort, 0.0, time.monotonic()

    def anneal(self, effort: float, hot: tuple[float, float], cold: float, rounds: int = 0) -> None:
        """The lanes meet after each round."""
        best, is_repair = self._best, cold == np.inf
        # The work follows the disturbance, and not the size of the network.
        troubled = best.trains[_is_troubled(best, counts_late=True)]
        pairs = len(troubled) * (troubled["stop_step"] - troubled["first_step"]).sum()
        self._unit_work = max(self._unit_work, min(_MOST_WORK, _WORK_PER_PAIR * pairs))
        work = effort * self._unit_work
        rounds = rounds or _FEWEST_ROUNDS + int(work / _ROUND_WORK)
        shares = np.linspace(0, 1, rounds + 1)[:, None]
        temperatures = np.array(hot) ** (1 - shares) * cold**shares
        lanes = list[Board]()
        for firsts, lasts in pairwise(temperatures.tolist()):
            if not _is_troubled(best, counts_late=not is_repair).any():
                return
            lanes = lanes or [copy_of(best), copy_of(best)._replace(**self._other_desk)]
            for_both = repeat(int(work / rounds)), repeat(self._typical_ms)
            with ThreadPoolExecutor(len(lanes)) as threads:
                list(threads.map(anneal, lanes, firsts, lasts, *for_both))
            for lane in lanes:
                adopt(best, Runs(lane.runs, lane.stays))
            self._show_progress(0 if is_repair else effort / rounds)

    def _show_progress(self, effort: float) -> None:
        self._done += effort / self._effort
        if time.monotonic() - self._said_at < _PROGRESS_EVERY_S:
            return
        self._said_at, runs = time.monotonic(), self._best.runs
        cost, missing = runs["cost"].sum() * self._cost_unit, (runs["length"] == 0).sum()
        without = f", and no room yet for {missing:,} of the trains" if missing else ""
        log.info("Searching, %s", f"{self._done:.0%} done: cost {cost:,.10g}{without}")


def _is_troubled(board: Board, *, counts_late: bool) -> Array:
    """Whether each train could do better if others made way."""
    is_late: Array = board.runs["cost"] > board.trains["least_cost"] + SAME_COST
    is_missing: Array = (board.runs["length"] == 0) & ~board.trains["is_hopeless"]
    return is_missing | is_late if counts_late else is_missing


def _is_better(plan: Board | Runs, other: Board | Runs) -> bool:
    gained = np.count_nonzero(plan.runs["length"]) - np.count_nonzero(other.runs["length"])
    return bool((gained, (other.runs["cost"] - plan.runs["cost"]).sum()) > (0, SAME_COST))


def _typical_hold_ms(board: Board) -> float:
    """About how long one train keeps another waiting."""
    steps, holds = board.steps, board.holds
    least = np.repeat(steps["least"], steps["stop_hold"] - steps["first_hold"])
    lengths = holds["end"] - holds["start"] + least * (holds["until_exit"] & ~holds["from_exit"])
    return max(float(np.quantile(lengths, 0.75)) if len(lengths) else 0.0, 1.0)


def _first_plan(board: Board, is_plan_trusted: bool) -> tuple[Board, Runs]:
    """And each train's run with only what never yields in its way."""
    steps, trains = board.steps, board.trains
    _place_as_planned(board, np.flatnonzero(trains["is_fixed"]))
    # First come, first served.
    needs_ms = np.where(steps["first_hold"] < steps["stop_hold"], steps["soonest"], np.inf)
    order = np.argsort(np.minimum.reduceat(needs_ms, trains["first_step"]), kind="stable")
    order = order[~trains["is_fixed"][order]]
    alone = each_alone(board, order)
    trains["least_cost"], trains["is_hopeless"] = alone.runs["cost"], alone.runs["length"] == 0
    hopeful, firm = order[~trains["is_hopeless"][order]], copy_of(board)
    _place_as_planned(board, hopeful)
    _plan_each(board, hopeful[board.runs["length"][hopeful] == 0], True)
    if is_plan_trusted and not board.runs["length"][hopeful].all():
        other = knocked_on(firm, hopeful)
        _plan_each(other, hopeful, True)
        board = other if _is_better(other, board) else board
    return board, alone


def _tidied(board: Board) -> Runs:
    """So that no train waits for nothing, and none leaves its plan for nothing."""
    free = np.flatnonzero(~board.trains["is_fixed"] & ~board.trains["is_hopeless"])
    _plan_each(board, free, True)
    _place_as_planned(board, free)
    return runs_of(board)


def alone(steps: Steps, name: str) -> shapes.Stays:
    """Each train's cheapest run, if no other were there."""
    coded = as_arrays(Situation(steps))
    empty = coded.board._replace(stop_slot=coded.board.first_slot)
    return stays_of(coded, each_alone(empty, np.arange(len(coded.trains))), name)


def each_alone(board: Board, trains: Array) -> Runs:
    """The runs that these trains would have, if each were the only one added."""
    _plan_each(board, trains, False)
    return runs_of(board.found)


@entry
def _plan_each(board: Board, trains: Array, keeps_runs: bool) -> None:
    """Find each train's cheapest run. Later trains meet it if the plan `keeps_runs`."""
    for train in trains:
        run = board.runs[train]
        if cheapest.find_run(board, train, run.cost if run.length else np.inf) and keeps_runs:
            placing.put(board, train, board.found)
            placing.settle(board, True)


@entry
def _place_as_planned(board: Board, trains: Array) -> None:
    """Each of these trains that is fixed, or whose plan fits in and costs no more than its run."""
    has_no_shift, stays = (board.shifts["length"] == 0).any(), board.found.stays
    for train in trains:
        facts, run, plan = board.trains[train], board.runs[train], board.found.runs[train]
        if facts.may_shift and not (has_no_shift or facts.is_fixed):  # its plan is not on offer
            continue
        fits, plan.length, plan.shift, plan.cost, plan.shift_cost = True, 0, 0, 0.0, 0.0
        for at in range(facts.first_step, facts.stop_step):
            here, row = board.steps[at], plan.first + plan.length
            if here.is_planned:
                enters, leaves = here.planned_entry, here.planned_exit
                stays[row].step, stays[row].entry, stays[row + 1].entry = at, enters, leaves
                fits &= here.earliest_entry <= enters <= here.latest_entry
                fits &= cheapest.ready_to_leave(here, enters, facts.tick) <= leaves
                plan.length += 1
                plan.cost += here.cost + cheapest.price_of(board, at, False, enters, facts.tick)
                plan.cost += cheapest.price_of(board, at, True, leaves, facts.tick)
        fits &= plan.length > 0 and (not run.length or plan.cost <= run.cost + SAME_COST)
        placing.put(board, train, board.found)
        fits = fits and placing.queue_disturbed(board, train) and not board.status[0].queue_stop
        placing.settle(board, fits or facts.is_fixed)
