"""A GTFS feed comes back as it was, with the selection's changes alone."""

import csv
import io
import json
import random
import shutil
import subprocess
import sys
import zipfile
from collections import Counter, defaultdict
from datetime import date, timedelta
from pathlib import Path

import polars as pl
import pytest

from tests.effort import only_long, some
from tests.timetables import DAY, edited, held, planned_conflicts, write_feed

MONDAY = date.fromisoformat(DAY)
WEEK = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


def files_of(feed):
    if feed.is_dir():
        return {file.name: file.read_bytes() for file in feed.iterdir()}
    with zipfile.ZipFile(feed) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rows_of(feed, name):
    text = files_of(feed).get(name, b"").decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text, newline="")))


def seconds(clock):
    return sum(int(n) * unit for n, unit in zip(clock.split(":"), (3600, 60, 1), strict=False))


def running(feed, day):
    """By the specification alone: each run of a day as (its other cells, its calls)."""
    stamp = f"{day:%Y%m%d}"
    services = {
        row["service_id"]
        for row in rows_of(feed, "calendar.txt")
        if row[WEEK[day.weekday()]] == "1" and row["start_date"] <= stamp <= row["end_date"]
    }
    for row in (row for row in rows_of(feed, "calendar_dates.txt") if row["date"] == stamp):
        (services.add if row["exception_type"] == "1" else services.discard)(row["service_id"])
    calls, starts, runs = defaultdict(list), defaultdict(list), Counter()
    for row in rows_of(feed, "stop_times.txt"):
        calls[row["trip_id"]].append(row)
    for row in rows_of(feed, "frequencies.txt"):
        span = seconds(row["start_time"]), seconds(row["end_time"]), int(row["headway_secs"])
        starts[row["trip_id"]] += range(*span)
    for trip in (trip for trip in rows_of(feed, "trips.txt") if trip["service_id"] in services):
        own = calls[trip["trip_id"]]
        cells = tuple(v for k, v in trip.items() if k not in ("trip_id", "service_id", "block_id"))
        first = seconds(own[0]["departure_time"])
        for start in starts[trip["trip_id"]] or [first]:
            times = (
                c["departure_time"] and seconds(c["departure_time"]) + start - first for c in own
            )
            runs[cells, tuple(zip((c["stop_id"] for c in own), times, strict=True))] += 1
    return runs


def errors_in(feed, tmp_path):
    """By an outside validator."""
    report = tmp_path / f"report of {feed.name}"
    command = [Path(sys.executable).with_name("gtfs-validator"), "-i", feed, "-o", report]
    subprocess.run([*command, "--skip_validator_update"], check=True, capture_output=True)
    notices = json.loads((report / "report.json").read_text())["notices"]
    return {notice["code"] for notice in notices if notice["severity"] == "ERROR"}


@pytest.fixture
def given_back(publish, cli, tmp_path):
    """The feed with each train as planned, but for those named; None drops one."""

    def call(run, changed=(), *options):
        planned = run.without_auxiliaries().assignments.filter("is_planned")
        chosen = dict(planned.select("train", "assignment").rows())
        chosen |= {k if "@" in k else f"{k}@{DAY}": v for k, v in dict(changed).items()}
        selection, written = tmp_path / "selection.csv", tmp_path / "solved.zip"
        rows = pl.DataFrame({"train": chosen.keys(), "assignment": chosen.values()})
        rows.drop_nulls().write_csv(selection)
        result = cli("timetable", run.folder, written, "--selection", selection, *options)
        call.said, call.status = result.err, result.status
        return written

    return call


@pytest.fixture
def rich(samples, tmp_path):
    """The sample, with what real feeds have beside."""
    feed = shutil.copytree(samples / "gtfs", tmp_path / "feed")
    trips = (feed / "trips.txt").read_text().splitlines()
    more = [",trip_headsign,shape_id", *[',"Cedar, via ""Birch"" Zu\u0308rich",line'] * 6]
    text = "\ufeff" + "\r\n".join(map("".join, zip(trips, more, strict=True)))
    (feed / "trips.txt").write_bytes(text.encode())
    for name, text in {
        "shapes.txt": "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\n"
        "line,47,8,1\nline,47.1,8,2",
        "transfers.txt": "from_stop_id,to_stop_id,from_trip_id,to_trip_id,transfer_type\n"
        "CED1,CED1,S1,S2,4\nALD2,ALD1,S2,bus,1\nALD1,ALD1,,S3,0\nCED1,CED2,S3,shuttle,0\n",
        "attributions.txt": "attribution_id,trip_id,organization_name,is_operator\na,S3,Valley,1\n",
        "LICENSE": "Free to all.",
    }.items():
        (feed / name).write_text(text)
    return feed


