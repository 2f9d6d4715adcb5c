"""How large the pieces of each stage may be for a given memory, and how many run at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import polars as pl

# Rough peak bytes in the hungriest stage; `make bench` shows what comes of them.
_BYTES_PER_READ_ROW = 800
_BYTES_PER_ROW = 240
_BYTES_PER_MEMBER = 64
_BYTES_PER_LIFTED_MEMBER = 80
_BYTES_PER_HANDED_ROW = 48
_BYTES_PER_ASSIGNMENT = 400
_BYTES_PER_SHIFTED_COPY = 200
_Stage = TypeVar("_Stage", bound=Callable[..., Any])

PIECES_AT_ONCE = 2
"""Two at once take a seventh off a run of ten million rows. More would need smaller pieces, and
scratch files grow with the square of their number."""
_SHARING: set[Callable[..., Any]] = set()


@dataclass(frozen=True)
class Budget:
    memory_bytes: int = 1 << 30
    least_partitions: int = 1
    is_one_process: bool = False
    """Whether all steps share their memory, as they do without Dask."""

    def can_hold(self, rows: int) -> bool:
        """Whether half of it holds what the stages hand each other for so many allocations."""
        return rows * _BYTES_PER_HANDED_ROW <= self.memory_bytes // 2

    @property
    def batch_rows(self) -> int:
        return max(1, self.memory_bytes // _BYTES_PER_READ_ROW)

    def numbering_ranges(self, assignments: int, shifts: int) -> int:
        each = max(_BYTES_PER_ASSIGNMENT, shifts * _BYTES_PER_SHIFTED_COPY)
        return max(1, -(-assignments * each // self.memory_bytes))

    def partitions(self, rows: int) -> int:
        """One if all rows fit. Otherwise several are in memory at once, and each gets a share."""
        needed = -(-rows * _BYTES_PER_ROW // self.memory_bytes)
        return max(self.least_partitions, needed * PIECES_AT_ONCE if needed > 1 else needed)

    def slices(self, members: int) -> int:
        return max(1, -(-members * _BYTES_PER_MEMBER * PIECES_AT_ONCE // self.memory_bytes))

    def lifting_ranges(self, members: int) -> int:
        return max(
            self.least_partitions, -(-members * _BYTES_PER_LIFTED_MEMBER // self.memory_bytes)
        )


def shares_memory(stage: _Stage) -> _Stage:
    """Mark a stage whose pieces are cut so that `PIECES_AT_ONCE` of them fit in the budget."""
    _SHARING.add(stage)
    return stage


def pieces_at_once(stage: Callable[..., Any]) -> int:
    return min(PIECES_AT_ONCE, pl.thread_pool_size()) if stage in _SHARING else 1
