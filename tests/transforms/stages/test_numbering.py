"""Numbering trains range by range gives what numbering all at once does."""

import polars as pl
import pytest
from railcliques.transforms.stages.job import Budget

from railcliques import InputError
from tests.processes import assert_same_tables
from tests.timetables import DAY


@pytest.fixture
def in_ranges(publish, monkeypatch):
    def call(*inputs, **settings):
        with monkeypatch.context() as patched:
            patched.setattr(Budget, "numbering_ranges", lambda *_: 4)
            return publish(*inputs, **settings)

    return call


@pytest.fixture
def dated(write):
    """In two files and no order. The first train by name is the last to run."""
    rows = [
        f"R{n % 3},T{n:02}@2026-01-05,{choice},2026-01-{6 - n // 10:02}T08:{n:02},"
        f"2026-01-{6 - n // 10:02}T08:{n + 5:02},{n % 2}\n"
        for choice in "ba"
        for n in (step * 7 % 20 for step in range(20))
    ]
    header = "resource,train,assignment,start,end,cost\n"
    return [write(f"{name}.csv", header + "".join(rows[at::2])) for at, name in enumerate("ab")]


@pytest.mark.parametrize(
    "settings",
    [{"shifts": "0s:2m:1m", "pin": ["T03", "T19@2026-01-05"]}, {"window": "08:12-08:18"}],
    ids=["pins", "window"],
)
def test_a_table(settings, dated, in_ranges, publish):
    whole, ranged = publish(*dated, **settings), in_ranges(*dated, **settings)
    assert len(list((ranged.folder / "assignments").iterdir())) > 1
    assert_same_tables(ranged, whole)
    assert ranged.manifest.summary == whole.manifest.summary
    assert ranged.manifest.first_date == whole.manifest.first_date


def test_a_tables_dated_trains_have_their_daily_names(dated, publish):
    assert publish(*dated)["journeys"].row(0) == ("T00@2026-01-05", "T00", *[None] * 4)


def test_a_timetable_with_links(samples, in_ranges, publish):
    settings = {"date": DAY, "headway": "2m", "shifts": "0s:2m:1m"}
    whole = publish(samples / "valley.cif", **settings)
    assert_same_tables(in_ranges(samples / "valley.cif", **settings), whole)


def test_errors_speak_of_all_ranges(dated, write, in_ranges):
    with pytest.raises(InputError, match=r"start from 2026-01-05 08:10.* to 2026-01-06 08:09"):
        in_ranges(*dated, window="01:00-02:00")
    dearer = pl.read_csv(dated[0]).with_columns(cost=9)
    with pytest.raises(InputError, match="20 bad rows"):
        in_ranges(*dated, write("c.csv", dearer.write_csv()))


def test_the_ranges_follow_the_memory():
    assert Budget(1 << 30).numbering_ranges(500_000, shifts=1) == 1
    assert Budget(1 << 30).numbering_ranges(50_000_000, shifts=1) > 13  # it took 13 GiB at once
    assert Budget(1 << 30).numbering_ranges(500_000, shifts=60) > 1
