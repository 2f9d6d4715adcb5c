"""The configured Prefect server, or a temporary one on loopback.

The temporary server is this module run as a process. It lives as long as its standard input is
open, so it ends with its parent however that dies, and it leaves nothing behind.
"""

import logging
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from railcliques.transforms.errors import InputError

log = logging.getLogger("railcliques")

_START_TIMEOUT_S = 180


@contextmanager
def prefect_server(*, with_scheduler: bool = False) -> Iterator[None]:
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    if url := get_current_settings().api.url:
        _wait_for(url, 30, "Start it, correct PREFECT_API_URL, or pass --no-prefect.")
        yield
        return

    log.info("No Prefect server is configured: starting a temporary one, which takes a while.")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
        command = [sys.executable, "-P", __file__, str(listener.fileno()), str(int(with_scheduler))]
        server = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            start_new_session=True,  # Ctrl-C is for the flow, which still has to report to it
        )
    with server, temporary_settings({PREFECT_API_URL: url}):
        _wait_for(url, _START_TIMEOUT_S, "See its output above, or pass --no-prefect.")
        try:
            yield
        finally:
            _send_what_is_queued()


def require_configured_server() -> None:
    from prefect.settings import get_current_settings

    if not (url := get_current_settings().api.url):
        raise InputError("No Prefect server is configured. Set PREFECT_API_URL.")
    _wait_for(url, 30, "Start it, or correct PREFECT_API_URL.")


def _wait_for(url: str, timeout_s: float, remedy: str) -> None:
    from prefect import get_client

    with get_client(sync_client=True, httpx_settings={"timeout": timeout_s}) as client:
        error = client.api_healthcheck()
    if error:
        raise ConnectionError(f"The Prefect server at {url} does not answer ({error}). {remedy}")


def _send_what_is_queued() -> None:
    """Logs and events go out in the background, and would fail noisily once the server is gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all()
    EventsWorker.drain_all()


def _serve(descriptor: int, with_scheduler: bool) -> None:
    home = tempfile.mkdtemp(prefix="railcliques-prefect-")

    def end_with_parent() -> None:
        sys.stdin.read()
        shutil.rmtree(home, ignore_errors=True)
        os._exit(0)  # its database is gone, so an orderly shutdown has nothing to save

    threading.Thread(target=end_with_parent, daemon=True).start()
    os.environ.update(
        PREFECT_HOME=home,
        PREFECT_SERVER_DATABASE_CONNECTION_URL=f"sqlite+aiosqlite:///{home}/prefect.db",
        PREFECT_SERVER_UI_ENABLED="false",
    )
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not with_scheduler, final=True)
    config = uvicorn.Config(app, log_level="error", lifespan="on")
    uvicorn.Server(config).run([socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    _serve(int(sys.argv[1]), bool(int(sys.argv[2])))
