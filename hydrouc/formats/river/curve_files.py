"""Turn curves that a river file keeps in tables, as test points or in per cent into the model's keys."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from hydrouc.arrays import Floats, round_significant
from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.explain import Fault, explain
from hydrouc.formats.base.problems import Problems, problems_in, refuse_alike
from hydrouc.formats.base.table import Table
from hydrouc.formats.base.table.settings import RIVER_FILE
from hydrouc.formats.base.table.sheets import Sheet, Sheets
from hydrouc.formats.curve_keys import COLUMNS, UNIT_QUANTITIES, CurveKeys, curves_in
from hydrouc.formats.oversize import too_many
from hydrouc.formats.river import curve_tables
from hydrouc.formats.river.curve_tables import CurveCells, corner_of, header_position, unit_setting
from hydrouc.river.curves import Efficiency
from hydrouc.river.fields import Record, suggest
from hydrouc.river.model import Plant, River, Unit
from hydrouc.river.physics import gross_head_m

# Points whose heads lie this close to a line, as a share of their mean, are one test series: its head drifts
# with the flow, and tells nothing of the head's own effect.
_SERIES_SPREAD = 0.03
_TOLERANCE = 0.005  # of a flow or head, by which a unit may pass the points without a warning
_NO_TRIANGLES = (
    "the points are too close together or too far apart to interpolate. Check the flows and heads."
)
_SAMPLES = 17  # along each axis of a unit's operating range
_DIGITS = 14  # drops a conversion's noise, so that 610.5 ft gives the very number that 186.0804 would
_MOST_Q11 = 10  # m3/s; bulb turbines, which pass the most, stay below 5
_NOT_PERCENT = "The efficiencies are said to be in per cent, but none is above 1."


@dataclass(frozen=True, eq=False)
class ChartEnvelope:
    """The convex hull of a chart's points: the least and greatest head at each measured flow."""

    flow_m3s: Floats
    low_m: Floats
    high_m: Floats


@dataclass(frozen=True, eq=False)
class InterpolatedChart:
    """A hill chart that was tabulated from scattered test points."""

    flow_m3s: Floats
    head_m: Floats | None  # None for one test series
    values: Floats  # [head, flow], or [flow]
    envelope: ChartEnvelope


def from_unit_quantities(
    n11: Floats, q11: Floats, diameter_m: float, speed_rpm: float
) -> tuple[Floats, Floats]:
    """Return heads and flows, from n11 = n D / sqrt(H) and Q11 = Q / (D^2 sqrt(H))."""
    root_head = speed_rpm * diameter_m / n11
    return root_head**2, q11 * diameter_m**2 * root_head


def _is_single_test_series(flow_m3s: Floats, head_m: Floats) -> bool:
    if len(np.unique(flow_m3s)) < len(flow_m3s):
        return False
    line = np.polynomial.Polynomial.fit(flow_m3s, head_m, 1)
    return bool(np.ptp(head_m - line(flow_m3s)) <= _SERIES_SPREAD * np.abs(head_m).mean())


def _upper_hull(flow_m3s: Floats, head_m: Floats, flows: Floats) -> Floats:
    """Return the least concave function that no point lies above, at `flows`."""
    hull: list[tuple[float, float]] = []
    for flow, head in dict(sorted(zip(flow_m3s.tolist(), head_m.tolist(), strict=True))).items():
        while len(hull) > 1:
            (first_flow, first_head), (last_flow, last_head) = hull[-2:]
            rise, run = last_head - first_head, last_flow - first_flow
            if rise * (flow - first_flow) > (head - first_head) * run:
                break
            hull.pop()
        hull.append((flow, head))
    return np.asarray(np.interp(flows, *np.array(hull).T))


