"""The configured Prefect server, or a temporary one on loopback."""

import json
import logging
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module

from railcliques.transforms.core.errors import InputError, OutOfReachError
from railcliques.transforms.core.messages import naming

log = logging.getLogger("railcliques")

_START_TIMEOUT_S = 180
_WORKERS = {"prefect.logging.handlers": "APILogWorker", "prefect.events.worker": "EventsWorker"}
_TEMPORARY_SERVER = [sys.executable, "-P", "-m", "railcliques.flows.orchestration.temporary_server"]


@contextmanager
def prefect_server(
    *, with_scheduler: bool = False, meanwhile: Callable[[], object] = lambda: None
) -> Iterator[None]:
    """`meanwhile` is called while a temporary server starts."""
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings
    from railcliques.flows.inputs.proxies import as_prefect_needs_them

    if get_current_settings().api.url:
        remedy = naming("Start it, correct PREFECT_API_URL, or pass {use_prefect:off}.")
        with configured_server(remedy):
            yield
        return

    log.info("No Prefect server is configured: starting a temporary one.")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
        server = subprocess.Popen(
            [*_TEMPORARY_SERVER, str(listener.fileno()), str(int(with_scheduler))],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            start_new_session=True,  # Ctrl-C is for the flow, which still has to report to it
        )
    with server, temporary_settings({PREFECT_API_URL: url}), as_prefect_needs_them(url):
        meanwhile()
        remedy = naming("See its output above, or pass {use_prefect:off}.")
        _wait_for(url, _START_TIMEOUT_S, remedy, is_starting=lambda: server.poll() is None)
        try:
            yield
        finally:
            _send_what_is_queued()


@contextmanager
def configured_server(remedy: str = "Start it, or correct PREFECT_API_URL.") -> Iterator[None]:
    import httpx
    from prefect.settings import get_current_settings
    from railcliques.flows.inputs.proxies import as_prefect_needs_them

    if not (url := get_current_settings().api.url):
        raise InputError("No Prefect server is configured. Set PREFECT_API_URL.")
    # A server's health check needs no key, so a wrong one shows only at the first real call.
    try:
        with as_prefect_needs_them(url):
            _wait_for(url, 30, remedy)
            yield
    except httpx.HTTPStatusError as error:
        answer = error.response
        remedy = "See its log."
        if answer.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            remedy = "Set PREFECT_API_AUTH_STRING, or PREFECT_API_KEY for Prefect Cloud."
        raise ConnectionError(
            f"The Prefect server at {url} answers {answer.status_code} {answer.reason_phrase}. "
            f"{remedy}"
        ) from None
    except httpx.TransportError as error:
        raise ConnectionError(
            f"The Prefect server at {url} stopped answering ({error}). Start it, and run again."
        ) from None


def refuse_large_parameters(parameters: object) -> None:
    """The server would answer with a status and nothing more."""
    from prefect.settings import get_current_settings

    limit = get_current_settings().server.api.max_parameter_size
    size = len(json.dumps(parameters, separators=(",", ":"), default=str))
    if 0 < limit < size:
        raise InputError(
            f"The inputs' names and the settings take {size:,} bytes, and Prefect records at most "
            f"{limit:,} for a run. Name the inputs' folder, put long lists into a settings file, "
            "raise PREFECT_SERVER_API_MAX_PARAMETER_SIZE here and on the server, or "
            + naming("pass {use_prefect:off}.")
        )


def _wait_for(
    url: str, timeout_s: float, remedy: str, is_starting: Callable[[], bool] = lambda: False
) -> None:
    from prefect import get_client

    until = time.monotonic() + timeout_s
    while True:
        with get_client(sync_client=True, httpx_settings={"timeout": timeout_s}) as client:
            if not (error := client.api_healthcheck()):
                return
        if not is_starting() or time.monotonic() > until:
            break
        time.sleep(0.2)
    raise OutOfReachError(f"The Prefect server at {url} does not answer ({error}). " + remedy)


def _send_what_is_queued() -> None:
    """Logs and events go out in the background, and would fail noisily once the server is gone."""
    from prefect.settings import get_current_settings

    try:
        for module, name in _WORKERS.items():
            getattr(import_module(module), name).drain_all()
    except (ImportError, AttributeError, TypeError):  # these are Prefect's own, and may be gone
        time.sleep(get_current_settings().logging.to_api.batch_interval + 1)
