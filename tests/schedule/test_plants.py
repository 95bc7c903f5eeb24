"""Kinds of plant and river, and the demand objective, each in a case that can be checked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from hydrouc.errors import InputError
from hydrouc.report.week_text import headline
from hydrouc.river.handover import week_from
from tests.builders import (
    MW_PER_M3S,
    PUMP,
    at,
    lake,
    plan,
    plant,
    pump,
    solved,
    unit,
    week,
    with_head_at_end,
    with_series,
    with_soft,
    with_state,
)

NO_STORAGE = [10, 10]
PEAK = [10, 40, 30, 20]


def scheduled(case, refused=None):
    """`refused` is what the paper's method must say that it cannot honour."""
    if refused is None:
        solved(case, "paper")
    else:
        with pytest.raises(InputError, match=f"cannot honour .*{refused}"):
            solved(case, "paper")
    found = solved(case, "refined")
    assert found.raw_bound >= found.schedule.objective - 1e-6 * max(abs(found.schedule.objective), 1)
    return found.schedule


def near(flows_m3s):
    return pytest.approx(np.array(flows_m3s, dtype=float), abs=0.01)


def with_efficiency(name, share):
    return unit(name, efficiency={"polynomial": [share, 0, 0, 0, 0, 0]})


def test_units_on_a_shared_penstock_take_only_what_the_other_cannot():
    units = [unit("A"), unit("B"), with_efficiency("C", 0.999)]
    assert scheduled(week([plant(units=units)], [[150]])).plan.flow_m3s[0][2] == near([0])
    shared = plant(units=units, penstock=[{"units": ["A", "B"], "loss_coefficient": 1e-3}])
    schedule = scheduled(week([shared], [[150]]), "penstock")
    assert schedule.plan.flow_m3s[0][2] == near([100])
    assert schedule.energy_mwh == pytest.approx(MW_PER_M3S * (99.9 + 50 * 0.975))


def test_a_plant_waits_for_the_reservoir_below_to_be_drawn_down():
    def case(**tailrace):
        dam = plant(downstream="Lake", tailrace={"polynomial": [10]} | tailrace)
        below = lake(volume_hm3=[5, 20], forebay={"polynomial": [0, 1]})
        return with_state(week([dam, below], [[50, 50], [0, 0]], price=[51, 50]), 1, final_volume_hm3=5)

    assert scheduled(case()).plan.flow_m3s[0] == near([[100, 0]])
    backwater = {"source": "downstream", "level_m": [5, 15], "rise_m": [0, 10]}
    schedule = scheduled(case(backwater=backwater), "backwater")
    assert schedule.plan.flow_m3s[0] == near([[0, 100]])
    assert schedule.energy_mwh == pytest.approx(100 * MW_PER_M3S)


def test_head_at_the_period_s_end_favours_a_period_that_ends_full():
    # The level is 3.6 m higher after an hour's rest, and that much lower after an hour at full load.
    case = week([plant(forebay={"polynomial": [-90, 20]}, volume_hm3=[9, 11])], [[50, 50]], price=[51, 50])
    assert scheduled(case).plan.flow_m3s[0] == near([[0, 100]])
    # At the end, 51 q (100 + 0.072 (50 - q)) + 50 (100 - q) 100 is greatest at this flow.
    best = 25 + 100 / (2 * 51 * 0.072)
    assert scheduled(with_head_at_end(case), "head_at").plan.flow_m3s[0][0, 0] == pytest.approx(best, abs=1.5)


@pytest.mark.parametrize("units", [[unit(pump=PUMP)], [unit(), pump()]], ids=["reversible", "separate"])
@pytest.mark.parametrize(("dear", "flow_m3s"), [(12, 0), (13, 80)])
def test_water_is_pumped_from_below_when_the_prices_pay_for_the_losses(units, dear, flow_m3s):
    case = week([plant(units=units, downstream="Lake"), lake()], [[0, 0], [0, 0]], price=[10, dear])
    schedule = scheduled(case, "pump")
    assert schedule.plan.turbined_m3s[0] == near([-flow_m3s, flow_m3s])
    assert schedule.volume_hm3[1, 1] == pytest.approx(10 - 0.0036 * flow_m3s)
    assert schedule.objective == pytest.approx(flow_m3s * MW_PER_M3S * (dear - 10 / 0.8))


def test_the_bound_on_a_cycle_of_pumping_is_close():
    case = week([plant(units=[unit(pump=PUMP)], downstream="Lake"), lake()], [[0, 0], [0, 0]], price=[10, 30])
    assert solved(case, "refined").raw_bound == pytest.approx(80 * MW_PER_M3S * (30 - 10 / 0.8), rel=2e-3)


@pytest.mark.parametrize("units", [[unit(), pump()], [unit("A", pump=PUMP), unit("B", pump=PUMP)]])
def test_a_negative_price_is_not_earned_by_pumping_and_generating_at_once(units):
    case = week([plant(units=units, volume_hm3=NO_STORAGE, max_spill_m3s=0)], [[0, 0]], price=[-50, -50])
    assert not scheduled(case, "pump").plan.flow_m3s[0].any()


def test_pumping_only_to_spill_comes_with_a_caution():
    case = week([plant(units=[unit(pump=PUMP)], volume_hm3=NO_STORAGE)], [[0, 0]], price=[-50, -50])
    assert any("Dam spills while it pumps, in 2 period" in note for note in solved(case, "refined").notes)


