"""Vehicles that railML passes from one train to another."""

import pytest

from railcliques import InputError
from tests.timetables import planned_conflicts

DAY = "2026-01-05"


def part(name, *calls):
    points = "".join(
        f'<ocpTT ocpRef="{place}" trackInfo="1"><times scope="scheduled" {times}/></ocpTT>'
        for place, times in zip(
            calls[::2], (f'departure="{calls[1]}"', f'arrival="{calls[3]}"'), strict=True
        )
    )
    return f'<trainPart id="{name}"><operatingPeriodRef ref="daily"/>{points}</trainPart>'


def train(name, kind, *stretches):
    sequences = "".join(
        "<trainPartSequence>"
        + "".join(f'<trainPartRef ref="{p}"/>' for p in parts.split())
        + "</trainPartSequence>"
        for parts in stretches
    )
    return f'<train id="{name}" type="{kind}">{sequences}</train>'


def roster(blocks, circulations=""):
    tasks = {task for own in blocks.values() for task in own.split()}
    parts = "".join(
        f'<blockPart id="_{t}" '
        + (f'mission="{t}"/>' if t in ("shunting", "cleaning") else f'trainPartRef="{t}"/>')
        for t in sorted(tasks)
    )
    listed = "".join(
        f'<block id="{name}">'
        + "".join(
            f'<blockPartSequence><blockPartRef ref="_{t}"/></blockPartSequence>'
            for t in own.split()
        )
        + "</block>"
        for name, own in blocks.items()
    )
    return f'<rostering id="r">{parts}{listed}{circulations}</rostering>'


@pytest.fixture
def links(publish, write):
    def read(*elements, **settings):
        calendar = (
            '<timetablePeriod id="p" startDate="2026-01-04" endDate="2026-01-10"/>'
            '<operatingPeriod id="daily" bitMask="1111111"/>'
            '<operatingPeriod id="tuesday" bitMask="0010000"/>'
        )
        text = f'<railml version="2.4">{calendar}{"".join(elements)}</railml>'
        run = publish(write("t.railml", text), date=DAY, **settings)
        found = (
            run["links"].select("kind", "train", "other_train", "place").rows()
            if "links" in run
            else []
        )
        return [" ".join(row).replace("@2026-01-", " ") for row in found], run

    return read


def test_portions_that_share_a_train_divide_and_join(links):
    found, _ = links(
        part("front", "A", "8:00", "B", "8:10"),
        part("rear", "A", "8:00", "B", "8:10"),
        part("onward", "B", "8:14", "C", "8:20"),
        part("branch", "B", "8:17", "D", "8:30"),
        part("feeder", "E", "8:00", "B", "8:08"),
        part("added", "B", "8:14", "C", "8:20"),
        train("main", "operational", "front rear", "onward added"),
        train("wing", "operational", "branch"),
        train("local", "operational", "feeder"),
        train("to C", "commercial", "front", "onward"),
        train("to D", "commercial", "rear", "branch"),
        train("from E", "commercial", "feeder", "added"),
    )
    assert found == ["join local 05 main 05 B", "divide main 05 wing 05 B"]


LATE, EARLY = part("late", "A", "23:30", "B", "23:40"), part("early", "B", "0:20", "A", "0:30")


def test_a_circulation_leads_over_midnight_on_its_own_days(links):
    blocks = {"one": "late", "two": "early"}
    always = '<circulation blockRef="one" operatingPeriodRef="daily" nextBlockRef="two"/>'
    assert links(LATE, EARLY, roster(blocks, always))[0] == [
        "turn late 04 early 05 B",
        "turn late 05 early 06 B",
    ]
    monday_night = always.replace("/>", ' nextOperatingPeriodRef="tuesday"/>')
    assert links(LATE, EARLY, roster(blocks, monday_night))[0] == ["turn late 05 early 06 B"]
    assert links(LATE, EARLY, roster(blocks, always.replace("daily", "tuesday")))[0] == []


