"""The two methods of scheduling a week, each as a list of steps. They stand at the end of this file.

A step is a function of the `Run`, and does nothing where it does not apply. Every round is fixed in advance
and the two threads share nothing, so a run that is not cut short is repeatable.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.river.rule_set import solver_for
from hydrouc.river.rules.base import Solver
from hydrouc.river.schedule import Plan, replay
from hydrouc.river.solution import Method
from hydrouc.river.week import Week
from hydrouc.schedule.bound.lagrangian_bound import BoundResolution, LagrangianBound
from hydrouc.schedule.diagnosis import diagnosis
from hydrouc.schedule.feasible import steady_outflow_m3s
from hydrouc.schedule.incumbent import Incumbent
from hydrouc.schedule.milp.search import explore, fits_one_window, improve, misses_demand, repair
from hydrouc.schedule.modes import best_commitment, plant_modes
from hydrouc.schedule.search.evaluator import TableEvaluator
from hydrouc.schedule.search.load_following import follow_load, plant_demands_mw
from hydrouc.schedule.search.moves import MoveResolution, economic_outflow_m3s, local_search, settle_and_offer
from hydrouc.schedule.unit_flows import UnitFlows, flows_from_tables, unit_flows_of
from hydrouc.solvers.nonlinear import has_ipopt
from hydrouc.tables.combinations import PlantTables
from hydrouc.tables.store import TableStore

Moves = tuple[MoveResolution, ...]
_MILP_STEP = "Switching units (MILP)"


@dataclass(frozen=True)
class BoundRound:
    """A further round of the bound, and the gaps above which it is worth its time when none is asked for."""

    resolution: BoundResolution
    worthwhile_gap: float
    worthwhile_gap_if_large: float


@dataclass(frozen=True)
class Tuning:
    """The constants of the default method. Finer grids give better schedules and bounds, in more time.

    The grids of successive passes share no factor, so that each reaches points that the last could not.
    """

    # With less time than this for each plant and period, the two stages may not finish.
    hurried_seconds: float = 0.02
    coarse_moves: Moves = (MoveResolution(24, 40, 2.5e6, sweeps=2),)
    fine_moves: Moves = (MoveResolution(47, 90, 0.7e6, by_combination=True),)
    # Moves that gain this share end far from their start, and finer ones from there gain more.
    far_gain: float = 5e-4
    finest_moves: Moves = (MoveResolution(131, 263, 1.5e6, by_combination=True),)
    load_following_passes: int = 3  # each works at the heads of the last
    first_bound: BoundResolution = BoundResolution(24, price_tolerance=6e-4)  # noqa: RUF009 (it is frozen)
    bound_rounds: tuple[BoundRound, ...] = (
        BoundRound(BoundResolution(44, 4e-4), worthwhile_gap=6e-4, worthwhile_gap_if_large=4e-3),
        BoundRound(BoundResolution(56, 3e-4), worthwhile_gap=2e-3, worthwhile_gap_if_large=5e-3),
    )
    large_size: int = 1500  # plants times periods; past it, a round takes too long for a small gain
    hopeless_gap: float = 0.3  # it comes from rules that the bound drops, and finer cells would not help
    # Above this gap the MILP tries to do better, also in a small week: moves can miss a narrow zone.
    doubtful_gap: float = 2e-3
    doubtful_gap_if_repaired: float = 1e-3  # the MILP's first schedule is rougher than that of the moves
    small_week_milp_passes: int = 8  # each is one quick MILP; a large week's pass is many, so it gets one
    gap_milp_passes: int = 4
    # Towards a gap that is asked for. Moves go before some rounds: a better schedule narrows the corridor.
    gap_rounds: tuple[tuple[BoundResolution, Moves], ...] = (
        (
            BoundResolution(70, 2e-4),
            (MoveResolution(61, 117, 6e6, sweeps=2), MoveResolution(131, 263, 3e6, by_combination=True)),
        ),
        (BoundResolution(100, 1e-4), ()),
        (
            BoundResolution(140, 5e-5, by_combination=True),
            (MoveResolution(83, 151, 2e7, sweeps=2), MoveResolution(211, 401, 6e6, by_combination=True)),
        ),
        (BoundResolution(200, 3e-5, by_combination=True), ()),
        (BoundResolution(280, 2e-5, by_combination=True), ()),
        (BoundResolution(400, 2e-5, by_combination=True), ()),
        (BoundResolution(560, 1e-5, by_combination=True), ()),
    )


TUNING = Tuning()


class Run:
    """What the steps of one method share: the week, its tables, the best schedule and the bound."""

    evaluator: TableEvaluator  # set by `load_tables`
    start: UnitFlows  # these two by `find_steady_flows`: where the next search starts, feasible or not
    least_outflow_m3s: Floats  # [plant, period], which the units need

    def __init__(self, week: Week, store: TableStore, clock: Clock, wanted_gap: float | None) -> None:
        self.week = week
        self.clock = clock
        self.wanted_gap = wanted_gap
        self.solver = solver_for(week)
        self.tables = [PlantTables(plant, store, clock) for plant in week.river.plants]
        self.best = Incumbent(week, clock)
        self.lagrangian: LagrangianBound | None = None
        self.fallbacks: list[Plan] = []  # for a run that is cut short; they never sway one that is not
        self.has_run_stages = False
        self.objective_before_moves: float | None = None
        self.has_first_bound = False
        self.meets_fixed_demand = False  # `follow_demand` has done what the MILP's repair would

    @property
    def needs_milp(self) -> bool:
        """Whether the week has rules that only the MILP honours."""
        return self.solver >= Solver.MILP_REPAIR

    @property
    def gap(self) -> float:
        """The gap proven so far; infinite without a schedule or a bound."""
        if self.lagrangian is None or self.best.schedule is None:
            return math.inf
        objective = self.best.schedule.objective
        return (self.lagrangian.bound - objective) / max(abs(objective), 1.0)

    def gap_is_above(self, usual: float) -> bool:
        """Tell whether the gap is above the one that was asked for, or else above the usual one."""
        return self.gap > (usual if self.wanted_gap is None else self.wanted_gap)

    def flows_at(self, outflow_m3s: Floats, commitment: Ints | None = None) -> UnitFlows:
        """Load the units for these outflows from the tables; by default, with the best commitment."""
        modes = self.evaluator.modes
        if commitment is None:
            commitment = best_commitment(self.week, modes, outflow_m3s)
        return flows_from_tables(self.week, modes, outflow_m3s, commitment)


def _search(run: Run, start: UnitFlows, moves: Moves) -> UnitFlows:
    """Run the moves from `start`. Their result is offered, unless it is only the MILP's first guess."""
    if run.solver is Solver.MILP_ALONE:
        return start
    found = local_search(run.evaluator, start.outflow_m3s, moves, run.clock)
    if not run.needs_milp:
        settle_and_offer(run.evaluator, found, run.best)
        run.best.value_water()
        if run.best.schedule is not None:
            return unit_flows_of(run.best.schedule.plan)
    return run.flows_at(found.outflow_m3s, found.commitment)


