import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from hydrouc.history.calibration.fit import constrained_minimum


@pytest.mark.parametrize("seed", range(4))
def test_the_constrained_step_agrees_with_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    root, gradient, rows = rng.normal(size=(9, 6)), 10 * rng.normal(size=6), rng.normal(size=(12, 6))
    hessian, floors = root.T @ root, rows @ rng.normal(size=6) - rng.random(12)
    oracle = minimize(
        lambda x: x @ hessian @ x / 2 + gradient @ x,
        np.zeros(6),
        method="SLSQP",
        constraints=LinearConstraint(rows, floors),
        tol=1e-12,
    )
    assert constrained_minimum(hessian, gradient, rows, floors) == pytest.approx(oracle.x, abs=1e-4)
