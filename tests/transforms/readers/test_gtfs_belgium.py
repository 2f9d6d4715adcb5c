"""What Belgium's feed needs: platforms by day, passing points, and coupled portions."""

import re
from itertools import product

import polars as pl
import pytest
from railcliques.transforms.results.conflicts import check

from tests import worlds
from tests.timetables import DAY, edited, held, planned_conflicts, write_feed

HEADER = "trip_id,stop_sequence,service_id,stop_id\n"


def test_an_override_holds_on_the_days_of_its_own_service(samples, tmp_path, publish):
    rows = "night,1,weekday,ALD2   \nnight,1,weekday,ALD2"
    feed = edited(samples / "gtfs", tmp_path, "", HEADER + rows, file="stop_time_overrides.txt")
    run = publish(feed, date="2026-01-04", days=4)
    tracks = [held(run, f"night@2026-01-0{day}")[0][0][-1] for day in (4, 5, 6, 7)]
    assert tracks == ["1", "2", "1", "2"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("S3,1,daily,ALD2\nS3,1,weekday,ALD1", "row 3.*on the same day"),
        ("S3,9,daily,ALD2", "row 2.*no such call"),
        ("S3,1,daily,NOPE", "row 2.*stops.txt lacks it"),
        ("S3,1,never,ALD2", "row 2.*the calendar lacks it"),
    ],
)
def test_a_bad_override_is_named_and_its_train_runs(rows, message, samples, tmp_path, publish):
    feed = edited(samples / "gtfs", tmp_path, "", HEADER + rows, file="stop_time_overrides.txt")
    run = publish(feed, date=DAY)
    [said] = [warning.message for warning in run.manifest.warnings if warning.changes_the_answer]
    assert re.search(f"(?s)wrong track.*overrides.txt, {message}", said)
    assert f"S3@{DAY}" in run.assignments["train"]


TRIPS = {
    "north": "N1 7:50, A1 8:00-8:04, B1 8:10-8:11, C1 8:20",
    "south": "S1 7:52, A1 8:02-8:04, B1 8:10-8:11, C1 8:20-8:22, D1 8:30",
    "third": "E1 8:00, B1 8:14, F1 8:30",
}


@pytest.fixture
def portions(tmp_path):
    def feed(numbers, trips=TRIPS):
        folder = write_feed(tmp_path / "feed", trips)
        rows = (f"r,daily,{trip},{trip},{n}" for trip, n in zip(trips, numbers, strict=True))
        header = "route_id,service_id,trip_id,block_id,trip_short_name"
        (folder / "trips.txt").write_text("\n".join([header, *rows]))
        return folder

    return feed


@pytest.mark.parametrize(("numbers", "is_coupled"), [("12", False), ("11", True)])
def test_one_leg_couples_only_blocks_with_one_number(numbers, is_coupled, portions, publish):
    trips = {"front": "A1 8:00, B1 8:10-8:12, C1 8:20", "rear": "A1 8:00, B1 8:10-8:15, D1 8:30"}
    run = publish(portions(numbers, trips), date=DAY, headway="2m")
    assert (planned_conflicts(run) == []) == is_coupled


def test_portions_that_overrides_put_on_two_tracks_are_not_coupled(portions, publish):
    feed = portions("113")
    (feed / "stops.txt").write_text((feed / "stops.txt").read_text() + "\nA:2,A,2\nB:2,B,2")
    (feed / "stop_time_overrides.txt").write_text(HEADER + "south,2,daily,A:2\nsouth,3,daily,B:2")
    assert planned_conflicts(publish(feed, date=DAY, headway="2m"))[0].startswith("A > B entry")


def test_coupled_portions_move_together_and_keep_others_off(portions, publish):
    run = publish(portions("113"), date=DAY, headway="2m", shifts="-2m:4m:2m")
    allows, real = worlds.judge_by(run), run.without_auxiliaries()
    options = [
        real.assignments.filter(train=f"{t}@{DAY}").select("assignment_id", "shift_ms").rows()
        for t in TRIPS
    ]
    for choice in product(*options):
        ids, (north, south, third) = zip(*choice, strict=True)
        # At B, they stand from 8:09:30 to 8:11:30, and the third from 8:13:30 to 8:14:30.
        can_run = north == south and not 120_000 < north - third < 300_000
        assert allows(ids) == can_run, choice
        assert check(real, run.assignments[list(ids)]).is_clean == can_run, choice


def test_a_portion_holds_its_track_when_the_other_is_dropped(portions, publish):
    run = publish(portions("113"), date=DAY, shifts="0s:4m:4m")
    for portion in ("north", "south"):
        chosen = run.assignments.filter(
            pl.format("{} {}", "train", "shift_ms").is_in(
                [f"{portion}@{DAY} 240000", f"third@{DAY} 0"]
            )
        )
        rows = run.constraints.join(chosen, on="assignment_id")
        assert rows["constraint_id"].is_duplicated().any()


def test_belgium_has_its_counted_calls(real_data, publish):
    run = publish(real_data / "gtfs/sncb-2019-03.zip", date="2019-03-19")
    own = run["calls"].filter(pl.col("service_date").cast(pl.String) == "2019-03-19")
    on_platforms = own.drop_nulls("track")
    assert (own["train"].n_unique(), len(own), len(on_platforms)) == (4618, 71_027, 43_621)
    assert (on_platforms.n_unique(["place", "track"]), (~own["is_stop"]).sum()) == (1423, 24_201)
    assert len(run["links"].filter(pl.col("train").str.ends_with("19"), kind="turn")) == 4618 - 3526
