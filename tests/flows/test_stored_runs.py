"""Runs as releases stored them. The expected figures are what those releases gave.

`format_1` is of 28da8eb, and `format_2` of 2bfe1a7, whose infrastructure file is gone.
`format_2_early` lacks some tables of that format. `test_format_3.py` describes the later ones.
"""

import pickle
import shutil
from datetime import date
from pathlib import Path
from typing import get_args

import polars as pl
import pytest
from railcliques.flows.store.earlier_formats import upgraded_tables
from railcliques.transforms.core import schemas
from railcliques.transforms.core.settings.solving import Formulation

import railcliques
from railcliques import InputError
from tests.timetables import DAY, write_feed

FORMAT_1 = Path(__file__).parent / "format_1"
COUNTS = schemas.RESOURCE_COUNTS.names()[1:]
LIMITS = schemas.RESOURCE_LIMITS.names()
FORMAT_2 = FORMAT_1.with_name("format_2")


@pytest.mark.parametrize(
    ("version", "resource", "conflict_count", "cost"),
    [
        ("1", "Platform 2", 6, 14),
        ("2_early", "CED track 1", 1, 6),
        ("2", "CED track 1", 2, 3),
        ("3", "RIV <> SAN", 2, 11),
        ("3_searched", "RIV <> SAN", 0, pytest.approx(16 + 3 / 7)),
    ],
)
def test_every_command_serves_a_run_of_each_format(
    version, resource, conflict_count, cost, cli, tmp_path
):
    folder, selection = FORMAT_1.with_name(f"format_{version}"), tmp_path / "s.csv"
    run = railcliques.open_run(folder)
    assert run.manifest.format_version == int(version[0])
    assert {table: len(run[table]) for table in run.manifest.row_counts} == run.manifest.row_counts
    assert len(cli("check", folder, "--json").json["conflicts"]) == conflict_count
    assert cli("solve", folder, "--selection", selection, "--json").json["cost"] == cost
    for arguments in (
        ("check", folder, "--selection", selection),
        (
            "solve",
            folder,
            "--selection",
            tmp_path / "next.csv",
            "--start",
            selection,
            "--allow-drops",
        ),
        ("export", folder, tmp_path / "m.lp", "--formulation", "lifted", "--component", 0),
        *(("export", folder, tmp_path / "m.lp", "--formulation", f) for f in get_args(Formulation)),
        ("plot", folder, resource, tmp_path / "p.svg", "--selection", selection),
        ("report", folder, tmp_path / "r.html"),
        ("report", folder, tmp_path / "r.html", "--selection", selection),
        ("diagram", folder, tmp_path / "d.svg", "--train", run.assignments["train"][0]),
        ("timetable", folder, tmp_path / "t.csv", "--selection", selection),
        *[("timetable", folder, tmp_path / "t.zip", "--selection", selection)] * ("calls" in run),
        ("diff", folder, folder),
    ):
        assert cli(*arguments).status == 0, arguments


def test_a_newer_format_is_refused_for_reading_and_for_writing_over(samples, cli, tmp_path):
    shutil.copytree(
        FORMAT_1, folder := tmp_path / "runs" / railcliques.open_run(FORMAT_1).manifest.run_id
    )
    (folder / "manifest.json").write_text('{"format_version": 5}')
    with pytest.raises(InputError, match=r"format version 5.*Upgrade"):
        railcliques.open_run(folder)
    assert cli("run", samples / "station.csv", "--out", tmp_path, "--no-prefect").status == 2


def test_an_earlier_runs_platform_change_is_written_as_its_release_did(cli, write, tmp_path):
    selection = write("s.csv", f"train,assignment\nS3@{DAY},CED track 2 +2m")
    cli("timetable", FORMAT_2, tmp_path / "t.csv", "--selection", selection)
    calls = pl.read_csv(tmp_path / "t.csv", infer_schema=False)
    assert calls["place", "track", "planned_track"].rows() == [
        ("ALD", "1", "1"),
        ("BIR", None, None),
        ("CED", "2", "1"),
    ]


