import re
import zipfile

import polars as pl
import pytest

from railcliques import InputError
from tests.timetables import DAY, held, planned_conflicts, trains, warnings
from tests.transforms.readers.netex.pieces import (
    BY_DEMAND,
    RUN_TIMES,
    WEEKDAYS,
    calls,
    days_of,
    links,
    times,
)


def test_the_sample(samples, publish):
    run = publish(samples / "netex", date=DAY, days=7)
    assert times(run, "owl") == ["ALD1 05 23:55-23:55", "BIR 05 23:59-23:59", "CED1 06 00:05-00:05"]
    assert [days_of(run, t) for t in ("morning", "follower", "owl")] == [
        [5, 7, 8, 9],
        [5, 8, 9],
        [5],
    ]
    assert held(run, f"morning@{DAY}")[0] == ("ALD track 1", "05 07:59:30", "05 08:00:30")
    assert planned_conflicts(run)[0] == "CED track 1: follower, morning at 08:14:30 for 1m"
    assert run.manifest.time_zone == "Europe/Oslo"
    assert run.manifest.summary.left_out["cancelled or replaced runs"] == 1


def test_a_zip_a_folder_and_single_files_read_alike(samples, tmp_path, publish):
    files = sorted((samples / "netex").iterdir())
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for file in files:
            text = file.read_text().replace("UTF-8", "UTF-16").replace("xmlns=", "xmlns:n=")
            archive.writestr(
                f"a/{file.name}", re.sub(r"<(/?)(?=\w)", r"<\1n:", text).encode("utf-16")
            )
    expected = publish(samples / "netex", date=DAY).allocations
    assert publish(tmp_path / "all.zip", date=DAY).allocations.equals(expected)
    assert publish(*files, date=DAY).allocations.equals(expected)


def test_operators_with_one_register_share_their_tracks(samples, tmp_path, publish):
    for name in ("north", "south"):
        with zipfile.ZipFile(tmp_path / f"{name}.zip", "w") as archive:
            archive.write(samples / "netex/timetable.xml", "line.xml")
    inputs = [*tmp_path.glob("*.zip"), samples / "netex/stations.xml"]
    shared = "CED track 1: north:follower, south:morning at 08:14:30 for 1m"
    assert shared in planned_conflicts(publish(*inputs, date=DAY))
    beside_gtfs = publish(*inputs, samples / "gtfs", date=DAY)
    assert f"stations:{shared}" in planned_conflicts(beside_gtfs)


def test_without_its_register_an_export_says_so(samples, publish):
    with pytest.raises(InputError, match="register of stations"):
        publish(samples / "netex/timetable.xml", date=DAY, caution=False)
    run = publish(samples / "netex/timetable.xml", date=DAY, headway="2m")
    assert "no input defines 4 quays" in warnings(run)
    assert run["calls"]["place"].unique().sort().to_list() == ["Alder", "Birch", "Cedar"]
    with pytest.raises(InputError, match="holds no journeys"):
        publish(samples / "netex/stations.xml", date=DAY)


@pytest.mark.parametrize("name", ["timetable.xml", "second-line.xml"])
def test_an_empty_file_of_an_export_is_named(name, edit, publish):
    export = edit("", "")
    (export / name).write_text("")
    with pytest.raises(InputError, match=f"{name}, row 1: not whole XML"):
        publish(export, date=DAY)


def test_calls_with_a_quay_of_their_own_and_a_clock_past_midnight(with_journey, publish):
    quay = (
        '<QuayAssignmentView><QuayRef ref="CED:2"/></QuayAssignmentView></Departure></Call></calls>'
    )
    body = calls("alder-1 23:50", "cedar-1 0:02-0:04").replace("</Departure></Call></calls>", quay)
    run = publish(with_journey(body), date=DAY)
    assert times(run, "extra") == ["ALD1 05 23:50-23:50", "CED2 06 00:02-00:04"]


def test_a_time_demand_type(with_journey, publish):
    run = publish(with_journey(BY_DEMAND, RUN_TIMES), date=DAY)
    assert times(run, "extra") == [
        "ALD1 06 00:30-00:30",
        "BIR 06 00:34-00:36",
        "CED1 06 00:42-00:42",
    ]


