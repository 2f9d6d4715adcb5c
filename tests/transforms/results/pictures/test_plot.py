from xml.etree import ElementTree

import pytest
from railcliques.transforms.results.pictures.layout import MAX_BARS
from railcliques.transforms.results.pictures.schema import draw

from railcliques import conflict_cliques
from tests import oracle

SVG = "{http://www.w3.org/2000/svg}"


def texts(path):
    return {"".join(text.itertext()) for text in ElementTree.parse(path).iter(f"{SVG}text")}


def bars(path):
    groups = ElementTree.parse(path).iter(f"{SVG}g")
    return [
        bar for group in groups if "allocations_marks" in group.get("class", "") for bar in group
    ]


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


def test_a_bar_wraps_in_a_period(samples, publish):
    data = draw(publish(samples / "periodic.csv", period="60m"), "Tunnel", None, None)["datasets"]
    pieces = [
        (b["from_ms"] // 60_000, b["to_ms"] // 60_000)
        for b in data["bars"]
        if b["train"] == "Test run"
    ]
    assert sorted(pieces) == [(0, 5), (40, 60)]


def test_no_two_bars_cover_each_other():
    for seed in range(0, 18, 3):
        tables = conflict_cliques(oracle.frame_of(oracle.random_rows(seed, horizon=300, most=200)))
        drawn = draw(tables, "R", None, None)["datasets"]["bars"]
        assert len(drawn) == len(tables.allocations)
        for n, a in enumerate(drawn):
            spans = ((b["from_ms"], b["to_ms"]) for b in drawn[:n] if b["y"] == a["y"])
            assert not any(
                oracle.meet((a["from_ms"], a["to_ms"]), span, "conflict") for span in spans
            )


def test_a_huge_resource_is_cut_and_says_so():
    tables = conflict_cliques(
        oracle.frame_of([("R", f"t{n}", "a", 9000 * n, 9000 * n + 9999) for n in range(3000)])
    )
    spec = draw(tables, "R", None, None)
    assert len(spec["datasets"]["bars"]) == MAX_BARS
    assert "choose a --window" in spec["title"]["subtitle"][0]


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
