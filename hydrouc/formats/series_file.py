"""The series of a week: times, local inflows, prices, and whatever else is given period by period."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.errors import InputError
from hydrouc.formats import size_limits
from hydrouc.formats.oversize import greatest_size, too_large, too_many
from hydrouc.formats.problems import Problems, refuse_alike
from hydrouc.formats.series_columns import plant_columns, refuse_near_misses
from hydrouc.formats.table import Table, TableSettings, read_table
from hydrouc.river.model import River

SECOND_HOURS = 1 / 3600
YEAR_HOURS = 366 * 24
_HOUR = timedelta(hours=1)
_DRIFT_US = 50_000
_UNEVEN = "If periods differ in length on purpose, add a column 'hours'."


@dataclass(frozen=True, eq=False)
class Series:
    columns: tuple[str, ...]
    unused: tuple[str, ...]
    times: tuple[datetime, ...]
    step_hours: float | None  # the commonest length; None if one row does not tell it
    durations_hours: Floats | None  # [period], only where they differ
    inflow_m3s: Floats  # [plant, period]
    price: Floats | None  # [period]
    given: dict[tuple[int | None, str], Floats]  # by plant and quantity as written; NaN in empty cells


@dataclass(frozen=True, eq=False)
class _Periods:
    """The table's rows in time order."""

    table: Table
    rows: Ints  # [period]
    times: tuple[datetime, ...]

    def fault(self, period: int, cause: str, column: str | None = None) -> InputError:
        return self.table.fault(int(self.rows[period]), cause, column)

    @property
    def clock_change(self) -> str:
        if self.times[0].tzinfo:
            return ""
        return f" If the clocks change here, set time_zone under [table] in {self.table.settings_home}."


def _without_drift(times: list[datetime]) -> list[datetime]:
    """A spreadsheet's fill handle makes 00:59:59.995 of 01:00, further down a column of whole seconds."""
    fractions = {time.microsecond for time in times}
    if len(fractions) == 1 or 0 not in fractions or any(_DRIFT_US < it < 1e6 - _DRIFT_US for it in fractions):
        return times
    try:
        return [(time + timedelta(microseconds=_DRIFT_US)).replace(microsecond=0) for time in times]
    except OverflowError:  # in the calendar's last instant
        return times


def _in_order(table: Table) -> _Periods:
    stamps = table.times("time")
    rows, times = np.argsort(stamps.microseconds, kind="stable"), stamps.datetimes()
    times = times if "hours" in table else _without_drift(times)
    periods = _Periods(table, rows, tuple(times[row] for row in rows))
    repeats = (
        periods.fault(
            period,
            f"{time.isoformat()} repeats the time of line {table.lines[rows[period - 1]]}. "
            f"Keep one row.{periods.clock_change}",
        )
        for period, (before, time) in enumerate(pairwise(periods.times), 1)
        if time == before
    )
    refuse_alike(repeats, table.source)
    return periods


def _uneven(periods: _Periods, step: timedelta, advice: str) -> Iterator[InputError]:
    for period, (before, time) in enumerate(pairwise(periods.times), 1):
        if (spacing := time - before) == step:
            continue
        found = (
            f"{time.isoformat()} is {spacing / _HOUR:g} h after the time before it, not {step / _HOUR:g} h"
        )
        if spacing % step:
            yield periods.fault(period, f"uneven step: {found}. Correct the time. {advice}")
        else:
            yield periods.fault(
                period,
                f"gap in the series: {found}. Add the rows from {(before + step).isoformat()}."
                f"{periods.clock_change} {advice}",
            )


def _even_step_hours(periods: _Periods, advice: str = _UNEVEN) -> float | None:
    # The commonest spacing is the step, so that a gap after the first row is blamed on the right line.
    spacings = Counter(time - before for before, time in pairwise(periods.times))
    if not spacings:
        return None
    step = min(spacings, key=lambda spacing: (-spacings[spacing], spacing))
    refuse_alike(_uneven(periods, step, advice), periods.table.source)
    return step / _HOUR


