"""Every rule of the timetable readers: a fault in a train, and the same in no train of the day."""

import re

import polars as pl
import pytest

import railcliques
from railcliques import InputError
from tests.effort import IS_LONG
from tests.timetables import DAY, edited, held, trains, warnings, write_feed

TIMES, TRIPS = "gtfs/stop_times.txt", "gtfs/trips.txt"
CIF, RAILML = "valley.cif", "valley.railml"

# The file, an edit, the trains that it spoils, and what is said of it.
IN_A_TRAIN = [
    (TIMES, "08:24:00", "8 h", "S2", "row 6, column arrival_time, value '8 h': not a time; write"),
    (TIMES, "08:24:00", "08:14:00", "S2", "row 6, .*backwards.*; correct"),
    (TIMES, "08:30:00,08:30:00", ",", "S2", "row 7, .*need a time; add"),
    (TIMES, "CED2,2", "NOPE,2", "night", "value 'NOPE': stops.txt lacks it; add"),
    (TIMES, "CED2,2", ",2", "night", "column stop_id, value '': it is empty; fill"),
    (TIMES, "CED2,2", "CED2,two", "night", "value 'two': write a whole number"),
    (TIMES, "CED2,2", "CED2,1", "night", "value '1': the trip has this number twice; renumber"),
    (TIMES, "CED2,2", "CED2,2,,,x", "night", "8 cells and the header 5; give"),
    (TIMES, "S2,08:24:00", "S22,08:24:00", "S2", "value 'S22': trips.txt lacks it; add"),
    (TRIPS, "S,weekday", "S,holiday", "S3", "value 'holiday': the calendar lacks it; add"),
    (TRIPS, "S,weekday", "X,weekday", "S3", "value 'X': routes.txt lacks it; add"),
    (TRIPS, "S,weekday", "S,", "S3", "column service_id, value '': it is empty; fill"),
    (TRIPS, "", "S,daily,S3,\n", "S3", "value 'S3': this id stands twice; remove"),
    (TRIPS, "", "S,weekday,,\n", "row", "column trip_id, value '': it is empty; fill"),
    ("gtfs/routes.txt", "Shuttle,2", "Lines 1,3,2", "shuttle", "5 cells and the header 4"),
    ("gtfs/frequencies.txt", "shuttle", '"shuttle', "shuttle", "a quote is not closed"),
    ("gtfs/calendar_dates.txt", "", "daily,20260104,9\n", "night", "value '9': write 1 or 2"),
    ("gtfs/calendar.txt", "weekday,1", "weekday,x", "S3", "column monday, value 'x': write 0 or 1"),
    ("gtfs/calendar_dates.txt", "20260106", "6.1.26", "S3", "value '6.1.26': not a date; write"),
    ("gtfs/calendar_dates.txt", "20260106,2", "20260105,3", "S3", "value '3': write 1 or 2"),
    ("gtfs/frequencies.txt", "1800", "0", "shuttle", "headway_secs, value '0': write a positive"),
    ("gtfs/frequencies.txt", "13:00:00", "11:00:00", "shuttle", "before the start; past midnight"),
    ("gtfs/frequencies.txt", "13:00:00", "noon", "shuttle", "value 'noon': not a time; write"),
    (CIF, "0804H", "08:04", "A00001", "row 9, column departure, value '08:04': write it like"),
    (CIF, "0804H", "0704H", "A00001", "row 9, .*backwards.*08:00:00; correct"),
    (CIF, "LIBIRCHJN", "LI       ", "A00001", "column location, .*: it is empty; fill"),
    (CIF, "LIBIRCHJN", "XIBIRCHJN", "A00001", "not a CIF record; correct"),
    (CIF, "LTDAMSON  0820H", "LIDAMSON  0820H", "A00001", "row 11, .*BS, LO, LI.*; restore"),
    (CIF, "BSNA00002260101", "BSNA00002261301", "A00002", "column start date.*not a date; write"),
    (CIF, "BSNA00002260101351231", "BSNA00002260101351331", "A00002", "column end date"),
    (CIF, "BSNA00002260101351231111", "BSNA000022601013512311x1", "A00002", "seven times 0 or 1"),
    (CIF, "BSNA00002", "BSXA00002", "A00002", "value 'X': write N, R or D"),
    (CIF, "BSNA00002", "BSN      ", "row", "column train UID.*; fill"),
    (CIF, "BSNA00002", "XXNA00002", "row", "BS, LO, LI.*; restore"),
    (CIF, "AANA00001A00002260101", "AANA00001A000022601", "A00001", "row 6, column start date"),
    (RAILML, "08:14:00", "8h14", "101", "row 53, .*'8h14' is not a time; write"),
    (RAILML, "08:20:00", "08:12:00", "101", "backwards.*08:14:00; correct"),
    (RAILML, '08:14:00"', '08:14:00" departureDay="x"', "101", "departureDay 'x'.*; correct"),
    (RAILML, 'bitMask="1111111"', 'bitMask="11x"', "101", "<operatingPeriod>.*0 and 1.*; correct"),
    (
        RAILML,
        'ref="onward"',
        'ref="lost"',
        "regional",
        "'lost' is referred to but not defined; add",
    ),
    (RAILML, '"0100000"', '"010"', "900", "operatingCode '010'.*; correct"),
]


