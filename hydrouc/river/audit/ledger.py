"""The audit's own account of a plan: each plant's water, heads and powers, period by period."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING

from hydrouc.river.audit.physics import (
    Timeline,
    arrivals_m3s,
    forebay_m,
    lengths_hours,
    look_up,
    power_mw,
    tailrace_m,
)

if TYPE_CHECKING:
    from hydrouc.river.model import Plant, Unit
    from hydrouc.river.schedule import Plan
    from hydrouc.river.week import Order, PlantState, Week

# A unit runs when its flow, either way, is above this.
RUNNING_M3S = 1e-3
GENERATING, STOPPED, PUMPING = 1, 0, -1


@dataclass(frozen=True)
class UnitLedger:
    """The audit's record of one unit: its direction, flow, head and power in each period."""

    unit: Unit
    direction_before: int
    direction: list[int]
    flow_m3s: list[float]
    inlet_m: list[float]  # before the unit's own loss
    power_mw: list[float]
    out: set[int] = field(default_factory=set)  # the periods of its outages
    orders: dict[int, list[Order]] = field(default_factory=dict)  # by period


@dataclass(frozen=True)
class PlantLedger:
    """The audit's record of one plant: its spill, volume and level in each period, and its units."""

    plant: Plant
    state: PlantState
    hours: list[float]
    spill_m3s: list[float]
    volume_end_hm3: list[float]
    level_m: list[float]  # at the moment that sets the period's head
    units: list[UnitLedger]

    @property
    def generating_m3s(self) -> list[float]:
        """The generating flow. Pumping is not taken off: limits on releases guard the river below."""
        return by_period(
            ([q if q > 0 else 0.0 for q in entry.flow_m3s] for entry in self.units), len(self.hours)
        )

    @property
    def outflow_m3s(self) -> list[float]:
        return by_period([self.generating_m3s, self.spill_m3s], len(self.hours))

    @property
    def power_mw(self) -> list[float]:
        return by_period((entry.power_mw for entry in self.units), len(self.hours))

    @property
    def level_end_m(self) -> list[float]:
        return [forebay_m(self.plant, volume) for volume in self.volume_end_hm3]


def by_period(rows: Iterable[list[float]], count: int) -> list[float]:
    """Sum some rows period by period; with no rows, return zeros."""
    return [sum(column) for column in zip([0.0] * count, *rows, strict=True)]


def _require_shape(week: Week, plan: Plan) -> None:
    periods, plants = len(week.times), week.river.plants
    expected = [(len(plant.units), periods) for plant in plants], (len(plants), periods)
    found = [flow.shape for flow in plan.flow_m3s], plan.spill_m3s.shape
    if found != expected:
        raise ValueError(f"the plan's flows and spill have shapes {found}, and the week needs {expected}")


def _volumes_hm3(week: Week, hours: list[float], outflows: list[list[float]]) -> list[list[float]]:
    """Route the outflows down the river, and return the volumes [plant][period + 1]."""
    plants = week.river.plants
    received = {plant.name: [row] for plant, row in zip(plants, week.inflow_m3s.tolist(), strict=True)}
    for plant, state, outflow in zip(plants, week.states, outflows, strict=True):
        if plant.downstream is not None:
            received[plant.downstream].append(arrivals_m3s(hours, outflow, state, plant.travel_hours))
    volumes = []
    for plant, state, outflow in zip(plants, week.states, outflows, strict=True):
        water = zip(by_period(received[plant.name], len(hours)), outflow, hours, strict=True)
        gains = ((water_in - water_out) * length * 3600 / 1e6 for water_in, water_out, length in water)
        volumes.append([*accumulate(gains, initial=state.initial_volume_hm3)])
    return volumes


def _levels_m(week: Week, plant: Plant, volumes_hm3: list[float]) -> list[float]:
    if week.river.head_at == "end":
        return [forebay_m(plant, volume) for volume in volumes_hm3[1:]]
    return [forebay_m(plant, (start + end) / 2) for start, end in pairwise(volumes_hm3)]


