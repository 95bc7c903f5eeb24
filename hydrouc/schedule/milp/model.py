"""A week as a MILP near one schedule: each unit may take any of its zones, at that schedule's heads."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.river.limits import volume_extent_hm3
from hydrouc.river.model import Unit
from hydrouc.river.physics import level_m, penstock_members, spill_capacity_m3s, unit_inlets_m, unit_power_mw
from hydrouc.river.routing import plant_gross_m
from hydrouc.river.schedule import Schedule
from hydrouc.river.zones import can_generate, greatest_power_mw, operating_zones, signed_bands
from hydrouc.schedule.balance import volume_limits_hm3
from hydrouc.schedule.linearised import LinearisedWeek, ObjectiveScale, PlantTerms
from hydrouc.schedule.milp.switching import Running, SwitchingRule, add_switching
from hydrouc.schedule.unit_flows import UnitFlows
from hydrouc.solvers.linear_series import Linear

_OTHER_HEADS = (1.01, 0.99, 1.04, 0.96, 1.15, 0.85, 1.5, 2.5)  # as shares of the assumed one
_WIDENING_HEADS = (1.01, 0.99, 1.04, 0.96, 1.12, 0.88)
_MOST_ERROR = 0.01  # of a unit's greatest power
_MOST_CUTS = 2  # each may double the binaries
_TYPICAL_MW_PER_M3S_M = 8.8e-3  # at 90 % efficiency
_MOST_DROP = 0.1  # of the head, by more spill than the schedule has
_TYPICAL_LOAD = 0.7  # of a plant that is stopped in the schedule, were it to run


@dataclass(frozen=True, eq=False)
class Pieces:
    """The ranges of flow among which the MILP chooses for one unit; each array is [piece]."""

    periods: Ints
    low_m3s: Floats
    high_m3s: Floats
    far: Bools  # it needs another head than the assumed one


def pumping_pieces(unit: Unit, periods: Ints) -> Pieces:
    """Return a unit's range of pumping flow in each period; none if it cannot pump."""
    periods = periods if unit.pump else periods[:0]
    low, high = np.tile(signed_bands(unit)[:1], (len(periods), 1)).T
    return Pieces(periods, low, high, np.zeros(len(periods), bool))


def generating_pieces(
    unit: Unit, periods: Ints, inlet_m: Floats, less_may_pay: bool, widened_zones: bool = False
) -> Pieces:
    """Return a unit's operating zones in each period, cut where its power is far from linear.

    `inlet_m` is for every period. With `widened_zones`, any flow goes that suits a head near it.

    Within a piece the MILP may mix any flows, and so claim any power between their chords. That
    overrates a convex curve; and if `less_may_pay`, it can also underrate a concave one.
    """
    parts, left = [], periods
    for share in (1.0, *_OTHER_HEADS):
        zones = operating_zones(unit, share * inlet_m[left])
        if widened_zones and share == 1:
            others = (operating_zones(unit, other * inlet_m[left]) for other in _WIDENING_HEADS)
            zones = _merged(np.concatenate([zones, *others], axis=1))
        row, zone = np.nonzero(np.isfinite(zones[..., 0]))
        parts.append(np.array([left[row], *zones[row, zone].T, np.full(len(row), share != 1)]))
        if not len(left := np.delete(left, row)) or not can_generate(unit):
            break
    table = np.hstack(parts)
    for _ in range(_MOST_CUTS):
        table = _cut(unit, table, inlet_m[table[0].astype(np.int64)], less_may_pay)
    return Pieces(table[0].astype(np.int64), table[1], table[2], table[3] > 0)


def _merged(zones: Floats) -> Floats:
    """Join the zones [period, zone, (low, high)] that overlap. NaN stands for none."""
    zones = np.take_along_axis(zones, zones[..., :1].argsort(axis=1), axis=1)
    for at in range(zones.shape[1] - 1):
        joins = zones[:, at + 1, 0] <= zones[:, at, 1]
        zones[joins, at + 1, 0] = zones[joins, at, 0]
        zones[joins, at + 1, 1] = zones[joins, at : at + 2, 1].max(axis=1)
        zones[joins, at] = np.nan
    return zones


def _cut(unit: Unit, table: Floats, inlet_m: Floats, less_may_pay: bool) -> Floats:
    """Cut each piece of [(period, low, high, far), piece] where chords stray too far from the power."""
    flows = np.linspace(table[1], table[2], 17, axis=1)
    power = unit_power_mw(unit, flows, inlet_m[:, None])
    steps, rise = np.arange(1, 17), power[:, 1:] - power[:, :1]
    # Of the chords from the piece's low end, the steepest that reaches each flow.
    error = np.maximum.accumulate((rise / steps)[:, ::-1], axis=1)[:, ::-1] * steps - rise
    if less_may_pay:
        error = np.maximum(error, rise - rise[:, -1:] * steps / 16)
    cut = np.flatnonzero(error.max(axis=1) > _MOST_ERROR * power.max(initial=0.0))
    upper, lower = table[:, cut], table.copy()
    upper[1] = lower[2, cut] = flows[cut, 1 + error[cut].argmax(axis=1)]
    return np.hstack([lower, upper])


