"""The system's search, in which every commitment is simulated, and mended in the periods where it fails."""

import math
from collections.abc import Callable

import numpy as np

from hydrouc.arrays import Bools
from hydrouc.clock import Clock
from hydrouc.frequency.menus import add_menus, has_menus
from hydrouc.frequency.programme import SecureProgramme
from hydrouc.frequency.rivals import rivals
from hydrouc.frequency.rules import SecurityCriteria
from hydrouc.solvers.compiled import Point
from hydrouc.system.dispatch import gap_of
from hydrouc.system.search import CommitmentSearch, widened

_MOST_REPAIRS = 6
_GUESS_NODES, _GUESS_GAP = 10, 1e-5
_FEW_CHOICES = 1200
_NEAR_ENOUGH = 3.0  # times the gap, unless that was asked for


class SecureSearch(CommitmentSearch):
    """`tried` hears of each iteration: the cost of the best secure dispatch so far, and the bound."""

    def __init__(
        self,
        programme: SecureProgramme,
        rules: SecurityCriteria,
        gap: float,
        clock: Clock,
        keep: Callable[[Point], float | None],
        tried: Callable[[float, float], None],
    ) -> None:
        super().__init__(programme, gap, clock, keep)
        self.secure, self._rules, self._tried, self._repairs = programme, rules, tried, 0
        self._large = self._choices.size > _FEW_CHOICES
        self._rounds_by_search &= not self._large

    def run(self, most_nodes: int | None = None) -> None:
        if has_menus(self.secure):
            with self.clock.step("Pricing each period's commitments"):
                self._follow_menus()
        if self.best is not None and self._large:
            # Its relaxation is slow and its tree slower, and they add little to the bound of the paths.
            with self.clock.step("Neighbourhoods"):
                for window in self._windows():
                    if not self.done:
                        self._within(self.best, np.broadcast_to(window, self._choices.shape))
            if most_nodes is not None and gap_of(self.cost, self.bound) <= _NEAR_ENOUGH * self.gap:
                return
        if not self.done:
            super().run(most_nodes)
        if self.secure.tiny and self.secure.cuts is not None and not self.done and self.bound < math.inf:
            self._repairs = _MOST_REPAIRS  # the next rival is the repair
            with self.clock.step("Trying rival commitments"):
                for point in rivals(self.secure, self.best, self._worth_trying, self.gap / 2, self.clock):
                    self.offer(point)

    def _worth_trying(self) -> float:
        return math.inf if self.best is None else self.cost - self.gap / 2 * abs(self.cost)

    def _tree(self, most_nodes: int | None) -> bool:
        return (most_nodes is None or not self._large) and super()._tree(most_nodes)

    def _follow_menus(self) -> None:
        half = Clock(self.clock.remaining_seconds / 2, parent=self.clock)
        for limits in add_menus(self.secure, self._rules, half, self._bounded):
            if self.best is None:
                self.offer(
                    self.handed.search(
                        limits, self.clock, max(self.gap / 10, _GUESS_GAP), most_nodes=_GUESS_NODES
                    )[0]
                )

    def _bounded(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self._tried(self.cost, self.bound)

    def _offer_dive(self, wary: bool) -> None:
        if self.best is None:  # a dive is blind to the cuts that its own commitments will need
            super()._offer_dive(wary)

    def _within(self, around: Point, free: Bools) -> None:
        """It proves nothing, so it may keep to the cuts as they are before their lifts."""
        limits, caution = self.handed.limits, self.secure.caution
        before, limits[0, caution] = limits[0, caution], 1.0
        try:
            super()._within(around, free)
        finally:
            limits[0, caution] = before

    def offer(self, point: Point | None) -> None:
        if point is None or point.cost >= self.cost - 1e-9 * abs(point.cost):
            return
        programme, limits = self.secure, self.secure.fixed(point)
        shut = not limits[1, programme.excess].any()
        limits[1, programme.excess] = math.inf  # so that one solve shows every period that fails
        found = programme.cut_down(limits, self.clock, self.gap / 20)
        failing = np.ones(programme.system.periods, bool) if found is None else programme.failing(found)
        if shut and (failing.any() or programme.tiny):
            found = programme.polished(programme.fixed(point), self.clock, self.gap / 20)
        if found is not None:
            self._record(programme.truthful(found))
        self._tried(self.cost, self.bound)
        if found is None and self._repairs < _MOST_REPAIRS:
            self._repair(point, failing)

    def _repair(self, point: Point, failing: Bools) -> None:
        """Each repair in a row frees more of the periods around those that fail."""
        self._repairs += 1
        try:
            self._within(point, widened(np.broadcast_to(failing, self._choices.shape), self._repairs))
        finally:
            self._repairs -= 1
