"""Pyomo models: compiled for HiGHS, written as MPS, or passed to another solver that Pyomo knows."""

import logging
import math
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyomo import core as pyo
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy.sparse import csr_array, vstack

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.errors import HydroucError, InputError
from hydrouc.solvers.compiled import CompiledModel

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


@dataclass(frozen=True, eq=False)
class ArrayRows:
    """Constraints kept as arrays: `matrix` @ `variables` - `sides` lies within `limits` [(low, high), row].

    Set as a sub-block's `array_rows`, they follow its own constraints, and reach HiGHS without becoming
    Pyomo expressions. A side is a linear expression or a number.
    """

    variables: list[Any]
    matrix: csr_array
    sides: list[Any]
    limits: Floats

    def compiled(self, places: dict[int, int]) -> tuple[csr_array, Floats]:
        """Return the matrix and its rows' limits, given each variable's column by its id."""
        own, sides = self.matrix.tocoo(), [generate_standard_repn(side) for side in self.sides]
        rows = np.r_[own.row, np.repeat(np.arange(len(sides)), [len(side.linear_vars) for side in sides])]
        variables = [*(self.variables[at] for at in own.col), *(v for s in sides for v in s.linear_vars)]
        values = np.r_[own.data, [-value for side in sides for value in side.linear_coefs]]
        matrix = csr_array((values, (rows, [places[id(v)] for v in variables])), (len(sides), len(places)))
        low, high = self.limits + [side.constant for side in sides]
        # As in Pyomo's standard form: a range is two rows, the upper first, and an empty row is dropped.
        stated = np.array([high < np.inf, (low > -np.inf) & (low != high)]) & (np.diff(matrix.indptr) > 0)
        row, is_lower = np.nonzero(stated.T)
        low, high = low[row], high[row]
        limits = [np.where(is_lower | (low == high), low, -np.inf), np.where(is_lower, np.inf, high)]
        return matrix[row], np.array(limits)

    def state_in(self, block: pyo.Block) -> None:
        """Write the rows as the Pyomo constraints `block.rows`, which a file needs."""
        block.rows = pyo.ConstraintList()
        columns, values = self.matrix.indices.tolist(), self.matrix.data.tolist()
        for row, ((low, high), side) in enumerate(zip(self.limits.T.tolist(), self.sides, strict=True)):
            entries = range(*self.matrix.indptr[row : row + 2])
            body = pyo.quicksum(values[at] * self.variables[columns[at]] for at in entries) - side
            if not isinstance(body, int):
                block.rows.add((low, body, high))


def compile_model(model: pyo.ConcreteModel) -> CompiledModel:
    """Return the model as one matrix, which is several times faster than Pyomo's row-by-row interface.

    Every variable has a column, in the order of the model's components. Variables keep their names, and
    so do the constraints at the top level. An objective to be maximised is negated.
    """
    form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    every = list(model.component_data_objects(pyo.Var))
    places = {id(variable): place for place, variable in enumerate(every)}
    used = np.array([places[id(column)] for column in form.columns], np.int64)
    entries = form.A.tocoo()
    matrix = csr_array((entries.data, (entries.row, used[entries.col])), (len(form.rows), len(every)))
    sense = np.array([row.bound_type for row in form.rows])  # -1: at least, 0: equal, 1: at most
    row_limits = np.array([np.where(sense <= 0, form.rhs, -np.inf), np.where(sense >= 0, form.rhs, np.inf)])
    blocks = list(model.block_data_objects())
    held = {at: block.array_rows for at, block in enumerate(blocks) if hasattr(block, "array_rows")}
    if added := {at: rows.compiled(places) for at, rows in held.items()}:
        ranks = {id(block): at for at, block in enumerate(blocks)}
        owners = [ranks[id(row.constraint.parent_block())] for row in form.rows]
        owners += [at for at, (part, _) in added.items() for _ in range(part.shape[0])]
        order = np.argsort(owners, kind="stable")
        matrix = csr_array(vstack([matrix, *(part for part, _ in added.values())]))[order]
        row_limits = np.hstack([row_limits, *(ends for _, ends in added.values())]).take(order, axis=1)
    costs = np.zeros(len(every))
    costs[used] = form.c.toarray()[0]
    limits = np.array([variable.bounds for variable in every], float).T  # None becomes NaN
    limits = np.where(np.isnan(limits), [[-np.inf], [np.inf]], limits).copy(order="C")
    integer = np.array([variable.is_integer() for variable in every])
    compiled = CompiledModel(matrix, row_limits, limits, costs, integer, float(form.c_offset[0]))
    for part in model.component_objects(pyo.Var):
        first = places[id(next(iter(part.values())))] if len(part) else 0
        compiled.named_columns[part.name] = first + np.arange(len(part))
    rows: dict[str, list[int]] = {name: [] for name in model.component_map(pyo.Constraint)}
    for row, entry in enumerate(form.rows):
        if (part := entry.constraint.parent_component()).parent_block() is model:
            rows[part.local_name].append(row)
    compiled.named_rows = {name: np.array(numbers, np.int64) for name, numbers in rows.items()}
    return compiled


