"""The default method's own part: improve the best schedule, and prove how far from optimal it can be."""

from concurrent.futures import ThreadPoolExecutor

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.schedule.bound.prover import Effort, Prover
from hydrouc.schedule.incumbent import Incumbent
from hydrouc.schedule.refine.operation import Valuer
from hydrouc.schedule.refine.search import Pass, offer, search

COARSE = (Pass(24, 40, 2.5e6, sweeps=2),)
_PASSES = (*COARSE, Pass(47, 90, 0.7e6, named=True))
_FIRST_EFFORT = Effort(24, price_tolerance=6e-4)
# Without a gap to reach: each further round, and the gap above which it is worth its time.
_USUAL_ROUNDS = ((Effort(44), 5e-4), (Effort(56, price_tolerance=5e-4), 3e-3))
# With one. A finer search goes before some of the rounds: a better schedule also narrows the corridor.
_FURTHER_ROUNDS = (
    (Effort(70, 2e-4), (Pass(61, 117, 6e6, sweeps=2), Pass(131, 263, 3e6, named=True))),
    (Effort(100, 1e-4), ()),
    (Effort(140, 5e-5, named=True), (Pass(83, 151, 2e7, sweeps=2), Pass(211, 401, 6e6, named=True))),
    (Effort(200, 3e-5, named=True), ()),
    (Effort(280, 2e-5, named=True), ()),
    (Effort(400, 2e-5, named=True), ()),
    (Effort(560, 1e-5, named=True), ()),
)


def refine_and_prove(
    valuer: Valuer, start_m3s: Floats, best: Incumbent, prover: Prover, gap: float | None, clock: Clock
) -> None:
    """Every round is fixed in advance and the two threads share nothing, so a full run is repeatable."""

    def gap_now() -> float:
        assert best.schedule is not None
        return (prover.bound - best.schedule.objective) / max(abs(best.schedule.objective), 1.0)

    def tighten(effort: Effort) -> None:
        assert best.schedule is not None
        with clock.step("Proving the bound"):
            prover.tighten(effort, best.schedule, best.water_value_per_hm3)

    def refine(outflow_m3s: Floats, passes: tuple[Pass, ...]) -> None:
        offer(valuer, search(valuer, outflow_m3s, passes, clock), best)
        best.value_water()

    with clock.step("Refining"), ThreadPoolExecutor(1) as beside:
        best.value_water()
        first = best.schedule and beside.submit(
            prover.tighten, _FIRST_EFFORT, best.schedule, best.water_value_per_hm3
        )
        refine(start_m3s, _PASSES)
        if first:
            first.result()
    if best.schedule is None:
        return
    if not first:
        tighten(_FIRST_EFFORT)
    for effort, worthwhile in _USUAL_ROUNDS:
        if gap_now() > (worthwhile if gap is None else gap):
            tighten(effort)
    for effort, passes in _FURTHER_ROUNDS:
        if gap is None or gap_now() <= gap:
            break
        clock.say(f"The gap is {100 * gap_now():.3g} %")
        if passes:
            with clock.step("Refining"):
                refine(best.schedule.plan.outflow_m3s, passes)
        tighten(effort)
