"""The rules that link periods or plants, as rows that the bound prices instead of keeping.

Each row is linear in a few quantities of a plant and period. Every schedule keeps it, or pays the row's
penalty for each unit by which it does not.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array, vstack

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.river.audit.derived_limits import outage_overrides
from hydrouc.river.limits import limits, volume_extent_hm3
from hydrouc.river.routing import end_share, hm3_per_m3s
from hydrouc.river.rules.base import Limit
from hydrouc.river.rules.power import DEMAND
from hydrouc.river.rules.volume import FINAL_VOLUME
from hydrouc.river.week import Week
from hydrouc.schedule.bound.backwater import rise_lines, tail_reservoir
from hydrouc.schedule.diagnosis.extremes import flattest_m_per_hm3
from hydrouc.solvers.linear_series import Linear

_HOURS_TOLERANCE = 1e-5  # more than the audit forgives of a run or a rest


class Priced(IntEnum):
    """The quantities in which the rows are written. Each has a value for every plant and period."""

    OUTFLOW = 0  # m3/s, turbined plus spilled
    TURBINED = 1  # m3/s
    POWER = 2  # MW
    RESERVE = 3  # MW
    STORAGE = 4  # at the period's end, in m3/s for a typical period since the week began
    BACKWATER = 5  # m, from the middle of its range
    RUNNING = 6  # units, generating or pumping
    STARTS = 7  # the rise in that number
    STOPS = 8


@dataclass(frozen=True, eq=False)
class PricedRules:
    """The rows `low <= matrix @ quantities <= high`. Columns run over [Priced, plant, period]."""

    shape: tuple[int, int, int]  # of the columns
    matrix: csr_array
    low: Floats  # [row]
    high: Floats
    penalty: Floats  # [row], inf where the row is hard

    def __len__(self) -> int:
        return len(self.low)

    def uses(self, quantity: Priced, plant: int | None = None) -> bool:
        """Tell whether any row holds this quantity: of one plant, or of any."""
        kinds, plants, _ = np.unravel_index(self.matrix.indices, self.shape)
        return bool(((kinds == quantity) & ((plants == plant) | (plant is None))).any())

    def admissible(self, prices: Floats) -> Floats:
        """Move prices to the nearest that give a bound: positive on an upper limit, within its penalty."""
        most, least = (np.where(np.isfinite(end), self.penalty, 0.0) for end in (self.high, self.low))
        return np.asarray(np.nan_to_num(prices).clip(-least, most))

    def constant(self, prices: Floats) -> float:
        """Return what the limits themselves add to the bound, at admissible prices."""
        return float(prices @ np.where(prices > 0, self.high, np.where(prices < 0, self.low, 0.0)))

    def gains(self, prices: Floats) -> Floats:
        """Return what one unit of each quantity [Priced, plant, period] earns at these prices."""
        return np.asarray(-(self.matrix.T @ prices)).reshape(self.shape)


@dataclass(frozen=True, eq=False)
class _PricedQuantities:
    """One plant's quantities as columns of the rows, in the form that the rules read."""

    week: Week
    plant: int
    columns: Ints  # [Priced, period]

    def of(self, quantity: Priced) -> Linear:
        return Linear.of(self.columns[quantity])

    @property
    def generating_m3s(self) -> Linear:
        return self.of(Priced.TURBINED)

    @property
    def spill_m3s(self) -> Linear:
        # The outflow is net of pumping, which has no column. A row that holds a NaN is left out.
        pumped = np.nan if self.week.river.plants[self.plant].pumping_capacity_m3s else 0.0
        return self.of(Priced.OUTFLOW) - self.of(Priced.TURBINED) + pumped

    @property
    def spill_capacity_m3s(self) -> Linear:
        raise NotImplementedError("the bound cannot price a limit on the spillway's capacity")

    @property
    def power_mw(self) -> Linear:
        return self.of(Priced.POWER)

    @property
    def reserve_mw(self) -> Linear:
        return self.of(Priced.RESERVE)

    @property
    def volume_hm3(self) -> Linear:
        return (
            self.of(Priced.STORAGE) * hm3_per_m3s(self.week) + self.week.states[self.plant].initial_volume_hm3
        )

    @property
    def level_gain_m(self) -> Linear:
        """The rise at the forebay's flattest slope, which is never more than the true one, either way."""
        slope = flattest_m_per_hm3(
            self.week.river.plants[self.plant], volume_extent_hm3(self.week, self.plant)
        )
        return self.of(Priced.STORAGE).change() * (slope * hm3_per_m3s(self.week))

    def change(self, series: Linear) -> Linear:
        return series.change()