def test_where_nothing_moves_every_byte_stays(publish, given_back):
    feed = Path(__file__).parent / "cases/in-seat"
    assert files_of(given_back(publish(feed, date=DAY))) == files_of(feed)
    assert given_back.said == ""


def test_only_that_day_of_those_trains_changes(rich, samples, publish, given_back, tmp_path):
    run = publish(rich, date=DAY, shifts="0s:4m:2m", infrastructure=samples / "infrastructure.toml")
    changed = {"S2": "planned +2m", "S3": "CED track 2 +4m", "night": None}
    solved = given_back(run, changed | {"shuttle 12:00:00": "planned +2m"})

    for day in (MONDAY + timedelta(days) for days in (-1, 1, 2, 5, 7)):
        assert running(solved, day) == running(rich, day)
    before, after = running(rich, MONDAY), running(solved, MONDAY)
    assert len(before - after) == 4
    assert {cells[1:] for cells, _ in after} == {cells[1:] for cells, _ in before}
    assert sorted(calls for _, calls in after - before) == [
        (("ALD1", seconds("8:09")), ("BIR", seconds("8:14")), ("CED2", seconds("8:19"))),
        (("CED1", seconds("8:22")), ("BIR", seconds("8:27")), ("ALD2", seconds("8:32"))),
        (("CED2", seconds("12:02")), ("ALD2", seconds("12:10"))),
    ]

    for name, content in files_of(rich).items():
        assert name == "trips.txt" or files_of(solved)[name].startswith(content), name
    stated, written = (rows_of(feed, "trips.txt") for feed in (rich, solved))
    for row, own in zip(stated, written, strict=False):
        assert own | {"service_id": row["service_id"]} == row
    assert [tuple(row.values()) for row in rows_of(solved, "transfers.txt")[4:]] == [
        ("CED1", "CED1", "S1", "S2-20260105", "4"),
        ("ALD2", "ALD1", "S2-20260105", "bus", "1"),
        ("ALD1", "ALD1", "", "S3-20260105", "0"),
        ("CED2", "CED2", "S3-20260105", "shuttle-20260105", "0"),
        ("CED2", "CED2", "S3-20260105", "shuttle-20260105-120000", "0"),
    ]
    assert rows_of(solved, "attributions.txt")[1]["trip_id"] == "S3-20260105"
    assert errors_in(solved, tmp_path) <= errors_in(rich, tmp_path)


def test_the_validator_can_fail(samples, tmp_path):
    feed = edited(samples / "gtfs", tmp_path, "S,daily,S2", "S,never,S2", file="trips.txt")
    assert "foreign_key_violation" in errors_in(feed, tmp_path)


@pytest.mark.parametrize("seed", some(range(9)))
def test_any_selection_reads_back_with_its_conflicts(
    seed, publish, given_back, cli, write, tmp_path
):
    rng, trips, blocks = random.Random(seed), {}, {}
    for vehicle in range(4):
        minute, places = rng.randrange(12), rng.sample("ABC", 2)
        for leg in range(5):
            (origin, end), name = places[:: 1 - 2 * (leg % 2)], f"v{vehicle}leg{leg}"
            at = [f"{time // 60}:{time % 60:02}" for time in (minute, minute + 10)]
            trips[name], blocks[name] = f"{origin}1 {at[0]}, {end}1 {at[1]}", f"v{vehicle}"
            minute += 19 + rng.randrange(3)
    settings = {"date": DAY, "headway": "2m", "infrastructure": write("i.toml", "[places.A]")}
    feed = write_feed(tmp_path / "feed", trips, blocks=blocks)
    settings["caution"] = False  # a selection becomes the plan, whose close pairs are unjudged
    run = publish(feed, shifts="-3m:3m:3m", **settings)
    choices = [None, "planned -3m", "planned +3m"]
    solved = given_back(run, {trip: rng.choice(choices) for trip in rng.sample([*trips], 15)})
    assert given_back.status == 0, given_back.said
    chosen = cli("check", run.folder, "--selection", tmp_path / "selection.csv", "--json").json
    again = publish(solved, **settings | {"date": "2026-01-04", "days": 2})
    found = cli("check", again.folder, "--json").json

    def on_the_day(conflicts):
        near = (c for c in conflicts if abs(c["start_ms"] - run.clock.instant_ms(MONDAY)) < 3e7)
        return sorted((c["resource"], c["start_ms"], c["end_ms"]) for c in near)

    assert on_the_day(found["conflicts"]) == on_the_day(chosen["conflicts"])
    assert on_the_day(chosen["conflicts"])


