"""Allocation tables as people save them give the clean file's result."""

import csv
import gzip
import json
import random
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import polars as pl
import pytest
import xlsxwriter

from railcliques import InputError, conflict_cliques

CLEAN = "resource,train,start,end,cost\nZürich,007,90.5,100,1.5\nZürich,7,95,28800,0\n"
EXPECTED = [("Zürich", "007", 90_500, 100_000, 1.5), ("Zürich", "7", 95_000, 28_800_000, 0.0)]
RECORDS = [
    {"resource": "Zürich", "train": "007", "start": 90.5, "end": 100, "cost": 1.5},
    {"resource": "Zürich", "train": 7, "start": "95", "end": "8:00"},
]
HEADER = "resource,train,start,end\n"


def rows_of(run):
    joined = run.allocations.join(run.assignments, on="assignment_id").sort("train", "start_ms")
    return joined.select("resource", "train", "start_ms", "end_ms", "cost").rows()


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows code page": CLEAN.encode("cp1252"),
    "decomposed letters": CLEAN.replace("ü", "u\u0308", 1),
    "invisible characters": CLEAN.replace("h,", "h\u200b\0\u00a0,", 1),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": CLEAN.replace(",", ";")
    .replace(".", ",")
    .replace("28800", "28.800"),
    "quoted decimal commas": CLEAN.replace("90.5", '"90,5"').replace("1.5", '"1,5"'),
    "thousands marks": CLEAN.replace("28800", "28'800"),
    "header case and padding": CLEAN.replace("resource,train", " Resource , TRAIN").replace(
        ",9", " , 9"
    ),
    "title and empty rows": "Plan, week 2\n\n" + CLEAN.replace("\nZ", "\n,,,,\n\nZ") + "\n\n",
    "all quoted": "\n".join(",".join(f'"{c}"' for c in row.split(",")) for row in CLEAN.split()),
    "quotes after a space": CLEAN.replace(",007", ', "007"'),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "a trailing separator in one row": CLEAN.replace("1.5\n", "1.5, ,\n,,,,\n"),
    "a trailing separator in the header alone": CLEAN.replace("cost", "cost,"),
    "a trailing separator in all rows but the header": CLEAN.replace("\n", ",\n").replace(
        "cost,", "cost"
    ),
    "a cell of two lines": CLEAN.replace("cost", "cost,note")
    .replace("1.5", '1.5,"a ""b"",\nc"')
    .replace(",0\n", ",0,\n"),
    "gzip": gzip.compress(CLEAN.encode()),
    "json lines": "\n\n".join(map(json.dumps, RECORDS)),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_saved_file_gives_the_clean_result(way, write, publish):
    assert rows_of(publish(write("plan.dat", SAVED[way]))) == EXPECTED


