"""Check when and where each unit runs. Tests read `not excess <= tolerance`, so that NaN fails them.

A run is consecutive periods in one direction; a reversal rests for 0 h.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from hydrouc.river.audit.derived_limits import outage_overrides
from hydrouc.river.audit.ledger import GENERATING, PUMPING, RUNNING_M3S, STOPPED, PlantLedger, UnitLedger
from hydrouc.river.audit.physics import look_up, net_head_m, power_mw
from hydrouc.river.audit.violation import TOLERANCES, Rule, Violation

if TYPE_CHECKING:
    from hydrouc.river.curves import FlowsByHead
    from hydrouc.river.week import Week


def _run_findings(
    week: Week, ledger: PlantLedger, entry: UnitLedger, rest_waived: list[bool]
) -> Iterator[tuple[Rule, int, float, str]]:
    """Yield a unit's breaches of its minimum up and down times and of its starts per day.

    A run or rest is judged when it ends, so one that the week's end cuts short passes.
    """
    unit, before = entry.unit, entry.direction_before
    held_hours = ledger.state.hours_in_state.get(unit.name, math.inf)
    starts = Counter({week.times[0].date(): ledger.state.starts_today.get(unit.name, 0)})
    for period, (now, length) in enumerate(zip(entry.direction, ledger.hours, strict=True)):
        if now != before:
            if before != STOPPED:
                if (owed := unit.min_up_hours - held_hours) > TOLERANCES["h"] and period not in entry.out:
                    yield Rule.RUN_TOO_SHORT, period, owed, "h"
                held_hours = 0.0
            if now != STOPPED:
                if (owed := unit.min_down_hours - held_hours) > TOLERANCES["h"] and not rest_waived[period]:
                    yield Rule.REST_TOO_SHORT, period, owed, "h"
                day = week.times[period].date()
                starts[day] += 1
                if unit.max_starts_per_day is not None and starts[day] > unit.max_starts_per_day:
                    yield Rule.TOO_MANY_STARTS, period, starts[day] - unit.max_starts_per_day, ""
            before, held_hours = now, 0.0
        held_hours += length


def broken_commitment(week: Week, index: int, ledger: PlantLedger) -> Iterator[Violation]:
    """Yield a plant's violations of the rules on which units run, and for how long."""
    plant = ledger.plant
    turbines = [entry for entry in ledger.units if entry.unit.flow_m3s[1] > 0]
    for period, ways in enumerate(zip(*(entry.direction for entry in ledger.units), strict=True)):
        time, generating = week.times[period], ways.count(GENERATING)
        if generating and PUMPING in ways:
            pumped = -sum(min(entry.flow_m3s[period], 0.0) for entry in ledger.units)
            yield Violation(Rule.BOTH_WAYS, plant.name, None, time, pumped, "m3/s")
        if generating < plant.min_units:
            short = min(plant.min_units, sum(period not in entry.out for entry in turbines)) - generating
            if short > 0:
                yield Violation(
                    Rule.TOO_FEW_UNITS, plant.name, None, time, short, "unit" if short == 1 else "units"
                )
    waived = outage_overrides(week)[index].rests.tolist()
    for entry, rest_waived in zip(ledger.units, waived, strict=True):
        for rule, period, amount, amount_unit in _run_findings(week, ledger, entry, rest_waived):
            yield Violation(rule, plant.name, entry.unit.name, week.times[period], amount, amount_unit)


Finding = tuple[Rule, float, str]  # the rule, the amount and the amount's unit

_FLOW_RULES = Rule.FLOW_LOW, Rule.FLOW_HIGH, Rule.FLOW_FORBIDDEN
_HEAD_RULES = Rule.FLOW_LOW_FOR_HEAD, Rule.FLOW_HIGH_FOR_HEAD, Rule.FLOW_FORBIDDEN_FOR_HEAD
_PUMP_RULES = Rule.PUMP_LOW, Rule.PUMP_HIGH, Rule.FLOW_FORBIDDEN
_POWER_RULES = Rule.POWER_LOW, Rule.POWER_HIGH, Rule.POWER_FORBIDDEN
_FROM_ZERO = 0.0, math.inf


def _outside_zones(
    value: float,
    limits: tuple[float, float],
    zones: Sequence[tuple[float, float]],
    rules: tuple[Rule, Rule, Rule],
    unit: str,
) -> Iterator[Finding]:
    """Yield a finding if a value is outside its limits or inside a forbidden zone."""
    (too_low, too_high, forbidden), tolerance = rules, TOLERANCES[unit]
    if limits[0] - value > tolerance:
        yield too_low, limits[0] - value, unit
    elif not value - limits[1] <= tolerance:
        yield too_high, value - limits[1], unit
    for low, high in zones:
        if (depth := min(value - low, high - value)) > tolerance:
            yield forbidden, depth, unit


