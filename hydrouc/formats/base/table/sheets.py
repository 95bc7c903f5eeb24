"""Small tables whole, for a reader that must see the layout before it can tell which columns to ask for."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.table.cells import BETWEEN, Line
from hydrouc.formats.base.table.delimited import declared_separator, text_rows
from hydrouc.formats.base.table.plain_text import blank_separated_rows, blank_separated_width, split_comments
from hydrouc.formats.base.table.reader import Table
from hydrouc.formats.base.table.settings import TableSettings, setting_remedy
from hydrouc.formats.base.text import ZIP_SIGNATURE, decode, read_bytes

if TYPE_CHECKING:
    from hydrouc.formats.base.table.workbook import Workbook

BLANKS = " "
# Blanks and commas are last, since they also split numbers.
_SEPARATORS = ("\t", ";", "|", BLANKS, ",")


@dataclass(frozen=True, eq=False)
class Sheet:
    """A workbook's sheet, or a text file cut at one separator."""

    path: Path
    name: str | None
    separator: str | None
    rows: list[Line]
    comments: frozenset[int] = frozenset()  # the lines of rows that were comments
    book: "Workbook | None" = None

    @property
    def source(self) -> str:
        return str(self.path) if self.name is None else f"{self.path}, sheet {self.name!r}"

    def warnings(self, places: Mapping[str, int]) -> list[str]:
        """Return what is doubtful in the columns at `places`."""
        return self.book.warnings(self.name, places) if self.book and self.name else []

    def table(
        self, lines: Sequence[int], columns: Mapping[str, Sequence[str]], settings: TableSettings, home: str
    ) -> Table:
        joined = {name: BETWEEN.join(cells) for name, cells in columns.items()}
        places = np.array(lines, dtype=np.int64)
        return Table(self.source, settings, home, places, joined, self.separator, False, tuple(columns))


def _all(path: Path, rows: Iterable[Line]) -> list[Line]:
    kept, count = [], 0
    for row in rows:
        kept.append(row)
        if (count := count + len(row[1])) > size_limits.CURVE_CELLS:
            raise InputError(
                f"{path}: the table has more than the limit of {size_limits.CURVE_CELLS:,} cells for a "
                "curve. Check the path and the sheet, or give fewer points."
            )
    return kept


class Sheets:
    """Opens each workbook once, however many curves it holds."""

    def __init__(self, settings_home: str) -> None:
        self._home = settings_home
        self._books: dict[Path, Workbook] = {}
        self._sheets: dict[tuple[Path, str], Sheet] = {}

    def readings(self, path: Path, settings: TableSettings) -> list[Sheet]:
        """Each way to read the file that the settings leave open."""
        if path not in self._books:
            data = read_bytes(path, size_limits.TEXT_BYTES)
            if not data.startswith(ZIP_SIGNATURE):
                return list(self._cut(path, data, settings))
            from hydrouc.formats.base.table import workbook

            self._books[path] = workbook.Workbook(path, data)
        book = self._books[path]
        names = book.sheets(settings.sheet)
        for name in names:
            if (path, name) not in self._sheets:
                self._sheets[path, name] = Sheet(path, name, None, _all(path, book.rows(name)), book=book)
        return [self._sheets[path, name] for name in names]

    def _cut(self, path: Path, data: bytes, settings: TableSettings) -> Iterator[Sheet]:
        remedy = setting_remedy(self._home, "encoding", "save the file as UTF-8")
        text = decode(path, data, settings.encoding, remedy)
        stated = settings.separator or declared_separator(text)
        commented = split_comments(text)
        text, header = commented.text, commented.header
        width = blank_separated_width(text)
        present = [each for each in _SEPARATORS if (width if each == BLANKS else each in text)]
        for separator in [stated] if stated else present or [","]:
            rows = _all(
                path,
                blank_separated_rows(text, width)
                if separator == BLANKS
                else text_rows(path, text, separator),
            )
            if header and rows and len(rows[-1][1]) >= len(header[1]):
                rows.insert(0, header)
            yield Sheet(path, None, separator, rows, commented.comments)
