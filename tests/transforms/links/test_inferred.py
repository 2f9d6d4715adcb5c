"""Return workings in a feed without platforms."""

import pytest

import railcliques
from tests.timetables import DAY, write_feed

IN = {"in": "A 8:00, B 8:10, C 8:20"}
BACK = {"back": "C 8:25, B 8:35, A 8:45"}


@pytest.fixture
def run_of(publish, tmp_path):
    def run(trips, blocks=None, **settings):
        feed = write_feed(tmp_path / "feed", trips, blocks=blocks)
        return publish(feed, date=DAY, infer_links="15m", **settings)

    return run


@pytest.mark.parametrize(
    ("others", "turns"),
    [
        (BACK, ["in back"]),
        ({"late": "C 8:36, B 8:46"}, []),
        ({"too soon": "C 8:21, B 8:31"}, []),
        ({"onward": "C 8:25, D 8:35"}, []),
        ({"short": "C 8:22, B 8:32"} | BACK, ["in back"]),
        ({"later": "C 8:30, B 8:40, A 8:50"} | BACK, ["in back"]),
        (
            {"shuttle": "B 8:05, C 8:15", "short": "C 8:29, B 8:39"} | BACK,
            ["in back", "shuttle short"],
        ),
        ({"copy": IN["in"], "later": "C 8:30, B 8:40, A 8:50"} | BACK, ["copy back"]),
    ],
)
def test_which_train_goes_back(others, turns, run_of):
    links = run_of(IN | others).optional("links").filter(kind="turn")
    pairs = (" ".join(pair) for pair in links["train", "other_train"].rows())
    assert [pair.replace(f"@{DAY}", "") for pair in pairs] == turns


def test_known_tracks_and_blocks_decide(run_of):
    assert "links" not in run_of({"in": "A 8:00, C1 8:20", "back": "C2 8:25, A 8:45"})
    assert "links" not in run_of(IN | BACK, blocks={"in": "one", "back": "two"})


@pytest.mark.xdist_group("search")
def test_a_delay_passes_on(run_of, write):
    """Ten minutes late, it is ready at 8:32."""
    closures = write("closed.csv", "resource,start,end\nA > B entry,7:00,8:10")
    run = run_of(IN | BACK, closures=closures, waits="30m", effort=0.1)
    assert railcliques.solve(run).cost == pytest.approx(10 + 7)


def test_the_plan_stays_feasible_on_one_track(run_of, write):
    """Another train comes by during the turn, so the vehicle must have been out of its way."""
    railway = write("railway.toml", "[places.C]\ntracks = 1")
    run = run_of(IN | BACK | {"by": "D 8:12, C 8:22, E 8:32"}, infrastructure=railway)
    assert len(run["links"]) == 1
    assert railcliques.check(run).is_clean