def test_portions_of_one_train_keep_one_service(publish, given_back, tmp_path):
    trips = {"trunk": "A1 8:00, B1 8:10", "front": "B1 8:14, C1 8:20", "rear": "B1 8:17, D1 8:30"}
    feed = write_feed(tmp_path / "feed", trips, transfers=["4,trunk,front,,,", "4,trunk,rear,,,"])
    solved = given_back(publish(feed, date=DAY, shifts="0s:2m:2m"), {"rear": "planned +2m"})
    service = {row["trip_id"]: row["service_id"] for row in rows_of(solved, "trips.txt")}
    onward = Counter(service[row["to_trip_id"]] for row in rows_of(solved, "transfers.txt"))
    assert (list(onward.values()), service["trunk"]) == ([2, 2], "daily")
    assert planned_conflicts(publish(solved, date=DAY)) == []


@pytest.mark.parametrize(
    "trips",
    [
        {"late": "A1 23:40, B1 23:55", "early": "B1 0:10, C1 0:20"},
        {"late": "A1 20:00, B1 31:00", "early": "B1 7:30, C1 18:00"},
    ],
)
def test_a_transfer_to_the_next_days_trip_finds_that_days_copy(
    trips, publish, given_back, tmp_path
):
    feed = write_feed(tmp_path / "feed", trips, transfers=["4,late,early,,,"])
    moved = {"late": "planned +2m", "early@2026-01-06": "planned +2m"}
    solved = given_back(publish(feed, date=DAY, days=2, shifts="0s:2m:2m"), moved)
    pairs = [(row["from_trip_id"], row["to_trip_id"]) for row in rows_of(solved, "transfers.txt")]
    assert pairs == [("late", "early"), ("late-20260105", "early-20260106")]


@pytest.mark.parametrize(
    ("tracks", "stop", "track"),
    [
        ("", "A:7", "1"),
        ("[tracks]\npattern = '^(?<place>.+):(?<track>.+)$'\n", "A:7", "1"),
        ("[tracks]\ncolumn = 'track'\npattern = 'no (?<track>.+)'\n", "A:1", "no 7"),
    ],
)
def test_a_platform_is_named_as_the_feed_names_them(
    tracks, stop, track, publish, given_back, write, tmp_path
):
    feed = write_feed(tmp_path / "feed", {"t": "A1 8:00, B1 8:10"})
    header, *rows = (feed / "stop_times.txt").read_text().splitlines()
    cell = "no 1" if "column" in tracks else "1"
    write("feed/stop_times.txt", "\n".join([f"{header},track", *(f"{r},{cell}" for r in rows)]))
    infrastructure = write("i.toml", tracks + '[places.A]\nalternatives = [["1", "7"]]')
    solved = given_back(publish(feed, date=DAY, infrastructure=infrastructure), {"t": "A track 7"})
    first = rows_of(solved, "stop_times.txt")[2]
    assert (first["stop_id"], first["track"]) == (stop, track)
    assert ("no stop for 1 platform" in given_back.said) == (stop == "A:7")
    assert publish(solved, date=DAY, infrastructure=infrastructure)["calls"]["track"][0] == "7"


def test_a_platform_of_that_day_goes_with_the_copy(samples, publish, given_back, tmp_path):
    overrides = "trip_id,stop_sequence,service_id,stop_id\nS3,3,weekday,CED2"
    feed = edited(samples / "gtfs", tmp_path, "", overrides, file="stop_time_overrides.txt")
    solved = given_back(publish(feed, date=DAY, shifts="0s:2m:2m"), {"S3": "planned +2m"})
    calls = publish(solved, date=DAY)["calls"]
    assert calls.filter(train=f"S3-20260105@{DAY}")["track"].to_list() == ["1", None, "2"]


def test_the_source_is_known_by_its_checksum(rich, publish, given_back, tmp_path):
    run, content = publish(rich, date=DAY), files_of(rich)
    moved = rich.rename(tmp_path / "moved")
    assert "shapes.txt" not in files_of(given_back(run))
    assert "is gone or has changed" in given_back.said
    assert files_of(given_back(run, (), "--source", moved)) == content
    (moved / "shapes.txt").write_text("shape_id")
    assert files_of(given_back(run, (), "--source", moved)) == content  # the last one is kept
    assert (given_back.status, "by its checksum" in given_back.said) == (2, True)


