"""Dispatch a system so that it withstands the loss of any unit."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import InputError, NoScheduleError
from hydrouc.frequency.benders import Benders
from hydrouc.frequency.diagnosis import nearest, unreachable
from hydrouc.frequency.job import InsecureError, SecureJob
from hydrouc.frequency.machines import fits
from hydrouc.frequency.menus import add_menus, has_menus
from hydrouc.frequency.outages import ContingencyAnalysis
from hydrouc.frequency.programme import SMALL_CELLS, TINY_CELLS
from hydrouc.frequency.result import Method, SampledTest, SecureOutcome
from hydrouc.frequency.rules import SecurityCriteria, check_criteria
from hydrouc.system.dispatch import Outcome, gap_of
from hydrouc.system.job import DispatchJob
from hydrouc.system.model import System
from hydrouc.system.run import gap_for, outcome, work

if TYPE_CHECKING:
    from hydrouc.tables.store import TableStore

_PLAIN_SHARE, _SECURE_SHARE = 0.25, 0.9  # of the time that is left
_PLAIN_SHARE_WITH_RIVERS = 0.45  # their first dispatch comes late, and an attempt without one is lost
_PLAIN_NODES, _SECURE_NODES = 50, 200
# The cost of security is a small difference, so a small system is searched further than its gap asks.
_FINE_GAP, _NO_GAP = 0.001, 1e-6
_LATE = 0.75  # of the window


def secure(
    system: System,
    rules: SecurityCriteria,
    *,
    clock: Clock,
    method: Method = "cuts",
    gap: float | None = None,
    store: "TableStore | None" = None,
    mps: Callable[[bytes], None] | None = None,
) -> SecureOutcome:
    """Raises NoScheduleError. `mps` receives the secure model's file, before any cut."""
    check_criteria(system, rules)
    if method == "benders" and (system.rivers or rules.nadir_hz is None):
        raise InputError(
            "--security benders needs --nadir, and takes no unit-level river. Leave the flag out."
        )
    plain = _plain(system, clock, _aim(system, gap), store)
    before = ContingencyAnalysis(system, plain.dispatch, plain.account)
    job = SecureJob(
        system, plain, rules, clock, _aim(system, None) if gap is None else gap_for(system, gap), mps
    )
    job.most_nodes = _SECURE_NODES if gap is None else None  # a gap that was not asked for is not worth hours
    proven = -math.inf if plain.bound is None else plain.bound
    if (
        job.offer(plain.dispatch) is not None
        and plain.price_per_mwh is not None
        and plain.reserve_price_per_mwh is not None
    ):
        job.prices = plain.price_per_mwh, plain.reserve_price_per_mwh
    test = None
    if job.best is None or gap_of(plain.account.cost, proven) > job.gap:
        with threadpool_limits(1, "blas"):  # its products are small, and idle threads spin
            _search(job, method, store)
        if job.best is not None and job.cuts is not None and job.cuts.assume and job.bound > proven:
            with clock.step("Testing the bound"):
                test = job.cuts.test(job.samples(job.best[0], seed=1), clock)
            if test.failed:
                job.notes.append(_failed(test, job.bound))
                job.bound = _bound_without_cuts(job)
    else:
        job.cut_short = plain.status != "complete"
    job.bound = max(job.bound, proven)
    if test is None or test.failed:
        proven = job.bound
    job.gap = gap_for(system, gap)
    found = outcome(job)
    after = ContingencyAnalysis(system, found.dispatch, found.account)
    found = replace(found, notes=(*found.notes, *_cautions(found, plain, after)))
    known = min(proven, found.account.cost) if math.isfinite(proven) else None
    if job.iterations and method == "cuts":  # the search goes on raising its bound after its last commitment
        job.iterations[-1] = replace(job.iterations[-1], cost=found.account.cost, bound=found.bound)
    return SecureOutcome(found, rules, method, after, plain, before, known, test, tuple(job.iterations))


