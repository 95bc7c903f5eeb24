"""Each kind of rule makes a week infeasible: what is said, and that the suggested change is enough.

The weeks are those of `test_rules`: one unit of 10 to 100 m3/s, and four hours of 50 m3/s.
"""

import re

import pytest

from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.schedule import pipeline
from hydrouc.schedule.diagnosis import diagnosis
from tests.builders import MW_PER_M3S, PUMP, at, order, outage, plant, solved, unit, week, with_series
from tests.ruled import ruled_week
from tests.schedule.test_rules import HM3, NO_STORAGE, SLOPING, case

OPEN_END = {"final_volume_hm3": [0, 20]}
OUT = [outage("G1", 2, 3)]


def third_hour(value):
    return [None, None, value, None]


def crest(more_m3s):
    """The reservoir is held at 110 m, a quarter of the way from the crest to 40 m3/s."""
    return {"level_m": [109.9, 110.3], "capacity_m3s": [more_m3s, 40 + more_m3s]}


# By the key: the week eased by some amount, the amount that it takes, and the first hour at fault.
AMOUNTS = {
    "lower min_volume_hm3": (
        lambda by: case(min_volume_hm3=third_hour(11 - by), **OPEN_END),
        1 - 150 * HM3,
        2,
    ),
    "raise max_volume_hm3": (
        lambda by: case(max_volume_hm3=third_hour(9 + by), max_spill_m3s=0, **OPEN_END),
        1 - 150 * HM3,
        2,
    ),
    "raise final_volume_hm3": (lambda by: case(final_volume_hm3=9 + by, max_spill_m3s=0), 1 - 200 * HM3, 3),
    "lower min_outflow_m3s": (
        lambda by: with_series(case(volume_hm3=NO_STORAGE), min_outflow_m3s=third_hour(200 / 3 - by)),
        50 / 3,
        2,
    ),
    "raise max_outflow_m3s": (
        lambda by: case(volume_hm3=NO_STORAGE, max_outflow_m3s=third_hour(30 + by)),
        20,
        2,
    ),
    "lower min_spill_m3s": (lambda by: case(volume_hm3=NO_STORAGE, min_spill_m3s=third_hour(70 - by)), 20, 2),
    "raise the week's max_spill_m3s": (
        lambda by: with_series(
            case(volume_hm3=NO_STORAGE, forbidden_m3s=[[35, 60]]), max_spill_m3s=third_hour(by)
        ),
        15,
        2,
    ),
    "raise the spillway's max_spill_m3s": (
        lambda by: case(volume_hm3=NO_STORAGE, max_spill_m3s=10 + by, outages=OUT),
        40,
        2,
    ),
    "raise the spillway's capacity_m3s at every level": (
        lambda by: case(volume_hm3=NO_STORAGE, forebay=SLOPING, spillway=crest(by), outages=OUT),
        40,
        2,
    ),
    "raise the fall in outflow_ramp_m3s_per_hour": (
        lambda by: case(
            parts=2, volume_hm3=NO_STORAGE, outflow_ramp_m3s_per_hour=[10 + by, 0], previous_outflow_m3s=60
        ),
        10,
        0,
    ),
    "raise the rise in turbined_ramp_m3s_per_hour": (
        lambda by: case(
            turbined_ramp_m3s_per_hour=[0, 4 + by],
            previous_turbined_m3s=0,
            orders=[order("G1", 2, 3, must_run=True)],
        ),
        6,
        2,
    ),
    "raise the rise in level_ramp_m_per_hour": (
        lambda by: case(forebay=SLOPING, level_ramp_m_per_hour=[1, 0.01 + by], max_spill_m3s=0, outages=OUT),
        0.1 * 50 * HM3 - 0.01,
        2,
    ),
    "lower reserve_mw": (lambda by: case(reserve_mw=third_hour(120 - by)), 120 - 90 * MW_PER_M3S, 2),
}


def refusal(made):
    with pytest.raises(NoScheduleError, match="The week is infeasible") as caught:
        solved(made, "refined")
    return str(caught.value)


@pytest.mark.parametrize("change", AMOUNTS)
def test_the_suggested_change_is_the_least_that_makes_the_week_feasible(change):
    eased, needed, hour = AMOUNTS[change]
    message = refusal(eased(0))
    first = re.escape(at(hour).isoformat())
    finding = rf"^Dam .* up to [\d.]+ (hm3|m3/s|m|MW).*, first in the period from {first}"
    assert re.search(finding, message, re.MULTILINE)
    amount = float(re.search(rf"Dam: {change} by (\S+)", message)[1])
    assert amount == pytest.approx(needed, rel=1e-3)
    solved(eased(amount), "refined")
    refusal(eased(0.98 * amount))


def test_a_change_of_volume_is_also_given_as_a_level():
    message = refusal(case(forebay=SLOPING, final_volume_hm3=11 + 200 * HM3))
    assert "lower final_volume_hm3 by 1 hm3, or final_level_m by 0.1 m" in message


def test_the_river_s_reserve_is_laid_at_the_river():
    message = refusal(with_series(case(outages=OUT), None, reserve_mw=5))
    assert (
        f"The river falls short of reserve_mw by up to 5 MW, first in the period from {at(2).isoformat()}"
        in message
    )


