"""The balance of each period, and the costs."""

from collections.abc import Iterable

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.audit.ledger import by_period
from hydrouc.system.audit.fault import TOLERANCE_MW
from hydrouc.system.audit.rivers import river_cost, river_mw
from hydrouc.system.audit.thermal import Step, reserve_mw, steps_of, thermal_costs
from hydrouc.system.audit.water import end_cost
from hydrouc.system.dispatch import Account, Dispatch
from hydrouc.system.model import System, Thermal

COST_KINDS = (
    *("fixed", "energy", "starts", "stops", "curtailment"),
    *("deficit", "surplus", "reserve shortfall", "water", "rivers"),
)


def units_of(system: System, dispatch: Dispatch) -> list[tuple[Thermal, list[Step]]]:
    rows = zip(system.thermals, dispatch.running.tolist(), dispatch.thermal_mw.tolist(), strict=True)
    return [(unit, steps_of(system, unit, running, power_mw)) for unit, running, power_mw in rows]


def _shortfalls(needed: Iterable[float], given: Iterable[float]) -> list[float]:
    return [max(need - got, 0.0) for need, got in zip(needed, given, strict=True)]


def _reported(values_mw: list[float]) -> Floats:
    return np.array([0.0 if mw <= TOLERANCE_MW else mw for mw in values_mw])


def account_of(system: System, dispatch: Dispatch, units: list[tuple[Thermal, list[Step]]]) -> Account:
    hours, count = system.step_hours, system.periods
    rivers = list(zip(system.rivers, dispatch.plans, strict=True))
    rivers_mw = [river_mw(river, plan) for river, plan in rivers]
    reserves_mw = [[reserve_mw(unit, step, hours) for step in steps] for unit, steps in units]
    idle_mw = by_period(
        ([0.0 if step.running else unit.idle_mw[step.period] for step in steps] for unit, steps in units),
        count,
    )
    sources = (dispatch.thermal_mw, dispatch.renewable_mw, dispatch.arc_mw)
    given_mw = by_period([*(row for source in sources for row in source.tolist()), *rivers_mw], count)
    taken_mw = by_period([system.demand_mw.tolist(), idle_mw], count)
    deficit_mw, surplus_mw = _shortfalls(taken_mw, given_mw), _shortfalls(given_mw, taken_mw)
    lacking_mw = _shortfalls(system.reserve_mw.tolist(), by_period(reserves_mw, count))

    costs = dict.fromkeys(COST_KINDS, 0.0)
    for unit, steps in units:
        for kind, cost in thermal_costs(unit, steps, hours).items():
            costs[kind] += cost
    for source, power_mw in zip(system.renewables, dispatch.renewable_mw.tolist(), strict=True):
        curtailed_mwh = hours * sum(_shortfalls(source.max_mw.tolist(), power_mw))
        costs["curtailment"] += source.curtailment_cost_per_mwh * curtailed_mwh
    # However small, because a price knows no tolerance.
    for kind, price, missed_mw in (
        ("deficit", system.deficit_cost_per_mwh, deficit_mw),
        ("surplus", system.surplus_cost_per_mwh, surplus_mw),
        ("reserve shortfall", system.reserve_cost_per_mwh, lacking_mw),
    ):
        costs[kind] = float((price or 0.0) * hours * sum(missed_mw))
    costs["water"] = end_cost(system, dispatch)
    costs["rivers"] = sum((river_cost(river, plan) for river, plan in rivers), 0.0)
    return Account(
        costs=costs,
        reserve_mw=np.array(reserves_mw, float).reshape(-1, count),
        river_mw=np.array(rivers_mw, float).reshape(-1, count),
        idle_mw=np.array(idle_mw, float),
        deficit_mw=_reported(deficit_mw),
        surplus_mw=_reported(surplus_mw),
        starts=sum(step.starts for _, steps in units for step in steps),
    )
