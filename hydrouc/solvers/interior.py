"""Approximate duals of a large linear programme, from PIQP's interior-point method.

On programmes that chain many reservoirs through many periods it is about ten times faster than
HiGHS's simplex or interior-point method, and grows in step with their size.
"""

import numpy as np
import piqp
from scipy.sparse import csc_array, csc_matrix, diags_array

from hydrouc.arrays import Floats


def central_prices(
    columns: Floats, rows: Floats, matrix: csc_array, sizes: Floats, row_sizes: Floats
) -> tuple[float, Floats] | None:
    """The greatest objective and the rows' prices; None if they are not even finite.

    The arrays are as `LinearProgram.bounds` gives them; the sizes are typical magnitudes. Neither
    figure is exact, so they suit only a caller that can check them.
    """
    scaled = csc_matrix(diags_array(1 / row_sizes) @ matrix @ diags_array(sizes))
    (low, high), (row_low, row_high), equal = columns[:2] / sizes, rows / row_sizes, rows[0] == rows[1]
    solver = piqp.SparseSolver()
    solver.settings.eps_abs, solver.settings.eps_rel, solver.settings.max_iter = 1e-6, 1e-8, 50
    solver.settings.eps_duality_gap_abs = 1e-6 * len(row_sizes)
    no_curvature = csc_matrix((len(sizes), len(sizes)))
    solver.setup(
        no_curvature,
        -columns[2] * sizes,
        scaled[equal],
        row_low[equal],
        scaled[~equal],
        row_low[~equal],
        row_high[~equal],
        low,
        high,
    )
    solver.solve()
    found, prices = solver.result, np.zeros(len(row_sizes))
    prices[equal], prices[~equal] = found.y, found.z_u - found.z_l
    return (-found.info.primal_obj, prices / row_sizes) if np.isfinite(prices).all() else None
