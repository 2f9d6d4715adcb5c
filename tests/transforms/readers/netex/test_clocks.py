"""Day offsets, UTC offsets, zones, and the nights on which clocks change."""

from datetime import UTC, datetime

import pytest

from tests.timetables import DAY, trains, warnings
from tests.transforms.readers.netex.pieces import (
    BY_DEMAND,
    RUN_TIMES,
    calls,
    on_days,
    passing,
    times,
)

SPRING, AUTUMN = "2026-03-29", "2026-10-25"


def in_utc(run, train, day):
    own = run["calls"].filter(train=f"{train}@{day}")["departure_ms"]
    return [f"{datetime.fromtimestamp(ms / 1000, UTC):%d %H:%M}" for ms in own]


def two_calls(first, last):
    """Written out, since the signs of their offsets would confuse `calls`."""
    return calls("alder-1 FIRST", "birch LAST").replace("FIRST", first).replace("LAST", last)


@pytest.mark.parametrize(
    ("day", "first", "last", "expected"),
    [
        (AUTUMN, "02:15:00+01:00", "02:35:00+01:00", ["25 01:15", "25 01:35"]),
        (AUTUMN, "02:50:00+02:00", "02:10:00+01:00", ["25 00:50", "25 01:10"]),
        (AUTUMN, "02:50:00", "02:10:00+01:00", ["25 00:50", "25 01:10"]),
        (AUTUMN, "01:15:00Z", "01:35:00Z", ["25 01:15", "25 01:35"]),
        (AUTUMN, "02:50:00", "03:10:00", ["25 00:50", "25 01:10"]),
        (SPRING, "01:50:00+01:00", "03:10:00+02:00", ["29 00:50", "29 01:10"]),
        (SPRING, "01:45:00", "02:15:00", ["29 00:45", "29 01:15"]),
        (SPRING, "03:00:00", "03:15:00", ["29 01:00", "29 01:15"]),
        (DAY, "20:00:00-05:00", "20:10:00-05:00", ["06 01:00", "06 01:10"]),
        (DAY, "23:50:00Z", "00:10:00Z", ["05 23:50", "06 00:10"]),
    ],
)
def test_a_time_is_the_instant_that_it_states(day, first, last, expected, with_journey, publish):
    run = publish(with_journey(two_calls(first, last), days=on_days(day)), date=day)
    assert in_utc(run, "extra", day) == expected


def test_a_departure_time_in_utc_goes_with_run_times(with_journey, publish):
    body = BY_DEMAND.replace("00:30:00", "01:15:00Z").replace(">1<", ">0<")
    run = publish(with_journey(body, RUN_TIMES, days=on_days(AUTUMN)), date=AUTUMN)
    assert in_utc(run, "extra", AUTUMN) == ["25 01:15", "25 01:21", "25 01:27"]


def test_a_run_that_would_start_in_the_skipped_hour_is_counted(with_journey, publish):
    group = (
        "<frequencyGroups><HeadwayJourneyGroup id='g'><FirstDepartureTime>01:30:00"
        "</FirstDepartureTime><LastDepartureTime>03:30:00</LastDepartureTime>"
        "<ScheduledHeadwayInterval>PT1H</ScheduledHeadwayInterval></HeadwayJourneyGroup>"
        "</frequencyGroups>"
    )
    body, days = calls("alder-1 2:10", "birch 2:14"), on_days(SPRING)
    with_journey(body, days=days, name="gone")
    run = publish(with_journey(body + group, days=days, tag="TemplateServiceJourney"), date=SPRING)
    assert [name[:11] for name in trains(run)] == ["extra 01:30", "extra 03:30"]
    skipped = "runs that would start in the hour that the clocks skip"
    assert run.manifest.summary.left_out[skipped] == 2


def test_one_seasons_offset_on_every_time_is_a_stamp(edit, publish):
    edit(":00</ArrivalTime>", ":00+02:00</ArrivalTime>")
    export = edit(":00</DepartureTime>", ":00+02:00</DepartureTime>")
    winter, summer = (publish(export, date=day) for day in (DAY, "2026-07-06"))
    assert times(winter, "morning")[0] == "ALD1 05 08:00-08:00"
    assert times(summer, "morning", "2026-07-06")[0] == "ALD1 06 08:00-08:00"
    assert ["read as local" in warnings(run) for run in (winter, summer)] == [True, False]


