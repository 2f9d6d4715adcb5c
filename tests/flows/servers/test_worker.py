"""prefect.yaml on a real worker, started through Prefect's forms in a real browser."""

import re
import shutil
from types import SimpleNamespace

import pytest

import railcliques
from tests.browser import launched_browser
from tests.effort import only_long
from tests.processes import BIN, assert_same_tables, call, running, wait_until

pytestmark = pytest.mark.xdist_group("prefect")


@pytest.fixture(scope="module")
def project(prefect_api, api, samples, tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    for name in ("railcliques", "flows", "transforms", "data"):
        shutil.copytree(samples.parent / name, folder / name, symlinks=True)
    (folder / "inbox").mkdir()
    shutil.copy(samples / "station.csv", folder / "inbox/{plan}.csv")
    bare = """
  - name: bare  # without parameters of its own
    entrypoint: flows/prefect_flows.py:nightly
    work_pool: {name: railcliques}
"""
    (folder / "prefect.yaml").write_text((samples.parent / "prefect.yaml").read_text() + bare)
    with (folder / "data/nightly.toml").open("a") as settings:
        settings.write('settle = "0s"\nlift = true\ncommon_instant_only = true\n')

    api("work_pools/", name="railcliques", type="process")
    deploy = [BIN / "prefect", "--no-prompt", "deploy", "--all"]
    result = call(deploy, env=prefect_api, cwd=folder)
    assert result.returncode == 0, result.stdout + result.stderr
    deployments = {found["name"]: found for found in api("deployments/filter")}
    worker = [BIN / "prefect", "worker", "start", "--pool", "railcliques"]
    with running(worker, folder / "log", env=prefect_api | {"PREFECT_WORKER_QUERY_SECONDS": "1"}):
        yield SimpleNamespace(folder=folder, deployments=deployments, log=folder / "log")


@pytest.fixture(scope="module")
def custom_runs(project, prefect_api, ended):
    """One from the form of each of Prefect's two UIs, with nothing typed but `partitions`."""
    root, runs = prefect_api["PREFECT_API_URL"].removesuffix("/api"), []
    form = f"deployments/deployment/{project.deployments['nightly']['id']}/run"

    def submit():
        with page.expect_response("**/create_flow_run") as posted:
            page.get_by_role("button", name="Submit").click()
        return posted.value.status != 503 and posted.value  # SQLite may be locked for a moment

    with launched_browser() as browser, browser.new_page() as page:
        page.route(lambda url: not url.startswith(root), lambda route: route.abort())
        for ui, tab in (("v2/", "tab"), ("", "button")):
            page.goto(f"{root}/{ui}{form}")
            page.locator("form").get_by_role(tab, name="Settings", exact=True).last.click()
            label = page.get_by_text("use at least this many partitions")
            label.locator("xpath=following::input[1]").fill("2")
            runs.append(ended(wait_until(submit, "the form to be taken", pause_s=1).json()))
    return runs


def test_the_deployment_has_its_schedule_and_runs_one_at_a_time(project, api):
    nightly = project.deployments["nightly"]
    assert nightly["schedules"][0]["schedule"]["timezone"] == "Europe/Zurich"
    assert nightly["global_concurrency_limit"]["limit"] == 1
    planned = {"auto_scheduled": True}.items()
    wait_until(
        lambda: any(planned <= run.items() for run in api("flow_runs/filter")),
        "the scheduler to plan a night",
        pause_s=0.5,
    )


def test_a_worker_runs_a_night(project, api, ended, publish, samples):
    start = f"deployments/{project.deployments['nightly']['id']}/create_flow_run"
    night = ended(api(start, parameters={"out": "first", "settings": {"partitions": 2}}))
    assert night["state_name"] == "Completed", project.log.read_text()
    assert_same_tables(
        project.folder / "first", publish(samples / "station.csv", shifts="0s:2m:1m")
    )


@only_long
def test_what_the_form_did_not_touch_is_inherited(custom_runs, project, publish, samples):
    assert [run["state_name"] for run in custom_runs] == ["Completed", "Unchanged"]
    run = railcliques.open_run(project.folder / "out/nightly")
    assert_same_tables(run, publish(samples / "station.csv", shifts="0s:2m:1m"))
    assert (run.manifest.partitions, run.manifest.settings["common_instant_only"]) == (2, True)


@only_long
def test_the_history_reads_well(custom_runs, project, api):
    published, run = custom_runs[0], railcliques.open_run(project.folder / "out/nightly")
    assert published["name"] == f"nightly {run.manifest.created_at.date()}"
    own = {"id": {"any_": [published["id"]]}}

    def all_tasks():
        found = {task["name"]: task for task in api("task_runs/filter", flow_runs=own)}
        return "publish tables" in found and found

    tasks = wait_until(all_tasks, "the task runs", pause_s=0.5)
    names = {task["id"]: name for name, task in tasks.items()}
    before = {
        name: {names[earlier["id"]] for earlier in task["task_inputs"].get("wait_for", [])}
        for name, task in tasks.items()
    }
    assert [name for name in before if not before[name]] == ["ingest {plan}.csv"]
    assert before["tabulate_cliques-1"] == {"sweep-0", "sweep-1"}

    artifacts = {found["key"]: found["data"] for found in api("artifacts/filter", flow_runs=own)}
    assert f"Published run {run.manifest.run_id}" in artifacts["railcliques-summary"]
    assert '{"figure": "assignments", "count": 72}' in artifacts["railcliques-figures-nightly"]
    assert f"(file://{run.folder}/report.html)" in artifacts["railcliques-report-nightly"]

    def assets():
        made = {"event": {"name": ["prefect.asset.materialization.succeeded"]}}
        keys = {
            e["resource"]["prefect.resource.id"]
            for e in api("events/filter", filter=made)["events"]
        }
        return keys >= {f"file://{project.folder}/out/nightly/{table}" for table in run.scans}

    wait_until(assets, "an asset for each table", pause_s=0.5)


@only_long
def test_bad_nights_end_in_plain_words(project, api, ended, samples):
    def start(name, **parameters):
        path = f"deployments/{project.deployments[name]['id']}/create_flow_run"
        return api(path, parameters=parameters)

    stale = {"settle": 0, "stale_after": "1ms", "report": False}
    days = {"inputs": ["data/gtfs"], "out": "past", "first": "2025-12-31", "last": "2026-01-01"}
    started = [
        start("bare", inbox="inbox", out="old", settings=stale),
        start("nightly", settings={"shifts": "soon"}),
        start("backfill", **days),
    ]
    degraded, refused, backfill = map(ended, started)
    assert (degraded["state_type"], degraded["state_name"]) == ("COMPLETED", "Degraded")
    assert degraded["state"]["message"].startswith("STALE INPUT")
    assert refused["state"]["message"].startswith("--shifts, value 'soon'")
    assert (backfill["name"], backfill["state_name"]) == ("past 2025-12-31 to 2026-01-01", "Failed")
    assert "--from and --to stand for --date" in backfill["state"]["message"]
    found = api("flow_runs/filter", flows={"name": {"any_": ["railcliques-day"]}})
    assert {run["name"]: run["state_name"] for run in found} == {
        "past 2025-12-31": "Failed",
        "past 2026-01-01": "Completed",
    }
    last_words = "Finished in state Failed('2025-12-31 FAILED"
    wait_until(lambda: last_words in project.log.read_text(), "the backfill's end in the log")
    assert not re.search("Traceback|NoneType", project.log.read_text())
