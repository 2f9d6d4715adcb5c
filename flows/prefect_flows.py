"""The Prefect flows, and their `settings` as Prefect's forms show and post them.

Each task is one stage on one piece of the network.
"""

import json
import logging
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from datetime import UTC, date, datetime
from typing import Annotated, Any

from prefect import flow, get_client, get_run_logger
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext
from prefect.exceptions import ObjectNotFound
from prefect.states import Completed
from pydantic import WithJsonSchema
from railcliques.flows.backfill import Backfill, days_between, fill
from railcliques.flows.cli.terminal import progress_to
from railcliques.flows.inputs.stock import Stock
from railcliques.flows.orchestration import history
from railcliques.flows.orchestration.outcome import Outcome
from railcliques.flows.orchestration.tasks import Tasks
from railcliques.flows.publish import publish
from railcliques.flows.settings import NIGHTLY_DEFAULTS, RunSettings, describe, load_settings
from railcliques.flows.store.locations import absolute, expanded, expected_faults
from railcliques.transforms.core.errors import InputError

_FIELDS = RunSettings.model_fields


def _form_schema() -> dict[str, Any]:
    """Without defaults, since a form posts each default as if the user had typed it."""
    properties = {}
    for name, declared in RunSettings.model_json_schema()["properties"].items():
        kinds = declared.get("anyOf") or [
            {k: v for k, v in declared.items() if k not in ("default", "title", "description")}
        ]
        kinds = [flat for kind in kinds for flat in kind.get("anyOf", [kind])]
        if kinds == [{"type": "boolean"}]:  # a switch alone would always post its position
            kinds = [{"type": "null", "title": "inherit"}, {"type": "boolean", "title": "set"}]
        head = {"title": name, "description": describe(_FIELDS[name])}
        properties[name] = head | (kinds[0] if len(kinds) == 1 else {"anyOf": kinds})
    return {
        "title": "Settings",
        "description": "What you leave empty comes from the config file, or has its default.",
        "type": "object",
        "properties": properties,
    }


GivenSettings = Annotated[dict[str, Any], WithJsonSchema(_form_schema())]
"""Checked by the flow and not by Prefect, which would answer a mistake with a traceback."""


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
        return history.failed(error)
    done = fill(days, lambda day: history.result_of(_one_day, inputs, out, day, config, settings))
    if not done.is_whole:
        return history.failed(history.BackfillError(done), message=done.as_text())
    return Completed(message=done.as_text(), data=done)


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
        with progress_to(_ToFlowRun()), _tasks(settings) as tasks:
            outcome = publish(inputs, out, settings, day, tasks, name_by_its_date)
    except expected_faults() as error:
        return history.failed(error)
    history.record(outcome, out, settings, after=tasks.last_stage)
    return history.final_state(outcome)


def _tasks(settings: RunSettings) -> AbstractContextManager[Tasks]:
    if settings.dask is None:
        return nullcontext(Tasks())
    try:
        from railcliques.flows.orchestration.cluster import dask_tasks
    except ImportError:
        remedy = "--dask needs the `dask` extra. Install railcliques[dask]."
        raise InputError(remedy, settings=["dask"]) from None
    return dask_tasks(settings.dask, settings.dask_wait)


class _ToFlowRun(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        get_run_logger().log(record.levelno, "%s", record.getMessage())


def over_the_deployments(posted: Mapping[str, Any] | None) -> dict[str, Any]:
    """Prefect replaces a deployment's `settings` whole when a run brings one of its own."""
    context, deployed = FlowRunContext.get(), None
    if context and context.flow_run and (deployment_id := context.flow_run.deployment_id):
        with suppress(ObjectNotFound), get_client(sync_client=True) as client:
            deployed = client.read_deployment(deployment_id).parameters.get("settings")
    return touched(deployed) | touched(posted)


def touched(posted: Mapping[str, Any] | None) -> dict[str, Any]:
    """The settings that someone chose. A null turns off a setting that can be off."""
    values = {name: _unwrapped(value) for name, value in (posted or {}).items()}
    return {name: value for name, value in values.items() if not _is_blank(name, value)}


def _unwrapped(value: Any) -> Any:
    """A form's JSON field, where the server has not opened it."""
    if isinstance(value, dict) and value.get("__prefect_kind") == "json":
        with suppress(ValueError):
            return json.loads(value.get("value") or "null")
    return value


def _is_blank(name: str, value: object) -> bool:
    can_be_off = name not in _FIELDS or _FIELDS[name].default is None
    return value == "" or (value is None and not can_be_off)
