"""The Prefect flows. Each task is one stage on one piece of the network."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from prefect import flow, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.states import Failed

from railcliques.flows.commands.terminal import progress_to
from railcliques.flows.orchestration.steps import Executor, Step, perform
from railcliques.flows.publish import publish
from railcliques.flows.results.summary import Outcome
from railcliques.flows.settings import NIGHTLY_DEFAULTS, RunSettings, load_settings
from railcliques.flows.store.locations import absolute, storage_faults
from railcliques.transforms.errors import InputError


class HeldBackError(Exception):
    """The gate held a run back. The flow run fails, so that an automation can tell someone."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome)
        self.outcome = outcome


@flow(name="railcliques", persist_result=False)
def publish_cliques(
    inputs: list[str], out: str, config: str | None = None, settings: RunSettings | None = None
) -> Outcome | State[Any]:
    """Publish the conflict cliques of timetable exports. `settings` win over the `config` file."""
    return _publish(inputs, out, config, settings, {})


@flow(name="railcliques-nightly", persist_result=False)
def nightly(
    inbox: str, out: str, config: str | None = None, settings: RunSettings | None = None
) -> Outcome | State[Any]:
    """Publish whatever exports lie in the inbox, with a report and the changes since last time."""
    return _publish([inbox], out, config, settings, NIGHTLY_DEFAULTS)


def _publish(
    inputs: list[str],
    out: str,
    config: str | None,
    given: RunSettings | None,
    defaults: Mapping[str, Any],
) -> Outcome | State[Any]:
    try:
        settings = load_settings(
            config, given.model_dump(exclude_unset=True) if given else {}, defaults
        )
        if settings.dask:  # workers have other working folders
            inputs = [absolute(place) for place in inputs]
        with progress_to(_ToFlowRun()), _executor(settings.dask) as execute:
            outcome = publish(inputs, out, settings, execute)
    except _expected_faults() as error:
        return _failed(error)

    text = outcome.as_text()
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    create_markdown_artifact(f"{fence}text\n{text}\n{fence}", key="railcliques-summary")
    is_worrying = outcome.status == "held" or "\nWARNING: " in text
    get_run_logger().log(logging.WARNING if is_worrying else logging.INFO, "%s", text)
    if outcome.status == "held":
        return Failed(
            name="HeldBack", message=" ".join(outcome.messages), data=HeldBackError(outcome)
        )
    return outcome


@task(cache_policy=NO_CACHE, persist_result=False)
def _perform(step: Callable[[], str]) -> str | State[Any]:
    """Takes a callable, which Prefect and Dask pass on without taking it apart."""
    try:
        return step()
    except _expected_faults() as error:
        return _failed(error)


def _expected_faults() -> tuple[type[Exception], ...]:
    return (InputError, *storage_faults())


def _failed(error: Exception) -> State[Any]:
    """Fail with the message alone; raising would make Prefect log a traceback."""
    return Failed(message=str(error), data=error)


@contextmanager
def _executor(scheduler: str | None) -> Iterator[Executor]:
    def named(step: Step) -> Any:
        return _perform.with_options(name=step.stage.__name__, task_run_name=step.name)

    if scheduler is None:
        # One at a time: a stage uses all cores and the whole memory budget.
        yield lambda steps: (
            named(step)(partial(perform, step), return_state=True).result() for step in steps
        )
        return
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise InputError("--dask needs the `dask` extra. Install railcliques[dask].") from None

    with DaskTaskRunner(address=scheduler) as runner:

        def on_cluster(steps: Sequence[Step]) -> Iterator[str]:
            futures = [
                runner.submit(named(step), {"step": partial(perform, step)}) for step in steps
            ]
            # All must end before a failure clears the folder that they write to.
            try:
                yield from (future.result() for future in futures)
            finally:
                for future in futures:
                    future.wait()

        yield on_cluster


class _ToFlowRun(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        get_run_logger().log(record.levelno, "%s", record.getMessage())
