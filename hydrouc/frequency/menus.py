"""Hour by hour: the cheapest secure commitments of each period, stated as a choice among them.

A relaxation runs a third of each large unit, and so loses only a third of one. A mix of whole commitments,
each at its own secure cost, cannot. The rows only tighten the model: any commitment that is not on a
period's menu stays possible, at a cost that none of those can be under.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.frequency.apart import PeriodDecomposition, taken_apart
from hydrouc.frequency.banks import others_mw
from hydrouc.frequency.formulation import linear_rules
from hydrouc.frequency.paths import SwitchingCosts
from hydrouc.frequency.programme import SecureProgramme
from hydrouc.frequency.rules import SecurityCriteria
from hydrouc.frequency.swing import COUNT, RESERVE
from hydrouc.solvers.linear import Entries, sparse_rows

_MOST_CELLS = 3_000_000  # commitments times periods; a larger fleet's relaxation is tight anyway
_WORK = 7000  # commitments that are priced, over all periods
_COLDNESS = 0.7  # what a start is taken to cost, between a hot one and a cold one
_BEYOND = 0.005  # of a period's cost: what is so much dearer than the best needs no price
_NEAR_PATH = 6  # commitments in each period


def has_menus(programme: SecureProgramme) -> bool:
    """A river's turbines are only estimated in the model, and smooth the relaxation anyway."""
    cells = math.prod(bank.count + 1 for bank in programme.banks) * programme.system.periods
    return cells <= _MOST_CELLS and not programme.whole.rivers


def _possible(programme: SecureProgramme, rules: SecurityCriteria, counts: Ints) -> Bools:
    """[commitment, period]: within the counts' limits, able to meet the load, and not plainly insecure."""
    system, banks, limits = programme.system, programme.banks, programme.handed.limits
    low, top = (np.array([getattr(bank, key) for bank in banks]) for key in ("low_mw", "top_mw"))
    least, most = others_mw(system)
    needed = np.maximum(system.demand_mw - limits[1, programme.deficit].sum(axis=0) - most, counts @ low)
    spare = counts @ top - needed
    possible = (spare >= -1e-6) & (counts @ low <= system.demand_mw - least + 1e-6)
    for at, bank in enumerate(banks):
        fewest, count = limits[:, programme.on[list(bank.groups)]].sum(axis=1) * (top[at] > 0)
        possible &= (fewest <= counts[:, at, None]) & (counts[:, at, None] <= count)
        for weights, by_load in linear_rules(system, banks, rules):
            allowed = by_load * system.demand_mw.clip(0) + 1e-6
            if weights[RESERVE].any():  # a unit's power and its own headroom go together
                holds = top[at] <= spare + allowed
            else:
                holds = low[at] <= (counts @ weights[COUNT] - weights[COUNT, at])[:, None] + allowed
            possible &= holds | (counts[:, at, None] == 0)
    return np.asarray(possible)


def add_menus(
    programme: SecureProgramme, rules: SecurityCriteria, clock: Clock, bounded: Callable[[float], None]
) -> list[Floats]:
    """`bounded` hears the bound of each round, or -inf.

    Returns guesses: the programme's limits, narrowed to the best path, and then to what is near it.
    """
    system, handed = programme.system, programme.handed
    counts = np.indices([bank.count + 1 for bank in programme.banks]).reshape(len(programme.banks), -1).T
    possible = _possible(programme, rules, counts)
    if not possible.any(axis=0).all():
        return []  # the search will find that there is no secure dispatch
    counts, possible = counts[possible.any(axis=1)], possible[possible.any(axis=1)]
    stores, switching = (
        bool(system.water.reservoirs or system.stores),
        SwitchingCosts(programme.banks, programme.groups, counts),
    )
    apart = taken_apart(programme, handed.relax(handed.limits, clock) if stores else None)
    constant = handed.constant + float(handed.limits[0, handed.columns("all_curtailed")].sum())
    bounds = None
    for bounds in _rounds(apart, counts, possible, switching, clock):
        # The periods' costs only assume what stored energy is worth.
        bounded(-math.inf if stores else switching.paths(bounds, 0.0).bound + constant)
    if bounds is None:
        return []
    paths, shares, others = switching.paths(bounds, _COLDNESS), *_state(programme, apart, counts, bounds)
    on_path, near = handed.limits.copy(), handed.limits.copy()
    for chosen, count in zip(programme.chosen, counts[paths.best].T, strict=True):
        on_path[:, chosen] = np.arange(1, len(chosen) + 1)[:, None] == count
    far = paths.through > np.sort(paths.through, axis=0)[min(_NEAR_PATH, len(counts)) - 1]
    near[1, shares[far & (shares >= 0)]] = near[1, others] = 0.0
    return [on_path, near]


