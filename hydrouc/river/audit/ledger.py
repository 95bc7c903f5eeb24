"""The audit's own account of a plan: each plant's water, heads and powers, period by period."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hydrouc.river.audit.curves import efficiency, level_m

if TYPE_CHECKING:
    from hydrouc.river.model import Plant, Unit
    from hydrouc.river.schedule import Plan
    from hydrouc.river.week import PlantState, Week

# A unit runs when its flow is above this.
RUNNING_M3S = 1e-3

_NEWTONS_PER_M3 = 9810.0


@dataclass(frozen=True)
class UnitLedger:
    unit: Unit
    flow_m3s: list[float]
    running: list[bool]
    net_head_m: list[float]
    power_mw: list[float]


@dataclass(frozen=True)
class PlantLedger:
    plant: Plant
    state: PlantState
    spill_m3s: list[float]
    outflow_m3s: list[float]
    volume_end_hm3: list[float]
    units: list[UnitLedger]


@dataclass(frozen=True)
class Totals:
    objective: float
    energy_mwh: float
    starts: int


def _arrivals_m3s(outflow_m3s: list[float], earlier_m3s: float, lag_periods: float) -> list[float]:
    """What arrives in a period left during an equally long window, which overlaps at most two periods."""
    lag_periods = min(lag_periods, len(outflow_m3s))
    arrivals = []
    for period in range(len(outflow_m3s)):
        first = math.floor(period - lag_periods)
        overlap = period - lag_periods - first
        arrived = (1 - overlap) * (outflow_m3s[first] if first >= 0 else earlier_m3s)
        if overlap > 0 and first < period:
            arrived += overlap * (outflow_m3s[first + 1] if first + 1 >= 0 else earlier_m3s)
        arrivals.append(arrived)
    return arrivals


def _unit_ledger(unit: Unit, flow_m3s: list[float], inlet_m: list[float]) -> UnitLedger:
    chart = unit.efficiency
    curve = chart.flow_m3s, chart.head_m, chart.values, chart.polynomial
    running = [q > RUNNING_M3S for q in flow_m3s]
    net_m = [h - unit.loss_coefficient * q * q for q, h in zip(flow_m3s, inlet_m, strict=True)]
    power_mw = [
        _NEWTONS_PER_M3 * q * h * efficiency(*curve, q, h) / 1e6 if on else 0.0
        for q, h, on in zip(flow_m3s, net_m, running, strict=True)
    ]
    return UnitLedger(unit, flow_m3s, running, net_m, power_mw)


def _require_shape(week: Week, plan: Plan) -> None:
    periods, plants = len(week.times), week.river.plants
    expected = [(len(plant.units), periods) for plant in plants], (len(plants), periods)
    found = [flow.shape for flow in plan.flow_m3s], plan.spill_m3s.shape
    if found != expected:
        raise ValueError(f"the plan's flows and spill have shapes {found}, and the week needs {expected}")


def ledgers_of(week: Week, plan: Plan) -> list[PlantLedger]:
    _require_shape(week, plan)
    plants = week.river.plants
    flows = [flow.tolist() for flow in plan.flow_m3s]
    spills = plan.spill_m3s.tolist()
    turbined = [[sum(period) for period in zip(*flow, strict=True)] for flow in flows]
    outflows = [[q + s for q, s in zip(*pair, strict=True)] for pair in zip(turbined, spills, strict=True)]

    received = dict(zip((plant.name for plant in plants), week.inflow_m3s.tolist(), strict=True))
    for plant, state, outflow in zip(plants, week.states, outflows, strict=True):
        if plant.downstream is not None:
            lag_periods = plant.travel_hours / week.step_hours
            for period, arrived in enumerate(_arrivals_m3s(outflow, state.previous_outflow_m3s, lag_periods)):
                received[plant.downstream][period] += arrived

    seconds = week.step_hours * 3600
    ledgers = []
    for index, (plant, state) in enumerate(zip(plants, week.states, strict=True)):
        above, below = plant.forebay, plant.tailrace
        volume, volumes, inlet_m = state.initial_volume_hm3, [], []
        for water_in, water_out, q in zip(
            received[plant.name], outflows[index], turbined[index], strict=True
        ):
            gain_hm3 = (water_in - water_out) * seconds / 1e6
            forebay_m = level_m(above.volume_hm3, above.level_m, above.polynomial, volume + gain_hm3 / 2)
            tailrace_m = level_m(below.outflow_m3s, below.level_m, below.polynomial, water_out)
            inlet_m.append(forebay_m - tailrace_m - plant.loss_coefficient * q * q)
            volume += gain_hm3
            volumes.append(volume)
        units = [_unit_ledger(unit, q, inlet_m) for unit, q in zip(plant.units, flows[index], strict=True)]
        ledgers.append(PlantLedger(plant, state, spills[index], outflows[index], volumes, units))
    return ledgers


def _start_charge(week: Week, plant: Plant, unit: Unit) -> float:
    if week.objective == "revenue":
        return plant.start_cost if unit.start_cost is None else unit.start_cost
    return plant.start_penalty_mwh if unit.start_penalty_mwh is None else unit.start_penalty_mwh


def totals_of(week: Week, ledgers: list[PlantLedger]) -> Totals:
    worth = [1.0] * len(week.times)
    if week.objective == "revenue":
        assert week.price is not None
        worth = week.price.tolist()
    objective, energy_mwh, starts = 0.0, 0.0, 0
    for ledger in ledgers:
        for entry in ledger.units:
            was_running = entry.unit.name in ledger.state.running
            for running, power_mw, per_mwh in zip(entry.running, entry.power_mw, worth, strict=True):
                energy_mwh += power_mw * week.step_hours
                objective += power_mw * week.step_hours * per_mwh
                if running and not was_running:
                    starts += 1
                    objective -= _start_charge(week, ledger.plant, entry.unit)
                was_running = running
    return Totals(objective, energy_mwh, starts)
