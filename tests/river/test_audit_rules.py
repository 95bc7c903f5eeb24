"""The audit on operators' rules, pumps and soft limits, against cases that can be checked by eye."""

from dataclasses import replace
from datetime import timedelta, timezone

import numpy as np
import pytest
from pytest import approx

from hydrouc.river.audit import Rule, audit, claims_of, soft_violations, totals
from hydrouc.river.limits import limits
from hydrouc.river.schedule import replay
from hydrouc.river.week_keys import Soft
from tests.river.by_hand import PUMP, at, order, outage, plan, plant, pump, unit, week
from tests.river.rich import rich_week, wild_plan

NONE = np.nan
SLOPED = {"forebay": {"polynomial": [100, 1]}}
LEVEL_RAMP = SLOPED | {"level_ramp_m_per_hour": [0.2, 0.3]}
# At 100 m, halfway: 45 to 60 m3/s.
MOVING = {"head_m": [90, 110], "low_m3s": [40, 50], "high_m3s": [50, 70]}


def case_of(
    flow=(50, 50, 50), spill=(0, 0, 0), inflow=None, g1=None, dam=None, given=None, soft=None, **keys
):
    """One unit for three hours. Unless given, the inflow keeps the reservoir level."""
    inflow, orders = np.add(flow, spill) if inflow is None else inflow, keys.pop("orders", ())
    case = week([plant(units=[unit(**g1 or {})], **dam or {})], [inflow], **keys)
    series = {(0, name): np.array(values, dtype=float) for name, values in (given or {}).items()}
    objective = "demand" if (0, "demand_mw") in series else case.objective
    case = replace(case, orders=tuple(orders), series=series, soft=Soft(**soft or {}), objective=objective)
    return case, plan([flow], spill_m3s=[spill])


def judge(**keys):
    return audit(*case_of(**keys))


