"""The rows of an xlsx workbook, as text. Imported only for one, because openpyxl is slow to load.

openpyxl reads no strict files, pads each row out to its last formatted cell, and when streaming tells no
merged ranges. python-calamine tells neither formulas, errors nor number formats. So the XML is read here.
"""

import io
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from functools import lru_cache
from itertools import islice
from pathlib import Path
from string import digits
from typing import Literal
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser
from zipfile import ZipFile

from defusedxml import ElementTree
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900, from_excel, from_ISO8601

from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.table.cells import RECALCULATE, TYPED, UNCALCULATED, Line, check_size
from hydrouc.formats.base.table.header import find_header, shortfall
from hydrouc.formats.base.table.names import match_names
from hydrouc.formats.base.table.settings import setting_remedy
from hydrouc.river.fields import suggest

Range = tuple[int, int, int, int]  # first and last row, from 1; first and last column, from 0
_Format = Literal["number", "percent", "date", "duration"]

_LITERAL = re.compile(r'"[^"]*"|\\.')  # in a number format
_MERGED = re.compile(rb"""mergeCell\s+ref\s*=\s*["']([A-Z]{1,3}\d{1,9}:[A-Z]{1,3}\d{1,9})["']""")
_DAY_SECONDS = 86_400
_CHUNK_BYTES = 16_384  # larger ones are slower, since their elements outlive a garbage collection
_TRUE = ("1", "true")


def _format(code: str) -> _Format:
    """Classify a cell's number format."""
    if is_date_format(code):
        return "duration" if is_timedelta_format(code) else "date"
    return "percent" if "%" in _LITERAL.sub("", code) else "number"


