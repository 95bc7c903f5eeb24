"""A week's outflows valued on the tables, each plant with its best commitment for them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.physics import MW_PER_M3S_M, gross_head_m
from hydrouc.river.water import midpoints, volumes_hm3
from hydrouc.river.week import Week
from hydrouc.schedule.balance import legal_floor_m3s, volume_limits_hm3
from hydrouc.schedule.dispatch import ROUNDING_HM3
from hydrouc.schedule.modes import Modes
from hydrouc.schedule.paths import best_path
from hydrouc.schedule.refine.lattice import Gains, gains_at


@dataclass(frozen=True, eq=False)
class Operation:
    outflow_m3s: Floats  # [plant, period]
    volume_hm3: Floats  # [plant, period + 1]
    commitment: Ints  # [plant, period]
    values: Floats  # [plant], after starts; -inf where a limit is broken

    @property
    def value(self) -> float:
        return float(self.values.sum())


class Valuer:
    def __init__(self, week: Week, modes: list[Modes]) -> None:
        self.week, self.modes = week, modes
        self.limits_hm3, self.floor_m3s = volume_limits_hm3(week), legal_floor_m3s(week)
        dearest = float(np.abs(modes[0].worth_per_mw).max()) or 1.0
        self.gains = []
        for index, plant in enumerate(modes):
            fall_m = sum(modes[below].tables.heads_m[-1] for below in week.river.path_to_mouth(index))
            at = plant.outflow
            lack_price = 3 * dearest * MW_PER_M3S_M * float(fall_m)  # above any worth of water
            self.gains.append(
                Gains(
                    at.heads_m,
                    at.step_m3s,
                    at.best_mw,
                    at.least_m3s,
                    at.least_mw,
                    plant.worth_per_mw,
                    lack_price,
                )
            )

    def gain(
        self,
        plant: int,
        periods: Ints,
        modes: Ints,
        volume_hm3: Floats,
        outflow_m3s: Floats,
        gated: bool = True,
    ) -> Floats:
        """[point, slot] for `modes` [point, slot]; the other arrays are [point]."""
        gross = gross_head_m(self.week.river.plants[plant], volume_hm3, outflow_m3s)
        # One memory layout for each argument, or numba would compile the kernel again for each.
        return gains_at(
            self.gains[plant], periods.copy(), modes.copy(), gross.copy(), outflow_m3s.copy(), gated
        )

    def operation(
        self, outflow_m3s: Floats, before: Operation | None = None, changed: Iterable[int] = ()
    ) -> Operation:
        """With `before`, only the `changed` plants are valued anew."""
        volume = volumes_hm3(self.week, outflow_m3s)
        if before is None:
            changed = range(len(self.modes))
            commitment, values = np.zeros(outflow_m3s.shape, np.int64), np.zeros(len(self.modes))
        else:
            commitment, values = before.commitment.copy(), before.values.copy()
        for plant in changed:
            modes, outflow = self.modes[plant], outflow_m3s[plant]
            every = np.tile(np.arange(len(modes.members)), (len(outflow), 1))
            gains = self.gain(
                plant, np.arange(len(outflow)), every, midpoints(volume[plant]), outflow, gated=False
            )
            commitment[plant], values[plant] = best_path(modes, np.where(modes.allowed, gains.T, -np.inf))
            low, high = self.limits_hm3[:, plant]
            beyond_hm3 = np.maximum(low - volume[plant], volume[plant] - high).max()
            if beyond_hm3 > 10 * ROUNDING_HM3 or (outflow < self.floor_m3s[plant] - 1e-5).any():
                values[plant] = -np.inf
        return Operation(outflow_m3s, volume, commitment, values)
