"""What the rules declare, and the network that a river compiles to."""

from dataclasses import replace

import numpy as np
import pytest

from hydrouc.river.audit.violation import RAMPS
from hydrouc.river.model import Plant
from hydrouc.river.network import PlantLayout, Powerhouse, Reach, network_of
from hydrouc.river.routing import routes
from hydrouc.river.rule_set import refuse_untreated_keys
from hydrouc.river.rules import LIMIT_RULES
from hydrouc.river.rules.base import Solver, Treatment
from hydrouc.river.schedule import replay
from hydrouc.river.solution import Solution, tolerance_gain
from tests.ruled import ruled_week


@pytest.mark.parametrize("effect", ["earns", "changes the physics"])
def test_a_bound_may_relax_only_restrictions_and_charges(effect):
    with pytest.raises(ValueError, match="no proof"):
        Treatment(effect, Solver.MOVES, "relaxes it")


def test_a_key_that_no_rule_treats_is_an_error():
    class WithFishLadder(Plant):
        fish_ladder_m3s: float = 0.0

    with pytest.raises(TypeError, match="fish_ladder_m3s"):
        refuse_untreated_keys(WithFishLadder)


def test_the_audit_checks_every_ramp():
    assert {rule.name for rule in LIMIT_RULES if rule.is_ramp} == {ramp.key for ramp in RAMPS}


def test_plants_compile_to_reservoirs_powerhouses_and_arcs():
    network = network_of(
        (
            PlantLayout("Pumped", "Weir", 0.0, has_turbines=True, has_pumps=True),
            PlantLayout("Lake", "Weir", 2.0, has_turbines=False, has_pumps=False),
            PlantLayout("Weir", None, 0.0, has_turbines=True, has_pumps=False),
        )
    )
    assert network.powerhouses == (Powerhouse(0, 0, 2), Powerhouse(2, 2, None))
    assert [arc.kind for arc in network.arcs] == ["turbine", "pump", "spill", "spill", "turbine", "spill"]
    assert network.reaches == (Reach(0, 2, 0.0), Reach(1, 2, 2.0), Reach(2, None, 0.0))
    assert [network.can_be_refilled(reservoir) for reservoir in range(3)] == [True, False, True]


@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_routing_is_the_transpose_of_the_simulations(seed):
    week, random = ruled_week(seed)[0], np.random.default_rng(seed)
    flows, prices = random.random((2, *week.inflow_m3s.shape))
    for route, flow in zip(routes(week), flows, strict=True):
        below = 0.0 if route.reach.target is None else prices[route.reach.target]
        arrived = (below * route.arrivals_m3s(flow) * route.lengths).sum()
        assert route.worth_on_arrival(prices) @ flow == pytest.approx(arrived)


def test_a_bound_is_lifted_only_as_far_as_the_audits_tolerances_explain():
    week, plan = ruled_week(1)
    schedule = replay(week, plan)
    objective, worth = schedule.objective, tolerance_gain(schedule)
    assert 0 < worth <= 1e-4 * abs(objective)
    near = Solution(week, schedule, "refined", "complete", objective - 0.9 * worth, None, {}, ())
    assert (near.bound, near.with_bound_checked().notes) == (objective, ())
    far = replace(near, raw_bound=objective - 1.1 * worth).with_bound_checked()
    assert far.bound is None and "withheld" in far.notes[0]
