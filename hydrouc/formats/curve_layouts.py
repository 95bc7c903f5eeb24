"""The two layouts of a curve's table: a column for each quantity, or a hill chart's grid."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats import size_limits
from hydrouc.formats.curve_headers import is_number, is_percent, named_axes, names, split_header, suits
from hydrouc.formats.curve_keys import CurveKeys
from hydrouc.formats.table import Table, fold
from hydrouc.formats.table.cells import Line, shown
from hydrouc.formats.table.delimited import aligned
from hydrouc.formats.table.settings import RIVER_FILE
from hydrouc.formats.table.sheets import Sheet
from hydrouc.formats.table.units import measure, unit_in_name

_SAYS_PERCENT = re.compile(r"(?<![\d\s])\s*%|^\s*%")  # "in %", but not "at 100 % opening"
_OTHER_AXIS = {"head_m": "flow_m3s", "flow_m3s": "head_m"}
_TELL = (
    r'Write head_m \ flow_m3s there if heads run down and flows across, or set down = "head_m" or "flow_m3s".'
)


@dataclass(frozen=True, eq=False)
class Points:
    """A row for each point of the curve, or each cell of the grid."""

    tables: dict[str, Table]  # by key. They differ only in their lines, for a grid's top row
    says_percent: bool


def _cell(row: Line, place: int) -> str:
    return row[1][place].strip() if place < len(row[1]) else ""


def _places(row: Line, key: str, keys: CurveKeys) -> list[int]:
    """The best matches: of "Level (m)" and "Level (ft)", the first."""
    headers = dict(enumerate(row[1]))
    exact = [place for place, text in headers.items() if fold(text) == fold(keys.columns.get(key, key))]
    if exact or key in keys.columns:
        return exact
    named = [place for place, text in headers.items() if names(text, key)]
    return [place for place in named if suits(split_header(headers[place])[1], key)] or named


def header_position(sheet: Sheet, required: Sequence[str], keys: CurveKeys) -> int | None:
    top = enumerate(sheet.rows[: size_limits.TITLE_ROWS + 1])
    return next((at for at, row in top if all(_places(row, key, keys) for key in required)), None)


def _wrong_unit(sheet: Sheet, line: int, text: str, key: str) -> InputError:
    unit = unit_in_name(key) or "fractions or per cent"
    return InputError(
        f"{sheet.source}, line {line}: the table says {shown(text)}, but {key} is read in {unit}. "
        "Convert the values, or correct the unit."
    )


def column_points(sheet: Sheet, position: int, wanted: Sequence[str], keys: CurveKeys) -> Points:
    header, body = sheet.rows[position], sheet.rows[position + 1 :]
    places: dict[str, int] = {}
    for key in wanted:
        if len(found := _places(header, key, keys)) > 1:
            raise InputError(
                f"{sheet.source}, line {header[0]}: {' and '.join(shown(header[1][at]) for at in found[:2])} "
                f"could both be {key}. Keep one, or name it with columns.{key} beside the key file."
            )
        places |= {key: found[0]} if found else {}
    if len(set(places.values())) < len(places):
        raise InputError(
            f"{sheet.source}, line {header[0]}: one column is taken for two keys. Correct columns."
        )
    units = [(header, key, split_header(header[1][at])[1]) for key, at in places.items()]
    # In a header of the user's own, brackets may hold a remark.
    units = [it for it in units if it[1] not in keys.columns or measure(it[2]) or is_percent(it[2])]
    for row in [*sheet.rows[:position][-1:], *body[:1]]:
        cells = {key: _cell(row, at) for key, at in places.items()}
        is_units = any(measure(cell) or is_percent(cell) for cell in cells.values())
        if is_units and not any(map(is_number, cells.values())):
            units += [(row, key, cell) for key, cell in cells.items()]
            body = body[1:] if row[0] > header[0] else body
    for row, key, unit in units:
        if not suits(unit, key):
            raise _wrong_unit(sheet, row[0], _cell(row, places[key]), key)
    if sheet.separator is not None:
        named = max(at for at, text in enumerate(header[1]) if text.strip()) + 1
        is_safe = named - 1 in places.values()
        body = list(aligned(sheet.path, body, named, len(header[1]), sheet.separator, is_safe))
    body = [row for row in body if any(_cell(row, at) for at in places.values())]  # a longer curve beside it
    if not body:
        raise InputError(f"{sheet.source}: there are no rows below the header. Add the data.")
    columns = {key: [_cell(row, at) for row in body] for key, at in places.items()}
    table = sheet.table([line for line, _ in body], columns, keys, RIVER_FILE)
    return Points(dict.fromkeys(places, table), any(is_percent(unit) for _, _, unit in units))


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


def _down(place: str, corner: str, keys: CurveKeys) -> str:
    axes = named_axes(corner)
    if len(axes) == 2 and keys.down not in (None, axes[0]):
        raise InputError(
            f'{place}: the corner cell {shown(corner)} puts {axes[0]} down, but down = "{keys.down}". '
            "Correct one of them."
        )
    if keys.down is None and not axes:
        said = f"the corner cell {shown(corner)}" if corner else "the empty corner cell"
        raise InputError(f"{place}: {said} does not tell whether heads or flows run down the grid. {_TELL}")
    return keys.down or axes[0]


def grid_points(
    sheet: Sheet, corner: tuple[int, int], keys: CurveKeys, flow_m3s: Sequence[float] | None
) -> Points:
    """`flow_m3s` is the unit's range, if known."""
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
    for line, text in labels:
        for word in re.split(r"[\s\\_()\[\],;:=]+", text):
            key = {"flow": "flow_m3s", "level": "head_m"}.get(unit.kind if (unit := measure(word)) else "")
            if key is not None and not suits(word, key):
                raise _wrong_unit(sheet, line, text, key)
    down = _down(place, label, keys)
    used = [at for at in across if any(_cell(row, at) for row in (top, *body))]
    columns = {
        down: [_cell(row, first) for row in body for _ in used],
        _OTHER_AXIS[down]: [_cell(top, at) for _ in body for at in used],
        "efficiency": [_cell(row, at) for row in body for at in used],
    }
    table = sheet.table([line for line, _ in body for _ in used], columns, keys, RIVER_FILE)
    tables = dict.fromkeys(columns, table)
    tables[_OTHER_AXIS[down]] = replace(table, lines=np.full(len(table), top[0]))
    # A lone word in the corner heads the first column, but some people mean it for the top row.
    if keys.down is None and len(named_axes(label)) == 1 and flow_m3s is not None:
        flows, heads = (tables[key].numbers(key) for key in ("flow_m3s", "head_m"))
        if _overlap(heads, flow_m3s) >= _overlap(flows, flow_m3s):
            raise InputError(
                f"{place}: the corner cell {shown(label)} may name the first column or the top row, and the "
                f"unit's flow_m3s does not bear out the first. {_TELL}"
            )
    return Points(tables, any(_SAYS_PERCENT.search(text) for _, text in labels))
