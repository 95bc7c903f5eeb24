"""Pyomo models with integer variables, solved by HiGHS."""

import math

import highspy
import numpy as np
from pyomo.core import ConcreteModel
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from hydrouc.clock import Clock
from hydrouc.solvers.linear import SolverError, quiet_highs


def solve_integer(model: ConcreteModel, clock: Clock, relative_gap: float = 1e-9) -> bool:
    """Load the best solution found into the model's variables; False if the model is infeasible.

    The model goes over as one matrix, several times faster than through Pyomo's row-by-row interface.
    """
    form = LinearStandardFormCompiler().write(
        model, format=StandardFormFormat.MIXED_STANDARD_FORM
    )  # a minimisation
    sense = np.array([row.bound_type for row in form.rows])  # -1: at least, 0: equal, 1: at most
    limit = np.asarray(form.rhs, dtype=float)
    low = np.array([-math.inf if column.lb is None else column.lb for column in form.columns], dtype=float)
    high = np.array([math.inf if column.ub is None else column.ub for column in form.columns], dtype=float)
    whole = np.array([column.is_integer() for column in form.columns], dtype=np.uint8)
    matrix, none = form.A.tocsc(), np.zeros(0, np.int32)

    highs = quiet_highs()
    highs.setOptionValue("mip_rel_gap", relative_gap)
    row_low, row_high = np.where(sense <= 0, limit, -math.inf), np.where(sense >= 0, limit, math.inf)
    highs.addRows(len(limit), row_low, row_high, 0, none, none, np.zeros(0))
    starts, rows = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    highs.addCols(len(low), form.c.toarray()[0], low, high, matrix.nnz, starts, rows, matrix.data)

    # An integral optimum of the relaxation is the optimum, and skips the set-up of a tree search.
    for relaxed, presolve in ((True, "off"), (False, "choose"), (False, "off")):
        clock.check()
        if not relaxed:
            highs.changeColsIntegrality(len(low), np.arange(len(low), dtype=np.int32), whole)
        highs.setOptionValue("presolve", presolve)
        highs.setOptionValue("time_limit", clock.remaining_seconds)
        highs.run()
        status = highs.getModelStatus()
        if highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            values = np.array(highs.getSolution().col_value)
            if not relaxed or np.all(whole * np.abs(values - values.round()) < 1e-6):
                for column, value in zip(form.columns, values, strict=True):
                    column.set_value(value, skip_validation=True)
                return True
    clock.check()
    if status == highspy.HighsModelStatus.kInfeasible:
        return False
    raise SolverError(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'")
