"""When the water that one plant releases reaches a plant further down."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Ints
from hydrouc.river.week import Week


@dataclass(frozen=True, eq=False)
class Timing:
    """A moment is a number of periods gone."""

    earliest: Ints  # [moment below]: what has arrived by then lies between the releases by these two moments
    latest: Ints
    period: Ints  # [period of release]: the one in which most of it arrives; past the week if none

    def moments(self) -> Iterator[Ints]:
        """[moment below], as often as it takes to name every moment above that bears on each."""
        for offset in range(int((self.latest - self.earliest).max()) + 1):
            yield np.minimum(self.earliest + offset, self.latest)

    def periods(self) -> Iterator[tuple[Ints, Ints]]:
        """(periods above, periods below), until every pair that shares water is named."""
        first, after = self.earliest[:-1], self.latest[1:]
        for offset in range(int((after - first).max())):
            below = np.flatnonzero(first + offset < after)
            yield first[below] + offset, below


def timings(week: Week, path: list[int]) -> dict[int, Timing]:
    """For each plant of a path down the river, from its first."""
    edges, rounding = week.edges_hours, 1e-9 * week.step_hours
    earliest = latest = np.arange(len(edges))
    found, lag = {}, 0.0
    for plant in path:
        middles = (edges[:-1] + edges[1:]) / 2
        found[plant] = Timing(earliest, latest, np.searchsorted(edges, middles + lag) - 1)
        hop = week.river.plants[plant].travel_hours
        earliest = earliest[(np.searchsorted(edges, edges - hop + rounding) - 1).clip(0)]
        latest, lag = latest[np.searchsorted(edges, edges - hop - rounding)], lag + hop
    return found
