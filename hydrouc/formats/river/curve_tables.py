"""Find a curve's cells in a table: its headers, its units, and its layout as columns or as a grid."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.table import Table, fold
from hydrouc.formats.base.table.cells import TYPED, UNCALCULATED, Line, shown
from hydrouc.formats.base.table.delimited import aligned
from hydrouc.formats.base.table.settings import RIVER_FILE
from hydrouc.formats.base.table.sheets import BLANKS, Sheet
from hydrouc.formats.base.table.units import measure, unit_in_name
from hydrouc.formats.curve_keys import UNIT_QUANTITIES, CurveKeys

_PERCENT = ("%", "percent", "per cent", "pct")
_NONE = ("", "-", "\u2013", "\u2014")
_FRACTION = (*_NONE, "pu", "p.u.", "fraction")
_SCALED = re.compile(r"(1(?:,?000){0,3}) (.+)")  # 1 ft, 1000 acre-ft
# Unit quantities are for a runner of 1 m under a head of 1 m, so their units may go on with powers of m.
_UNIT_QUANTITIES = {
    "n11": {r"(rpm|(1|r|rev|tr|u)/min|min[-\u2212]1)(?!.*f)": 1.0},
    "q11": {r"(m3/?s|m(0[.,]5|1/2)/s)(?!.*f)": 1.0, r"l/s(?!.*f)": 1e-3},
}
_FLOW = "flow|discharge|q|debit|vazao"
# In English, French and Portuguese, without accents.
_WORDS = {
    "volume_hm3": "volume|storage",
    "level_m": "level|elevation|niveau|cote|nivel|cota",
    "outflow_m3s": f"outflow|defluencia|{_FLOW}",
    "flow_m3s": _FLOW,
    "head_m": "net head|head|h|chute nette|chute|queda liquida|queda",
    "efficiency": "efficiency|values|eta|\u03b7|rendement|rendimento",
    "capacity_m3s": "capacity|capacite|capacidade",
    "shaft_mw": "shaft|shaft power",
    "rise_m": "rise",
    "low_m3s": "low",
    "high_m3s": "high",
    "n11": "n11|n 11|n'1|n1'|unit speed",
    "q11": "q11|q 11|q'1|q1'|unit discharge",
}
# Longer names, which count only where no column has one of the words above.
_LEVEL = r"(water |water surface )?(level|elevation|elev\.?|stage)"
_LONGER = {
    "volume_hm3": "(pool |lake |reservoir |total )?(volume|storage|contents?|capacity)",
    "level_m": f"((pool|lake|reservoir|forebay|headwater) )?{_LEVEL}",
    "outflow_m3s": "(total|plant) (outflow|flow|discharge)",
    "flow_m3s": "turbine (flow|discharge)|flow rate",
    "capacity_m3s": "spillway (capacity|flow|discharge)",
    "efficiency": r"(turbine|unit|overall|hydraulic) efficiency|eff\.?",
}
_LONGER_BELOW_PLANT = _LONGER | {"level_m": f"((tailwater|tailrace) )?{_LEVEL}|tailwater"}
_BRACKETED = re.compile(r"(.*?) ?[(\[](.*)[)\]]|(.*?) ?(%)")
_NUMBER = re.compile(rf"[{TYPED}{UNCALCULATED}].*|[-+\u2212]?[.,]?\d[\d\s.,'\u2019eE+%-]*")
_SAYS_PERCENT = re.compile(r"(?<![\d\s])\s*%|^\s*%")  # "in %", but not "at 100 % opening"
_UNMEASURED = re.compile(r"[-\u2013\u2014]+|#?n/?a|nan", re.IGNORECASE)
_LABEL_PART = re.compile(r"[(\[]([^()\[\]]*)[)\]]|(?:1(?:,?000)+ )?[^\s\\_()\[\],;:=]+")
_TELL = (
    r'Write head_m \ flow_m3s there if heads run down and flows across, or set down = "head_m" or "flow_m3s".'
)


@dataclass(frozen=True)
class StatedUnit:
    """A unit of measure that a cell of a table states for one of a curve's keys."""

    line: int
    text: str  # the whole cell
    key: str
    unit: str


def _unit_without_brackets(unit: str) -> str:
    return fold(unit).strip("[]() ")


