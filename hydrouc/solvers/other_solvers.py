"""A Pyomo model for solvers other than our own HiGHS: as an MPS file, or through Pyomo's interfaces."""

import logging
import math
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pyomo import core as pyo

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.errors import HydroucError, InputError

# By a part of the solver's name: its options for the relative gap and for the time limit.
_OPTIONS = {
    "highs": ("mip_rel_gap", "time_limit"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "xpress": ("miprelstop", "timelimit"),
    "scip": ("limits/gap", "limits/time"),
    "cbc": ("ratioGap", "seconds"),
    "glpk": ("mipgap", "tmlim"),
}
_INFINITE = 1e20  # what solvers write for a bound that they do not have
_CBC_BOUND = re.compile(r"^Lower bound: +(-?\d+\.\d+) *$", re.MULTILINE)
_CBC_ROUNDING = 5e-4  # its log gives three decimals


def mps_bytes(model: pyo.ConcreteModel) -> bytes:
    import pyomo.environ  # noqa: F401 (registers the writers and the solvers)

    with tempfile.TemporaryDirectory() as folder, _silence():
        path = Path(folder, "model.mps")
        model.write(str(path), "mps", io_options={"symbolic_solver_labels": True}, int_marker=True)
        return path.read_bytes()


def require_solver(name: str) -> Any:
    from pyomo.environ import SolverFactory

    if not any(known in name for known in _OPTIONS):
        raise InputError(f"--solver {name}: give Pyomo's name for one of {', '.join(_OPTIONS)}.")
    with _silence():
        if name in SolverFactory and (solver := SolverFactory(name)).available(exception_flag=False):
            return solver
    raise InputError(f"--solver {name}: Pyomo finds no such solver here. Install it, or leave the flag out.")


def solve_with(name: str, model: pyo.ConcreteModel, gap: float, clock: Clock) -> tuple[Floats | None, float]:
    """The values of all variables, if it found any, and its lower bound.

    The bound is inf if the model is infeasible, and -inf if the solver gives none.
    """
    solver = require_solver(name)
    gap_key, time_key = next(keys for known, keys in _OPTIONS.items() if known in name)
    options = {gap_key: gap} | (
        {time_key: math.ceil(clock.remaining_seconds)} if clock.remaining_seconds < 1e9 else {}
    )
    try:
        with _silence():
            results, log = _run(name, solver, model, options)
            if found := len(results.solution):
                model.solutions.load_from(results)
    except Exception as error:
        raise HydroucError(f"The solver {name} failed: {error}") from error
    if "infeasible" in str(results.solver.termination_condition).lower():
        return None, math.inf
    # A variable that stands in no row gets no value; any within its limits will do.
    values = [
        each.value if each.value is not None else each.lb or 0.0
        for each in model.component_data_objects(pyo.Var)
    ]
    return np.array(values, float) if found else None, _lower_bound(results, log)


def _run(name: str, solver: Any, model: pyo.ConcreteModel, options: dict[str, float]) -> tuple[Any, str]:
    """Solve, and return Pyomo's results with CBC's log, which is empty for any other solver."""
    if name != "cbc":
        return solver.solve(model, options=options, load_solutions=False), ""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "cbc.log")
        results = solver.solve(model, options=options, load_solutions=False, logfile=str(log))
        return results, log.read_text(errors="replace")


def _lower_bound(results: Any, cbc_log: str) -> float:
    """The greatest lower bound that the solver reports, or -inf.

    Pyomo's `lower_bound` is not enough. For SCIP it is set only at a proven optimum, and for CBC at its
    gap limit it is that of the last progress line, or of the first relaxation.
    """
    bounds = [results.problem.lower_bound, getattr(results.solver, "dual_bound", None)]
    bounds += [float(text) - _CBC_ROUNDING for text in _CBC_BOUND.findall(cbc_log)[-1:]]
    finite = [float(each) for each in bounds if isinstance(each, int | float) and abs(each) < _INFINITE]
    return max(finite, default=-math.inf)


@contextmanager
def _silence() -> Iterator[None]:
    """Pyomo logs to standard output, which belongs to the results."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
