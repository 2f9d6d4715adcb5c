"""Expected failures end a Prefect run with their message, and without a traceback."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from prefect.client.schemas.objects import State
from prefect.states import Failed
from railcliques.flows.backfill import Backfill
from railcliques.flows.orchestration.outcome import Outcome
from railcliques.transforms.core.errors import message_of
from railcliques.transforms.core.messages import as_field, spelt

_Result = TypeVar("_Result", Outcome, Backfill)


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
    return Failed(name=name, message=spelt(message or message_of(error), as_field), data=error)


def _is_news(record: logging.LogRecord) -> bool:
    """Prefect logs a failed state's error as unexpected, and a failed task with no error at all."""
    if not record.exc_info:
        return True
    error = record.exc_info[1]
    return error is not None and not getattr(error, "is_in_a_state", False)
