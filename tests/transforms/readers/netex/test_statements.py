"""What an export states twice, of nothing, or with a placeholder."""

import pickle
from contextlib import nullcontext

import pytest
from railcliques.transforms.readers.netex import dataset

from railcliques import InputError
from tests.timetables import DAY, edited, trains, warnings
from tests.transforms.readers.netex.pieces import (
    BY_DEMAND,
    RUN_TIMES,
    SHORT,
    WEEKDAYS,
    calls,
    days_of,
    links,
    passing,
    times,
    valid,
)

FIRST_QUAY = '<Quay id="ALD:1"><PublicCode>1</PublicCode></Quay>'
ON_THE_5TH = '<OperatingDayRef ref="5-january"/>'


@pytest.fixture
def edit_stations(samples, tmp_path):
    return lambda old, new: edited(samples / "netex", tmp_path, old, new, file="stations.xml")


def frame(conditions, element):
    return f"<GeneralFrame>{conditions}<members>{element}</members></GeneralFrame>"


def quay_for(journey, quay, more=""):
    return (
        f'<VehicleJourneyStopAssignment>{more}<ScheduledStopPointRef ref="alder-1"/><QuayRef '
        f'ref="{quay}"/><VehicleJourneyRef ref="{journey}"/></VehicleJourneyStopAssignment>'
    )


def change(feeder, distributor, promise="<Guaranteed>true</Guaranteed>"):
    return (
        f'<ServiceJourneyInterchange>{promise}<FromJourneyRef ref="{feeder}"/>'
        f'<ToJourneyRef ref="{distributor}"/></ServiceJourneyInterchange>'
    )


def origin(run, train="morning"):
    return times(run, train)[0].split()[0]


def test_a_journey_runs_in_each_frame_that_repeats_it(edit, publish):
    journey = f'<ServiceJourney id="extra">{WEEKDAYS}{SHORT}</ServiceJourney>'
    both = frame(valid(5, 5), journey) + frame(valid(8, 8), journey)
    assert days_of(publish(edit("</frames>", both + "</frames>"), date=DAY, days=5), "extra") == [
        5,
        8,
    ]


def test_a_day_type_holds_in_each_frame_that_repeats_it(with_journey, publish):
    daily = '<DayType id="d"><properties><PropertyOfDay/></properties></DayType>'
    both = frame(valid(5, 5), daily) + frame(valid(8, 8), daily)
    export = with_journey(SHORT, both, days='<dayTypes><DayTypeRef ref="d"/></dayTypes>')
    assert days_of(publish(export, date=DAY, days=5), "extra") == [5, 8]


def test_two_quays_for_one_call_are_no_track(with_journey, publish):
    export = with_journey(SHORT, quay_for("morning", "ALD:1"), quay_for("morning", "ALD:2"))
    run = publish(export, date=DAY)
    assert (origin(run), "several tracks" in warnings(run)) == ("ALD", True)


def test_a_journeys_quay_for_some_days_wins_over_one_for_always(with_journey, publish):
    both = quay_for("morning", "ALD:2", valid(5, 5)), quay_for("morning", "ALD:1")
    assert origin(publish(with_journey(SHORT, *both), date=DAY)) == "ALD2"


def test_two_codes_of_one_quay_are_no_track(edit_stations, publish):
    export = edit_stations(FIRST_QUAY, FIRST_QUAY + FIRST_QUAY.replace(">1<", ">9<"))
    run = publish(export, date=DAY)
    assert (origin(run), "several tracks" in warnings(run)) == ("ALD", True)


def test_a_stop_point_at_two_stations_is_named(with_journey, publish):
    second = (
        '<PassengerStopAssignment><ScheduledStopPointRef ref="birch"/><StopPlaceRef ref="ELM"/>'
        "</PassengerStopAssignment>"
    )
    said = warnings(publish(with_journey(SHORT, second), date=DAY))
    assert "several stations, of which the first by id counts: birch" in said


