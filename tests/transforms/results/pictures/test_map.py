"""What the map says of a network, worked out by hand."""

import polars as pl
import pytest
from railcliques.transforms.results.conflicts import planned
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.pictures.map.marks import (
    network_map,
    projected,
    zooms_for_names,
)
from railcliques.transforms.results.pictures.map.network import usual_headway_ms
from railcliques.transforms.results.review import Review

from tests.timetables import DAY, write_feed

POSITIONS = {"A": (60, 10), "B": (60, 10.2), "C": (60.1, 10.2), "D": (60.1, 10.4)}
TRIPS = {
    "a": "A1 8:00, B1 8:10-8:12, C1 8:20-8:22, D1 8:30",
    "b": "A2 8:01, B1 8:11-8:13, C1 8:21-8:23, D2 8:31",
}
SURVEYED = """
[[segments]]
places = ["A", "B"]
tracks = [[{ last_track = "1" }], [{ last_track = "2" }]]

[[segments]]
places = ["B", "C"]
headway = "90s"
unchecked = [{ route = "r" }]

[places.B]
holds_two = ["1"]
"""


def located_feed(folder, trips, positions, names=None):
    stops = write_feed(folder, trips) / "stops.txt"
    tracks = pl.read_csv(stops, infer_schema=False)
    tracks = tracks.with_columns(stop_name=pl.col("parent_station").replace(names or {}))
    rows = [(place, (names or {}).get(place, place), *at, 1) for place, at in positions.items()]
    columns = ["stop_id", "stop_name", "stop_lat", "stop_lon", "location_type"]
    stations = pl.DataFrame(rows, columns, orient="row", infer_schema_length=None)
    pl.concat([tracks, stations], how="diagonal").write_csv(stops)
    return folder


def map_of(run):
    tables = run.without_auxiliaries()
    plan = Review.of(tables, planned(tables))
    return network_map(plan, plan, Names(tables))


def by_ends(drawn, rows, *columns):
    names = drawn.places["name"]
    return {
        f"{names[low]}-{names[high]}": tuple(rest)
        for low, high, *rest in rows.select("low", "high", *columns).rows()
    }


def test_tracks_headways_and_what_is_unchecked(publish, write, tmp_path):
    feed = located_feed(tmp_path / "feed", TRIPS, POSITIONS)
    drawn = map_of(publish(feed, date=DAY, headway="2m", infrastructure=write("i.toml", SURVEYED)))
    assert by_ends(drawn, drawn.segments, "tracks", "headway", "is_shorter", "unchecked") == {
        "A-B": (2, "2m", False, 0),
        "B-C": (0, "1m30s", True, 2),
        "C-D": (0, "2m", False, 0),
    }
    assert drawn.places.drop_nulls("shared")["name", "shared"].rows() == [("B", "1")]
    # They share a platform at C, and then enter and leave the last segment a minute apart.
    assert by_ends(drawn, drawn.spots, "conflicts") == {"C-C": (1,), "C-D": (2,)}


def test_a_section_follows_its_places_and_calls_stand_in_for_headways(publish, write, tmp_path):
    feed = located_feed(tmp_path / "feed", TRIPS | {"fast": "D1 9:00, B1 9:15"}, POSITIONS)
    single = write("i.toml", '[[sections]]\nbetween = ["B", "D"]\nsingle_track = true')
    drawn = map_of(publish(feed, date=DAY, headway="2m", infrastructure=single))
    assert by_ends(drawn, drawn.segments, "checks_opposing") == {
        "A-B": (False,),
        "B-C": (True,),
        "C-D": (True,),
    }
    partly = map_of(publish(feed, date=DAY, infrastructure=single))
    assert sorted(by_ends(partly, partly.segments)) == ["A-B", "B-C", "C-D"]
    bare = map_of(publish(feed, date=DAY))
    assert sorted(by_ends(bare, bare.segments)) == ["A-B", "B-C", "B-D", "C-D"]
    assert (bare.counts()["bare"], bare.usual_headway_ms) == (4, None)


def test_what_has_no_position_is_counted(publish, tmp_path):
    feed = located_feed(tmp_path / "feed", TRIPS, POSITIONS | {"C": (0, 0), "D": (None, None)})
    drawn = map_of(publish(feed, date=DAY, headway="2m"))
    assert by_ends(drawn, drawn.spots, "conflicts") == {"A-B": (2,), "B-B": (1,)}
    assert (drawn.unplaced_count, drawn.hidden_count) == (2, 2 + 1 + 2)
    assert map_of(publish(write_feed(tmp_path / "bare", TRIPS), date=DAY)) is None


def test_a_rare_long_headway_is_not_the_usual_one():
    headways = pl.DataFrame({"headway_ms": [600] + [120] * 4 + [60] * 15})
    assert usual_headway_ms(headways) == 120


@pytest.mark.parametrize("longitudes", [(10.0, 10.2), (179.9, -179.9)])
def test_at_60_degrees_north_a_degree_east_is_half_as_long(longitudes):
    places, _ = projected(pl.DataFrame({"latitude": [59.95, 60.05], "longitude": longitudes}))
    east, north = (places[axis][1] - places[axis][0] for axis in "xy")
    assert (east, north) == pytest.approx((660, 660), abs=1)


def test_a_name_waits_until_it_has_room():
    places = pl.DataFrame({"name": ["Hub", "Near", "Far"], "x": 0.0, "y": [0.0, 5.0, 300.0]})
    assert zooms_for_names(places) == [1, 8, 1]
