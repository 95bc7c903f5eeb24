"""The system without its rivers, and the bands [river, (low, high), period] of power that it can follow."""

from dataclasses import replace
from functools import partial

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.schedule import Plan
from hydrouc.solvers.compiled import Point
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.dispatch_model import DispatchModel
from hydrouc.system.job import DispatchJob
from hydrouc.system.model import Renewable, System
from hydrouc.system.tuning import TUNING

_WIDEST_SHARE = 0.02  # of a river's greatest power; further off, the marginal prices no longer hold
_SLACK_MW = 4e-4  # within the audit's tolerance on the balance
_MISS_PRICE = 1e4  # times the dearest marginal price


def first_bands_mw(system: System, planned: Dispatch, shares_mw: Floats) -> Floats:
    """Return bands around the rivers' shares, half as wide as the rest could make up."""
    sizes = _sizes_mw(shares_mw)
    room_mw = _room_mw(system, planned)[:, None] * sizes / sizes.sum()
    below, above = np.minimum(room_mw / 2, _WIDEST_SHARE * sizes)
    return np.stack([shares_mw - below, shares_mw + above], axis=1)


def narrowed_mw(system: System, bands_mw: Floats, power_mw: Floats, missed_mw: Floats) -> Floats:
    """Close the bands on what is needed where an area has missed power; else fit them to `power_mw`."""
    sizes, (low, high) = _sizes_mw(power_mw), bands_mw.swapaxes(0, 1)
    areas = np.array([river.area for river in system.rivers])
    wanted = power_mw + missed_mw * sizes / ((areas[:, None] == areas) @ sizes)
    low = np.where(missed_mw > 0, wanted, np.minimum(low, wanted))
    high = np.where(missed_mw < 0, wanted, np.maximum(high, wanted))
    return np.stack([low, high], axis=1)


def _sizes_mw(power_mw: Floats) -> Floats:
    """Return each river's greatest power, as a column."""
    return np.asarray(np.abs(power_mw).max(axis=1, keepdims=True) + 1e-6)


def _room_mw(system: System, dispatch: Dispatch) -> Floats:
    """Estimate how far running units and renewables could rise and fall, [(rise, fall), period]."""
    room = np.zeros((2, system.periods))
    for unit, running, power in zip(system.thermals, dispatch.running, dispatch.thermal_mw, strict=True):
        around = np.r_[unit.running, running, True]
        room += running * around[:-2] * around[2:] * np.array([unit.max_mw - power, power - unit.min_mw])
    room[0] = (room[0] - system.reserve_mw).clip(0)
    for source, power in zip(system.renewables, dispatch.renewable_mw, strict=True):
        room += [source.max_mw - power, power - source.min_mw]
    return np.asarray(room.clip(0))


def _fix_turbines(model: DispatchModel, limits: Floats, plans: tuple[Plan, ...]) -> None:
    """Fix the single turbines in `limits` as the plans run them. Only a model with security has any."""
    if model.separator:
        model.separator.fix_turbines(limits, plans)


