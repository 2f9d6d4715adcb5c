import os

import pytest

from benchmarks.networks import corridors
from tests.processes import BIN, answers, free_port, running, wait_until


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    """20,000 rows on 50 resources."""
    folder = tmp_path_factory.mktemp("network")
    corridors(20_000, folder)
    return folder


@pytest.fixture(scope="session")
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