def interpolate_chart(flow_m3s: Floats, head_m: Floats, efficiency: Floats) -> InterpolatedChart:
    """Tabulate distinct points at every measured flow and head, so that each comes back exactly.

    The table is linear on the points' Delaunay triangles. Outside them, a flow keeps the efficiency of the
    nearest head that they cover, since efficiency varies less with the head than with the flow.
    Raises ValueError if the points cannot be triangulated.
    """
    from scipy.interpolate import LinearNDInterpolator  # slow to load
    from scipy.spatial import QhullError

    if max(np.abs(flow_m3s).max(), np.abs(head_m).max()) > size_limits.UNIT_FLOW_M3S:
        raise ValueError(_NO_TRIANGLES)
    flows, column = np.unique(flow_m3s, return_inverse=True)
    heads, row = np.unique(head_m, return_inverse=True)
    low_m, high_m = -_upper_hull(flow_m3s, -head_m, flows), _upper_hull(flow_m3s, head_m, flows)
    envelope = ChartEnvelope(flows, low_m, high_m)
    if _is_single_test_series(flow_m3s, head_m):
        return InterpolatedChart(flows, None, efficiency[np.argsort(flow_m3s)], envelope)
    # Rounding must not put a node of the hull's edge outside it, so each moves a little towards the centre.
    nodes = np.stack(np.broadcast_arrays(flows, heads[:, None].clip(low_m, high_m)), axis=-1)
    points = np.column_stack([flow_m3s, head_m])
    nodes += 1e-11 * (points.mean(axis=0) - nodes)
    try:
        values = np.round(LinearNDInterpolator(points, efficiency, rescale=True)(nodes), 9)
    except QhullError:
        raise ValueError(_NO_TRIANGLES) from None
    if np.bincount(row).min() > 1:  # a curve at each head, which no triangle may cut across
        for index in range(len(heads)):
            own = np.flatnonzero(row == index)
            own = own[np.argsort(column[own])]
            within = slice(column[own[0]], column[own[-1]] + 1)
            values[index, within] = np.interp(flows[within], flow_m3s[own], efficiency[own])
    values[row, column] = efficiency
    if np.isnan(values).any():
        raise ValueError(_NO_TRIANGLES)
    return InterpolatedChart(flows, heads, values, envelope)


def _operating_points(plant: Plant, unit: Unit, pumping: bool) -> tuple[Floats, Floats]:
    """Sample flows and net heads, from an empty reservoir with all units on to a full one with this alone."""
    low, high = unit.pump.flow_m3s if pumping and unit.pump else unit.flow_m3s
    flows, share = np.meshgrid(np.linspace(low, high, _SAMPLES), np.linspace(0, 1, _SAMPLES))
    volume = plant.volume_hm3[1] + share * (plant.volume_hm3[0] - plant.volume_hm3[1])
    total = flows if pumping else flows + share * (plant.capacity_m3s - high)
    shared_loss = plant.loss_coefficient * total**2
    for pipe in plant.penstocks:
        if unit.name in pipe.units:
            beside = sum(each.flow_m3s[1] for each in plant.units if each.name in pipe.units) - high
            shared_loss += pipe.loss_coefficient * (flows if pumping else flows + share * beside) ** 2
    own_loss = unit.loss_coefficient * flows**2
    if pumping:
        return flows.ravel(), (gross_head_m(plant, volume, 0 * total) + shared_loss + own_loss).ravel()
    inlet = gross_head_m(plant, volume, total) - shared_loss
    allowed = np.ones(flows.shape, dtype=bool)
    if (limits := unit.flow_by_head) is not None:
        allowed &= flows >= np.interp(inlet, limits.head_m, limits.low_m3s)
        allowed &= flows <= np.interp(inlet, limits.head_m, limits.high_m3s)
    return flows[allowed], (inlet - own_loss)[allowed]


