"""The system without its rivers, which meets whatever power they give."""

from dataclasses import replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.schedule import Plan
from hydrouc.solvers.compiled import Point
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.job import DispatchJob
from hydrouc.system.model import Renewable
from hydrouc.system.programme import DispatchModel

_SLACK_MW = 4e-4  # within the audit's tolerance on the balance
_NODES, _SHARPENINGS = 100, 12
_MISS_PRICE = 1e4  # times the dearest marginal price


class ThermalSubproblem:
    """An area's rivers stand in it as three sources: what they give, and what they would add or withhold.

    The rivers' arrays are [river, ..., period].
    """

    def __init__(self, job: DispatchJob, range_mw: Floats) -> None:
        system = job.system
        self.system, self.gap, self.clock, self._job = system, job.gap, job.clock, job
        self._areas, self._places = np.unique([river.area for river in system.rivers], return_inverse=True)
        each, ranges = np.ones(system.periods), self._by_area(range_mw)
        sources = tuple(
            Renewable("rivers", least * each, most * each, area=area)
            for limits in (ranges, 0 * ranges, 0 * ranges)
            for area, (least, most) in zip(self._areas.tolist(), limits, strict=True)
        )
        self._alone = replace(system, rivers=(), renewables=system.renewables + sources)
        self._span_mw = np.diff(ranges)
        self.programme = self._programme()
        own = self.programme.grid("renewable")[len(system.renewables) :]
        self.given = own[: len(self._areas)]
        self.missing = own[len(self._areas) :].reshape(2, -1, system.periods)  # added, and withheld

    def _by_area(self, by_river: Floats) -> Floats:
        return np.array([by_river[self._places == place].sum(axis=0) for place in range(len(self._areas))])

    def _programme(self) -> DispatchModel:
        return self._job.handed_over(self._alone, self._job.model(self._alone, ()))

    def commit_like(self, other: DispatchModel, point: Point, dearest_per_mwh: float) -> None:
        """Take the commitment of a point in a programme of the whole system."""
        own, handed = self.programme, self.programme.handed
        self.limits = handed.limits.copy()
        names = ("water.pumping", "store_filling", "cluster_running")
        pairs = zip(
            *((at.on, at.started, at.stopped, *map(at.grid, names)) for at in (own, other)), strict=True
        )
        for mine, theirs in pairs:
            self.limits[:, mine] = point.values[theirs].round()
        # Cheaper than a deficit or a surplus, so that the rivers are asked first.
        hours, dear = self.system.step_hours, _MISS_PRICE * max(dearest_per_mwh, 1.0)
        for index, added, withheld in zip(self._areas, *self.missing, strict=True):
            area = self.system.areas[index]
            for columns, sign, cost in (
                (added, 1, area.deficit_cost_per_mwh),
                (withheld, -1, area.surplus_cost_per_mwh),
            ):
                handed.set_costs(columns, sign * hours * (dear if cost is None else 0.9 * cost))

    def missed_mw(self, power_mw: Floats, plans: tuple[Plan, ...]) -> Floats | None:
        """What each river's area would need more, for the rest to follow without deficit or surplus."""
        point = self.programme.handed.relax(self.asking(power_mw, plans), self.clock, cold_start=True)
        return None if point is None else self.missed_in(point)

    def asking(self, power_mw: Floats, plans: tuple[Plan, ...]) -> Floats:
        """Limits within which the rivers give this, and may be asked to add or withhold some."""
        limits, (added, withheld) = self.limits.copy(), self.missing
        limits[:, self.given] = self._by_area(power_mw)
        limits[1, added], limits[0, withheld] = self._span_mw, -self._span_mw
        self.programme.hold_rivers(limits, plans)
        return limits

    def missed_in(self, point: Point) -> Floats:
        return np.asarray(point.values[self.missing].sum(axis=0)[self._places])

    def following(self, power_mw: Floats, plans: tuple[Plan, ...]) -> Point | None:
        limits, power_mw = self.limits.copy(), self._by_area(power_mw)
        self.programme.hold_rivers(limits, plans)
        for slack_mw in (0.0, _SLACK_MW):
            limits[:, self.given] = power_mw - slack_mw, power_mw + slack_mw
            if (point := self.programme.polished(limits, self.clock, self.gap / 20)) is not None:
                return self.programme.thrifty(point, self.clock)
        return None

    def afresh(self, power_mw: Floats, plans: tuple[Plan, ...]) -> DispatchModel:
        """A programme of its own, in which the commitment is free."""
        programme = self._programme()
        programme.handed.limits[:, self.given] = self._by_area(power_mw)
        programme.hold_rivers(programme.handed.limits, plans)
        return programme

    def make_room(self, power_mw: Floats, plans: tuple[Plan, ...], dearest_per_mwh: float) -> Floats | None:
        """Take a commitment for which the rivers need only give less, and return that change in each area.

        Less power is what a river can nearly always give, since it takes no more water.
        """
        programme, withheld = self.afresh(power_mw, plans), self.missing[1]
        handed = programme.handed
        handed.limits[0, withheld] = -self._by_area(power_mw).clip(0)
        handed.set_costs(withheld.ravel(), -self.system.step_hours * max(dearest_per_mwh, 1.0))
        point, _ = handed.search(handed.limits, self.clock, self.gap, None, _NODES)
        if point is None:
            self.clock.check()
            return None
        self.commit_like(programme, point, dearest_per_mwh)
        return self.missed_in(point)

    def least_cost(self, price_per_mwh: Floats, enough: float) -> float | None:
        """A bound on the cost if any amount of river power could be bought at these prices [area, period].

        If the relaxation's is not `enough`, a short tree search raises it.
        """
        programme = self._programme()
        handed = programme.handed
        handed.set_costs(self.given.ravel(), self.system.step_hours * price_per_mwh[self._areas].ravel())
        point = programme.relaxed(handed.limits, self.clock)
        for _ in range(_SHARPENINGS):
            if point is None or not programme.sharpen(point, self.gap / 20):
                break
            point = handed.relax(handed.limits, self.clock)
        bound = None if point is None else point.cost
        if bound is not None and bound < enough and not self.clock.expired:
            _, searched = handed.search(
                handed.limits, self.clock, self.gap / 20, None, _NODES, lambda _, at: at >= enough
            )
            bound = max(bound, searched)
        return bound

    def dispatch(self, point: Point, plans: tuple[Plan, ...]) -> Dispatch:
        found = self.programme.dispatch(point)
        return replace(found, renewable_mw=found.renewable_mw[: len(self.system.renewables)], plans=plans)
