"""The best commitment for given outflows, as a shortest path through the modes."""

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.kernels import kernel
from hydrouc.river.heads import gross_heads_m
from hydrouc.river.week import Week
from hydrouc.schedule.modes import Modes


def best_commitment(week: Week, modes: list[Modes], outflow_m3s: Floats) -> Ints:
    """[plant, period]"""
    values = (
        plant.values(*at)
        for plant, *at in zip(modes, gross_heads_m(week, outflow_m3s), outflow_m3s, strict=True)
    )
    return np.array([best_path(plant, gains)[0] for plant, gains in zip(modes, values, strict=True)])


def best_path(modes: Modes, values: Floats) -> tuple[Ints, float]:
    """The commitment that earns most after starts, and what it earns; `values` is [mode, period]."""
    path, total = _best_path(np.ascontiguousarray(values.T), modes.switch_charge, modes.first_charge)
    return path, float(total)


@kernel
def _best_path(values: Floats, switch_charge: Floats, first_charge: Floats) -> tuple[Ints, float]:
    periods, modes = values.shape
    best = np.empty((periods, modes))
    came_from = np.zeros((periods, modes), np.int64)
    for mode in range(modes):
        best[0, mode] = values[0, mode] - first_charge[mode]
    for t in range(1, periods):
        for mode in range(modes):
            arriving, came_from[t, mode] = best[t - 1, mode], mode  # on a tie, stay
            for before in range(modes):
                if best[t - 1, before] - switch_charge[before, mode] > arriving:
                    arriving, came_from[t, mode] = best[t - 1, before] - switch_charge[before, mode], before
            best[t, mode] = arriving + values[t, mode]
    path = np.zeros(periods, np.int64)
    for mode in range(modes):
        if best[-1, mode] > best[-1, path[-1]]:
            path[-1] = mode
    for t in range(periods - 1, 0, -1):
        path[t - 1] = came_from[t, path[t]]
    return path, best[-1, path[-1]]
