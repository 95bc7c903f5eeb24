"""Antares' two text formats: INI files, and matrices of tab-separated numbers with a row an hour or a day.

A bad value is kept as a problem, and the reading goes on.
"""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.formats.antares.files import Files
from hydrouc.formats.base import size_limits
from hydrouc.river.fields import suggest
from hydrouc.words import counted

T = TypeVar("T")

LARGEST = 1e15
_FLAGS = dict.fromkeys(("true", "1", "yes", "on"), True) | dict.fromkeys(("false", "0", "no", "off"), False)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def id_of(name: str) -> str:
    """Return Antares' id for a name: that by which files and entries refer to an area or a cluster."""
    return re.sub(r"[^a-zA-Z0-9_\-(),& ]+", " ", name).strip().lower()


def number_in(text: str) -> float:
    """Return the plain number that a text holds, or NaN."""
    return float(text) if _NUMBER.fullmatch(text.strip()) else math.nan


@dataclass(frozen=True)
class IniEntry:
    """One `key = value` line of an INI file."""

    key: str  # in lower case
    value: str
    line: int


@dataclass(eq=False)
class Section:
    """One section of an INI file, with typed readers of its keys. Of a key that repeats, the last counts."""

    files: Files
    file: str
    name: str
    line: int = 0
    entries: list[IniEntry] = field(default_factory=list)
    _last: dict[str, IniEntry] = field(default_factory=dict)
    _asked: set[str] = field(default_factory=set)

    def add(self, entry: IniEntry) -> None:
        self.entries.append(entry)
        self._last[entry.key] = entry

    def refuse(self, at: IniEntry | str | None, cause: str) -> None:
        """Keep a problem at an entry, at a key, or at the section as a whole."""
        entry = self._last.get(at) if isinstance(at, str) else at
        if entry is not None:
            self.files.refuse(self.file, f"line {entry.line}", f"{entry.key} = {entry.value}: {cause}")
        else:
            what = f"[{self.name}]" if at is None else f"[{self.name}] {at}"
            self.files.refuse(self.file, f"line {self.line}" if self.line else "", f"{what}: {cause}")

    def text(self, key: str, default: str = "") -> str:
        self._asked.add(key)
        return self._last[key].value if key in self._last else default

    def number(self, key: str, default: float | None, low: float = -LARGEST, high: float = LARGEST) -> float:
        """Return a key's number within `low` to `high`. With no default, the key is required."""
        if not (text := self.text(key)):
            if default is None:
                self.refuse(key, "this number is missing. Add it.")
            return default or 0.0
        return self.checked(key, text, low, high)

    def checked(self, at: IniEntry | str, text: str, low: float = -LARGEST, high: float = LARGEST) -> float:
        """Return the number in a text. One that is bad or out of range is kept as a problem."""
        if low <= (value := number_in(text)) <= high:
            return value
        if math.isnan(value):
            self.refuse(at, f"{text!r} is not a number. Write one, with a point for decimals.")
        else:
            self.refuse(at, f"this is out of range. Give a number from {low:g} to {high:g}.")
        return min(max(1.0, low), high)

    def integer(self, key: str, default: int, low: float, high: float) -> int:
        if (value := self.number(key, default, low, high)) % 1:
            self.refuse(key, "this is not a whole number. Round it.")
        return int(value)

    def flag(self, key: str, default: bool) -> bool:
        text = self.text(key)
        if number_in(text) == 0:  # some tools write 0.0
            return False
        if number_in(text) == 1 and text != "1":
            self.refuse(key, "Antares reads this as false, which is hardly meant. Write true or false.")
            return default
        return self.choice(key, _FLAGS, str(default).lower())

    def choice(self, key: str, meanings: Mapping[str, T], default: str) -> T:
        """Return the meaning of a key's word, which must be one of `meanings`."""
        if (word := self.text(key).lower() or default) in meanings:
            return meanings[word]
        known = "true, false" if meanings is _FLAGS else ", ".join(meanings)
        self.refuse(key, f"hydrouc does not know or does not model this value. Use one of: {known}.")
        return meanings[default]

    def word(self, key: str, words: Iterable[str], default: str) -> str:
        """Return a key's word, which must be one of `words`."""
        return self.choice(key, {word: word for word in words}, default)

    def words(self, key: str, known: Collection[str]) -> frozenset[str]:
        """Return the words that a key lists, which must all be `known`."""
        given = frozenset(re.findall(r"[^\s,;]+", self.text(key).lower()))
        if unknown := sorted(given.difference(known)):
            self.refuse(key, f"hydrouc does not know {unknown[0]!r}. Use any of: {', '.join(known)}.")
        return given.intersection(known)

    def refuse_flag(self, key: str, what: str) -> None:
        """Refuse a key that is true, since it switches on `what`, which is not modelled."""
        if self.flag(key, False):
            self.refuse(key, f"hydrouc does not model {what}. Set it to false.")

    def refuse_unread(self, harmless: Collection[str] = ()) -> None:
        """Refuse each key that was not read and is not known to be harmless, since Antares may act on it."""
        known = sorted(self._asked.union(harmless))
        for key in sorted(self._last.keys() - set(known)):
            hint = suggest(key, known, "keys")
            self.refuse(key, f"hydrouc does not know or does not model this key. Remove or mend it. {hint}")

    def note_other_areas(self, areas: Collection[str]) -> None:
        """Note each key that is not an area's id. Antares skips those too."""
        for key in sorted(self._last.keys() - set(areas)):
            if id_of(key) in areas:
                self.refuse(key, f"this is the area's name, and its id is needed. Write {id_of(key)!r}.")
            else:
                self.files.note(f"{self.file}: there is no area {key!r}, so its lines have no effect.")


