"""Robust statistics of a series that has NaN in it."""

import numpy as np
from scipy.ndimage import median_filter

from hydrouc.arrays import Bools, Floats, Ints


def stretches(mask: Bools) -> Ints:
    """[stretch, (first, end)] of consecutive True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def holds(values: Floats) -> Ints:
    """[hold, (first, end)] of two or more equal readings."""
    return np.asarray(stretches(values[1:] == values[:-1]) + np.array([0, 1]))


def quantile(values: Floats, share: float) -> float:
    """Of the known values; 0 if there are none."""
    known = values[np.isfinite(values)]
    return float(np.quantile(known, share)) if len(known) else 0.0


def departure(values: Floats, reach: int) -> Floats:
    """From the median of the known readings within `reach` of each. A lasting step has none."""
    known = np.isfinite(values)
    away = np.full(len(values), np.nan)
    if known.sum() > 2 * reach:
        away[known] = values[known] - median_filter(values[known], 2 * reach + 1, mode="mirror")
    return away


def resolution(values: Floats) -> float:
    """The gauge's step, if the readings change often enough to show it."""
    changes = np.abs(np.diff(values))
    changes = changes[changes > 0]
    return quantile(changes, 0.05) if len(changes) >= 10 else 0.0


def spread(values: Floats) -> float:
    """The range without the outer tenths, so that a spike is no movement. NaN if most are unknown."""
    known = np.sort(values[np.isfinite(values)])
    if 2 * len(known) <= len(values):
        return np.nan
    outer = max(len(known) // 10, min(2, (len(known) - 1) // 2))
    return float(known[-1 - outer] - known[outer])


def drift(error: Floats, first: int, end: int) -> float:
    """How much `error` changes over as long a stretch elsewhere in the record, nine times in ten."""
    lag = end - first - 1
    starts = np.arange(0, len(error) - lag, max((len(error) - lag) // 400, 1))
    starts = starts[(starts + lag < first) | (starts >= end)]
    return quantile(np.abs(error[starts + lag] - error[starts]), 0.9)
