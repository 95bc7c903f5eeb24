"""The series of a week: times, local inflows, prices, and whatever else is given period by period."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.errors import InputError
from hydrouc.formats.series_columns import plant_columns, refuse_near_misses
from hydrouc.formats.table import Table, TableSettings, read_table
from hydrouc.river.model import River

SECOND_HOURS = 1 / 3600
YEAR_HOURS = 366 * 24
_HOUR = timedelta(hours=1)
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

    def numbers(self, column: str, sparse: bool = False) -> Floats:
        return self.table.numbers(column, sparse=sparse)[self.rows]

    @property
    def clock_change(self) -> str:
        if self.times[0].tzinfo:
            return ""
        return " If the clocks change here, set time_zone under [table] in the week file."


def _in_order(table: Table) -> _Periods:
    stamps = table.times("time")
    rows, times = np.argsort(stamps.microseconds, kind="stable"), stamps.datetimes()
    periods = _Periods(table, rows, tuple(times[row] for row in rows))
    for period, (before, time) in enumerate(pairwise(periods.times), 1):
        if time == before:
            cause = f"{time.isoformat()} repeats the time of line {table.lines[rows[period - 1]]}."
            raise periods.fault(period, f"{cause} Keep one row.{periods.clock_change}")
    return periods


def _even_step_hours(periods: _Periods) -> float | None:
    # The commonest spacing is the step, so that a gap after the first row is blamed on the right line.
    spacings = Counter(time - before for before, time in pairwise(periods.times))
    if not spacings:
        return None
    step = min(spacings, key=lambda spacing: (-spacings[spacing], spacing))
    for period, (before, time) in enumerate(pairwise(periods.times), 1):
        if (spacing := time - before) == step:
            continue
        found = (
            f"{time.isoformat()} is {spacing / _HOUR:g} h after the time before it, not {step / _HOUR:g} h"
        )
        if spacing % step:
            raise periods.fault(period, f"uneven step: {found}. Correct the time. {_UNEVEN}")
        raise periods.fault(
            period,
            f"gap in the series: {found}. Add the rows from {(before + step).isoformat()}."
            f"{periods.clock_change} {_UNEVEN}",
        )
    return step / _HOUR


def _lengths_hours(periods: _Periods) -> list[float]:
    """The times decide, since a cell such as 0.3333 is rounded; only the last length rests on its cell."""
    lengths = [(after - time) / _HOUR for time, after in pairwise(periods.times)]
    *stated, last = periods.numbers("hours").tolist()
    for period, (cell, length) in enumerate(zip(stated, lengths, strict=True)):
        if abs(cell - length) > SECOND_HOURS:
            cause = f"{cell:g} disagrees with the {length:g} h until the next row's time."
            raise periods.fault(period, f"{cause} Correct one of them.{periods.clock_change}", "hours")
    if not SECOND_HOURS <= last <= YEAR_HOURS:
        raise periods.fault(-1, f"{last:g} is no period's length. Give between a second and a year.", "hours")
    return [*lengths, next((length for length in lengths if abs(length - last) <= SECOND_HOURS), last)]


def _given(periods: _Periods, column: str, quantity: str) -> Floats:
    # The tailwater is physics, where an empty cell cannot mean "no limit".
    values = periods.numbers(column, sparse=quantity != "tailwater_m")
    if not quantity.endswith(("_m", "demand_mw")) and (values < 0).any():
        period = int(np.argmax(values < 0))
        cause = f"{values[period]:g} is negative. Give 0 or more, or leave the cell empty."
        raise periods.fault(period, cause, column)
    return values


def read_series(path: Path, river: River, settings: TableSettings | None = None) -> Series:
    inflows, optional = [f"{plant.name}.inflow_m3s" for plant in river.plants], plant_columns(river)
    table = read_table(
        path,
        ["time", *inflows],
        ["price", "hours"],
        list(optional),
        settings=settings,
        settings_home="the week file",
    )
    refuse_near_misses(path, table.columns, river)
    periods = _in_order(table)
    step_hours, durations_hours = None, None
    if "hours" in table:
        counts = Counter(lengths := _lengths_hours(periods))
        step_hours = min(counts, key=lambda length: (-counts[length], length))
        durations_hours = np.array(lengths) if len(counts) > 1 else None
    return Series(
        columns=table.columns,
        unused=table.unused,
        times=periods.times,
        step_hours=step_hours or _even_step_hours(periods),
        durations_hours=durations_hours,
        inflow_m3s=np.array([periods.numbers(column) for column in inflows]),
        price=periods.numbers("price") if "price" in table else None,
        given={key: _given(periods, name, key[1]) for name, key in optional.items() if name in table},
    )
