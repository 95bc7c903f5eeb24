"""What security adds to a system's model: what each outage takes, and the rules that are linear.

`model.total` is [(count, power, reserve), bank, period], of a bank's running units. `model.lost` is the same
for the one unit that an outage takes, and 0 if none runs; after the banks it has a row for each source.
A bank of one has only its totals.

A river's plants become single turbines, since security may need other units or another split than the best.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from pyomo import core as pyo
from scipy.sparse import csr_array

from hydrouc.arrays import Bools, Floats
from hydrouc.frequency.banks import IdenticalUnits, TurbineCurve, head_m
from hydrouc.frequency.criteria import SecurityCriteria
from hydrouc.frequency.machines import sources_of
from hydrouc.frequency.swing import COUNT, POWER, RESERVE
from hydrouc.river.physics import MW_PER_M3S_M
from hydrouc.river.week import Week
from hydrouc.schedule.milp.switching import Running, add_switching
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear
from hydrouc.solvers.pyomo_models import ArrayRows
from hydrouc.system.formulation.river import LinearisedRiver, plant_series
from hydrouc.system.formulation.terms import Expression, total, variables
from hydrouc.system.model import System

_TYPICAL_EFFICIENCY = 0.9
_SAG_POINTS = 6
_LINK_MW = 1e-3
_EXCESS_PRICE = 100.0  # times the dearest unit's: far above any saving
_ROUNDING_MW = 1e-9


def _dearest_per_mwh(system: System) -> float:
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
        _link_turbines(model, system, views, banks, totals)
    model.tripping = pyo.ConstraintList()
    powers = {"renewable_mw": model.renewable, "arc_mw": model.water.power, "output_mw": model.store_output}
    for index, source in enumerate(sources, len(banks)):
        power = powers[source.field]
        for t in range(periods):
            model.tripping.add(lost[POWER][index][t] >= source.share * power[source.index * periods + t])
            lost[COUNT][index][t].ub = lost[RESERVE][index][t].ub = 0
    model.cost.expr += _EXCESS_PRICE * _dearest_per_mwh(system) * system.step_hours * pyo.quicksum(excess)
    model.rules = pyo.ConstraintList()
    for weights, by_load in linear_criteria(system, banks, criteria):
        for t in range(periods):
            support = total((weights[part, at], totals[part][at][t]) for part, at in np.argwhere(weights))
            for at in range(len(banks) + len(sources)):
                kinds = range(3 if at < len(banks) else 0)
                own_part = total((weights[part, at], lost[part][at][t]) for part in kinds)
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


class PowerhouseModel:
    """One plant's MILP with single turbines. Its dictionaries hold series by the unit's index."""

    def __init__(
        self, week: Week, view: LinearisedRiver, plant: int, curves: dict[int, TurbineCurve]
    ) -> None:
        self.program, self._week, self._plant = LinearProgram(), week, plant
        self.integer: list[int] = []  # columns that choose among a turbine's pieces
        self.on: dict[int, Linear] = {}
        self.unit_m3s: dict[int, Linear] = {}
        self.unit_mw: dict[int, Linear] = {}  # at the view's heads
        for unit, curve in curves.items():
            self._add_turbine(unit, curve)
        generating = Linear.total(week.periods, self.unit_m3s.values())
        pumped_m3s, pumped_mw = self._pumping(view)
        self.flow_m3s = generating + pumped_m3s
        powers_mw = [*self.unit_mw.values(), self._sag_mw(view, generating), pumped_mw]
        self.power_mw = Linear.total(week.periods, powers_mw)
        self.charges = self._add_switching()
        self._order_twins(curves)

    def _add_turbine(self, unit: int, curve: TurbineCurve) -> None:
        """Add a turbine's state, flow and power, as a mix of the points of one piece."""
        program, length = self.program, self._week.periods
        weights = program.columns(np.zeros(curve.flow_m3s.shape), 1.0)
        spread = partial(Linear.spread, length, curve.periods, weights)
        self.unit_m3s[unit], self.unit_mw[unit] = spread(curve.flow_m3s), spread(curve.power_mw)
        several = np.bincount(curve.periods, minlength=length)[curve.periods] > 1
        chosen = program.columns(np.zeros(several.sum()), 1.0)
        program.require(Linear.of(weights[several]) - Linear.of(chosen), 0.0, 0.0)
        self.integer += chosen.tolist()
        # One column, so that the rows on switching stay short.
        on = Linear.of(program.columns(np.zeros(length), 1.0))
        program.require(on - spread(1.0), 0.0, 0.0)
        self.on[unit] = on

    def _pumping(self, view: LinearisedRiver) -> tuple[Linear, Linear]:
        """Return the pumped flow and power: any share of the view's point, while no turbine runs."""
        own = view.plants[self._plant]
        pumps = np.isfinite(own.units) & (own.flow_m3s < 0)
        share = Linear.of(self.program.columns(0.0, pumps.any(axis=1)))
        for on in self.on.values() if pumps.any() else ():
            self.program.require(on + share, high=1.0)
        flow, power = (np.where(pumps, each, 0.0).sum(axis=1) for each in (own.flow_m3s, own.power_mw))
        return share * flow, share * power

    def _sag_mw(self, view: LinearisedRiver, generating_m3s: Linear) -> Linear:
        """Return the power that is gained or lost as the plant's flow moves the head."""
        week, plant, taken = self._week, self._plant, view.turbined_m3s[self._plant]
        capacity = week.river.plants[plant].capacity_m3s
        flows = np.vstack([np.linspace(0 * taken, capacity, _SAG_POINTS), taken])
        rise = head_m(view, week, plant, flows) - head_m(view, week, plant, taken)
        weights = self.program.columns(np.zeros(flows.T.shape), 1.0)
        self.program.require(Linear.of(weights), 1.0, 1.0)
        self.program.require(Linear.of(weights, flows.T) - generating_m3s, 0.0, 0.0)
        return Linear.of(weights, (_TYPICAL_EFFICIENCY * MW_PER_M3S_M * flows * rise).T)

    def _add_switching(self) -> Linear:
        """Add starts, stops and minimum times, and return their charges. Pumps are left free."""
        program, zeros = self.program, np.zeros(self._week.periods)
        none = Linear.known(zeros)
        running = [
            Running(self.on.get(index, none), Linear.of(program.columns(zeros, 1.0)) if unit.pump else none)
            for index, unit in enumerate(self._week.river.plants[self._plant].units)
        ]

        def require(_key: str, _unit: int | None, series: Linear, low: ArrayLike, high: ArrayLike) -> None:
            program.require(series, low, high)

        return add_switching(program, self._week, self._plant, running, require, ramp_is_firm=False)

    def _order_twins(self, curves: dict[int, TurbineCurve]) -> None:
        """Break the symmetry of identical turbines, by making the first run whenever a later does."""
        week, plant, kinds = self._week, self._plant, dict[object, list[int]]()
        for index in sorted(curves, key=lambda index: not week.running_before(plant)[index]):
            unit, curve = week.river.plants[plant].units[index], curves[index]
            if not (unit.min_up_hours or unit.min_down_hours or unit.max_starts_per_day is not None):
                arrays = curve.periods, curve.flow_m3s, curve.power_mw, week.must_run(plant)[index]
                charges = week.start_charges(plant)[index], week.stop_charges(plant)[index]
                key = (curve.dynamics, *charges, *map(np.ndarray.tobytes, arrays))
                kinds.setdefault(key, []).append(index)
        for twins in kinds.values():
            for one, other in pairwise(twins):
                self.program.require(self.on[one] - self.on[other], 0.0)


