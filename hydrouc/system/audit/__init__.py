"""Judges any dispatch against its system, and prices it.

It shares nothing with the programme but the data model, so one slip cannot fool both.
"""

import math
from collections.abc import Iterator

from hydrouc.system.audit.claims import false_claims
from hydrouc.system.audit.fault import Fault, Place, Rule
from hydrouc.system.audit.ledger import COST_KINDS, account_of, units_of
from hydrouc.system.audit.rivers import river_faults
from hydrouc.system.audit.thermal import thermal_faults
from hydrouc.system.audit.water import water_faults
from hydrouc.system.dispatch import Account, Dispatch
from hydrouc.system.model import System

__all__ = ["COST_KINDS", "Fault", "Rule", "account", "audit", "false_claims"]


def audit(system: System, dispatch: Dispatch) -> list[Fault]:
    """Every broken rule, in time order."""
    faults = list(_unusable_numbers(system, dispatch))
    for river, plan in zip(system.rivers, dispatch.plans, strict=True):
        faults += river_faults(system, river, plan)
    # Nothing can be derived from what is not a number, and all that follows would only repeat it.
    if unusable := [fault for fault in faults if fault.rule is Rule.NOT_FINITE]:
        return unusable
    units = units_of(system, dispatch)
    for unit, steps in units:
        faults += thermal_faults(system, unit, steps)
    for source, power_mw in zip(system.renewables, dispatch.renewable_mw.tolist(), strict=True):
        faults += Place(system, source.name).above(Rule.POWER_LOW, source.min_mw.tolist(), power_mw)
        faults += Place(system, source.name).above(Rule.POWER_HIGH, power_mw, source.max_mw.tolist())
    faults += water_faults(system, dispatch)
    faults += _unpriced_misses(system, account_of(system, dispatch, units))
    return sorted(faults, key=lambda fault: fault.period or 0)


def account(system: System, dispatch: Dispatch) -> Account:
    """The true costs, reserves and balance, whether or not the dispatch is feasible."""
    return account_of(system, dispatch, units_of(system, dispatch))


def _unusable_numbers(system: System, dispatch: Dispatch) -> Iterator[Fault]:
    water = system.water
    for owners, rows, unit in (
        (system.thermals, dispatch.thermal_mw, "MW"),
        (system.renewables, dispatch.renewable_mw, "MW"),
        (water.arcs, dispatch.arc_flow, water.flow_unit),
        (water.arcs, dispatch.arc_mw, "MW"),
        (water.reservoirs, dispatch.volume, water.volume_unit),
    ):
        for name, row in zip([owner.name for owner in owners], rows.tolist(), strict=True):
            for period, value in zip(range(system.periods), row, strict=True):
                if not math.isfinite(value):
                    yield Place(system, name).fault(Rule.NOT_FINITE, period, value, unit)


def _unpriced_misses(system: System, books: Account) -> Iterator[Fault]:
    whole, nothing = Place(system, None), [0.0] * system.periods
    if system.deficit_cost_per_mwh is None:
        yield from whole.above(Rule.DEFICIT, books.deficit_mw.tolist(), nothing)
    if system.surplus_cost_per_mwh is None:
        yield from whole.above(Rule.SURPLUS, books.surplus_mw.tolist(), nothing)
    if system.reserve_cost_per_mwh is None:
        yield from whole.above(
            Rule.RESERVE, system.reserve_mw.tolist(), books.reserve_mw.sum(axis=0).tolist()
        )
