"""Judges any dispatch against its system, and prices it.

It shares nothing with the programme but the data model, so one slip cannot fool both.
"""

from collections.abc import Iterator

import numpy as np

from hydrouc.system.audit.areas import area_faults
from hydrouc.system.audit.claims import false_claims
from hydrouc.system.audit.clusters import cluster_faults
from hydrouc.system.audit.constraints import constraint_faults
from hydrouc.system.audit.fault import Fault, Place, Rule
from hydrouc.system.audit.grids import Parts
from hydrouc.system.audit.ledger import COST_KINDS, NETWORK_COST_KINDS, Ledger
from hydrouc.system.audit.links import link_faults
from hydrouc.system.audit.rivers import river_faults
from hydrouc.system.audit.stores import store_faults
from hydrouc.system.audit.thermal import thermal_faults
from hydrouc.system.audit.water import water_faults
from hydrouc.system.dispatch import Account, Dispatch
from hydrouc.system.model import System

__all__ = ["COST_KINDS", "NETWORK_COST_KINDS", "Fault", "Rule", "account", "audit", "false_claims"]


def audit(system: System, dispatch: Dispatch, ledger: Ledger | None = None) -> list[Fault]:
    """Every broken rule, in time order. `ledger` is that of the same two, if the caller has it."""
    faults = list(_unusable_numbers(system, dispatch))
    for river, plan in zip(system.rivers, dispatch.plans, strict=True):
        faults += river_faults(system, river, plan)
    # Nothing can be derived from what is not a number, and all that follows would only repeat it.
    if unusable := [fault for fault in faults if fault.rule is Rule.NOT_FINITE]:
        return unusable
    ledger, sources = ledger or Ledger(system, dispatch), Parts(system, system.renewables)
    for unit, steps in ledger.units:
        faults += thermal_faults(system, unit, steps)
    if system.renewables:
        faults += sources.above(Rule.POWER_LOW, sources.series("min_mw"), dispatch.renewable_mw)
        faults += sources.above(Rule.POWER_HIGH, dispatch.renewable_mw, sources.series("max_mw"))
    for family in (water_faults, cluster_faults, store_faults, link_faults, constraint_faults):
        faults += family(system, dispatch)
    faults += area_faults(system, dispatch, ledger.excess_mw)
    if system.reserve_cost_per_mwh is None and system.reserve_mw.any():
        held_mw = ledger.reserve_mw.sum(axis=0)
        faults += Place(system, None).above(Rule.RESERVE, system.reserve_mw.tolist(), held_mw.tolist())
    return sorted(faults, key=lambda fault: fault.period or 0)


def account(system: System, dispatch: Dispatch) -> Account:
    """The true costs, reserves and balance, whether or not the dispatch is feasible."""
    return Ledger(system, dispatch).account()


def _unusable_numbers(system: System, dispatch: Dispatch) -> Iterator[Fault]:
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
        yield from Parts(system, owners).where(Rule.NOT_FINITE, ~np.isfinite(rows), rows, unit)
