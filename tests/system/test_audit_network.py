"""Each rule of areas, links, clusters, stores and constraints, broken by hand."""

import numpy as np
import pytest

from hydrouc.system.audit import SystemRule, account, audit
from hydrouc.system.model import SurplusLimit
from tests.system.builders import area, cluster, constraint, dispatch, hurdles, link, network, store

FREE = {"deficit_cost_per_mwh": 0, "surplus_cost_per_mwh": 0}
AREAS = [area(name, [0] * 3, **FREE) for name in "abc"]


def found(parts, *areas, **tables):
    case = network(*areas or AREAS, **parts)
    return [
        (each.rule, each.period, pytest.approx(each.amount)) for each in audit(case, dispatch(case, **tables))
    ]


@pytest.mark.parametrize(
    ("keys", "time", "running", "power_mw", "faults"),
    [
        ({"unit_min_mw": 20}, {}, [1, 2, 1], 30, [(SystemRule.POWER_LOW, 1, 10)]),
        ({}, {}, [1, 2, 2], 60, [(SystemRule.POWER_HIGH, 0, 10)]),
        ({"available_mw": [100, 55, 100]}, {"counting": "none"}, 0, 60, [(SystemRule.POWER_HIGH, 1, 5)]),
        ({"least_mw": [0, 0, 9]}, {"counting": "none"}, 0, 0, [(SystemRule.POWER_LOW, 2, 9)]),
        ({"least_running": [0, 2, 0]}, {}, 1, 0, [(SystemRule.UNITS_FEW, 1, 1)]),
        ({"least_mw": [0, 60, 0]}, {"counting": "relaxed"}, 1.5, 60, [(SystemRule.UNITS_FEW, 1, 0.5)]),
        ({"available_mw": [100, 100, 50]}, {}, 2, 0, [(SystemRule.UNITS_MANY, 2, 1)]),
        ({}, {}, [1, 1.5, 1], 0, [(SystemRule.UNITS_PART, 1, 1.5)]),
        ({"min_up_hours": 2}, {}, [0, 2, 1], 0, [(SystemRule.UNITS_HELD, 2, 1)]),
        ({"min_up_hours": 2, "available_mw": [100, 100, 50]}, {}, [0, 2, 1], 0, []),
        ({"min_up_hours": 2}, {}, [1, 0, 0], 0, []),
        ({"min_up_hours": 9, "running_before": 0}, {}, [1, 1, 0], 0, [(SystemRule.UNITS_HELD, 2, 1)]),
        ({"min_up_hours": 2}, {"cyclic": True}, [0, 0, 1], 0, [(SystemRule.UNITS_HELD, 0, 1)]),
        ({"min_down_hours": 1.5}, {}, [2, 1, 2], 0, [(SystemRule.UNITS_RESTING, 2, 1)]),
        ({"min_down_hours": 2, "available_mw": [100, 50, 100]}, {}, [2, 1, 2], 0, []),
        ({"min_down_hours": 2}, {"cyclic": True}, [2, 2, 1], 0, [(SystemRule.UNITS_RESTING, 0, 1)]),
        ({}, {}, [0, np.inf, 0], 0, [(SystemRule.NOT_FINITE, 1, np.inf)]),
    ],
)
def test_clusters(keys, time, running, power_mw, faults):
    tables = {"cluster_running": np.full(3, running), "cluster_mw": np.full(3, power_mw)}
    assert found({"clusters": [cluster(**keys)], **time}, **tables) == faults


@pytest.mark.parametrize(
    ("keys", "tables", "faults"),
    [
        ({"min_output_mw": [0, 3, 0]}, {}, [(SystemRule.POWER_LOW, 1, 3)]),
        ({}, {"output_mw": [0, 0, 25], "level_mwh": [50, 50, 25]}, [(SystemRule.POWER_HIGH, 2, 5)]),
        (
            {},
            {"input_mw": [1, -1, 0], "level_mwh": [51, 50, 50]},
            [(SystemRule.INPUT_HIGH, 0, 1), (SystemRule.INPUT_LOW, 1, 1)],
        ),
        (
            {},
            {"overflow_mw": [1, -1, 0], "level_mwh": [49, 50, 50]},
            [(SystemRule.OVERFLOW_HIGH, 0, 1), (SystemRule.OVERFLOW_LOW, 1, 1)],
        ),
        (
            {"max_input_mw": 9, "one_way": True},
            {"input_mw": [4, 0, 0], "output_mw": [4, 0, 0]},
            [(SystemRule.BOTH_WAYS, 0, 4)],
        ),
        (
            {"min_level_mwh": [0, 52, 0], "max_level_mwh": [99, 99, 47]},
            {},
            [(SystemRule.LEVEL_LOW, 1, 2), (SystemRule.LEVEL_HIGH, 2, 3)],
        ),
        ({"end_value": ((0, 0), (40, 1))}, {}, [(SystemRule.LEVEL_HIGH, 2, 10)]),
        ({"inflow_mw": [0, 0, 2]}, {}, [(SystemRule.REPORTED_LEVEL, 2, 2)]),
        (
            {"initial_mwh": None, "inflow_mw": [0, 0, 2]},
            {"level_mwh": [7, 7, 7]},
            [(SystemRule.REPORTED_LEVEL, 2, 2)],
        ),
        (
            {"daily_modulation": 2, "inflow_mw": [9, 0, 0]},
            {"output_mw": [9, 0, 0]},
            [(SystemRule.MODULATION, 0, 3)],
        ),
        (
            {"initial_mwh": 1e8, "max_level_mwh": 1e8},
            {"level_mwh": 1e8 + np.array([0.005, 0, -0.5])},
            [(SystemRule.REPORTED_LEVEL, 2, 0.5)],
        ),
    ],
)
def test_stores(keys, tables, faults):
    assert found({"stores": [store(**keys)]}, **{"level_mwh": [50] * 3} | tables) == faults


