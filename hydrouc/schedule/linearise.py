"""The exact physics near one dispatch, as a linear programme with the commitment fixed.

Each running unit moves along a few chords of its own power curve. One chord ends on the next
corner of its efficiency table, since that is where an optimum usually lies.
"""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.model import Unit
from hydrouc.river.physics import gross_head_m, unit_power_mw
from hydrouc.river.water import hm3_per_m3s, midpoints, volumes_hm3
from hydrouc.river.week import Week
from hydrouc.river.zones import POWER_SLACK_MW, flow_bands, nearest_band, power_bands
from hydrouc.schedule.balance import Balance, add_balance, as_storage, legal_floor_m3s
from hydrouc.schedule.dispatch import Dispatch
from hydrouc.schedule.modes import worth_per_mw
from hydrouc.solvers.linear import LinearProgram, Optimum

TIE_BREAK = 1e-7  # against spill that gains nothing, as a share of the price of a fault


@dataclass(frozen=True, eq=False)
class Worth:
    """The objective on a scale that suits the solver: a typical MW for one period is worth about 1."""

    per_mw: Floats  # [period]
    scale: float  # times this gives the objective's own unit
    fault_per_m3s: float  # the price of water that running units lack; above any water's worth
    fault_per_mw: float


def worth_of(week: Week, gross_m: Floats) -> Worth:
    per_mw = worth_per_mw(week)
    scale = float(np.abs(per_mw).mean()) or 1.0
    dearest = max(float(np.abs(per_mw).max()) / scale, 1.0)
    cascade_mw_per_m3s = 0.01 * float(np.abs(gross_m).max(axis=1).sum()) + 1e-3
    return Worth(per_mw / scale, scale, 30 * dearest * cascade_mw_per_m3s, 1e4 * dearest)