def test_a_folder_and_a_zip_of_files(tmp_path, write, publish):
    header, first, second = CLEAN.splitlines(keepends=True)
    write("plan/a.csv", header + first)
    write("plan/deeper/b.tsv", (header + second).replace(",", "\t"))
    write("plan/.DS_Store", b"\0\1")
    write("plan/README.md", "About")
    with zipfile.ZipFile(tmp_path / "plan.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
        archive.writestr("__MACOSX/._a.csv", b"\0")
    run = publish(tmp_path / "plan")
    assert rows_of(run) == rows_of(publish(tmp_path / "plan.zip")) == EXPECTED
    assert "README.md" in run.manifest.summary.notes[0]


def test_a_partitioned_dataset_keeps_names_as_text(tmp_path, write, publish):
    frame = pl.read_csv(write("a.csv", CLEAN), schema_overrides={"train": pl.String})
    for (train,), part in frame.group_by("train"):
        part.drop("train").write_parquet(write(f"set[1]/train={train}/0.parquet", b""))
    assert rows_of(publish(tmp_path / "set[1]")) == EXPECTED


def test_other_column_names_and_code_pages(write, publish):
    path = write("plan.csv", "Kolej,train,od,end\nPlzeň,1,5,6\n".encode("cp1250"))
    columns = {"resource": "kolej", "start_ms": "Od"}
    assert rows_of(publish(path, columns=columns, encoding="cp1250")) == [
        ("Plzeň", "1", 5, 6000, 0)
    ]
    assert "--encoding" in publish(path, columns=columns).manifest.summary.warnings[0]


def test_a_workbook_with_time_cells(tmp_path, publish):
    with xlsxwriter.Workbook(tmp_path / "plan.xlsx") as book:
        book.add_worksheet("Cover").write(0, 0, "Plan")
        sheet = book.add_worksheet("Plan")
        sheet.write(0, 0, "Week 2")
        sheet.write_row(2, 0, ["Resource", "Train", "Start", "End"])
        for row, spelling in ((3, "[h]:mm:ss"), (5, "h:mm")):
            sheet.write(row, 0, "P1")
            sheet.write(row, 1, row, book.add_format({"num_format": "000"}))
            style = book.add_format({"num_format": spelling})
            sheet.write(row, 2, (8 * 60 + 5) / 1440, style)
            sheet.write(row, 3, (25 * 3600 + 630.5) / 86400, style)
    expected = [("P1", train, 29_100_000, 90_630_500, 0) for train in ("003", "005")]
    assert rows_of(publish(tmp_path / "plan.xlsx")) == expected


def test_two_sheets_with_tables_need_a_choice(tmp_path, publish):
    with xlsxwriter.Workbook(tmp_path / "plan.xlsx") as book:
        for name in ("Old", "New"):
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, HEADER.strip().split(","))
            sheet.write_row(1, 0, [name, "t", 1, 2])
    with pytest.raises(InputError, match="--sheet"):
        publish(tmp_path / "plan.xlsx")
    assert rows_of(publish(tmp_path / "plan.xlsx", sheet="New"))[0][0] == "New"


def start_of(value, **settings):
    frame = pl.DataFrame({"resource": "R", "train": "t", "start": value, "end": value})
    return conflict_cliques(frame, **settings).allocations["start_ms"].item()


INSTANT_MS = int(datetime(2026, 1, 25, 20, 5, tzinfo=UTC).timestamp() * 1000)


@pytest.mark.parametrize(
    "text",
    [
        "2026-01-25T20:05:00Z",
        "2026-01-25 21:05:00+01:00",
        "2026-01-25T15:35:00.0004-0430",
        "20260125T200500Z",
        "20260125 20:05",
        "2026/1/25 20:05",
        "25.01.2026 20:05",
        "25/01/26 20:05:00",
        "1/25/2026 8:05 PM",
        "25-Jan-2026 20:05",
        "January 25, 2026, 8:05 pm",
    ],
)
def test_spellings_of_one_instant(text):
    assert start_of([text]) == INSTANT_MS


@pytest.mark.parametrize(
    ("value", "settings", "expected_ms"),
    [
        (["8:05"], {}, 29_100_000),
        (["25:10:30.5"], {}, 90_630_500),
        (["12:05 AM"], {}, 300_000),
        (["0:05"], {"day_starts": "03:00"}, 86_700_000),
        ([1.0006], {}, 1001),
        ([-1.0004], {}, -1000),
        ([2], {"time_unit": "m"}, 120_000),
        ([Decimal("1.25")], {}, 1250),
        ([time(8, 5, 0, 600)], {}, 29_100_001),
        ([timedelta(hours=25)], {}, 90_000_000),
        ([date(1970, 1, 2)], {}, 86_400_000),
        ([datetime(2026, 1, 25, 20, 5, tzinfo=UTC)], {}, INSTANT_MS),
        ([datetime.fromisoformat("2026-01-25T21:05")], {"time_zone": "Europe/Zurich"}, INSTANT_MS),
        (["01/02/1970 00:00"], {"date_order": "mdy"}, 86_400_000),
        (
            ["2026-10-25 02:30"],
            {"time_zone": "Europe/Zurich", "repeated_hour": "second"},
            1_792_891_800_000,
        ),
    ],
)
def test_types_and_units_of_time(value, settings, expected_ms):
    assert start_of(value, **settings) == expected_ms


