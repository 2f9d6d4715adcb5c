"""A real Dask scheduler with two worker processes, and a real S3 server, all on loopback."""

import json
import os
import signal
import subprocess
from contextlib import ExitStack, contextmanager
from urllib.parse import quote

import httpx
import pytest
from railcliques.flows.store.locations import children, files_under, locate

import railcliques
from tests.effort import only_long
from tests.flows.web import web_server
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

pytestmark = pytest.mark.xdist_group("prefect")

NO_DASHBOARD = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

# Loaded into each worker: the first to write a sweep's cliques dies, once the test has armed it.
SABOTEUR = """
import os, signal
from pathlib import Path
from railcliques.flows.store.workspace import FolderWorkspace

def dying(self, name, frame, write=FolderWorkspace.write):
    if name.startswith("swept/") and name.endswith("-cliques"):
        try:
            Path("armed").rename("fired")
            os.kill(os.getpid(), signal.SIGKILL)
        except FileNotFoundError:
            pass
    write(self, name, frame)

FolderWorkspace.write = dying
"""


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    """The environment for a server with the bucket `rail`; this process uses it too."""
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    settings = {
        "AWS_ENDPOINT_URL": url,
        "AWS_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
    }
    server = [BIN / "moto_server", "-H", "127.0.0.1", "-p", port]
    with (
        running(server, tmp_path_factory.mktemp("s3") / "log"),
        pytest.MonkeyPatch.context() as patch,
    ):
        wait_until(lambda: answers(url), "the S3 server")
        httpx.put(f"{url}/rail").raise_for_status()
        for name, value in settings.items():
            patch.setenv(name, value)
        yield settings


@contextmanager
def cluster(environment, folder):
    (folder / "saboteur.py").write_text(SABOTEUR)
    address = f"tcp://127.0.0.1:{free_port()}"
    worker = [
        BIN / "dask",
        "worker",
        address,
        "--host",
        "127.0.0.1",
        "--nthreads",
        "1",
        "--no-nanny",
    ]
    commands = {
        "scheduler": [BIN / "dask", "scheduler", "--host", address, *NO_DASHBOARD],
        **{name: [*worker, *NO_DASHBOARD, "--preload", "saboteur.py"] for name in ("one", "two")},
    }
    with ExitStack() as stack:
        started = [
            stack.enter_context(running(start, folder / name, env=environment, cwd=folder))
            for name, start in commands.items()
        ]
        wait_until(
            lambda: (folder / "scheduler").read_text().count("Register worker") == 2, "two workers"
        )
        yield address, started[1:]


def s3_path(place):
    return locate(f"s3://rail/{place}")


def test_a_night_on_dask_gives_the_same_tables(prefect_api, samples, publish, tmp_path):
    plan, out = samples / "station.csv", tmp_path / "night"
    with cluster(prefect_api, tmp_path) as (address, _):
        run = command("run", plan, "--out", out, "--dask", address, "--partitions", "2")
        result = call(run, env=prefect_api)
    assert result.returncode == 0, result.stderr
    assert "Receive client connection" in (tmp_path / "scheduler").read_text()
    assert_same_tables(out, publish(plan))


@only_long
def test_dask_gives_the_same_tables_on_s3_and_when_a_worker_is_killed(
    prefect_api, s3, network, publish, write, tmp_path
):
    expected, environment = publish(network), prefect_api | s3
    for file in network.iterdir():
        s3_path(f"network/{file.name}").write_bytes(file.read_bytes())

    with cluster(environment, tmp_path) as (address, workers):

        def run(source, out):
            return call(
                command("run", source, "--out", out, "--dask", address, "--partitions", "3"),
                env=environment,
            )

        on_s3 = run("s3://rail/network", "s3://rail/dask")
        assert on_s3.returncode == 0, on_s3.stderr
        assert_same_tables("s3://rail/dask", expected)

        bad = run(write("bad.csv", "a,b,c,d"), tmp_path / "never")
        assert (bad.returncode, "no column" in bad.stderr, "Traceback" in bad.stderr) == (
            2,
            True,
            False,
        )

        (tmp_path / "armed").touch()
        on_disk = run(network, tmp_path / "shared")
        assert on_disk.returncode == 0, on_disk.stderr
        assert sorted(worker.poll() is None for worker in workers) == [False, True]
        assert_same_tables(tmp_path / "shared", expected)