def _is_percent(unit: str) -> bool:
    return _unit_without_brackets(unit) in _PERCENT


def factor(unit: str, key: str) -> float | None:
    """Return what turns a value in `unit` into the key's unit, or None if it is no unit of that quantity."""
    bare = _unit_without_brackets(unit)
    if bare in _NONE:
        return 1.0
    if key in _UNIT_QUANTITIES:
        compact = re.sub(r"[\s^]", "", bare)
        return next((by for start, by in _UNIT_QUANTITIES[key].items() if re.match(start, compact)), None)
    if (own := measure(unit_in_name(key) or "")) is None:
        return 1.0 if bare in (*_PERCENT, *_FRACTION) else None
    found, scale = measure(bare), 1.0
    if found is None and (scaled := _SCALED.fullmatch(bare)):
        found, scale = measure(scaled[2]), float(scaled[1].replace(",", ""))
    return scale * found.factor / own.factor if found and found.kind == own.kind else None


def is_unit(text: str) -> bool:
    """Tell whether the text is a unit that some curve may have."""
    keys = ("level_m", "flow_m3s", "volume_hm3", "shaft_mw", *_UNIT_QUANTITIES)
    is_known = _is_percent(text) or measure(text) or any(factor(text, key) for key in keys)
    return _unit_without_brackets(text) not in _NONE and bool(is_known)


def unit_setting(key: str) -> str:
    """Return advice on how to set a key's unit in the river file."""
    example = unit_in_name(key) or {"n11": "rpm", "q11": "l/s"}[key]
    return f'units.{key} = "{example}", or another unit, beside the key file'


def conversion_factors(
    source: str, keys: Iterable[str], stated: Iterable[StatedUnit], settings: Mapping[str, str]
) -> dict[str, float]:
    """Return each key's factor. A setting may replace an unknown unit, but not contradict a known one."""
    factors = {key: factor(unit, key) or 1.0 for key, unit in settings.items()}
    origins = {key: f'units.{key} = "{unit}"' for key, unit in settings.items()}
    for each in stated:
        if _unit_without_brackets(each.unit) in _NONE:
            continue
        says = f"{source}, line {each.line}: the table says {shown(each.text)}"
        if (found := factor(each.unit, each.key)) is None:
            if each.key == "efficiency":
                cause = "but efficiency is read in fractions or per cent"
                raise InputError(f"{says}, {cause}. Correct the unit.")
            if each.key not in settings or is_unit(each.unit):
                remedy = f"Correct it, or set {unit_setting(each.key)}."
                raise InputError(f"{says}, which is no known unit of {each.key}. {remedy}")
        elif abs(factors.setdefault(each.key, found) / found - 1) > 1e-12:
            raise InputError(f"{says}, but also {origins[each.key]}. Correct one of them.")
        origins.setdefault(each.key, shown(each.text))
    converted = [key for key, value in factors.items() if value != 1 and unit_in_name(key)]
    unstated = [key for key in keys if key not in factors and unit_in_name(key)]
    if converted and unstated:  # beside levels in feet, a bare storage is hardly in hm3
        raise InputError(
            f"{source}: {converted[0]} is converted because of {origins[converted[0]]}, but {unstated[0]} "
            f"has no unit. Write it in the header, or set {unit_setting(unstated[0])}."
        )
    return factors


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(unicodedata.normalize("NFKC", cell).strip()))


def _without_accents(text: str) -> str:
    return "".join(it for it in unicodedata.normalize("NFD", fold(text)) if not unicodedata.combining(it))


@lru_cache(maxsize=4096)
def split_header(header: str) -> tuple[str, str]:
    """Split a header into its quantity and its unit, which may be empty."""
    text = _without_accents(header[:200])
    if found := _BRACKETED.fullmatch(text):
        return found[1] or found[3] or "", found[2] or found[4] or ""
    words, _, last = text.rpartition(" ")
    if words and is_unit(last):
        return re.sub(r",$| (in|en|em)$", "", words), last
    return text, ""


def _header_names_key(header: str, key: str) -> bool:
    return split_header(header)[0] in _WORDS[key].split("|")


