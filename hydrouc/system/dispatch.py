"""A dispatch is the decisions; an outcome is an audited dispatch and what is known about it."""

from dataclasses import dataclass

from hydrouc.arrays import Bools, Floats
from hydrouc.river.schedule import Plan
from hydrouc.river.solution import Solution, Status
from hydrouc.system.model import System


@dataclass(frozen=True, eq=False)
class Dispatch:
    running: Bools  # [thermal, period]
    thermal_mw: Floats  # [thermal, period]
    renewable_mw: Floats  # [renewable, period]
    arc_flow: Floats  # [arc, period]
    arc_mw: Floats  # [arc, period]
    volume: Floats  # [reservoir, period], at the period's end
    plans: tuple[Plan, ...] = ()  # [river]


@dataclass(frozen=True, eq=False)
class Account:
    """What the audit derives from a dispatch."""

    costs: dict[str, float]  # by kind
    reserve_mw: Floats  # [thermal, period]: how much more each could give
    river_mw: Floats  # [river, period]
    idle_mw: Floats  # [period]
    deficit_mw: Floats  # [period]
    surplus_mw: Floats  # [period]
    starts: int

    @property
    def cost(self) -> float:
        return sum(self.costs.values())


@dataclass(frozen=True, eq=False)
class Outcome:
    system: System
    dispatch: Dispatch
    account: Account
    bound: float | None  # no feasible dispatch costs less
    price_per_mwh: Floats | None  # [period], with the commitment fixed
    reserve_price_per_mwh: Floats | None
    status: Status
    step_seconds: dict[str, float]
    notes: tuple[str, ...]
    rivers: tuple[Solution, ...] = ()  # each for its week at the system's marginal prices

    @property
    def gap(self) -> float | None:
        return None if self.bound is None else gap_of(self.account.cost, self.bound)

    @property
    def unserved_mwh(self) -> float:
        return float(self.account.deficit_mw.sum() * self.system.step_hours)


def gap_of(cost: float, bound: float) -> float:
    """The divisor is at least 1, so that a cost of 0 has a gap too."""
    return (cost - bound) / max(abs(cost), 1.0)
