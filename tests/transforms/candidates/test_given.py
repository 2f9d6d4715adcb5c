"""A team's own candidates beside an export, in cases worked by hand."""

from itertools import product

import polars as pl
import pytest

import railcliques
from railcliques import InputError
from tests import worlds
from tests.timetables import DAY, held, section, trains, write_feed

HEADER = "train,assignment,cost,place,track,arrival,departure\n"


@pytest.fixture
def offer(publish, write, tmp_path):
    """A run of these trips with these rows as candidates."""

    def call(trips, rows, railway=None, feed=None, header=HEADER, **settings):
        folder = write_feed(tmp_path / "feed", trips, **(feed or {}))
        if railway:
            settings["infrastructure"] = write("railway.toml", railway)
        candidates = write("own.csv", header + "\n".join(rows.split("; ")))
        return publish(folder, date=DAY, candidates=candidates, **settings)

    return call


def verdict(run, **chosen):
    """Whether the trains can run so, by `check` and by the model alike."""
    plans = run.assignments.filter("is_planned", ~pl.col("is_auxiliary"))["train"]
    names = {train: chosen.get(train.removesuffix(f"@{DAY}"), "planned") for train in plans}
    selection = pl.DataFrame({"train": [*names], "assignment": [*names.values()]})
    is_clean = railcliques.check(run, selection).is_clean
    ids = run.assignments.join(selection, ["train", "assignment"])["assignment_id"].implode()
    counts = [
        rows.filter(pl.col("assignment_id").is_in(ids)).group_by("constraint_id", "capacity").len()
        for rows in (run.constraints.with_columns(capacity=1), run.capacity_constraints)
    ]
    assert is_clean == all((count["len"] <= count["capacity"]).all() for count in counts)
    return is_clean


def test_a_slow_run_cannot_be_overtaken_between_two_places(offer):
    """Both ends keep the headway, and only the candidate makes running times differ."""
    trips = {"a": "A 8:00, B 8:10", "b": "A 8:05, B 8:15"}
    rows = "a,slow,1,A,,,8:00; a,slow,1,B,,8:30,; a,bit,1,A,,,8:00; a,bit,1,B,,8:13,"
    run = offer(trips, rows, headway="2m", caution=False)
    assert not verdict(run, a="slow")
    assert verdict(run, a="bit")


def test_blocks_are_held_for_a_runs_own_running_time(offer):
    railway = section("AB", blocks=2)
    rows = "a,slow,0,A,,,8:00; a,slow,0,B,,8:20,"
    run = offer({"a": "A 8:00, B 8:10"}, rows, railway, setup="0s", release="0s")
    assert held(run, f"a@{DAY}", "slow") == [
        ("A > B block 1", "05 08:00:00", "05 08:10:00"),
        ("A > B block 2", "05 08:10:00", "05 08:20:00"),
    ]


def test_a_run_may_stop_where_the_plan_passes_and_pass_where_it_stops(offer, cli, tmp_path):
    trips = {"fast": "A1 8:00, C1 8:10", "slow": "A1 9:00, B1 9:04-9:06, C1 9:12"}
    rows = (
        "fast,x,1,A,,,8:00; fast,x,1,B,1,8:05,8:09; fast,x,1,C,,8:16,; "
        "slow,x,-2,A,,,9:00; slow,x,-2,C,,9:05,"
    )
    run = offer(trips, rows)
    assert ("B track 1", "05 08:04:30", "05 08:09:30") in held(run, f"fast@{DAY}", "x")
    # It keeps its track, and takes 4 tenths of its time to get there, as its plan does.
    assert ("B track 1", "05 09:01:30", "05 09:02:30") in held(run, f"slow@{DAY}", "x")
    selection = tmp_path / "selection.csv"
    run.assignments.filter(assignment="x").write_csv(selection)
    assert cli("timetable", run.folder, tmp_path / "t.csv", "--selection", selection).status == 0
    at_b = pl.read_csv(tmp_path / "t.csv").filter(place="B")
    assert at_b.select(pl.col("departure").str.slice(11, 5), "is_stop").rows() == [
        ("08:09", True),
        ("09:02", False),
    ]


def test_candidates_that_meet_on_the_line_show_no_double_track(offer):
    trips = {f"up{n}": f"A {n}:00, B {n}:04" for n in range(8, 14)}
    trips |= {f"down{n}": f"B {n}:30, A {n}:34" for n in range(8, 14)}
    rows = "; ".join(
        f"down{n},x,0,B,,,{n}:0{n % 3}; down{n},x,0,A,,{n}:0{n % 3 + 4}," for n in range(8, 14)
    )
    assert not verdict(offer(trips, rows), down8="x")


