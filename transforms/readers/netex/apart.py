"""Read the files of an export apart, in helper processes.

The work is plain Python, so threads would gain nothing. On 2 cores, helpers save a sixth of the run
of Norway's export ten times over. A helper is this module, run as a process: `multiprocessing`
would either fork beside Polars' threads, or run the user's own script again.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from threading import Event, Lock, Thread, local
from typing import TypeVar

import polars as pl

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


if __name__ == "__main__":
    _help(Connection(int(sys.argv[1])))
