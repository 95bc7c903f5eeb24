"""Which row is the header, which column is which, and whether a row of units agrees."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from hydrouc.errors import InputError
from hydrouc.formats.base.table.cells import TYPED, Line, shown
from hydrouc.formats.base.table.dates import PARTS
from hydrouc.formats.base.table.names import fold, match_names
from hydrouc.formats.base.table.units import contradicts, measure, unit_in_name
from hydrouc.formats.base.table.zones import zone_in_header
from hydrouc.river.fields import suggest

_DATA = re.compile(rf"{TYPED}|[-+\u2212(]?[.,]?\d[\d\s.,'\u2019eE+%)-]*$|\d+[-/.:]\d")
_BRACKETED = re.compile(r"(.*)[(\[]([^()\[\]]*)[)\]]", re.DOTALL)


@dataclass(frozen=True)
class Header:
    """A row that may be the table's header, and the required columns that it lacks."""

    position: int  # among the rows that hold anything
    line: int
    written: list[str]
    missing: list[str]  # of the required columns
    is_sure: bool  # a title may say "Time" too, but hardly a second column's name


def _split_unit(cell: str) -> tuple[str, str]:
    """Split a header like `Price (EUR/MWh)` into its name and its unit."""
    found = _BRACKETED.fullmatch(cell) if cell.endswith((")", "]")) else None
    return (found[1].strip(), found[2]) if found else (cell, "")


def _bracketed(cells: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """Map cells like `Price (EUR/MWh)`, `Falls.inflow (m3/s)` or `Time (UTC)` to their known names."""
    parts = {cell: split for cell in cells if (split := _split_unit(cell))[1]}
    if not parts:
        return {}
    measured = [name for name in known if unit_in_name(name)]
    whole = match_names((name for name, _ in parts.values()), measured)
    stems = defaultdict(list)
    for name in measured:
        stems[fold(name.rpartition("_")[0] or name)].append(name)
    found = {}
    for cell, (written, unit) in parts.items():
        if written in whole:
            found[cell] = whole[written]
        elif measure(unit) and len(names := stems[fold(written)]) == 1:
            found[cell] = names[0]
        elif "time" in known and fold(written) == "time" and zone_in_header(cell):
            found[cell] = "time"
    return found


def find_header(top: Sequence[Line], required: Sequence[str], known: Collection[str]) -> Header:
    """Find the first row that names every required column, or else the one that comes nearest."""
    wanted, names = {name: fold(name) for name in required}, set(map(fold, known))
    headers = []
    for position, (line, cells) in enumerate(top):
        written = [cell.strip().removeprefix(TYPED) for cell in cells]
        folded = set(map(fold, written))
        folded |= set(map(fold, _bracketed(written, known).values()))
        missing = [name for name in wanted if wanted[name] not in folded]
        is_sure = not missing and len(folded & names) >= min(len(names), 2)
        headers.append(Header(position, line, written, missing, is_sure))
        if is_sure:
            break
    return min(headers, key=shortfall)


def shortfall(header: Header) -> tuple[bool, int, int]:
    """Rank a candidate header, the least first: by the names that it lacks, then by how few words it has."""
    words = sum(bool(cell) and not _DATA.match(cell) for cell in header.written)
    return not header.is_sure, len(header.missing), -words


def missing_column(
    source: str, header: Header, required: Sequence[str], column: str, hint: str
) -> InputError:
    """Return the error for a header that lacks a column."""
    taken = match_names(header.written, required)
    others = [name[:80] for name in header.written if name and name not in taken][:200]
    remedy = suggest(column, others, "other columns").replace("Did you mean", "Is it misspelt as")
    names = ", ".join(map(repr, required[:12])) + (" and others" if len(required) > 12 else "")
    parts = (
        f"the header has no column {column!r}.",
        remedy if others else "",
        f"It must name {names}: rename or add what it lacks.",
        hint,
    )
    return InputError(f"{source}, line {header.line}: {' '.join(filter(None, parts))}")


def _with_units(
    source: str, header: Header, known: Collection[str], units: Mapping[str, str], ignore: Collection[str]
) -> dict[str, str]:
    """Map each header that adds a unit to a known name, unless another column has the bare name."""
    bare, ignored = match_names(header.written, known), set(map(fold, ignore))
    taken = set(bare.values())
    found = {}
    for cell, name in _bracketed((cell for cell in header.written if cell not in bare), known).items():
        if (name not in units and name != "time") or name in taken or fold(cell) in ignored:
            continue
        if name in units and contradicts(unit := _split_unit(cell)[1], units[name]):
            raise InputError(
                f"{source}, line {header.line}, column {name!r}: the header says {shown(unit)}, but the "
                f"column is read in {units[name]}. Convert the values, or correct the unit."
            )
        found[cell] = name
    return found


def name_columns(
    source: str, header: Header, known: Collection[str], units: Mapping[str, str], ignore: Collection[str]
) -> list[str]:
    """Return the header, with each known column under its proper name."""
    exact = set(header.written)
    proper = {
        written: name for written, name in match_names(header.written, known).items() if name not in exact
    }
    proper |= _with_units(source, header, known, units, ignore)
    names = [proper.get(written, written) for written in header.written]
    seen = set()
    for name in names:
        if name and name in seen and name in known:
            raise InputError(f"{source}, line {header.line}: two columns are named {name!r}. Keep one.")
        seen.add(name)
    while not names[-1]:
        names.pop()
    return names


def _by_column(cells: Sequence[str], places: Mapping[str, int]) -> dict[str, str]:
    """Return a row's cells by the names of their columns."""
    return {name: cells[place].strip() for name, place in places.items() if place < len(cells)}


def is_units_row(cells: Sequence[str], places: Mapping[str, int], units: Mapping[str, str]) -> bool:
    """Tell a row of units: it has no number or time, but a unit, a dash or something in brackets."""
    own = _by_column(cells, places)
    if any(_DATA.match(cell) or PARTS.fullmatch(cell) for cell in own.values()):
        return False
    return any(
        measure(cell) or (name in units and ("/" in cell or cell == "-")) or cell.startswith(("[", "("))
        for name, cell in own.items()
    )


def names_a_unit(cells: Sequence[str], places: Mapping[str, int], units: Mapping[str, str]) -> bool:
    """Tell whether a row has a known unit in a measured column. Above the header, it may be a title."""
    return any(measure(cell) for name, cell in _by_column(cells, places).items() if name in units)


def check_units(
    source: str, row: Line, places: Mapping[str, int], units: Mapping[str, str], zone: str | None
) -> None:
    """Refuse a row of units that contradicts the units or the time zone in which the columns are read."""
    line, cells = row
    for name, cell in _by_column(cells, places).items():
        place = f"{source}, line {line}, column {name!r}"
        if name in units and contradicts(cell, units[name]):
            raise InputError(
                f"{place}: the row of units says {shown(cell)}, but the column is read in {units[name]}. "
                "Convert the values, or correct the unit."
            )
        if zone_in_header(cell) == "UTC" and zone is not None and not zone.endswith(("UTC", "GMT")):
            cause = f"the row of units says {shown(cell)}, but time_zone is {zone!r}."
            raise InputError(f"{place}: {cause} Correct one of them.")
