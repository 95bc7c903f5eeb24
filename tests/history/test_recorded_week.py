import numpy as np
import pytest

from hydrouc.history.recorded_week import UnusableWeekError
from tests.builders import plant
from tests.history.records import first_week, flat_unit, history, run

TWO = [plant(units=[flat_unit("A", 0.9), flat_unit("B", 0.6)])]


def ends(recorded, index=0):
    state = recorded.week.states[index]
    return pytest.approx((state.initial_volume_hm3, state.final_volume_hm3))


def test_inflow_is_derived_from_the_balance_with_the_water_on_its_way():
    plants = [plant("Up", downstream="Dam", travel_hours=1), plant()]
    found = first_week(history(plants, run([50, 80, 20], volume=[10, 10.36, 10.36, 10]), run([60, 60, 60])))
    assert found.week.inflow_m3s == pytest.approx(np.array([[150, 80, -80], [10, 10, -20]]))
    assert any("in transit at the start is unknown" in line for line in found.assumptions)


def test_two_minute_flows_become_hours_with_the_same_water():
    flows = np.r_[np.linspace(20, 80, 30), [0] * 15, [60] * 15]
    found = first_week(history([plant()], run(flows), step_seconds=120))
    assert found.by_period(found.turbined_m3s) == pytest.approx(np.array([[50, 30]]))


def test_the_level_after_the_last_row_follows_from_the_hour_before():
    found = first_week(history([plant()], run([50, 50, 100], volume=[10, 10, 10, np.nan])))
    assert ends(found) == (10, 9.82)


def test_a_recorded_inflow_is_corrected_to_reach_the_recorded_volume_and_that_is_said():
    found = first_week(history([plant()], run([50] * 4, inflow_m3s=[44, 46, 44, 46])))
    assert found.week.inflow_m3s[0] == pytest.approx([49, 51, 49, 51])
    assert ends(found) == (10, 10)
    assert any("+5 m3/s is added" in line for line in found.assumptions)


def test_a_recorded_inflow_that_the_levels_belie_gives_way():
    found = first_week(history([plant()], run([50] * 4, inflow_m3s=[900, 900, 0, 0])))
    assert found.week.inflow_m3s[0] == pytest.approx([50] * 4)
    assert any("misses the levels" in line for line in found.assumptions)


def test_a_level_that_belongs_to_the_next_week_is_not_this_week_s_end():
    found = first_week(history([plant()], run([50] * 12, volume=[10] * 12 + [3], inflow_m3s=[50] * 12)))
    assert ends(found) == (10, 10)


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (run([50, np.nan, np.nan, 50]), r"Dam.turbined_m3s is unknown for 2 h, first at 2026-01-05T01"),
        (run([50] * 4, volume=[10, 10, np.nan, 10, 10]), r"level of Dam is unknown .* 2026-01-05T02"),
    ],
)
def test_a_week_with_a_hole_is_unusable_with_its_reason(record, reason):
    with pytest.raises(UnusableWeekError, match=reason):
        first_week(history([plant()], record))


def test_running_units_and_outages_come_from_the_record():
    out = [[0, 0, 0, 0], [0, 1, 1, 1]]
    found = first_week(history(TWO, run(units=[[0, 50, 50, 50], [50, 0.2, 0, 30]], unit_out=out)))
    assert found.week.states[0].running == ("B",)
    assert found.week.in_service(0)[1].tolist() == [True, False, False, True]
    assert found.units[0].flow_m3s[:, 1] == pytest.approx([50.2, 0])


def test_unit_powers_tell_the_shares_of_the_plant_s_flow():
    powers = 0.981 * np.array([[0.9 * 30] * 2, [0.6 * 60] * 2])
    found = first_week(history(TWO, run([90, 90], unit_power_mw=powers)))
    assert found.units[0].flow_m3s[:, 0] == pytest.approx([30, 60], rel=1e-2)


def test_unit_flows_that_do_not_add_up_are_not_used():
    found = first_week(history(TWO, run([90, 90], units=[[45, 45], [np.nan, np.nan]])))
    assert found.units == (None,)
    assert any("miss the plant's flow by 50 %" in line for line in found.assumptions)
