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


def ods(path, cost=None):
    def cell(attributes, shown=None):
        return f"<t:table-cell {attributes}>{f'<x:p>{shown}</x:p>' if shown else ''}</t:table-cell>"

    def texts(*names):
        return "".join(cell('o:value-type="string"', name) for name in names)

    def times(*values):
        return "".join(cell(f'o:value-type="time" o:time-value="{v}"', "?") for v in values)

    merged, covered = 't:number-rows-spanned="2"', "<t:covered-table-cell/>"
    costs = {
        "error": cell('t:formula="of:=1/0" o:value-type="string"', "#DIV/0!"),
        "unsaved": cell('t:formula="of:=10*60"'),
    }
    rows = [
        "",
        texts(*HEADER),
        cell(f'{merged} o:value-type="float" o:value="7"', "007")
        + texts("P1")
        + cell(f'{merged} o:value-type="date" o:date-value="2026-01-05"', "5.1.26")
        + times("PT08H00M00S", "PT08H05M00S"),
        covered + texts("P2") + covered + times("PT23H50M00S", "PT25H00M00S") + costs.get(cost, ""),
    ]
    spaces = " ".join(
        f'xmlns:{short}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for short, name in (("o", "office"), ("t", "table"), ("x", "text"))
    )
    filler = '<t:table-row t:number-rows-repeated="1048000"><t:table-cell/></t:table-row>'
    body = "".join(f"<t:table-row><t:table-cell/>{row}</t:table-row>" for row in rows) + filler
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", f"<o:body {spaces}><t:table>{body}</t:table></o:body>")


@pytest.mark.parametrize("save", [xlsx, xls, ods])
def test_merged_cells_padded_numbers_dates_and_times(save, tmp_path, publish):
    save(tmp_path / "plan")
    with zipfile.ZipFile(tmp_path / "packed.zip", "w") as archive:
        archive.write(tmp_path / "plan", "plan.zip" if save is not xls else "plan.xls")
    for name in ("plan", "packed.zip"):
        assert held(publish(tmp_path / name), "007") == EXPECTED


@pytest.mark.parametrize(
    ("save", "cost"),
    [(xlsx, "error"), (xls, "error"), (ods, "error"), (xlsx, "unsaved"), (ods, "unsaved")],
)
def test_a_cell_without_a_value_is_no_cost_of_0(save, cost, tmp_path, publish):
    save(tmp_path / "plan", cost)
    why = {"error": "'#DIV/0!'.*spreadsheet error", "unsaved": "'=1.*no saved value"}[cost]
    with pytest.raises(InputError, match=f"row 4, column cost, value {why}"):
        publish(tmp_path / "plan")


def test_xls_cannot_tell_an_unsaved_formula_from_an_empty_one(tmp_path, publish):
    xls(tmp_path / "plan", "unsaved")
    assert "cost in row 4 is a formula" in publish(tmp_path / "plan").manifest.summary.warnings[0]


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
