"""Waits, timing patterns, modes, quays and dated changes of a journey."""

import pytest

from tests.timetables import DAY, trains, warnings
from tests.transforms.readers.netex.pieces import (
    BY_DEMAND,
    RUN_TIMES,
    SHORT,
    calls,
    days_of,
    links,
    passing,
    times,
)

TIMING = """
<TimingPattern id="timing"><pointsInSequence>
  <TimingPointInJourneyPattern id="t1"><TimingPointRef ref="alder-1"/>
    <OnwardTimingLinkRef ref="to-box"/></TimingPointInJourneyPattern>
  <TimingPointInJourneyPattern id="t2"><TimingPointRef ref="box"/>
    <OnwardTimingLinkRef ref="from-box"/></TimingPointInJourneyPattern>
  <TimingPointInJourneyPattern id="t3"><TimingPointRef ref="cedar-1"/></TimingPointInJourneyPattern>
</pointsInSequence></TimingPattern>
<TimingLink id="from-box"><FromPointRef ref="box"/><ToPointRef ref="cedar-1"/></TimingLink>
<TimeDemandType id="peak"><runTimes>
  <JourneyRunTime><TimingLinkRef ref="to-box"/><RunTime>PT2M</RunTime></JourneyRunTime>
  <JourneyRunTime><TimingLinkRef ref="from-box"/><RunTime>PT8M</RunTime></JourneyRunTime>
</runTimes></TimeDemandType>"""
BY_TIMING_POINTS = "".join(
    passing(point, f"<DepartureTime>00:{minute}</DepartureTime><DayOffset>1</DayOffset>")
    for point, minute in (("t1", 30), ("t2", 32), ("t3", 40))
)


@pytest.mark.parametrize(
    "body",
    [BY_DEMAND, f'<JourneyPatternRef ref="up"/><passingTimes>{BY_TIMING_POINTS}</passingTimes>'],
    ids=["run times", "passing times"],
)
def test_a_timing_pattern_times_the_stops(body, edit, with_journey, publish):
    edit('<JourneyPattern id="up">', '<JourneyPattern id="up"><TimingPatternRef ref="timing"/>')
    run = publish(with_journey(body, TIMING), date=DAY)
    assert [call[:-6] for call in times(run, "extra")] == [
        "ALD1 06 00:30",
        "box 06 00:32",
        "BIR 06 00:36",
        "CED1 06 00:40",
    ]


def test_the_wait_of_one_visit_wins_over_its_stop_points(with_journey, publish):
    visits = "".join(
        f'<JourneyWaitTime><ScheduledStopPointRef ref="{stop}"/><StopPointInJourneyPatternRef '
        f'ref="{point}"/><WaitTime>PT5M</WaitTime></JourneyWaitTime>'
        for stop, point in (("alder-1", "up-1"), ("birch", "up-2"))
    )
    export = with_journey(BY_DEMAND, RUN_TIMES.replace("<waitTimes>", "<waitTimes>" + visits))
    assert times(publish(export, date=DAY), "extra")[:2] == [
        "ALD1 06 00:25-00:30",
        "BIR 06 00:34-00:39",
    ]


def submode(kind, value):
    return f"<TransportSubmode><{kind}Submode>{value}</{kind}Submode></TransportSubmode>"


RAIL, REPLACEMENT = "<TransportMode>rail</TransportMode>", submode("Bus", "railReplacementBus")


@pytest.mark.parametrize(
    ("of_journey", "of_line", "is_a_train"),
    [
        (RAIL + submode("Coach", "nationalCoach"), RAIL, False),
        (submode("Rail", "replacementRailService"), RAIL, False),
        (RAIL + submode("Bus", "unknown"), RAIL, True),
        ("", RAIL + REPLACEMENT, False),
        (RAIL, RAIL + REPLACEMENT, False),
        (RAIL + submode("Rail", "local"), RAIL + REPLACEMENT, True),
        (submode("Rail", "local"), "<TransportMode>bus</TransportMode>", True),
        ("", submode("Water", "localCarFerry"), False),
    ],
)
def test_a_submode_says_what_vehicle_runs(of_journey, of_line, is_a_train, with_journey, publish):
    export = with_journey(
        f'{of_journey}<LineRef ref="l"/>{SHORT}', f'<Line id="l">{of_line}</Line>'
    )
    assert (f"extra@{DAY}" in trains(publish(export, date=DAY))) == is_a_train


def test_a_journey_of_no_mode_takes_its_frames_or_is_counted(edit, with_journey, publish):
    notes = publish(with_journey(SHORT), date=DAY).manifest.summary.notes
    assert any("1 journey of no stated mode" in note for note in notes)
    export = edit("<vehicleJourneys>", "<DefaultMode>bus</DefaultMode><vehicleJourneys>")
    assert f"extra@{DAY}" not in trains(publish(export, date=DAY))


