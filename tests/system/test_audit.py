"""Each rule of the system's audit, on dispatches that can be checked by eye."""

from dataclasses import replace
from datetime import UTC, datetime
from math import inf, nan

import numpy as np
import pytest

from hydrouc.system.audit import COST_KINDS, SystemRule, account, audit, false_claims
from hydrouc.system.model import Area, CoupledRiver
from tests.river import by_hand
from tests.system.builders import dispatch, renewable, system, thermal


def found(case, made):
    return [(fault.rule, fault.name, fault.period, round(fault.amount, 6)) for fault in audit(case, made)]


def alone(power_mw, step_hours=1.0, **keys):
    case = system(power_mw, thermal(**keys), step_hours=step_hours)
    return case, dispatch(case, power_mw)


ON = {"running": True, "initial_mw": 50}


@pytest.mark.parametrize(
    ("power_mw", "keys", "rule", "period", "amount"),
    [
        ([30, 15], {"min_mw": [30, 20]}, SystemRule.POWER_LOW, 1, 5),
        ([30, 45], {"max_mw": [30, 40]}, SystemRule.POWER_HIGH, 1, 5),
        ([0, 0], {"must_run": [False, True]}, SystemRule.MUST_RUN, 1, 1),
        ([0, 9, 9, 0], {"min_up_hours": 2.5}, SystemRule.RUN_TOO_SHORT, 3, 0.5),
        ([9, 0], ON | {"min_up_hours": 4, "hours_in_state": 2}, SystemRule.RUN_TOO_SHORT, 1, 1),
        ([9, 0, 9], {"min_down_hours": 1, "step_hours": 0.25}, SystemRule.REST_TOO_SHORT, 2, 0.75),
        ([9], {"min_down_hours": 3, "hours_in_state": 1}, SystemRule.REST_TOO_SHORT, 0, 2),
        ([40, 55], {"ramp_up_mw_per_hour": [0, 20], "step_hours": 0.5}, SystemRule.POWER_RISE, 1, 5),
        ([65], ON | {"ramp_up_mw_per_hour": 10}, SystemRule.POWER_RISE, 0, 5),
        ([40, 25], {"ramp_down_mw_per_hour": [0, 10]}, SystemRule.POWER_FALL, 1, 5),
        ([35], ON | {"ramp_down_mw_per_hour": 10}, SystemRule.POWER_FALL, 0, 5),
        ([0, 25, 90], {"start_limit_mw": [0, 20, 0]}, SystemRule.START_LIMIT, 1, 5),
        ([90, 25, 0], {"stop_limit_mw": [0, 0, 20]}, SystemRule.STOP_LIMIT, 2, 5),
        ([90, 25, 0], {"stop_power_mw": [0, 0, 20]}, SystemRule.STOP_LIMIT, 2, 5),
        ([0], ON | {"stop_limit_mw": 45}, SystemRule.STOP_LIMIT, 0, 5),
        ([0], ON | {"stop_power_mw": 45}, SystemRule.STOP_LIMIT, 0, 5),
    ],
)
def test_a_units_broken_rule_is_the_only_fault(power_mw, keys, rule, period, amount):
    assert found(*alone(power_mw, **keys)) == [(rule, "coal", period, amount)]


@pytest.mark.parametrize(
    ("power_mw", "keys"),
    [
        ([0, 0, 9], {"min_up_hours": 8}),
        ([9, 9, 0], {"min_down_hours": 8}),
        ([0, 90, 0], {"ramp_up_mw_per_hour": 1, "ramp_down_mw_per_hour": 1}),
        ([90], {"running": True, "ramp_up_mw_per_hour": 1, "start_limit_mw": 1}),
        ([0], {"running": True, "stop_limit_mw": 0}),
        ([100.0009], {}),
    ],
)
def test_what_is_allowed_passes(power_mw, keys):
    assert found(*alone(power_mw, **keys)) == []


def test_a_unit_that_is_off_gives_no_power():
    case = system([7], thermal())
    assert found(case, dispatch(case, [7], running=[[0]])) == [(SystemRule.POWER_WHILE_OFF, "coal", 0, 7)]


@pytest.mark.parametrize("value", [nan, inf, -inf])
def test_what_is_no_number_hides_all_else(value):
    case = system([10, 500], thermal(), renewables=[renewable()])
    faults = audit(case, dispatch(case, [value, 500], renewable_mw=[[0, value]]))
    assert [(each.rule, each.name) for each in faults] == [
        (SystemRule.NOT_FINITE, name) for name in ("coal", "wind")
    ]


def test_a_renewable_keeps_to_its_range():
    case = system([3, 52], renewables=[renewable(min_mw=5)])
    made = dispatch(case, renewable_mw=[[3, 52]])
    assert found(case, made) == [(SystemRule.POWER_LOW, "wind", 0, 2), (SystemRule.POWER_HIGH, "wind", 1, 2)]


@pytest.mark.parametrize(
    ("keys", "reserve_mw"),
    [
        ({}, [80, 70, 60, 0]),
        ({"start_limit_mw": 25}, [5, 70, 60, 0]),
        ({"stop_limit_mw": [0, 0, 0, 45]}, [80, 70, 5, 0]),
        ({"stop_power_mw": 40}, [80, 70, 60, 0]),
        ({"ramp_up_mw_per_hour": 12}, [80, 2, 2, 0]),
        ({"ramp_up_mw_per_hour": 12, "running": True, "initial_mw": 15}, [7, 2, 2, 0]),
        ({"gives_reserve": False}, [0, 0, 0, 0]),
    ],
)
def test_reserve_is_the_least_room_that_any_limit_leaves(keys, reserve_mw):
    assert account(*alone([20, 30, 40, 0], **keys)).reserve_mw.tolist() == [reserve_mw]


