"""The configured Prefect server, or a temporary one on loopback."""

import logging
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from railcliques.transforms.core.errors import InputError, OutOfReachError
from railcliques.transforms.core.messages import naming

log = logging.getLogger("railcliques")

_START_TIMEOUT_S = 180
_TEMPORARY_SERVER = [sys.executable, "-P", "-m", "railcliques.flows.orchestration.temporary_server"]


@contextmanager
def prefect_server(
    *, with_scheduler: bool = False, meanwhile: Callable[[], None] = lambda: None
) -> Iterator[None]:
    """`meanwhile` is called while a temporary server starts."""
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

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
    with server, temporary_settings({PREFECT_API_URL: url}):
        meanwhile()
        _wait_for(url, _START_TIMEOUT_S, naming("See its output above, or pass {use_prefect:off}."))
        try:
            yield
        finally:
            _send_what_is_queued()


@contextmanager
def configured_server(remedy: str = "Start it, or correct PREFECT_API_URL.") -> Iterator[None]:
    import httpx
    from prefect.settings import get_current_settings

    if not (url := get_current_settings().api.url):
        raise InputError("No Prefect server is configured. Set PREFECT_API_URL.")
    _wait_for(url, 30, remedy)
    # A server's health check needs no key, so a wrong one shows only at the first real call.
    try:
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


def _wait_for(url: str, timeout_s: float, remedy: str) -> None:
    from prefect import get_client

    with get_client(sync_client=True, httpx_settings={"timeout": timeout_s}) as client:
        error = client.api_healthcheck()
    if error:
        raise OutOfReachError(f"The Prefect server at {url} does not answer ({error}). " + remedy)


def _send_what_is_queued() -> None:
    """Logs and events go out in the background, and would fail noisily once the server is gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all()
    EventsWorker.drain_all()