@pytest.mark.parametrize(
    ("rows", "settings", "remedy"),
    [
        ("R,t,01/02/2026 8:00,01/02/2026 9:00", {}, "--date-order"),
        (
            "R,t,2026-10-25 02:30,2026-10-25 04:00",
            {"time_zone": "Europe/Zurich"},
            "--repeated-hour",
        ),
        ("R,t,2026-03-29 02:30,2026-03-29 04:00", {"time_zone": "Europe/Zurich"}, "skip this time"),
        ("R,t,23:58,00:03", {}, "--day-starts"),
        ('R,t,1,"1,500"', {}, "--decimal "),
        ("R,t,2026-01-05T08:00Z,2026-01-05T10:00", {}, "--time-zone"),
    ],
)
def test_what_is_ambiguous_names_the_setting(rows, settings, remedy, write, publish):
    with pytest.raises(InputError, match=f"row 2, column .*{remedy}"):
        publish(write("plan.csv", HEADER + rows), **settings)


def test_arrow_tables_and_categorical_names():
    frame = pl.DataFrame({"resource": "R", "train": ["a", "b"], "start": 1, "end": 2})
    for given in (frame.to_arrow(), frame.lazy(), frame.cast({"train": pl.Categorical})):
        assert conflict_cliques(given).cliques["size"].to_list() == [2]


def test_resources_that_look_alike_and_spreadsheet_days_are_warned_of(write, publish):
    path = write("plan.csv", HEADER + "Track 1,a,0.25,0.375\ntrack  1,b,0.5,0.625")
    days, alike = publish(path).manifest.summary.warnings
    assert ("--time-unit d" in days, "'Track 1', 'track  1'" in alike) == (True, True)
    assert rows_of(publish(path, time_unit="d"))[0][2:4] == (6 * 3_600_000, 9 * 3_600_000)


@pytest.mark.parametrize("second", ['P1,T2,,8:07,"', 'P1,T2,x,y,"'])
def test_stray_quotes_do_not_hide_a_bad_row(second, write, publish):
    with pytest.raises(InputError, match="row 3"):
        publish(write("plan.csv", f'resource,train,start,end,note\nP1,T1,8:00,8:05,"\n{second}'))


@pytest.mark.parametrize("note", ["was:\nP1,T2,8:03,8:08,slow", "\nP1,T2,8:03,x,say"])
def test_a_cell_that_holds_a_row_may_be_two_stray_quotes(note, write, publish):
    text = f'resource,train,start,end,note\nP1,T1,8:00,8:05,"{note}"\nP1,T3,9:00,9:05,'
    with pytest.raises(InputError, match=r"(?s)2 bad rows.*row 3, .*not closed in row 2"):
        publish(write("plan.csv", text))


@pytest.mark.parametrize(
    "note",
    [
        "not on\n1 Jan, 2 Jan, 3 Apr, 6 Apr, 1 May",
        'a ""b"",\n\n""c""\n' + "and so on\n" * 300,
        "\n",
        "\nsee plan,",
        "x" * 200_000 + "\ny",
    ],
    ids=range(5),
)
def test_a_valid_cell_of_several_lines_is_one_cell(note, write, publish):
    text = f'resource,train,start,end,note\nP1,T1,8:00,8:05,"{note}"\nP1,T3,9:00,9:05,'
    run = publish(write("plan.csv", text))
    assert ([row[1] for row in rows_of(run)], run.manifest.summary.warnings) == (["T1", "T3"], [])


def test_whatever_a_csv_writer_quotes_is_read_back(tmp_path, publish):
    rng = random.Random(4180)
    words = ['"', ",", "\n", "\r\n", "8:00", "P1", " ", "2", ";"]

    def prose():
        return "a" + "".join(rng.choices(words, k=rng.randrange(12)))

    with (tmp_path / "plan.csv").open("w", newline="") as file:
        rows = ([prose(), "P1", f"T{n}", prose(), "8:00", "8:05", prose()] for n in range(2000))
        header = ["before\n(a, 2)", "resource", "train", "between", "start", "end", "after"]
        csv.writer(file).writerows([header, *rows])
    run = publish(tmp_path / "plan.csv", linear_only=True)
    assert {row[1] for row in rows_of(run)} == {f"T{n}" for n in range(2000)}