# The rule, a case that breaks it and no other, then the hour and the amount.
UNIT_RULES = [
    (Rule.PUMP_LOW, {"flow": (50, -15, 50), "g1": {"pump": PUMP}}, 1, 5),
    (Rule.PUMP_HIGH, {"flow": (50, -83, 50), "g1": {"pump": PUMP}}, 1, 3),
    (Rule.OUTAGE, {"flow": (0, -50, 0), "g1": {"pump": PUMP}, "outages": [outage("G1", 1, 2)]}, 1, -50),
    (
        Rule.FLOW_LOW_FOR_HEAD,
        {"flow": (45, 43, 60), "g1": {"flow_by_head": MOVING, "loss_coefficient": 1e-3}},
        1,
        2,
    ),
    (Rule.FLOW_HIGH_FOR_HEAD, {"flow": (0, 64, 60), "g1": {"flow_by_head": MOVING}}, 1, 4),
    (Rule.FLOW_FORBIDDEN_FOR_HEAD, {"flow": (45, 57, 60), "g1": {"forbidden_by_head": [MOVING]}}, 1, 3),
    (
        Rule.POWER_LOW,
        {
            "flow": (0, 50, 0),
            "g1": {"power_mw": [45, 90], "generator": {"shaft_mw": [1], "efficiency": [0.9]}},
        },
        1,
        0.855,
    ),
    (Rule.RUN_TOO_SHORT, {"flow": (50, 0, 50), "g1": {"min_up_hours": 9}}, 1, 8),
    (
        Rule.RUN_TOO_SHORT,
        {"flow": (0, 0, 0), "g1": {"min_up_hours": 2}, "running": ["G1"], "hours_in_state": {"G1": 1.5}},
        0,
        0.5,
    ),
    (Rule.RUN_TOO_SHORT, {"flow": (-50, 50, 50), "g1": {"min_up_hours": 2, "pump": PUMP}}, 1, 1),
    (
        Rule.RUN_TOO_SHORT,
        {"flow": (50, 0, 0), "g1": {"min_up_hours": 3}, "outages": [outage("G1", 2, 3)]},
        1,
        2,
    ),
    (Rule.REST_TOO_SHORT, {"flow": (50, 0, 50), "g1": {"min_down_hours": 1.5}}, 2, 0.5),
    (
        Rule.REST_TOO_SHORT,
        {"flow": (0, 50, 0), "g1": {"min_down_hours": 4}, "hours_in_state": {"G1": 2}},
        1,
        1,
    ),
    (Rule.REST_TOO_SHORT, {"g1": {"min_down_hours": 0.25, "pump": PUMP}, "pumping": ["G1"]}, 0, 0.25),
    (Rule.TOO_MANY_STARTS, {"flow": (50, 0, 50), "g1": {"max_starts_per_day": 1}}, 2, 1),
    (Rule.TOO_MANY_STARTS, {"g1": {"max_starts_per_day": 2}, "starts_today": {"G1": 2}}, 0, 1),
    (Rule.MUST_RUN, {"flow": (0, 0, 0), "orders": [order("G1", 1, 1.1, must_run=True)]}, 1, 0),
    (
        Rule.MUST_RUN,
        {"flow": (0, -50, 0), "g1": {"pump": PUMP}, "orders": [order("G1", 1, 2, fixed_mw=9)]},
        1,
        -50,
    ),
    (Rule.FIXED_OUTPUT, {"orders": [order("G1", 2, 9, fixed_mw=50)]}, 2, -0.95),
    (Rule.POWER_DERATED, {"flow": (50, 0, 50), "orders": [order("G1", 0, 2, max_mw=49)]}, 0, 0.05),
    (Rule.FLOW_DERATED, {"orders": [order("G1", 1, 2, max_flow_m3s=44)]}, 1, 6),
]
# These also give the key that makes the limit soft, and the penalty at a price of 1.
PLANT_RULES = [
    (Rule.VOLUME_LIMIT_LOW, {"given": {"min_volume_hm3": (10, 11, NONE)}}, 1, 1, "volume_per_hm3_hour", 1),
    (
        Rule.VOLUME_LIMIT_HIGH,
        {"given": {"max_volume_hm3": (8, NONE, 10)}, "step_hours": 2},
        0,
        2,
        "volume_per_hm3_hour",
        4,
    ),
    (Rule.FINAL_VOLUME_LOW, {"final_volume_hm3": [12, 15]}, 2, 2, "final_volume_per_hm3", 2),
    (Rule.FINAL_VOLUME_HIGH, {"final_volume_hm3": [2, 7]}, 2, 3, "final_volume_per_hm3", 3),
    (Rule.OUTFLOW_LOW, {"given": {"min_outflow_m3s": (NONE, 60, 50)}}, 1, 10, "outflow_per_hm3", 0.036),
    (
        Rule.OUTFLOW_LOW,
        {"flow": (50, -50, 50), "g1": {"pump": PUMP}, "dam": {"min_outflow_m3s": 5}},
        1,
        5,
        "outflow_per_hm3",
        0.018,
    ),
    (
        Rule.OUTFLOW_HIGH,
        {"spill": (9, 9, 0), "given": {"max_outflow_m3s": (NONE, 49, 50)}},
        1,
        10,
        "outflow_per_hm3",
        0.036,
    ),
    (Rule.SPILL_LOW, {"given": {"min_spill_m3s": (0, NONE, 10)}}, 2, 10, "spill_per_hm3", 0.036),
    (
        Rule.SPILL_HIGH,
        {"spill": (9, 10, 0), "given": {"max_spill_m3s": (NONE, 0, 0)}},
        1,
        10,
        "spill_per_hm3",
        0.036,
    ),
    (Rule.SPILLWAY, {"spill": (9, 12, 0), "dam": {"max_spill_m3s": 9}}, 1, 3, None, None),
    (
        Rule.SPILLWAY,
        {"spill": (20, 24, 0), "dam": {"spillway": {"level_m": [108, 118], "capacity_m3s": [0, 100]}}},
        1,
        4,
        None,
        None,
    ),
    (
        Rule.OUTFLOW_FALL,
        {"dam": {"outflow_ramp_m3s_per_hour": [5, 9]}, "releases": {"hours": [1, 1], "outflow_m3s": [0, 58]}},
        0,
        3,
        "flow_ramp_per_m3s",
        3,
    ),
    (
        Rule.OUTFLOW_RISE,
        {"spill": (0, 12, 12), "dam": {"outflow_ramp_m3s_per_hour": [5, 9]}},
        1,
        3,
        "flow_ramp_per_m3s",
        3,
    ),
    (
        Rule.TURBINED_FALL,
        {"flow": (50, 50, 40), "spill": (0, 0, 10), "dam": {"turbined_ramp_m3s_per_hour": [5, 9]}},
        2,
        5,
        "flow_ramp_per_m3s",
        5,
    ),
    (
        Rule.TURBINED_RISE,
        {"dam": {"turbined_ramp_m3s_per_hour": [5, 8]}, "previous_turbined_m3s": 0, "step_hours": 0.25},
        0,
        48,
        "flow_ramp_per_m3s",
        48,
    ),
    (Rule.LEVEL_FALL, {"inflow": (-50, 100, 100), "dam": LEVEL_RAMP}, 0, 0.16, "level_ramp_per_m", 0.16),
    (Rule.LEVEL_RISE, {"inflow": (0, 150, 0), "dam": LEVEL_RAMP}, 1, 0.06, "level_ramp_per_m", 0.06),
    (Rule.RESERVE, {"given": {"reserve_mw": (49, 50, NONE)}}, 1, 0.95, "reserve_per_mwh", 0.95),
    (Rule.RESERVE, {"flow": (50, 0, 50), "given": {"reserve_mw": (5, 5, 5)}}, 1, 5, "reserve_per_mwh", 5),
    (
        Rule.RESERVE,
        {"given": {"reserve_mw": (5, 5, 5)}, "orders": [order("G1", 2, 3, max_mw=52.05)]},
        2,
        2,
        "reserve_per_mwh",
        2,
    ),
]
TESTED_ALONE = {Rule.BOTH_WAYS, Rule.DEMAND_SHORT, Rule.DEMAND_SURPLUS}


