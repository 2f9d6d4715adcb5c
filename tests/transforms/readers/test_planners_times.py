"""Times as planners type them, dates in a column of their own, and durations."""

import polars as pl
import pytest

from railcliques import InputError, conflict_cliques
from tests.timetables import warnings


def spans(run):
    rows = run.allocations.sort("assignment_id").select("start_ms", "end_ms").rows()
    return [f"{run.format_time(start)} {run.format_time(end)}" for start, end in rows]


@pytest.fixture
def table(write, publish):
    def call(header, *rows, **settings):
        lines = [f"resource;train;{header}", *(f"R;{at};{row}" for at, row in enumerate(rows))]
        return publish(write("plan.csv", "\n".join(lines)), **settings)

    return call


@pytest.mark.parametrize(
    ("row", "settings"),
    [
        ("07.55;10.10", {}),
        ("07,55;10,10", {}),
        ("7:55;10.10", {}),
        ("0755;1010", {}),
        ("075500;101000", {}),
        ("07.55.00;10.10.00", {}),
        ("7h55;10 H 10", {}),
        ("7.55 Uhr;10:10h", {}),
        ("7h55m00s;10.10 am", {}),
        ("755;1010", {"time_style": "clock"}),
        ("7.55;10.1", {"time_style": "clock"}),
    ],
)
def test_spellings_of_one_span(row, settings, table):
    run = table("start;end", row, **settings)
    assert (spans(run), warnings(run)) == (["07:55:00 10:10:00"], "")


@pytest.mark.parametrize(
    ("row", "settings", "expected", "is_warned_of"),
    [
        ("755;1010", {}, "00:12:35 00:16:50", True),
        ("7.55;10.10", {}, "00:00:07.55 00:00:10.1", True),
        ("7.55;8.1", {}, "00:00:07.55 00:00:08.1", True),
        ("00150;00230", {}, "00:02:30 00:03:50", True),
        ("755;1070", {}, "00:12:35 00:17:50", False),
        ("0060;0075", {}, "00:01:00 00:01:15", False),
        ("0755;1010", {"time_style": "number"}, "00:12:35 00:16:50", False),
        ("07.25;10.50", {"time_unit": "h"}, "07:15:00 10:30:00", False),
    ],
)
def test_plain_numbers_keep_their_meaning(row, settings, expected, is_warned_of, table):
    run = table("start;end", row, **settings)
    assert (spans(run), "--time-style" in warnings(run)) == ([expected], is_warned_of)


def test_typed_numbers_are_clock_times_only_on_request():
    frame = pl.DataFrame({"resource": "R", "train": "t", "start": 5, "end": 1010})
    assert spans(conflict_cliques(frame)) == ["00:00:05 00:16:50"]
    assert spans(conflict_cliques(frame, time_style="clock")) == ["00:05:00 10:10:00"]


def test_a_typo_among_clock_times_is_a_bad_row(table):
    with pytest.raises(InputError, match=r"row 12, column end, value '0875'.*--time-style"):
        table("start;end", *["0755;0800"] * 10, "0805;0875")


def test_two_files_may_not_read_the_same_spelling_in_two_ways(write, publish):
    write("plan/a.csv", "resource,train,start,end\nR,a,0755,1010")
    with pytest.raises(InputError, match=r"b\.csv may be seconds.*--time-style"):
        publish(write("plan/b.csv", "resource,train,start,end\nR,b,1005,1020").parent)


NIGHT = ["2026-01-05 23:58:00 2026-01-06 00:03:00"]


@pytest.mark.parametrize(
    ("header", "row", "settings"),
    [
        ("date;start;end", "2026-01-05;23:58;00:03", {}),
        ("start;end;Date", "23:58;24:03;20260105", {"time_zone": "Europe/Zurich"}),
        ("service_date;start;end", "Mo, 5.1.2026;2358;0003", {"day_starts": "03:00"}),
        ("start date;start;end date;end", "5.1.26;23:58;6.1.26;0:03", {"day_starts": "03:00"}),
        (
            "Tag;start;end",
            "05/01/2026;86280;86580",
            {"columns": {"date": "Tag"}, "date_order": "dmy"},
        ),
        ("date;start;duration", "2026-01-05;23:58;5m", {}),
        ("start;duration", "2026-01-05T23:58;0:05", {}),
        ("start;duration", "5.1.2026 23.58;PT5M", {}),
        ("start;duration", "2026-01-05 23h58;5", {"time_unit": "m"}),
        (
            "date;start;duration",
            "Monday, January 5, 2026;2358;5",
            {"time_unit": "m", "time_style": "clock"},
        ),
        ("start;duration_ms", "2026-01-05 2358;300000", {}),
        ("date;start;end;duration", "1.1.2020;2026-01-05 23:58;2026-01-06 0:03;1h", {}),
    ],
)
def test_dates_and_durations(header, row, settings, table):
    run = table(header, row, **settings)
    assert (spans(run), warnings(run)) == (NIGHT, "")


@pytest.mark.parametrize(("name", "times"), [("Datum", "8:00;8:05"), ("date", "28800;29100")])
def test_dates_that_were_not_used_are_warned_of(name, times, table):
    rows = (f"{name};start;end", f"5.1.2026;{times}", f"6.1.2026;{times}")
    assert f"--columns date={name}" in warnings(table(*rows))
    assert table(*rows, columns={"date": name}).cliques.is_empty()
    assert warnings(table(*rows, columns={"date": ""})) == ""


def test_a_unit_for_durations_leaves_clock_times_alone(table):
    assert spans(table("start;duration", "0755;10", time_unit="m")) == ["07:55:00 08:05:00"]


def test_dates_in_no_known_spelling_are_warned_of(table):
    assert "like 2026-01-05" in warnings(
        table("date;start;end", "5. Mai;8:00;8:05", "6. Mai;8:00;8:05")
    )


def test_a_column_called_date_may_hold_something_else(table):
    assert spans(table("start;end;date", "8:00;8:05;weekdays")) == ["08:00:00 08:05:00"]


def test_durations_of_plain_numbers_beside_clock_times_name_the_unit(table):
    assert "--time-unit m" in warnings(table("start;duration", "8:00;5"))


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("start;end;date", "8:00;8:05;", "column date, value '': not a date"),
        ("start;end;date", "8:00;8:05;01/02/2026", "column date.*--date-order"),
        ("start;end;date", "8:05;8:00;5.1.2026", "column end.*before the start"),
        ("start;duration;date", "8:00;-5m;5.1.2026", "column duration, value '-5m'"),
    ],
)
def test_bad_dates_and_durations_are_located(header, row, message, table):
    with pytest.raises(InputError, match=f"plan.csv, row 3, {message}"):
        table(header, "7:00;7:05;5.1.2026", row)
