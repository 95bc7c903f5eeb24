"""The coupling's steps: settle the heads, commit, schedule turbines, dispatch again, prove a bound."""

import math
from collections.abc import Sequence

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import NoScheduleError
from hydrouc.river.figures import plant_power_mw
from hydrouc.river.rule_set import rules_without_bound
from hydrouc.river.schedule import Plan
from hydrouc.schedule.unit_flows import UnitFlows, unit_flows_of
from hydrouc.solvers.compiled import Point
from hydrouc.system.coupling.bands import first_bands_mw, narrowed_mw
from hydrouc.system.coupling.rest import ThermalSubproblem
from hydrouc.system.coupling.turbines import RiverShare, RiverSubproblem
from hydrouc.system.formulation.cascade import arc_sizes
from hydrouc.system.formulation.river import LinearisedRiver
from hydrouc.system.job import DispatchJob
from hydrouc.system.programme import DispatchModel
from hydrouc.tables.store import TableStore

_STRAYS = (1.0, 0.25, 0.08)  # shares of each reservoir's range, as the heads settle
_SWITCHING = (False, False, False, True, True, False)  # by round: whether a river may switch units
_MOST_RETREATS = 3
MISSED_MW = 2e-4
_MOST_NODES = 100  # the model only approximates, so its optimum is not worth a whole proof


