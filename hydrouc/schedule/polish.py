"""Polish every unit's flow on the exact physics, with the commitment fixed.

Sequential linear programming in a trust region: it is at home on the corners of tabulated
curves, where Newton steps stall, and every step is judged on the exact formulas.

Each running unit moves along a few chords of its own power curve. One chord ends on the next
corner of its efficiency table, since that is where an optimum usually lies.
"""

import contextlib
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.river import zones
from hydrouc.river.limits import has_limit, limits
from hydrouc.river.model import Unit
from hydrouc.river.physics import penstock_members, spill_capacity_m3s, unit_power_mw
from hydrouc.river.routing import gross_heads_m, hm3_per_m3s
from hydrouc.river.rules.power import RESERVE
from hydrouc.river.rules.releases import OUTFLOW
from hydrouc.river.rules.volume import FINAL_VOLUME, VOLUME
from hydrouc.river.schedule import Plan, Schedule
from hydrouc.river.week import Week
from hydrouc.schedule.balance import flow_scales_m3s, volume_limits_hm3
from hydrouc.schedule.linearised import LinearisedWeek, Merit, ObjectiveScale, PlantTerms
from hydrouc.schedule.unit_flows import UnitFlows, fit_to_zones, negligible_m3s, unit_flows_of
from hydrouc.solvers.compiled import Point, SolverError
from hydrouc.solvers.linear_series import Linear

_STRETCH_PERIODS = 200  # the least between two anchored volumes: fewer is faster, but frees less water


