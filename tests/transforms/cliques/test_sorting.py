import numpy as np
from railcliques.transforms.cliques.sorting import merge_sort


def test_merge_sort_is_numpys_stable_sort():
    rng = np.random.default_rng(0)
    for count in range(70):
        given = rng.integers(-5, 5, count)
        keys, rows = given.copy(), np.arange(count)
        merge_sort(keys, rows)
        assert rows.tolist() == np.argsort(given, kind="stable").tolist()
        assert keys.tolist() == sorted(given)
