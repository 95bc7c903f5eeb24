"""A good commitment soon, and a bound.

HiGHS finds a tight bound quickly and a good schedule slowly. So schedules come from rounding the relaxation
and from small neighbourhoods, and the whole tree search runs only if those leave the gap open.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock
from hydrouc.solvers.compiled import QUICK_SEARCH, Point
from hydrouc.system.dispatch import gap_of
from hydrouc.system.programme import DispatchModel

_NODES = 30
_SMALL_CHOICES = 600  # up to so many, the tree search needs no help from neighbourhoods
_WINDOW_HOURS = 16
_WIDER = (2, 3)  # times the usual window
_MOST_SWEEPS = 3
_MOST_TREES = 12
_DEAR_SHARE, _RUINOUS_SHARE = 2.5e-4, 1e-2  # of the cost, for one step of a dive
_WHOLE = 1e-6


class CommitmentSearch:
    """`best` and `bound` are valid at every moment. `keep` returns a better point's true cost, or None."""

    def __init__(
        self, programme: DispatchModel, gap: float, clock: Clock, keep: Callable[[Point], float | None]
    ) -> None:
        self.programme, self.handed, self.gap, self.clock, self._keep = (
            programme,
            programme.handed,
            gap,
            clock,
            keep,
        )
        self.best: Point | None = None
        self.cost, self.bound = math.inf, -math.inf
        self._choices: Ints = programme.choices()
        # A river's water keeps even a small neighbourhood large.
        self._rounds_by_search = not programme.system.rivers

    def run(self, most_nodes: int | None = None) -> None:
        """Leaves the bound at inf if the model is infeasible. `most_nodes` holds once there is a dispatch."""
        with self.clock.step("Relaxation"):
            if (relaxed := self.programme.relaxed(self.handed.limits, self.clock)) is None:
                self.bound = math.inf if self.best is None else self.bound
                return
            self.bound, shares = max(self.bound, relaxed.cost), relaxed.values[self._choices]
        with self.clock.step("Rounding"):
            if self._rounds_by_search and not self.done:
                self._within(relaxed, widened(_fractional(shares), 1))
            self._offer_dive(wary=False)
        with self.clock.step("Neighbourhoods"):
            for sweep in range(_MOST_SWEEPS if shares.size > _SMALL_CHOICES else 0):
                before = self.cost
                for free in self._neighbourhoods(shares):
                    assert self.best is not None
                    self._within(self.best, free)
                if not sweep:
                    self._offer_dive(wary=True)
                if not before - self.cost > 0.2 * self.gap * abs(self.cost):
                    break
            self._wider_windows()
        with self.clock.step("Tree search"):
            for _ in range(1 if self.programme.system.rivers else _MOST_TREES):
                if self.done or not self._tree(None if self.best is None else most_nodes):
                    break

    @property
    def done(self) -> bool:
        return self.best is not None and gap_of(self.cost, self.bound) <= self.gap

    def offer(self, point: Point | None) -> None:
        """Dispatch the point's commitment at its true costs."""
        if point is None or point.cost >= self.cost - 1e-9 * abs(point.cost):
            return
        self._record(self.programme.truthful(point))  # it stands if the clock runs out below
        if self.programme.curved or self.cost > point.cost + 1e-6 * abs(point.cost):
            polished = self.programme.polished(self.programme.fixed(point), self.clock, self.gap / 20)
            if polished is not None:
                self._record(self.programme.truthful(polished))

    def _record(self, point: Point) -> None:
        if point.cost < self.cost and (cost := self._keep(point)) is not None and cost < self.cost:
            self.best, self.cost = point, cost

    def _enough(self, cost: float, bound: float) -> bool:
        """The model may underrate quadratic costs by a fifth of the gap."""
        return gap_of(cost, max(bound, self.bound)) <= self.gap * (0.8 if self.programme.curved else 1.0)

    def _within(self, around: Point, free: Bools) -> None:
        """Search with all but the `free` choices [row, period] as in `around`."""
        limits, held = self.handed.limits.copy(), self._choices[~free]
        limits[:, held] = around.values[held].round()
        start = self.best if around is self.best else None
        point, _ = self.handed.search(
            limits,
            self.clock,
            self.gap / 10,
            start,
            _NODES,
            lambda cost, _: self._enough(cost, -math.inf),
            **QUICK_SEARCH,
        )
        self.offer(point)
        self.clock.check()

    def _offer_dive(self, wary: bool) -> None:
        if not self.done and (dived := self._dive(wary)) is not None:
            if _fractional(dived.values[self.handed.integer]).any():
                self._within(dived, np.zeros(self._choices.shape, bool))
            else:
                self.offer(dived)

    def _dive(self, wary: bool) -> Point | None:
        """Round up the choices that are nearest to it, a few at a time. None if that runs aground.

        If `wary`, a dear step is weighed against rounding down.
        """
        columns = self._choices.ravel()

        def round_nearest(limits: Floats, point: Point, split: Ints) -> tuple[Floats, Point | None]:
            values = point.values[columns]
            ranked = split[np.argsort(-(values[split] % 1), kind="stable")]
            picked = ranked[values[ranked] % 1 >= values[ranked[0]] % 1 - 0.05][: max(8, len(split) // 8)]
            return self._rounded(limits, point, columns[picked], wary)

        return self.handed.dive(columns, round_nearest, self.clock, _WHOLE, cutoff=self.cost)

    def _rounded(
        self, limits: Floats, point: Point, columns: Ints, wary: bool
    ) -> tuple[Floats, Point | None]:
        up, down = limits.copy(), limits.copy()
        up[0, columns], down[1, columns] = np.ceil(point.values[columns]), np.floor(point.values[columns])
        raised = self.handed.relax(up, self.clock)
        if raised is not None and raised.cost - point.cost <= (_DEAR_SHARE if wary else _RUINOUS_SHARE) * abs(
            point.cost
        ):
            return up, raised
        lowered = self.handed.relax(down, self.clock)
        if raised is None and lowered is None and len(columns) > 1:
            return self._rounded(limits, point, columns[:1], wary)
        return (down, lowered) if raised is None or (lowered and lowered.cost < raised.cost) else (up, raised)

    def _neighbourhoods(self, shares: Floats) -> Iterator[Bools]:
        """Wherever the best differs from the relaxation; then windows of time, the most different first."""

        def differing() -> Bools:
            assert self.best is not None
            return np.asarray(np.abs(self.best.values[self._choices] - shares) > _WHOLE)

        if self.best is None or self.done:
            return
        yield widened(differing(), 2)
        for window in sorted(self._windows(), key=lambda window: -int(differing()[:, window].sum())):
            if not self.done and differing()[:, window].any():
                yield np.broadcast_to(window, shares.shape)

    def _wider_windows(self) -> None:
        """Over a long horizon these find what the tree does not, such as a whole day run otherwise."""
        sets = [windows for windows in map(self._windows, _WIDER) if windows[3:]]  # a few would be the tree
        if self.best is None or self.done or self.programme.system.rivers or not sets:
            return
        self._tree(1)  # the root's cuts give most of the bound, which may be enough
        for window in (window for windows in sets for window in windows):
            if not self.done:
                self._within(self.best, np.broadcast_to(window, self._choices.shape))

    def _windows(self, times: int = 1) -> list[Bools]:
        """Each is [period]. They overlap."""
        system = self.programme.system
        span = times * int(np.clip(_WINDOW_HOURS / system.step_hours, 8, 24))
        middles = np.arange(span / 3, system.periods, span / 1.5)
        return [np.abs(np.arange(system.periods) - middle) <= span / 2 for middle in middles]

    def _tree(self, most_nodes: int | None) -> bool:
        """False if another search could not do better."""
        rows = self.handed.matrix.shape[0]
        point, bound = self.handed.search(
            self.handed.limits, self.clock, 0.0, self.best, most_nodes, self._enough
        )
        self.bound = max(self.bound, min(bound, self.cost))
        if point is not None:
            self.offer(point)
            self.programme.sharpen(point, self.gap / 20)
        self.clock.check()
        return bool(self.handed.matrix.shape[0] > rows)


def _fractional(values: Floats) -> Bools:
    return np.asarray(np.abs(values - values.round()) > _WHOLE)


def widened(cells: Bools, periods: int) -> Bools:
    padded = np.pad(cells, ((0, 0), (periods, periods)))
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, 2 * periods + 1, axis=1).any(axis=2))
