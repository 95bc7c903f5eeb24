"""What the families of constraints hand to each other: their parts of the balance and of the cost."""

from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo import core as pyo

from hydrouc.system.model import System, Water

Expression = Any  # of Pyomo, or a number


class Terms:
    """The lists of lists are [period][part]."""

    def __init__(self, system: System, elastic: bool) -> None:
        self.system, self.elastic = system, elastic
        self.power_mw: list[list[Expression]] = [[] for _ in range(system.periods)]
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
    block.add_component(name, pyo.Var(range(lows.size), domain=pyo.Integers if whole else pyo.Reals))
    made = np.empty(lows.size, object)
    limits = zip(block.component(name).values(), lows.ravel().tolist(), highs.ravel().tolist(), strict=True)
    for place, (variable, least, most) in enumerate(limits):
        variable.bounds = least, most
        made[place] = variable
    return made.reshape(lows.shape).tolist()


def total(parts: Iterable[tuple[float, Expression]]) -> Expression:
    """A weighted sum, without the parts that weigh nothing."""
    return pyo.quicksum(weight * part for weight, part in parts if weight)
