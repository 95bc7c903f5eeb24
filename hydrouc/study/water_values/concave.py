"""Concave curves through given points."""

import numpy as np

from hydrouc.arrays import Floats, Ints


def corners(x: Floats, y: Floats, tolerance: float = 0.0) -> Ints:
    """Of the least concave curve above all the points. At each, the slope falls by over `tolerance`."""
    xs, ys, kept = x.tolist(), y.tolist(), [0]
    for new in range(1, len(xs)):
        while len(kept) > 1:
            before, last = kept[-2:]
            left = (ys[last] - ys[before]) / (xs[last] - xs[before])
            if left - (ys[new] - ys[last]) / (xs[new] - xs[last]) > tolerance:
                break
            kept.pop()
        kept.append(new)
    return np.array(kept)


def envelope(x: Floats, y: Floats) -> Floats:
    """That curve, at each `x`."""
    kept = corners(x, y)
    return np.asarray(np.interp(x, x[kept], y[kept]))