def coverage_warnings(envelope: ChartEnvelope, plant: Plant, unit: Unit, pumping: bool) -> Iterator[str]:
    """Warn if the unit can run outside the measured points, and name the farthest place."""
    with np.errstate(all="ignore"):
        flows, heads = _operating_points(plant, unit, pumping)
        measured = envelope.flow_m3s
        low_m, high_m = (np.interp(flows, measured, edge) for edge in (envelope.low_m, envelope.high_m))
        distance = np.hypot(
            (flows - flows.clip(measured[0], measured[-1])) / np.abs(measured).max(),
            (heads - heads.clip(low_m, high_m)) / np.abs(envelope.high_m).max(),
        )
    if (outside := distance > _TOLERANCE).any():
        worst = np.nanargmax(distance)
        remedy = "narrow pump.flow_m3s" if pumping else "keep the unit away with flow_m3s or flow_by_head"
        yield (
            f"about {max(100 * outside.mean(), 1):.0f} % of the unit's operating range ({flows.min():.4g} to "
            f"{flows.max():.4g} m3/s at net heads of {heads.min():.4g} to {heads.max():.4g} m) lies outside "
            f"the measured points, farthest at {flows[worst]:.4g} m3/s and {heads[worst]:.4g} m. The "
            f"efficiency at the points' edge is held there. Add points, or {remedy}."
        )


@dataclass
class CurveReading:
    """The source of a curve that was read from a file, with the warnings on it."""

    source: str
    warnings: list[str] = field(default_factory=list)
    envelope: ChartEnvelope | None = None  # of a chart whose points fill no grid


Readings = dict[tuple[str | int, ...], CurveReading]  # by the curve's place in the river file


def _fraction(percent: float) -> float:
    """Convert per cent to a fraction, so that 91.3 gives the very number that 0.913 would."""
    return float(f"{percent / 100:.15g}")


def _column_keys(kind: type[Record]) -> tuple[str, ...]:
    return (*COLUMNS[kind], "head_m", *UNIT_QUANTITIES.values()) if kind is Efficiency else COLUMNS[kind]


def _header_rows_by_sheet(sheets: list[Sheet], required: list[str], keys: CurveKeys) -> dict[Sheet, int]:
    return {sheet: at for sheet in sheets if (at := header_position(sheet, required, keys)) is not None}


def _points(
    sheets: list[Sheet], path: Path, kind: type[Record], keys: CurveKeys, owner: Mapping[str, Any]
) -> CurveCells:
    """Find the curve's sheet and layout, and read its cells."""
    required = list(dict.fromkeys([*COLUMNS[kind], *keys.columns]))
    wanted = [*COLUMNS[kind], "head_m"] if kind is Efficiency else required
    headers = _header_rows_by_sheet(sheets, required, keys)
    if kind is Efficiency:
        model_test = [*UNIT_QUANTITIES.values(), "efficiency"]
        model_headers = _header_rows_by_sheet(sheets, model_test, keys)
        is_asked = keys.speed_rpm or keys.runner_diameter_m or keys.columns.keys() & UNIT_QUANTITIES.values()
        if is_asked or (model_headers and not headers):
            required, wanted, headers = model_test, model_test, model_headers
    may_be_grid = kind is Efficiency and not keys.columns
    headless = [sheet for sheet in sheets if may_be_grid and sheet not in headers]
    corners = {sheet: cell for sheet in headless if (cell := corner_of(sheet))}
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
        return curve_tables.column_points(sheet, headers[sheet], wanted, keys)
    ends = owner.get("flow_m3s")
    is_range = isinstance(ends, list) and len(ends) == 2
    is_range = is_range and all(type(end) in (int, float) and abs(end) < 1e100 for end in ends or ())
    return curve_tables.grid_points(sheet, corners[sheet], keys, ends if is_range else None)


