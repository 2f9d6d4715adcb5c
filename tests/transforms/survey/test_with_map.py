"""A survey with a map: what it writes, what the timetable vetoes, and that days stay possible."""

import random
import tomllib
from itertools import pairwise

import polars as pl
import pytest

import railcliques
from tests.effort import some
from tests.maps import Sketch
from tests.timetables import DAY, planned_conflicts, section, warnings, write_feed
from tests.worlds import clock

KM = {"A": 0, "H": 5, "B": 20, "C": 30}
QUICK = {"quick": "A 6:00, B 6:20, C 6:30", "local": "A 6:30, H 6:35, B 6:50, C 7:00"}
NO_MARGINS = {"setup": "0s", "release": "0s"}


def single_line(loops_km=(0, 10, 20, 30), **kind):
    """H is a halt. Trains can cross at 10 km, where none calls, and at B."""
    sketch = Sketch(**kind).track(-1, 31)
    for km in loops_km:
        sketch.loop(km - 0.2, km + 0.2)
    return sketch


def hourly(hours, **trips):
    return {f"{n}{h}": calls.replace("h", str(h)) for n, calls in trips.items() for h in hours}


@pytest.fixture
def feed(tmp_path):
    def call(trips, km=KM, name="feed"):
        folder = write_feed(tmp_path / name, trips)
        head, *rows = (folder / "stops.txt").read_text().splitlines()
        located = ["{},{},{}".format(row, *Sketch().degrees(km[row.split(",")[1]])) for row in rows]
        (folder / "stops.txt").write_text("\n".join([f"{head},stop_lat,stop_lon", *located]))
        return folder

    return call


@pytest.fixture
def mapped(feed, cli, publish, tmp_path):
    """Gives the file's text and values, the answer, and a run of the same trips with that file."""

    def call(trips, sketch, *options, km=KM, **settings):
        folder, file = feed(trips, km), tmp_path / "railway.toml"
        drawing = ("--map", sketch.write(tmp_path / "map.osm")) if sketch else ()
        options = ("--date", DAY, "--headway", "2m", "--json", *drawing, *options)
        result = cli("survey", folder, "--out", file, *options)
        assert result.status == 0, result.err
        run = publish(folder, date=DAY, infrastructure=file, **settings)
        return file.read_text(), tomllib.loads(file.read_text()), result.json, run

    return call


def test_single_track_is_written_with_its_loops_distances_and_evidence(mapped):
    text, values, answer, run = mapped(QUICK, single_line())
    [line] = values["lines"]
    [loop] = set(line["places"]) - set(KM)
    assert line["places"] == ["A", "H", loop, "B", "C"]
    assert (line["single_track"], line["crossings"]) == (True, [loop, "B"])
    assert line["metres"] == pytest.approx([5000, 5000, 10000, 10000], abs=30)
    assert {at: place["tracks"] for at, place in values["places"].items()} == (
        dict.fromkeys(["A", "B", "C", loop], 2) | {"H": 1}
    )
    assert values["places"][loop]["position"] == pytest.approx(Sketch().degrees(10), abs=1e-3)
    assert "© OpenStreetMap contributors" in text
    assert "# OpenStreetMap ways: 1" in text
    assert answer["map"]["kilometres"] == {"single_track": 30, "more_tracks": 0, "vetoed": 0}

    assert warnings(run) == ""
    assert run["places"].filter(place=loop)["place_name"].item() == "5.0 km from H"
    assert run["segments"].select("tracks", "source").unique().rows() == [(1, "map")]


def test_a_meet_on_single_track_is_found_and_a_crossing_at_the_loop_is_none(mapped):
    crossing = {"up": "A 8:00, B 8:22", "down": "B 8:01, A 8:22"}
    meeting = {"x": "B 9:00, C 9:10", "y": "C 9:01, B 9:11"}
    *_, answer, run = mapped(QUICK | crossing | meeting, single_line())
    assert [c.split(" at ")[0] for c in planned_conflicts(run)] == ["B <> C: x, y"]
    assert (answer["odd_trains"], answer["map"]["vetoed"]) == (2, [])


