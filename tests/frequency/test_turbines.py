"""Plants whose turbines must be run otherwise than for the most power. Each m3/s gives 0.981 MW."""

from dataclasses import replace

import numpy as np
import pytest

from hydrouc.frequency import cuts as samples
from hydrouc.frequency.criteria import SecurityCriteria
from hydrouc.system.model import CoupledRiver, Dynamics, WaterColumn
from tests.builders import MW_PER_M3S, PUMP, outage, plant, pump, unit, week
from tests.frequency.test_secure import fleet, secured
from tests.frequency.unequal import unequal_system, without_river

# Each other thermal unit that runs allows a loss of 4.8 MW, and each other turbine 2.4.
RATE = SecurityCriteria(rocof_hz_per_s=0.6)


@pytest.fixture(autouse=True)
def few_samples(monkeypatch):
    monkeypatch.setattr(samples, "_SAMPLING_WORK", 0)


def with_plant(units, inflow_m3s, demand_mw, outages=(), **keys):
    """Beside two thermal units."""
    dam = week([plant(units=units, **keys)], [inflow_m3s], price=[0] * len(demand_mw), outages=outages)
    dynamics = (Dynamics(25, 4, 0.04, water=WaterColumn()),) * len(units)
    return replace(fleet(demand_mw, 2), rivers=(CoupledRiver("River", dam, dynamics=dynamics),))


def turbines_mw(found):
    return found.outages.loss_mw[2:]


def test_the_large_turbine_is_held_to_what_the_others_can_lose():
    # Shared by size, 22 m3/s would put 17 MW on B. A turbine may give 12.
    case = with_plant([unit("A", flow_m3s=(4, 10)), unit("B", flow_m3s=(4, 40))], [22, 22], [36, 36])
    found = secured(case, RATE)
    assert turbines_mw(found)[1] == pytest.approx([12, 12], abs=0.5) and turbines_mw(found).max() <= 12.0001
    rest_mw = 2 * (36 - 22 * MW_PER_M3S)
    assert found.outcome.account.cost == pytest.approx(400 + 10 * 19.2 + 20 * (rest_mw - 19.2), rel=1e-4)
    assert found.outcome.raw_bound <= found.outcome.account.cost
    assert found.outcome.rivers[0].week.orders == ()


@pytest.mark.slow
def test_a_turbine_that_is_too_large_to_lose_stays_off_though_the_plant_must_run_one():
    units = [unit("A", flow_m3s=(2, 8)), unit("B", flow_m3s=(20, 40))]
    found = secured(with_plant(units, [25], [20], min_units=1), RATE)
    assert turbines_mw(found)[:, 0] == pytest.approx([8 * MW_PER_M3S, 0], abs=1e-3)


@pytest.mark.slow
def test_a_turbine_keeps_under_a_forbidden_zone_whose_top_is_not_secure():
    units = [unit("A", flow_m3s=(4, 10)), unit("B", flow_m3s=(4, 40), forbidden_m3s=[(9, 15)])]
    found = secured(with_plant(units, [30], [34]), RATE)
    assert turbines_mw(found)[:, 0] == pytest.approx(np.array([10, 9]) * MW_PER_M3S, abs=1e-3)


@pytest.mark.slow
def test_a_turbine_that_is_out_all_the_time_gives_no_inertia():
    units = [unit("A", flow_m3s=(2, 20)), unit("B", flow_m3s=(4, 40))]
    found = secured(with_plant(units, [20], [20], outages=[outage("B", 0, 1)]), RATE)
    assert turbines_mw(found)[:, 0] == pytest.approx([9.6, 0], abs=0.01)


@pytest.mark.slow
def test_a_river_that_can_only_pump_changes_nothing():
    found = secured(with_plant([pump()], [0], [9]), RATE)
    assert found.outcome.account.cost == pytest.approx(200 + 48 + 20 * 4.2)


@pytest.mark.slow
def test_a_turbine_is_not_started_if_its_minimum_time_would_reach_an_hour_with_no_room_for_it():
    # The second hour's 9 MW take both thermal units and A, and leave less than B's least power.
    units = [unit("A", flow_m3s=(2, 8)), unit("B", flow_m3s=(8, 40), min_up_hours=2)]
    found = secured(with_plant(units, [20, 20], [20, 9]), RATE)
    assert not turbines_mw(found)[1].any()


@pytest.mark.slow
def test_a_reversible_unit_pumps_the_water_that_the_peak_needs():
    # The two thermal units alone may give 9.6 MW, and 14.4 beside the turbine.
    case = with_plant([unit("A", flow_m3s=(2, 20), pump=PUMP | {"flow_m3s": [2, 8]})], [0, 0], [3, 18])
    flow = secured(case, RATE).outcome.dispatch.plans[0].flow_m3s[0][0]
    assert flow[0] < 0 and flow[1] * MW_PER_M3S >= 3.6 - 1e-3


@pytest.mark.slow
def test_turbines_cost_what_thermal_units_with_the_same_energy_do():
    case, rules = unequal_system(7)  # the cuts refute its best commitment
    found, twin = (secured(each, rules).outcome for each in (case, without_river(case)))
    assert found.account.cost == pytest.approx(twin.account.cost, rel=1e-3)
    assert found.raw_bound <= twin.account.cost


@pytest.mark.slow
def test_curved_turbines_are_secured_where_counting_them_finds_no_dispatch_at_all():
    found = secured(*unequal_system(26, curved=True))
    assert found.outcome.raw_bound <= found.outcome.account.cost
    assert found.plain.account.cost < found.outcome.account.cost