def _efficiencies(points: CurveCells, keys: CurveKeys) -> Floats:
    """Read a curve's efficiencies as fractions, with NaN for an empty cell."""
    table, key = points.tables["efficiency"], "efficiency"
    values, cells = table.numbers(key, sparse=True, percent=True), table.cells(key)
    marked = np.array([cell.endswith("%") for cell in cells])
    bare = ~marked & ~np.isnan(values)
    values[marked] = round_significant(values[marked], 15)
    if points.says_percent if keys.percent is None else keys.percent:
        if 0 < values[bare].max(initial=0) <= 1:
            remedy = "If they are fractions, set percent = false."
            raise table.fault(int(bare.argmax()), f"{_NOT_PERCENT} {remedy}", key)
        values[bare] = [_fraction(value) for value in values[bare]]
    elif 2 < values[bare].max(initial=0) <= 100:
        row = int(np.argmax(bare & (values > 2)))
        remedy = "Put % in the header, or set percent = true beside the key file."
        raise table.fault(row, f"{cells[row]} looks like per cent, but nothing says so. {remedy}", key)
    remedy = "Give a fraction from 0 to 1, or per cent from 0 to 100."
    wrong = np.flatnonzero((values < 0) | (values > 1)).tolist()
    faults = (table.fault(row, f"{cells[row]} is no efficiency. {remedy}", key) for row in wrong)
    refuse_alike(faults, table.source)
    return values


def _scale_to_runner(columns: dict[str, Floats], points: CurveCells, keys: CurveKeys) -> None:
    """Put heads and flows in the place of unit quantities."""
    source = points.tables["efficiency"].source
    if keys.runner_diameter_m is None or keys.speed_rpm is None:
        raise InputError(
            f"{source}: the chart is in unit quantities (n11 and Q11). Set runner_diameter_m = ... and "
            "speed_rpm = ... beside the key file."
        )
    n11, q11 = columns.pop("n11"), columns.pop("q11")
    if n11.min() < 1:
        cause = f"{n11.min():g} is no unit speed. Give it in rpm."
        raise points.tables["n11"].fault(int(n11.argmin()), cause, "n11")
    if q11.max() > _MOST_Q11:
        cause = f"{q11.max():g} m3/s is more than a runner of 1 m passes. Set {unit_setting('q11')}."
        raise points.tables["q11"].fault(int(q11.argmax()), cause, "q11")
    head_m, flow_m3s = from_unit_quantities(n11, q11, keys.runner_diameter_m, keys.speed_rpm)
    columns |= {
        "head_m": round_significant(head_m, _DIGITS),
        "flow_m3s": round_significant(flow_m3s, _DIGITS),
    }


def _numbers(points: CurveCells, keys: CurveKeys) -> dict[str, Floats]:
    """Return each column in the unit of its key."""
    problems = Problems()
    columns: dict[str, Floats] = {}
    for key, table in points.tables.items():
        if key == "efficiency":
            values = problems.attempt(_efficiencies, points, keys)
        else:
            values = problems.attempt(table.numbers, key)
        if values is not None:
            scale = points.factors.get(key, 1)
            columns[key] = values if scale == 1 else round_significant(scale * values, _DIGITS)
    problems.refuse_any()
    if "n11" in columns:
        _scale_to_runner(columns, points, keys)
    elif keys.runner_diameter_m or keys.speed_rpm:
        raise InputError(
            f"{points.tables['efficiency'].source}: the chart has heads and flows, not n11 and Q11. Remove "
            "runner_diameter_m and speed_rpm."
        )
    return columns


def _distinct_rows(table: Table, columns: Mapping[str, Floats], axes: list[str], hint: str) -> list[int]:
    """Return one row for each place along the axes, in their order, and refuse rows that disagree.

    Only a hill chart may have empty cells, which are left out.
    """
    places = list(zip(*(columns[key].tolist() for key in axes), strict=True))
    others = np.column_stack([values for key, values in columns.items() if key not in axes])

    def at(row: int) -> str:
        return " and ".join(f"{key} = {value:g}" for key, value in zip(axes, places[row], strict=True))

    is_empty = np.isnan(others).any(axis=1)
    if len(axes) == 1 or is_empty.all():
        remedy = "Fill it in, or delete the row."
        empty = np.flatnonzero(is_empty).tolist()
        faults = (table.fault(row, f"the cell at {at(row)} is empty. {remedy}") for row in empty)
        refuse_alike(faults, table.source)
    rows: dict[tuple[float, ...], int] = {}
    for row in np.flatnonzero(~is_empty).tolist():
        first = rows.setdefault(places[row], row)
        if first != row and (others[row] != others[first]).any():
            cause = f"{at(row)} has another value on line {table.lines[first]}. Keep one.{hint}"
            raise table.fault(row, cause)
    return [rows[place] for place in sorted(rows)]


