import shutil
import zipfile
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from railcliques import InputError
from tests.timetables import edited, held, runs_on, trains, warnings

MONDAY = "2026-01-05"


@pytest.fixture
def feed(samples):
    return samples / "gtfs"


def test_the_sample_as_the_specification_reads(feed, publish):
    run = publish(feed, date=MONDAY)
    names = ["S1", "S2", "S3", "night", "shuttle 12:00:00", "shuttle 12:30:00"]
    guest = "night@2026-01-04"  # a fitted path could meet it
    assert trains(run) == sorted([guest, *(f"{name}@{MONDAY}" for name in names)])
    assert held(run, f"S3@{MONDAY}") == [
        ("ALD track 1", "05 08:04:30", "05 08:05:30"),
        ("CED track 1", "05 08:14:30", "05 08:15:30"),
    ]
    assert held(run, f"night@{MONDAY}")[1] == ("CED track 2", "06 00:04:30", "06 00:05:30")
    assert held(run, f"shuttle 12:30:00@{MONDAY}")[1] == (
        "ALD track 2",
        "05 12:37:30",
        "05 12:38:30",
    )
    blank = run["calls"].filter(train=f"S1@{MONDAY}", place="BIR").row(0, named=True)
    assert (run.format_time(blank["arrival_ms"]), blank["is_interpolated"]) == (
        f"{MONDAY} 08:05:00",
        True,
    )
    assert run.manifest.summary.left_out["trips of other modes than rail"] == 1
    assert (run.touching, run.manifest.time_origin, run.manifest.time_zone) == (
        "allow",
        "epoch",
        "Europe/Zurich",
    )


def test_both_calendar_files_count(feed, publish):
    days = publish(feed, date=MONDAY, days=7).assignments
    weekday_only = days.filter(days["train"].str.starts_with("S3"))["service_date"].dt.day()
    assert weekday_only.to_list() == [5, 7, 8, 9, 10]


@pytest.mark.parametrize(
    ("day", "expected"),
    [("2026-03-29", "2026-03-28 23:30:00"), ("2026-10-25", "2026-10-25 01:30:00")],
)
def test_times_count_from_noon_less_12_hours_when_clocks_change(
    day, expected, feed, publish, tmp_path
):
    early = edited(feed, tmp_path, "08:00:00", "00:30:00", file="stop_times.txt")
    run = publish(early, date=day)
    calls = run["calls"].filter(train=f"S1@{day}")
    assert run.format_time(calls["departure_ms"][0]) == expected
    assert run.format_time(calls["arrival_ms"][-1]) == f"{day} 08:10:00"


def test_next_days_run_comes_when_it_meets_tonights_last(feed, publish, tmp_path):
    early = edited(feed, tmp_path, "12:00:00,13:00:00", "00:05:30,00:06:00", file="frequencies.txt")
    assert "shuttle 00:05:30@2026-01-06" in trains(publish(early, date=MONDAY))


def test_a_nested_zip_with_padding_beside_a_macos_folder(feed, publish, tmp_path):
    with zipfile.ZipFile(tmp_path / "feed.zip", "w") as archive:
        for file in feed.iterdir():
            text = file.read_text().replace(",", " , ").replace("\n", "  \r\n")
            archive.writestr(f"export/{file.name}", "\ufeff" + text.replace(" 08:", " 8:"))
            archive.writestr(f"__MACOSX/export/._{file.name}", b"\0")
    assert publish(tmp_path / "feed.zip", date=MONDAY).allocations.equals(
        publish(feed, date=MONDAY).allocations
    )


def test_the_default_day_is_tomorrow_in_the_timetables_zone(feed, publish):
    before = datetime.now(ZoneInfo("Europe/Zurich")).date()
    first_date = publish(feed).manifest.first_date
    assert before < first_date <= datetime.now(ZoneInfo("Europe/Zurich")).date() + timedelta(days=1)


def test_a_day_without_service_gives_the_range(feed, publish):
    with pytest.raises(InputError, match=r"no train runs on 2025-12-31.*2026-01-01 to 2035-12-31"):
        publish(feed, date="2025-12-31")


def test_without_tracks_the_error_says_what_to_supply(feed, publish, tmp_path, write):
    bare = edited(feed, tmp_path, "platform_code", "track_name", file="stops.txt")
    with pytest.raises(InputError, match=r'--headway .*--infrastructure.*column = "track_name"'):
        publish(bare, date=MONDAY, caution=False)
    expected = publish(feed, date=MONDAY).allocations
    for tracks in ('column = "track_name"', r"pattern = '^(?<place>[A-Z]+)(?<track>\d)$'"):
        infrastructure = write("infrastructure.toml", f"[tracks]\n{tracks}")
        assert publish(bare, date=MONDAY, infrastructure=infrastructure).allocations.equals(
            expected
        )


