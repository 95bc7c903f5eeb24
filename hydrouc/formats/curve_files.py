"""Curves that a river file keeps in tables, or in per cent, turned into the keys that the model takes."""

from collections.abc import Iterator, Mapping, MutableMapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats import size_limits
from hydrouc.formats.curve_keys import COLUMNS, CurveKeys, curves_in
from hydrouc.formats.curve_layouts import Points, column_points, corner_of, grid_points, header_position
from hydrouc.formats.explain import Fault, explain
from hydrouc.formats.oversize import too_many
from hydrouc.formats.problems import Problems, problems_in, refuse_alike
from hydrouc.formats.table.settings import RIVER_FILE
from hydrouc.formats.table.sheets import Sheet, Sheets
from hydrouc.river.curves import Efficiency
from hydrouc.river.fields import Record, suggest

_FILL = (
    "A hill chart needs a value at every flow and head. Where the unit never runs, repeat the nearest value, "
    "and keep the unit away with flow_by_head."
)
_NOT_PERCENT = "The efficiencies are said to be in per cent, but none is above 1."


def _fraction(percent: float) -> float:
    """91.3 gives the very number that 0.913 would."""
    return float(f"{percent / 100:.15g}")


def _wanted(kind: type[Record]) -> tuple[str, ...]:
    return (*COLUMNS[kind], "head_m") if kind is Efficiency else COLUMNS[kind]


def _points(
    sheets: list[Sheet], path: Path, kind: type[Record], keys: CurveKeys, owner: Mapping[str, Any]
) -> Points:
    required = list(dict.fromkeys([*COLUMNS[kind], *keys.columns]))
    headers = {sheet: at for sheet in sheets if (at := header_position(sheet, required, keys)) is not None}
    may_be_grid = kind is Efficiency and not keys.columns
    corners = {
        sheet: cell for sheet in sheets if may_be_grid and sheet not in headers and (cell := corner_of(sheet))
    }
    if not (fitting := [*headers, *corners]):
        names = " and ".join(repr(keys.columns.get(key, key)) for key in required)
        grid = ", and there is no grid with a corner cell" if may_be_grid else ""
        raise InputError(
            f"{sheets[0].source if len(sheets) == 1 else path}: no row names the columns {names}{grid}. Add "
            f'that header, or name yours beside the key file, like columns.{required[0]} = "...".'
        )
    if (sheet := fitting[0]).name is not None and len(fitting) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(repr(each.name) for each in fitting)} all hold such a curve. "
            f'Set sheet = "{sheet.name}", or another, beside the key file.'
        )
    if sheet in headers:
        return column_points(sheet, headers[sheet], _wanted(kind), keys)
    ends = owner.get("flow_m3s")
    is_range = isinstance(ends, list) and len(ends) == 2
    is_range = is_range and all(type(end) in (int, float) and abs(end) < 1e100 for end in ends or ())
    return grid_points(sheet, corners[sheet], keys, ends if is_range else None)


def _efficiencies(points: Points, keys: CurveKeys) -> Floats:
    """Fractions; NaN in an empty cell."""
    table, key = points.tables["efficiency"], "efficiency"
    values, cells = table.numbers(key, sparse=True, percent=True), table.cells(key)
    marked = np.array([cell.endswith("%") for cell in cells])
    bare = ~marked & ~np.isnan(values)
    values[marked] = [float(f"{value:.15g}") for value in values[marked]]
    if points.says_percent if keys.percent is None else keys.percent:
        if 0 < values[bare].max(initial=0) <= 1:
            raise table.fault(
                int(bare.argmax()), f"{_NOT_PERCENT} If they are fractions, set percent = false.", key
            )
        values[bare] = [_fraction(value) for value in values[bare]]
    elif 2 < values[bare].max(initial=0) <= 100:
        row = int(np.argmax(bare & (values > 2)))
        remedy = "Put % in the header, or set percent = true beside the key file."
        raise table.fault(row, f"{cells[row]} looks like per cent, but nothing says so. {remedy}", key)
    remedy = "Give a fraction from 0 to 1, or per cent from 0 to 100."
    wrong = np.flatnonzero((values < 0) | (values > 1)).tolist()
    refuse_alike(
        (table.fault(row, f"{cells[row]} is no efficiency. {remedy}", key) for row in wrong), table.source
    )
    return values


def _numbers(points: Points, keys: CurveKeys) -> dict[str, Floats]:
    problems = Problems()
    columns: dict[str, Floats] = {}
    for key, table in points.tables.items():
        if key == "efficiency":
            values = problems.attempt(_efficiencies, points, keys)
        else:
            values = problems.attempt(table.numbers, key)
        columns |= {} if values is None else {key: values}
    problems.refuse_any()
    return columns


