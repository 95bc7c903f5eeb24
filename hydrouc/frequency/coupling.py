"""The coupling to rivers under rules of security: each river also follows the model's choice of turbines.

A river's own search would load its turbines for the most power. Orders of the coupling's own hold it back
where that is not secure. They bind only these schedules: the audit and the bound know the user's week.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from datetime import timedelta
from itertools import groupby

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.errors import NoScheduleError
from hydrouc.frequency.job import SecureJob
from hydrouc.frequency.machines import Turbine, fits, turbines_of
from hydrouc.frequency.programme import SMALL_CELLS, TINY_CELLS, SecureProgramme
from hydrouc.frequency.resharing import UNDER, reshared
from hydrouc.frequency.swing import POWER
from hydrouc.frequency.turbine_curves import turbine_view
from hydrouc.river.figures import plant_power_mw
from hydrouc.river.rule_set import rules_without_bound
from hydrouc.river.schedule import Plan, Schedule, replay
from hydrouc.river.week import Order, Week
from hydrouc.schedule.unit_flows import UnitFlows, fit_to_zones, unit_flows_of
from hydrouc.solvers.compiled import Point
from hydrouc.system.coupling.bands import first_bands_mw, narrowed_mw
from hydrouc.system.coupling.run import MISSED_MW, Coupling
from hydrouc.system.coupling.turbines import RiverShare
from hydrouc.system.dispatch import gap_of
from hydrouc.system.formulation.river import LinearisedRiver
from hydrouc.system.programme import DispatchModel

# Of the commitment around the known schedules: times the gap, and of the time that is left.
_FIRST_GAPS, _FIRST_SHARE = 1.5, 0.5
_SWITCHING = (False,) * 6 + (True, True, False, False)  # by round: whether a river may switch units


class SecureCoupling(Coupling):
    """Arrays of turbines are [turbine, period], in the order of `turbines_of`."""

    def run(self) -> None:
        """The whole model's commitment comes last: it may not be needed, or not fit in the time."""
        job, small = self.job, fits(self.system, SMALL_CELLS)
        assert isinstance(job, SecureJob)
        if job.known_plans:
            self._commit_around(job.known_plans)
        views, prices = self.settled_heads()
        provable = not any(rules_without_bound(river.week) for river in self.rivers)
        if job.best is not None and provable and not fits(self.system, TINY_CELLS):
            self.prove(prices, tree=small)
            if gap_of(job.best[1].cost, job.bound) <= job.gap:
                job.export(views)
                return
        self.dispatch(views)
        self.prove(prices)
        if job.best is not None and provable and small and gap_of(job.best[1].cost, job.bound) > job.gap:
            self.prove(self._demand_prices)  # neither prices always give the better bound

    def _commit_around(self, plans: tuple[Plan, ...]) -> None:
        schedules = (replay(river.week, plan) for river, plan in zip(self.rivers, plans, strict=True))
        programme = self.rest.afresh(np.array([plant_power_mw(at).sum(axis=0) for at in schedules]), plans)
        best = self.searched(programme, plans, _FIRST_GAPS, self.job.part_of_clock(_FIRST_SHARE))
        if best and (point := programme.polished(programme.fixed(best), self.clock, self.job.gap / 20)):
            self.job.prices = programme.prices_per_mwh(point)

    def views(self, flows: list[tuple[Floats, Floats]], stray: float) -> list[LinearisedRiver]:
        plain = super().views(flows, stray)
        return [turbine_view(view, turbined) for view, (turbined, _) in zip(plain, flows, strict=True)]

    def river_prices(self, programme: DispatchModel, point: Point) -> Floats:
        """Less what a running turbine's MWh costs in security, as a larger loss and a smaller reserve."""
        assert isinstance(programme, SecureProgramme) and point.reduced_costs is not None
        rows, prices = programme.turbine_rows, super().river_prices(programme, point)
        self._demand_prices = prices
        areas = np.array([self.rivers[at.river].area for at in turbines_of(self.system)], np.int64)
        unseen = np.array([programme.handed.columns(f"bank[{row}].unseen") for row in rows], np.int64)
        power = point.values[programme.totals[POWER, rows]].clip(0)
        weighted, whole = np.zeros((2, *prices.shape))
        np.add.at(weighted, areas, power * point.reduced_costs[unseen.reshape(power.shape)])
        np.add.at(whole, areas, power)
        return np.asarray(prices + weighted / whole.clip(1e-3) / self.system.step_hours)

    def follow(self, programme: DispatchModel, point: Point, shares: list[RiverShare], price: Floats) -> None:
        assert isinstance(programme, SecureProgramme)
        if not len(programme.turbine_rows):  # the rivers only pump
            super().follow(programme, point, shares, price)
            return
        dearest, planned = max(float(np.abs(price).max()), 1.0), programme.turbines(point)
        self._commit_rest(programme, point, dearest)
        power = np.array([share.power_mw.sum(axis=0) for share in shares])
        bands = first_bands_mw(self.system, programme.dispatch(point), power)
        starts, unmended_mw = self._starts(programme, point, shares), self.unmended_mw(programme, point)
        owners = np.arange(len(shares))[:, None] == [turbine.river for turbine in turbines_of(self.system)]
        caps, needed, plans = np.full(planned.power_mw.shape, np.inf), planned.running, None
        asked = np.zeros(bands.shape, bool)
        for switch in _SWITCHING:
            needed = needed & (not switch)
            try:
                schedules = self._scheduled(starts, price, bands, switch, caps, needed)
            except NoScheduleError:
                if plans is None:
                    raise
                break
            plans = tuple(schedule.plan for schedule in schedules)
            power = np.array([plant_power_mw(schedule).sum(axis=0) for schedule in schedules])
            found = self.rest.following(power, plans)
            kept = found is not None and self.job.offer(self.rest.dispatch(found, plans)) is not None
            if (wish := reshared(self.rest, power, plans, planned.power_mw, dearest)) is None:
                break
            moved, missed = (
                np.where(np.abs(each) > unmended_mw, each, 0.0)
                for each in (owners @ wish.moved_mw, wish.missed_mw)
            )
            worth = found is None or found.cost - wish.cost > self.job.gap / 20 * abs(found.cost)
            if kept and not worth:
                return
            lowered = wish.moved_mw < -MISSED_MW / 100
            caps = np.where(lowered, wish.power_mw * (1 - UNDER), np.maximum(caps, wish.power_mw))
            bands = narrowed_mw(self.system, bands, power + moved, missed)
            asked |= np.stack([moved + missed > 0, moved + missed < 0], axis=1)
            bands = _yielding_mw(bands, power + moved, moved, asked)
            starts = list(map(unit_flows_of, plans))
        assert plans is not None
        self.recommit(power, plans)

    def _commit_rest(self, programme: SecureProgramme, point: Point, dearest_per_mwh: float) -> None:
        """Also each bank's choice of its count: a mix of other counts would earn the cuts' lifts."""
        own = self.rest.programme
        assert isinstance(own, SecureProgramme)
        self.rest.commit_like(programme, point, dearest_per_mwh)
        for mine, theirs in zip(own.chosen, programme.chosen, strict=True):
            self.rest.limits[:, mine] = point.values[theirs].round()

    def _starts(self, programme: SecureProgramme, point: Point, shares: list[RiverShare]) -> list[UnitFlows]:
        """The model's own flows."""
        flows = [
            tuple(np.zeros((len(plant.units), self.system.periods)) for plant in river.week.river.plants)
            for river in self.rivers
        ]
        running = programme.turbines(point).running
        for turbine, row, on in zip(turbines_of(self.system), programme.turbine_rows, running, strict=True):
            own = point.values[programme.handed.columns(f"bank[{row}].flow")]
            flows[turbine.river][turbine.plant][turbine.unit] = on * own
        return [
            UnitFlows(share.turbined_m3s + share.spill_m3s, flow)
            for share, flow in zip(shares, flows, strict=True)
        ]

    def _scheduled(
        self,
        starts: list[UnitFlows],
        price: Floats,
        bands: Floats,
        switch: bool,
        caps_mw: Floats,
        needed: Bools,
    ) -> list[Schedule]:
        """Each turbine keeps to its cap, and runs where it is `needed` unless its river's rules forbid it."""
        turbines, schedules = list(zip(turbines_of(self.system), caps_mw, needed, strict=True)), []
        for index, (river, start, band) in enumerate(zip(self.rivers, starts, bands, strict=True)):
            ordered, week = copy(river), river.week
            own = [each for each in turbines if each[0].river == index]
            for firm in (True, False):
                orders = (order for at, cap, on in own for order in _orders(week, at, cap, on & firm))
                ordered.week = replace(week, orders=(*week.orders, *orders))
                try:
                    schedule = ordered.following(
                        fit_to_zones(ordered.week, start), price[river.area], band, switch
                    )
                    break
                except NoScheduleError:
                    if not firm or not needed.any():
                        raise
            schedules.append(schedule)
        return schedules


