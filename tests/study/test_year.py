"""Whole years, against figures worked out by hand."""

import pickle
import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pytest

from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import NoScheduleError
from hydrouc.solvers.compiled import CompiledModel, SolverError
from hydrouc.study import solver as solver_module
from hydrouc.study.model import (
    BindingConstraint,
    Storage,
    StudyHurdles,
    StudyLink,
    Supply,
    SurplusSources,
    series,
)
from hydrouc.study.run import run_year
from hydrouc.study.solver import WeekSolver
from hydrouc.study.statistics import notes_on
from hydrouc.study.weeks import Year
from hydrouc.system.dispatch_model import DispatchModel
from hydrouc.system.model import Term
from tests.study.builders import HOURS, SOLVER, area, cluster, daily, hourly, hydro, reservoir, run, study

approx = pytest.approx
BATTERY = Storage("battery", 0, hourly(20), hourly(20), hourly(0), hourly(100), input_efficiency=0.5)


def two_areas(**changes):
    """Power costs 10 in a and 50 in b, which needs 80 MW."""
    link = StudyLink("a - b", 0, 1, hourly(30), hourly(30), StudyHurdles(hourly(2), hourly(7)))
    both = (area(0), area(80, "b"))
    return study(0, cluster(10), cluster(50, area=1), areas=both, links=(link,), **changes)


def test_merit_order_prices_and_deficit():
    result = run(study([50, 150, 230], cluster(10), cluster(30)))
    assert result.price_per_mwh[0, :3] == approx([10, 30, 1000])
    assert result.unsupplied_mwh == approx(56 * 30)
    assert result.system_cost == approx(56 * (500 + 2500 + 4000 + 30_000)) == approx(result.first_pass_cost)


def test_bids_offsets_and_uplift_steer_but_do_not_count():
    dear = cluster(30, bid_per_mwh=hourly(4), bid_offset_per_mwh=np.array([1.0]))
    result = run(study(0, cluster(10), dear, areas=(area(50, uplift_mw=hourly(70)),)))
    assert result.first_pass_cost == approx(168 * (100 * 5 + 20 * 10))
    assert result.last_pass_costs == approx([168 * 50 * 5])
    assert result.system_cost == approx(168 * 50 * 30)


def test_must_run_power_counts_only_in_the_system_cost():
    wind = Supply("wind", 0, "wind", hourly(15))
    result = run(study(100, cluster(10), must_run=(cluster(70, unit_mw=25),), supplies=(wind,)))
    assert result.first_pass_cost == approx(168 * 600)
    assert result.system_cost == approx(168 * (600 + 25 * 70))
    assert {kind: mw[0, 0] for kind, mw in result.generation_mw.items()} == approx(
        {"thermal": 85, "wind": 15}
    )


def test_a_link_its_hurdles_and_the_worth_of_its_capacity():
    result = run(made := two_areas())
    assert result.flow_mw == approx(np.full((1, 168), 30))
    assert result.costs["hurdles"] == approx([168 * 30, 168 * 30])
    assert result.costs["energy"] == approx([168 * 300, 168 * 2500])
    (system,) = Year(made, 0, Clock()).systems(0, np.zeros(0))
    assert SOLVER.first_pass(system, Clock()).reduced_costs("link_flow") == approx(np.full((1, 168), -38))


@pytest.mark.parametrize(
    ("span", "by_days", "limit", "moved_mwh"),
    [
        ("hour", False, hourly([10, 20]), 84 * 30),
        ("day", False, daily([0, 2000]), 3 * 720),
        ("week", False, daily([0, 1000]), 3000),
        ("week", True, daily([0, 1000]), 3 * 720),
    ],
)
def test_binding_constraints_over_each_span(span, by_days, limit, moved_mwh):
    low = (hourly if span == "hour" else daily)(-np.inf)
    binding = BindingConstraint("cap", (Term("link", 0, 1.0),), span, low, limit)
    assert run(two_areas(bindings=(binding,), by_days=by_days)).flow_mw.sum() == approx(moved_mwh)


@pytest.mark.parametrize("commitment", ["fast", "accurate", "milp"])
def test_a_peak_unit_keeps_its_minimum_time(commitment):
    demand = np.full(168, 100.0)
    demand[50] = 190
    peak = cluster(30, unit_min_mw=60.0, min_up_hours=4, start_cost=500.0)
    result = run(study(demand, cluster(10), peak, commitment=commitment))
    plain, held = 168 * 1000 + 90 * 30, 3 * 60 * (30 - 10)
    relaxed = {"fast": 0, "accurate": 0.9 * (500 + held), "milp": 500 + held}[commitment]
    assert result.first_pass_cost == approx(plain + relaxed)
    assert result.system_cost == approx(plain + 500 + held)
    assert result.first_pass_cost * (1 - 1e-4) <= result.first_pass_bound <= result.first_pass_cost


def peak_week():
    """A week whose optimum needs integers, and its cost by hand."""
    demand = np.full(168, 100.0)
    demand[50] = 190
    peak = cluster(30, unit_min_mw=60.0, min_up_hours=4, start_cost=500.0)
    made = study(demand, cluster(10), peak, commitment="milp")
    (system,) = Year(made, 0, Clock()).systems(0, np.zeros(0))
    return system, 168 * 1000 + 90 * 30 + 500 + 3 * 60 * (30 - 10)


def test_the_solver_s_own_bound_is_not_above_the_optimum():
    system, optimum = peak_week()
    assert optimum * (1 - 1e-4) <= SOLVER.first_pass(system, Clock()).raw_bound <= optimum + 1e-6