@pytest.mark.parametrize(("between", "held_s"), [("cleaning", 1230), ("shunting", 60)])
def test_a_vehicle_that_is_shunted_away_frees_its_platform(between, held_s, links):
    parts = part("in", "A", "8:00", "B", "8:10"), part("out", "B", "8:30", "A", "8:40")
    found, run = links(*parts, roster({"one": f"in {between} out"}))
    first = run.allocations.filter(resource="B track 1").row(0, named=True)
    assert (found, first["end_ms"] - first["start_ms"]) == (["turn in 05 out 05 B"], 1000 * held_s)


def test_an_unknown_part_in_a_roster_is_a_fault(links):
    with pytest.raises(InputError, match="'lost' is referred to"):
        links(LATE, roster({"one": "late lost"}))


def test_a_coach_that_misses_its_onward_train_is_a_broken_link(links):
    found, run = links(
        part("coach", "A", "8:00", "B", "8:10"),
        part("rest", "B", "8:12", "C", "8:20"),
        part("before", "D", "7:50", "B", "8:00"),
        part("onward", "B", "8:05", "E", "8:20"),
        train("one", "operational", "coach", "rest"),
        train("two", "operational", "before", "onward"),
        train("through", "commercial", "coach", "onward"),
    )
    assert found == ["join one 05 two 05 B"]
    assert "The plan itself breaks 1 link" in run.manifest.summary.warnings[0]


def test_without_dates_a_link_over_midnight_needs_a_period(publish, write):
    elements = (
        LATE + EARLY + part("third", "C", "0:01", "B", "0:05") + roster({"one": "late early"})
    )
    text = f'<railml version="2.4">{elements}</railml>'.replace(
        '<operatingPeriodRef ref="daily"/>', ""
    )
    path = write("t.railml", text)
    assert planned_conflicts(publish(path, period="24h")) == [
        "B track 1: late, third at 00:04:30 for 1m"
    ]
    assert "links to another day's train" in " ".join(publish(path).manifest.summary.left_out)


def connected(text, side, **attributes):
    """A part with a connection at its first or last point."""
    inner = " ".join(f'{name}="{value}"' for name, value in attributes.items())
    before, end, after = (text.partition if side == "first" else text.rpartition)("</ocpTT>")
    return f"{before}<connections><connection {inner}/></connections>{end}{after}"


@pytest.mark.parametrize(
    ("of_feeder", "of_onward", "kind"),
    [
        ({"connOperation": "IsExpectedBy", "trainRef": "Out"}, None, "connection"),
        (None, {"connOperation": "IsWaitingFor", "trainPartRef": "in"}, "connection"),
        ({"connOperation": "turnaround", "trainRef": "Out"}, None, "turn"),
        (None, {"connOperation": "turnaround", "trainRef": "In"}, "turn"),
        ({"connOperation": "meet", "trainRef": "Out"}, None, None),
        (
            {"connOperation": "IsExpectedBy", "trainRef": "Out", "operatingPeriodRef": "tuesday"},
            None,
            None,
        ),
    ],
)
def test_a_connection_that_binds_is_a_link(of_feeder, of_onward, kind, publish, write):
    feeder, onward = part("in", "A", "08:00", "B", "08:10"), part("out", "B", "08:20", "C", "08:30")
    text = (
        '<railml version="2.4">'
        '<timetablePeriod id="p" startDate="2026-01-04" endDate="2026-01-10"/>'
        '<operatingPeriod id="daily" bitMask="1111111"/>'
        '<operatingPeriod id="tuesday" bitMask="0010000"/>'
        + (connected(feeder, "last", **of_feeder, minConnTime="PT4M") if of_feeder else feeder)
        + (connected(onward, "first", **of_onward, minConnTime="PT4M") if of_onward else onward)
        + train("In", "operational", "in")
        + train("Out", "operational", "out")
        + "</railml>"
    )
    run = publish(write("t.railml", text), date=DAY)
    found = run.optional("links").select("kind", "train", "other_train", "place", "min_ms").rows()
    least_ms = 240_000 if kind == "connection" else 120_000
    assert found == [(kind, f"In@{DAY}", f"Out@{DAY}", "B", least_ms)] * bool(kind)