def test_candidates_show_no_room_at_a_place(offer):
    """Two of a's could stand at B together, and one on a track that only other days use."""
    trips = {"a": "A 8:00, B 8:05, C 8:10", "b": "A 8:10, B 8:15, C 8:20"}
    waits = "a,{0},0,A,,,8:00; a,{0},0,B,,8:05,{1}; a,{0},0,C,,{2},"
    rows = f"{waits.format('x', '8:18', '8:23')}; {waits.format('y', '8:19', '8:24')}"
    assert not verdict(offer(trips, rows), a="x")
    assert verdict(offer(trips, rows, "[places.B]\ntracks = 2"), a="x")


def test_a_track_at_a_passed_place_adds_no_room(offer):
    trips = {"a": "A 8:00, C 8:10", "b": "A 8:10, C 8:20", "c": "A 12:00, B1 12:05, C 12:10"}
    rows = "a,x,0,A,,,8:00; a,x,0,B,2,8:05,8:18; a,x,0,C,,8:23,"
    run = offer(trips, rows, '[places.B]\nalternatives = [["1", "2"]]')
    assert run.resources.filter(resource="B tracks")["capacity"].item() == 1
    assert not verdict(run, a="x")


def test_the_run_holds_the_next_days_trains_that_a_candidate_can_meet(offer):
    trips = {"late": "A1 22:00, B1 22:10", "early": "A1 2:00, B1 2:10"}
    run = offer(trips, f"late@{DAY},x,0,A,,,26:00; late@{DAY},x,0,B,,26:10,")
    assert "early@2026-01-06" in trains(run)
    assert not verdict(run, late="x")


def test_a_late_run_breaks_its_vehicles_turn(offer):
    trips = {"in": "A1 8:00, B1 8:10", "out": "B1 8:20, A1 8:30"}
    rows = "in,x,-5,A,,,8:00; in,x,-5,B,,8:19,; out,y,1,B,,,8:21; out,y,1,A,,8:31,"
    run = offer(trips, rows, feed={"blocks": {"in": "v", "out": "v"}})
    assert railcliques.solve(run).selection["assignment"].to_list() == ["x", "y"]


def test_names_of_other_assignments_are_not_taken_over(offer):
    trips = {"a": "A1 8:00, B1 8:10", "b": "A1 8:01, B1 8:11"}
    rows = "; ".join(
        f"{train},{name},9,A,,,{times[0]}; {train},{name},9,B,,{times[1]},"
        for train, name, *times in [
            ("a", "planned", "8:00", "8:10"),
            ("b", "planned", "8:30", "8:40"),
            ("b", "searched 1", "8:40", "8:50"),
        ]
    )
    run = offer(trips, rows, headway="2m", waits="10m")
    names = run.assignments.filter(pl.col("train").str.starts_with("b"))["assignment"]
    assert {"planned", "planned (given)", "searched 1", "searched 1 (new)"} <= {*names}
    assert len(run.assignments.filter(cost=9)) == 2


def test_each_railway_takes_its_own_candidates(publish, write, tmp_path):
    feeds = [write_feed(tmp_path / name, {"a": "A1 8:00, B1 8:10"}) for name in ("east", "west")]
    own = write("own.csv", HEADER + "west:a,x,0,A,,,9:00\nwest:a,x,0,B,,9:10,")
    run = publish(*feeds, date=DAY, candidates=own)
    assert run.assignments.filter(assignment="x")["train"].to_list() == [f"west:a@{DAY}"]