def _link_turbines(
    model: pyo.ConcreteModel,
    system: System,
    views: Sequence[LinearisedRiver],
    banks: Sequence[IdenticalUnits],
    totals: Expression,
) -> None:
    """Tie the turbines' banks to the rivers' water and power in a system's model.

    With `views`, each turbine's `model.bank` gains its `flow` in m3/s, and `unseen`: power that security
    would not see. That is 0, and there for its reduced cost.
    """
    plants: dict[tuple[int, int], dict[int, int]] = {}  # each unit's bank
    for index, bank in enumerate(banks):
        if (turbine := bank.turbine) is not None:
            plants.setdefault((turbine.river, turbine.plant), {})[turbine.unit] = index
    if not views:
        _link_to_sources(model, system, banks, totals)
        return
    for (river, plant), own in plants.items():
        curves = {unit: curve for unit, at in own.items() if (curve := banks[at].curve) is not None}
        house = PowerhouseModel(system.rivers[river].week, views[river], plant, curves)
        pairs = _links_to_water(model.river[river], system, views[river], plant, house)
        for unit, at in own.items():
            flow = variables(model.bank[at], "flow", 0, np.full(system.periods, np.inf))
            unseen = variables(model.bank[at], "unseen", 0, np.zeros(system.periods))
            power = [seen + more for seen, more in zip(totals[POWER][at], unseen, strict=True)]
            series = house.on[unit], house.unit_mw[unit], house.unit_m3s[unit]
            pairs += zip(series, (totals[COUNT][at], power, flow), strict=True)
        model.cost.expr += _in_place_of_surfaces(model.river[river].plant[plant], house, pairs)


