"""Numbers that differ from one Monte-Carlo year to the next."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hydrouc.arrays import Floats, Ints

DAY_HOURS = 24
WEEK_DAYS = 7
WEEK_HOURS = DAY_HOURS * WEEK_DAYS

PerYear = float | Floats  # one number for all years, or [year]


def in_year(value: PerYear, year: int) -> float:
    return float(value[year] if isinstance(value, np.ndarray) else value)


class Yearly(Protocol):
    def of(self, year: int) -> Floats:
        """[row]; it must not be written to."""


@dataclass(frozen=True, eq=False)
class Series:
    """Columns of hourly or daily rows, of which each year takes one. `series` and `constant` make one."""

    values: Floats  # [column, run of equal rows]
    run_rows: int = 1
    choice: Ints | None = None  # [year]: its column; None if there is only one

    def of(self, year: int) -> Floats:
        """[row]; it must not be written to."""
        column: Floats = self.values[0 if self.choice is None else self.choice[year]]
        if len(column) == 1:
            return np.broadcast_to(column, self.run_rows)
        return column if self.run_rows == 1 else column.repeat(self.run_rows)


def series(columns: ArrayLike, choice: Ints | None = None) -> Series:
    """From [row] or [column, row]. It keeps only the chosen columns, and a constant year or day once."""
    values = np.atleast_2d(np.asarray(columns, float))
    if len(values) == 1:
        choice = None
    elif choice is None:
        raise ValueError("several columns need a choice for each year")
    else:
        used, choice = np.unique(choice, return_inverse=True)
        values = values[used]
        if (values == values[0]).all():
            values, choice = values[:1], None
    rows = values.shape[1]
    for run in (rows, DAY_HOURS):
        if rows % run == 0 and (values.reshape(len(values), -1, run) == values[:, ::run, None]).all():
            return Series(values[:, ::run].copy(), run, choice)
    return Series(values.copy(), 1, choice)


def constant(value: float, rows: int) -> Series:
    return Series(np.array([[value]], float), rows)


def by_day(hourly: Floats) -> Floats:
    """[..., day]: the sums of [..., hour]."""
    return np.asarray(hourly.reshape(*hourly.shape[:-1], hourly.shape[-1] // DAY_HOURS, DAY_HOURS).sum(-1))
