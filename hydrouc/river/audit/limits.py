"""The limits that a plan must keep. Tests read `not excess <= tolerance`, so that NaN fails them."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from hydrouc.river.audit.ledger import PlantLedger, UnitLedger
from hydrouc.river.audit.violation import Rule, Violation

if TYPE_CHECKING:
    from hydrouc.river.week import Week

FLOW_TOLERANCE_M3S = 1e-3
POWER_TOLERANCE_MW = 1e-3
VOLUME_TOLERANCE_HM3 = 1e-4

Finding = tuple[Rule, float, str]  # the rule, the amount and the amount's unit

_FLOW_RULES = Rule.FLOW_LOW, Rule.FLOW_HIGH, Rule.FLOW_FORBIDDEN
_POWER_RULES = Rule.POWER_LOW, Rule.POWER_HIGH, Rule.POWER_FORBIDDEN


def unusable_numbers(week: Week, ledger: PlantLedger) -> Iterator[Violation]:
    for unit, flows in [(None, ledger.spill_m3s), *((e.unit.name, e.flow_m3s) for e in ledger.units)]:
        for time, flow in zip(week.times, flows, strict=True):
            if not math.isfinite(flow):
                yield Violation(Rule.NOT_FINITE, ledger.plant.name, unit, time, flow, "m3/s")


def _seconds(time: datetime) -> float:
    """Times without an offset count as UTC, so that the machine's time zone plays no part."""
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()


def _periods_out(week: Week, ledger: PlantLedger) -> dict[str, set[int]]:
    out: dict[str, set[int]] = {entry.unit.name: set() for entry in ledger.units}
    if outages := [outage for outage in week.outages if outage.plant == ledger.plant.name]:
        begins = [_seconds(time) for time in week.times]
        ends = [*begins[1:], begins[-1] + round(week.step_hours * 3600, 6)]
        for outage in outages:
            first, stop = (
                bisect_right(ends, _seconds(outage.start)),
                bisect_left(begins, _seconds(outage.end)),
            )
            out[outage.unit].update(range(first, stop))
    return out


def _outside_zones(
    value: float,
    limits: tuple[float, float],
    zones: Sequence[tuple[float, float]],
    rules: tuple[Rule, Rule, Rule],
    tolerance: float,
    unit: str,
) -> Iterator[Finding]:
    too_low, too_high, forbidden = rules
    if limits[0] - value > tolerance:
        yield too_low, limits[0] - value, unit
    elif not value - limits[1] <= tolerance:
        yield too_high, value - limits[1], unit
    for low, high in zones:
        if (depth := min(value - low, high - value)) > tolerance:
            yield forbidden, depth, unit


def _unit_findings(entry: UnitLedger, period: int, out: bool) -> Iterator[Finding]:
    unit, flow = entry.unit, entry.flow_m3s[period]
    if flow < -FLOW_TOLERANCE_M3S:
        yield Rule.NEGATIVE_FLOW, -flow, "m3/s"
    if not entry.running[period]:
        return
    if out:
        yield Rule.OUTAGE, flow, "m3/s"
    if not entry.net_head_m[period] > 0:
        yield Rule.NO_HEAD, entry.net_head_m[period], "m"
    yield from _outside_zones(
        flow, unit.flow_m3s, unit.forbidden_m3s, _FLOW_RULES, FLOW_TOLERANCE_M3S, "m3/s"
    )
    power, limits = entry.power_mw[period], unit.power_mw or (0.0, math.inf)
    yield from _outside_zones(power, limits, unit.forbidden_mw, _POWER_RULES, POWER_TOLERANCE_MW, "MW")


def _plant_findings(ledger: PlantLedger, period: int, available: int) -> Iterator[Finding]:
    plant, volume = ledger.plant, ledger.volume_end_hm3[period]
    excesses = [
        (Rule.NEGATIVE_SPILL, -ledger.spill_m3s[period], FLOW_TOLERANCE_M3S, "m3/s"),
        (Rule.OUTFLOW_LOW, plant.min_outflow_m3s - ledger.outflow_m3s[period], FLOW_TOLERANCE_M3S, "m3/s"),
        (Rule.VOLUME_LOW, plant.volume_hm3[0] - volume, VOLUME_TOLERANCE_HM3, "hm3"),
        (Rule.VOLUME_HIGH, volume - plant.volume_hm3[1], VOLUME_TOLERANCE_HM3, "hm3"),
    ]
    if period == len(ledger.volume_end_hm3) - 1:
        surplus = volume - ledger.state.final_volume_hm3
        rule = Rule.FINAL_VOLUME_HIGH if surplus > 0 else Rule.FINAL_VOLUME_LOW
        excesses.append((rule, abs(surplus), VOLUME_TOLERANCE_HM3, "hm3"))
    for rule, excess, tolerance, unit in excesses:
        if not excess <= tolerance:
            yield rule, excess, unit
    short = min(plant.min_units, available) - sum(entry.running[period] for entry in ledger.units)
    if short > 0:
        yield Rule.TOO_FEW_UNITS, short, "unit" if short == 1 else "units"


def broken_limits(week: Week, ledger: PlantLedger) -> Iterator[Violation]:
    name, out = ledger.plant.name, _periods_out(week, ledger)
    for period, time in enumerate(week.times):
        available = sum(period not in periods for periods in out.values())
        for rule, amount, amount_unit in _plant_findings(ledger, period, available):
            yield Violation(rule, name, None, time, amount, amount_unit)
        for entry in ledger.units:
            for rule, amount, amount_unit in _unit_findings(entry, period, period in out[entry.unit.name]):
                yield Violation(rule, name, entry.unit.name, time, amount, amount_unit)
