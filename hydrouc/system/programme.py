"""A system's model in the solver's hands, and the way from its columns back to a dispatch."""

from collections.abc import Sequence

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

_MOST_SHARPENINGS = 12


class DispatchModel:
    def __init__(self, system: System, groups: Sequence[Group], model: ConcreteModel) -> None:
        self.system, self.groups, self.handed = system, groups, compile_model(model)
        self.on, self.started, self.stopped, self.above_min = map(
            self.thermal, ("on", "started", "stopped", "above_min")
        )
        self.curved = [index for index, group in enumerate(groups) if group.unit.cost_per_mw2h.any()]

    def choices(self) -> Ints:
        """Columns [row, period] of the whole numbers from which the others follow."""
        rivers = (self.grid(f"river[{index}].running") for index in range(len(self.system.rivers)))
        counted = [self.grid("cluster_running")] if self.system.counting == "whole" else []
        return np.vstack(
            [
                self.on,
                self.grid("water.pumping", optional=True),
                self.grid("store_filling"),
                *counted,
                *rivers,
            ]
        )

    def update(self, system: System, whole: bool = False) -> None:
        """Stand for another system, of the same `layout_of`; `whole` fills a blank model. The basis stays."""
        handed, costs = self.handed, self.handed.costs.copy()
        for name, each in columns_of(system, None if whole else self.system).items():
            if len(columns := handed.columns(name)):
                numbers, part = (each.low, each.high, each.cost), slice(columns[0], columns[-1] + 1)
                shape = np.broadcast(*numbers).shape
                for table, given in zip((handed.limits[0], handed.limits[1], costs), numbers, strict=True):
                    table[part].reshape(shape)[...] = given
        self.system = system
        if len(changed := np.flatnonzero(costs != handed.costs)):
            handed.set_costs(changed, costs[changed])

    def thermal(self, name: str) -> Ints:
        """Columns [group, period]"""
        found = [self.handed.columns(f"thermal[{index}].{name}") for index in range(len(self.groups))]
        return np.array(found, np.int64).reshape(-1, self.system.periods)

    def grid(self, name: str, optional: bool = False) -> Ints:
        """Columns [..., period]"""
        return self.handed.columns(name, optional).reshape(-1, self.system.periods)

    def fixed(self, point: Point) -> Floats:
        """The columns' limits, with every whole one as in `point`."""
        return np.where(self.handed.integer, point.values.round(), self.handed.limits)

    def hold_rivers(self, limits: Floats, plans: tuple[Plan, ...]) -> None:
        """A programme that counts on single turbines fixes them in `limits`. This one does not."""

    def relaxed(self, limits: Floats, clock: Clock) -> Point | None:
        """The relaxation, with any rows that are only stated once they are broken."""
        return self.handed.relax(limits, clock)

    def polished(self, limits: Floats, clock: Clock, share: float) -> Point | None:
        """The optimum within limits that fix the commitment, with quadratic costs true to a `share`."""
        point = self.handed.relax(limits, clock, cold_start=True)
        for _ in range(_MOST_SHARPENINGS):
            if point is None or not self.sharpen(point, share):
                break
            point = self.handed.relax(limits, clock)
        return point

    def thrifty(self, point: Point, clock: Clock) -> Point:
        """The same power at the same cost, releasing as little water as can be, and as late.

        Water that is left over costs nothing, so an optimum may spill it for no reason.
        """
        handed, flows, arcs = self.handed, self.grid("water.flow"), self.system.water.arcs
        if not arcs:
            return point
        limits, free = np.tile(point.values, (2, 1)), np.r_[flows.ravel(), handed.columns("water.volume")]
        limits[:, free] = handed.limits[:, free]
        # What must go goes over the spillway, not through a turbine that makes nothing of it.
        through = np.array([1 + 0.01 * arc.max_mw.any() for arc in arcs]) * arc_sizes(self.system)
        sizes = reservoir_sizes(self.system)[[arc.source for arc in arcs]]
        weights = np.outer(through / sizes, np.linspace(2, 1, self.system.periods))
        handed.set_costs(flows.ravel(), weights.ravel() / weights.max())
        try:
            found = handed.relax(limits, clock, cold_start=True)
        except SolverError:  # the point stands as it is
            found = None
        finally:
            handed.set_costs(flows.ravel(), 0.0)
        return point if found is None else handed.point(found.values, point.prices)

    def sharpen(self, point: Point, share: float) -> bool:
        """Add tangents if the model underrates this point's cost by more than a `share`; say if it did."""
        columns, rooms, missed = self._squares(point)
        if missed.sum() <= share * max(abs(point.cost), 1.0):
            return False
        worst = np.flatnonzero(missed > 0.1 * missed.mean())
        square, above, on = columns[:, worst]
        load = point.values[above] / rooms[worst] / point.values[on]
        entries = np.r_[np.ones(len(worst)), -2 * load / rooms[worst], load**2]
        places = np.tile(np.arange(len(worst)), 3), np.r_[square, above, on]
        rows = csr_array((entries, places), (len(worst), len(point.values)))
        self.handed.add_rows(rows, np.zeros(len(worst)), np.full(len(worst), np.inf))
        return True

    def truthful(self, point: Point) -> Point:
        """With its squares exact, so that it costs what it says and meets every tangent, now or later."""
        (square, _, _), _, missed = self._squares(point)
        values, worths = point.values.copy(), self.handed.costs[square]
        values[square] += np.divide(missed, worths, out=np.zeros(len(missed)), where=worths > 0)
        return Point(point.cost + float(missed.sum()), values, point.prices)

    def _squares(self, point: Point) -> tuple[Ints, Floats, Floats]:
        """Columns [(square, above minimum, on), term], each term's range in MW, and the cost it hides."""
        curved = self.curved
        squares = np.array([self.handed.columns(f"thermal[{index}].square") for index in curved], np.int64)
        columns = np.array([squares.ravel(), self.above_min[curved].ravel(), self.on[curved].ravel()])
        rooms = np.ravel([self.groups[at].unit.max_mw - self.groups[at].unit.min_mw for at in curved])
        square, above, on = point.values[columns]
        true = np.where(on > 1e-6, (above / rooms.clip(1e-9)) ** 2 / on.clip(1e-6), 0.0)
        return columns, rooms, self.handed.costs[columns[0]] * (true - square).clip(0)

    def dispatch(self, point: Point) -> Dispatch:
        system, values = self.system, point.values.clip(*self.handed.limits)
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
        return Dispatch(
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

    def prices_per_mwh(self, point: Point) -> tuple[Floats, Floats]:
        """Of demand [area, period] and of reserve [period]. Both also stand in the capacity's row."""
        assert point.prices is not None
        demand, reserve, both = (
            point.prices[self.handed.row_numbers(name, optional=name != "balance")].reshape(
                -1, self.system.periods
            )
            / self.system.step_hours
            for name in ("balance", "reserve", "capacity")
        )
        return demand + both.sum(axis=0), reserve.sum(axis=0) + both.sum(axis=0)