class Coupling:
    def __init__(self, job: DispatchJob, store: TableStore) -> None:
        self.job, self.system, self.clock = job, job.system, job.clock
        with self.clock.step("Tables"):
            self.rivers = [RiverSubproblem(river, store, self.clock) for river in self.system.rivers]
        with self.clock.step("Building the model"):
            range_mw = np.array([river.range_mw for river in self.rivers])
            self.rest = ThermalSubproblem(job, range_mw)

    def run(self) -> None:
        views, relaxed_prices = self.settled_heads()
        self.dispatch(views)
        self.prove(relaxed_prices)

    def dispatch(self, views: list[LinearisedRiver]) -> None:
        programme, point = self.committed(views)
        prices = programme.prices_per_mwh(point)
        self.job.prices = prices
        with self.clock.step("Scheduling turbines"):
            self.follow(programme, point, self.shares(programme, views, point), prices[0])

    def settled_heads(self) -> tuple[list[LinearisedRiver], Floats]:
        """Views near the relaxation's optimum, and its prices."""
        flows, prices = [river.steady_flows_m3s() for river in self.rivers], None
        for stray in _STRAYS:
            views = self.views(flows, stray)
            hurried = self.clock.remaining_seconds < 3 * self.clock.elapsed_seconds
            if prices is not None and (stray == _STRAYS[-1] or hurried):
                break
            programme = self.job.programme(views, export=False)
            with self.clock.step("Settling the heads"):
                point = programme.relaxed(programme.handed.limits, self.clock)
            if point is None and prices is None:
                raise NoScheduleError(self.job.explanation(views))
            if point is not None:
                flows = [
                    (share.turbined_m3s, share.spill_m3s) for share in self.shares(programme, views, point)
                ]
                prices = self.river_prices(programme, point)
        assert prices is not None
        return views, prices

    def views(self, flows: list[tuple[Floats, Floats]], stray: float) -> list[LinearisedRiver]:
        """Near each river's turbined and spilled flows."""
        return [river.view(*at, stray) for river, at in zip(self.rivers, flows, strict=True)]

    def river_prices(self, programme: DispatchModel, point: Point) -> Floats:
        """[area, period]: what a MWh from a river is worth to the rest."""
        return programme.prices_per_mwh(point)[0]

    def committed(self, views: list[LinearisedRiver]) -> tuple[DispatchModel, Point]:
        """The model's best commitment, with prices. Its cost and its bound hold only for the views."""
        job = self.job
        programme = job.programme(views)
        # A fifth of the gap is left for the rivers' own, and half the time for the steps that follow.
        search = job.searcher(programme, 0.8 * job.gap, job.part_of_clock(0.5), lambda point: point.cost)
        try:
            job.search(search, _MOST_NODES)
        except OutOfTimeError:
            job.cut_short = True
            if search.best is None:
                raise
        if search.best is None:
            raise NoScheduleError(job.explanation(views))
        point = programme.polished(programme.fixed(search.best), self.clock, job.gap / 20)
        if point is None:
            raise NoScheduleError("The commitment that was found does not bear a second, exact solve.")
        return programme, point

    def shares(
        self, programme: DispatchModel, views: Sequence[LinearisedRiver], point: Point
    ) -> list[RiverShare]:
        found = []
        for index, view in enumerate(views):
            flow, power, running = (
                point.values[programme.grid(f"river[{index}].{name}")]
                for name in ("flow", "power", "running")
            )
            flow = flow * arc_sizes(self.system.with_water(view.water))[:, None]
            found.append(
                RiverShare(flow[::2], flow[1::2].clip(0), power[::2], running.round().astype(np.int64))
            )
        return found

    def follow(self, programme: DispatchModel, point: Point, shares: list[RiverShare], price: Floats) -> None:
        """Each river keeps near its share. Where the rest cannot make up the difference, it is asked to."""
        self.rest.commit_like(programme, point, dearest := float(np.abs(price).max()))
        power = np.array([share.power_mw.sum(axis=0) for share in shares])
        bands = first_bands_mw(self.system, programme.dispatch(point), power)
        unmended_mw = self.unmended_mw(programme, point)
        starts = [
            river.first_guess(share, price[river.area])
            for river, share in zip(self.rivers, shares, strict=True)
        ]
        power, plans, met = self._rounds(starts, price, bands, unmended_mw)
        if not met:
            self.recommit(power, plans)
        for _retreat in range(_MOST_RETREATS):
            # What the rivers lack can be too little for any thermal unit to run. They then make room for one.
            if self.job.best is not None or (withheld := self.rest.make_room(power, plans, dearest)) is None:
                return
            bands = narrowed_mw(self.system, np.stack([0 * power, power], axis=1), power, withheld)
            power, plans, _ = self._rounds(list(map(unit_flows_of, plans)), price, bands, unmended_mw)

    def _rounds(
        self, starts: list[UnitFlows], price: Floats, bands: Floats, unmended_mw: Floats
    ) -> tuple[Floats, tuple[Plan, ...], bool]:
        """The last power [river, period] and plans, and whether the rest as committed follows them."""
        offered = False
        for switch in _SWITCHING:
            rounds = zip(self.rivers, starts, bands, strict=True)
            schedules = [
                river.following(start, price[river.area], band, switch) for river, start, band in rounds
            ]
            plans = tuple(schedule.plan for schedule in schedules)
            power = np.array([plant_power_mw(schedule).sum(axis=0) for schedule in schedules])
            if (found := self.rest.following(power, plans)) is not None:
                offered |= self.job.offer(self.rest.dispatch(found, plans)) is not None
            if (missed := self.rest.missed_mw(power, plans)) is None:
                break
            missed[np.abs(missed) <= unmended_mw] = 0.0
            if not missed.any() and offered:
                return power, plans, True
            starts, bands = list(map(unit_flows_of, plans)), narrowed_mw(self.system, bands, power, missed)
        return power, plans, False

    def unmended_mw(self, programme: DispatchModel, point: Point) -> Floats:
        """[river, period]: a deficit or a surplus that the model chose is not the rivers' to mend."""
        areas = [river.area for river in self.rivers]
        planned_mw = sum(point.values[programme.grid(name)[areas]] for name in ("deficit", "surplus"))
        return np.asarray(np.maximum(MISSED_MW, 1.5 * planned_mw))

    def recommit(self, power_mw: Floats, plans: tuple[Plan, ...]) -> None:
        """Commit the thermal units anew, around the rivers' true power [river, period]."""
        self.searched(self.rest.afresh(power_mw, plans), plans, 0.5, self.clock)

    def searched(
        self, programme: DispatchModel, plans: tuple[Plan, ...], gaps: float, clock: Clock
    ) -> Point | None:
        """The best point of a programme of the rest, within so many times the gap. The job hears of it."""

        def keep(point: Point) -> float | None:
            return None if self.job.offer(self.rest.dispatch(point, plans)) is None else point.cost

        search = self.job.searcher(programme, gaps * self.job.gap, clock, keep)
        try:
            search.run(_MOST_NODES)
        except OutOfTimeError:
            self.job.cut_short = True
            self.clock.check()
        return search.best

    def prove(self, price: Floats, tree: bool = True) -> None:
        with self.clock.step("Proving the bound"):
            self._prove(price, tree)

    def _prove(self, price: Floats, tree: bool) -> None:
        """At any prices: the rest's least cost if it buys the rivers' power, less the most they can earn."""
        if (best := self.job.best) is None:
            return
        for river in self.rivers:
            if unproven := rules_without_bound(river.week):
                self.job.notes.append(
                    f"There is no bound: that of {river.name!r} does not cover {', '.join(unproven)}."
                )
                return
        profits = [
            river.most_profit(price[river.area], plan)
            for river, plan in zip(self.rivers, best[0].plans, strict=True)
        ]
        self.clock.check()
        profit = sum(math.inf if each is None else each for each in profits)
        enough = best[1].cost - self.job.gap * abs(best[1].cost) + profit if tree else -math.inf
        if math.isfinite(profit) and (cost := self.rest.least_cost(price, enough)) is not None:
            self.job.bound = max(self.job.bound, cost - profit)
