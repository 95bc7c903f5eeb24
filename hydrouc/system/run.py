"""Dispatch a system, and return the best audited dispatch."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import NoScheduleError
from hydrouc.river.solution import Solution, Status
from hydrouc.solvers.handed import Point
from hydrouc.system.diagnosis import explanation
from hydrouc.system.dispatch import Outcome, gap_of
from hydrouc.system.model import System
from hydrouc.system.search import Search
from hydrouc.system.session import Session

if TYPE_CHECKING:
    from hydrouc.tables.store import TableStore

DEFAULT_GAP, DEFAULT_GAP_WITH_RIVERS = 0.005, 0.01
_FINEST_GAP = 1e-7  # the solver's own tolerances are of this size
_SEARCH_SHARE = 0.93  # of a time limit; the rest is for the prices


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
    usual = DEFAULT_GAP_WITH_RIVERS if system.rivers else DEFAULT_GAP
    session = Session(system, clock, max(usual if gap is None else gap, _FINEST_GAP), solver, mps)
    try:
        if system.rivers:
            # Imported here, since a system without rivers needs neither numba nor tables.
            from hydrouc.system.coupling.run import Coupling
            from hydrouc.tables.store import TableStore

            Coupling(session, store or TableStore()).run()
        else:
            _dispatch(session)
    except OutOfTimeError:
        session.cut_short = True
    return outcome(session)


def _dispatch(session: Session) -> None:
    programme, clock = session.programme(), session.clock

    def keep(point: Point) -> float | None:
        return session.offer(programme.dispatch(point))

    search = Search(programme, session.gap, session.part_of_clock(_SEARCH_SHARE), keep)
    try:
        session.search(search)
    except OutOfTimeError:
        session.cut_short = True
    if search.best is None and search.bound == math.inf:
        raise NoScheduleError(explanation(session.system, session.clusters, (), clock))
    session.bound = search.bound
    if search.best is not None:
        with clock.step("Prices"):
            point = programme.polished(programme.fixed(search.best), clock, min(session.gap / 20, 1e-7))
        if point is not None:
            keep(point)
            session.prices = programme.prices_per_mwh(point)
            keep(programme.thrifty(point, clock))


def outcome(session: Session) -> Outcome:
    system, clock, notes = session.system, session.clock, list(session.notes)
    status: Status = (
        "complete" if not session.cut_short else "interrupted" if clock.interrupted else "time limit"
    )
    if session.best is None:
        raise NoScheduleError(_failure(session, status))
    dispatch, account = session.best
    bound = min(session.bound, account.cost) if math.isfinite(session.bound) else None
    if gap_of(account.cost, session.bound) < -1e-5:
        bound = None
        notes.append("The bound rose above the dispatch's cost, so it is withheld.")
    elif bound is None and status != "complete":
        notes.append("The run was stopped before it had a bound.")
    elif (
        bound is not None
        and status == "complete"
        and gap_of(account.cost, bound) > 1.001 * session.gap + 1e-6
    ):
        notes.append(f"The search ended without reaching a gap of {100 * session.gap:g} %.")
    if session.prices is None:
        notes.append("The run ended before it had marginal prices.")
    price, reserve_price = session.prices or (None, None)
    rivers: tuple[Solution, ...] = ()
    if system.rivers:
        from hydrouc.system.coupling.turbines import river_solution

        known = np.zeros(system.periods) if price is None else price
        rivers = tuple(
            river_solution(*at, known, status) for at in zip(system.rivers, dispatch.plans, strict=True)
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


def _failure(session: Session, status: Status) -> str:
    if status == "time limit":
        return "The time limit passed before any dispatch was found. Allow more time."
    if status == "interrupted":
        return "The run was interrupted before any dispatch was found."
    nearest = (
        f" The nearest attempt fails the audit: {session.last_faults[0]}." if session.last_faults else ""
    )
    return f"No dispatch was found, and none was proven impossible.{nearest} A deficit_cost_per_mwh and a surplus_cost_per_mwh would show where it is tight."
