"""The three kinds of workbook, with what only a workbook can hold."""

import zipfile
from datetime import date, time

import pytest
import xlsxwriter
import xlwt

from railcliques import InputError
from tests.timetables import held

HEADER = ["train", "resource", "date", "start", "end", "cost"]
MONDAY = date(2026, 1, 5)
EXPECTED = [("P1", "05 08:00:00", "05 08:05:00"), ("P2", "05 23:50:00", "06 01:00:00")]


def xlsx(path, cost=None):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        padded, day, clock = (book.add_format({"num_format": f}) for f in ("000", "d.m.yy", "h:mm"))
        sheet.write_row(1, 1, HEADER)
        sheet.merge_range(2, 1, 3, 1, 7, padded)
        sheet.merge_range(2, 3, 3, 3, MONDAY, day)
        sheet.write_column(2, 2, ["P1", "P2"])
        sheet.write_row(2, 4, [time(8), time(8, 5)], clock)
        sheet.write_row(3, 4, [time(23, 50), 25 / 24], clock)
        if cost:
            sheet.write_formula(3, 6, "=1/0", None, {"error": "#DIV/0!", "unsaved": 0}[cost])


def xls(path, cost=None):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Plan")
    padded, day, clock = (xlwt.easyxf(num_format_str=f) for f in ("000", "d.m.yy", "h:mm"))
    for at, name in enumerate(HEADER, 1):
        sheet.write(1, at, name)
    sheet.write_merge(2, 3, 1, 1, 7, padded)
    sheet.write_merge(2, 3, 3, 3, MONDAY, day)
    for row, cells in ((2, ("P1", time(8), time(8, 5))), (3, ("P2", time(23, 50), 25 / 24))):
        for at, value in zip((2, 4, 5), cells, strict=True):
            sheet.write(row, at, value, clock)
    if cost == "error":
        sheet.row(3).set_cell_error(6, "#DIV/0!")
    elif cost:
        sheet.write(3, 6, xlwt.Formula("10*60"))
    book.save(path)


def ods_cell(kind, value, shown="", more=""):
    name = {"float": "value"}.get(kind, f"{kind}-value")
    stated = f'office:value-type="{kind}" office:{name}="{value}" {more}'
    return f"<table:table-cell {stated}><text:p>{shown}</text:p></table:table-cell>"


def ods_text(*texts):
    return "".join(ods_cell("string", "", text) for text in texts)


def save_ods(path, *rows):
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    table += '<table:table-row table:number-rows-repeated="1048000"><table:table-cell/>'
    spaces = " ".join(
        f'xmlns:{space}="urn:oasis:names:tc:opendocument:xmlns:{space}:1.0"'
        for space in ("office", "table", "text")
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:body {spaces}><table:table table:name="Plan">{table}</table:table-row>'
            "</table:table></office:body>",
        )


def ods(path, cost=None):
    def clocks(*times):
        return "".join(ods_cell("time", f"PT{time}M00S") for time in times)

    merged = 'table:number-rows-spanned="2"'
    train, day = ods_cell("float", 7, "007", merged), ods_cell("date", MONDAY, "5.1.26", merged)
    hidden = ods_cell("float", 9, "9").replace("table-cell", "covered-table-cell")
    costs = {
        None: "<table:table-cell/>",
        "error": ods_cell("float", 0, "#DIV/0!", 'table:formula="of:=1/0"'),
        "unsaved": '<table:table-cell table:formula="of:=10*60"/>',
    }
    save_ods(
        path,
        "",
        ods_text(*HEADER),
        train + ods_text("P1") + day + clocks("08H00", "08H05"),
        hidden + ods_text("P2") + hidden + clocks("23H50", "25H00") + costs[cost],
    )


def save_numbers(kind, path, shape, *rows):
    """Under the header; a pair is a number, and how its format shows it."""
    rows = [("train", "resource", "start", "end", "cost"), *rows]
    if kind == "ods":
        cells = [
            [ods_text(c) if isinstance(c, str) else ods_cell("float", *c) for c in row]
            for row in rows
        ]
        save_ods(path, *map("".join, cells))
        return
    if kind == "xls":
        book = xlwt.Workbook()
        sheet, style = book.add_sheet("Plan"), xlwt.easyxf(num_format_str=shape)
    else:
        book = xlsxwriter.Workbook(path)
        sheet, style = book.add_worksheet(), book.add_format({"num_format": shape})
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell if isinstance(cell, str) else cell[0], style)
    book.save(path) if kind == "xls" else book.close()


@pytest.mark.parametrize("save", [xlsx, xls, ods])
def test_merged_cells_padded_numbers_dates_and_times(save, tmp_path, publish):
    save(tmp_path / "plan")
    with zipfile.ZipFile(tmp_path / "packed.zip", "w") as archive:
        archive.write(tmp_path / "plan", "plan.zip" if save is not xls else "plan.xls")
    for name in ("plan", "packed.zip"):
        assert held(publish(tmp_path / name), "007") == EXPECTED


