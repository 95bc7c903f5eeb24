"""Figures of many parts at once, as [part, period]: a study audits every one of its weeks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.audit.fault import TOLERANCE_MW, Fault, Place, Rule
from hydrouc.system.model import System

ROUNDING = 1e-8  # of a figure's size, on top of the tolerance


@dataclass(frozen=True)
class Parts:
    """Of one kind."""

    system: System
    members: Sequence[Any]

    def series(self, key: str, otherwise: float = 0.0) -> Floats:
        grid = np.full((len(self.members), self.system.periods), otherwise)
        for row, part in enumerate(self.members):
            if (given := getattr(part, key)) is not None:
                grid[row] = given
        return grid

    def column(self, key: str, otherwise: float = 0.0) -> Floats:
        """[part, 1]"""
        given = (getattr(part, key) for part in self.members)
        return np.array([otherwise if value is None else value for value in given], float)[:, None]

    def by_area(self, values: Floats, key: str = "area") -> Floats:
        """[area, period]: the sum over the parts that are there."""
        sums = np.zeros((len(self.system.areas), self.system.periods))
        for part, row in zip(self.members, values, strict=True):
            sums[getattr(part, key)] += row
        return sums

    def where(self, rule: Rule, broken: Any, amounts: Floats, unit: str = "MW") -> Iterator[Fault]:
        if broken.any():
            for row, period in np.argwhere(broken).tolist():
                place = Place(self.system, self.members[row].name or None)
                yield place.fault(rule, period, float(amounts[row, period]), unit)

    def above(
        self,
        rule: Rule,
        values: Floats | float,
        ceilings: Floats | float,
        unit: str = "MW",
        tolerance: Floats | float = TOLERANCE_MW,
    ) -> Iterator[Fault]:
        excess = np.subtract(values, ceilings)
        # Written so that NaN passes no limit.
        if not (excess <= tolerance).all():
            rounding = ROUNDING * np.minimum(np.abs(values), np.abs(ceilings))
            yield from self.where(rule, ~(excess <= tolerance + rounding), excess, unit)


def before(values: Floats, first: Floats) -> Floats:
    """What each period follows, given what the first one does as [part, 1]."""
    return np.concatenate([first, values[:, :-1]], axis=1)
