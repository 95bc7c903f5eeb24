"""Dispatch a system so that it withstands the loss of any unit."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import InputError, NoScheduleError
from hydrouc.frequency.benders import Benders
from hydrouc.frequency.commitment_hull import add_commitment_hull, has_commitment_hull
from hydrouc.frequency.criteria import SecurityCriteria, check_criteria
from hydrouc.frequency.cuts import SampledTest
from hydrouc.frequency.machines import fits
from hydrouc.frequency.security import (
    FrequencySecurity,
    SecurityIteration,
    explain_insecurity,
    nearest_violations,
)
from hydrouc.frequency.separation import SMALL_CELLS, TINY_CELLS, separator_of
from hydrouc.frequency.simulator import ContingencyAnalysis
from hydrouc.system.dispatch import Outcome, gap_of
from hydrouc.system.job import DispatchJob, InfeasibleModelError
from hydrouc.system.model import System
from hydrouc.system.run import dispatch_without_rivers, gap_for, outcome, reportable_bound, work

if TYPE_CHECKING:
    from hydrouc.tables.store import TableStore

_PLAIN_SHARE, _SECURE_SHARE = 0.25, 0.9  # of the time that is left
_PLAIN_SHARE_WITH_RIVERS = 0.45  # their first dispatch comes late, and an attempt without one is lost
_PLAIN_NODES, _SECURE_NODES = 50, 200  # of a tree search; the plain dispatch is only a reference
# The cost of security is a small difference, so a small system is searched further than its gap asks.
_FINE_GAP, _NO_GAP = 0.001, 1e-6
_LATE = 0.75  # of the window: a later nadir may not be the last

Method = Literal["cuts", "benders"]


@dataclass(frozen=True, eq=False)
class SecureOutcome:
    """A secure dispatch's outcome, with its outages and the dispatch without security beside it."""

    outcome: Outcome  # its bound rests on an assumption only if `test` has passed
    criteria: SecurityCriteria
    method: Method
    outages: ContingencyAnalysis
    plain: Outcome  # without the rules
    plain_outages: ContingencyAnalysis
    proven_bound: float | None
    test: SampledTest | None  # None if nothing was assumed
    iterations: tuple[SecurityIteration, ...]

    @property
    def bound_is_proven(self) -> bool:
        return self.test is None or self.test.failed > 0

    @property
    def cost_percent(self) -> float:
        """The cost of security, over the cheapest dispatch known without it."""
        cost = self.outcome.account.cost
        plain = min(self.plain.account.cost, cost)
        return 100 * (cost - plain) / max(abs(plain), 1.0)


def secure(
    system: System,
    criteria: SecurityCriteria,
    *,
    clock: Clock,
    method: Method = "cuts",
    gap: float | None = None,
    store: "TableStore | None" = None,
    mps: Callable[[bytes], None] | None = None,
) -> SecureOutcome:
    """Dispatch a system without security, then with it, and test the assumption behind the bound.

    Raises NoScheduleError. `mps` receives the secure model's file, before any cut.
    """
    check_criteria(system, criteria)
    if method == "benders" and (system.rivers or criteria.nadir_hz is None):
        raise InputError(
            "--security benders needs --nadir, and takes no unit-level river. Leave the flag out."
        )
    plain = _dispatch_plain(system, clock, _aim(system, gap), store)
    security = FrequencySecurity(system, plain, criteria)
    aim = _aim(system, None) if gap is None else gap_for(system, gap)
    job = DispatchJob(system, clock, aim, mps=mps, security=security)
    job.most_nodes = _SECURE_NODES if gap is None else None  # a gap that was not asked for is not worth hours
    before = ContingencyAnalysis(system, plain.dispatch, plain.account)
    proven = -math.inf if plain.bound is None else plain.bound
    price, reserve_price = plain.price_per_mwh, plain.reserve_price_per_mwh
    if job.offer(plain.dispatch) is not None and price is not None and reserve_price is not None:
        job.prices = price, reserve_price
    test = None
    if job.best is None or gap_of(plain.account.cost, proven) > job.gap:
        with threadpool_limits(1, "blas"):  # its products are small, and idle threads spin
            _search(job, security, method, store)
        test = _test_bound(job, security) if job.bound > proven else None
    else:
        job.cut_short = plain.status != "complete"
    job.bound = max(job.bound, proven)
    job.gap = gap_for(system, gap)
    found = outcome(job)
    after = ContingencyAnalysis(system, found.dispatch, found.account)
    found = replace(found, notes=(*found.notes, *_cautions(found, plain, after)))
    known = reportable_bound(job.bound if test is None or test.failed else proven, found)
    iterations = security.iterations
    if iterations and method == "cuts":  # the search goes on raising its bound after its last commitment
        iterations[-1] = replace(iterations[-1], cost=found.account.cost, bound=found.bound)
    return SecureOutcome(found, criteria, method, after, plain, before, known, test, tuple(iterations))


def _aim(system: System, gap: float | None) -> float:
    """Return the gap to search for, which is finer than asked if the system is small."""
    if system.rivers or not fits(system, SMALL_CELLS):
        return gap_for(system, gap)
    return min(gap_for(system, gap), _NO_GAP if fits(system, TINY_CELLS) else _FINE_GAP)


