"""Rows to add to a model that has been handed over."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

Entries = list[tuple[ArrayLike, ArrayLike, ArrayLike]]


def sparse_rows(entries: Entries, rows: int, columns: int) -> csr_array:
    """From (rows, columns, coefficients) that broadcast. Those for one place add up."""
    parts = zip(*(np.broadcast_arrays(*entry) for entry in entries), strict=True)
    places, spots, values = (np.concatenate([each.ravel() for each in part]) for part in parts)
    matrix = csr_array((values, (places, spots)), (rows, columns))
    matrix.data[np.abs(matrix.data) < 1e-9] = 0.0
    matrix.eliminate_zeros()
    return matrix