class LocalModel:
    """`radius` is the share of its greatest flow by which a unit may move."""

    def __init__(
        self, week: Week, at: Dispatch, worth: Worth, radius: float, extra_inflow_m3s: float = 0.0
    ) -> None:
        self.week, self.at, self.worth, self.radius = week, at, worth, radius
        self.program = LinearProgram()
        self.balance: Balance = add_balance(self.program, week, legal_floor_m3s(week))
        self.program.add(self.balance.rows, self.program.columns(extra_inflow_m3s, extra_inflow_m3s), -1.0)
        self.middle_hm3 = midpoints(volumes_hm3(week, at.outflow_m3s))
        self._moves: list[tuple[int, int, Ints, Ints]] = []  # plant, unit, periods, columns [period, chord]
        self.standing = 0.0  # the programme's objective at `at` itself
        for plant in range(len(week.states)):
            self._add_plant(plant)

    def step(self, optimum: Optimum) -> Dispatch:
        flows = [flow.copy() for flow in self.at.flow_m3s]
        for plant, unit, periods, columns in self._moves:
            flows[plant][unit, periods] += optimum.values[columns].sum(axis=1)
        return Dispatch(optimum.values[self.balance.outflow].clip(0), tuple(flows))

    def _add_plant(self, index: int) -> None:
        program, plant = self.program, self.week.river.plants[index]
        flows, outflow, volume = self.at.flow_m3s[index], self.at.outflow_m3s[index], self.middle_hm3[index]
        turbined, spare = flows.sum(axis=0), self.at.spare_m3s[index]
        reach_m3s = self.radius * sum(unit.flow_m3s[1] for unit in plant.units)

        # outflow = turbined + spill - lack
        fault = self.worth.fault_per_m3s
        sums = program.rows(turbined, turbined)
        program.add(sums, self.balance.outflow[index])
        spill = spare.clip(0)
        program.add(
            sums, program.columns((spill - reach_m3s).clip(0), spill + reach_m3s, -TIE_BREAK * fault), -1.0
        )
        program.add(sums, program.columns(np.zeros(len(spare)), np.inf, -fault))
        self.standing -= fault * float(TIE_BREAK * spill.sum() + (-spare).clip(0).sum())

        gross = gross_head_m(plant, volume, outflow)
        inlet = gross - plant.loss_coefficient * turbined**2
        by_volume = (
            gross_head_m(plant, volume + 1e-5, outflow) - gross_head_m(plant, volume - 1e-5, outflow)
        ) / 2e-5
        by_outflow = (gross_head_m(plant, volume, outflow + 1e-3) - gross) / 1e-3
        by_storage, by_turbined = by_volume * hm3_per_m3s(self.week), -2 * plant.loss_coefficient * turbined
        # Power for each metre more; the rise is a column of its own, to keep the units' rows short.
        by_head = np.array(
            [
                (unit_power_mw(unit, flow, inlet + 1e-4) - unit_power_mw(unit, flow, inlet - 1e-4)) / 2e-4
                for unit, flow in zip(plant.units, flows, strict=True)
            ]
        )
        rise = program.columns(-np.inf, np.inf, self.worth.per_mw * by_head.sum(axis=0))
        here = by_storage * as_storage(self.week, self.middle_hm3)[index] + by_outflow * outflow
        heads = program.rows(here, here)
        program.add(heads, rise, -1.0)
        program.add(heads, self.balance.outflow[index], by_outflow)
        for ends in (self.balance.storage[index, :-1], self.balance.storage[index, 1:]):
            program.add(heads, ends, by_storage / 2)

        # Units tend to move together; each then feels all of them in the tailrace. That gives the
        # curvature which a flat efficiency lacks.
        sag = (by_outflow + by_turbined) * (flows > 0).sum(axis=0)
        for number, unit in enumerate(plant.units):
            on = np.flatnonzero(flows[number] > 0)
            flow = flows[number, on]
            offsets = _chord_ends(unit, flow, self.radius * unit.flow_m3s[1])
            drop = sag[on, None] * offsets
            power = unit_power_mw(unit, flow[:, None] + offsets, inlet[on, None] + drop)
            sign = np.where(self.worth.per_mw[on, None] < 0, -1.0, 1.0)
            slopes = sign * _concave_slopes(offsets, sign * (power - by_head[number, on, None] * drop))
            widths, left = np.diff(offsets), np.arange(slopes.shape[1]) < slopes.shape[1] // 2
            moves = program.columns(-widths * left, widths * ~left, self.worth.per_mw[on, None] * slopes)
            self._moves.append((index, number, on, moves))
            program.add(sums[on, None], moves, -1.0)
            program.add(heads[on, None], moves, by_turbined[on, None])
            if unit.power_mw is not None or unit.forbidden_mw:
                limits, slope = self._power_rows(unit, flow, inlet[on])
                program.add(limits[:, None], moves, slope[:, None])
                program.add(limits, rise[on], by_head[number, on])

    def _power_rows(self, unit: Unit, flow_m3s: Floats, inlet_m: Floats) -> tuple[Ints, Floats]:
        """Rows that keep each power within its band, and the power's slope on the way to the nearer limit.

        A power that is already outside pays for staying there.
        """
        power_mw = unit_power_mw(unit, flow_m3s, inlet_m)
        low, high = (nearest_band(power_bands(unit), power_mw) - power_mw[:, None]).T
        outside = np.maximum(low, -high)
        stuck = outside > POWER_SLACK_MW
        rows = self.program.rows(np.where(stuck, low, low.clip(max=0)), np.where(stuck, high, high.clip(0)))
        excuse = self.program.columns(np.zeros(stuck.sum()), np.inf, -self.worth.fault_per_mw)
        self.program.add(rows[stuck], excuse, np.sign(low[stuck]))
        self.standing -= self.worth.fault_per_mw * float(outside[stuck].sum())
        room_mw, reach_m3s = np.where(high < -low, high, low), self.radius * unit.flow_m3s[1]
        slope = power_mw / flow_m3s
        for _ in range(2):
            way = room_mw / np.where(np.abs(slope) > 1e-9, slope, 1e-9)
            way = np.copysign(np.abs(way).clip(1e-4, max(reach_m3s, 1e-4)), way)
            slope = (unit_power_mw(unit, flow_m3s + way, inlet_m) - power_mw) / way
        return rows, slope


def _chord_ends(unit: Unit, flow_m3s: Floats, reach_m3s: float) -> Floats:
    """[period, end]: offsets from the flow, rising through 0 in the middle, inside its band."""
    corners = np.r_[-np.inf, unit.efficiency.flow_m3s or (), np.inf]
    below = corners[np.searchsorted(corners, flow_m3s - 1e-6) - 1] - flow_m3s
    above = corners[np.searchsorted(corners, flow_m3s + 1e-6)] - flow_m3s
    fixed = np.tile(reach_m3s * np.array([-1, -0.15, 0, 0.15, 1]), (len(flow_m3s), 1))
    near = np.column_stack([below, above])
    near = np.where(np.abs(near) < reach_m3s, near, 0.45 * reach_m3s * np.sign(near))
    low, high = (nearest_band(flow_bands(unit), flow_m3s) - flow_m3s[:, None]).T
    return np.sort(np.hstack([fixed, near]), axis=1).clip(low.clip(max=0)[:, None], high.clip(0)[:, None])


def _concave_slopes(offsets: Floats, heights: Floats) -> Floats:
    """[period, chord]: slopes of the least concave curve over the points, so that chords fill in order."""
    run = offsets[:, None, 1:] - offsets[:, :-1, None]  # [period, first chord, last chord]
    rise = heights[:, None, 1:] - heights[:, :-1, None]
    slope = np.divide(rise, run, out=np.full(run.shape, -np.inf), where=run > 1e-7)
    chords = range(run.shape[1])
    slopes = np.column_stack([slope[:, : i + 1, i:].max(axis=2).min(axis=1) for i in chords])
    return np.where(np.isfinite(slopes), slopes, 0.0)