def _curve(kind: type[Record], points: Points, keys: CurveKeys) -> dict[str, Any]:
    """The lists that would stand in the river file. Rows may come in any order."""
    columns, table = _numbers(points, keys), points.tables[COLUMNS[kind][-1]]
    axes = [key for key in ("head_m",) if kind is Efficiency and key in columns] + [COLUMNS[kind][0]]
    places = list(zip(*(columns[key].tolist() for key in axes), strict=True))
    others = {key: values.tolist() for key, values in columns.items() if key not in axes}

    def at(place: tuple[float, ...]) -> str:
        return " and ".join(f"{key} = {value:g}" for key, value in zip(axes, place, strict=True))

    blank = np.flatnonzero(np.isnan(columns[COLUMNS[kind][-1]])).tolist()
    remedy = _FILL if len(axes) == 2 else "Fill it in, or delete the row."
    refuse_alike(
        (table.fault(row, f"the cell at {at(places[row])} is empty. {remedy}") for row in blank), table.source
    )
    rows: dict[tuple[float, ...], int] = {}
    for row, place in enumerate(places):
        first = rows.setdefault(place, row)
        if any(values[row] != values[first] for values in others.values()):
            hint = " If the rows are for different heads, name that column head_m." * (
                kind is Efficiency and len(axes) == 1
            )
            cause = f"{at(place)} has another value on line {table.lines[first]}. Keep one.{hint}"
            raise table.fault(row, cause)
    curve: dict[str, Any] = {key: sorted(set(columns[key].tolist())) for key in axes}
    for key, values in curve.items():
        if len(values) > size_limits.CURVE_POINTS:
            cause = too_many(len(values), size_limits.CURVE_POINTS, f"points of {key}")
            raise InputError(f"{table.source}: {cause} Give fewer.")
    if len(axes) == 1:
        curve |= {key: [values[rows[place]] for place in sorted(rows)] for key, values in others.items()}
    else:
        for head in curve["head_m"]:
            if absent := [flow for flow in curve["flow_m3s"] if (head, flow) not in rows]:
                row = next(row for row, place in enumerate(places) if place[0] == head)
                raise table.fault(row, f"there is no row for {at((head, absent[0]))}. {_FILL}")
        curve["efficiency"] = [
            [others["efficiency"][rows[head, flow]] for flow in curve["flow_m3s"]] for head in curve["head_m"]
        ]
    if kind is Efficiency:
        curve["values"] = curve.pop("efficiency")
    try:
        kind.model_validate(curve | ({"source": "series"} if "source" in kind.model_fields else {}))
    except ValidationError as error:
        location, cause = explain(error.errors()[0])
        if location and isinstance(item := location[-1], int):
            raise table.fault(rows[sorted(rows)[item]], cause, str(location[0])) from None
        raise InputError(f"{table.source}: {cause}") from None
    return curve


def _from_percent(curve: MutableMapping[str, Any]) -> None:
    """Whatever is no number is left for the model to refuse."""
    seen: list[float] = []

    def divided(value: Any) -> Any:
        if type(value) in (int, float) and abs(value) < 1e300:
            seen.append(value)
            return _fraction(value)
        return [divided(item) for item in value] if isinstance(value, list) else value

    for key in curve.keys() & {"values", "efficiency", "polynomial"}:
        curve[key] = divided(curve[key])
    if "polynomial" not in curve and 0 < max(seen, default=0) <= 1:
        raise InputError(f"{_NOT_PERCENT} Remove percent = true.")


def _key_faults(kind: type[Record], keys: CurveKeys, curve: Mapping[str, Any]) -> Iterator[Fault]:
    if keys.percent is not None and "efficiency" not in COLUMNS[kind]:
        yield ("percent",), "only efficiencies can be in per cent. Remove it."
    if keys.down is not None and kind is not Efficiency:
        yield ("down",), "only a hill chart can be a grid. Remove it."
    for key in keys.columns:
        if key not in _wanted(kind):
            yield ("columns", key), f"unknown key. {suggest(key, _wanted(kind), 'keys here')}"
    if keys.file is None:
        for key in sorted(keys.model_fields_set - {"percent"}):
            yield (key,), "this says how to read a file, but file is missing. Add it, or remove this key."
    elif given := [key for key in kind.model_fields if key in curve and key not in ("backwater", "source")]:
        yield (), f"both file and {given[0]} are given. Keep one."


def load_curves(document: dict[str, Any], folder: Path) -> list[Fault]:
    """Changes the document. A curve with a fault keeps the keys that the model does not take."""
    faults: list[Fault] = []
    sheets = Sheets(RIVER_FILE)
    for at, kind, curve, owner in curves_in(document):
        if not (given := {key: curve[key] for key in CurveKeys.model_fields if key in curve}):
            continue
        try:
            keys = CurveKeys.model_validate(given)
            if not (own := list(_key_faults(kind, keys, curve))):
                if keys.file is not None:
                    path = folder / keys.file
                    curve.update(
                        _curve(kind, _points(sheets.readings(path, keys), path, kind, keys, owner), keys)
                    )
                elif keys.percent:
                    _from_percent(curve)
        except ValidationError as error:
            own = [explain(fault) for fault in error.errors()]
        except InputError as error:
            own = [((), problem) for problem in problems_in(error)]
        faults += [((*at, *location), cause) for location, cause in own]
        for key in () if own else given:
            del curve[key]
    return faults
