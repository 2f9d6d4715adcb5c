"""Work that runs at the same time, since much of it can use only one core."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any, TypeVar

import polars as pl

_Stage = TypeVar("_Stage", bound=Callable[..., Any])

PIECES_AT_ONCE = 2
"""More would need smaller pieces, and scratch files grow with the square of their number."""
_ROWS_WORTH_A_THREAD = 50_000
_SHARING: set[Callable[..., Any]] = set()


def shares_memory(stage: _Stage) -> _Stage:
    """Mark a stage whose pieces are cut so that `PIECES_AT_ONCE` of them fit in the budget."""
    _SHARING.add(stage)
    return stage


def pieces_at_once(stage: Callable[..., Any]) -> int:
    return min(PIECES_AT_ONCE, pl.thread_pool_size()) if stage in _SHARING else 1


@contextmanager
def meanwhile(action: Callable[[], object], row_count: int) -> Iterator[None]:
    """Do `action`, which handles so many rows, while the block runs. Both end with the block."""
    if row_count < _ROWS_WORTH_A_THREAD:
        action()
        yield
        return
    with ThreadPoolExecutor(1) as helper:
        done = helper.submit(copy_context().run, action)
        yield
        done.result()