def _search_beside_bound(
    run: Run, start: UnitFlows, moves: Moves, resolution: BoundResolution | None
) -> UnitFlows:
    """Run the moves, while a round of the bound at this resolution, if any, takes the other core."""
    best = run.best
    with run.clock.step("Refining"), ThreadPoolExecutor(1) as pool:
        if resolution is None or run.lagrangian is None or best.schedule is None:
            return _search(run, start, moves)
        best.value_water()
        proof = pool.submit(run.lagrangian.tighten, resolution, best.schedule, best.water_value_per_hm3)
        found = _search(run, start, moves)
        proof.result()
        return found


def _tighten(run: Run, resolution: BoundResolution) -> None:
    """Run one round of the bound."""
    if run.lagrangian is not None and run.best.schedule is not None:
        with run.clock.step("Proving the bound"):
            run.lagrangian.tighten(resolution, run.best.schedule, run.best.water_value_per_hm3)


def _improve_by_milp(run: Run, passes: int) -> None:
    with run.clock.step(_MILP_STEP):
        improve(run.best, run.clock, passes, patient=run.needs_milp)
        if run.needs_milp and fits_one_window(run.week) and run.gap > TUNING.doubtful_gap:
            explore(run.best, run.clock)
        run.best.value_water()


def load_tables(run: Run) -> None:
    """Build or load the tables of each plant's combinations of units."""
    with run.clock.step("Tables"):
        modes = [plant_modes(run.week, index, plant) for index, plant in enumerate(run.tables)]
    run.evaluator = TableEvaluator(run.week, modes)