def _at_head(table: FlowsByHead, inlet_m: float) -> tuple[float, float]:
    return look_up(table.head_m, table.low_m3s, inlet_m), look_up(table.head_m, table.high_m3s, inlet_m)


def _generating_findings(entry: UnitLedger, period: int) -> Iterator[Finding]:
    """Yield a generating unit's breaches of its flow limits, power limits and orders in one period."""
    unit, flow, power = entry.unit, entry.flow_m3s[period], entry.power_mw[period]
    yield from _outside_zones(flow, unit.flow_m3s, unit.forbidden_m3s, _FLOW_RULES, "m3/s")
    if unit.flow_by_head or unit.forbidden_by_head:
        inlet_m = entry.inlet_m[period]
        limits = _at_head(unit.flow_by_head, inlet_m) if unit.flow_by_head else _FROM_ZERO
        zones = [_at_head(table, inlet_m) for table in unit.forbidden_by_head]
        yield from _outside_zones(flow, limits, zones, _HEAD_RULES, "m3/s")
    yield from _outside_zones(power, unit.power_mw or _FROM_ZERO, unit.forbidden_mw, _POWER_RULES, "MW")
    for order in entry.orders.get(period, ()):
        if order.fixed_mw is not None and not abs(power - order.fixed_mw) <= TOLERANCES["MW"]:
            yield Rule.FIXED_OUTPUT, power - order.fixed_mw, "MW"
        if order.max_mw is not None and power - order.max_mw > TOLERANCES["MW"]:
            yield Rule.POWER_DERATED, power - order.max_mw, "MW"
        if order.max_flow_m3s is not None and flow - order.max_flow_m3s > TOLERANCES["m3/s"]:
            yield Rule.FLOW_DERATED, flow - order.max_flow_m3s, "m3/s"


def _findings(entry: UnitLedger, period: int) -> Iterator[Finding]:
    """Yield every limit that a unit breaks in one period, whether it generates, pumps or stands."""
    unit, flow, direction = entry.unit, entry.flow_m3s[period], entry.direction[period]
    orders = entry.orders.get(period, ())
    if direction != GENERATING and any(order.must_run or order.fixed_mw is not None for order in orders):
        yield Rule.MUST_RUN, flow, "m3/s"
    if direction == STOPPED:
        if flow < -RUNNING_M3S:
            yield Rule.NEGATIVE_FLOW, -flow, "m3/s"
        return
    if period in entry.out:
        yield Rule.OUTAGE, flow, "m3/s"
    if not (head_m := net_head_m(unit, flow, entry.inlet_m[period])) > 0:
        yield Rule.NO_HEAD, head_m, "m"
    if direction == PUMPING:
        assert unit.pump is not None
        yield from _outside_zones(-flow, unit.pump.flow_m3s, (), _PUMP_RULES, "m3/s")
    else:
        yield from _generating_findings(entry, period)


def broken_unit_limits(week: Week, ledger: PlantLedger) -> Iterator[Violation]:
    """Yield the violations of each unit's limits on flow, head and power, outages and orders."""
    for entry in ledger.units:
        for period, flow in enumerate(entry.flow_m3s):
            if flow or period in entry.orders:
                for rule, amount, unit in _findings(entry, period):
                    yield Violation(
                        rule, ledger.plant.name, entry.unit.name, week.times[period], amount, unit
                    )


def headroom_mw(entry: UnitLedger, period: int) -> float:
    """Return the power that a generating unit could add by opening fully at the present inlet head."""
    if entry.direction[period] != GENERATING:
        return 0.0
    unit, inlet_m, orders = entry.unit, entry.inlet_m[period], entry.orders.get(period, ())
    flows = [unit.flow_m3s[1], *(order.max_flow_m3s for order in orders if order.max_flow_m3s is not None)]
    if unit.flow_by_head is not None:
        flows.append(_at_head(unit.flow_by_head, inlet_m)[1])
    caps = [cap for order in orders for cap in (order.fixed_mw, order.max_mw) if cap is not None]
    most_mw = min(power_mw(unit, min(flows), inlet_m), (unit.power_mw or _FROM_ZERO)[1], *caps)
    return max(most_mw - entry.power_mw[period], 0.0)
