"""A plant as single turbines: each has its own flow, zones, starts and minimum times.

A view's surfaces know only how many units run and the split that gives the most power. Security may need
other units, or another split.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from hydrouc.frequency.turbine_curves import TurbineCurve, TurbineView
from hydrouc.river.physics import MW_PER_M3S_M
from hydrouc.river.week import Week
from hydrouc.schedule.milp.switching import Running, add_switching
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear

_TYPICAL_EFFICIENCY = 0.9
_SAG_POINTS = 6


class Powerhouse:
    """Series over the periods, in the columns of `program`. The dictionaries are by the unit's index."""

    def __init__(self, week: Week, view: TurbineView, plant: int, curves: dict[int, TurbineCurve]) -> None:
        self.program, self._week, self._plant = LinearProgram(), week, plant
        self.whole: list[int] = []  # columns that choose among a turbine's pieces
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
        program, length = self.program, self._week.periods
        weights = program.columns(np.zeros(curve.flow_m3s.shape), 1.0)
        self.on[unit], self.unit_m3s[unit], self.unit_mw[unit] = (
            Linear.spread(length, curve.periods, weights, values)
            for values in (1.0, curve.flow_m3s, curve.power_mw)
        )
        several = np.bincount(curve.periods, minlength=length)[curve.periods] > 1
        chosen = program.columns(np.zeros(several.sum()), 1.0)
        program.require(Linear.of(weights[several]) - Linear.of(chosen), 0.0, 0.0)
        self.whole += chosen.tolist()
        # One column, so that the rows on switching stay short.
        on = Linear.of(program.columns(np.zeros(length), 1.0))
        program.require(on - self.on[unit], 0.0, 0.0)
        self.on[unit] = on

    def _pumping(self, view: TurbineView) -> tuple[Linear, Linear]:
        """Any share of the view's point of pumping, while no turbine runs."""
        own = view.plants[self._plant]
        pumps = np.isfinite(own.units) & (own.flow_m3s < 0)
        share = Linear.of(self.program.columns(0.0, pumps.any(axis=1)))
        for on in self.on.values() if pumps.any() else ():
            self.program.require(on + share, high=1.0)
        flow, power = (np.where(pumps, each, 0.0).sum(axis=1) for each in (own.flow_m3s, own.power_mw))
        return share * flow, share * power

    def _sag_mw(self, view: TurbineView, generating_m3s: Linear) -> Linear:
        """The curves take the head at one flow of the plant. This is what another flow adds or loses."""
        week, plant, taken = self._week, self._plant, view.turbined_m3s[self._plant]
        capacity = week.river.plants[plant].capacity_m3s
        flows = np.vstack([np.linspace(0 * taken, capacity, _SAG_POINTS), taken])
        rise = view.head_m(week, plant, flows) - view.head_m(week, plant, taken)
        weights = self.program.columns(np.zeros(flows.T.shape), 1.0)
        self.program.require(Linear.of(weights), 1.0, 1.0)
        self.program.require(Linear.of(weights, flows.T) - generating_m3s, 0.0, 0.0)
        return Linear.of(weights, (_TYPICAL_EFFICIENCY * MW_PER_M3S_M * flows * rise).T)

    def _add_switching(self) -> Linear:
        """Single pumps are not modelled, so each is free to be in whatever state its minimum times ask."""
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
        """Or the search would try every order of them. Minimum times and limits on starts may need turns."""
        week, plant, kinds = self._week, self._plant, dict[object, list[int]]()
        for index in sorted(curves, key=lambda index: not week.running_before(plant)[index]):
            unit, curve = week.river.plants[plant].units[index], curves[index]
            if not (unit.min_up_hours or unit.min_down_hours or unit.max_starts_per_day is not None):
                arrays = curve.periods, curve.flow_m3s, curve.power_mw, week.must_run(plant)[index]
                charges = week.start_charges(plant)[index], week.stop_charges(plant)[index]
                kinds.setdefault((curve.dynamics, *charges, *map(np.ndarray.tobytes, arrays)), []).append(
                    index
                )
        for twins in kinds.values():
            for one, other in pairwise(twins):
                self.program.require(self.on[one] - self.on[other], 0.0)