def _dispatch_plain(system: System, clock: Clock, gap: float, store: "TableStore | None") -> Outcome:
    """Dispatch the system without security, in a share of the time."""

    def attempt(own: Clock) -> DispatchJob:
        job = DispatchJob(system, own, gap)
        job.most_nodes = _PLAIN_NODES
        work(job, store)
        return job

    with clock.step("Dispatching without security"):
        try:
            share = _PLAIN_SHARE_WITH_RIVERS if system.rivers else _PLAIN_SHARE
            job = attempt(Clock(share * clock.remaining_seconds, parent=clock))
            if job.best is None and job.cut_short and not clock.expired:
                job = attempt(Clock(clock.remaining_seconds / 2, parent=clock))
            return outcome(job)
        except NoScheduleError:
            if not system.rivers or clock.expired:
                raise
            # The usual coupling counts a plant's units, which may not do for unequal ones.
            security = FrequencySecurity(system, None, SecurityCriteria())
            half = Clock(clock.remaining_seconds / 2, parent=clock)
            job = DispatchJob(system, half, gap, security=security)
            with suppress(InfeasibleModelError, NoScheduleError, OutOfTimeError):
                _solve(job, security, store)
            if job.best is None:
                raise
            return outcome(job)


def _solve(job: DispatchJob, security: FrequencySecurity, store: "TableStore | None") -> None:
    """Run the dispatch method for a job that has been given `security`."""
    if job.system.rivers:
        from hydrouc.frequency.coupling import couple_turbines  # only rivers need the tables

        couple_turbines(job, security.known_plans, store)
    else:
        dispatch_without_rivers(job)


def _search(
    job: DispatchJob, security: FrequencySecurity, method: Method, store: "TableStore | None"
) -> None:
    """Search for a secure dispatch. Raises NoScheduleError with the nearest one's violations."""
    run_clock = job.clock
    job.clock = job.part_of_clock(_SECURE_SHARE)
    try:
        if method == "benders":
            Benders(job, security).run()
        else:
            security.start_cuts(job.clock)
            _solve(job, security, store)
        if job.best is None and not job.cut_short:
            raise InfeasibleModelError
    except InfeasibleModelError:
        job.bound = -math.inf
        if job.best is None:
            violations = nearest_violations(job, security)
            if job.best is None:
                raise NoScheduleError(explain_insecurity(violations)) from None
    except OutOfTimeError:
        job.cut_short = True
    except NoScheduleError:  # a river could not follow its share, but an earlier dispatch may stand
        if job.best is None:
            raise
    finally:
        job.clock = run_clock
    if job.best is None:
        cause = "run was interrupted" if run_clock.interrupted else "time limit passed"
        raise NoScheduleError(f"The {cause} before any secure dispatch was found. Allow more time.")


def _test_bound(job: DispatchJob, security: FrequencySecurity) -> SampledTest | None:
    """Test the cuts on fresh samples, if the bound assumes them; if they fail, take a proven bound."""
    if job.best is None or security.cuts is None or not security.cuts.assume:
        return None
    with job.clock.step("Testing the bound"):
        test = security.cuts.test(security.samples(job.best[0], seed=1), job.clock)
    if test.failed:
        job.notes.append(
            f"The bound's assumption failed: {test.failed} of {test.states} sampled states bear up to "
            f"{test.worst_mw:.3g} MW more than a cut allows. So a weaker, proven bound stands in place of "
            f"{job.bound:,.2f}. The dispatch is secure all the same."
        )
        job.bound = _bound_without_cuts(job, security)
    return test


def _bound_without_cuts(job: DispatchJob, security: FrequencySecurity) -> float:
    """Return a bound from the model's linear rows alone, which assume nothing."""
    if job.system.rivers:
        return -math.inf
    security.cuts = None
    bounds = [-math.inf]
    try:
        separator = separator_of(job.model(export=False))
        with job.clock.step("Proving a weaker bound"):
            if has_commitment_hull(separator):
                add_commitment_hull(separator, security.criteria, job.clock, bounds.append)
            if max(bounds) > -math.inf:
                return max(bounds)
            point = separator.compiled.relax(separator.compiled.limits, job.clock)
    except OutOfTimeError:
        return -math.inf
    return -math.inf if point is None else point.cost


def _cautions(found: Outcome, plain: Outcome, outages: ContingencyAnalysis) -> list[str]:
    """Return notes on what the secure dispatch does not cover, or may misjudge."""
    system, notes = found.system, []
    if found.unserved_mwh:
        notes.append("Load is shed where the dispatch without security sheds it, and no more of it.")
    if safe := [each.name for each in system.renewables if each.trip_share == 0]:
        names = ", ".join(safe[:5]) + ", ..." * bool(safe[5:])
        notes.append(f"No outage of {names} is simulated. Give trip_share if a fault can take it.")
    late = (outages.nadir_s > _LATE * system.grid.window_s) & np.isfinite(outages.nadir_s)
    if (late & (outages.nadir_hz < outages.settled_hz - 0.01)).any():
        notes.append(
            "After some outages the frequency is lowest near the end of frequency.window_s. Governors may "
            "be unstable, or the window too short: look at the trajectories."
        )
    if plain.gap is not None and plain.gap > 0.01:
        percent = 100 * plain.gap
        notes.append(f"The cost of security is counted from a dispatch with a gap of {percent:.2f} %.")
    return notes
