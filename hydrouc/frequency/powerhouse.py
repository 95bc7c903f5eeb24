"""A plant as single turbines, and the rows that tie those to its river in a system's model.

A view's surfaces know only how many units run and the split that gives the most power. Security may need
other units, or another split.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from pyomo import core as pyo
from scipy.sparse import csr_array

from hydrouc.frequency.banks import IdenticalUnits, TurbineCurve, head_m
from hydrouc.frequency.swing import COUNT, POWER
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
        self.power_mw = Linear.total(
            week.periods, [*self.unit_mw.values(), self._sag_mw(view, generating), pumped_mw]
        )
        self.charges = self._add_switching()
        self._order_twins(curves)

    def _add_turbine(self, unit: int, curve: TurbineCurve) -> None:
        """Add a turbine's state, flow and power, as a mix of the points of one piece."""
        program, length = self.program, self._week.periods
        weights = program.columns(np.zeros(curve.flow_m3s.shape), 1.0)
        self.on[unit], self.unit_m3s[unit], self.unit_mw[unit] = (
            Linear.spread(length, curve.periods, weights, values)
            for values in (1.0, curve.flow_m3s, curve.power_mw)
        )
        several = np.bincount(curve.periods, minlength=length)[curve.periods] > 1
        chosen = program.columns(np.zeros(several.sum()), 1.0)
        program.require(Linear.of(weights[several]) - Linear.of(chosen), 0.0, 0.0)
        self.integer += chosen.tolist()
        # One column, so that the rows on switching stay short.
        on = Linear.of(program.columns(np.zeros(length), 1.0))
        program.require(on - self.on[unit], 0.0, 0.0)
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


def link_turbines(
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
            pairs += [
                (house.on[unit], totals[COUNT][at]),
                (house.unit_mw[unit], power),
                (house.unit_m3s[unit], flow),
            ]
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
