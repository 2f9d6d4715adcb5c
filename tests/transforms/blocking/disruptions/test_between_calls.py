"""Time that a train loses between two calls: where it waits or is slowed, and what is written."""

import pytest

import railcliques
from tests.timetables import DAY, section, write_feed
from tests.transforms.candidates.paths.test_dispatching import solved, times_in

pytestmark = pytest.mark.xdist_group("search")
EXPRESS = {"express": "A 8:00, D 8:30"}
LINE = section("ABCD", single_track=False, running_times=["10m"] * 3)
SHUT = {"between": ["C", "D"], "start": "8:13", "end": "8:50"}


@pytest.fixture
def replanned(publish, write, cli, tmp_path):
    """The run, the express's written times, and what `solve` says."""

    def call(disruptions, line=LINE, **more):
        feed, railway = write_feed(tmp_path / "feed", EXPRESS), write("railway.toml", line)
        settings = {"headway": "2m", "effort": 0, "infrastructure": railway, **more}
        run = publish(feed, date=DAY, disruptions=disruptions, **settings)
        assert solved(run, cli, tmp_path)["dropped"] == []
        said = cli("solve", run.folder, "--selection", tmp_path / "s.csv").out
        return run, times_in(tmp_path / "t.csv")["express"], said

    return call


@pytest.mark.parametrize("between", [["C", "D"], ["B", "D"], ["A", "D"]])
def test_a_train_between_places_waits_there_and_is_written_so(between, replanned):
    shut = SHUT | {"between": between, "start": "8:22"}
    run, times, said = replanned({"now": "8:12", "closed": [shut]})
    assert times == "A 08:00:00, B 08:10:00, C 08:50:00, D 09:00:00"
    assert "waits 30m on the line after B from 08:12" in said
    assert railcliques.solve(railcliques.conflict_cliques(run)).cost == railcliques.solve(run).cost


def test_a_third_track_beside_double_track_is_a_place_to_stop(replanned):
    _, times, _ = replanned({"now": "8:12", "closed": [SHUT]}, LINE + "\n[places.C]\ntracks = 3")
    assert times == "A 08:00:00, B 08:10:00, C 08:20:30-08:50:00, D 09:01:00"


def test_a_slowed_run_is_written_so_that_it_can_be_given_back(replanned, tmp_path):
    slow = {"slow": [{"between": ["A", "B"], "start": "7:00", "end": "9:00", "extra": "6m"}]}
    _, times, said = replanned(slow)
    assert times == "A 08:00:00, B 08:16:00, C 08:26:00, D 08:36:00"
    assert "loses 6m on slow track" in said
    again, *_ = replanned(slow, candidates=(tmp_path / "t.csv").rename(tmp_path / "own.csv"))
    assert again.assignments.filter(is_planned=False)["is_usable"].to_list() == [True, True]
