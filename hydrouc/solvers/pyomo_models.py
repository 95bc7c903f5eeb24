"""Pyomo models, handed to HiGHS as one matrix: several times faster than Pyomo's row-by-row interface."""

import numpy as np
from pyomo.core import ConcreteModel
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from hydrouc.clock import Clock
from hydrouc.solvers.integer import maximise_whole


def solve_model(model: ConcreteModel, clock: Clock) -> bool:
    """Load the best solution found into the model's variables; False if the model is infeasible."""
    form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    sense = np.array([row.bound_type for row in form.rows])  # -1: at least, 0: equal, 1: at most
    limit = np.asarray(form.rhs, dtype=float)
    rows = np.array([np.where(sense <= 0, limit, -np.inf), np.where(sense >= 0, limit, np.inf)])
    low = [-np.inf if column.lb is None else column.lb for column in form.columns]
    high = [np.inf if column.ub is None else column.ub for column in form.columns]
    columns, matrix = np.array([low, high, -form.c.toarray()[0]]), form.A.tocsc()  # the form minimises
    whole = np.flatnonzero([column.is_integer() for column in form.columns])
    # An integral optimum of the relaxation is the optimum, and skips the set-up of a tree search.
    found = maximise_whole(columns, rows, matrix, whole[:0], clock)
    if found is not None and np.abs(found.values - found.values.round())[whole].max(initial=0) > 1e-6:
        found = maximise_whole(columns, rows, matrix, whole, clock)
    if found is None:
        return False
    for column, value in zip(form.columns, found.values, strict=True):
        column.set_value(value, skip_validation=True)
    return True
