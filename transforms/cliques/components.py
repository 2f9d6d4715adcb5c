"""Components: groups of trains that share no constraint with any other."""

from collections.abc import Iterable

import numpy as np
from railcliques.transforms.cliques.kernels import kernel, step
from railcliques.transforms.cliques.members import Sets
from railcliques.transforms.core.arrays import Array


def components_of_trains(parts: Iterable[Sets], train_of: Array) -> Array:
    """Each train's component, numbered in the order of their first trains. O(members)."""
    leader = np.arange(train_of[-1] + 1, dtype=np.int32)
    for sets in parts:
        _unite(sets.offsets, train_of[sets.members].astype(np.int32, copy=False), leader)
    return _numbered(leader)


@kernel
def _unite(offsets: Array, trains: Array, leader: Array) -> None:
    """`trains`: the train of each member. `leader`: an earlier train of the same component."""
    for this in range(len(offsets) - 1):
        root = _root(leader, trains[offsets[this]])
        for position in range(offsets[this] + 1, offsets[this + 1]):
            if trains[position] != trains[position - 1]:
                other = _root(leader, trains[position])
                leader[max(root, other)] = root = min(root, other)


@step
def _root(leader: Array, train: int) -> int:
    while leader[train] != train:
        leader[train] = leader[leader[train]]  # halves the way for the next time
        train = leader[train]
    return train


@kernel
def _numbered(leader: Array) -> Array:
    component, count = np.empty_like(leader), 0
    for train in range(len(leader)):
        if leader[train] == train:
            component[train], count = count, count + 1
        else:
            component[train] = component[leader[train]]
    return component
