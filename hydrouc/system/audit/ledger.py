"""The balance of each period, and the costs."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.audit.areas import excess_mw
from hydrouc.system.audit.clusters import cluster_costs, cluster_starts
from hydrouc.system.audit.fault import TOLERANCE_MW
from hydrouc.system.audit.grids import Parts
from hydrouc.system.audit.links import hurdle_cost
from hydrouc.system.audit.rivers import river_cost, river_mw
from hydrouc.system.audit.stores import store_costs
from hydrouc.system.audit.thermal import reserve_mw, steps_of, thermal_costs
from hydrouc.system.audit.water import end_cost
from hydrouc.system.dispatch import Account, Dispatch
from hydrouc.system.model import System

NETWORK_COST_KINDS = ("hurdles", "stores", "fluctuation", "stored energy")
COST_KINDS = (
    *("fixed", "energy", "starts", "stops", "curtailment"),
    *("deficit", "surplus", "reserve shortfall", "water", "rivers"),
    *NETWORK_COST_KINDS,
)


def _reported(values_mw: Floats) -> Floats:
    return np.where(values_mw <= TOLERANCE_MW, 0.0, values_mw)


class Ledger:
    """What both the faults and the costs follow from. Each array is [part, period]."""

    def __init__(self, system: System, dispatch: Dispatch) -> None:
        self.system, self.dispatch = system, dispatch
        rows = zip(system.thermals, dispatch.running.tolist(), dispatch.thermal_mw.tolist(), strict=True)
        self.units = [(unit, steps_of(system, unit, running, power_mw)) for unit, running, power_mw in rows]
        self.rivers = list(zip(system.rivers, dispatch.plans, strict=True))
        self.river_mw = self._grid([river_mw(river, plan) for river, plan in self.rivers])
        self.reserve_mw = self._grid(
            [[reserve_mw(unit, step, system.step_hours) for step in steps] for unit, steps in self.units]
        )
        self.idle_mw = np.where(dispatch.running, 0.0, Parts(system, system.thermals).series("idle_mw"))
        self.excess_mw = excess_mw(system, dispatch, self.river_mw, self.idle_mw)

    def _grid(self, rows: list[list[float]]) -> Floats:
        return np.array(rows, float).reshape(-1, self.system.periods)

    def _costs(self, starts: Floats, deficit_mw: Floats, surplus_mw: Floats) -> dict[str, float]:
        system, dispatch, hours = self.system, self.dispatch, self.system.step_hours
        costs = dict.fromkeys(COST_KINDS, 0.0) | cluster_costs(system, dispatch, starts)
        for unit, steps in self.units:
            for kind, cost in thermal_costs(unit, steps, hours).items():
                costs[kind] += cost
        areas, sources = Parts(system, system.areas), Parts(system, system.renewables)
        curtailed_mw = sources.series("max_mw") - dispatch.renewable_mw
        lacking_mw = system.reserve_mw - self.reserve_mw.sum(axis=0)
        # However small, because a price knows no tolerance.
        for kind, price, missed_mw in (
            ("curtailment", sources.column("curtailment_cost_per_mwh"), curtailed_mw),
            ("deficit", areas.column("deficit_cost_per_mwh"), deficit_mw),
            ("surplus", areas.column("surplus_cost_per_mwh"), surplus_mw),
            ("reserve shortfall", system.reserve_cost_per_mwh or 0.0, lacking_mw),
        ):
            costs[kind] = hours * float((price * np.maximum(missed_mw, 0)).sum())
        costs["water"] = end_cost(system, dispatch)
        costs["rivers"] = sum((river_cost(river, plan) for river, plan in self.rivers), 0.0)
        costs["hurdles"] = hurdle_cost(system, dispatch)
        return costs | store_costs(system, dispatch)

    def account(self) -> Account:
        starts = cluster_starts(self.system, self.dispatch)
        deficit_mw, surplus_mw = _reported(-self.excess_mw), _reported(self.excess_mw)
        return Account(
            costs=self._costs(starts, -self.excess_mw, self.excess_mw),
            reserve_mw=self.reserve_mw,
            river_mw=self.river_mw,
            idle_mw=self.idle_mw.sum(axis=0),
            deficit_mw=deficit_mw.sum(axis=0),
            surplus_mw=surplus_mw.sum(axis=0),
            starts=sum(step.starts for _, steps in self.units for step in steps)
            + round(float(np.nan_to_num(starts.sum()))),
            area_deficit_mw=deficit_mw,
            area_surplus_mw=surplus_mw,
            cluster_starts=starts,
        )
