"""The exact physics near one dispatch, as a linear programme with the commitment fixed.

Each running unit moves along a few chords of its own power curve. One chord ends on the next
corner of its efficiency table, since that is where an optimum usually lies.
"""

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.river.limits import has_limit, limits
from hydrouc.river.model import Unit
from hydrouc.river.physics import penstock_members, spill_capacity_m3s, unit_power_mw
from hydrouc.river.rules.power import RESERVE
from hydrouc.river.schedule import Schedule
from hydrouc.river.zones import (
    FAR_M3S,
    FLOW_SLACK_M3S,
    POWER_SLACK_MW,
    greatest_power_mw,
    moving_gaps,
    nearest_band,
    power_bands,
    signed_bands,
)
from hydrouc.schedule.balance import flow_scales_m3s, volume_limits_hm3
from hydrouc.schedule.linearised import LinearisedWeek, PlantTerms
from hydrouc.schedule.merit import ObjectiveScale
from hydrouc.schedule.unit_flows import UnitFlows
from hydrouc.solvers.compiled import Point
from hydrouc.solvers.linear_series import Linear

_STRETCH_PERIODS = 200


class LocalModel(LinearisedWeek):
    """`radius` is the share of its greatest flow by which a unit may move.

    If `anchored`, a long horizon keeps its volumes at a few moments. That cuts the programme into
    stretches, without which the simplex method's time grows with the square of the periods.
    """

    def __init__(
        self,
        at: Schedule,
        worth: ObjectiveScale,
        radius: float,
        anchored: bool,
        extra_inflow_m3s: float = 0.0,
    ) -> None:
        limits_hm3, periods = volume_limits_hm3(at.week), at.week.periods
        if anchored:
            cuts = np.linspace(0, periods, periods // _STRETCH_PERIODS + 1).astype(int)[1:-1]
            limits_hm3[:, :, cuts] = at.volume_hm3.clip(*limits_hm3)[:, cuts]
        super().__init__(at, worth, limits_hm3)
        self.radius = radius
        self.program.add(self.balance.rows, self.program.columns(extra_inflow_m3s, extra_inflow_m3s), -1.0)
        # Where less power can be wanted, chords could fill out of order; a small toll on moving stops that.
        self._toll = 3 * worth.tie_break_per_m3s * any(limit.rule.unit == "MW" for limit in limits(self.week))
        self._moves: list[list[Linear]] = []  # [plant][unit]
        self.close([self._add_plant(plant) for plant in range(len(self.week.states))])

    def step(self, optimum: Point) -> UnitFlows:
        flows = (
            flow + np.reshape([move.at(optimum.values) for move in moves], flow.shape)
            for flow, moves in zip(self.at.plan.flow_m3s, self._moves, strict=True)
        )
        return UnitFlows(optimum.values[self.balance.outflow], tuple(flows))

    def _add_plant(self, index: int) -> PlantTerms:
        program, plant, periods = self.program, self.week.river.plants[index], self.week.periods
        flows, spill_now = self.at.plan.flow_m3s[index], self.at.plan.spill_m3s[index].clip(0)
        # Metres of head for each m3/s more through the plant, and through each unit's shared penstock.
        by_outflow, by_turbined = (
            self.head_by_outflow(index),
            -2 * plant.loss_coefficient * np.abs(flows.sum(axis=0)),
        )
        by_penstock = [
            (-2 * loss * np.abs(flows[units].sum(axis=0)), units) for loss, units in penstock_members(plant)
        ]
        # Units tend to move together; each then feels all of them in its head. That gives the
        # curvature which a flat efficiency lacks.
        sag = np.tile((by_outflow + by_turbined) * (flows != 0).sum(axis=0), (len(flows), 1))
        for slope, units in by_penstock:
            sag[units] += slope * (flows[units] != 0).sum(axis=0)
        # A rise of head is a column of its own, to keep the units' rows short.
        rise, *penstock_rises = (
            Linear.of(program.columns(-np.inf, np.full(periods, np.inf))) for _ in range(len(by_penstock) + 1)
        )
        rises = [rise] * len(flows)
        for own, (_, units) in zip(penstock_rises, by_penstock, strict=True):
            for unit_index in units:
                rises[unit_index] = own

        by_head, none = self.power_by_head(index), Linear.known(np.zeros(periods))
        moves, powers, reserves = [none] * len(flows), [], []
        for number, unit, duty in self.week.duties(index):
            if len(on := duty[flows[number, duty] != 0]):
                move, power = self._add_unit(index, number, unit, on, sag[number], by_head[number])
                running = np.isin(np.arange(periods), on)
                moves[number] += move
                powers.append(
                    power + (rises[number] * by_head[number] + self.at.power_mw[index][number]) * running
                )
                if len(on := on[flows[number, on] > 0]):
                    self._keep_in_zones(index, number, unit, on, move, rises[number], by_head[number])
                    if has_limit(self.week, RESERVE):
                        reserves.append(self._reserve(index, number, unit, on, powers[-1], rises[number]))
        self._moves.append(moves)

        moved, outflow = Linear.total(periods, moves), Linear.of(self.balance.outflow[index])
        gross_rise = self.rise_by_volumes_m(index) + (outflow - self.outflow_m3s[index]) * by_outflow
        program.require(gross_rise + moved * by_turbined - rise, 0.0, 0.0)
        for own, (slope, units) in zip(penstock_rises, by_penstock, strict=True):
            program.require(
                rise + Linear.total(periods, (moves[unit] for unit in units)) * slope - own, 0.0, 0.0
            )
        reach_m3s = self.radius * flow_scales_m3s(self.week)[index]
        spill = Linear.of(program.columns((spill_now - reach_m3s).clip(0), spill_now + reach_m3s))
        lack = Linear.of(program.columns(np.zeros(periods), np.inf, -self.worth.fault_per_m3s))
        program.require(outflow - moved - flows.sum(axis=0) - spill + lack, 0.0, 0.0)
        generating = (moved + flows.sum(axis=0)) * (flows.sum(axis=0) > 0)
        return PlantTerms(
            generating,
            spill,
            self._capacity(index),
            Linear.total(periods, powers),
            Linear.total(periods, reserves),
        )

    def _add_unit(
        self, plant: int, number: int, unit: Unit, on: Ints, sag: Floats, by_head: Floats
    ) -> tuple[Linear, Linear]:
        """The change in one unit's flow, and what that does to its power."""
        flow, inlet = self.at.plan.flow_m3s[plant][number, on], self.at.unit_inlet_m[plant][number, on]
        offsets = _chord_ends(unit, flow, self.radius * float(np.abs(signed_bands(unit)).max()))
        drop = sag[on, None] * offsets
        power = unit_power_mw(unit, flow[:, None] + offsets, inlet[:, None] + drop) - by_head[on, None] * drop
        sign = np.where(self.worth.per_mw[on, None] < 0, -1.0, 1.0)
        slopes, widths = sign * _concave_slopes(offsets, sign * power), np.diff(offsets)
        left = np.arange(slopes.shape[1]) < slopes.shape[1] // 2
        chords = self.program.columns(-widths * left, widths * ~left, np.where(left, self._toll, -self._toll))
        return Linear.spread(self.week.periods, on, chords), Linear.spread(
            self.week.periods, on, chords, slopes
        )

    def _keep_in_zones(
        self, plant: int, number: int, unit: Unit, on: Ints, move: Linear, rise: Linear, by_head: Floats
    ) -> None:
        """Keep a generating unit in its band of power, and on its side of each range that the head bars."""
        flow, inlet = self.at.plan.flow_m3s[plant][number, on], self.at.unit_inlet_m[plant][number, on]
        slope = np.zeros(self.week.periods)
        if unit.power_mw is not None or unit.forbidden_mw:
            power = self.at.power_mw[plant][number, on]
            low, high = (nearest_band(power_bands(unit), power) - power[:, None]).T
            room_mw, reach_m3s = np.where(high < -low, high, low), max(self.radius * unit.flow_m3s[1], 1e-4)
            slope[on] = power / flow
            for _ in range(2):  # the chord on the way to the nearer limit
                way = room_mw / np.where(np.abs(slope[on]) > 1e-9, slope[on], 1e-9)
                way = np.copysign(np.abs(way).clip(1e-4, reach_m3s), way)
                slope[on] = (unit_power_mw(unit, flow + way, inlet) - power) / way
            self._keep(move * slope + rise * by_head, on, low, high, POWER_SLACK_MW, self.worth.fault_per_mw)
        gaps = moving_gaps(unit, inlet)
        shifts = (moving_gaps(unit, inlet + 1e-4) - moving_gaps(unit, inlet - 1e-4)) / 2e-4
        for (low, high), shift in zip(gaps.transpose(1, 2, 0), shifts.transpose(1, 2, 0), strict=True):
            under = np.where(np.abs(low + high) > FAR_M3S / 2, low + high > 0, flow <= (low + high) / 2)
            slope[on] = np.where(under, *shift)
            ends = (
                np.where(under | (low >= high), -np.inf, high - flow),
                np.where(under & (low < high), low - flow, np.inf),
            )
            self._keep(move - rise * slope, on, *ends, FLOW_SLACK_M3S, 10 * self.worth.fault_per_m3s)

    def _keep(self, change: Linear, on: Ints, low: Floats, high: Floats, slack: float, fault: float) -> None:
        """Limits on a change in some periods. Where they are broken already, that is allowed at a price."""
        stuck = np.maximum(low, -high) > slack
        ends = np.full((3, len(change)), [[-np.inf], [np.inf], [np.inf]])
        ends[:, on] = np.where(
            stuck, [low, high, np.full(len(on), fault)], [low.clip(max=0), high.clip(0), ends[2, on]]
        )
        self.program.require(change, *ends)

    def _reserve(self, plant: int, number: int, unit: Unit, on: Ints, power: Linear, rise: Linear) -> Linear:
        inlet = self.at.unit_inlet_m[plant][number]
        greatest = greatest_power_mw(unit, inlet)
        slope: Floats = (greatest_power_mw(unit, inlet + 1e-4) - greatest_power_mw(unit, inlet - 1e-4)) / 2e-4
        counts: Bools = np.isin(np.arange(len(inlet)), on) & (
            greatest >= self.at.power_mw[plant][number] - 1e-5
        )
        return (rise * slope + Linear.known(greatest) - power) * counts

    def _capacity(self, index: int) -> Linear:
        plant, volume = self.week.river.plants[index], self.head_volume_hm3[index]
        capacity = spill_capacity_m3s(plant, volume)
        if plant.spillway is None:
            return Linear.known(capacity)
        # Flat at the crest itself, or the line would forbid every lower level.
        slope = np.where(capacity > 1e-5, (capacity - spill_capacity_m3s(plant, volume - 1e-6)) / 1e-6, 0.0)
        return self.volume_change_hm3(index) * slope + capacity


def _chord_ends(unit: Unit, flow_m3s: Floats, reach_m3s: float) -> Floats:
    """[period, end]: offsets from the flow, rising through 0 in the middle, inside its band."""
    corners = np.r_[-np.inf, unit.efficiency.flow_m3s or (), np.inf]
    below = corners[np.searchsorted(corners, flow_m3s - 1e-6) - 1] - flow_m3s
    above = corners[np.searchsorted(corners, flow_m3s + 1e-6)] - flow_m3s
    fixed = np.tile(reach_m3s * np.array([-1, -0.15, 0, 0.15, 1]), (len(flow_m3s), 1))
    near = np.column_stack([below, above])
    near = np.where(np.abs(near) < reach_m3s, near, 0.45 * reach_m3s * np.sign(near))
    low, high = (nearest_band(signed_bands(unit), flow_m3s) - flow_m3s[:, None]).T
    return np.sort(np.hstack([fixed, near]), axis=1).clip(low.clip(max=0)[:, None], high.clip(0)[:, None])


def _concave_slopes(offsets: Floats, heights: Floats) -> Floats:
    """[period, chord]: slopes of the least concave curve over the points, so that chords fill in order."""
    run = offsets[:, None, 1:] - offsets[:, :-1, None]  # [period, first chord, last chord]
    rise = heights[:, None, 1:] - heights[:, :-1, None]
    slope = np.divide(rise, run, out=np.full(run.shape, -np.inf), where=run > 1e-7)
    chords = range(run.shape[1])
    slopes = np.column_stack([slope[:, : i + 1, i:].max(axis=2).min(axis=1) for i in chords])
    return np.where(np.isfinite(slopes), slopes, 0.0)