def _is_long_name_of(header: str, key: str, below_plant: bool) -> bool:
    """Tell whether the header is a longer name of the key, in a curve of the lake or below the plant."""
    pattern = (_LONGER_BELOW_PLANT if below_plant else _LONGER).get(key)
    return pattern is not None and re.fullmatch(pattern, split_header(header)[0]) is not None


def _may_name_net_head(header: str) -> bool:
    return re.search(rf"\b({_WORDS['head_m']}|hn|hnet)\b", split_header(header)[0]) is not None


def named_axes(text: str, axes: Iterable[str]) -> list[str]:
    """Return those of the axes that a corner cell speaks of, in its order."""
    found = {key: re.search(rf"\b({_WORDS[key]})s?(?!\w)", _without_accents(text)) for key in axes}
    return [key for _, key in sorted((match.start(), key) for key, match in found.items() if match)]


@dataclass(frozen=True, eq=False)
class CurveCells:
    """A curve's cells as read from its table: a row for each point, or for each cell of a grid."""

    tables: dict[str, Table]  # by key. They differ only in their lines, for a grid's top row
    says_percent: bool
    factors: dict[str, float]  # by key: from the file's unit to the key's, where a unit is stated
    warnings: list[str]


def _stripped_cell(row: Line, place: int) -> str:
    return row[1][place].strip() if place < len(row[1]) else ""


def _efficiency_cell(row: Line, place: int) -> str:
    """Return the cell, or an empty text for a mark that nothing was measured there."""
    return "" if _UNMEASURED.fullmatch(cell := _stripped_cell(row, place)) else cell


def _places(row: Line, key: str, keys: CurveKeys, wanted: Sequence[str]) -> list[int]:
    """Find the columns that best match the key: of "Level (m)" and "Level (ft)", the first."""
    headers, name = dict(enumerate(row[1])), keys.columns.get(key, key)
    if exact := [place for place, text in headers.items() if fold(text) == fold(name)]:
        return exact
    if key in keys.columns:
        return [place for place, text in headers.items() if split_header(text)[0] == fold(name)]
    named = [place for place, text in headers.items() if _header_names_key(text, key)]
    below_plant = "outflow_m3s" in wanted
    named = named or [place for place, text in headers.items() if _is_long_name_of(text, key, below_plant)]
    return [place for place in named if factor(split_header(headers[place])[1], key) == 1] or named


def header_position(sheet: Sheet, required: Sequence[str], keys: CurveKeys) -> int | None:
    """Return the index of the first row that names all the required columns, if there is one."""
    top = enumerate(sheet.rows[: size_limits.TITLE_ROWS + 1])
    return next((at for at, row in top if all(_places(row, key, keys, required) for key in required)), None)


