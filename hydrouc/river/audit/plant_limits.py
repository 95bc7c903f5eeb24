"""Limits on a plant's water and on sums of power. Most may be hard or soft."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from hydrouc.river.audit.derived_limits import outage_overrides, ramp_price, value_before, volume_ranges
from hydrouc.river.audit.ledger import PlantLedger, by_period
from hydrouc.river.audit.physics import look_up
from hydrouc.river.audit.unit_limits import headroom_mw
from hydrouc.river.audit.violation import RAMPS, TOLERANCES, Rule, Violation

if TYPE_CHECKING:
    from hydrouc.river.week import Week
    from hydrouc.river.week_keys import Quantity

Bounds = Sequence[float | None]  # [period], None where there is no limit


@dataclass(frozen=True)
class _LimitSide:
    """The floor or the ceiling of one limit, with the values to check against it."""

    rule: Rule
    sign: int  # 1 for a ceiling, -1 for a floor
    values: Sequence[float]
    bounds: Bounds
    unit: str
    prices: Sequence[float] | None = None  # [period], for each unit of excess; None if the limit is hard


def _given(week: Week, plant: int | None, quantity: Quantity) -> Bounds:
    """Return a limit's series from the week, with None where it has no value."""
    if (values := week.series.get((plant, quantity))) is None:
        return [None] * len(week.times)
    return [None if math.isnan(value) else value for value in values.tolist()]


def _prices(price: float | None, weights: Sequence[float]) -> list[float] | None:
    """Return a soft limit's penalty for each period; None for a hard limit."""
    return None if price is None else [price * weight for weight in weights]


def _volume_sides(week: Week, index: int, ledger: PlantLedger) -> Iterator[_LimitSide]:
    """Yield the floors and ceilings on a reservoir's volume, the final one among them."""
    volume, count = ledger.volume_end_hm3, len(ledger.hours)
    allowed = volume_ranges(week)[index]
    outflow = ledger.outflow_m3s
    floors = [
        lowest if released <= required + TOLERANCES["m3/s"] else ledger.plant.volume_hm3[0]
        for lowest, released, required in zip(
            allowed.lowest_hm3.tolist(), outflow, allowed.required_m3s.tolist(), strict=True
        )
    ]
    yield _LimitSide(Rule.VOLUME_LOW, -1, volume, floors, "hm3")
    yield _LimitSide(Rule.VOLUME_HIGH, 1, volume, allowed.highest_hm3.tolist(), "hm3")
    prices = _prices(week.soft.volume_per_hm3_hour, ledger.hours)
    yield _LimitSide(Rule.VOLUME_LIMIT_LOW, -1, volume, _given(week, index, "min_volume_hm3"), "hm3", prices)
    yield _LimitSide(Rule.VOLUME_LIMIT_HIGH, 1, volume, _given(week, index, "max_volume_hm3"), "hm3", prices)
    if (final := ledger.state.final_volume_hm3) is not None:
        least, greatest = final if isinstance(final, tuple) else (final, final)
        earlier, prices = [None] * (count - 1), _prices(week.soft.final_volume_per_hm3, [1.0] * count)
        yield _LimitSide(Rule.FINAL_VOLUME_LOW, -1, volume, [*earlier, least], "hm3", prices)
        yield _LimitSide(Rule.FINAL_VOLUME_HIGH, 1, volume, [*earlier, greatest], "hm3", prices)


def _ramp_sides(week: Week, index: int, ledger: PlantLedger) -> Iterator[_LimitSide]:
    """Yield the fastest fall and the fastest rise of each ramp that the plant has."""
    for ramp in RAMPS:
        if (rates := getattr(ledger.plant, ramp.key)) is None:
            continue
        values, before = getattr(ledger, ramp.quantity), value_before(week, index, ramp)
        # With nothing known of the time before, the first period may begin anywhere.
        changes = [new - old for old, new in pairwise([values[0] if before is None else before, *values])]
        prices = _prices(ramp_price(week, ramp), [1.0] * len(values))
        allowances = outage_overrides(week)[index].ramps[ramp.key].tolist()
        for rule, sign, rate, extra in zip((ramp.fall, ramp.rise), (-1, 1), rates, allowances, strict=True):
            bounds = [sign * (rate * length + more) for length, more in zip(ledger.hours, extra, strict=True)]
            yield _LimitSide(rule, sign, changes, bounds, ramp.unit, prices)


