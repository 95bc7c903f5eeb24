"""Rules on which units run. A run is consecutive periods in one direction; a reversal rests for 0 h."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from hydrouc.river.audit.ledger import GENERATING, PUMPING, STOPPED, PlantLedger, UnitLedger
from hydrouc.river.audit.outage_overrides import outage_overrides
from hydrouc.river.audit.violation import TOLERANCES, Rule, Violation

if TYPE_CHECKING:
    from hydrouc.river.week import Week


def _run_findings(
    week: Week, ledger: PlantLedger, entry: UnitLedger, rest_waived: list[bool]
) -> Iterator[tuple[Rule, int, float, str]]:
    """A run or rest is judged when it ends, so one that the week's end cuts short passes."""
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
