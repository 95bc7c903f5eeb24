"""What the search for an investment comes to."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.solution import Status
from hydrouc.study.expansion.model import Expansion
from hydrouc.study.expansion.weeks import Operated
from hydrouc.system.dispatch import gap_of

# A trial has nothing built, or everything, or the master's choice: in fractions, or as it may be built.
Step = Literal["none", "all", "relaxed", "exact"]


@dataclass(frozen=True, eq=False)
class Iteration:
    step: Step
    investment_mw: Floats
    cost: float | None  # None if a week has no dispatch
    allowed: bool  # it has whole units and keeps the limits
    best_cost: float | None
    bound: float | None
    seconds: float


@dataclass(frozen=True, eq=False)
class Expanded:
    """Costs are over the study's weeks, as means over its years."""

    expansion: Expansion
    best: Operated  # its weeks have passed the audit
    bound: float | None
    cost_without: float | None  # None if a week then has no dispatch
    chained_cost: float | None  # `cost`, with weeks that hand their levels on. None without reservoirs
    iterations: tuple[Iteration, ...]
    status: Status
    notes: tuple[str, ...]

    @property
    def investment_mw(self) -> Floats:
        return self.best.investment_mw

    @property
    def investment_costs(self) -> Floats:
        """[candidate]"""
        return self.expansion.cost_per_mw * self.investment_mw

    @property
    def investment_cost(self) -> float:
        return float(self.investment_costs.sum())

    @property
    def cost(self) -> float:
        return self.investment_cost + self.best.cost

    @property
    def gap(self) -> float | None:
        return None if self.bound is None else gap_of(self.cost, self.bound)

    @property
    def annual_value_per_mw(self) -> Floats:
        """[candidate]: the saving from one more MW, on the same footing as its annual cost."""
        return np.asarray(0.0 - self.best.slopes.sum(axis=0) / self.expansion.cost_years)
