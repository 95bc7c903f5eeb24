"""Antares' INI files, whose keys repeat and hold any character. A bad value is kept as a problem."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from hydrouc.formats.antares.files import Files
from hydrouc.river.fields import suggest

T = TypeVar("T")

LARGEST = 1e15
_FLAGS = dict.fromkeys(("true", "1", "yes", "on"), True) | dict.fromkeys(("false", "0", "no", "off"), False)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def id_of(name: str) -> str:
    """The name by which files and other entries refer to an area or a cluster."""
    return re.sub(r"[^a-zA-Z0-9_\-(),& ]+", " ", name).strip().lower()


def number_in(text: str) -> float:
    """NaN unless it is a plain number."""
    return float(text) if _NUMBER.fullmatch(text.strip()) else math.nan


@dataclass(frozen=True)
class Entry:
    key: str  # in lower case
    value: str
    line: int


@dataclass(eq=False)
class Section:
    """Of a key that repeats, the last counts."""

    files: Files
    file: str
    name: str
    line: int = 0
    entries: list[Entry] = field(default_factory=list)
    _last: dict[str, Entry] = field(default_factory=dict)
    _asked: set[str] = field(default_factory=set)

    def add(self, entry: Entry) -> None:
        self.entries.append(entry)
        self._last[entry.key] = entry

    def refuse(self, at: Entry | str | None, cause: str) -> None:
        """At an entry, at a key, or at the section as a whole."""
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
        """With no default, the key is required."""
        if not (text := self.text(key)):
            if default is None:
                self.refuse(key, "this number is missing. Add it.")
            return default or 0.0
        return self.checked(key, text, low, high)

    def checked(self, at: Entry | str, text: str, low: float = -LARGEST, high: float = LARGEST) -> float:
        if low <= (value := number_in(text)) <= high:
            return value
        if math.isnan(value):
            self.refuse(at, f"{text!r} is not a number. Write one, with a point for decimals.")
        else:
            self.refuse(at, f"this is out of range. Give a number from {low:g} to {high:g}.")
        return min(max(1.0, low), high)

    def whole(self, key: str, default: int, low: float, high: float) -> int:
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
        if (word := self.text(key).lower() or default) in meanings:
            return meanings[word]
        known = "true, false" if meanings is _FLAGS else ", ".join(meanings)
        self.refuse(key, f"hydrouc does not know or does not model this value. Use one of: {known}.")
        return meanings[default]

    def word(self, key: str, words: Iterable[str], default: str) -> str:
        return self.choice(key, {word: word for word in words}, default)

    def words(self, key: str, known: Collection[str]) -> frozenset[str]:
        given = frozenset(re.findall(r"[^\s,;]+", self.text(key).lower()))
        if unknown := sorted(given.difference(known)):
            self.refuse(key, f"hydrouc does not know {unknown[0]!r}. Use any of: {', '.join(known)}.")
        return given.intersection(known)

    def refuse_flag(self, key: str, what: str) -> None:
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
    def __init__(self, files: Files, name: str, required: bool = False) -> None:
        self.files, self.name, self.sections = files, name, list[Section]()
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
                self.sections[-1].add(Entry(key.lower(), value.strip('"'), number))
        if not self.sections and len(files.problems.lines) > problems_before:
            files.unreadable.add(name)

    def __getitem__(self, name: str) -> Section:
        """All of that name as one; empty if there is none."""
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
        """For a list of clusters or storages, in the order in which Antares takes them."""
        found: dict[str, Section] = {}
        for section in self.sections:
            if not (key := id_of(section.text("name") or section.name)) or key in found:
                section.refuse(None, "its name is empty, or is that of another. Give it one of its own.")
            else:
                found[key] = section
        return dict(sorted(found.items()))
