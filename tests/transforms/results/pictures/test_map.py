"""What the report's map says of a network, worked out by hand."""

import polars as pl
import pytest
from playwright.sync_api import expect

from tests.browser import choose, rows
from tests.pictures import numbers
from tests.timetables import DAY, section, write_feed

pytestmark = pytest.mark.xdist_group("report")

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


def key(page):
    return page.locator("#map-key li").all_text_contents()


def spots(page):
    return sorted(page.locator("#map .conflicts_marks title").all_text_contents())


def point_of(page, place):
    """Of its dot, in the window."""
    page.locator("#map").scroll_into_view_if_needed()
    x, y = numbers(page.locator(f"#map text:text-is('{place}')").get_attribute("transform"))
    corner = page.locator("#map").bounding_box()
    return corner["x"] + x - 8, corner["y"] + y - 4


def click_between(page, *places):
    (x, y), (x2, y2) = (point_of(page, place) for place in places)
    page.mouse.click(0.7 * x + 0.3 * x2, 0.7 * y + 0.3 * y2)


def test_tracks_headways_and_what_is_unchecked(opened, publish, write, tmp_path):
    feed = located_feed(tmp_path / "feed", TRIPS, POSITIONS)
    run = publish(feed, date=DAY, headway="2m", infrastructure=write("i.toml", SURVEYED))
    with opened(run) as page:
        # They share a platform at C, and then enter and leave the last segment a minute apart.
        assert spots(page) == ["C \u2013 D: 2 conflicts", "C: 1 conflict"]
        assert rows(page, "by-place") == [["C", "1", "2", "2", "2"], ["D", "0", "2", "2", "2"]]
        assert key(page)[-2:] == [
            "Some trains unchecked against their own service: 1 segment",
            "A platform holds two trains: 1 place",
        ]
        for ends, facts in {
            "AB": "Headway 2m. 2 parallel tracks in one direction.",
            "BC": "Headway 1m30s. Some trains are unchecked against their own service.",
            "CD": "Tracks not known. Headway 2m.",
        }.items():
            click_between(page, *ends)
            expect(page.locator("#lead")).to_contain_text(facts)

        page.mouse.click(*point_of(page, "B"))
        expect(page.locator("#title")).to_have_text("B")
        page.click("#lead a:text-is('C')")
        expect(page.locator("#chart .runs_marks path")).to_have_count(2)
        page.locator("#chart .places_marks >> text=D").click()
        expect(page.locator("#title")).to_have_text("D")


def test_a_section_follows_its_places_and_calls_stand_in_for_headways(
    opened, publish, write, tmp_path
):
    feed = located_feed(tmp_path / "feed", TRIPS | {"fast": "D1 9:00, B1 9:15"}, POSITIONS)
    single = write("i.toml", section("BD", single_track=True))
    with opened(publish(feed, date=DAY, infrastructure=single, caution=False)) as page:
        assert key(page)[1:] == [
            "Declared: 2 segments",
            "Only assumed: 1 segment",
            "Single track: 2 segments",
        ]
        click_between(page, "C", "D")
        expect(page.locator("#lead")).to_contain_text("Single track, as declared. Blocks keep")
        assert [row[0] for row in rows(page, "its-occupancy")] == ["B \u2194 D"]
        click_between(page, "A", "B")
        expect(page.locator("#lead")).to_contain_text("Following trains are not checked.")
        expect(page.locator("#map-caption")).not_to_contain_text("OpenStreetMap")


def test_tracks_from_a_map_credit_it(opened, publish, write, tmp_path):
    single, double = ({"single_track": flag, "from_map": True} for flag in (True, False))
    railway = write("i.toml", section("AB", **single) + section("BC", **double))
    feed = located_feed(tmp_path / "feed", TRIPS, POSITIONS)
    with opened(publish(feed, date=DAY, infrastructure=railway)) as page:
        assert {"From the map: 2 segments", "Only assumed: 1 segment"} < {*key(page)}
        expect(page.locator("#map-caption")).to_contain_text("© OpenStreetMap contributors, ODbL")
        click_between(page, "A", "B")
        expect(page.locator("#lead")).to_contain_text("Single track, from the map.")
        click_between(page, "B", "C")
        expect(page.locator("#lead")).to_contain_text("2 tracks, from the map.")


def test_what_has_no_position_goes_between_its_neighbours_or_is_counted(opened, publish, tmp_path):
    feed = located_feed(tmp_path / "feed", TRIPS, POSITIONS | {"B": (0, 0), "D": (None, None)})
    with opened(publish(feed, date=DAY, headway="2m")) as page:
        expect(page.locator("#map-caption")).to_have_text(
            "Put between their neighbours, for lack of a position: 1 place. Not drawn, for lack "
            "of a position: 1 of the 4 places. The map cannot show 2 conflicts."
        )
        a, b, c = (point_of(page, place) for place in "ABC")
        assert b == pytest.approx(
            [(one + other) / 2 for one, other in zip(a, c, strict=True)], abs=1
        )


@pytest.mark.parametrize("longitudes", [(10.0, 10.2), (179.9, -179.9)])
def test_at_60_degrees_north_a_degree_east_is_half_as_long(longitudes, opened, publish, tmp_path):
    positions = {"A": (59.95, longitudes[0]), "B": (60.05, longitudes[1])}
    feed = located_feed(tmp_path / "feed", {"a": "A1 8:00, B1 8:10"}, positions)
    with opened(publish(feed, date=DAY)) as page:
        (x, y), (x2, y2) = (point_of(page, place) for place in "AB")
        assert x2 - x == pytest.approx(y - y2, abs=1)
        assert x2 - x > 400


def test_a_name_waits_until_it_has_room(opened, publish, tmp_path):
    positions = {"HUB": (60, 10), "NEAR": (60.003, 10), "FAR": (61, 10)}
    trips = {"a": "FAR1 8:00, HUB1 8:50, NEAR1 8:52"}
    with opened(publish(located_feed(tmp_path / "feed", trips, positions), date=DAY)) as page:
        names = page.locator("#map .names_marks text")
        expect(names).to_have_text(["HUB", "FAR"])
        page.mouse.move(*point_of(page, "HUB"))
        page.mouse.wheel(0, -1500)
        expect(names).to_have_text(["HUB", "NEAR"])
        choose(page, "far", "places")
        page.click("#to-map")
        expect(names).to_have_text(["FAR", "HUB"])
