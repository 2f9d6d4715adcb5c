import os
from contextlib import suppress
from pathlib import Path

import httpx
import pytest

import railcliques
from tests.effort import only_long
from tests.flows.web import proxy_server, web_server
from tests.processes import BIN, call, command, free_port, running, wait_until

pytestmark = pytest.mark.xdist_group("prefect")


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


def test_bad_input_fails_the_flow_run_once_and_without_a_traceback(
    prefect_api, api, write, tmp_path
):
    result = call(
        command("run", write("bad.csv", "a,b,c,d"), "--out", tmp_path / "out"), env=prefect_api
    )
    assert (result.returncode, result.stderr.count("no column"), "Traceback" in result.stderr) == (
        2,
        1,
        False,
    )
    [flow_run] = api("flow_runs/filter", sort="START_TIME_DESC", limit=1)
    assert (flow_run["state_type"], "no column" in flow_run["state"]["message"]) == ("FAILED", True)


def test_a_held_run_fails_the_flow_run_so_that_automations_see_it(
    prefect_api, api, network, samples, tmp_path
):
    railcliques.run(network, tmp_path, use_prefect=False)
    result = call(command("run", samples / "station.csv", "--out", tmp_path), env=prefect_api)
    assert (result.returncode, "HELD BACK" in result.stdout) == (1, True)
    [flow_run] = api("flow_runs/filter", sort="START_TIME_DESC", limit=1)
    assert (flow_run["state_type"], flow_run["state_name"]) == ("FAILED", "HeldBack")


def test_a_server_that_is_down_is_a_clear_failure(samples, tmp_path):
    environment = os.environ | {"PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}
    result = call(command("run", samples / "station.csv", "--out", tmp_path), env=environment)
    assert (result.returncode, "--no-prefect" in result.stderr, "Traceback" in result.stderr) == (
        3,
        True,
        False,
    )


def test_a_server_that_wants_a_key_is_a_clear_failure(samples, tmp_path):
    def locked(request):
        return (200, {}, b"true") if request.path.endswith("/health") else (401, {}, b"{}")

    with web_server(locked) as server:
        environment = os.environ | {"PREFECT_API_URL": f"{server.url}/api"}
        result = call(command("run", samples / "station.csv", "--out", tmp_path), env=environment)
    assert (result.returncode, "Traceback" in result.stderr) == (3, False)
    assert "401 Unauthorized. Set PREFECT_API_AUTH_STRING" in result.stderr


def test_parameters_too_large_for_prefect_are_refused_before_it_starts(samples, cli, tmp_path):
    plans = [f"{samples}{'/.' * 1000}/station.csv"] * 270
    result = cli("run", *plans, "--out", tmp_path)
    assert (result.status, "records at most 524,288" in result.err) == (2, True)
    assert "temporary" not in result.err


def test_the_proxy_variables_do_not_come_between_a_run_and_its_server(
    prefect_api, samples, tmp_path
):
    with proxy_server(refusal=502) as proxy:
        variables = {"all_proxy": f"socks5://{proxy.address}", "no_proxy": "[::1],fe80::/10"}
        variables["http_proxy"] = f"http://{proxy.address}"
        run = command("run", samples / "station.csv", "--out", tmp_path)
        result = call(run, env=prefect_api | variables)
    assert (result.returncode, proxy.seen) == (0, []), result.stderr


def test_a_proxy_that_prefect_cannot_use_is_named(samples, tmp_path):
    environment = os.environ | {"all_proxy": "ftp://me:s3cr3t@127.0.0.1:1", "no_proxy": ""}
    result = call(command("run", samples / "station.csv", "--out", tmp_path), env=environment)
    assert (result.returncode, "s3cr3t" in result.stderr) == (2, False)
    assert "ALL_PROXY names no proxy that can be used" in result.stderr


@only_long
def test_several_networks_are_served_side_by_side(
    prefect_api, api, ended, samples, write, tmp_path
):
    plan = (samples / "station.csv").read_text()
    railcliques.run(write("north/in/plan.csv", plan), tmp_path / "north/out", use_prefect=False)
    write("north/in/plan.csv", plan.replace("RE 6", "RE 8"))
    write("south/in/plan.csv", plan)
    serve = command(
        "serve", "in", "--out", "out", "--settle", "0s", "--no-lift", "--cron", "0 3 1 1 *"
    )
    environment = prefect_api | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}

    def both():
        found = api("deployments/filter", deployments={"name": {"any_": ["served", "out"]}})
        return len(found) == 2 and {Path(d["parameters"]["out"]).parent.name: d for d in found}

    with (
        running(serve, tmp_path / "north/log", env=environment, cwd=tmp_path / "north"),
        running(serve, tmp_path / "south/log", env=environment, cwd=tmp_path / "south"),
    ):
        served = wait_until(both, "two deployments", pause_s=0.5)
        start = f"deployments/{served['north']['id']}/create_flow_run"
        night = ended(api(start, parameters={"settings": {"partitions": 2}}))
    assert night["state_name"] == "Completed", (tmp_path / "north/log").read_text()
    changes = railcliques.open_run(tmp_path / "north/out").manifest.summary.changes
    assert {"Trains that came (1): RE 8", "Trains that went (1): RE 6"} <= set(changes)
    assert "lifted" not in railcliques.open_run(tmp_path / "north/out")  # as it is served
    assert not (tmp_path / "south/out/runs").exists()

    with running(serve, log := tmp_path / "again", env=environment, cwd=tmp_path / "south"):
        wait_until(lambda: "Serving" in log.read_text(), "the restart")
    assert f"railcliques-nightly/{served['south']['name']}." in log.read_text()


