"""Other solvers, the MPS file, the time limit, and what an infeasible system says."""

import math
import shutil
from pathlib import Path
from types import SimpleNamespace

import highspy
import pytest
from pyomo.environ import SolverFactory

from hydrouc.clock import Clock
from hydrouc.errors import InputError, NoScheduleError
from hydrouc.system.run import reportable_bound, solve
from hydrouc.system.search import CommitmentSearch
from tests.system.builders import reservoir, spillway, system, thermal, water


def two_units():
    units = [
        thermal("Base", min_mw=40, max_mw=100, cost_per_mwh=10, start_cost=300),
        thermal("Peak", min_mw=10, max_mw=80, cost_per_mwh=30, fixed_cost_per_hour=5),
    ]
    return system([20, 90, 150], *units)


OPTIMUM = (5 + 600) + (300 + 900) + (1000 + 5 + 1500)


@pytest.mark.parametrize(("excess", "withheld"), [(0.03, False), (0.05, True), (500.0, True)])
def test_a_bound_above_the_cost_is_withheld_unless_tolerances_explain_it(monkeypatch, excess, withheld):
    def overrated(search, most_nodes):
        honest(search, most_nodes)
        search.bound = OPTIMUM + excess

    honest = CommitmentSearch.run
    monkeypatch.setattr(CommitmentSearch, "run", overrated)
    found = solve(two_units(), clock=Clock())
    assert found.raw_bound == OPTIMUM + excess
    assert found.bound == (None if withheld else pytest.approx(OPTIMUM, abs=1e-6))
    assert any("so it is withheld" in note for note in found.notes) == withheld


def test_only_the_price_of_a_kilowatt_in_each_period_explains_an_excess():
    case = system([1000] * 2, thermal(max_mw=2000, cost_per_mwh=10))
    found = solve(case, clock=Clock())
    # 2 x 0.001 MW at 10 a MWh, and a millionth of the cost of 20,000, make 0.04.
    assert [reportable_bound(20_000 + excess, found) for excess in (0.039, 0.041)] == [20_000, None]


def test_another_pyomo_solver_finds_the_same_dispatch_with_a_bound_and_prices():
    found = solve(two_units(), clock=Clock(), gap=0, solver="appsi_highs")
    assert (found.account.cost, found.raw_bound) == pytest.approx((OPTIMUM, OPTIMUM))
    assert found.price_per_mwh[0] == pytest.approx([30, 10, 30])


@pytest.mark.parametrize(
    ("name", "lower_bound", "dual_bound", "log", "expected"),
    [
        ("scip", -math.inf, 4300.0, "", 4300.0),
        ("scip", -math.inf, -1e20, "", None),
        ("cbc", 4000.0, None, "Objective value:   4310.00000000\nLower bound:       4300.250\n", 4300.2495),
        ("cbc", 4310.0, None, "Result - Optimal solution found\n", 4310.0),
        ("glpk", None, None, "", None),
    ],
)
def test_the_bound_is_the_solver_s_own_or_a_note_says_there_is_none(
    monkeypatch, name, lower_bound, dual_bound, log, expected
):
    def stand_in(model, options, load_solutions, logfile=None):
        """HiGHS's solution, with the bounds that Pyomo passes on from the other solver at its gap limit."""
        results = SolverFactory("appsi_highs").solve(model, load_solutions=False)
        results.problem.lower_bound = lower_bound
        if dual_bound is not None:
            results.solver.dual_bound = dual_bound
        if logfile is not None:
            Path(logfile).write_text(log)
        return results

    for module in ("solvers.pyomo_models", "system.job"):
        monkeypatch.setattr(f"hydrouc.{module}.require_solver", lambda name: SimpleNamespace(solve=stand_in))
    found = solve(two_units(), clock=Clock(), solver=name)
    assert (found.status, found.bound) == ("complete", pytest.approx(expected, abs=1e-6))
    assert ("The solver reported no bound, so the gap is unknown." in found.notes) == (expected is None)


@pytest.mark.parametrize("name", ["scip", "cbc"])
def test_an_installed_solver_gives_a_bound_at_its_gap_limit(name):
    if shutil.which(name) is None:
        pytest.skip(f"{name} is not installed")
    units = [
        thermal(f"G{at}", min_mw=30 + at, max_mw=50 + 3 * at, cost_per_mwh=10 + at, start_cost=900 - 50 * at)
        for at in range(10)
    ]
    case = system([130, 420, 260, 530, 170, 380, 90, 470], *units)
    found = solve(case, clock=Clock(), gap=0.05, solver=name)
    assert (
        0.95 * found.account.cost <= found.raw_bound <= solve(case, clock=Clock(), gap=0).account.cost + 1e-3
    )


@pytest.mark.parametrize("name", ["abacus", "highs_elsewhere"])
def test_a_solver_that_is_not_there_is_refused(name):
    with pytest.raises(InputError, match=f"--solver {name}"):
        solve(two_units(), clock=Clock(), solver=name)


def test_the_mps_file_has_the_same_optimum(tmp_path):
    solve(two_units(), clock=Clock(), mps=(tmp_path / "model.mps").write_bytes)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "model.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(OPTIMUM)


def test_no_time_at_all_is_said_plainly():
    with pytest.raises(NoScheduleError, match="time limit passed"):
        solve(two_units(), clock=Clock(0))


@pytest.mark.parametrize(
    ("whole", "message"),
    [
        (lambda: system([50, 130], thermal(max_mw=100)), "power short of the demand by 30 MW at step 1"),
        (
            lambda: system([50, 10], thermal(min_mw=40, max_mw=100)),
            "power short of the demand by 10 MW at step 1",
        ),
        (lambda: system([90], thermal(max_mw=100), reserve_mw=25), "reserve short by 15 MW at step 0"),
        (
            lambda: system(
                [20, 70],
                thermal("Slow", min_mw=[0, 70], max_mw=[20, 99], must_run=True, ramp_up_mw_per_hour=30),
            ),
            "unit Slow beyond its ramp by 20 MW at step 1",
        ),
        (
            lambda: system([0, 0, 0], thermal(), water=water([reservoir(min_volume=47, inflow=-2)], [])),
            r"reservoir lake short of water by 1 hm3 at step 1",
        ),
        (
            lambda: system(
                [0, 0], thermal(), water=water([reservoir(max_volume=50, inflow=15)], [spillway(max_flow=10)])
            ),
            r"reservoir lake overflowing by 5 hm3 at step 0",
        ),
    ],
)
def test_an_infeasible_system_names_the_place_the_step_and_the_amount(whole, message):
    with pytest.raises(NoScheduleError, match=message):
        solve(whole(), clock=Clock())
