"""Components: groups of trains that share no constraint with any other."""

from collections.abc import Iterable

import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.core.components import unite


def components_of_trains(parts: Iterable[tuple[Array, Array]], train_of: Array) -> Array:
    """Each train's component, numbered in the order of their first trains.

    A part is the offsets and the members of some constraints.
    """
    trains = np.arange(train_of[-1] + 1, dtype=np.int32)
    leader = trains.copy()
    for offsets, members in parts:
        train = train_of[members]
        follows_another = train[1:] != train[:-1]
        follows_another[offsets[1:-1] - 1] = False  # a constraint's first follows no other
        unite(leader, train[:-1][follows_another], train[1:][follows_another])
    component: Array = (np.cumsum(leader == trains, dtype=np.int32) - 1)[leader]
    return component