def test_a_prefect_secret_opens_a_download_and_stays_out_of_the_history(
    prefect_api, api, samples, tmp_path
):
    [kind] = api("block_types/filter", block_types={"slug": {"any_": ["secret"]}})
    [schema] = api("block_schemas/filter", block_schemas={"block_type_id": {"any_": [kind["id"]]}})
    block = {"block_type_id": kind["id"], "block_schema_id": schema["id"]}
    api("block_documents/", name="feed-key", data={"value": "?key=s3cr3t"}, **block)
    with web_server(lambda _: (200, {}, (samples / "station.csv").read_bytes())) as server:
        credentials = ("--credentials", "127.0.0.1=secret:feed-key")
        run = command("run", f"{server.url}/plan.csv", "--out", tmp_path, *credentials)
        result = call(run, env=prefect_api)
    assert (result.returncode, [r.path for r in server.requests]) == (0, ["/plan.csv?key=s3cr3t"])
    history = [api(f"{kind}/filter") for kind in ("flow_runs", "task_runs", "logs", "artifacts")]
    assert "s3cr3t" not in f"{history} {api('events/filter')} {result}"


@only_long
def test_alerts_tell_of_nights_that_go_wrong_do_not_start_or_do_not_end(prefect_api, api):
    flow = api("flows/", name="railcliques-nightly")
    deployment = api("deployments/", name="watched", flow_id=flow["id"])
    api("deployments/", name="idle", flow_id=flow["id"])

    def night(name, *states, **scheduled):
        state = {"type": "SCHEDULED", "state_details": scheduled}
        run = api(f"deployments/{deployment['id']}/create_flow_run", name=name, state=state)
        for state in ({"type": "PENDING"}, {"type": "RUNNING"}, *states) if not scheduled else ():
            api(f"flow_runs/{run['id']}/set_state", state=state)

    expected = [
        "old: Degraded: STALE INPUT",
        "bad: Failed: no column",
        "watched: a run has not started on time",
        "hung has not ended within 10s",
        "watched: no run has started for 10s",
        "idle: no run has started for 10s",
        "later: no run has started for 10s since it was deployed",
    ]
    with web_server(lambda _: (204, {}, b"")) as hook:
        alerts = command("alerts", "--webhook", hook.url, "--longest", "10s", "--every", "10s")
        for _ in "ab":  # the second replaces the first
            assert call(alerts, env=prefect_api).returncode == 0
        automations = api("automations/filter")
        try:
            night("missed", scheduled_time="2026-01-01T00:00:00Z")
            night("fine", {"type": "COMPLETED", "name": "Unchanged"})
            night("old", {"type": "COMPLETED", "name": "Degraded", "message": "STALE INPUT"})
            night("bad", {"type": "FAILED", "message": "no column"})
            night("hung")
            api("deployments/", name="later", flow_id=flow["id"])

            def told():
                return " ".join(request.body for request in hook.requests)

            with suppress(AssertionError):
                wait_until(lambda: all(text in told() for text in expected), "alerts", 90)
        finally:
            for automation in automations:
                httpx.delete(f"{prefect_api['PREFECT_API_URL']}/automations/{automation['id']}")
    assert [text for text in expected if text not in told()] == []
    assert (len(automations), "fine" in told(), "old has not" in told()) == (5, False, False)
