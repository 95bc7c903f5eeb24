"""The commitment hull: each period's cheapest secure commitments, stated as a choice among them.

A relaxation runs a third of each large unit, and so loses only a third of one. A mix of whole commitments,
each at its own secure cost, cannot. The rows only tighten the model: any commitment that is not on a
period's list stays possible, at a cost that none of those can be under.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.frequency.banks import IdenticalUnits, others_mw, power_ranges_mw
from hydrouc.frequency.criteria import SecurityCriteria
from hydrouc.frequency.formulation import linear_criteria
from hydrouc.frequency.separation import CutSeparator, separate
from hydrouc.frequency.swing import COUNT, RESERVE
from hydrouc.solvers.compiled import Point
from hydrouc.solvers.linear import Entries, sparse_rows
from hydrouc.system.groups import Group

_WIDTH = 250  # commitments in each period
_PRICING_SLACK = 1e-3  # of a loss: a period's price is only a bound, so its cuts may be rough
_BY_GROUP = ("on", "started", "stopped", "above_min", "reserve", "square")
_LINKS = ("link_flow", "link_forward", "link_backward", "link_loop")  # a hurdle may earn, so a bound needs it
_BY_PERIOD = ("total", "lost", "excess", "renewable", "demand", "deficit", "surplus", "reserve_lack", *_LINKS)
_BY_BANK = ("chosen", "power", "reserve")
_STORED = ("water.power", "store_output", "store_input")
_MOST_CELLS = 3_000_000  # commitments times periods; a larger fleet's relaxation is tight anyway
_WORK = 7000  # commitments that are priced, over all periods
_COLDNESS = 0.7  # what a start is taken to cost, between a hot one and a cold one
_BEYOND = 0.005  # of a period's cost: what is so much dearer than the best needs no price
_NEAR_PATH = 6  # commitments in each period


@dataclass(frozen=True, eq=False)
class CommitmentPaths:
    """The cheapest paths through the periods' commitments, and a bound on all of them."""

    through: Floats  # [commitment, period]: the cost of the best path by way of each; inf if it was left out
    best: Ints  # [period]
    bound: float  # no commitment costs less, whether or not it was left out


class SwitchingCosts:
    """The least costs of starts and stops between commitments, without minimum times."""

    def __init__(self, banks: Sequence[IdenticalUnits], groups: Sequence[Group], counts: Ints) -> None:
        places = np.repeat(np.arange(len(banks)), [bank.count for bank in banks])
        ranks = np.concatenate([np.arange(bank.count) for bank in banks])
        own = [[groups[at] for at in bank.groups] for bank in banks]
        before = np.array([sum(group.count * group.unit.running for group in some) for some in own])
        self._units, self._before = 1.0 * (counts[:, places] > ranks), 1.0 * (before[None, places] > ranks)

        def least(cost: Callable[[Group], Floats]) -> Floats:
            return np.array([np.min([cost(group) for group in some], axis=0) for some in own])[places]

        self._hot = least(lambda group: group.unit.start_cost + group.cooling_cost(0.0))
        self._cold = least(lambda group: group.unit.start_cost + group.cooling_cost(math.inf))
        self._stop = least(lambda group: group.unit.stop_cost)
        # A unit that is out of service is not counted, yet may stay on and so switch nothing.
        serving = np.array([bank.top_mw > 0 for bank in banks])[places]
        self._stop *= serving
        self._hot[:, 1:] *= serving[:, :-1]
        self._cold[:, 1:] *= serving[:, :-1]

    def paths(self, costs: Floats, coldness: float) -> CommitmentPaths:
        """Find the cheapest paths for `costs` [commitment, period]. The bound needs a `coldness` of 0."""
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
            cheapest = min(bounds.min(), aside)
            bounds = np.minimum((bounds[:, None] + step).min(axis=0), aside) + own[t]
            aside = cheapest + rest[t]
        best = np.full(periods, behind[-1].argmin())
        for t in range(periods - 1, 0, -1):
            step = moves(t)
            ahead[t - 1] = (step + ahead[t] + own[t]).min(axis=1)
            best[t - 1] = (behind[t - 1] + step[:, best[t]]).argmin()
        through = np.full(costs.shape, np.inf)
        through[kept, every[:, None]] = behind + ahead
        return CommitmentPaths(through, kept[every, best], float(min(bounds.min(), aside)))


