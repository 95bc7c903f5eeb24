"""A river's scenarios of inflow and price over many weeks: a week's series, with numbered columns."""

import math
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.problems import Problems, refuse_alike
from hydrouc.formats.base.table import Table, TimeColumns, read_table
from hydrouc.formats.base.table.units import unit_in_name
from hydrouc.formats.oversize import too_large
from hydrouc.formats.sources.keys import SourceKeys
from hydrouc.formats.sources.periods import own_periods
from hydrouc.formats.sources.source import Request, timed_source
from hydrouc.formats.study.toml_series import first_columns, scenario_columns
from hydrouc.river.fields import suggest
from hydrouc.river.model import River
from hydrouc.study.model import WEEK_HOURS
from hydrouc.study.water_values.river_stages import RiverScenarios
from hydrouc.words import counted


def _read(path: Path, names: list[str]) -> tuple[Table, dict[str, list[str]]]:
    """Read the table, and return it with the scenario columns that it holds for each series."""
    units = {column: unit_in_name(name) for name in names for column in first_columns([name])}
    header = read_table(path, ["time"], list(units), units=units)
    held = {name: columns for name in names if (columns := scenario_columns(header, name))}
    if missing := [name for name in names if name not in held and name != "price"]:
        others = dict.fromkeys(column.partition("#")[0] for column in header.unused)
        unmatched = [column for column in others if column not in held]
        raise InputError(
            f"{header.source}: the header has no column {missing[0]!r} or '{missing[0]}#1'. Give every plant "
            f"its local inflow, even if that is 0. {suggest(missing[0], unmatched, 'other columns')}"
        )
    units = {column: unit_in_name(name) for name, columns in held.items() for column in columns}
    return read_table(path, ["time", *units], units=units), held


def _in_order(table: Table) -> tuple[Ints, tuple[datetime, ...], float]:
    """Return each period's row and start, and the step in hours. One row alone is one week."""
    request = Request(SourceKeys(), "a week file")
    source = timed_source(request, table, {}, TimeColumns("time"), single_hours=WEEK_HOURS, are_periods=True)
    periods = own_periods(source, int(source.spans.ends[-1]), must_be_even=True)
    assert periods.times is not None
    return source.spans.rows, periods.times, periods.step_hours


def _numbers(table: Table, column: str, greatest: float) -> Floats:
    """Return a column's numbers, and refuse any beyond `greatest`."""
    values = table.numbers(column)
    rows = np.flatnonzero(np.abs(values) > greatest).tolist()
    faults = (table.fault(row, too_large(values[row], greatest), column) for row in rows)
    refuse_alike(faults, f"{table.source}, column {column!r}")
    return values


def read_river_scenarios(path: Path, river: River) -> RiverScenarios:
    """Read a table of a river's inflow and price scenarios over many weeks."""
    inflows = [f"{plant.name}.inflow_m3s" for plant in river.plants]
    (table, held), problems = _read(path, [*inflows, "price"]), Problems()
    order = problems.attempt(_in_order, table)
    greatest = dict.fromkeys(inflows, size_limits.FLOW_M3S) | {"price": size_limits.MONEY}
    read = {
        column: problems.attempt(_numbers, table, column, greatest[name])
        for name, columns in held.items()
        for column in columns
    }
    problems.refuse_any()
    assert order is not None
    rows, times, step_hours = order
    if not math.isclose((periods := round(WEEK_HOURS / step_hours)) * step_hours, WEEK_HOURS):
        raise InputError(
            f"{table.source}: its rows are {step_hours:g} h apart. Use a step that divides a week."
        )
    weeks, rest = divmod(len(rows), periods)
    if not weeks:
        raise InputError(f"{table.source}: it spans {len(rows) * step_hours:g} h. Give at least one week.")
    count = max(map(len, held.values()))

    def spread(name: str) -> Floats:
        """[scenario, week, period]"""
        columns = np.array([read[column] for column in held[name]])[:, rows[: weeks * periods]]
        return np.asarray(columns[np.arange(count) % len(columns)].reshape(count, weeks, periods))

    notes = [f"{table.source}: after the last whole week, {counted(rest, 'row')} play no part."] * bool(rest)
    notes += table.warnings
    if table.unused:
        notes.append(f"{table.source} has columns that play no part: {', '.join(table.unused[:20])}.")
    ends = (*times[periods::periods], times[-1] + timedelta(hours=step_hours))[:weeks]
    inflow_m3s = np.array([spread(name).mean(axis=2) for name in inflows])
    return RiverScenarios(river, ends, inflow_m3s, spread("price") if "price" in held else None, tuple(notes))