def test_reserve_shrinks_with_the_flow_that_must_be_turbined():
    message = refusal(case(volume_hm3=NO_STORAGE, max_spill_m3s=0, reserve_mw=third_hour(60)))
    assert "lower reserve_mw by 10.95 MW" in message  # 50 of 100 m3/s leave 49.05 MW


def test_a_target_is_not_overshot_by_rounding():
    """With no spill, the unit cannot pass a surplus of less than 10 m3/s for an hour."""
    message = refusal(case(final_volume_hm3=12.34321, max_spill_m3s=0))
    amount = float(re.search(r"lower final_volume_hm3 by (\S+)", message)[1])
    assert amount == pytest.approx(2.34321 - 200 * HM3, abs=1e-6)
    solved(case(final_volume_hm3=12.34321 - amount, max_spill_m3s=0), "refined")


def test_a_pump_that_cannot_fill_the_reservoir():
    assert "lower final_volume_hm3 by 0.128 hm3" in refusal(case(pump=PUMP, final_volume_hm3=12))
    solved(case(pump=PUMP, final_volume_hm3=10 + 4 * (50 + 80) * HM3), "refined")


def time(hour):
    return at(hour).isoformat()


def must_run(*hours):
    return [order("G1", hour, hour + 1, must_run=True) for hour in hours]


def fixed(power_mw, **keys):
    return case(orders=[order("G1", 1, 3, fixed_mw=power_mw)], **keys)


def two_units(min_units):
    dam = plant(units=[unit("A", flow_m3s=[40, 100]), unit("B")], min_units=min_units)
    return week([dam], [[20] * 4], outages=[outage("A", 0, 1)])


DRY = {"final_volume_hm3": 10 + 200 * HM3}
JUST_STARTED = {"running": ["G1"], "hours_in_state": {"G1": 1}}

# By the advice: the week for a value of the rule, and the values given, advised and too strict.
UNIT_RULES = {
    "lower min_up_hours from 4 to 2": (  # water for one more hour
        lambda hours: case(min_up_hours=hours, final_volume_hm3=10 + 190 * HM3, **JUST_STARTED),
        (4, 2, 2.1),
    ),
    "lower min_up_hours from 3 to 1": (  # the run before was pumping
        lambda hours: case(
            min_up_hours=hours, pump=PUMP, pumping=["G1"], hours_in_state={"G1": 0}, orders=must_run(1)
        ),
        (3, 1, 1.1),
    ),
    "lower min_down_hours from 3 to 2": (
        lambda hours: with_series(
            case(min_down_hours=hours, orders=must_run(0, 3)), max_outflow_m3s=[None, 0, 0, None]
        ),
        (3, 2, 2.1),
    ),
    "raise max_starts_per_day from 1 to 2": (
        lambda starts: case(max_starts_per_day=starts, outages=OUT, orders=must_run(0, 3)),
        (1, 2, 1),
    ),
    "lower min_units from 2 to 1": (two_units, (2, 1, 2)),
    "lower fixed_mw from 99 to 98.1 MW": (fixed, (99, 98.1, 98.2)),
    "raise fixed_mw from 5 to 9.81 MW": (fixed, (5, 9.81, 9.7)),
    "lower fixed_mw from 90 to 49.05 MW": (  # 100 m3/s for an hour, spread over two
        lambda power_mw: fixed(power_mw, final_volume_hm3=10 + 100 * HM3),
        (90, 49.05, 49.2),
    ),
}


@pytest.mark.parametrize("advice", UNIT_RULES)
def test_the_suggested_value_of_a_unit_s_rule_is_the_nearest_that_works(advice):
    made, (given, advised, too_strict) = UNIT_RULES[advice]
    assert advice in refusal(made(given))
    solved(made(advised), "refined")
    refusal(made(too_strict))


def test_an_order_is_lifted_only_for_the_hours_that_need_it():
    resting = {"min_down_hours": 3, "hours_in_state": {"G1": 0}}
    message = refusal(case(orders=[order("G1", 1, 4, must_run=True)], **resting))
    assert f"Dam, unit G1: lift must_run for 2 h, from {time(1)} to {time(3)}" in message
    solved(case(orders=must_run(3), **resting), "refined")


def test_an_order_without_water_says_how_much_is_lacking():
    message = refusal(case(orders=must_run(1), **DRY))
    assert "Dam falls short of final_volume_hm3 by up to 0.036 hm3" in message
    assert f"Dam, unit G1: lift must_run for 1 h, from {time(1)} to {time(2)}" in message


def test_an_output_out_of_reach_says_by_how_much():
    assert (
        f"Dam, unit G1: fixed_mw cannot be kept, first at {time(1)}: the unit cannot generate for 2 h of it; "
        "G1 gives at most 98.1 MW, 0.9 MW less than the 99 MW asked of it."
    ) in refusal(fixed(99))


