"""Commands without a configured server, for which Prefect starts one."""

import json
import os
import re
import select
import signal
import socket
import sqlite3
from contextlib import closing

import httpx
import psutil
import pytest

from tests.effort import only_long
from tests.flows.web import proxy_server
from tests.processes import (
    BIN,
    answers,
    assert_same_tables,
    call,
    command,
    free_port,
    hooked,
    running,
    wait_until,
)

pytestmark = pytest.mark.xdist_group("temporary")


@pytest.fixture
def meant_for_another_server(tmp_path):
    """An environment that is full of things which a temporary server must leave alone."""
    with socket.create_server(("127.0.0.1", 0)) as queue, proxy_server(refusal=502) as proxy:
        yield os.environ | {
            "PREFECT_HOME": str(tmp_path / "home"),
            "PREFECT_SERVER_DOCKET_URL": f"redis://127.0.0.1:{queue.getsockname()[1]}",
            "PREFECT_SERVER_API_BASE_PATH": "/elsewhere/api",
            "http_proxy": f"http://{proxy.address}",
            "no_proxy": "[::1]",
        }
        callers, _, _ = select.select([queue], [], [], 0)
        assert (callers, proxy.seen) == ([], [])


def states_in(home):
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        return [state for (state,) in database.execute("select state_name from flow_run")]


def test_a_run_keeps_to_its_own_server_and_shows_up_in_the_users(
    meant_for_another_server, samples, publish, tmp_path
):
    run = command("run", samples / "station.csv", "--out", tmp_path / "out", "--json")
    result = call(run, env=meant_for_another_server)
    assert (result.returncode, "rror" in result.stderr) == (0, False), result.stderr
    assert json.loads(result.stdout)["status"] == "published"
    assert_same_tables(tmp_path / "out", publish(samples / "station.csv"))

    url = f"http://127.0.0.1:{(port := free_port())}/api"
    start = [BIN / "prefect", "server", "start", "--no-ui", "--host", "127.0.0.1", "--port", port]
    with running(start, tmp_path / "log", env=os.environ | {"PREFECT_HOME": tmp_path / "home"}):
        wait_until(lambda: answers(f"{url}/health"), "the user's server")
        [flow_run] = httpx.post(f"{url}/flow_runs/filter", timeout=60).json()
        tasks = httpx.post(f"{url}/task_runs/filter", timeout=60).json()
    assert {run["state_name"] for run in (flow_run, *tasks)} == {"Completed"}
    assert "publish tables" in {task["name"] for task in tasks}  # the last one


@only_long
def test_serve_schedules_its_nights_and_takes_its_server_with_it(
    meant_for_another_server, samples, write, tmp_path
):
    inbox = write("in/plan.csv", (samples / "station.csv").read_text()).parent
    serve = command(
        "serve", inbox, "--out", tmp_path / "o", "--settle", "0s", "--cron", "* * * * *"
    )
    with running(serve, log := tmp_path / "log", env=meant_for_another_server) as serving:
        try:
            wait_until(lambda: re.search("Flow run .* Completed", log.read_text()), "a night", 240)
        finally:
            children = psutil.Process(serving.pid).children()
            os.killpg(serving.pid, signal.SIGINT)
            serving.wait(60)
        assert psutil.wait_procs(children, 30)[1] == []
    assert (tmp_path / "o/latest").exists()
    assert "All deployments have been paused" in log.read_text()  # so the server outlived Ctrl-C


@only_long
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_run_that_is_ended_says_so_and_leaves_no_server(number, samples, tmp_path):
    stall = f"Path({str(mark := tmp_path / 'mark')!r}).touch(); time.sleep(100)"
    run = ("run", samples / "station.csv", "--out", tmp_path / "out")
    start = hooked("railcliques.flows.publish", "take_stock", "True", stall, *run)
    environment = os.environ | {"PREFECT_HOME": str(tmp_path)}
    with running(start, tmp_path / "log", env=environment) as process:
        wait_until(mark.exists, "the flow")
        [server] = psutil.Process(process.pid).children()
        send = os.killpg if number == signal.SIGINT else os.kill  # as a terminal does, and `kill`
        send(process.pid, number)
        assert (process.wait(60), server.is_running()) == (128 + number, False)
    assert states_in(tmp_path) == ["Crashed"]


@only_long
def test_a_run_needs_no_home(samples, tmp_path):
    homeless = os.environ | {"TMPDIR": str(tmp_path), "HOME": os.devnull, "XDG_CACHE_HOME": ""}
    del homeless["PREFECT_HOME"]
    result = call(command("run", samples / "station.csv", "--out", tmp_path / "out"), env=homeless)
    assert (result.returncode, "Traceback" in result.stderr) == (0, False), result.stderr


@only_long
def test_a_database_that_cannot_be_opened_ends_the_run(samples, write, tmp_path):
    home = write("home/prefect.db", "no database " * 99).parent
    impatient = "sys.modules[owner]._START_TIMEOUT_S = 15"
    run = ("run", samples / "station.csv", "--out", tmp_path / "out")
    start = hooked("railcliques.flows.orchestration.server", "_reaching", "True", impatient, *run)
    result = call(start, env=os.environ | {"PREFECT_HOME": str(home)})
    assert (result.returncode, "set PREFECT_HOME to a new" in result.stderr) == (3, True)
