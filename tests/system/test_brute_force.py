"""Small random systems agree with enumeration. HYDROUC_SEEDS=200 runs more of each kind."""

import math
import os

import pytest

from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.system.audit import audit
from hydrouc.system.groups import groups_of
from hydrouc.system.run import solve
from tests.system.brute import optimum
from tests.system.builders import system, thermal
from tests.system.random_systems import SHAPES, random_system

SEEDS = range(int(os.environ.get("HYDROUC_SEEDS", "6")))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", SHAPES)
def test_the_optimum_lies_between_the_bound_and_the_cost(kind, seed):
    case = random_system(kind, seed)
    best = optimum(case)
    if best == math.inf:
        with pytest.raises(NoScheduleError) as refusal:
            solve(case, clock=Clock(), gap=1e-6)
        assert "none was proven impossible" not in str(refusal.value)
        return
    outcome = solve(case, clock=Clock(), gap=1e-6)
    rounding = 0.01 + 1e-6 * abs(best)
    assert audit(case, outcome.dispatch) == []
    assert outcome.raw_bound - rounding <= best <= outcome.account.cost + rounding
    assert outcome.account.cost - outcome.raw_bound <= 2 * rounding


def test_identical_units_do_not_stop_where_their_limit_is_below_their_minimum():
    keys = {"min_mw": [30, 10], "stop_limit_mw": [30, 10], "fixed_cost_per_hour": 100, "running": True}
    case = system([105, 50], thermal("A", **keys), thermal("B", **keys), deficit_cost_per_mwh=500)
    assert solve(case, clock=Clock(), gap=0).account.cost == pytest.approx(optimum(case)) == 400


def test_identical_units_are_often_counted_together():
    merged = [len(groups_of(random_system("identical", seed))) == 1 for seed in range(40)]
    assert sum(merged) > len(merged) / 3
