"""The Prefect flows. Each task is one stage on one piece of the network."""

import logging
from collections.abc import Mapping
from datetime import UTC, date, datetime
from typing import Any

from prefect import flow, get_run_logger
from prefect.client.schemas.objects import State
from prefect.states import Completed
from railcliques.flows.backfill import Backfill, days_between, fill
from railcliques.flows.cli.terminal import progress_to
from railcliques.flows.inputs.stock import Stock
from railcliques.flows.orchestration import history
from railcliques.flows.orchestration.failures import BackfillError, failed, result_of
from railcliques.flows.orchestration.form import GivenSettings, over_the_deployments
from railcliques.flows.orchestration.outcome import Outcome
from railcliques.flows.orchestration.tasks import prefect_tasks
from railcliques.flows.publish import publish
from railcliques.flows.settings import NIGHTLY_DEFAULTS, load_settings
from railcliques.flows.store.locations import absolute, expanded, expected_faults
from railcliques.transforms.core.messages import as_field, spelt


@flow(name="railcliques", persist_result=False)
def publish_cliques(
    inputs: list[str], out: str, config: str | None = None, settings: GivenSettings | None = None
) -> Outcome | State[Any]:
    """Publish the conflict cliques of timetable exports. `settings` win over the `config` file."""
    return _publish(inputs, out, config, settings, {})


@flow(name="railcliques-nightly", persist_result=False)
def nightly(
    inbox: str | list[str],
    out: str,
    config: str | None = None,
    settings: GivenSettings | None = None,
) -> Outcome | State[Any]:
    """Publish whatever exports lie in the inbox, with a report and the changes since last time."""
    inputs = [inbox] if isinstance(inbox, str) else inbox
    return _publish(inputs, out, config, settings, NIGHTLY_DEFAULTS)


@flow(name="railcliques-backfill", persist_result=False)
def backfill_days(
    inputs: list[str],
    out: str,
    first: date,
    last: date,
    config: str | None = None,
    settings: GivenSettings | None = None,
) -> Backfill | State[Any]:
    """Publish each service day from `first` to `last` in `out`/days, without moving `latest`."""
    settings = over_the_deployments(settings)
    try:
        network = history.network_name(out, load_settings(config, settings))
        history.name_run(network, f"{first} to {last}")
        days = days_between(first, last)
    except expected_faults() as error:
        return failed(error)
    done = fill(days, lambda day: result_of(_one_day, inputs, out, day, config, settings))
    if not done.is_whole:
        return failed(BackfillError(done), message=done.as_text())
    return Completed(message=spelt(done.as_text(), as_field), data=done)


@flow(name="railcliques-day", persist_result=False)
def _one_day(
    inputs: list[str], out: str, day: date, config: str | None, settings: GivenSettings | None
) -> Outcome | State[Any]:
    return _publish(inputs, out, config, settings, {}, day)


def _publish(
    inputs: list[str],
    out: str,
    config: str | None,
    given: Mapping[str, Any] | None,
    defaults: Mapping[str, Any],
    day: date | None = None,
) -> State[Any]:
    inputs, out, settings = list(map(expanded, inputs)), expanded(out), None

    def name_by_its_date(stock: Stock) -> None:
        history.name_run(network, stock.settings.date or first_day)

    try:
        try:
            settings = load_settings(config, over_the_deployments(given), defaults)
        finally:
            # The exports may name another day, but a run that fails first needs a name too.
            network = history.network_name(out, settings)
            first_day = day or (settings and settings.date) or datetime.now(UTC).date()
            history.name_run(network, first_day)
        if settings.dask:  # workers have other working folders
            inputs = list(map(absolute, inputs))
        with progress_to(_ToFlowRun()), prefect_tasks(settings) as tasks:
            outcome = publish(inputs, out, settings, day, tasks, name_by_its_date)
    except expected_faults() as error:
        return failed(error)
    history.record(outcome, out, settings, after=tasks.last_stage)
    return history.final_state(outcome)


class _ToFlowRun(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        get_run_logger().log(record.levelno, "%s", record.getMessage())