def _release_sides(week: Week, index: int, ledger: PlantLedger) -> Iterator[_LimitSide]:
    """Yield the floors and ceilings on a plant's outflow and spill."""
    plant, hours, spill, outflow = ledger.plant, ledger.hours, ledger.spill_m3s, ledger.outflow_m3s
    count, hm3 = len(hours), [length * 3600 / 1e6 for length in hours]
    yield _LimitSide(Rule.NEGATIVE_SPILL, -1, spill, [0.0] * count, "m3/s")
    always = plant.min_outflow_m3s or None
    floors = [
        always if floor is None else max(floor, always or floor)
        for floor in _given(week, index, "min_outflow_m3s")
    ]
    prices = _prices(week.soft.outflow_per_hm3, hm3)
    yield _LimitSide(Rule.OUTFLOW_LOW, -1, outflow, floors, "m3/s", prices)
    yield _LimitSide(Rule.OUTFLOW_HIGH, 1, outflow, _given(week, index, "max_outflow_m3s"), "m3/s", prices)
    prices = _prices(week.soft.spill_per_hm3, hm3)
    yield _LimitSide(Rule.SPILL_LOW, -1, spill, _given(week, index, "min_spill_m3s"), "m3/s", prices)
    yield _LimitSide(Rule.SPILL_HIGH, 1, spill, _given(week, index, "max_spill_m3s"), "m3/s", prices)
    most = math.inf if plant.max_spill_m3s is None else plant.max_spill_m3s
    if (table := plant.spillway) is not None:
        room = [min(most, look_up(table.level_m, table.capacity_m3s, level)) for level in ledger.level_m]
        yield _LimitSide(Rule.SPILLWAY, 1, spill, room, "m3/s")
    elif most < math.inf:
        yield _LimitSide(Rule.SPILLWAY, 1, spill, [most] * count, "m3/s")


def _power_sides(week: Week, index: int | None, ledgers: list[PlantLedger]) -> Iterator[_LimitSide]:
    """Yield the limits on the reserve and the power of one plant, or of the river."""
    entries, hours = [entry for ledger in ledgers for entry in ledger.units], ledgers[0].hours
    if (index, "reserve_mw") in week.series:
        held = [sum(headroom_mw(entry, period) for entry in entries) for period in range(len(hours))]
        prices = _prices(week.soft.reserve_per_mwh, hours)
        yield _LimitSide(Rule.RESERVE, -1, held, _given(week, index, "reserve_mw"), "MW", prices)
    if week.objective == "demand" and (index, "demand_mw") in week.series:
        power = by_period((entry.power_mw for entry in entries), len(hours))
        demand, prices = _given(week, index, "demand_mw"), _prices(week.soft.demand_per_mwh, hours)
        yield _LimitSide(Rule.DEMAND_SHORT, -1, power, demand, "MW", prices)
        yield _LimitSide(Rule.DEMAND_SURPLUS, 1, power, demand, "MW", prices)
    if index is None and week.power_band_mw is not None:
        power = by_period((entry.power_mw for entry in entries), len(hours))
        (low, high), prices = week.power_band_mw.tolist(), _prices(week.soft.demand_per_mwh, hours)
        yield _LimitSide(Rule.DEMAND_SHORT, -1, power, low, "MW", prices)
        yield _LimitSide(Rule.DEMAND_SURPLUS, 1, power, high, "MW", prices)


def _violations(week: Week, plant: str | None, side: _LimitSide) -> Iterator[Violation]:
    for period, (value, bound) in enumerate(zip(side.values, side.bounds, strict=True)):
        # Written so that NaN passes no limit.
        if bound is not None and not (excess := side.sign * (value - bound)) <= 0:
            penalty = None if side.prices is None else side.prices[period] * excess
            yield Violation(side.rule, plant, None, week.times[period], excess, side.unit, penalty)


def excesses(week: Week, ledgers: list[PlantLedger]) -> Iterator[Violation]:
    """Yield every excess over a plant's or the river's limits, however small: a price knows no tolerance."""
    for index, ledger in enumerate(ledgers):
        for side in (
            *_release_sides(week, index, ledger),
            *_ramp_sides(week, index, ledger),
            *_volume_sides(week, index, ledger),
            *_power_sides(week, index, [ledger]),
        ):
            yield from _violations(week, ledger.plant.name, side)
    for side in _power_sides(week, None, ledgers):
        yield from _violations(week, None, side)
