"""Let other processes work ahead, for work that is plain Python and so cannot use threads.

A helper is this module, run as a process. `multiprocessing` would either fork beside Polars'
threads, or run the user's own script again.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from threading import Event, Lock, Thread
from typing import Generic, TypeVar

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
    helpers = _Helpers(action, items)
    count = min(_MOST_HELPERS, pl.thread_pool_size() - 1, len(items) - 1)
    threads = [Thread(target=helpers.keep_one_busy) for _ in range(count)]
    try:
        for thread in threads:
            thread.start()
        yield map(helpers.result, range(len(items)))
    finally:
        helpers.dismiss()
        for thread in filter(Thread.is_alive, threads):
            thread.join()


class _Helpers(Generic[_Item, _Result]):
    def __init__(self, action: Callable[[_Item], _Result], items: Sequence[_Item]) -> None:
        self._action, self._items = action, items
        self._untaken = set(range(len(items)))
        self._taken: dict[int, Future[bytes]] = {}
        """The pickled results by position; empty after a failure."""
        self._processes: list[subprocess.Popen[bytes]] = []
        self._lock, self._is_over = Lock(), Event()

    def result(self, position: int) -> _Result | None:
        with self._lock:
            self._untaken.discard(position)
            taken = self._taken.pop(position, None)
        pickled = taken and taken.result()
        return pickle.loads(pickled) if pickled else None

    def dismiss(self) -> None:
        with self._lock:
            self._is_over.set()
            for process in self._processes:
                process.kill()

    def keep_one_busy(self) -> None:
        self._is_over.wait(_PATIENCE_S)
        with suppress(OSError, EOFError), self._started() as helper:
            helper.send(self._action)
            helper.recv()  # it has imported all that it needs
            while job := self._take_last():
                item, result = job
                pickled = b""
                try:
                    helper.send(item)
                    pickled = helper.recv_bytes()
                finally:
                    result.set_result(pickled)

    def _take_last(self) -> tuple[_Item, Future[bytes]] | None:
        with self._lock:
            if not self._untaken:
                return None
            self._untaken.remove(position := max(self._untaken))
            return self._items[position], self._taken.setdefault(position, Future())

    @contextmanager
    def _started(self) -> Iterator[Connection]:
        ours, theirs = Pipe()
        with ours:
            with theirs, self._lock:
                if self._is_over.is_set() or not self._untaken:
                    raise EOFError
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},  # the same code
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    pass_fds=[theirs.fileno()],
                )
                self._processes.append(process)
            with process:
                try:
                    yield ours
                finally:
                    process.kill()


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