def column_points(sheet: Sheet, position: int, wanted: Sequence[str], keys: CurveKeys) -> CurveCells:
    """Read the wanted columns that the header at `position` has."""
    header, body = sheet.rows[position], sheet.rows[position + 1 :]
    place = f"{sheet.source}, line {header[0]}"
    places: dict[str, int] = {}
    for key in wanted:
        if len(found := _places(header, key, keys, wanted)) > 1:
            raise InputError(
                f"{place}: {' and '.join(shown(header[1][at]) for at in found[:2])} "
                f"could both be {key}. Keep one, or name it with columns.{key} beside the key file."
            )
        places |= {key: found[0]} if found else {}
    if len(set(places.values())) < len(places):
        raise InputError(f"{place}: one column is taken for two keys. Correct columns.")
    written = {key: _stripped_cell(header, at) for key, at in places.items()}
    units = [StatedUnit(header[0], text, key, split_header(text)[1]) for key, text in written.items()]
    # In a header of the user's own, brackets may hold a remark.
    units = [each for each in units if each.key not in keys.columns or is_unit(each.unit)]
    for row in [*sheet.rows[:position][-1:], *body[:1]]:
        cells = {key: _stripped_cell(row, at) for key, at in places.items()}
        is_dashes = set(cells.values()) <= {"-", "[-]", "(-)"}
        if (is_dashes or any(map(is_unit, cells.values()))) and not any(map(_is_number, cells.values())):
            units += [StatedUnit(row[0], cell, key, cell) for key, cell in cells.items()]
            body = body[1:] if body and row is body[0] else body
    factors = conversion_factors(sheet.source, places, units, keys.units)
    titles = [*sheet.rows[:position], *(row for row in body if row[0] in sheet.comments)]
    body = [row for row in body if row[0] not in sheet.comments]
    if sheet.separator is not None:
        named = max(at for at, text in enumerate(header[1]) if text.strip()) + 1
        is_safe = named - 1 in places.values()
        body = list(aligned(sheet.path, body, named, len(header[1]), sheet.separator, is_safe))
    # Rows that are empty here belong to a longer curve beside this one.
    body = [row for row in body if any(_stripped_cell(row, at) for at in places.values())]
    if not body:
        raise InputError(f"{sheet.source}: there are no rows below the header. Add the data.")
    columns = {
        key: [(_efficiency_cell if key == "efficiency" else _stripped_cell)(row, at) for row in body]
        for key, at in places.items()
    }
    table = sheet.table([line for line, _ in body], columns, keys, RIVER_FILE)
    says_percent = any(_is_percent(each.unit) for each in units)
    warnings = sheet.warnings(places)
    labels = [(line, text) for line, cells in titles for text in cells]
    if hint := _unit_hint(sheet, labels, [key for key in places if key not in factors]):
        warnings.append(hint)
    if "efficiency" in places and "head_m" in wanted and "head_m" not in places:
        warnings += [
            f"{sheet.source}: the column {shown(text)} plays no part. If it is the net head, name it with "
            "columns.head_m beside the key file."
            for at, text in enumerate(header[1])
            if at not in places.values() and _may_name_net_head(text)
        ]
    return CurveCells(dict.fromkeys(places, table), says_percent, factors, warnings)


def corner_of(sheet: Sheet) -> tuple[int, int] | None:
    """Find a grid's corner: a cell that is no number, with numbers to its right and one below."""
    for position, (row, below) in enumerate(pairwise(sheet.rows[: size_limits.TITLE_ROWS + 2])):
        numbers = [at for at, cell in enumerate(row[1]) if _is_number(cell)]
        # The row below tells the column, or a slip in the top row's first number would shift the grid.
        first = next((at for at, cell in enumerate(below[1]) if _is_number(cell)), None)
        if len(numbers) >= 2 and first is not None and first < numbers[0]:
            return position, first
        if len(numbers) >= 2 and numbers[0] == 0:  # the data have begun
            return None
    return None


def _overlap(axis: Floats, ends: Sequence[float]) -> float:
    """Measure how well two ranges overlap: 1 if they are equal, and below 0 if they lie apart."""
    shared = min(axis.max(), ends[1]) - max(axis.min(), ends[0])
    return float(shared / max(max(axis.max(), ends[1]) - min(axis.min(), ends[0]), 1e-9))


def _axes(place: str, corner: str, keys: CurveKeys) -> tuple[str, str]:
    """Return the keys that run down and across the grid."""
    key_of = {key: key for key in UNIT_QUANTITIES}
    if named_axes(corner, UNIT_QUANTITIES.values()) or (keys.speed_rpm and not named_axes(corner, key_of)):
        key_of = UNIT_QUANTITIES
    axes = named_axes(corner, key_of.values())
    stated = key_of[keys.down] if keys.down else None
    if len(axes) == 2 and stated not in (None, axes[0]):
        raise InputError(
            f'{place}: the corner cell {shown(corner)} puts {axes[0]} down, but down = "{keys.down}". '
            "Correct one of them."
        )
    if stated is None and not axes:
        said = f"the corner cell {shown(corner)}" if corner else "the empty corner cell"
        raise InputError(f"{place}: {said} does not tell whether heads or flows run down the grid. {_TELL}")
    down = stated or axes[0]
    return down, next(key for key in key_of.values() if key != down)


def _units_in_label(line: int, label: str, axes: Sequence[str]) -> Iterator[StatedUnit]:
    for part in _LABEL_PART.finditer(label):
        text = part[0] if part[1] is None else part[1]
        for unit in [text] if is_unit(text) else filter(is_unit, re.split(r"[\s,;]+", text)):
            yield from (StatedUnit(line, label, key, unit) for key in axes if factor(unit, key))