@pytest.mark.parametrize(
    ("body", "others", "named"),
    [
        (
            SHORT + '<BlockRef ref="a"/><TrainBlockRef ref="b"/>',
            "",
            "<TrainBlockRef> in <ServiceJourney>",
        ),
        (
            SHORT
            + f"<passingTimes>{passing('up-1', '<ArrivalTime>9:30</ArrivalTime>')}</passingTimes>",
            "",
            "a passing time that differs from the <calls>",
        ),
        (
            SHORT + '<RouteRef ref="r"/>',
            '<Route id="r"><LineRef ref="x"/></Route><Route id="r"><LineRef ref="valley"/></Route>',
            "another line of a route than this <Route> gives it",
        ),
        (
            BY_DEMAND,
            '<TimingLink id="a-b"><ToPointRef ref="cedar-1"/></TimingLink>' + RUN_TIMES,
            "another end of a link than this <TimingLink> gives it",
        ),
        (
            SHORT + '<parts><JourneyPartRef ref="p"/></parts>',
            '<JourneyPart id="p"><ParentJourneyRef ref="morning"/></JourneyPart>',
            "another journey of a part than this <ServiceJourney> gives it",
        ),
        (
            SHORT,
            '<DatedServiceJourney id="again"><ServiceJourneyRef ref="owl"/><BlockRef ref="unit-1"/>'
            f"{ON_THE_5TH}</DatedServiceJourney>",
            "a <DatedServiceJourney> with the times and the day of another",
        ),
        (
            SHORT,
            f'<DayTypeAssignment><Date>2026-01-10</Date>{ON_THE_5TH}<DayTypeRef ref="weekdays"/>'
            "</DayTypeAssignment>",
            "a period or operating day beside a <Date>",
        ),
    ],
)
def test_of_two_statements_the_lost_one_is_named(body, others, named, with_journey, publish):
    assert f"{named} is not heeded" in warnings(publish(with_journey(body, others), date=DAY))


def test_two_names_that_say_the_same_are_no_loss(with_journey, publish):
    export = with_journey(SHORT + '<BlockRef ref="a"/><TrainBlockRef ref="a"/>')
    assert "heeded" not in warnings(publish(export, date=DAY))


def test_a_call_without_times_still_says_that_the_train_passes(edit, publish):
    stated = "<calls><Call/><Call><StopUse>passthrough</StopUse></Call><Call/></calls>"
    run = publish(edit('id="morning">', 'id="morning">' + stated), date=DAY)
    assert run["calls"].filter(train=f"morning@{DAY}")["is_stop"].to_list() == [True, False, True]


def test_interchanges_without_ids_may_share_a_row(with_journey, publish):
    both = change("follower", "extra") + change("morning", "extra")
    run = publish(with_journey(calls("cedar-2 8:40", "birch 8:44"), both), date=DAY)
    assert {"connection follower extra CED 0", "connection morning extra CED 0"} <= links(run)


def test_a_link_to_a_template_is_not_taken_by_its_second_run(with_journey, publish):
    dated = (
        '<DatedServiceJourney id="{}"><ServiceJourneyRef ref="follower"/>{}</DatedServiceJourney>'
    )
    later = ON_THE_5TH + "<DepartureTime>08:20:00</DepartureTime>"
    others = dated.format("usual", ON_THE_5TH), dated.format("second", later)
    export = with_journey(calls("cedar-2 8:40", "birch 8:44"), *others, change("follower", "extra"))
    assert "connection follower extra CED 0" in links(publish(export, date=DAY))


@pytest.mark.parametrize("code", ["*", "?", "-", "TBD"])
def test_a_placeholder_is_no_track(code, edit_stations, publish):
    assert (
        origin(publish(edit_stations("<PublicCode>1<", f"<PublicCode>{code}<"), date=DAY)) == "ALD"
    )


def test_a_placeholder_for_a_calls_quay_leaves_it_the_usual_one(with_journey, publish):
    view = "<QuayAssignmentView><QuayName>?</QuayName></QuayAssignmentView></Departure>"
    run = publish(with_journey(SHORT.replace("</Departure>", view)), date=DAY)
    assert origin(run, "extra") == "ALD1"


@pytest.mark.parametrize(
    "row",
    [
        change("lost", "return"),
        change("morning", "lost"),
        '<Block id="b"><journeys><JourneyRef ref="lost"/></journeys></Block>',
        '<Block id="b"><blockParts><BlockPart><journeyParts><JourneyPartRef ref="lost"/>'
        "</journeyParts></BlockPart></blockParts></Block>",
        '<JourneyPart id="p"><ParentJourneyRef ref="lost"/></JourneyPart>',
        '<JourneyPart id="p"><MainPartRef ref="lost"/></JourneyPart>',
    ],
)
def test_a_link_to_an_unknown_journey_is_named(row, with_journey, publish):
    said = warnings(publish(with_journey(SHORT, row), date=DAY))
    assert "links may be missing" in said
    assert "timetable.xml, row 106" in said
    assert "'lost' is referred to but not defined" in said


@pytest.mark.parametrize(
    "row",
    [
        quay_for("lost", "ALD:2"),
        '<HeadwayJourneyGroup id="g"><FirstDepartureTime>12:00:00</FirstDepartureTime>'
        "<LastDepartureTime>13:00:00</LastDepartureTime><ScheduledHeadwayInterval>PT30M"
        '</ScheduledHeadwayInterval><journeys><JourneyRef ref="lost"/></journeys>'
        "</HeadwayJourneyGroup>",
    ],
)
def test_a_quay_or_frequency_of_an_unknown_journey_is_a_fault(row, with_journey, publish):
    export = with_journey(SHORT, row)
    with pytest.raises(InputError, match=r"timetable.xml, row \d+.*'lost' is referred to"):
        publish(export, date=DAY)
    assert publish(export, date=DAY, max_rejected=0.5)["rejected"]["train"].to_list() == ["lost"]