@pytest.mark.parametrize(("running", "before_m3s"), [([], 0), (["A"], 30)])
def test_a_ramp_below_the_least_flow_leaves_a_plant_stopped_or_running(running, before_m3s):
    units = [unit(name, flow_m3s=[25, 90]) for name in "AB"]
    dam = plant(units=units, turbined_ramp_m3s_per_hour=[60, 60])
    case = week([dam], [[80] * 24], 0.25, range(-4, 20), running=running, previous_turbined_m3s=before_m3s)
    found = solved(case, "refined")
    assert ((found.schedule.plan.turbined_m3s > 0) == bool(running)).all()
    assert any("allows 15 m3/s in one period" in note for note in found.notes)


def test_a_lake_s_release_is_not_shown_as_spill():
    case = week([lake(downstream="Dam"), plant(volume_hm3=NO_STORAGE)], [[50] * 4, [0] * 4], price=PEAK)
    assert headline(solved(case, "refined"))["Spill"] == "0.00 hm3"


def test_a_reversible_unit_rests_between_its_two_directions():
    case = week([plant(units=[unit(pump=PUMP, min_down_hours=1)])], [[0] * 3], price=[10, 50, 40])
    assert scheduled(case, "pump").plan.flow_m3s[0] == near([[-80, 0, 80]])


def test_a_pump_that_runs_already_needs_no_start():
    case = week([plant(units=[unit(), pump(start_cost=1000)])], [[0, 0]], price=[10, 20])
    assert scheduled(case, "pump").plan.turbined_m3s == near([[0, 0]])
    assert scheduled(with_state(case, pumping=["P"]), "pump").plan.turbined_m3s == near([[-80, 80]])


def test_a_reservoir_without_a_powerhouse_stores_for_the_plant_below():
    case = week([lake(downstream="Dam"), plant(volume_hm3=NO_STORAGE)], [[50] * 4, [0] * 4], price=PEAK)
    schedule = scheduled(case)
    assert schedule.plan.spill_m3s == near([[0, 100, 100, 0], [0] * 4])
    assert schedule.plan.flow_m3s[1] == near([[0, 100, 100, 0]])


def test_two_branches_time_their_water_to_meet_in_the_dearest_hour():
    branches = [lake("Far", downstream="Dam", travel_hours=1), lake("Near", downstream="Dam")]
    case = week([*branches, plant(volume_hm3=NO_STORAGE)], [[15] * 4, [10] * 4, [0] * 4], price=PEAK)
    assert scheduled(case).plan.outflow_m3s == near([[60, 0, 0, 0], [0, 40, 0, 0], [0, 100, 0, 0]])


def test_past_releases_arrive_in_their_order():
    plants = [lake(downstream="Dam", travel_hours=3), plant(volume_hm3=NO_STORAGE)]
    releases = {"hours": [1.5, 0.5], "outflow_m3s": [30, 70]}
    case = with_state(week(plants, [[0] * 3] * 2), previous_outflow_m3s=20, releases=releases)
    assert scheduled(case).plan.flow_m3s[1] == near([[20, 30, 50]])


def demand_week(owner, load_m3s):
    """Two plants side by side, the second the more efficient; the load is in an ideal unit's flow."""
    plants = [plant("Poor", [with_efficiency("G1", 0.5)]), plant("Good", [with_efficiency("G1", 0.8)])]
    case = replace(week(plants, [[0] * len(load_m3s)] * 2, final_volume_hm3=[0, 20]), objective="demand")
    return with_series(case, owner, demand_mw=MW_PER_M3S * np.array(load_m3s))


def test_the_river_s_demand_is_met_with_the_least_water():
    schedule = scheduled(demand_week(None, [40, 0, 100]), "demand")
    assert schedule.plan.outflow_m3s == near([[0, 0, 40], [50, 0, 100]])
    assert schedule.objective == pytest.approx(-190 * MW_PER_M3S, rel=1e-5)


def test_a_plant_s_demand_is_met_by_that_plant_and_its_shortfall_is_reported():
    found = solved(demand_week(0, [40, 60]), "refined")
    assert found.schedule.plan.outflow_m3s == near([[80, 100], [0, 0]])
    (short,) = found.soft_violations
    assert (short.plant, short.time, short.amount) == ("Poor", at(1), pytest.approx(10 * MW_PER_M3S))
    assert found.raw_bound >= found.schedule.objective


def test_a_plan_that_leans_on_the_audits_tolerance_towards_a_demand_keeps_its_bound():
    case = replace(week([plant()], [[100] * 4], final_volume_hm3=None), objective="demand")
    leaning = plan([[100.0009] * 4])  # the unit's greatest flow is 100
    found = solved(with_series(case, None, demand_mw=[150] * 4), "refined", warm_start=leaning)
    assert found.raw_bound < found.bound == found.schedule.objective


def test_a_demand_that_is_worth_less_than_its_water_goes_unmet():
    found = solved(with_soft(demand_week(None, [100]), demand_per_mwh=1.5), "refined")
    assert found.schedule.plan.outflow_m3s == near([[0], [100]])


def test_a_drawn_down_reservoir_stays_marked_until_it_has_nearly_refilled():
    state = {"initial_volume_hm3": 8, "drawn_down": True, "final_volume_hm3": 10}
    schedule = solved(week([plant(volume_hm3=[10, 20])], [[200] * 3], **state), "refined").schedule
    assert schedule.volume_hm3[0] == pytest.approx([8, 8.72, 9.44, 10])
    assert [week_from(schedule, period).states[0].drawn_down for period in (1, 2)] == [True, False]