def find_steady_flows(run: Run) -> None:
    """Start from even outflows that keep the water balance. Raises if the water is proven not to fit."""
    with run.clock.step("Water balance"):
        outflow, run.least_outflow_m3s = steady_outflow_m3s(run.week, run.evaluator.modes, run.clock)
        run.start = run.flows_at(outflow)
        run.fallbacks.append(run.start.plan(run.week))


def search_early_if_hurried(run: Run) -> None:
    """Find a fair schedule to fall back on, if the time limit may end the two stages."""
    outflow = run.start.outflow_m3s
    if run.solver is Solver.PAPER and run.clock.remaining_seconds < TUNING.hurried_seconds * outflow.size:
        with run.clock.step("Refining"):
            found = local_search(run.evaluator, outflow, TUNING.coarse_moves, run.clock)
            run.fallbacks.append(run.flows_at(found.outflow_m3s, found.commitment).plan(run.week))


def run_paper_stages(run: Run) -> None:
    """Offer the schedule of the two published stages, if they honour the week's rules and Ipopt is there."""
    if run.solver is not Solver.PAPER:
        return
    week, clock, best = run.week, run.clock, run.best
    clock.check()
    with clock.step("Loading the solvers"):
        # Pyomo and Ipopt take a second to import; by now there is a schedule to fall back on.
        if not has_ipopt():
            return
        from hydrouc.schedule.paper.stages import two_stages
    staged = two_stages(week, run.evaluator.modes, run.least_outflow_m3s, clock)
    with clock.step("Settling flows"):
        stages_won = best.offer_polished(staged)
        clock.check()
        if best.offer(run.start.plan(week)) or (not stages_won and best.last_violations):
            best.offer_polished(run.start)
    run.has_run_stages = True


def prepare_bound(run: Run) -> None:
    """Load the units' ceilings for the bound."""
    with run.clock.step("Tables"):
        run.lagrangian = LagrangianBound(run.week, run.tables, run.clock)


def choose_start(run: Run) -> None:
    """Start the search from the best schedule so far, or from outflows that follow the prices."""
    week, best = run.week, run.best.schedule
    if not run.has_run_stages and run.solver is not Solver.MILP_ALONE:
        with run.clock.step("Water balance"):
            outflow = economic_outflow_m3s(
                week, run.evaluator.modes, run.start.outflow_m3s, run.least_outflow_m3s, run.clock
            )
            run.start = run.flows_at(outflow)
            run.fallbacks.append(run.start.plan(week))
    if best is not None:
        run.objective_before_moves = best.objective
        if best.objective >= run.start.replayed(week).objective:
            run.start = unit_flows_of(best.plan)


def move_water(run: Run) -> None:
    """Improve outflows and commitment by the moves; beside the first bound, if there is a schedule for it."""
    run.has_first_bound = run.best.schedule is not None and not run.needs_milp
    resolution = TUNING.first_bound if run.has_first_bound else None
    run.start = _search_beside_bound(run, run.start, TUNING.coarse_moves + TUNING.fine_moves, resolution)


def follow_demand(run: Run) -> None:
    """Offer the commitment that meets the demand with least water, if that fixes every plant's power."""
    if (demands_mw := plant_demands_mw(run.week)) is None:
        return
    week, near = run.week, run.start.replayed(run.week)
    with run.clock.step("Following the demand"):
        for _ in range(TUNING.load_following_passes):
            plants = [
                follow_load(near, *plant) for plant in zip(run.evaluator.modes, demands_mw, strict=True)
            ]
            turbined_m3s, commitment = map(np.array, zip(*plants, strict=True))
            flows = run.flows_at(turbined_m3s, commitment)
            spill_m3s = (near.plan.outflow_m3s - turbined_m3s).clip(0)
            plan = run.best.polisher.polish(UnitFlows(turbined_m3s + spill_m3s, flows.flow_m3s)).plan(week)
            run.best.offer(plan)
            run.clock.check()
            near = replay(week, plan)
        run.best.value_water()
    run.meets_fixed_demand = run.best.schedule is not None and not misses_demand(run.best.schedule)


