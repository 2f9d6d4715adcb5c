import os

import pytest

from tests.processes import BIN, answers, free_port, running, wait_until


@pytest.fixture(scope="package")
def prefect_api(tmp_path_factory):
    """A real Prefect server; gives the environment that points at it."""
    home, port = tmp_path_factory.mktemp("server"), free_port()
    url = f"http://127.0.0.1:{port}/api"
    environment = os.environ | {
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": url,
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
    }
    start = [BIN / "prefect", "server", "start", "--host", "127.0.0.1", "--port", port]
    with running(start, home / "log", env=environment):
        wait_until(lambda: answers(f"{url}/health"), "the Prefect server")
        yield environment