def test_a_train_may_leave_from_another_quay_than_it_came_to(with_journey, publish):
    def quay(inner):
        return f"<QuayAssignmentView>{inner}</QuayAssignmentView>"

    body = calls("birch 9:00", "cedar-1 9:04-9:14", "birch 9:20")
    body = body.replace("9:04</Time>", "9:04</Time>" + quay('<QuayRef ref="CED:2"/>'))
    body = body.replace("9:14</Time>", "9:14</Time>" + quay("<QuayName>7</QuayName>"))
    run = publish(with_journey(body), date=DAY, headway="1m")
    assert times(run, "extra")[1:3] == ["CED2 05 09:04-09:04", "CED7 05 09:04-09:14"]


def test_a_dated_journey_may_only_move_its_template(with_journey, publish):
    body = '<ServiceJourneyRef ref="follower"/><OperatingDayRef ref="5-january"/>'
    body += "<DepartureTime>09:05:00</DepartureTime>"
    run = publish(with_journey(body, tag="DatedServiceJourney", days=""), date=DAY, days=4)
    assert times(run, "follower")[1] == "BIR 05 09:09-09:10"
    assert times(run, "follower", "2026-01-08")[1] == "BIR 08 08:09-08:10"
    assert "heeded" not in warnings(run)


@pytest.mark.parametrize(
    ("promise", "kind"),
    [
        ("<StaySeated>0</StaySeated><ChangeWithinVehicle>1</ChangeWithinVehicle>", "turn"),
        ("<ChangeWithinVehicle>1</ChangeWithinVehicle><Guaranteed>1</Guaranteed>", "turn"),
        ("<ConnectionCertainty>guaranteed</ConnectionCertainty>", "connection"),
    ],
)
def test_more_ways_for_an_interchange_to_promise(promise, kind, with_journey, publish):
    change = (
        f'<ServiceJourneyInterchange>{promise}<FromJourneyRef ref="follower"/>'
        '<ToJourneyRef ref="extra"/></ServiceJourneyInterchange>'
    )
    run = publish(with_journey(calls("cedar-2 8:40", "birch 8:44"), change), date=DAY)
    assert any(link.startswith(f"{kind} follower extra CED") for link in links(run))


def test_a_part_that_names_a_main_part_is_coupled_to_it(with_journey, publish):
    part = '<parts><JourneyPart id="{}"><MainPartRef ref="front"/></JourneyPart></parts>'
    with_journey(SHORT + part.format("front"))
    run = publish(with_journey(SHORT + part.format("rear"), name="more"), date=DAY)
    assert "coupling extra more ALD 0" in links(run)


def test_operators_and_modes_are_published(edit, publish):
    edit("<PublicCode>R1", '<OperatorRef ref="o"/><PublicCode>R1')
    run = publish(edit("<lines>", '<Operator id="o"><Name>Vale</Name></Operator><lines>'), date=DAY)
    assert run["journeys"].select("operator", "mode").unique().rows() == [("Vale", "rail")]


@pytest.mark.parametrize("first", ["<ArrivalTime>08:02:00</ArrivalTime>", "<ArrivalTime/>"])
def test_of_two_arrivals_in_a_passing_time_the_last_counts_with_a_warning(first, edit, publish):
    arrival = "<ArrivalTime>08:04:00</ArrivalTime>"
    run = publish(edit(arrival, first + arrival), date=DAY)
    assert "<ArrivalTime> in <TimetabledPassingTime> is not heeded" in warnings(run)
    assert "08:04" in {run.format_time(ms)[11:16] for ms in run["calls"]["arrival_ms"]}


def dated(days, own_id=""):
    template = '<ServiceJourneyRef ref="extra"/>'
    return f"\n<DatedServiceJourney {own_id}>\n{template}\n{days}\n</DatedServiceJourney>"


def test_journeys_without_ids_are_told_apart_far_down_a_file(with_journey, publish):
    day = '<OperatingDay id="d{0}"><CalendarDate>2026-01-0{0}</CalendarDate></OperatingDay>'
    days = map(day.format, (5, 6))
    runs = [dated(f'<OperatingDayRef ref="d{n}"/>') for n in (5, 6)]
    run = publish(with_journey(SHORT, *days, "\n" * 70_000, *runs, days=""), date=DAY, days=3)
    assert days_of(run, "extra") == [5, 6]


def test_periods_that_end_at_one_instant_can_end_on_different_days(with_journey, publish):
    period = "<OperatingPeriod><FromDate>2026-01-05</FromDate><ToDate>{}</ToDate></OperatingPeriod>"
    ends = ("2026-01-05T23:59:00Z", "2026-01-06T00:59:00+01:00")
    runs = [dated(period.format(end), f'id="{end}"') for end in ends]
    run = publish(with_journey(SHORT, *runs, days=""), date=DAY, days=3)
    assert days_of(run, "extra") == [5, 6]