def repair_by_milp(run: Run) -> None:
    """Let the MILP make a schedule, if the rules need it or the moves have found none."""
    if run.best.schedule is not None and (not run.needs_milp or run.meets_fixed_demand):
        return
    if run.lagrangian is not None and math.isfinite(run.clock.remaining_seconds):
        run.lagrangian.add_quick_bound(run.start.replayed(run.week))  # in case the time runs out in the MILP
    with run.clock.step(_MILP_STEP):
        repair(run.start, run.best, run.clock, cold_start=run.solver is not Solver.MILP_REPAIR)
        run.best.value_water()


def require_schedule(run: Run) -> None:
    """Raise NoScheduleError with the cause, if there is no schedule and none can exist."""
    if run.best.schedule is None:
        with run.clock.step("Looking for the cause"):
            if reason := diagnosis(run.week, run.clock, integer_units=True):
                raise NoScheduleError(reason)


def _finer_moves_may_pay(run: Run, is_large: bool) -> bool:
    if is_large or run.needs_milp or run.best.schedule is None:
        return False
    before, now = run.objective_before_moves, run.best.schedule.objective
    return before is None or now - before > TUNING.far_gain * abs(now)


def tighten_bound(run: Run) -> None:
    """Run the usual rounds of the bound while they are worth their time; the first beside finer moves."""
    if run.best.schedule is None:
        return
    if not run.has_first_bound:
        _tighten(run, TUNING.first_bound)
    is_large = run.week.inflow_m3s.size > TUNING.large_size
    moves_are_due = _finer_moves_may_pay(run, is_large)
    for bound_round in TUNING.bound_rounds:
        if not run.gap_is_above(
            bound_round.worthwhile_gap_if_large if is_large else bound_round.worthwhile_gap
        ):
            return
        is_hopeless = run.wanted_gap is None and TUNING.hopeless_gap <= run.gap < math.inf
        resolution = None if is_hopeless else bound_round.resolution
        if moves_are_due:
            _search_beside_bound(run, unit_flows_of(run.best.schedule.plan), TUNING.finest_moves, resolution)
            moves_are_due = False
        elif resolution is not None:
            _tighten(run, resolution)


def improve_by_milp(run: Run) -> None:
    """Let the MILP look for a better commitment, if the gap is in doubt and the week is small or needs it."""
    is_small = fits_one_window(run.week)
    is_repaired = run.needs_milp and not run.meets_fixed_demand
    doubtful_gap = TUNING.doubtful_gap_if_repaired if is_repaired else TUNING.doubtful_gap
    if run.best.schedule is not None and (is_small or run.needs_milp) and run.gap_is_above(doubtful_gap):
        _improve_by_milp(run, TUNING.small_week_milp_passes if is_small else 1)


def work_towards_gap(run: Run) -> None:
    """Search and prove on ever finer grids, until the gap that was asked for is reached."""
    if run.best.schedule is None:
        return
    for resolution, moves in TUNING.gap_rounds:
        if run.wanted_gap is None or run.gap <= run.wanted_gap:
            break
        if run.lagrangian is not None:
            run.clock.say(f"The gap is {100 * run.gap:.3g} %")
        if moves and run.needs_milp:
            _improve_by_milp(run, TUNING.gap_milp_passes)
        elif moves:
            _search_beside_bound(run, unit_flows_of(run.best.schedule.plan), moves, None)
        _tighten(run, resolution)
    run.clock.check()  # moves and sweeps that are cut short keep quiet about it


def value_water(run: Run) -> None:
    """Work out the marginal value of water in the best schedule."""
    run.best.value_water()


METHODS: dict[Method, tuple[Callable[[Run], None], ...]] = {
    "paper": (load_tables, find_steady_flows, run_paper_stages, require_schedule, value_water),
    "refined": (
        load_tables,
        find_steady_flows,
        search_early_if_hurried,
        run_paper_stages,
        prepare_bound,
        choose_start,
        move_water,
        follow_demand,
        repair_by_milp,
        require_schedule,
        tighten_bound,
        improve_by_milp,
        work_towards_gap,
        value_water,
    ),
}
