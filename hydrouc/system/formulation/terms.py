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
    """The limits and costs of some variables, which are all that can be updated in a built model."""

    low: Floats | float
    high: Floats | float
    cost: Floats | float = 0.0
    integer: bool = False


def stacked(parts: Iterable[object], key: str, periods: int) -> Floats:
    """Return the series `key` of each part as one array, [part, period]."""
    return np.array([getattr(part, key) for part in parts], float).reshape(-1, periods)


def listed(parts: Iterable[object], key: str) -> Floats:
    """Return the number `key` of each part as a column, [part, 1]."""
    return np.array([getattr(part, key) for part in parts], float)[:, None]


class Terms:
    """Collects each family's terms of the power balance, the reserve and the cost while a model is built."""

    def __init__(self, system: System, elastic: bool, blank: bool) -> None:
        self.system = system
        self.elastic = elastic
        self._blank = blank
        # [area][period][part]: all that enters the area, and of it what may be wasted.
        self.power_mw = [[list[Expression]() for _ in range(system.periods)] for _ in system.areas]
        self.wastable_mw = [[list[Expression]() for _ in range(system.periods)] for _ in system.areas]
        self.quantities: dict[tuple[Quantity, int], list[Expression]] = {}  # [period], for constraints
        # [period][part], as is the next.
        self.reserve_mw: list[list[Expression]] = [[] for _ in range(system.periods)]
        # The most of power and reserve together, in whole variables and numbers only.
        self.capacity_mw: list[list[Expression]] = [[] for _ in range(system.periods)]
        self.costs: list[Expression] = []
        self.slacks: list[Expression] = []

    def with_water(self, water: Water) -> "Terms":
        """Return a collector for other reservoirs and arcs, which feeds the same balance and cost."""
        other = copy(self)
        other.system = self.system.with_water(water)
        return other

    def declare(self, model: pyo.ConcreteModel, columns: dict[str, Columns]) -> list[Expression]:
        """Add the variables under each name, enter their costs, and return them."""
        made = []
        for name, each in columns.items():
            low, high, cost = np.broadcast_arrays(each.low, each.high, each.cost)
            if self._blank:
                made.append(_unbounded(model, name, low.shape, each.integer))
                continue
            made.append(variables(model, name, low, high, each.integer))
            self.costs.append(total(zip(cost.ravel().tolist(), model.component(name).values(), strict=True)))
        return made

    def supply(self, area: int, power_mw: Iterable[Expression], wastable: bool = False) -> None:
        """Enter a power [period] in an area's balance."""
        for t, power in enumerate(power_mw):
            self.power_mw[area][t].append(power)
            if wastable:
                self.wastable_mw[area][t].append(power)

    def slack_pair(self, block: pyo.Block, prefix: str, weight: float, parts: int) -> list[Expression]:
        """Return the slacks [part, period] under and over a balance, named `prefix`_under and _over."""
        return [self.slack(block, f"{prefix}_{side}", weight, (parts,)) for side in ("under", "over")]

    def slack(self, block: pyo.Block, name: str, weight: float, shape: tuple[int, ...] = ()) -> Expression:
        """Return variables [..., period] by which a limit may be passed; zeros unless it is elastic."""
        shape = (*shape, self.system.periods)
        if not self.elastic:
            return np.zeros(shape, int).tolist()
        passed = variables(block, name, np.zeros(shape), np.inf)
        # Later faults are a little cheaper, so that one shows where it can no longer be put off.
        late = 1 - 0.1 * np.arange(shape[-1]) / shape[-1]
        weights = np.broadcast_to(weight * late, shape).ravel().tolist()
        self.slacks.append(total(zip(weights, block.component(name).values(), strict=True)))
        return passed


def variables(
    block: pyo.Block, name: str, low: ArrayLike, high: ArrayLike, integer: bool = False
) -> Expression:
    """Add variables with these limits to a block, and return them as nested lists of that shape."""
    lows, highs = np.broadcast_arrays(np.asarray(low, float), np.asarray(high, float))
    made = _unbounded(block, name, lows.shape, integer)
    limits = zip(block.component(name).values(), lows.ravel().tolist(), highs.ravel().tolist(), strict=True)
    for variable, least, most in limits:
        variable.bounds = least, most
    return made


def _unbounded(block: pyo.Block, name: str, shape: tuple[int, ...], integer: bool) -> Expression:
    """Add variables without limits to a block, and return them as nested lists."""
    size = math.prod(shape)
    block.add_component(name, pyo.Var(range(size), domain=pyo.Integers if integer else pyo.Reals))
    return np.fromiter(block.component(name).values(), object, size).reshape(shape).tolist()


def total(parts: Iterable[tuple[float, Expression]]) -> Expression:
    """Return the weighted sum of (weight, expression) pairs, without those that weigh nothing."""
    return pyo.quicksum(weight * part for weight, part in parts if weight)
