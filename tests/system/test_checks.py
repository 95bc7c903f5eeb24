"""Contradictions are refused before solving, with the place, both quantities and the period."""

from dataclasses import replace
from math import inf, nan

import numpy as np
import pytest

from hydrouc.system.checks import problems
from hydrouc.system.model import CoupledRiver, EndCost
from tests.river import by_hand
from tests.system.builders import pump, renewable, reservoir, spillway, system, thermal, turbine, water

DEMAND = [10, 10, 10]
HELD = {"running": True, "min_up_hours": 2, "hours_in_state": 1}


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"min_mw": [0, 120, 130]}, "min_mw 120 is above max_mw 100 at step 1"),
        ({"min_mw": -1}, "min_mw is -1 at step 0"),
        ({"max_mw": [9, 9, inf]}, "max_mw is inf at step 2"),
        ({"start_cost": nan}, "start_cost is nan"),
        ({"cost_per_mwh": 1e30}, "cost_per_mwh is 1e+30"),
        ({"cost_per_mw2h": -0.1}, "cost_per_mw2h is -0.1"),
        ({"ramp_up_mw_per_hour": -1}, "ramp_up_mw_per_hour is -1"),
        ({"min_up_hours": inf}, "min_up_hours is inf."),
        ({"min_mw": 20, "start_limit_mw": 10}, "min_mw 20 is above start_limit_mw 10 at step 0"),
        ({"min_mw": 20, "stop_limit_mw": [20, 10, 10]}, "min_mw 20 is above stop_limit_mw 10 at step 1"),
        ({"min_mw": 20, "stop_power_mw": 10}, "above stop_power_mw 10"),
        (
            {"must_run": [0, 1, 1], "min_down_hours": 3, "hours_in_state": 1},
            "step 1, when it has been off for 2 h",
        ),
        ({"initial_mw": 5}, "initial_mw is 5, but it is not running"),
        (HELD | {"initial_mw": 150, "ramp_down_mw_per_hour": 10}, "from initial_mw 150 to max_mw 100"),
        (HELD | {"initial_mw": 5, "min_mw": 30, "ramp_up_mw_per_hour": 10}, "from initial_mw 5 to min_mw 30"),
        ({"cost_curve": ((0, 0), (50, 100), (100, 150))}, "not convex: at 50 MW its slope falls from 2 to 1"),
        ({"cost_curve": ((0, 0), (100, 5), (100, 9))}, "has 100 MW after 100 MW"),
        ({"cost_curve": ((0, 0), (90, 5))}, "from 0 to 90 MW, but min_mw is 0 and max_mw is 100"),
        ({"cost_curve": ((0, 0), (100, nan))}, "cost_curve holds nan"),
        ({"cooling_costs": ((1, 50), (4, 20))}, "from 50 after 1 h to 20 after 4 h"),
    ],
)
def test_a_units_contradiction(keys, text):
    [problem] = problems(system(DEMAND, thermal(**keys)))
    assert problem.startswith("unit coal: ")
    assert text in problem


@pytest.mark.parametrize(
    "keys",
    [
        {"cost_per_mwh": -5},
        {"min_mw": [20, 0, 20], "max_mw": [90, 0, 90], "cost_curve": ((20, 5), (90, 9))},
        {"min_mw": [20, 0, 20], "stop_limit_mw": [20, 0, 20]},
        {"cost_curve": ((0, 0), (50, 100.000001), (100, 200))},
        {"must_run": [0, 0, 1], "min_down_hours": 3, "hours_in_state": 1},
        {"running": True, "initial_mw": 150, "ramp_down_mw_per_hour": 10},
    ],
)
def test_an_odd_but_sound_unit_passes(keys):
    assert problems(system(DEMAND, thermal(**keys))) == []


@pytest.mark.parametrize(
    ("arcs", "text"),
    [
        ([turbine(min_flow=[0, 30, 0])], "min_flow 30 is above max_flow 20 at step 1"),
        ([turbine(min_mw=30)], "min_mw 30 is above max_mw 20"),
        ([turbine(min_mw=15, max_flow=10)], "max_flow 10 give at most 10 MW"),
        ([turbine(min_flow=[0, -5, 0])], "mixed signs: min_flow is -5 at step 1"),
        ([turbine(pieces=())], "no piece"),
        ([turbine(target=0)], "source is also its target"),
        ([turbine(target=1)], "target is reservoir 1"),
        ([turbine(travel_hours=-1)], "travel_hours is -1"),
        ([turbine(max_flow=inf), pump()], "one_way"),
        ([pump(pieces=((1, 0), (2, 0)))], "pump with 2 pieces"),
        ([pump(pieces=((-1, 0),))], "generate while pumping"),
        ([pump(min_flow=-inf)], "min_flow is -inf"),
        ([pump(max_flow=-8, min_mw=-10)], "from -20 to -16 MW at step 0, but min_mw is -10"),
        ([turbine(), turbine()], "2 arcs are named turbine"),
    ],
)
def test_an_arcs_contradiction(arcs, text):
    [problem] = problems(system(DEMAND, water=water([reservoir()], arcs)))
    assert text in problem


def test_ceilings_may_be_infinite():
    graph = water([reservoir(max_volume=inf)], [turbine(max_flow=inf), spillway(), pump()], one_way=False)
    assert problems(system(DEMAND, water=graph)) == []


def _river(periods, step_hours):
    return (CoupledRiver("Long", by_hand.week([by_hand.plant()], [[0] * periods], step_hours)),)


def _ending(reservoirs, slopes):
    return water([reservoir()], [], end_costs=(EndCost(reservoirs, np.array(slopes), np.zeros(1)),))


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"step_hours": 0}, "step_hours is 0"),
        ({"reserve_mw": [0, -1, 0]}, "reserve_mw is -1 at step 1"),
        ({"surplus_cost_per_mwh": -1}, "surplus_cost_per_mwh is -1"),
        ({"renewables": [renewable(min_mw=60)]}, "renewable wind: min_mw 60 is above max_mw 50"),
        ({"water": water([reservoir(min_volume=200)], [])}, "lake: min_volume 200 is above max_volume 100"),
        ({"water": water([reservoir(inflow=inf)], [])}, "inflow is inf"),
        ({"water": _ending((1,), [[1.0]])}, "do not all exist"),
        ({"water": _ending((0,), [[1.0, 2.0]])}, "shape (1, 2)"),
        ({"rivers": _river(2, 1.0)}, "has 2 periods, and the system has 3"),
        ({"rivers": _river(3, 0.5)}, "lasts 0.5 h"),
    ],
)
def test_a_systems_contradiction(keys, text):
    [problem] = problems(system(DEMAND, **keys))
    assert text in problem


def test_all_problems_are_listed_together():
    case = system([10, nan], thermal(min_mw=200), thermal())
    short = replace(case.thermals[1], idle_mw=np.zeros(5))
    found = problems(replace(case, thermals=(case.thermals[0], short)))
    texts = [
        "demand_mw is nan at step 1",
        "2 thermal units are named coal",
        "min_mw 200",
        "idle_mw has 5 values",
    ]
    assert all(text in problem for text, problem in zip(texts, found, strict=True))
