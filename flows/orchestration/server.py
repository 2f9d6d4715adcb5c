"""The configured Prefect server, or else a temporary one that Prefect starts on loopback.

A temporary one keeps its runs in Prefect's own database, where `prefect server start` finds them.
"""

import json
import logging
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any
from urllib.request import getproxies

import httpx
from prefect import get_client, settings
from railcliques.flows.inputs.addresses import refuse_unreadable_certificates
from railcliques.transforms.core.caches import cache_folder
from railcliques.transforms.core.errors import InputError, OutOfReachError

log = logging.getLogger("railcliques")

_START_TIMEOUT_S = 180
_NO_START = (
    "The temporary Prefect server does not start. See its output above. If it cannot open its "
    "database, set PREFECT_HOME to a new folder."
)
_TEMPORARY: dict[Any, object] = {
    settings.PREFECT_SERVER_EPHEMERAL_ENABLED: True,
    settings.PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS: _START_TIMEOUT_S,
    # The user may have set these for a real server. We would take its jobs, or never find ours.
    settings.PREFECT_SERVER_DOCKET_URL: "memory://",
    settings.PREFECT_SERVER_API_BASE_PATH: "/api",
    # One at a time, it lags behind, and loses the last tasks with a traceback when it is stopped.
    settings.PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE: 10_000,
    settings.PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL: 60,
}


@contextmanager
def prefect_server(*, with_scheduler: bool = False) -> Iterator[None]:
    if settings.get_current_settings().api.url:
        with configured_server("Start it, correct PREFECT_API_URL, or pass --no-prefect."):
            yield
        return

    home = settings.get_current_settings().home
    if not os.access(home, os.W_OK) and (cache := cache_folder()):  # as in many containers
        home = cache
    server = _scheduling_server() if with_scheduler else _ephemeral_server()
    with settings.temporary_settings(_TEMPORARY | {settings.PREFECT_HOME: home}), server:
        yield


@contextmanager
def configured_server(remedy: str = "Start it, or correct PREFECT_API_URL.") -> Iterator[None]:
    if not (url := settings.get_current_settings().api.url):
        raise InputError("No Prefect server is configured. Set PREFECT_API_URL.")
    with _reaching(f"at {url}"):
        if error := _fault_of_server():
            fault = f"The Prefect server at {url} does not answer ({error})."
            raise OutOfReachError(f"{fault} {remedy}")
        yield


def refuse_large_parameters(parameters: object) -> None:
    """The server would answer with a status and nothing more."""
    limit = settings.get_current_settings().server.api.max_parameter_size
    size = len(json.dumps(parameters, separators=(",", ":"), default=str))
    if 0 < limit < size:
        raise InputError(
            f"The inputs' names and the settings take {size:,} bytes, and Prefect records at most "
            f"{limit:,} for a run. Name the inputs' folder, put long lists into a settings file, "
            "raise PREFECT_SERVER_API_MAX_PARAMETER_SIZE here and on the server, or "
            "pass --no-prefect.",
            settings=["use_prefect"],
        )


@contextmanager
def _ephemeral_server() -> Iterator[None]:
    """Prefect starts it for the first client, and stops it when this process ends."""
    is_up = threading.Event()

    def start() -> None:
        # The server inherits this. Ctrl-C is for the flow, which still has to report to it.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        get_client(sync_client=True)
        is_up.set()

    with _reaching("on this machine"):
        # In a thread, since Prefect tries for ever where the server cannot open its database.
        starting = threading.Thread(target=copy_context().run, args=[start], daemon=True)
        starting.start()
        starting.join(_START_TIMEOUT_S)
        if not is_up.is_set():
            raise OutOfReachError(_NO_START)
        yield


@contextmanager
def _scheduling_server() -> Iterator[None]:
    """Prefect's ephemeral mode schedules no runs, so this is `prefect server start`."""
    log.info("No Prefect server is configured: starting a temporary one.")
    with socket.create_server(("127.0.0.1", 0)) as free:
        host, port = free.getsockname()
    start = ["prefect", "server", "start", "--no-ui", "--host", host, "--port", str(port)]
    url = f"http://{host}:{port}/api"
    with settings.temporary_settings({settings.PREFECT_API_URL: url}), _reaching(f"at {url}"):
        chosen = settings.get_current_settings().to_environment_variables(exclude_unset=True)
        with subprocess.Popen(
            [sys.executable, "-P", "-m", *start],
            env=os.environ | chosen,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            process_group=0,  # Ctrl-C is for `serve`, which still has to pause its schedule
        ) as server:
            try:
                until = time.monotonic() + _START_TIMEOUT_S
                while _fault_of_server():
                    if server.poll() is not None or time.monotonic() > until:
                        raise OutOfReachError(_NO_START)
                    time.sleep(0.2)
                yield
            finally:
                server.terminate()


def _fault_of_server() -> Exception | None:
    with get_client(sync_client=True, httpx_settings={"timeout": 30}) as client:
        return client.api_healthcheck()


@contextmanager
def _reaching(which: str) -> Iterator[None]:
    """Prepares for Prefect's client, and words its faults."""
    refuse_unreadable_certificates()
    _keep_loopback_from_proxies()
    try:
        httpx.Client().close()
    except (ValueError, httpx.InvalidURL):  # their text may hold the proxy's password
        raise InputError(
            "HTTP_PROXY, HTTPS_PROXY or ALL_PROXY names no proxy that can be used. Write it like "
            "http://proxy:3128 or socks5h://proxy:1080."
        ) from None
    try:
        yield
    except httpx.HTTPStatusError as error:  # a health check needs no key, so a wrong one shows late
        answer, remedy = error.response, "See its log."
        if answer.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            remedy = "Set PREFECT_API_AUTH_STRING, or PREFECT_API_KEY for Prefect Cloud."
        raise ConnectionError(
            f"The Prefect server {which} answers {answer.status_code} {answer.reason_phrase}. "
            f"{remedy}"
        ) from None
    except httpx.TransportError as error:
        raise ConnectionError(
            f"The Prefect server {which} stopped answering ({error}). Start it, and run again."
        ) from None


def _keep_loopback_from_proxies() -> None:
    """For good, since Prefect sends logs and events until the process ends."""
    proxies = getproxies()
    if proxies and proxies.get("no") != "*":
        # httpx fails on an IPv6 network, and on an address in brackets.
        entries = [e for e in proxies.get("no", "").split(",") if not re.search(r"\[|:.*:.*/", e)]
        os.environ["no_proxy"] = ",".join(dict.fromkeys([*entries, "127.0.0.1", "localhost"]))
