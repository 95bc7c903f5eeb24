"""Schedule a week: run a method's steps in order, and return the best audited schedule."""

from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import InputError, NoScheduleError
from hydrouc.river.schedule import Plan
from hydrouc.river.solution import Method, Solution, Status
from hydrouc.river.week import Week
from hydrouc.schedule.dispatch import from_tables
from hydrouc.schedule.feasible import steady_outflow_m3s
from hydrouc.schedule.incumbent import Incumbent
from hydrouc.schedule.modes import plant_modes
from hydrouc.schedule.paper import two_stages
from hydrouc.schedule.paths import best_commitment
from hydrouc.schedule.settle import settle
from hydrouc.tables.build import report
from hydrouc.tables.combinations import PlantTables
from hydrouc.tables.store import TableStore


def solve(
    week: Week,
    *,
    method: Method,
    store: TableStore,
    clock: Clock,
    gap: float | None = None,
    warm_start: Plan | None = None,
) -> Solution:
    best = Incumbent(week)
    if warm_start is not None and not best.offer(warm_start):
        raise InputError("The warm start breaks this week's rules.")
    tables = [PlantTables(plant, store, clock) for plant in week.river.plants]
    notes: list[str] = []
    status: Status = "complete"
    steady = None
    try:
        with clock.step("Tables"):
            modes = [plant_modes(week, index, plant) for index, plant in enumerate(tables)]
        with clock.step("Water balance"):
            outflow, floor = steady_outflow_m3s(week, modes, clock)
            steady = from_tables(week, modes, outflow, best_commitment(week, modes, outflow))
        best.offer_settled(two_stages(week, modes, floor, clock))
        if not clock.expired and (best.offer(steady.plan(week)) or best.schedule is None):
            best.offer_settled(settle(week, steady, clock))
        clock.check()
    except OutOfTimeError:
        status = "interrupted" if clock.interrupted else "time limit"
        if steady is not None:
            best.offer(steady.plan(week))
    if best.schedule is None:
        raise NoScheduleError(f"No schedule: {status} {best.last_violations[:3]}")
    notes += [str(report(plant)) for plant in tables if plant.built]
    return Solution(
        week, best.schedule, method, status, None, best.water_value_per_hm3, clock.step_seconds, tuple(notes)
    )