def test_a_template_runs_at_each_start_of_its_frequencies(with_journey, publish):
    group = (
        '<frequencyGroups><HeadwayJourneyGroup id="g"><FirstDepartureTime>12:00:00'
        "</FirstDepartureTime><LastDepartureTime>13:00:00</LastDepartureTime>"
        "<ScheduledHeadwayInterval>PT30M</ScheduledHeadwayInterval></HeadwayJourneyGroup>"
        "</frequencyGroups>"
    )
    export = with_journey(calls("alder-1 9:00", "birch 9:04") + group, tag="TemplateServiceJourney")
    run = publish(export, date=DAY)
    assert [t[6:11] for t in trains(run) if t.startswith("extra")] == ["12:00", "12:30", "13:00"]
    assert times(run, "extra 12:30:00")[1] == "BIR 05 12:34-12:34"


BITS = "<FromDate>2026-01-05T00:00:00+01:00</FromDate><ToDate>2026-01-08T00:00:00</ToDate>"
BITS += "<ValidDayBits>0101</ValidDayBits>"


@pytest.mark.parametrize(
    ("days", "others", "expected"),
    [
        (
            '<dayTypes><DayTypeRef ref="bits"/></dayTypes>',
            f'<DayType id="bits"/><UicOperatingPeriod id="p">{BITS}</UicOperatingPeriod>'
            '<DayTypeAssignment><OperatingPeriodRef ref="p"/><DayTypeRef ref="bits"/>'
            "</DayTypeAssignment>",
            [6, 8],
        ),
        (
            '<validityConditions><AvailabilityConditionRef ref="c"/></validityConditions>',
            f'<AvailabilityCondition id="c">{BITS}</AvailabilityCondition>',
            [6, 8],
        ),
        (WEEKDAYS + "<ValidBetween><FromDate>2026-01-08</FromDate></ValidBetween>", "", [8, 9]),
        (
            "<ValidBetween><FromDate>2026-01-01</FromDate></ValidBetween><validityConditions>"
            f"<AvailabilityCondition>{BITS}</AvailabilityCondition></validityConditions>",
            "",
            [6, 8],
        ),
        (
            '<dayTypes><DayTypeRef ref="p"/></dayTypes>',
            f'<UicOperatingPeriod id="p">{BITS}</UicOperatingPeriod>',
            [6, 8],
        ),
        (
            '<dayTypes><DayTypeRef ref="any"/></dayTypes>',
            '<ServiceCalendar><FromDate>2026-01-10</FromDate><dayTypes><DayType id="any">'
            "<properties><PropertyOfDay/></properties></DayType></dayTypes></ServiceCalendar>",
            [10, 11],
        ),
        (WEEKDAYS + "<ServiceAlteration>replaced</ServiceAlteration>", "", []),
        (WEEKDAYS + "<TransportMode>bus</TransportMode>", "", []),
        ("", "", []),
    ],
)
def test_ways_of_naming_days(days, others, expected, with_journey, publish):
    run = publish(
        with_journey(calls("alder-1 9:00", "birch 9:04"), others, days=days), date=DAY, days=7
    )
    assert days_of(run, "extra") == expected
    assert ("gives a day to 1 journey" in warnings(run)) == (days == "")


def test_a_dated_journey_may_bring_its_own_times(with_journey, publish):
    body = '<ServiceJourneyRef ref="follower"/><OperatingDayRef ref="5-january"/>'
    export = with_journey(
        body + calls("alder-2 9:00", "birch 9:04"), tag="DatedServiceJourney", days=""
    )
    run = publish(export, date=DAY, days=4)
    assert times(run, "follower")[0] == "ALD2 05 09:00-09:00"
    assert times(run, "follower", "2026-01-08")[0] == "ALD1 08 08:05-08:05"


