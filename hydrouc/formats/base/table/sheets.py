"""Small tables whole, for a reader that must see their layout. Text may have comments, and only blanks."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.table.cells import BETWEEN, Line
from hydrouc.formats.base.table.delimited import declared_separator, text_rows
from hydrouc.formats.base.table.reader import Table
from hydrouc.formats.base.table.settings import TableSettings, setting_remedy
from hydrouc.formats.base.table.units import measure
from hydrouc.formats.base.text import ZIP_SIGNATURE, decode, read_bytes

_NUMBER = re.compile(r"[-+\u2212]?(?:\d++(?:[.,]\d++)*+\.?|\.\d++)(?:[eE][-+]?\d+)?%?")
_FIGURES = re.compile(r"[\s\d.,;|eE+\-\u2212%\"']*+")
_COMMENT = re.compile(r"\s*#+(?: |$)")  # among the data, #1 may be a label and #N/A a value
_COLUMN = re.compile(r"\s*#+\s*col(?:umn)?\b[\s:.]*+\[?(\d{1,4})\]?[\s:=.)-]*+(.+)", re.IGNORECASE)
_WORD = re.compile(r'"[^"]*"|[(\[][^()\[\]]*[)\]]|\S+')


@dataclass(frozen=True)
class Commented:
    """A text without its comments, and what those told of its header."""

    text: str  # with its lines where they were
    comments: frozenset[int] = frozenset()  # lines that were comments, and may hold the header or its units
    header: Line | None = None  # from comments like "# Column 1: Level [ft]"


def split_comments(text: str) -> Commented:
    """Blank the comments among the data. Those above it lose their #, unless a header follows them."""
    if "#" not in text:
        return Commented(text)
    lines = text.split("\n")
    first = next(
        (at for at, line in enumerate(lines) if line.strip() and not line.lstrip().startswith("#")), 0
    )
    top, rest = lines[:first], ["" if _COMMENT.match(line) else line for line in lines[first:]]
    if not _FIGURES.fullmatch(rest[0]):
        return Commented("\n".join(top + rest))
    bare = "\n".join([line.lstrip().lstrip("#") for line in top] + rest)
    named = {int(found[1]): found[2].strip() for line in top if (found := _COLUMN.match(line))}
    header = None
    if len(named) > 1 and min(named) <= 1 and max(named) - min(named) == len(named) - 1:
        line = next(at for at, text in enumerate(top, 1) if _COLUMN.match(text))
        header = line, [named[number] for number in sorted(named)]
    return Commented(bare, frozenset(range(1, first + 1)), header)


def blank_separated_width(text: str) -> int:
    """Count the cells of the last line that has numbers with blanks between them; 0 if there is none."""
    for line in reversed(text.split("\n")):
        words = line.split() if " " in line.strip() else []
        if words and _NUMBER.fullmatch(words[0]) and any(map(_NUMBER.fullmatch, words[1:])):
            return len(words)
    return 0


def _names(line: str, width: int) -> list[str]:
    """Cut a line of names, which may hold blanks themselves, into `width` cells if there is a way."""
    words = [word.strip('"') for word in _WORD.findall(line)]
    with_units: list[str] = []
    for word in words:
        if with_units and (
            word.startswith(("(", "[", "%")) or (measure(word) and len(word) > 1) or word == "m"
        ):
            with_units[-1] += f" {word}"
        else:
            with_units.append(word)
    figures = next((at for at, word in enumerate(words) if _NUMBER.fullmatch(word)), len(words))
    with_corner = [" ".join(words[:figures]), *words[figures:]]
    ways = (re.split(r"\s{2,}|\t", line), words, with_units, re.split(r"(?<=[)\]])\s+", line))
    if figures <= len(words) - 2 and all(map(_NUMBER.fullmatch, words[figures:])):
        return with_corner if figures else words
    return next((cells for cells in ways if len(cells) == width), [line])


def blank_separated_rows(text: str, width: int) -> Iterator[Line]:
    """Yield each row that holds anything. The rows of data have `width` cells."""
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip().strip("-=_ \t"):  # not a rule under the header
            words = line.split()
            yield number, words if _NUMBER.fullmatch(words[0]) else _names(line.strip(), width)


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
        """Make a table of cells that were picked from this sheet."""
        joined = {name: BETWEEN.join(cells) for name, cells in columns.items()}
        places = np.array(lines, dtype=np.int64)
        return Table(self.source, settings, home, places, joined, self.separator, False, tuple(columns))


def _all(path: Path, rows: Iterable[Line]) -> list[Line]:
    """List the rows, and refuse more cells than a curve may have."""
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
    """A reader of small tables that opens each workbook once, however many curves it holds."""

    def __init__(self, settings_home: str) -> None:
        self._home = settings_home
        self._books: dict[Path, Workbook] = {}
        self._sheets: dict[tuple[Path, str], Sheet] = {}

    def readings(self, path: Path, settings: TableSettings) -> list[Sheet]:
        """Return each way to read the file that the settings leave open."""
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
        """Yield a text file's rows under each separator that it could have."""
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
