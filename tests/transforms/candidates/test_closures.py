"""A closure takes a resource's id or its printed name, and is done or refused."""

import polars as pl
import pytest
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.results.names import Names

import railcliques
from tests.timetables import DAY, edited, warnings, write_feed

TRIPS = {
    "daily": "A1 8:00, B1 8:10",
    "summer": "A2 9:00, B2 9:10, C1 9:20, D1 9:30, E1 9:40, F1 9:50",
    "express": "B2 10:00, F2 10:20",
    "back": "F1 11:00, E1 11:10, D1 11:20, C1 11:30, B1 11:40",
}
RULES = """
[places.B]
alternatives = [["2", "3"]]
movements = [{ to = "C", holds = "throat" }]
[[sections]]
between = ["B", "C"]
single_track = true
blocks = 2
[[sections]]
between = ["C", "E"]
headway = "3m"
[[segments]]
places = ["E", "F"]
departure_headway = "1m"
tracks = [[{ stops_at_start = true }], [{ stops_at_start = false }]]
"""


@pytest.fixture
def closing(publish, write, tmp_path):
    """All trips but the first run on the first of June only."""
    feed = write_feed(tmp_path / "feed", TRIPS)
    rows = "".join(f"r,{'daily' if trip == 'daily' else 'june'},{trip}\n" for trip in TRIPS)
    write("feed/trips.txt", "route_id,service_id,trip_id\n" + rows)
    write("feed/calendar_dates.txt", "service_id,date,exception_type\njune,20260601,1\n")

    def run(*resources, names=None, **settings):
        names = {place: f"{place}ton" for place in "ABCDEF"} | (names or {})
        stops = pl.read_csv(feed / "stops.txt", infer_schema=False)
        stops = stops.with_columns(stop_name=pl.col("parent_station").replace(names))
        stops = stops.with_columns(
            platform_code=pl.when(stop_id="F:2").then(pl.lit("1A")).otherwise("platform_code")
        )
        stops.write_csv(feed / "stops.txt")
        rows = "".join(f"{resource},7:55,8:05\n" for resource in resources)
        closures = write("c.csv", "resource,start,end\n" + rows) if resources else None
        return publish(feed, closures=closures, **{"date": DAY, "headway": "2m"} | settings)

    return run


@pytest.mark.parametrize("name", ["A > B entry", "Aton > Bton entry"])
def test_it_applies_by_id_and_by_name_also_in_the_search(name, closing):
    run = closing(name, waits="30m")
    assert run["closures"]["resource"].to_list() == ["A > B entry"]
    [wait] = railcliques.solve(run).waits.to_dicts()
    assert (wait["wait_ms"], wait["resource"]) == (300_000, "A > B entry")


@pytest.mark.parametrize(
    ("name", "nearest"),
    [
        ("A trak 1", "A track 1"),
        ("Aton > Bton entyr", "Aton > Bton entry"),
        ("aton track 1", "Aton track 1"),
        ("A track 9", "A track"),
        ("A > B point 1", ""),  # today's train would run through these two
        ("A tracks", ""),
        ("B > A entry", ""),  # no train ever runs that way
        ("A > C entry", ""),  # nor are these neighbours
    ],
)
def test_what_the_export_never_has_is_refused_with_the_nearest(name, nearest, closing):
    with pytest.raises(InputError, match=f"row 3: .*'{name}'.*Did you mean '{nearest}"):
        closing("A track 1", name)


def test_a_segment_in_use_is_closed_or_refused(closing, write):
    """With blocks, it has no entry, and its train would run through the closure."""
    rules = write("i.toml", '[[sections]]\nbetween = ["A", "B"]\nblocks = 2')
    with pytest.raises(InputError, match="no resource 'A > B entry'"):
        closing("A > B entry", infrastructure=rules)


def test_a_name_of_two_places_is_refused(closing):
    with pytest.raises(InputError, match=r"fits several resources.*'A track 1', 'B track 1'"):
        closing("Twin track 1", names={"A": "Twin", "B": "Twin"})


@pytest.mark.parametrize("rules", ['headway = "2m"', RULES], ids=["undeclared", "declared"])
def test_every_resource_of_another_day_may_be_closed(rules, closing, write):
    rules = write("i.toml", rules)
    june = closing(date="2026-06-01", infrastructure=rules, waits="5m").without_auxiliaries()
    ids = june.resources["resource"].to_list()
    assert len(ids) > 20
    run = closing(*ids, *(Names(june).resource(each).name for each in ids), infrastructure=rules)
    assert {*run["closures"]["resource"]} == {*run.resources["resource"]}
    assert "that no train uses in this run" in warnings(run)


def test_a_table_has_no_other_days(samples, write, publish):
    closures = write("c.csv", "resource,start,end\nPlatform 7,8:00,9:00")
    with pytest.raises(InputError, match=r"no resource 'Platform 7'.*Did you mean 'Platform"):
        publish(samples / "station.csv", closures=closures)


def test_a_railml_train_of_a_distant_day_has_its_name_and_its_tracks(
    samples, write, publish, tmp_path
):
    once = '<specialService type="include" singleDate="2026-01-11"/>'
    file = edited(
        samples / "valley.railml", tmp_path, '<operatingDay operatingCode="0100000"/>', once
    )
    closures = write("c.csv", "resource,start,end\nCedar > Alder entry,0:00,1:00")
    warned = warnings(publish(file, date=DAY, headway="2m", closures=closures, pin=["900"]))
    assert "other days only: '900'" in warned
    assert "in this run: 'CED > ALD entry'" in warned


def test_a_british_weekday_may_be_closed_and_pinned_on_a_saturday(real_data, write, publish):
    """Its stopping trains are on lines that they name at other calls only."""
    extract = real_data / "cif/atoc-2020.zip"
    weekday = publish(extract, date="2020-03-25", headway="2m").without_auxiliaries()
    plain = weekday.resources.filter(
        pl.col("kind").is_in(["platform", "entry", "exit"]), pl.col("label").is_null()
    )
    rows = "".join(f"{resource},3:00,3:01\n" for resource in plain["resource"])
    closures, pins = (
        write("c.csv", "resource,start,end\n" + rows),
        weekday["journeys"]["daily_name"],
    )
    run = publish(extract, date="2020-03-21", headway="2m", closures=closures, pin=pins.to_list())
    assert "of other days only" in warnings(run)
    assert "that no train uses in this run" in warnings(run)


def test_an_sbb_resource_off_the_best_route_may_be_closed(real_data, write, publish):
    closures = write("c.csv", "resource,start,end\n" + "".join(f"A{n},1,2\n" for n in "123"))
    run = publish(real_data / "sbb/sample_scenario.json", closures=closures)
    assert "that no train uses in this run" in warnings(run)
