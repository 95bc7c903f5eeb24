"""An outage overrides the ramps and run times that no schedule could keep beside it, and no others."""

from dataclasses import replace

import pytest

from hydrouc.errors import NoScheduleError
from hydrouc.river.audit import Rule, audit
from tests.builders import at, order, outage, plan, plant, solved, unit, week, with_series

RAMP = {"turbined_ramp_m3s_per_hour": [25, 25]}
AT_FULL_FLOW = {"running": ["G1"], "previous_turbined_m3s": 100, "previous_outflow_m3s": 100}


def tripping(dam, start, end, periods=5, **state):
    outages = [outage("G1", start, end)]
    return week([dam], [[100] * periods], outages=outages, final_volume_hm3=None, **AT_FULL_FLOW | state)


def flows_and_overrides(made):
    found = solved(made, "refined")
    assert found.raw_bound >= found.schedule.objective - 1e-6 * abs(found.schedule.objective)
    flows = found.schedule.plan.turbined_m3s[0].round(3).tolist()
    return flows, [note for note in found.notes if "overrides" in note]


@pytest.mark.parametrize(
    "keys", [RAMP, {"outflow_ramp_m3s_per_hour": [25, 25], "max_spill_m3s": 0}], ids=["turbined", "outflow"]
)
@pytest.mark.parametrize(("start", "flows"), [(0, [0, 25, 50, 75, 100]), (2, [100, 100, 0, 25, 50])])
def test_an_outage_too_soon_to_ramp_down_to_overrides_the_ramp(keys, start, flows):
    note = f"Dam: an outage overrides the fall in {next(iter(keys))} at {at(start).isoformat()}."
    assert flows_and_overrides(tripping(plant(**keys), start, start + 1)) == (flows, [note])


def test_an_outage_that_is_known_in_time_is_ramped_down_to():
    made = tripping(plant(**RAMP), 3, 5)
    assert flows_and_overrides(made) == ([75, 50, 25, 0, 0], [])
    assert [found.rule for found in audit(made, plan([[100, 100, 100, 0, 0]]))] == [Rule.TURBINED_FALL]


def test_the_other_units_keep_their_ramp():
    dam = plant(units=[unit(name, flow_m3s=[10, 50]) for name in ("G1", "G2")], **RAMP)
    made = tripping(dam, 0, 1, periods=1, running=["G1", "G2"])
    assert audit(made, plan([[0], [25]])) == []
    assert [found.rule for found in audit(made, plan([[0], [20]]))] == [Rule.TURBINED_FALL]


def test_a_unit_that_has_to_run_stops_for_its_outage_and_returns_at_once():
    dam = plant(units=[unit(flow_m3s=[60, 100], min_up_hours=9, min_down_hours=3)], min_units=1, **RAMP)
    flows, notes = flows_and_overrides(tripping(dam, 3, 4, hours_in_state={"G1": 1}))
    assert flows == [100, 100, 100, 0, 100]
    assert [note.split("overrides ")[1].split(" at ")[0] for note in notes] == [
        "the fall in turbined_ramp_m3s_per_hour",
        "the rise in turbined_ramp_m3s_per_hour",
        "min_up_hours",
        "min_down_hours",
    ]


def test_a_rest_is_kept_unless_the_unit_is_needed():
    made = tripping(plant(units=[unit(min_down_hours=3)]), 0, 1, periods=4)
    assert flows_and_overrides(made) == ([0, 0, 0, 100], [])
    ordered = replace(made, orders=(order("G1", 2, 4, must_run=True),))
    assert flows_and_overrides(ordered)[0] == [0, 0, 100, 100]


def test_a_resting_unit_stands_in_for_one_that_trips():
    dam = plant(units=[unit("G1"), unit("G2", min_down_hours=5)], min_units=1)
    found = solved(tripping(dam, 1, 3, periods=3, hours_in_state={"G2": 1}), "refined")
    assert found.schedule.plan.directions(0).tolist() == [[1, 0, 0], [0, 1, 1]]
    assert f"Dam, unit G2: an outage overrides min_down_hours at {at(1).isoformat()}." in found.notes


def test_of_two_units_that_return_together_only_one_cuts_its_rest_short():
    dam = plant(units=[unit(name, min_down_hours=3) for name in ("G1", "G2")], min_units=1)
    made = tripping(dam, 0, 2, periods=4, running=["G1", "G2"])
    made = replace(made, outages=(*made.outages, outage("G2", 1, 2)))
    assert solved(made, "refined").schedule.plan.directions(0).tolist() == [[0, 0, 1, 1], [1, 0, 0, 0]]


def test_the_diagnosis_does_not_blame_an_overridden_ramp():
    made = with_series(tripping(plant(max_spill_m3s=0, **RAMP), 0, 1), min_outflow_m3s=[5, 0, 0, 0, 0])
    with pytest.raises(NoScheduleError, match="infeasible") as refusal:
        solved(made, "refined")
    assert "ramp" not in str(refusal.value)
