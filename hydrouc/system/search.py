"""A good commitment soon, and a bound.

HiGHS finds a tight bound quickly and a good schedule slowly. So schedules come from rounding the relaxation
and from small neighbourhoods, and the whole tree search runs only if those leave the gap open.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock
from hydrouc.solvers.compiled import QUICK_SEARCH, Point
from hydrouc.system.dispatch import gap_of
from hydrouc.system.dispatch_model import DispatchModel
from hydrouc.system.tuning import TUNING

_INTEGRALITY = 1e-6  # HiGHS's own tolerance

# Hears of a better point, and returns its true cost; or None, to reject it.
Keep = Callable[[Point], float | None]


class CommitmentSearch:
    """A search of a model for its cheapest commitment, whose `best` and `bound` are always valid."""

    def __init__(self, model: DispatchModel, gap: float, clock: Clock, keep: Keep) -> None:
        self.model = model
        self.compiled = model.compiled
        self.gap = gap
        self.clock = clock
        self.choices: Ints = model.choices()
        self.tuning = replace(TUNING, round_by_search=not model.system.rivers)
        self.evaluate: Callable[[CommitmentSearch, Point], None] = _evaluate  # dispatches a commitment
        self.best: Point | None = None
        self.cost, self.bound = math.inf, -math.inf
        self.timed_out = False
        self._keep = keep

    def run(self, most_nodes: int | None = None) -> None:
        """Relax, round, search neighbourhoods, then branch. The bound is inf if the model is infeasible."""
        with self.clock.step("Relaxation"):
            if (relaxed := self.model.relax(self.compiled.limits, self.clock)) is None:
                self.bound = math.inf if self.best is None else self.bound
                return
            self.bound = max(self.bound, relaxed.cost)
        shares = relaxed.values[self.choices]
        with self.clock.step("Rounding"):
            if self.tuning.round_by_search and not self.done:
                self.search_near(relaxed, widened(_fractional(shares), 1))
            self._offer_dive(wary=False)
        with self.clock.step("Neighbourhoods"):
            self._sweep(shares)
            self._search_wider_windows()
        with self.clock.step("Tree search"):
            for _ in range(1 if self.model.system.rivers else self.tuning.trees):
                if self.done or not self._branch(None if self.best is None else most_nodes):
                    break

    def _sweep(self, shares: Floats) -> None:
        """Search the neighbourhoods of the best point in turn, for as long as a pass over them gains."""
        for sweep in range(self.tuning.sweeps if shares.size > self.tuning.small_choices else 0):
            before = self.cost
            for free in self._neighbourhoods(shares):
                assert self.best is not None
                self.search_near(self.best, free)
            if not sweep:
                self._offer_dive(wary=True)
            if not before - self.cost > 0.2 * self.gap * abs(self.cost):
                break

    @property
    def done(self) -> bool:
        return self.best is not None and gap_of(self.cost, self.bound) <= self.gap

    def offer(self, point: Point | None) -> None:
        """Evaluate a point's commitment, if the model takes it to be cheaper than the best."""
        if point is not None and point.cost < self.cost - 1e-9 * abs(point.cost):
            self.evaluate(self, point)

    def record(self, point: Point) -> None:
        """Take a point as the best, if `keep` accepts it at a lower true cost."""
        if point.cost < self.cost and (cost := self._keep(point)) is not None and cost < self.cost:
            self.best, self.cost = point, cost

    def _enough(self, cost: float, bound: float = -math.inf) -> bool:
        """Return whether the gap is met, sparing a fifth of it for underrated quadratic costs."""
        return gap_of(cost, max(bound, self.bound)) <= self.gap * (0.8 if self.model.curved else 1.0)

    def search_near(self, around: Point, free: Bools) -> None:
        """Run a short tree search with all but the `free` choices [row, period] fixed as in `around`."""
        limits, held = self.compiled.limits.copy(), self.choices[~free]
        limits[:, held] = around.values[held].round()
        if self.model.separator:  # this search proves nothing, so it may keep to the narrowed cuts
            limits[0, self.model.separator.caution] = 1.0
        start = self.best if around is self.best else None
        gap, nodes = self.gap / 10, self.tuning.neighbourhood_nodes
        point, _ = self.compiled.search(
            limits, self.clock, gap, start, nodes, lambda cost, _: self._enough(cost), **QUICK_SEARCH
        )
        self.offer(point)
        self.clock.check()

    def search_windows(self, windows: Iterable[Bools]) -> None:
        """Search around the best point with each window of time free in turn, until the gap is met."""
        for window in windows:
            if self.best is not None and not self.done:
                self.search_near(self.best, np.broadcast_to(window, self.choices.shape))

    def _offer_dive(self, wary: bool) -> None:
        """Dive to a commitment, and offer it."""
        if self.best is not None and not self.tuning.dive_with_incumbent:
            return
        if not self.done and (dived := self._dive(wary)) is not None:
            if _fractional(dived.values[self.compiled.integer]).any():
                self.search_near(dived, np.zeros(self.choices.shape, bool))
            else:
                self.offer(dived)

    def _dive(self, wary: bool) -> Point | None:
        """Round up the choices that are nearest to it, a few at a time; None if that fails.

        If `wary`, a dear step is weighed against rounding down.
        """
        columns = self.choices.ravel()

        def round_nearest(limits: Floats, point: Point, split: Ints) -> tuple[Floats, Point | None]:
            values = point.values[columns]
            ranked = split[np.argsort(-(values[split] % 1), kind="stable")]
            picked = ranked[values[ranked] % 1 >= values[ranked[0]] % 1 - 0.05][: max(8, len(split) // 8)]
            return self._rounded(limits, point, columns[picked], wary)

        return self.compiled.dive(columns, round_nearest, self.clock, _INTEGRALITY, cutoff=self.cost)

    def _rounded(
        self, limits: Floats, point: Point, columns: Ints, wary: bool
    ) -> tuple[Floats, Point | None]:
        """Round these columns up, or down if that is cheaper; return the limits and the point."""
        up, down = limits.copy(), limits.copy()
        up[0, columns], down[1, columns] = np.ceil(point.values[columns]), np.floor(point.values[columns])
        raised = self.compiled.relax(up, self.clock)
        dear = self.tuning.dear_step if wary else self.tuning.ruinous_step
        if raised is not None and raised.cost - point.cost <= dear * abs(point.cost):
            return up, raised
        lowered = self.compiled.relax(down, self.clock)
        if raised is None and lowered is None and len(columns) > 1:
            return self._rounded(limits, point, columns[:1], wary)
        return (down, lowered) if raised is None or (lowered and lowered.cost < raised.cost) else (up, raised)

    def _neighbourhoods(self, shares: Floats) -> Iterator[Bools]:
        """Yield the choices to free: where the best differs from the relaxation, then windows."""

        def differing() -> Bools:
            assert self.best is not None
            return np.asarray(np.abs(self.best.values[self.choices] - shares) > _INTEGRALITY)

        if self.best is None or self.done:
            return
        yield widened(differing(), 2)
        for window in sorted(self.windows(), key=lambda window: -int(differing()[:, window].sum())):
            if not self.done and differing()[:, window].any():
                yield np.broadcast_to(window, shares.shape)

    def _search_wider_windows(self) -> None:
        """Search long windows, which find what a tree does not, such as a day run otherwise."""
        sets = [windows for windows in map(self.windows, self.tuning.wider_windows) if windows[3:]]
        if self.best is None or self.done or self.model.system.rivers or not sets:
            return
        self._branch(1)  # the root's cuts give most of the bound, which may be enough
        self.search_windows(window for windows in sets for window in windows)

    def windows(self, times: int = 1) -> list[Bools]:
        """Return overlapping windows of time, each a mask [period], so many `times` the usual."""
        system = self.model.system
        span = times * int(np.clip(self.tuning.window_hours / system.step_hours, 8, 24))
        middles = np.arange(span / 3, system.periods, span / 1.5)
        return [np.abs(np.arange(system.periods) - middle) <= span / 2 for middle in middles]

    def _branch(self, most_nodes: int | None) -> bool:
        """Run one tree search; return whether it led to cuts, so that another could do better."""
        if most_nodes is not None and not self.tuning.limited_trees:
            return False
        rows = self.compiled.matrix.shape[0]
        limits = self.compiled.limits
        point, bound = self.compiled.search(limits, self.clock, 0.0, self.best, most_nodes, self._enough)
        # Cuts of security, or a tolerance, may exclude the best point; then the tree bounds only the others.
        excluded = self.model.separator is not None or bound == math.inf
        self.bound = max(self.bound, min(bound, self.cost) if excluded else bound)
        if point is not None:
            self.offer(point)
            self.model.add_cuts(point, self.gap / 20)
        self.clock.check()
        return bool(self.compiled.matrix.shape[0] > rows)


def _evaluate(search: CommitmentSearch, point: Point) -> None:
    """Dispatch a point's commitment at its true costs, and record it in the search."""
    model = search.model
    search.record(model.with_exact_cost(point))  # it stands if the clock runs out below
    inexact = model.curved or search.cost > point.cost + 1e-6 * abs(point.cost)
    if inexact and (exact := model.solve_fixed(model.fixed(point), search.clock, search.gap / 20)):
        search.record(model.with_exact_cost(exact))


def _fractional(values: Floats) -> Bools:
    return np.asarray(np.abs(values - values.round()) > _INTEGRALITY)


def widened(cells: Bools, periods: int) -> Bools:
    """Widen each marked cell of a mask [row, period] by so many periods to either side."""
    padded = np.pad(cells, ((0, 0), (periods, periods)))
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, 2 * periods + 1, axis=1).any(axis=2))
