"""Seeded weeks with pumps, overflow and rule curves, against a programme of their two halves."""

import numpy as np
import pytest
from scipy.optimize import linprog

from hydrouc.clock import Clock
from hydrouc.study.model import PowerLimit
from hydrouc.study.water_values.run import Settings, value_study
from tests.study.builders import cluster, daily, hourly, hydro, reservoir, study

SIZE_MWH, HALF = 10_000.0, 84


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def test_the_worth_at_each_level_and_at_both_curves(seed):
    random = np.random.default_rng(seed)
    demand, inflow, efficiency = random.uniform(0, [40, 150]), random.uniform(5, 70), random.uniform(0.6, 0.9)
    low, high, spilling = random.uniform(0, 0.4), random.uniform(0.6, 1), random.uniform(0, 9)
    levels, slopes = np.linspace(0, SIZE_MWH, 7), np.sort(random.uniform(-5, 150, 6))[::-1]
    lake = reservoir(
        capacity_mwh=SIZE_MWH,
        low_share=daily(low),
        high_share=daily(high),
        hard_bounds=True,
        pumps=PowerLimit(hourly(20)),
        pump_efficiency=efficiency,
        overflow_cost_per_mwh=spilling,
    )
    clusters = cluster(10, unit_mw=50), cluster(80, unit_mw=40)
    made = study(demand.repeat(HALF), *clusters, hydros=(hydro(24 * inflow, 30, reservoir=lake),))
    ends = {"lake": np.array([levels, np.r_[0, slopes.cumsum()] * levels[1]])}
    (values,) = value_study(made, Settings(7, ends=ends), Clock()).reservoirs

    def exact(start):
        """A half has two clusters, a deficit, a surplus, turbines, pumps, overflow and its last level."""
        costs = np.r_[np.tile(HALF * np.array([10, 80, 1000, 0, 0, 0, spilling, 0]), 2), -slopes]
        bounds = []
        for mw in demand:
            bounds += [(0, most) for most in (50, 40, mw, None, 30, 20, inflow)]
            bounds.append((low * SIZE_MWH, high * SIZE_MWH))
        rows = np.zeros((5, len(costs)))
        rows[:4, :16] = np.kron(
            np.eye(2), [[1, 1, 1, -1, 1, -1, 0, 0], [0, 0, 0, 0, HALF, -HALF * efficiency, HALF, 1]]
        )
        rows[3, 7], rows[4, 15], rows[4, 16:] = -1, -1, 1
        sides = [demand[0], start + HALF * inflow, demand[1], HALF * inflow, 0]
        return -linprog(costs, A_eq=rows, b_eq=sides, bounds=bounds + [(0, levels[1])] * 6).fun

    starts = np.unique(levels.clip(low * SIZE_MWH, high * SIZE_MWH))
    assert np.interp(starts, levels, values.worth[0]) == pytest.approx([*map(exact, starts)], abs=1.0)
