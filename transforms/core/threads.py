"""Work on several batches at once, since Polars keeps only one core busy with a small one."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from itertools import chain, islice
from typing import TypeVar

_Batch = TypeVar("_Batch")
_Result = TypeVar("_Result")
_THREADS = 2
"""Each holds a batch in memory, and more would wait for Python's lock."""


def in_threads(action: Callable[[_Batch], _Result], batches: Iterable[_Batch]) -> Iterator[_Result]:
    """As `map`. The batches are made in the calling thread, a few ahead of the results."""
    rest = iter(batches)
    first = deque(islice(rest, 2))
    if len(first) < 2:
        yield from map(action, first)
        return
    begun: deque[Future[_Result]] = deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        for batch in chain((first.popleft() for _ in range(2)), rest):
            begun.append(pool.submit(copy_context().run, action, batch))
            if len(begun) > _THREADS:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
