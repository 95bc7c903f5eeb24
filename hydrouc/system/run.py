"""Dispatch a system, and return the best audited dispatch."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import NoScheduleError
from hydrouc.river.solution import Solution, Status
from hydrouc.solvers.compiled import Point
from hydrouc.system.audit import GAP_TOLERANCE, RELATIVE_TOLERANCE, account, audit
from hydrouc.system.audit.fault import TOLERANCE_MW
from hydrouc.system.diagnosis import explanation
from hydrouc.system.dispatch import Outcome, gap_of
from hydrouc.system.job import DispatchJob, InfeasibleModelError
from hydrouc.system.model import Store, System
from hydrouc.system.tuning import TUNING

if TYPE_CHECKING:
    from hydrouc.tables.store import TableStore
DEFAULT_GAP, DEFAULT_GAP_WITH_RIVERS = 0.005, 0.01
_FINEST_GAP = 1e-7  # the solver's own tolerances are of this size
_WITHHELD = "The bound rose above the dispatch's cost, so it is withheld."


def solve(
    system: System,
    *,
    clock: Clock,
    gap: float | None = None,
    store: "TableStore | None" = None,
    solver: str | None = None,
    mps: Callable[[bytes], None] | None = None,
) -> Outcome:
    """Dispatch a system at least cost. Raises NoScheduleError. `mps` receives the model's file."""
    job = DispatchJob(system, clock, gap_for(system, gap), solver, mps)
    work(job, store)
    return outcome(job)


def gap_for(system: System, asked: float | None) -> float:
    """Return the gap that was asked for, or the system's default; no finer than the solver can tell."""
    usual = DEFAULT_GAP_WITH_RIVERS if system.rivers else DEFAULT_GAP
    return max(usual if asked is None else asked, _FINEST_GAP)


def work(job: DispatchJob, store: "TableStore | None") -> None:
    """Run the dispatch method until it ends or time runs out. Raises NoScheduleError with the cause."""
    try:
        try:
            if job.system.rivers:
                from hydrouc.system.coupling.run import Coupling  # only rivers need numba and the tables

                Coupling(job, store).run()
            else:
                dispatch_without_rivers(job)
        except InfeasibleModelError:
            raise NoScheduleError(explanation(job.system, job.groups, job.views, job.clock)) from None
    except OutOfTimeError:
        job.cut_short = True


def dispatch_without_rivers(job: DispatchJob) -> None:
    """Build the model, search for a commitment, price it, and release as little water as it allows."""
    model = job.model()

    def keep(point: Point) -> float | None:
        return job.offer(model.dispatch(point))

    search = job.search(model, job.gap, job.part_of_clock(TUNING.search_share), keep, job.most_nodes)
    if search.best is None and search.bound == math.inf:
        raise InfeasibleModelError
    job.bound = search.bound
    if search.best is not None:
        with job.clock.step("Prices"):
            point = model.solve_fixed(model.fixed(search.best), job.clock, min(job.gap / 20, _FINEST_GAP))
        if point is not None:
            keep(point)
            job.prices = model.prices_per_mwh(point)
            keep(model.minimise_release(point, job.clock))


def reportable_bound(raw_bound: float, found: Outcome) -> float | None:
    """Return a bound, lowered to the cost if the audit's tolerances explain its excess; else None.

    The audit passes a dispatch that misses each balance by `TOLERANCE_MW`, which saves that power's price,
    and a cost that is off by `RELATIVE_TOLERANCE`. No excess may show in the gap, though.
    """
    cost = found.account.cost
    prices = (each for each in (found.price_per_mwh, found.reserve_price_per_mwh) if each is not None)
    saving = TOLERANCE_MW * found.system.step_hours * sum(float(np.abs(each).sum()) for each in prices)
    explained = min(RELATIVE_TOLERANCE + saving / max(abs(cost), 1.0), GAP_TOLERANCE)
    reportable = math.isfinite(raw_bound) and gap_of(cost, raw_bound) >= -explained
    return min(raw_bound, cost) if reportable else None


