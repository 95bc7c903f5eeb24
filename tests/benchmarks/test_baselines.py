"""Each baseline gives an audited schedule near the optimum of weeks small enough to solve otherwise."""

import importlib

import numpy as np
import pytest

from benchmarks.baseline import twins
from benchmarks.milp.pieces import segments
from hydrouc.clock import Clock
from hydrouc.river.audit import audit
from hydrouc.river.schedule import replay
from tests.builders import MW_PER_M3S, outage, plan, plant, unit, week


@pytest.fixture(params=["milp", "scip"])
def solve(request):
    if request.param == "scip":
        pytest.importorskip("pyscipopt")
    baseline = importlib.import_module(f"benchmarks.{request.param}_baseline")

    def audited(case):
        best = baseline.solve(case, Clock(10))
        assert audit(case, best.schedule.plan) == []
        return best

    return audited


def test_water_goes_to_the_best_prices_around_an_outage(solve):
    dam = plant(units=[unit("G1"), unit("G2")], start_cost=50)
    case = week([dam], [[75] * 4], price=[10, 40, 30, -5], outages=[outage("G2", 2, 3)])
    assert solve(case).objective == pytest.approx(MW_PER_M3S * (200 * 40 + 100 * 30) - 2 * 50, rel=1e-5)


def test_power_limits_and_forbidden_zones_hold(solve):
    limited = unit(power_mw=[0, 80 * MW_PER_M3S], forbidden_m3s=[[20, 50]])
    best = solve(week([plant(units=[limited])], [[60, 60]], price=[30, 20]))
    assert best.objective == pytest.approx(MW_PER_M3S * (70 * 30 + 50 * 20), rel=1e-5)


def test_water_is_timed_for_the_plant_below(solve):
    upper = plant("Upper", downstream="Dam", travel_hours=1)
    case = week([upper, plant()], [[50, 50], [0, 0]], price=[10, 15])
    assert solve(case).objective == pytest.approx(MW_PER_M3S * 100 * (10 + 15), rel=1e-5)


def test_head_is_valued_and_twins_share_the_load(solve):
    curved = {"efficiency": {"polynomial": [0.6, 8e-3, 0, 0, -5e-5, 0]}}
    levels = {"forebay": {"polynomial": [60, 5]}, "tailrace": {"polynomial": [10, 0.02]}}
    dam = plant(units=[unit("G1", **curved), unit("G2", **curved)], **levels)
    case = week([dam], [[150, 150]], running=["G1", "G2"])
    optimum = max(
        replay(case, plan([[flow, 150 - flow]] * 2)).objective for flow in np.linspace(50, 100, 501)
    )
    best = solve(case)
    assert best.objective == pytest.approx(optimum, rel=1e-4)
    assert best.bound is None or best.bound >= optimum * (1 - 1e-6)


def test_only_a_dent_in_the_curve_costs_a_binary():
    def count(values):
        chart = {"flow_m3s": [10, 55, 100], "values": values}
        return len(segments(unit(efficiency=chart), np.array([100.0])).period)

    assert count([0.9, 0.9, 0.8]) == 1
    assert count([0.9, 0.6, 0.9]) > 1


def test_twins_share_their_outages_and_running_ones_come_first():
    dam = plant(units=[unit("G1"), unit("G2"), unit("G3")])
    case = week([dam], [[50, 50]], outages=[outage("G3", 0, 1)], running=["G2"])
    assert twins(case, 0) == [[1, 0], [2]]
