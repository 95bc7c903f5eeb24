"""Schedule a week: run a method's steps in order, and return the best audited schedule."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import InputError, NoScheduleError
from hydrouc.river.levels import start_notes
from hydrouc.river.plausibility import plausibility_warnings
from hydrouc.river.rule_set import rules_beyond_paper
from hydrouc.river.schedule import Plan, replay
from hydrouc.river.solution import Method, Solution, Status
from hydrouc.river.week import Week
from hydrouc.schedule.cautions import cautions
from hydrouc.schedule.floors import closable_periods, economic_closures
from hydrouc.schedule.pipeline import METHODS, Run
from hydrouc.solvers.nonlinear import require_ipopt
from hydrouc.tables.build import report
from hydrouc.tables.store import TableStore
from hydrouc.words import counted

# Below this gap, another choice of closed periods has too little to gain for a second search.
_SETTLED_GAP = 1e-3


def solve(
    week: Week,
    *,
    method: Method,
    store: TableStore,
    clock: Clock,
    gap: float | None = None,
    warm_start: Plan | None = None,
) -> Solution:
    """Schedule a week by a method. Raises NoScheduleError if no feasible schedule is found."""
    if method == "paper" and gap is not None:
        raise InputError(
            "The paper's method proves no bound, so it cannot work towards a gap. Leave one out."
        )
    if method == "paper" and (beyond := rules_beyond_paper(week)):
        raise InputError(f"The paper's method cannot honour {', '.join(beyond)}. Use the default method.")
    if method == "paper":
        require_ipopt()
    if not closable_periods(week).any():
        return _solve_once(week, method, store, clock, gap, warm_start).with_bound_checked()
    found: list[Solution] = []
    failures: list[NoScheduleError] = []
    for variant in _floor_variants(week, method, clock, found):
        try:
            found.append(_solve_once(variant, method, store, clock, gap, warm_start))
        except NoScheduleError as error:
            failures.append(error)
        if clock.expired:
            break
    if not found:
        raise failures[0]
    best = max(found, key=lambda solution: solution.schedule.objective)
    bounds = [each.raw_bound for each in found if each.raw_bound is not None]
    status: Status = "interrupted" if clock.interrupted else "time limit" if clock.expired else "complete"
    schedule = replay(week, best.schedule.plan)
    return replace(
        best, week=week, schedule=schedule, raw_bound=min(bounds, default=None), status=status
    ).with_bound_checked()


def _floor_variants(week: Week, method: Method, clock: Clock, found: list[Solution]) -> Iterator[Week]:
    """Yield the week with each choice of closed periods worth a search, given what is `found` so far."""
    if method == "paper":  # its stages have no ceiling on outflow
        yield week
        return
    closable, economic = closable_periods(week), None
    with suppress(OutOfTimeError):
        economic = economic_closures(week, clock)
    if economic is not None and economic.any():
        yield replace(week, closed_periods=economic)
    if not any(each.gap is not None and each.gap < _SETTLED_GAP for each in found):
        yield week  # every floor held
    # The economic choice knows nothing of a demand, or of the rules on units.
    if (not found or week.objective == "demand") and (economic is None or (economic != closable).any()):
        yield replace(week, closed_periods=closable)


def _solve_once(
    week: Week, method: Method, store: TableStore, clock: Clock, gap: float | None, warm_start: Plan | None
) -> Solution:
    """Run a method's steps, until they end or the time does."""
    run = Run(week, store, clock, gap)
    if warm_start is not None and not run.best.offer(warm_start):
        found = run.best.last_violations
        raise InputError(
            f"The warm start breaks this week's rules {counted(len(found), 'time')}. The first: {found[0]}. "
            "Give a schedule that `hydrouc check` accepts, or none."
        )
    try:
        for step in METHODS[method]:
            step(run)
    except OutOfTimeError:
        for plan in run.fallbacks:
            run.best.offer(plan)
        return _solution(run, method, "interrupted" if clock.interrupted else "time limit")
    return _solution(run, method, "complete")


def _solution(run: Run, method: Method, status: Status) -> Solution:
    """Return a run's best schedule with its bound and notes, or raise NoScheduleError if it has none."""
    week, schedule = run.week, run.best.schedule
    if schedule is None:
        raise NoScheduleError(_failure(run, status))
    built = tuple(str(report(plant)) for plant in run.tables if plant.built)
    notes = list(built)
    if unused := week.reading.unused_columns:
        notes.append(f"The series has columns that play no part: {', '.join(unused)}.")
    notes += [*start_notes(week), *plausibility_warnings(week), *cautions(week, schedule)]
    if run.wanted_gap is not None and status == "complete" and run.gap > run.wanted_gap:
        notes.append(
            f"The finest proof does not reach the gap of {100 * run.wanted_gap:g} % that was asked for."
        )
    raw_bound = (
        None if run.lagrangian is None or not math.isfinite(run.lagrangian.bound) else run.lagrangian.bound
    )
    if run.lagrangian is not None and raw_bound is None and status != "complete":
        notes.append("The run was stopped before it had a bound.")
    water, seconds = run.best.water_value_per_hm3, run.clock.step_seconds
    return Solution(week, schedule, method, status, raw_bound, water, seconds, tuple(notes), None, built)


def _failure(run: Run, status: Status) -> str:
    """Say why a run has no schedule."""
    if status == "time limit":
        return "The time limit passed before any schedule was found. Allow more time."
    if status == "interrupted":
        return "The run was interrupted before any schedule was found."
    violations = run.best.last_violations
    return (
        "No feasible schedule was found, and none was proven impossible. The nearest attempt breaks the "
        "rules "
        f"{counted(len(violations), 'time')}. The first: {violations[0]}. Ease that limit; if it is one on "
        "water, it can be soft."
    )
