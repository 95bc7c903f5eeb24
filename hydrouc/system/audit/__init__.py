"""Judges any dispatch against its system, and prices it.

It shares nothing with the programme but the data model, so one slip cannot fool both.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.audit import network, thermal
from hydrouc.system.audit.fault import TOLERANCE_MW, Fault, PartArrays, PartCheck, SystemRule
from hydrouc.system.audit.water import end_cost, river_cost, river_faults, river_mw, water_faults
from hydrouc.system.dispatch import Account, Dispatch
from hydrouc.system.model import System

NETWORK_COST_KINDS = ("hurdles", "stores", "fluctuation", "stored energy")
COST_KINDS = (
    *("fixed", "energy", "starts", "stops", "curtailment"),
    *("deficit", "surplus", "reserve shortfall", "water", "rivers"),
    *NETWORK_COST_KINDS,
)


def _reported(values_mw: Floats) -> Floats:
    """Return powers with those within the audit's tolerance set to 0."""
    return np.where(values_mw <= TOLERANCE_MW, 0.0, values_mw)


class Ledger:
    """A dispatch's reserves and balance of power [part, period], from which its faults and costs follow."""

    def __init__(self, system: System, dispatch: Dispatch) -> None:
        self.system, self.dispatch = system, dispatch
        rows = zip(system.thermals, dispatch.running.tolist(), dispatch.thermal_mw.tolist(), strict=True)
        self.units = [
            (unit, thermal.steps_of(system, unit, running, power_mw)) for unit, running, power_mw in rows
        ]
        self.rivers = list(zip(system.rivers, dispatch.plans, strict=True))
        self.river_mw = self._grid([river_mw(river, plan) for river, plan in self.rivers])
        self.reserve_mw = self._grid(
            [
                [thermal.reserve_mw(unit, step, system.step_hours) for step in steps]
                for unit, steps in self.units
            ]
        )
        self.idle_mw = np.where(dispatch.running, 0.0, PartArrays(system, system.thermals).series("idle_mw"))
        self.excess_mw = network.excess_mw(system, dispatch, self.river_mw, self.idle_mw)

    def _grid(self, rows: list[list[float]]) -> Floats:
        """Return rows as an array [part, period], even if there are none."""
        return np.array(rows, float).reshape(-1, self.system.periods)

    def _costs(self, starts: Floats, deficit_mw: Floats, surplus_mw: Floats) -> dict[str, float]:
        """Return the dispatch's true cost of each of `COST_KINDS`."""
        system, dispatch, hours = self.system, self.dispatch, self.system.step_hours
        costs = dict.fromkeys(COST_KINDS, 0.0) | thermal.cluster_costs(system, dispatch, starts)
        for unit, steps in self.units:
            for kind, cost in thermal.thermal_costs(unit, steps, hours).items():
                costs[kind] += cost
        areas, sources = PartArrays(system, system.areas), PartArrays(system, system.renewables)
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
        costs["hurdles"] = network.hurdle_cost(system, dispatch)
        return costs | network.store_costs(system, dispatch)

    def account(self) -> Account:
        """Return the dispatch's costs, reserves, deficits and starts."""
        starts = thermal.cluster_starts(self.system, self.dispatch)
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


RELATIVE_TOLERANCE = 1e-6
GAP_TOLERANCE = 1e-5


def _number(claims: Mapping[str, object], key: str) -> float | None:
    """Return a claimed figure; None if it is absent, and NaN, which passes no test, if it is no number."""
    if (value := claims.get(key)) is None:
        return None
    try:
        return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else math.nan
    except OverflowError:
        return math.inf