@only_long
def test_s3_has_the_same_guards_as_a_disk(s3, samples, network):
    def run(source, *options):
        result = call(
            command("run", source, "--out", "s3://rail/out", "--no-prefect", "--json", *options)
        )
        return json.loads(result.stdout)["status"] if result.stdout else result.stderr

    dead = s3_path("out/runs/20200101T000000000Z-00000000/cliques/part-000000.parquet")
    dead.write_bytes(b"half")
    s3_path("bad.csv").write_bytes(b"resource,train,start,end\nR,t,x,1")
    assert [run(network), run(network)] == ["published", "unchanged"]
    assert "s3://rail/bad.csv, row 2" in run("s3://rail/bad.csv")
    assert run(samples / "station.csv", "--report") == "held"
    assert call(command("release", "s3://rail/out")).returncode == 0
    assert run(samples / "station.csv", "--report", "--keep", "1") == "unchanged"
    latest = railcliques.open_run("s3://rail/out")
    assert [path.name for path in s3_path("out/runs").iterdir()] == [latest.manifest.run_id]
    assert (len(latest.assignments), dead.exists()) == (24, False)


@only_long
def test_two_runs_at_once_on_s3_both_publish_whole(s3, network, publish):
    start = command("run", network, "--out", "s3://rail/race", "--no-prefect", "--force")
    racers = [subprocess.Popen(start, stdout=subprocess.DEVNULL, env=os.environ) for _ in "ab"]
    assert [racer.wait(300) for racer in racers] == [0, 0]
    runs = list(s3_path("race/runs").iterdir())
    assert len(runs) == 2
    for run in (*runs, s3_path("race")):
        assert_same_tables(str(run), publish(network))


def test_a_store_that_is_down_at_the_start_is_tried_again(s3, samples, tmp_path):
    port = free_port()
    down = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}", "AWS_MAX_ATTEMPTS": "1"}
    impatient = (
        "importlib.import_module('railcliques.flows.orchestration.steps').RETRY_DELAYS_S = (0, 0)"
    )
    run = ("run", samples / "station.csv", "--out", "s3://rail/down", "--no-prefect")
    start = hooked("railcliques.flows.publish", "retrying", "True", impatient, *run)
    result = call(start, env=os.environ | down)
    assert (result.returncode, result.stderr.count("Trying again")) == (3, 2)
    assert "error: Could not connect" in result.stderr
    assert "Traceback" not in result.stderr


def test_an_output_with_brackets_inside_its_inbox_on_s3(s3, samples):
    inbox, out = "s3://rail/in[1]", "s3://rail/in[1]/out[a]/"
    s3_path("in[1]/plan[2].csv").write_bytes((samples / "station.csv").read_bytes())
    (theirs := s3_path("in1/outa/runs/mine.txt")).write_bytes(b"the patterns would match this")
    runs = [
        railcliques.run(inbox, out, use_prefect=False, keep=1, force=force)
        for force in (False, False, True)
    ]
    assert [run.status for run in runs] == ["published", "unchanged", "published"]
    newest = railcliques.open_run(out).manifest
    own = {f"runs/{newest.run_id}/{name}" for name in newest.own_files}
    assert files_under(s3_path("in[1]/out[a]")).keys() == {"latest.json", *own}
    assert theirs.exists()


