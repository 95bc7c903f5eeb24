"""A dispatch is the decisions; an outcome is an audited dispatch and what is known about it."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.river.schedule import Plan
from hydrouc.river.solution import Solution, Status
from hydrouc.system.model import System

_no_rows = partial(np.zeros, (0, 0))


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The decisions for a system: what runs, and every power, flow and level."""

    running: Bools  # [thermal, period]
    thermal_mw: Floats  # [thermal, period]
    renewable_mw: Floats  # [renewable, period]
    arc_flow: Floats  # [arc, period]
    arc_mw: Floats  # [arc, period]
    volume: Floats  # [reservoir, period], at the period's end
    plans: tuple[Plan, ...] = ()  # [river]
    link_mw: Floats = field(default_factory=_no_rows)  # [link, period]
    cluster_mw: Floats = field(default_factory=_no_rows)  # [cluster, period]
    cluster_running: Floats = field(default_factory=_no_rows)  # the same; 0 if units are not counted
    output_mw: Floats = field(default_factory=_no_rows)  # these four are [store, period]
    input_mw: Floats = field(default_factory=_no_rows)
    overflow_mw: Floats = field(default_factory=_no_rows)
    level_mwh: Floats = field(default_factory=_no_rows)  # at the period's end


@dataclass(frozen=True, eq=False)
class Account:
    """The costs, reserves and balance that the audit derives from a dispatch."""

    costs: dict[str, float]  # by kind
    reserve_mw: Floats  # [thermal, period]: how much more each could give
    river_mw: Floats  # [river, period]
    idle_mw: Floats  # [period]
    deficit_mw: Floats  # [period], of all areas together
    surplus_mw: Floats  # the same
    starts: int  # of thermal units and in clusters
    area_deficit_mw: Floats  # [area, period]
    area_surplus_mw: Floats  # [area, period]
    cluster_starts: Floats  # [cluster, period]

    @property
    def cost(self) -> float:
        return sum(self.costs.values())


@dataclass(frozen=True, eq=False)
class Outcome:
    """An audited dispatch, with its costs, bound, prices and notes."""

    system: System
    dispatch: Dispatch
    account: Account
    bound: float | None  # no feasible dispatch costs less
    price_per_mwh: Floats | None  # [area, period], with the commitment fixed
    reserve_price_per_mwh: Floats | None  # [period]
    status: Status
    step_seconds: dict[str, float]
    notes: tuple[str, ...]
    rivers: tuple[Solution, ...] = ()  # each for its week at the system's marginal prices
    uplifted: "Outcome | None" = None  # the first pass, whose running units this one keeps
    raw_bound: float | None = None  # as it was found, even if it is above the cost

    @property
    def gap(self) -> float | None:
        return None if self.bound is None else gap_of(self.account.cost, self.bound)

    @property
    def unserved_mwh(self) -> float:
        return float(self.account.deficit_mw.sum() * self.system.step_hours)


def gap_of(cost: float, bound: float) -> float:
    """Return the relative gap between a cost and a bound. The divisor is at least 1."""
    return (cost - bound) / max(abs(cost), 1.0)
