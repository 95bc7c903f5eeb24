"""A secure programme without the rows that join periods, so that each can be priced for any commitment."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock
from hydrouc.frequency.programme import SecureProgramme
from hydrouc.frequency.separation import separate
from hydrouc.solvers.compiled import Point

_ROUGH = 1e-3
_BY_GROUP = ("on", "started", "stopped", "above_min", "reserve", "square")
_BY_PERIOD = (
    "total",
    "lost",
    "excess",
    "renewable",
    "demand",
    "deficit",
    "surplus",
    "reserve_lack",
    "link_flow",
    "link_forward",  # a hurdle may be negative, so a bound cannot leave it out
    "link_backward",
    "link_loop",
)
_STORED = ("water.power", "store_output", "store_input")


@dataclass(frozen=True, eq=False)
class PeriodDecomposition:
    programme: SecureProgramme
    rows: Bools
    periods: Ints  # [column]; -1 if it belongs to none
    costs: Floats  # [column]
    limits: Floats

    def solved(self, counts: Ints, clock: Clock) -> tuple[Floats, list[Floats]] | None:
        """For `counts` [period, bank]: each period's least cost, and its slopes [bank][count, period]."""
        twin, limits = self.programme.twin(self.rows), self.limits.copy()
        twin.handed.costs = self.costs
        for chosen, count in zip(twin.chosen, counts.T, strict=True):
            limits[:, chosen] = np.arange(1, len(chosen) + 1)[:, None] == count
        point = twin.handed.relax(limits, clock)
        for simulate in (False, True, False):
            if point is not None and separate(twin, point, _ROUGH, simulate).any():
                point = twin.handed.relax(limits, clock)
        if point is None or point.reduced_costs is None:
            return None
        own = self.periods >= 0
        costs = np.bincount(self.periods[own], (self.costs * point.values)[own], len(counts)).astype(float)
        return costs, [np.pad(point.reduced_costs[chosen], ((1, 0), (0, 0))) for chosen in twin.chosen]


def taken_apart(programme: SecureProgramme, relaxed: Point | None) -> PeriodDecomposition:
    handed, count = programme.handed, programme.system.periods
    periods = np.full(len(handed.costs), -1)
    names = [*_BY_PERIOD, *_STORED]
    names += [f"thermal[{at}].{name}" for at in range(len(programme.groups)) for name in _BY_GROUP]
    names += [
        f"bank[{at}].{name}" for at in range(len(programme.banks)) for name in ("chosen", "power", "reserve")
    ]
    for name in names:
        periods[programme.grid(name, optional=True)] = np.arange(count)
    for at in range(len(programme.groups)):
        periods[handed.columns(f"thermal[{at}].segment", optional=True).reshape(count, -1)] = np.arange(
            count
        )[:, None]
    entries = handed.matrix.tocoo()
    first, last = np.full(entries.shape[0], count), np.full(entries.shape[0], -1)
    np.minimum.at(first, entries.row, periods[entries.col])
    np.maximum.at(last, entries.row, periods[entries.col])
    rows = (first == last) & (first >= 0)
    costs = handed.costs * (periods >= 0)
    costs[programme.started] = costs[programme.stopped] = 0.0
    if relaxed is not None and relaxed.prices is not None:  # stored energy is worth what the other rows say
        stored = np.concatenate([handed.columns(name) for name in _STORED])
        costs[stored] -= (handed.matrix.T @ (relaxed.prices * ~rows))[stored]
    limits = np.where(periods >= 0, handed.limits, 0.0)
    # No commitment may make its period infeasible, since all periods are solved at once.
    for name in ("excess", "deficit", "surplus", "reserve_lack"):
        columns = handed.columns(name, optional=name == "reserve_lack")
        closed = columns[limits[1, columns] == 0]
        limits[1, columns], costs[closed] = np.inf, handed.costs[programme.excess[0]]
    return PeriodDecomposition(programme, rows, periods, costs, limits)
