from itertools import combinations
from xml.etree import ElementTree

import pytest
from railcliques.transforms.results.pictures.files import draw_schema

from railcliques import conflict_cliques
from tests import oracle
from tests.pictures import SVG, box, marks, seconds_at


def texts(path):
    return {"".join(text.itertext()) for text in ElementTree.parse(path).iter(f"{SVG}text")}


def bars(path):
    return marks(ElementTree.parse(path), "allocations")


def test_a_schema_has_a_bar_for_each_allocation_and_a_line_for_each_clique(
    samples, publish, cli, write, tmp_path
):
    run, path = publish(samples / "station.csv"), tmp_path / "p.svg"
    selection = write("s.csv", "train,assignment\nIC 1,platform 2")
    assert cli("plot", run.folder, "Platform 2", path, "--selection", selection).status == 0
    assert sorted(bar.get("opacity") for bar in bars(path)) == ["0.4"] * 9 + ["1"]
    assert path.read_text().count("stroke-dasharray") == len(
        run.cliques.filter(resource="Platform 2")
    )
    assert {"Platform 2", "IC 1", "RE 6", "08:05"} <= texts(path)
    cli("plot", run.folder, "Platform 2", path, "--window", "08:13-08:20")
    assert len(bars(path)) == 2
    cli("plot", run.folder, "Platform 2", tmp_path / "p.png")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_times_are_local_and_names_stay_text(write, publish, cli, tmp_path):
    name, path = 'Zürich & "HB" </svg>', tmp_path / "p.svg"
    rows = f"resource;train;start;end\n{name};<b>;2026-07-01T06:00Z;2026-07-01T06:30Z"
    cli("plot", publish(write("a.csv", rows), time_zone="Europe/Zurich").folder, name, path)
    assert {name, "<b>", "08:10"} <= texts(path)


def drawn(tables, resource):
    return ElementTree.fromstring(draw_schema(tables, resource, None, None))


def test_a_bar_wraps_in_a_period(samples, publish):
    picture = drawn(publish(samples / "periodic.csv", period="60m"), "Tunnel")
    own = [bar for bar in marks(picture, "allocations") if bar[0].text.startswith("Test run")]
    pieces = [tuple(seconds_at(picture, x) // 60 for x in box(bar)[::2]) for bar in own]
    assert sorted(pieces) == [(0, 5), (40, 60)]


def test_no_two_bars_cover_each_other():
    for seed in range(0, 18, 3):
        tables = conflict_cliques(oracle.frame_of(oracle.random_rows(seed, horizon=300, most=200)))
        boxes = [box(bar) for bar in marks(drawn(tables, "R"), "allocations")]
        assert len(boxes) == len(tables.allocations)
        for a, b in combinations(boxes, 2):
            assert not (
                oracle.meet(a[::2], b[::2], "conflict") and oracle.meet(a[1::2], b[1::2], "allow")
            )


def test_a_huge_resource_is_cut_and_says_so():
    tables = conflict_cliques(
        oracle.frame_of([("R", f"t{n}", "a", 9000 * n, 9000 * n + 9999) for n in range(3000)])
    )
    picture = drawn(tables, "R")
    assert len(marks(picture, "allocations")) == 2000
    assert "choose a --window" in " ".join(picture.itertext())


def test_a_resource_for_two_has_a_line_where_three_trains_are_there(write, publish):
    spans = [(0, 50), (10, 30), (20, 60), (70, 90), (80, 99)]
    rows = [f"R,t{n},{start},{end},2" for n, (start, end) in enumerate(spans)]
    table = write("a.csv", "\n".join(["resource,train,start,end,room", *rows]))
    picture = drawn(publish(table, columns={"capacity": "room"}), "R")
    assert [size.text for size in marks(picture, "sizes")] == ["3"]
    assert seconds_at(picture, float(marks(picture, "cliques")[0].get("x1"))) == 25


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["platfrom 2"], "Did you mean 'Platform 2'"),
        (["Platform 2", "--window", "1:00-2:00"], "from 08:01:30"),
    ],
)
def test_mistakes_get_help(arguments, message, samples, publish, cli, tmp_path):
    resource, *options = arguments
    result = cli(
        "plot", publish(samples / "station.csv").folder, resource, tmp_path / "p.svg", *options
    )
    assert (result.status, message in result.err) == (2, True)
