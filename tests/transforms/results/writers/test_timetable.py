"""`railcliques timetable`: what is written is what was chosen, and reads back without conflict."""

import shutil
import zipfile

import polars as pl
import pytest

from tests.effort import only_long
from tests.timetables import DAY, write_feed

CALL = ["place", "track", "arrival_ms", "departure_ms", "is_stop"]


@pytest.fixture
def solved(publish, cli, tmp_path):
    """Solves a run, writes its timetable, and returns the run and that file."""

    def call(export, suffix, *options, **settings):
        exports = export if isinstance(export, list) else [export]
        run, selection = publish(*exports, **settings), tmp_path / "selection.csv"
        assert cli("solve", run.folder, "--selection", selection, *options).status == 0
        written = tmp_path / f"solved{suffix}"
        assert cli("timetable", run.folder, written, "--selection", selection).status == 0
        return run, written

    return call


def read(feed, name):
    with zipfile.ZipFile(feed) as archive:
        return pl.read_csv(archive.read(name), infer_schema=False)


@pytest.mark.parametrize(
    ("sample", "settings"),
    [
        ("coast/gtfs", {"infrastructure": "coast/infrastructure.toml", "headway": "2m"}),
        ("maple/gtfs", {"infrastructure": "maple/infrastructure.toml"}),
        ("gtfs", {"infrastructure": "infrastructure.toml", "days": 2}),
        ("valley.cif", {"headway": "2m"}),
        ("valley.railml", {"time_zone": "Europe/Zurich", "days": 2}),
        ("netex", {}),
    ],
)
def test_a_feed_reads_back_as_it_was_chosen(
    sample, settings, solved, samples, publish, cli, tmp_path
):
    settings = {"date": DAY, "shifts": "-3m:9m:1m"} | settings
    if "infrastructure" in settings:
        settings["infrastructure"] = samples / settings["infrastructure"]
    run, feed = solved(samples / sample, ".zip", **settings)
    again = publish(feed, **settings)
    assert cli("check", again.folder).status == 0
    chosen = pl.read_csv(tmp_path / "selection.csv").join(
        run.assignments, on=["train", "assignment"]
    )
    expected = (
        run["calls"]
        .join(chosen, on="train")
        .with_columns(pl.col("arrival_ms", "departure_ms") + pl.col("shift_ms"))
    )
    untracked = [column for column in CALL if column != "track"]
    written, chosen_calls = (
        {*calls.select(untracked).rows()} for calls in (again["calls"], expected)
    )
    assert [call for call in written ^ chosen_calls if call[-1]] == []  # passing points may come
    assert ("links" in again) == ("links" in run)
    assert not [warning for warning in again.manifest.summary.warnings if "bad row" in warning]


def test_a_feed_made_anew_has_what_gtfs_requires(solved, samples):
    _, feed = solved(
        [samples / "coast/gtfs", samples / "gtfs"], ".zip", date=DAY, shifts="0s:9m:1m"
    )
    required = {
        "agency.txt": ["agency_name", "agency_url", "agency_timezone"],
        "stops.txt": ["stop_id", "stop_name", "stop_lat", "stop_lon"],
        "routes.txt": ["route_id", "route_long_name", "route_type"],
        "trips.txt": ["trip_id", "route_id", "service_id"],
        "stop_times.txt": ["trip_id", "stop_id", "stop_sequence", "arrival_time", "departure_time"],
        "calendar_dates.txt": ["service_id", "date", "exception_type"],
    }
    for name, columns in required.items():
        assert len(read(feed, name).drop_nulls(columns)) == len(read(feed, name)) > 0
    stops = read(feed, "stops.txt")
    assert stops.filter(pl.col("stop_id").str.ends_with(":RIV")).select(
        "stop_name", "stop_lat"
    ).row(0) == (
        "Riverside",
        "54.16",
    )
    assert {*stops["parent_station"].drop_nulls()} == {*stops.filter(location_type="1")["stop_id"]}
    assert {*read(feed, "stop_times.txt")["stop_id"]} == {
        *stops.filter(location_type="0")["stop_id"]
    }


