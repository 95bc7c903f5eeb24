"""Dispatch a system, and return the best audited dispatch."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import NoScheduleError
from hydrouc.river.solution import Solution, Status
from hydrouc.solvers.compiled import Point
from hydrouc.system.audit import account, audit
from hydrouc.system.dispatch import Outcome, gap_of
from hydrouc.system.job import DispatchJob
from hydrouc.system.model import Store, System

if TYPE_CHECKING:
    from hydrouc.tables.store import TableStore
DEFAULT_GAP, DEFAULT_GAP_WITH_RIVERS = 0.005, 0.01
_FINEST_GAP = 1e-7  # the solver's own tolerances are of this size
_SEARCH_SHARE = 0.93  # of a time limit; the rest is for the prices


def _least_lost_mwh(store: Store, lost_mwh: Floats, level_mwh: Floats, hours: float) -> Floats:
    """The overflow up to each period's end: as little and as late as the upper limits allow."""
    needed = level_mwh + lost_mwh - store.max_level_mwh
    if store.initial_mwh is None:
        needed[-1] = lost_mwh[-1]
    for period in range(len(needed) - 1, 0, -1):
        needed[period - 1] = max(needed[period - 1], needed[period] - hours * store.max_overflow_mw[period])
    return np.maximum.accumulate(needed.clip(0))


def without_needless_overflow(outcome: Outcome) -> Outcome:
    """Every power stays. A store is left as it is if a rule or a gain asks for its overflow."""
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
            bound = None if outcome.bound is None else min(outcome.bound, books.cost)
            outcome = replace(outcome, dispatch=dispatch, account=books, bound=bound)
    return outcome


def solve(
    system: System,
    *,
    clock: Clock,
    gap: float | None = None,
    store: "TableStore | None" = None,
    solver: str | None = None,
    mps: Callable[[bytes], None] | None = None,
) -> Outcome:
    """Raises NoScheduleError. `mps` receives the model's file before it is solved."""
    job = DispatchJob(system, clock, gap_for(system, gap), solver, mps)
    work(job, store)
    return outcome(job)


def gap_for(system: System, asked: float | None) -> float:
    usual = DEFAULT_GAP_WITH_RIVERS if system.rivers else DEFAULT_GAP
    return max(usual if asked is None else asked, _FINEST_GAP)


def work(job: DispatchJob, store: "TableStore | None") -> None:
    try:
        if job.system.rivers:
            # Imported here, since a system without rivers needs neither numba nor tables.
            from hydrouc.system.coupling.run import Coupling
            from hydrouc.tables.store import TableStore

            Coupling(job, store or TableStore()).run()
        else:
            _dispatch(job)
    except OutOfTimeError:
        job.cut_short = True


def _dispatch(job: DispatchJob) -> None:
    programme, clock = job.programme(), job.clock

    def keep(point: Point) -> float | None:
        return job.offer(programme.dispatch(point))

    search = job.searcher(programme, job.gap, job.part_of_clock(_SEARCH_SHARE), keep)
    try:
        job.search(search)
    except OutOfTimeError:
        job.cut_short = True
    if search.best is None and search.bound == math.inf:
        raise NoScheduleError(job.explanation(()))
    job.bound = search.bound
    if search.best is not None:
        with clock.step("Prices"):
            point = programme.polished(programme.fixed(search.best), clock, min(job.gap / 20, 1e-7))
        if point is not None:
            keep(point)
            job.prices = programme.prices_per_mwh(point)
            keep(programme.thrifty(point, clock))


def outcome(job: DispatchJob) -> Outcome:
    system, clock, notes = job.system, job.clock, list(job.notes)
    status: Status = "complete" if not job.cut_short else "interrupted" if clock.interrupted else "time limit"
    if job.best is None:
        raise NoScheduleError(_failure(job, status))
    dispatch, account = job.best
    bound = min(job.bound, account.cost) if math.isfinite(job.bound) else None
    if gap_of(account.cost, job.bound) < -1e-5:
        bound = None
        notes.append("The bound rose above the dispatch's cost, so it is withheld.")
    elif bound is None and status != "complete":
        notes.append("The run was stopped before it had a bound.")
    elif bound is None and not system.rivers:  # a river that has no bound says why itself
        notes.append("The solver reported no bound, so the gap is unknown.")
    elif bound is not None and status == "complete" and gap_of(account.cost, bound) > 1.001 * job.gap + 1e-6:
        notes.append(f"The search ended without reaching a gap of {100 * job.gap:g} %.")
    if job.prices is None:
        notes.append("The run ended before it had marginal prices.")
    price, reserve_price = job.prices or (None, None)
    rivers: tuple[Solution, ...] = ()
    if system.rivers:
        from hydrouc.system.coupling.turbines import river_solution

        known = np.zeros((len(system.areas), system.periods)) if price is None else price
        rivers = tuple(
            river_solution(river, plan, known[river.area], status)
            for river, plan in zip(system.rivers, dispatch.plans, strict=True)
        )
    return Outcome(
        system,
        dispatch,
        account,
        bound,
        price,
        reserve_price,
        status,
        clock.step_seconds,
        tuple(notes),
        rivers,
    )


def _failure(job: DispatchJob, status: Status) -> str:
    if status == "time limit":
        return "The time limit passed before any dispatch was found. Allow more time."
    if status == "interrupted":
        return "The run was interrupted before any dispatch was found."
    nearest = f" The nearest attempt fails the audit: {job.last_faults[0]}." if job.last_faults else ""
    remedy = "A deficit_cost_per_mwh and a surplus_cost_per_mwh would show where it is tight."
    return f"No dispatch was found, and none was proven impossible.{nearest} {remedy}"