@dataclass(frozen=True, eq=False)
class PeriodDecomposition:
    """A secure model without the rows that join periods, so that each is priced alone."""

    separator: CutSeparator
    rows: Bools
    periods: Ints  # [column]; -1 if it belongs to none
    costs: Floats  # [column]
    limits: Floats

    def price(self, counts: Ints, clock: Clock) -> tuple[Floats, list[Floats]] | None:
        """Return each period's least cost for `counts` [period, bank], and its slopes by count."""
        own, limits = self.separator.copy(self.rows), self.limits.copy()
        own.compiled.costs = self.costs
        for chosen, count in zip(own.chosen, counts.T, strict=True):
            limits[:, chosen] = np.arange(1, len(chosen) + 1)[:, None] == count
        point = own.compiled.relax(limits, clock)
        for simulate in (False, True, False):
            if point is not None and separate(own, point, _PRICING_SLACK, simulate).any():
                point = own.compiled.relax(limits, clock)
        if point is None or point.reduced_costs is None:
            return None
        timed = self.periods >= 0
        spent = (self.costs * point.values)[timed]
        costs = np.bincount(self.periods[timed], spent, len(counts)).astype(float)
        return costs, [np.pad(point.reduced_costs[chosen], ((1, 0), (0, 0))) for chosen in own.chosen]


def decompose(separator: CutSeparator, relaxed: Point | None) -> PeriodDecomposition:
    """Split a secure model into its periods, valuing stored energy at the `relaxed` point's prices."""
    compiled, count = separator.compiled, separator.system.periods
    periods = np.full(len(compiled.costs), -1)
    names = [*_BY_PERIOD, *_STORED]
    names += [f"thermal[{at}].{name}" for at in range(len(separator.model.groups)) for name in _BY_GROUP]
    names += [f"bank[{at}].{name}" for at in range(len(separator.banks)) for name in _BY_BANK]
    for name in names:
        periods[separator.model.grid(name, optional=True)] = np.arange(count)
    for at in range(len(separator.model.groups)):
        segments = compiled.columns(f"thermal[{at}].segment", optional=True)
        periods[segments.reshape(count, -1)] = np.arange(count)[:, None]
    entries = compiled.matrix.tocoo()
    first, last = np.full(entries.shape[0], count), np.full(entries.shape[0], -1)
    np.minimum.at(first, entries.row, periods[entries.col])
    np.maximum.at(last, entries.row, periods[entries.col])
    rows = (first == last) & (first >= 0)
    costs = compiled.costs * (periods >= 0)
    costs[separator.model.started] = costs[separator.model.stopped] = 0.0
    if relaxed is not None and relaxed.prices is not None:  # stored energy is worth what the other rows say
        stored = np.concatenate([compiled.columns(name) for name in _STORED])
        costs[stored] -= (compiled.matrix.T @ (relaxed.prices * ~rows))[stored]
    limits = np.where(periods >= 0, compiled.limits, 0.0)
    # No commitment may make its period infeasible, since all periods are solved at once.
    for name in ("excess", "deficit", "surplus", "reserve_lack"):
        columns = compiled.columns(name, optional=name == "reserve_lack")
        closed = columns[limits[1, columns] == 0]
        limits[1, columns], costs[closed] = np.inf, compiled.costs[separator.excess[0]]
    return PeriodDecomposition(separator, rows, periods, costs, limits)


def has_commitment_hull(separator: CutSeparator) -> bool:
    """Return whether a model has few enough commitments to list each period's, and no river."""
    cells = math.prod(bank.count + 1 for bank in separator.banks) * separator.system.periods
    return cells <= _MOST_CELLS and not separator.with_rivers.rivers


