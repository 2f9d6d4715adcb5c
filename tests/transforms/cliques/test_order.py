import numpy as np
import polars as pl
import pytest
from railcliques.transforms.cliques.order import in_sweep_order


@pytest.mark.parametrize("count", [300, 10_000])
@pytest.mark.parametrize("unit_ms", [1, 1000])
@pytest.mark.parametrize("bits", [3, 15, 16, 30, 31, 45], ids="{} bits a field".format)
def test_rows_are_in_order_whether_or_not_they_fit_in_one_key(bits, unit_ms, count):
    random = np.random.default_rng(bits)
    values = [0, 1, 2, 2**bits - 1]  # few, so that every column has ties to break
    resource, since, length, assignment = random.choice(values, (4, count))
    resource, assignment = resource % 2**31, assignment % 2**31
    start_ms = (since - 5) * unit_ms
    rows = pl.DataFrame(
        {
            "resource": resource.astype(np.int32),
            "start_ms": start_ms,
            "end_ms": start_ms + length * unit_ms,
            "assignment": assignment.astype(np.int32),
        }
    )
    assert in_sweep_order(rows).rows() == sorted(rows.rows())
