"""A series of linear expressions in a programme's columns, usually one for each period."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from hydrouc.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Linear:
    """A vector of linear expressions in a programme's columns, usually one for each period."""

    constant: Floats  # [place]
    places: Ints  # these three are [entry]; entries for the same place and column add up
    columns: Ints
    coefficients: Floats

    __array_ufunc__ = None  # so that an array times a Linear is never taken apart by NumPy

    @staticmethod
    def known(values: ArrayLike) -> "Linear":
        """Return a series of constants."""
        none = np.zeros(0, np.int64)
        return Linear(np.asarray(values, dtype=float), none, none, np.zeros(0))

    @staticmethod
    def of(columns: Ints, coefficients: ArrayLike = 1.0) -> "Linear":
        """Return a series with one place for each row of `columns`, summed along any further axes."""
        return Linear.spread(len(columns), np.arange(len(columns)), columns, coefficients)

    @staticmethod
    def spread(length: int, places: Ints, columns: Ints, coefficients: ArrayLike = 1.0) -> "Linear":
        """Return a series of this `length`, with each row of `columns` summed into the given place."""
        spots = places.reshape(-1, *[1] * (columns.ndim - 1))
        entries = np.broadcast_arrays(spots, columns, np.asarray(coefficients, dtype=float))
        return Linear(np.zeros(length), *(part.ravel() for part in entries))

    @staticmethod
    def total(length: int, parts: Iterable["Linear"]) -> "Linear":
        """Return the sum of several series, place by place."""
        every = [Linear.known(np.zeros(length)), *parts]
        return Linear(
            np.sum([part.constant for part in every], axis=0),
            np.concatenate([part.places for part in every]),
            np.concatenate([part.columns for part in every]),
            np.concatenate([part.coefficients for part in every]),
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Linear | Floats | float") -> "Linear":
        if isinstance(other, Linear):
            return Linear.total(len(self), (self, other))
        return Linear(self.constant + other, self.places, self.columns, self.coefficients)

    def __sub__(self, other: "Linear | Floats | float") -> "Linear":
        return self + other * -1.0

    def __mul__(self, factor: ArrayLike) -> "Linear":
        each = np.broadcast_to(np.asarray(factor, dtype=float), len(self))
        return Linear(self.constant * each, self.places, self.columns, self.coefficients * each[self.places])

    def summed(self, length: int, targets: Ints, sources: Ints) -> "Linear":
        """Return a new series, to whose place `targets[i]` this one's place `sources[i]` is added."""
        width = int(self.columns.max(initial=0)) + 1
        picks = coo_array((np.ones(len(targets)), (targets, sources)), (length, len(self))).tocsr()
        own = coo_array((self.coefficients, (self.places, self.columns)), (len(self), width)).tocsr()
        entries = (picks @ own).tocoo()
        places, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
        return Linear(np.asarray(picks @ self.constant), places, columns, entries.data)

    def change(self, before: float = 0.0) -> "Linear":
        """Return the differences: each place less the one before it."""
        inner = self.places < len(self) - 1
        earlier = np.r_[before, self.constant[:-1]]
        return self - Linear(earlier, self.places[inner] + 1, self.columns[inner], self.coefficients[inner])

    def at(self, values: Floats) -> Floats:
        """Evaluate the series at the columns' `values`."""
        return self.constant + np.bincount(self.places, self.coefficients * values[self.columns], len(self))