class Ini:
    """An Antares INI file as its sections. Its keys may repeat, and hold any character."""

    def __init__(self, files: Files, name: str, required: bool = False) -> None:
        self.files, self.name = files, name
        self.sections = list[Section]()
        if name not in files and not required:
            files.absent.append(name)
        problems_before = len(files.problems.lines)
        for number, raw in enumerate(files.text(name, required).split("\n"), 1):
            if not (line := raw.strip()) or line.startswith((";", "#", "//")):
                continue
            key, equals, value = (part.strip() for part in line.partition("="))
            if line.startswith("[") and line.endswith("]"):
                self.sections.append(Section(files, name, line.strip("[]").strip(), number))
            elif not equals or not key:
                cause = f"{line[:60]!r} is neither [section] nor key = value. Mend the line, or remove it."
                files.refuse(name, f"line {number}", cause)
            elif not self.sections:
                files.refuse(
                    name, f"line {number}", "this key stands before any [section]. Move it into one."
                )
            else:
                self.sections[-1].add(IniEntry(key.lower(), value.strip('"'), number))
        if not self.sections and len(files.problems.lines) > problems_before:
            files.unreadable.add(name)

    def __getitem__(self, name: str) -> Section:
        """Return all sections of a name merged into one; empty if there is none."""
        merged = Section(self.files, self.name, name)
        for section in self.sections:
            if section.name.lower() == name.lower():
                merged.line = merged.line or section.line
                for entry in section.entries:
                    merged.add(entry)
        return merged

    def refuse_other_sections(self, known: Collection[str]) -> None:
        for section in self.sections:
            if section.entries and section.name.lower() not in known:
                hint = suggest(section.name.lower(), known, "sections")
                section.refuse(None, f"hydrouc does not know or does not model this section. {hint}")

    def by_id(self) -> dict[str, Section]:
        """Return the sections of a list of clusters or storages by id, in Antares' order."""
        found: dict[str, Section] = {}
        for section in self.sections:
            if not (key := id_of(section.text("name") or section.name)) or key in found:
                section.refuse(None, "its name is empty, or is that of another. Give it one of its own.")
            else:
                found[key] = section
        return dict(sorted(found.items()))


DAYS, HOURS = 365, 8760
_OLD_HEADER = re.compile(r"size:\d+x\d+")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_MOST_LINES = 100_000  # over ten years of hours
_CELL_BYTES = 64  # a number at full precision, in UTF-16
_SPARE_BYTES = 5 * size_limits.MEGABYTE  # for rows past the year


def matrix(
    files: Files,
    name: str,
    rows: int,
    width: int | None = None,
    required: bool = False,
    empty: float | None = None,
    limits: bool = False,
) -> Floats:
    """Read a matrix as [column, row]. A bad file is kept as a problem, and reads as empty.

    An empty file is zeros. A file that may as well be absent states what it is then, in `empty`.
    A file of `limits` may hold infinities, and there a huge number is one too.
    """
    if name not in files and not required and empty is None:
        files.absent.append(name)
    lines = _lines(files, name, rows, required)
    skipped = int(bool(_OLD_HEADER.fullmatch(lines[0])))
    lines = lines[skipped:]
    values = _parsed(files, name, lines, rows, 1 + skipped, limits) if any(lines) else None
    if values is not None and width is not None and len(values) != width:
        cause = f"it has {len(values)} columns where {width} are needed. Separate {width} numbers by tabs."
        files.refuse(name, "line 1", cause)
        values = None
    return np.full((width or 1, rows), empty or 0.0) if values is None else values