def outcome(job: DispatchJob) -> Outcome:
    """Return a job's best dispatch with its bound, prices and notes. Raises NoScheduleError without one."""
    system, clock = job.system, job.clock
    status: Status = "complete" if not job.cut_short else "interrupted" if clock.interrupted else "time limit"
    if job.best is None:
        raise NoScheduleError(_failure(job, status))
    price, reserve_price = job.prices or (None, None)
    found = Outcome(system, *job.best, None, price, reserve_price, status, clock.step_seconds, ())
    raw_bound = job.bound if job.bound > -math.inf else None
    found = replace(found, bound=reportable_bound(job.bound, found), raw_bound=raw_bound)
    rivers: tuple[Solution, ...] = ()
    if system.rivers:
        from hydrouc.system.coupling.river import river_solution

        known = np.zeros((len(system.areas), system.periods)) if price is None else price
        plans = zip(system.rivers, found.dispatch.plans, strict=True)
        rivers = tuple(river_solution(river, plan, known[river.area], status) for river, plan in plans)
    return replace(found, notes=(*job.notes, *_notes(found, job.gap)), rivers=rivers)


def _notes(found: Outcome, asked_gap: float) -> Iterator[str]:
    """Yield a note on a bound or prices that are missing, or a gap that was not reached."""
    if found.gap is not None:
        if found.status == "complete" and found.gap > 1.001 * asked_gap + 1e-6:
            yield f"The search ended without reaching a gap of {100 * asked_gap:g} %."
    elif found.raw_bound is not None:
        yield _WITHHELD
    elif found.status != "complete":
        yield "The run was stopped before it had a bound."
    elif not found.system.rivers:  # a river that has no bound says why itself
        yield "The solver reported no bound, so the gap is unknown."
    if found.price_per_mwh is None:
        yield "The run ended before it had marginal prices."


def _failure(job: DispatchJob, status: Status) -> str:
    """Word the error for a run that ended without a dispatch."""
    if status == "time limit":
        return "The time limit passed before any dispatch was found. Allow more time."
    if status == "interrupted":
        return "The run was interrupted before any dispatch was found."
    nearest = f" The nearest attempt fails the audit: {job.last_faults[0]}." if job.last_faults else ""
    remedy = "A deficit_cost_per_mwh and a surplus_cost_per_mwh would show where it is tight."
    return f"No dispatch was found, and none was proven impossible.{nearest} {remedy}"


def without_needless_overflow(outcome: Outcome) -> Outcome:
    """Return the outcome with each store overflowing as little and as late as it can.

    Water that is left over costs nothing, so an optimum may spill it for no reason. Every power stays.
    """
    system, hours = outcome.system, outcome.system.step_hours
    for index in np.flatnonzero(outcome.dispatch.overflow_mw.any(axis=1)).tolist():
        overflow_mw, level_mwh = outcome.dispatch.overflow_mw.copy(), outcome.dispatch.level_mwh.copy()
        lost_mwh = hours * overflow_mw[index].cumsum()
        least_mwh = _least_lost_mwh(system.stores[index], lost_mwh, level_mwh[index], hours)
        overflow_mw[index] = np.diff(least_mwh, prepend=0) / hours
        level_mwh[index] += lost_mwh - least_mwh
        dispatch = replace(outcome.dispatch, overflow_mw=overflow_mw, level_mwh=level_mwh)
        books, cost = account(system, dispatch), outcome.account.cost
        if books.cost <= cost + 1e-9 * abs(cost) and not audit(system, dispatch):
            outcome = replace(outcome, dispatch=dispatch, account=books)
            if outcome.bound is not None:
                bound = reportable_bound(outcome.raw_bound or outcome.bound, outcome)
                outcome = replace(outcome, bound=bound, notes=outcome.notes + (_WITHHELD,) * (bound is None))
    return outcome


def _least_lost_mwh(store: Store, lost_mwh: Floats, level_mwh: Floats, hours: float) -> Floats:
    """Return the least cumulative overflow that a store's upper limits allow, by period."""
    needed = level_mwh + lost_mwh - store.max_level_mwh
    if store.initial_mwh is None:
        needed[-1] = lost_mwh[-1]
    for period in range(len(needed) - 1, 0, -1):
        needed[period - 1] = max(needed[period - 1], needed[period] - hours * store.max_overflow_mw[period])
    return np.maximum.accumulate(needed.clip(0))
