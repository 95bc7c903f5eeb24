"""Large linear programmes on PIQP's interior-point method.

On programmes that chain reservoirs through many periods it is about ten times faster than HiGHS's
simplex or interior-point method, and grows in step with their size. It is less exact, and less sure.
"""

from typing import Any

import numpy as np
import piqp
from scipy.sparse import csc_array, csc_matrix, diags_array

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.solvers.linear import LinearProgram

_MOST_SIMPLEX_ROWS = 6000  # up to so many, the simplex is quick enough, and exact


def central_prices(program: LinearProgram, sizes: Floats, row_sizes: Floats) -> tuple[float, Floats] | None:
    """Solve by interior point, and return the greatest objective and the rows' dual prices.

    The caller must check them; None if not even finite. The sizes are the columns' and rows' magnitudes.
    """
    (low, high, gain), rows = program.bounds()
    scaled = csc_array(diags_array(1 / row_sizes) @ program.matrix() @ diags_array(sizes))
    found = _solve(np.array([low / sizes, high / sizes, gain * sizes]), rows / row_sizes, scaled, 1e-6)
    prices, equal = np.zeros(len(row_sizes)), rows[0] / row_sizes == rows[1] / row_sizes
    prices[equal], prices[~equal] = found.y, found.z_u - found.z_l
    return (-found.info.primal_obj, prices / row_sizes) if np.isfinite(prices).all() else None


def good_point(program: LinearProgram, clock: Clock) -> Floats | None:
    """Return feasible values that are optimal or nearly so, by the quicker solver; None if there are none."""
    columns, rows = program.bounds()
    if rows.shape[1] > _MOST_SIMPLEX_ROWS and (columns[0] <= columns[1]).all():
        clock.check()
        matrix = program.matrix()
        values = np.clip(_solve(columns, rows, matrix, 1e-8).x, columns[0], columns[1])
        totals = matrix @ values
        if np.maximum(rows[0] - totals, totals - rows[1]).max() < 1e-7:
            return np.asarray(values)
    optimum = program.solve(clock)
    return None if optimum is None else optimum.values


def _solve(columns: Floats, rows: Floats, matrix: csc_array, tolerance: float) -> Any:
    """Run PIQP on arrays as `LinearProgram.bounds` gives them, and return its result."""
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = tolerance
    solver.settings.eps_rel = tolerance / 100
    solver.settings.eps_duality_gap_abs = 1e-6 * rows.shape[1]
    solver.settings.max_iter = 50
    equal, entries = rows[0] == rows[1], csc_matrix(matrix)
    low, high, gain = columns
    flat = csc_matrix((len(gain), len(gain)))  # no quadratic term
    solver.setup(flat, -gain, entries[equal], rows[0, equal], entries[~equal], *rows[:, ~equal], low, high)
    solver.solve()
    return solver.result
