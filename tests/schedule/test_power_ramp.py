"""The ramp of a plant's power, in cases that can be checked by hand.

Most begin from one unit of 10 to 100 m3/s, four hours of 50 m3/s and the prices 10, 40, 30 and 20.
Left free, it runs at full load in the two dearest hours. Rates and powers are written as the flows
that give them.
"""

import re

import numpy as np
import pytest

from hydrouc.errors import NoScheduleError
from hydrouc.river.audit import Rule, audit
from hydrouc.river.handover import state_keys, week_from
from hydrouc.river.schedule import replay
from tests.builders import MW_PER_M3S, PUMP, at, outage, plan, plant, pump, solved, unit, week

KEY = "power_ramp_mw_per_hour"
PEAK = (10, 40, 30, 20)
FREE = 999
PUMPED = 1 / 0.8  # one pumped m3/s takes the power that this generating flow gives
ANY_END = {"final_volume_hm3": [0, 20]}


def case(fall, rise, before=None, *, price=PEAK, units=None, **keys):
    dam = plant(units=units, power_ramp_mw_per_hour=[fall * MW_PER_M3S, rise * MW_PER_M3S])
    previous_mw = None if before is None else before * MW_PER_M3S
    return week([dam], [[50] * len(price)], price=price, previous_power_mw=previous_mw, **keys)


def flows_and_overrides(made):
    found = solved(made, "refined")
    assert found.raw_bound >= found.schedule.objective - 1e-6 * abs(found.schedule.objective)
    flows = pytest.approx(found.schedule.plan.turbined_m3s[0].tolist(), abs=0.01)
    return flows, [note for note in found.notes if "overrides" in note]


def override(side, hour):
    return f"Dam: an outage overrides the {side} in {KEY} at {at(hour).isoformat()}."


BINDING = {
    "rise": (case(FREE, 70), [15, 85, 100, 0]),
    "fall": (case(70, FREE), [0, 100, 85, 15]),
    "first period free": (case(FREE, 30, price=(40, 30, 20, 10)), [100, 100, 0, 0]),
    "rise from before the week": (case(FREE, 30, 20, price=(40, 30, 20, 10)), [50, 80, 70, 0]),
    "fall from before the week": (case(80, FREE, 100), [20, 100, 80, 0]),
    "half hours": (case(FREE, 40, 10, step_hours=0.5, **ANY_END), [30, 50, 70, 90]),
    "rise from pumping": (
        case(FREE, 60, -100, units=[unit(pump=PUMP)], pumping=["G1"], **ANY_END),
        [-40 / PUMPED, 20, 80, 100],
    ),
    "fall into pumping": (
        case(60, FREE, 70, price=[-10] * 3, units=[unit(pump=PUMP)], **ANY_END),
        [10, -50 / PUMPED, -80],
    ),
}


@pytest.mark.parametrize("name", BINDING)
def test_the_ramp_binds(name):
    made, expected = BINDING[name]
    assert flows_and_overrides(made) == (expected, [])


def test_the_raw_bound_is_above_the_objective():
    found = solved(case(FREE, 70), "refined")
    assert found.schedule.objective == pytest.approx(np.dot(PEAK, [15, 85, 100, 0]) * MW_PER_M3S, rel=1e-5)
    assert found.raw_bound >= found.schedule.objective


@pytest.mark.parametrize(
    ("made", "rule", "hour", "excess"),
    [
        (case(FREE, 70), Rule.POWER_RISE, 1, 30),
        (case(60, FREE), Rule.POWER_FALL, 3, 40),
        (case(100, 100, 110), Rule.POWER_FALL, 0, 10),
        (case(100, 100, -120), Rule.POWER_RISE, 0, 20),
    ],
)
def test_the_audit_catches_a_breach(made, rule, hour, excess):
    (found,) = audit(made, plan([[0, 100, 100, 0]]))
    assert (found.rule, found.plant, found.time, found.amount_unit) == (rule, "Dam", at(hour), "MW")
    assert found.amount == pytest.approx(excess * MW_PER_M3S)


def test_the_ramp_holds_across_a_hand_over():
    made = case(FREE, 60, price=[30] * 5, units=[unit(pump=PUMP)], **ANY_END)
    first = replay(made, plan([[0, -80, -80, -80, -80]]))
    assert state_keys(first, 0, 5)["previous_power_mw"] == pytest.approx(-100 * MW_PER_M3S)
    second = week_from(first, 2)
    assert flows_and_overrides(second) == ([-40 / PUMPED, 20, 80], [])
    assert [(found.rule, found.time) for found in audit(second, plan([[0] * 3]))] == [
        (Rule.POWER_RISE, at(2))
    ]


@pytest.mark.parametrize(
    ("start", "flows", "notes"),
    [
        (0, [0, 25, 50, 75], [override("fall", 0)]),
        (1, [100, 0, 25, 50], [override("fall", 1)]),
        (3, [75, 50, 25, 0], []),
    ],
)
def test_an_outage_overrides_the_fall_unless_there_is_time_to_ramp_down(start, flows, notes):
    made = case(25, 25, 100, outages=[outage("G1", start, start + 1)], running=["G1"], **ANY_END)
    assert flows_and_overrides(made) == (flows, notes)


@pytest.mark.parametrize(
    ("start", "flows", "notes"),
    [(0, [0, 0, 0, 0], [override("rise", 0)]), (3, [-60, -40, -20, 0], [])],
)
def test_a_pumps_outage_overrides_the_rise_unless_there_is_time_to_ramp_down(start, flows, notes):
    keys = {"units": [pump()], "outages": [outage("P", start, 4)], "pumping": ["P"]}
    assert flows_and_overrides(case(25, 25, -100, price=[-10] * 4, **keys, **ANY_END)) == (flows, notes)


def test_a_turbines_return_does_not_ease_the_ramp_of_a_pump():
    keys = {"units": [unit(), pump()], "outages": [outage("G1", 0, 1)], "pumping": ["P"]}
    assert flows_and_overrides(case(25, 25, -100, **keys, **ANY_END)) == ([-60, -40, -20, 0], [])


def test_an_impossible_ramp_is_named_in_the_diagnosis():
    # From rest, 10 more in each hour passes 100 of the 200 that must go. It takes 10 more again.
    dam = plant(max_spill_m3s=0, power_ramp_mw_per_hour=[FREE, 10 * MW_PER_M3S])
    with pytest.raises(NoScheduleError, match="somewhat more may be needed") as raised:
        solved(week([dam], [[50] * 4], price=PEAK, previous_power_mw=0), "refined")
    (amount,) = re.findall(rf"raise the rise in {KEY} by (\S+) MW per hour", str(raised.value))
    assert 9.7 * MW_PER_M3S < float(amount) <= 10 * MW_PER_M3S
