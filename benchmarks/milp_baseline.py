"""A baseline: a unit-level piecewise-linear MILP with head iteration, on HiGHS.

1. The linear relaxation settles the heads, in a shrinking trust region on the volumes.
2. The MILP is solved at those heads, then again at the heads of the best schedule, starting from it.
3. After each, linear programmes with the commitment fixed put the flows on the true physics.

The result is the best iterate that passes the audit, valued by replay. It proves no bound.
"""

import sys

import numpy as np

from benchmarks.baseline import Best, command
from benchmarks.milp.model import Model
from benchmarks.milp.repair import repair
from hydrouc.clock import Clock
from hydrouc.river.routing import hm3_per_m3s, supply_m3s
from hydrouc.river.schedule import Plan, Schedule, replay
from hydrouc.river.week import Week

# Trust regions on the volumes, as shares of each reservoir's range.
_RELAXED_REACHES = (1.0, 0.3, 0.1)
_FIRST_REACH = 0.2
# HiGHS's gap: the next one is taken when an iteration gains less than a tenth of the present one.
_GAPS = (1e-4, 1e-5, 1e-6)


def solve(week: Week, clock: Clock) -> Best:
    best, around, reach = Best(week), _relaxed_heads(week, clock), _FIRST_REACH
    gaps, repair_seconds = list(_GAPS), 0.05 * clock.remaining_seconds
    while gaps and clock.remaining_seconds > 2 * repair_seconds:
        model, before = Model(week, around, reach), best.objective
        # The first solve must find a schedule; later ones halve what is left, until that is too little.
        left = max(clock.remaining_seconds - repair_seconds, 0.0)
        share = 1.0 if left < 8 * repair_seconds and best.schedule else 0.5
        plan = model.solve(share * left, gaps[0], warm=best.schedule is not None)
        if plan is not None:
            began = clock.elapsed_seconds
            repair(week, plan, best)
            repair_seconds = clock.elapsed_seconds - began
        clock.say(f"{clock.elapsed_seconds:.1f} s: {best.objective:.1f}")
        if best.schedule is None:
            # Either the heads were too far off to repair, or the trust region held no schedule.
            around, reach = (around, 1.0) if plan is None else (replay(week, plan), reach / 2)
            continue
        around = best.schedule
        if best.objective - before <= gaps[0] / 10 * abs(best.objective):
            gaps, reach = gaps[1:], reach / 2
    return best


def _steady(week: Week) -> Schedule:
    """Each plant releases evenly through all its units. It only gives the first heads."""
    outflow = np.zeros(week.inflow_m3s.shape)
    for index in week.river.network.upstream_first():
        state = week.states[index]
        drawn_m3s = (state.initial_volume_hm3 - state.final_volume_hm3) / hm3_per_m3s(week) / week.periods
        outflow[index] = max(supply_m3s(week, outflow)[index].mean() + drawn_m3s, 0.0)
    sizes = [np.array([[unit.flow_m3s[1]] for unit in plant.units]) for plant in week.river.plants]
    flows = tuple(size * (flow / size.sum()).clip(0, 1) for size, flow in zip(sizes, outflow, strict=True))
    return replay(week, Plan(flows, (outflow - [flow.sum(axis=0) for flow in flows]).clip(0)))


def _relaxed_heads(week: Week, clock: Clock) -> Schedule:
    around = _steady(week)
    for reach in _RELAXED_REACHES:
        if (plan := Model(week, around, reach).relax(clock.remaining_seconds / 4)) is not None:
            around = replay(week, plan)
    return around


if __name__ == "__main__":
    sys.exit(command("milp", __doc__, solve))
