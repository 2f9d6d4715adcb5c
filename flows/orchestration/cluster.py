"""Tasks on a Dask cluster, which may have no workers or lose them all."""

import logging
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

import distributed
from prefect.client.schemas.objects import State
from prefect_dask.task_runners import DaskTaskRunner
from railcliques.flows.orchestration.steps import Step, perform
from railcliques.flows.orchestration.tasks import Tasks, task_for
from railcliques.transforms.core.durations import format_ms, to_ms
from railcliques.transforms.core.errors import InputError, OutOfReachError

log = logging.getLogger("railcliques")


@dataclass(kw_only=True)
class Cluster(Tasks):
    runner: DaskTaskRunner
    patience: timedelta

    def launch(self, steps: Sequence[Step], before: list[State[Any]]) -> Generator[State[Any]]:
        submitted = [
            self.runner.submit(task_for(step), {"step": partial(perform, step)}, before)  # type: ignore[arg-type]
            for step in steps
        ]
        futures = [future.wrapped_future for future in submitted]
        for future in futures:
            state = self._final_state(future)
            if not state.is_completed():
                for other in futures:  # all must end before a failure clears their folder
                    self._final_state(other)
            yield state

    def _final_state(self, future: Any) -> State[Any]:
        """Waits in short turns, to notice Ctrl-C and an empty cluster."""
        scheduler = f"The Dask scheduler at {self.runner.address}"
        patience = format_ms(to_ms(self.patience))
        last_worker_seen, has_warned = time.monotonic(), False
        while True:
            try:
                with suppress(TimeoutError):
                    state: State[Any] = future.result(timeout=1)
                    return state
            except distributed.KilledWorker:
                raise OutOfReachError(
                    "Dask's workers died on one task again and again. Lower --memory.",
                    settings=["memory"],
                ) from None
            except distributed.CancelledError:
                raise OutOfReachError(f"{scheduler} went away. Start it again.") from None
            except Exception as error:  # Dask gives this one no class of its own
                if "deserialization of the task graph" not in str(error):
                    raise
                raise OutOfReachError(
                    f"{scheduler} cannot load our tasks. "
                    "Install the same versions of railcliques and its dependencies there."
                ) from None
            if self.runner.client.nthreads():  # type: ignore[no-untyped-call]
                last_worker_seen, has_warned = time.monotonic(), False
                continue
            if not has_warned:
                log.warning("Dask has no worker; waiting up to %s.", patience)
                has_warned = True
            if time.monotonic() - last_worker_seen > self.patience.total_seconds():
                raise OutOfReachError(
                    f"{scheduler} has had no worker for {patience}. "
                    "Start one, or raise --dask-wait.",
                    settings=["dask_wait"],
                )


@contextmanager
def dask_tasks(address: str, patience: timedelta) -> Iterator[Tasks]:
    """Leaving it closes the client, whereupon the scheduler drops the tasks that still wait."""
    with DaskTaskRunner(address=address) as runner:
        try:
            _ = runner.client
        except ValueError as error:
            raise InputError(
                f"--dask {address!r}: {error}. Write tcp://HOST:8786.", settings=["dask"]
            ) from None
        except OSError:
            raise OutOfReachError(
                f"The Dask scheduler at {address} does not answer. Start it, or correct --dask.",
                settings=["dask"],
            ) from None
        yield Cluster(runner=runner, patience=patience)