def _aim(system: System, gap: float | None) -> float:
    if system.rivers or not fits(system, SMALL_CELLS):
        return gap_for(system, gap)
    return min(gap_for(system, gap), _NO_GAP if fits(system, TINY_CELLS) else _FINE_GAP)


def _plain(system: System, clock: Clock, gap: float, store: "TableStore | None") -> Outcome:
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
            job = SecureJob(
                system, None, SecurityCriteria(), Clock(clock.remaining_seconds / 2, parent=clock), gap
            )
            with suppress(InsecureError, NoScheduleError, OutOfTimeError):
                _couple(job, store)
            if job.best is None:
                raise
            return outcome(job)


def _couple(job: SecureJob, store: "TableStore | None") -> None:
    # Imported here, since only rivers need the tables.
    from hydrouc.frequency.coupling import SecureCoupling
    from hydrouc.tables.store import TableStore

    SecureCoupling(job, store or TableStore()).run()


def _search(job: SecureJob, method: Method, store: "TableStore | None") -> None:
    """Raises NoScheduleError if it has searched to the end in vain."""
    whole = job.clock
    job.clock = job.part_of_clock(_SECURE_SHARE)
    try:
        if method == "benders":
            Benders(job).run()
        elif job.system.rivers:
            job.learn()
            _couple(job, store)
        else:
            job.learn()
            work(job, store)
        if job.best is None and not job.cut_short:
            raise InsecureError(job.views)
    except InsecureError as error:
        job.bound = -math.inf
        if job.best is None:
            breaches = nearest(job, error.views)
            if job.best is None:
                raise NoScheduleError(unreachable(job, breaches)) from None
    except OutOfTimeError:
        job.cut_short = True
    except NoScheduleError:  # a river could not follow its share, but an earlier dispatch may stand
        if job.best is None:
            raise
    finally:
        job.clock = whole
    if job.best is None:
        raise NoScheduleError(
            f"The {'run was interrupted' if whole.interrupted else 'time limit passed'} before any secure "
            "dispatch was found. Allow more time."
        )


def _bound_without_cuts(job: SecureJob) -> float:
    """Of the model's own rows, which assume nothing."""
    job.cuts, bounds = None, [-math.inf]
    if job.system.rivers:
        return -math.inf
    try:
        programme = job.programme(export=False)
        with job.clock.step("Proving a weaker bound"):
            if has_menus(programme):
                add_menus(programme, job.rules, job.clock, bounds.append)
            if max(bounds) > -math.inf:
                return max(bounds)
            point = programme.handed.relax(programme.handed.limits, job.clock)
    except OutOfTimeError:
        return -math.inf
    return -math.inf if point is None else point.cost


def _failed(test: SampledTest, bound: float) -> str:
    return (
        f"The bound's assumption failed: {test.failed} of {test.states} sampled states bear up to "
        f"{test.worst_mw:.3g} MW more than a cut allows. So a weaker, proven bound stands in place of "
        f"{bound:,.2f}. The dispatch is secure all the same."
    )


def _cautions(found: Outcome, plain: Outcome, outages: ContingencyAnalysis) -> list[str]:
    system, notes = found.system, []
    if found.unserved_mwh:
        notes.append("Load is shed where the dispatch without security sheds it, and no more of it.")
    if safe := [each.name for each in system.renewables if each.trip_share == 0]:
        names = ", ".join(safe[:5]) + ", ..." * bool(safe[5:])
        notes.append(f"No outage of {names} is simulated. Give trip_share if a fault can take it.")
    if (
        (outages.nadir_s > _LATE * system.grid.window_s)
        & np.isfinite(outages.nadir_s)
        & (outages.nadir_hz < outages.settled_hz - 0.01)
    ).any():
        notes.append(
            "After some outages the frequency is lowest near the end of frequency.window_s. Governors may "
            "be unstable, or the window too short: look at the trajectories."
        )
    if plain.gap is not None and plain.gap > 0.01:
        notes.append(
            f"The cost of security is counted from a dispatch with a gap of {100 * plain.gap:.2f} %."
        )
    return notes
