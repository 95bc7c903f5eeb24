"""Long minimum times are stated through running totals, which must change nothing."""

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.study.solver import WeekSolver
from hydrouc.system.formulation import clusters
from hydrouc.system.model import Area, Cluster, System


@pytest.mark.parametrize("cyclic", [True, False])
@pytest.mark.parametrize(("up", "down"), [(5, 3), (2, 7), (12, 12)])
def test_running_totals_give_the_same_optimum(cyclic, up, down, monkeypatch):
    random, zeros = np.random.default_rng(up), np.zeros(12)
    available = 50.0 * random.choice([3, 4, 4, 4], 12)
    units = Cluster("c", 0, 40.0, 50.0, available, zeros, zeros + 10, 5.0, 20.0, up, down, running_before=2)
    area = Area("a", random.uniform(0, 200, 12), 300.0, 100.0)
    system = System("s", 1.0, (area,), zeros, clusters=(units,), counting="relaxed", cyclic=cyclic)
    costs = []
    for steps in (1, 12):
        monkeypatch.setattr(clusters, "_LONG_STEPS", steps)
        costs.append(WeekSolver().first_pass(system, Clock()).cost)
    assert costs[0] == pytest.approx(costs[1], rel=1e-9)
