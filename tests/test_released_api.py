"""Programs written against release 0.1's manual, but for its import names. Never adapt these."""

import inspect
import json

import polars as pl
import pytest

import railcliques

COLUMNS = {
    "assignments": "assignment_id train assignment cost is_usable service_date shift_ms "
    "is_planned is_pinned unusable_reason",
    "allocations": "resource assignment_id start_ms end_ms first_clique_id clique_count",
    "cliques": "clique_id resource start_ms end_ms size",
    "clique_members": "clique_id assignment_id",
    "constraints": "constraint_id assignment_id clique_id",
    "resources": "resource allocation_count clique_count largest_clique is_complete is_exact",
}
FLAGS = """
config no-prefect json touching period common-instant-only max-circle-cliques max-members
linear-only shifts early-weight late-weight pin closures window format time-zone encoding
max-unpacked shared-resources routes date days headway setup release max-turn infer-links
infrastructure route-types time-scope time-unit columns sheet decimal date-order repeated-hour
day-starts max-rejected force report max-drop keep settle stale-after memory partitions dask
"""


def test_the_library(samples):
    tables = railcliques.conflict_cliques(pl.read_csv(samples / "station.csv"), touching="conflict")
    assert isinstance(tables, railcliques.Tables)
    assert len(tables.cliques) == len(tables.scan("cliques").collect()) == 51
    for table, columns in COLUMNS.items():
        assert getattr(tables, table).columns[: len(columns.split())] == columns.split()
    assert tables.constraints_csr().shape == (21, 24)
    with pytest.raises(railcliques.InputError, match="no column"):
        railcliques.conflict_cliques(pl.DataFrame({"a": [1]}), period="60m")
    assert issubclass(railcliques.InputError, ValueError)


def test_running_and_opening(samples, tmp_path):
    outcome = railcliques.run(
        samples / "station.csv", tmp_path, config=samples / "nightly.toml", use_prefect=False
    )
    run = railcliques.open_run(outcome.folder)
    assert (outcome.status, len(run.assignments), str(run.folder)) == (
        "published",
        72,
        outcome.folder,
    )
    assert json.loads((tmp_path / "latest.json").read_text())["run_id"] == run.manifest.run_id
    assert outcome.manifest.run_id == run.manifest.run_id


def test_the_flows_keep_their_names_and_parameters():
    assert [
        (f.name, *inspect.signature(f.fn).parameters)
        for f in (railcliques.publish_cliques, railcliques.nightly)
    ] == [
        ("railcliques", "inputs", "out", "config", "settings"),
        ("railcliques-nightly", "inbox", "out", "config", "settings"),
    ]


def test_the_commands_and_their_json_keys(cli, samples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def keys(status, expected, *arguments):
        result = cli(*arguments, "--json")
        assert result.status == status, result.err
        assert set(expected.split()) <= result.json.keys()

    sizes = "trains assignments resources allocations cliques members constraints"
    keys(
        0,
        f"status run_id path {sizes}",
        "run",
        samples / "station.csv",
        "--out",
        "o",
        "--no-prefect",
    )
    for formulation in ("cliques", "pairwise", "flow", "hull", "unreduced"):
        keys(0, "path columns rows nonzeros", "export", "o", "m.lp", "--formulation", formulation)
    solve = ("solve", "o", "--selection", "s.csv", "--time-limit", "60s", "--allow-drops")
    keys(0, "status cost bound selection moved dropped", *solve)
    assert pl.read_csv("s.csv").columns == ["train", "assignment"]
    findings = "is_clean conflicts without_assignment with_several unusable"
    keys(0, findings, "check", "o", "--selection", "s.csv")
    keys(1, findings, "check", "o")
    keys(
        0,
        "path",
        "plot",
        "o",
        "Platform 2",
        "p.svg",
        "--selection",
        "s.csv",
        "--window",
        "8:00-8:10",
    )
    keys(0, "path", "report", "o", "r.html")
    keys(0, "differ trains_came trains_went conflicts_came conflicts_went", "diff", "o", "o/latest")
    assert "holds no run back" in cli("release", "o").err


@pytest.mark.parametrize("command", ["run", "serve"])
def test_every_flag_is_still_offered(command, cli):
    offered = cli(command, "--help-all").out.replace(",", " ").split()
    missing = [flag for flag in FLAGS.split() if f"--{flag}" not in offered]
    assert missing == (["no-prefect"] if command == "serve" else [])
