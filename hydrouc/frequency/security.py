"""Frequency security as the object that a dispatch's job is given, and the diagnosis when it fails."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pyomo.core import ConcreteModel

from hydrouc.arrays import Floats
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.frequency.banks import even_groups, largest_losses_mw, thermal_banks, turbine_banks, viewed_banks
from hydrouc.frequency.criteria import SecurityCriteria
from hydrouc.frequency.cuts import NadirCuts, sampled_states
from hydrouc.frequency.formulation import add_security
from hydrouc.frequency.machines import operation_of
from hydrouc.frequency.search import search_securely
from hydrouc.frequency.separation import CutSeparator, separator_of
from hydrouc.frequency.simulator import Contingencies, ContingencyAnalysis, SecurityViolation
from hydrouc.system.audit import account
from hydrouc.system.dispatch import Dispatch, Outcome
from hydrouc.system.dispatch_model import DispatchModel
from hydrouc.system.formulation.river import LinearisedRiver
from hydrouc.system.job import DispatchJob, Views
from hydrouc.system.model import System
from hydrouc.system.search import CommitmentSearch
from hydrouc.words import counted

_NEAREST_ROUNDS, _NEAREST_NODES = 4, 20  # the nearest dispatch only has to be near
_SHOWN = 24


@dataclass(frozen=True)
class SecurityIteration:
    """The time, best secure cost and bound after one step of the secure search."""

    seconds: float
    cost: float | None  # of the best secure dispatch so far
    bound: float | None  # with Benders, the master's value, which is no bound


class FrequencySecurity:
    """Makes a job's dispatch withstand the loss of any unit: it adds rows, separates cuts, and simulates.

    No more load may be shed than in the `plain` dispatch, which ignores the criteria. Without that, and
    without criteria, it only makes the model choose single turbines.
    """

    def __init__(self, system: System, plain: Outcome | None, criteria: SecurityCriteria) -> None:
        self.system = system
        self.plain = plain
        self.criteria = criteria
        self.groups = even_groups(system)
        self.banks = thermal_banks(system, self.groups) + turbine_banks(system, criteria.nadir_hz is not None)
        self.known_plans = () if plain is None else plain.dispatch.plans
        self.cuts: NadirCuts | None = None
        self.iterations: list[SecurityIteration] = []
        unlimited = np.full((len(system.areas), system.periods), np.inf)
        self._shed_mw: Floats = unlimited if plain is None else plain.account.area_deficit_mw

    def adapt(self, view: LinearisedRiver) -> LinearisedRiver:
        """Return a river without its plants' least flows and charges, which the turbines know better."""
        arcs = tuple(
            arc if index % 2 else replace(arc, min_flow=arc.min_flow.clip(max=0))
            for index, arc in enumerate(view.water.arcs)
        )
        plants = tuple(replace(plant, start_cost=0.0, stop_cost=0.0) for plant in view.plants)
        return replace(view, water=replace(view.water, arcs=arcs), plants=plants)

    def add_rows(self, model: ConcreteModel, views: Views) -> Callable[[DispatchModel], CutSeparator]:
        """Add the linear rows of security, and return what makes the compiled model's separator."""
        banks = self.banks
        if views:
            turbines = viewed_banks(self.system, views, self.known_plans)
            banks = [bank for bank in banks if bank.groups] + turbines
        add_security(model, self.system, views, banks, self.criteria, self._shed_mw)
        return lambda compiled: CutSeparator(compiled, banks, self.cuts, self.system)

    def search(self, job: DispatchJob, search: CommitmentSearch, most_nodes: int | None) -> None:
        """Run a search in which every commitment is simulated."""
        search_securely(search, self.criteria, most_nodes, partial(self.record_iteration, job))

    def violations(self, dispatch: Dispatch) -> list[SecurityViolation]:
        """Simulate every outage of a dispatch, and return the criteria that it breaks."""
        analysis = ContingencyAnalysis(self.system, dispatch, account(self.system, dispatch))
        return analysis.violations(self.criteria, 0.0)

    def record_iteration(self, job: DispatchJob, cost: float, bound: float) -> None:
        """Note the best secure cost and the bound so far, for the chart of convergence."""
        if self.system.rivers:  # the model's figures hold only for its approximation
            cost, bound = math.inf if job.best is None else job.best[1].cost, -math.inf
        bound = max(bound, (self.plain and self.plain.bound) or -math.inf)
        known = (value if math.isfinite(value) else None for value in (cost, bound))
        self.iterations.append(SecurityIteration(job.clock.elapsed_seconds, *known))

    def start_cuts(self, clock: Clock) -> None:
        """Create the pool of nadir cuts, and sample the states over which they are lifted."""
        if self.criteria.nadir_hz is not None:
            assert self.plain is not None
            clock.check()  # sampling cannot be cut short
            largest_mw = float(largest_losses_mw(self.system, self.banks).max())
            self.cuts = NadirCuts(self.banks, self.system.grid, self.criteria.nadir_hz, largest_mw)
            self.cuts.assume = bool(self.system.rivers)  # their turbines' least power
            with clock.step("Sampling outages"):
                self.cuts.fit_lifts(self.samples(self.plain.dispatch, seed=0))

    def samples(self, near: Dispatch, seed: int) -> Contingencies:
        """Draw random states after an outage, around those of a dispatch."""
        run, turbines = operation_of(self.system, near), iter(range(len(self.system.thermals), 2**31))
        members = [
            [member for at in bank.groups for member in self.groups[at].members] or [next(turbines)]
            for bank in self.banks
        ]
        counts = np.array([run.running[rows].sum(axis=0) for rows in members], float)
        power = np.array([run.power_mw[rows].sum(axis=0) for rows in members])
        load_mw = (self.system.demand_mw - self._shed_mw.sum(axis=0)).clip(0)
        return sampled_states(self.system, self.banks, counts, power / counts.clip(1), load_mw, seed)