def _gross_m(week: Week, index: int, levels_m: dict[str, list[float]], outflow: list[float]) -> list[float]:
    """Return a plant's gross head in each period, with any backwater."""
    plant = week.river.plants[index]
    heads = [level - tailrace_m(plant, q) for level, q in zip(levels_m[plant.name], outflow, strict=True)]
    if (table := plant.tailrace.backwater) is None:
        return heads
    if table.source == "series":
        backing_m = week.series[index, "tailwater_m"].tolist()
    else:
        assert plant.downstream is not None
        backing_m = levels_m[plant.downstream]
    return [h - look_up(table.level_m, table.rise_m, at) for h, at in zip(heads, backing_m, strict=True)]


def _after_pipe(heads_m: list[float], coefficient: float, flows: Iterable[list[float]]) -> list[float]:
    """Return the heads less the friction loss of a pipe that carries the sum of these flows."""
    total = by_period(flows, len(heads_m))
    return [head - coefficient * q * abs(q) for head, q in zip(heads_m, total, strict=True)]


def _unit_ledgers(
    plant: Plant, state: PlantState, flows: list[list[float]], gross_m: list[float]
) -> list[UnitLedger]:
    flow_of = {unit.name: flow for unit, flow in zip(plant.units, flows, strict=True)}
    shared_m = _after_pipe(gross_m, plant.loss_coefficient, flows)
    inlets_m: dict[str, list[float]] = defaultdict(lambda: shared_m)
    for pipe in plant.penstocks:
        after_m = _after_pipe(shared_m, pipe.loss_coefficient, (flow_of[name] for name in pipe.units))
        inlets_m.update(dict.fromkeys(pipe.units, after_m))
    before = dict.fromkeys(state.running, GENERATING) | dict.fromkeys(state.pumping, PUMPING)
    entries = []
    for unit, flow in zip(plant.units, flows, strict=True):
        inlet, backwards = inlets_m[unit.name], STOPPED if unit.pump is None else PUMPING
        ways = [GENERATING if q > RUNNING_M3S else backwards if q < -RUNNING_M3S else STOPPED for q in flow]
        power = [power_mw(unit, q, h) if way else 0.0 for q, h, way in zip(flow, inlet, ways, strict=True)]
        entries.append(UnitLedger(unit, before.get(unit.name, STOPPED), ways, flow, inlet, power))
    return entries


def _enter_spans(week: Week, ledgers: list[PlantLedger]) -> None:
    """Record the week's outages and orders in their units' ledgers."""
    timeline = Timeline(week)
    entries = {(ledger.plant.name, entry.unit.name): entry for ledger in ledgers for entry in ledger.units}
    for outage in week.outages:
        entries[outage.plant, outage.unit].out.update(timeline.taken_by(outage))
    for order in week.orders:
        for period in timeline.taken_by(order):
            entries[order.plant, order.unit].orders.setdefault(period, []).append(order)


def ledgers_of(week: Week, plan: Plan) -> list[PlantLedger]:
    """Simulate a plan with the audit's own physics, and return each plant's ledger."""
    _require_shape(week, plan)
    plants, hours = week.river.plants, lengths_hours(week)
    flows, spills = [flow.tolist() for flow in plan.flow_m3s], plan.spill_m3s.tolist()
    outflows = [by_period([*flow, spill], len(hours)) for flow, spill in zip(flows, spills, strict=True)]
    volumes = _volumes_hm3(week, hours, outflows)
    levels = {plant.name: _levels_m(week, plant, row) for plant, row in zip(plants, volumes, strict=True)}
    ledgers = []
    for index, (plant, state) in enumerate(zip(plants, week.states, strict=True)):
        units = _unit_ledgers(plant, state, flows[index], _gross_m(week, index, levels, outflows[index]))
        ledgers.append(
            PlantLedger(plant, state, hours, spills[index], volumes[index][1:], levels[plant.name], units)
        )
    _enter_spans(week, ledgers)
    return ledgers
