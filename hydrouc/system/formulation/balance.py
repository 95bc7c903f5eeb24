"""Renewables, and the rows that tie all units together: demand and reserve."""

import numpy as np
from pyomo import core as pyo

from hydrouc.system.formulation.terms import Expression, Terms, total, variables


def add_renewables(model: pyo.ConcreteModel, terms: Terms) -> None:
    system = terms.system
    shape = (len(system.renewables), system.periods)
    low, high = (
        np.reshape([getattr(each, key) for each in system.renewables], shape) for key in ("min_mw", "max_mw")
    )
    for each, powers in zip(system.renewables, variables(model, "renewable", low, high), strict=True):
        for t, power in enumerate(powers):
            terms.power_mw[t].append(power)
            terms.capacity_mw[t].append(power.ub)
        cost = each.curtailment_cost_per_mwh * system.step_hours
        terms.costs.append(total((cost, power.ub - power) for power in powers))


def add_power_balance(model: pyo.ConcreteModel, terms: Terms) -> None:
    """(18), as an equality. A surplus that costs 0 makes it the paper's inequality."""
    system = terms.system
    deficit = _allowance(model, terms, "deficit", system.deficit_cost_per_mwh, 1.0)
    surplus = _allowance(model, terms, "surplus", system.surplus_cost_per_mwh, 1.0)
    model.balance = pyo.Constraint(range(system.periods))
    for t, demand in enumerate(system.demand_mw.tolist()):
        model.balance[t] = pyo.quicksum(terms.power_mw[t]) + deficit[t] - surplus[t] == demand


def add_reserve(model: pyo.ConcreteModel, terms: Terms) -> None:
    system = terms.system
    lack = _allowance(model, terms, "reserve_lack", system.reserve_cost_per_mwh, 0.5)
    model.reserve, model.capacity = (
        pyo.Constraint(range(system.periods)),
        pyo.Constraint(range(system.periods)),
    )
    for t, (demand, reserve) in enumerate(
        zip(system.demand_mw.tolist(), system.reserve_mw.tolist(), strict=True)
    ):
        model.reserve[t] = pyo.quicksum(terms.reserve_mw[t]) + lack[t] >= reserve
        if not terms.elastic:
            # Implied by the other rows. Stated, it is a knapsack from which the solver draws its best cuts.
            model.capacity[t] = (
                pyo.quicksum(terms.capacity_mw[t]) + model.deficit[t] + lack[t] >= demand + reserve
            )


def _allowance(
    model: pyo.ConcreteModel, terms: Terms, name: str, cost_per_mwh: float | None, weight: float
) -> Expression:
    if cost_per_mwh is None and terms.elastic:
        return terms.strain(model, name, weight)
    passed = variables(model, name, 0, np.full(terms.system.periods, 0 if cost_per_mwh is None else np.inf))
    terms.costs.append(total(((cost_per_mwh or 0.0) * terms.system.step_hours, each) for each in passed))
    return passed
