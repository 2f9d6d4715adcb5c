import hashlib
import json
import os
import random
import sys

import duckdb
import polars as pl
import pyarrow.dataset
import pytest
from railcliques.transforms.core import schemas

import railcliques
from railcliques import conflict_cliques
from tests import oracle
from tests.processes import assert_same_tables, call

CONTRACT = (
    "assignments",
    "allocations",
    "cliques",
    "clique_members",
    "constraints",
    "lifted",
    "resources",
)


@pytest.fixture
def station(samples):
    return samples / "station.csv"


@pytest.mark.parametrize("rows", [1, 120])
def test_polars_pyarrow_and_duckdb_read_every_table_even_when_empty(rows, station, publish, write):
    run = publish(
        write("a.csv", "\n".join(station.read_text().splitlines()[: rows + 1])), partitions=3
    )
    out = run.folder.parents[1]
    assert json.loads((out / "latest.json").read_text())["path"] == f"runs/{run.manifest.run_id}"
    for table in CONTRACT:
        folder, count = out / "latest" / table, run.manifest.row_counts[table]
        frame = pl.read_parquet(folder)
        assert (frame.schema, len(frame)) == (schemas.PUBLISHED[table], count)
        assert frame[frame.columns[0]].is_sorted()
        assert pyarrow.dataset.dataset(folder).to_table().shape == frame.shape
        assert duckdb.sql(f"from '{folder}/*.parquet'").shape == frame.shape
    assert sorted(path.name for path in out.iterdir() if path.name != ".lock") == [
        "latest",
        "latest.json",
        "runs",
    ]


def test_the_manifest_says_what_the_run_was_made_from(station, publish):
    manifest = json.loads((publish(station, period="60m").folder / "manifest.json").read_text())
    assert manifest["inputs"][0]["sha256"] == hashlib.sha256(station.read_bytes()).hexdigest()
    assert (manifest["format_version"], manifest["time_origin"]) == (4, "zero")
    assert (manifest["settings"]["period"], manifest["settings"]["touching"]) == ("1h", "conflict")
    assert {"ingest", "sweep", "total"} <= manifest["timings_s"].keys()


@pytest.mark.parametrize(
    "settings", [{}, {"period": "12ms", "touching": "allow"}, {"shifts": "0:2ms:1ms"}]
)
def test_files_partitions_and_engine_change_no_table(settings, publish, tmp_path):
    for seed in (2, 5, 8, 11, 14, 17):
        rows = oracle.random_rows(seed, most=60)
        expected = conflict_cliques(oracle.frame_of(rows), **settings)
        random.Random(seed).shuffle(rows)
        (folder := tmp_path / str(seed)).mkdir()
        oracle.frame_of(rows[::2]).write_parquet(folder / "a.parquet")
        oracle.frame_of(rows[1::2]).write_csv(folder / "b.csv")
        assert_same_tables(publish(folder, partitions=3, **settings), expected)


def test_a_small_memory_budget_splits_every_stage_and_changes_no_table(network, publish):
    small = publish(network, memory="512KiB")
    assert small.manifest.partitions > 5
    assert len(list((small.folder / "clique_members").iterdir())) >= small.manifest.partitions
    assert_same_tables(small, publish(network))


def test_one_resources_members_are_built_in_slices(publish, tmp_path):
    rows = [
        ("R", f"t{n // 3}", "abc"[n % 3], n + lap, n + lap + 40)
        for n in range(90)
        for lap in (0, 500)
    ]
    oracle.frame_of(rows).write_parquet(tmp_path / "a.parquet")
    run = publish(tmp_path / "a.parquet", memory="64KiB")
    assert len(list((run.folder / "constraints").iterdir())) > run.manifest.partitions == 1
    assert oracle.constraints_of(run) == oracle.constraints(oracle.cliques(rows, "conflict"))