@pytest.mark.parametrize("has_source", [True, False])
def test_a_train_moved_before_midnight_runs_on_the_day_before(
    has_source, publish, cli, write, tmp_path
):
    run = publish(
        write_feed(tmp_path / "feed", {"t": "A1 0:01, B1 0:10"}), date=DAY, shifts="-2m:0s:2m"
    )
    if not has_source:
        shutil.rmtree(tmp_path / "feed")
    selection = write("s.csv", f"train,assignment\nt@{DAY},planned -2m")
    result = cli("timetable", run.folder, tmp_path / "t.zip", "--selection", selection)
    assert read(tmp_path / "t.zip", "stop_times.txt")["arrival_time"].to_list()[-2:] == [
        "23:59:00",
        "24:08:00",
    ]
    assert read(tmp_path / "t.zip", "calendar_dates.txt")["date"][0] == "20260104"
    assert ("2 places without a position" in result.err) != has_source
    assert ("belong to the service day before" in result.err) == has_source


def test_the_table_of_calls_has_the_new_platform_and_keeps_names_as_text(solved, tmp_path, write):
    trips = {"=1+1": "A1 8:00, B1 8:10, A1 8:20", "other": "A1 8:20, C1 8:30"}
    infrastructure = write("i.toml", '[places.A]\nalternatives = [["1", "2"]]')
    feed = write_feed(tmp_path / "feed", trips)
    _, path = solved(feed, ".csv", date=DAY, infrastructure=infrastructure, pin=["other"])
    rows = pl.read_csv(path, infer_schema=False).select(
        "train", "track", "planned_track", "arrival"
    )
    assert rows.rows()[:3] == [
        (f"'=1+1@{DAY}", "1", "1", f"{DAY} 08:00:00+00:00"),
        (f"'=1+1@{DAY}", "1", "1", f"{DAY} 08:10:00+00:00"),
        (f"'=1+1@{DAY}", "2", "1", f"{DAY} 08:20:00+00:00"),
    ]


@pytest.mark.parametrize(
    ("sample", "settings"),
    [("station.csv", {}), ("periodic.csv", {"period": "60m", "shifts": "0s:20m:1m"})],
)
def test_an_allocation_table_reads_back_without_conflict(
    sample, settings, solved, samples, publish, cli
):
    run, path = solved(samples / sample, ".csv", "--allow-drops", **settings)
    assert cli("check", run.folder).status == 1
    assert cli("check", publish(path, **settings).folder).status == 0


def test_what_cannot_be_written_is_refused(samples, publish, cli, write, tmp_path):
    folder = publish(samples / "station.csv").folder
    for rows, target, message in (
        ("IC 1,platform 1", "t.zip", "write a .csv"),
        ("IC 1,platform 1\nIC 1,platform 2", "t.csv", "several assignments"),
        ("IC 1,platform 1", "s.csv", "is the selection"),
    ):
        selection = write("s.csv", f"train,assignment\n{rows}")
        result = cli("timetable", folder, tmp_path / target, "--selection", selection)
        assert (result.status, message in result.err) == (2, True)
    assert [path.name for path in tmp_path.glob("*.*")] == ["s.csv"]


@pytest.mark.parametrize(
    ("name", "day", "settings"),
    [
        ("hyderabad", "2026-01-05", {"headway": "90s", "shifts": "-2m:5m:1m"}),
        ("sbb-zug", "2021-10-01", {"headway": "2m", "shifts": "-3m:9m:1m"}),
    ],
)
@only_long
def test_real_feeds_read_back_without_conflict(
    name, day, settings, solved, real_data, publish, cli, write
):
    pattern = r"pattern = '^(?<place>\d+):\d+:(?<track>.+)$'"
    settings = settings | {"date": day, "infrastructure": write("i.toml", f"[tracks]\n{pattern}")}
    run, feed = solved(
        real_data / f"gtfs/{name}.zip", ".zip", "--allow-drops", "--time-limit=8s", **settings
    )
    again = publish(feed, **settings, lift=False)
    assert run.manifest.summary.encounters > 0
    assert cli("check", again.folder).status == 0
    assert again.manifest.summary.trains > 0.95 * run.manifest.summary.trains
