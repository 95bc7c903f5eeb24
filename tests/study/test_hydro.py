"""Hydro by the heuristic and by water values, against figures worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.study.model import PowerLimit
from hydrouc.study.weeks import Year
from tests.study.builders import DAYS, SOLVER, cluster, daily, hourly, hydro, reservoir, run, study

approx = pytest.approx
FOLLOWS = ((0, 1.0),)
RISING = np.repeat([100, 300], 14 * 24)  # the second month needs three times as much


def targets(lake, demand=RISING, **changes):
    return Year(study(demand, hydros=(lake,), **changes), 0, Clock()).hydros[0].targets


def months(lake, **changes):
    return targets(lake, **changes).energy_mwh.reshape(2, 14).sum(axis=1)


def valued(values, **changes):
    return reservoir(heuristic=False, water_values_per_mwh=np.tile(values, (DAYS, 1)), **changes)


def test_without_a_reservoir_days_follow_demand_within_the_turbines():
    demand = np.repeat([100, 300], 24)
    assert targets(hydro(1000, follows=FOLLOWS), demand).energy_mwh[:2] == approx([500, 1500])
    assert targets(hydro(1000, follows=FOLLOWS, daily_exponent=2), demand).energy_mwh[:2] == approx(
        [200, 1800]
    )
    assert targets(hydro(1000, 50, follows=FOLLOWS), demand).energy_mwh[:2] == approx([800, 1200])
    assert targets(hydro(1000, follows=FOLLOWS, min_mw=hourly(25)), demand).energy_mwh[:2] == approx(
        [600, 1400]
    )
    assert targets(hydro([10, 30]), demand).energy_mwh[:2] == approx([10, 30])


def test_a_reservoir_moves_water_to_the_month_that_needs_it():
    lake = hydro(1000, follows=FOLLOWS, reservoir=reservoir())
    assert months(lake) == approx([7000, 21_000])
    assert targets(lake, first_day=14).first_level_mwh == approx(57_000)
    assert targets(replace(lake, reservoir=reservoir(start_month=1))).first_level_mwh == approx(43_000)
    assert months(replace(lake, reservoir=reservoir(high_share=daily(0.52)))) == approx([12_000, 16_000])
    assert months(replace(lake, reservoir=reservoir(final_share=0.58))) == approx([5000, 15_000])


def test_the_policy_says_whether_the_low_curve_holds_water_back():
    curve = daily([0] * 13 + [0.51, 0] + [0] * 13)
    lake = hydro(1000, 1000 / 24, reservoir=reservoir(low_share=curve))
    assert months(lake)[0] == approx(13_000)
    assert months(lake, maximise_generation=True)[0] == approx(14_000)


def test_a_least_output_beyond_the_water_is_named():
    with pytest.raises(NoScheduleError, match=r"Year 1: .* reservoir lake has too little water"):
        targets(hydro(10, min_mw=hourly(50), reservoir=reservoir()))


def test_a_weeks_energy_goes_to_the_peaks_and_levels_are_chained():
    lake = hydro(1000, follows=FOLLOWS, reservoir=reservoir())
    result = run(study(RISING, cluster(10, 3), hydros=(lake,), weeks=4))
    assert result.level_mwh[0, 167::168] == approx([53_500, 57_000, 53_500, 50_000])
    peaky = study([100, 200], cluster(10), cluster(50), hydros=(hydro(1200),))
    assert run(peaky).system_cost == approx(168 * 1000)
    flat = replace(peaky, hydros=(hydro(1200, daily_modulation=1.0),))
    assert run(flat).system_cost == approx(84 * (500 + 1000 + 50 * 50))
    for key in ("change_cost_per_mw", "range_cost_per_mw"):
        smooth = replace(peaky, hydros=(hydro(1200, **{key: 1e4}),))
        assert run(smooth).system_cost == approx(run(flat).system_cost)


@pytest.mark.parametrize(("value", "mwh"), [(5.0, 2 * 3500), (20.0, 0.5 * 3500)])
def test_leeway_lets_the_water_value_move_the_target(value, mwh):
    lake = replace(valued([value, value]), heuristic=True, leeway=(0.5, 2.0))
    result = run(study(100, cluster(10), hydros=(hydro(500, reservoir=lake),)))
    assert result.generation_mw["hydro"].sum() == approx(mwh)


def test_water_is_priced_at_the_initial_level_or_layer_by_layer():
    def final_mwh(**changes):
        lake = hydro(0, 1000, reservoir=valued([40.0, 20.0, 10.0, 0.0, 0.0], **changes))
        return run(study(1000, cluster(12, 10), hydros=(lake,))).level_mwh[0, -1]

    assert final_mwh(initial_share=0.6) == approx(0)  # worth 6, so all of it goes
    assert final_mwh(initial_share=0.4) == approx(40_000)  # worth 14
    assert final_mwh(initial_share=0.6, layered=True) == approx(50_000)  # the third layer is worth 5
    assert final_mwh(initial_share=0.6, hard_bounds=True, low_share=daily(0.3)) == approx(30_000)
    credits = np.array([[0.0, 0.1], [1.0, 1.0]])
    assert final_mwh(initial_share=0.6, credits=credits) == approx(60_000 - 168 * 60)


def test_the_worth_of_the_initial_level_is_a_reduced_cost():
    lake = hydro(0, 1000, reservoir=valued([5.0, 5.0], layered=True))
    (system,) = Year(study(1000, cluster(12, 10), hydros=(lake,)), 0, Clock()).systems(0, np.array([900.0]))
    assert SOLVER.first_pass(system, Clock()).reduced_costs("store_gain")[0, 0] == approx(-12)


@pytest.mark.parametrize("by_days", [False, True])
def test_pumps_move_energy_to_the_peaks(by_days):
    lake = reservoir(pumps=PowerLimit(hourly(40), daily(6)), pump_efficiency=0.75)
    made = study([50, 200], cluster(10), cluster(50), hydros=(hydro(0, reservoir=lake),), by_days=by_days)
    # A day alone may give no more than its target, which is 0.
    assert run(made).generation_mw["pumping"].sum() == approx(0 if by_days else -7 * 240)


def test_a_full_reservoir_overflows_and_an_overdrawn_one_is_told():
    full = run(study(100, hydros=(hydro(5000, reservoir=valued([1.0, 1.0], initial_share=0.99)),)))
    assert full.level_mwh[0, -1] == approx(100_000)
    small = reservoir(capacity_mwh=10_000.0, initial_share=0.1, low_share=daily(0))
    demand = np.where(np.arange(168) < 24, 100, 20)
    lake = hydro([-100, 1100, 0, 0, 0, 0, 0], reservoir=small, daily_modulation=1e3, follows=FOLLOWS)
    made = study(demand, cluster(10, unit_mw=20.0), hydros=(lake,))
    assert run(made).overdrawn_mwh == approx(100)
    tracked = replace(lake, reservoir=replace(small, hourly_levels=True))
    assert run(replace(made, hydros=(tracked,))).overdrawn_mwh == approx(0, abs=1e-6)
