"""Validity conditions on any element, and the properties of days."""

import pytest

from tests.timetables import DAY, edited, warnings
from tests.transforms.readers.netex.pieces import SHORT, WEEKDAYS, calls, days_of, times, valid

TWO_BOUNDS = valid(5, 5) + valid(9, 9)
LOOSE = (
    '<validityConditions><ValidityConditionRef ref="c"/><AvailabilityCondition id="c"><ToDate>'
    "2026-01-07</ToDate></AvailabilityCondition></validityConditions>"
)


@pytest.mark.parametrize(
    ("element", "more", "expected"),
    [
        ('<Line id="valley">', valid(last=7), [5, 7]),
        ('<Line id="valley">', LOOSE, [5, 7]),
        ('<JourneyPattern id="up">', valid(8), [8, 9]),
        (
            '<JourneyPattern id="up">',
            f'<RouteRef ref="r"/><Route id="r">{valid(8)}</Route>',
            [8, 9],
        ),
        ('<ServiceJourney id="morning">', TWO_BOUNDS, [5, 9]),
        ('<OperatingPeriod id="decade">', valid(8), [8, 9]),
        ('<DayTypeAssignment id="usual" order="1">', valid(last=8), [5, 7, 8]),
        ('<DayTypeAssignment id="holiday" order="2">', valid(8), [5, 6, 7, 8, 9]),
        ('<ServiceCalendarFrame id="calendar">', valid(last=7), [5, 7]),
        ("<lines>", f'<Line id="valley" version="0">{valid(last=1)}</Line>', [5, 7, 8, 9]),
    ],
)
def test_a_validity_narrows_the_days(element, more, expected, edit, publish):
    assert days_of(publish(edit(element, element + more), date=DAY, days=5), "morning") == expected


def test_runs_outside_their_lines_validity_are_counted_and_named(edit, publish):
    run = publish(edit("<Name>Valley line", valid(last=5) + "<Name>"), date=DAY, days=3)
    assert "left out are 2 runs outside the validity of their line" in warnings(run)


@pytest.mark.parametrize("withdrawn", ['modification="delete"', 'status="inactive"'])
def test_a_withdrawn_element_says_nothing(withdrawn, edit, publish):
    edit('id="holiday"', f'id="holiday" {withdrawn}')
    run = publish(edit('id="unit-1"', f'id="unit-1" {withdrawn}'), date=DAY, days=2)
    assert (days_of(run, "morning"), "links" in run) == ([5, 6], False)


def test_a_dated_journey_keeps_within_its_validity(edit, publish):
    run = publish(edit('id="follower-7">', 'id="follower-7">' + valid(8)), date=DAY, days=3)
    assert days_of(run, "follower") == [5, 7]


@pytest.mark.parametrize(
    ("properties", "expected"),
    [
        ("<DaysOfWeek>Monday Thursday</DaysOfWeek><WeeksOfMonth>2</WeeksOfMonth>", [8, 12]),
        ("<DayOfMonth>---07</DayOfMonth>", [7]),
        ("<DayOfYear>--01-09</DayOfYear>", [9]),
        ("<MonthOfYear>--02</MonthOfYear>", []),
    ],
)
def test_weeks_and_months_of_a_day_type(properties, expected, edit, publish):
    export = edit("<DaysOfWeek>Weekdays</DaysOfWeek>", properties)
    run = publish(export, date=DAY, days=8)
    assert (days_of(run, "morning"), "heeded" in warnings(run)) == (expected, False)


def test_holidays_have_no_dates_and_are_named(edit, publish):
    export = edit("</DaysOfWeek>", "</DaysOfWeek><HolidayTypes>NotHoliday</HolidayTypes>")
    assert "depend on <HolidayTypes>" in warnings(publish(export, date=DAY))


@pytest.mark.parametrize(("order", "expected"), [(4, [5, 8]), (1, [5])])
def test_a_later_date_comes_back_from_a_period(order, expected, with_journey, publish):
    more = (
        '<OperatingPeriod id="works"><FromDate>2026-01-07</FromDate><ToDate>2026-01-09</ToDate>'
        '</OperatingPeriod><DayTypeAssignment order="3"><OperatingPeriodRef ref="works"/>'
        '<DayTypeRef ref="weekdays"/><isAvailable>false</isAvailable></DayTypeAssignment>'
        f'<DayTypeAssignment order="{order}"><Date>2026-01-08</Date><DayTypeRef ref="weekdays"/>'
        "</DayTypeAssignment>"
    )
    assert days_of(publish(with_journey(SHORT, more), date=DAY, days=5), "extra") == expected


def origins(run):
    return [times(run, "morning", f"2026-01-0{day}")[0].split()[0] for day in (5, 7, 8)]


@pytest.mark.parametrize("usual", ["", valid(last=5) + valid(8)])
def test_a_stop_point_moves_to_another_quay_for_some_days(usual, edit, publish):
    other = (
        f'<PassengerStopAssignment id="works">{valid(7, 7)}<ScheduledStopPointRef ref="alder-1"/>'
        '<QuayRef ref="ALD:2"/></PassengerStopAssignment>'
    )
    edit('id="at-alder-1">', 'id="at-alder-1">' + usual)
    run = publish(edit("</stopAssignments>", other + "</stopAssignments>"), date=DAY, days=4)
    assert (origins(run), warnings(run).count("stop points")) == (["ALD1", "ALD2", "ALD1"], 0)


