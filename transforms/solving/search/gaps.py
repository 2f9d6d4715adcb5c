"""Where a selection drops more trains than are proved to be needed."""

from typing import NamedTuple

import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.core.components import leaders
from railcliques.transforms.solving.highs import Deadline, fewest_touching
from railcliques.transforms.solving.problem import NONE
from railcliques.transforms.solving.search.standing import Standing


class Gap(NamedTuple):
    dropped: Array
    """Trains."""
    bound: int


def gaps_of(standing: Standing, deadline: Deadline) -> list[Gap]:
    """Knots that share trains form a tangle, and each tangle's bound holds by itself."""
    choice, score = standing.best
    if score.missing or standing.drops_few_enough(score):
        return []
    is_open = (choice == NONE) & np.isfinite(standing.problem.cheapest)
    whole = Gap(np.flatnonzero(is_open), standing.drop_bound - standing.stuck_count)
    knots, gaps = standing.yielding_knots(), []
    tangle_of = leaders(len(choice), [(knot[0], train) for knot in knots for train in knot])
    for tangle in sorted({tangle_of[knot[0]] for knot in knots}):
        own = [knot for knot in knots if tangle_of[knot[0]] == tangle]
        bound = max(1, int(np.ceil(fewest_touching(own, deadline)[1] - 1e-4)))
        gaps.append(Gap(np.flatnonzero(is_open & (tangle_of == tangle)), bound))
        is_open[tangle_of == tangle] = False
    if sum(gap.bound for gap in gaps) < whole.bound:  # the MIP knows better, but only of the whole
        return [whole]
    return [gap for gap in (*gaps, Gap(np.flatnonzero(is_open), 0)) if len(gap.dropped) > gap.bound]
