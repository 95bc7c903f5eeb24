"""A demand that fixes each plant's power is met by the units that need least water for it."""

from dataclasses import replace

import pytest

from hydrouc.schedule.search.load_following import plant_demands_mw
from tests.builders import PUMP, curved_plant, curved_unit, lake, plant, solved, unit, week, with_series


def demand_week(plants, periods):
    return replace(week(plants, [[100] * periods] * len(plants), final_volume_hm3=None), objective="demand")


def test_the_rivers_demand_fixes_the_one_plant_that_has_none_of_its_own():
    case = with_series(demand_week([plant("A"), lake(), plant("B")], 2), None, demand_mw=[70, 30])
    assert plant_demands_mw(case) is None
    assert plant_demands_mw(with_series(case, 0, demand_mw=[50, 40])).tolist() == [[50, 40], [0, 0], [20, 0]]
    assert plant_demands_mw(with_series(case, 0, demand_mw=[50, None])) is None


def test_a_plant_with_pumps_is_left_to_the_milp():
    case = demand_week([plant(units=[unit(pump=PUMP)])], 2)
    assert plant_demands_mw(with_series(case, None, demand_mw=[50, 40])) is None


@pytest.mark.parametrize(("reserve_mw", "running"), [(0, [1, 2, 3, 0]), (40, [2, 3, 3, 1])])
def test_the_fewest_units_that_hold_the_reserve_meet_the_demand(reserve_mw, running):
    """Each unit gives about 88 MW at most, and is best near 70."""
    case = demand_week([curved_plant(units=[curved_unit(name) for name in "ABC"])], 4)
    demand_mw = [70, 150, 210, 40 if reserve_mw else 0]
    found = solved(with_series(case, None, demand_mw=demand_mw, reserve_mw=[reserve_mw] * 4), "refined")
    power_mw = found.schedule.power_mw[0]
    assert (power_mw > 0).sum(axis=0).tolist() == running
    assert power_mw.sum(axis=0) == pytest.approx(demand_mw, abs=1e-3)
    assert power_mw[:, 2] == pytest.approx([70] * 3, rel=0.05)
    assert "Following the demand" in found.step_seconds