def even_periods(table: Table) -> tuple[Ints, tuple[datetime, ...], float | None]:
    """Each period's row and time, and the step in hours unless there is only one row."""
    periods = _in_order(table)
    return periods.rows, periods.times, _even_step_hours(periods, "All periods have one length.")


def _lengths_hours(periods: _Periods) -> list[float]:
    """The times decide, since a cell such as 0.3333 is rounded; only the last length rests on its cell."""
    lengths = [(after - time) / _HOUR for time, after in pairwise(periods.times)]
    *stated, last = periods.table.numbers("hours")[periods.rows].tolist()
    for period, (cell, length) in enumerate(zip(stated, lengths, strict=True)):
        if abs(cell - length) > SECOND_HOURS:
            cause = f"{cell:g} disagrees with the {length:g} h until the next row's time."
            raise periods.fault(period, f"{cause} Correct one of them.{periods.clock_change}", "hours")
    if not SECOND_HOURS <= last <= YEAR_HOURS:
        raise periods.fault(-1, f"{last:g} is no period's length. Give between a second and a year.", "hours")
    return [*lengths, next((length for length in lengths if abs(length - last) <= SECOND_HOURS), last)]


def _spacing(periods: _Periods) -> tuple[float | None, Floats | None]:
    """The commonest length, and each period's if they differ."""
    if "hours" not in periods.table:
        return _even_step_hours(periods), None
    counts = Counter(lengths := _lengths_hours(periods))
    step_hours = min(counts, key=lambda length: (-counts[length], length))
    return step_hours, np.array(lengths) if len(counts) > 1 else None


def _column(table: Table, column: str, quantity: str) -> Floats:
    """[row]"""
    # An empty cell means "no limit", which a price or a piece of physics cannot be.
    is_limit = quantity not in ("inflow_m3s", "price", "tailwater_m")
    values, greatest = table.numbers(column, sparse=is_limit), greatest_size(quantity)
    is_signed = not is_limit or quantity.endswith(("_m", "demand_mw"))

    def cause(value: float) -> str:
        negative = f"{value:g} is negative. Give 0 or more, or leave the cell empty."
        return too_large(value, greatest) if abs(value) > greatest else negative

    wrong = np.flatnonzero((np.abs(values) > greatest) | ((values < 0) & (not is_signed))).tolist()
    faults = (table.fault(row, cause(values[row]), column) for row in wrong)
    refuse_alike(faults, f"{table.source}, column {column!r}")
    return values


def _check_size(table: Table, river: River) -> None:
    machines = sum(len(plant.units) or 1 for plant in river.plants)
    for count, limit, what in (
        (len(table), size_limits.PERIODS, "periods"),
        (len(table) * machines, size_limits.UNIT_PERIODS, "periods times units"),
    ):
        if count > limit:
            raise InputError(
                f"{table.source}: {too_many(count, limit, what)} Use longer periods, or chain shorter runs."
            )


def read_series(path: Path, river: River, settings: TableSettings | None = None) -> Series:
    inflows, optional = [f"{plant.name}.inflow_m3s" for plant in river.plants], plant_columns(river)
    table = read_table(
        path,
        ["time", *inflows],
        ["price", "hours"],
        list(optional),
        settings=settings,
        settings_home="the week file",
        advice="Prices, if any, go under 'price'.",
    )
    _check_size(table, river)
    problems = Problems()
    problems.attempt(refuse_near_misses, path, table.columns, river)
    periods = problems.attempt(_in_order, table)
    spacing = problems.attempt(_spacing, periods) if periods else None
    quantities = dict.fromkeys(inflows, "inflow_m3s") | {"price": "price"}
    quantities |= {name: quantity for name, (_, quantity) in optional.items()}
    read = {
        name: problems.attempt(_column, table, name, quantities[name]) for name in quantities if name in table
    }
    problems.refuse_any()
    assert periods is not None and spacing is not None
    values = {name: column[periods.rows] for name, column in read.items() if column is not None}
    return Series(
        columns=table.columns,
        unused=table.unused,
        times=periods.times,
        step_hours=spacing[0],
        durations_hours=spacing[1],
        inflow_m3s=np.array([values[column] for column in inflows]),
        price=values.get("price"),
        given={key: values[name] for name, key in optional.items() if name in values},
    )
