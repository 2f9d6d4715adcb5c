import os
from functools import partial

import httpx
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
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
    }
    start = [BIN / "prefect", "server", "start", "--host", "127.0.0.1", "--port", port]
    with running(start, home / "log", env=environment):
        wait_until(lambda: answers(f"{url}/health"), "the Prefect server")
        yield environment


@pytest.fixture(scope="package")
def api(prefect_api):
    """Posts to the server, and gives the answer's JSON."""

    def post(path, **content):
        def attempt():  # SQLite may be locked for a moment; Prefect's own client tries again too
            answer = httpx.post(
                f"{prefect_api['PREFECT_API_URL']}/{path}", json=content, timeout=60
            )
            return answer.status_code != 503 and answer

        answer = wait_until(attempt, "the server's database", pause_s=0.5)
        assert answer.is_success, answer.text
        return answer.json()

    return post


@pytest.fixture(scope="package")
def ended(api):
    """Waits for a flow run's end, and gives the run."""

    def wait(flow_run):
        own = {"id": {"any_": [flow_run["id"]]}}
        final = {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]}}
        found = partial(api, "flow_runs/filter", flow_runs=own | {"state": final})
        return wait_until(found, "the flow run", pause_s=0.5)[0]

    return wait
