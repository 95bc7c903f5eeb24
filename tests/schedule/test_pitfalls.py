"""Kinds of fault that users of similar tools have reported."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from functools import cache
from pathlib import Path
from pkgutil import iter_modules

import numpy as np
import pytest

from hydrouc.river import rules
from hydrouc.river.audit import audit, totals
from hydrouc.river.model import Plant, Unit
from hydrouc.river.schedule import Plan
from hydrouc.river.week import Outage, PlantState
from tests.builders import (
    METHODS,
    MW_PER_M3S,
    curved_plant,
    curved_unit,
    outage,
    plant,
    solved,
    week,
    with_state,
)

pytestmark = pytest.mark.parametrize("method", METHODS)


def scheduled(case, method):
    return solved(case, method).schedule


def test_a_horizon_of_one_period(method):
    schedule = scheduled(week([plant(start_penalty_mwh=2)], [[40]], final_volume_hm3=10 - 0.036), method)
    assert schedule.objective == pytest.approx(50 * MW_PER_M3S - 2)


def test_two_runs_joined_pass_the_audit_as_one(method):
    plants = [
        curved_plant(downstream="Low", travel_hours=0.75, start_cost=200, min_units=1),
        curved_plant("Low", start_cost=300),
    ]
    price = [30, 45, 60, 80, 85, 70, 40, 35]
    whole = week(plants, [[90] * 8, [10] * 8], price=price, outages=[outage("G2", 3, 5)])

    def part(periods):
        series = {"inflow_m3s": whole.inflow_m3s[:, periods], "price": whole.price[periods]}
        return replace(whole, times=whole.times[periods], **series)

    first, later = scheduled(with_state(part(slice(4)), final_volume_hm3=10.2), method), part(slice(4, 8))
    for index, (each, flow) in enumerate(zip(plants, first.plan.flow_m3s, strict=True)):
        later = with_state(
            later,
            index,
            initial_volume_hm3=first.volume_hm3[index, -1],
            running=[turbine.name for turbine, last in zip(each.units, flow[:, -1], strict=True) if last > 0],
            previous_outflow_m3s=first.plan.outflow_m3s[index, -1],
        )
    second = scheduled(later, method)
    flows = tuple(np.hstack(pair) for pair in zip(first.plan.flow_m3s, second.plan.flow_m3s, strict=True))
    joined = Plan(flows, np.hstack([first.plan.spill_m3s, second.plan.spill_m3s]))
    assert audit(whole, joined) == []
    assert totals(whole, joined).objective == pytest.approx(first.objective + second.objective)


def test_quarter_hours_agree_with_hours(method):
    def run(parts):
        plants = [
            curved_plant(downstream="Low", travel_hours=1, start_cost=50),
            curved_plant("Low", start_cost=50),
        ]
        inflow = np.repeat([[80] * 4, [0] * 4], parts, axis=1)
        price = np.repeat([10, 90, 80, 15], parts)
        return scheduled(week(plants, inflow, 1 / parts, price), method)

    hours, quarters = run(1), run(4)
    assert quarters.objective == pytest.approx(hours.objective, rel=1e-3)
    assert quarters.starts == hours.starts
    assert quarters.volume_hm3[:, ::4] == pytest.approx(hours.volume_hm3, abs=0.02)


UNIT_KEYS = {
    "flow_m3s": [30, 85],
    "power_mw": [0, 70],
    "forbidden_m3s": [[60, 110]],
    "forbidden_mw": [[55, 120]],
    "loss_coefficient": 1e-4,
    "efficiency": {"polynomial": [0.8, 0, 0, 0, 0, 0]},
    "start_penalty_mwh": 0.5,
    "start_cost": 7,
}
PLANT_KEYS = {
    "downstream": None,
    "travel_hours": 1.5,
    "volume_hm3": [9.99, 10.01],
    "forebay": {"polynomial": [105]},
    "tailrace": {"polynomial": [12]},
    "loss_coefficient": 1e-4,
    "min_units": 2,
    "min_outflow_m3s": 85,
    "start_penalty_mwh": 0.5,
    "start_cost": 7,
}
STATE_KEYS = {
    "initial_volume_hm3": 10.1,
    "final_volume_hm3": 10.1,
    "running": ["G1"],
    "previous_outflow_m3s": 30,
}
WEEK_KEYS = {
    "inflow_m3s": [[90] * 3, [5] * 3],
    "step_hours": 2.0,
    "price": [90, 20, 50],
    "outages": [outage("G1", 0, 1)],
}
CHANGES = {"unit": UNIT_KEYS, "plant": PLANT_KEYS, "state": STATE_KEYS, "week": WEEK_KEYS}


@cache
def objective_with(method, energy, owner=None, key=None):
    keys = {name: {key: values[key]} if name == owner else {} for name, values in CHANGES.items()}
    units = [curved_unit("G1", **keys["unit"]), curved_unit("G2", 60, 0.91)]
    upper = {"downstream": "Low", "start_cost": 20, "start_penalty_mwh": 1} | keys["plant"]
    series = {"inflow_m3s": [[90] * 3, [0] * 3], "price": None if energy else [90, 20, 60]} | keys["week"]
    case = week([curved_plant("Dam", units, **upper), curved_plant("Low")], **series)
    case = with_state(case, **keys["state"])
    if key == "previous_outflow_m3s":  # it matters only when water takes time
        slow = case.river.plants[0].model_copy(update={"travel_hours": PLANT_KEYS["travel_hours"]})
        case = replace(case, river=case.river.model_copy(update={"plants": (slow, case.river.plants[1])}))
    return scheduled(case, method).objective


@pytest.mark.parametrize(("owner", "key"), [(owner, key) for owner, keys in CHANGES.items() for key in keys])
def test_every_key_can_change_the_result(method, owner, key):
    energy = key == "start_penalty_mwh"
    base = ("plant", "travel_hours") if key == "previous_outflow_m3s" else ()
    assert abs(objective_with(method, energy, owner, key) - objective_with(method, energy, *base)) > 0.1


def test_no_key_is_missing_from_those_or_from_the_tests_of_rules(method):
    names = ["rules", "plants", *(module.name for module in iter_modules(rules.__path__))]
    files = (Path(__file__).with_name(f"test_{name}.py") for name in names)
    others = "".join(file.read_text(encoding="utf-8") for file in files if file.exists())
    given = set(re.findall(r'(\w+)(?:=|":)', others))
    for model, keys in ((Unit, UNIT_KEYS), (Plant, PLANT_KEYS), (PlantState, STATE_KEYS)):
        assert {field.alias or key for key, field in model.model_fields.items()} <= {
            "name",
            "unit",
            *keys,
            *given,
        }


@pytest.mark.parametrize(
    ("hours", "change", "offsets"),
    [
        (167, datetime(2026, 3, 29, 1, tzinfo=UTC), (1, 2)),
        (169, datetime(2026, 10, 25, 1, tzinfo=UTC), (2, 1)),
    ],
)
def test_the_weeks_in_which_the_clocks_change(method, hours, change, offsets):
    instants = [change + timedelta(hours=hour - 100) for hour in range(hours)]
    times = tuple(time.astimezone(timezone(timedelta(hours=offsets[time >= change]))) for time in instants)
    across = Outage(plant="Dam", unit="G1", start=times[99], end=times[101])
    case = replace(week([plant(volume_hm3=[10, 10])], [[50] * hours], outages=[across]), times=times)
    schedule = scheduled(case, method)
    assert np.flatnonzero(schedule.plan.flow_m3s[0][0] == 0).tolist() == [99, 100]
    assert schedule.energy_mwh == pytest.approx((hours - 2) * 50 * MW_PER_M3S)


@pytest.mark.parametrize("inflow_m3s", [47.3, 101.7, 158.9])
@pytest.mark.parametrize("price", [None, [20, 70, 90, 40, 30, 60]], ids=["energy", "revenue"])
def test_no_spill_while_the_units_can_take_the_water(method, inflow_m3s, price):
    plants = [curved_plant(downstream="Low"), curved_plant("Low")]
    case = week(plants, [[inflow_m3s] * 6, [0] * 6], price=price)
    assert not scheduled(case, method).plan.spill_m3s.any()


@pytest.mark.parametrize("inflow_m3s", [50, 100])
def test_no_spill_where_power_is_worth_nothing_and_costs_nothing(method, inflow_m3s):
    case = week([plant()], [[inflow_m3s] * 3], price=[0, 40, 0], running=["G1"])
    assert not scheduled(case, method).plan.spill_m3s.any()


@pytest.mark.parametrize(
    ("travel_hours", "arrivals_m3s"),
    [(0, [80, 40, 60]), (1, [20, 80, 40]), (1.25, [20, 65, 50]), (0.5, [50, 60, 50]), (7, [20, 20, 20])],
)
def test_water_arrives_after_its_travel_time(method, travel_hours, arrivals_m3s):
    upper = plant(downstream="Low", travel_hours=travel_hours, volume_hm3=[10, 10])
    case = week([plant("Low", volume_hm3=[10, 10]), upper], [[0] * 3, [80, 40, 60]], previous_outflow_m3s=20)
    assert scheduled(case, method).plan.turbined_m3s[0] == pytest.approx(arrivals_m3s)


@pytest.mark.parametrize("flood_m3s", [300, 50_000])
def test_a_flood_is_spilled_past_units_at_full_load(method, flood_m3s):
    plan = scheduled(week([plant()], [[100, flood_m3s, 100]]), method).plan
    assert plan.flow_m3s[0][0] == pytest.approx([100] * 3)
    assert plan.spill_m3s.sum() == pytest.approx(flood_m3s - 100)


def test_units_stop_while_a_flood_drowns_the_head(method):
    dam = plant(tailrace={"polynomial": [10, 0.05]}, volume_hm3=[10, 10])
    assert scheduled(week([dam], [[80, 3000, 80]]), method).plan.flow_m3s[0][0] == pytest.approx([80, 0, 80])


def test_negative_inflow_is_taken_from_the_reservoir(method):
    schedule = scheduled(week([plant()], [[-40, 150, -30]]), method)
    assert schedule.energy_mwh == pytest.approx(80 * MW_PER_M3S)


@pytest.mark.parametrize("inflow_m3s", [1, 3, 4, 7])
def test_inflow_below_the_least_flow_is_gathered_until_a_unit_can_run(method, inflow_m3s):
    schedule = scheduled(week([plant()], [[inflow_m3s] * 12]), method)
    assert schedule.energy_mwh == pytest.approx(12 * inflow_m3s * MW_PER_M3S)


def test_inflow_below_the_least_flow_is_spilled_if_it_cannot_be_stored(method):
    plan = scheduled(week([plant(volume_hm3=[10, 10])], [[4, 9.9, 10, 0]]), method).plan
    assert plan.flow_m3s[0][0] == pytest.approx([0, 0, 10, 0])
    assert plan.spill_m3s[0] == pytest.approx([4, 9.9, 0, 0])


@pytest.mark.parametrize(("min_units", "flow_m3s"), [(0, 0), (1, 10)])
def test_at_a_negative_price_units_run_as_little_as_they_may(method, min_units, flow_m3s):
    case = week([plant(volume_hm3=[10, 10], min_units=min_units)], [[60, 60]], price=[-20, 30])
    assert scheduled(case, method).plan.flow_m3s[0][0] == pytest.approx([flow_m3s, 60])


def test_a_river_with_every_unit_out_still_passes_its_water(method):
    case = week([plant(min_units=1)], [[60, 20]], outages=[outage("G1", 0, 2)])
    assert scheduled(case, method).plan.spill_m3s.sum() == pytest.approx(80)
