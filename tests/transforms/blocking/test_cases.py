"""Small timetables, most after a public bug report, and the conflicts that their plans have."""

from pathlib import Path

import pytest

from tests.timetables import held, planned_conflicts, trains

CASES = Path(__file__).parent / "cases"
DAY = "2026-01-05"


@pytest.fixture
def case(publish):
    def run(name, **settings):
        folder = CASES / name
        if (folder / "infra.toml").exists():
            settings.setdefault("infrastructure", folder / "infra.toml")
        inputs = [path for path in folder.iterdir() if path.suffix not in (".toml", ".csv")]
        return publish(*inputs, **({} if name.startswith("sbb") else {"date": DAY}), **settings)

    return run


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("daily-period-night-train", {"period": "24h"}, []),
        ("daily-period-night-train", {"period": "24h", "days": 3}, []),
        ("gtfs-block-overlap", {}, ["B track 1: T1, T2 at 08:19:30 for 2m"]),
        ("gtfs-divide-mid-trip", {}, ["B track 1: T1, T2 at 08:19:30 for 2m"]),
        ("gtfs-stop-listed-twice", {}, ["B track 1: T1, T2 at 08:13:30 for 2m"]),
        ("railml-through-train", {}, ["B track 1: 1, 3 at 08:13:30 for 2m"]),
        ("railml-turn-in-rostering", {}, ["B track 1: 1, 3 at 08:13:30 for 2m"]),
        ("transfer-overrides-block", {}, ["B track 1: in, other at 08:14:30 for 1m"]),
        ("turn-single-track-self", {}, []),
        (
            "gtfs-platforms-without-parent",
            {"headway": "2m"},
            [
                "Ashby > Brook entry: T1, T2 at 08:00:30 for 1m30s",
                "Ashby > Brook exit: T1, T2 at 08:10:30 for 1m30s",
            ],
        ),
        (
            "railml-opposing-same-track",
            {"headway": "2m"},
            ["A <> B line AB: 1, 2 at 08:01:30 for 9m"],
        ),
        ("section-headway-with-halt", {"headway": "3m"}, []),
        # The express takes 15 minutes for what the local runs in 6, 7 and 6.
        ("single-track-express", {}, ["B <> C: express, local at 08:04:14.211 for 6m31.578s"]),
        ("single-track-junction-inside", {}, ["A <> C: express, local at 08:01:30 for 8m"]),
        ("single-track-overlapping-sections", {}, ["A <> C: down, up at 08:01:30 for 9m"]),
    ],
)
def test_the_plans_conflicts(name, settings, expected, case):
    run = case(name, **settings)
    assert planned_conflicts(run) == expected
    assert run.constraints.is_empty() == (not expected)


def test_a_period_adds_no_runs_of_other_days(case):
    assert trains(case("daily-period-night-train", period="24h")) == [f"night@{DAY}"]


def test_overlaps_in_a_block_are_reported(case):
    assert "trips overlap in 1 block" in case("gtfs-block-overlap").manifest.summary.warnings[0]


def test_a_linked_transfer_wins_over_a_block(case):
    run = case("transfer-overrides-block")
    assert held(run, f"in@{DAY}")[-1] == ("B track 1", "05 08:09:30", "05 08:30:00")
    assert run["links"].select("train", "other_train").rows() == [(f"in@{DAY}", f"out@{DAY}")]


@pytest.mark.parametrize("days", [1, 2])
def test_a_turn_over_midnight_holds_its_platform_whatever_the_days(days, case):
    run = case("turn-over-midnight", days=days)
    assert planned_conflicts(run)[0] == "BBB track 1: A00001, A00003 at 23:48:30 for 2m"
    assert held(run, f"A00001@{DAY}")[-1] == ("BBB track 1", "05 23:39:30", "06 00:20:00")


def test_the_next_working_waits_for_its_vehicle(case, cli, write, tmp_path):
    closures = CASES / "shift-turn-reversed/closures.csv"
    folder = case("shift-turn-reversed", shifts="0s:5m:5m", closures=closures, caution=False).folder
    assert cli("solve", folder, "--selection", tmp_path / "s.csv", "--json").json["cost"] == 10
    early = write("early.csv", f"train,assignment\nin@{DAY},planned +5m\nout@{DAY},planned +0s")
    result = cli("check", folder, "--selection", early)
    assert "Moved from the plan: 1 train." in result.out
    assert (result.status, result.out.partition(" That is ")[0]) == (
        1,
        f"Broken turn at B: in@{DAY} (planned +5m) arrives at {DAY} 08:15:00 and "
        f"out@{DAY} (planned +0s) leaves at {DAY} 08:13:00, 4m too early.",
    )


def test_a_shifted_solution_keeps_its_earliest_times(case, cli, tmp_path):
    run = case("sbb-solution-shift-too-early", shifts="-1m:0s:1m")
    early = run.assignments.filter(train="1", assignment="planned -1m")
    assert early.select("unusable_reason", "cost").row(0) == ("runs before its earliest time", 1)
    assert cli("solve", run.folder, "--selection", tmp_path / "s.csv").status == 1


def test_a_places_name_in_the_infrastructure_file_leads_to_its_id(samples, publish, write):
    rules = write("i.toml", '[[lines]]\nplaces = ["riverside", "Sandy Bay"]\nsingle_track = true')
    run = publish(samples / "coast/gtfs", date=DAY, infrastructure=rules)
    hint = "Write ids, not names: 'RIV' for Riverside, 'SAN' for Sandy Bay."
    assert any(hint in warning.message for warning in run.warnings)
