"""The fewest drops, from both sides.

Every selection drops a train of each knot. So the fewest trains that touch all known knots are a
bound. If the others fit without them, it is reached; if not, they hold a new knot.
"""

from contextlib import suppress

import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.solving.highs import Deadline, fewest_touching
from railcliques.transforms.solving.sat import Fitter, OutOfTimeError
from railcliques.transforms.solving.search.greedy import first_choice
from railcliques.transforms.solving.search.standing import Standing


class Untangler:
    """It goes on where it was stopped, so that it can share its time with other work."""

    def __init__(self, standing: Standing) -> None:
        self._standing, problem = standing, standing.problem
        self._fitter = Fitter(problem)
        self._can_run = np.isfinite(problem.cheapest) & ~problem.is_auxiliary
        self._is_left_out = np.zeros(problem.train_count, np.bool_)
        self._knot_counts = np.zeros(problem.train_count, np.int64)  # by train

    def work(self, deadline: Deadline) -> None:
        standing = self._standing
        with suppress(OutOfTimeError):
            while deadline.left_s and standing.has_drops_to_settle:
                trains = np.flatnonzero(self._can_run & ~self._is_left_out)
                if (knot := self._fitter.knot_among(trains, deadline)) is not None:
                    self._take(knot)
                else:
                    self._offer(trains, deadline)
                    self._leave_out_fewest(deadline)

    def _take(self, knot: Array) -> None:
        """Leaving out the train in most knots soon shows the next, and ends in few drops."""
        self._standing.note_knot(knot)
        if len(yielding := knot[self._standing.problem.may_drop[knot]]):
            self._knot_counts[yielding] += 1
            self._is_left_out[yielding[self._knot_counts[yielding].argmax()]] = True

    def _offer(self, trains: Array, deadline: Deadline) -> None:
        standing = self._standing
        drops = standing.stuck_count + int(self._is_left_out.sum())
        if standing.score.missing or drops < standing.score.dropped:
            choice = self._fitter.choice_near(trains, standing.choice, deadline)
            standing.offer(first_choice(standing.problem, choice[choice >= 0]))

    def _leave_out_fewest(self, deadline: Deadline) -> None:
        standing = self._standing
        if not standing.has_drops_to_settle:
            return
        trains, bound = fewest_touching(standing.yielding_knots(), deadline)
        standing.note_drop_bound(standing.stuck_count + bound)
        if trains is not None:
            self._is_left_out[:] = False
            self._is_left_out[trains] = True
