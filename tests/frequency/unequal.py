"""Seeded small systems with one plant of unequal turbines. All is invented."""

from dataclasses import replace

import numpy as np

from hydrouc.frequency.criteria import SecurityCriteria
from hydrouc.system.model import CoupledRiver, Dynamics, Grid, WaterColumn
from tests.builders import MW_PER_M3S, curved_plant, curved_unit, plant, unit, week
from tests.system.builders import constraint, system, thermal


def unequal_system(seed, curved=False):
    """And rules for it. Unless `curved`, the head and the efficiencies are constant."""
    dice = np.random.default_rng(seed)
    periods, sizes = (
        int(dice.integers(1, 4)),
        [dice.uniform(6, 14), dice.uniform(22, 40), dice.uniform(8, 20)],
    )
    sizes = sizes[: dice.integers(2, 4)]
    ranges = [(dice.uniform(0.1, 0.55) * size, size) for size in sizes]
    if curved:
        dam = curved_plant(
            units=[curved_unit(*at) for at in zip("ABC", sizes, strict=False)], loss_coefficient=1e-3
        )
    else:
        dam = plant(units=[unit(name, flow_m3s=flows) for name, flows in zip("ABC", ranges, strict=False)])
    inflow = np.full((1, periods), dice.uniform(0.2, 0.7) * sum(sizes))
    dynamics = tuple(Dynamics(1.15 * size, dice.uniform(3, 5), 0.04, water=WaterColumn()) for size in sizes)
    units = [
        thermal(
            f"G{number}",
            min_mw=dice.uniform(1, 4),
            max_mw=30,
            cost_per_mwh=dice.uniform(40, 120),
            fixed_cost_per_hour=dice.uniform(50, 300),
            dynamics=Dynamics(36, dice.uniform(3, 6), 0.05, (0, 1), (0.3, 4)),
        )
        for number in range(dice.integers(2, 4))
    ]
    river = CoupledRiver("River", week([dam], inflow, price=[0] * periods), dynamics=dynamics)
    case = system(dice.uniform(22, 42, periods), *units, grid=Grid(load_damping=1.0, window_s=15))
    rules = (
        SecurityCriteria(dice.uniform(48.0, 48.9))
        if seed % 2
        else SecurityCriteria(rocof_hz_per_s=dice.uniform(0.7, 1.3))
    )
    return replace(case, rivers=(river,)), rules


def without_river(case):
    """At a constant head and efficiency, turbines are thermal units without costs that share some energy."""
    (river,) = case.rivers
    turbines = [
        thermal(each.name, min_mw=low, max_mw=top, dynamics=dynamics)
        for each, dynamics in zip(river.week.river.plants[0].units, river.dynamics, strict=True)
        for low, top in [MW_PER_M3S * np.array(each.flow_m3s)]
    ]
    terms = [("thermal", len(case.thermals) + at, 1.0) for at in range(len(turbines))]
    water = constraint(*terms, high=MW_PER_M3S * river.week.inflow_m3s.sum(), span_steps=case.periods)
    return system(case.demand_mw, *case.thermals, *turbines, grid=case.grid, constraints=[water])
