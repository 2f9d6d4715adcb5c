"""Read the files of an export apart, in helper processes, and join their data sets.

The work is plain Python, so threads would gain nothing. On 2 cores, helpers save a sixth of the run
of Norway's export ten times over. A helper is this module, run as a process: `multiprocessing`
would either fork beside Polars' threads, or run the user's own script again.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from threading import Event, Lock, Thread, local
from typing import Any, TypeVar

import polars as pl
from railcliques.transforms.readers.netex.dataset import Dataset, Spot, Table

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST_HELPERS = 3
"""Each takes memory, and the caller must still take in all their results."""
_PATIENCE_S = 0.2
"""Work that is over by then starts no process."""


@contextmanager
def done_ahead(
    action: Callable[[_Item], _Result], items: Sequence[_Item]
) -> Iterator[Iterator[_Result | None]]:
    """For each item in turn, a helper's result, or None if the caller must do it itself.

    Helpers begin with the last item. Whatever fails there is left to the caller too.
    """
    count = min(_MOST_HELPERS, pl.thread_pool_size() - 1, len(items) - 1)
    if count < 1:
        yield (None for _ in items)
        return
    own, is_over, lock, helpers = local(), Event(), Lock(), ExitStack()
    jobs: list[Future[bytes]] = []

    def start_own_helper() -> None:
        is_over.wait(_PATIENCE_S)
        with suppress(OSError, EOFError):
            with lock:
                if is_over.is_set() or not jobs:
                    return
                own.helper = _start_helper(helpers)
            ask(action)  # it answers once it has imported all that it needs

    def ask(message: object) -> bytes:
        helper: Connection = own.helper
        helper.send(message)
        return helper.recv_bytes()

    def result(job: Future[bytes]) -> _Result | None:
        return None if job.cancel() or job.exception() else pickle.loads(job.result())

    pool = ThreadPoolExecutor(count, initializer=start_own_helper)
    try:
        jobs += (pool.submit(ask, item) for item in reversed(items))
        yield (result(jobs.pop()) for _ in items)
    finally:
        with lock:
            is_over.set()
            helpers.close()
        pool.shutdown(cancel_futures=True)


def _start_helper(ending: ExitStack) -> Connection:
    ours, theirs = Pipe()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},  # the same code
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
        )
    ending.enter_context(process)
    ending.callback(process.kill)
    return ours


def _help(caller: Connection) -> None:
    """Until an item fails, or the caller is gone."""
    Thread(target=_end_with_caller, daemon=True).start()
    gc.set_threshold(100_000, 1000)
    action = caller.recv()
    caller.send(None)
    while True:
        caller.send_bytes(pickle.dumps(action(caller.recv()), pickle.HIGHEST_PROTOCOL))


def _end_with_caller() -> None:
    os.read(sys.stdin.fileno(), 1)  # nothing ever comes, but its end
    os._exit(0)


def can_join(whole: Dataset, later: Dataset) -> bool:
    """Whether `join` is certain to give what reading in turn does: nothing is contradicted."""
    return all(_agree(part, vars(later)[name]) for name, part in vars(whole).items())


def join(whole: Dataset, later: Dataset) -> None:
    for name, part in vars(whole).items():
        _extend(part, vars(later)[name])


def _agree(earlier: Any, later: Any) -> bool:
    if isinstance(earlier, Table):
        repeated = earlier.spots.keys() & later.spots.keys()
        is_sound = not any(
            own_id in earlier.errors or own_id in later.errors for own_id in repeated
        )
        return is_sound and _agree(earlier.values, later.values)
    if isinstance(earlier, defaultdict | list | set):  # these only collect
        return True
    return all(
        earlier[key] == later[key] or isinstance(later[key], Spot)  # the first spot counts
        for key in earlier.keys() & later.keys()
    )


def _extend(earlier: Any, later: Any, *, first_counts: bool = False) -> None:
    """Of two equal values the same one must stay as in turn, since they may be spelt otherwise."""
    if isinstance(earlier, Table):
        for part in ("values", "spots", "errors"):
            _extend(getattr(earlier, part), getattr(later, part), first_counts=True)
    elif isinstance(earlier, defaultdict):
        for key, collected in later.items():
            _extend(earlier[key], collected)
    elif isinstance(earlier, list):
        earlier += later
    elif isinstance(earlier, set):
        earlier |= later
    else:
        repeated = earlier.keys() & later.keys()
        firsts = {k: earlier[k] for k in repeated if first_counts or isinstance(earlier[k], Spot)}
        earlier |= later
        earlier |= firsts


if __name__ == "__main__":
    _help(Connection(int(sys.argv[1])))
