"""From calls to allocations, on the GTFS sample: S1 turns into S2 at Cedar, where S3 ends."""

import pytest

from railcliques import InputError
from tests.timetables import edited, held

DAY = "2026-01-05"
S1, S2, S3 = (f"S{n}@{DAY}" for n in (1, 2, 3))


@pytest.fixture
def feed(samples):
    return samples / "gtfs"


@pytest.fixture
def met(cli):
    def conflicts(run):
        found = cli("check", run.folder, "--json").json["conflicts"]
        return {(c["resource"], *sorted([c["train"], c["other_train"]])) for c in found}

    return conflicts


@pytest.mark.parametrize(
    ("touching", "handover"), [("allow", "08:20:00"), ("conflict", "08:19:59.999")]
)
def test_a_turning_vehicle_holds_its_platform_and_does_not_meet_itself(
    touching, handover, feed, publish, met
):
    run = publish(feed, date=DAY, touching=touching)
    assert held(run, S1)[1] == ("CED track 1", "05 08:09:30", f"05 {handover}")
    assert held(run, S2)[0] == ("CED track 1", "05 08:20:00", "05 08:20:30")
    assert met(run) == {("CED track 1", S1, S3)}


def test_a_long_wait_holds_nothing_and_is_counted(feed, publish, met):
    run = publish(feed, date=DAY, max_turn="9m")
    assert met(run) == set()
    assert (
        run.manifest.summary.left_out["turns longer than --max-turn, holding nothing in between"]
        == 1
    )


def test_a_turn_from_a_transfer_or_by_inference(feed, publish, tmp_path):
    edited(feed, tmp_path, "unit 1", "", file="trips.txt")
    edited(feed, tmp_path, "08:15:00,CED1", "08:15:00,CED2", file="stop_times.txt")
    unlinked = tmp_path / "gtfs"
    assert held(publish(unlinked, date=DAY), S1)[1][2] == "05 08:10:30"
    assert held(publish(unlinked, date=DAY, infer_links="9m"), S1)[1][2] == "05 08:10:30"
    assert held(publish(unlinked, date=DAY, infer_links="10m"), S1)[1][2] == "05 08:20:00"
    edited(
        feed, tmp_path, "", "from_trip_id,to_trip_id,transfer_type\nS1,S2,4\n", file="transfers.txt"
    )
    assert held(publish(unlinked, date=DAY), S1)[1][2] == "05 08:20:00"


def test_an_unstated_divide_by_inference(samples, publish, met):
    saturday = {"date": "2026-01-10"}
    assert len(met(publish(samples / "valley.cif", **saturday))) == 1
    assert met(publish(samples / "valley.cif", **saturday, infer_links="0s")) == set()


def test_followers_keep_the_headway_at_both_ends(feed, publish, met):
    """S3 leaves Alder 5 minutes after S1, and reaches Birch 4 minutes after it."""
    on_line = {
        headway: {
            c[0] for c in met(publish(feed, date=DAY, headway=headway)) if "ALD > BIR" in c[0]
        }
        for headway in ("4m", "5m", "301s")
    }
    assert on_line == {
        "4m": set(),
        "5m": {"ALD > BIR exit"},
        "301s": {"ALD > BIR entry", "ALD > BIR exit"},
    }


def test_the_sample_infrastructure(feed, samples, publish):
    run = publish(feed, date=DAY, infrastructure=samples / "infrastructure.toml")
    assert held(run, S3) == [
        ("ALD > BIR block 1", "05 08:04:30", "05 08:07:30"),
        ("ALD track 1", "05 08:04:30", "05 08:05:30"),
        ("ALD > BIR block 2", "05 08:06:30", "05 08:09:30"),
        ("BIR <> CED", "05 08:09:30", "05 08:15:30"),
        ("CED track 1", "05 08:14:00", "05 08:15:30"),
    ]
    assert ("BIR <> CED", "05 08:19:00", "05 08:24:30") in held(run, S2)
    assert held(run, S3, "CED track 2")[-1] == ("CED track 2", "05 08:14:00", "05 08:15:30")
    assert run.assignments.filter(train=S3).select("cost", "is_planned").rows() == [
        (1, False),
        (0, True),
    ]
    assert len(run.assignments.filter(train=S1)) == 1


def test_a_train_that_shows_no_call_at_a_sections_end_still_holds_it(feed, samples, publish):
    """The night train runs from Alder to Cedar without a call at Birch."""
    run = publish(feed, date=DAY, infrastructure=samples / "infrastructure.toml")
    assert ("BIR <> CED", "05 23:59:30", "06 00:05:30") in held(run, f"night@{DAY}")


def test_opposing_trains_meet_on_single_track_with_blocks_and_no_margins(
    feed, publish, met, write, tmp_path
):
    crossing = edited(
        feed, tmp_path, "12:00:00,13:00:00", "08:01:00,08:02:00", file="frequencies.txt"
    )
    line = write(
        "line.toml", '[[sections]]\nbetween = ["ALD", "CED"]\nsingle_track = true\nblocks = 2'
    )
    run = publish(crossing, date=DAY, infrastructure=line, setup="0s", release="0s")
    assert ("ALD <> CED block 2", S1, f"shuttle 08:01:00@{DAY}") in met(run)


def test_alternatives_stop_at_the_cap_with_fewest_changes_first(feed, publish, write):
    both = write(
        "i.toml", "".join(f"[places.{p}]\nalternatives = [[1, 2, 3]]\n" for p in ("ALD", "CED"))
    )
    run = publish(feed, date=DAY, infrastructure=both, routes=6)
    assert sorted(run.assignments.filter(train=S3)["cost"]) == [0, 1, 1, 1, 1, 2]
    assert any("more than 6 platform choices" in note for note in run.manifest.summary.notes)


def test_a_run_that_holds_nothing_still_stands_and_typos_warn(feed, publish, write):
    run = publish(
        feed,
        date=DAY,
        infrastructure=write("i.toml", 'ignore = ["ALD", "CEDD"]\n[tracks]\nignore = [2]'),
    )
    assert (held(run, f"night@{DAY}"), len(run.assignments.filter(train=f"night@{DAY}"))) == ([], 1)
    assert "Did you mean 'CED'?" in run.manifest.summary.warnings[0]
    with pytest.raises(InputError, match=r"i\.toml: places\.CED\.setup, value 'soon'"):
        publish(feed, date=DAY, infrastructure=write("i.toml", '[places.CED]\nsetup = "soon"'))


def test_a_window_takes_one_period_from_a_day(feed, publish):
    run = publish(feed, date=DAY, window="08:00-08:20", period="20m")
    assert (
        run.assignments["train"].to_list()
        == run["calls"]["train"].unique().sort().to_list()
        == [S1, S3]
    )
