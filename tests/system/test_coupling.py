from dataclasses import replace

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.river.audit import audit
from hydrouc.system.coupling.river import RiverSubproblem
from hydrouc.system.model import CoupledRiver
from hydrouc.system.run import solve
from hydrouc.tables.store import TableStore
from tests.builders import MW_PER_M3S, PUMP, curved_plant, curved_unit, plant, unit, week
from tests.frequency.unequal import unequal_system
from tests.system.builders import system, thermal


def coupled(demand_mw, thermals, plants, inflow_m3s, **keys):
    river = week(plants, inflow_m3s, price=[0] * len(demand_mw))
    return replace(system(demand_mw, *thermals), rivers=(CoupledRiver("River", river),), **keys)


def dispatched(whole):
    found = solve(whole, clock=Clock())
    assert audit(found.rivers[0].week, found.dispatch.plans[0]) == []
    assert found.unserved_mwh == 0
    return found


def test_the_water_displaces_the_dear_unit_and_the_bound_is_close():
    thermals = [thermal("Cheap", max_mw=100, cost_per_mwh=10), thermal("Dear", max_mw=200, cost_per_mwh=50)]
    found = dispatched(coupled([100, 200, 100, 200], thermals, [plant()], [[40] * 4]))
    optimum = 10 * 400 + 50 * (200 - 160 * MW_PER_M3S)
    assert found.account.cost == pytest.approx(optimum, rel=1e-5)
    assert 0.99 * optimum < found.raw_bound <= optimum
    assert found.price_per_mwh[0, [1, 3]] == pytest.approx([50, 50])


def test_where_no_thermal_unit_can_move_the_river_meets_the_demand_exactly():
    thermals = [
        thermal("Flat", min_mw=50, max_mw=50, must_run=True),
        thermal("Late", max_mw=[0, 0, 0, 90], cost_per_mwh=40),
    ]
    found = dispatched(coupled([120, 170, 95, 180], thermals, [curved_plant()], [[90] * 4]))
    assert found.account.river_mw[0, :3] == pytest.approx([70, 120, 45], abs=1e-3)
    assert found.raw_bound <= found.account.cost


def test_a_cascade_keeps_its_units_minimum_times():
    upper = curved_plant("Up", [curved_unit(min_up_hours=3)], downstream="Dam", travel_hours=1, start_cost=30)
    thermals = [thermal("Gas", max_mw=400, cost_per_mwh=20, cost_per_mw2h=0.2)]
    found = dispatched(
        coupled([200, 380, 200, 210, 370, 200], thermals, [upper, curved_plant()], [[40] * 6, [30] * 6])
    )
    assert found.account.costs["rivers"] == 30 * found.rivers[0].schedule.started[0].sum() > 0
    assert found.raw_bound <= found.account.cost


def test_the_thermal_units_are_committed_for_a_river_whose_power_may_only_ramp():
    thermals = [thermal("Cheap", max_mw=200, cost_per_mwh=10), thermal("Dear", max_mw=200, cost_per_mwh=80)]
    whole = coupled([100, 100, 300, 100], thermals, [plant(power_ramp_mw_per_hour=[20, 20])], [[40] * 4])
    river = RiverSubproblem(whole.rivers[0], TableStore(), Clock())
    turbines = river.view(*river.steady_flows_m3s(), 1.0).water.arcs[0]
    assert turbines.ramp_up_per_hour == pytest.approx([20 / MW_PER_M3S] * 4, rel=1e-3)
    # 160 m3/s for an hour, with the peak as high as the ramps allow: x - 40, x - 20, x and x - 20 MW.
    peak_mw = (160 * MW_PER_M3S + 80) / 4
    assert dispatched(whole).account.river_mw[0] == pytest.approx(
        peak_mw - np.array([40, 20, 0, 20]), abs=0.05
    )


def test_a_river_with_a_pump_is_dispatched_with_a_close_bound():
    thermals = [thermal("Cheap", max_mw=200, cost_per_mwh=10), thermal("Dear", max_mw=200, cost_per_mwh=80)]
    found = dispatched(coupled([100, 260], thermals, [plant(units=[unit(pump=PUMP)])], [[0, 0]]))
    assert np.sign(found.account.river_mw[0]).tolist() == [-1, 1]
    assert 0.99 * found.account.cost <= found.raw_bound <= found.account.cost


def test_a_demand_beyond_the_water_is_explained():
    with pytest.raises(NoScheduleError, match="power short of the demand"):
        solve(coupled([150, 150], [thermal(max_mw=100)], [plant()], [[20, 20]]), clock=Clock())


@pytest.mark.parametrize("seed", [0, 25])
def test_a_river_that_falls_just_short_makes_room_for_a_thermal_unit(seed):
    """The model lets the river meet some period's demand alone, and its true turbines cannot."""
    whole = unequal_system(seed, curved=True)[0]
    found = dispatched(whole)
    given_mw = found.account.river_mw[0] + found.dispatch.thermal_mw.sum(axis=0)
    assert given_mw == pytest.approx(whole.demand_mw, abs=1e-3)
    assert found.raw_bound <= found.account.cost
