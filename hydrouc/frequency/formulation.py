"""What security adds to a system's model: what each outage takes, and the rules that are linear.

`model.total` is [(count, power, reserve), bank, period], of a bank's running units. `model.lost` is the same
for the one unit that an outage takes, and 0 if none runs; after the banks it has a row for each source.
A bank of one has only its totals.
"""

from collections.abc import Sequence

import numpy as np
from pyomo import core as pyo

from hydrouc.arrays import Bools, Floats
from hydrouc.frequency.banks import IdenticalUnits
from hydrouc.frequency.machines import sources_of
from hydrouc.frequency.powerhouse import link_turbines
from hydrouc.frequency.rules import SecurityCriteria
from hydrouc.frequency.swing import COUNT, POWER, RESERVE
from hydrouc.system.formulation.river import LinearisedRiver
from hydrouc.system.formulation.terms import Expression, total, variables
from hydrouc.system.model import System

_EXCESS_PRICE = 100.0  # times the dearest unit's: far above any saving
_ROUNDING_MW = 1e-9


def dearest_per_mwh(system: System) -> float:
    """Estimate what the dearest thermal unit costs for a MWh at full load."""
    costs = [
        np.abs(unit.cost_per_mwh)
        + unit.cost_per_mw2h * unit.max_mw
        + (np.abs(unit.fixed_cost_per_hour) + max((abs(cost) for _, cost in unit.cost_curve), default=0.0))
        / max(unit.max_mw.max(), 1e-3)
        for unit in system.thermals
    ]
    return float(np.max(costs, initial=1.0))


def add_security(
    model: pyo.ConcreteModel,
    system: System,
    views: Sequence[LinearisedRiver],
    banks: Sequence[IdenticalUnits],
    criteria: SecurityCriteria,
    shed_mw: Floats,
) -> None:
    """Add what each outage takes and the linear criteria. `shed_mw` caps each area's deficit."""
    for deficit, most_mw in zip(model.deficit.values(), shed_mw.ravel().tolist(), strict=True):
        deficit.ub = most_mw if deficit.ub is None else min(most_mw, deficit.ub)
    load_mw = _served_mw(model, system, shed_mw)
    periods, sources = system.periods, sources_of(system)
    totals = variables(model, "total", 0, np.full((3, len(banks), periods), np.inf))
    lost = variables(model, "lost", 0, np.full((3, len(banks) + len(sources), periods), np.inf))
    # These three are switches, which a search sets through their limits.
    excess = variables(model, "excess", 0, np.zeros(periods))  # MW by which a period's rules may be missed
    variables(model, "caution", 0, [1.0])  # 1 narrows the cuts, so that their optimum is truly secure
    (held,) = variables(model, "held", 0, [0.0])  # 1 frees the turbines from their estimated ranges
    nadir_hz = None if criteria.primary_reserve else criteria.nadir_hz
    fall = None if nadir_hz is None else 1 - nadir_hz / system.grid.nominal_hz
    model.bank = pyo.Block(range(len(banks)))
    for index, (block, bank) in enumerate(zip(model.bank.values(), banks, strict=True)):
        own, taken = ([part[index] for part in table] for table in (totals, lost))
        block.rows = pyo.ConstraintList()
        if bank.count > 1:
            _add_sizes(block, bank, own, taken, bank.useful_reserve_mw(fall))
        else:
            _add_single(block, bank, own, bank.useful_reserve_mw(fall), held if bank.turbine else 0)
            for part, row in zip(lost, own, strict=True):
                part[index] = row
        for t in range(periods if bank.groups else 0):
            parts = [(model.thermal[at].on[t], model.thermal[at].above_min[t]) for at in bank.groups]
            # A unit that is out of service may count as on, but has no inertia to give.
            block.rows.add(own[COUNT][t] == pyo.quicksum(on for on, _ in parts if bank.top_mw[t] > 0))
            above_min = pyo.quicksum(above for _, above in parts)
            block.rows.add(own[POWER][t] == float(bank.low_mw[t]) * own[COUNT][t] + above_min)
    if system.rivers:
        link_turbines(model, system, views, banks, totals)
    model.tripping = pyo.ConstraintList()
    powers = {"renewable_mw": model.renewable, "arc_mw": model.water.power, "output_mw": model.store_output}
    for index, source in enumerate(sources, len(banks)):
        power = powers[source.field]
        for t in range(periods):
            model.tripping.add(lost[POWER][index][t] >= source.share * power[source.index * periods + t])
            lost[COUNT][index][t].ub = lost[RESERVE][index][t].ub = 0
    model.cost.expr += _EXCESS_PRICE * dearest_per_mwh(system) * system.step_hours * pyo.quicksum(excess)
    model.rules = pyo.ConstraintList()
    for weights, by_load in linear_criteria(system, banks, criteria):
        for t in range(periods):
            support = total((weights[part, at], totals[part][at][t]) for part, at in np.argwhere(weights))
            for at in range(len(banks) + len(sources)):
                own_part = total(
                    (weights[part, at], lost[part][at][t]) for part in range(3 * (at < len(banks)))
                )
                model.rules.add(lost[POWER][at][t] + own_part <= support + by_load * load_mw[t] + excess[t])


