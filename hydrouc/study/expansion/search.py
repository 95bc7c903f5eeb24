"""Benders' search for an investment: its master problem, in-out steps on its relaxation, then integers."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.solvers.compiled import SolverError
from hydrouc.solvers.linear import LinearProgram
from hydrouc.study.expansion.model import Expansion
from hydrouc.study.expansion.weeks import CAPACITY_SLACK_MW, FeasibilityCut, OperatingCosts, Subproblems
from hydrouc.system.audit import RELATIVE_TOLERANCE
from hydrouc.system.dispatch import gap_of

_GROUP_SIZE = 1e4  # a group's cost in the solver's units, which sets its tolerances at about 1e-10 of that
_NEW = 1e-11  # the share of a group's cost by which a cut must pass the earlier ones
_WIDEST_RANGE = 1e6  # between the dearest trial's operation and the cost that sets the solver's units


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """The investment that the master problem proposes, with its lower bound on the total cost."""

    investment_mw: Floats
    bound: float  # no investment of the kind that was asked for costs less


class MasterProblem:
    """Benders' master problem: the cheapest investment, if the weeks cost what their cuts say."""

    def __init__(self, expansion: Expansion) -> None:
        self.expansion = expansion
        count = len(expansion.candidates)
        self._groups: Ints = np.zeros(0, np.int64)  # these three are [cut]
        self._intercepts, self._slopes = np.zeros(0), np.zeros((0, count))
        self._rules = [(each.weights, each.low, each.high) for each in expansion.limits]
        self._origins = np.zeros(0)  # [group]: its costs are counted from its latest, in units of `_money`
        self._sizes: list[float] = []  # of each trial's operation
        self._bound = -np.inf

    @property
    def _money(self) -> float:
        """The solver's unit of money, from the low side: in a lavish trial's, cheap candidates seem free."""
        if not self._sizes:
            return 1.0
        size = max(min(self._sizes), self._bound, max(self._sizes) / _WIDEST_RANGE)
        return max(size / len(self._origins) / _GROUP_SIZE, 1e-3)

    @property
    def has_cuts(self) -> bool:
        """Whether it has optimality cuts; until then its solutions bound nothing."""
        return bool(len(self._groups))

    def add_cuts(self, found: OperatingCosts | FeasibilityCut) -> None:
        """Add a trial's feasibility cut, or those of its optimality cuts that are new."""
        mw = found.investment_mw
        if isinstance(found, FeasibilityCut):
            size = float(np.abs(found.slopes).max()) or 1.0
            # A cut that moved the investment less would be lost in the solver's tolerance.
            weights, step = found.slopes / size, max(found.slack / size, CAPACITY_SLACK_MW)
            self._rules.append((weights, -np.inf, float((weights * mw).sum()) - step))
            return
        known = np.full(len(found.costs), -np.inf)
        np.maximum.at(known, self._groups, self._intercepts + (self._slopes * mw).sum(axis=1))
        new = np.flatnonzero(found.costs - known > _NEW * np.abs(found.costs))
        self._groups = np.r_[self._groups, new]
        self._intercepts = np.r_[self._intercepts, (found.costs - (found.slopes * mw).sum(axis=1))[new]]
        self._slopes = np.vstack([self._slopes, found.slopes[new]])
        self._origins = found.costs
        self._sizes.append(float(np.abs(found.costs).sum()))

    def propose(self, integer: bool, clock: Clock, gap: float = 0.0) -> MasterSolution | None:
        """Solve it; None if no investment is feasible. `gap` is in money, and is off the bound already."""
        expansion, step, money = self.expansion, self.expansion.step_mw, self._money
        program = LinearProgram()
        most = np.where(expansion.integer, (expansion.max_mw / step).round(), expansion.max_mw)
        units = program.columns(0.0, most, -expansion.cost_per_mw * step / money)
        costs = program.columns(np.full(len(self._origins), -np.inf), np.inf, -1.0)
        cuts = program.rows((self._intercepts - self._origins[self._groups]) / money, np.inf)
        program.add(cuts, costs[self._groups])
        program.add(cuts[:, None], units, -self._slopes * step / money)
        for weights, low, high in self._rules:
            size = float(np.abs(weights).max()) or 1.0
            program.add(program.rows([low / size], [high / size]), units, weights * step / size)
        counted = units[expansion.integer & integer]
        model = program.compile(integer=counted)
        found, least = model.solve(model.limits, clock, gap / money)
        if found is None:
            return None
        chosen = found.values[units]
        chosen = np.where(expansion.integer & integer, chosen.round(), chosen.round(9))
        bound = float(self._origins.sum()) + money * least if self.has_cuts else -np.inf
        self._bound = max(self._bound, bound)
        return MasterSolution((chosen * step).clip(0, expansion.max_mw) + 0.0, bound)