@only_long
def test_listing_reading_and_pruning_go_past_a_thousand_keys(s3):
    names, out = [f"{number:04}.csv" for number in range(1005)], "s3://rail/of-many"
    bucket = f"{s3['AWS_ENDPOINT_URL']}/rail"
    with httpx.Client() as client:
        for name in names:
            client.put(
                f"{bucket}/many/{name}", content=f"resource,train,start,end\n{name},{name},0,1"
            )
        first = railcliques.run("s3://rail/many", out, use_prefect=False).manifest
        assert [file.path for file in first.inputs] == [f"s3://rail/many/{name}" for name in names]
        assert [path.name for path in children(s3_path("many"))] == names

        # Make it a run whose last table comes after a thousand other keys.
        run = f"of-many/runs/{first.run_id}"
        for name in names:
            client.put(f"{bucket}/{run}/a/{name}", content=b"x")
        grown = first.model_copy(update={"files": first.files | {f"a/{name}": 1 for name in names}})
        s3_path(f"{run}/manifest.json").write_text(grown.model_dump_json())
    assert railcliques.open_run(out).resources["resource"].to_list() == names
    railcliques.run("s3://rail/many/0000.csv", out, use_prefect=False, keep=1, max_drop=1)
    assert files_under(s3_path(run)) == {}


def test_a_key_may_hold_any_character(s3, samples):
    inbox, out = "s3://rail/a::b?c#d", "s3://rail/out::put"
    key = quote("a::b?c#d/plan::1.csv")
    httpx.put(
        f"{s3['AWS_ENDPOINT_URL']}/rail/{key}", content=(samples / "station.csv").read_bytes()
    )
    done = railcliques.run(inbox, out, use_prefect=False)
    assert [file.path for file in done.manifest.inputs] == [f"{inbox}/plan::1.csv"]
    assert done.folder.startswith(f"{out}/runs/")
    assert len(railcliques.open_run(out).assignments) > 0


def test_requests_are_signed_for_the_region_that_the_manual_names(s3, monkeypatch):
    with web_server(lambda _: (404, {}, b"")) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        monkeypatch.setenv("AWS_REGION", "eu-north-1")
        assert children(s3_path("anything")) == []
    assert "/eu-north-1/s3/" in server.requests[0].headers["Authorization"]


@only_long
def test_dask_without_workers_gives_up_and_heeds_ctrl_c(prefect_api, api, samples, tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    scheduler = [BIN / "dask", "scheduler", "--host", address, *NO_DASHBOARD]
    run = command("run", samples / "station.csv", "--dask", address, "--out")
    with (
        running(scheduler, tmp_path / "scheduler"),
        running([*run, tmp_path / "a"], log := tmp_path / "log", env=prefect_api) as waiting,
    ):
        impatient = call([*run, tmp_path / "b", "--dask-wait", "1s"], env=prefect_api)
        wait_until(lambda: "Dask has no worker" in log.read_text(), "the warning")
        waiting.send_signal(signal.SIGINT)
        assert waiting.wait(60) == 130
    assert (impatient.returncode, "no worker for 1s" in impatient.stderr) == (3, True)
    assert "Traceback" not in impatient.stderr + log.read_text()


@only_long
def test_a_scheduler_without_our_code_is_a_clear_failure(prefect_api, samples, write, tmp_path):
    write("shadow/railcliques.py", "raise ImportError")
    address = f"tcp://127.0.0.1:{free_port()}"
    scheduler = [BIN / "dask", "scheduler", "--host", address, *NO_DASHBOARD]
    bare = prefect_api | {"PYTHONPATH": str(tmp_path / "shadow")}
    run = command("run", samples / "station.csv", "--dask", address, "--out", tmp_path / "out")
    with running(scheduler, tmp_path / "log", env=bare, cwd=tmp_path / "shadow"):
        result = call(run, env=prefect_api)
    assert (result.returncode, "Traceback" in result.stderr) == (3, False)
    assert "Install the same versions" in result.stderr
