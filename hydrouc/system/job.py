"""What one run of `dispatch` has: its settings, and the best audited dispatch and bound so far."""

import math
from collections.abc import Callable, Sequence

from pyomo.core import ConcreteModel

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.river.schedule import Plan
from hydrouc.solvers.compiled import Point
from hydrouc.solvers.pyomo_models import mps_bytes, require_solver, solve_with
from hydrouc.system.audit import account, audit
from hydrouc.system.diagnosis import explanation
from hydrouc.system.dispatch import Account, Dispatch
from hydrouc.system.formulation import build
from hydrouc.system.formulation.river import LinearisedRiver
from hydrouc.system.groups import groups_of
from hydrouc.system.model import System
from hydrouc.system.programme import DispatchModel
from hydrouc.system.search import CommitmentSearch


class DispatchJob:
    def __init__(
        self,
        system: System,
        clock: Clock,
        gap: float,
        solver: str | None = None,
        mps: Callable[[bytes], None] | None = None,
    ) -> None:
        if solver is not None:
            require_solver(solver)
        self.system, self.clock, self.gap, self._solver, self._mps = system, clock, gap, solver, mps
        self.groups = groups_of(system)
        self.best: tuple[Dispatch, Account] | None = None
        self.bound = -math.inf
        self.prices: tuple[Floats, Floats] | None = None  # of demand and of reserve
        self.last_faults: Sequence[object] = ()
        self.notes = list(system.notes_and_warnings)
        self.cut_short = False
        self.known_plans: tuple[Plan, ...] = ()  # of the rivers, around which to commit first
        self.most_nodes: int | None = None  # of a tree search, once there is a dispatch
        self._model: ConcreteModel | None = None  # kept only for another solver: it is large

    def faults(self, dispatch: Dispatch) -> Sequence[object]:
        return audit(self.system, dispatch)

    def offer(self, dispatch: Dispatch) -> float | None:
        """Its true cost; None if it fails the audit. It is kept unless it is dearer than the best."""
        self.last_faults = self.faults(dispatch)
        if self.last_faults:
            return None
        found = account(self.system, dispatch)
        if self.best is None or found.cost <= self.best[1].cost + 1e-9 * abs(found.cost):
            self.best = dispatch, found
        return found.cost

    def programme(self, views: Sequence[LinearisedRiver] = (), export: bool = True) -> DispatchModel:
        with self.clock.step("Building the model"):
            self.clock.check()
            model = self.model(self.system, views)
            if export and self._mps is not None:
                self._mps(mps_bytes(model))
            self._model = model if self._solver is not None else None
            self.clock.check()
            return self.handed_over(self.system, model)

    def model(self, system: System, views: Sequence[LinearisedRiver]) -> ConcreteModel:
        """`system` is the job's own, or that without its rivers."""
        return build(system, self.groups, views, self.gap, clock=self.clock)

    def handed_over(self, system: System, model: ConcreteModel) -> DispatchModel:
        return DispatchModel(system, self.groups, model)

    def searcher(
        self, programme: DispatchModel, gap: float, clock: Clock, keep: Callable[[Point], float | None]
    ) -> CommitmentSearch:
        return CommitmentSearch(programme, gap, clock, keep)

    def explanation(self, views: Sequence[LinearisedRiver]) -> str:
        """Why the model is infeasible."""
        return explanation(self.system, self.groups, views, self.clock)

    def search(self, search: CommitmentSearch, most_nodes: int | None = None) -> None:
        """On the latest programme."""
        if self._solver is None:
            search.run(most_nodes or self.most_nodes)
            return
        with self.clock.step(f"Solving ({self._solver})"):
            values, search.bound = solve_with(self._solver, self._model, search.gap * 0.8, search.clock)
            self.cut_short |= search.clock.expired
            search.clock = self.clock
            search.offer(None if values is None else search.handed.point(values))

    def part_of_clock(self, share: float) -> Clock:
        """It counts its steps with the run's."""
        part = Clock(share * self.clock.remaining_seconds, self.clock.say, self.clock)
        part.step_seconds = self.clock.step_seconds
        return part