@pytest.fixture
def spoil(samples, tmp_path):
    def call(place, old, new):
        sample, _, file = place.partition("/")
        return edited(samples / sample, tmp_path, old, new, file=file)

    return call


@pytest.mark.parametrize(
    ("place", "old", "new", "spoilt", "message"), IN_A_TRAIN[:: 1 if IS_LONG else 3]
)
def test_a_fault_in_a_train_stops_the_run_or_sets_it_aside(
    place, old, new, spoilt, message, spoil, publish, samples
):
    export = spoil(place, old, new)
    with pytest.raises(InputError, match=message) as refusal:
        publish(export, date=DAY)
    assert re.search(rf"(?s){place}, row \d+.*--max-rejected ", str(refusal.value))

    run = publish(export, date=DAY, max_rejected=0.9)
    assert run.manifest.is_partial
    named = {re.split("[ @]", train)[0] for train in run["rejected"]["train"]}
    assert named - {"lost"} == {spoilt}  # a name that the export lacks counts as a train
    assert not {*run["rejected"]["train"]} & {*trains(run), *run["calls"]["train"]}
    assert trains(run)


IN_NO_TRAIN = [
    (TIMES, "", "S3,08:15:00,08:15:00,CED1,3\n", DAY),
    (TIMES, "S3,08:15:00", "S3,8.15", "2026-01-06"),
    (TRIPS, "", "S,weekday,S3,\n", DAY),
    (TRIPS, "", "B,weekday,,\n", DAY),
    ("gtfs/calendar.txt", "", "unused,1,1,1,1,1,1,1,20260201,20260101\n", DAY),
    ("gtfs/stops.txt", "", "unused,One,,,,,\nunused,Another,,,,,\n", DAY),
    ("gtfs/routes.txt", "", "unused,,ferry\n", DAY),
    ("gtfs/calendar_dates.txt", "", "weekday,20260601,3\n", DAY),
    ("gtfs/feed_info.txt", "", "feed_end_date\nsoon", DAY),
    (CIF, "0804H", "08:04", "2026-01-06"),
    (CIF, "ZZ", "remark\nZZ", DAY),
    (RAILML, '"23:50:00"', '"late"', "2026-01-09"),
    (RAILML, "</operationControlPoints>", "<ocp/></operationControlPoints>", DAY),
]


@pytest.mark.parametrize(("place", "old", "new", "day"), IN_NO_TRAIN[:: 1 if IS_LONG else 3])
def test_a_fault_that_no_train_needs_is_counted_and_named(
    place, old, new, day, spoil, publish, samples
):
    run = publish(spoil(place, old, new), date=day)
    sound = publish(samples / place.partition("/")[0], date=day)
    own = [train for train in trains(sound) if train.endswith(day)]
    assert own
    assert [held(run, train) for train in own] == [held(sound, train) for train in own]
    assert run.manifest.summary.left_out["bad rows that no train of these days needs"] == 1
    assert re.search(rf"{place}, row \d+", warnings(run))
    assert not run.manifest.is_partial


LINKED = "transfer_type,from_trip_id,to_trip_id\n"
OVERRIDE = "trip_id,stop_sequence,service_id,stop_id\nghost,1,weekday,ALD2"
WAITS = '<connections><connection connOperation="IsWaitingFor" trainRef="ghost"/></connections>'
LEAVES, COACHES = '<times scope="scheduled" departure="08:14:00"/>', '<trainPartRef ref="front"/>'