class LocalModel(LinearisedWeek):
    """The linear programme of one polishing step, within a trust region around a schedule.

    `radius` is the share of its greatest flow by which a unit may move.

    If `anchored`, a long horizon keeps its volumes at a few moments. That cuts the programme into
    stretches, without which the simplex method's time grows with the square of the periods.
    """

    def __init__(
        self,
        at: Schedule,
        objective_scale: ObjectiveScale,
        radius: float,
        anchored: bool,
        extra_inflow_m3s: float = 0.0,
    ) -> None:
        limits_hm3, periods = volume_limits_hm3(at.week), at.week.periods
        if anchored:
            cuts = np.linspace(0, periods, periods // _STRETCH_PERIODS + 1).astype(int)[1:-1]
            limits_hm3[:, :, cuts] = at.volume_hm3.clip(*limits_hm3)[:, cuts]
        super().__init__(at, objective_scale, limits_hm3)
        self.radius = radius
        self.program.add(self.balance.rows, self.program.columns(extra_inflow_m3s, extra_inflow_m3s), -1.0)
        # Where less power can be wanted, chords could fill out of order; a small toll on moving stops that.
        self._move_cost = (
            3
            * objective_scale.tie_break_per_m3s
            * any(limit.rule.unit == "MW" for limit in limits(self.week))
        )
        self._moves: list[list[Linear]] = []  # [plant][unit]
        self.close([self._add_plant(plant) for plant in range(len(self.week.states))])

    def step(self, optimum: Point) -> UnitFlows:
        """Return the flows at the programme's optimum."""
        flows = (
            flow + np.reshape([move.at(optimum.values) for move in moves], flow.shape)
            for flow, moves in zip(self.at.plan.flow_m3s, self._moves, strict=True)
        )
        return UnitFlows(optimum.values[self.balance.outflow], tuple(flows))

    def _add_plant(self, index: int) -> PlantTerms:
        program, plant, periods = self.program, self.week.river.plants[index], self.week.periods
        flows, spill_now = self.at.plan.flow_m3s[index], self.at.plan.spill_m3s[index].clip(0)
        # Metres of head for each m3/s more through the plant, and through each unit's shared penstock.
        by_outflow = self.head_by_outflow(index)
        by_turbined = -2 * plant.loss_coefficient * np.abs(flows.sum(axis=0))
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
        lack = Linear.of(program.columns(np.zeros(periods), np.inf, -self.objective_scale.fault_per_m3s))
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
        """Add chords of a unit's power curve, and return the changes in its flow and its power."""
        flow, inlet = self.at.plan.flow_m3s[plant][number, on], self.at.unit_inlet_m[plant][number, on]
        offsets = _chord_ends(unit, flow, self.radius * float(np.abs(zones.signed_bands(unit)).max()))
        drop = sag[on, None] * offsets
        power = unit_power_mw(unit, flow[:, None] + offsets, inlet[:, None] + drop) - by_head[on, None] * drop
        sign = np.where(self.objective_scale.per_mw[on, None] < 0, -1.0, 1.0)
        slopes, widths = sign * _concave_slopes(offsets, sign * power), np.diff(offsets)
        left = np.arange(slopes.shape[1]) < slopes.shape[1] // 2
        chords = self.program.columns(
            -widths * left, widths * ~left, np.where(left, self._move_cost, -self._move_cost)
        )
        periods = self.week.periods
        return Linear.spread(periods, on, chords), Linear.spread(periods, on, chords, slopes)

    def _keep_in_zones(
        self, plant: int, number: int, unit: Unit, on: Ints, move: Linear, rise: Linear, by_head: Floats
    ) -> None:
        """Keep a generating unit in its band of power, and on its side of each range that the head bars."""
        flow, inlet = self.at.plan.flow_m3s[plant][number, on], self.at.unit_inlet_m[plant][number, on]
        slope = np.zeros(self.week.periods)
        if unit.power_mw is not None or unit.forbidden_mw:
            power = self.at.power_mw[plant][number, on]
            low, high = (zones.nearest_band(zones.power_bands(unit), power) - power[:, None]).T
            room_mw, reach_m3s = np.where(high < -low, high, low), max(self.radius * unit.flow_m3s[1], 1e-4)
            slope[on] = power / flow
            for _ in range(2):  # the chord on the way to the nearer limit
                way = room_mw / np.where(np.abs(slope[on]) > 1e-9, slope[on], 1e-9)
                way = np.copysign(np.abs(way).clip(1e-4, reach_m3s), way)
                slope[on] = (unit_power_mw(unit, flow + way, inlet) - power) / way
            self._limit_change(
                move * slope + rise * by_head,
                on,
                low,
                high,
                zones.POWER_SLACK_MW,
                self.objective_scale.fault_per_mw,
            )
        gaps = zones.moving_gaps(unit, inlet)
        shifts = (zones.moving_gaps(unit, inlet + 1e-4) - zones.moving_gaps(unit, inlet - 1e-4)) / 2e-4
        for (low, high), shift in zip(gaps.transpose(1, 2, 0), shifts.transpose(1, 2, 0), strict=True):
            under = np.where(np.abs(low + high) > zones.FAR_M3S / 2, low + high > 0, flow <= (low + high) / 2)
            slope[on] = np.where(under, *shift)
            ends = (
                np.where(under | (low >= high), -np.inf, high - flow),
                np.where(under & (low < high), low - flow, np.inf),
            )
            self._limit_change(
                move - rise * slope, on, *ends, zones.FLOW_SLACK_M3S, 10 * self.objective_scale.fault_per_m3s
            )

    def _limit_change(
        self, change: Linear, on: Ints, low: Floats, high: Floats, slack: float, fault: float
    ) -> None:
        """Limit a change in some periods. Where a limit is broken already, allow that at a price."""
        stuck = np.maximum(low, -high) > slack
        ends = np.full((3, len(change)), [[-np.inf], [np.inf], [np.inf]])
        ends[:, on] = np.where(
            stuck, [low, high, np.full(len(on), fault)], [low.clip(max=0), high.clip(0), ends[2, on]]
        )
        self.program.require(change, *ends)

    def _reserve(self, plant: int, number: int, unit: Unit, on: Ints, power: Linear, rise: Linear) -> Linear:
        """Return a unit's spinning reserve, to first order."""
        inlet = self.at.unit_inlet_m[plant][number]
        greatest = zones.greatest_power_mw(unit, inlet)
        below, above = (zones.greatest_power_mw(unit, inlet + nudge) for nudge in (-1e-4, 1e-4))
        slope: Floats = (above - below) / 2e-4
        counts: Bools = np.isin(np.arange(len(inlet)), on) & (
            greatest >= self.at.power_mw[plant][number] - 1e-5
        )
        return (rise * slope + Linear.known(greatest) - power) * counts

    def _capacity(self, index: int) -> Linear:
        """Return the spillway's capacity, to first order in the volume."""
        plant, volume = self.week.river.plants[index], self.head_volume_hm3[index]
        capacity = spill_capacity_m3s(plant, volume)
        if plant.spillway is None:
            return Linear.known(capacity)
        # Flat at the crest itself, or the line would forbid every lower level.
        slope = np.where(capacity > 1e-5, (capacity - spill_capacity_m3s(plant, volume - 1e-6)) / 1e-6, 0.0)
        return self.volume_change_hm3(index) * slope + capacity


def _chord_ends(unit: Unit, flow_m3s: Floats, reach_m3s: float) -> Floats:
    """Return the chords' ends [period, end] as offsets from the flow, with 0 in the middle, in its band."""
    corners = np.r_[-np.inf, unit.efficiency.flow_m3s or (), np.inf]
    below = corners[np.searchsorted(corners, flow_m3s - 1e-6) - 1] - flow_m3s
    above = corners[np.searchsorted(corners, flow_m3s + 1e-6)] - flow_m3s
    fixed = np.tile(reach_m3s * np.array([-1, -0.15, 0, 0.15, 1]), (len(flow_m3s), 1))
    near = np.column_stack([below, above])
    near = np.where(np.abs(near) < reach_m3s, near, 0.45 * reach_m3s * np.sign(near))
    low, high = (zones.nearest_band(zones.signed_bands(unit), flow_m3s) - flow_m3s[:, None]).T
    return np.sort(np.hstack([fixed, near]), axis=1).clip(low.clip(max=0)[:, None], high.clip(0)[:, None])


def _concave_slopes(offsets: Floats, heights: Floats) -> Floats:
    """Return the slopes [period, chord] of the points' concave envelope, so that chords fill in order."""
    run = offsets[:, None, 1:] - offsets[:, :-1, None]  # [period, first chord, last chord]
    rise = heights[:, None, 1:] - heights[:, :-1, None]
    slope = np.divide(rise, run, out=np.full(run.shape, -np.inf), where=run > 1e-7)
    chords = range(run.shape[1])
    slopes = np.column_stack([slope[:, : i + 1, i:].max(axis=2).min(axis=1) for i in chords])
    return np.where(np.isfinite(slopes), slopes, 0.0)


_MOST_STEPS = 40
_SMALLEST_RADIUS = 1e-7


@dataclass(frozen=True, eq=False)
class _Iterate:
    """One point of the polish: its flows, their schedule and its merit."""

    dispatch: UnitFlows
    schedule: Schedule
    merit: Merit
    predicted: float = 0.0  # the merit that the step to here promised
    spill_as_planned: bool = True  # no spill but what that step planned


class SlpPolish:
    """Improves flows by sequential linear programming. Each programme starts from the last one's basis."""

    def __init__(self, week: Week, clock: Clock) -> None:
        self.week, self.clock = week, clock
        self._last: Point | None = None

    def polish(self, start: UnitFlows, radius: float = 0.04, tolerance: float = 4e-6) -> UnitFlows:
        """Return a local optimum near `start`, to a share `tolerance` of the objective; maybe infeasible."""
        week, schedule = self.week, start.replayed(self.week)
        objective_scale = ObjectiveScale(week, gross_heads_m(week, start.outflow_m3s))
        now, self._last = _Iterate(start, schedule, objective_scale.merit(schedule)), None
        curved = any(limit.rule not in (VOLUME, FINAL_VOLUME, OUTFLOW) for limit in limits(week))
        with contextlib.suppress(OutOfTimeError):
            for step in range(_MOST_STEPS):
                anchored = now.merit.is_feasible or step < 3  # a stubborn fault may need water from far off
                trial = self._step(now, objective_scale, radius, anchored)
                if trial is None:
                    if now.merit.is_feasible or radius > 1:
                        break
                    radius *= 8  # the repair lies further off
                    continue
                predicted = trial.predicted - now.merit.value
                converged = predicted <= tolerance * now.merit.size
                if curved and not converged and trial.merit.value - now.merit.value < 0.5 * predicted:
                    # A good step along a curved limit leaves it slightly, at a high price; step back onto it.
                    corrected = self._step(trial, objective_scale, 0.1 * radius, anchored)
                    trial = corrected if corrected and corrected.merit.value > trial.merit.value else trial
                gained = trial.merit.value - now.merit.value
                if gained > 0:
                    # Spill that gains nothing is worth draining, though the objective hardly shows it.
                    spilled, spills = (at.dispatch.spare_m3s.clip(0).sum() for at in (now, trial))
                    converged &= bool(spills <= negligible_m3s(week) or spills > 0.99 * spilled)
                    now = trial
                if (
                    converged and now.spill_as_planned and now.merit.is_feasible
                ) or radius < _SMALLEST_RADIUS:
                    break
                if converged:
                    radius *= 0.03
                elif gained < 0.75 * predicted:
                    radius *= 0.5 if gained > 0.25 * predicted else 0.25
                elif not now.merit.is_feasible and radius < 1:  # a repair may have far to go
                    radius *= 2
                elif curved and radius < 0.1:
                    radius *= 1.5
        return now.dispatch

    def water_values_per_hm3(self, plan: Plan) -> Floats | None:
        """Return what one more hm3 of inflow [plant, period] adds to the objective, with the same units.

        At a limit, more water and less are worth different amounts. The prices are therefore taken with
        a trickle of extra inflow, which picks the side of more.
        """
        week = self.week
        objective_scale = ObjectiveScale(week, gross_heads_m(week, plan.outflow_m3s))
        trickle_m3s = 1e-5 * flow_scales_m3s(week).min() / len(week.states)
        model = LocalModel(unit_flows_of(plan).replayed(week), objective_scale, 0.003, True, trickle_m3s)
        optimum = self._solve(model)
        return (
            None
            if optimum is None or optimum.prices is None
            else -optimum.prices[model.balance.rows] * objective_scale.scale / hm3_per_m3s(week)
        )

    def _step(
        self, now: _Iterate, objective_scale: ObjectiveScale, radius: float, anchored: bool
    ) -> _Iterate | None:
        """Take one trust-region step, and judge it on the exact physics; None if the solve fails."""
        model = LocalModel(now.schedule, objective_scale, radius, anchored)
        if (optimum := self._solve(model)) is None:
            return None
        proposed, tiny_m3s = model.step(optimum), negligible_m3s(self.week)
        dispatch = fit_to_zones(self.week, proposed)
        schedule = dispatch.replayed(self.week)
        # Spill where the step planned none is linearisation error; a shorter step takes it back.
        spill_as_planned = not ((proposed.spare_m3s <= tiny_m3s) & (dispatch.spare_m3s > tiny_m3s)).any()
        return _Iterate(
            dispatch,
            schedule,
            objective_scale.merit(schedule),
            model.program.constant - optimum.cost,
            spill_as_planned,
        )

    def _solve(self, model: LocalModel) -> Point | None:
        try:
            self._last = model.program.solve(self.clock, self._last)
        except SolverError:
            self._last = None
        return self._last
