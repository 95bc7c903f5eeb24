"""Each rule in a case that can be checked by hand.

Most begin from one unit of 10 to 100 m3/s, four hours of 50 m3/s and the prices 10, 40, 30 and 20.
Left free, it runs at full load in the two dearest hours.
"""

import re
from dataclasses import replace

import numpy as np
import pytest

from hydrouc.errors import InputError
from hydrouc.river.model import Plant, Unit
from hydrouc.river.week import PlantState
from hydrouc.river.week_keys import Soft
from tests.builders import (
    MW_PER_M3S,
    order,
    outage,
    plant,
    solved,
    unit,
    week,
    with_hours,
    with_series,
    with_soft,
)

HM3 = 0.0036  # one m3/s for an hour
PEAK, EARLY, TWO_PEAKS, NEGATIVE = (10, 40, 30, 20), (30, 40, 10, 20), (40, 10, 30, 20), (-10, 40, 30, 20)
SLOPING = {"polynomial": [109, 0.1]}
NO_STORAGE = [10, 10]


def case(price=PEAK, *, orders=(), parts=1, step_hours=1.0, outages=(), **keys):
    """Each key goes to the unit, the plant or its state, whichever has it; else to the series."""
    of_unit, of_plant, of_state = (
        {key: keys.pop(key) for key in list(keys) if key in model.model_fields}
        for model in (Unit, Plant, PlantState)
    )
    dam, price = plant(units=[unit(**of_unit)], **of_plant), np.repeat(price, parts)
    made = week([dam], [[50] * len(price)], step_hours / parts, price, outages, **of_state)
    return with_series(replace(made, orders=tuple(orders)), **keys)


def flows(made, method="refined"):
    return solved(made, method).schedule.plan.flow_m3s[0][0]


def end_value(corner_hm3, below, above):
    """Worth as much as power at these two prices."""
    gains = np.array([0, below * corner_hm3, above * (20 - corner_hm3)]) * MW_PER_M3S / HM3
    return {"volume_hm3": [0, corner_hm3, 20], "value": gains.cumsum().tolist()}


def by_head(low_m3s, high_m3s):
    """This range at the plant's head of 100 m."""
    return {
        "head_m": [90, 110],
        "low_m3s": [low_m3s - 5, low_m3s + 5],
        "high_m3s": [high_m3s - 9, high_m3s + 9],
    }


def first_hour(value):
    return [value, None, None, None]