@pytest.mark.parametrize(("ran", "was_hurried"), [("8:00", False), ("8:01", True)])
def test_a_draft_may_count_on_no_more_speed_than_the_surveyed_day_needed(
    ran, was_hurried, mapped, feed, publish, tmp_path
):
    """Up and down take 20 minutes, as all trains do, and the loop is halfway."""

    def trips(leaves):
        return {"up": "A 8:00, B 8:20", "down": f"B {leaves}, A 8:{20 + int(leaves[2:])}"}

    _, values, _, run = mapped(
        trips(ran), single_line(), "--setup", "0s", "--release", "0s", **NO_MARGINS
    )
    assert (planned_conflicts(run), "least_times" in values["lines"][0]) == ([], was_hurried)
    draft = publish(
        feed(trips("8:04"), name="draft"),
        date=DAY,
        infrastructure=tmp_path / "railway.toml",
        **NO_MARGINS,
    )
    assert len(planned_conflicts(draft)) == 1


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ("B h:00, C h:10", "C h:09, B h:19"),
        ("B h:00, C h:04", "C h:00, B h:04"),  # without a map, these would show double track
        ("A h:00, B h:20, C h:30", "C h:15, B h:25, A h:45"),
    ],
)
def test_meets_again_and_again_veto_their_stretch_and_no_other(x, y, mapped):
    trips = QUICK | hourly([8, 9], x=x, y=y)
    text, values, answer, run = mapped(trips, single_line())
    assert [line["places"][-1] for line in values["lines"]] == ["B"]
    assert ("C" in values["places"], "double_track" in values) == (False, False)
    assert "# - B - C: 2 pairs of trains met on its single track." in text
    assert (answer["map"]["kilometres"]["vetoed"], planned_conflicts(run)) == (10, [])
    assert run["segments"].filter(place="B", other_place="C")["source"].item() == "assumed"


def test_a_map_that_is_mostly_contradicted_is_not_used_at_all(mapped):
    km = {place: 2 * number for number, place in enumerate("ABCDEFGHIJKLMNOPQRSTUVWX")}
    up, down = (
        ", ".join(f"{at} h:{2 * n:02}" for n, at in enumerate(way)) for way in (km, reversed(km))
    )
    trips = hourly([8, 9], up=up, down=down)
    _, values, answer, run = mapped(trips, Sketch().track(-1, 47), km=km)
    assert ("lines" in values, "places" in values, planned_conflicts(run)) == (False, False, [])
    assert "contradicts 100% of the track" in answer["warnings"][0]["message"]


def test_a_place_that_holds_more_trains_than_the_map_shows_gets_no_number(mapped):
    three = {"x": "A h:00, B h:20-h:50", "y": "A h:05, B h:25-h:50", "z": "A h:10, B h:30-h:50"}
    _, values, answer, _ = mapped(QUICK | hourly([8, 9], **three), single_line())
    assert ("B" in values["places"], answer["map"]["vetoed"]) == (
        False,
        ["B: 3 trains are there at once."],
    )
    _, values, _, run = mapped(QUICK | hourly([8], **three), single_line())
    assert (values["places"]["B"], len(railcliques.check(run).overloads)) == ({"tracks": 2}, 1)


def test_so_does_one_with_more_platforms(mapped):
    trips = {"x": "A 8:00, H1 8:05", "y": "A 9:00, H2 9:05"}
    assert mapped(QUICK | trips, single_line())[2]["map"]["vetoed"] == [
        "H: trains use 2 platforms."
    ]


def test_the_margin_of_crossings_is_learned_from_two_pairs(mapped):
    close = {"x": "A h:00, B h:19:40-h:20, C h:30", "y": "C h:09:40, B h:19:40-h:20, A h:40"}
    _, values, _, run = mapped(QUICK | hourly([8, 9], **close), single_line())
    assert (values["lines"][0]["margin"], planned_conflicts(run)) == ("20s", [])
    assert "margin" not in mapped(QUICK | hourly([8], **close), single_line())[1]["lines"][0]


def double_line(tracks=2):
    sketch = Sketch().track(-1, 31)
    for side in range(1, tracks):
        sketch.second_track(-1, 31, side=side)
    return sketch


def test_opposing_trains_are_free_on_double_track(mapped):
    trips = {"up": "A 8:00, C 8:30", "down": "C 8:30, A 9:00"}
    _, values, _, run = mapped(trips, double_line(), shifts="0s:10m:10m")
    assert [line["tracks"] for line in values["lines"]] == [2]
    assert run["cliques"].join(run.resources.filter(kind="no_meet"), "resource").is_empty()


def test_trains_side_by_side_veto_the_number_of_tracks_but_not_the_second(mapped):
    ends = {"B": 20, "C": 30}
    trips = hourly([8, 9], a="B h:00, C h:10", b="B h:00:10, C h:10:10")
    _, values, answer, run = mapped(trips, double_line(), km=ends)
    assert (values["lines"][0]["single_track"], len(answer["map"]["vetoed"])) == (False, 1)
    assert planned_conflicts(run) == []