def _unit_hint(sheet: Sheet, labels: Sequence[tuple[int, str]], unstated: Sequence[str]) -> str | None:
    """Name a unit in a title that may be that of one of these keys, or of something else, like a runner."""
    for line, text in labels:
        for each in _units_in_label(line, text, unstated):
            if factor(each.unit.split()[-1], each.key) != 1:
                return (
                    f"{sheet.source}, line {line}: the table says {shown(text.strip())}, which may be the "
                    f"unit of {each.key}. Write the unit after the name, or set {unit_setting(each.key)}."
                )
    return None


def _short_rows(sheet: Sheet, body: Sequence[Line], width: int) -> list[str]:
    """Warn of rows of text that lack cells, or refuse them where blanks hide which are missing."""
    short = [line for line, cells in body if len(cells) < width]
    if not short or sheet.separator is None:
        return []
    cause = f"{sheet.source}, line {short[0]}: the row is shorter than the grid's top row"
    if sheet.separator == BLANKS:
        raise InputError(f"{cause}. Write - in each cell that has no value.")
    return [f"{cause}, so its last cells are taken as empty. Give a cell for each column."]


def grid_points(
    sheet: Sheet, corner: tuple[int, int], keys: CurveKeys, flow_m3s: Sequence[float] | None
) -> CurveCells:
    """Read each cell of a grid as a point. `flow_m3s` is the unit's range, if known."""
    position, first = corner
    top, body = sheet.rows[position], sheet.rows[position + 1 :]
    place, label = f"{sheet.source}, line {top[0]}", _stripped_cell(top, first)
    across = range(first + 1, max(at for at, cell in enumerate(top[1]) if cell.strip()) + 1)
    if (size := len(across) * len(body)) > size_limits.CHART_VALUES:
        raise InputError(
            f"{place}: the grid's {size:,} values are more than the limit of {size_limits.CHART_VALUES:,}. "
            "Give fewer."
        )
    for line, cells in body:
        if "".join(cells[across.stop :]).strip():
            raise InputError(
                f"{sheet.source}, line {line}: the row is longer than the grid's top row. "
                "Look for a decimal comma, or a column without its flow or head."
            )
    labels = [(line, text) for line, cells in sheet.rows[:position] for text in cells]
    labels += [(line, text) for line, cells in body for text in cells[:first]]
    labels += [(top[0], text) for text in top[1][: first + 1]]
    down, other = _axes(place, label, keys)
    stated = list(_units_in_label(top[0], label, (down, other)))
    for line, text in labels:  # such as "Flow (cfs)"
        stated += _units_in_label(line, text, [key for key in (down, other) if _header_names_key(text, key)])
    factors = conversion_factors(sheet.source, (down, other), stated, keys.units)
    if hint := _unit_hint(sheet, labels, [key for key in (down, other) if key not in factors]):
        raise InputError(hint)
    used = [at for at in across if any(_stripped_cell(row, at) for row in (top, *body))]
    columns = {
        down: [_stripped_cell(row, first) for row in body for _ in used],
        other: [_stripped_cell(top, at) for _ in body for at in used],
        "efficiency": [_efficiency_cell(row, at) for row in body for at in used],
    }
    table = sheet.table([line for line, _ in body for _ in used], columns, keys, RIVER_FILE)
    tables = dict.fromkeys(columns, table)
    tables[other] = replace(table, lines=np.full(len(table), top[0]))
    # A lone word in the corner heads the first column, but some people mean it for the top row.
    if keys.down is None and len(named_axes(label, UNIT_QUANTITIES)) == 1 and "head_m" in tables and flow_m3s:
        flows, heads = (
            factors.get("flow_m3s", 1) * tables[key].numbers(key) for key in ("flow_m3s", "head_m")
        )
        if _overlap(heads, flow_m3s) >= _overlap(flows, flow_m3s):
            raise InputError(
                f"{place}: the corner cell {shown(label)} may name the first column or the top row, and the "
                f"unit's flow_m3s does not bear out the first. {_TELL}"
            )
    warnings = sheet.warnings({_stripped_cell(top, at).lstrip(TYPED): at for at in (first, *used)})
    warnings += _short_rows(sheet, body, across.stop)
    return CurveCells(tables, any(_SAYS_PERCENT.search(text) for _, text in labels), factors, warnings)