def false_claims(account: Account, claims: Mapping[str, object], step_hours: float) -> list[Fault]:
    """Return a fault for each untrue `objective`, `bound`, `gap` or `unserved_mwh` that a summary has."""
    objective, bound, gap, unserved = (
        _number(claims, key) for key in ("objective", "bound", "gap", "unserved_mwh")
    )
    cost, found = account.cost, list[tuple[SystemRule, float, str]]()
    tolerance = RELATIVE_TOLERANCE * max(abs(cost), 1.0)
    if objective is not None and not abs(objective - cost) <= tolerance:
        found.append((SystemRule.REPORTED_OBJECTIVE, objective - cost, ""))
    if bound is not None and not -math.inf < bound <= cost + tolerance:
        found.append((SystemRule.BOUND, bound - cost, ""))
    elif bound is not None and gap is not None:
        # Tools differ on what a gap is a fraction of, so either divisor passes.
        errors = [gap - (cost - bound) / max(abs(divisor), 1.0) for divisor in (cost, bound)]
        if not any(abs(error) <= GAP_TOLERANCE for error in errors):
            found.append((SystemRule.REPORTED_GAP, errors[0], ""))
    true_mwh = step_hours * sum(account.deficit_mw.tolist())
    allowed_mwh = max(RELATIVE_TOLERANCE * true_mwh, TOLERANCE_MW * step_hours)
    if unserved is not None and not abs(unserved - true_mwh) <= allowed_mwh:
        found.append((SystemRule.REPORTED_UNSERVED, unserved - true_mwh, "MWh"))
    return [Fault(rule, None, None, None, amount, unit) for rule, amount, unit in found]


__all__ = ["COST_KINDS", "NETWORK_COST_KINDS", "Fault", "SystemRule", "account", "audit", "false_claims"]


def audit(system: System, dispatch: Dispatch, ledger: Ledger | None = None) -> list[Fault]:
    """Return every rule that a dispatch breaks, in time order. A caller may pass their `ledger`."""
    faults = list(_unusable_numbers(system, dispatch))
    for river, plan in zip(system.rivers, dispatch.plans, strict=True):
        faults += river_faults(system, river, plan)
    # Nothing can be derived from what is not a number, and all that follows would only repeat it.
    if unusable := [fault for fault in faults if fault.rule is SystemRule.NOT_FINITE]:
        return unusable
    ledger, sources = ledger or Ledger(system, dispatch), PartArrays(system, system.renewables)
    for unit, steps in ledger.units:
        faults += thermal.thermal_faults(system, unit, steps)
    if system.renewables:
        faults += sources.above(SystemRule.POWER_LOW, sources.series("min_mw"), dispatch.renewable_mw)
        faults += sources.above(SystemRule.POWER_HIGH, dispatch.renewable_mw, sources.series("max_mw"))
    faults += water_faults(system, dispatch)
    faults += thermal.cluster_faults(system, dispatch)
    for family in (network.store_faults, network.link_faults, network.constraint_faults):
        faults += family(system, dispatch)
    faults += network.area_faults(system, dispatch, ledger.excess_mw)
    if system.reserve_cost_per_mwh is None and system.reserve_mw.any():
        held_mw = ledger.reserve_mw.sum(axis=0)
        faults += PartCheck(system, None).above(
            SystemRule.RESERVE, system.reserve_mw.tolist(), held_mw.tolist()
        )
    return sorted(faults, key=lambda fault: fault.period or 0)


def account(system: System, dispatch: Dispatch) -> Account:
    """Return a dispatch's true costs, reserves and balance, whether or not it is feasible."""
    return Ledger(system, dispatch).account()


def _unusable_numbers(system: System, dispatch: Dispatch) -> Iterator[Fault]:
    """Yield a fault for each figure of a dispatch that is not a finite number."""
    water = system.water
    for owners, rows, unit in (
        (system.thermals, dispatch.thermal_mw, "MW"),
        (system.renewables, dispatch.renewable_mw, "MW"),
        (water.arcs, dispatch.arc_flow, water.flow_unit),
        (water.arcs, dispatch.arc_mw, "MW"),
        (water.reservoirs, dispatch.volume, water.volume_unit),
        (system.links, dispatch.link_mw, "MW"),
        (system.clusters, dispatch.cluster_mw, "MW"),
        (system.clusters, dispatch.cluster_running, "units"),
        (system.stores, dispatch.output_mw, "MW"),
        (system.stores, dispatch.input_mw, "MW"),
        (system.stores, dispatch.overflow_mw, "MW"),
        (system.stores, dispatch.level_mwh, "MWh"),
    ):
        if (owners or len(rows)) and rows.shape != (len(owners), system.periods):
            raise ValueError(f"a table of shape {rows.shape}, for {len(owners)} parts of {system.name}")
        yield from PartArrays(system, owners).where(SystemRule.NOT_FINITE, ~np.isfinite(rows), rows, unit)
