"""Exports share their track where their stations have the same ids and positions."""

import pytest

from tests.timetables import DAY, planned_conflicts, warnings, write_feed

HERE = {"A": "50.00,8.0", "B": "50.05,8.0", "C": "50.10,8.0", "D": "50.15,8.0"}
FAR = dict.fromkeys(HERE, "40.0,8.0")


@pytest.fixture
def export(tmp_path):
    def feed(name, calls, positions=HERE):
        folder = write_feed(tmp_path / name, {"t": calls})
        rows = (f"{place}:1,{place},1,{position}" for place, position in positions.items())
        header = "stop_id,parent_station,platform_code,stop_lat,stop_lon"
        (folder / "stops.txt").write_text("\n".join([header, *rows]))
        (folder / "agency.txt").write_text(f"agency_name,agency_timezone\n{name},UTC")
        return folder

    return feed


def notes(run):
    return " ".join(run.manifest.summary.notes)


@pytest.mark.parametrize(
    "positions",
    [
        HERE,
        HERE | {"A": "50.002,8.003"},  # 310 m away
        HERE | {"A": ","},
        HERE | {"A": "0,0"},
        HERE | {"D": "40.0,8.0"},  # where no train calls
    ],
)
def test_the_same_stations_are_one_railway(positions, export, publish):
    north = export("north", "A1 8:00, B1 8:10")
    south = export("south", "A1 8:00:20, B1 8:10:20, C1 8:20", positions)
    run, told = (publish(north, south, date=DAY, shared_resources=s) for s in (False, True))
    assert planned_conflicts(run)[0] == "A track 1: north:t, south:t at 07:59:50 for 40s"
    assert run.allocations.equals(told.allocations)
    assert "share stations" in notes(run)
    assert "own resources" not in notes(run)


@pytest.mark.parametrize(
    ("own", "other", "is_warned"),
    [
        (HERE, FAR, False),
        (HERE, dict.fromkeys(HERE, ","), False),
        (dict.fromkeys(HERE, "0,0"), dict.fromkeys(HERE, "0,0"), False),
        (HERE, HERE | {"B": "50.05,8.01"}, True),  # 710 m away
    ],
)
def test_other_exports_keep_their_own_resources(own, other, is_warned, export, publish):
    north = export("north", "A1 8:00, B1 8:10", own)
    run = publish(north, export("south", "A1 8:00:20, B1 8:10:20", other), date=DAY)
    assert planned_conflicts(run) == []
    assert {"north:A track 1", "south:A track 1"} < set(run.resources["resource"])
    assert "own resources" in notes(run)
    assert ("disagree on where 'B' is" in warnings(run)) == is_warned


def test_an_export_joins_two_others_and_a_fourth_stays_apart(export, publish):
    run = publish(
        export("a", "A1 8:00, B1 8:10"),
        export("b", "C1 8:20:20, D1 8:30"),
        export("c", "B1 8:10:20, C1 8:20"),
        export("d", "A1 8:00, B1 8:10", FAR),
        date=DAY,
    )
    found = [conflict.partition(" at ")[0] for conflict in planned_conflicts(run)]
    assert found == ["a:B track 1: a:t, c:t", "a:C track 1: b:t, c:t"]
    assert "d:A track 1" in run.resources["resource"]


def test_two_deliveries_of_one_feed_are_warned_of(export, publish):
    old, new = (export(name, "A1 8:00, B1 8:10") for name in ("plan-2026-01-01", "plan-2026-01-02"))
    run = publish(old, new, date=DAY)
    assert "repeated_feed" in [warning.code for warning in run.manifest.warnings]
    assert planned_conflicts(run) == []
