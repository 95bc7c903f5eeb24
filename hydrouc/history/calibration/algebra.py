"""The numerical tools of the fit: interpolation weights, robust weights and a constrained step."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from hydrouc.arrays import Floats, Ints
from hydrouc.tables.grid import locate

# A residual of this many standard deviations counts half.
_OUTLIER = 4.0
_DAY_PERIODS = 24


def hats(axis: Floats, at: Floats) -> tuple[Ints, Floats]:
    """The two points of a table that each value reads, and their weights; both [2, value]."""
    cell, share = locate(axis, at)
    return np.array([cell, cell + 1]), np.array([1 - share, share])


def bell(points: Floats, length: float) -> Floats:
    """[point, point]: the correlation of a smooth curve whose features are about this long."""
    return np.asarray(np.exp(-0.5 * (np.subtract.outer(points, points) / length) ** 2))


def robust_weights(residuals: Floats, least_scale: float, redescending: bool) -> Floats:
    """Inverse variances for one meter's residuals, in time order.

    Huber's weights find the curve from far off; Cauchy's then leave a spike next to no pull.
    """
    scale = max(1.4826 * float(np.median(np.abs(residuals))), least_scale)
    size = np.abs(residuals) / (_OUTLIER * scale)
    weights = 1 / (1 + size**2) if redescending else 1 / np.maximum(size, 1.0)
    # An error that lasts for days is one piece of evidence, not a hundred. Counted as a hundred, it
    # would overrule the first guess in the very things that the record cannot tell apart.
    scores = weights * residuals / scale
    lasting = 1.0
    for periods in (_DAY_PERIODS // 4, _DAY_PERIODS, 4 * _DAY_PERIODS):
        if (blocks := len(scores) // periods) >= 4:
            sums = scores[: blocks * periods].reshape(blocks, periods).sum(axis=1)
            lasting = max(lasting, float(sums.var()) / periods)
    return np.asarray(weights / (lasting * scale**2))


def constrained_minimum(hessian: Floats, gradient: Floats, rows: Floats, floors: Floats) -> Floats:
    """The x that minimises x.H.x / 2 + g.x, with rows @ x >= floors.

    Its dual is a non-negative least-squares problem (Lawson and Hanson's least-distance programme).
    Few rows bind, so a row is only taken in once it has been broken.
    """
    scale = 1 / np.sqrt(np.diag(hessian))
    lower = cholesky(hessian * np.outer(scale, scale), lower=True)

    def unwhiten(vector: Floats) -> Floats:
        return np.asarray(scale * solve_triangular(lower, vector, lower=True, trans="T"))

    best = free = unwhiten(-solve_triangular(lower, scale * gradient, lower=True))
    taken = np.zeros(len(rows), dtype=bool)
    while (broken := (rows @ best < floors - 1e-9) & ~taken).any():
        taken |= broken
        normals = solve_triangular(lower, (rows[taken] * scale).T, lower=True)
        lengths = np.linalg.norm(normals, axis=0)
        distances = (floors[taken] - rows[taken] @ free) / lengths
        reach = distances.max()
        system = np.vstack([normals / lengths, distances / reach])
        target = np.r_[np.zeros(len(free)), 1.0]
        miss = system @ nnls(system, target, maxiter=30 * len(lengths))[0] - target
        best = free - unwhiten(reach * miss[:-1] / miss[-1])
    return best
