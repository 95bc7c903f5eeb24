"""The series of a week: times, local inflows, prices, and whatever else is given period by period."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.series_columns import plant_columns, refuse_near_misses
from hydrouc.formats.table import Row, read_table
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


def _clock_change(times: Sequence[datetime]) -> str:
    return "" if times[0].tzinfo else " If the clocks change here, give every time its UTC offset."


def _check_order(rows: Sequence[Row], times: Sequence[datetime]) -> None:
    naive, clock_change = times[0].tzinfo is None, _clock_change(times)
    lines: dict[datetime, int] = {}
    for row, time in zip(rows, times, strict=True):
        if (time.tzinfo is None) != naive:
            raise row.fault(
                f"{time.isoformat()} has {'a' if naive else 'no'} UTC offset, unlike line {rows[0].line}. "
                "Give every time an offset, or none."
            )
        if time in lines:
            raise row.fault(
                f"{time.isoformat()} repeats the time of line {lines[time]}. Keep one row.{clock_change}"
            )
        lines[time] = row.line
    for row, (before, time) in zip(rows[1:], pairwise(times), strict=True):
        if time < before:
            raise row.fault(f"{time.isoformat()} is earlier than the row above. Sort the rows by time.")


def _even_step_hours(rows: Sequence[Row], times: Sequence[datetime]) -> float | None:
    # The commonest spacing is the step, so that a gap after the first row is blamed on the right line.
    spacings = Counter(time - before for before, time in pairwise(times))
    if not spacings:
        return None
    step = min(spacings, key=lambda spacing: (-spacings[spacing], spacing))
    for row, (before, time) in zip(rows[1:], pairwise(times), strict=True):
        if (spacing := time - before) == step:
            continue
        found = f"{time.isoformat()} is {spacing / _HOUR:g} h after the row above, not {step / _HOUR:g} h"
        if spacing % step:
            raise row.fault(f"uneven step: {found}. Correct the time. {_UNEVEN}")
        raise row.fault(
            f"gap in the series: {found}. Add the rows from {(before + step).isoformat()}."
            f"{_clock_change(times)} {_UNEVEN}"
        )
    return step / _HOUR


def _lengths_hours(rows: Sequence[Row], times: Sequence[datetime]) -> list[float]:
    """The times decide, since a cell such as 0.3333 is rounded; only the last length rests on its cell."""
    lengths = [(after - time) / _HOUR for time, after in pairwise(times)]
    for row, length in zip(rows, lengths, strict=False):
        if abs(row.number("hours") - length) > SECOND_HOURS:
            raise row.fault(
                f"{row.cells['hours']} disagrees with the {length:g} h until the next row's time. "
                f"Correct one of them.{_clock_change(times)}",
                "hours",
            )
    last = rows[-1].number("hours")
    if not SECOND_HOURS <= last <= YEAR_HOURS:
        raise rows[-1].fault(f"{last:g} is no period's length. Give between a second and a year.", "hours")
    return [*lengths, next((length for length in lengths if abs(length - last) <= SECOND_HOURS), last)]


def _given(rows: Sequence[Row], column: str, quantity: str) -> Floats:
    complete = quantity == "tailwater_m"  # physics, where an empty cell cannot mean "no limit"
    values = [row.number(column) if complete or row.cells[column] else np.nan for row in rows]
    if not quantity.endswith(("_m", "demand_mw")):
        for row, value in zip(rows, values, strict=True):
            if value < 0:
                raise row.fault(f"{value:g} is negative. Give 0 or more, or leave the cell empty.", column)
    return np.array(values)


def read_series(path: Path, river: River) -> Series:
    inflows, optional = [f"{plant.name}.inflow_m3s" for plant in river.plants], plant_columns(river)
    table = read_table(path, ["time", *inflows], optional=["price", "hours"], sparse=list(optional))
    refuse_near_misses(path, table.columns, river)
    rows, times = table.rows, tuple(row.time("time") for row in table.rows)
    _check_order(rows, times)
    step_hours, durations_hours = None, None
    if "hours" in table.columns:
        counts = Counter(lengths := _lengths_hours(rows, times))
        step_hours = min(counts, key=lambda length: (-counts[length], length))
        durations_hours = np.array(lengths) if len(counts) > 1 else None
    return Series(
        columns=table.columns,
        unused=tuple(
            name
            for name in table.columns
            if name and name not in {"time", "price", "hours", *inflows, *optional}
        ),
        times=times,
        step_hours=step_hours or _even_step_hours(rows, times),
        durations_hours=durations_hours,
        inflow_m3s=np.array([[row.number(column) for row in rows] for column in inflows]),
        price=np.array([row.number("price") for row in rows]) if "price" in table.columns else None,
        given={key: _given(rows, name, key[1]) for name, key in optional.items() if name in table.columns},
    )
