"""Smooth objectives under linear constraints, maximised by Ipopt."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.sparse import coo_array

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.errors import InputError


def has_ipopt() -> bool:
    """Whether Ipopt can be loaded. It is not installed on a platform for which it has no wheel."""
    try:
        import cyipopt  # noqa: F401
    except ImportError:
        return False
    return True


def require_ipopt() -> None:
    """Raise InputError, saying how to get Ipopt, if it cannot be loaded."""
    if not has_ipopt():
        raise InputError(
            "The paper's method needs Ipopt, and its module cyipopt cannot be loaded. The default method "
            "runs without it. To get it, install hydrouc on Python 3.11 to 3.13, where it comes along on "
            "Linux, x86-64 Windows and Apple silicon. Or install Ipopt, pkg-config and a C compiler, and run "
            "`pip install cyipopt`."
        )


class SmoothObjective(Protocol):
    """A function for Ipopt to maximise, with its gradient and sparse Hessian."""

    def value(self, point: Floats) -> float: ...

    def gradient(self, point: Floats) -> Floats: ...

    def hessian_places(self) -> tuple[Ints, Ints]:
        """Return the rows and columns of the Hessian's entries, in its lower triangle."""

    def hessian(self, point: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Constraints:
    """The linear constraints and variable bounds of an Ipopt problem, with their scaling."""

    matrix: coo_array
    row_limits: Floats  # [(low, high), row]
    limits: Floats  # [(low, high), variable]
    row_sizes: Floats  # typical magnitudes, by which Ipopt scales the problem
    sizes: Floats


class _Callbacks:
    """An objective and constraints under the method names that cyipopt calls, negated since it minimises."""

    def __init__(self, objective: SmoothObjective, matrix: coo_array, clock: Clock) -> None:
        self._objective = objective
        self._matrix = matrix
        self._clock = clock

    def objective(self, point: Floats) -> float:
        return -self._objective.value(point)

    def gradient(self, point: Floats) -> Floats:
        return -self._objective.gradient(point)

    def constraints(self, point: Floats) -> Floats:
        return np.atleast_1d(self._matrix @ point)

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._matrix.row, self._matrix.col

    def jacobian(self, point: Floats) -> Floats:
        return np.asarray(self._matrix.data)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._objective.hessian_places()

    def hessian(self, point: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        return -objective_factor * self._objective.hessian(point)

    def intermediate(self, *iteration: float) -> bool:
        """Tell Ipopt after each iteration whether to go on."""
        return not self._clock.expired


def maximise(
    objective: SmoothObjective,
    constraints: Constraints,
    start: Floats,
    clock: Clock,
    barrier: float,
    most_iterations: int,
) -> Floats:
    """Run Ipopt from `start`, and return its last point whatever its status: a local result, not a proof.

    A small `barrier` keeps near `start`.
    """
    require_ipopt()
    import cyipopt

    callbacks = _Callbacks(objective, constraints.matrix, clock)
    rows, columns = constraints.matrix.shape
    problem = cyipopt.Problem(columns, rows, callbacks, *constraints.limits, *constraints.row_limits)
    problem.set_problem_scaling(1.0, 1.0 / constraints.sizes, 1.0 / constraints.row_sizes)
    options = {
        "sb": "yes",
        "print_level": 0,
        "option_file_name": "",  # or a stray ipopt.opt in the working folder would change results
        "nlp_scaling_method": "user-scaling",
        "jac_c_constant": "yes",
        "jac_d_constant": "yes",
        "mu_init": barrier,
        "bound_push": min(barrier, 1e-2),
        "bound_frac": min(barrier, 1e-2),
        "tol": 1e-6,
        "acceptable_tol": 1e-4,
        "acceptable_iter": 5,
        "max_iter": most_iterations,
        # Far from concave, so most steps are regularised; a finer search for the least that will do
        # gives longer steps.
        "perturb_inc_fact": 3.0,
        "perturb_dec_fact": 0.5,
        # The problem comes scaled, and the matrices are small.
        "min_refinement_steps": 0,
        "mumps_permuting_scaling": 0,
        "mumps_scaling": 0,
        "mumps_mem_percent": 100,
    }
    for name, setting in options.items():
        problem.add_option(name, setting)
    point, _ = problem.solve(start)
    clock.check()
    return np.where(np.isfinite(point), point, start)