def _possible(separator: CutSeparator, criteria: SecurityCriteria, counts: Ints) -> Bools:
    """Mark the commitments [commitment, period] that can meet the load and are not plainly insecure."""
    system, banks, limits = separator.system, separator.banks, separator.compiled.limits
    low, top = power_ranges_mw(banks)
    least, most = others_mw(system)
    needed = np.maximum(system.demand_mw - limits[1, separator.deficit].sum(axis=0) - most, counts @ low)
    spare = counts @ top - needed
    possible = (spare >= -1e-6) & (counts @ low <= system.demand_mw - least + 1e-6)
    for at, bank in enumerate(banks):
        fewest, count = limits[:, separator.model.on[list(bank.groups)]].sum(axis=1) * (top[at] > 0)
        possible &= (fewest <= counts[:, at, None]) & (counts[:, at, None] <= count)
        for weights, by_load in linear_criteria(system, banks, criteria):
            allowed = by_load * system.demand_mw.clip(0) + 1e-6
            if weights[RESERVE].any():  # a unit's power and its own headroom go together
                holds = top[at] <= spare + allowed
            else:
                holds = low[at] <= (counts @ weights[COUNT] - weights[COUNT, at])[:, None] + allowed
            possible &= holds | (counts[:, at, None] == 0)
    return np.asarray(possible)


def add_commitment_hull(
    separator: CutSeparator, criteria: SecurityCriteria, clock: Clock, bounded: Callable[[float], None]
) -> list[Floats]:
    """Tighten a model with the convex hull of each period's cheapest secure commitments.

    `bounded` hears the bound of each round, or -inf. Returns guesses: the model's limits, narrowed to the
    best path, and then to what is near it.
    """
    system, compiled = separator.system, separator.compiled
    counts = np.indices([bank.count + 1 for bank in separator.banks]).reshape(len(separator.banks), -1).T
    possible = _possible(separator, criteria, counts)
    if not possible.any(axis=0).all():
        return []  # the search will find that there is no secure dispatch
    counts, possible = counts[possible.any(axis=1)], possible[possible.any(axis=1)]
    stores = bool(system.water.reservoirs or system.stores)
    switching = SwitchingCosts(separator.banks, separator.model.groups, counts)
    decomposition = decompose(separator, compiled.relax(compiled.limits, clock) if stores else None)
    constant = compiled.constant + float(compiled.limits[0, compiled.columns("all_curtailed")].sum())
    bounds = None
    for bounds in _rounds(decomposition, counts, possible, switching, clock):
        # The periods' costs only assume what stored energy is worth.
        bounded(-math.inf if stores else switching.paths(bounds, 0.0).bound + constant)
    if bounds is None:
        return []
    paths = switching.paths(bounds, _COLDNESS)
    shares, others = _add_hull_rows(separator, decomposition, counts, bounds)
    on_path, near = compiled.limits.copy(), compiled.limits.copy()
    for chosen, count in zip(separator.chosen, counts[paths.best].T, strict=True):
        on_path[:, chosen] = np.arange(1, len(chosen) + 1)[:, None] == count
    far = paths.through > np.sort(paths.through, axis=0)[min(_NEAR_PATH, len(counts)) - 1]
    near[1, shares[far & (shares >= 0)]] = near[1, others] = 0.0
    return [on_path, near]


