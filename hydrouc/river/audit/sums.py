"""The objective and its parts."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from hydrouc.river.audit.curves import NEWTONS_PER_M3, forebay_m, look_up, tailrace_m
from hydrouc.river.audit.ledger import STOPPED, PlantLedger, by_period
from hydrouc.river.audit.violation import Violation

if TYPE_CHECKING:
    from hydrouc.river.model import Plant, Unit
    from hydrouc.river.week import Week


@dataclass(frozen=True)
class Totals:
    objective: float
    energy_mwh: float  # generated, less pumping
    starts: int
    stops: int
    charges: float  # for starts and stops; this and the rest are in the objective's unit
    penalties: float  # for soft limits and missed demand
    end_value: float  # what the stored water has gained in worth
    water_cost: float  # what the demand objective charges for releases


def _weighted(values: list[float], weights: list[float]) -> float:
    return sum(value * weight for value, weight in zip(values, weights, strict=True))


def _charge(week: Week, plant: Plant, unit: Unit, event: str) -> float:
    key = f"{event}_cost" if week.objective == "revenue" else f"{event}_penalty_mwh"
    own: float | None = getattr(unit, key)
    return float(getattr(plant, key)) if own is None else own


def _fall_mwh(ledger: PlantLedger) -> float:
    """The energy in the plant's net outflow, over the head at which it stood idle before the week."""
    plant = ledger.plant
    if not plant.units:
        return 0.0
    head_m = forebay_m(plant, ledger.state.initial_volume_hm3) - tailrace_m(plant, 0.0)
    if plant.tailrace.backwater is not None:
        head_m -= min(plant.tailrace.backwater.rise_m)
    outflow = by_period([ledger.spill_m3s, *(entry.flow_m3s for entry in ledger.units)], len(ledger.hours))
    return NEWTONS_PER_M3 * head_m * _weighted(outflow, ledger.hours) / 1e6


def _worth_gained(ledger: PlantLedger) -> float:
    if (table := ledger.state.end_value) is None:
        return 0.0
    first, last = ledger.state.initial_volume_hm3, ledger.volume_end_hm3[-1]
    return look_up(table.volume_hm3, table.value, last) - look_up(table.volume_hm3, table.value, first)


def totals_of(week: Week, ledgers: list[PlantLedger], excesses: Iterable[Violation]) -> Totals:
    starts, stops, charges = 0, 0, 0.0
    for ledger in ledgers:
        for entry in ledger.units:
            turns = [
                (old, new) for old, new in pairwise([entry.direction_before, *entry.direction]) if old != new
            ]
            begun, ended = sum(new != STOPPED for _, new in turns), sum(old != STOPPED for old, _ in turns)
            starts, stops = starts + begun, stops + ended
            charges += begun * _charge(week, ledger.plant, entry.unit, "start")
            charges += ended * _charge(week, ledger.plant, entry.unit, "stop")
    hours = ledgers[0].hours
    power_mw = by_period((entry.power_mw for ledger in ledgers for entry in ledger.units), len(hours))
    each_mwh = [power * length for power, length in zip(power_mw, hours, strict=True)]
    earned, water_cost = 0.0, 0.0
    if week.objective == "energy":
        earned = sum(each_mwh)
    elif week.objective == "revenue":
        assert week.price is not None
        earned = _weighted(each_mwh, week.price.tolist())
    else:
        water_cost = sum(map(_fall_mwh, ledgers))
    penalties = sum((found.penalty for found in excesses if found.penalty is not None), 0.0)
    end_value = sum(map(_worth_gained, ledgers))
    objective = earned - water_cost + end_value - charges - penalties
    return Totals(objective, sum(each_mwh), starts, stops, charges, penalties, end_value, water_cost)
