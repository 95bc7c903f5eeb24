"""The order list, the binding limits and the hill charts."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from hydrouc.report.binding import BindingLimit, binding_limits
from hydrouc.report.week_figures import hill_charts
from hydrouc.report.week_page import week_page
from hydrouc.river.model import Efficiency
from hydrouc.river.schedule import Plan, replay
from tests.report.solutions import hours, solution, with_every_rule
from tests.report.test_week_page import Page, trace

HILL = Efficiency(flow_m3s=(10, 60, 100), head_m=(90, 110), values=((0.7, 0.9, 0.8), (0.8, 0.94, 0.85)))


def changed(base, flow_m3s=None, unit=None, **keys):
    """The first plant with other keys, with other keys for all its units, or with other flows."""
    plant = base.week.river.plants[0]
    units = tuple(each.model_copy(update=unit or {}) for each in plant.units)
    river = base.week.river.model_copy(update={"plants": (plant.model_copy(update={"units": units} | keys),)})
    week, plan = replace(base.week, river=river), base.schedule.plan
    if flow_m3s is not None:
        plan = Plan((np.array(flow_m3s, float),), np.zeros(plan.spill_m3s.shape))
    return replace(base, week=week, schedule=replay(week, plan))


def barred_flows(chart):
    x = trace(chart["figure"], "Barred")["x"]
    ends = [-1, *(at for at, value in enumerate(x) if value is None)]
    return [(min(x[a + 1 : b]), max(x[a + 1 : b])) for a, b in pairwise(ends)]


def test_the_page_lists_orders_and_limits():
    text = " ".join(Page(week_page(solution(hours(4)))).text.split())
    for expected in (
        "beforehand: Upper unit A.",
        "Mon 9 Feb",
        "start unit B, 17.7 MW",
        "End target: not kept",
    ):
        assert expected in text


def test_binding_limits_give_the_hours_and_the_water_value():
    # The volume ends the periods at 4.82, 5, 5 and 5 hm3; unit B is out in the first.
    solved = changed(solution(hours(4)), [[100, 0, 50, 30], [0, 0, 0, 20]], volume_hm3=(1, 5), min_units=1)
    solved = replace(solved, water_value_per_hm3=np.array([[10.0, 20, 30, 40]]))
    assert binding_limits(solved) == [
        BindingLimit("Upper", "Reservoir full", 3, "Mon 01:00 to Mon 04:00", (20, 40)),
        BindingLimit("Upper", "Every available unit at full output", 1, "Mon 00:00 to Mon 01:00", (10, 10)),
        BindingLimit(
            "Upper", "Fewest units allowed", 2, "Mon 00:00 to Mon 01:00; Mon 02:00 to Mon 03:00", (10, 30)
        ),
        BindingLimit("Upper", "End target", None, "at the end", (40, 40)),
    ]


def test_a_floor_of_nothing_does_not_bind_and_a_soft_limit_is_passed():
    found = {(each.plant, each.limit): each.hours for each in binding_limits(with_every_rule())}
    assert found["Dam", "Least spill"] == found["Dam", "Greatest outflow: not kept"] == 2
    assert found[None, "Spinning reserve: not kept"] == 2.5


@pytest.mark.parametrize("chart", [{}, {"efficiency": HILL}], ids=["curve", "contours"])
def test_alike_units_share_a_chart_that_shades_zones_and_limits(chart):
    keys = {"forbidden_m3s": ((25, 40),), "power_mw": (0, 70)} | chart
    (found,) = hill_charts(changed(solution(hours(4)), unit=keys).schedule, 0)
    assert (found["units"], found["hours"]) == (["A", "B"], 5)
    assert any(each["type"] == "contour" for each in found["figure"]["data"]) == bool(chart)
    low, forbidden, high = barred_flows(found)
    assert (low[1], forbidden) == (10, (25, 40))
    assert high[0] == pytest.approx(79.3, abs=3 if chart else 0.1)  # 70 MW at 0.8829 MW for each m3/s
    points = trace(found["figure"], "Operating points")
    assert (points["x"], [row[2] for row in points["customdata"]]) == ([20, 50], [1, 4])


def test_pumping_is_not_drawn_and_an_idle_unit_has_no_chart():
    (found,) = hill_charts(with_every_rule().schedule, 1)
    assert min(trace(found["figure"], "Operating points")["x"]) == 40
    assert hill_charts(changed(solution(hours(2)), np.zeros((2, 2))).schedule, 0) == []


def test_points_are_merged_however_long_the_week():
    flows = np.random.default_rng(0).uniform(10, 100, (2, 2000))
    (found,) = hill_charts(changed(solution(hours(2000)), flows).schedule, 0)
    points = trace(found["figure"], "Operating points")
    assert len(points["x"]) < 50
    assert sum(row[2] for row in points["customdata"]) == 4000
