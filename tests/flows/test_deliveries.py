"""Several deliveries in one inbox, and nights that are degraded."""

import os
import shutil
import time

import pytest

import railcliques
from railcliques import InputError
from tests.processes import assert_same_tables

DAY = "2026-01-05"
PLAN = "resource,train,start,end\nR,a,0,10\n"


def age(path, hours):
    for file in [path, *path.rglob("*")]:
        os.utime(file, (0, time.time() - hours * 3600))


@pytest.fixture
def night(tmp_path):
    return lambda **settings: railcliques.run(
        tmp_path / "inbox", tmp_path / "out", use_prefect=False, **settings
    )


@pytest.fixture
def deliver(samples, tmp_path):
    def copy(name, feed="gtfs", until=None):
        folder = shutil.copytree(samples / feed, tmp_path / "inbox" / name)
        age(folder, 0)
        if until:
            (folder / "feed_info.txt").write_text(
                f"feed_start_date,feed_end_date\n20200101,{until}"
            )
        return folder

    return copy


def test_a_repeated_feed_is_warned_of_or_only_its_newest_is_read(night, deliver, publish, samples):
    age(deliver("zulu"), 24)
    newest = deliver("alpha")
    [alert] = night(date=DAY).alerts
    assert alert.startswith("REPEATED FEED")
    assert night(date=DAY, deliveries="all").alerts == []
    outcome = night(date=DAY, deliveries="newest", max_drop=1)
    assert_same_tables(outcome.folder, publish(samples / "gtfs", date=DAY))
    assert f"Not read, as {newest} is a newer delivery" in outcome.as_text()


def test_an_expired_older_delivery_is_named_as_the_cause(night, deliver, tmp_path):
    deliver("rail-2026-01-02", until="20260103")  # the names decide, whatever the files' times
    age(deliver("rail-2026-01-04"), 24)
    codes = {warning.code for warning in night(date=DAY).manifest.warnings}
    assert {"outside_validity", "repeated_feed"} <= codes
    (tmp_path / "inbox/rail-2026-01-02/stop_times.txt").write_text("cut off")
    with pytest.raises(InputError, match=r"(?s)no column.*REPEATED FEED.*--deliveries newest"):
        night(date=DAY)
    assert night(date=DAY, deliveries="newest", max_drop=1).alerts == []


def test_other_operators_are_not_repeats_and_keep_their_names(night, deliver):
    deliver("valley_20260101")
    deliver("valley_20260104")
    deliver("coast_20260103", "coast/gtfs")
    run = railcliques.open_run(night(date=DAY, deliveries="newest").folder)
    assert {name.split(":")[0] for name in run.assignments["train"]} == {"valley", "coast"}


@pytest.mark.parametrize(
    ("names", "read"),
    [
        (["plan-2026-01-04.csv", "plan-2026-01-05.csv"], [1]),
        (["20260105T0300/plan.csv", "20260105T0200/plan.csv"], [0]),
        (["plan.csv", "plan (1).csv"], [1]),
        (["p_20260104_0001.csv", "p_20260105_0001.csv", "p_20260105_0002.csv"], [1, 2]),
        (["line1.csv", "line2.csv"], [0, 1]),
        (["part-20260104.csv", "other-20260105.csv"], [0, 1]),
        (["day=2026-01-04/plan.csv", "day=2026-01-05/plan.csv"], [0, 1]),
    ],
)
def test_tables_are_told_apart_by_their_names(names, read, night, write):
    for index, name in enumerate(names):
        age(write(f"inbox/{name}", PLAN.replace(",a,", f",{index},")), 5 - index)
    run = railcliques.open_run(night(deliveries="newest").folder)
    assert run.assignments["train"].to_list() == list(map(str, read))


def test_a_number_that_may_be_a_time_or_a_part_alerts(night, write):
    write("inbox/plan_20260105_0300.csv", PLAN)
    write("inbox/plan_20260105_0400.csv", PLAN)
    [alert] = night(deliveries="newest").alerts
    assert "may be a time or count the parts" in alert


def replace_in(path, *pairs):
    text = path.read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)