class ThermalSubproblem:
    """The system without its rivers, which follows whatever power they give.

    An area's rivers stand in it as three sources: what they give, and what they would add or withhold.
    """

    def __init__(self, job: DispatchJob, range_mw: Floats) -> None:
        system = job.system
        self.system, self.gap, self.clock = system, job.gap, job.clock
        self._job = job
        self._areas, self._places = np.unique([river.area for river in system.rivers], return_inverse=True)
        each, ranges = np.ones(system.periods), self._by_area(range_mw)
        sources = tuple(
            Renewable("rivers", least * each, most * each, area=area)
            for limits in (ranges, 0 * ranges, 0 * ranges)
            for area, (least, most) in zip(self._areas.tolist(), limits, strict=True)
        )
        self._alone = replace(system, rivers=(), renewables=system.renewables + sources)
        self._span_mw = np.diff(ranges)
        self.model = self._new_model()
        own = self.model.grid("renewable")[len(system.renewables) :]
        self.given = own[: len(self._areas)]
        self.missing = own[len(self._areas) :].reshape(2, -1, system.periods)  # added, and withheld

    def _by_area(self, by_river: Floats) -> Floats:
        """Sum an array [river, ...] over the rivers of each area."""
        return np.array([by_river[self._places == place].sum(axis=0) for place in range(len(self._areas))])

    def _new_model(self) -> DispatchModel:
        return self._job.compile(self._alone)[0]

    def commit_like(self, other: DispatchModel, point: Point, dearest_per_mwh: float) -> None:
        """Fix the commitment as in a point of another model, and price what the rivers miss."""
        own, compiled = self.model, self.model.compiled
        self.limits = compiled.limits.copy()
        names = ("water.pumping", "store_filling", "cluster_running")
        columns = ((at.on, at.started, at.stopped, *map(at.grid, names)) for at in (own, other))
        for mine, theirs in zip(*columns, strict=True):
            self.limits[:, mine] = point.values[theirs].round()
        # Cheaper than a deficit or a surplus, so that the rivers are asked first.
        hours, dear = self.system.step_hours, _MISS_PRICE * max(dearest_per_mwh, 1.0)
        for index, added, withheld in zip(self._areas, *self.missing, strict=True):
            area = self.system.areas[index]
            for columns, sign, cost in (
                (added, 1, area.deficit_cost_per_mwh),
                (withheld, -1, area.surplus_cost_per_mwh),
            ):
                compiled.set_costs(columns, sign * hours * (dear if cost is None else 0.9 * cost))

    def missed_mw(self, power_mw: Floats, plans: tuple[Plan, ...]) -> Floats | None:
        """Return the further power that each river's area needs for the rest to follow."""
        point = self.model.compiled.relax(self.elastic_limits(power_mw, plans), self.clock, cold_start=True)
        return None if point is None else self.missed_in(point)

    def elastic_limits(self, power_mw: Floats, plans: tuple[Plan, ...]) -> Floats:
        """Return limits under which the rivers give this, and may add or withhold some."""
        limits, (added, withheld) = self.limits.copy(), self.missing
        limits[:, self.given] = self._by_area(power_mw)
        limits[1, added], limits[0, withheld] = self._span_mw, -self._span_mw
        _fix_turbines(self.model, limits, plans)
        return limits

    def missed_in(self, point: Point) -> Floats:
        """Return what each river's area has added or withheld at a point."""
        return np.asarray(point.values[self.missing].sum(axis=0)[self._places])

    def follow(self, power_mw: Floats, plans: tuple[Plan, ...]) -> Point | None:
        """Dispatch the committed rest around the rivers' power; None if it cannot follow."""
        limits, power_mw = self.limits.copy(), self._by_area(power_mw)
        _fix_turbines(self.model, limits, plans)
        for slack_mw in (0.0, _SLACK_MW):
            limits[:, self.given] = power_mw - slack_mw, power_mw + slack_mw
            if (point := self.model.solve_fixed(limits, self.clock, self.gap / 20)) is not None:
                return self.model.minimise_release(point, self.clock)
        return None

    def uncommitted_model(self, power_mw: Floats, plans: tuple[Plan, ...]) -> DispatchModel:
        """Return a new model with the rivers' power fixed and the commitment free."""
        model = self._new_model()
        model.compiled.limits[:, self.given] = self._by_area(power_mw)
        _fix_turbines(model, model.compiled.limits, plans)
        return model

    def make_room(self, power_mw: Floats, plans: tuple[Plan, ...], dearest_per_mwh: float) -> Floats | None:
        """Take a commitment for which the rivers need only give less, and return that change in each area.

        Less power is what a river can nearly always give, since it takes no more water.
        """
        model, withheld = self.uncommitted_model(power_mw, plans), self.missing[1]
        compiled = model.compiled
        compiled.limits[0, withheld] = -self._by_area(power_mw).clip(0)
        compiled.set_costs(withheld.ravel(), -self.system.step_hours * max(dearest_per_mwh, 1.0))
        point, _ = compiled.search(compiled.limits, self.clock, self.gap, None, TUNING.coupled_nodes)
        if point is None:
            self.clock.check()
            return None
        self.commit_like(model, point, dearest_per_mwh)
        return self.missed_in(point)

    def least_cost(self, price_per_mwh: Floats, enough: float) -> float | None:
        """Return a bound on the cost if river power could be bought at these prices [area, period].

        If the relaxation's is not `enough`, a short tree search raises it.
        """
        model = self._new_model()
        compiled = model.compiled
        compiled.set_costs(self.given.ravel(), self.system.step_hours * price_per_mwh[self._areas].ravel())
        point = model.relax(compiled.limits, self.clock)
        cut = partial(model.add_cuts, share=self.gap / 20)
        point = model.resolve(point, compiled.limits, self.clock, cut, TUNING.tangent_rounds)
        bound = None if point is None else point.cost
        if bound is not None and bound < enough and not self.clock.expired:
            gap, nodes = self.gap / 20, TUNING.coupled_nodes
            _, raised = compiled.search(
                compiled.limits, self.clock, gap, None, nodes, lambda _, at: at >= enough
            )
            bound = max(bound, raised)
        return bound

    def dispatch(self, point: Point, plans: tuple[Plan, ...]) -> Dispatch:
        """Return the whole system's dispatch, from a point of the rest and the rivers' plans."""
        found = self.model.dispatch(point)
        return replace(found, renewable_mw=found.renewable_mw[: len(self.system.renewables)], plans=plans)