def _rounds(
    decomposition: PeriodDecomposition, counts: Ints, possible: Bools, switching: SwitchingCosts, clock: Clock
) -> Iterator[Floats]:
    """Yield rising lower bounds [commitment, period] on the secure cost, from each round's duals.

    A round prices one commitment in each period: by turns the cheapest, and that of the cheapest path.
    """
    every = np.arange(possible.shape[1])
    bounds, priced = np.where(possible, -np.inf, np.inf), np.zeros(possible.shape, bool)
    capacity_mw = counts @ np.array([bank.top_mw for bank in decomposition.separator.banks])
    picked = np.where(possible, capacity_mw, np.inf).argmin(axis=0)
    for turn in range(int(np.clip(_WORK // len(every), 20, 100))):
        try:
            found = decomposition.price(counts[picked], clock)
        except OutOfTimeError:
            found = None
        if found is None:
            break
        costs, slopes = found
        rise = sum(slope[counts[:, at]] - slope[counts[picked, at], every] for at, slope in enumerate(slopes))
        bounds, priced[picked, every] = np.maximum(bounds, costs + rise), True
        yield bounds
        orders = [bounds, switching.paths(bounds, _COLDNESS).through]
        waiting = [np.where(priced, np.inf, each) for each in orders]
        if all(
            (left.min(axis=0) > each.min(axis=0) + _BEYOND * abs(costs).mean()).all()
            for left, each in zip(waiting, orders, strict=True)
        ):
            break
        unpriced = waiting[turn % 2]
        picked = np.where(np.isfinite(unpriced.min(axis=0)), unpriced.argmin(axis=0), picked)


def _add_hull_rows(
    separator: CutSeparator, decomposition: PeriodDecomposition, counts: Ints, bounds: Floats
) -> tuple[Ints, Ints]:
    """Add a column for each of a period's cheapest commitments, and one that the others share.

    Returns the first, with -1 for the others, and the second [period].
    """
    compiled, every = separator.compiled, np.arange(separator.system.periods)
    listed = int(np.clip(2 * _WORK // len(every), 20, 200))
    best = bounds.min(axis=0)
    rest = np.sort(bounds, axis=0)[listed] if len(bounds) > listed else np.full(len(every), np.inf)
    closed = np.isinf(rest)
    bounds = np.minimum(bounds, np.where(np.isinf(bounds), np.inf, best + 10 * np.abs(best).max() + 1))
    rest = np.minimum(rest, best + 10 * np.abs(best).max() + 1)
    items, periods = np.nonzero((bounds < rest) | (closed & np.isfinite(bounds)))
    shares = compiled.add_columns(np.zeros(len(items)), np.ones(len(items)))
    others = compiled.add_columns(np.zeros(len(every)), 1.0 * ~closed)
    # Switches that are shut in the search cost nothing there.
    in_use = compiled.limits[:, : len(decomposition.periods)].any(axis=0)
    own = np.flatnonzero((decomposition.periods >= 0) & in_use)
    scale = max(float(np.abs(best).mean()), 1.0) / 100
    reach = (np.abs(rest) + np.abs(best)) / scale + 1e3
    (hull_off,) = separator.hull_off = compiled.add_columns(np.zeros(1), np.zeros(1))
    entries: Entries = [
        (decomposition.periods[own], own, decomposition.costs[own] / scale),
        (periods, shares, (best[periods] - bounds[items, periods]) / scale),
        (every, others, (best - rest) / scale),
        (every, hull_off, reach),
        (len(every) + periods, shares, 1.0),
        (len(every) + every, others, 1.0),
    ]
    lows, highs = [best / scale, np.ones(len(every))], [np.full(len(every), np.inf), np.ones(len(every))]
    for at, chosen in enumerate(separator.chosen):
        # A bank runs each count at least as much as the commitments that hold it; 0 is what the others leave.
        rows = len(every) * (len(lows) + np.arange(len(chosen) + 1))[:, None] + every
        entries.append((rows[counts[items, at], periods], shares, -1.0))
        entries += [(rows[1:], chosen, 1.0), (rows[0], chosen, -1.0)]
        lows += [-np.ones(len(every)), *np.zeros(chosen.shape)]
        highs += [*np.full(rows.shape, np.inf)]
    matrix = sparse_rows(entries, len(lows) * len(every), len(compiled.costs))
    compiled.add_rows(matrix, np.concatenate(lows), np.concatenate(highs))
    columns = np.full(bounds.shape, -1)
    columns[items, periods] = shares
    return columns, others
