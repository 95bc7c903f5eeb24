"""What one run of `dispatch` has: its settings, and the best audited dispatch and bound so far."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

from pyomo.core import ConcreteModel

from hydrouc.arrays import Floats
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.solvers.pyomo_models import mps_bytes, require_solver, solve_with
from hydrouc.system.audit import account, audit
from hydrouc.system.dispatch import Account, Dispatch
from hydrouc.system.dispatch_model import DispatchModel, Separator
from hydrouc.system.formulation import build
from hydrouc.system.formulation.river import LinearisedRiver
from hydrouc.system.groups import Group, groups_of
from hydrouc.system.model import System
from hydrouc.system.search import CommitmentSearch, Keep

Views = Sequence[LinearisedRiver]


class InfeasibleModelError(Exception):
    """The job's latest model has no solution."""


class SecurityRequirement(Protocol):
    """What a job may be given beside its system: it adds rows, separates cuts and checks a result."""

    groups: list[Group]  # of thermal units, in place of the usual ones

    def adapt(self, view: LinearisedRiver) -> LinearisedRiver:
        """Return a linearised river as the rows of security need it."""

    def add_rows(self, model: ConcreteModel, views: Views) -> Callable[[DispatchModel], Separator]:
        """Add the linear rows of security, and return what makes the compiled model's separator."""

    def search(self, job: "DispatchJob", search: CommitmentSearch, most_nodes: int | None) -> None:
        """Run a search in which only secure commitments count."""

    def violations(self, dispatch: Dispatch) -> Sequence[object]:
        """Return the ways in which a dispatch is not secure."""


class DispatchJob:
    """One run of the dispatch: it builds and searches models, and keeps the best audited dispatch."""

    def __init__(
        self,
        system: System,
        clock: Clock,
        gap: float,
        solver: str | None = None,
        mps: Callable[[bytes], None] | None = None,
        security: SecurityRequirement | None = None,
    ) -> None:
        if solver is not None:
            require_solver(solver)
        self.system = system
        self.clock = clock
        self.gap = gap
        self.mps = mps
        self.security = security
        self.groups = security.groups if security else groups_of(system)
        self.views: Views = ()  # of the rivers, in the latest model
        self.best: tuple[Dispatch, Account] | None = None
        self.bound = -math.inf
        self.prices: tuple[Floats, Floats] | None = None  # of demand and of reserve
        self.last_faults: Sequence[object] = ()
        self.notes = list(system.notes_and_warnings)
        self.cut_short = False
        self.most_nodes: int | None = None  # of a tree search, once there is a dispatch
        self._solver = solver
        # The latest model with its Pyomo source, which is large and so kept only for another solver.
        self._source: tuple[DispatchModel, ConcreteModel] | None = None

    def offer(self, dispatch: Dispatch) -> float | None:
        """Audit a dispatch, and keep it unless it is dearer than the best. Return its cost if it passes."""
        self.last_faults = audit(self.system, dispatch)
        if self.security and not self.last_faults:
            self.last_faults = self.security.violations(dispatch)
        if self.last_faults:
            return None
        found = account(self.system, dispatch)
        if self.best is None or found.cost <= self.best[1].cost + 1e-9 * abs(found.cost):
            self.best = dispatch, found
        return found.cost

    def model(self, views: Views = (), export: bool = True) -> DispatchModel:
        """Build the model of the whole system, with its rivers as in `views`, and write any MPS file."""
        self.views = views
        with self.clock.step("Building the model"):
            self.clock.check()
            model, source = self.compile(self.system, views, self.mps if export else None)
            self._source = None if self._solver is None else (model, source)
            return model

    def compile(
        self, system: System, views: Views = (), mps: Callable[[bytes], None] | None = None
    ) -> tuple[DispatchModel, ConcreteModel]:
        """Build and compile a model, with the rows of security. `system` may be the job's without rivers."""
        views = list(map(self.security.adapt, views)) if self.security else views
        source = build(system, self.groups, views, self.gap, clock=self.clock)
        separator_for = self.security.add_rows(source, views) if self.security else None
        if mps is not None:
            mps(mps_bytes(source))
        if system is self.system:  # a subproblem is compiled even so, since it may complete a dispatch
            self.clock.check()
        model = DispatchModel(system, self.groups, source)
        model.separator = separator_for(model) if separator_for else None
        return model, source

    def search(
        self, model: DispatchModel, gap: float, clock: Clock, keep: Keep, most_nodes: int | None
    ) -> CommitmentSearch:
        """Search a model for its best commitment, and return the search, finished or timed out."""
        search = CommitmentSearch(model, gap, clock, keep)
        try:
            if self.security:
                self.security.search(self, search, most_nodes)
            elif self._solver is not None and self._source is not None and self._source[0] is model:
                with self.clock.step(f"Solving ({self._solver})"):
                    values, search.bound = solve_with(self._solver, self._source[1], gap * 0.8, clock)
                    self.cut_short |= clock.expired
                    search.clock = self.clock
                    search.offer(None if values is None else model.compiled.point(values))
            else:
                search.run(most_nodes)
        except OutOfTimeError:
            self.cut_short = search.timed_out = True
        return search

    def part_of_clock(self, share: float) -> Clock:
        """Return a clock for a share of the time that is left, whose steps are counted with the run's."""
        part = Clock(share * self.clock.remaining_seconds, self.clock.say, self.clock)
        part.step_seconds = self.clock.step_seconds
        return part