def _is_priced(week: Week, limit: Limit) -> bool:
    if limit.rule is DEMAND:  # a system's band of power only steers the search
        return week.objective == "demand"
    is_soft = limit.price is not None and limit.rule is not FINAL_VOLUME  # that one is in the end gain
    return is_soft or limit.rule.treatment.bound == "prices it"


def _recent(week: Week, events: Linear, hours: float, is_excused: Bools) -> tuple[Linear, Bools]:
    """Sum, for each period, the events less than `hours` before its start; and say where all of them bind.

    The first period's are left out, since the units before the week are not counted.
    """
    begins, now = week.edges_hours[:-1], np.arange(week.periods)
    first = np.searchsorted(begins, begins - hours + _HOURS_TOLERANCE).clip(1)
    targets = np.repeat(now, (now - first + 1).clip(0))
    sources = first[targets] + np.arange(len(targets)) - np.searchsorted(targets, targets)
    excused = np.r_[0, np.cumsum(is_excused)]
    return events.summed(week.periods, targets, sources), (now > first) & (
        excused[now + 1] == excused[first.clip(max=now)]
    )


def _minimum_times(week: Week, plant: _PricedQuantities) -> list[tuple[Linear, Floats]]:
    """Return the rows of minimum times, summed over a plant's units, and each one's upper limit.

    Units that started lately are still running, and those that stopped lately are still at rest.
    """
    units, running = week.river.plants[plant.plant].units, plant.of(Priced.RUNNING)
    rows = []
    if up_hours := min((unit.min_up_hours for unit in units), default=0.0):
        has_outage = np.asarray((~week.in_service(plant.plant)).any(axis=0))
        started, binds = _recent(week, plant.of(Priced.STARTS), up_hours, has_outage)
        rows.append((started - running, np.where(binds, 0.0, np.inf)))
    if down_hours := min((unit.min_down_hours for unit in units), default=0.0):
        waived = np.asarray(outage_overrides(week)[plant.plant].rests.any(axis=0))
        stopped, binds = _recent(week, plant.of(Priced.STOPS), down_hours, waived)
        rows.append((stopped + running, np.where(binds, float(len(units)), np.inf)))
    return rows


@lru_cache(maxsize=8)
def priced_rules(week: Week) -> PricedRules:
    """Write the week's priced limits, its minimum times and its backwater as rows."""
    shape = len(Priced), len(week.states), week.periods
    columns = np.arange(np.prod(shape)).reshape(shape)
    plants = [_PricedQuantities(week, plant, columns[:, plant]) for plant in range(shape[1])]
    unlimited = np.full(week.periods, np.inf)
    blocks = [
        (limit.quantity(plants), limit.low, limit.high, unlimited if limit.price is None else limit.price)
        for limit in limits(week)
        if _is_priced(week, limit)
    ]
    blocks += [
        (row, -unlimited, high, unlimited) for plant in plants for row, high in _minimum_times(week, plant)
    ]
    for plant in plants:
        if (below := tail_reservoir(week, plant.plant)) is not None:
            storage_hm3 = plants[below].of(Priced.STORAGE).change() * hm3_per_m3s(week)
            volume_hm3 = plants[below].volume_hm3 - storage_hm3 * (1 - end_share(week))
            for slope, *ends_m in rise_lines(week, plant.plant, below):
                low, high = np.outer(ends_m, np.ones(week.periods))
                blocks.append((plant.of(Priced.BACKWATER) - volume_hm3 * slope, low, high, unlimited))
    matrices, ends = [csr_array((0, columns.size))], [np.zeros((3, 0))]
    for series, low, high, penalty in blocks:
        is_limited = (np.isfinite(low) | np.isfinite(high)) & np.isfinite(series.constant)
        entries = series.coefficients, (series.places, series.columns)
        matrices.append(csr_array(entries, (week.periods, columns.size))[is_limited])
        ends.append(np.array([low - series.constant, high - series.constant, penalty])[:, is_limited])
    matrix = csr_array(vstack(matrices))
    matrix.eliminate_zeros()  # turbined flow cancels out of an outflow
    return PricedRules(shape, matrix, *np.hstack(ends))