def test_a_bound_is_lowered_to_the_cost_only_within_the_audit_s_tolerances(monkeypatch):
    (system, optimum), honest = peak_week(), CompiledModel.search
    monkeypatch.setattr(CompiledModel, "search", lambda *given: (honest(*given)[0], optimum + 0.1))
    found = SOLVER.first_pass(system, Clock())
    assert found.bound == found.cost < found.raw_bound
    monkeypatch.setattr(CompiledModel, "search", lambda *given: (honest(*given)[0], optimum + 1))
    with pytest.raises(SolverError, match="lies above a cost"):
        SOLVER.first_pass(system, Clock())


def test_storage_ends_each_week_at_its_initial_level():
    made = study([50, 150], cluster(10), cluster(100), storages=(replace(BATTERY, initial_mwh=40.0),))
    result = run(made)
    assert result.system_cost == approx(84 * (70 * 10 + 100 * 10 + 40 * 100))
    assert result.level_mwh[0, -1] == approx(40)


@pytest.mark.parametrize("commitment", ["fast", "milp"])
def test_a_surplus_is_burnt_in_a_store_only_where_that_is_allowed(commitment):
    demand = np.zeros(168)
    demand[0] = -10
    closed = replace(BATTERY, max_level_mwh=hourly(0))
    made = study(
        0, areas=(area(demand, surplus_cost_per_mwh=5.0),), storages=(closed,), commitment=commitment
    )
    burning, honest = run(made), run(replace(made, one_way=True))
    assert (burning.system_cost, burning.both_ways_mwh) == approx((0, 10))
    assert (honest.system_cost, honest.both_ways_mwh) == approx((50, 0))
    assert "10 MWh" in notes_on([burning.both_ways_mwh], [0.0])[0]
    assert not notes_on([honest.both_ways_mwh], [0.0])


def test_an_infeasible_week_is_named_with_its_cause():
    wind = np.zeros(HOURS)
    wind[168 + 5] = 80
    stiff = area(50, wastable=SurplusSources(must_run=False))
    made = study(0, cluster(10), areas=(stiff,), supplies=(Supply("w", 0, "wind", series(wind)),), weeks=2)
    with pytest.raises(NoScheduleError, match=r"(?s)Year 1, week 2: .*above the demand by 30 MW at step 5"):
        run(made)
    assert run(replace(made, areas=(area(50, wastable=SurplusSources()),))).surplus_mw.sum() == approx(30)


def test_a_wrong_dispatch_does_not_count(monkeypatch):
    honest = DispatchModel.dispatch
    monkeypatch.setattr(
        DispatchModel, "dispatch", lambda *given: replace(honest(*given), link_mw=np.full((1, 168), 31))
    )
    with pytest.raises(SolverError, match=r"week 1: .*audit: a - b"):
        run(two_areas())


def test_an_expired_clock_ends_the_year():
    clock = Clock()
    clock.interrupt()
    with pytest.raises(OutOfTimeError):
        run_year(two_areas(), 0, clock)


def varied(commitment):
    """Every number changes from week to week, and many optima tie."""
    random, years = np.random.default_rng(1), np.array([0, 1])

    def drawn(low, high, rows=HOURS):
        return series(random.integers(low, high, (2, rows)), years)

    timed = cluster(10, 3, 50.0, unit_min_mw=20.0, min_up_hours=3, min_down_hours=2, start_cost=40.0)
    lake = replace(hydro(0, reservoir=reservoir(hourly_levels=True)), inflow_mwh=drawn(0, 900, 28))
    return study(
        0,
        replace(timed, available_mw=drawn(60, 150)),
        cluster(10, area=1),
        areas=(replace(area(0, uplift_mw=drawn(0, 9)), demand_mw=drawn(20, 250)), area(40, "b")),
        links=(StudyLink("a - b", 0, 1, drawn(0, 50), drawn(0, 50), StudyHurdles(drawn(0, 2), drawn(0, 2))),),
        hydros=(lake,),
        storages=(replace(BATTERY, max_input_mw=drawn(0, 20)),),
        bindings=(
            BindingConstraint("b", (Term("link", 0, 1.0, 3),), "day", drawn(-300, 0, 28), drawn(0, 300, 28)),
        ),
        weeks=2,
        years=(0, 1),
        commitment=commitment,
    )


@pytest.mark.parametrize("commitment", ["fast", "accurate"])
def test_a_year_is_the_same_after_another_and_no_model_is_built_again(commitment, monkeypatch):
    made, used = varied(commitment), WeekSolver()
    alone = run_year(pickle.loads(pickle.dumps(made)), 1, Clock())
    run_year(made, 0, Clock(), used)
    monkeypatch.delattr(solver_module, "build")
    after = run_year(made, 1, Clock(), used)
    for field in fields(alone):
        if field.name != "highs_seconds":
            np.testing.assert_equal(getattr(after, field.name), getattr(alone, field.name))
    # The second week's updated model is the one that would have been built for it.
    monkeypatch.undo()
    (system,) = Year(made, 1, Clock()).systems(1, after.level_mwh[:1, 167])
    assert WeekSolver().first_pass(system, Clock()).cost == approx(after.first_pass_costs[1], rel=1e-9)


@pytest.mark.slow
def test_a_worker_loads_no_library_that_it_does_not_need():
    code = "import sys, hydrouc.study.run, hydrouc.formats.antares.reader; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"numba", "pandas", "plotly"} & set(loaded.split())
