"""The rows of an xlsx workbook, as text. Imported only for one, because openpyxl is slow to load."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from hydrouc.errors import InputError
from hydrouc.formats import size_limits
from hydrouc.formats.table.cells import TYPED, UNCALCULATED, Line, check_size
from hydrouc.formats.table.header import find_header, shortfall
from hydrouc.formats.table.names import match_names
from hydrouc.formats.table.settings import setting_remedy
from hydrouc.river.fields import suggest

_LITERAL = re.compile(r'"[^"]*"|\\.')  # in a number format
_HALF_SECOND = timedelta(milliseconds=500)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file makes zipfile, the XML parser and openpyxl raise any kind
        raise InputError(
            f"{path}: this is not an xlsx workbook, or it is damaged ({str(error)[:80]!r}). "
            "Save it again as xlsx or CSV."
        ) from None


def _clock(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def _text(cell: Any) -> str:
    """Times go to the nearest second, since a workbook holds them as fractions of a day."""
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if "%" in cell.number_format and "%" in _LITERAL.sub("", cell.number_format):
            return f"{TYPED}{100 * value:.15g}%"
        return str(value) if isinstance(value, int) else f"{TYPED}{value!r}".removesuffix(".0")
    if isinstance(value, timedelta):
        return _clock(value.total_seconds())
    if isinstance(value, time):
        return _clock(3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6)
    if isinstance(value, datetime):
        if value in (datetime(1900, 1, 1), datetime(1904, 1, 2)):  # day 1, in a column of times of day
            return "24:00:00"
        return (value + _HALF_SECOND).isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return str(value)


class Workbook:
    def __init__(self, path: Path, data: bytes) -> None:
        self._path, self._data = path, data
        with _reading(path):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                # zipfile never unpacks more of a part than its stated size.
                if sum(part.file_size for part in archive.infolist()) > size_limits.UNPACKED_BYTES:
                    raise InputError(
                        f"{path}: the workbook unpacks to more than the limit of "
                        f"{size_limits.UNPACKED_BYTES / size_limits.MEGABYTE:g} MB. Save the sheet as CSV."
                    )
                # Programs that write formulas without working them out ask for this, and store 0.
                self._zeros_are_stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
            self._book = self._open(saved_values=False)
            self.from_1904 = self._book.epoch == CALENDAR_MAC_1904

    def _open(self, saved_values: bool) -> Any:
        return openpyxl.load_workbook(
            io.BytesIO(self._data), read_only=True, data_only=saved_values, keep_links=False
        )

    def _cells(self, book: Any, sheet: str) -> Iterator[tuple[int, Sequence[Any]]]:
        book[sheet].reset_dimensions()  # some programs state a wrong size, which would cut rows off
        return enumerate(book[sheet].iter_rows(), 1)

    def _result(self, cell: Any) -> str:
        never_run = cell.value is None and cell.data_type != "str"
        return UNCALCULATED + "=" if never_run or (self._zeros_are_stale and cell.value == 0) else _text(cell)

    def _rows(self, sheet: str) -> Iterator[Line]:
        saved, count = None, 0
        for line, cells in self._cells(self._book, sheet):
            count += len(cells)
            check_size(self._path, line, 0, count)
            texts = ["" if cell.data_type == "f" else _text(cell) for cell in cells]
            if formulas := [place for place, cell in enumerate(cells) if cell.data_type == "f"]:
                # openpyxl gives either formulas or their values, so a second reader keeps pace.
                saved = saved or self._cells(self._open(saved_values=True), sheet)
                results = next(row for at, row in saved if at == line)
                for place in formulas:
                    texts[place] = self._result(results[place])
            while texts and not texts[-1].strip():
                texts.pop()
            check_size(self._path, 0, len(texts), 0)
            if texts:
                yield line, texts

    def rows(self, sheet: str) -> Iterator[Line]:
        """Each row that holds anything."""
        rows = self._rows(sheet)
        while True:
            with _reading(self._path):
                batch = list(islice(rows, size_limits.TITLE_ROWS + 1))
            if not batch:
                return
            yield from batch

    def sheets(self, named: str | None) -> list[str]:
        """The one named, or else the visible ones."""
        sheets: dict[str, bool] = {
            sheet.title: sheet.sheet_state == "visible" for sheet in self._book.worksheets
        }
        if named is None:
            return [sheet for sheet, visible in sheets.items() if visible]
        if not (found := match_names([named], sheets)):
            raise InputError(f"{self._path}: there is no sheet {named!r}. {suggest(named, sheets, 'sheets')}")
        return [found[named]]

    def choose_sheet(
        self, named: str | None, required: Sequence[str], known: Collection[str], settings_home: str | None
    ) -> str:
        """The one named, or the only visible one that has the required columns."""
        if named is not None:
            return self.sheets(named)[0]
        headers = {
            sheet: find_header(top, required, known)
            for sheet in self.sheets(None)
            if (top := list(islice(self.rows(sheet), size_limits.TITLE_ROWS + 1)))
        }
        if not headers:
            raise InputError(f"{self._path}: every cell is empty. Check the path, or save the file again.")
        if len(fitting := [sheet for sheet, header in headers.items() if header.is_sure]) > 1:
            remedy = setting_remedy(settings_home, f'sheet = "{fitting[0]}"', "keep only one of them")
            raise InputError(
                f"{self._path}: the sheets {', '.join(map(repr, fitting))} all have the columns. {remedy}"
            )
        return min(headers, key=lambda sheet: shortfall(headers[sheet]))
