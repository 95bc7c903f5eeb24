"""Two areas, with answers that can be worked out by eye."""

from dataclasses import replace

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.errors import InputError, NoScheduleError
from hydrouc.solvers.compiled import SolverError
from hydrouc.study import solver
from hydrouc.study.expansion import weeks
from hydrouc.study.expansion.model import InvestmentLimit
from hydrouc.study.expansion.run import expand
from hydrouc.study.expansion.search import MasterProblem
from hydrouc.study.model import StudyHurdles, series
from tests.study.builders import HOURS, SOLVER, area, cluster, hourly, hydro, reservoir
from tests.study.expansion.cases import SAVING, candidate, link, pair, true_cost

PEAKS = [30, 30, 30, 80]  # MW beyond the first 30 are used in a quarter of the hours


@pytest.fixture(autouse=True)
def _one_solver(monkeypatch):
    monkeypatch.setattr(weeks, "WeekSolver", lambda: SOLVER)  # building its models is most of a test


def solved(expansion, **changes):
    return expand(replace(expansion, **changes), Clock())


def test_a_line_is_built_as_far_as_it_pays():
    result = solved(pair(PEAKS, candidate(SAVING / 2)))
    assert result.investment_mw == pytest.approx([30])
    assert result.investment_cost == pytest.approx(15 * SAVING)
    assert result.best.cost == pytest.approx(168 * (30 * 10 + 12.5 * 50))
    assert result.cost_without == pytest.approx(168 * 42.5 * 50)
    assert result.bound == pytest.approx(result.cost)
    assert (result.status, result.chained_cost, result.notes) == ("complete", None, ())


@pytest.mark.parametrize(("cost", "built_mw", "value"), [(0.5, 25, 1), (0.3, 50, 0.25), (1.1, 0, 1)])
def test_whole_units_and_the_value_of_one_more_mw(cost, built_mw, value):
    result = solved(pair(PEAKS, candidate(cost * SAVING, unit_mw=25)))
    assert result.investment_mw.tolist() == [built_mw]
    assert result.annual_value_per_mw == pytest.approx([value * SAVING])
    assert result.best.use.forward_mwh.item() == pytest.approx(168 * np.minimum(PEAKS, built_mw).mean())
    assert result.best.use.full_hours.item() == (168 * value if built_mw else 0)


def test_the_cheaper_of_two_candidates_on_a_link_goes_first_and_installed_capacity_counts_once():
    expansion = pair(80, candidate(2000), candidate(1000, 20), links=(link(mw=999),))
    result = solved(expansion, installed_mw={0: (hourly(10), hourly(10))})
    assert result.investment_mw == pytest.approx([50, 20])


@pytest.mark.parametrize(("ends", "built_mw"), [((0, 1), 60), ((1, 0), 120)])
def test_each_direction_has_its_profile(ends, built_mw):
    result = solved(pair(30, candidate(100, 200, shares=(0.5, 0.25)), links=(link(*ends),)))
    assert result.investment_mw == pytest.approx([built_mw])


def test_days_that_are_optimised_alone_take_their_own_hours_of_a_profile():
    monday = [1] * 24 + [0] * 144
    for cost, built_mw in (40 * 24 - 1, 30), (40 * 24 + 1, 0):
        result = solved(pair(30, candidate(cost, shares=(monday, 1)), by_days=True))
        assert result.investment_mw == pytest.approx([built_mw])


@pytest.mark.parametrize("most_groups", [2, 208])
@pytest.mark.parametrize(("weights", "built_mw"), [([3, 1, 0, 1], 30), ([1, 2, 0, 1], 80)])
def test_years_count_by_their_weights_also_in_groups(monkeypatch, most_groups, weights, built_mw):
    monkeypatch.setattr(weeks, "MOST_GROUPS", most_groups)
    demand = series(np.repeat([[30], [80], [99]], HOURS, axis=1), np.array([0, 1, 2, 1]))
    south, years = area(0, "south", demand_mw=demand), {"years": (0, 1, 2, 3), "weights": np.array(weights)}
    expansion = pair(0, candidate(SAVING), south=south, weeks=2, **years)
    result = solved(expansion)
    assert result.investment_mw == pytest.approx([built_mw])
    assert result.cost == pytest.approx(true_cost(expansion, [built_mw]))
    assert len(result.best.costs) == min(most_groups, 6)


def test_a_share_of_the_annual_cost_may_be_set_against_a_short_study():
    result = solved(pair(PEAKS, candidate(26 * SAVING, 20)), cost_years=1 / 52)
    assert result.investment_cost == pytest.approx(10 * SAVING)
    assert result.annual_value_per_mw == pytest.approx([52 * SAVING])


@pytest.mark.parametrize(("low", "high", "built_mw"), [(-np.inf, 50, [50, 0]), (130, 130, [100, 15])])
def test_limits_on_sums(low, high, built_mw):
    limit = InvestmentLimit("budget", np.array([1.0, 2.0]), low, high)
    result = solved(pair(80, candidate(1000), candidate(3000)), limits=(limit,))
    assert result.investment_mw == pytest.approx(built_mw)
    assert result.cost_without == pytest.approx(168 * 80 * 50)


