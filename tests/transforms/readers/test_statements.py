"""Two statements about one stop or one pair of trains both count, and a track is a real one."""

import json
from pathlib import Path

import pytest

from railcliques import InputError
from tests.timetables import DAY, edited, held, planned_conflicts, warnings
from tests.transforms.readers.test_sbb import instance

CASES = Path(__file__).parent / "cases"
METRO = CASES / "gtfs-metro-and-rail-one-station/feed"
TWO_TRACKS = CASES / "railml-track-change-between-parts/tt.railml"
TWO_ZONES = CASES / "railml-two-time-zones/tt.railml"


def test_a_call_at_a_boarding_area_is_one_at_its_platform(publish):
    run = publish(CASES / "gtfs-call-at-boarding-area/feed", date=DAY)
    assert planned_conflicts(run) == ["B track 1: t1, t2 at 08:10:30 for 3m"]


@pytest.mark.parametrize(
    ("code", "is_track"),
    [
        ("*", False),
        ("?", False),
        ("--", False),
        ("TBA", False),
        ("n/a", False),
        ("0", True),
        ("NA1", True),
    ],
)
def test_a_placeholder_is_no_track(code, is_track, publish, tmp_path):
    feed = edited(CASES / "gtfs-placeholder-platform/gtfs", tmp_path, "*", code, file="stops.txt")
    assert bool(planned_conflicts(publish(feed, date=DAY, headway="2m"))) == is_track


@pytest.mark.parametrize(
    ("sample", "old", "new"),
    [("valley.cif", "08001  FL", "0800?  FL"), ("valley.railml", 'Info="1"', 'Info="?"')],
)
def test_nor_is_it_in_other_formats(sample, old, new, samples, publish, tmp_path):
    run = publish(edited(samples / sample, tmp_path, old, new), date=DAY)
    assert run["calls"].filter(sequence=1)["track"][0] is None


def test_the_metro_and_the_railway_each_have_their_platform_1(publish):
    run = publish(METRO, date=DAY)
    assert planned_conflicts(run) == []
    assert run["calls"].filter(place="C")["track"].to_list() == ["1 (metro)", "1"]


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [("routes.txt", "U1,1", "U1,109"), ("stop_times.txt", "Cmetro1", "Crail1")],
)
def test_one_mode_or_one_stop_is_one_track(file, old, new, publish, tmp_path):
    run = publish(edited(METRO, tmp_path, old, new, file=file), date=DAY)
    assert planned_conflicts(run) == ["C track 1: metro, train at 08:09:30 for 2m"]


@pytest.mark.parametrize("stay", ["", 'arrival="08:10:00" '])
def test_a_stay_on_two_tracks_holds_both(stay, publish, tmp_path):
    leaves = 'departure="08:40:00"'
    run = publish(edited(TWO_TRACKS, tmp_path, leaves, stay + leaves), date=DAY, headway="2m")
    assert planned_conflicts(run) == ["B track 1: 101, 202 at 08:09:30 for 1m"]
    since = "05 08:09:30" if stay else "05 08:39:30"
    assert ("B track 5", since, "05 08:40:30") in held(run, f"101@{DAY}")


@pytest.mark.parametrize(("settings", "hour"), [({}, 13), ({"time_zone": "Europe/Warsaw"}, 12)])
def test_each_point_goes_by_its_own_zone(settings, hour, publish):
    run = publish(TWO_ZONES, date=DAY, **settings)
    times = [run.format_time(ms)[11:16] for ms in run["calls"]["arrival_ms"]]
    assert times == [f"{hour}:00", f"{hour}:30", f"{hour + 1}:05"]


def test_two_zones_need_a_date(publish, tmp_path):
    with pytest.raises(InputError, match="Europe/Vilnius, Europe/Warsaw"):
        publish(edited(TWO_ZONES, tmp_path, '<operatingPeriodRef ref="daily"/>', ""))


FRONT = 'trackInfo="1">\n            <times scope="published"'
ARRIVES = '<times scope="scheduled" arrival="08:20:00"/>'


def test_a_coupled_part_lends_its_track(samples, publish, tmp_path):
    export = edited(samples / "valley.railml", tmp_path, FRONT, FRONT.replace('trackInfo="1"', ""))
    assert held(publish(export, date=DAY), f"101@{DAY}")[0][0] == "ALD track 1"


def test_a_points_times_may_stand_in_two_elements(samples, publish, tmp_path):
    leaves = ARRIVES.replace('arrival="08:20', 'departure="08:25')
    run = publish(edited(samples / "valley.railml", tmp_path, ARRIVES, ARRIVES + leaves), date=DAY)
    assert (
        run.format_time(run["calls"].filter(train=f"101@{DAY}")["departure_ms"][-1])[11:16]
        == "08:25"
    )


