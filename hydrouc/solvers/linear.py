"""Linear programmes, stated as arrays and solved by HiGHS. All are maximised."""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock

_Status = highspy.HighsModelStatus


class SolverError(RuntimeError):
    """The solver gave neither an answer nor a proof that there is none."""


def quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    return highs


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
        self._column_count = self._row_count = 0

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

    def bounds(self) -> tuple[Floats, Floats]:
        """(low, high, gain) by column and (low, high) by row."""
        return np.hstack(self._columns), np.hstack(self._rows)

    def matrix(self) -> csc_array:
        rows, columns, coefficients = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = csc_array(
            (coefficients.astype(float), (rows, columns)), (self._row_count, self._column_count)
        )
        matrix.eliminate_zeros()
        return matrix

    def solve(self, clock: Clock, start: Optimum | None = None) -> Optimum | None:
        """None if infeasible. `start` is the optimum of a like programme, to begin from its basis."""
        return LiveProgram(self, start).solve(clock)


class LiveProgram:
    """A programme handed to HiGHS once, to be changed and solved again from its last basis."""

    def __init__(self, program: LinearProgram, start: Optimum | None = None) -> None:
        (low, high, gain), (row_low, row_high) = program.bounds()
        matrix = program.matrix()
        self._highs = quiet_highs()
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        none = np.zeros(0, np.int32)
        self._highs.addRows(len(row_low), row_low, row_high, 0, none, none, np.zeros(0))
        self.add_columns(low, high, gain, matrix)
        if start is not None and (len(start.prices), len(start.values)) == matrix.shape:
            self._highs.setBasis(start.basis)
            # Devex pricing: for a few pivots, exact steepest-edge weights cost more than they save.
            self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)

    def add_columns(self, low: Floats, high: Floats, gain: Floats, matrix: csc_array) -> None:
        starts, rows = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        status = self._highs.addCols(len(gain), gain, low, high, matrix.nnz, starts, rows, matrix.data)
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model's numbers")

    def solve(self, clock: Clock) -> Optimum | None:
        """HiGHS has been seen to misjudge a model, so any answer but "optimal" gets a second, cold try."""
        highs = self._highs
        for presolve in ("choose", "off"):
            clock.check()
            highs.setOptionValue("presolve", presolve)
            highs.setOptionValue("time_limit", highs.getRunTime() + clock.remaining_seconds)
            highs.run()
            status = highs.getModelStatus()
            if status == _Status.kOptimal:
                found = highs.getSolution()
                values, prices = np.array(found.col_value), np.array(found.row_dual)
                return Optimum(highs.getObjectiveValue(), values, prices, highs.getBasis())
            highs.clearSolver()
        clock.check()
        if status == _Status.kInfeasible:
            return None
        raise SolverError(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'")
