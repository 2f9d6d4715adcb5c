"""Encounters and their least shifts, against pair tests on the moved trains."""

import operator
import random

import polars as pl
import pytest
from railcliques.transforms.results.conflicts import planned
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.review import Review

from railcliques import conflict_cliques
from tests import oracle
from tests.timetables import DAY, write_feed


def encounters_of(tables):
    real = tables.without_auxiliaries()
    plan = Review.of(real, planned(real))
    return plan.described(plan.encounters, Names(real)).to_dicts()


@pytest.mark.parametrize("touching", ["conflict", "allow"])
@pytest.mark.parametrize("period", [None, 40])
def test_the_least_shift_is_the_first_that_clears_the_pair(touching, period):
    before = operator.lt if touching == "allow" else operator.le

    def meet(ones, others, by):
        laps = range(-3 * period, 3 * period, period) if period else [0]
        return any(
            r == q and before(a, d + at) and before(c + at, b)
            for r, a, b in ones for q, c, d in others for at in (by + lap for lap in laps)
        )  # fmt: skip

    seen = 0
    for seed in range(8):
        rng, holds = random.Random(seed), {}
        for train in "abcd":
            starts = {resource: rng.randrange(30) for resource in rng.sample("PQRS", 3)}
            holds[train] = [(r, at, at + rng.randint(1, 12)) for r, at in starts.items()]
        rows = [(r, train, "planned", a, b) for train, own in holds.items() for r, a, b in own]
        tables = conflict_cliques(
            oracle.frame_of(rows), touching=touching, period=period and f"{period}ms"
        )
        found = encounters_of(tables)
        pairs = {(a, b) for a in holds for b in holds if a < b and meet(holds[a], holds[b], 0)}
        assert sorted(tuple(sorted((e["train"], e["other_train"]))) for e in found) == sorted(pairs)
        for encounter in found:
            one, other = holds[encounter["train"]], holds[encounter["other_train"]]
            for name, sign in (("other_later_ms", 1), ("train_later_ms", -1)):
                free = (by for by in range(period or 99) if not meet(one, other, sign * by))
                assert encounter[name] == next(free, None), (seed, encounter)
                seen += 1
    assert seen > 40


def table(*rows, **settings):
    frame = pl.DataFrame(
        [row.split() for row in rows], ["resource", "train", "start", "end"], orient="row"
    )
    return encounters_of(conflict_cliques(frame, touching="allow", **settings))


def test_two_trains_meet_anew_after_they_have_parted():
    found = table(
        *("P a 8:00 8:02", "Q a 8:02 8:04", "Z a 9:00 9:02"),
        *("P b 8:01 8:03", "Q b 8:03 8:05", "Z b 9:01 9:04"),
    )
    assert [(e["where"], e["when"], e["conflict_count"]) for e in found] == [
        ("P to Q", "08:01 to 08:04", 2),
        ("Z", "09:01 to 09:02", 1),
    ]


def test_an_encounter_crosses_the_seam_of_a_period():
    [found] = table("P a 0:57 0:59", "Q a 1:01 1:03", "P b 0:58 1:00", "Q b 1:02 1:04", period="1h")
    assert (found["where"], found["when"]) == ("P to Q", "00:58 to 01:03")


@pytest.fixture
def busy(tmp_path):
    trips = {"twin 1": "X1 6:00, Y 7:00, Z1 8:00", "twin 2": "X1 6:00, Y 7:05, Z1 8:00"}
    for hour in (8, 9, 10):
        trips[f"slow {hour}"] = f"A1 {hour}:00, B1 {hour}:10-{hour}:13, C1 {hour}:20"
        trips[f"fast {hour}"] = f"D1 {hour}:05, B1 {hour}:12, E1 {hour}:18"
    return write_feed(tmp_path / "feed", trips)


def test_a_timetables_remedy_is_in_whole_seconds(publish, cli, tmp_path):
    trips = {"a": "A1 8:00, B1 8:10-8:13", "b": "C1 8:05, B1 8:12, D1 8:18"}
    run = publish(write_feed(tmp_path / "feed", trips), date=DAY, setup="30s", release="30.2s")
    found = cli("check", run.folder, "--json").json["encounters"]
    assert [each["least_shift_ms"] for each in found] == [120_200]
    assert "2m1s clears it: b later" in cli("check", run.folder).out


def test_check_leads_with_series_and_marks_a_duplicate(busy, publish, cli):
    run = publish(busy, date=DAY)
    lines = cli("check", run.folder).out.splitlines()
    assert lines[:3] == [
        "4 encounters:",
        "B track 1, 3 times, mostly every 1h:",
        "  08:11:30 to 08:12:30: slow 8 (08:00 A to C) meets fast 8 (08:05 D to E); "
        "2m clears it: fast 8 later, or slow 8 earlier",
    ]
    assert lines[5].startswith("X to Z, 05:59:30 to 08:00:30: twin 1 (06:00 X to Z) meets twin 2")
    assert lines[5].endswith("likely a duplicate: one train listed twice")
    assert lines[-1] == "5 conflicts in the timetable as planned, as far as it could be judged."
    as_json = cli("check", run.folder, "--json").json
    assert sum(e["conflict_count"] for e in as_json["encounters"]) == len(as_json["conflicts"]) == 5
    summary = run.manifest.summary
    assert (summary.encounters, summary.first_encounters[:2]) == (4, lines[1:3])


def test_diff_leads_with_encounters_and_knows_them_on_another_day(busy, publish, cli):
    old = publish(busy, date=DAY).folder
    times = busy / "stop_times.txt"
    times.write_text(times.read_text().replace("9:12", "9:16"))
    lines = cli("diff", old, publish(busy, date="2026-01-06").folder).out.splitlines()
    assert lines[0].startswith("Encounters as planned that went (1): slow 9 (09:00 A to C) meets")
    assert not [line for line in lines if line.startswith("Encounters as planned that came")]


def test_resources_are_shown_with_the_names_of_their_places(samples, publish):
    run = publish(samples / "gtfs", date=DAY, headway="2m")
    shown = {Names(run).resource(resource).name for resource in run.resources["resource"]}
    assert {"Cedar track 1", "Alder > Birch entry"} <= shown
    assert not [name for name in shown if "CED" in name or "ALD" in name]


def test_britains_train_with_two_ids_is_one_train(real_data, publish):
    run = publish(real_data / "cif/atoc-2020.zip", date="2020-03-21")
    coupled = run["links"].filter(kind="coupling")
    assert ("V03233", "V13387") in coupled.select(pl.col("train", "other_train").str.head(6)).rows()
    found = encounters_of(run)
    assert (found[0]["where"], found[0]["every_ms"]) == ("PURLEY track 5", 30 * 60_000)


def test_the_summarys_remedy_heeds_what_is_assumed(railway):
    """Half a minute would part them on the platform, but not by a headway."""
    run = railway({"a": "A1 8:00, B 8:10", "b": "A1 8:00:30, B 8:10:30"}, "")
    assert "1m30s clears it" in run.manifest.summary.first_encounters[0]
