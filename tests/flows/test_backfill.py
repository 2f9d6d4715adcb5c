import shutil
from datetime import date

import pytest
from railcliques.flows.backfill import days_between

import railcliques
from tests.processes import assert_same_tables


@pytest.fixture
def backfill(cli, tmp_path):
    def call(source, first, last, *options):
        days = ("--from", first, "--to", last)
        return cli("backfill", source, "--out", tmp_path / "out", *days, "--no-prefect", *options)

    return call


def test_each_day_is_found_by_its_date_and_latest_stays(backfill, samples, publish, cli, tmp_path):
    out, feed = tmp_path / "out", samples / "gtfs"
    tonight = railcliques.run(samples / "station.csv", out, use_prefect=False)
    assert backfill(feed, "2026-01-05", "2026-01-06").status == 0
    assert_same_tables(out / "days/2026-01-06", publish(feed, date="2026-01-06"))
    assert railcliques.open_run(out).manifest == tonight.manifest
    assert cli("diff", out / "days/2026-01-05", out / "days/2026-01-05/latest").status == 0
    days = backfill(feed, "2026-01-06", "2026-01-07", "--json").json["days"]
    assert [day["status"] for day in days.values()] == ["unchanged", "published"]


def test_a_day_that_fails_does_not_stop_the_others(backfill, samples, tmp_path):
    feed = shutil.copytree(samples / "gtfs", tmp_path / "feed")
    calendar = feed / "calendar.txt"
    calendar.write_text(calendar.read_text().replace("20260101", "20260107"))
    (feed / "calendar_dates.txt").unlink()
    result = backfill(feed, "2026-01-05", "2026-01-07", "--json")
    statuses = [day["status"] for day in result.json["days"].values()]
    assert (result.status, statuses) == (2, ["failed", "failed", "published"])


def test_a_fault_of_every_day_is_not_tried_for_each(backfill, samples):
    result = backfill(samples / "station.csv", "2026-01-01", "2026-01-31")
    assert (result.status, result.out.count("No input has a calendar")) == (2, 2)
    assert "29 later days not tried" in result.out


@pytest.mark.parametrize(
    ("first", "last", "message"),
    [("2026-01-06", "2026-01-05", "no range"), ("5.1.2026", "2026-01-05", "--from, value")],
)
def test_a_bad_range_is_refused(first, last, message, backfill, samples):
    assert message in backfill(samples / "gtfs", first, last).err


def test_a_range_has_400_days_at_most():
    assert len(days_between("2026-01-01", "2027-02-04")) == 400
    with pytest.raises(railcliques.InputError, match="no range of 1 to 400 days"):
        days_between("2026-01-01", "2027-02-05")


def test_python_takes_days_as_text_and_errors_advise_the_range(backfill, samples, tmp_path):
    feed = shutil.copytree(samples / "gtfs", tmp_path / "feed")
    calendar = feed / "calendar.txt"
    calendar.write_text(calendar.read_text().replace("20260101", "20260106"))
    done = railcliques.backfill(feed, tmp_path / "o", "2026-01-05", "2026-01-06", use_prefect=False)
    assert list(done.outcomes) == [date(2026, 1, 6)]
    error = done.errors[date(2026, 1, 5)]
    assert error.settings == ["first", "last"]
    assert "--from and --to stand for --date" in str(error)
    said = backfill(feed, "2026-01-05", "2026-01-05").out
    assert "In a backfill, --from and --to stand for --date" in said
