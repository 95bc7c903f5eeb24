"""The parts of an xlsx file (ECMA-376, transitional or strict), and each cell's content as text.

openpyxl reads no strict files, pads each row out to its last formatted cell, and when streaming tells no
merged ranges. python-calamine tells neither formulas, errors nor number formats. So the XML is read here.
"""

import posixpath
import re
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from functools import lru_cache
from typing import Literal
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser
from zipfile import ZipFile

from defusedxml import ElementTree
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import range_boundaries
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900, from_excel, from_ISO8601

from hydrouc.formats.base.table.cells import TYPED

Range = tuple[int, int, int, int]  # first and last row, from 1; first and last column, from 0
_Format = Literal["number", "percent", "date", "duration"]

_LITERAL = re.compile(r'"[^"]*"|\\.')  # in a number format
_MERGED = re.compile(rb"""mergeCell\s+ref\s*=\s*["']([A-Z]{1,3}\d{1,9}:[A-Z]{1,3}\d{1,9})["']""")
_DAY_SECONDS = 86_400
_CHUNK_BYTES = 16_384  # larger ones are slower, since their elements outlive a garbage collection
_TRUE = ("1", "true")


def _format(code: str) -> _Format:
    if is_date_format(code):
        return "duration" if is_timedelta_format(code) else "date"
    return "percent" if "%" in _LITERAL.sub("", code) else "number"


@lru_cache(maxsize=4096)
def _clock(seconds: int) -> str:
    minutes, second = divmod(seconds, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


@lru_cache(maxsize=4096)
def _date(day: int, from_1904: bool) -> str:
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
    """An open xlsx file. A damaged one raises any kind of exception."""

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