@dataclass(frozen=True, eq=False)
class BinaryColumns:
    """The MILP's binary variables, with each one's plant, period and present value; all [binary]."""

    columns: Ints
    plants: Ints
    periods: Ints
    now: Floats  # their values in the schedule


@dataclass(frozen=True, eq=False)
class _Zones:
    """One unit's state, flow and power in one direction, as series summed over its pieces."""

    on: Linear
    flow_m3s: Linear
    power_mw: Linear


@dataclass(frozen=True)
class Approximation:
    """The settings by which the MILP approximates the physics. Each misjudges other commitments."""

    trust_radius: float = 1.0  # the share of its range by which a volume may leave the schedule's
    load: float | None = None  # heads are those at this share of capacity, instead of the schedule's
    widened_zones: bool = False  # see `generating_pieces`


class SwitchingModel(LinearisedWeek):
    """The week's unit commitment MILP, linearised at one schedule. `detailed` suits a small week."""

    def __init__(
        self, at: Schedule, objective_scale: ObjectiveScale, approximation: Approximation, detailed: bool
    ) -> None:
        self._load = approximation.load
        self._widened_zones = approximation.widened_zones
        # Where less power can pay, more binaries keep the model from pretending to give less.
        self._less_may_pay = detailed and at.week.objective == "demand"
        low, high = volume_limits_hm3(at.week)
        spans = np.array([[np.ptp(plant.volume_hm3)] for plant in at.week.river.plants])
        reach = approximation.trust_radius * spans
        super().__init__(at, objective_scale, (at.volume_hm3 + np.array([-reach, reach])).clip(low, high))
        self._choices: list[Floats] = [np.zeros((4, 0))]
        self.weights: list[tuple[int, Ints, Ints]] = []  # (plant, periods, columns [period, point]) of flows
        self._flows: list[list[Linear]] = []  # [plant][unit]
        self._running: list[list[Running]] = []
        self.close([self._add_plant(plant) for plant in range(len(self.week.states))])
        columns, plants, periods, now = np.hstack(self._choices)
        self.choices = BinaryColumns(columns.astype(int), plants.astype(int), periods.astype(int), now)

    def unit_flows(self, values: Floats) -> UnitFlows:
        """Read the outflows and unit flows from a solution's values."""
        flows = [np.zeros(flow.shape) for flow in self.at.plan.flow_m3s]
        for plant, units in enumerate(self._running):
            for index, unit in enumerate(units):
                runs = (unit.generating + unit.pumping).at(values) > 0.5
                flows[plant][index] = np.where(runs, self._flows[plant][index].at(values), 0.0)
        return UnitFlows(values[self.balance.outflow], tuple(flows))

    def bar_commitment(self, barred: UnitFlows) -> None:
        """Add a no-good cut: some unit must run otherwise than in these flows, in some period."""
        differences = [
            on * np.where(ran, -1.0, 1.0) + ran.astype(float)
            for units, flows in zip(self._running, barred.flow_m3s, strict=True)
            for unit, flow in zip(units, flows, strict=True)
            for on, ran in ((unit.generating, flow > 0), (unit.pumping, flow < 0))
        ]
        every = np.arange(self.week.periods)
        self.program.require(Linear.total(len(every), differences).summed(1, 0 * every, every), low=1.0)

    def _binaries(self, plant: int, periods: Ints, now: Bools) -> Ints:
        """Add a binary column for each period, and note its present value."""
        columns = self.program.columns(np.zeros(len(periods)), 1.0)
        self._choices.append(np.array([columns, np.full(len(periods), plant), periods, now], dtype=float))
        return columns

    def _add_plant(self, index: int) -> PlantTerms:
        """Add one plant's units, spill and head effects, and return its series."""
        week, program, plant = self.week, self.program, self.week.river.plants[index]
        flows = self.at.plan.flow_m3s[index]
        spill_now = self.at.plan.spill_m3s[index].clip(0)
        periods = week.periods
        most = [(unit.flow_m3s[1], -unit.pump.flow_m3s[1] if unit.pump else 0.0) for unit in plant.units]
        sizes = np.reshape(most, (-1, 2, 1))
        turbines = np.where(flows.sum(axis=0) > 0, flows, _TYPICAL_LOAD * sizes[:, 0])
        if self._load is not None:
            turbines = np.broadcast_to(self._load * sizes[:, 0], flows.shape)
        pumps = np.where(flows.sum(axis=0) < 0, flows, _TYPICAL_LOAD * sizes[:, 1])

        def gross_m(turbined_m3s: Floats) -> Floats:
            return plant_gross_m(week, index, self.head_volume_hm3, turbined_m3s + spill_now)

        generating_inlets = unit_inlets_m(plant, gross_m(turbines.sum(axis=0)), turbines)
        pumping_inlets = unit_inlets_m(plant, gross_m(pumps.sum(axis=0)), pumps)
        none, in_service = Linear.known(np.zeros(periods)), week.in_service(index)
        running = [Running(none, none)] * len(flows)
        generated = [none] * len(flows)
        pumped = [none] * len(flows)
        powers, reserves = [], []
        for number, unit, duty in week.duties(index):
            if not len(free := duty[in_service[number, duty]]):
                continue
            inlet = generating_inlets[number]
            pieces = generating_pieces(unit, free, inlet, self._less_may_pay, self._widened_zones)
            turbine = self._add_zones(index, number, unit, pieces, inlet)
            pump = self._add_zones(index, number, unit, pumping_pieces(unit, free), pumping_inlets[number])
            earlier = running[number]
            running[number] = Running(earlier.generating + turbine.on, earlier.pumping + pump.on)
            generated[number] += turbine.flow_m3s
            pumped[number] += pump.flow_m3s
            powers += [turbine.power_mw, pump.power_mw]
            reserves.append(turbine.on * greatest_power_mw(unit, inlet) - turbine.power_mw)
        self._running.append(running)
        self._flows.append([up + down for up, down in zip(generated, pumped, strict=True)])
        self._add_switching(index, running)

        generating = Linear.total(periods, generated)
        spill = Linear.of(program.columns(np.zeros(periods), np.inf))
        outflow = Linear.total(periods, self._flows[-1]) + spill
        program.require(outflow - Linear.of(self.balance.outflow[index]), 0.0, 0.0)

        def inlet_m(turbined_m3s: Floats) -> Floats:
            return gross_m(turbined_m3s) - plant.loss_coefficient * turbined_m3s**2

        powers.append(self._sag_mw(index, generating, turbines.sum(axis=0), plant.capacity_m3s, inlet_m))
        for loss, units in penstock_members(plant):
            shared = Linear.total(periods, (generated[unit] for unit in units))
            rise_m = np.polynomial.Polynomial([0, 0, -loss])
            assumed = turbines[units].sum(axis=0)
            powers.append(self._sag_mw(index, shared, assumed, sizes[units, 0].sum(), rise_m))
        rise = self.rise_by_volumes_m(index) + (spill - spill_now) * self.head_by_outflow(index)
        powers.append(rise * self.power_by_head(index).sum(axis=0))
        # The zones hold only near the schedule's heads, which a burst of spill would drown.
        drop_m = np.maximum(-self.head_by_outflow(index), 1e-12)
        burst_m3s = _MOST_DROP * np.abs(gross_m(turbines.sum(axis=0))) / drop_m
        most_m3s = np.where((burst_m3s < 1e7) & bool(plant.units), spill_now + burst_m3s, np.inf)
        program.require(spill, high=most_m3s, price=0.1 * self.objective_scale.fault_per_m3s)
        # The reserve and the demand see the units at the schedule's heads; the polish makes them exact.
        power, reserve = Linear.total(periods, powers), Linear.total(periods, reserves)
        return PlantTerms(generating, spill, self._add_crest(index), power, reserve)

    def _add_zones(self, plant: int, number: int, unit: Unit, pieces: Pieces, inlet_m: Floats) -> _Zones:
        """Add a binary for each piece of a unit's flow, and weights for five points within it."""
        periods, low, high = pieces.periods, pieces.low_m3s, pieces.high_m3s
        flow_now = self.at.plan.flow_m3s[plant][number, periods]
        by_distance = np.lexsort((np.maximum(low - flow_now, flow_now - high), periods))
        nearest = by_distance[np.unique(periods[by_distance], return_index=True)[1]]
        now = np.isin(np.arange(len(periods)), nearest) & (flow_now * low > 0)
        tried = np.linspace(low, high, 17, axis=1)
        by_flow = np.sign(tried) * unit_power_mw(unit, tried, inlet_m[periods, None]) / tried
        best = tried[np.arange(len(periods)), by_flow.argmax(axis=1)]
        middle = np.where(now, flow_now.clip(low, high), (low + best) / 2)
        points = np.column_stack([low, middle, best, (best + high) / 2, high])
        chosen = self._binaries(plant, periods, now)
        weights = self.program.columns(np.zeros(points.shape), 1.0)
        self.program.require(Linear.of(weights) - Linear.of(chosen), 0.0, 0.0)
        self.weights.append((plant, periods, weights))
        # Dearer than any water, but cheaper than a broken rule: the polish may yet find the head.
        self.program.gain(Linear.of(chosen), -0.1 * self.objective_scale.fault_per_m3s * low * pieces.far)
        power, length = unit_power_mw(unit, points, inlet_m[periods, None]), self.week.periods
        parts = (chosen, 1.0), (weights, points), (weights, power)
        return _Zones(*(Linear.spread(length, periods, *part) for part in parts))

    def _add_switching(self, plant: int, running: list[Running]) -> None:
        """Add a plant's starts, stops and minimum times; bar it from pumping while it generates."""
        owner, periods = self.week.river.plants[plant], self.week.periods
        fault = 10 * self.objective_scale.fault_per_m3s * max(owner.capacity_m3s, owner.pumping_capacity_m3s)

        def require(
            rule: SwitchingRule, unit: int | None, series: Linear, low: ArrayLike, high: ArrayLike
        ) -> None:
            under, over = self.program.require(series, low, high, fault)
            self.faults.append((plant, under + over))

        charges = add_switching(self.program, self.week, plant, running, require)
        self.program.gain(charges, -1 / self.objective_scale.scale)
        pumps = Linear.known(np.zeros(periods))
        if owner.pumping_capacity_m3s:
            pumps = Linear.of(self._binaries(plant, np.arange(periods), self.at.plan.turbined_m3s[plant] < 0))
        for unit in running:
            self.program.require(unit.generating + pumps, high=1.0)
            if len(unit.pumping.columns):
                self.program.require(unit.pumping - pumps, high=0.0)

    def _sag_mw(
        self, plant: int, flow: Linear, taken_m3s: Floats, most_m3s: float, head_m: Callable[[Floats], Floats]
    ) -> Linear:
        """Return the power gained or lost through the head when the total flow is not the one assumed."""
        points = np.vstack([np.linspace(np.zeros(len(flow)), most_m3s, 9), taken_m3s])
        power = _TYPICAL_MW_PER_M3S_M * points * (head_m(points) - head_m(taken_m3s))
        if not power.any():
            return Linear.known(np.zeros(len(flow)))
        weights = self.program.columns(np.zeros(points.T.shape), 1.0)
        self.weights.append((plant, np.arange(len(flow)), weights))
        self.program.require(Linear.of(weights), 1.0, 1.0)
        self.program.require(Linear.of(weights, points.T) - flow, 0.0, 0.0)
        if self._less_may_pay:  # or flows on both sides would be mixed, to be rid of a surplus
            more = Linear.of(self._binaries(plant, np.arange(len(flow)), np.zeros(len(flow), bool)))
            self.program.require(Linear.of(weights, (points > taken_m3s).T) - more, high=0.0)
            self.program.require(Linear.of(weights, (points < taken_m3s).T) + more, high=1.0)
        return Linear.of(weights, power.T)

    def _add_crest(self, index: int) -> Linear:
        """Return the spillway's capacity: none, or a line through the present or the highest level."""
        plant, volume = self.week.river.plants[index], self.head_volume_hm3[index]
        now, (low, high) = spill_capacity_m3s(plant, volume), volume_extent_hm3(self.week, index)
        if plant.spillway is None:
            return Linear.known(now)
        volumes = np.linspace(low, high, 2049)
        corners = np.interp(plant.spillway.level_m, level_m(plant.forebay, volumes), volumes)
        volumes = np.union1d(volumes, corners)
        capacities = spill_capacity_m3s(plant, volumes)
        crest = volumes[max(int((capacities > 1e-3).argmax()) - 1, 0)]
        near = np.where((now > 0.05 * capacities[-1]) & (volume > crest), volume, high)
        here = spill_capacity_m3s(plant, near)
        slope = (here - spill_capacity_m3s(plant, near - 1e-6)) / 1e-6
        chord = (here - spill_capacity_m3s(plant, np.array(crest))) / max(high - crest, 1e-6)
        slope = np.where(near < high, slope, chord)
        line = (self.balance.head_volume_hm3(index) - near) * slope + here
        over = Linear.of(self._binaries(index, np.arange(len(volume)), now > 1e-5))
        capacity = Linear.of(self.program.columns(np.zeros(len(volume)), np.inf))
        deepest = np.abs(slope) * (high - low)
        self.program.require(capacity - over * capacities.max(), high=0.0)
        self.program.require(capacity - line + over * deepest, high=deepest)
        self.program.require(self.balance.head_volume_hm3(index) - over * (crest - low), low)
        return capacity
