"""Each kind of rule makes a week infeasible: what is said, and that the suggested change is enough.

The weeks are those of `test_rules`: one unit of 10 to 100 m3/s, and four hours of 50 m3/s.
"""

import re

import pytest

from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.schedule import refined
from hydrouc.schedule.diagnosis import diagnosis
from tests.builders import MW_PER_M3S, at, order, outage, solved, with_series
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
    "raise max_spill_m3s": (
        lambda by: with_series(
            case(volume_hm3=NO_STORAGE, forbidden_m3s=[[35, 60]]), max_spill_m3s=third_hour(by)
        ),
        15,
        2,
    ),
    "raise the spillway's capacity": (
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
    finding = rf"^Dam .* by up to [\d.]+ (hm3|m3/s|m|MW).*, first in the period from {first}"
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


MUST_RUN = {"orders": [order("G1", 1, 2, must_run=True)]}
DRY = {"final_volume_hm3": 10 + 200 * HM3}


@pytest.mark.parametrize(
    ("key", "rule", "others"),
    [
        ("must_run", MUST_RUN, DRY),
        ("fixed_mw", {"orders": [order("G1", 1, 2, fixed_mw=99)]}, {}),
        ("min_up_hours", {"min_up_hours": 3}, DRY | {"running": ["G1"], "hours_in_state": {"G1": 1}}),
        ("min_down_hours", {"min_down_hours": 3}, MUST_RUN | {"hours_in_state": {"G1": 1}}),
        ("max_starts_per_day", {"max_starts_per_day": 1}, MUST_RUN | {"starts_today": {"G1": 1}}),
    ],
)
def test_a_unit_s_rule_that_cannot_be_kept_is_named(key, rule, others):
    assert f"Dam, unit G1: ease or drop {key}" in refusal(case(**rule, **others))
    solved(case(**others), "refined")


def test_water_below_the_crest_cannot_be_spilled():
    spillway = {"level_m": [110.5, 111], "capacity_m3s": [0, 500]}
    assert "spillway's capacity by 5 m3/s" in refusal(
        case(forebay=SLOPING, spillway=spillway, min_spill_m3s=5)
    )


def test_a_week_is_not_called_infeasible_because_the_search_gave_up(monkeypatch):
    monkeypatch.setattr(
        refined.Refinement, "run", lambda self, start, gap: self.best.offer(start.plan(self.week))
    )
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
    ],
    ids=["least flow", "greatest flow"],
)
def test_a_flow_that_only_one_head_allows_is_not_overlooked(keys):
    assert diagnosis(case((10,), max_spill_m3s=0, **keys), Clock(), whole_units=True) is None


@pytest.mark.parametrize("seed", range(20))
def test_a_week_with_a_feasible_plan_is_never_called_infeasible(seed):
    assert diagnosis(ruled_week(seed)[0], Clock(), whole_units=True) is None
