"""Binding constraints: weighted sums of flows and outputs, by period or over spans of time."""

from collections.abc import Hashable

import numpy as np
from pyomo import core as pyo

from hydrouc.system.formulation.terms import Columns, Terms, total
from hydrouc.system.model import System

_SLACK_WEIGHT = 3.0


def layout_of(system: System) -> Hashable:
    """Return what fixes the rows and columns of the binding constraints, as a key for reusing a model."""
    return tuple((each.terms, each.span_steps) for each in system.constraints)


def columns_of(system: System) -> dict[str, Columns]:
    """Return the limits of the constrained sums. Each is a variable, so that it can be updated."""
    low = np.concatenate([np.zeros(0), *(each.low for each in system.constraints)])
    high = np.concatenate([np.zeros(0), *(each.high for each in system.constraints)])
    return {"constrained": Columns(low, high)}


def add_constraints(model: pyo.ConcreteModel, terms: Terms) -> None:
    """Add a row for each binding constraint and period or span."""
    system, periods = terms.system, terms.system.periods
    sums = iter(*terms.declare(model, columns_of(system)))
    # A span's slack stands at its first period.
    under, over = terms.slack_pair(model, "constraint", _SLACK_WEIGHT, len(system.constraints))
    model.binding = pyo.ConstraintList()
    for index, each in enumerate(system.constraints):
        span, hours = (1, 1.0) if each.span_steps is None else (each.span_steps, system.step_hours)
        for first in range(0, periods, span):
            parts = (
                (hours * term.weight, terms.quantities[term.quantity, term.index][read % periods])
                for term in each.terms
                for read in range(first + term.offset_steps, min(first + span, periods) + term.offset_steps)
                if system.cyclic or 0 <= read < periods
            )
            model.binding.add(total(parts) + under[index][first] - over[index][first] == next(sums))