def test_a_name_of_two_lines_is_one_name_unless_it_holds_a_row(write, publish):
    text = HEADER.strip() + ',"Class\n{}"\nR,t,1,2,x'
    run = publish(write("plan.csv", text.format("(a, b, c, d, e, f)")))
    assert (rows_of(run), run.manifest.summary.warnings) == ([("R", "t", 1000, 2000, 0)], [])
    with pytest.raises(InputError, match=r"row 2, .*not closed in row 1"):
        publish(write("plan.csv", text.format("R,lost,1,2,x")))


def test_a_wrapped_header_and_a_note_with_numbers_are_no_rows(write, publish):
    text = (
        HEADER.strip() + ',"note\n(since 2024)"\nR,t,1,2,"stops:\nZug, Baar, 2 coaches, 1st class"'
    )
    run = publish(write("plan.csv", text))
    assert (rows_of(run), run.manifest.summary.warnings) == ([("R", "t", 1000, 2000, 0)], [])


def test_a_row_with_an_empty_cell_too_many_is_named(write, publish):
    with pytest.raises(InputError, match=r"row 3, .*6 cells and the header 5"):
        publish(write("plan.csv", "resource,train,start,end,cost\nR,a,1,2,\nR,b,1,5,7,"))


def test_a_spreadsheets_day_numbers_are_not_passed_over(write, publish):
    text = "date,resource,train,start,end\n46027,R,a,8:00,8:05\n46028,R,b,8:00,8:05"
    with pytest.raises(InputError, match="row 2, column date, value '46027': not a date"):
        publish(write("plan.csv", text))


@pytest.mark.parametrize("padding", [" ", "\t"])
def test_a_quoted_cell_may_follow_a_space(padding, write, publish):
    run = publish(write("plan.csv", f'{HEADER}R,{padding}"a, ""b""",{padding}"1",2'))
    assert rows_of(run) == [("R", 'a, "b"', 1000, 2000, 0)]


def test_a_json_number_has_no_thousands_mark(write, publish):
    line = '{"resource": "R", "train": "t", "start": 1.125, "end": 2000, "cost": 2.125}'
    run = publish(write("plan.jsonl", line), decimal="comma")
    assert rows_of(run) == [("R", "t", 1125, 2_000_000, 2.125)]


def test_a_key_that_stands_twice_in_a_line_makes_a_bad_row(write, publish):
    line = '{"resource": "R", "train": "t", "start": 1, "end": 2, "more": {"train": "u"}}\n'
    assert rows_of(publish(write("nested.jsonl", line))) == [("R", "t", 1000, 2000, 0)]
    with pytest.raises(InputError, match=r"1 bad row:\n.*row 2, .*each key once.*train"):
        publish(write("twice.jsonl", line + line.replace('"more": {"train": "u"}', '"train": "u"')))


def test_a_row_that_may_lack_a_cell_before_its_trailing_separator_is_named(write, publish):
    with pytest.raises(InputError, match=r"row 3, .*5 cells and the header 6"):
        publish(write("plan.csv", "resource,train,start,end,cost,\nR,a,1,2,0,\nR,1,5,7,"))


def test_blank_lines_in_a_quoted_name_are_kept(write, publish):
    run = publish(write("plan.csv", HEADER + '"A\n\n\nB",t,1,2\n\n"A\nB",u,1,2,\n'))
    assert [row[0] for row in rows_of(run)] == ["A\n\n\nB", "A\nB"]


def test_a_stated_code_page_holds_where_the_bytes_are_utf_8_too(write, publish):
    table = HEADER + "Ві,t,1,2\n"  # noqa: RUF001
    run = publish(write("plan.csv", table.encode("cp1251")), encoding="cp1251")
    assert rows_of(run)[0][0] == table.split()[1][:2]
    assert "could be UTF-8" in run.manifest.summary.warnings[0]
    marked = publish(write("marked.csv", table.encode("utf-8-sig")), encoding="cp1251")
    assert (rows_of(marked), marked.manifest.summary.warnings) == (rows_of(run), [])
