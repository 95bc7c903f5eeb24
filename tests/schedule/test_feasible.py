"""Weeks with no schedule, and what the operator is told. One m3/s for one hour is 0.0036 hm3."""

import pytest

from hydrouc.errors import NoScheduleError
from tests.builders import METHODS, MW_PER_M3S, at, outage, plant, solved, unit, week, with_state

pytestmark = pytest.mark.parametrize("method", METHODS)
SHORT = "falls short of final_volume_hm3 by up to"


def refusal(case, method):
    with pytest.raises(NoScheduleError, match="The week is infeasible") as caught:
        solved(case, method)
    return str(caught.value)


def test_a_final_volume_out_of_reach(method):
    case = week([plant()], [[50] * 4], final_volume_hm3=11)
    assert f"Dam {SHORT} 0.28 hm3, first in the period from {at(3).isoformat()}" in refusal(case, method)
    solved(with_state(case, final_volume_hm3=11 - 0.28), method)


def test_a_reservoir_that_runs_dry_before_the_rain(method):
    case = week([plant(volume_hm3=[9.8, 20], min_outflow_m3s=25)], [[0, 0, 0, 0, 500]])
    message = refusal(case, method)
    assert (
        f"least volume of 9.8 hm3 by up to 0.16 hm3, first in the period from {at(2).isoformat()}" in message
    )
    assert "Dam: lower min_outflow_m3s by 11.12 m3/s" in message  # 0.16 hm3 over four hours


def test_min_units_needs_the_least_flows_of_the_smallest_available_units(method):
    units = [unit("A", flow_m3s=[40, 100]), unit("B"), unit("C", flow_m3s=[20, 100])]
    case = week([plant(units=units, min_units=2)], [[20, 20]], outages=[outage("B", 1, 2)])
    assert f"Dam {SHORT} 0.18 hm3" in refusal(case, method)  # 30 and then 60 m3/s


def test_a_least_power_counts_as_a_least_flow(method):
    case = week([plant(units=[unit(power_mw=[50 * MW_PER_M3S, 90])], min_units=1)], [[25, 25]])
    assert f"Dam {SHORT} 0.18 hm3" in refusal(case, method)


def test_the_shortage_is_laid_at_the_plant_that_has_it(method):
    plants = [plant(downstream="Low", travel_hours=1), plant("Low", min_outflow_m3s=50)]
    message = refusal(week(plants, [[10, 10], [0, 0]], previous_outflow_m3s=30), method)
    assert f"Low {SHORT} 0.18 hm3" in message  # 100 needed, 30 in transit and 20 sent in time
    assert "Dam falls" not in message


def test_negative_inflow_that_the_reservoir_cannot_bear(method):
    assert f"Dam {SHORT} 0.036 hm3" in refusal(week([plant()], [[-30, 20]]), method)


@pytest.mark.parametrize("least_mw", [150, 99])
def test_a_unit_that_must_run_but_never_can(method, least_mw):
    case = week([plant(units=[unit(power_mw=[least_mw, 200])], min_units=1)], [[200, 200]])
    assert f"Dam: min_units cannot be kept, first at {at(0).isoformat()}" in refusal(case, method)


def test_a_week_with_just_enough_water_is_scheduled(method):
    case = week([plant(units=[unit(power_mw=[50 * MW_PER_M3S, 90])], min_units=1)], [[50, 50]])
    assert solved(case, method).schedule.plan.flow_m3s[0][0] == pytest.approx([50, 50], abs=2e-3)