def test_a_miss_is_a_fault_unless_it_has_a_price():
    case = system([50, 50, 50], thermal(), thermal("gas", idle_mw=2), reserve_mw=[0, 0, 55], step_hours=0.5)
    made = dispatch(case, [48, 58, 52], [0, 0, 0])
    assert found(case, made) == [
        (SystemRule.DEFICIT, None, 0, 4),
        (SystemRule.SURPLUS, None, 1, 6),
        (SystemRule.RESERVE, None, 2, 7),
    ]
    priced = replace(case, areas=(Area("", case.demand_mw, 100, 0),), reserve_cost_per_mwh=10)
    costs = account(priced, made).costs
    assert audit(priced, made) == []
    assert (costs["deficit"], costs["surplus"], costs["reserve shortfall"]) == (200, 0, 35)


def test_a_tiny_deficit_is_priced_but_not_reported():
    case = system([50], thermal(), deficit_cost_per_mwh=1e6)
    books = account(case, dispatch(case, [49.9995]))
    assert (books.cost, books.deficit_mw[0]) == (pytest.approx(500), 0)


def test_costs_by_kind():
    unit = thermal(
        fixed_cost_per_hour=[10, 99, 30],
        cost_per_mwh=2,
        cost_per_mw2h=0.1,
        cost_curve=((0, 5), (20, 25), (100, 265)),
        start_cost=[100, 0, 300],
        stop_cost=[0, 7, 0],
    )
    case = system([20, 50, 30], unit, renewables=[renewable(curtailment_cost_per_mwh=3)], step_hours=2)
    books = account(case, dispatch(case, [10, 0, 30], renewable_mw=[[10, 50, 0]]))
    energy = 2 * ((20 + 10 + 15) + (60 + 90 + 55))
    paid = {"fixed": 80, "energy": energy, "starts": 400, "stops": 7, "curtailment": 540}
    assert books.costs == pytest.approx(dict.fromkeys(COST_KINDS, 0) | paid)
    assert (tuple(books.costs), books.starts) == (COST_KINDS, 2)


@pytest.mark.parametrize(("off_hours", "cost"), [(0, 10), (1, 10), (2.5, 10), (3, 40), (7, 90), (inf, 90)])
def test_a_start_costs_the_last_tier_reached(off_hours, cost):
    tiers = ((2, 10), (4, 40), (8, 90))
    books = account(*alone([0, 9, 0, 0, 0, 0, 9], cooling_costs=tiers, hours_in_state=off_hours))
    assert books.costs["starts"] == cost + 40


def test_a_river_is_replayed_and_audited():
    week = by_hand.week([by_hand.plant(start_cost=30)], [[50, 50]], price=[0, 0])
    case = system([100, 100], thermal(), rivers=(CoupledRiver("Long", week),))
    made = dispatch(case, [1.9, 100], plans=(by_hand.plan([[100, 0]]),))
    books = account(case, made)
    assert audit(case, made) == []
    assert (books.river_mw, books.costs["rivers"]) == (pytest.approx(np.array([[98.1, 0]])), 30)
    [fault] = audit(case, dispatch(case, [6.805, 95.095], plans=(by_hand.plan([[95, 5]]),)))
    assert (fault.rule, fault.period) == (SystemRule.RIVER, 1)
    assert str(fault).startswith("Long, Dam, unit G1, ")
    assert [each.rule for each in audit(case, replace(made, plans=(by_hand.plan([[nan, 0]]),)))] == [
        SystemRule.NOT_FINITE
    ]


def test_a_fault_reads_as_one_line():
    case, made = alone([120])
    assert str(audit(case, made)[0]) == "coal, step 0: power is above its maximum by 20 MW"
    dated = replace(case, times=(datetime(2030, 1, 1, tzinfo=UTC),))
    assert str(audit(dated, made)[0]).startswith("coal, 2030-01-01T00:00:00+00:00: ")


@pytest.mark.parametrize(
    ("claims", "rules"),
    [
        ({}, []),
        ({"bound": None, "gap": None}, []),
        ({"objective": 1001}, [SystemRule.REPORTED_OBJECTIVE]),
        ({"objective": "1000"}, [SystemRule.REPORTED_OBJECTIVE]),
        ({"objective": 10**400}, [SystemRule.REPORTED_OBJECTIVE]),
        ({"bound": 1001}, [SystemRule.BOUND]),
        ({"bound": nan}, [SystemRule.BOUND]),
        ({"gap": 0.01}, [SystemRule.REPORTED_GAP]),
        ({"unserved_mwh": 20}, [SystemRule.REPORTED_UNSERVED]),
    ],
)
def test_false_claims(claims, rules):
    case = system([120], thermal(), deficit_cost_per_mwh=100, step_hours=0.5)
    true = {"objective": 1000, "bound": 900, "gap": 0.1, "unserved_mwh": 10}
    faults = false_claims(account(case, dispatch(case, [100])), true | claims, case.step_hours)
    assert [fault.rule for fault in faults] == rules
