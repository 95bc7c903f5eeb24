"""Seeded studies against plain runs at every investment of a grid, and against one programme."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.study.expansion import weeks
from hydrouc.study.expansion.model import InvestmentLimit
from hydrouc.study.expansion.run import expand
from tests.study.builders import SOLVER
from tests.study.expansion.cases import seeded, true_cost
from tests.study.expansion.extensive import least_cost, tangled

SEEDS = [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 5))]


@pytest.fixture(autouse=True)
def _one_solver(monkeypatch):
    monkeypatch.setattr(weeks, "WeekSolver", lambda: SOLVER)


def assert_bounded(result, least):
    assert all(each.bound <= least * (1 + 1e-9) for each in result.iterations if each.bound is not None)
    assert result.cost == pytest.approx(true_cost(result.expansion, result.investment_mw), rel=1e-9)
    assert result.gap <= 1e-6


@pytest.mark.parametrize("seed", SEEDS)
def test_whole_units_against_all_their_combinations(seed):
    expansion = seeded(seed, 30.0)
    costs = {mw: true_cost(expansion, mw) for mw in product((0, 30, 60), repeat=2)}
    for most_mw in (120, 50):
        result = expand(
            replace(expansion, limits=(InvestmentLimit("sum", np.ones(2), high=most_mw),)), Clock()
        )
        least = min(cost for mw, cost in costs.items() if sum(mw) <= most_mw)
        assert result.cost == pytest.approx(least, rel=1e-6)
        assert_bounded(result, least)


@pytest.mark.parametrize("seed", SEEDS)
def test_continuous_sizes_against_a_scan_that_is_fine_near_the_answer(seed):
    expansion = seeded(seed + 1, None)
    result = expand(expansion, Clock())
    steps = [size * np.array(way) for size in (0.05, 3) for way in product((-1, 0, 1), repeat=2) if any(way)]
    least = min(true_cost(expansion, (result.investment_mw + step).clip(0, 60)) for step in steps)
    assert result.cost <= least * (1 + 1e-6)
    assert_bounded(result, least)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


# In 31, a trial lands on the edge of what can run. In 124, building all costs a million times the best.
@pytest.mark.parametrize(("seed", "lavish"), [(3, False), slow(17, False), slow(31, False), slow(124, True)])
def test_against_one_programme_over_all_weeks(seed, lavish):
    expansion = tangled(seed)
    if lavish:
        vast = (replace(c, max_mw=1e6 * c.unit_mw if c.unit_mw else 1e9) for c in expansion.candidates)
        expansion = replace(expansion, candidates=tuple(vast))
    if (least := least_cost(expansion)) == np.inf:
        with pytest.raises(NoScheduleError, match="lets every week run"):
            expand(expansion, Clock())
        return
    result = expand(expansion, Clock())
    assert result.cost == pytest.approx(least, rel=1e-6)
    assert result.cost == pytest.approx(least_cost(expansion, result.investment_mw), rel=1e-8)
    assert max(each.bound for each in result.iterations if each.bound is not None) <= least + 1e-8 * abs(
        least
    )