BACKWATER = {"polynomial": [10], "backwater": {"source": "series", "level_m": [0, 1], "rise_m": [0, 60]}}
RISE, LEVEL = [999, 70], {"forebay": SLOPING, "level_ramp_m_per_hour": [0.1 * 30 * HM3, 9]}
# By name: the week, the unit's flows, and what the paper's method says it cannot honour.
RULES = {
    "shortest run": (case(EARLY, min_up_hours=3), [90, 100, 10, 0], "min_up_hours"),
    "run longer than the horizon": (case(EARLY, min_up_hours=10), [80, 100, 10, 10], "min_up_hours"),
    "run partly served": (
        case(min_up_hours=3, running=["G1"], hours_in_state={"G1": 2}),
        [10, 100, 90, 0],
        "min_up_hours",
    ),
    "run in the last steps": (
        case((5, 10, 40, 20), min_up_hours=2, final_volume_hm3=10 + 100 * HM3),
        [0, 0, 90, 10],
        "min_up_hours",
    ),
    "shortest rest": (case(TWO_PEAKS, min_down_hours=2), [100, 10, 90, 0], "min_down_hours"),
    "rest longer than the horizon": (
        case((40, 10, 20, 30), min_down_hours=10),
        [100, 10, 10, 80],
        "min_down_hours",
    ),
    "rest partly served": (
        case(min_down_hours=3, hours_in_state={"G1": 1}),
        [0, 0, 100, 100],
        "min_down_hours",
    ),
    "starts per day": (case(TWO_PEAKS, max_starts_per_day=1), [100, 10, 90, 0], "max_starts_per_day"),
    "today's starts used up": (
        case(step_hours=12, max_starts_per_day=1, starts_today={"G1": 1}),
        [0, 0, 100, 100],
        "max_starts_per_day",
    ),
    "stop charge": (case(stop_cost=500), [0, 100, 90, 10], "stop charges"),
    "must run": (case(orders=[order("G1", 0, 1, must_run=True)]), [10, 100, 90, 0], "order"),
    "fixed output": (case(orders=[order("G1", 0, 1, fixed_mw=50 * MW_PER_M3S)]), [50, 100, 50, 0], "order"),
    "derated power": (case(orders=[order("G1", 1, 2, max_mw=60 * MW_PER_M3S)]), [0, 60, 100, 40], "order"),
    "derated flow": (case(orders=[order("G1", 1.2, 1.3, max_flow_m3s=70)]), [0, 70, 100, 30], "order"),
    "turbined rise": (case(turbined_ramp_m3s_per_hour=RISE), [15, 85, 100, 0], "turbined_ramp"),
    "turbined fall": (case(turbined_ramp_m3s_per_hour=RISE[::-1]), [0, 100, 85, 15], "turbined_ramp"),
    "fall from before the week": (
        case(turbined_ramp_m3s_per_hour=[80, 999], previous_turbined_m3s=100),
        [20, 100, 80, 0],
        "turbined_ramp",
    ),
    "outflow rise, helped by spill": (
        case((10, 50, 30, 20), outflow_ramp_m3s_per_hour=RISE, outages=[outage("G1", 0, 1)]),
        [0, 85, 100, 0],
        "outflow_ramp",
    ),
    "level ramp": (case(**LEVEL), [0, 80, 80, 40], "level_ramp"),
    "least volume": (case(min_volume_hm3=[None, None, 10 - 20 * HM3, None]), [0, 100, 70, 30], "volume"),
    "greatest volume": (case(max_volume_hm3=first_hour(10 + 20 * HM3)), [30, 100, 70, 0], "volume"),
    "least outflow": (with_series(case(), min_outflow_m3s=first_hour(20)), [20, 100, 80, 0], "outflow"),
    "greatest outflow": (case(max_outflow_m3s=75), [0, 75, 75, 50], "outflow"),
    "least spill": (case(min_spill_m3s=first_hour(30)), [0, 100, 70, 0], "spill"),
    "greatest spill": (
        with_series(case(NEGATIVE, volume_hm3=NO_STORAGE), max_spill_m3s=first_hour(20)),
        [30, 50, 50, 50],
        "spill",
    ),
    "spillway's size": (
        case(NEGATIVE, volume_hm3=NO_STORAGE, max_spill_m3s=20),
        [30, 50, 50, 50],
        "max_spill",
    ),
    # Each m3/s held back for the first hour lets half as much over the crest in both hours.
    "crest": (
        case(
            (-10, -10), forebay=SLOPING, spillway={"level_m": [110, 110 + 10 * HM3], "capacity_m3s": [0, 100]}
        ),
        [0, 200 / 3],
        "spillway",
    ),
    "plant's reserve": (case(reserve_mw=[None, 20 * MW_PER_M3S, None, None]), [0, 80, 100, 20], "reserve_mw"),
    "river's reserve": (with_series(case(), None, reserve_mw=first_hour(40)), [10, 100, 90, 0], "reserve_mw"),
    "final target": (case(final_volume_hm3=10 + 50 * HM3), [0, 100, 50, 0], None),
    "final range": (case(final_volume_hm3=[10 - 60 * HM3, 11]), [0, 100, 100, 60], "range for final_volume"),
    "end value": (
        case(final_volume_hm3=None, end_value=end_value(10 + 40 * HM3, 35, 25)),
        [0, 100, 60, 0],
        "end_value",
    ),
    "uneven steps": (with_hours(case(), [1, 0.5, 2, 0.5]), [0, 100, 75, 0], "uneven steps"),
    # Past half load, more water adds at most half as much power.
    "generator": (
        case((30, 40, 35, 32), generator={"shaft_mw": [49.05, 98.1], "efficiency": [1, 0.75]}),
        [50, 50, 50, 50],
        None,
    ),
    "flow limit by head": (case(flow_by_head=by_head(20, 80)), [0, 80, 80, 40], None),
    "zone by head": (case(forbidden_by_head=[by_head(85, 120)]), [0, 85, 85, 30], None),
    "tailwater series": (case(tailrace=BACKWATER, tailwater_m=[0, 1, 0, 0]), [0, 0, 100, 100], "backwater"),
}


@pytest.mark.parametrize("price", [PEAK, EARLY, TWO_PEAKS])
def test_without_a_rule_the_unit_takes_the_two_dearest_hours(price):
    assert flows(case(price)) == pytest.approx(100 * (np.array(price) >= 30), abs=0.01)


