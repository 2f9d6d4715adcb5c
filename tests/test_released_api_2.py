"""Programs written against the manual of 2bfe1a7. Never adapt these to the code."""

from datetime import date

import polars as pl
import pytest

import railcliques

SETTINGS = """
json out config touching period common-instant-only no-common-instant-only max-circle-cliques
max-members linear-only no-linear-only lift no-lift max-lift-steps shifts early-weight
late-weight pin closures window format time-zone encoding max-unpacked max-rejected deliveries
shared-resources no-shared-resources routes date days ignore-validity no-ignore-validity headway
setup release min-turn max-turn infer-links forbid-new-meets no-forbid-new-meets infrastructure
route-types modes max-repeated-calls time-scope time-unit time-style columns sheet decimal
date-order repeated-hour day-starts network force no-force report no-report max-drop keep settle
stale-after calendar-margin out-url memory partitions dask dask-wait credentials
download-timeout max-download
"""
FLAGS = {
    "run": f"no-prefect {SETTINGS}",
    "backfill": f"no-prefect from to {SETTINGS}",
    "serve": f"cron cron-zone {SETTINGS}",
    "export": "json component formulation",
    "solve": "json selection time-limit allow-drops accept-drops start formulation",
    "check": "json selection",
    "plot": "json window selection",
    "diagram": "json train window selection",
    "timetable": "json selection",
    "report": "json selection",
    "diff": "json",
    "alerts": "json webhook block longest every",
    "release": "json",
}


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_is_still_offered(command, cli):
    offered = cli(command, "--help-all").out.replace(",", " ").split()
    assert [flag for flag in FLAGS[command].split() if f"--{flag}" not in offered] == []


def test_every_table_begins_with_the_columns_that_it_had(samples, publish, write, request):
    run = publish(
        samples / "gtfs",
        date="2026-01-05",
        shifts="0s:1m:1m",
        closures=write("c.csv", "resource,start,end\nCED track 1,3:00,3:10"),
        forbid_new_meets=False,
    )
    for stored in (request.path.parent / "flows/format_2").glob("*/*.parquet"):
        schema = pl.read_parquet_schema(stored)
        assert list(run[stored.parent.name].schema.items())[: len(schema)] == [*schema.items()]


def test_the_library(samples, tmp_path):
    tables = railcliques.conflict_cliques(pl.read_csv(samples / "station.csv"), touching="conflict")
    assert isinstance(tables, railcliques.Tables)
    assert tables.lifted_csr().shape[1] == len(tables["assignments"]) == 24
    outcome = railcliques.run(
        samples / "station.csv", tmp_path, use_prefect=False, shifts="0s:2m:1m"
    )
    assert len(railcliques.open_run(outcome.folder).assignments) == 72
    assert (outcome.manifest.is_partial, outcome.manifest.summary.warnings) == (False, [])

    days = date(2025, 12, 31), date(2026, 1, 1)
    result = railcliques.backfill(samples / "gtfs", tmp_path / "past", *days, use_prefect=False)
    assert (list(result.errors), result.outcomes[days[1]].status) == ([days[0]], "published")


def test_the_commands_and_their_json_keys(cli, samples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    day = ("--date", "2026-01-05", "--shifts", "0s:2m:1m")
    chosen = ("--selection", "s.csv")
    for arguments, keys in {
        ("run", samples / "gtfs", "--out", "o", "--no-prefect", *day): (
            "status run_id path trains assignments resources allocations cliques members "
            "constraints lifted components encounters first_encounters busiest unusable "
            "left_out notes warnings calendar_ends changes messages alerts"
        ),
        ("export", "o", "m.mps", "--formulation", "lifted", "--component", 0): (
            "path formulation columns rows nonzeros"
        ),
        ("solve", "o", *chosen, "--accept-drops", 1): (
            "status cost bound moved dropped drop_bound without_vehicle selection new_meets knots"
        ),
        ("check", "o"): (
            "is_clean encounters conflicts without_assignment with_several unusable "
            "broken_links new_meets"
        ),
        ("diagram", "o", "d.svg", "--train", "S1", *chosen): ("path"),
        ("timetable", "o", "t.zip", *chosen): ("path trains dropped warnings"),
        ("diff", "o", "o"): (
            "differ encounters_came encounters_went rules trains_came trains_went "
            "trains_changed resources_came resources_went conflicts_came conflicts_went"
        ),
    }.items():
        assert set(keys.split()) <= cli(*arguments, "--json").json.keys(), arguments
