"""Reservoirs that start outside their range, or that losses take below it. 1 m3/s for 1 h is 0.0036 hm3."""

import pytest

from hydrouc.errors import NoScheduleError
from hydrouc.river.audit import Rule, audit
from tests.builders import METHODS, MW_PER_M3S, plan, plant, solved, unit, week, with_state


def dry_cascade(price):
    """Low starts at its floor and loses 5 m3/s. An hm3 is worth 10,000 in Top, and 1,000 in Low."""
    plants = [plant("Top", downstream="Low"), plant("Low", volume_hm3=[4, 20])]
    made = week(plants, [[0] * len(price), [-5] * len(price)], price=price, final_volume_hm3=None)
    made = with_state(made, 0, end_value={"volume_hm3": [0, 20], "value": [0, 200_000]})
    return with_state(made, 1, initial_volume_hm3=4, end_value={"volume_hm3": [0, 20], "value": [0, 20_000]})


def test_the_plant_above_need_not_make_up_for_losses():
    found = solved(dry_cascade([1, 1, 1]), "refined")
    assert found.schedule.plan.outflow_m3s == pytest.approx(0, abs=1e-4)
    assert found.schedule.objective == pytest.approx(-3 * 5 * 0.0036 * 1000, abs=0.01)
    assert found.bound == pytest.approx(found.schedule.objective, abs=0.1)
    assert any("Low is up to 0.054 hm3 below its least volume, in 3 periods" in note for note in found.notes)


def test_a_reservoir_is_refilled_before_it_releases_again():
    found = solved(dry_cascade([1, 1, 100]), "refined")
    top, low = found.schedule.plan.outflow_m3s
    assert (top.sum(), *low) == pytest.approx([100 + 3 * 5, 0, 0, 100], abs=1e-3)
    assert found.raw_bound >= found.schedule.objective - 1e-6 * abs(found.schedule.objective)


def test_the_audit_refuses_any_release_below_the_floor():
    made = dry_cascade([1, 1])
    assert audit(made, plan([[0, 20]], [[0, 0]])) == []
    (found,) = audit(made, plan([[0, 20]], [[0, 12]]))
    assert (found.rule, found.amount) == (Rule.VOLUME_LOW, pytest.approx(2 * 0.0036))


def test_a_week_that_can_keep_water_for_its_losses_does():
    made = week([plant(volume_hm3=[4, 20])], [[0, -5]], initial_volume_hm3=4.18, final_volume_hm3=None)
    assert [found.rule for found in audit(made, plan([[50, 0]]))] == [Rule.VOLUME_LOW]
    assert solved(made, "refined").schedule.volume_hm3.min() == pytest.approx(4, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_losses_alone_take_a_reservoir_below_its_floor(method):
    made = week([plant(volume_hm3=[4, 20])], [[-5, -5, 60]], initial_volume_hm3=4, final_volume_hm3=4)
    assert solved(made, method).schedule.plan.outflow_m3s[0] == pytest.approx([0, 0, 50], abs=1e-3)


@pytest.mark.parametrize(("keys", "initial"), [({"volume_hm3": [4, 20], "min_outflow_m3s": 1}, 4), ({}, 0)])
def test_losses_excuse_neither_a_required_release_nor_a_negative_volume(keys, initial):
    made = week([plant(**keys)], [[-5, -5]], initial_volume_hm3=initial, final_volume_hm3=None)
    with pytest.raises(NoScheduleError, match="infeasible"):
        solved(made, "refined")


@pytest.mark.parametrize("keys", [{"min_outflow_m3s": 10}, {"min_units": 1}])
def test_a_low_start_refills_while_it_releases_only_what_it_must(keys):
    dam = plant(volume_hm3=[4, 20], **keys)
    made = week([dam], [[30] * 3], price=[9, 5, 1], initial_volume_hm3=4 - 0.18, final_volume_hm3=4)
    found = solved(made, "refined")
    assert found.schedule.plan.outflow_m3s[0] == pytest.approx([10, 10, 20], abs=1e-3)
    assert found.raw_bound >= found.schedule.objective - 1e-6 * abs(found.schedule.objective)


@pytest.mark.parametrize("method", METHODS)
def test_a_high_start_is_back_in_range_after_one_period(method):
    made = week([plant()], [[20] * 2], price=[1, 9], initial_volume_hm3=20.036, final_volume_hm3=19.82)
    found = solved(made, method)
    assert found.schedule.plan.outflow_m3s[0] == pytest.approx([30, 70], abs=1e-3)
    assert any("0.036 hm3 above its greatest volume" in note for note in found.notes)
    assert [broken.rule for broken in audit(made, plan([[20, 80]]))] == [Rule.VOLUME_HIGH]


def test_small_outlets_draw_a_high_start_down_over_several_periods():
    dam = plant(units=[unit(flow_m3s=[10, 50])], max_spill_m3s=0)
    made = week([dam], [[30] * 4], price=[1, 1, 2, 3], initial_volume_hm3=20.18, final_volume_hm3=[0, 20])
    found = solved(made, "refined")
    assert found.schedule.objective == pytest.approx(7 * 50 * MW_PER_M3S)
    assert found.bound == pytest.approx(found.schedule.objective, rel=1e-3)
    assert any("in 2 periods" in note for note in found.notes)
    assert Rule.VOLUME_HIGH in {broken.rule for broken in audit(made, plan([[30, 50, 50, 50]]))}