def test_limits_that_no_whole_units_keep_are_named():
    with pytest.raises(NoScheduleError, match=r"No investment keeps the limits \(odd\)"):
        solved(pair(80, candidate(1, unit_mw=25)), limits=(InvestmentLimit("odd", np.ones(1), 30, 40),))


def must_be_served(demand, *candidates):
    return pair(0, *candidates, south=area(demand, "south", deficit_cost_per_mwh=None))


@pytest.mark.parametrize(("unit_mw", "built_mw"), [(None, 40), (25, 50), (20, 40)])
def test_a_line_that_does_not_pay_is_built_as_far_as_the_weeks_need_it(unit_mw, built_mw):
    result = solved(must_be_served([60, 140], candidate(2 * SAVING, unit_mw=unit_mw)))
    assert result.investment_mw == pytest.approx([built_mw])
    assert result.bound == pytest.approx(result.cost)
    assert result.cost_without is None
    assert "Without investment, a week has no dispatch" in result.notes[0]


def test_weeks_that_no_investment_saves_are_explained():
    with pytest.raises(NoScheduleError, match=r"(?s)every candidate built in full: Year 1, week 1.*by 20 MW"):
        solved(must_be_served(140, candidate(1, 20)))
    with pytest.raises(NoScheduleError, match=r"No investment within the limits \(cap\) lets every week"):
        solved(must_be_served(140, candidate(1)), limits=(InvestmentLimit("cap", np.ones(1), high=20),))


def test_with_a_reservoir_the_bound_is_of_fixed_levels_and_the_chained_cost_is_told():
    """The lake holds 20 MW for a week. Without a line it stays full, so each week starts with all of it."""
    store = reservoir(capacity_mwh=20 * 168, initial_share=1.0, heuristic=False)
    lake = hydro(0, reservoir=replace(store, water_values_per_mwh=np.full((28, 2), 10.0)))
    expansion = pair(30, candidate(100, 20), clusters=(cluster(50, area=1),), hydros=(lake,), weeks=2)
    result = solved(expansion)
    assert result.cost == pytest.approx(2000 + 2 * 168 * (20 * 10 + 10 * 50)) == result.bound
    assert result.chained_cost == pytest.approx(result.cost + 20 * SAVING) == true_cost(expansion, [20])
    assert "the bound does not cover that" in result.notes[0]
    assert result.notes[1].startswith("Do not rely on this choice")


def test_levels_that_an_investment_leaves_alone_raise_no_doubt():
    lake = hydro(24 * 20, reservoir=reservoir())
    result = solved(pair(30, candidate(100, 20), clusters=(cluster(50, area=1),), hydros=(lake,), weeks=2))
    assert result.chained_cost == pytest.approx(result.cost)
    assert len(result.notes) == 1


def test_a_bound_that_a_later_trial_disproves_is_never_reported(monkeypatch):
    real = MasterProblem.propose

    def inflated(*arguments):
        proposal = real(*arguments)
        return replace(proposal, bound=proposal.bound + 1e5 * (proposal.bound > 0))

    monkeypatch.setattr(MasterProblem, "propose", inflated)
    with pytest.raises(SolverError, match="lies above a cost"):
        solved(pair(80, candidate(1000, 80)))


def test_an_impedance_is_said_to_stay():
    assert "leaves the impedance" in solved(pair(30, candidate(1), links=(link(impedance=1.0),))).notes[0]


def test_a_cost_that_is_not_convex_is_refused():
    tolls = StudyHurdles(hourly([0, -1]), hourly(0), hourly(5))
    with pytest.raises(InputError, match="Link 0 to 1, hour 2: its two hurdle costs sum below 0"):
        solved(pair(30, candidate(1), links=(link(hurdles=tolls),)))


def test_a_dispatch_that_fails_the_audit_is_never_chosen(monkeypatch):
    real = solver.audit
    monkeypatch.setattr(solver, "audit", lambda s, d, _: real(s, replace(d, link_mw=1.1 * d.link_mw)))
    with pytest.raises(SolverError, match="fails the audit"):
        solved(pair(30, candidate(1)))


@pytest.mark.parametrize("trial", [1, 2, 4])
def test_a_stop_keeps_the_best_so_far_with_a_true_bound(trial):
    expansion = pair(np.arange(10, 94, 3), candidate(SAVING / 2, unit_mw=1))
    clock = Clock(progress=lambda text: clock.interrupt() if text.startswith(f"Trial {trial}") else None)
    if trial == 1:
        with pytest.raises(NoScheduleError, match="stopped before an investment"):
            expand(expansion, clock)
        return
    result = expand(expansion, clock)
    assert (result.status, len(result.iterations)) == ("interrupted", trial - 1)
    assert result.cost == pytest.approx(true_cost(expansion, result.investment_mw))
    assert result.bound <= true_cost(expansion, [50]) <= result.cost
