"""Combination tables as a scheduler wants them: against gross head and total outflow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Singles
from hydrouc.river.physics import unit_power_mw
from hydrouc.tables.combinations import Combination, PlantTables
from hydrouc.tables.grid import locate
from hydrouc.tables.programme import by_outflow_mw

# The least flow of units that cannot run. Finite, so that it can be interpolated.
NEVER_M3S = 1e12
_MOST_STEPS = 2048


@dataclass(frozen=True, eq=False)
class OutflowTables:
    """What the units cannot take, or would lose power by taking, is spilled."""

    heads_m: Floats
    step_m3s: float
    best_mw: Singles  # [combination, gross head, step of outflow]; constant past the last step
    least_m3s: Floats  # [combination, gross head]; below it `best_mw` is only a smooth continuation
    least_mw: Floats  # [combination, gross head], the power at the least flow
    most_m3s: Floats  # [combination, gross head], the most that the units can take

    def best_at(self, gross_m: Floats, outflow_m3s: Floats) -> Floats:
        """[combination, ...]"""
        head, up = locate(self.heads_m, gross_m)
        step, on = locate(self.step_m3s * np.arange(self.best_mw.shape[2], dtype=np.float64), outflow_m3s)
        below = (1 - on) * self.best_mw[:, head, step] + on * self.best_mw[:, head, step + 1]
        above = (1 - on) * self.best_mw[:, head + 1, step] + on * self.best_mw[:, head + 1, step + 1]
        return np.asarray((1 - up) * below + up * above)

    def least_at(self, gross_m: Floats) -> tuple[Floats, Floats]:
        """The least flow and the power there, both [combination, ...]."""
        head, up = locate(self.heads_m, gross_m)
        flow, power = (
            (1 - up) * at[:, head] + up * at[:, head + 1] for at in (self.least_m3s, self.least_mw)
        )
        return np.where(flow > 1e-6 * NEVER_M3S, NEVER_M3S, flow), power


def outflow_tables(tables: PlantTables, combinations: Sequence[Combination]) -> OutflowTables:
    plant, heads = tables.plant, tables.heads_m
    sources = [tables.table(units) for units in combinations]
    capacity = max(table.step_m3s * table.power_mw.shape[1] for table in sources)
    step = max(*(table.step_m3s for table in sources), 2.0 ** math.ceil(math.log2(capacity / _MOST_STEPS)))
    outflows = step * np.arange(math.ceil(capacity / step) + 1)
    best = np.empty((len(sources), len(heads), len(outflows)), np.float32)
    least_m3s, least_mw = _least_operation(tables, combinations)
    for row, table in enumerate(sources):
        power = by_outflow_mw(table.power_mw, heads, table.step_m3s, plant.loss_coefficient)
        power = power[:, np.minimum(outflows / table.step_m3s, power.shape[1] - 1).astype(int)]
        share = np.minimum(outflows / np.maximum(least_m3s[row, :, None], 1e-9), 1.0)
        best[row] = np.maximum(power, share * least_mw[row, :, None])
    most_m3s = np.array([tables.most_flow_m3s[list(units)].sum(axis=0) for units in combinations])
    for most in most_m3s:
        most[:] = np.interp(heads - plant.loss_coefficient * most**2, heads, most)
    return OutflowTables(heads, step, best, least_m3s, least_mw, most_m3s)


def _least_operation(tables: PlantTables, combinations: Sequence[Combination]) -> tuple[Floats, Floats]:
    plant, heads = tables.plant, tables.heads_m
    unit_least = np.minimum(tables.least_flow_m3s, NEVER_M3S)
    flows, powers = np.zeros((2, len(combinations), len(heads)))
    for row, units in enumerate(combinations):
        turbined = sum(np.minimum(unit_least[unit], plant.units[unit].flow_m3s[1]) for unit in units)
        inlet = heads - plant.loss_coefficient * turbined**2
        for unit in units:
            flow = np.interp(inlet, heads, unit_least[unit])
            runs = flow <= plant.units[unit].flow_m3s[1] + 1e-6
            flows[row] += np.where(runs, flow, NEVER_M3S)
            powers[row] += unit_power_mw(plant.units[unit], np.where(runs, flow, 0.0), inlet)
    return flows, powers
