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
from hydrouc.formats.base.table.zones import keep_same_time
from hydrouc.river.fields import suggest

_DATA = re.compile(rf"{TYPED}|[-+\u2212(]?[.,]?\d[\d\s.,'\u2019eE+%)-]*$|\d+[-/.:]\d")
_BRACKETED = re.compile(r"(.*)[(\[]([^()\[\]]*)[)\]]", re.DOTALL)
_ZONE_PAIRS = {"cet/cest": "Europe/Brussels", "eet/eest": "Europe/Helsinki", "wet/west": "Europe/Lisbon"}


@dataclass(frozen=True)
class Header:
    position: int  # among the rows that hold anything
    line: int
    written: list[str]
    missing: list[str]  # of the required columns
    is_sure: bool  # a title may say "Time" too, but hardly a second column's name


def _split_unit(cell: str) -> tuple[str, str]:
    """`Price (EUR/MWh)` is a name and a unit."""
    found = _BRACKETED.fullmatch(cell) if cell.endswith((")", "]")) else None
    return (found[1].strip(), found[2]) if found else (cell, "")


def _says_utc(text: str) -> bool:
    return fold(text).strip("[]()") in ("utc", "gmt")


def _is_not_utc(time_zone: str | None) -> bool:
    return time_zone is not None and not time_zone.endswith(("UTC", "GMT"))


def _bracketed(cells: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """The known name of each cell like `Price (EUR/MWh)`, `Falls.inflow (m3/s)` or `Time (UTC)`."""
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
    """The first row that names every required column, or else the one that comes nearest."""
    wanted, names = {name: fold(name) for name in required}, set(map(fold, known))
    headers = []
    for position, (line, cells) in enumerate(top):
        written = [cell.strip().removeprefix(TYPED) for cell in cells]
        folded = set(map(fold, written))
        folded |= set(map(fold, _bracketed(written, known).values()))
        missing = [name for name in wanted if wanted[name] not in folded]
        headers.append(
            Header(
                position, line, written, missing, not missing and len(folded & names) >= min(len(names), 2)
            )
        )
        if headers[-1].is_sure:
            break
    return min(headers, key=shortfall)


def shortfall(header: Header) -> tuple[bool, int, int]:
    """Of two rows with as many of the names, the one with more words is more like a header."""
    words = sum(bool(cell) and not _DATA.match(cell) for cell in header.written)
    return not header.is_sure, len(header.missing), -words


def missing_column(
    source: str, header: Header, required: Sequence[str], column: str, hint: str
) -> InputError:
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
    """The known name of each header that adds a unit to it, unless another column has the bare name."""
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
    """The header, with each known column under its proper name."""
    exact = set(header.written)
    proper = {
        written: name for written, name in match_names(header.written, known).items() if name not in exact
    }
    proper |= _with_units(source, header, known, units, ignore)
    names = [proper.get(written, written) for written in header.written]
    seen = set()
    for name in names:
        if name in seen and name in known:
            raise InputError(f"{source}, line {header.line}: two columns are named {name!r}. Keep one.")
        seen.add(name)
    while not names[-1]:
        names.pop()
    return names


def zone_in_header(cell: str) -> str | None:
    """Return the zone that a header of times names beyond doubt, as `Time (UTC)` and `MTU (CET/CEST)` do."""
    words = re.split(r"[\s()\[\]]+", fold(cell).strip(")]"))
    return "UTC" if _says_utc(words[-1]) else _ZONE_PAIRS.get(words[-1])


def header_zone(source: str, header: Header, cell: str, time_zone: str | None) -> str | None:
    """Return the zone of the times: the one that was set, or else the one that their header `cell` names."""
    named = zone_in_header(cell)
    if named is None or time_zone is None:
        return time_zone or named
    if not keep_same_time(named, time_zone):
        raise InputError(
            f"{source}, line {header.line}: the header says {shown(cell)}, but time_zone is {time_zone!r}. "
            f"Set time_zone = \"{named}\"; or, if the times are local, rename the column to 'time'."
        )
    return time_zone


def _by_column(cells: Sequence[str], places: Mapping[str, int]) -> dict[str, str]:
    return {name: cells[place].strip() for name, place in places.items() if place < len(cells)}


def is_units_row(cells: Sequence[str], places: Mapping[str, int], units: Mapping[str, str]) -> bool:
    """It holds no number and no time, and something in it is a unit, a dash or in brackets."""
    own = _by_column(cells, places)
    if any(_DATA.match(cell) or PARTS.fullmatch(cell) for cell in own.values()):
        return False
    return any(
        measure(cell) or (name in units and ("/" in cell or cell == "-")) or cell.startswith(("[", "("))
        for name, cell in own.items()
    )


def names_a_unit(cells: Sequence[str], places: Mapping[str, int], units: Mapping[str, str]) -> bool:
    """For the row above the header, which is more often a title."""
    return any(measure(cell) for name, cell in _by_column(cells, places).items() if name in units)


def check_units(
    source: str, row: Line, places: Mapping[str, int], units: Mapping[str, str], time_zone: str | None
) -> None:
    line, cells = row
    for name, cell in _by_column(cells, places).items():
        place = f"{source}, line {line}, column {name!r}"
        if name in units and contradicts(cell, units[name]):
            raise InputError(
                f"{place}: the row of units says {shown(cell)}, but the column is read in {units[name]}. "
                "Convert the values, or correct the unit."
            )
        if _says_utc(cell) and _is_not_utc(time_zone):
            raise InputError(
                f"{place}: the row of units says {shown(cell)}, but time_zone is {time_zone!r}. "
                "Correct one of them."
            )
