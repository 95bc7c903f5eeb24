"""Recompute the objective and its parts, and check the figures that come with a schedule."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from hydrouc.river.audit.ledger import STOPPED, PlantLedger, by_period
from hydrouc.river.audit.physics import NEWTONS_PER_M3, forebay_m, look_up, tailrace_m
from hydrouc.river.audit.violation import Rule, Violation

if TYPE_CHECKING:
    from hydrouc.arrays import Floats
    from hydrouc.river.model import Plant, Unit
    from hydrouc.river.schedule import Schedule
    from hydrouc.river.week import Week


@dataclass(frozen=True)
class Totals:
    """A plan's objective and its parts, as the audit computes them."""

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
    """Return the cost of a unit's start or stop: its own, or else its plant's."""
    key = f"{event}_cost" if week.objective == "revenue" else f"{event}_penalty_mwh"
    own: float | None = getattr(unit, key)
    return float(getattr(plant, key)) if own is None else own


def _fall_mwh(ledger: PlantLedger, volume_hm3: float) -> float:
    """Return the energy in the plant's net outflow, at the head at which it stood idle before the week."""
    plant = ledger.plant
    if not plant.units:
        return 0.0
    head_m = forebay_m(plant, volume_hm3) - tailrace_m(plant, 0.0)
    if plant.tailrace.backwater is not None:
        head_m -= min(plant.tailrace.backwater.rise_m)
    outflow = by_period([ledger.spill_m3s, *(entry.flow_m3s for entry in ledger.units)], len(ledger.hours))
    return NEWTONS_PER_M3 * head_m * _weighted(outflow, ledger.hours) / 1e6


def _end_value_gain(ledger: PlantLedger) -> float:
    if (table := ledger.state.end_value) is None:
        return 0.0
    first, last = ledger.state.initial_volume_hm3, ledger.volume_end_hm3[-1]
    return look_up(table.volume_hm3, table.value, last) - look_up(table.volume_hm3, table.value, first)


def totals_of(week: Week, ledgers: list[PlantLedger], excesses: Iterable[Violation]) -> Totals:
    """Compute the objective and its parts from the ledgers and the excesses over soft limits."""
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
        water_cost = sum(map(_fall_mwh, ledgers, week.weighing_hm3))
    penalties = sum((found.penalty for found in excesses if found.penalty is not None), 0.0)
    end_value = sum(map(_end_value_gain, ledgers))
    objective = earned - water_cost + end_value - charges - penalties
    return Totals(objective, sum(each_mwh), starts, stops, charges, penalties, end_value, water_cost)


REPORTED_POWER_TOLERANCE_MW = 0.01
REPORTED_VOLUME_TOLERANCE_HM3 = 1e-3
RELATIVE_TOLERANCE = 1e-6
GAP_TOLERANCE = 1e-5
# Keeps rounding from failing a total of zero.
_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class Claims:
    """The figures reported with a schedule, for the audit to check. One that is None is not checked."""

    power_mw: tuple[Floats, ...]  # [plant][unit, period]
    volume_end_hm3: Floats  # [plant, period]
    objective: float | None = None
    energy_mwh: float | None = None
    starts: float | None = None
    bound: float | None = None
    gap: float | None = None


def claims_of(schedule: Schedule, bound: float | None = None) -> Claims:
    """Collect a schedule's powers, volumes and totals for the audit to check."""
    return Claims(
        power_mw=schedule.power_mw,
        volume_end_hm3=schedule.volume_hm3[:, 1:],
        objective=schedule.objective,
        energy_mwh=schedule.energy_mwh,
        starts=schedule.starts,
        bound=bound,
    )


def _tolerance(total: float) -> float:
    return max(RELATIVE_TOLERANCE * abs(total), _NOISE)


def _false_totals(week: Week, true: Totals, claims: Claims) -> Iterator[Violation]:
    """Yield a violation for a wrongly reported objective, energy, count of starts, bound or gap."""
    objective_unit = "in the price's currency" if week.objective == "revenue" else "MWh"
    objective_tolerance = _tolerance(true.objective)
    for rule, claimed, total, tolerance, unit in (
        (Rule.REPORTED_OBJECTIVE, claims.objective, true.objective, objective_tolerance, objective_unit),
        (Rule.REPORTED_ENERGY, claims.energy_mwh, true.energy_mwh, _tolerance(true.energy_mwh), "MWh"),
        (Rule.REPORTED_STARTS, claims.starts, true.starts, 0.0, ""),
    ):
        if claimed is not None and not abs(claimed - total) <= tolerance:
            yield Violation(rule, None, None, None, claimed - total, unit)
    if claims.bound is None:
        return
    room = claims.bound - true.objective
    if not -objective_tolerance <= room < float("inf"):
        yield Violation(Rule.BOUND, None, None, None, -room, objective_unit)
    elif claims.gap is not None:
        # Tools differ on what a gap is a fraction of, so either divisor passes.
        errors = [claims.gap - room / max(abs(divisor), 1.0) for divisor in (true.objective, claims.bound)]
        if not any(abs(error) <= GAP_TOLERANCE for error in errors):
            yield Violation(Rule.REPORTED_GAP, None, None, None, errors[0], "")


def false_claims(
    week: Week, ledgers: list[PlantLedger], totals: Totals, claims: Claims
) -> Iterator[Violation]:
    """Yield a violation for each reported figure that differs from the audit's own."""
    for ledger, volumes, powers in zip(ledgers, claims.volume_end_hm3, claims.power_mw, strict=True):
        name = ledger.plant.name
        for time, claimed, true in zip(week.times, volumes.tolist(), ledger.volume_end_hm3, strict=True):
            if not abs(claimed - true) <= REPORTED_VOLUME_TOLERANCE_HM3:
                yield Violation(Rule.REPORTED_VOLUME, name, None, time, claimed - true, "hm3")
        for entry, reported in zip(ledger.units, powers.tolist(), strict=True):
            for time, claimed, true in zip(week.times, reported, entry.power_mw, strict=True):
                if not abs(claimed - true) <= REPORTED_POWER_TOLERANCE_MW:
                    yield Violation(Rule.REPORTED_POWER, name, entry.unit.name, time, claimed - true, "MW")
    yield from _false_totals(week, totals, claims)
