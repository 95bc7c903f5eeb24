"""Re-planning, with a stand-in for the solver where only the bookkeeping is at stake."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.errors import InputError, NoScheduleError
from hydrouc.river.audit import Rule, audit
from hydrouc.river.revision import OldPlan, ReplanUpdate, past_value, unit_changes
from hydrouc.river.schedule import Plan, replay
from hydrouc.river.solution import Solution
from hydrouc.river.week import Order
from hydrouc.schedule.replan import in_week_clock, replan
from tests.builders import at, outage, plan, plant, solved, unit, week
from tests.report.solutions import clock_change

PLAN = plan([[50] * 6, [50] * 6])


def river_week(outages=(), **keys):
    """The old plan holds the volume at 10 hm3."""
    dam = plant(units=[unit("A", min_up_hours=9), unit("B", min_up_hours=9)], **keys)
    return week([dam], [[100] * 6], outages=outages, final_volume_hm3=None, running=["A", "B"])


def steady(rest, warm_start):
    """Every unit in service passes 50 m3/s."""
    schedule = replay(rest, Plan((50.0 * rest.available(0),), np.zeros((1, rest.periods))))
    if audit(rest, schedule.plan):
        raise NoScheduleError("None.")
    values = np.ones((1, rest.periods))
    notes = () if warm_start is None else ("warm",)
    return Solution(rest, schedule, "refined", "complete", schedule.objective + 7, values, {}, notes)


def replanned(made, hours, solve=steady, old=None, **news):
    if old is None:
        kept = OldPlan(PLAN, np.full((1, 6), 10.0))
    else:
        kept = OldPlan(old.schedule.plan, old.schedule.volume_hm3[:, 1:], (old.week, old.revision.amendments))
    return replan(made, kept, ReplanUpdate(at(hours), **news), solve, Clock())


def test_without_news_the_old_plan_is_the_warm_start_and_the_bound_adds_the_past():
    new = replanned(river_week(), 2)
    assert new.notes == ("warm",)
    assert new.bound == pytest.approx(6 * 98.1 + 7)
    assert np.isnan(new.water_value_per_hm3[0]).tolist() == [True] * 2 + [False] * 4


def test_an_outage_takes_the_unit_until_its_end_and_overrides_an_order():
    made = replace(
        river_week(), orders=(Order(plant="Dam", unit="B", start=at(0), end=at(6), must_run=True),)
    )
    new = replanned(made, 2, units_out=(("Dam", "B"),), until=at(4))
    assert new.week.must_run(0)[1].tolist() == [True, True, False, False, True, True]
    changes = unit_changes(new.revision.old, new.schedule)
    assert [(change.time, change.quantity, change.new) for change in changes] == [
        (at(2), "stop", 1),
        (at(4), "start", 1),
    ]
    assert "warm" not in new.notes


def test_a_trip_before_the_time_stops_the_unit_and_the_reading_settles_the_water():
    new = replanned(river_week([outage("B", 1, 6)]), 3, volume_hm3={"Dam": 10.3})
    assert new.schedule.plan.flow_m3s[0][1].tolist() == [50, 0, 0, 0, 0, 0]
    assert new.schedule.volume_hm3[0, 3] == pytest.approx(10.3)
    (correction,) = new.revision.amendments.corrections
    assert (correction.time, correction.volume_hm3) == (at(2), pytest.approx(10.3 - 10.36))
    assert "stopped for 2 h" in new.notes[0]
    assert "-0.06 hm3 is booked" in new.notes[1]
    assert new.revision.old.objective == pytest.approx(6 * 98.1)


def test_a_past_that_breaks_rules_is_listed_and_an_overflow_is_booked():
    made = river_week([outage("B", 1, 3)], volume_hm3=[0, 10.1], min_outflow_m3s=60)
    new = replanned(made, 3)
    assert {found.rule for found in new.revision.past_violations} == {Rule.OUTFLOW_LOW, Rule.VOLUME_HIGH}
    assert list(new.revision.past_violations) == audit(new.week, new.schedule.plan)
    assert "taken to be full" in new.notes[1]


def test_a_trip_does_not_wait_for_a_ramp():
    new = replanned(river_week(turbined_ramp_m3s_per_hour=[10, 10]), 2, units_out=(("Dam", "B"),))
    assert [(found.rule, found.time) for found in new.revision.past_violations] == [
        (Rule.TURBINED_FALL, at(2))
    ]


def test_a_reading_inside_a_period_is_carried_to_its_end_however_often_it_is_given():
    news = {"volume_hm3": {"Dam": 11.0}, "units_out": (("Dam", "B"),)}
    once = replanned(river_week(), 2.5, **news)
    for new in (once, replanned(once.week, 2.5, old=once, **news)):
        assert new.revision.first_period == 3
        assert new.schedule.volume_hm3[0, 3] == pytest.approx(11.09)


def test_at_the_start_a_reading_replaces_the_initial_volume():
    new = replanned(river_week(), 0, volume_hm3={"Dam": 9.0})
    assert new.week.states[0].initial_volume_hm3 == 9
    assert replanned(river_week(), 2, old=new).schedule.volume_hm3[0, 0] == 9


def test_a_second_replan_remembers_the_first_with_either_week():
    first = replanned(river_week(), 2, volume_hm3={"Dam": 9.0}, units_out=(("Dam", "B"),))
    for made in (river_week(), first.week):
        assert replanned(made, 4, old=first).schedule.volume_hm3 == pytest.approx(first.schedule.volume_hm3)
        sooner = replanned(made, 4, old=first, units_out=(("Dam", "B"),), until=at(5))
        assert sooner.week.available(0)[1].tolist() == [True, True, False, False, False, True]
    with pytest.raises(InputError, match="itself re-planned"):
        replanned(first.week, 1, old=first)


def test_an_outage_that_has_left_the_week_file_is_mentioned():
    first = replanned(river_week([outage("B", 2, 6)]), 2)
    assert "when the old plan had it out" in replanned(river_week(), 4, old=first).notes[0]


@pytest.mark.parametrize(
    ("hours", "news", "message"),
    [
        (-1, {}, "outside the week"),
        (7, {}, "outside the week"),
        (6, {}, "nothing is left"),
        (5.5, {}, "nothing is left"),
        (2, {"volume_hm3": {"Dam": 22.1}}, "range of 0 to 20 hm3"),
        (2, {"volume_hm3": {"Dam": float("nan")}}, "range of 0 to 20 hm3"),
        (2, {"volume_hm3": {"dam": 9}}, "Did you mean 'Dam'"),
        (2, {"level_m": {"Dam": 110}}, "Give the volume"),
        (2, {"volume_hm3": {"Dam": 9}, "level_m": {"Dam": 110}}, "both"),
        (2, {"until": at(4)}, "no unit that is out"),
        (2, {"until": at(2), "units_out": (("Dam", "B"),)}, "later end"),
    ],
)
def test_bad_news_is_refused(hours, news, message):
    with pytest.raises(InputError, match=message):
        replanned(river_week(), hours, **news)


def test_a_time_without_an_offset_is_on_the_weeks_clock():
    autumn = replace(week([plant()], [[0] * 4]), times=tuple(clock_change()))
    assert in_week_clock(autumn, datetime(2026, 11, 1, 2)).utcoffset() == timedelta(hours=-5)
    assert in_week_clock(autumn, datetime(2026, 11, 1, 0, 30)).utcoffset() == timedelta(hours=-4)
    with pytest.raises(InputError, match="repeat"):
        in_week_clock(autumn, datetime(2026, 11, 1, 1, 30))
    with pytest.raises(InputError, match="have none"):
        in_week_clock(replace(autumn, times=(datetime(2026, 1, 5),)), at(0))


def test_with_the_real_solver_the_bound_covers_the_best_schedule_with_that_past():
    made = week(
        [plant(units=[unit("A"), unit("B")])], [[100] * 6], price=[1, 1, 1, 5, 2, 3], running=["A", "B"]
    )
    new = replanned(made, 2, lambda rest, warm: solved(rest, "refined", warm_start=warm))
    best = past_value(new.schedule, 2) + 0.981 * 200 * (5 + 3)
    assert new.schedule.objective == pytest.approx(best, rel=1e-4)
    assert best - 1e-6 <= new.bound <= 1.01 * best


@pytest.mark.parametrize(("volume_hm3", "cautions"), [(11.4, 0), (11.5, 1), (8.6, 0), (8.5, 1)])
def test_a_reading_that_no_flow_can_explain_gets_a_caution(volume_hm3, cautions):
    # In 2 h, the inflow of 100 m3/s and the units' 100 m3/s either way explain 1.44 hm3.
    new = replanned(river_week(), 2, volume_hm3={"Dam": volume_hm3})
    assert sum("can explain only 1.44 hm3" in note for note in new.notes) == cautions


def solve_refined(rest, warm_start):
    return solved(rest, "refined", warm_start=warm_start)


def test_the_rest_starts_from_a_reading_above_the_range():
    made = river_week(volume_hm3=[0, 10], max_spill_m3s=0)
    new = replanned(made, 2, solve_refined, volume_hm3={"Dam": 10.5})
    assert new.schedule.volume_hm3[0, 2:5] == pytest.approx([10.5, 10.14, 9.78])
    assert [found.time for found in new.revision.past_violations] == [at(1), at(2)]
    assert list(new.revision.past_violations) == audit(new.week, new.schedule.plan)


def test_a_trip_overrides_the_outflows_ramp_and_the_rest_before_an_order_resumes():
    ramps = {"outflow_ramp_m3s_per_hour": [10, 100], "max_spill_m3s": 0}
    made = week([plant(units=[unit(min_down_hours=3)], **ramps)], [[100] * 6], final_volume_hm3=None)
    made = replace(made, orders=(Order(plant="Dam", unit="G1", start=at(0), end=at(9), must_run=True),))
    old = OldPlan(plan([[100] * 6]), np.full((1, 6), 10.0))
    new = replan(
        made, old, ReplanUpdate(at(2), units_out=(("Dam", "G1"),), until=at(3)), solve_refined, Clock()
    )
    assert new.schedule.plan.flow_m3s[0][0] == pytest.approx([100, 100, 0, 100, 100, 100])
    assert sum("overrides" in note for note in new.notes) == 2
    assert list(new.revision.past_violations) == audit(new.week, new.schedule.plan)
    assert new.week.orders[-1].end == at(9)
