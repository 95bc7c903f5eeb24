from dataclasses import replace

import numpy as np
import pytest

from hydrouc.history.outcome import model_error
from hydrouc.river.routing import in_transit_hm3
from hydrouc.river.schedule import replay
from tests.builders import MW_PER_M3S, curved_unit, plant, random_week, unit
from tests.history.records import compared, flat_unit, history, run
from tests.ruled import ruled_week

GOOD_AND_POOR = [plant(units=[flat_unit("Good", 0.9), flat_unit("Poor", 0.8)])]
ON_THE_POOR = [[0] * 4, [45] * 4]


def test_running_the_better_unit_is_a_gain_from_loading_or_water_saved():
    found = compared(history(GOOD_AND_POOR, run(units=ON_THE_POOR))).outcome
    assert found.recorded_mwh == pytest.approx(0.8 * MW_PER_M3S * 180)
    assert found.loading_gain_mwh == pytest.approx(0.1 * MW_PER_M3S * 180)
    assert found.timing_gain_mwh == pytest.approx(0, abs=1e-4)
    assert found.water_saved_hm3 == pytest.approx(0.0036 * 4 * 5)
    assert (found.more_starts, found.within_error, found.breaches) == (1, None, ())


def test_a_unit_that_is_out_is_not_the_optimiser_s_to_use():
    found = compared(history(GOOD_AND_POOR, run(units=ON_THE_POOR, unit_out=[[1] * 4, [0] * 4]))).outcome
    assert (found.gain_mwh, found.water_saved_hm3) == pytest.approx((0, 0), abs=1e-4)


def test_the_meter_judges_the_model_and_has_no_part_in_the_gain():
    true_mw = 0.8 * MW_PER_M3S * 45
    low, exact = (
        compared(history(GOOD_AND_POOR, run(units=ON_THE_POOR, power_mw=[mw, np.nan, mw, mw]))).outcome
        for mw in (true_mw / 1.2, true_mw)
    )
    assert low.gain_mwh == exact.gain_mwh
    assert (model_error([low]).rms_percent, model_error([low]).bias_percent) == pytest.approx((20, 20))
    assert (low.within_error, exact.within_error) == (True, False)


def test_without_unit_data_the_best_loading_is_assumed_and_said():
    found = compared(history(GOOD_AND_POOR, run([45] * 4))).outcome
    assert found.recorded_mwh == pytest.approx(0.9 * MW_PER_M3S * 180)
    assert (found.loading_gain_mwh, found.water_saved_hm3) == (0, None)
    assert any("no unit data" in line for line in found.assumptions)


def test_storing_spilled_water_is_a_gain_from_timing_unless_spill_is_held():
    record = history([plant()], run(units=[[100, 100, 40, 40]], spill=[30, 0, 0, 0]))
    assert compared(record).outcome.timing_gain_mwh == pytest.approx(30 * MW_PER_M3S, rel=1e-5)
    held = compared(record, hold_spill=True)
    assert held.outcome.gain_mwh == pytest.approx(0, abs=1e-4)
    assert held.solution.schedule.plan.spill_m3s[0] == pytest.approx([30, 0, 0, 0], abs=1e-4)


def test_held_levels_keep_the_optimiser_from_filling_the_reservoir():
    record = history([plant(forebay={"polynomial": [100, 1]})], run([50] * 12))
    assert compared(record).solution.schedule.volume_hm3.max() > 10.2
    assert compared(record, hold_levels=True).solution.schedule.volume_hm3.max() == pytest.approx(10)


def test_a_flood_is_not_spilled_all_at_once():
    tailrace = {"outflow_m3s": [0, 100, 300], "level_m": [10, 11, 20]}
    found = compared(history([plant(tailrace=tailrace)], run([100] * 8, spill=100)))
    assert found.solution.schedule.plan.spill_m3s.max() == pytest.approx(100)


def test_the_optimiser_leaves_as_much_water_in_transit_as_the_record():
    plants = [plant("Up", downstream="Dam", travel_hours=1.5), plant()]
    found = compared(history(plants, run([50] * 6), run([50] * 6)))
    schedule = found.solution.schedule
    assert in_transit_hm3(schedule.week, schedule.plan.outflow_m3s)[0] == pytest.approx(0.0036 * 75)
    assert found.outcome.gain_mwh == pytest.approx(0, abs=1e-3)


def test_a_start_within_an_hour_is_not_replayed_as_an_hour_at_half_load():
    found = compared(
        history([plant(units=[curved_unit()])], run(units=[[0] * 15 + [80] * 45]), step_seconds=120)
    )
    assert found.outcome.recorded_mwh == pytest.approx(0.93 * MW_PER_M3S * 80 * 1.5)
    assert found.outcome.plants[0].recorded.starts == 1


@pytest.mark.parametrize(
    ("keys", "record", "breach", "assumed"),
    [
        ({}, run([50] * 3, volume=[20.1, 20.3, 20.2, 20.1]), "volume is above its maximum", "past a limit"),
        ({"min_outflow_m3s": 40}, run([50, 20, 40]), "outflow is below its minimum for 1 h", "below its min"),
        ({"max_spill_m3s": 5}, run([100] * 3, spill=9), "above the spillway's capacity", "set aside"),
        ({"min_units": 1}, run(units=[[10, 0, 10]]), "short of min_units", "count as out"),
    ],
)
def test_a_limit_that_the_record_breaks_is_named_and_the_optimiser_may_break_it_too(
    keys, record, breach, assumed
):
    found = compared(history([plant(**keys)], record)).outcome
    assert any(breach in line for line in found.breaches)
    assert any(assumed in line for line in found.assumptions)
    assert not found.worse


def test_a_record_beyond_the_units_limits_can_beat_the_optimiser_and_that_shows():
    found = compared(history([plant(units=[unit()])], run(units=[[110] * 3]))).outcome
    assert found.gain_mwh == pytest.approx(-30 * MW_PER_M3S, rel=1e-4)
    assert found.worse
    assert "flow is above its maximum for 3 h, by up to 10 m3/s" in found.breaches[0]


def _as_record(week, plan):
    volumes = replay(week, plan).volume_hm3
    runs = (
        run(spill=spill, volume=volume, units=flows, unit_out=~week.in_service(index))
        for index, (flows, spill, volume) in enumerate(
            zip(plan.flow_m3s, plan.spill_m3s, volumes, strict=True)
        )
    )
    return replace(history(week.river.plants, *runs), river=week.river)


@pytest.mark.parametrize("seed", range(8))
def test_no_random_record_within_the_limits_beats_the_optimiser(seed):
    week, plan = random_week(seed, plants=1 + seed % 2, units=2, periods=3, objective="energy")
    found = compared(_as_record(week, plan), hold_spill=bool(seed % 2)).outcome
    assert found.loading_gain_mwh >= -1e-6 and found.timing_gain_mwh >= -1e-6
    assert found.bound_mwh >= found.optimised_mwh - 1e-6


@pytest.mark.parametrize("kind", ["pump", "penstock", "lake", "stops"])
def test_other_kinds_of_plant_can_be_compared(kind):
    week, plan = ruled_week(2, [kind], plants=2, units=2, periods=3, share=1)
    assert not compared(_as_record(week, plan)).outcome.worse