def test_two_exports_keep_their_names_apart_unless_they_share_track(feed, publish, tmp_path):
    other = edited(feed, tmp_path, ",47.", ",48.", file="stops.txt").rename(tmp_path / "other")
    apart, shared = (publish(feed, other, date=MONDAY, shared_resources=s) for s in (False, True))
    assert {f"gtfs:S1@{MONDAY}", f"other:S1@{MONDAY}"} <= set(trains(apart))
    assert [len(run.resources.filter(kind="platform")) for run in (apart, shared)] == [8, 4]
    assert len(apart.cliques) == 2 < len(shared.cliques)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "stop_times.txt",
            "08:24:00",
            "8h24",
            r"stop_times.txt, row 6, column arrival_time, value '8h24'",
        ),
        ("stop_times.txt", "08:24:00", "08:14:00", "row 6.*backwards.*'S2'.*08:14:00.*08:20:00"),
        ("stop_times.txt", "08:30:00,08:30:00", ",", "row 7.*last stop need a time"),
        ("stop_times.txt", "CED2,2", "NOPE,2", "value 'NOPE': stops.txt lacks it"),
        ("trips.txt", "S,weekday", "S,holiday", "value 'holiday': the calendar lacks it"),
        ("calendar.txt", "20260101", "1.1.26", "column start_date"),
        ("frequencies.txt", "1800", "0", "column headway_secs"),
        ("agency.txt", "Europe/Zurich", "Alps", "--time-zone"),
        ("routes.txt", "route_type", "mode", "no column route_type"),
    ],
)
def test_a_broken_feed_is_located(file, old, new, message, feed, publish, tmp_path):
    with pytest.raises(InputError, match=message):
        publish(edited(feed, tmp_path, old, new, file=file), date=MONDAY)


@pytest.mark.parametrize(
    ("name", "day", "count"),
    [
        ("hyderabad", "2026-01-05", 1062),
        ("nyc-subway", "2018-06-25", 6831),
        ("sbb-zug", "2021-10-01", 596),
        ("metro-north", "2026-08-25", 718),
        ("cdmx", "2018-01-01", 9546),
        ("renfe", "2022-07-08", 1187),
    ],
)
def test_real_feeds_have_their_counted_runs(name, day, count, real_data, publish):
    assert runs_on(publish(real_data / f"gtfs/{name}.zip", date=day, headway="1m"), day) == count


def test_a_bus_feed_is_refused_unless_asked_for(real_data, publish):
    feed = real_data / "gtfs/porto-alegre-bus.zip"
    with pytest.raises(InputError, match="no rail trips"):
        publish(feed, date="2019-02-01")
    calls = publish(feed, date="2019-02-01", route_types=[3], headway="1m")["calls"]
    assert calls["is_interpolated"].mean() > 0.5
    assert not calls["arrival_ms"].has_nulls()


def test_a_feed_without_stop_times_is_not_blamed_on_its_platforms(feed, publish, tmp_path):
    shutil.copytree(feed, tmp_path / "feed")
    (tmp_path / "feed/stop_times.txt").write_text(
        "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
    )
    with pytest.raises(InputError, match="call nowhere"):
        publish(tmp_path / "feed", date=MONDAY)


@pytest.mark.parametrize(
    ("file", "old", "new", "warning"),
    [
        ("frequencies.txt", "1800,1", "1800,0", "exact_times is not 1 in 1 row"),
        ("frequencies.txt", "13:00:00,1800", "13:30:00,1", "row 2: makes more than 5,000 runs"),
        ("calendar_dates.txt", "", "daily,20260105,1\ndaily,20260105,2", "row 4, 5: a day is both"),
        ("calendar.txt", "", "daily,0,0,0,0,0,1,1,20260101,20260131", "row 2, 4: a service_id"),
        ("transfers.txt", "", "transfer_type,from_trip_id,to_trip_id\nfour,S1,S2", "from 0 to 5"),
    ],
)
def test_what_is_vague_or_contradicts_itself_is_named(
    file, old, new, warning, samples, tmp_path, publish
):
    export = edited(samples / "gtfs", tmp_path, old, new, file=file)
    assert warning in warnings(publish(export, date=MONDAY, linear_only=True))


def test_a_column_that_stands_twice_is_refused(samples, tmp_path, publish):
    times = shutil.copytree(samples / "gtfs", tmp_path / "feed") / "stop_times.txt"
    header, *rows = times.read_text().splitlines()
    times.write_text("\n".join([f"{header},departure_time", *(f"{row},9:00:00" for row in rows)]))
    with pytest.raises(InputError, match="row 1: the column departure_time stands twice"):
        publish(times.parent)