def _served_mw(model: pyo.ConcreteModel, system: System, shed_mw: Floats) -> list[Expression]:
    """Return the load that is served in each period, which adds its damping and its inertia."""
    whole_mw, sheds = load_terms(system, shed_mw)
    return [
        float(whole_mw[t])
        - pyo.quicksum(model.deficit[at * system.periods + t] for at in np.flatnonzero(sheds[:, t]).tolist())
        for t in range(system.periods)
    ]


def load_terms(system: System, shed_mw: Floats) -> tuple[Floats, Bools]:
    """Return the full load [period], and which deficits [area, period] are to be taken off it."""
    loaded = system.demand_mw - shed_mw.sum(axis=0) > -_ROUNDING_MW  # a negative load counts as none
    return system.demand_mw * loaded, (shed_mw > 0) & loaded


def linear_criteria(
    system: System, banks: Sequence[IdenticalUnits], criteria: SecurityCriteria
) -> list[tuple[Floats, float]]:
    """Return the linear limits on a loss, each as weights on what is left and a share of the load."""
    grid, found = system.grid, []
    reserve, inertia = np.zeros((2, 3, len(banks)))
    reserve[RESERVE] = 1.0
    inertia[COUNT] = [bank.dynamics.rating_mva * bank.dynamics.inertia_s for bank in banks]
    if criteria.primary_reserve:
        found.append((reserve, 0.0))
    elif criteria.nadir_hz is not None:  # or the frequency would settle below it
        found.append((reserve, grid.load_damping * (1 - criteria.nadir_hz / grid.nominal_hz)))
    if criteria.rocof_hz_per_s is not None:  # (14) of Cardozo, Capely and van Ackooij
        share = 2 * criteria.rocof_hz_per_s / grid.nominal_hz
        found.append((share * inertia, share * grid.load_inertia_s))
    return found


def _add_single(
    block: pyo.Block, bank: IdenticalUnits, own: Expression, most_mw: float, held: Expression
) -> None:
    """Add the limits on power and primary reserve of a bank that has one unit."""
    for on, power, spare, low, top in zip(*own, bank.low_mw.tolist(), bank.top_mw.tolist(), strict=True):
        on.domain, on.ub = pyo.Integers, int(top > 0)
        block.rows.add(power + spare <= top * (on + held))
        if most_mw < top - low or bank.turbine:
            block.rows.add(spare <= min(most_mw, 2 * top) * on)
        if bank.turbine:
            block.rows.add(power >= low * (on - held))


def _add_sizes(
    block: pyo.Block, bank: IdenticalUnits, own: Expression, taken: Expression, most_mw: float
) -> None:
    """Add a choice of how many of a bank's units run: the convex hull of their equal shares."""
    shape = bank.count, len(bank.top_mw)
    chosen = variables(block, "chosen", 0, np.ones(shape), integer=True)
    power, reserve = (variables(block, name, 0, np.full(shape, np.inf)) for name in ("power", "reserve"))
    for t, (low, top) in enumerate(zip(bank.low_mw.tolist(), bank.top_mw.tolist(), strict=True)):
        for on, given, spare in zip(chosen, power, reserve, strict=True):
            block.rows.add(given[t] >= low * on[t])
            block.rows.add(given[t] + spare[t] <= top * on[t])
            if most_mw < top - low:
                block.rows.add(spare[t] <= most_mw * on[t])
        for part, table in enumerate((chosen, power, reserve)):
            block.rows.add(taken[part][t] == pyo.quicksum(row[t] for row in table))
            block.rows.add(own[part][t] == total((size, row[t]) for size, row in enumerate(table, 1)))
        taken[COUNT][t].ub = 1
