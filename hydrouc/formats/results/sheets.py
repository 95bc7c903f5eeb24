"""An xlsx workbook in memory, whose text stays text and whose sheets take any name."""

import io
import math
import re
from collections.abc import Sequence
from datetime import datetime
from itertools import count
from typing import Any

import xlsxwriter

Style = dict[str, Any]  # XlsxWriter's properties of a cell
Cell = str | float | datetime | None

BOLD: Style = {"bold": True}
TITLE: Style = {"bold": True, "font_size": 14}
QUIET: Style = {"font_color": "#4d5a67"}
HEADING: Style = {"bold": True, "bg_color": "#dfe7ee", "text_wrap": True, "valign": "top", "align": "center"}
TIME: Style = {"num_format": "ddd yyyy-mm-dd hh:mm", "align": "left"}

_LONGEST_NAME = 31  # in UTF-16 units
_A4 = 9


def decimals(places: int) -> Style:
    return {"num_format": "#,##0." + "0" * places if places else "#,##0"}


def sheet_name(wanted: str, taken: Sequence[str]) -> str:
    """The nearest name that Excel accepts. It ignores case, and keeps "History" for itself."""
    stem = "".join(letter if letter.isprintable() else " " for letter in re.sub(r"[\[\]:*?/\\]", "_", wanted))
    # Through upper case, so that a dotless i meets the others too.
    used = {name.upper().casefold() for name in (*taken, "History")}

    def numbered(number: int) -> str:
        suffix = f" ({number})" if number > 1 else ""
        cut = stem.encode("utf-16-le")[: 2 * (_LONGEST_NAME - len(suffix))].decode("utf-16-le", "ignore")
        return (cut.strip("' ") or "Plant") + suffix

    return next(name for name in map(numbered, count(1)) if name.upper().casefold() not in used)


class Book:
    def __init__(self) -> None:
        self._bytes = io.BytesIO()
        # In memory, so that nothing touches the disk before the whole set of results does.
        self._book = xlsxwriter.Workbook(self._bytes, {"in_memory": True})
        self._formats: dict[tuple[tuple[str, Any], ...], Any] = {}

    def sheet(self, name: str) -> Any:
        """Set to print one page wide."""
        sheet = self._book.add_worksheet(sheet_name(name, [each.name for each in self._book.worksheets()]))
        sheet.set_paper(_A4)
        sheet.fit_to_pages(1, 0)
        sheet.set_footer("&L&A&R&P / &N")
        return sheet

    def format(self, style: Style) -> Any:
        key = tuple(style.items())
        if key not in self._formats:
            self._formats[key] = self._book.add_format(style)
        return self._formats[key]

    def put(self, sheet: Any, row: int, column: int, value: Cell, style: Style) -> None:
        """A time shows its own wall clock, since a cell has no offset. NaN leaves the cell empty."""
        if isinstance(value, str):
            # The text format keeps "007" and "1-2" as they are when the cell is edited. It garbles long text.
            look = self.format(style | {"num_format": "@"} if len(value) < 256 else style)
            if value.startswith("<r>") and value.endswith("</r>"):  # XlsxWriter would take it for markup
                sheet.write_rich_string(row, column, value[:1], value[1:2], value[2:], look)
            else:
                sheet.write_string(row, column, value, look)
        elif isinstance(value, datetime):
            sheet.write_datetime(row, column, value.replace(tzinfo=None), self.format(style))
        elif value is not None and math.isfinite(value):
            sheet.write_number(row, column, value, self.format(style))
        else:
            sheet.write_blank(row, column, None, self.format(style))

    def finish(self) -> bytes:
        self._book.close()
        return self._bytes.getvalue()
