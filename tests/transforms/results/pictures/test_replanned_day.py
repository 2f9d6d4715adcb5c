"""The report and the diagram of a disruption."""

from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from tests.browser import chart, every_view, fits_its_width, rows
from tests.pictures import corners, seconds, shaded, texts
from tests.timetables import DAY, section, write_feed

CLOSED = '[[closed]]\nbetween = ["Quarry Halt", "Riverside"]\nstart = "08:10"\nend = "08:22"'

pytestmark = pytest.mark.xdist_group("search")  # so that only one worker compiles it


@pytest.mark.parametrize(
    ("setting", "file", "content"),
    [
        ("disruptions", "d.toml", CLOSED),
        ("closures", "c.csv", "resource,start,end\nQUA > RIV entry,08:10,08:22"),
    ],
    ids=["disruptions", "closures"],
)
def test_it_says_what_is_closed_and_who_waits_for_whom(
    setting, file, content, opened, samples, publish, write, cli, tmp_path
):
    known = {"date": DAY, "headway": "2m", "infrastructure": samples / "coast/infrastructure.toml"}
    given = {setting: write(file, content), "trust_plan": True, "waits": "30m"}
    run = publish(samples / "coast/gtfs", **known, **given)
    cli("solve", run.folder, "--selection", selection := tmp_path / "s.csv")
    closed = {("Quarry Halt", "Riverside", "08:10", "08:22")}
    with opened(run, "--selection", selection, width=375) as page:
        expect(page.locator("header #disruptions")).to_contain_text("closed from 08:10 to 08:22")
        assert shaded(chart(page)) == closed
        assert [row[0] for row in rows(page, "its-hits")] == ["R 103 (08:04 Harbour to Upton)"]
        assert rows(page, "its-waits") == rows(page, "waits")
        assert "R 103" in texts(chart(page))
        first, *others = rows(page, "waits")
        assert first[:4] == [
            "R 103 (08:04 Harbour to Upton)",
            "Quarry Halt",
            "08:17 to 08:22",
            "5m",
        ]
        assert "opens" in first[4]
        assert others[0][4].startswith("for R 103")
        assert fits_its_width(page)
        page.click("#waits >> text=08:17 to 08:22")
        stands = [at for place, at in corners(chart(page)) if place == "Quarry Halt"]
        assert max(stands) == pytest.approx(seconds("8:22"), abs=3)

    options = ("--train", "R 103", "--selection", selection)
    cli("diagram", run.folder, tmp_path / "d.svg", *options)
    assert shaded(ElementTree.parse(tmp_path / "d.svg")) == closed


THREE_AT_ONCE = """
now = "07:30"
closed = [{ between = ["Quarry Halt", "Riverside"], start = "08:10", end = "08:22" }]
late = [{ train = "R 102", by = "6m" }]
slow = [{ between = ["Sandy Bay", "Upton"], start = "08:45", end = "09:20", extra = "3m" }]
"""


def test_each_disruption_shows_its_own_trains(opened, samples, publish, write, cli, tmp_path):
    known = {"date": DAY, "headway": "2m", "infrastructure": samples / "coast/infrastructure.toml"}
    run = publish(samples / "coast/gtfs", **known, disruptions=write("d.toml", THREE_AT_ONCE))
    cli("solve", run.folder, "--selection", selection := tmp_path / "s.csv")
    with opened(run, "--selection", selection) as page:

        def numbers(table):
            return {row[0].partition(" (")[0] for row in rows(page, table)}

        expect(page.locator("#disruptions li").first).to_have_text("It is now 07:30")
        page.click("#disruptions >> text=6m late")
        assert numbers("its-hits") == numbers("its-waits") == {"R 102"}
        assert rows(page, "its-waits")[0][2:] == ["07:36 to 07:42", "6m", "as it is late"]
        assert "Now" in texts(chart(page))
        assert ["leaves 07:36, arrives 07:54", "leaves 07:42, arrives 08:00", "6m"] in [
            row[1:4] for row in rows(page, "moved")
        ]
        page.click("#disruptions >> text=3m slower")
        assert numbers("its-hits") == {"IC 21", "IC 22"}
        assert ("Sandy Bay", "Upton", "08:45", "09:20") in shaded(chart(page))
        assert "Slow 08:45 to 09:20" in every_view(page)


def test_an_extra_stop_for_a_train_that_keeps_its_plan(opened, publish, write, cli, tmp_path):
    trips = {"down": "A1 8:00, C1 8:20", "up": "C2 8:02, B2 8:12-8:14, A2 8:24"}
    line = section("ABC", single_track=True, crossings=["B"], running_times=["10m", "10m"])
    given = {"infrastructure": write("i.toml", line), "waits": "15m", "pin": ["up"]}
    # So that it cannot wait at its origin instead.
    given["closures"] = write("c.csv", "resource,start,end\nA track 1,08:00:30,09:00")
    run = publish(write_feed(tmp_path / "feed", trips), date=DAY, headway="2m", **given)
    cli("solve", run.folder, "--selection", selection := tmp_path / "s.csv")
    with opened(run, "--selection", selection) as page:
        [[_, before, after, *_]] = rows(page, "moved")
        assert (before, after.split(", ")[1]) == ("arrives 08:20, passes B", "stops at B")
        [[train, place, *_, why]] = rows(page, "waits")
        assert (train, place) == ("down (08:00 A to C)", "B")
        assert why.startswith("for up (08:02 C to A)")


@pytest.mark.parametrize(
    ("arrives", "said"), [("8:20", "on different tracks"), ("8:55", "7m, and on different tracks")]
)
def test_a_turn_that_is_parted_onto_two_tracks(arrives, said, opened, publish, write, tmp_path):
    trips = {"in": "A 8:00, B1 8:20", "out": "B1 8:50, A 9:10", "by": "A 14:00, B2 14:20"}
    calls = f"in@{DAY},other,A,,8:00,8:00\nin@{DAY},other,B,2,{arrives},{arrives}"
    own = write("own.csv", f"train,assignment,place,track,arrival,departure\n{calls}")
    feed = write_feed(tmp_path / "feed", trips)
    run = publish(feed, date=DAY, infer_links="30m", min_turn="2m", candidates=own)
    parted = f"train,assignment\nin@{DAY},other\nout@{DAY},planned\nby@{DAY},planned"
    with opened(run, "--selection", write("s.csv", parted)) as page:
        assert [row[2:] for row in rows(page, "broken")] == [["turn at B", said, "the selection"]]
