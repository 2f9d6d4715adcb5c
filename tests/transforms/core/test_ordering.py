import numpy as np
import polars as pl
import pytest
from railcliques.transforms.core.arrays import order_by
from railcliques.transforms.core.frames import ranks_of


@pytest.mark.parametrize("bits", [(0, 2, 3), (2, 40, 40), (1, 62, 2), (62, 0, 62), (30, 30, 30)])
@pytest.mark.parametrize("count", [0, 1, 500])
def test_rows_are_ordered_as_numpy_does_however_wide_their_keys(bits, count):
    rng = np.random.default_rng(0)
    keys = [rng.choice(rng.integers(-(1 << b), 1 << b, size=6), size=count) for b in bits]
    assert order_by(*keys).tolist() == np.lexsort(keys[::-1]).tolist()


def test_ranks_sort_as_their_texts():
    texts = pl.concat([pl.Series(["b", "ä", "a"]), pl.Series(["b", "B"])])
    assert ranks_of(texts).tolist() == [2, 3, 1, 2, 0]
