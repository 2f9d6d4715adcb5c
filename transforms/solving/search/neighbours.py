"""Neighbours: trains that share a row."""

import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.solving.problem import Lists, Problem


class Neighbours:
    def __init__(self, problem: Problem) -> None:
        self._is_auxiliary = problem.is_auxiliary
        columns, rows = problem.rows.entries(np.arange(len(problem.cost)))
        width = max(problem.row_count, 1)
        trains, rows = np.divmod(np.unique(problem.train[columns] * width + rows), width)
        self._rows_of_train = Lists.of_pairs(trains, rows, problem.train_count)
        self._trains_of_row = Lists.of_pairs(rows, trains, problem.row_count)

    def around(self, seed: int, size: int, rng: np.random.Generator) -> Array:
        """`size` real trains, or all that can be reached, with their auxiliary trains; in order.

        The group grows by half at a time, with neighbours drawn by lot.
        """
        is_in, is_near = np.zeros((2, len(self._is_auxiliary)), np.bool_)
        joining = np.array([seed])
        while len(joining):
            is_in[joining] = True
            rows = self._rows_of_train.entries(joining)[1]
            is_near[self._trains_of_row.entries(rows)[1]] = True
            near = np.flatnonzero(is_near & ~is_in)
            real, auxiliaries = near[~self._is_auxiliary[near]], near[self._is_auxiliary[near]]
            count = (is_in & ~self._is_auxiliary).sum()
            if count >= size:
                is_in[auxiliaries] = True
                break
            drawn = rng.permutation(real)[: min(count // 2 + 1, size - count)]
            joining = np.concatenate([drawn, auxiliaries])
        return np.flatnonzero(is_in)