def test_a_lapsed_assignment_holds_no_track(edit, publish):
    run = publish(edit('id="at-alder-1">', 'id="at-alder-1">' + valid(last=7)), date=DAY, days=4)
    assert origins(run) == ["ALD1", "ALD1", "ALD"]
    assert "no <PassengerStopAssignment> of these stop points is valid" in warnings(run)


def test_versions_of_a_station_may_renumber_its_quays(samples, tmp_path, publish):
    later = (
        f'<StopPlace id="ALD" version="2">{valid(8)}<quays><Quay id="ALD:1"><PublicCode>9'
        f'</PublicCode></Quay></quays></StopPlace><StopPlace id="ALD">{valid(last=7)}'
    )
    export = edited(samples / "netex", tmp_path, '<StopPlace id="ALD">', later, file="stations.xml")
    assert origins(publish(export, date=DAY, days=4)) == ["ALD1", "ALD1", "ALD9"]


def test_a_journey_takes_the_version_of_its_pattern_that_it_names(edit, publish):
    text = edit("", "").joinpath("timetable.xml").read_text()
    up = text[text.index('<JourneyPattern id="up">') : text.index('<JourneyPattern id="down">')]
    edit(up, up + up.replace('id="up"', 'id="up" version="2"').replace("alder-1", "alder-2"))
    named = "103</PrivateCode>\n              " + WEEKDAYS + "\n              <JourneyPatternRef "
    run = publish(edit(named, named + 'version="2" '), date=DAY)
    assert [times(run, train)[0][:4] for train in ("morning", "follower")] == ["ALD1", "ALD2"]


def test_a_validity_that_begins_at_noon_is_named(with_journey, publish):
    noon = valid(5).replace("T00", "T12")
    export = with_journey(noon + calls("alder-1 9:00", "birch 9:04"))
    said = [
        "in the course of 2026-01-05" in warnings(publish(export, date=d))
        for d in (DAY, "2026-01-07")
    ]
    assert said == [True, False]


def in_a_frame(conditions, *elements):
    return (
        f"<GeneralFrame>{conditions}<members>{''.join(elements)}</members></GeneralFrame></frames>"
    )


def dated(own_id, more="", template="follower"):
    return (
        f'<DatedServiceJourney id="{own_id}">{more}<ServiceJourneyRef ref="{template}"/>'
        '<OperatingDayRef ref="5-january"/></DatedServiceJourney>'
    )


LATER_BY_BITS = (
    "<validityConditions><AvailabilityCondition><FromDate>2026-01-08</FromDate><ValidDayBits>11"
    "</ValidDayBits></AvailabilityCondition></validityConditions>"
)
CANCELLED = "<ServiceAlteration>cancellation</ServiceAlteration>"


@pytest.mark.parametrize("conditions", [valid(8), LATER_BY_BITS])
def test_what_lies_in_a_frame_of_other_days_has_no_effect(conditions, edit, samples, publish):
    frame = in_a_frame(
        conditions,
        dated("gone", CANCELLED),
        f'<ServiceJourney id="extra">{WEEKDAYS}{SHORT}</ServiceJourney>',
        '<Block id="b"><journeys><JourneyRef ref="follower"/><JourneyRef ref="owl"/>'
        "</journeys></Block>",
        '<VehicleJourneyStopAssignment><ScheduledStopPointRef ref="alder-1"/><QuayRef ref="ALD:2"/>'
        '<VehicleJourneyRef ref="morning"/></VehicleJourneyStopAssignment>',
    )
    run, plain = (publish(p, date=DAY) for p in (edit("</frames>", frame), samples / "netex"))
    assert (run["calls"].equals(plain["calls"]), run["links"].equals(plain["links"])) == (
        True,
        True,
    )


def test_a_line_from_a_frame_of_other_days_is_named(edit, publish):
    export = edit('<ServiceFrame id="network">', '<ServiceFrame id="network">' + valid(8))
    assert "the frame around a <Line> is not heeded" in warnings(publish(export, date=DAY))


@pytest.mark.parametrize(
    ("old", "new", "train", "expected"),
    [
        ('<ServiceJourney id="owl">', '<ServiceJourney id="owl">' + valid(8), "owl", []),
        ('id="owl">', 'id="owl" modification="delete">', "owl", []),
        ('id="follower-7"', 'id="follower-7" modification="delete"', "follower", [5, 7]),
    ],
)
def test_a_dated_journey_follows_what_is_withdrawn(old, new, train, expected, edit, publish):
    assert days_of(publish(edit(old, new), date=DAY, days=3), train) == expected


def test_two_dated_journeys_of_one_day_both_run(edit, publish):
    both = dated("usual") + dated("second", "<DepartureTime>09:05:00</DepartureTime>")
    run = publish(edit("</frames>", in_a_frame("", both)), date=DAY)
    assert [times(run, train)[0][8:13] for train in ("follower", "second")] == ["08:05", "09:05"]


def test_a_dated_journey_may_only_move_to_the_next_day(edit, publish):
    later = dated("later", "<DepartureDayOffset>1</DepartureDayOffset>")
    run = publish(edit("</frames>", in_a_frame("", later)), date=DAY)
    assert times(run, "follower")[0] == "ALD1 06 08:05-08:05"