@pytest.mark.parametrize(("rule", "case", "hour", "amount"), UNIT_RULES)
def test_a_units_broken_rule_is_caught(rule, case, hour, amount):
    (found,) = judge(**case)
    assert (found.rule, found.unit, found.time, found.amount) == (rule, "G1", at(hour), approx(amount))


@pytest.mark.parametrize(("rule", "case", "hour", "amount", "key", "penalty"), PLANT_RULES)
def test_a_plants_limit_is_caught_if_hard_and_priced_if_soft(rule, case, hour, amount, key, penalty):
    hard = case_of(**case)
    (found,) = audit(*hard)
    assert (found.rule, found.plant, found.time, found.amount) == (rule, "Dam", at(hour), approx(amount))
    assert soft_violations(*hard) == []
    if key is not None:
        soft = case_of(**case, soft={key: 7})
        assert audit(*soft) == []
        assert soft_violations(*soft) == [replace(found, penalty=approx(7 * penalty))]
        assert totals(*hard).objective - totals(*soft).objective == approx(7 * penalty)


@pytest.mark.parametrize(
    "case",
    [
        {"flow": (0, 0, 50), "g1": {"min_up_hours": 500, "min_down_hours": 500}, "running": []},
        {"flow": (50, 0, 0), "g1": {"min_up_hours": 500, "min_down_hours": 500}, "running": ["G1"]},
        {"flow": (50, 0, 0), "g1": {"min_up_hours": 3}, "outages": [outage("G1", 1.5, 1.6)]},
        {"flow": (50, 50, 0), "g1": {"min_up_hours": 0.2}, "step_hours": 0.1},
        {"flow": (50, 0, 50), "g1": {"max_starts_per_day": 1}, "step_hours": 12},
        {"flow": (50, -50, 50), "g1": {"pump": PUMP, "power_mw": [40, 50], "flow_by_head": MOVING}},
        {"orders": [order("G1", 0, 3, fixed_mw=49.05), order("G1", 3, 4, max_mw=20)]},
        {"dam": {"outflow_ramp_m3s_per_hour": [0, 0], "turbined_ramp_m3s_per_hour": [0, 0]}},
        {"final_volume_hm3": None},
    ],
)
def test_what_the_rules_allow(case):
    assert judge(**case) == []


