"""Binding constraints. They are read before any column is drawn, since each group of them may take a draw."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.antares.columns import Columns, Key
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.ini import Ini, Section, id_of
from hydrouc.formats.antares.matrices import DAYS, HOURS, column_count, matrix, refuse_where
from hydrouc.formats.antares.settings import Settings
from hydrouc.study.model import Binding
from hydrouc.system.model import Quantity, Term

_Span = Literal["hour", "day", "week"]
_FOLDER = "input/bindingconstraints"
_LIST = f"{_FOLDER}/bindingconstraints.ini"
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
    for section in Ini(files, _LIST).sections:
        if section.flag("enabled", True) and (terms := tuple(_terms(section, places))):
            bindings.append(each := _binding(section, settings, terms))
            if each.width > 1 and widths.setdefault(each.key, each.width) != each.width:
                section.refuse("group", "its constraints differ in their columns. Give each as many, or one.")
    return bindings


def drawn_groups(files: Files, settings: Settings) -> list[Key]:
    """The groups that take a draw, in the order of their constraints' names. Disabled constraints count."""
    if "constraints" not in settings.included or settings.version < 870:
        return []
    members = []
    for section in Ini(files, _LIST).sections if _LIST in files else ():
        operator = section.text("operator").lower()
        names = [f"{_stem(section)}_{side}.txt" for side in _SIDES.get(operator, ()) if side]
        width = max((column_count(files, name) for name in names), default=1)
        # Antares splits a two-sided constraint, and this is the name of the half that sorts first.
        name = _name(section) + "_inf" * (operator == "both")
        members.append((name, _group(section), width))
    several = {group for _, group, width in members if width > 1}
    return list(dict.fromkeys(group for _, group, _ in sorted(members) if group in several))


def _name(section: Section) -> str:
    return section.text("name") or section.text("id") or section.name


def _stem(section: Section) -> str:
    return f"{_FOLDER}/{section.text('id') or id_of(_name(section))}"


def _group(section: Section) -> Key:
    return "bc", id_of(section.text("group") or "default")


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
            section.files.note(
                "As in Antares, binding constraints leave out disabled and must-run clusters, and in "
                "Adequacy mode all clusters."
            )
        elif weight:
            yield Term(quantity, index, weight, int(offset))


def _binding(section: Section, settings: Settings, terms: tuple[Term, ...]) -> StoredBinding:
    files, name, stem = section.files, _name(section), _stem(section)
    span = section.choice("type", _SPANS, "hourly")
    for key in ("type", "operator"):
        if not section.text(key):
            section.refuse(key, "this key is missing. Add it.")
    sides, rows = section.choice("operator", _SIDES, "less"), HOURS if span == "hour" else DAYS
    tables: dict[str | None, Floats]
    if settings.version < 870:
        table = matrix(files, file := f"{stem}.txt", rows, 3, required=True, limits=True)
        tables = dict(zip(("lt", "gt", "eq"), table[:, None], strict=True))
    else:
        file = f"{stem}_gt.txt"
        tables = {
            side: matrix(files, f"{stem}_{side}.txt", rows, required=True, limits=True)
            for side in sides
            if side
        }
    low, high = (
        tables.get(side, np.full((1, rows), end)) for side, end in zip(sides, (-np.inf, np.inf), strict=True)
    )
    if len({len(low), len(high)} - {1}) > 1:
        files.refuse(file, "", "the two limits differ in their columns. Give each as many, or one.")
    elif (impossible := np.isposinf(low) | np.isneginf(high)).any():
        refuse_where(
            files, file, impossible, f"no sum can meet this infinite limit of {name}. Mend its sign."
        )
    elif span != "week":
        refuse_where(files, file, low > high, f"the lower limit of {name} is above its upper one. Lower it.")
    group = _group(section)
    section.refuse_unread(_HARMLESS)
    return StoredBinding(name, group, terms, span, low, high)
