"""Connected components: of trains, holds, track pieces or anything else that has numbers."""

from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np
from railcliques.transforms.core.arrays import Array


def unite(leader: Array, one: Array, other: Array) -> None:
    """Join each of `one` with its `other`. `leader` has the lowest member of each one's component.

    It begins as `arange(count)`. In each round, a leader follows its lowest neighbour.
    """
    while (are_apart := leader[one] != leader[other]).any():
        one, other = leader[one[are_apart]], leader[other[are_apart]]
        np.minimum.at(leader, np.maximum(one, other), np.minimum(one, other))
        while ((further := leader[leader]) != leader).any():
            leader[:] = further


def leaders(count: int, pairs: Sequence[tuple[int, int]] | Array) -> Array:
    """For each number below `count`, the lowest that the pairs lead to."""
    leader = np.arange(count)
    unite(leader, *np.asarray(pairs, np.int64).reshape(-1, 2).T)
    return leader


def leader_by_key(pairs: Sequence[tuple[object, object]]) -> Callable[[object], object]:
    """For things without numbers. One that is in no pair leads itself."""
    keys = [*dict.fromkeys(chain(*pairs))]
    number = {key: at for at, key in enumerate(keys)}
    leader = leaders(len(keys), [(number[one], number[other]) for one, other in pairs]).tolist()
    return lambda key: keys[leader[number[key]]] if key in number else key
