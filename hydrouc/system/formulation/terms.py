"""What the families of constraints hand to each other: their parts of the balance and of the cost."""

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo import core as pyo

from hydrouc.arrays import Floats
from hydrouc.system.model import Quantity, System, Water

Expression = Any  # of Pyomo, or a number


@dataclass(frozen=True, eq=False)
class Columns:
    """Some variables' limits and costs, in one shape. These are all that a model can be updated in."""

    low: Floats | float
    high: Floats | float
    cost: Floats | float = 0.0
    whole: bool = False

    def arrays(self) -> tuple[Floats, ...]:
        return np.broadcast_arrays(self.low, self.high, self.cost)


def stacked(parts: Iterable[object], key: str, periods: int) -> Floats:
    """[part, period], from each one's series."""
    return np.array([getattr(part, key) for part in parts], float).reshape(-1, periods)


def listed(parts: Iterable[object], key: str) -> Floats:
    """[part, 1], from each one's number."""
    return np.array([getattr(part, key) for part in parts], float)[:, None]


class Terms:
    """The lists of lists are [period][part], unless stated."""

    def __init__(self, system: System, elastic: bool, blank: bool) -> None:
        self.system, self.elastic, self._blank = system, elastic, blank
        # [area][period][part]: all that enters the area, and of it what may be wasted.
        self.power_mw, self.wastable_mw = (
            [[list[Expression]() for _ in range(system.periods)] for _ in system.areas] for _ in range(2)
        )
        self.quantities: dict[tuple[Quantity, int], list[Expression]] = {}  # [period], for constraints
        self.reserve_mw: list[list[Expression]] = [[] for _ in range(system.periods)]
        # The most of power and reserve together, in whole variables and numbers only.
        self.capacity_mw: list[list[Expression]] = [[] for _ in range(system.periods)]
        self.costs: list[Expression] = []
        self.strains: list[Expression] = []

    def with_water(self, water: Water) -> "Terms":
        """For other reservoirs and arcs, whose parts go to the same balance and cost."""
        other = copy(self)
        other.system = self.system.with_water(water)
        return other

    def declare(self, model: pyo.ConcreteModel, columns: dict[str, Columns]) -> list[Expression]:
        """The variables under each name, with their costs entered."""
        made = []
        for name, each in columns.items():
            low, high, cost = each.arrays()
            if self._blank:
                made.append(_unbounded(model, name, low.shape, each.whole))
                continue
            made.append(variables(model, name, low, high, each.whole))
            self.costs.append(total(zip(cost.ravel().tolist(), model.component(name).values(), strict=True)))
        return made

    def supply(self, area: int, power_mw: Iterable[Expression], wastable: bool = False) -> None:
        for t, power in enumerate(power_mw):
            self.power_mw[area][t].append(power)
            if wastable:
                self.wastable_mw[area][t].append(power)

    def strain(self, block: pyo.Block, name: str, weight: float, shape: tuple[int, ...] = ()) -> Expression:
        """[..., period]: how far a limit is passed. It is 0 unless the model is elastic."""
        shape = (*shape, self.system.periods)
        if not self.elastic:
            return np.zeros(shape, int).tolist()
        passed = variables(block, name, np.zeros(shape), np.inf)
        # Later faults are a little cheaper, so that one shows where it can no longer be put off.
        late = 1 - 0.1 * np.arange(shape[-1]) / shape[-1]
        weights = np.broadcast_to(weight * late, shape).ravel().tolist()
        self.strains.append(total(zip(weights, block.component(name).values(), strict=True)))
        return passed


def variables(
    block: pyo.Block, name: str, low: ArrayLike, high: ArrayLike, whole: bool = False
) -> Expression:
    """Nested lists of new variables, in the shape of their limits."""
    lows, highs = np.broadcast_arrays(np.asarray(low, float), np.asarray(high, float))
    made = _unbounded(block, name, lows.shape, whole)
    limits = zip(block.component(name).values(), lows.ravel().tolist(), highs.ravel().tolist(), strict=True)
    for variable, least, most in limits:
        variable.bounds = least, most
    return made


def _unbounded(block: pyo.Block, name: str, shape: tuple[int, ...], whole: bool) -> Expression:
    block.add_component(
        name, pyo.Var(range(size := math.prod(shape)), domain=pyo.Integers if whole else pyo.Reals)
    )
    return np.fromiter(block.component(name).values(), object, size).reshape(shape).tolist()


def total(parts: Iterable[tuple[float, Expression]]) -> Expression:
    """A weighted sum, without the parts that weigh nothing."""
    return pyo.quicksum(weight * part for weight, part in parts if weight)
