"""The coupling's steps: settle the heads, commit, turn shares into turbines, dispatch again, prove a bound."""

import math
from collections.abc import Sequence

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import OutOfTimeError
from hydrouc.errors import NoScheduleError
from hydrouc.river.figures import plant_power_mw
from hydrouc.river.schedule import Plan, Schedule
from hydrouc.schedule.dispatch import dispatch_of
from hydrouc.schedule.features import Needs, names_with
from hydrouc.solvers.handed import Point
from hydrouc.system.coupling.rest import Rest, room_mw
from hydrouc.system.coupling.turbines import Share, Turbines
from hydrouc.system.diagnosis import explanation
from hydrouc.system.programme import Programme
from hydrouc.system.river_view import RiverView
from hydrouc.system.scales import arc_sizes
from hydrouc.system.search import Search
from hydrouc.system.session import Session
from hydrouc.tables.store import TableStore

_STRAYS = (1.0, 0.25, 0.08)  # shares of each reservoir's range, as the heads settle
_BAND_SHARE = 0.02  # of a river's power: how far it may leave its share, where the rest has room
_MOST_ROUNDS = 6
_MISSED_MW = 2e-4


class Coupling:
    def __init__(self, session: Session, store: TableStore) -> None:
        self.session, self.system, self.clock = session, session.system, session.clock
        with self.clock.step("Tables"):
            self.rivers = [Turbines(river, store, self.clock) for river in self.system.rivers]
        with self.clock.step("Building the model"):
            range_mw = np.sum([river.range_mw for river in self.rivers], axis=0)
            self.rest = Rest(self.system, session.clusters, range_mw, session.gap, self.clock)

    def run(self) -> None:
        views, relaxed_prices = self._settled_heads()
        programme, point = self.committed(views)
        prices = programme.prices_per_mwh(point)
        self.session.prices = prices
        with self.clock.step("Scheduling turbines"):
            self._follow(programme, point, self.shares(programme, views, point), prices[0])
        with self.clock.step("Proving the bound"):
            self._prove(relaxed_prices)

    def _settled_heads(self) -> tuple[list[RiverView], Floats]:
        """Views near the relaxation's optimum, and its prices."""
        flows, prices = [river.steady_flows_m3s() for river in self.rivers], None
        for stray in _STRAYS:
            views = [river.view(*at, stray) for river, at in zip(self.rivers, flows, strict=True)]
            hurried = self.clock.remaining_seconds < 3 * self.clock.elapsed_seconds
            if prices is not None and (stray == _STRAYS[-1] or hurried):
                break
            programme = self.session.programme(views, export=False)
            with self.clock.step("Settling the heads"):
                point = programme.handed.relax(programme.handed.limits, self.clock)
            if point is None and prices is None:
                raise NoScheduleError(explanation(self.system, self.session.clusters, views, self.clock))
            if point is not None:
                flows = [
                    (share.turbined_m3s, share.spill_m3s) for share in self.shares(programme, views, point)
                ]
                prices = programme.prices_per_mwh(point)[0]
        assert prices is not None
        return views, prices

    def committed(self, views: list[RiverView]) -> tuple[Programme, Point]:
        """The model's best commitment, with prices. Its cost and its bound hold only for the views."""
        session = self.session
        programme = session.programme(views)
        # A fifth of the gap is left for the rivers' own, and half the time for the steps that follow.
        search = Search(programme, 0.8 * session.gap, session.part_of_clock(0.5), lambda point: point.cost)
        try:
            session.search(search, tree=False)
        except OutOfTimeError:
            session.cut_short = True
            if search.best is None:
                raise
        if search.best is None:
            raise NoScheduleError(explanation(self.system, session.clusters, views, self.clock))
        point = programme.polished(programme.fixed(search.best), self.clock, session.gap / 20)
        if point is None:
            raise NoScheduleError("The commitment that was found does not bear a second, exact solve.")
        return programme, point

    def shares(self, programme: Programme, views: Sequence[RiverView], point: Point) -> list[Share]:
        found = []
        for index, view in enumerate(views):
            flow, power, running = (
                point.values[programme.grid(f"river[{index}].{name}")]
                for name in ("flow", "power", "running")
            )
            flow = flow * arc_sizes(self.system.with_water(view.water))[:, None]
            found.append(Share(flow[::2], flow[1::2].clip(0), power[::2], running.round().astype(np.int64)))
        return found

    def _follow(self, programme: Programme, point: Point, shares: list[Share], price: Floats) -> None:
        """Each river keeps near its share. Where the rest cannot make up the difference, it is asked to."""
        self.rest.commit_like(programme, point, float(np.abs(price).max()))
        targets = np.array([share.power_mw.sum(axis=0) for share in shares])
        sizes = np.abs(targets).max(axis=1, keepdims=True) + 1e-6
        rise, fall = room_mw(self.system, programme.dispatch(point))[:, None] * sizes / sizes.sum() / 2
        bands = np.stack(
            [
                targets - np.minimum(rise, _BAND_SHARE * sizes),
                targets + np.minimum(fall, _BAND_SHARE * sizes),
            ],
            axis=1,
        )
        starts = [river.first_guess(share, price) for river, share in zip(self.rivers, shares, strict=True)]
        plans, power = (), targets
        for number in range(_MOST_ROUNDS):
            schedules = self._schedules(
                [
                    river.following(start, price, band, switch=number in (3, 4))
                    for river, start, band in zip(self.rivers, starts, bands, strict=True)
                ]
            )
            plans, starts = tuple(at.plan for at in schedules), [dispatch_of(at.plan) for at in schedules]
            power = np.array([plant_power_mw(at).sum(axis=0) for at in schedules])
            if (found := self.rest.following(power.sum(axis=0))) is not None:
                self.session.offer(self.rest.dispatch(found, plans))
            missed = self.rest.missed_mw(power.sum(axis=0))
            planned = point.values[programme.grid("deficit")[0]] - point.values[programme.grid("surplus")[0]]
            if (
                missed is None
                or not (
                    wrong := (np.abs(missed) > _MISSED_MW) & (np.abs(missed) > 1.5 * np.abs(planned))
                ).any()
            ):
                if self.session.best is not None:
                    return
                break
            wanted = power + missed * sizes / sizes.sum()
            bands[:, 0] = np.where(wrong & (missed > 0), np.minimum(wanted, bands[:, 1]), bands[:, 0])
            bands[:, 1] = np.where(wrong & (missed < 0), np.maximum(wanted, bands[:, 0]), bands[:, 1])
            # The other hours keep what they have reached, if the rest can follow it.
            bands[:, 0], bands[:, 1] = np.where(
                wrong, bands.swapaxes(0, 1), [np.minimum(bands[:, 0], power), np.maximum(bands[:, 1], power)]
            )
        self.recommit(power.sum(axis=0), plans)

    def _schedules(self, found: list[Schedule | None]) -> list[Schedule]:
        for river, schedule in zip(self.rivers, found, strict=True):
            if schedule is None:
                raise NoScheduleError(
                    f"No schedule of the river {river.name!r} was found near its share of the demand. "
                    "Schedule its week alone, to see whether its own rules can be kept."
                )
        return [schedule for schedule in found if schedule is not None]

    def recommit(self, power_mw: Floats, plans: tuple[Plan, ...]) -> None:
        """Commit the thermal units anew, around the rivers' true power."""
        programme = self.rest.afresh(power_mw)

        def keep(point: Point) -> float | None:
            return None if self.session.offer(self.rest.dispatch(point, plans)) is None else point.cost

        Search(programme, self.session.gap / 2, self.clock, keep).run(tree=False)

    def _prove(self, price: Floats) -> None:
        """At any prices: the rest's least cost if it buys the rivers' power, less the most that they can earn."""
        if (best := self.session.best) is None:
            return
        for river in self.rivers:
            if unproven := names_with(river.week, Needs.NO_BOUND):
                self.session.notes.append(
                    f"There is no bound: that of the river {river.name!r} does not cover {', '.join(unproven)}."
                )
                return
        profits = [
            river.most_profit(price, plan) for river, plan in zip(self.rivers, best[0].plans, strict=True)
        ]
        self.clock.check()
        if (cost := self.rest.least_cost(price)) is not None:
            self.session.bound = cost - sum(math.inf if profit is None else profit for profit in profits)
