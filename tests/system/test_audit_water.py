"""The audit of reservoirs and arcs."""

import numpy as np
import pytest

from hydrouc.system.audit import SystemRule, account, audit
from hydrouc.system.model import EndCost
from tests.system.builders import dispatch, pump, reservoir, spillway, system, turbine, water


def made(graph, flow, power_mw, volume, **keys):
    case = system(np.sum(power_mw, axis=0), water=graph, **keys)
    return case, dispatch(case, arc_flow=flow, arc_mw=power_mw, volume=volume)


def found(*parts, **keys):
    return [
        (each.rule, each.name, each.period, round(each.amount, 6)) for each in audit(*made(*parts, **keys))
    ]


@pytest.mark.parametrize(
    ("keys", "rule", "period", "amount"),
    [
        ({"min_flow": 6}, SystemRule.FLOW_LOW, 1, 2),
        ({"max_flow": [9, 4]}, SystemRule.FLOW_HIGH, 0, 1),
        ({"min_mw": 5}, SystemRule.POWER_LOW, 1, 1),
        ({"max_mw": 7}, SystemRule.POWER_HIGH, 0, 3),
        ({"pieces": ((1, 0), (0.5, 3))}, SystemRule.TURBINE_POWER, 0, 2),
        ({"ramp_down_per_hour": 4}, SystemRule.FLOW_FALL, 1, 2),
        ({"ramp_up_per_hour": 4, "initial_flow": 5}, SystemRule.FLOW_RISE, 0, 1),
    ],
)
def test_a_turbines_broken_rule_is_the_only_fault(keys, rule, period, amount):
    graph = water([reservoir()], [turbine(**keys)])
    assert found(graph, [[10, 4]], [[10, 4]], [[40, 36]]) == [(rule, "turbine", period, amount)]


def test_water_may_pass_without_generating():
    graph = water([reservoir()], [turbine(ramp_up_per_hour=0), spillway(pieces=((1, -9),))])
    assert found(graph, [[10], [1]], [[3], [0]], [[39]]) == []


@pytest.mark.parametrize("power_mw", [-9, -11])
def test_a_pump_takes_exactly_its_power(power_mw):
    assert found(water([reservoir()], [pump()]), [[-5]], [[power_mw]], [[55]]) == [
        (SystemRule.PUMP_POWER, "pump", 0, 1)
    ]


def test_pumping_excludes_only_generating_between_the_same_reservoirs():
    def faults(other, power_mw=3, lower=0, **keys):
        graph = water([reservoir(), reservoir("pond")], [pump(), other], **keys)
        return found(graph, [[-5], [3]], [[-10], [power_mw]], [[52], [50 + lower]])

    assert faults(turbine()) == [(SystemRule.BOTH_WAYS, "pump", 0, 5)]
    assert (
        faults(turbine(), one_way=False) == faults(spillway(), 0) == faults(turbine(target=1), lower=3) == []
    )


def test_volumes_are_replayed_and_bounded():
    graph = water([reservoir(min_volume=45, max_volume=[100, 100, 60], inflow=[0, 20, 4])], [turbine()])
    assert found(graph, [[10, 0, 0]], [[10, 0, 0]], [[45, 60, 64]]) == [
        (SystemRule.VOLUME_LOW, "lake", 0, 5),
        (SystemRule.REPORTED_VOLUME, "lake", 0, 5),
        (SystemRule.VOLUME_HIGH, "lake", 2, 4),
    ]


@pytest.mark.parametrize(
    ("keys", "upper", "lower"),
    [
        ({}, [46, 44, 36], [4, 6, 14]),
        ({"travel_hours": 0.5, "earlier_flow": 2}, [46, 44, 36], [1, 5, 7]),
        ({"travel_hours": 0.125, "earlier_flow": 8}, [46, 44, 36], [4, 6.5, 13]),
        ({"travel_hours": 9, "earlier_flow": 2}, [46, 44, 36], [1, 2, 3]),
        ({"draw_delay_hours": 0.5, "earlier_flow": 2}, [50, 46, 44], [4, 6, 14]),
        ({"draw_delay_hours": -0.5}, [48, 40, 40], [4, 6, 14]),
    ],
)
def test_delays(keys, upper, lower):
    graph = water([reservoir(), reservoir("pond", initial_volume=0)], [turbine(target=1, **keys)])
    assert found(graph, [[8, 4, 16]], [[0, 0, 0]], [upper, lower], step_hours=0.5) == []


def test_a_cyclic_reservoir_must_end_where_it_began():
    graph = water([reservoir(initial_volume=None, inflow=5)], [turbine()])
    assert found(graph, [[10, 0]], [[0, 0]], [[15, 20]]) == []
    assert found(graph, [[10, 3]], [[0, 0]], [[15, 20]]) == [(SystemRule.REPORTED_VOLUME, "lake", 1, 3)]


@pytest.mark.parametrize("size", [0.01, 1.0, 1e6])
def test_tolerances_follow_the_flows_and_not_a_spillways_limit_or_a_huge_volume(size):
    lake = reservoir(initial_volume=1e3 * size, max_volume=1e12)
    graph = water([lake], [turbine(max_flow=size, pieces=((20 / size, 0),)), spillway(max_flow=1e15)])

    def rules(error):
        flows = [[size * (1 + error)], [-size * error]]
        return [fault[0] for fault in found(graph, flows, [[20], [0]], [[size * (999 + error)]])]

    assert rules(5e-6) == []
    assert rules(5e-5) == [SystemRule.FLOW_HIGH, SystemRule.FLOW_LOW, SystemRule.REPORTED_VOLUME]


def test_the_end_cost_is_the_highest_plane():
    end = EndCost((1, 0), np.array([[-1.0, -2.0], [0.0, -1.0]]), np.array([0.0, -200.0]))
    graph = water([reservoir(), reservoir("pond")], [turbine(target=1)], end_costs=(end, end))
    assert account(*made(graph, [[10]], [[10]], [[40], [60]])).costs["water"] == 2 * (-60 - 80)