@pytest.mark.parametrize(("tracks", "claimed"), [(4, 0), (6, 3)])
def test_the_number_of_tracks_bounds_what_the_timetable_claims(tracks, claimed, survey, write):
    trips = hourly([8, 9], **{f"r{n}_": f"A h:00:0{n}, B h:05:0{n}" for n in range(3)})
    own = ("--infrastructure", write("own.toml", section("AB", tracks=tracks)))
    [entry] = survey(trips, *own, routes={trip: trip[:2] for trip in trips})[1]["segments"]
    assert len(entry.get("tracks", [])) == claimed


def test_places_off_the_map_are_listed_and_their_legs_stay_unknown(mapped):
    trips = QUICK | {"far": "C 10:00, Z 10:30"}
    text, _, answer, run = mapped(trips, single_line(), km=KM | {"Z": 60})
    assert (answer["map"]["off_map"], "# - Z\n" in text) == (["Z"], True)
    assert run["segments"].filter(other_place="Z")["tracks"].item() is None


def test_what_is_declared_wins_over_the_map(mapped, write):
    own = "[places.A]\ntracks = 5\n" + section("BC", single_track=False)
    trips = QUICK | {"x": "B 9:00, C 9:10", "y": "C 9:01, B 9:11"}
    _, values, _, run = mapped(trips, single_line(), "--infrastructure", write("own.toml", own))
    assert ([line["places"][-1] for line in values["lines"]], values["places"]["A"]) == (
        ["B"],
        {"tracks": 5},
    )
    assert (planned_conflicts(run), warnings(run)) == ([], "")


def test_a_second_survey_keeps_the_map_or_reads_a_new_one_and_keeps_corrections(mapped, write):
    first, values, *_ = mapped(QUICK, single_line())
    assert mapped(QUICK, single_line())[0] == first
    file = write("first.toml", first.replace("[places.B]\ntracks = 2", "[places.B]\ntracks = 7"))
    kept = mapped(QUICK, None, "--infrastructure", file)
    assert (kept[1]["lines"], "© OpenStreetMap" in kept[0]) == (values["lines"], True)
    rebuilt = mapped(QUICK, double_line(), "--infrastructure", file)[1]
    assert [line["tracks"] for line in rebuilt["lines"]] == [2]
    assert (rebuilt["places"]["B"], rebuilt["places"]["H"]) == ({"tracks": 7}, {"tracks": 2})


@pytest.mark.parametrize(
    "newer", [single_line(first_id=7000), single_line(loops_km=(0, 15, 20, 30))]
)
def test_a_corrected_line_gets_no_rival_when_the_map_is_redrawn(newer, mapped, write):
    first, values, *_ = mapped(QUICK, single_line())
    file = write("first.toml", first.replace("following = true", "following = false"))
    _, again, _, run = mapped(QUICK, newer, "--infrastructure", file)
    assert ([line["places"] for line in again["lines"]], warnings(run)) == (
        [values["lines"][0]["places"]],
        "",
    )


def test_a_deleted_line_stays_away_when_the_maps_ids_change(mapped, write):
    blocks = mapped(QUICK, single_line())[0].split("\n\n")
    file = write("first.toml", "\n\n".join(block for block in blocks if "[[lines]]" not in block))
    assert "lines" not in mapped(QUICK, single_line(first_id=7000), "--infrastructure", file)[1]


def test_a_crossing_and_its_tracks_agree_whichever_is_corrected(mapped, write, feed, publish):
    first = mapped(QUICK, single_line())[0]
    added = write("added.toml", first.replace('crossings = ["', 'crossings = ["H", "'))
    assert "Correct one of the two" in warnings(
        publish(feed(QUICK), date=DAY, infrastructure=added)
    )
    _, values, _, run = mapped(QUICK, single_line(), "--infrastructure", added)
    assert (values["places"]["H"]["tracks"], warnings(run)) == (2, "")
    added.with_name("railway.toml").unlink()
    lifted = write("lifted.toml", first.replace("[places.B]\ntracks = 2", "[places.B]\ntracks = 1"))
    _, values, _, run = mapped(QUICK, single_line(), "--infrastructure", lifted)
    assert ("B" in values["lines"][0]["crossings"], warnings(run)) == (False, "")