def test_a_frame_may_have_a_zone_of_its_own(edit, publish):
    frame = (
        "<TimetableFrame><FrameDefaults><DefaultLocale><TimeZone>Europe/Helsinki</TimeZone>"
        "</DefaultLocale></FrameDefaults><vehicleJourneys><ServiceJourney id='east'>"
        f"{on_days(DAY)}{calls('alder-1 12:00', 'birch 12:04')}</ServiceJourney></vehicleJourneys>"
        "</TimetableFrame></frames>"
    )
    run = publish(edit("</frames>", frame), date=DAY)
    assert (run.manifest.time_zone, in_utc(run, "east", DAY)[0]) == ("Europe/Oslo", "05 10:00")


@pytest.mark.parametrize("summer", ["", "<SummerTimeZoneOffset>2</SummerTimeZoneOffset>"])
def test_an_offset_stands_in_for_a_zone(summer, edit, publish):
    export = edit("<TimeZone>Europe/Oslo</TimeZone>", f"<TimeZoneOffset>1</TimeZoneOffset>{summer}")
    run = publish(export, date=DAY)
    assert in_utc(run, "morning", DAY)[0] == "05 07:00"
    assert ("<SummerTimeZoneOffset> is not heeded" in warnings(run)) == bool(summer)


@pytest.mark.parametrize(
    ("arrival", "departure", "offset", "expected"),
    [
        ("00:18", "00:20", "<DepartureDayOffset>1</DepartureDayOffset>", "06 00:18-00:20"),
        ("23:58", "00:20", "<DepartureDayOffset>1</DepartureDayOffset>", "05 23:58-00:20"),
        ("00:18", "00:20", "<ArrivalDayOffset>1</ArrivalDayOffset>", "06 00:18-00:20"),
        ("00:18", "00:20", "<DayOffset>1</DayOffset>", "06 00:18-00:20"),
        ("23:58", "00:20", "<ArrivalDayOffset>-1</ArrivalDayOffset>", "04 23:58-00:20"),
    ],
)
def test_one_day_offset_serves_both_times(
    arrival, departure, offset, expected, with_journey, publish
):
    first = f"<ArrivalTime>{arrival}</ArrivalTime><DepartureTime>{departure}</DepartureTime>"
    stops = passing("up-1", first + offset) + passing("up-2", "<ArrivalTime>00:30</ArrivalTime>")
    body = f'<JourneyPatternRef ref="up"/><passingTimes>{stops}</passingTimes>'
    assert times(publish(with_journey(body), date=DAY), "extra")[0] == f"ALD1 {expected}"


def test_a_date_in_utc_may_be_the_local_midnight(edit, publish):
    export = edit(
        '"decade"><FromDate>2026-01-01T00:00:00', '"decade"><FromDate>2026-01-07T23:00:00Z'
    )
    run = publish(export, date="2026-01-07", days=2)
    assert [name for name in trains(run) if "morning" in name] == ["morning@2026-01-08"]


def test_a_stated_departure_puts_the_first_arrival_on_the_evening_before(with_journey, publish):
    body = "<DepartureTime>00:02:00</DepartureTime>" + calls("alder-1 23:58-0:02", "birch 0:06")
    assert times(publish(with_journey(body), date=DAY), "extra") == [
        "ALD1 04 23:58-00:02",
        "BIR 05 00:06-00:06",
    ]


def test_utc_is_no_stamp_even_where_it_is_the_winters_offset(edit, publish):
    edit("Europe/Oslo", "Europe/London")
    edit(":00</ArrivalTime>", ":00Z</ArrivalTime>")
    run = publish(edit(":00</DepartureTime>", ":00Z</DepartureTime>"), date="2026-07-06")
    assert in_utc(run, "morning", "2026-07-06")[0] == "06 08:00"
