"""Every reader spells times alike, whether it reads one at a time or a column."""

import polars as pl
import pytest
from railcliques.transforms.core.durations import parse_clock, parse_iso_duration
from railcliques.transforms.readers.times import timetable_ms

CLOCKS = {
    "8:05": 29_100_000,
    "08:05:30": 29_130_000,
    "25:10:30.5": 90_630_500,
    "0:00:00,0005": 1,
    "12:01 AM": 60_000,
    "8:05 p.m.": 72_300_000,
    "999:00": 3_596_400_000,
    **dict.fromkeys(["", "8", "8:5", "8:60", "13:00 pm", "1000:00", "-0:30", "8h05", "8:05:"]),
}


def test_one_time_and_a_column_read_alike():
    def one(text):
        try:
            return parse_clock(text)
        except ValueError:
            return None

    column = pl.DataFrame({"t": [*CLOCKS, None]}).select(timetable_ms(pl.col("t")))["t"]
    assert [*map(one, CLOCKS), None] == column.to_list() == [*CLOCKS.values(), None]


def test_iso_durations():
    good = {"PT1M30S": 90_000, "P1D": 86_400_000, "P0Y0M0DT0H2M0.5S": 120_500, "PT1.5M": 90_000}
    assert {text: parse_iso_duration(text) for text in good} == good
    for bad in ("P", "PT", "P1M", "90", "-PT1M", "PT1S1M"):
        with pytest.raises(ValueError, match="PT1M30S"):
            parse_iso_duration(bad)
