"""Renewables, and the rows that tie all units together: each area's demand, and the reserve."""

from collections.abc import Hashable

import numpy as np
from pyomo import core as pyo

from hydrouc.arrays import Floats
from hydrouc.system.formulation.terms import Columns, Terms, listed, stacked, total, variables
from hydrouc.system.model import System


def layout_of(system: System) -> Hashable:
    """Return what fixes the rows and columns of the areas and renewables, as a key for reusing a model."""
    limits = tuple(area.surplus_limit and area.surplus_limit.reservoirs for area in system.areas)
    return limits, tuple(each.area for each in system.renewables)


def columns_of(system: System) -> dict[str, Columns]:
    """Return the limits and costs of the variables of the areas and renewables, by name."""
    return _area_columns(system) | (_renewable_columns(system) if system.renewables else {})


def _renewable_columns(system: System) -> dict[str, Columns]:
    low, high = (stacked(system.renewables, key, system.periods) for key in ("min_mw", "max_mw"))
    cost = system.step_hours * listed(system.renewables, "curtailment_cost_per_mwh")
    all_curtailed = np.array([(cost * high).sum()])
    constant = Columns(all_curtailed, all_curtailed, 1.0)
    return {"renewable": Columns(low, high, -cost), "all_curtailed": constant}


def _area_columns(system: System) -> dict[str, Columns]:
    areas, periods = system.areas, system.periods
    demand = stacked(areas, "demand_mw", periods)
    most = np.full(demand.shape, np.inf)
    for row, area in zip(most, areas, strict=True):
        if area.most_deficit_mw is not None:
            row[:] = area.most_deficit_mw.clip(0)

    def allowed(key: str, high: Floats) -> Columns:
        cost = listed(areas, key)  # None becomes NaN
        barred = np.isnan(cost)
        return Columns(0.0, np.where(barred, 0.0, high), system.step_hours * np.where(barred, 0.0, cost))

    allowances = [
        limit.allowance_mw
        - sum(each.least_mw for each in (() if limit.floors else system.clusters) if each.area == index)
        for index, area in enumerate(areas)
        if (limit := area.surplus_limit) is not None
    ]
    allowance = np.reshape(allowances, (-1, periods))
    return {
        "demand": Columns(demand, demand),
        "deficit": allowed("deficit_cost_per_mwh", most),
        "surplus": allowed("surplus_cost_per_mwh", np.full(demand.shape, np.inf)),
        "surplus_allowance": Columns(allowance, allowance),
    }


def add_renewables(model: pyo.ConcreteModel, terms: Terms) -> None:
    """Add each renewable's power, and the cost of curtailing it."""
    system = terms.system
    powers_mw, _ = terms.declare(model, _renewable_columns(system))
    for each, powers in zip(system.renewables, powers_mw, strict=True):
        terms.supply(each.area, powers)
        for t in range(system.periods):
            terms.capacity_mw[t].append(float(each.max_mw[t]))


def add_power_balance(model: pyo.ConcreteModel, terms: Terms) -> None:
    """Add each area's balance: supply + deficit - surplus = demand.

    This is (18) of Wawrzyniak and Sawaya. A surplus that costs 0 makes it their inequality.
    """
    system = terms.system
    demand, deficit, surplus, allowances = terms.declare(model, _area_columns(system))
    short, over = terms.slack_pair(model, "power", 1.0, len(system.areas))
    model.balance, model.wasted = pyo.ConstraintList(), pyo.ConstraintList()
    for index, area in enumerate(system.areas):
        for t, parts in enumerate(terms.power_mw[index]):
            missed = deficit[index][t], -surplus[index][t], short[index][t], -over[index][t]
            model.balance.add(pyo.quicksum([*parts, *missed, -demand[index][t]]) == 0)
            terms.capacity_mw[t].append(deficit[index][t])
        if area.surplus_limit is not None:
            series = zip(surplus[index], terms.wastable_mw[index], allowances.pop(0), strict=True)
            for wasted, parts, allowance in series:
                model.wasted.add(pyo.quicksum([*parts, allowance, -wasted]) >= 0)


def add_reserve(model: pyo.ConcreteModel, terms: Terms) -> None:
    """Add the spinning reserve's rows: the units' reserve + its lack >= the requirement."""
    system, cost = terms.system, terms.system.reserve_cost_per_mwh
    if not system.thermals and not system.reserve_mw.any():
        return
    lack = variables(model, "reserve_lack", 0, np.full(system.periods, 0 if cost is None else np.inf))
    terms.costs.append(total(((cost or 0.0) * system.step_hours, each) for each in lack))
    slack = terms.slack(model, "reserve_slack", 0.5)
    model.reserve, model.capacity = pyo.ConstraintList(), pyo.ConstraintList()
    needs = zip(system.demand_mw.tolist(), system.reserve_mw.tolist(), strict=True)
    for t, (demand, reserve) in enumerate(needs):
        model.reserve.add(pyo.quicksum(terms.reserve_mw[t]) + lack[t] + slack[t] >= reserve)
        if not (terms.elastic or system.clusters or system.stores):
            # Implied by the other rows. Stated, it is a knapsack from which the solver draws its best cuts.
            model.capacity.add(pyo.quicksum(terms.capacity_mw[t]) + lack[t] >= demand + reserve)
