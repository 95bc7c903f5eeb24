"""The two layouts of a curve's table: a column for each quantity, or a hill chart's grid."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.table import Table, fold
from hydrouc.formats.base.table.cells import TYPED, Line, shown
from hydrouc.formats.base.table.delimited import aligned
from hydrouc.formats.base.table.settings import RIVER_FILE
from hydrouc.formats.base.table.sheets import BLANKS, Sheet
from hydrouc.formats.curve_headers import (
    is_number,
    may_name_head,
    named_axes,
    names,
    names_at_length,
    split_header,
)
from hydrouc.formats.curve_keys import UNIT_QUANTITIES, CurveKeys
from hydrouc.formats.curve_units import (
    StatedUnit,
    conversion_factors,
    factor,
    is_percent,
    is_unit,
    unit_setting,
)

_SAYS_PERCENT = re.compile(r"(?<![\d\s])\s*%|^\s*%")  # "in %", but not "at 100 % opening"
_UNMEASURED = re.compile(r"[-\u2013\u2014]+|#?n/?a|nan", re.IGNORECASE)
_LABEL_PART = re.compile(r"[(\[]([^()\[\]]*)[)\]]|(?:1(?:,?000)+ )?[^\s\\_()\[\],;:=]+")
_TELL = (
    r'Write head_m \ flow_m3s there if heads run down and flows across, or set down = "head_m" or "flow_m3s".'
)


@dataclass(frozen=True, eq=False)
class Points:
    """A row for each point of the curve, or each cell of the grid."""

    tables: dict[str, Table]  # by key. They differ only in their lines, for a grid's top row
    says_percent: bool
    factors: dict[str, float]  # by key: from the file's unit to the key's, where a unit is stated
    warnings: list[str]


def _cell(row: Line, place: int) -> str:
    return row[1][place].strip() if place < len(row[1]) else ""


def _efficiency_cell(row: Line, place: int) -> str:
    """Return the cell, or an empty text for a mark that nothing was measured there."""
    return "" if _UNMEASURED.fullmatch(cell := _cell(row, place)) else cell


def _places(row: Line, key: str, keys: CurveKeys, wanted: Sequence[str]) -> list[int]:
    """Find the columns that best match the key: of "Level (m)" and "Level (ft)", the first."""
    headers, name = dict(enumerate(row[1])), keys.columns.get(key, key)
    if exact := [place for place, text in headers.items() if fold(text) == fold(name)]:
        return exact
    if key in keys.columns:
        return [place for place, text in headers.items() if split_header(text)[0] == fold(name)]
    named = [place for place, text in headers.items() if names(text, key)]
    below_plant = "outflow_m3s" in wanted
    named = named or [place for place, text in headers.items() if names_at_length(text, key, below_plant)]
    return [place for place in named if factor(split_header(headers[place])[1], key) == 1] or named


def header_position(sheet: Sheet, required: Sequence[str], keys: CurveKeys) -> int | None:
    top = enumerate(sheet.rows[: size_limits.TITLE_ROWS + 1])
    return next((at for at, row in top if all(_places(row, key, keys, required) for key in required)), None)


def column_points(sheet: Sheet, position: int, wanted: Sequence[str], keys: CurveKeys) -> Points:
    """Read the wanted columns that the header at `position` has."""
    header, body = sheet.rows[position], sheet.rows[position + 1 :]
    places: dict[str, int] = {}
    for key in wanted:
        if len(found := _places(header, key, keys, wanted)) > 1:
            raise InputError(
                f"{sheet.source}, line {header[0]}: {' and '.join(shown(header[1][at]) for at in found[:2])} "
                f"could both be {key}. Keep one, or name it with columns.{key} beside the key file."
            )
        places |= {key: found[0]} if found else {}
    if len(set(places.values())) < len(places):
        raise InputError(
            f"{sheet.source}, line {header[0]}: one column is taken for two keys. Correct columns."
        )
    written = {key: _cell(header, at) for key, at in places.items()}
    units = [StatedUnit(header[0], text, key, split_header(text)[1]) for key, text in written.items()]
    # In a header of the user's own, brackets may hold a remark.
    units = [each for each in units if each.key not in keys.columns or is_unit(each.unit)]
    for row in [*sheet.rows[:position][-1:], *body[:1]]:
        cells = {key: _cell(row, at) for key, at in places.items()}
        is_dashes = set(cells.values()) <= {"-", "[-]", "(-)"}
        if (is_dashes or any(map(is_unit, cells.values()))) and not any(map(is_number, cells.values())):
            units += [StatedUnit(row[0], cell, key, cell) for key, cell in cells.items()]
            body = body[1:] if body and row is body[0] else body
    factors = conversion_factors(sheet.source, places, units, keys.units)
    titles = [*sheet.rows[:position], *(row for row in body if row[0] in sheet.comments)]
    body = [row for row in body if row[0] not in sheet.comments]
    if sheet.separator is not None:
        named = max(at for at, text in enumerate(header[1]) if text.strip()) + 1
        is_safe = named - 1 in places.values()
        body = list(aligned(sheet.path, body, named, len(header[1]), sheet.separator, is_safe))
    body = [row for row in body if any(_cell(row, at) for at in places.values())]  # a longer curve beside it
    if not body:
        raise InputError(f"{sheet.source}: there are no rows below the header. Add the data.")
    columns = {
        key: [(_efficiency_cell if key == "efficiency" else _cell)(row, at) for row in body]
        for key, at in places.items()
    }
    table = sheet.table([line for line, _ in body], columns, keys, RIVER_FILE)
    says_percent = any(is_percent(each.unit) for each in units)
    warnings = sheet.warnings(places)
    labels = [(line, text) for line, cells in titles for text in cells]
    if hint := _unit_hint(sheet, labels, [key for key in places if key not in factors]):
        warnings.append(hint)
    if "efficiency" in places and "head_m" in wanted and "head_m" not in places:
        warnings += [
            f"{sheet.source}: the column {shown(text)} plays no part. If it is the net head, name it with "
            "columns.head_m beside the key file."
            for at, text in enumerate(header[1])
            if at not in places.values() and may_name_head(text)
        ]
    return Points(dict.fromkeys(places, table), says_percent, factors, warnings)


def corner_of(sheet: Sheet) -> tuple[int, int] | None:
    """The row and column of a cell that is no number, with numbers to its right and one below."""
    for position, (row, below) in enumerate(
        zip(sheet.rows[: size_limits.TITLE_ROWS + 1], sheet.rows[1:], strict=False)
    ):
        numbers = [at for at, cell in enumerate(row[1]) if is_number(cell)]
        # The row below tells the column, or a slip in the top row's first number would shift the grid.
        first = next((at for at, cell in enumerate(below[1]) if is_number(cell)), None)
        if len(numbers) >= 2 and first is not None and first < numbers[0]:
            return position, first
        if len(numbers) >= 2 and numbers[0] == 0:  # the data have begun
            return None
    return None


def _overlap(axis: Floats, ends: Sequence[float]) -> float:
    """1 for equal ranges, and below 0 for those that lie apart."""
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


def _units_in(line: int, label: str, axes: Sequence[str]) -> Iterator[StatedUnit]:
    for part in _LABEL_PART.finditer(label):
        text = part[0] if part[1] is None else part[1]
        for unit in [text] if is_unit(text) else filter(is_unit, re.split(r"[\s,;]+", text)):
            yield from (StatedUnit(line, label, key, unit) for key in axes if factor(unit, key))


def _unit_hint(sheet: Sheet, labels: Sequence[tuple[int, str]], unstated: Sequence[str]) -> str | None:
    """Name a unit in a title that may be that of one of these keys, or of something else, like a runner."""
    for line, text in labels:
        for each in _units_in(line, text, unstated):
            if factor(each.unit.split()[-1], each.key) != 1:
                return (
                    f"{sheet.source}, line {line}: the table says {shown(text.strip())}, which may be the "
                    f"unit of {each.key}. Write the unit after the name, or set {unit_setting(each.key)}."
                )
    return None


def _grid_factors(
    sheet: Sheet,
    corner: tuple[int, str],
    labels: Sequence[tuple[int, str]],
    axes: Sequence[str],
    keys: CurveKeys,
) -> dict[str, float]:
    """Return the axes' factors, from the corner cell and from labels like "Flow (cfs)"."""
    stated = list(_units_in(*corner, axes))
    for line, text in labels:
        stated += _units_in(line, text, [key for key in axes if names(text, key)])
    factors = conversion_factors(sheet.source, axes, stated, keys.units)
    if hint := _unit_hint(sheet, labels, [key for key in axes if key not in factors]):
        raise InputError(hint)
    return factors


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
) -> Points:
    """Read each cell of a grid as a point. `flow_m3s` is the unit's range, if known."""
    position, first = corner
    top, body = sheet.rows[position], sheet.rows[position + 1 :]
    place, label = f"{sheet.source}, line {top[0]}", _cell(top, first)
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
    factors = _grid_factors(sheet, (top[0], label), labels, (down, other), keys)
    used = [at for at in across if any(_cell(row, at) for row in (top, *body))]
    columns = {
        down: [_cell(row, first) for row in body for _ in used],
        other: [_cell(top, at) for _ in body for at in used],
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
    warnings = sheet.warnings({_cell(top, at).lstrip(TYPED): at for at in (first, *used)})
    warnings += _short_rows(sheet, body, across.stop)
    return Points(tables, any(_SAYS_PERCENT.search(text) for _, text in labels), factors, warnings)