def _rounds(
    apart: PeriodDecomposition, counts: Ints, possible: Bools, switching: SwitchingCosts, clock: Clock
) -> Iterator[Floats]:
    """[commitment, period]: bounds on the secure cost, which each round's duals raise.

    A round prices one commitment in each period: by turns the cheapest, and that of the cheapest path.
    """
    every = np.arange(possible.shape[1])
    bounds, priced = np.where(possible, -np.inf, np.inf), np.zeros(possible.shape, bool)
    picked = np.where(
        possible, counts @ np.array([bank.top_mw for bank in apart.programme.banks]), np.inf
    ).argmin(axis=0)
    for turn in range(int(np.clip(_WORK // len(every), 20, 100))):
        try:
            found = apart.solved(counts[picked], clock)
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
        picked = np.where(
            np.isfinite(waiting[turn % 2].min(axis=0)), waiting[turn % 2].argmin(axis=0), picked
        )


def _state(
    programme: SecureProgramme, apart: PeriodDecomposition, counts: Ints, bounds: Floats
) -> tuple[Ints, Ints]:
    """The cheapest bounds [commitment, period] get a column each, and the others share one.

    Returns the first, with -1 for the others, and the second [period].
    """
    handed, every = programme.handed, np.arange(programme.system.periods)
    listed = int(np.clip(2 * _WORK // len(every), 20, 200))
    best = bounds.min(axis=0)
    rest = np.sort(bounds, axis=0)[listed] if len(bounds) > listed else np.full(len(every), np.inf)
    closed = np.isinf(rest)
    bounds = np.minimum(bounds, np.where(np.isinf(bounds), np.inf, best + 10 * np.abs(best).max() + 1))
    rest = np.minimum(rest, best + 10 * np.abs(best).max() + 1)
    items, periods = np.nonzero((bounds < rest) | (closed & np.isfinite(bounds)))
    shares = handed.add_columns(np.zeros(len(items)), np.ones(len(items)))
    others = handed.add_columns(np.zeros(len(every)), 1.0 * ~closed)
    # Switches that are shut in the search cost nothing there.
    own = np.flatnonzero((apart.periods >= 0) & handed.limits[:, : len(apart.periods)].any(axis=0))
    scale = max(float(np.abs(best).mean()), 1.0) / 100
    reach = (np.abs(rest) + np.abs(best)) / scale + 1e3
    (unlisted,) = programme.unlisted = handed.add_columns(np.zeros(1), np.zeros(1))
    entries: Entries = [
        (apart.periods[own], own, apart.costs[own] / scale),
        (periods, shares, (best[periods] - bounds[items, periods]) / scale),
        (every, others, (best - rest) / scale),
        (every, unlisted, reach),
        (len(every) + periods, shares, 1.0),
        (len(every) + every, others, 1.0),
    ]
    lows, highs = [best / scale, np.ones(len(every))], [np.full(len(every), np.inf), np.ones(len(every))]
    for at, chosen in enumerate(programme.chosen):
        # A bank runs each count at least as much as the commitments that hold it; 0 is what the others leave.
        rows = len(every) * (len(lows) + np.arange(len(chosen) + 1))[:, None] + every
        entries += [
            (rows[counts[items, at], periods], shares, -1.0),
            (rows[1:], chosen, 1.0),
            (rows[0], chosen, -1.0),
        ]
        lows += [-np.ones(len(every)), *np.zeros(chosen.shape)]
        highs += [*np.full(rows.shape, np.inf)]
    matrix = sparse_rows(entries, len(lows) * len(every), len(handed.costs))
    handed.add_rows(matrix, np.concatenate(lows), np.concatenate(highs))
    columns = np.full(bounds.shape, -1)
    columns[items, periods] = shares
    return columns, others
