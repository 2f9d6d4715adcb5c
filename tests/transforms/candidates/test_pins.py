"""A pin takes any name that is printed for a train, and is done or refused."""

import pytest
from railcliques.transforms.core.errors import InputError

from tests.timetables import DAY, edited, warnings, write_feed

MORNING, NOON, ONWARD, BACK = (
    "A1 8:00, B1 8:10",
    "A1 12:00, B1 12:10",
    "B2 8:15, C1 8:30",
    "B2 8:15, A2 8:30",
)
TWO = {"x": ("IC 11", MORNING), "y": ("IC 111", NOON)}


@pytest.fixture
def pinned(publish, tmp_path):
    """Each trip is its number, its calls and maybe `june`. Gives the pinned ids, and warnings."""

    def run(trips, *pins, files=None, transfers=(), **settings):
        calls = {trip: own[1] for trip, own in trips.items()}
        feed = write_feed(tmp_path / "feed", calls, transfers=transfers)
        rows = (f"r,{(*own, 'daily')[2]},{trip},{own[0]}\n" for trip, own in trips.items())
        files = {
            "trips.txt": "route_id,service_id,trip_id,trip_short_name\n" + "".join(rows),
            "calendar_dates.txt": "service_id,date,exception_type\njune,20260601,1\n",
            **(files or {}),
        }
        for name, text in files.items():
            (feed / name).write_text(text)
        run = publish(feed, date=DAY, shifts="0s:1m:1m", pin=pins, **settings)
        trains = run.assignments.filter("is_pinned")["train"]
        return [train.removesuffix(f"@{DAY}") for train in trains], warnings(run)

    return run


@pytest.mark.parametrize(
    "name",
    ["x", f"x@{DAY}", "IC 11", "11", "IC 11 (08:00 A to B)", "IC 11 to B"],
)
def test_each_printed_name_pins_its_train(name, pinned):
    assert pinned(TWO, name) == (["x"], "")


def test_a_number_holds_on_every_day(pinned):
    assert pinned(TWO, "11", days=2)[0] == ["x", "x@2026-01-06"]


@pytest.mark.parametrize(
    ("trips", "transfers"),
    [
        ({"x": ("7", MORNING), "z": ("7", ONWARD)}, ()),
        ({"x": ("R 7", MORNING), "z": ("RE 7", ONWARD)}, ()),
        (
            {"x": ("7", "A1 8:00, B1 8:10-8:15, C1 8:30"), "z": ("7", "B1 8:20, D1 8:40")},
            ["4,x,z,B:1,B:1,"],
        ),
    ],
    ids=["legs", "legs on two routes", "portions"],
)
def test_one_number_pins_all_the_trips_of_one_train(trips, transfers, pinned):
    assert pinned(trips, "7", transfers=transfers)[0] == sorted(trips)


@pytest.mark.parametrize(
    ("other", "listed"),
    [
        (("S 7", NOON), r"'x@2026-01-05' for S 7 \(08:00 A to B\), 'y@2026-01-05' for S 7 \(12"),
        (("S 7", BACK), "'y@2026-01-05' for S 7 "),
        (("R 7", "C1 9:00, D1 9:10"), "'y@2026-01-05' for R 7 "),
        (("R 7", NOON, "june"), "'R 7', 'S 7'"),
    ],
    ids=["a line", "a shuttle", "another kind", "another kind on other days"],
)
def test_a_name_that_fits_several_is_refused(other, listed, pinned):
    with pytest.raises(InputError, match=f"'7' fits several trains.*{listed}"):
        pinned({"x": ("S 7", MORNING), "y": other}, "7")


@pytest.mark.parametrize(
    ("name", "nearest"),
    [("IC 12", "IC 11"), ("ic 11", "IC 11"), ("IC 11 (08:01 A to B)", r"IC 11 \(08:00 A to B\)")],
)
def test_an_unknown_name_is_refused_with_the_nearest(name, nearest, pinned):
    with pytest.raises(InputError, match=f"names no train.*Did you mean '{nearest}'"):
        pinned(TWO, "y", name)


@pytest.mark.parametrize("name", ["z", "x@2026-06-01", "RE 5", "5", "RE 5 (12:00 A to B)"])
def test_a_train_of_other_days_is_no_error(name, pinned):
    trains, warned = pinned(TWO | {"z": ("RE 5", NOON, "june")}, name)
    assert (trains, f"other days only: {name!r}" in warned) == ([], True)


def test_a_frequency_of_other_days_has_its_own_starts(pinned):
    trips = TWO | {"z": ("RE 5", NOON, "june")}
    files = {"frequencies.txt": "trip_id,start_time,end_time,headway_secs\nz,6:00:00,7:00:00,1800"}
    assert pinned(trips, "z 06:30:00", "RE 5 (06:30 A to B)", files=files)[0] == []
    with pytest.raises(InputError, match="names no train"):
        pinned(trips, "z 06:20:00", files=files)


def test_an_id_wins_over_a_number_and_says_so(pinned):
    trains, warned = pinned(TWO | {"11": ("R 3", ONWARD)}, "11")
    assert (trains, "write 'IC 11 (08:00 A to B)'" in warned) == (["11"], True)


def test_a_trip_that_is_named_by_its_number_stands_for_that_train_on_other_days(pinned):
    assert pinned(TWO | {"11": ("IC 11", MORNING, "june")}, "11") == (["x"], "")


def test_a_netex_journey_of_other_days(samples, publish, tmp_path):
    days = '<PrivateCode>102</PrivateCode>\n              <dayTypes><DayTypeRef ref="weekdays"/>'
    export = edited(
        samples / "netex", tmp_path, days, days.replace("weekdays", "june"), file="timetable.xml"
    )
    day_type = '<DayType id="weekdays">'
    edited(export, tmp_path, day_type, '<DayType id="june"/>' + day_type, file="timetable.xml")
    usual = '<DayTypeAssignment id="usual"'
    june = '<DayTypeAssignment><Date>2026-06-01</Date><DayTypeRef ref="june"/></DayTypeAssignment>'
    edited(export, tmp_path, usual, june + usual, file="timetable.xml")
    run = publish(export, date=DAY, pin=["101", "102"])
    assert run.assignments.filter("is_pinned")["train"].to_list() == [f"morning@{DAY}"]
    assert "other days only: '102'." in warnings(run)