_LEAST_GAP = 1e-9  # about what the solver's tolerances leave
_RELAXED_GAP = 1e-4  # enough for cuts that only guide the search for whole units
_INTEGER_EVERY = 4  # trials in fractions at most, so that a run that is stopped early has a fair investment
_FIRST_REACH, _LEAST_REACH = 0.5, 0.1  # the in-out step: a share of the way to the master's choice
MASTER_SECONDS = 0.3  # that a master may take past the deadline, to turn the last trial into a bound


# A trial has nothing built, or everything, or the master's choice: in fractions, or as it may be built.
TrialKind = Literal["none", "all", "relaxed", "exact"]


@dataclass(frozen=True, eq=False)
class BendersTrial:
    """The log of one iteration: the investment tried, its cost, and the best cost and bound so far."""

    step: TrialKind
    investment_mw: Floats
    cost: float | None  # None if a week has no dispatch
    allowed: bool  # it has whole units and keeps the limits
    best_cost: float | None
    bound: float | None
    seconds: float


class BendersSearch:
    """Benders decomposition of an expansion. However `run` ends, `best` and `bound` hold."""

    def __init__(self, expansion: Expansion, weeks: Subproblems) -> None:
        self.expansion, self._weeks = expansion, weeks
        self._master = MasterProblem(expansion)
        self.best: OperatingCosts | None = None
        self.bound = -math.inf
        self.cost_without: float | None = None
        self.iterations: list[BendersTrial] = []
        self._centre: OperatingCosts | None = None  # the best trial within the limits, in fractions or not
        self._cause = ""  # why the last week without a dispatch has none

    def run(self, clock: Clock) -> None:
        """Try no investment and the greatest, then iterate until the gap closes or time runs out."""
        self._propose(True, clock)  # limits that conflict need no week to show it
        if isinstance(unbuilt := self._try(0 * self.expansion.max_mw, "none", clock), OperatingCosts):
            self.cost_without = unbuilt.cost
            self._propose(False, clock)
        # More capacity never costs more to operate, so this gives every week its floor.
        if isinstance(full := self._try(self.expansion.max_mw, "all", clock), FeasibilityCut):
            raise NoScheduleError(f"Even with every candidate built in full: {full.cause}")
        self._search_relaxed(clock)
        self._search_integer(clock)
        clock.check()  # a master that was cut short may have had nothing new to offer

    def cost_of(self, found: OperatingCosts | None) -> float:
        """Return a trial's cost of investment and operation; infinite for None."""
        if found is None:
            return math.inf
        return found.cost + float((self.expansion.cost_per_mw * found.investment_mw).sum())

    def _allowed_gap(self, cost: float, gap: float = 0.0) -> float:
        """Return the difference in money between this cost and a bound at which the search may end."""
        share = max(self.expansion.gap, gap, _LEAST_GAP)
        return max(share * max(abs(cost), 1.0), self.expansion.absolute_gap) if math.isfinite(cost) else 0.0

    def _within_gap(self, found: OperatingCosts | None, bound: float, gap: float = 0.0) -> bool:
        cost = self.cost_of(found)
        return cost - bound <= self._allowed_gap(cost, gap)

    @property
    def closed(self) -> bool:
        """Whether the best cost is within the asked gap of the bound."""
        return self._within_gap(self.best, self.bound)

    def _search_relaxed(self, clock: Clock) -> None:
        """Try fractional investments between the best so far and the master's, which jumps about."""
        integer, reach, last_bound = self.expansion.integer.any(), _FIRST_REACH, -math.inf
        while True:
            proposal, centre = self._propose(False, clock), self._centre
            if self.closed or self._within_gap(centre, proposal.bound, _RELAXED_GAP * integer):
                return
            target = proposal.investment_mw
            if self._tried(target):
                return
            # A bound that stands still means that the last cuts missed the master's choice.
            if centre is not None and proposal.bound > last_bound + 0.01 * self._allowed_gap(proposal.bound):
                target = self._rounded(reach * target + (1 - reach) * centre.investment_mw)
            self._try(target, "relaxed", clock)
            reach = min(1.0, 1.2 * reach) if self._centre is not centre else max(_LEAST_REACH, 0.8 * reach)
            last_bound = proposal.bound
            if integer and not any(each.allowed for each in self.iterations[-_INTEGER_EVERY:]):
                target = self._propose(True, clock).investment_mw
                if not self._tried(target):
                    self._try(target, "exact", clock)

    def _rounded(self, investment_mw: Floats) -> Floats:
        """Round to whole units if that is new and allowed: its cuts are as good, and it may be the answer."""
        step = self.expansion.step_mw
        near = np.where(self.expansion.integer, (investment_mw / step).round() * step, investment_mw)
        return near if self.expansion.allows(near) and not self._tried(near) else investment_mw

    def _search_integer(self, clock: Clock) -> None:
        """Try the master's integer solutions; at least one, since in-out steps leave slivers."""
        first = len(self.iterations)
        while not self._tried(target := self._propose(True, clock).investment_mw):
            if self.closed and len(self.iterations) > first:
                return
            self._try(target, "exact", clock)

    def _tried(self, investment_mw: Floats) -> bool:
        return any(np.allclose(each.investment_mw, investment_mw, 0, 1e-8) for each in self.iterations)

    def _propose(self, integer: bool, clock: Clock) -> MasterSolution:
        """Solve the master problem, and raise the bound by it."""
        own = Clock(max(clock.remaining_seconds, MASTER_SECONDS), parent=None if clock.expired else clock)
        proposal = self._master.propose(integer, own, 0.1 * self._allowed_gap(self.cost_of(self.best)))
        if proposal is None:
            raise self._infeasible_error()
        self._set_bound(max(self.bound, proposal.bound))
        if self.iterations and math.isfinite(self.bound):
            self.iterations[-1] = replace(self.iterations[-1], bound=self.bound)
        return proposal

    def _set_bound(self, bound: float) -> None:
        """Set the bound. It may pass the best cost only by the audit's share of all costs' sizes."""
        cost = self.cost_of(self.best)
        if self.best is not None:
            size = cost - self.best.cost + float(np.abs(self.best.costs).sum())
            if bound - cost > RELATIVE_TOLERANCE * max(size, 1.0):
                raise SolverError(f"the bound {bound:.10g} lies above a cost of {cost:.10g}")
        self.bound = min(bound, cost)

    def _infeasible_error(self) -> Exception:
        if self.best is not None:
            return SolverError("the master problem lost an investment that is known to work")
        names = ", ".join(each.name for each in self.expansion.limits)
        if not self._cause:
            return NoScheduleError(
                f"No investment keeps the limits ({names}) with the candidates' sizes. Ease one of them."
            )
        within = f" within the limits ({names})" if names else ""
        return NoScheduleError(f"No investment{within} lets every week run. In the last trial: {self._cause}")

    def _try(self, investment_mw: Floats, step: TrialKind, clock: Clock) -> OperatingCosts | FeasibilityCut:
        """Run all weeks at an investment, add their cuts, and keep it if it is the best."""
        gap = f", gap {gap_of(self.cost_of(self.best), self.bound):.3%}"
        known = self.best is not None and math.isfinite(self.bound)
        clock.say(f"Trial {len(self.iterations) + 1}{gap if known else ''}")
        found, allowed = self._weeks.operate(investment_mw, clock), self.expansion.allows(investment_mw)
        self._master.add_cuts(found)
        cost = None
        if isinstance(found, FeasibilityCut):
            self._cause = found.cause
        else:
            cost = self.cost_of(found)
            if allowed and cost < self.cost_of(self.best):
                self.best = found
                self._set_bound(self.bound)
            if self.expansion.within_limits(investment_mw) and cost < self.cost_of(self._centre):
                self._centre = found
        best = None if self.best is None else self.cost_of(self.best)
        bound = self.bound if math.isfinite(self.bound) else None
        trial = BendersTrial(step, investment_mw, cost, allowed, best, bound, clock.elapsed_seconds)
        self.iterations.append(trial)
        return found
