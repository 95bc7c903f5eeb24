"""Schedule a week: run a method's steps in order, and return the best audited schedule."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from hydrouc.arrays import Floats
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import InputError, NoScheduleError
from hydrouc.river.gauge import start_notes
from hydrouc.river.schedule import Plan, replay
from hydrouc.river.solution import Method, Solution, Status
from hydrouc.river.week import Week
from hydrouc.river.week_doubts import doubt_notes
from hydrouc.schedule.bound.lagrangian_bound import LagrangianBound
from hydrouc.schedule.cautions import cautions
from hydrouc.schedule.diagnosis import diagnosis
from hydrouc.schedule.feasible import steady_outflow_m3s
from hydrouc.schedule.features import Needs, names_with
from hydrouc.schedule.floors import closable_periods, economic_closures
from hydrouc.schedule.incumbent import Incumbent
from hydrouc.schedule.modes import Modes, best_commitment, plant_modes
from hydrouc.schedule.refined import COARSE, Refinement
from hydrouc.schedule.search.evaluator import TableEvaluator
from hydrouc.schedule.search.first_guess import economic_outflow_m3s
from hydrouc.schedule.search.moves import local_search
from hydrouc.schedule.unit_flows import UnitFlows, flows_from_tables, unit_flows_of
from hydrouc.solvers.nonlinear import has_ipopt, require_ipopt
from hydrouc.tables.build import report
from hydrouc.tables.combinations import PlantTables
from hydrouc.tables.store import TableStore
from hydrouc.words import counted

# With less time than this for each plant and period, the two stages may not finish.
_HURRIED_SECONDS = 0.02
# How far, as a share, a schedule that leans on the audit's tolerances can pass the exact problem's bound.
_TOLERANCES_WORTH = 1e-4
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
    if method == "paper" and gap is not None:
        raise InputError(
            "The paper's method proves no bound, so it cannot work towards a gap. Leave one out."
        )
    if method == "paper" and (beyond := names_with(week, Needs.REFINED)):
        raise InputError(f"The paper's method cannot honour {', '.join(beyond)}. Use the default method.")
    if method == "paper":
        require_ipopt()
    if not closable_periods(week).any():
        return _solve_once(week, method, store, clock, gap, warm_start)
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
    bounds = [max(each.bound, best.schedule.objective) for each in found if each.bound is not None]
    status: Status = "interrupted" if clock.interrupted else "time limit" if clock.expired else "complete"
    schedule = replay(week, best.schedule.plan)
    return replace(best, week=week, schedule=schedule, bound=min(bounds, default=None), status=status)


def _floor_variants(week: Week, method: Method, clock: Clock, found: list[Solution]) -> Iterator[Week]:
    """The week with each choice of closed periods that is worth a search, given what is `found` so far."""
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
    run = _Run(week, store, clock)
    if warm_start is not None and not run.best.offer(warm_start):
        found = run.best.last_violations
        raise InputError(
            f"The warm start breaks this week's rules {counted(len(found), 'time')}. The first: {found[0]}. "
            "Give a schedule that `hydrouc check` accepts, or none."
        )
    try:
        run.steps(method, gap)
    except OutOfTimeError:
        for plan in run.fallbacks:
            run.best.offer(plan)
        return run.solution(method, "interrupted" if clock.interrupted else "time limit", gap)
    return run.solution(method, "complete", gap)


class _Run:
    def __init__(self, week: Week, store: TableStore, clock: Clock) -> None:
        self.week, self.clock = week, clock
        self.tables = [PlantTables(plant, store, clock) for plant in week.river.plants]
        self.best = Incumbent(week, clock)
        self.fallbacks: list[Plan] = []  # for a run that is cut short; they never sway one that is not
        self.prover: LagrangianBound | None = None

    def steps(self, method: Method, gap: float | None) -> None:
        week, clock, best = self.week, self.clock, self.best
        with clock.step("Tables"):
            modes = [plant_modes(week, index, plant) for index, plant in enumerate(self.tables)]
        with clock.step("Water balance"):
            outflow, floor = steady_outflow_m3s(week, modes, clock)
            steady = flows_from_tables(week, modes, outflow, best_commitment(week, modes, outflow))
            self.fallbacks.append(steady.plan(week))
        evaluator = TableEvaluator(week, modes)
        staged = False
        if not names_with(week, Needs.REFINED):
            if method == "refined" and clock.remaining_seconds < _HURRIED_SECONDS * outflow.size:
                with clock.step("Refining"):
                    found = local_search(evaluator, outflow, COARSE, clock)
                    self.fallbacks.append(
                        flows_from_tables(week, modes, found.outflow_m3s, found.commitment).plan(week)
                    )
            staged = self._stages(modes, floor, steady)
        if method == "refined":
            if not names_with(week, Needs.NO_BOUND):
                with clock.step("Tables"):
                    self.prover = LagrangianBound(week, self.tables, clock)
            start = steady
            if not staged and not names_with(week, Needs.NO_MOVES):
                with clock.step("Water balance"):
                    outflow = economic_outflow_m3s(week, modes, outflow, floor, clock)
                    start = flows_from_tables(week, modes, outflow, best_commitment(week, modes, outflow))
                    self.fallbacks.append(start.plan(week))
            if best.schedule is not None and best.schedule.objective >= start.replayed(week).objective:
                start = unit_flows_of(best.schedule.plan)
            Refinement(evaluator, best, self.prover, clock).run(start, gap)
        if best.schedule is None:
            with clock.step("Looking for the cause"):
                if reason := diagnosis(week, clock, whole_units=True):
                    raise NoScheduleError(reason)
        best.value_water()

    def _stages(self, modes: list[Modes], floor_m3s: Floats, steady: UnitFlows) -> bool:
        """Run the paper's two stages and offer their schedule. False if there is no Ipopt to run them."""
        week, clock, best = self.week, self.clock, self.best
        clock.check()
        with clock.step("Loading the solvers"):
            # Pyomo and Ipopt take a second to import; by now there is a schedule to fall back on.
            if not has_ipopt():
                return False
            from hydrouc.schedule.paper.stages import two_stages
        staged = two_stages(week, modes, floor_m3s, clock)
        with clock.step("Settling flows"):
            stages_won = best.offer_settled(staged)
            clock.check()
            if best.offer(steady.plan(week)) or (not stages_won and best.last_violations):
                best.offer_settled(steady)
        return True

    def solution(self, method: Method, status: Status, gap: float | None) -> Solution:
        schedule = self.best.schedule
        if schedule is None:
            raise NoScheduleError(self._failure(status))
        built = tuple(str(report(plant)) for plant in self.tables if plant.built)
        notes = list(built)
        if unused := self.week.reading.unused_columns:
            notes.append(f"The series has columns that play no part: {', '.join(unused)}.")
        notes += start_notes(self.week)
        notes += doubt_notes(self.week)
        notes += cautions(self.week, schedule)
        if method == "refined" and (unproven := names_with(self.week, Needs.NO_BOUND)):
            notes.append(f"There is no bound: the proof does not cover {', '.join(unproven)}.")
        size, bound = max(abs(schedule.objective), 1.0), None
        if self.prover is not None and math.isfinite(self.prover.bound):
            if self.prover.bound >= schedule.objective - _TOLERANCES_WORTH * size:
                bound = max(self.prover.bound, schedule.objective)
            else:
                notes.append("The bound fell below the schedule's objective, so it is withheld.")
        if (
            gap is not None
            and status == "complete"
            and (bound is None or bound - schedule.objective > gap * size)
        ):
            notes.append(f"The finest proof does not reach the gap of {100 * gap:g} % that was asked for.")
        if self.prover is not None and not math.isfinite(self.prover.bound) and status != "complete":
            notes.append("The run was stopped before it had a bound.")
        water, seconds = self.best.water_value_per_hm3, self.clock.step_seconds
        return Solution(self.week, schedule, method, status, bound, water, seconds, tuple(notes), None, built)

    def _failure(self, status: Status) -> str:
        if status == "time limit":
            return "The time limit passed before any schedule was found. Allow more time."
        if status == "interrupted":
            return "The run was interrupted before any schedule was found."
        return (
            "No feasible schedule was found, and none was proven impossible. The nearest "
            f"attempt breaks the rules {counted(len(self.best.last_violations), 'time')}. The first: "
            f"{self.best.last_violations[0]}. Ease that limit; if it is one on water, it can be soft."
        )
