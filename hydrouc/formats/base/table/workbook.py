"""The rows of an xlsx workbook, as text. Imported only for one, because openpyxl is slow to load."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from string import digits
from xml.etree.ElementTree import Element

from openpyxl.utils.cell import column_index_from_string

from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.table.cells import RECALCULATE, TYPED, UNCALCULATED, Line, check_size
from hydrouc.formats.base.table.header import find_header, shortfall
from hydrouc.formats.base.table.names import match_names
from hydrouc.formats.base.table.settings import setting_remedy
from hydrouc.formats.base.table.xlsx import Package, Range
from hydrouc.river.fields import suggest

_FIGURE = re.compile(rf"[{TYPED}{UNCALCULATED}]|\s*[-+]?\d")  # how a number or a time begins


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file makes zipfile and the XML parser raise any kind
        raise InputError(
            f"{path}: this is not an xlsx workbook, or it is damaged ({str(error)[:80]!r}). "
            "Save it again as xlsx or CSV."
        ) from None


def _fill_merged(rows: Iterable[Line], ranges: Iterable[Range]) -> Iterator[Line]:
    """Give each cell of a merged range the range's value, in the rows that hold a number or a time.

    Other rows are titles, headers or units, where a repeated name would read as a second column.
    """
    by_top = defaultdict(list)
    for top, *rest in ranges:
        by_top[top].append(rest)
    active: dict[int, tuple[int, int, str]] = {}  # by first column: the last row and column, and the value
    width = 0
    for line, cells in rows:
        width = max(width, len(cells))  # a range may span the whole sheet
        active = {left: merged for left, merged in active.items() if merged[0] >= line}
        for bottom, left, right in by_top.get(line, ()):
            if left < len(cells) and cells[left]:
                active[left] = bottom, right, cells[left]
        if active and any(map(_FIGURE.match, cells)):
            for left, (_, right, value) in active.items():
                stop = min(right + 1, width)
                cells += [""] * (stop - len(cells))
                cells[left:stop] = [value] * (stop - left)
        yield line, cells


class Workbook:
    def __init__(self, path: Path, data: bytes) -> None:
        self._path = path
        self._formulas_are_zero: dict[str, dict[int, bool]] = {}  # by sheet and column, in the rows read
        with _reading(path):
            archive = zipfile.ZipFile(io.BytesIO(data))
            # zipfile never unpacks more of a part than its stated size.
            if sum(part.file_size for part in archive.infolist()) > size_limits.UNPACKED_BYTES:
                raise InputError(
                    f"{path}: the workbook unpacks to more than the limit of "
                    f"{size_limits.UNPACKED_BYTES / size_limits.MEGABYTE:g} MB. Save the sheet as CSV."
                )
            self._package = Package(archive)
        self.from_1904 = self._package.from_1904

    def _formula_result(self, sheet: str, place: int, cell: Element, text: str) -> str:
        """Return a formula's saved value, and note for `warnings` whether it is 0."""
        kind = cell.get("t", "n")
        if not text:
            return "" if kind == "str" else UNCALCULATED + "="
        if kind != "n":
            return text
        is_zero = float(cell.findtext(f"{self._package.namespace}v", "")) == 0
        columns = self._formulas_are_zero.setdefault(sheet, {})
        columns[place] = is_zero and columns.get(place, True)
        # Programs that write formulas without working them out store 0, and ask for a recalculation.
        return UNCALCULATED + "=" if is_zero and self._package.recalculates_on_load else text

    def _rows(self, sheet: str) -> Iterator[Line]:
        cell_text, formula_tag = self._package.text, f"{self._package.namespace}f"
        line = count = 0
        for row in self._package.rows(sheet):
            line = int(float(row.get("r", line + 1)))
            texts: list[str] = []
            place = -1
            for cell in row:
                address = cell.get("r")
                place = column_index_from_string(address.rstrip(digits)) - 1 if address else place + 1
                text = cell_text(cell)
                if cell.find(formula_tag) is not None:
                    text = self._formula_result(sheet, place, cell, text)
                if not text or text.isspace():
                    continue
                if place == len(texts):
                    texts.append(text)
                else:
                    texts += [""] * (place + 1 - len(texts))
                    texts[place] = text
            if texts:
                count += len(texts)
                check_size(self._path, line, len(texts), count)
                yield line, texts

    def rows(self, sheet: str) -> Iterator[Line]:
        """Yield each row that holds anything, with merged ranges filled in."""
        with _reading(self._path):
            rows = self._rows(sheet)
            if ranges := self._package.merged_ranges(sheet):
                rows = _fill_merged(rows, ranges)
            yield from rows

    def merged_down(self, sheet: str, lines: range) -> set[int]:
        """Return the columns in which a merged range spans several of these rows."""
        with _reading(self._path):
            ranges = self._package.merged_ranges(sheet)
        return {left for top, bottom, left, _ in ranges if top < bottom and top in lines}

    def warnings(self, sheet: str, places: Mapping[str, int]) -> list[str]:
        """Warn of each column, among those at `places`, whose formulas all hold 0. Call it after `rows`."""
        zero = self._formulas_are_zero.get(sheet, {})
        return [
            f"{self._path}, sheet {sheet!r}, column {name!r}: every formula holds 0, as it does if it was "
            f"never calculated. If 0 is wrong: {RECALCULATE}"
            for name, place in places.items()
            if zero.get(place)
        ]

    def sheets(self, named: str | None) -> list[str]:
        """Return the sheet that is named, or else the visible ones."""
        sheets = self._package.visible
        if named is None:
            return [sheet for sheet, visible in sheets.items() if visible]
        if not (found := match_names([named], sheets)):
            raise InputError(f"{self._path}: there is no sheet {named!r}. {suggest(named, sheets, 'sheets')}")
        return [found[named]]

    def choose_sheet(
        self, named: str | None, required: Sequence[str], known: Collection[str], settings_home: str | None
    ) -> str:
        """Return the sheet that is named, or the only visible one that has the required columns."""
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
