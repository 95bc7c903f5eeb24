"""Whole runs: optima that can be worked out by hand, and random weeks known to be feasible."""

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.river.audit import audit
from hydrouc.river.schedule import replay
from hydrouc.schedule.feasible import steady_outflow_m3s
from hydrouc.schedule.modes import plant_modes
from hydrouc.schedule.paper.stages import two_stages
from hydrouc.schedule.polish import SlpPolish
from tests.builders import (
    METHODS,
    MW_PER_M3S,
    curved_unit,
    outage,
    plant,
    random_week,
    solved,
    tables_of,
    unit,
    week,
)
from tests.marks import slow


def staged(case):
    """The two stages alone, without the fallback that `solve` has."""
    modes = [plant_modes(case, index, tables_of(each)) for index, each in enumerate(case.river.plants)]
    floor = steady_outflow_m3s(case, modes, Clock())[1]
    plan = SlpPolish(case, Clock()).polish(two_stages(case, modes, floor, Clock())).plan(case)
    assert audit(case, plan) == []
    return replay(case, plan)


def test_the_dear_hours_get_the_water():
    schedule = staged(week([plant(start_cost=100)], [[50] * 4], price=[10, 90, 80, 20]))
    assert schedule.plan.flow_m3s[0][0] == pytest.approx([0, 100, 100, 0], abs=1e-4)
    assert schedule.objective == pytest.approx(100 * MW_PER_M3S * 170 - 100)


@pytest.mark.parametrize(("penalty_mwh", "flows_m3s"), [(1, [[80, 80], [0, 0]]), (10, [[0, 0], [80, 80]])])
def test_a_better_unit_starts_only_if_it_repays_the_start(penalty_mwh, flows_m3s):
    units = [curved_unit("Good", peak=0.93), curved_unit("Poor", peak=0.9)]  # 4.7 MWh apart in two hours
    case = week(
        [plant(units=units, volume_hm3=[10, 10], start_penalty_mwh=penalty_mwh)], [[80, 80]], running=["Poor"]
    )
    assert staged(case).plan.flow_m3s[0] == pytest.approx(np.array(flows_m3s))


def test_water_is_held_back_through_an_outage():
    schedule = staged(week([plant()], [[50] * 4], outages=[outage("G1", 0.5, 1.5)]))
    assert schedule.plan.flow_m3s[0][0] == pytest.approx([0, 0, 100, 100], abs=1e-4)


def test_a_release_is_timed_for_the_plant_below():
    upper = plant(downstream="Low", travel_hours=1, forebay={"polynomial": [20]})
    case = week([upper, plant("Low", volume_hm3=[10, 10])], [[25] * 4, [0] * 4], price=[30, 20, 90, 40])
    assert staged(case).plan.turbined_m3s == pytest.approx(
        np.array([[0, 100, 0, 0], [0, 0, 100, 0]]), abs=1e-4
    )


def test_of_identical_units_the_one_already_running_carries_on():
    dam = plant(units=[unit(name) for name in "ABC"], start_penalty_mwh=1, volume_hm3=[10, 10])
    assert staged(week([dam], [[80, 80]], running=["C"])).starts == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", [*range(4), *slow(range(4, 25))])
def test_every_week_with_a_feasible_plan_gets_a_schedule(seed, method):
    case, known = random_week(seed)
    assert audit(case, known) == []
    assert solved(case, method).status == "complete"
