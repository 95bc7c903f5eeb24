"""The system without its rivers, which meets whatever power they give."""

from dataclasses import replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.river.schedule import Plan
from hydrouc.solvers.handed import Point
from hydrouc.system.clusters import Cluster
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.formulation import build
from hydrouc.system.model import Renewable, System
from hydrouc.system.programme import Programme

_SLACK_MW = 4e-4  # within the audit's tolerance on the balance
_NODES = 100
_MISS_PRICE = 1e4  # times the dearest marginal price


class Rest:
    """The rivers stand in it as three sources: what they give, and what they would add or withhold."""

    def __init__(
        self, system: System, clusters: list[Cluster], range_mw: Floats, gap: float, clock: Clock
    ) -> None:
        self.system, self.gap, self.clock = system, gap, clock
        each, (low, high) = np.ones(system.periods), range_mw
        limits = ((low, high), (0.0, 0.0), (0.0, 0.0))
        sources = tuple(Renewable("rivers", least * each, most * each) for least, most in limits)
        self._alone = replace(system, rivers=(), renewables=system.renewables + sources)
        self._clusters, self._span_mw = clusters, float(high - low)
        self.programme = self._programme()
        self.given, self._added, self._withheld = self.programme.grid("renewable")[-3:]

    def _programme(self) -> Programme:
        return Programme(self._alone, self._clusters, build(self._alone, self._clusters, (), self.gap))

    def commit_like(self, other: Programme, point: Point, dearest_per_mwh: float) -> None:
        """Take the commitment of a point in a programme of the whole system."""
        own, handed = self.programme, self.programme.handed
        self._limits = handed.limits.copy()
        pairs = zip(
            *((at.on, at.started, at.stopped, at.grid("water.pumping")) for at in (own, other)), strict=True
        )
        for mine, theirs in pairs:
            self._limits[:, mine] = point.values[theirs].round()
        # Cheaper than a deficit or a surplus, so that the rivers are asked first.
        system, dear = self.system, _MISS_PRICE * max(dearest_per_mwh, 1.0)
        for columns, sign, cost in (
            (self._added, 1, system.deficit_cost_per_mwh),
            (self._withheld, -1, system.surplus_cost_per_mwh),
        ):
            handed.set_costs(columns, sign * system.step_hours * (dear if cost is None else 0.9 * cost))

    def missed_mw(self, power_mw: Floats) -> Floats | None:
        """[period]: what the rivers would have to add for the rest to follow without deficit or surplus."""
        limits = self._limits.copy()
        limits[:, self.given], limits[1, self._added], limits[0, self._withheld] = (
            power_mw,
            self._span_mw,
            -self._span_mw,
        )
        point = self.programme.handed.relax(limits, self.clock, afresh=True)
        return None if point is None else np.asarray(point.values[self._added] + point.values[self._withheld])

    def following(self, power_mw: Floats) -> Point | None:
        limits = self._limits.copy()
        for slack_mw in (0.0, _SLACK_MW):
            limits[:, self.given] = power_mw - slack_mw, power_mw + slack_mw
            if (point := self.programme.polished(limits, self.clock, self.gap / 20)) is not None:
                return self.programme.thrifty(point, self.clock)
        return None

    def afresh(self, power_mw: Floats) -> Programme:
        """A programme of its own, in which the commitment is free."""
        programme = self._programme()
        programme.handed.limits[:, self.given] = power_mw
        return programme

    def least_cost(self, price_per_mwh: Floats, enough: float) -> float | None:
        """A bound on the cost if the rivers' power could be bought at these prices, in any amount.

        If the relaxation's is not `enough`, a short tree search raises it.
        """
        handed = self.programme.handed
        handed.set_costs(self.given, self.system.step_hours * price_per_mwh)
        point = self.programme.polished(handed.limits, self.clock, self.gap / 20)
        bound = None if point is None else point.cost
        if bound is not None and bound < enough and not self.clock.expired:
            found = handed.search(
                handed.limits, self.clock, self.gap / 20, None, _NODES, lambda _, at: at >= enough
            )
            bound = max(bound, found.bound)
        handed.set_costs(self.given, 0.0)
        return bound

    def dispatch(self, point: Point, plans: tuple[Plan, ...]) -> Dispatch:
        found = self.programme.dispatch(point)
        return replace(found, renewable_mw=found.renewable_mw[:-3], plans=plans)
