import numpy as np
import polars as pl
import pytest
from railcliques.transforms.core import schemas
from railcliques.transforms.links.nearby import holds_near
from railcliques.transforms.links.vehicles import hold_pairs


@pytest.mark.parametrize("period_ms", [None, 50])
def test_each_hold_near_a_span_is_found_once_in_each_lap(period_ms):
    """Some are long enough to meet at both ends of a period."""
    rng = np.random.default_rng(0)

    def some():
        starts = rng.integers(0, 100, 30)
        ends, resources = starts + rng.integers(0, 45, 30), rng.choice(["a", "b"], 30)
        columns = {"resource": resources, "start_ms": starts, "end_ms": ends}
        return pl.DataFrame(columns).with_columns(hold_id=pl.int_range(pl.len()))

    spans, holds = some(), some()
    expected = [
        (span, hold, lap_ms)
        for resource, start, end, span in spans.rows()
        for other_resource, other_start, other_end, hold in holds.rows()
        for lap_ms in (range(-200, 201, period_ms) if period_ms else [0])
        if resource == other_resource
        and start <= other_end + lap_ms
        and other_start + lap_ms <= end
    ]
    found = holds_near(spans, holds, period_ms)
    assert sorted(found["hold_id", "near_id", "near_lap_ms"].rows()) == expected


def test_holds_that_go_together_are_paired_once_and_as_their_link_has_it():
    def nothing(integers, **others):
        return pl.DataFrame(schema=dict.fromkeys(integers.split(), pl.Int64) | others)

    holds = pl.DataFrame({"resource": "r", "train": [*"abc"], "hold": range(3)}).with_columns(
        pl.lit(None, pl.Int64).alias(name)
        for name in ("stands_at", "start_ms", "end_ms", "first_spot", "last_spot")
    )
    texts = dict.fromkeys(("kind", "train", "other_train"), pl.String)
    links = nothing("visit other_visit offset_ms min_ms slack_ms", is_wait=pl.Boolean, **texts)
    visits = nothing("arrival_ms departure_ms", train=pl.String)
    stated = [("r", 1, 0, 0, 0, False), ("r", 1, 2, 0, 0, False)]
    twins = pl.DataFrame(stated, schemas.READ_HOLD_PAIRS, orient="row")
    pairs = hold_pairs(holds, links, twins, visits, 0)
    assert sorted(pairs.rows()) == [("r", 0, 2, 0, None, False), *stated]
