from dataclasses import replace

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.river.audit import audit
from hydrouc.river.schedule import replay
from hydrouc.schedule.polish import SlpPolish
from hydrouc.schedule.unit_flows import UnitFlows, fit_to_zones
from tests.builders import MW_PER_M3S, curved_plant, curved_unit, plant, random_week, unit, week


def settled(case, *flow_m3s, outflow_m3s=None, **options):
    """(schedule, water values), starting from these flows [unit, period] at each plant."""
    flows = tuple(np.array(flow, dtype=float) for flow in flow_m3s)
    outflow = np.array(outflow_m3s or [flow.sum(axis=0) for flow in flows], dtype=float)
    polisher = SlpPolish(case, Clock())
    result = polisher.polish(fit_to_zones(case, UnitFlows(outflow, flows)), **options)
    plan = result.plan(case)
    assert audit(case, plan) == []
    return replay(case, plan), polisher.water_values_per_hm3(plan)


def flows_of(*start, **options):
    return settled(*start, **options)[0].plan.flow_m3s[0]


def test_water_moves_to_the_dear_period_until_a_limit_stops_it():
    case = week([plant()], [[60, 60, 60]], price=[10, 50, 30])
    assert flows_of(case, [[60, 60, 60]])[0] == pytest.approx([10, 100, 70])


def test_a_full_reservoir_stops_it_too():
    case = week([plant(volume_hm3=[0, 10 + 0.0036 * 15])], [[60, 60]], price=[10, 50])
    assert flows_of(case, [[60, 60]])[0] == pytest.approx([45, 75])


def test_a_power_limit_is_met_exactly():
    case = week([plant(units=[unit(power_mw=[0, 77 * MW_PER_M3S])])], [[60, 60]], price=[10, 50])
    assert flows_of(case, [[60, 60]])[0] == pytest.approx([43, 77])


def test_a_unit_stays_on_its_side_of_a_forbidden_zone():
    case = week([plant(units=[unit(forbidden_m3s=[[70, 90]])])], [[60, 60]], price=[10, 50])
    assert flows_of(case, [[60, 60]])[0] == pytest.approx([50, 70])


def test_units_share_a_flow_at_equal_marginal_power():
    # The marginal loss is 3 c q^2, so four times the coefficient means half the flow.
    units = [unit("A", loss_coefficient=5e-4), unit("B", loss_coefficient=2e-3)]
    flows = flows_of(week([plant(units=units)], [[120]]), [[60], [60]], tolerance=1e-9)
    assert flows[:, 0] == pytest.approx([80, 40], abs=0.1)


def test_a_flow_comes_to_rest_on_the_corner_of_an_efficiency_table():
    steady = unit("B", efficiency={"polynomial": [0.85, 0, 0, 0, 0, 0]})
    flows = flows_of(week([plant(units=[curved_unit("A"), steady])], [[130]]), [[65], [65]])
    assert flows[:, 0] == pytest.approx([80, 50])


def test_spill_is_taken_back_and_stopped_units_stay_stopped():
    case = week([plant(units=[unit("A"), unit("B")])], [[70, 70]])
    schedule, _ = settled(case, [[50, 0], [0, 50]], outflow_m3s=[[70, 70]])
    assert not schedule.plan.spill_m3s.any()
    assert (schedule.plan.flow_m3s[0] > 0).tolist() == [[True, False], [False, True]]


def test_a_unit_that_lacks_water_gets_it_from_another_period():
    case = week([plant()], [[30, 30]], price=[10, 50])
    assert flows_of(case, [[10, 56]], outflow_m3s=[[4, 56]])[0] == pytest.approx([10, 50])


@pytest.mark.parametrize("outflow_m3s", [59.0, 20.0, 95.0])
def test_a_start_that_misses_the_final_volume_is_repaired(outflow_m3s):
    assert flows_of(week([plant()], [[60, 60]]), [[outflow_m3s] * 2]).sum() == pytest.approx(120)


@pytest.mark.parametrize("seed", range(12))
def test_a_feasible_plan_stays_feasible_and_gets_no_worse(seed):
    case, plan = random_week(seed)
    schedule, _ = settled(case, *plan.flow_m3s, outflow_m3s=plan.outflow_m3s.tolist())
    assert schedule.objective >= replay(case, plan).objective - 1e-6


def test_water_is_worth_the_price_of_the_marginal_period():
    _, values = settled(week([plant()], [[60, 60, 60]], price=[10, 50, 30]), [[60, 60, 60]])
    assert values[0] == pytest.approx([30 * MW_PER_M3S / 0.0036] * 3, rel=1e-4)


@pytest.mark.parametrize("step_hours", [0.5, 3.0])
def test_water_values_match_solving_again_with_more_inflow(step_hours):
    units = [unit(loss_coefficient=1.5e-3)]
    upper = curved_plant("Dam", units, downstream="Low", travel_hours=step_hours / 2)
    case = week([upper, curved_plant("Low", units)], [[55] * 3, [10] * 3], step_hours, price=[44, 50, 47])
    start = [[55] * 3], [[37.5, 65, 65]]
    base, values = settled(case, *start, tolerance=1e-9)
    for place in [(0, 0), (0, 2), (1, 1)]:
        inflow = case.inflow_m3s.copy()
        inflow[place] += 0.2
        wetter, _ = settled(replace(case, inflow_m3s=inflow), *start, tolerance=1e-9)
        gain_per_hm3 = (wetter.objective - base.objective) / (0.2 * 0.0036 * step_hours)
        assert values[place] == pytest.approx(gain_per_hm3, rel=0.005)
