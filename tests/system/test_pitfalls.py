"""Kinds of fault that have been reported against other unit-commitment tools."""

from dataclasses import fields, replace

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.system.audit import account, audit
from hydrouc.system.model import Thermal
from hydrouc.system.run import solve
from tests.system.builders import (
    dispatch,
    pump,
    reservoir,
    spillway,
    system,
    thermal,
    turbine,
    water,
    water_value,
)

PEAKER = thermal("peaker", max_mw=500, cost_per_mwh=50, must_run=True, running=True, gives_reserve=False)


def solved(demand_mw, *units, **keys):
    return solve(system(demand_mw, *units, **keys), clock=Clock(), gap=1e-7)


@pytest.mark.parametrize(
    ("cost_per_mwh", "keys", "running"),
    [
        ([90] * 4, {"running": True, "min_up_hours": 5, "hours_in_state": 3}, [1, 1, 0, 0]),
        ([10] * 4, {"min_down_hours": 5, "hours_in_state": 2.5}, [0, 0, 0, 1]),
        ([90, 10, 60, 60], {"min_up_hours": 3}, [0, 1, 1, 1]),
        ([10, 990, 45, 45], {"min_down_hours": 3}, [1, 0, 0, 0]),
        ([90, 90, 90, 10], {"min_up_hours": 99}, [0, 0, 0, 1]),
        ([90] * 4, {"running": True, "min_up_hours": 99, "hours_in_state": 1}, [1, 1, 1, 1]),
        ([10], {"min_up_hours": 4, "min_down_hours": 4, "ramp_up_mw_per_hour": 1}, [1]),
        ([90], {"running": True, "initial_mw": 60, "stop_limit_mw": 20}, [1]),
    ],
)
def test_minimum_times_at_the_horizons_edges(cost_per_mwh, keys, running):
    outcome = solved([80] * len(running), thermal(min_mw=20, cost_per_mwh=cost_per_mwh, **keys), PEAKER)
    assert outcome.dispatch.running[0].tolist() == running


def test_a_one_period_horizon_with_cyclic_water():
    graph = water([reservoir(initial_volume=None, inflow=7)], [turbine(ramp_up_per_hour=1)])
    outcome = solved([30], PEAKER, water=graph)
    assert (outcome.account.cost, outcome.price_per_mwh[0, 0]) == pytest.approx((23 * 50, 50))


def test_two_consecutive_runs_pass_the_audit_as_one():
    rules = {"min_up_hours": 3, "min_down_hours": 2, "ramp_down_mw_per_hour": 15, "stop_limit_mw": 40}
    unit, demand = thermal(min_mw=20, start_cost=9, **rules), [90] * 7
    prices = [90, 90, 10, 90, 90, 90, 90]
    first = solved(demand[:3], replace(unit, cost_per_mwh=prices[:3]), PEAKER)
    state = {"running": True, "hours_in_state": 1, "initial_mw": first.dispatch.thermal_mw[0, -1]}
    second = solved(demand[3:], replace(unit, cost_per_mwh=prices[3:], **state), PEAKER)
    whole = system(demand, replace(unit, cost_per_mwh=prices), PEAKER)
    power, running = (
        np.hstack([getattr(run.dispatch, key) for run in (first, second)])
        for key in ("thermal_mw", "running")
    )
    joined = dispatch(whole, *power, running=running)
    assert power[0] == pytest.approx([0, 0, 90, 75, 60, 45, 30])
    assert audit(whole, joined) == []
    assert account(whole, joined).cost == pytest.approx(first.account.cost + second.account.cost)


def test_quarter_hours_agree_with_hours_on_times_costs_and_volumes():
    def run(parts):
        costs = {"fixed_cost_per_hour": 40, "cost_per_mw2h": 0.01, "start_cost": 70, "stop_cost": 5}
        times = {
            "min_up_hours": 2,
            "min_down_hours": 2,
            "hours_in_state": 1,
            "cooling_costs": ((0, 1), (1, 8)),
        }
        unit = thermal(min_mw=30, cost_per_mwh=np.repeat([5, 5, 60, 90], parts), **costs, **times)
        lakes = [reservoir(inflow=3), reservoir("pond")]
        graph = water(
            lakes, [turbine(target=1, travel_hours=1, earlier_flow=2)], end_costs=(water_value(0, 55),)
        )
        return solved(np.repeat([60, 90, 60, 40], parts), unit, PEAKER, water=graph, step_hours=1 / parts)

    hourly, fine = run(1), run(4)
    assert hourly.dispatch.running[0].tolist() == [0, 1, 1, 0]
    assert (fine.dispatch.running == hourly.dispatch.running.repeat(4, axis=1)).all()
    assert fine.account.costs == pytest.approx(hourly.account.costs)
    assert fine.dispatch.volume[:, 3::4] == pytest.approx(hourly.dispatch.volume)


