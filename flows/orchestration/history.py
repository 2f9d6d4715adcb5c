"""What a run leaves in Prefect for people to read: its name, artifacts, assets and final state.

An expected failure ends it with its message, and without a traceback.
"""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import PurePosixPath
from typing import Any, TypeVar, cast
from urllib.parse import quote

from prefect import get_client, get_run_logger
from prefect.artifacts import create_link_artifact, create_markdown_artifact, create_table_artifact
from prefect.assets import Asset, AssetProperties, materialize
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext
from prefect.states import Completed, Failed
from railcliques.flows.backfill import Backfill
from railcliques.flows.orchestration.outcome import Outcome
from railcliques.flows.publish import REPORT
from railcliques.flows.settings import RunSettings
from railcliques.flows.store.locations import absolute, is_remote

_FIGURES = (
    *("trains", "assignments", "resources", "allocations", "encounters"),
    *("cliques", "members", "constraints", "lifted", "components"),
)
_INPUTS_AS_ASSETS = 20  # an event can name only so many
_Result = TypeVar("_Result", Outcome, Backfill)


def network_name(out: str, settings: RunSettings | None) -> str:
    return (settings and settings.network) or PurePosixPath(absolute(out)).name or "network"


def slug(name: str) -> str:
    """What Prefect allows in the key of an artifact and the name of a deployment."""
    return re.sub("[^a-z0-9]+", "-", name.lower()).strip("-") or "network"


def name_run(network: str, day: date | str) -> None:
    context = FlowRunContext.get()
    assert context and context.flow_run
    context.flow_run.name = name = f"{network} {day}"  # for the logs and the tasks' events
    with get_client(sync_client=True) as client:
        client.update_flow_run(context.flow_run.id, name=name)


def record(outcome: Outcome, out: str, settings: RunSettings, after: list[State[Any]]) -> None:
    text, network = outcome.as_text(), slug(network_name(out, settings))
    is_worrying = outcome.status == "held" or bool(outcome.warnings)
    get_run_logger().log(logging.WARNING if is_worrying else logging.INFO, "%s", text)

    counts = {name: getattr(outcome.manifest.summary, name) for name in _FIGURES}
    counted = [{"figure": name, "count": n} for name, n in counts.items() if n is not None]
    create_table_artifact(counted, key=f"railcliques-figures-{network}")
    if REPORT in outcome.manifest.files:
        link = _report_address(outcome, out, settings)
        create_link_artifact(link, "The run's report", key=f"railcliques-report-{network}")
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    create_markdown_artifact(f"{fence}text\n{text}\n{fence}", key="railcliques-summary")
    if outcome.status == "published":
        _materialise(outcome, after)


def final_state(outcome: Outcome) -> State[Any]:
    if outcome.status == "held":
        return failed(HeldBackError(outcome), "HeldBack", " ".join(outcome.messages))
    if outcome.alerts:
        message = "\n".join(outcome.alerts)
        return Completed(name="Degraded", message=message, data=outcome)
    run_id = outcome.manifest.run_id
    if outcome.status == "unchanged":
        return Completed(name="Unchanged", message=f"Run {run_id} still holds.", data=outcome)
    return Completed(message=f"Published run {run_id}.", data=outcome)


def _report_address(outcome: Outcome, out: str, settings: RunSettings) -> str:
    report = f"{absolute(outcome.folder)}/{REPORT}"
    if settings.out_url:
        return settings.out_url.rstrip("/") + report.removeprefix(absolute(out).rstrip("/"))
    return quote(_uri(report), safe="/:")


def _materialise(outcome: Outcome, after: list[State[Any]]) -> None:
    """Each table is one asset from night to night, so its key leaves out the run."""
    manifest, output = outcome.manifest, outcome.folder.rsplit("/", 2)[0]
    tables = {
        table: Asset(key=_asset_key(output) + f"/{table}", properties=AssetProperties(name=table))
        for table in manifest.row_counts
    }
    inputs = [_asset_key(file.path) for file in manifest.inputs[:_INPUTS_AS_ASSETS]]

    @materialize(
        *tables.values(), asset_deps=[*inputs], cache_policy=NO_CACHE, persist_result=False
    )
    def publish_tables() -> None:
        for table, asset in tables.items():
            folder = f"{absolute(outcome.folder)}/{table}"
            asset.add_metadata({"rows": manifest.row_counts[table], "folder": folder})

    publish_tables.with_options(task_run_name="publish tables")(wait_for=after)


def _uri(place: str) -> str:
    return place if is_remote(place) else f"file://{absolute(place)}"


def _asset_key(place: str) -> str:
    """Prefect limits a key's length, and forbids spaces, brackets and percent signs in it."""
    return re.sub(r"[^\w:/.=+-]", "_", _uri(place))[:480]


@dataclass(eq=False)
class HeldBackError(Exception):
    """The gate held a run back. The flow run fails, so that an automation can tell someone."""

    outcome: Outcome


@dataclass(eq=False)
class BackfillError(Exception):
    """Some days failed or were held back; the others are published."""

    done: Backfill


def result_of(flow: Callable[..., _Result | State[Any]], *args: Any, **kwargs: Any) -> _Result:
    """Also of a flow run that failed with one. Prefect raises what a failed state holds."""
    try:
        return cast(_Result, flow(*args, **kwargs))
    except (HeldBackError, BackfillError) as error:
        return cast(_Result, error.args[0])


def failed(error: Exception, name: str = "Failed", message: str | None = None) -> State[Any]:
    """The state to return in place of raising. A caller in Python still gets the error."""
    error.is_in_a_state = True  # type: ignore[attr-defined]
    for logger in ("prefect.flow_runs", "prefect.task_runs", "prefect.engine"):
        logging.getLogger(logger).addFilter(_is_news)
    return Failed(name=name, message=message or str(error), data=error)


def _is_news(record: logging.LogRecord) -> bool:
    """Prefect logs a failed state's error as unexpected, and a failed task with no error at all."""
    if not record.exc_info:
        return True
    error = record.exc_info[1]
    return error is not None and not getattr(error, "is_in_a_state", False)