def nearest_violations(job: DispatchJob, security: FrequencySecurity) -> list[SecurityViolation]:
    """Return the violations of the most nearly secure dispatch. If it has none, offer it to the job."""
    plain, criteria, clock = security.plain, security.criteria, job.clock
    assert plain is not None
    best = ContingencyAnalysis(job.system, plain.dispatch, plain.account).violations(criteria)
    try:
        if security.cuts is None:
            security.start_cuts(clock)
        model = job.model(job.views, export=False)
        separator, compiled = separator_of(model), model.compiled
        priced = separator.copy()
        # Whatever it costs, the MW by which losses are too large are as few as can be.
        compiled.set_costs(np.arange(len(compiled.costs)), 0.0)
        compiled.set_costs(separator.excess, 1.0)
        compiled.limits[1, separator.excess] = np.inf
        compiled.constant = 0.0
        with clock.step("Looking for the nearest dispatch"):
            model.relax(compiled.limits, clock)
            for _ in range(_NEAREST_ROUNDS):
                found, _ = compiled.search(compiled.limits, clock, 0.02, most_nodes=_NEAREST_NODES)
                if found is None or (point := model.solve_fixed(model.fixed(found), clock, 1.0)) is None:
                    break
                dispatch, turbines = model.dispatch(point), separator.turbines(point)
                analysis = ContingencyAnalysis(job.system, dispatch, plain.account, turbines)
                violations = analysis.violations(criteria)
                if not violations and not job.views:
                    job.offer(dispatch)
                    cheaper = priced.solve_fixed(priced.model.fixed(point), clock, job.gap / 20)
                    if (
                        cheaper
                        and job.offer(priced.share_equally(priced.model.dispatch(cheaper))) is not None
                    ):
                        job.prices = priced.model.prices_per_mwh(cheaper)
                    return []
                best = min(best, violations, key=lambda some: sum(abs(it.value - it.limit) for it in some))
                if point.cost <= 1.02 * found.cost + 0.01:
                    break
    except OutOfTimeError:
        job.cut_short = True
    return best


def explain_insecurity(violations: list[SecurityViolation]) -> str:
    """Word the error for a system without a secure dispatch, from the nearest's violations."""
    if not violations:
        return (
            "A secure dispatch was found with the rivers as the system model sees them, but none with their "
            "true schedules. Derate the largest turbines with an order, or ask for a little less."
        )
    periods = len({each.period for each in violations})
    nadirs = [each.value for each in violations if each.rule == "nadir_hz"]
    title = f"No secure dispatch was found. The nearest fails in {counted(periods, 'period')}:"
    lines = [title, *map(str, violations[:_SHOWN])]
    if rest := sorted({each.period for each in violations[_SHOWN:]}):
        lines.append(f"and in the periods {_spans(rest)}, counted from 0")
    best = f"The best nadir found is {min(nadirs):.3f} Hz. " if nadirs else ""
    remedy = "No load is shed for security: ask for less, or add inertia or primary reserve."
    return "\n  ".join(lines) + f"\n{best}{remedy}"


def _spans(periods: list[int]) -> str:
    """Format rising periods as ranges, such as "1 to 3, 7"."""
    runs = np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1)
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)
