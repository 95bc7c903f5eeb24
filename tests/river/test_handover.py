"""A week that is cut in two is judged as it was whole."""

from dataclasses import replace

import numpy as np
import pytest

from hydrouc.river.audit import audit, totals
from hydrouc.river.handover import plan_part, state_keys, week_from
from hydrouc.river.revision import past_value
from hydrouc.river.schedule import Plan, replay
from hydrouc.river.week_keys import Soft
from tests.river.by_hand import at, plan, plant, unit, week
from tests.ruled import ruled_week

PUMP = {"flow_m3s": [20, 20], "efficiency": {"polynomial": [0.9, 0, 0, 0, 0, 0]}}
PERIODS = 14


def unruly(seed):
    """A schedule of random flows over two days, which breaks every rule that has a memory."""
    rng = np.random.default_rng(seed)
    rules = {"min_up_hours": 5, "min_down_hours": 4, "max_starts_per_day": 1}
    ramps = {
        "outflow_ramp_m3s_per_hour": [9, 12],
        "turbined_ramp_m3s_per_hour": [8, 10],
        "stop_penalty_mwh": 3,
    }
    lag = {"downstream": "Dam", "travel_hours": float(rng.choice([0, 0.7, 3, 40]))}
    upper = plant("Upper", [unit("A", **rules), unit("B", **rules)], **ramps, **lag)
    dam = plant("Dam", [unit("A", pump=PUMP, **rules), unit("B", **rules)], **ramps)
    state = {
        "running": ["A"],
        "hours_in_state": {"A": 1},
        "starts_today": {"B": 1},
        "previous_outflow_m3s": 7,
    }
    state |= {"releases": {"hours": [2, 1], "outflow_m3s": [30, 50]}}
    state |= {"end_value": {"volume_hm3": [0, 10, 20], "value": [0, 900, 1000]}}
    hours = rng.choice([0.25, 1, 3], PERIODS)
    made = replace(
        week([upper, dam], np.full((2, PERIODS), 40), **state),
        times=tuple(at(16 + hour) for hour in (np.cumsum(hours) - hours).tolist()),
        durations_hours=hours,
        soft=Soft(flow_ramp_per_m3s=2) if seed % 2 else Soft(),
    )
    flows = (rng.choice(choices, (2, PERIODS)) for choices in ([0.0, 30, 60], [0.0, 40]))
    flows = tuple(np.repeat(flow[:, ::2], 2, axis=1) for flow in flows)
    flows[1][0, 3:6] = -20
    return replay(made, Plan(flows, rng.uniform(0, 9, (2, PERIODS))))


@pytest.mark.parametrize("seed", range(12))
def test_the_rest_of_a_week_has_the_same_water_value_and_violations(seed):
    whole = unruly(seed)
    found = audit(whole.week, whole.plan)
    for period in range(PERIODS):
        rest = replay(week_from(whole, period), plan_part(whole.plan, slice(period, None)))
        assert rest.volume_hm3 == pytest.approx(whole.volume_hm3[:, period:])
        assert past_value(whole, period) + rest.objective == pytest.approx(whole.objective)
        later = [str(each) for each in found if each.time >= whole.week.times[period]]
        assert list(map(str, audit(rest.week, rest.plan))) == later


@pytest.mark.parametrize("seed", range(4))
def test_the_rest_of_a_demand_week_weighs_water_as_the_whole_does(seed):
    whole = replay(*ruled_week(seed, ["demand"], periods=6, share=1))
    rest = replay(week_from(whole, 3), plan_part(whole.plan, slice(3, None)))
    assert past_value(whole, 3) + rest.objective == pytest.approx(whole.objective)
    assert totals(rest.week, rest.plan).objective == pytest.approx(rest.objective)


def test_a_unit_that_never_changed_state_goes_on_counting():
    dam = plant(units=[unit("A"), unit("B"), unit("C")])
    made = week([dam], [[50] * 3], running=["A"], hours_in_state={"A": 2}, starts_today={"A": 1})
    keys = state_keys(replay(made, plan([[50] * 3, [0] * 3, [0, 20, 20]])), 0, 3)
    assert keys["hours_in_state"] == {"A": 5, "C": 2}  # B has rested long enough
    assert keys["starts_today"] == {"A": 1, "C": 1}


def test_starts_are_forgotten_at_midnight():
    made = week([plant()], [[50] * 2], step_hours=12, starts_today={"G1": 1})
    assert state_keys(replay(made, plan([[0, 50]])), 0, 2)["starts_today"] == {}