def test_a_train_of_another_day_is_left_out_with_a_warning(offer):
    run = offer({"a": "A1 8:00, B1 8:10"}, "a@2026-01-06,x,0,A,,,9:00; a@2026-01-06,x,0,B,,9:10,")
    assert [warning.code for warning in run.warnings] == ["unknown_name"]
    assert run.assignments["assignment"].to_list() == ["planned"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("inn,x,0,A,,,8:00", r"row 2: the export has no train 'inn'.*Did you mean 'in'"),
        ("in,x,0,A,,,8:00; in,x,0,D,,8:05,; in,x,0,C,,8:10,", r"row 3.*'D'.*\(A, B, C\)"),
        ("in,x,0,A,,,8:00; in,x,0,B,,8:05,", r"row 3.*'C': the train's plan ends here"),
        ("in,x,0,B,,,8:05; in,x,0,C,,8:10,", r"row 2.*'A': the train's plan starts here"),
        ("in,x,0,A,01,,8:00; in,x,0,C,,8:10,", r"row 2.*'01': no train .* this track at A"),
        ("in,x,0,A,,,8:00; in,x,0,C,,7:50,", r"row 3.*before it leaves the call before"),
        (f"in@{DAY},x,0,A,,,20:00; in@{DAY},x,0,C,,20:10,", r"row 2.*12 hours or more"),
        ("in,x,0,A,,,8:00; in,x,1,C,,8:10,", r"row 3, column cost.*another cost"),
    ],
)
def test_what_the_model_cannot_serve_is_refused(offer, rows, message):
    trips = {"in": "A1 8:00, B1 8:05, C1 8:10", "out": "C1 8:20, A1 8:30", "d": "C2 9:00, D 9:10"}
    with pytest.raises(InputError, match=message):
        offer(trips, rows, feed={"blocks": {"in": "v", "out": "v"}})


TURN = {"in": "A1 8:00, C1 8:10", "out": "C1 8:20, A1 8:30", "by": "D 8:05, C2 8:15, E 8:25"}
BOTH_MOVE = "in,x,0,A,,,8:00; in,x,0,C,2,8:10,; out,x,0,C,2,,8:20; out,x,0,A,,8:30,"


def test_a_turn_changes_its_track_as_a_whole_and_holds_the_new_one(offer):
    rows = f"{BOTH_MOVE}; by,x,0,D,,,8:05; by,x,0,C,1,8:15,8:15; by,x,0,E,,8:25,"
    run = offer(TURN, rows, feed={"blocks": {"in": "v", "out": "v"}})
    for moved in product(["planned", "x"], repeat=3):
        chosen = dict(zip(TURN, moved, strict=True))
        ids = run.assignments.filter(~pl.col("is_auxiliary")).filter(
            pl.col("assignment") == pl.col("train").str.split("@").list[0].replace(chosen)
        )
        can_run = len({*moved}) == 1
        assert railcliques.check(run, ids).is_clean == can_run, chosen
        assert worlds.judge_by(run)(ids["assignment_id"].to_list()) == can_run, chosen


def test_a_train_that_joins_another_keeps_its_track(offer):
    trips = TURN | {"out": "D 8:00, C1 8:12-8:20, A1 8:30"}
    with pytest.raises(InputError, match=r"row 3.*'2': the vehicle stands at C"):
        offer(trips, "in,x,0,A,,,8:00; in,x,0,C,2,8:10,", feed={"transfers": ["4,in,out,C:1,C:1,"]})


def test_a_line_that_no_train_uses_is_refused(offer):
    header = "train,place,line,arrival,departure\n"
    with pytest.raises(InputError, match="'FL': no train of these days leaves A on this line"):
        offer({"a": "A1 8:00, B1 8:10"}, "a,A,FL,,8:05; a,B,,8:15,", header=header)


def test_coupled_trains_cannot_drift_apart(offer):
    way = "A1 8:00, B1 8:05, C1 8:10"
    trips = {"a": f"{way}, D1 8:20", "b": f"{way}, E1 8:22"}
    rows = "a,x,0,A,,,8:00; a,x,0,B,,8:05,8:07; a,x,0,C,,8:12,; a,x,0,D,,8:22,"
    with pytest.raises(InputError, match=r"row 3.*coupled to another here"):
        offer(trips, rows)


def test_a_real_feed_has_the_same_constraints_as_with_shifts(publish, real_data, tmp_path):
    [feed] = (real_data / "gtfs").glob("metro-north*")
    settings = {"date": "2026-08-25", "lift": False, "window": "07:00-08:00"}
    shifted = publish(feed, shifts="0s:4m:2m", **settings)
    later = shifted.assignments.filter(pl.col("shift_ms") > 0)["train", "assignment", "shift_ms"]
    times = pl.col("arrival_ms", "departure_ms") + pl.col("shift_ms")
    shifted["calls"].join(later, "train").with_columns(times).write_parquet(
        tmp_path / "own.parquet"
    )
    given = publish(feed, candidates=tmp_path / "own.parquet", **settings)

    def sets(run, table):
        name = pl.col("train") + pl.col("assignment").str.strip_suffix(" +0s")
        members = run[table].join(run.assignments, "assignment_id")
        return {frozenset(names) for names in members.group_by("constraint_id").agg(name)["train"]}

    for table in ("constraints", "capacity_constraints"):
        assert sets(given, table) == sets(shifted, table)
    assert len(sets(given, "constraints")) > 100
