"""The default method's own part: improve the best schedule, and prove how far from optimal it can be."""

import math
from concurrent.futures import ThreadPoolExecutor

from hydrouc.clock import Clock
from hydrouc.schedule.bound.lagrangian_bound import BoundResolution, LagrangianBound
from hydrouc.schedule.features import Needs, names_with
from hydrouc.schedule.incumbent import Incumbent
from hydrouc.schedule.milp.search import explore, fits_one_window, improve, repair
from hydrouc.schedule.search.evaluator import TableEvaluator
from hydrouc.schedule.search.moves import MoveResolution, local_search, settle_and_offer
from hydrouc.schedule.unit_flows import UnitFlows, flows_from_tables, unit_flows_of

COARSE = (MoveResolution(24, 40, 2.5e6, sweeps=2),)
_PASSES = (*COARSE, MoveResolution(47, 90, 0.7e6, by_combination=True))
# Where the first moves gain this share, they end far from their start, and finer ones from there gain more.
_POLISH, _FAR_GAIN = (MoveResolution(131, 263, 1.5e6, by_combination=True),), 5e-4
_FIRST_EFFORT = BoundResolution(24, price_tolerance=6e-4)
# Without a gap to reach: each further round, and the gap above which it is worth its time,
# in a week of usual size and in a large one.
_USUAL_ROUNDS = ((BoundResolution(44, 4e-4), 6e-4, 4e-3), (BoundResolution(56, 3e-4), 2e-3, 5e-3))
_HOPELESS_GAP = 0.3  # it comes from rules that the bound drops, and finer cells would not help
_LARGE_SIZE = 1500  # plants times periods
# With one. A finer search goes before some of the rounds: a better schedule also narrows the corridor.
_FURTHER_ROUNDS = (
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


# Above this gap the MILP tries to do better, if the week needs it or is small: moves can miss a narrow zone.
_DOUBTFUL_GAP = 2e-3
_MILP_STEP = "Switching units (MILP)"


class Refinement:
    """Every round is fixed in advance and the two threads share nothing, so a full run is repeatable."""

    def __init__(
        self, evaluator: TableEvaluator, best: Incumbent, prover: LagrangianBound | None, clock: Clock
    ) -> None:
        self.week, self.evaluator, self.best, self.prover, self.clock = (
            evaluator.week,
            evaluator,
            best,
            prover,
            clock,
        )
        self.needs_milp = bool(names_with(self.week, Needs.MILP))

    def run(self, start: UnitFlows, gap: float | None) -> None:
        best, first = self.best, self.best.schedule
        proving = first is not None and not self.needs_milp
        start = self._move(start, _PASSES, _FIRST_EFFORT if proving else None)
        if self.needs_milp or best.schedule is None:
            if self.prover is not None and math.isfinite(self.clock.remaining_seconds):
                self.prover.add_quick_bound(
                    start.replayed(self.week)
                )  # in case the time runs out in the MILP
            with self.clock.step(_MILP_STEP):
                repair(
                    start,
                    best,
                    self.clock,
                    cold_start=not self.needs_milp or bool(names_with(self.week, Needs.AFRESH)),
                )
                best.value_water()
        if best.schedule is None:
            return
        if not proving:
            self._tighten(_FIRST_EFFORT)
        large = self.week.inflow_m3s.size > _LARGE_SIZE
        objective = best.schedule.objective
        far = first is None or objective - first.objective > _FAR_GAIN * abs(objective)
        for number, (resolution, *worthwhile) in enumerate(_USUAL_ROUNDS):
            if self._gap() <= (worthwhile[large] if gap is None else gap):
                break
            useful = gap is not None or self._gap() < _HOPELESS_GAP or math.isinf(self._gap())
            if far and not (number or large or self.needs_milp):
                self._move(unit_flows_of(best.schedule.plan), _POLISH, resolution if useful else None)
            elif useful:
                self._tighten(resolution)
        small = fits_one_window(self.week)
        if (small or self.needs_milp) and self._gap() > (_DOUBTFUL_GAP if gap is None else gap):
            self._switch_units(passes=8 if small else 1)
        if gap is not None:
            self._work_towards(gap)
        self.clock.check()  # moves and sweeps that are cut short keep quiet about it

    def _work_towards(self, gap: float) -> None:
        for resolution, passes in _FURTHER_ROUNDS:
            if self._gap() <= gap:
                return
            assert self.best.schedule is not None
            if self.prover is not None:
                self.clock.say(f"The gap is {100 * self._gap():.3g} %")
            if passes and self.needs_milp:
                self._switch_units(passes=4)
            elif passes:
                self._move(unit_flows_of(self.best.schedule.plan), passes)
            self._tighten(resolution)

    def _gap(self) -> float:
        if self.prover is None or self.best.schedule is None:
            return math.inf
        return (self.prover.bound - self.best.schedule.objective) / max(
            abs(self.best.schedule.objective), 1.0
        )

    def _move(
        self, start: UnitFlows, passes: tuple[MoveResolution, ...], beside: BoundResolution | None = None
    ) -> UnitFlows:
        """With `beside`, a round of the bound takes the other core meanwhile."""
        best = self.best
        with self.clock.step("Refining"), ThreadPoolExecutor(1) as pool:
            if beside is None or self.prover is None or best.schedule is None:
                return self._searched(start, passes)
            best.value_water()
            proof = pool.submit(self.prover.tighten, beside, best.schedule, best.water_value_per_hm3)
            found = self._searched(start, passes)
            proof.result()
            return found

    def _searched(self, start: UnitFlows, passes: tuple[MoveResolution, ...]) -> UnitFlows:
        if names_with(self.week, Needs.NO_MOVES):
            return start
        found = local_search(self.evaluator, start.outflow_m3s, passes, self.clock)
        if not self.needs_milp:
            settle_and_offer(self.evaluator, found, self.best)
            self.best.value_water()
            if self.best.schedule is not None:
                return unit_flows_of(self.best.schedule.plan)
        return flows_from_tables(self.week, self.evaluator.modes, found.outflow_m3s, found.commitment)

    def _switch_units(self, passes: int) -> None:
        with self.clock.step(_MILP_STEP):
            improve(self.best, self.clock, passes, patient=self.needs_milp)
            if self.needs_milp and fits_one_window(self.week) and self._gap() > _DOUBTFUL_GAP:
                explore(self.best, self.clock)
            self.best.value_water()

    def _tighten(self, resolution: BoundResolution) -> None:
        if self.prover is not None and self.best.schedule is not None:
            with self.clock.step("Proving the bound"):
                self.prover.tighten(resolution, self.best.schedule, self.best.water_value_per_hm3)