def column_count(files: Files, name: str) -> int:
    """Return the width of a matrix from its first rows alone; 1 if it is absent or empty."""
    if name not in files:
        return 1
    lines = files.head(name).replace(b"\0", b"").splitlines()  # UTF-16 has a zero beside each character
    return 1 + max((line.rstrip().count(b"\t") for line in lines), default=0)


def refuse_where(files: Files, name: str, wrong: Bools, cause: str) -> None:
    """Keep a problem at the first row that is `wrong`, which is [row] or [column, row]."""
    if wrong.any():
        files.refuse(name, f"line {np.atleast_2d(wrong).any(axis=0).argmax() + 1}", cause)


def within(files: Files, name: str, values: Floats, low: float = 0.0, high: float = math.inf) -> Floats:
    """Return the values clipped to a range, and keep a problem at the first row outside it."""
    wanted = f"of {low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
    refuse_where(
        files, name, (values < low) | (values > high), f"a value is out of range. Give one {wanted}."
    )
    return values.clip(low, high)


def _lines(files: Files, name: str, rows: int, required: bool) -> list[str]:
    """Return the lines of a matrix. One that is too large for its shape is refused before it is read."""
    if (size := files.size(name)) > _SPARE_BYTES:
        width = column_count(files, name)
        if width * rows > size_limits.TABLE_CELLS:
            _refuse_too_many_values(files, name)
            return [""]
        if size > _SPARE_BYTES + rows * width * _CELL_BYTES:
            cause = (
                f"it holds {size / size_limits.MEGABYTE:,.1f} MB, far more than {rows:,} rows of "
                f"{counted(width, 'column')}. Remove the rows past the year."
            )
            files.refuse(name, "", cause)
            return [""]
    text = files.text(name, required, table=True).rstrip()
    if text.count("\n") >= _MOST_LINES:
        files.refuse(name, "", f"it has more than {_MOST_LINES:,} lines. Keep the year's {rows:,} rows.")
        return [""]
    return [line.rstrip() for line in text.split("\n")]


def _refuse_too_many_values(files: Files, name: str) -> None:
    files.refuse(name, "", f"it has more than {size_limits.TABLE_CELLS:,} values. Remove some columns.")


def _parsed(
    files: Files, name: str, lines: list[str], rows: int, first_line: int, limits: bool
) -> Floats | None:
    """Return a matrix's lines as [column, row], or None once its fault is kept as a problem."""
    # Blank lines stand for no row if the others make a whole year; else a row may have been lost.
    if not all(lines) and sum(map(bool, lines)) in (rows, rows + rows // DAYS):
        filled = [line for line in lines if line]
    else:
        filled = lines
    width = filled[0].count("\t") + 1
    if width * rows > size_limits.TABLE_CELLS:
        _refuse_too_many_values(files, name)
        return None
    used, values = filled[:rows], None
    try:
        if all(used):  # a blank line would be skipped, and shift all that follows
            values = np.loadtxt(used, delimiter="\t", comments=None, quotechar='"', ndmin=2).T
    except ValueError:
        pass
    largest = math.inf if limits else LARGEST
    if values is None or not (np.abs(values) <= largest).all():
        line, cause = _first_fault(lines, width, largest, blanks=filled is not lines)
        files.refuse(name, f"line {line + first_line}", cause)
        return None
    if len(filled) < rows or values.shape[1] < rows:
        cause = f"the file ends after {len(lines):,} rows, and {rows:,} are needed. Add the missing rows."
        files.refuse(name, f"line {len(lines) + first_line - 1}", cause)
        return None
    if len(filled) > rows + rows // DAYS:  # Antares itself writes a leap day
        files.note(f"{name}: only the first {rows:,} of its {len(lines):,} rows are used, as in Antares.")
    if limits:
        huge = np.abs(values) > LARGEST
        values[huge] = np.copysign(np.inf, values[huge])
    return values


def _first_fault(lines: list[str], width: int, largest: float, blanks: bool) -> tuple[int, str]:
    """Return the first bad line of a matrix, and what is wrong with it."""
    for number, line in enumerate(lines):
        if not line and blanks:
            continue
        if not line:
            return number, "the line is empty. Remove it, or give it its numbers."
        for column, cell in enumerate(cells := line.split("\t"), 1):
            text = cell.strip('" ')
            value = math.inf if _INFINITY.fullmatch(text) else number_in(text)
            if not abs(value) <= largest:
                cause = "is not a number" if math.isnan(value) else f"is larger than {LARGEST:g}"
                return number, (
                    f"{cell[:40]!r} in column {column} {cause}. "
                    "Write plain numbers, with a point for decimals, tabs between them and no header."
                )
        if len(cells) != width:
            return number, f"it has {len(cells)} values, and the first row has {width}. Make them agree."
    return 0, "this is not a table of numbers. Write plain numbers with tabs between them."
