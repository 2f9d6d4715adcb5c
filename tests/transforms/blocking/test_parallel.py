"""Tracks and headways of single segments, declared by hand."""

import pytest

from railcliques import InputError
from tests.timetables import DAY, planned_conflicts, section, warnings, write_feed

BOTH = {"slow": "A 8:00, B 8:05, C 8:10", "fast": "A 8:00, C 8:08"}
TRACKS = """
headway = "2m"
[[segments]]
places = ["A", "B", "C"]
both_ways = true
tracks = [[{ last_stop = "A", next_stop = "C" }], [{ next_stop = "B" }, { last_stop = "B" }]]
"""


def resources(run):
    return [conflict.split(":")[0] for conflict in planned_conflicts(run)]


def test_services_keep_their_tracks_on_the_way_back(railway):
    back = {"slow2": "C 9:00, B 9:05, A 9:10", "fast2": "C 9:00, A 9:08", "x": "C 9:01:59, A 9:10"}
    run = railway(BOTH | back, TRACKS)
    assert planned_conflicts(run)[0] == "C > B track 1 entry: fast2, x at 09:01:59 for 1s"
    assert {name.split(" track ")[1][0] for name in resources(run)} == {"1"}


def test_a_train_that_fits_no_service_holds_every_track(railway):
    run = railway(BOTH | {"long": "A 8:01, D 8:13", "other": "A 12:00, C 12:08, D 12:12"}, TRACKS)
    assert resources(run)[:2] == ["A > B track 1 entry", "A > B track 2 entry"]


@pytest.mark.parametrize(("setting", "expected"), [(None, "A > B entry"), ("1m", None)])
def test_the_files_headway_serves_unless_one_is_set(setting, expected, railway):
    trips = {"a": "A 8:00, B 8:05", "b": "A 8:01, B 8:09"}
    assert [*resources(railway(trips, 'headway = "2m"', headway=setting)), None][0] == expected


def test_single_track_has_one_track_whatever_an_entry_says(railway):
    rules = 'headway = "2m"\nsegments = [{places = ["A", "B"], unchecked = [{}]}]\n'
    rules += section("AB", single_track=True, following=True)
    assert resources(railway({"a": "A 8:00, B 8:05", "b": "A 8:01, B 8:09"}, rules)) == [
        "A > B entry"
    ]


def test_an_entry_for_a_line_wins_over_one_for_any(railway):
    trips = {"a": "A 8:00, B 8:05", "b": "A 8:03, B 8:09"}
    entry = '[[segments]]\nplaces = ["A", "B"]\n'
    rules = f'{entry}headway = "4m"\n{entry}headway = "1m"\nline = '
    assert resources(railway(trips, rules + '"fast"')) == ["A > B entry"]
    assert resources(railway(trips, rules + '""')) == []


@pytest.mark.parametrize(
    ("declared", "said"),
    [
        ("", "declares nothing"),
        ("# only a comment\nsections = []", "declares nothing"),
        (
            'segments = [{places = ["A", "C"], headway = "1m"}]',
            "the entry for 1 segment: A to C",
        ),
    ],
)
def test_a_file_that_does_nothing_gets_a_warning(declared, said, publish, write, tmp_path):
    feed, file = write_feed(tmp_path / "feed", BOTH), write("i.toml", declared)
    assert said in warnings(publish(feed, date=DAY, infrastructure=file, headway="2m"))


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        (TRACKS + '[[segments]]\nplaces = ["B", "A"]\nheadway = "1m"', "stands in two entries"),
        (TRACKS.replace('headway = "2m"', ""), "nothing keeps trains apart"),
        ('segments = [{places = ["A", "B"]}]', "give it a `headway`"),
        (TRACKS.replace("last_stop", "last"), "segments.0.tracks.0.0.last: no such setting"),
    ],
)
def test_a_bad_entry_is_refused(declared, message, railway):
    with pytest.raises(InputError, match=message):
        railway(BOTH, declared)


@pytest.mark.parametrize(("routes", "is_checked"), [('["r"]', False), ('["other"]', True)])
def test_a_route_that_the_survey_never_saw_holds_every_track(routes, is_checked, railway):
    run = railway(BOTH, f'{TRACKS}[survey]\nplaces = ["A", "B", "C"]\nroutes = {routes}')
    assert (bool(resources(run)), "out of date" in warnings(run)) == (is_checked, is_checked)