def test_an_earlier_run_gets_the_facts_that_a_new_one_has(samples, publish, write):
    old = railcliques.open_run(FORMAT_2)
    new = publish(
        samples / "gtfs",
        date=DAY,
        headway="4m",
        shifts="-2m:4m:2m",
        infrastructure=samples / "infrastructure.toml",
        closures=write("c.csv", "resource,start,end\nALD track 2,12:39,12:45"),
        caution=False,
    )
    assert old.assignments["unusable_resource"].drop_nulls().unique().to_list() == ["ALD track 2"]
    # That release also brought in trains of other days that meet none of this day's.
    for table, key in (("resources", "resource"), ("journeys", "train")):
        facts = [
            name
            for name in new[table].columns
            if name not in (*COUNTS, "operator", "mode", "route")
        ]
        assert old[table].join(new[table], on=key, how="semi")[facts].equals(new[table][facts])
    moves = (
        run.assignments.join(run["platform_changes"], on="assignment_id")
        .filter(service_date=date(2026, 1, 5))
        .select("train", "assignment", "sequence", "place", "nth_visit", "track")
        for run in (old, new)
    )
    assert pl.DataFrame.equals(*moves)


@pytest.mark.parametrize("ids", [("A", "B", "C"), ("1", "22", "3 3"), ("B", "B Ost", "C")])
def test_the_names_of_format_2_are_read_back_into_their_facts(ids):
    a, b, c = ids
    facts = {
        f"{a} track 1": ("platform", a, None, None, None, None),
        f"{b} north throat": ("junction", b, None, None, None, None),
        f"{a} <> {c}": ("single_track", a, c, None, None, None),
        f"{a} <> {c} block 2": ("single_track", a, c, None, None, 2),
        f"{a} <> {c} line F": ("line_track", a, c, "F", None, None),
        f"{a} <> {c} no meet": ("no_meet", a, c, None, None, None),
        f"{a} > {c} line F block 2": ("block", a, c, "F", None, 2),
        f"{a} > {c} entry": ("entry", a, c, None, None, None),
        f"{a} > {c} leaving {b}": ("entry", a, c, None, b, None),
        f"{a} > {c} reaching {b}": ("exit", a, c, None, b, None),
        f"{a} > {c} point 1 after {b}": ("midway", a, c, None, b, 1),
    }
    stored = {
        "assignments": pl.LazyFrame(
            {"train": ["t"], "assignment": ["planned"], "unusable_reason": [""]}
        ),
        "calls": pl.LazyFrame({"train": "t", "place": ids, "track": "1"}),
        "resources": pl.LazyFrame({"resource": list(facts)}),
    }
    stored["allocations"] = schemas.ALLOCATIONS.to_frame().lazy()
    found = upgraded_tables(stored, None)["resources"].collect()
    columns = ("kind", "place", "other_place", "line", "at_place", "part")
    assert dict(zip(found["resource"], found[columns].rows(), strict=True)) == facts


@pytest.mark.parametrize(("other", "track"), [("B Ost", "2"), ("B track 1", "2"), ("X", "3, 4")])
def test_platform_changes_are_read_back_whatever_the_names(other, track, publish, write, tmp_path):
    feed = write_feed(tmp_path / "feed", {"t": "A1 8:00, B1 8:10, C1 8:20, B1 8:30"})
    (feed / "stops.txt").write_text((feed / "stops.txt").read_text().replace(",A,", f",{other},"))
    rules = write("i.toml", f'places.B.alternatives = [["1", "{track}"]]')
    new = publish(feed, date=DAY, infrastructure=rules, shifts="0s:1m:1m", caution=False)
    stored = {name: scan for name, scan in new.scans.items() if name != "platform_changes"}
    stored["resources"] = stored["resources"].select(schemas.RESOURCE_COUNTS.names())
    for table in ("platform_changes", "resources"):
        upgraded = upgraded_tables(stored, None)[table].collect()
        assert upgraded.drop(LIMITS, strict=False).equals(new[table].drop(LIMITS, strict=False))


def test_an_earlier_run_can_be_sent_to_another_process():
    run = railcliques.open_run(FORMAT_2)
    assert pickle.loads(pickle.dumps(run)).resources.equals(run.resources)