def solve_model(model: pyo.ConcreteModel, clock: Clock) -> bool:
    """Solve on HiGHS and load the optimum into the variables; return False if the model is infeasible."""
    compiled = compile_model(model)
    # An integral optimum of the relaxation is the optimum, and skips the set-up of a tree search.
    point = compiled.relax(compiled.limits, clock, reduced=False)
    if point and np.abs(point.values - point.values.round())[compiled.integer].max(initial=0) > 1e-6:
        point, _ = compiled.solve(compiled.limits, clock)
    if point is None:
        return False
    for variable, value in zip(model.component_data_objects(pyo.Var), point.values, strict=True):
        variable.set_value(value, skip_validation=True)
    return True


def mps_bytes(model: pyo.ConcreteModel) -> bytes:
    """Return the model as an MPS file, with its variables' and constraints' names."""
    import pyomo.environ  # noqa: F401 (registers the writers and the solvers)

    _state_array_rows(model)
    with tempfile.TemporaryDirectory() as folder, _silence():
        path = Path(folder, "model.mps")
        model.write(str(path), "mps", io_options={"symbolic_solver_labels": True}, int_marker=True)
        return path.read_bytes()


def require_solver(name: str) -> Any:
    """Return Pyomo's solver of this name. Raises InputError if it is unknown or not installed."""
    from pyomo.environ import SolverFactory

    if not any(known in name for known in _OPTIONS):
        raise InputError(f"--solver {name}: give Pyomo's name for one of {', '.join(_OPTIONS)}.")
    with _silence():
        if name in SolverFactory and (solver := SolverFactory(name)).available(exception_flag=False):
            return solver
    raise InputError(f"--solver {name}: Pyomo finds no such solver here. Install it, or leave the flag out.")


def solve_with(name: str, model: pyo.ConcreteModel, gap: float, clock: Clock) -> tuple[Floats | None, float]:
    """Solve with the named solver, and return all variables' values, if it found any, and its lower bound.

    The bound is inf if the model is infeasible, and -inf if the solver gives none.
    """
    solver = require_solver(name)
    _state_array_rows(model)
    gap_key, time_key = next(keys for known, keys in _OPTIONS.items() if known in name)
    options = {gap_key: gap}
    if clock.remaining_seconds < 1e9:
        options[time_key] = math.ceil(clock.remaining_seconds)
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
    every = model.component_data_objects(pyo.Var)
    values = [each.value if each.value is not None else each.lb or 0.0 for each in every]
    return np.array(values, float) if found else None, _lower_bound(results, log)


def _state_array_rows(model: pyo.ConcreteModel) -> None:
    """Turn every block's `array_rows` into Pyomo constraints."""
    for block in model.block_data_objects():
        if hasattr(block, "array_rows"):
            block.array_rows.state_in(block)
            del block.array_rows


def _run(name: str, solver: Any, model: pyo.ConcreteModel, options: dict[str, float]) -> tuple[Any, str]:
    """Solve, and return Pyomo's results with CBC's log, which is empty for any other solver."""
    if name != "cbc":
        return solver.solve(model, options=options, load_solutions=False), ""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "cbc.log")
        results = solver.solve(model, options=options, load_solutions=False, logfile=str(log))
        return results, log.read_text(errors="replace")


def _lower_bound(results: Any, cbc_log: str) -> float:
    """Return the greatest lower bound that the solver reports, or -inf.

    Pyomo's `lower_bound` is not enough. For SCIP it is set only at a proven optimum, and for CBC at its
    gap limit it is that of the last progress line, or of the first relaxation.
    """
    bounds = [results.problem.lower_bound, getattr(results.solver, "dual_bound", None)]
    bounds += [float(text) - _CBC_ROUNDING for text in _CBC_BOUND.findall(cbc_log)[-1:]]
    finite = [float(each) for each in bounds if isinstance(each, int | float) and abs(each) < _INFINITE]
    return max(finite, default=-math.inf)


@contextmanager
def _silence() -> Iterator[None]:
    """Mute Pyomo's log. It goes to standard output, which belongs to the results."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
