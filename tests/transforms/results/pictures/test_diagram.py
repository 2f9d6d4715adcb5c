"""The time-distance diagram, by what its SVG holds."""

from xml.etree import ElementTree

import pytest

from tests import oracle
from tests.pictures import SVG, corners, marks, seconds, shaded, texts
from tests.timetables import DAY, known, section, write_feed


@pytest.fixture
def drawn(cli, tmp_path):
    def call(run, train, *options):
        result = cli("diagram", run.folder, tmp_path / "d.svg", f"--train={train}", *options)
        assert result.status == 0, result.err
        return ElementTree.parse(tmp_path / "d.svg")

    return call


@pytest.fixture
def coast(samples, publish):
    infrastructure = samples / "coast/infrastructure.toml"
    return publish(
        samples / "coast/gtfs",
        infrastructure=infrastructure,
        date=DAY,
        headway="2m",
        shifts="-3m:6m:1m",
    )


def test_an_express_has_the_halts_that_it_passes_and_its_two_conflicts(coast, drawn):
    picture = drawn(coast, "IC 11")
    line = [
        "Harbour",
        "Mill Lane",
        "Oakfield",
        "Quarry Halt",
        "Riverside",
        "Sandy Bay",
        "Thornby",
        "Upton",
    ]
    heights = {"".join(t.itertext()): t.get("transform", "") for t in picture.iter(f"{SVG}text")}
    assert sorted(line, key=lambda place: float(heights[place].split(",")[1].rstrip(")"))) == line
    assert {"IC 11 (07:42 Harbour to Upton)", "R 101", "IC 12", "07:55"} <= {*texts(picture)}
    assert len(marks(picture, "conflicts")) == 2
    own = [box for box in marks(picture, "blocking") if box.get("fill") == "#0072B2"]
    plan = coast.assignments.filter(train=f"11@{DAY}", is_planned=True)
    real = coast.without_auxiliaries().allocations
    on_track = real.join(coast.resources.filter(kind="place"), "resource", "anti")
    assert len(own) == len(on_track.join(known(coast), "resource").join(plan, "assignment_id"))


def test_a_selection_stands_beside_the_plan(coast, drawn, cli, tmp_path, write):
    cli("solve", coast.folder, "--selection", tmp_path / "s.csv")
    picture = drawn(coast, "11", "--selection", tmp_path / "s.csv")
    assert (len(marks(picture, "conflicts")), len(marks(picture, "rings"))) == (0, 2)
    assert {line.get("stroke-dasharray") for line in marks(picture, "runs")} == {"4,3", "1,0"}
    without = drawn(coast, "11", "--selection", write("none.csv", "train,assignment"))
    assert "The selection drops this train." in " ".join(texts(without))


def test_resources_stand_in_the_order_in_which_the_train_holds_them(publish, drawn, tmp_path):
    name = '<b> & "x"\x07'
    rows = [
        ("Z", name, "a", 0, 60_000),
        ("A", name, "a", 50_000, 99_000),
        ("A", "t", "a", 90_000, 120_000),
    ]
    oracle.frame_of(rows).write_parquet(tmp_path / "a.parquet")
    picture = drawn(publish(tmp_path / "a.parquet"), name)
    assert [text for text in texts(picture) if text in "ZA"] == ["Z", "A"]
    assert (len(marks(picture, "blocking")), len(marks(picture, "conflicts"))) == (3, 1)


@pytest.mark.parametrize("period", [None, "60m"])
def test_a_period_and_a_window_keep_the_conflicts(period, samples, publish, drawn):
    infrastructure = samples / "coast/infrastructure.toml"
    settings = {"period": period, "window": "07:00-08:20"} if period else {}
    run = publish(samples / "coast/gtfs", infrastructure=infrastructure, date=DAY, **settings)
    assert len(marks(drawn(run, "12"), "conflicts")) == 1
    window = "00:50-01:05" if period else "07:50-08:05"
    assert len(marks(drawn(run, "12", "--window", window), "conflicts")) == 1


def test_a_train_must_be_known_and_unique(samples, publish, cli, tmp_path):
    folder = publish(samples / "gtfs", date=DAY).folder
    for name, message in (("S", "fits several trains"), ("nigth", "Did you mean")):
        result = cli("diagram", folder, tmp_path / "d.png", "--train", name)
        assert (result.status, message in result.err) == (2, True)
    assert cli("diagram", folder, tmp_path / "d.png", "--train", "night").status == 0
    assert (tmp_path / "d.png").read_bytes().startswith(b"\x89PNG")


def test_every_train_of_a_long_queue_is_drawn(publish, drawn, tmp_path):
    trips = {f"t{n}": f"A 8:{n // 2:02}:{n % 2 * 30:02}, B 9:00" for n in range(70)}
    run = publish(write_feed(tmp_path / "feed", trips), date=DAY)
    assert len(marks(drawn(run, "t0"), "runs")) == 70


def test_a_train_on_another_line_between_two_places_is_not_drawn(publish, drawn, write, tmp_path):
    trips = {"own": "A 8:00, B 8:10", "behind": "A 8:04, B 8:14", "round": "A 7:55, X 8:05, B 8:20"}
    railway = write("i.toml", section("AB", direct=True))
    run = publish(write_feed(tmp_path / "feed", trips), date=DAY, infrastructure=railway)
    lines = [line[0].text for line in marks(drawn(run, "own"), "runs")]
    assert lines == ["behind (08:04 A to B)", "own (08:00 A to B)"]


def test_a_closure_is_shaded_where_and_while_it_lasts(publish, drawn, write, tmp_path):
    trips = {"a": "A1 8:00, B1 8:10, C1 8:20", "back": "C2 8:00, B2 8:10, A2 8:20"}
    rows = ["B > C entry,08:05,08:15", "B > C exit,08:05,08:15", "B > A entry,08:01,08:03"]
    closures = write("c.csv", "\n".join(["resource,start,end", *rows]))
    feed = write_feed(tmp_path / "feed", trips)
    picture = drawn(publish(feed, date=DAY, headway="2m", closures=closures), "a")
    assert shaded(picture) == {("B", "C", "08:05", "08:15"), ("A", "B", "08:01", "08:03")}
    assert {"Closed 08:05 to 08:15", "Other track closed 08:01 to 08:03"} <= {*texts(picture)}
    assert corners(picture) == {(p, seconds(f"8:{m}0")) for m, p in enumerate("ABC")}


def test_the_axis_follows_the_clocks_when_they_change(write, publish, drawn):
    rows = "resource,train,start,end\nR,t,2026-03-29T00:10Z,2026-03-29T01:50Z"
    picture = drawn(publish(write("a.csv", rows), time_zone="Europe/Zurich"), "t")
    ticks = [tick.text for tick in marks(picture, "ticks")]
    assert ticks[ticks.index("01:50") + 1] == "03:00"