def test_one_of_several_exports_is_given_back_by_name(rich, samples, publish, given_back):
    run = publish(rich, samples / "coast/gtfs", date=DAY, shifts="0s:2m:2m")
    given_back(run)
    assert "To get one back whole, name it with --source" in given_back.said
    solved = given_back(run, {"feed:S3": "planned +2m"}, "--source", rich)
    assert len(running(solved, MONDAY) - running(rich, MONDAY)) == 1
    assert "and not the run's others" in given_back.said


def test_an_archive_of_feeds_keeps_its_shape(rich, samples, publish, given_back, tmp_path):
    buses = edited(samples / "gtfs", tmp_path, "VR,S,109", "VR,S,3", file="routes.txt")
    edited(samples / "gtfs", tmp_path, "Shuttle,2", "Shuttle,3", file="routes.txt")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name, folder in (("rail", rich), ("bus", buses)):
            archive.write(shutil.make_archive(tmp_path / name, "zip", folder), f"{name}/feed.zip")
    run = publish(tmp_path / "all.zip", date=DAY, shifts="0s:2m:2m")
    with zipfile.ZipFile(given_back(run, {"S3": "planned +2m"})) as archive:
        rail, bus = (Path(archive.extract(f"{n}/feed.zip", tmp_path)) for n in ("rail", "bus"))
    assert files_of(bus) == files_of(buses)
    assert len(running(rail, MONDAY) - running(rich, MONDAY)) == 1


@pytest.mark.parametrize(
    ("late", "stands"),
    [
        ("in", [("08:12:00", "08:12:00"), ("08:12:00", "08:15:00")]),
        ("out", [("08:10:00", "08:12:00"), ("08:12:00", "08:17:00")]),
    ],
)
def test_a_stand_that_both_trips_state_is_shared_out(late, stands, publish, given_back, tmp_path):
    trips = {"in": "A1 8:00, B1 8:10-8:15", "out": "B1 8:10-8:15, A1 8:25"}
    feed = write_feed(tmp_path / "feed", trips, blocks=dict.fromkeys(trips, "unit"))
    solved = given_back(publish(feed, date=DAY, shifts="0s:2m:2m"), {late: "planned +2m"})
    copies = [row for row in rows_of(solved, "stop_times.txt") if row["trip_id"] not in trips]
    at_b = [(row["arrival_time"], row["departure_time"]) for row in copies if "B" in row["stop_id"]]
    assert at_b == stands
    assert planned_conflicts(publish(solved, date=DAY)) == []


def test_a_turn_that_comes_to_hold_its_platform_is_named(publish, given_back, tmp_path):
    trips = {"in": "A1 8:00, B1 8:10", "out": "B1 9:11, A1 9:20"}
    feed = write_feed(tmp_path / "feed", trips, blocks=dict.fromkeys(trips, "unit"))
    given_back(publish(feed, date=DAY, shifts="0s:2m:2m"), {"in": "planned +2m"})
    assert "1 turn became shorter than --max-turn" in given_back.said


def test_another_format_keeps_its_operators_and_modes(samples, publish, given_back, tmp_path):
    line = "<TransportMode>tram</TransportMode><OperatorRef ref='Vale Trams'/>"
    mode = "<TransportMode>rail</TransportMode>"
    export = edited(samples / "netex", tmp_path, mode, line, file="timetable.xml")
    solved = given_back(publish(export, date=DAY))
    assert [row["agency_name"] for row in rows_of(solved, "agency.txt")] == ["Vale Trams"]
    assert {row["route_type"] for row in rows_of(solved, "routes.txt")} == {"0"}
    assert "longitude 0: Alder (ALD), Birch (BIR), Cedar (CED)." in given_back.said


@only_long
@pytest.mark.parametrize(("name", "day"), [("hyderabad", DAY), ("renfe", "2022-07-08")])
def test_a_real_feed_gains_no_error(name, day, real_data, publish, cli, tmp_path):
    source, selection = real_data / f"gtfs/{name}.zip", tmp_path / "s.csv"
    run = publish(source, date=day, headway="2m", shifts="-2m:4m:1m")
    cli("solve", run.folder, "--selection", selection, "--allow-drops", "--time-limit=8s")
    assert (
        cli("timetable", run.folder, tmp_path / "solved.zip", "--selection", selection).status == 0
    )
    assert files_of(tmp_path / "solved.zip")["trips.txt"] != files_of(source)["trips.txt"]
    assert errors_in(tmp_path / "solved.zip", tmp_path) <= errors_in(source, tmp_path)