def _yielding_mw(bands_mw: Floats, wanted_mw: Floats, moved_mw: Floats, asked: Bools) -> Floats:
    """Closed on what is wanted where that is more. Sides that were never `asked` make room for its water."""
    room = np.abs(moved_mw).sum(axis=1)[:, None, None] * np.array([[-1.0], [1.0]])
    low, high = (bands_mw + room * ~asked).swapaxes(0, 1)
    low = np.where(moved_mw > 0, np.maximum(low, wanted_mw), low)
    return np.stack([low, np.maximum(low, high)], axis=1)


def _orders(week: Week, turbine: Turbine, cap_mw: Floats, needed: Bools) -> Iterator[Order]:
    """One for each run of periods that are alike."""
    plant, hours = week.river.plants[turbine.plant], timedelta(hours=float(week.hours[-1]))
    edges = [*week.times, week.times[-1] + hours]
    for (cap, must_run), run in groupby(range(week.periods), lambda t: (float(cap_mw[t]), bool(needed[t]))):
        if must_run or cap < np.inf:
            periods = list(run)
            yield Order(
                plant=plant.name,
                unit=plant.units[turbine.unit].name,
                start=edges[periods[0]],
                end=edges[periods[-1] + 1],
                must_run=must_run,
                max_mw=cap if cap < np.inf else None,
            )