def _link_to_sources(
    model: pyo.ConcreteModel, system: System, banks: Sequence[IdenticalUnits], totals: Expression
) -> None:
    """Make the turbines' powers sum to the source that stands for their area's rivers."""
    model.turbined = pyo.ConstraintList()
    pumps = any(plant.pumping_capacity_m3s for river in system.rivers for plant in river.week.river.plants)
    for source, area in enumerate(sorted({river.area for river in system.rivers}), len(system.renewables)):
        own = [
            totals[POWER][at]
            for at, bank in enumerate(banks)
            if bank.turbine is not None and system.rivers[bank.turbine.river].area == area
        ]
        for t in range(system.periods):
            beyond = pyo.quicksum(power[t] for power in own) - model.renewable[source * system.periods + t]
            model.turbined.add((-_LINK_MW, beyond, None if pumps else _LINK_MW))


def _links_to_water(
    block: pyo.Block, system: System, view: LinearisedRiver, plant: int, house: PowerhouseModel
) -> list[tuple[Linear, list[Expression]]]:
    """Pair the powerhouse's count, flow and power with what the river's `block` has for each."""
    turbined, _, power, by_head = plant_series(block, system, view, plant)
    running = [block.running[plant * system.periods + t] for t in range(system.periods)]
    return [
        (Linear.total(system.periods, house.on.values()), running),
        (house.flow_m3s, turbined),
        (house.power_mw, [given - added for given, added in zip(power, by_head, strict=True)]),
    ]


def _in_place_of_surfaces(
    block: pyo.Block, house: PowerhouseModel, pairs: list[tuple[Linear, list[Expression]]]
) -> Expression:
    """Replace a plant's surfaces by its powerhouse's MILP, and return the charges."""
    block.del_component("surfaces")
    block.del_component("weight")
    program = house.program
    sides: list[Expression] = [0] * program.bounds()[1].shape[1]
    for series, expressions in pairs:
        program.require(series, 0.0, 0.0)
        sides += expressions
    program.gain(house.charges)
    (low, high, charges), rows = program.bounds()
    columns = variables(block, "house", low, high)
    for column in house.integer:
        columns[column].domain = pyo.Integers
    block.array_rows = ArrayRows(columns, csr_array(program.matrix()), sides, rows)
    return total(zip(charges.tolist(), columns, strict=True)) + program.constant
