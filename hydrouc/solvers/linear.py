"""Linear programmes, stated as arrays and solved by HiGHS. All are maximised."""

from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.solvers.linear_series import Linear

_Status = highspy.HighsModelStatus


class SolverError(RuntimeError):
    """The solver gave neither an answer nor a proof that there is none."""


@dataclass(frozen=True, eq=False)
class Optimum:
    objective: float
    values: Floats  # [column]
    prices: Floats  # [row]: the objective's gain for each unit added to the row's limit
    basis: highspy.HighsBasis


class LinearProgram:
    """`columns` and `rows` return index arrays in the shape of their arguments; `add` links them."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[list[np.ndarray]] = []
        self._gains: list[tuple[Ints, Floats]] = []
        self._column_count = self._row_count = 0
        self.constant = 0.0  # of the objective; optima leave it out

    def columns(self, low: ArrayLike, high: ArrayLike, gain: ArrayLike = 0.0) -> Ints:
        block = np.array(np.broadcast_arrays(low, high, gain), dtype=float)
        self._columns.append(block.reshape(3, -1))
        first, self._column_count = self._column_count, self._column_count + block[0].size
        return np.arange(first, self._column_count).reshape(block[0].shape)

    def rows(self, low: ArrayLike, high: ArrayLike) -> Ints:
        block = np.array(np.broadcast_arrays(low, high), dtype=float)
        self._rows.append(block.reshape(2, -1))
        first, self._row_count = self._row_count, self._row_count + block[0].size
        return np.arange(first, self._row_count).reshape(block[0].shape)

    def add(self, rows: ArrayLike, columns: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        """Entries for the same place add up."""
        self._entries.append([part.ravel() for part in np.broadcast_arrays(rows, columns, coefficients)])

    def gain(self, series: Linear, worth: ArrayLike = 1.0) -> None:
        """Add a series, weighted by place, to the objective."""
        weighted = series * worth
        self._gains.append((weighted.columns, weighted.coefficients))
        self.constant += float(weighted.constant.sum())

    def require(
        self,
        series: Linear,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        price: ArrayLike | None = None,
    ) -> tuple[Linear, Linear]:
        """Keep a series within limits; returns how far it is under and over them.

        With a `price` [place] it may pass them, wherever that price is finite.
        """
        lows, highs, prices, _ = np.broadcast_arrays(
            low, high, np.inf if price is None else price, series.constant
        )
        limited = np.flatnonzero(np.isfinite(lows) | np.isfinite(highs))
        rows = np.full(len(series), -1)
        rows[limited] = self.rows((lows - series.constant)[limited], (highs - series.constant)[limited])
        used = rows[series.places] >= 0
        self.add(rows[series.places[used]], series.columns[used], series.coefficients[used])

        def excuse(ends: Floats, sign: float) -> Linear:
            places = np.flatnonzero(np.isfinite(ends) & np.isfinite(prices))
            columns = self.columns(0.0, np.inf, -prices[places])
            self.add(rows[places], columns, sign)
            return Linear.spread(len(series), places, columns)

        return excuse(lows, 1.0), excuse(highs, -1.0)

    def bounds(self) -> tuple[Floats, Floats]:
        """(low, high, gain) by column and (low, high) by row."""
        columns = np.hstack(self._columns)
        for places, gains in self._gains:
            columns[2] += np.bincount(places, gains, self._column_count)
        return columns, np.hstack(self._rows)

    def matrix(self) -> csc_array:
        rows, columns, coefficients = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = csc_array(
            (coefficients.astype(float), (rows, columns)), (self._row_count, self._column_count)
        )
        matrix.eliminate_zeros()
        return matrix

    def solve(self, clock: Clock, start: Optimum | None = None) -> Optimum | None:
        """None if infeasible. `start` is the optimum of a like programme, to begin from its basis."""
        highs = loaded_highs(*self.bounds(), self.matrix())
        if start is not None and (len(start.prices), len(start.values)) == (
            self._row_count,
            self._column_count,
        ):
            highs.setBasis(start.basis)
            # Devex pricing: for a few pivots, exact steepest-edge weights cost more than they save.
            highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        if not run_twice(highs, clock, lambda: highs.getModelStatus() == _Status.kOptimal):
            return None
        found = highs.getSolution()
        return Optimum(
            highs.getObjectiveValue(), np.array(found.col_value), np.array(found.row_dual), highs.getBasis()
        )


def quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    return highs


def loaded_highs(columns: Floats, rows: Floats, matrix: csc_array) -> highspy.Highs:
    """The arrays are as `LinearProgram` gives them."""
    highs, none = quiet_highs(), np.zeros(0, np.int32)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.addRows(rows.shape[1], rows[0], rows[1], 0, none, none, np.zeros(0))
    (low, high, gain), starts, places = (
        columns,
        matrix.indptr[:-1].astype(np.int32),
        matrix.indices.astype(np.int32),
    )
    if (
        highs.addCols(len(gain), gain, low, high, matrix.nnz, starts, places, matrix.data)
        == highspy.HighsStatus.kError
    ):
        raise SolverError("HiGHS refused the model's numbers")
    return highs


def run_twice(
    highs: highspy.Highs, clock: Clock, answered: Callable[[], bool], *, integer: bool = False
) -> bool:
    """False if the model is infeasible. HiGHS can misjudge one in presolve, so it gets a second, cold try.

    `integer` says that the model has integer columns.
    """
    for presolve in ("choose", "off"):
        clock.check()
        highs.setOptionValue("presolve", presolve)
        # HiGHS times a MIP from the start of each run, and an LP from the start of the first.
        counted_seconds = 0.0 if integer else highs.getRunTime()
        highs.setOptionValue("time_limit", counted_seconds + clock.remaining_seconds)
        highs.run()
        if answered():
            return True
        status = highs.getModelStatus()
        highs.clearSolver()
    clock.check()
    if status == _Status.kInfeasible:
        return False
    raise SolverError(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'")
