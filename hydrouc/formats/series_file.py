"""The series of a week: evenly spaced times, local inflows and prices."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from difflib import SequenceMatcher
from itertools import pairwise
from pathlib import Path

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats.table import Row, read_table
from hydrouc.river.fields import suggest
from hydrouc.river.model import River

_HOUR = timedelta(hours=1)


@dataclass(frozen=True, eq=False)
class Series:
    columns: tuple[str, ...]
    times: tuple[datetime, ...]
    step_hours: float | None  # None if there is only one row
    inflow_m3s: Floats  # [plant, period]
    price: Floats | None  # [period]


def _looks_like_inflow(column: str) -> bool:
    quantity = column.casefold().rpartition(".")[2]
    return "inflow" in quantity or SequenceMatcher(None, quantity, "inflow_m3s").ratio() >= 0.9


def _step_hours(rows: Sequence[Row], times: Sequence[datetime]) -> float | None:
    naive = times[0].tzinfo is None
    clock_change = " If the clocks change here, give every time its UTC offset." if naive else ""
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
            raise row.fault(f"uneven step: {found}. Make all periods equally long.")
        raise row.fault(
            f"gap in the series: {found}. Add the rows from {(before + step).isoformat()}.{clock_change}"
        )
    return step / _HOUR


def read_series(path: Path, river: River) -> Series:
    inflows = [f"{plant.name}.inflow_m3s" for plant in river.plants]
    table = read_table(path, ["time", *inflows], optional=["price"])
    for column in table.columns:
        # Ignoring such a column would silently lose water.
        if column not in inflows and _looks_like_inflow(column):
            raise InputError(
                f"{path}: column {column!r} looks like an inflow, but is not that of a plant in the river. "
                f"{suggest(column, inflows, 'inflow columns')} Correct its name or delete it."
            )
    times = tuple(row.time("time") for row in table.rows)
    return Series(
        columns=table.columns,
        times=times,
        step_hours=_step_hours(table.rows, times),
        inflow_m3s=np.array([[row.number(column) for row in table.rows] for column in inflows]),
        price=np.array([row.number("price") for row in table.rows]) if "price" in table.columns else None,
    )