def test_a_unit_that_is_freed_from_its_output_may_keep_running():
    assert f"lift fixed_mw for 1 h, from {time(2)}" in refusal(fixed(50, reserve_mw=third_hour(10)))
    solved(case(orders=[order("G1", 1, 2, fixed_mw=50)], reserve_mw=third_hour(10)), "refined")


def test_a_flood_is_spread_over_the_hours_that_can_share_it():
    message = refusal(
        case(volume_hm3=[0, 10 + 80 * HM3], max_spill_m3s=5, outages=[outage("G1", 0, 4)], **OPEN_END)
    )
    assert re.search(f"must spill up to 25 m3/s more .* from {re.escape(time(0))}", message)


def test_a_target_that_asks_too_much_of_the_spillway_takes_the_blame():
    message = refusal(case(max_spill_m3s=5, outages=[outage("G1", 0, 4)]))
    assert "Dam exceeds final_volume_hm3 by up to 0.648 hm3" in message  # 45 m3/s for four hours


def test_amounts_that_rest_on_the_best_head_say_so():
    assert "assume the best head" in refusal(case(forebay=SLOPING, reserve_mw=120))
    assert "assume the best head" not in refusal(case(reserve_mw=120))


def test_min_units_names_the_unit_that_cannot_run():
    message = refusal(case(min_units=1, power_mw=[100, 200]))
    assert "up to 1 unit too few can run; G1 gives at most 98.1 MW, 1.9 MW less" in message


def test_the_hour_of_too_many_starts_is_that_of_the_start():
    made = case(max_starts_per_day=1, outages=OUT, orders=must_run(0, 1, 3), min_units=1)
    assert f"max_starts_per_day cannot be kept, first at {time(3)}: that day needs 1 more" in refusal(made)


def test_two_separate_faults_get_changes_that_work_together():
    message = refusal(fixed(99, final_volume_hm3=11))
    assert "It takes all of this:\n  Dam, unit G1: lower fixed_mw from 99 to 98.1 MW" in message
    assert "Dam: lower final_volume_hm3 by 1 hm3" in message  # the order takes all the inflow
    solved(fixed(98.1, final_volume_hm3=10), "refined")


def test_a_reservoir_that_no_limit_can_save_points_to_the_inflows():
    made = week([plant()], [[-50, 50]], initial_volume_hm3=0, final_volume_hm3=0)
    assert "Dam: it needs 0.18 hm3 more water; check the inflows" in refusal(made)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"max_spill_m3s": 10}, "its spillway can pass (max_spill_m3s = 10 in the river file)"),
        ({"spillway": crest(0)}, "its spillway can pass at the level that the reservoir can have"),
    ],
)
def test_a_spillway_that_is_too_small_is_named_by_its_key(keys, words):
    message = refusal(case(volume_hm3=NO_STORAGE, forebay=SLOPING, outages=OUT, **keys))
    assert f"Dam must spill up to 40 m3/s more than {words}, first in the period from {time(2)}" in message


def test_water_below_the_crest_cannot_be_spilled():
    spillway = {"level_m": [110.5, 111], "capacity_m3s": [0, 500]}
    message = refusal(case(forebay=SLOPING, spillway=spillway, min_spill_m3s=5))
    assert "must spill up to 5 m3/s more than its spillway can pass" in message
    assert message.index("lower min_spill_m3s by 5 m3/s") < message.index("raise the spillway's")


def test_a_week_is_not_called_infeasible_because_the_search_gave_up(monkeypatch):
    def offer_start(run):
        run.best.offer(run.start.plan(run.week))

    steps = (pipeline.load_tables, pipeline.find_steady_flows, offer_start, pipeline.require_schedule)
    monkeypatch.setitem(pipeline.METHODS, "refined", steps)
    with pytest.raises(NoScheduleError, match="none was proven impossible"):
        solved(case(turbined_ramp_m3s_per_hour=[20, 20], previous_turbined_m3s=0), "refined")


@pytest.mark.parametrize(
    "keys",
    [
        {
            "flow_by_head": {"head_m": [90, 99.93, 110], "low_m3s": [80, 50, 80], "high_m3s": [100] * 3},
            "forebay": {"polynomial": [99.93, 1]},
        },
        {
            "power_mw": [0, 0.00981 * 50 * 90.07],
            "flow_by_head": {"head_m": [80.07, 100.07], "low_m3s": [10, 10], "high_m3s": [30, 70]},
            "forebay": {"polynomial": [90.07, 1]},
        },
        {
            "power_mw": [0.00981 * 50 * 90.07] * 2,
            "flow_by_head": {"head_m": [80.07, 100.07], "low_m3s": [30, 70], "high_m3s": [30, 70]},
            "forebay": {"polynomial": [90.07, 1]},
            "volume_hm3": [0, 21],
        },
    ],
    ids=["least flow", "greatest flow", "only flow"],
)
def test_a_flow_that_only_one_head_allows_is_not_overlooked(keys):
    assert diagnosis(case((10,), max_spill_m3s=0, **keys), Clock(), integer_units=True) is None


@pytest.mark.parametrize("seed", range(20))
def test_a_week_with_a_feasible_plan_is_never_called_infeasible(seed):
    assert diagnosis(ruled_week(seed)[0], Clock(), integer_units=True) is None