@pytest.mark.parametrize(
    ("place", "old", "new"),
    [
        (TIMES, "S2,08:30", "ghost,08:30"),
        (TIMES, "", "ghost,09:00:00,09:00:00,ALD1,1\n"),
        ("gtfs/frequencies.txt", "shuttle", "ghost"),
        ("gtfs/transfers.txt", "", LINKED + "4,S1,ghost"),
        ("gtfs/transfers.txt", "", LINKED + "1,ghost,S1"),
        ("gtfs/stop_time_overrides.txt", "", OVERRIDE),
        (RAILML, LEAVES, LEAVES + WAITS),
        (RAILML, COACHES, COACHES.replace("front", "ghost")),
    ],
)
def test_a_row_of_an_unknown_train_is_a_fault(place, old, new, spoil, publish):
    export = spoil(place, old, new)
    with pytest.raises(InputError, match=rf"(?s){place}, row \d+.*'ghost'.*--max-rejected "):
        publish(export, date=DAY)
    run = publish(export, date=DAY, max_rejected=0.9)
    assert (run.manifest.is_partial, run["rejected"]["train"].to_list()) == (True, ["ghost"])


def test_no_train_needs_the_link_of_a_bus_with_an_unknown_trip(spoil, publish):
    run = publish(spoil("gtfs/transfers.txt", "", LINKED + "1,bus,ghost"), date=DAY)
    assert not run.manifest.is_partial


def test_an_association_with_an_unknown_train_is_named(spoil, publish):
    run = publish(spoil(CIF, "AANA00001A00002", "AANA00001A0000Z"), date=DAY)
    assert "1 train of which it has no schedule: A0000Z" in warnings(run)


def test_a_stop_with_two_meanings_spoils_the_trains_that_call_there(spoil, publish):
    run = publish(spoil("gtfs/stops.txt", "", "CED2,Other,,,,,\n"), date=DAY, max_rejected=0.9)
    assert run["rejected"]["train"].to_list() == [
        *("night@2026-01-04", f"night@{DAY}"),
        *(f"shuttle 12:00:00@{DAY}", f"shuttle 12:30:00@{DAY}"),
    ]


def test_the_share_is_of_trains(spoil, publish):
    export = spoil(TIMES, "08:24:00", "x")
    assert "1 of 7 trains" in warnings(publish(export, date=DAY, max_rejected=0.143))
    with pytest.raises(InputError, match=r"more than the 14\.0% allowed.*--max-rejected 0\.143"):
        publish(export, date=DAY, max_rejected=0.14)


@pytest.mark.parametrize(
    ("ends", "spoilt"),
    [
        (['"Alder', "", 'Cedar"', ""], {"a", "b"}),
        (['"', '"', "", ""], {"a"}),
        (["", "", '"Alder', ""], {"b", "c"}),
    ],
)
def test_each_row_that_a_stray_quote_swallows_spoils_its_train(ends, spoilt, publish, tmp_path):
    feed = write_feed(tmp_path / "feed", dict.fromkeys("zabc", "A1 8:00, B1 8:10"))
    lines = (feed / "stop_times.txt").read_text().splitlines()
    ends = ["stop_headsign", "", "", *ends, "", ""]
    (feed / "stop_times.txt").write_text("\n".join(map(",".join, zip(lines, ends, strict=True))))
    with pytest.raises(InputError, match=r"stop_times\.txt, row .*a quote is not closed"):
        publish(feed, date=DAY)
    rejected = publish(feed, date=DAY, max_rejected=0.9)["rejected"]
    assert {train.partition("@")[0] for train in rejected["train"]} == spoilt


@pytest.mark.parametrize(
    ("place", "old", "new", "span"),
    [
        ("gtfs/feed_info.txt", "", "feed_start_date,feed_end_date\n,20260105", "to 2026-01-05"),
        (CIF, "010126311235", "010126050126", "from 2026-01-01 to 2026-01-05"),
        (RAILML, '"2026-01-11"', '"2026-01-05"', "from 2026-01-05 to 2026-01-05"),
    ],
)
def test_a_day_past_the_stated_validity_degrades(place, old, new, span, spoil, publish, tmp_path):
    export = spoil(place, old, new)
    assert "valid" not in warnings(publish(export, date=DAY))
    for is_ignored in (False, True):
        settings = {"date": DAY, "days": 2, "ignore_validity": is_ignored}
        night = railcliques.run(export, tmp_path / "out", use_prefect=False, **settings)
        [said] = [w.message for w in night.warnings if w.code == "outside_validity"]
        assert f"valid {span} only, so trains may be missing on 2026-01-06" in said
        assert ("--ignore-validity" in said, said in night.alerts) == (
            not is_ignored,
            not is_ignored,
        )