def test_a_halt_that_opens_later_lies_on_the_mapped_line(mapped, feed, publish, tmp_path):
    mapped(QUICK, single_line())
    trips = QUICK | {"x": "B 9:00, N 9:05, C 9:11", "y": "C 9:01, B 9:11"}
    later = feed(trips, KM | {"N": 25}, "later")
    run = publish(later, date=DAY, infrastructure=tmp_path / "railway.toml")
    assert [c.split(" at ")[0] for c in planned_conflicts(run)] == ["B <> C: x, y"]


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "no track between any two stations"), (b"", "map.osm"), (b"<osm", "map.osm")],
)
def test_a_useless_map_is_a_clear_error(content, message, feed, cli, tmp_path):
    drawing = Sketch(origin=(50, 10)).track(0, 30).write(tmp_path / "map.osm")
    if content is not None:
        drawing.write_bytes(content)
    result = cli(
        "survey", feed(QUICK), "--date", DAY, "--out", tmp_path / "r.toml", "--map", drawing
    )
    assert (result.status, message in result.err, (tmp_path / "r.toml").exists()) == (
        2,
        True,
        False,
    )


def test_so_is_a_feed_without_positions(cli, tmp_path):
    drawing, folder = single_line().write(tmp_path / "map.osm"), write_feed(tmp_path / "f", QUICK)
    result = cli("survey", folder, "--date", DAY, "--out", tmp_path / "r.toml", "--map", drawing)
    assert (result.status, "gives no station a position" in result.err) == (2, True)


def dispatched(rng, loops_km):
    """Trains at 60 km/h, each waiting at a loop until the next section is free: {train: events}."""
    taken, trains = {section: [] for section in pairwise(loops_km)}, {}
    for number in range(12):
        way = loops_km[:: 1 if number % 2 else -1]
        now, events = 7 * 3600 + number * 1500 + rng.randrange(600), []
        for here, there in pairwise(way):
            leaves, running = now, abs(there - here) * 60
            for start, end in sorted(taken[min(here, there), max(here, there)]):
                if leaves < end + 180 and start < leaves + running + 180:
                    leaves = end + 180
            now = leaves + running
            taken[min(here, there), max(here, there)].append((leaves, now))
            events.append((here, there, leaves, now))
        trains[f"t{number}"] = events
    return trains


@pytest.mark.parametrize("seed", some(range(6)))
def test_a_day_that_ran_stays_possible_and_shifted_trains_that_meet_are_found(seed, mapped):
    rng = random.Random(seed)
    loops_km = [0, *sorted(rng.sample(range(4, 40, 4), 5)), 40]
    stations = dict(zip([0, *sorted(rng.sample(loops_km[1:-1], 3)), 40], "ABCDE", strict=True))
    sketch, trains = Sketch().track(-1, 41), dispatched(rng, loops_km)
    for km in loops_km:
        sketch.loop(km - 0.15, km + 0.15)
    # The feed has only departures, and only at stations.
    trips = {"quick": ", ".join(f"{at} {clock(km * 60)}" for km, at in stations.items())}
    for train, events in trains.items():
        calls = [(here, leaves) for here, _, leaves, _ in events] + [events[-1][1::2]]
        trips[train] = ", ".join(f"{stations[km]} {clock(s)}" for km, s in calls if km in stations)
    km = {at: own for own, at in stations.items()}
    _, _, answer, run = mapped(trips, sketch, km=km, shifts="0s:12m:4m")
    assert (answer["map"]["vetoed"], planned_conflicts(run)) == ([], [])

    true_meets = 0
    for _ in range(5):
        late = {train: rng.choice([0, 240, 480, 720]) for train in trips}
        shift_ms = pl.col("train").str.split("@").list.first().replace_strict(late) * 1000
        chosen = run.assignments.filter(~pl.col("is_auxiliary"), shift_ms=shift_ms)
        found = railcliques.check(run, chosen.select("train", "assignment")).conflicts
        pairs = {
            frozenset(t.split("@")[0] for t in two) for two in found["train", "other_train"].rows()
        }
        moved = [
            (train, here, there, leaves + late[train], arrives + late[train])
            for train, events in trains.items()
            for here, there, leaves, arrives in events
            if here in stations and there in stations
        ]
        for train, here, there, leaves, arrives in moved:
            for other, *ends, start, end in moved:
                if ends == [there, here] and max(leaves, start) < min(arrives, end):
                    true_meets += 1
                    assert frozenset([train, other]) in pairs
    assert true_meets