def _inner_gaps(table: Table, columns: Mapping[str, Floats]) -> Iterator[str]:
    """Warn of empty cells between measured ones at the same head, which may be slips."""
    flows, heads, is_empty = columns["flow_m3s"], columns["head_m"], np.isnan(columns["efficiency"])
    gaps: list[int] = []
    for head in np.unique(heads[is_empty]):
        if len(measured := flows[(heads == head) & ~is_empty]):
            between = (flows > measured.min()) & (flows < measured.max())
            gaps += np.flatnonzero((heads == head) & is_empty & between).tolist()
    if gaps:
        row, more = gaps[0], f" So are {len(gaps) - 1:,} more." * (len(gaps) > 1)
        yield (
            f"{table.source}, line {table.lines[row]}: the cell at head_m = {heads[row]:g} and flow_m3s = "
            f"{flows[row]:g} is empty between measured ones, and is interpolated.{more}"
        )


def _chart(points: Mapping[str, Floats], reading: CurveReading) -> dict[str, Any]:
    """Return a hill chart's lists, from distinct points in the order of head and flow."""
    flows, heads = np.unique(points["flow_m3s"]), np.unique(points["head_m"])
    if len(flows) * len(heads) == len(points["efficiency"]):
        values = points["efficiency"].reshape(len(heads), len(flows))
        return {"head_m": heads.tolist(), "flow_m3s": flows.tolist(), "values": values.tolist()}
    if len(flows) * len(heads) > size_limits.CHART_VALUES:
        raise InputError(
            f"{reading.source}: a table of {len(flows):,} flows by {len(heads):,} heads would pass "
            f"the limit of {size_limits.CHART_VALUES:,} values. Give fewer points, or round the heads."
        )
    try:
        chart = interpolate_chart(points["flow_m3s"], points["head_m"], points["efficiency"])
    except ValueError as error:
        raise InputError(f"{reading.source}: {error}") from None
    reading.envelope = chart.envelope
    curve = {"flow_m3s": chart.flow_m3s.tolist(), "values": chart.values.tolist()}
    if chart.head_m is not None:
        return curve | {"head_m": chart.head_m.tolist()}
    reading.warnings.append(
        f"{reading.source}: the points lie along one line of head against flow, so the efficiency is "
        "taken to depend on the flow alone. Add points at other heads, or remove the column of heads."
    )
    return curve


def _curve_lists(
    kind: type[Record], points: CurveCells, keys: CurveKeys
) -> tuple[dict[str, Any], CurveReading]:
    """Return the lists that would stand in the river file. Rows may come in any order."""
    columns, table = _numbers(points, keys), points.tables[COLUMNS[kind][-1]]
    reading = CurveReading(table.source, list(points.warnings))
    is_chart = kind is Efficiency and "head_m" in columns
    axes = ["head_m", "flow_m3s"] if is_chart else [COLUMNS[kind][0]]
    hint = " If the rows are for different heads, name that column head_m."
    rows = _distinct_rows(table, columns, axes, hint if kind is Efficiency and not is_chart else "")
    distinct = {key: values[rows] for key, values in columns.items()}
    for key in axes:
        if (count := len(np.unique(distinct[key]))) > size_limits.CURVE_POINTS:
            cause = too_many(count, size_limits.CURVE_POINTS, f"points of {key}")
            raise InputError(f"{table.source}: {cause} Give fewer.")
    if is_chart:
        curve = _chart(distinct, reading)
        reading.warnings += _inner_gaps(table, columns)
    else:
        curve = {key: values.tolist() for key, values in distinct.items()}
        if kind is Efficiency:
            curve["values"] = curve.pop("efficiency")
    try:
        kind.model_validate(curve | ({"source": "series"} if "source" in kind.model_fields else {}))
    except ValidationError as error:
        location, cause = explain(error.errors()[0])
        if location and not is_chart and isinstance(item := location[-1], int):
            raise table.fault(rows[item], cause, str(location[0])) from None
        raise InputError(f"{table.source}: {cause}") from None
    return curve, reading