def test_one_operators_regions_and_kinds_of_train_are_not_repeats(night, deliver):
    buses = "".join(f"B{line},VR,Bus {line},3\n" for line in range(5))
    north, south, fast = (deliver(f"rail-2026010{day}") for day in "123")
    replace_in(south / "stops.txt", ("Alder", "Ash"), ("Birch", "Box"), ("Cedar", "Elm"))
    replace_in(fast / "routes.txt", ("VR,S,", "VR,IC,"), ("Shuttle", "EC"))
    for feed in (north, south, fast):
        (feed / "routes.txt").write_text((feed / "routes.txt").read_text() + buses)
    outcome = night(date=DAY, deliveries="newest")
    assert len({file.path.split("/")[-2] for file in outcome.manifest.inputs}) == 3


@pytest.mark.parametrize(("other", "is_repeat"), [("rail-20260104", True), ("rival", False)])
def test_a_renamed_operator_is_known_by_the_files_name(other, is_repeat, night, deliver):
    deliver("rail-20260101")
    replace_in(deliver(other) / "agency.txt", ("Valley Railway", "Valley Railway AG"))
    assert bool(night(date=DAY).alerts) == is_repeat


def test_a_delivery_is_read_from_its_first_day_on(night, deliver):
    age(deliver("rail-20251201", until="20260105"), 900)
    replace_in(deliver("rail-20260102") / "calendar.txt", ("20260101", "20260106"))
    guards = {"deliveries": "newest", "stale_after": "36h", "calendar_margin": "7d"}
    before, first = (night(date=day, **guards) for day in (DAY, "2026-01-06"))
    assert ("rail-20251201" in before.manifest.inputs[0].path, before.alerts) == (True, [])
    assert "rail-20260102" in first.manifest.inputs[0].path
    assert "trains of the evening before" in first.as_text()


def test_a_cif_extract_says_itself_when_it_was_made(night, write, samples):
    extract = (samples / "valley.cif").read_text()
    age(write("inbox/new.cif", extract[:26] + "30" + extract[28:]), 30)
    age(write("inbox/old.cif", extract), 1)
    assert night(date=DAY, deliveries="newest").manifest.inputs[0].path.endswith("new.cif")


def test_two_full_cif_extracts_are_one_feed(night, write, samples, publish):
    for name, hours in (("b.cif", 30), ("a.cif", 1)):
        age(write(f"inbox/{name}", (samples / "valley.cif").read_bytes()), hours)
    outcome = night(date=DAY, deliveries="newest")
    assert [file.path[-5:] for file in outcome.manifest.inputs] == ["a.cif"]


def test_the_stale_warning_goes_with_a_fresh_delivery_of_the_same_content(night, write):
    age(path := write("inbox/plan.csv", PLAN), 40)
    stale = night(stale_after="36h")
    assert stale.as_text().count("STALE INPUT") == len(stale.as_json()["warnings"]) == 1
    age(path, 0)
    fresh = night(stale_after="36h")
    assert (fresh.status, fresh.alerts) == ("unchanged", [])
    assert "STALE" not in f"{fresh.as_text()} {fresh.as_json()}"


def test_neither_another_feed_nor_a_log_hides_a_stale_one(night, deliver):
    age(stopped := deliver("valley"), 40)
    (stopped / "fetch.txt").write_text("nothing new")
    deliver("coast", "coast/gtfs")
    [alert] = night(date=DAY, stale_after="36h").alerts
    assert f"40h old, past the limit of 36h: {stopped}." in alert


@pytest.mark.parametrize(("days", "alerts"), [(1, 0), (2, 1)])
def test_a_calendar_that_ends_within_the_margin_alerts(days, alerts, night, deliver):
    deliver("valley", until="20260113")
    for status in ("published", "unchanged"):
        outcome = night(date=DAY, days=days, calendar_margin="7d")
        assert (outcome.status, len(outcome.alerts)) == (status, alerts)
        assert ("reaches only to 2026-01-13, 7 days after" in outcome.as_text()) == bool(alerts)


def test_a_partial_run_alerts_also_when_it_is_unchanged(night, write):
    write("inbox/plan.csv", PLAN + "R,b,x,1\n")
    assert [night(max_rejected=0.5).alerts[0][:11] for _ in "ab"] == ["PARTIAL RUN"] * 2