@lru_cache(maxsize=4096)
def _clock(seconds: int) -> str:
    """Write seconds as a time of day."""
    minutes, second = divmod(seconds, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


@lru_cache(maxsize=4096)
def _date(day: int, from_1904: bool) -> str:
    """Write a serial day as a date."""
    midnight = from_excel(day, CALENDAR_MAC_1904 if from_1904 else CALENDAR_WINDOWS_1900)
    return str(midnight).removesuffix(" 00:00:00")


def _serial_time(days: float, kind: _Format, from_1904: bool) -> str:
    """Format a serial time to the nearest second, since it is stored as a fraction of a day."""
    try:
        seconds = round(days * _DAY_SECONDS)
        if kind == "duration" or 0 <= seconds <= _DAY_SECONDS:  # day 1 is 24:00, among times of day
            return _clock(seconds)
        day, second = divmod(seconds, _DAY_SECONDS)
        return f"{_date(day, from_1904)} {_clock(second)}" if second else _date(day, from_1904)
    except (OverflowError, ValueError):
        return "#VALUE!"


def _iso_time(stored: str) -> str:
    """Format a time that is stored in ISO 8601, as in strict files, to the nearest second."""
    value = from_ISO8601(stored)
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        return _clock(round(value.total_seconds()))
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return str(value)


class Package:
    """The parts of an open xlsx file. A damaged one raises any kind of exception."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        main = next(part for kind, part in self._relations("").values() if kind == "officeDocument")
        book, relations = self._tree(main), self._relations(main)
        self.namespace, _, root = book.tag.rpartition("}")
        self.namespace += "}"
        if root != "workbook":
            raise ValueError(f"it holds a {root}")
        self._value_tag, self._text_tag = f"{self.namespace}v", f"{self.namespace}t"
        self.from_1904 = any(each.get("date1904") in _TRUE for each in book.iterfind("{*}workbookPr"))
        self.recalculates_on_load = any(
            each.get("fullCalcOnLoad") in _TRUE for each in book.iterfind("{*}calcPr")
        )
        self.visible: dict[str, bool] = {}  # by sheet
        self._parts: dict[str, str] = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            kind, part = relations.get(link, ("", ""))
            if kind == "worksheet":
                self._parts[sheet.attrib["name"]] = part
                self.visible[sheet.attrib["name"]] = sheet.get("state", "visible") == "visible"
        stored = set(archive.namelist())
        shared = {kind: part for kind, part in relations.values() if part in stored}
        self._formats = self._cell_formats(shared["styles"]) if "styles" in shared else {}
        strings = self._children(shared["sharedStrings"], ".") if "sharedStrings" in shared else ()
        self._strings = [self._string(item) for item in strings]

    def _tree(self, part: str) -> Element:
        """Parse one XML part of the file."""
        root: Element = ElementTree.fromstring(self._archive.read(part))
        return root

    def _relations(self, part: str) -> dict[str, tuple[str, str]]:
        """Return the kind and the path of each part that this one links to, by the link's id."""
        folder, name = posixpath.split(part)
        return {
            link.attrib["Id"]: (
                posixpath.basename(link.attrib["Type"]),
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for link in self._tree(posixpath.join(folder, "_rels", f"{name}.rels"))
        }

    def _cell_formats(self, part: str) -> dict[str, _Format]:
        """Return the kind of number format of each style, by the style's index."""
        styles = self._tree(part)
        codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
        for own in styles.iterfind("{*}numFmts/{*}numFmt"):
            codes[own.attrib["numFmtId"]] = own.get("formatCode", "")
        return {
            str(index): _format(codes.get(style.get("numFmtId", "0"), ""))
            for index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        }

    def _children(self, part: str, parent_path: str) -> Iterator[Element]:
        """Stream the children of one element, without holding the whole part in memory."""
        with self._archive.open(part) as stream:
            next(ElementTree.iterparse(stream, ("start",)))  # refuses entities, which precede the root
        # iterparse would make an event of every element, and take twice as long.
        builder = TreeBuilder()
        document = builder.start("document", {})
        parser = XMLParser(target=builder)
        parent = None
        with self._archive.open(part) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                parser.feed(chunk)
                if parent is None and len(document):
                    parent = document[0].find(parent_path)
                if parent is not None:
                    yield from parent[:-1]  # the last may be incomplete
                    del parent[:-1]
        parser.close()
        parent = document[0].find(parent_path)
        yield from () if parent is None else parent

    def rows(self, sheet: str) -> Iterator[Element]:
        return self._children(self._parts[sheet], "{*}sheetData")

    def merged_ranges(self, sheet: str) -> list[Range]:
        """Find the merged ranges by a search of the bytes, since they are stored after the last row."""
        references: set[bytes] = set()
        overlap = b""
        with self._archive.open(self._parts[sheet]) as stream:
            while chunk := stream.read(64 * _CHUNK_BYTES):
                references.update(_MERGED.findall(overlap + chunk))
                overlap = chunk[-200:]
        ranges = []
        for reference in references:
            left, top, right, bottom = (edge or 1 for edge in range_boundaries(reference.decode()))
            ranges.append((top, bottom, left - 1, right - 1))
        return sorted(ranges)

    def _string(self, item: Element) -> str:
        """Join a string's runs of formatted text, without its phonetic guides."""
        runs = (item, *item.findall(f"{self.namespace}r"))
        text = "".join(run.findtext(self._text_tag, "") for run in runs)
        return text.replace("_x000D_", "").replace("_x005F_", "_")

    def text(self, cell: Element) -> str:
        """Return a cell's stored value as text, or an empty text if it has none."""
        kind = cell.get("t", "n")
        if kind == "inlineStr":
            return "".join(map(self._string, cell.findall(f"{self.namespace}is")))
        if not (stored := cell.findtext(self._value_tag)):
            return ""
        if kind == "n":
            shown_as = self._formats.get(cell.get("s", "0"), "number")
            if shown_as == "number":
                return (
                    stored if stored.lstrip("-").isdigit() else f"{TYPED}{float(stored)!r}".removesuffix(".0")
                )
            if shown_as == "percent":
                return f"{TYPED}{100 * float(stored):.15g}%"
            return _serial_time(float(stored), shown_as, self.from_1904)
        if kind == "s":
            return self._strings[int(stored)]
        if kind == "b":
            return "TRUE" if stored in _TRUE else "FALSE"
        return _iso_time(stored) if kind == "d" else stored


_FIGURE = re.compile(rf"[{TYPED}{UNCALCULATED}]|\s*[-+]?\d")  # how a number or a time begins


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn any failure to read a workbook into an input error."""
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
    """An xlsx file, whose sheets are read as rows of text."""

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
        """Yield each row of a sheet that holds anything, as it is stored."""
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
