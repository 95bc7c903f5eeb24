"""A week's outflows valued on the tables, each plant with its best commitment for them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.limits import limits
from hydrouc.river.physics import MW_PER_M3S_M, gross_head_m
from hydrouc.river.routing import at_head_time, backwater_m, hm3_per_m3s, volumes_hm3
from hydrouc.river.rules.volume import VOLUME
from hydrouc.river.week import Week
from hydrouc.schedule import balance
from hydrouc.schedule.modes import Modes, best_path
from hydrouc.schedule.search.lattice import Gains, gains_at
from hydrouc.schedule.unit_flows import ROUNDING_HM3


@dataclass(frozen=True, eq=False)
class ValuedOutflows:
    """A week's outflows with their volumes, each plant's best commitment for them, and its value."""

    outflow_m3s: Floats  # [plant, period]
    volume_hm3: Floats  # [plant, period + 1]
    head_volume_hm3: Floats  # [plant, period]
    backwater_m: Floats  # [plant, period]
    commitment: Ints  # [plant, period]
    values: Floats  # [plant], after starts; -inf where a limit is broken

    @property
    def value(self) -> float:
        return float(self.values.sum())


class TableEvaluator:
    """Values a week's outflows quickly on the power tables, for the local search."""

    def __init__(self, week: Week, modes: list[Modes]) -> None:
        self.week, self.modes = week, modes
        self.limits_hm3 = balance.volume_limits_hm3(week)
        self.outflow_limits_m3s = balance.outflow_limits_m3s(week)
        self.scales_m3s = balance.flow_scales_m3s(week)
        self._end_gains = [balance.end_gain_table(week, plant) for plant in range(len(modes))]
        self._soft_volumes = [it for it in limits(week) if it.rule is VOLUME and it.price is not None]
        dearest = float(np.abs(modes[0].worth_per_mw).max())
        slopes = (np.abs(np.diff(gains) / np.diff(at)) for at, gains in self._end_gains)
        kept = max(float(slope.max(initial=0.0)) for slope in slopes)
        self.gains = []
        for index, plant in enumerate(modes):
            fall_m = sum(modes[below].tables.heads_m[-1] for below in week.river.network.path_to_mouth(index))
            # Above any worth of water.
            lack_price = 3 * max(dearest * MW_PER_M3S_M * float(fall_m), kept * hm3_per_m3s(week))
            at = plant.outflow
            tables = (at.heads_m, at.step_m3s, at.best_mw, at.least_m3s, at.least_mw, at.most_m3s)
            spill_limits_m3s = balance.spill_limits_m3s(week, index)
            self.gains.append(Gains(*tables, spill_limits_m3s, plant.worth_per_mw, lack_price))

    def gain(
        self, plant: int, periods: Ints, modes: Ints, gross_m: Floats, outflow_m3s: Floats, gated: bool = True
    ) -> Floats:
        """Return a plant's gain [point, slot] in `modes` [point, slot]; the other arrays are [point]."""
        # One memory layout for each argument, or numba would compile the kernel again for each.
        points = periods.copy(), modes.copy(), gross_m.copy(), outflow_m3s.copy()
        return gains_at(self.gains[plant], *points, gated)

    def valued_moments(self, plant: int) -> Ints:
        """Return the period ends at which a plant's volume itself adds to the objective."""
        valued = np.arange(1, self.week.periods + 1) == self.week.periods * self._end_gains[plant][1].any()
        for limit in self._soft_volumes:
            if limit.plant == plant:
                valued |= np.isfinite(limit.low) | np.isfinite(limit.high)
        return np.flatnonzero(valued) + 1

    def volume_gain(self, plant: int, moment: int, volume_hm3: Floats) -> Floats:
        """Return what volumes add to the objective at a moment: end value less soft penalties."""
        gain = np.interp(volume_hm3, *self._end_gains[plant]) * (moment == self.week.periods)
        for limit in self._soft_volumes:
            if limit.plant == plant and limit.price is not None:
                excess = np.maximum(limit.low[moment - 1] - volume_hm3, volume_hm3 - limit.high[moment - 1])
                gain -= limit.price[moment - 1] * excess.clip(0)
        return np.asarray(gain)

    def evaluate(
        self, outflow_m3s: Floats, before: ValuedOutflows | None = None, changed: Iterable[int] = ()
    ) -> ValuedOutflows:
        """Value outflows at their best commitment. With `before`, only `changed` plants are redone."""
        volume = volumes_hm3(self.week, outflow_m3s)
        setting = at_head_time(self.week, volume)
        backwater = np.array([backwater_m(self.week, plant, setting) for plant in range(len(volume))])
        if before is None:
            changed = range(len(self.modes))
            commitment, values = np.zeros(outflow_m3s.shape, np.int64), np.zeros(len(self.modes))
        else:
            commitment, values = before.commitment.copy(), before.values.copy()
        for plant in changed:
            modes, outflow = self.modes[plant], outflow_m3s[plant]
            every = np.tile(np.arange(len(modes.members)), (len(outflow), 1))
            gross = gross_head_m(modes.tables.plant, setting[plant], outflow, backwater[plant])
            gains = self.gain(plant, np.arange(len(outflow)), every, gross, outflow, gated=False)
            commitment[plant], values[plant] = best_path(modes, np.where(modes.allowed, gains.T, -np.inf))
            moments = self.valued_moments(plant)
            values[plant] += sum(self.volume_gain(plant, at, volume[plant, at]) for at in moments)
            (low, high), (least, most) = self.limits_hm3[:, plant], self.outflow_limits_m3s[:, plant]
            beyond_hm3 = np.maximum(low - volume[plant], volume[plant] - high).max()
            if beyond_hm3 > 10 * ROUNDING_HM3 or np.maximum(least - outflow, outflow - most).max() > 2e-4:
                values[plant] = -np.inf
        return ValuedOutflows(outflow_m3s, volume, setting, backwater, commitment, values)