def test_a_copy_does_not_change_when_other_trains_are_taken_to_pass(publish, given_back, tmp_path):
    trips = {
        "quick": "A 7:00, B 7:03, C 7:10",
        "slow": "A 7:30, B 7:37, C 7:40",
        "express": "A 9:00, C 9:10",
    }
    run = publish(write_feed(tmp_path / "feed", trips), date=DAY, headway="2m", shifts="0s:2m:2m")
    again = publish(given_back(run, {"slow": "planned +2m"}), date=DAY, headway="2m")
    planned = run.assignments.filter("is_planned", train=f"express@{DAY}")["assignment"].item()
    assert held(again, f"express@{DAY}") == held(run, f"express@{DAY}", planned)


def test_a_new_platform_is_no_bus_bay_and_can_be_reached(publish, given_back, write, tmp_path):
    trips = {
        "t": "A1 8:00, B1 8:10-8:11, C1 8:15, B1 8:20-8:21, A1 8:30",
        "bus": "B2 8:25, C2 8:40",
    }
    feed = write_feed(tmp_path / "feed", trips, transfers=["1,t,bus,B:1,B:2,"], routes={"bus": "b"})
    edited(feed, tmp_path, "b,2", "b,3", file="routes.txt")
    write("feed/pathways.txt", "pathway_id,from_stop_id,to_stop_id\nstairs,hall,B:1")
    infrastructure = write("i.toml", '[places.B]\nalternatives = [["1", "2"]]')
    run = publish(feed, date=DAY, infrastructure=infrastructure)
    moves = run.assignments.join(run["platform_changes"], on="assignment_id")
    first_only = moves.filter(pl.col("sequence").max().over("assignment_id") == 2)["assignment"][0]
    solved = given_back(run, {"t": first_only})
    stops = [row["stop_id"] for row in rows_of(solved, "stop_times.txt")[-5:]]
    assert stops == ["A:1", "B:2+", "C:1", "B:1", "A:1"]
    assert rows_of(solved, "transfers.txt")[1]["from_stop_id"] == "B:1"
    assert rows_of(solved, "pathways.txt")[1]["to_stop_id"] == "B:2+"


def test_a_code_page_is_kept(publish, given_back, tmp_path):
    feed = write_feed(tmp_path / "feed", {"Zürich": "A1 8:00, B1 8:10"})
    for file in feed.iterdir():
        file.write_bytes(file.read_text().encode("cp1252"))
    solved = given_back(publish(feed, date=DAY, shifts="0s:2m:2m"), {"Zürich": "planned +2m"})
    assert files_of(solved)["stop_times.txt"].count("Zürich".encode("cp1252")) == 4


def test_a_block_is_cut_wherever_a_train_is_dropped(publish, given_back, tmp_path):
    trips = {"a": "A1 8:00, B1 8:10", "b": "B1 8:20, A1 8:30", "c": "A1 8:40, B1 8:50"}
    feed = write_feed(tmp_path / "feed", trips, blocks=dict.fromkeys(trips, "unit"))
    assert "links" not in publish(given_back(publish(feed, date=DAY), {"b": None}), date=DAY)


@pytest.mark.parametrize("has_source", [True, False])
def test_trips_that_join_go_to_the_day_before_together(has_source, publish, given_back, tmp_path):
    trips = {"x": "A1 0:01, C1 0:20", "y": "B1 0:05, C1 0:24", "z": "C1 0:40, D1 1:00"}
    feed = write_feed(tmp_path / "feed", trips, transfers=["4,x,z,,,", "4,y,z,,,"])
    run = publish(feed, date=DAY, shifts="-2m:0s:2m")
    if not has_source:
        shutil.rmtree(feed)
    solved = given_back(run, {"x": "planned -2m"})
    service = {row["trip_id"]: row["service_id"] for row in rows_of(solved, "trips.txt")}
    feeders = defaultdict(list)
    for row in rows_of(solved, "transfers.txt"):
        feeders[row["to_trip_id"]].append(service[row["from_trip_id"]])
    assert {(len(own), len({*own})) for own in feeders.values()} == {(2, 1)}
    again = publish(solved, date="2026-01-04", days=2)
    that_night = again["calls"].filter(
        pl.col("arrival_ms") > run.clock.instant_ms(MONDAY) - 120_000
    )
    times = sorted(again.format_time(ms)[8:16] for ms in that_night["arrival_ms"])
    assert times[:6] == ["04 23:59", "05 00:05", "05 00:18", "05 00:24", "05 00:40", "05 01:00"]