def test_a_day_is_that_of_the_periods_own_clock():
    case, decisions = case_of(flow=(50, 0, 50), g1={"max_starts_per_day": 1})
    behind = timezone(timedelta(hours=-1))
    assert audit(replace(case, times=tuple(time.astimezone(behind) for time in case.times)), decisions) == []


def test_a_plant_never_pumps_while_generating_and_pumps_are_not_among_min_units():
    case = week([plant(units=[unit(), pump()], min_units=2)], [[20, -30, 50]])
    found = audit(case, plan([[50, 0, 50], [-30, -30, 0]]))
    assert [(each.rule, each.time, each.amount) for each in found] == [
        (Rule.BOTH_WAYS, at(0), 30),
        (Rule.TOO_FEW_UNITS, at(1), 1),
    ]


def test_losses_add_to_the_head_that_a_pump_overcomes():
    pipe = {"units": ["P1", "P2"], "loss_coefficient": 2e-4}
    pumps = [pump("P1", loss_coefficient=4e-4), pump("P2")]
    dam = plant(units=pumps, loss_coefficient=1e-4, penstock=[pipe], tailrace={"polynomial": [10, 0.1]})
    found = totals(week([dam], [[-100]]), plan([[-50], [-50]]))
    assert found.energy_mwh == approx(-9.81e-3 * 50 * (104 + 103) / 0.8)


def test_demand_is_priced_and_never_a_violation():
    case = case_of(given={"demand_mw": (50.05, 47.05, NONE)}, dam={"stop_penalty_mwh": 9})
    assert audit(*case) == []
    assert [(found.rule, found.amount) for found in soft_violations(*case)] == [
        (Rule.DEMAND_SHORT, approx(1)),
        (Rule.DEMAND_SURPLUS, approx(2)),
    ]
    assert totals(*case).objective == approx(-3 * 49.05 - 3 * 100)


def test_stops_and_the_end_value_enter_the_totals():
    worth = {"end_value": {"volume_hm3": [0, 20], "value": [0, 2000]}, "final_volume_hm3": None}
    keys = {"g1": {"pump": PUMP, "stop_penalty_mwh": 2}, "dam": {"start_penalty_mwh": 5}}
    found = totals(*case_of(flow=(50, -40, 0), inflow=(50, -40, 100), **keys | worth))
    assert (found.starts, found.stops, found.charges, found.end_value) == approx((2, 2, 14, 36))
    assert found.objective == approx(49.05 - 0.981 * 40 / 0.8 + 36 - 14)


def test_the_rivers_reserve_has_no_plant():
    case, decisions = case_of()
    (found,) = audit(replace(case, series={(None, "reserve_mw"): np.array([NONE, 50.05, 0])}), decisions)
    assert str(found) == "whole river, 2026-01-05T01:00:00+00:00: spinning reserve is short by 1 MW"


@pytest.mark.parametrize("seed", range(48))
def test_the_two_physics_agree_on_every_feature(seed):
    case = rich_week(seed)
    decisions = wild_plan(case, seed)
    schedule, true, found = replay(case, decisions), totals(case, decisions), audit(case, decisions)
    assert audit(case, decisions, claims_of(schedule)) == found
    for figure in ("objective", "energy_mwh", "charges", "penalties", "end_value"):
        assert getattr(true, figure) == approx(getattr(schedule, figure), rel=1e-9, abs=1e-7)
    hard = sum(limit.excess(schedule.measure(limit)).sum() for limit in limits(case) if limit.price is None)
    same_rules = {rule for rule, *_ in PLANT_RULES}
    assert sum(each.amount for each in found if each.rule in same_rules) == approx(hard, abs=5e-3)