def test_an_inner_frame_narrows_the_days(edit, publish):
    until = "<ValidBetween><ToDate>2026-01-07</ToDate></ValidBetween>"
    export = edit("<vehicleJourneys>", until + "<vehicleJourneys>")
    assert days_of(publish(export, date=DAY, days=7, ignore_validity=True), "morning") == [5, 7]


def test_a_quay_may_be_assigned_to_one_journey_on_some_days(with_journey, publish):
    def assignment(journey, more="", kind="VehicleJourney"):
        return (
            f'<VehicleJourneyStopAssignment>{more}<ScheduledStopPointRef ref="alder-1"/><QuayRef '
            f'ref="ALD:2"/><{kind}Ref ref="{journey}"/></VehicleJourneyStopAssignment>'
        )

    later = assignment("morning", "<ValidBetween><FromDate>2026-01-07</FromDate></ValidBetween>")
    run = publish(
        with_journey(
            calls("birch 9:00", "cedar-1 9:04"),
            assignment("owl-5", kind="DatedServiceJourney"),
            later,
        ),
        date=DAY,
        days=3,
    )
    origins = times(run, "owl")[0], times(run, "morning")[0], times(run, "morning", "2026-01-07")[0]
    assert [origin[:4] for origin in origins] == ["ALD2", "ALD1", "ALD2"]


def test_a_waiting_time_stands_in_for_a_departure(edit, publish):
    export = edit("<DepartureTime>08:25:00</DepartureTime>", "<WaitingTime>PT3M</WaitingTime>")
    assert times(publish(export, date=DAY), "return")[1] == "BIR 05 08:24-08:27"


def test_versions_of_a_journey_keep_their_own_days(with_journey, publish):
    for version, bound, hour in (("1", "To", 9), ("2", "From", 10)):
        day = {"To": "07", "From": "08"}[bound]
        body = f"<ValidBetween><{bound}Date>2026-01-{day}</{bound}Date></ValidBetween>"
        export = with_journey(
            body + calls(f"alder-1 {hour}:00", f"birch {hour}:04"),
            name=f'extra" version="{version}',
        )
    run = publish(export, date=DAY, days=4)
    assert [times(run, "extra", f"2026-01-0{day}")[0][8:10] for day in (7, 8)] == ["09", "10"]


@pytest.mark.parametrize(
    ("promise", "expected"),
    [
        ("<StaySeated>true</StaySeated>", {"turn follower extra CED 120"}),
        (
            "<Guaranteed>true</Guaranteed><MinimumTransferTime>PT3M</MinimumTransferTime>",
            {"connection follower extra CED 180"},
        ),
        ("", set()),
    ],
)
def test_interchanges_are_links_where_they_promise(promise, expected, with_journey, publish):
    change = (
        f'<ServiceJourneyInterchange id="i">{promise}<FromPointRef ref="cedar-1"/>'
        '<ToPointRef ref="cedar-2"/><FromJourneyRef ref="follower"/><ToJourneyRef ref="extra"/>'
        "</ServiceJourneyInterchange>"
    )
    run = publish(with_journey(calls("cedar-2 8:40", "birch 8:44"), change), date=DAY)
    assert links(run) == expected | {"turn morning return CED 120"}


def test_a_coupled_portion_may_omit_a_stop(with_journey, publish):
    part = '<parts><JourneyPart id="{}"><JourneyPartCoupleRef ref="both"/></JourneyPart></parts>'
    with_journey(calls("alder-1 9:00", "birch 9:05", "cedar-1 9:10") + part.format("front"))
    export = with_journey(calls("alder-1 9:00", "cedar-1 9:10") + part.format("rear"), name="more")
    assert [
        c for c in planned_conflicts(publish(export, date=DAY, headway="2m")) if "more" in c
    ] == []