def test_the_real_extract_does_not_cover_the_days_before_it_was_made(real_data, publish):
    run = publish(real_data / "cif/atoc-2020.zip", date="2020-03-02")
    assert "from 2020-03-20 to 2021-03-21 only" in warnings(run)


def test_a_day_that_a_later_time_states_is_not_added_twice(publish, tmp_path):
    feed = write_feed(tmp_path / "feed", {"owl": "A1 23:50, B1 0:10, C1 24:30, D1 0:50"})
    calls = publish(feed, date=DAY)["calls"].filter(train=f"owl@{DAY}")
    assert calls["arrival_ms"].diff().drop_nulls().to_list() == [20 * 60_000] * 3


def test_a_bad_byte_spoils_only_the_row_that_it_stands_in(spoil, publish):
    feed = spoil("gtfs/stops.txt", "", "Zürich,Zürich,,,,,\n")
    (feed / "stops.txt").write_bytes((feed / "stops.txt").read_bytes() + b"bus\xfc,Bus,,,,,\n")
    assert "stops.txt, row 10" in warnings(publish(feed, date=DAY))


def test_two_schedules_under_one_key_each_keep_their_days(spoil, publish):
    second = "BSNA000022601013512310000001 POO".ljust(79) + "P\nLOCEDAR   1012\nLTALDER   1022\nZZ"
    run = publish(spoil(CIF, "ZZ", second + "\n\x1a\n"), date=DAY, days=7)
    starts = run["calls"].filter(sequence=1).filter(pl.col("train").str.starts_with("A00002"))
    assert [run.format_time(ms)[11:13] for ms in starts["departure_ms"]] == ["08"] * 6 + ["10"]


def test_a_cancelled_sequence_does_not_run_alone(spoil, publish):
    spoil(
        RAILML,
        '<trainPartSequence sequence="2"><trainPartRef ref="onward"/></trainPartSequence>',
        "",
    )
    run = publish(
        spoil(RAILML, 'Sequence sequence="2"', 'Sequence sequence="2" cancellation="true"'),
        date=DAY,
    )
    assert "DAM" not in run["calls"]["place"]
    assert run.manifest.summary.left_out["cancelled train parts"] == 1


def test_a_night_train_counts_by_the_times_after_its_fault(spoil, publish):
    spoil(RAILML, '"00:12:00"', '"06:00:00" arrivalDay="1"')
    with pytest.raises(InputError, match="900@2026-01-06"):
        publish(spoil(RAILML, '"00:02:00"', '"soon"'), date="2026-01-07")


BAD_ROSTER = (
    '<rostering id="r"><block id="b"><blockPartSequence sequence="first"/></block></rostering>'
)


@pytest.mark.parametrize(
    ("place", "old", "new", "warning"),
    [
        (RAILML, 'ocpRef="damson"', 'ocpRef="dam"', "no <ocp> has the id 'dam' (row 56)"),
        (RAILML, "</trains>", "</trains>" + BAD_ROSTER, "a faulty <rostering>"),
        ("gtfs/stop_time_overrides.txt", "", "of,another\nkind,1", "Not read: "),
        ("gtfs/transfers.txt", "", "transfer_type,from_trip_id\n1,S1,S2", "links may be missing"),
        ("gtfs/transfers.txt", "", 'transfer_type,to_trip_id\n1,"S1', "links may be missing"),
    ],
)
def test_a_fault_in_what_only_adds_to_a_train_stops_nothing(
    place, old, new, warning, spoil, publish, samples
):
    run, sound = (
        publish(p, date=DAY, caution=False)
        for p in (spoil(place, old, new), samples / place.split("/")[0])
    )
    assert run.allocations.equals(sound.allocations)
    assert any(warning in w.message and w.changes_the_answer for w in run.manifest.warnings)
