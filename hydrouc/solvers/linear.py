"""Programmes stated as arrays, for the loops that build a model anew at every step."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array, csr_array

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.solvers.compiled import CompiledModel, Point
from hydrouc.solvers.linear_series import Linear

Entries = list[tuple[ArrayLike, ArrayLike, ArrayLike]]


class LinearProgram:
    """A builder of a linear programme from arrays, whose objective is a gain to be maximised.

    `columns` and `rows` return index arrays in the shape of their arguments; `add` links them.
    """

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[list[np.ndarray]] = []
        self._gains: list[tuple[Ints, Floats]] = []
        self._column_count = self._row_count = 0
        self.constant = 0.0  # of the objective; the compiled model leaves it out

    def columns(self, low: ArrayLike, high: ArrayLike, gain: ArrayLike = 0.0) -> Ints:
        """Add variables with these limits and gains, and return their columns."""
        block = np.array(np.broadcast_arrays(low, high, gain), dtype=float)
        self._columns.append(block.reshape(3, -1))
        first, self._column_count = self._column_count, self._column_count + block[0].size
        return np.arange(first, self._column_count).reshape(block[0].shape)

    def rows(self, low: ArrayLike, high: ArrayLike) -> Ints:
        """Add empty rows with these limits, and return their numbers."""
        block = np.array(np.broadcast_arrays(low, high), dtype=float)
        self._rows.append(block.reshape(2, -1))
        first, self._row_count = self._row_count, self._row_count + block[0].size
        return np.arange(first, self._row_count).reshape(block[0].shape)

    def add(self, rows: ArrayLike, columns: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        """Add entries to the matrix. Those for the same place add up."""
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
        price = np.inf if price is None else price
        lows, highs, prices, _ = np.broadcast_arrays(low, high, price, series.constant)
        limited = np.flatnonzero(np.isfinite(lows) | np.isfinite(highs))
        rows = np.full(len(series), -1)
        rows[limited] = self.rows((lows - series.constant)[limited], (highs - series.constant)[limited])
        used = rows[series.places] >= 0
        self.add(rows[series.places[used]], series.columns[used], series.coefficients[used])

        def slack(ends: Floats, sign: float) -> Linear:
            places = np.flatnonzero(np.isfinite(ends) & np.isfinite(prices))
            columns = self.columns(0.0, np.inf, -prices[places])
            self.add(rows[places], columns, sign)
            return Linear.spread(len(series), places, columns)

        return slack(lows, 1.0), slack(highs, -1.0)

    def bounds(self) -> tuple[Floats, Floats]:
        """Return (low, high, gain) by column and (low, high) by row."""
        columns = np.hstack(self._columns)
        for places, gains in self._gains:
            columns[2] += np.bincount(places, gains, self._column_count)
        return columns, np.hstack(self._rows)

    def matrix(self) -> csc_array:
        """Return the rows' coefficients, [row, column]."""
        rows, columns, coefficients = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        shape = self._row_count, self._column_count
        matrix = csc_array((coefficients.astype(float), (rows, columns)), shape)
        matrix.eliminate_zeros()
        return matrix

    def compile(self, integer: ArrayLike = ()) -> CompiledModel:
        """Return the model for HiGHS, with these `integer` columns. Its costs are the gains, negated."""
        columns, rows = self.bounds()
        is_integer = np.isin(np.arange(self._column_count), integer)
        return CompiledModel(self.matrix(), rows, columns[:2], -columns[2], is_integer)

    def solve(self, clock: Clock, start: Point | None = None) -> Point | None:
        """Compile and solve; return None if infeasible. The basis of a `start` of the same shape is used."""
        model = self.compile()
        shape = None if start is None or start.prices is None else (len(start.prices), len(start.values))
        if start is not None and start.basis is not None and shape == model.matrix.shape:
            model.start_from(start.basis)
        point = model.relax(model.limits, clock, reduced=False)
        return None if point is None else replace(point, basis=model.basis)


def sparse_rows(entries: Entries, rows: int, columns: int) -> csr_array:
    """Return the matrix of (rows, columns, coefficients) that broadcast. Those for one place add up."""
    parts = zip(*(np.broadcast_arrays(*entry) for entry in entries), strict=True)
    places, spots, values = (np.concatenate([each.ravel() for each in part]) for part in parts)
    matrix = csr_array((values, (places, spots)), (rows, columns))
    matrix.data[np.abs(matrix.data) < 1e-9] = 0.0
    matrix.eliminate_zeros()
    return matrix