def test_a_quay_of_an_unknown_journey_does_no_harm_on_other_days(with_journey, publish):
    export = with_journey(SHORT, quay_for("lost", "ALD:2", valid(20)))
    assert f"extra@{DAY}" in trains(publish(export, date=DAY))


LAST_MINUTE, AFTER_MIDNIGHT = "2026-01-07T23:59:00Z", "2026-01-08T00:59:00+01:00"


def until(end):
    return f"<ValidBetween><ToDate>{end}</ToDate></ValidBetween>"


@pytest.mark.parametrize("holder", ["frame", "line"])
def test_validities_that_end_at_one_instant_can_end_on_different_days(holder, edit, publish):
    for name, end in (("early", LAST_MINUTE), ("late", AFTER_MIDNIGHT)):
        of_frame, of_line = (until(end), "") if holder == "frame" else ("", until(end))
        members = (
            f'<Line id="{name}">{of_line}</Line><ServiceJourney id="{name}">{WEEKDAYS}'
            f'<LineRef ref="{name}"/>{SHORT}</ServiceJourney>'
        )
        export = edit("</frames>", frame(of_frame, members) + "</frames>")
    run = publish(export, date=DAY, days=5)
    assert (days_of(run, "early"), days_of(run, "late")) == ([5, 7], [5, 7, 8])


def test_copies_of_a_period_agree_if_their_spellings_mean_one_day(with_journey, publish):
    def run(*ends):
        period = '<OperatingPeriod id="{0}"><ToDate>{1}</ToDate></OperatingPeriod>'
        copies = (period.format(ends[0], end) for end in ends)
        days = f'<dayTypes><DayTypeRef ref="{ends[0]}"/></dayTypes>'
        return publish(with_journey(SHORT, *copies, days=days, name=ends[0][:10]), date=DAY, days=3)

    assert days_of(run("2026-01-06T00:00:00+01:00", "2026-01-05T23:00:00Z"), "2026-01-06") == [5, 6]
    with pytest.raises(InputError, match="stands twice"):
        run(LAST_MINUTE, AFTER_MIDNIGHT)


def test_a_period_of_one_day_is_one_date_however_it_ends(with_journey, publish):
    more = (
        '<OperatingPeriod id="off"><FromDate>2026-01-08T00:00:00</FromDate><ToDate>'
        '2026-01-08T23:59:59</ToDate></OperatingPeriod><DayTypeAssignment order="3">'
        '<OperatingPeriodRef ref="off"/><DayTypeRef ref="weekdays"/><isAvailable>false'
        '</isAvailable></DayTypeAssignment><DayTypeAssignment order="4"><Date>2026-01-08</Date>'
        '<DayTypeRef ref="weekdays"/></DayTypeAssignment>'
    )
    assert days_of(publish(with_journey(SHORT, more), date=DAY, days=5), "extra") == [5, 7, 9]


def test_an_assignment_may_say_that_it_is_available(edit, publish):
    export = edit('id="usual" order="1">', 'id="usual" order="1"><isAvailable>true</isAvailable>')
    assert days_of(publish(export, date=DAY, days=3), "morning") == [5, 7]


def test_a_bad_start_of_a_day_spoils_no_journey(edit, publish):
    export = edit('id="weekdays">', 'id="weekdays"><EarliestTime>dawn</EarliestTime>')
    assert "<EarliestTime> in <DayType> is not heeded" in warnings(publish(export, date=DAY))


def test_files_that_helpers_read_give_the_same_run(with_journey, publish, monkeypatch):
    def all_apart(read, members):
        return nullcontext(pickle.loads(pickle.dumps(read(member))) for member in members)

    withdrawn = (
        '<GeneralFrame status="inactive"><members><DatedServiceJourney id="gone">'
        f'<ServiceJourneyRef ref="extra"/>{ON_THE_5TH}</DatedServiceJourney></members>'
        "</GeneralFrame>"
    )
    export = with_journey(SHORT + "<OfALaterSchema>1</OfALaterSchema>", withdrawn, days="")
    in_turn = publish(export, date=DAY, days=4)
    monkeypatch.setattr(dataset, "done_ahead", all_apart)
    apart = publish(export, date=DAY, days=4)
    assert apart["calls"].equals(in_turn["calls"])
    assert (links(apart), warnings(apart)) == (links(in_turn), warnings(in_turn))
    assert "<OfALaterSchema>" in warnings(apart)