def tracks(*periods):
    infos = (f'<trackInfo track="{n}" operatingPeriodRef="{p}"/>' for n, p in enumerate(periods))
    return f"{ARRIVES}<stopDescription>{''.join(infos)}</stopDescription>"


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        (FRONT, FRONT.replace("1", "2"), "than the one that it is coupled to"),
        (ARRIVES, tracks("", ""), "one of two tracks"),
        (ARRIVES, tracks("daily", "daily"), "one of two tracks"),
        ("</tracks>", '<track id="cedar_2" name="9"/></tracks>', "<track> (this id stands twice"),
        ('ref="tuesday"/>', 'ref="tuesday"/><operatingPeriodRef ref="daily"/>', "a second <oper"),
    ],
)
def test_a_statement_that_is_not_heeded_is_named(old, new, warning, samples, publish, tmp_path):
    run = publish(edited(samples / "valley.railml", tmp_path, old, new), date=DAY)
    assert warning in warnings(run)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (ARRIVES, ARRIVES + ARRIVES.replace("08:20", "08:21"), "differ in their arrival"),
        (
            "</timetablePeriods>",
            '<timetablePeriod id="january"/></timetablePeriods>',
            "stands twice",
        ),
    ],
)
def test_statements_that_contradict_are_a_fault(old, new, message, samples, publish, tmp_path):
    with pytest.raises(InputError, match=message):
        publish(edited(samples / "valley.railml", tmp_path, old, new), date=DAY)


def test_a_connection_at_a_second_visit_binds_that_one(publish, write):
    def part(name, *calls):
        points = (
            f'<ocpTT ocpRef="{at}" trackInfo="{name}"><times scope="scheduled" arrival="{time}"/>'
            f"{''.join(more)}</ocpTT>"
            for at, time, *more in calls
        )
        return f'<trainPart id="{name}">{"".join(points)}</trainPart>'

    feeds = '<connection connOperation="IsExpectedBy" trainPartRef="out"/>'
    loop = part("loop", ("A", "8:00"), ("B", "8:10"), ("C", "8:20"), ("B", "8:30", feeds))
    text = f"<railml>{loop}{part('out', ('B', '8:35'), ('D', '8:50'))}</railml>"
    assert publish(write("t.railml", text))["links"]["sequence"].to_list() == [4]


def test_two_associations_at_one_place_are_both_read(publish, write):
    def always(text):
        return text.ljust(79) + "P"

    days = "2601013512311111111"
    lines = [
        "HDTPS.USAMPLE.PD2601010101262200SAMPLEA       FA010126311235",
        always(f"AANA00001A00002{days}VVSCEDAR    TP"),
        always(f"AANA00001A00002{days}JJSCEDAR  22TP"),
        always(f"BSNA00001{days} POO"),
        *("LOALDER   0800 08001", "LICEDAR   0810 0814      081008142"),
        *("LIDAMSON  0820 0830      082008301", "LICEDAR  20840 0850      084008502"),
        "LTALDER  20900 09001",
        always(f"BSNA00002{days} POO"),
        *("LOCEDAR   0817 08172", "LIELM     0825 0835      082508351", "LTCEDAR  20845 08452"),
        "ZZ",
    ]
    run = publish(write("t.cif", "\n".join(lines)), date=DAY)
    assert sorted(run["links"]["kind"]) == ["divide", "join"]


def test_a_schedule_that_another_hides_is_named(samples, publish, tmp_path):
    second = "BSNA000022601023512311111111 POO".ljust(79) + "P\nLOCEDAR   1012\nLTALDER   1022\nZZ"
    run = publish(edited(samples / "valley.cif", tmp_path, "ZZ", second), date=DAY)
    assert "holds too: A00002 (file 1, row 16)" in warnings(run)


ONTO_8 = {"onto_service_intention": 8, "onto_section_marker": "A", "min_connection_time": "PT1M"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"section_marker": "A"}, "twice: marker A of train 7"),
        ({"sequence_number": 1}, "twice: requirement 1 of train 7"),
        ({"connections": [ONTO_8]}, "trains that it lacks: 8"),
    ],
)
def test_an_sbb_requirement_that_would_be_lost_is_refused(change, message, publish, write):
    stated = instance([[(60, 0)], [(60, 0)]])
    stated["service_intentions"][0]["section_requirements"][1] |= change
    with pytest.raises(InputError, match=message):
        publish(write("i.json", json.dumps(stated)))
