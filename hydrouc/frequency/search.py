"""The system's search, in which every commitment is simulated, and mended in the periods where it fails."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.frequency.banks import shares_freely
from hydrouc.frequency.commitment_hull import add_commitment_hull, has_commitment_hull
from hydrouc.frequency.criteria import SecurityCriteria
from hydrouc.frequency.separation import CutSeparator, add_at_least, descend, separator_of
from hydrouc.solvers.compiled import CompiledModel, Point
from hydrouc.system.dispatch import gap_of
from hydrouc.system.search import CommitmentSearch, widened

Report = Callable[[float, float], None]  # hears the best secure cost and the bound, after each iteration

_MOST_NO_GOODS, _NO_GOOD_NODES = 40, 200  # a tiny system has few commitments near the best
_MOST_REPAIRS = 6  # in a row; by then a repair is nearly the whole search
_GUESS_NODES, _GUESS_GAP = 10, 1e-5  # a first dispatch needs no proof
_FEW_CHOICES = 1200  # past so many, a tree search takes longer than it is worth
_NEAR_ENOUGH = 3.0  # times the gap, unless that was asked for


class CommitmentRepair:
    """Evaluates a commitment by simulation, and searches again around the periods in which it fails."""

    def __init__(self, separator: CutSeparator, report: Report) -> None:
        self._separator = separator
        self._report = report
        self.depth = 0  # repairs in a row; each frees more periods

    def __call__(self, search: CommitmentSearch, point: Point) -> None:
        separator, model = self._separator, search.model
        limits = model.fixed(point)
        shut = not limits[1, separator.excess].any()
        limits[1, separator.excess] = math.inf  # so that one solve shows every period that fails
        found = separator.solve_secure(limits, search.clock, search.gap / 20)
        failing = np.ones(model.system.periods, bool) if found is None else separator.failing(found)
        if shut and (failing.any() or separator.tiny):
            found = separator.solve_fixed(model.fixed(point), search.clock, search.gap / 20)
        if found is not None:
            search.record(separator.with_exact_cost(found))
        self._report(search.cost, search.bound)
        if found is None and self.depth < _MOST_REPAIRS:
            self.depth += 1
            try:
                search.search_near(point, widened(np.broadcast_to(failing, search.choices.shape), self.depth))
            finally:
                self.depth -= 1


def search_securely(
    search: CommitmentSearch, criteria: SecurityCriteria, most_nodes: int | None, report: Report
) -> None:
    """Add the commitment hull, run the usual search with repairs, and enumerate if the system is tiny."""
    separator = separator_of(search.model)
    large = search.choices.size > _FEW_CHOICES
    rounds = search.tuning.round_by_search and not large
    search.tuning = replace(
        search.tuning, round_by_search=rounds, dive_with_incumbent=False, limited_trees=not large
    )
    search.evaluate = repair = CommitmentRepair(separator, report)
    if has_commitment_hull(separator):
        with search.clock.step("Pricing each period's commitments"):
            _start_from_hull(search, criteria, report)
    if search.best is not None and large:
        # Its relaxation is slow and its tree slower, and they add little to the bound of the paths.
        with search.clock.step("Neighbourhoods"):
            search.search_windows(search.windows())
        if most_nodes is not None and gap_of(search.cost, search.bound) <= _NEAR_ENOUGH * search.gap:
            return
    if not search.done:
        search.run(most_nodes)
    if separator.tiny and separator.cuts is not None and not search.done and search.bound < math.inf:
        repair.depth = _MOST_REPAIRS  # the next commitment is the repair
        with search.clock.step("Trying rival commitments"):
            no_good_enumeration(search)


def _start_from_hull(search: CommitmentSearch, criteria: SecurityCriteria, report: Report) -> None:
    """Add the commitment hull, take its bound, and look for a first dispatch near its cheapest path."""

    def bounded(bound: float) -> None:
        search.bound = max(search.bound, bound)
        report(search.cost, search.bound)

    half = Clock(search.clock.remaining_seconds / 2, parent=search.clock)
    gap = max(search.gap / 10, _GUESS_GAP)
    for limits in add_commitment_hull(separator_of(search.model), criteria, half, bounded):
        if search.best is None:
            search.offer(search.compiled.search(limits, search.clock, gap, most_nodes=_GUESS_NODES)[0])


def no_good_enumeration(search: CommitmentSearch) -> None:
    """Offer each commitment that the lifted cuts allow to be cheaper than the best, and then bar it.

    No other can be cheaper, under the bound's assumption. A tree search does not get past the first of
    them, since the lifts let it look cheaper than it is however often it is tried.
    """
    model, clock, gap = search.model, search.clock, search.gap / 2
    separator = separator_of(model)
    untried = separator.copy()
    compiled, columns = untried.compiled, separator.binaries()

    def cutoff() -> float:
        return math.inf if search.best is None else search.cost - gap * abs(search.cost)

    # Where a ramp joins periods, one may fail for what runs in another.
    apart = all(shares_freely(model.system, group) for group in model.groups)
    if search.best is not None:
        add_no_good_cut(compiled, columns.ravel(), search.best.values)
    for _ in range(_MOST_NO_GOODS):
        point, _ = compiled.search(
            compiled.limits, clock, gap, None, _NO_GOOD_NODES, lambda _, at: at >= cutoff()
        )
        clock.check()
        if point is None or point.cost >= cutoff():
            return
        search.offer(point)
        untried.add_cuts(point, gap / 20)  # its cuts also answer for commitments like it
        add_no_good_cut(compiled, columns.ravel(), point.values)
        if apart and (own := descend(separator, model.fixed(point), point, clock)) is not None:
            for period in columns.T[separator.failing(own)]:
                add_no_good_cut(compiled, period, point.values)


def add_no_good_cut(compiled: CompiledModel, binaries: Ints, values: Floats) -> None:
    """Add a row by which at least one of the `binaries` must differ from its value in `values`."""
    taken = values[binaries].round()
    add_at_least(compiled, [(0, binaries, 1 - 2 * taken)], np.array([1 - taken.sum()]))
