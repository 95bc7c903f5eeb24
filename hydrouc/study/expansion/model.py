"""A study with candidates for investment. An investment is [candidate], in MW."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.study.model import Series, Study, in_year, series

DEFAULT_GAP = 1e-6
YEAR_WEEKS = 52
_TOLERANCE_MW = 1e-6  # by which the master's rounding may pass a limit


@dataclass(frozen=True, eq=False)
class Candidate:
    """Capacity that may be built on a link, with its cost and its greatest size."""

    name: str
    link: int
    annual_cost_per_mw: float
    max_mw: float
    forward_share: Series  # hourly: the capacity that one MW of it gives; not below 0
    backward_share: Series
    unit_mw: float | None = None  # it is built in whole units of this size


@dataclass(frozen=True, eq=False)
class InvestmentLimit:
    """Limits on a weighted sum of the investments."""

    name: str
    weights: Floats  # [candidate]
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True, eq=False)
class Expansion:
    """An investment problem: a study, its candidates, the limits on them, and the gaps to reach."""

    study: Study  # with one pass, and no whole numbers in it
    candidates: tuple[Candidate, ...]
    limits: tuple[InvestmentLimit, ...] = ()
    # By link: the forward and backward capacities without investment, if they are not the study's own.
    installed_mw: Mapping[int, tuple[Series, Series]] = field(default_factory=dict)
    cost_years: float = 1.0  # how many annual costs are set against the study's weeks
    gap: float = DEFAULT_GAP  # either gap ends the search
    absolute_gap: float = 0.0
    notes: tuple[str, ...] = ()

    @property
    def cost_per_mw(self) -> Floats:
        return np.array([self.cost_years * each.annual_cost_per_mw for each in self.candidates])

    @property
    def max_mw(self) -> Floats:
        return np.array([each.max_mw for each in self.candidates], float)

    @property
    def integer(self) -> Bools:
        """Whether each candidate is built in whole units."""
        return np.array([each.unit_mw is not None for each in self.candidates])

    @property
    def step_mw(self) -> Floats:
        """The size of each candidate's unit, or 1 where any size may be built."""
        return np.array([each.unit_mw or 1.0 for each in self.candidates], float)

    @property
    def year_shares(self) -> dict[int, float]:
        """The share of each year that has a weight. They sum to 1."""
        weights = {year: in_year(self.study.weights, year) for year in self.study.years}
        total = sum(weights.values())
        return {year: weight / total for year, weight in weights.items() if weight > 0}

    def within_limits(self, investment_mw: Floats) -> bool:
        for limit in self.limits:
            slack = _TOLERANCE_MW * max(float(np.abs(limit.weights * self.step_mw).sum()), 1e-9)
            if not limit.low - slack <= (limit.weights * investment_mw).sum() <= limit.high + slack:
                return False
        return True

    def allows(self, investment_mw: Floats) -> bool:
        """Return whether an investment may be built: in whole units, and within the limits."""
        units = (investment_mw / self.step_mw)[self.integer]
        return bool((np.abs(units - units.round()) < 1e-9).all()) and self.within_limits(investment_mw)

    def invested(self, investment_mw: Floats, year: int) -> Study:
        """Return the study with this investment in its links, for this year only, whose profiles it has."""
        links = list(self.study.links)
        for index, (forward, backward) in self.installed_mw.items():
            links[index] = replace(links[index], forward_mw=forward, backward_mw=backward)
        for each, mw in zip(self.candidates, investment_mw, strict=True):
            link = links[each.link]
            links[each.link] = replace(
                link,
                forward_mw=series(link.forward_mw.of(year) + mw * each.forward_share.of(year)),
                backward_mw=series(link.backward_mw.of(year) + mw * each.backward_share.of(year)),
            )
        return replace(self.study, links=tuple(links))
