"""A system's compiled model, and the way from its columns back to a dispatch."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from pyomo.core import ConcreteModel
from scipy.sparse import csr_array

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.river.schedule import Plan
from hydrouc.solvers.compiled import Point, SolverError
from hydrouc.solvers.pyomo_models import compile_model
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.formulation import columns_of
from hydrouc.system.formulation.cascade import arc_sizes, origins, reservoir_sizes
from hydrouc.system.groups import Group, unit_commitment, unit_powers_mw
from hydrouc.system.model import System
from hydrouc.system.tuning import TUNING


class Separator(Protocol):
    """The side of one model that adds cuts which no solver could be given in advance: those of security."""

    choices: list[Ints]  # further integer columns, each [row, period]
    caution: Ints  # a column that narrows the cuts if it is 1, so that their optimum is truly secure

    def relax(self, limits: Floats, clock: Clock) -> Point | None:
        """Solve the linear relaxation, adding the cuts that it breaks."""

    def add_cuts(self, point: Point, share: float) -> bool:
        """Add the cuts that a point breaks; return whether there were any."""

    def solve_fixed(self, limits: Floats, clock: Clock, share: float) -> Point | None:
        """Return the secure optimum within limits that fix the commitment, or None."""

    def fix_turbines(self, limits: Floats, plans: tuple[Plan, ...]) -> None:
        """Fix each turbine in `limits` as the plans run it."""

    def share_equally(self, dispatch: Dispatch) -> Dispatch:
        """Give identical running units equal loads, as the cuts assume."""


class DispatchModel:
    """A system's MILP, compiled for HiGHS: it finds columns, solves, and reads back a dispatch."""

    def __init__(self, system: System, groups: Sequence[Group], model: ConcreteModel) -> None:
        self.system = system
        self.groups = groups
        self.compiled = compile_model(model)
        self.separator: Separator | None = None
        self.on, self.started, self.stopped = map(self.thermal, ("on", "started", "stopped"))
        self.above_min = self.thermal("above_min")
        self.curved = [index for index, group in enumerate(groups) if group.unit.cost_per_mw2h.any()]

    def choices(self) -> Ints:
        """Return the integer columns [row, period] from which all the others follow."""
        rivers = (self.grid(f"river[{index}].running") for index in range(len(self.system.rivers)))
        counted = [self.grid("cluster_running")] if self.system.counting == "whole" else []
        modes = self.grid("water.pumping", optional=True), self.grid("store_filling")
        further = self.separator.choices if self.separator else []
        return np.vstack([self.on, *modes, *counted, *rivers, *further])

    def update(self, system: System, blank: bool = False) -> None:
        """Take the limits and costs of another system of the same `layout_of`. The basis stays."""
        compiled, costs = self.compiled, self.compiled.costs.copy()
        for name, each in columns_of(system, None if blank else self.system).items():
            if len(columns := compiled.columns(name)):
                numbers, part = (each.low, each.high, each.cost), slice(columns[0], columns[-1] + 1)
                shape = np.broadcast(*numbers).shape
                for table, given in zip(
                    (compiled.limits[0], compiled.limits[1], costs), numbers, strict=True
                ):
                    table[part].reshape(shape)[...] = given
        self.system = system
        if len(changed := np.flatnonzero(costs != compiled.costs)):
            compiled.set_costs(changed, costs[changed])

    def thermal(self, name: str) -> Ints:
        """Return the columns [group, period] of one variable of every thermal group."""
        found = [self.compiled.columns(f"thermal[{index}].{name}") for index in range(len(self.groups))]
        return np.array(found, np.int64).reshape(-1, self.system.periods)

    def grid(self, name: str, optional: bool = False) -> Ints:
        """Return a variable's columns as [..., period]."""
        return self.compiled.columns(name, optional).reshape(-1, self.system.periods)

    def fixed(self, point: Point) -> Floats:
        """Return the columns' limits, with every integer one fixed as in `point`."""
        return np.where(self.compiled.integer, point.values.round(), self.compiled.limits)

    def relax(self, limits: Floats, clock: Clock) -> Point | None:
        """Solve the linear relaxation, with the cuts of security that it breaks."""
        return (self.separator or self.compiled).relax(limits, clock)

    def add_cuts(self, point: Point, share: float) -> bool:
        """Add the cuts that a point breaks, of security and of quadratic costs; return whether it did."""
        add = self.separator.add_cuts if self.separator else self.add_tangent_cuts
        return add(point, share)

    def resolve(
        self, point: Point | None, limits: Floats, clock: Clock, cut: Callable[[Point], bool], rounds: int
    ) -> Point | None:
        """Solve the relaxation again for as long as `cut` adds rows against its optimum."""
        for _ in range(rounds):
            if point is None or not cut(point):
                break
            point = self.compiled.relax(limits, clock)
        return point

    def solve_fixed(self, limits: Floats, clock: Clock, share: float) -> Point | None:
        """Return the optimum within limits that fix the commitment, with its cost true to a `share`."""
        if self.separator:
            return self.separator.solve_fixed(limits, clock, share)
        point = self.compiled.relax(limits, clock, cold_start=True)
        return self.resolve(point, limits, clock, lambda at: self.add_cuts(at, share), TUNING.tangent_rounds)

    def minimise_release(self, point: Point, clock: Clock) -> Point:
        """Return a point of the same power and cost that releases the least water, and latest.

        Water that is left over costs nothing, so an optimum may spill it for no reason.
        """
        compiled, flows, arcs = self.compiled, self.grid("water.flow"), self.system.water.arcs
        if not arcs:
            return point
        limits, free = np.tile(point.values, (2, 1)), np.r_[flows.ravel(), compiled.columns("water.volume")]
        limits[:, free] = compiled.limits[:, free]
        # What must go goes over the spillway, not through a turbine that makes nothing of it.
        through = np.array([1 + 0.01 * arc.max_mw.any() for arc in arcs]) * arc_sizes(self.system)
        sizes = reservoir_sizes(self.system)[[arc.source for arc in arcs]]
        weights = np.outer(through / sizes, np.linspace(2, 1, self.system.periods))
        compiled.set_costs(flows.ravel(), weights.ravel() / weights.max())
        try:
            found = compiled.relax(limits, clock, cold_start=True)
        except SolverError:  # the point stands as it is
            found = None
        finally:
            compiled.set_costs(flows.ravel(), 0.0)
        return point if found is None else compiled.point(found.values, point.prices)

    def add_tangent_cuts(self, point: Point, share: float) -> bool:
        """Add tangents if a point's cost is underrated by over a `share`; return whether it was."""
        columns, rooms, missed = self._squares(point)
        if missed.sum() <= share * max(abs(point.cost), 1.0):
            return False
        worst = np.flatnonzero(missed > 0.1 * missed.mean())
        square, above, on = columns[:, worst]
        load = point.values[above] / rooms[worst] / point.values[on]
        entries = np.r_[np.ones(len(worst)), -2 * load / rooms[worst], load**2]
        places = np.tile(np.arange(len(worst)), 3), np.r_[square, above, on]
        rows = csr_array((entries, places), (len(worst), len(point.values)))
        self.compiled.add_rows(rows, np.zeros(len(worst)), np.full(len(worst), np.inf))
        return True

    def with_exact_cost(self, point: Point) -> Point:
        """Return a point with its quadratic costs exact, so that it meets every tangent."""
        (square, _, _), _, missed = self._squares(point)
        values, worths = point.values.copy(), self.compiled.costs[square]
        values[square] += np.divide(missed, worths, out=np.zeros(len(missed)), where=worths > 0)
        return Point(point.cost + float(missed.sum()), values, point.prices)

    def _squares(self, point: Point) -> tuple[Ints, Floats, Floats]:
        """Return each quadratic term's columns (square, power, on), range in MW and missed cost."""
        curved = self.curved
        squares = np.array([self.compiled.columns(f"thermal[{index}].square") for index in curved], np.int64)
        columns = np.array([squares.ravel(), self.above_min[curved].ravel(), self.on[curved].ravel()])
        rooms = np.ravel([self.groups[at].unit.max_mw - self.groups[at].unit.min_mw for at in curved])
        square, above, on = point.values[columns]
        true = np.where(on > 1e-6, (above / rooms.clip(1e-9)) ** 2 / on.clip(1e-6), 0.0)
        return columns, rooms, self.compiled.costs[columns[0]] * (true - square).clip(0)

    def dispatch(self, point: Point) -> Dispatch:
        """Convert a point into a dispatch of single units, in the system's own measures."""
        system, values = self.system, point.values.clip(*self.compiled.limits)
        shape = (len(system.thermals), system.periods)
        running, power = np.zeros(shape, bool), np.zeros(shape)
        on, started = (values[columns].round().astype(np.int64) for columns in (self.on, self.started))
        for index, group in enumerate(self.groups):
            members = list(group.members)
            running[members] = unit_commitment(group, on[index], started[index])
            power[members] = unit_powers_mw(group, running[members], values[self.above_min[index]])
        counts = values[self.grid("cluster_power" if system.counting == "none" else "cluster_running")]
        counts = counts * (system.counting != "none")
        flow, volume = values[self.grid("water.flow")], values[self.grid("water.volume")]
        if system.water.reservoirs:
            flow = flow * arc_sizes(system)[:, None]
            volume = volume * reservoir_sizes(system)[:, None] + origins(system)[:, None]
        found = Dispatch(
            running=running,
            thermal_mw=power,
            renewable_mw=values[self.grid("renewable")],
            arc_flow=flow,
            arc_mw=values[self.grid("water.power")],
            volume=volume,
            link_mw=values[self.grid("link_flow")],
            cluster_mw=values[self.grid("cluster_power")],
            cluster_running=counts.round() if system.counting == "whole" else counts,
            output_mw=values[self.grid("store_output")],
            input_mw=values[self.grid("store_input")],
            overflow_mw=values[self.grid("store_overflow")],
            level_mwh=values[self.grid("store_level")],
        )
        return self.separator.share_equally(found) if self.separator else found

    def prices_per_mwh(self, point: Point) -> tuple[Floats, Floats]:
        """Return the marginal prices of demand [area, period] and of reserve [period]."""
        assert point.prices is not None
        rows = [self.compiled.row_numbers(name, optional=True) for name in ("reserve", "capacity")]
        demand, reserve, both = (
            point.prices[each].reshape(-1, self.system.periods) / self.system.step_hours
            for each in (self.compiled.row_numbers("balance"), *rows)
        )
        return demand + both.sum(axis=0), reserve.sum(axis=0) + both.sum(axis=0)
