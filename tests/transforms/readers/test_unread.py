"""What can change the answer, and is met but not used, is reported. Nothing else is."""

import re
from pathlib import Path

import pytest
from railcliques.transforms.readers import railml, xml
from railcliques.transforms.readers.railml import leftovers

from tests.timetables import DAY, edited, trains
from tests.transforms.readers.netex.pieces import valid

NETEX, RAILML = "netex/timetable.xml", "valley.railml"
MORNING, A_TIME = '<ServiceJourney id="morning">', "<DepartureTime>08:00:00</DepartureTime>"
UP_2 = '<StopPointInJourneyPattern id="up-2" order="2">'


@pytest.fixture
def said(samples, tmp_path, publish):
    """The warnings and notes of a sample with more text after a piece of it."""

    def run(place, piece, more):
        export, _, file = place.partition("/")
        path = edited(samples / export, tmp_path, piece, piece + more, file=file or None)
        done = publish(path, date=DAY)
        assert trains(done)
        warnings = [w.message for w in done.manifest.warnings if w.changes_the_answer]
        return " ".join(warnings), " ".join(done.manifest.summary.notes)

    return run


@pytest.mark.parametrize(
    ("piece", "more", "named"),
    [
        (MORNING, "<OfALaterSchema>1</OfALaterSchema>", "<OfALaterSchema> in <ServiceJourney>"),
        (MORNING, '<BlockRef ref="a"/><BlockRef ref="b"/>', "<BlockRef> in <ServiceJourney>"),
        (MORNING, "<DepartureTime>07:00:00</DepartureTime>", "a <DepartureTime> that differs"),
        (
            MORNING,
            "<validityConditions><ValidityTrigger><Name>Snow</Name></ValidityTrigger>"
            "</validityConditions>",
            "<ValidityTrigger> in <ServiceJourney>",
        ),
        (
            MORNING,
            '<validityConditions><ValidityConditionRef ref="snow"/></validityConditions>',
            "<ValidityConditionRef>",
        ),
        (A_TIME, "<EarliestDepartureTime>07:50:00</EarliestDepartureTime>", "<EarliestDepartureTi"),
        (UP_2, valid(6), "<ValidBetween> in <StopPointInJourneyPattern>"),
        ('<ScheduledStopPoint id="birch">', valid(6), "<ValidBetween> in <ScheduledStopPoint>"),
        ('<Line id="valley">', valid(6).replace("2026-01", "x"), "<ValidBetween> in <Line>"),
        ('<DayType id="weekdays">', '<timebands><TimebandRef ref="t"/></timebands>', "<timebands>"),
        ('<DayType id="weekdays">', "<EarliestTime>09:00:00</EarliestTime>", "<EarliestTime>"),
        (
            '<Block id="unit-1">',
            '<coursesOfJourneys><CourseRef ref="c"/></coursesOfJourneys>',
            "<Cou",
        ),
        (
            "</vehicleJourneys>",
            "<interchangeRules><InterchangeRule/></interchangeRules>",
            "<Interch",
        ),
        ('<TimetableFrame id="journeys"', ' modification="delta"', '"delta" of <TimetableFrame>'),
    ],
)
def test_netex_names_what_it_passes_over(piece, more, named, said):
    warnings, _ = said(NETEX, piece, more)
    assert re.search(rf"timetable.xml, row \d+: [^.]*{named}[^.]* is not heeded \(1 time", warnings)


@pytest.mark.parametrize(
    ("piece", "more"),
    [
        (MORNING, "<Name>Early</Name><keyList><KeyValue/></keyList><TypeOfServiceRef ref='a'/>"),
        (UP_2, valid(5)),
        ("<frames>", "<FareFrame><tariffs><Tariff/></tariffs></FareFrame>"),
        ("<lines>", '<Line id="unused"><OfALaterSchema>1</OfALaterSchema></Line>'),
        (
            "<vehicleJourneys>",
            '<Line id="b"><TransportMode>bus</TransportMode></Line><ServiceJourney id="bus">'
            '<LineRef ref="b"/><OfALaterSchema>1</OfALaterSchema></ServiceJourney>',
        ),
    ],
)
def test_netex_is_silent_on_what_cannot_matter(piece, more, said):
    assert said(NETEX, piece, more)[0] == ""


def test_a_stranger_is_counted_once_wherever_the_file_is_cut(said, monkeypatch):
    monkeypatch.setattr(xml, "_FEED_BYTES", 50)
    rule = "<InterchangeRule><FeederFilter><LineRef ref='a'/></FeederFilter></InterchangeRule>\n"
    more = f"<interchangeRules>{rule * 3}</interchangeRules><notices><Notice/><Notice/></notices>"
    warnings, _ = said(NETEX, "</vehicleJourneys>", more)
    assert re.findall(r"(<\w+>) is not heeded \((\d)", warnings) == [("<InterchangeRule>", "3")]


@pytest.mark.parametrize(
    ("piece", "more", "named"),
    [
        ("</trainParts>", "<patternTrains><patternTrain/></patternTrains>", "<patternTrains>"),
        ('type="operational"', ' scope="secondaryStart"', "scope of <train>"),
        ("<ocpTT ", 'shuntingTime="PT5M" ', "shuntingTime of <ocpTT>"),
        ("<ocpsTT>", "<ofALaterSchema/>", "<ofALaterSchema> in <ocpsTT>"),
        ("<ocp ", 'parentOcpRef="x" ', "parentOcpRef of <ocp>"),
        ('type="operational"', ' scope="primary" processStatus="planned"', None),
        ("<ocpsTT>", '<own:thing xmlns:own="urn:own"/>', None),
    ],
)
def test_railml_names_what_it_passes_over(piece, more, named, said):
    warnings, _ = said(RAILML, piece, more)
    assert (f"{named} is not heeded" in warnings) if named else warnings == ""


def test_all_that_railml_lists_as_read_is_named_by_its_reader():
    files = set(Path(railml.__file__).parent.glob("*.py")) - {Path(leftovers.__file__)}
    words = set(re.findall(r'"(\w+)"', "".join(file.read_text() for file in files)))
    attributes = {name for names in leftovers.READ.values() for name in names.split()}
    assert attributes - words == {"arrivalDay", "departureDay"}  # made of the event's name


@pytest.mark.parametrize(
    ("file", "piece", "more", "warning", "note"),
    [
        ("stop_times.txt", "stop_sequence", ",track", "the column track of stop_times.txt", ""),
        ("agency.txt", "agency_timezone", ",colour", "", "the column colour of agency.txt"),
        ("changes.txt", "", "trip_id,date\nS1,20260105", "the file changes.txt", ""),
        ("logos.txt", "", "agency_id,image", "", "the file logos.txt"),
        ("shapes.txt", "", "shape_id,shape_pt_lat", "", ""),
    ],
)
def test_gtfs_names_its_extensions(file, piece, more, warning, note, said, samples, tmp_path):
    if piece:  # each row needs a cell for the new column
        path = edited(samples / "gtfs", tmp_path, piece, piece, file=file) / file
        header, *rows = path.read_text().splitlines()
        path.write_text("\n".join([header, *(f"{row}," for row in rows)]))
    warnings, notes = said(f"gtfs/{file}", piece, more)
    assert re.findall(r"row 1: (.*?) is not heeded", warnings) == [warning] * bool(warning)
    assert ('[tracks] column = "track"' in warnings) == ("column track" in warning)
    assert re.findall(r"does not define them: (.*?\.txt)", notes) == [note] * bool(note)
