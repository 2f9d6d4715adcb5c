"""When two allocations of one resource conflict: by their times, and by their states.

The tables, the search, `fit` and a trusted plan all ask here. `merge` has the rest of the rule.
"""

import polars as pl
from railcliques.transforms.cliques.kernels import inlined
from railcliques.transforms.core.settings import Touching

_START, _END = pl.col("start_ms"), pl.col("end_ms")


def gap_ms(touching: Touching) -> int:
    """How far apart two allocations must lie not to conflict."""
    return int(touching == "conflict")


def meets(other_start: pl.Expr, other_end: pl.Expr, touching: Touching) -> pl.Expr:
    """Whether a row's `start_ms` and `end_ms` conflict with another span."""
    gap = gap_ms(touching)
    return (other_end + gap > _START) & (other_start < _END + gap)


def barred_delays(
    other_start: pl.Expr, other_end: pl.Expr, touching: Touching
) -> dict[str, pl.Expr]:
    """The delays at which a row `meets` another span: `from_ms` to `to_ms`, both included."""
    spare_ms = 1 - gap_ms(touching)
    return {"from_ms": other_start - _END + spare_ms, "to_ms": other_end - _START - spare_ms}


def states_clash(state: str, other_state: str) -> pl.Expr:
    """Two allocations in the same state do not conflict. One without a state conflicts with all."""
    return (pl.col(state) != pl.col(other_state)).fill_null(True)


@inlined
def state_codes_clash(state: int, other_state: int) -> bool:
    """The same in a kernel, where 0 stands for no state."""
    return state == 0 or state != other_state
