import os
import shutil
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

import railcliques
from tests.effort import only_long
from tests.processes import BIN, assert_same_tables, call, command, free_port, running, wait_until
from tests.test_docs import blocks

pytestmark = pytest.mark.xdist_group("prefect")


def query(environment, kind, **filters):
    return httpx.post(f"{environment['PREFECT_API_URL']}/{kind}/filter", json=filters).json()


@only_long
def test_the_temporary_server_says_that_it_starts_and_ends_cleanly(samples, publish, tmp_path):
    (scratch := tmp_path / "tmp").mkdir()
    arguments = command("run", samples / "station.csv", "--out", tmp_path / "out", "--period", "1h")
    result = call(arguments, env=os.environ | {"TMPDIR": str(scratch)})
    assert result.returncode == 0
    said = [line for line in result.stderr.splitlines() if not line.startswith(("[", "Compiling"))]
    assert len(said) == 1
    assert "starting a temporary one" in said[0]
    assert result.stdout.count("Published run") == 1
    assert list(scratch.iterdir()) == []
    assert_same_tables(tmp_path / "out", publish(samples / "station.csv", period="1h"))


def test_analytics_are_off_unless_the_user_opts_in():
    switches = ("DO_NOT_TRACK", "PREFECT_SERVER_ANALYTICS_ENABLED")
    show = [
        BIN / "python",
        "-c",
        f"import railcliques, os; print(*map(os.getenv, {switches}))",
    ]
    plain = {k: v for k, v in os.environ.items() if k not in switches}
    assert call(show, env=plain).stdout == "1 false\n"
    assert (
        call(show, env=plain | {"PREFECT_SERVER_ANALYTICS_ENABLED": "true"}).stdout == "None true\n"
    )


def test_bad_input_fails_the_flow_run_once_and_without_a_traceback(prefect_api, write, tmp_path):
    result = call(
        command("run", write("bad.csv", "a,b,c,d"), "--out", tmp_path / "out"), env=prefect_api
    )
    assert (result.returncode, result.stderr.count("no column"), "Traceback" in result.stderr) == (
        2,
        1,
        False,
    )
    [flow_run] = query(prefect_api, "flow_runs", sort="START_TIME_DESC", limit=1)
    assert (flow_run["state_type"], "no column" in flow_run["state"]["message"]) == ("FAILED", True)


def test_a_held_run_fails_the_flow_run_so_that_automations_see_it(
    prefect_api, network, samples, tmp_path
):
    railcliques.run(network, tmp_path, use_prefect=False)
    result = call(command("run", samples / "station.csv", "--out", tmp_path), env=prefect_api)
    assert (result.returncode, "HELD BACK" in result.stdout) == (1, True)
    [flow_run] = query(prefect_api, "flow_runs", sort="START_TIME_DESC", limit=1)
    assert (flow_run["state_type"], flow_run["state_name"]) == ("FAILED", "HeldBack")


def test_a_server_that_is_down_is_a_clear_failure(samples, tmp_path):
    environment = os.environ | {"PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}
    result = call(command("run", samples / "station.csv", "--out", tmp_path), env=environment)
    assert (result.returncode, "--no-prefect" in result.stderr, "Traceback" in result.stderr) == (
        3,
        True,
        False,
    )


def test_the_deployment_of_prefect_yaml_runs_on_a_worker(prefect_api, samples, publish, tmp_path):
    project = tmp_path / "project"
    for name in ("railcliques", "flows", "transforms", "data"):
        shutil.copytree(samples.parent / name, project / name, symlinks=True)
    shutil.copy(samples.parent / "prefect.yaml", project)
    (project / "inbox").mkdir()
    shutil.copy(samples / "station.csv", project / "inbox")

    def prefect(*arguments):
        result = call([BIN / "prefect", "--no-prompt", *arguments], env=prefect_api, cwd=project)
        assert result.returncode == 0, result.stdout + result.stderr

    prefect("work-pool", "create", "railcliques", "--type", "process")
    prefect("deploy", "--all")
    [deployment] = query(prefect_api, "deployments", deployments={"name": {"any_": ["nightly"]}})
    assert deployment["schedules"][0]["schedule"]["timezone"] == "Europe/Zurich"
    assert deployment["global_concurrency_limit"]["limit"] == 1

    released = "flows/orchestration/prefect_flows.py:nightly"  # release 0.1's entry point
    prefect("deploy", released, "--name", "released", "--pool", "railcliques")

    worker = [BIN / "prefect", "worker", "start", "--pool", "railcliques"]
    with running(worker, tmp_path / "log", env=prefect_api | {"PREFECT_WORKER_QUERY_SECONDS": "1"}):
        no_wait = 'settings={"settle": "0s"}'
        watch = ("--watch", "--watch-interval", "1", "--param", no_wait)
        places = (
            "--param",
            "inbox=inbox",
            "--param",
            "config=data/nightly.toml",
            "--param",
            "out=old",
        )
        prefect("deployment", "run", "railcliques-nightly/released", *watch, *places)
        prefect("deployment", "run", "railcliques-nightly/nightly", *watch)
    run = railcliques.open_run(project / "out/nightly")
    assert_same_tables(run, publish(samples / "station.csv", shifts="0s:2m:1m"))
    assert_same_tables(run, project / "old")
    assert (run.folder / "report.html").exists()
    [artifact] = query(prefect_api, "artifacts", sort="CREATED_DESC", limit=1)
    assert f"Published run {run.manifest.run_id}" in artifact["data"]


@only_long
def test_serve_runs_without_a_work_pool_and_its_summary_has_the_changes(
    prefect_api, samples, write, tmp_path
):
    plan = (samples / "station.csv").read_text()
    railcliques.run(write("inbox/plan.csv", plan), tmp_path / "out", use_prefect=False)
    write("inbox/plan.csv", plan.replace("RE 6", "RE 8"))
    serve = command("serve", "inbox", "--out", "out", "--settle", "0s", "--cron", "0 3 1 1 *")
    environment = prefect_api | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with running(serve, tmp_path / "log", env=environment, cwd=tmp_path):
        served = {"name": {"any_": ["served"]}}
        wait_until(lambda: query(prefect_api, "deployments", deployments=served), "the deployment")
        trigger = [
            BIN / "prefect",
            "deployment",
            "run",
            "railcliques-nightly/served",
            "--watch",
            "--watch-interval",
            "1",
        ]
        assert call(trigger, env=prefect_api).returncode == 0, (tmp_path / "log").read_text()
    changes = railcliques.open_run(tmp_path / "out").manifest.summary.changes
    assert {"Trains that came (1): RE 8", "Trains that went (1): RE 6"} <= set(changes)


def test_the_documented_automation_tells_of_a_failure(prefect_api, samples, write, tmp_path):
    received = []

    class Webhook(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
            self.send_response(204)
            self.end_headers()

    [example] = blocks(samples.parent / "docs/nightly.md", "python")
    with HTTPServer(("127.0.0.1", 0), Webhook) as server:
        environment = prefect_api | {"WEBHOOK_URL": f"http://127.0.0.1:{server.server_port}"}
        created = call([BIN / "python", "-c", example], env=environment)
        assert created.returncode == 0, created.stderr
        call(
            command("run", write("bad.csv", "a,b,c,d"), "--out", tmp_path / "out"), env=prefect_api
        )
        server.timeout = 120
        server.handle_request()
    assert "Failed: " in received[0]
    assert "no column" in received[0]
