"""The coupling's steps: settle the heads, commit, schedule turbines, dispatch again, prove a bound."""

import math
from collections.abc import Callable

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import NoScheduleError
from hydrouc.river.schedule import Plan, plant_power_mw
from hydrouc.schedule.unit_flows import UnitFlows, unit_flows_of
from hydrouc.solvers.compiled import Point
from hydrouc.system.coupling.rest import ThermalSubproblem, first_bands_mw, narrowed_mw
from hydrouc.system.coupling.river import RiverShare, RiverSubproblem
from hydrouc.system.dispatch_model import DispatchModel
from hydrouc.system.formulation.cascade import arc_sizes
from hydrouc.system.job import DispatchJob, InfeasibleModelError, Views
from hydrouc.system.tuning import TUNING
from hydrouc.tables.store import TableStore

MISSED_MW = 2e-4  # the rest need not follow so little: it is well within the audit's tolerance

# Takes the committed model, its point, the rivers' shares and the prices; and offers the job dispatches.
Follow = Callable[[DispatchModel, Point, list[RiverShare], Floats], None]


class Coupling:
    """Dispatches a system with unit-level rivers, alternating between its model and their true physics."""

    def __init__(self, job: DispatchJob, store: TableStore | None) -> None:
        self.job, self.system, self.clock = job, job.system, job.clock
        store = store or TableStore()
        with self.clock.step("Tables"):
            self.rivers = [RiverSubproblem(river, store, self.clock) for river in self.system.rivers]
        with self.clock.step("Building the model"):
            range_mw = np.array([river.range_mw for river in self.rivers])
            self.rest = ThermalSubproblem(job, range_mw)

    def run(self) -> None:
        """Settle the heads, commit, schedule the turbines, and prove a bound."""
        views, relaxed_prices = self.settle_heads(lambda model, point: model.prices_per_mwh(point)[0])
        self.dispatch(views, self.follow)
        self.prove(relaxed_prices)

    def dispatch(self, views: Views, follow: Follow) -> None:
        """Commit the linearised system, and let `follow` turn that into true schedules."""
        model, point = self.commit(views)
        prices = model.prices_per_mwh(point)
        self.job.prices = prices
        with self.clock.step("Scheduling turbines"):
            follow(model, point, self.shares(model, views, point), prices[0])

    def settle_heads(self, price_of: Callable[[DispatchModel, Point], Floats]) -> tuple[Views, Floats]:
        """Linearise the rivers anew around the relaxation's optimum; return them and its prices."""
        flows, prices = [river.steady_flows_m3s() for river in self.rivers], None
        for trust_radius in TUNING.trust_radii:
            views = [river.view(*at, trust_radius) for river, at in zip(self.rivers, flows, strict=True)]
            hurried = self.clock.remaining_seconds < 3 * self.clock.elapsed_seconds
            if prices is not None and (trust_radius == TUNING.trust_radii[-1] or hurried):
                break
            model = self.job.model(views, export=False)
            with self.clock.step("Settling the heads"):
                point = model.relax(model.compiled.limits, self.clock)
            if point is None and prices is None:
                raise InfeasibleModelError
            if point is not None:
                shares = self.shares(model, views, point)
                flows = [(share.turbined_m3s, share.spill_m3s) for share in shares]
                prices = price_of(model, point)
        assert prices is not None
        return views, prices

    def commit(self, views: Views) -> tuple[DispatchModel, Point]:
        """Return the model and its best commitment, whose cost holds only for these views."""
        job = self.job
        model = job.model(views)
        # A fifth of the gap is left for the rivers' own, and half the time for the steps that follow.
        clock = job.part_of_clock(0.5)
        search = job.search(model, 0.8 * job.gap, clock, lambda point: point.cost, TUNING.coupled_nodes)
        if search.best is None:
            raise OutOfTimeError if search.timed_out else InfeasibleModelError
        point = model.solve_fixed(model.fixed(search.best), self.clock, job.gap / 20)
        if point is None:
            raise NoScheduleError("The commitment that was found does not bear a second, exact solve.")
        return model, point

    def shares(self, model: DispatchModel, views: Views, point: Point) -> list[RiverShare]:
        """Return what a point of the model asks of each river."""
        found = []
        for index, view in enumerate(views):
            names = (f"river[{index}].{name}" for name in ("flow", "power", "running"))
            flow, power, running = (point.values[model.grid(name)] for name in names)
            flow = flow * arc_sizes(self.system.with_water(view.water))[:, None]
            counts = running.round().astype(np.int64)
            found.append(RiverShare(flow[::2], flow[1::2].clip(0), power[::2], counts))
        return found

    def follow(self, model: DispatchModel, point: Point, shares: list[RiverShare], price: Floats) -> None:
        """Schedule each river near its share, and have it make up what the rest cannot."""
        self.rest.commit_like(model, point, dearest := float(np.abs(price).max()))
        power = np.array([share.power_mw.sum(axis=0) for share in shares])
        bands = first_bands_mw(self.system, model.dispatch(point), power)
        unmended_mw = self.unmended_mw(model, point)
        pairs = zip(self.rivers, shares, strict=True)
        starts = [river.first_guess(share, price[river.area]) for river, share in pairs]
        power, plans, met = self._rounds(starts, price, bands, unmended_mw)
        if not met:
            self.recommit(power, plans)
        for _retreat in range(TUNING.retreats):
            # What the rivers lack can be too little for any thermal unit to run. They then make room for one.
            if self.job.best is not None or (withheld := self.rest.make_room(power, plans, dearest)) is None:
                return
            bands = narrowed_mw(self.system, np.stack([0 * power, power], axis=1), power, withheld)
            power, plans, _ = self._rounds(list(map(unit_flows_of, plans)), price, bands, unmended_mw)

    def _rounds(
        self, starts: list[UnitFlows], price: Floats, bands: Floats, unmended_mw: Floats
    ) -> tuple[Floats, tuple[Plan, ...], bool]:
        """Alternate rivers and rest; return the last power and plans, and whether the rest follows."""
        offered = False
        for switch in TUNING.switching:
            rounds = zip(self.rivers, starts, bands, strict=True)
            schedules = [each.follow(start, price[each.area], band, switch) for each, start, band in rounds]
            plans = tuple(schedule.plan for schedule in schedules)
            power = np.array([plant_power_mw(schedule).sum(axis=0) for schedule in schedules])
            if (found := self.rest.follow(power, plans)) is not None:
                offered |= self.job.offer(self.rest.dispatch(found, plans)) is not None
            if (missed := self.rest.missed_mw(power, plans)) is None:
                break
            missed[np.abs(missed) <= unmended_mw] = 0.0
            if not missed.any() and offered:
                return power, plans, True
            starts, bands = list(map(unit_flows_of, plans)), narrowed_mw(self.system, bands, power, missed)
        return power, plans, False

    def unmended_mw(self, model: DispatchModel, point: Point) -> Floats:
        """Return the imbalance [river, period] that the model chose, which no river need mend."""
        areas = [river.area for river in self.rivers]
        planned_mw = sum(point.values[model.grid(name)[areas]] for name in ("deficit", "surplus"))
        return np.asarray(np.maximum(MISSED_MW, 1.5 * planned_mw))

    def recommit(self, power_mw: Floats, plans: tuple[Plan, ...]) -> None:
        """Commit the thermal units anew, around the rivers' true power [river, period]."""
        self.search_rest(self.rest.uncommitted_model(power_mw, plans), plans, 0.5, self.clock)

    def search_rest(
        self, model: DispatchModel, plans: tuple[Plan, ...], gaps: float, clock: Clock
    ) -> Point | None:
        """Search a model of the rest to so many times the gap, and offer the job its dispatches."""

        def keep(point: Point) -> float | None:
            return None if self.job.offer(self.rest.dispatch(point, plans)) is None else point.cost

        search = self.job.search(model, gaps * self.job.gap, clock, keep, TUNING.coupled_nodes)
        if search.timed_out:
            self.clock.check()
        return search.best

    def prove(self, price: Floats, tree: bool = True) -> None:
        """Raise the job's bound: the rest's least cost at these prices, less the most that rivers earn."""
        with self.clock.step("Proving the bound"):
            if (best := self.job.best) is None:
                return
            plans = zip(self.rivers, best[0].plans, strict=True)
            profits = [river.most_profit(price[river.area], plan) for river, plan in plans]
            self.clock.check()
            profit = sum(math.inf if each is None else each for each in profits)
            enough = best[1].cost - self.job.gap * abs(best[1].cost) + profit if tree else -math.inf
            if math.isfinite(profit) and (cost := self.rest.least_cost(price, enough)) is not None:
                self.job.bound = max(self.job.bound, cost - profit)