def _from_percent(curve: MutableMapping[str, Any]) -> None:
    """Convert a curve's efficiencies from per cent in place. What is no number is left to be refused."""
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


def _curve_key_faults(kind: type[Record], keys: CurveKeys, curve: Mapping[str, Any]) -> Iterator[Fault]:
    if keys.percent is not None and "efficiency" not in COLUMNS[kind]:
        yield ("percent",), "only efficiencies can be in per cent. Remove it."
    if keys.down is not None and kind is not Efficiency:
        yield ("down",), "only a hill chart can be a grid. Remove it."
    for key in sorted(keys.model_fields_set & {"runner_diameter_m", "speed_rpm"}):
        if kind is not Efficiency:
            yield (key,), "only a hill chart can be in unit quantities. Remove it."
    for key in keys.columns:
        if key not in _column_keys(kind):
            yield ("columns", key), f"unknown key. {suggest(key, _column_keys(kind), 'keys here')}"
    with_units = [key for key in _column_keys(kind) if key != "efficiency"]
    for key, unit in keys.units.items():
        if key not in with_units:
            yield ("units", key), f"unknown key. {suggest(key, with_units, 'keys here')}"
        elif curve_tables.factor(unit, key) is None:
            yield ("units", key), f"{unit!r} is no known unit of {key}. Set {unit_setting(key)}."
    if keys.file is None:
        for key in sorted(keys.model_fields_set - {"percent"}):
            yield (key,), "this says how to read a file, but file is missing. Add it, or remove this key."
    elif given := [key for key in kind.model_fields if key in curve and key not in ("backwater", "source")]:
        yield (), f"both file and {given[0]} are given. Keep one."


def load_curves(document: dict[str, Any], folder: Path) -> tuple[list[Fault], Readings]:
    """Read each curve's file, and put its lists into the parsed river file.

    A curve with a fault keeps the keys that the model does not take.
    """
    faults: list[Fault] = []
    readings: Readings = {}
    sheets = Sheets(RIVER_FILE)
    for at, kind, curve, owner in curves_in(document):
        if not (given := {key: curve[key] for key in CurveKeys.model_fields if key in curve}):
            continue
        try:
            keys = CurveKeys.model_validate(given)
            if not (own := list(_curve_key_faults(kind, keys, curve))):
                if keys.file is not None:
                    path = folder / keys.file
                    points = _points(sheets.readings(path, keys), path, kind, keys, owner)
                    lists, readings[at] = _curve_lists(kind, points, keys)
                    curve.update(lists)
                elif keys.percent:
                    _from_percent(curve)
        except ValidationError as error:
            own = [explain(fault) for fault in error.errors()]
        except InputError as error:
            own = [((), problem) for problem in problems_in(error)]
        faults += [((*at, *location), cause) for location, cause in own]
        for key in () if own else given:
            del curve[key]
    return faults, readings


def curve_warnings(river: River, readings: Readings) -> tuple[str, ...]:
    """Return the warnings on a river's curve files, each beginning with its file. Like units share a line."""
    warnings = [warning for reading in readings.values() for warning in reading.warnings]
    units = defaultdict(list)
    for at, reading in readings.items():
        if reading.envelope is not None:
            plant = river.plants[int(at[1])]
            unit = plant.units[int(at[3])]
            for warning in coverage_warnings(reading.envelope, plant, unit, pumping="pump" in at):
                units[reading.source, plant.name, warning].append(repr(unit.name))
    for (source, plant_name, warning), names in units.items():
        warnings.append(f"{source}: plant {plant_name!r}, unit {', '.join(names)}: {warning}")
    return tuple(dict.fromkeys(warnings))
