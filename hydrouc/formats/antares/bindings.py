"""Binding constraints. They are read before any column is drawn, since each group of them may take a draw."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.antares.columns import Columns, Key
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.ini import Ini, Section, id_of
from hydrouc.formats.antares.matrices import DAYS, HOURS, matrix, refuse_where
from hydrouc.formats.antares.settings import Settings
from hydrouc.study.model import Binding
from hydrouc.system.network import Quantity, Term

_Span = Literal["hour", "day", "week"]
_FOLDER = "input/bindingconstraints"
_SPANS: dict[str, _Span] = {"hourly": "hour", "daily": "day", "weekly": "week"}
_SIDES = {"less": (None, "lt"), "greater": ("gt", None), "equal": ("eq", "eq"), "both": ("gt", "lt")}
_HARMLESS = ("comments", "filter-synthesis", "filter-year-by-year")


@dataclass(frozen=True, eq=False)
class StoredBinding:
    name: str
    key: Key
    terms: tuple[Term, ...]
    span: _Span
    low: Floats  # both are [column, row]
    high: Floats

    @property
    def width(self) -> int:
        return max(len(self.low), len(self.high))

    def binding(self, columns: Columns) -> Binding:
        choice = columns.choice(self.key, self.width)
        low, high = (columns.chosen(each, choice) for each in (self.low, self.high))
        return Binding(self.name, self.terms, self.span, low, high)


def read_bindings(files: Files, settings: Settings, places: Mapping[Key, int | None]) -> list[StoredBinding]:
    """`places` has each link's and cluster's index; None for a cluster that is not dispatched."""
    if "constraints" not in settings.included:
        return []
    bindings, widths = [], dict[Key, int]()
    for section in Ini(files, f"{_FOLDER}/bindingconstraints.ini").sections:
        if section.flag("enabled", True) and (terms := tuple(_terms(section, places))):
            bindings.append(each := _binding(section, settings, terms))
            if each.width > 1 and widths.setdefault(each.key, each.width) != each.width:
                section.refuse("group", "its constraints differ in their columns. Give each as many, or one.")
    return bindings


def _terms(section: Section, places: Mapping[Key, int | None]) -> Iterator[Term]:
    for entry in section.entries:
        mark = "%" if "%" in entry.key else "."
        if mark not in entry.key:
            continue
        section.text(entry.key)
        quantity: Quantity = "link" if mark == "%" else "cluster"
        key = ("ntc" if mark == "%" else "thermal", *map(id_of, entry.key.split(mark, 1)))
        text, _, later = entry.value.partition("%")
        weight, offset = section.checked(entry, text), section.checked(entry, later or "0", -1e6, 1e6)
        if key not in places:
            section.refuse(entry, f"there is no such {quantity}. Mend its two names or their order.")
        elif offset % 1:
            section.refuse(entry, "the offset is not a whole number of hours. Round it.")
        elif (index := places[key]) is None:
            section.files.note("As in Antares, binding constraints leave out disabled and must-run clusters.")
        elif weight:
            yield Term(quantity, index, weight, int(offset))


def _binding(section: Section, settings: Settings, terms: tuple[Term, ...]) -> StoredBinding:
    files, name = section.files, section.text("name") or section.text("id") or section.name
    stem, span = f"{_FOLDER}/{section.text('id') or id_of(name)}", section.choice("type", _SPANS, "hourly")
    for key in ("type", "operator"):
        if not section.text(key):
            section.refuse(key, "this key is missing. Add it.")
    sides, rows = section.choice("operator", _SIDES, "less"), HOURS if span == "hour" else DAYS
    tables: dict[str | None, Floats]
    if settings.version < 870:
        table = matrix(files, file := f"{stem}.txt", rows, 3, required=True)
        tables = dict(zip(("lt", "gt", "eq"), table[:, None], strict=True))
    else:
        file = f"{stem}_gt.txt"
        tables = {side: matrix(files, f"{stem}_{side}.txt", rows, required=True) for side in sides if side}
    low, high = (
        tables.get(side, np.full((1, rows), end)) for side, end in zip(sides, (-np.inf, np.inf), strict=True)
    )
    if len({len(low), len(high)} - {1}) > 1:
        files.refuse(file, "", "the two limits differ in their columns. Give each as many, or one.")
    elif span != "week":
        refuse_where(files, file, low > high, f"the lower limit of {name} is above its upper one. Lower it.")
    group = id_of(section.text("group") or "default")
    section.note_unread(_HARMLESS)
    return StoredBinding(name, ("bc", group), terms, span, low, high)
