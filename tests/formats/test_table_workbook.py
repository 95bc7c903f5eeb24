"""Tables in xlsx."""

import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.table import TableSettings, TimeColumns, read_table
from hydrouc.formats.base.table.workbook import Workbook

HEADER = ["Time", "flow_m3s"]
FIRST, SECOND = datetime(2026, 1, 5), datetime(2026, 1, 5, 1)
ROWS = [HEADER, [FIRST, 1.234], [SECOND, 2]]
EXPECTED = ([FIRST, SECOND], [1.234, 2])


def save(tmp_path, change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(path := tmp_path / "book.xlsx")
    return path


def patch(path, old, new):
    """Changes the XML, for what other programs write and openpyxl does not."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).replace(b" />", b"/>") for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))
    return path


def read(path, **settings):
    table = read_table(
        path, ["time", "flow_m3s"], settings=TableSettings(**settings), settings_home="the map"
    )
    return table.times("time").datetimes(), table.numbers("flow_m3s").tolist()


def from_1904(book):
    book.epoch = CALENDAR_MAC_1904


@pytest.mark.parametrize(
    ("rows", "change"),
    [
        (ROWS, None),
        (ROWS, from_1904),
        (
            [
                ["Title"],
                [],
                [None, *HEADER],
                [None, None, "m³/s"],
                [None, *ROWS[1], "=1/0"],
                [],
                [None, *ROWS[2]],
            ],
            None,
        ),
        ([HEADER, ["2026-01-05 00:00", 1.234], [SECOND - timedelta(milliseconds=3), " 2,0 "]], None),
        ([HEADER, [46027, 1.234], [46027.04166666, 2]], None),
        ([HEADER, [44565, 1.234], [44565.04166667, 2]], from_1904),
    ],
)
def test_the_same_table_in_a_workbook(tmp_path, rows, change):
    assert read(save(tmp_path, change, Data=rows)) == EXPECTED


def test_a_stored_number_needs_no_decimal_mark(tmp_path):
    assert read(save(tmp_path, Data=ROWS), decimal=",") == EXPECTED


def test_a_wrong_stated_size_cuts_nothing_off(tmp_path):
    assert read(patch(save(tmp_path, Data=ROWS), b'ref="A1:B3"', b'ref="A1:A1"')) == EXPECTED


def test_dates_and_times_in_two_columns(tmp_path):
    clocks = [time(1), "2:00", 3, timedelta(hours=24), datetime(1900, 1, 1)]
    path = save(tmp_path, Data=[["day", "hour"], *([date(2026, 1, 5), clock] for clock in clocks)])
    read = read_table(path, ["day", "hour"]).times(TimeColumns("day", "hour")).datetimes()
    assert read == [FIRST + timedelta(hours=hours) for hours in (1, 2, 3, 24, 24)]


def test_dates_that_a_spreadsheet_half_converted(tmp_path):
    def days(*stored):
        return save(tmp_path, Data=[HEADER, *([day, 1] for day in (*stored, "13/01/2026", "14/01/2026"))])

    assert [time.day for time in read(days(date(2026, 1, 11), date(2026, 1, 12)))[0]] == [11, 12, 13, 14]
    with pytest.raises(InputError, match=r"line 2.*may have swapped its day and month"):
        read(days(date(2026, 11, 1), date(2026, 12, 1)))


def test_formulas_give_their_saved_value(tmp_path):
    path = save(tmp_path, Data=[*ROWS[:2], [SECOND, "=1+1"]])
    unsaved = r"sheet 'Data', line 3, column 'flow_m3s': the formula has no saved value"
    with pytest.raises(InputError, match=unsaved):
        read(path)
    with pytest.raises(InputError, match=unsaved):
        read(patch(path, b"<v/>", b"<v>0</v>"))
    assert read(patch(path, b' fullCalcOnLoad="1"', b""))[1] == [1.234, 0]
    assert read(patch(path, b"<v>0</v>", b"<v>2</v>")) == EXPECTED


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("#DIV/0!", "spreadsheet's error"), (True, "not a finite"), (SECOND, "not a finite"), (None, "empty")],
)
def test_cells_that_are_no_numbers(tmp_path, cell, cause):
    with pytest.raises(InputError, match=f"line 3, column 'flow_m3s'.*{cause}"):
        read(save(tmp_path, Data=[*ROWS[:2], [SECOND, cell]]))


def test_a_percent_format_is_a_fraction_only_where_one_is_expected(tmp_path):
    path = save(tmp_path, lambda book: setattr(book["Data"]["B2"], "number_format", "0.0%"), Data=ROWS)
    with pytest.raises(InputError, match=r"'123\.4%' is a percentage"):
        read(path)
    assert read_table(path, ["flow_m3s"]).numbers("flow_m3s", percent=True) == pytest.approx([1.234, 2])


def test_choosing_a_sheet(tmp_path):
    other = [HEADER, [FIRST, 9]]
    assert read(save(tmp_path, Notes=[["Read me"]], Empty=[], Data=ROWS)) == EXPECTED
    hidden = save(tmp_path, lambda book: setattr(book["Old"], "sheet_state", "hidden"), Data=ROWS, Old=other)
    assert read(hidden) == EXPECTED
    path = save(tmp_path, Old=other, Data=ROWS)
    assert read(path, sheet="data") == EXPECTED
    with pytest.raises(InputError, match=r"sheets 'Old', 'Data' all have the columns\. Set sheet"):
        read(path)
    with pytest.raises(InputError, match=r"no sheet 'Dta'\. Did you mean 'Data'"):
        read(path, sheet="Dta")


def test_a_damaged_or_oversized_workbook(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="damaged"):
        read(patch(save(tmp_path, Data=ROWS), b"</sheetData>", b""))
    monkeypatch.setattr(size_limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(save(tmp_path, Data=ROWS))


def rows_of(path):
    return [cells for _, cells in Workbook(path, path.read_bytes()).rows("Data")]


def test_a_strict_workbook_with_iso_dates(tmp_path):
    path = save(tmp_path, lambda book: setattr(book, "iso_dates", True), Data=ROWS)
    for part in (b"spreadsheetml/%bmain", b"officeDocument/%brelationships"):
        patch(path, b"schemas.openxmlformats.org/" + part % b"2006/", b"purl.oclc.org/ooxml/" + part % b"")
    assert read(path) == EXPECTED


def test_cells_without_addresses_and_text_in_runs(tmp_path):
    path = save(tmp_path, Data=ROWS)
    for address in (b"2", b"A2", b"B2", b"B3"):
        patch(path, b' r="%b"' % address, b"")
    runs = b"<r><t>flow</t></r><r><t>_m3s</t></r><rPh><t>guide</t></rPh>"
    assert read(patch(path, b"<t>flow_m3s</t>", runs)) == EXPECTED


def test_a_long_sheet_loses_no_row(tmp_path):
    rows = [[f"row {number}", str(number)] for number in range(2000)]
    assert rows_of(save(tmp_path, Data=rows)) == rows


def test_a_merged_value_holds_in_every_row_of_data(tmp_path):
    def merge(book):
        for cells in ("A1:C1", "A2:A3", "B4:B5", "C4:C6", "B7:XFD7"):
            book["Data"].merged_cells.add(cells)

    top = [["Title"], ["hour", "flow", "zone"], [None, "m3/s"]]
    path = save(tmp_path, merge, Data=[*top, [1, 30, "West"], [2], [3, 40], [4, 50], [5]])
    assert rows_of(path) == [
        ["Title"],
        ["hour", "flow", "zone"],
        ["", "m3/s"],
        ["1", "30", "West"],
        ["2", "30", "West"],
        ["3", "40", "West"],
        ["4", "50", "50"],
        ["5"],
    ]


def test_a_far_cell_counts_only_if_it_holds_something(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "TABLE_CELLS", 20_000)

    def format_far_cells(book):
        for row in range(1, 9):
            book["Data"][f"XFD{row}"].number_format = "0.0"

    assert read(save(tmp_path, format_far_cells, Data=ROWS)) == EXPECTED
    with pytest.raises(InputError, match="10,000 columns"):
        read(save(tmp_path, lambda book: book["Data"].cell(2, 16_384, 1), Data=ROWS))


def test_a_column_whose_formulas_all_hold_zero_draws_a_warning(tmp_path):
    path = save(tmp_path, Data=[["a", "b", "c", "unused"], ["=69", "=0", 0, "=0"], ["=70", "=2", 0]])
    patch(path, b"<f>2</f><v/>", b"<f>2</f><v>2</v>")
    patch(path, b"<v/>", b"<v>0</v>")
    book = Workbook(path, patch(path, b' fullCalcOnLoad="1"', b"").read_bytes())
    assert len(list(book.rows("Data"))) == 3
    (warning,) = book.warnings("Data", {"a": 0, "b": 1, "c": 2})
    assert "column 'a': every formula holds 0" in warning
    assert "Recalculate Hard" in warning


def test_entities_are_refused(tmp_path):
    path = patch(save(tmp_path, Data=ROWS), b"<worksheet ", b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet ')
    with pytest.raises(InputError, match="damaged"):
        read(path)