@pytest.mark.parametrize("name", RULES)
def test_a_rule_binds(name):
    made, expected, _ = RULES[name]
    assert flows(made) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("name", RULES)
def test_the_paper_method_honours_a_rule_or_refuses_it_by_name(name):
    made, _, words = RULES[name]
    if words is None:
        solved(made, "paper")
    else:
        with pytest.raises(InputError, match=f"cannot honour .*{re.escape(words)}"):
            solved(made, "paper")


def test_the_week_may_end_before_a_run_has_had_its_time():
    assert flows(case((10, 20, 30, 40), min_up_hours=3)) == pytest.approx([0, 0, 100, 100], abs=0.01)


def test_an_outage_may_cut_a_run_short():
    made = case(EARLY, min_up_hours=10, outages=[outage("G1", 2, 3)])
    assert flows(made) == pytest.approx([100, 100, 0, 0], abs=0.01)


def test_a_stop_is_charged_in_the_objective_s_own_unit():
    made = case((10,), running=["G1"], outages=[outage("G1", 0, 1)], stop_cost=7, stop_penalty_mwh=2)
    assert solved(made, "refined").schedule.objective == pytest.approx(-7)
    assert solved(replace(made, objective="energy"), "refined").schedule.objective == pytest.approx(-2)


# By the key of `Soft`: a rule from above, by how much the free schedule passes it, and a low price.
SOFT = {
    "volume_per_hm3_hour": ("least volume", [30 * HM3], 100),
    "final_volume_per_hm3": ("final target", [250 * HM3], 100),
    "outflow_per_hm3": ("greatest outflow", [25, 25], 100),
    "spill_per_hm3": ("least spill", [30], 100),
    "flow_ramp_per_m3s": ("turbined rise", [30], 1),
    "level_ramp_per_m": ("level ramp", [0.1 * 20 * HM3] * 2, 100),
    "reserve_per_mwh": ("plant's reserve", [20 * MW_PER_M3S], 1),
}


@pytest.mark.parametrize("key", SOFT)
def test_a_soft_limit_is_passed_when_that_is_cheap_and_kept_when_it_is_dear(key):
    name, amounts, price = SOFT[key]
    made, kept, _ = RULES[name]
    cheap, dear = (solved(with_soft(made, **{key: each}), "refined") for each in (price, 1e4 * price))
    assert [found.amount for found in cheap.soft_violations] == pytest.approx(amounts, rel=1e-3)
    assert cheap.schedule.objective > dear.schedule.objective
    assert dear.soft_violations == []
    assert dear.schedule.plan.flow_m3s[0][0] == pytest.approx(kept, abs=0.01)
    with pytest.raises(InputError, match="soft limits"):
        solved(cheap.week, "paper")


def test_no_soft_limit_is_missing_from_those():
    assert {*SOFT, "demand_per_mwh"} == set(Soft.model_fields)


@pytest.mark.parametrize(
    ("price", "keys"),
    [
        (EARLY, {"min_up_hours": 3}),
        (PEAK, {"min_down_hours": 3, "hours_in_state": {"G1": 1}}),
        (EARLY, {"start_cost": 70, "stop_cost": 30}),
        (PEAK, LEVEL | {"start_cost": 1}),
    ],
    ids=["shortest run", "shortest rest", "charges", "level ramp"],
)
def test_quarter_hours_agree_with_hours(price, keys):
    hours, quarters = (solved(case(price, parts=parts, **keys), "refined").schedule for parts in (1, 4))
    assert quarters.objective == pytest.approx(hours.objective, rel=1e-4)
    assert (quarters.starts, quarters.charges) == (hours.starts, hours.charges)
    assert quarters.volume_hm3[:, ::4] == pytest.approx(hours.volume_hm3, abs=1e-4)


@pytest.mark.parametrize("parts", [1, 4])
@pytest.mark.parametrize("flow", ["outflow", "turbined"])
def test_a_ramp_is_as_fast_in_quarter_hours_as_in_hours(flow, parts):
    keys = {f"{flow}_ramp_m3s_per_hour": [20, 20], f"previous_{flow}_m3s": 10, "final_volume_hm3": [0, 20]}
    assert flows(case(parts=parts, **keys))[parts - 1 :: parts] == pytest.approx([30, 50, 70, 90], abs=0.01)