@pytest.mark.parametrize("parts", [1, 4])
def test_ramps_are_by_the_hour(parts):
    rising = thermal(must_run=True, running=True, initial_mw=10, ramp_up_mw_per_hour=20)
    falling = thermal(
        "oil", cost_per_mwh=90, must_run=True, running=True, initial_mw=90, ramp_down_mw_per_hour=8
    )
    graph = water([reservoir()], [turbine(initial_flow=0, ramp_up_per_hour=4)])
    made = solved([300] * 2 * parts, rising, falling, PEAKER, water=graph, step_hours=1 / parts).dispatch
    on_the_hour = np.vstack([made.thermal_mw[:2], made.arc_flow])[:, parts - 1 :: parts]
    assert on_the_hour == pytest.approx(np.array([[30, 50], [82, 74], [4, 8]]))


CHANGES = {
    "min_mw": 70,
    "max_mw": 50,
    "must_run": True,
    "fixed_cost_per_hour": 9,
    "cost_per_mwh": 20,
    "cost_per_mw2h": 0.1,
    "start_cost": 9,
    "stop_cost": 9,
    "ramp_up_mw_per_hour": 5,
    "ramp_down_mw_per_hour": 5,
    "start_limit_mw": 30,
    "stop_limit_mw": 30,
    "stop_power_mw": 30,
    "idle_mw": 2,
    "cost_curve": ((0, 0), (50, 10), (100, 90)),
    "cooling_costs": ((1, 9),),
    "min_up_hours": 12,
    "min_down_hours": 2,
    "running": False,
    "hours_in_state": 0,
    "initial_mw": 10,
    "gives_reserve": False,
}


def _cost_with(**change):
    usual = {"min_mw": 20, "cost_per_mwh": [10, 10, 900, 10], "start_cost": 1, "ramp_up_mw_per_hour": 40}
    state = {"running": True, "initial_mw": 60, "min_up_hours": 3, "hours_in_state": 5}
    unit = thermal(**usual | state | change)
    return solved([90, 60, 60, 80], unit, PEAKER, reserve_mw=5, reserve_cost_per_mwh=3).account.cost


@pytest.fixture(scope="module")
def usual_cost():
    return _cost_with()


# The area and the dynamics show in the tests of networks and of frequency.
@pytest.mark.parametrize(
    "key", sorted({field.name for field in fields(Thermal)} - {"name", "area", "dynamics"})
)
def test_every_field_of_a_unit_can_change_the_cost(key, usual_cost):
    assert abs(_cost_with(**{key: CHANGES[key]}) - usual_cost) > 0.5


@pytest.mark.parametrize("step_hours", [1, 0.25])
def test_prices_are_marginal_with_the_commitment_fixed(step_hours):
    base = thermal(cost_per_mwh=10, cost_per_mw2h=0.05, fixed_cost_per_hour=200)
    gas = thermal("gas", min_mw=20, cost_per_mwh=40, fixed_cost_per_hour=500, start_cost=900)
    outcome = solved([60, 150, 110], base, gas, step_hours=step_hours)
    # In the last period gas is held at its minimum, so the next MW is the cheap unit's.
    assert outcome.price_per_mwh[0] == pytest.approx([16, 40, 19], abs=0.05)


def test_reserve_is_priced_at_what_it_displaces():
    outcome = solved([150, 150], thermal(cost_per_mwh=10), PEAKER, reserve_mw=[0, 30])
    assert outcome.price_per_mwh[0] == pytest.approx([50, 50])
    assert outcome.reserve_price_per_mwh[1] == pytest.approx(40)


@pytest.mark.parametrize(("one_way", "surplus_mw"), [(True, 10), (False, 0)])
def test_a_surplus_is_not_burnt_by_pumping_while_generating(one_way, surplus_mw):
    graph = water([reservoir(initial_volume=100)], [turbine(), pump()], one_way=one_way)
    outcome = solved([40], thermal(min_mw=50, must_run=True), water=graph, surplus_cost_per_mwh=99)
    assert outcome.account.surplus_mw == pytest.approx([surplus_mw])


def test_floods_are_spilt_and_losses_are_borne():
    graph = water([reservoir(inflow=[1e4, -90, 0])], [turbine(), spillway()])
    outcome = solved([30] * 3, PEAKER, water=graph)
    assert outcome.dispatch.arc_mw.sum() == pytest.approx(20 + 10)


def test_no_water_is_spilt_without_a_need():
    graph = water([reservoir(inflow=1)], [turbine(), spillway()])
    assert solved([5] * 3, PEAKER, water=graph).dispatch.arc_flow[1] == pytest.approx([0, 0, 0])


def test_water_is_spilt_only_when_the_reservoir_is_full():
    graph = water([reservoir(inflow=30)], [turbine(), spillway()])
    made = solved([5] * 3, PEAKER, water=graph).dispatch
    assert made.volume[0] == pytest.approx([75, 100, 100])
    assert made.arc_flow == pytest.approx(np.array([[5, 5, 5], [0, 0, 25]]))


def test_too_little_capacity_is_explained():
    with pytest.raises(NoScheduleError, match="short of the demand by 30 MW at step 1"):
        solved([50, 130], thermal())