@pytest.mark.parametrize(
    ("save", "cost", "why"),
    [
        (xlsx, "error", "'#DIV/0!'.*spreadsheet error"),
        (xls, "error", "'#DIV/0!'.*spreadsheet error"),
        (xlsx, "unsaved", "'=1.*no saved value"),
        (xls, "unsaved", "''.*no saved value"),
        (ods, "error", "'#DIV/0!'.*spreadsheet error"),
        (ods, "unsaved", "'=10.*no saved value"),
    ],
)
def test_a_cell_without_a_value_is_no_cost_of_0(save, cost, why, tmp_path, publish):
    save(tmp_path / "plan", cost)
    with pytest.raises(InputError, match=f"row 4, column cost, value {why}"):
        publish(tmp_path / "plan")


def test_formulas_give_their_saved_values(tmp_path, publish):
    with xlsxwriter.Workbook(tmp_path / "plan.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["train", "resource", "start", "end", "cost"])
        for row, cost in ((1, 600), (2, 0)):
            sheet.write_row(row, 0, [f"T{row}", "P1", 1, 2])
            sheet.write_formula(row, 4, f"=2*{cost // 2}", None, cost)
    assert publish(tmp_path / "plan.xlsx").assignments["cost"].to_list() == [600, 0]


@pytest.mark.parametrize("kind", ["xlsx", "xlsx of 1904", "xls"])
@pytest.mark.parametrize("shape", ["h:mm", "[h]:mm"])
def test_a_sum_that_ends_a_hair_before_midnight_is_midnight(kind, shape, tmp_path, publish):
    days = [1 - 1e-15, 2 - 1e-15]
    rows = [["train", "resource", "start", "end"], ["t", "P1", *days]]
    if kind == "xls":
        book = xlwt.Workbook()
        sheet, style = book.add_sheet("Plan"), xlwt.easyxf(num_format_str=shape)
    else:
        book = xlsxwriter.Workbook(tmp_path / "plan", {"date_1904": "1904" in kind})
        sheet, style = book.add_worksheet(), book.add_format({"num_format": shape})
    for row, cells in enumerate(rows):
        for column, value in enumerate(cells):
            sheet.write(row, column, value, style)
    book.save(tmp_path / "plan") if kind == "xls" else book.close()
    times = publish(tmp_path / "plan").allocations.select("start_ms", "end_ms")
    assert times.rows() == [(86_400_000, 172_800_000)]


@pytest.mark.parametrize("save", [xlsx, xls, ods])
def test_a_cut_workbook_is_refused(save, tmp_path, publish):
    save(path := tmp_path / "plan")
    path.write_bytes(path.read_bytes()[:600])
    with pytest.raises(InputError, match=r"plan: .*damaged"):
        publish(path)


def test_one_cell_in_the_far_corner_is_refused_before_it_fills_the_memory(tmp_path, publish):
    with xlsxwriter.Workbook(tmp_path / "plan.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEADER)
        sheet.write("XFD1048576", "x")
    with pytest.raises(InputError, match="'Sheet1' reaches over more than 30,000,000 cells"):
        publish(tmp_path / "plan.xlsx")


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
@pytest.mark.parametrize(
    ("shape", "start", "end"),
    [
        ("0000", (755, "0755"), (1010, "1010")),
        ("00.00", (7.55, "07,55"), (10.1, "10,10")),
        (r"#0\:00", (755, "7:55"), (1010, "10:10")),
        ('00":"00":"00', (75500, "07:55:00"), (101000, "10:10:00")),
    ],
)
def test_a_number_shown_as_a_clock_time_is_one(kind, shape, start, end, tmp_path, publish):
    save_numbers(kind, tmp_path / "plan", shape, ("t", "P1", start, end))
    times = publish(tmp_path / "plan").allocations.select("start_ms", "end_ms")
    assert times.rows() == [(28_500_000, 36_600_000)]


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
@pytest.mark.parametrize("settings", [{}, {"decimal": "comma"}])
def test_a_number_cell_has_no_thousands_mark(kind, settings, tmp_path, publish):
    number = (12.125, "12,13")
    rows = [(number, "P1", number, "20", number), ("u", "P2", "1", "2", "2,5")]
    save_numbers(kind, tmp_path / "plan", "0.00", *rows)
    run = publish(tmp_path / "plan", **settings)
    assert run.assignments.select("train", "cost").rows() == [("12.125", 12.125), ("u", 2.5)]
    assert run.allocations["start_ms"].to_list() == [12_125, 1000]


def test_an_ods_cell_that_is_repeated_beyond_measure_is_refused(tmp_path, publish):
    save_ods(
        tmp_path / "plan", ods_cell("float", 1, "1", 'table:number-columns-repeated="30000001"')
    )
    with pytest.raises(InputError, match="'Plan' reaches over more than 30,000,000 cells"):
        publish(tmp_path / "plan")
