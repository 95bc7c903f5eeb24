"""Names for the array types, and array helpers that several layers share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def true_runs(mask: Bools) -> Ints:
    """Return [run, (first, one past the last)] for each run of consecutive true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def round_significant(values: Floats, digits: int) -> Floats:
    """Round to a number of significant digits."""
    return np.array([float(f"{value:.{digits}g}") for value in values])
