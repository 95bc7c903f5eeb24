"""The cheapest way through the periods' commitments, with starts and stops but without minimum times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.frequency.banks import IdenticalUnits
from hydrouc.system.groups import Group

_WIDTH = 250  # commitments in each period


@dataclass(frozen=True, eq=False)
class CommitmentPaths:
    through: Floats  # [commitment, period]: the cost of the best path by way of each; inf if it was left out
    best: Ints  # [period]
    bound: float  # no commitment costs less, whether or not it was left out


class SwitchingCosts:
    """Costs of a bank's cheapest unit. Each of its units is a column, which is 1 if so many run."""

    def __init__(self, banks: Sequence[IdenticalUnits], groups: Sequence[Group], counts: Ints) -> None:
        places = np.repeat(np.arange(len(banks)), [bank.count for bank in banks])
        ranks = np.concatenate([np.arange(bank.count) for bank in banks])
        own = [[groups[at] for at in bank.groups] for bank in banks]
        before = np.array([sum(group.count * group.unit.running for group in some) for some in own])
        self._units, self._before = 1.0 * (counts[:, places] > ranks), 1.0 * (before[None, places] > ranks)
        self._hot, self._cold = (
            np.array(
                [
                    np.min([group.unit.start_cost + group.cooling_cost(hours) for group in some], axis=0)
                    for some in own
                ]
            )[places]
            for hours in (0.0, math.inf)
        )
        self._stop = np.array([np.min([group.unit.stop_cost for group in some], axis=0) for some in own])[
            places
        ]
        # A unit that is out of service is not counted, yet may stay on and so switch nothing.
        serving = np.array([bank.top_mw > 0 for bank in banks])[places]
        self._stop *= serving
        self._hot[:, 1:] *= serving[:, :-1]
        self._cold[:, 1:] *= serving[:, :-1]

    def paths(self, costs: Floats, coldness: float) -> CommitmentPaths:
        """`costs` are [commitment, period]. Only with a `coldness` of 0, for hot starts, is the bound one."""
        start, periods = self._hot + coldness * (self._cold - self._hot), costs.shape[1]
        order = np.argsort(costs, axis=0, kind="stable")
        kept, every = order[:_WIDTH].T, np.arange(periods)
        own, units = costs[kept, every[:, None]], [self._before, *self._units[kept]]
        rest = costs[order[_WIDTH], every] if len(costs) > _WIDTH else np.full(periods, np.inf)

        def moves(t: int) -> Floats:
            """[commitment before, commitment now]"""
            was, now = units[t], units[t + 1]
            return np.asarray(np.c_[(1 - was) * start[:, t], was * self._stop[:, t]] @ np.c_[now, 1 - now].T)

        ahead, behind = np.zeros((2, *own.shape))
        reached, bounds, aside = np.zeros(1), np.zeros(1), math.inf
        for t in range(periods):
            step = moves(t)
            behind[t] = reached = (reached[:, None] + step).min(axis=0) + own[t]
            # A path may pass by way of those that were left out, and switch there for nothing.
            bounds, aside = (
                np.minimum((bounds[:, None] + step).min(axis=0), aside) + own[t],
                min(bounds.min(), aside) + rest[t],
            )
        best = np.full(periods, behind[-1].argmin())
        for t in range(periods - 1, 0, -1):
            step = moves(t)
            ahead[t - 1], best[t - 1] = (
                (step + ahead[t] + own[t]).min(axis=1),
                (behind[t - 1] + step[:, best[t]]).argmin(),
            )
        through = np.full(costs.shape, np.inf)
        through[kept, every[:, None]] = behind + ahead
        return CommitmentPaths(through, kept[every, best], float(min(bounds.min(), aside)))