def test_unchanged_content_publishes_nothing(station, write, tmp_path):
    def status(path, **settings):
        return railcliques.run(path, tmp_path / "out", use_prefect=False, **settings).status

    assert status(station) == "published"
    copy = write("renamed.csv", station.read_bytes())
    assert status(copy, partitions=2) == "unchanged"
    assert status(copy, force=True) == "published"
    times = copy.stat()
    copy.write_text(copy.read_text().replace("08:01:30", "08:01:31"))
    os.utime(copy, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert status(copy) == "published"
    assert status(copy, touching="allow") == "published"
    closures = write("closures.csv", "resource,start,end\nPlatform 1,1,2")
    assert [status(copy, closures=closures) for _ in "ab"] == ["published", "unchanged"]
    closures.write_text("resource,start,end\nPlatform 1,1,3")
    assert status(copy, closures=closures) == "published"
    assert len(list((tmp_path / "out/runs").iterdir())) == 6


def test_another_day_or_product_version_is_a_change(samples, tmp_path, monkeypatch):
    def status(day):
        return railcliques.run(samples / "gtfs", tmp_path, use_prefect=False, date=day).status

    assert [status("2026-01-07"), status("2026-01-08"), status("2026-01-08")] == [
        "published"
    ] * 2 + ["unchanged"]
    monkeypatch.setattr("railcliques.flows.inputs.stock.product_version", lambda: "9")
    assert status("2026-01-08") == "published"


def test_a_failed_run_leaves_latest_as_it_was(station, cli, write, tmp_path):
    out = tmp_path / "out"
    first = cli("run", station, "--out", out, "--no-prefect", "--json").json
    assert cli("run", write("bad.csv", "x"), "--out", out, "--no-prefect").status == 2
    assert cli("run", station, "--out", out, "--no-prefect", "--max-members", "5").status == 2
    assert railcliques.open_run(out).manifest.run_id == first["run_id"]
    assert not list(out.glob(".railcliques*/*"))


def test_a_wrong_sweep_is_caught_before_publishing(station, tmp_path, monkeypatch):
    from railcliques.transforms.stages import cliques

    def spoiled(*arguments, find=cliques.find_cliques):
        found = find(*arguments)
        return found._replace(cliques=found.cliques.with_columns(pl.col("size").reverse()))

    monkeypatch.setattr(cliques, "find_cliques", spoiled)
    with pytest.raises(RuntimeError, match="as many members as its size"):
        railcliques.run(station, tmp_path, use_prefect=False)
    assert not (tmp_path / "latest.json").exists()


def test_data_is_flushed_before_the_pointer_moves(station, tmp_path, monkeypatch):
    flushed, fsync = set(), os.fsync

    def watched(descriptor):
        if not (tmp_path / "latest.json").exists():
            flushed.add(os.fstat(descriptor).st_ino)
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watched)
    railcliques.run(station, tmp_path, use_prefect=False)
    needed = [tmp_path / "runs", *(tmp_path / "runs").rglob("*"), tmp_path / "latest.json"]
    assert [path for path in needed if path.stat().st_ino not in flushed] == []


def test_a_damaged_latest_run_is_refused_and_then_replaced(station, cli, tmp_path):
    cli("run", station, "--out", tmp_path, "--no-prefect")
    next((tmp_path / "latest/cliques").iterdir()).write_bytes(b"PAR1")
    assert "is missing or has changed" in cli("check", tmp_path).err
    assert (
        cli("run", station, "--out", tmp_path, "--no-prefect", "--json").json["status"]
        == "published"
    )


def test_no_prefect_and_the_library_never_import_prefect(station, tmp_path):
    script = f"""
import sys, polars, railcliques
from railcliques.flows.cli.main import main
railcliques.conflict_cliques(polars.read_csv({str(station)!r}))
assert main(["run", {str(station)!r}, "--out", {str(tmp_path)!r}, "--no-prefect"]) == 0
assert "prefect" not in sys.modules
"""
    light = """
import sys, railcliques.flows.cli.main
railcliques.flows.cli.parser.build_parser()
assert not {"polars", "numba", "prefect"} & {*sys.modules}
"""
    assert [call([sys.executable, "-c", code]).returncode for code in (script, light)] == [0, 0]