def test_links():
    line = link(forward_mw=10, backward_mw=4)
    assert found({"links": [line]}, link_mw=[12, -5, 10]) == [
        (SystemRule.FORWARD, 0, 2),
        (SystemRule.BACKWARD, 1, 1),
    ]
    lines = [link(impedance=1), link(1, 0, impedance=3), link()]
    flows = [[30, 40, 0], [-10, 0, 0], [5, 5, 5]]
    assert found({"links": lines}, link_mw=flows) == [(SystemRule.KIRCHHOFF, 1, 10)] * 2


@pytest.mark.parametrize(
    ("rule", "cyclic", "faults"),
    [
        (
            constraint(("link", 0, 2, 1), low=3, high=7),
            False,
            [(SystemRule.SUM_HIGH, 1, 1), (SystemRule.SUM_LOW, 2, 3)],
        ),
        (constraint(("link", 0, 2, 1), low=3), True, [(SystemRule.SUM_LOW, 2, 1)]),
        (
            constraint(("link", 0, 1), low=2, high=[2, 1.75], span_steps=2),
            False,
            [(SystemRule.SUM_LOW, 0, 0.5), (SystemRule.SUM_HIGH, 2, 0.25)],
        ),
    ],
)
def test_constraints(rule, cyclic, faults):
    parts = {"links": [link()], "constraints": [rule], "cyclic": cyclic, "step_hours": 0.5}
    assert found(parts, link_mw=[1, 2, 4]) == faults


def test_each_area_balances_by_itself():
    areas = area("a", [0, 0]), area("b", [5, 5], deficit_cost_per_mwh=1, most_deficit_mw=[-1, 6])
    faults = [
        (SystemRule.DEFICIT, 0, 2),
        (SystemRule.DEFICIT_LIMIT, 0, 3),
        (SystemRule.DEFICIT_LIMIT, 1, 3),
        (SystemRule.SURPLUS, 1, 4),
    ]
    assert found({"links": [link()]}, *areas, link_mw=[2, -4]) == faults


@pytest.mark.parametrize(
    ("keys", "excess_mw"), [({}, 5), ({"reservoirs": False}, 25), ({"floors": False}, 15)]
)
def test_an_area_wastes_only_what_its_limit_names(keys, excess_mw):
    place = area("a", [-8], surplus_limit=SurplusLimit(3, **keys), **FREE)
    parts = {"clusters": [cluster(least_mw=10)], "stores": [store()], "counting": "none"}
    tables = {"cluster_mw": [30], "output_mw": [20], "level_mwh": [30]}
    assert found(parts, place, **tables) == [(SystemRule.SURPLUS_LIMIT, 0, excess_mw)]


@pytest.mark.parametrize(("counting", "fixed", "starts"), [("whole", 2 * 3 * 7, 100), ("none", 0, 0)])
def test_the_account_prices_each_kind(counting, fixed, starts):
    dam = store(
        max_input_mw=9,
        max_overflow_mw=9,
        output_cost_per_mwh=2,
        input_cost_per_mwh=3,
        overflow_cost_per_mwh=5,
        level_cost_per_mwh_hour=0.5,
        change_cost_per_mw=10,
        range_cost_per_mw=1,
        end_value=((0, 0), (100, 400)),
    )
    case = network(
        area("a", [0, 0], **FREE), area("b", [9, 9], deficit_cost_per_mwh=1000), step_hours=2, cyclic=True,
        links=[link(hurdles=hurdles(1, 10, 5))], stores=[dam], counting=counting,
        clusters=[cluster(cost_per_mwh=4, fixed_cost_per_hour=7, start_cost=100)],
    )  # fmt: skip
    tables = {"output_mw": [6, 0], "input_mw": [0, 2], "overflow_mw": [0, 1], "level_mwh": [38, 40]}
    books = account(
        case, dispatch(case, link_mw=[9, 3], cluster_mw=[10, 5], cluster_running=[2, 1], **tables)
    )
    paid = {"energy": 120, "fixed": fixed, "starts": starts, "deficit": 12000, "hurdles": 2 * (4 + 20)}
    paid |= {"stores": 2 * (12 + 6 + 5 + 39), "fluctuation": 120 + 6, "stored energy": -160}
    assert books.costs == pytest.approx(dict.fromkeys(books.costs, 0) | paid)
    assert (books.area_deficit_mw.tolist(), books.area_surplus_mw.tolist()) == (
        [[0, 0], [0, 6]],
        [[7, 0], [0, 0]],
    )
