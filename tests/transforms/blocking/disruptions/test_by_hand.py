"""Replanned days whose best answer is worked by hand, and the reported cases."""

import pytest

import railcliques
from tests.timetables import DAY, write_feed
from tests.transforms.candidates.paths.test_dispatching import single_track, solved, times_in

pytestmark = pytest.mark.xdist_group("search")


def closed(start, end, **where):
    return {"closed": [{"start": start, "end": end} | where]}


@pytest.fixture
def replanned(publish, cli, tmp_path):
    def call(trips, disruptions, blocks=None, **settings):
        feed = write_feed(tmp_path / "feed", trips, blocks=blocks)
        settings = {"headway": "2m", "effort": 0} | settings
        run = publish(feed, date=DAY, disruptions=disruptions, **settings)
        assert solved(run, cli, tmp_path)["dropped"] == []
        return times_in(tmp_path / "t.csv")

    return call


def test_trains_under_way_queue_behind_a_closure(replanned):
    """Those behind could run as planned, which would leave `first` nowhere to wait."""
    trips = {
        "first": "A1 7:50, B1 7:55, C1 8:00-8:01, D1 8:06",
        "second": "Z1 7:00, A1 7:54, B1 7:59, C1 8:04-8:05, E1 8:10",
        "third": "A1 7:58, B1 8:03, C1 8:08-8:09, E1 8:14",
        "later": "A1 9:00, B1 9:05, C1 9:10, D1 9:15",
    }
    times = replanned(trips, {"now": "7:58:30"} | closed("8:00", "8:30", between=["C", "D"]))
    assert times["first"] == "A1 07:50:00, B1 07:55:00, C1 08:00:00-08:30:00, D1 08:35:00"
    # On a platform, a margin of 30 s follows the one train, and another precedes the next.
    assert times["second"].endswith("B1 07:59:00-08:26:00, C1 08:31:00-08:32:00, E1 08:37:00")
    assert times["third"].startswith("A1 07:58:00, B1 08:27:00")
    assert times["later"] == "A1 09:00:00, B1 09:05:00, C1 09:10:00, D1 09:15:00"


def test_a_late_train_waits_for_one_that_has_taken_the_single_track(replanned, write):
    """The plan has `up` first, but `down` has left C."""
    trips = {"up": "A 7:40, B 8:00-8:01, C 8:21", "down": "C 8:23, B 8:43-8:44, A 9:04"}
    late = {"now": "8:25", "late": [{"train": "up", "at": "B", "by": "30m"}]}
    assert replanned(trips, late, infrastructure=single_track(write)) == {
        "up": "A 07:40:00, B 08:00:00-08:44:00, C 09:04:00",
        "down": "C 08:23:00, B 08:43:00-08:44:00, A 09:04:00",
    }


def test_a_late_train_stays_behind_those_that_have_passed_it(replanned):
    """The plan has `late` first, but the others are ahead of it, and queue for the closure."""
    trips = {
        "late": "A1 7:46, B1 7:51, C1 7:56-7:57, D1 8:02",
        "first": "A2 7:50, B1 7:55, C1 8:00-8:01, D1 8:06",
        "second": "A2 7:54, B1 7:59, C1 8:04-8:05, E1 8:10",
    }
    stated = {"now": "8:00:30", "late": [{"train": "late", "by": "14m"}]}
    times = replanned(trips, stated | closed("8:01", "8:30", between=["C", "D"]))
    assert [times[train][-8:] for train in trips] == ["08:39:00", "08:35:00", "08:37:00"]


def test_a_train_takes_the_other_platform_if_its_own_is_closed(replanned):
    trips = {"one": "A1 8:00, B1 8:10-8:11, C1 8:20", "other": "A1 9:00, B2 9:10-9:11, C1 9:20"}
    times = replanned(trips, closed("8:00", "8:50", place="B", track="1"))
    assert times["one"] == "A1 08:00:00, B2 08:10:00-08:11:00, C1 08:20:00"


def test_a_turn_waits_for_its_own_platform(replanned):
    """Its two trains keep their track, so the vehicle comes a margin after that opens."""
    trips = {"in": "A1 8:00, B1 8:20", "out": "B1 8:50, A1 9:10", "other": "A1 14:00, B2 14:20"}
    shut = closed("8:25", "8:40", place="B", track="1")
    times = replanned(trips, shut, {"in": "unit", "out": "unit"})
    assert (times["in"], times["out"]) == ("A1 08:20:30, B1 08:40:30", "B1 08:50:00, A1 09:10:00")


def test_a_slow_section_delays_the_return_working(replanned):
    trips = {"out": "A1 8:00, B1 8:20", "back": "B1 8:25, A1 8:45"}
    slow = {"between": ["A", "B"], "one_way": True, "start": "7:00", "end": "9:00", "extra": "6m"}
    times = replanned(trips, {"slow": [slow]}, {"out": "unit", "back": "unit"}, min_turn="3m")
    assert times == {"out": "A1 08:00:00, B1 08:26:00", "back": "B1 08:29:00, A1 08:49:00"}


def test_a_closure_across_midnight_ends_on_the_next_day(replanned):
    trips = {"night": "A1 23:40, B1 23:50-23:55, C1 24:05"}
    times = replanned(trips, {"now": "23:45"} | closed("23:50", "0:20", between=["B", "C"]))
    day_before = "A1 23:40:00, B1 23:50:00-23:55:00, C1 00:05:00"
    assert times == {"night": f"{day_before}, A1 23:40:00, B1 23:50:00-00:20:00, C1 00:30:00"}


def test_reported_expresses_cross_at_a_loop(publish, real_data):
    case = real_data.parent / "cases/replanning/express-cannot-use-loop"
    run = publish(case / "gtfs", date=DAY, infrastructure=case / "railway.toml", waits="30m")
    solution = railcliques.solve(run, allow_drops=True)
    assert (len(solution.dropped), len(solution.moved)) == (0, 1)


def test_reported_effort_is_no_worse(publish, real_data):
    case = real_data.parent / "cases/replanning/more-effort-worse"
    settings = {"date": DAY, "infrastructure": case / "i.toml", "waits": "2h"}
    less, more = (
        railcliques.solve(publish(case / "gtfs", effort=effort, **settings)).cost
        for effort in (0.3, 1)
    )
    assert more <= less