def test_coupled_parts_run_as_one_train(with_journey, publish):
    def part(name):
        return (
            f'<parts><JourneyPart id="{name}"><JourneyPartCoupleRef ref="both"/>'
            '<FromStopPointRef ref="alder-1"/><ToStopPointRef ref="birch"/></JourneyPart></parts>'
        )

    with_journey(calls("alder-1 9:00", "birch 9:04-9:06", "cedar-1 9:10") + part("front"))
    export = with_journey(
        calls("alder-1 9:00", "birch 9:04-9:07", "cedar-2 9:11") + part("rear"), name="more"
    )
    run = publish(export, date=DAY, headway="2m")
    assert {"coupling extra more ALD 0", "coupling more extra ALD 0"} < links(run)
    assert [line.split(":")[0] for line in planned_conflicts(run) if "extra" in line] == [
        "BIR > CED entry",
        "BIR > CED exit",
    ]


@pytest.mark.parametrize(
    ("old", "new", "spoilt", "message"),
    [
        ("08:15:00", "8.15", {"follower"}, "ArrivalTime '8.15' is not a time; write"),
        ("08:15:00", "08:07:00", {"follower"}, "backwards"),
        ("<ArrivalTime>08:15:00</ArrivalTime>", "", {"follower"}, "need a time; add"),
        ('PatternRef ref="down"', 'PatternRef ref="lost"', {"return"}, "'lost' is referred to"),
        ('ref="down-2"', 'ref="up-2"', {"return"}, "has no point 'up-2'"),
        ("2026-01-05</CalendarDate", "5.1.26</CalendarDate", {"owl"}, "'5.1.26' is not a date"),
        (">Weekdays<", ">Workdays<", {"morning", "return", "follower"}, "'Workdays' is unknown"),
        ('<ServiceJourney id="owl">', '<ServiceJourney id="return">', {"return", "owl"}, "twice"),
    ],
)
def test_a_fault_spoils_the_journeys_that_need_it(old, new, spoilt, message, edit, publish):
    export = edit(old, new)
    with pytest.raises(InputError, match=rf"timetable.xml, row \d+.*{message}"):
        publish(export, date=DAY)
    run = publish(export, date=DAY, max_rejected=0.9)
    assert {train[:-11] for train in run["rejected"]["train"]} == spoilt


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<PublicationDelivery", '<!DOCTYPE a [<!ENTITY a "b">]><PublicationDelivery', "entities"),
        ("</PublicationDelivery>", "", "not whole XML"),
        ("Europe/Oslo", "Fjords", "row 6.*--time-zone"),
        (">rail<", ">coach<", "its modes are coach.*--modes"),
        (
            "2026-01-01T00:00:00</FromDate><ToDate>2035-12-31T00:00:00</ToDate></V",
            "2026-01-01</FromDate><ToDate>2026-01-04</ToDate></V",
            "no train runs.*valid from",
        ),
    ],
)
def test_a_broken_export_is_refused(old, new, message, edit, publish):
    with pytest.raises(InputError, match=message):
        publish(edit(old, new), date="2026-01-08")


@pytest.mark.parametrize(
    ("name", "day", "counts"),
    [
        ("no-nsb-2024", "2024-12-10", (782, 13_205, 13_125)),
        ("no-nsb-2024", "2024-12-14", (558, 9_589, 9_536)),
        ("no-gjb-2024", "2024-12-10", (70, 1000, 1000)),
        ("no-flb-2021", "2021-10-20", (8, 72, 72)),
        ("it-trenitalia-veneto-2024", "2024-08-06", (871, 9_497, 0)),
        ("de-delfi-stuttgart-u13", "2025-01-21", (229, 6_018, 0)),
    ],
)
def test_real_exports_have_their_counted_runs_and_calls(name, day, counts, real_data, publish):
    register = [real_data / "netex/no-stations.zip"] * name.startswith("no")
    run = publish(real_data / f"netex/{name}.zip", *register, date=day, headway="1m", lift=False)
    own = run["calls"].filter(pl.col("service_date").cast(pl.String) == day)
    assert (own["train"].n_unique(), len(own), own["track"].count()) == counts
    assert "unread_data" not in {warning.code for warning in run.manifest.warnings}
    if counts[0] == 782:
        assert run.manifest.summary.left_out["cancelled or replaced runs"] == 65
        assert (
            len(
                own.filter(
                    pl.col("place_name").str.starts_with("Kolbotn"), pl.col("track").is_null()
                )
            )
            == 77
        )