def test_a_block_goes_to_the_day_before_whole(publish, given_back, tmp_path):
    trips = {"a": "A1 0:01, B1 0:10", "b": "B1 0:20, A1 0:30"}
    feed = write_feed(tmp_path / "feed", trips, blocks=dict.fromkeys(trips, "unit"))
    solved = given_back(publish(feed, date=DAY, shifts="-2m:0s:2m"), {"a": "planned -2m"})
    copies = [(row["service_id"], row["block_id"]) for row in rows_of(solved, "trips.txt")[2:]]
    assert copies == [("only-20260104", "unit-20260105-1")] * 2


def test_a_feed_made_anew_keeps_a_connection_beside_a_turn(publish, given_back, tmp_path):
    trips = {"in": "A1 8:00, B1 8:10", "out": "B1 8:20, A1 8:30"}
    feed = write_feed(tmp_path / "feed", trips, transfers=["5,in,out,,,", "1,in,out,B,B,480"])
    run = publish(feed, date=DAY)
    shutil.rmtree(feed)
    links = publish(given_back(run), date=DAY)["links"]
    assert sorted(links["kind", "min_ms"].rows()) == [("connection", 480_000), ("turn", 120_000)]


def test_a_new_platform_inherits_all_that_the_old_one_has(publish, given_back, tmp_path):
    case = Path(__file__).parent / "cases/gtfs-new-platform"
    feed = edited(case / "gtfs", tmp_path, "", "B1,B1,2,60\n", file="transfers.txt")
    more = "pathways,signposted_as,de,Vorn,p1\nstops,platform_code,de,Eins,B1\n"
    edited(feed, tmp_path, "", more, file="translations.txt")
    run = publish(feed, date=DAY, routes=2, infrastructure=case / "infra.toml")
    solved = given_back(run, {"x": "B track 3"})

    def added(name):
        return [",".join(row.values()) for row in rows_of(solved, name)[len(rows_of(feed, name)) :]]

    assert added("stops.txt") == ["B:3,Btown,54.10,9.1,0,B,3", "B1a-B:3,Front,54.10,9.1,4,B:3,"]
    assert added("pathways.txt") == ["p1-B1a-B:3,BE,B1a-B:3,1,1"]
    assert added("transfers.txt") == ["B:3,B2,2,420", "B1,B:3,2,60", "B:3,B1,2,60", "B:3,B:3,2,60"]
    assert added("translations.txt") == [
        "stops,stop_name,de,Bstadt,B:3",
        "pathways,signposted_as,de,Vorn,p1-B1a-B:3",
    ]
    assert errors_in(solved, tmp_path) <= errors_in(feed, tmp_path)


def test_a_train_is_not_moved_to_the_metros_stop(publish, given_back, write, tmp_path):
    trips = {"t": "A1 8:00, B1 8:10", "metro": "B2 9:00, C2 9:10"}
    feed = write_feed(tmp_path / "feed", trips, routes={"metro": "m"})
    edited(feed, tmp_path, "m,2", "m,1", file="routes.txt")
    infrastructure = write("i.toml", '[places.B]\nalternatives = [["1", "2"]]')
    solved = given_back(publish(feed, date=DAY, infrastructure=infrastructure), {"t": "B track 2"})
    assert rows_of(solved, "stop_times.txt")[-1]["stop_id"] == "B:2+"


@pytest.mark.xdist_group("search")
def test_a_time_that_is_filled_in_is_not_called_exact(publish, given_back, tmp_path):
    case = Path(__file__).parent / "cases/gtfs-timepoint"
    feed = shutil.copytree(case / "gtfs", tmp_path / "feed")
    times = feed / "stop_times.txt"
    times.write_text(times.read_text(), "utf-8-sig")
    run = publish(feed, date=DAY, waits="10m", infrastructure=case / "infrastructure.toml")
    solved = given_back(run, {"1": "searched 1"})
    rows = rows_of(solved, "stop_times.txt")
    assert [row.pop("timepoint") for row in rows] == [*"11", "", *"1" * 9, *"1101"]
    assert rows[:12] == rows_of(feed, "stop_times.txt")
    assert errors_in(solved, tmp_path) <= errors_in(feed, tmp_path)
