"""Merge a week's limits by period, and find the limits and orders that contradict something."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import cast

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.formats.base.explain import Fault
from hydrouc.formats.series_columns import column_name
from hydrouc.formats.series_file import WeekSeries
from hydrouc.formats.week.states import range_fault
from hydrouc.formats.week_records import LimitKeys, WeekFile
from hydrouc.river.audit.outage_overrides import outage_overrides
from hydrouc.river.levels import volume_at_hm3
from hydrouc.river.model import Unit, has_flow_up_to, has_power_up_to
from hydrouc.river.week import Order, Week
from hydrouc.river.week_keys import Quantity

Key = tuple[int | None, Quantity]
_USE_OUTAGE = "To stop the unit, use an [[outage]]."
_CORRECT = "Correct one of them."


@dataclass(frozen=True, eq=False)
class Given:
    values: Floats  # [period], NaN where nothing is given
    sources: list[str]  # [period], the key that sets each value, as the user wrote it


def _touched(week: Week, limit: LimitKeys) -> Bools:
    start, end = (
        otherwise if moment is None else (moment - week.times[0]).total_seconds() / 3600
        for moment, otherwise in ((limit.start, -np.inf), (limit.end, np.inf))
    )
    return (week.edges_hours[1:] > start + 1e-9) & (week.edges_hours[:-1] < end - 1e-9)


def _inputs(week: Week, file: WeekFile, series: WeekSeries) -> Iterator[tuple[int | None, str, Floats, str]]:
    """(plant, quantity as written, its values, where they stand)"""
    for (plant, quantity), values in series.given.items():
        yield plant, quantity, values, series.gathered.places[column_name(week.river, plant, quantity)]
    for number, limit in enumerate(file.limit, 1):
        plant = None if limit.plant is None else week.river.index(limit.plant)
        for quantity, value in limit.quantities.items():
            yield plant, quantity, np.where(_touched(week, limit), value, np.nan), f"limit number {number}"


def _fault(week: Week, plant: int | None, period: int, cause: str) -> Fault:
    owner = "the river" if plant is None else f"plant {week.river.plants[plant].name!r}"
    return (), f"{owner}, {week.times[period].isoformat()}: {cause}"


def merged(week: Week, file: WeekFile, series: WeekSeries, faults: list[Fault]) -> dict[Key, Given]:
    """The tightest value wins. Levels become volumes."""
    found: dict[Key, Given] = {}
    for plant, written, values, place in _inputs(week, file, series):
        key = plant, cast("Quantity", written.replace("level_m", "volume_hm3"))
        sign = -1 if written.startswith("max_") else 1
        for period in np.flatnonzero(~np.isnan(values)).tolist():
            value = float(values[period])
            source = f"{written} = {value:.10g} ({place})"
            if plant is not None and key[1].endswith("volume_hm3"):
                owner = week.river.plants[plant]
                if cause := range_fault(owner, written, value, file.river):
                    faults.append(_fault(week, plant, period, f"{written} ({place}): {cause}"))
                    break
                value = volume_at_hm3(owner, value) if written.endswith("_m") else value
            if key not in found:
                found[key] = Given(np.full(week.periods, np.nan), [""] * week.periods)
            if not sign * value <= sign * found[key].values[period]:
                found[key].values[period], found[key].sources[period] = value, source
    return found


def _opposed(
    week: Week, file: WeekFile, given: dict[Key, Given], index: int
) -> Iterator[tuple[Given | None, Given | None]]:
    """Pairs of a floor and a ceiling. A soft limit may give way to a limit of another kind."""
    plant, soft = week.river.plants[index], week.soft

    def always(key: str, value: float | None) -> Given | None:
        source = f"{key} = {value} ({file.river})"
        return None if value is None else Given(np.full(week.periods, value), [source] * week.periods)

    low_volume, high_volume = given.get((index, "min_volume_hm3")), given.get((index, "max_volume_hm3"))
    low_spill, high_outflow = given.get((index, "min_spill_m3s")), given.get((index, "max_outflow_m3s"))
    yield low_volume, high_volume
    yield given.get((index, "min_outflow_m3s")), high_outflow
    yield always("min_outflow_m3s", plant.min_outflow_m3s), high_outflow
    yield low_spill, given.get((index, "max_spill_m3s"))
    if soft.spill_per_hm3 is None:
        yield low_spill, always("max_spill_m3s", plant.max_spill_m3s)
        if plant.spillway is not None:
            yield low_spill, always("spillway.capacity_m3s", plant.spillway.capacity_m3s[-1])
        if soft.outflow_per_hm3 is None:
            yield low_spill, high_outflow
    final = week.states[index].final_volume_hm3
    if final is not None and soft.volume_per_hm3_hour is None and soft.final_volume_per_hm3 is None:
        level = file.plant[plant.name].final_level_m
        key, shown = ("final_volume_hm3", final) if level is None else ("final_level_m", level)
        sources = [f"{key} = {np.array(shown).tolist()}"] * week.periods
        ends = np.full((2, week.periods), np.nan)
        ends[:, -1] = final
        yield Given(ends[0], sources), high_volume
        yield low_volume, Given(ends[1], sources)


def _idle_faults(week: Week, file: WeekFile, given: dict[Key, Given]) -> Iterator[Fault]:
    """Values that nothing would use, and settings that lack their values."""
    for (index, quantity), entry in given.items():
        plants = week.river.plants if index is None else week.river.plants[index : index + 1]
        backwater, cause = plants[0].tailrace.backwater, None
        if quantity == "demand_mw" and week.objective != "demand":
            cause = (
                f'is a demand, but objective = "{week.objective}". Set objective = "demand", or remove it.'
            )
        elif quantity.endswith("_mw") and not any(plant.capacity_m3s for plant in plants):
            cause = "asks for power, but there is no unit that generates. Remove it."
        elif quantity == "tailwater_m" and (backwater is None or backwater.source != "series"):
            cause = (
                f'needs tailrace.backwater with source = "series" in {file.river}. Add that, or remove it.'
            )
        if cause is not None:
            period = int(np.argmax(~np.isnan(entry.values)))
            yield _fault(week, index, period, f"{entry.sources[period]} {cause}")
    if week.objective == "demand" and not any(quantity == "demand_mw" for _, quantity in given):
        cause = f"demand needs a column 'demand_mw' or '<plant>.demand_mw' with values in {file.series_name}."
        yield ("objective",), f"{cause} Add one, or choose another objective."
    for index, plant in enumerate(week.river.plants):
        backwater = plant.tailrace.backwater
        if backwater is not None and backwater.source == "series" and (index, "tailwater_m") not in given:
            cause = f'plant {plant.name!r} has tailrace.backwater.source = "series" in {file.river}'
            yield (
                (),
                f"{cause}, but {file.series_name} has no column {plant.name + '.tailwater_m'!r}. Add it.",
            )


def limit_faults(week: Week, file: WeekFile, given: dict[Key, Given]) -> Iterator[Fault]:
    yield from _idle_faults(week, file, given)
    for index in range(len(week.states)):
        for floor, ceiling in _opposed(week, file, given, index):
            if floor is not None and ceiling is not None and (crossed := floor.values > ceiling.values).any():
                period = int(crossed.argmax())
                cause = f"{floor.sources[period]} is above {ceiling.sources[period]}. Correct one of them."
                yield _fault(week, index, period, cause)


def _duty(order: Order) -> str | None:
    """The key that makes the unit generate."""
    if order.fixed_mw is not None:
        return f"fixed_mw = {order.fixed_mw:g}"
    return "must_run" if order.must_run else None


def against_unit(order: Order, unit: Unit) -> Iterator[str]:
    if not unit.generates:
        key = _duty(order) or ("max_mw" if order.max_mw is not None else "max_flow_m3s")
        yield f"{key} concerns generating, but without flow_m3s the unit is only a pump. {_USE_OUTAGE}"
        return
    if (fixed := order.fixed_mw) is not None:
        if fixed == 0:
            yield f"fixed_mw = 0 is no output. {_USE_OUTAGE}"
        elif unit.power_mw is not None and not unit.power_mw[0] <= fixed <= unit.power_mw[1]:
            yield f"{_duty(order)} is outside the unit's power_mw = {list(unit.power_mw)}. {_CORRECT}"
        elif zones := [[low, high] for low, high in unit.forbidden_mw if low < fixed < high]:
            yield f"{_duty(order)} is inside the unit's forbidden_mw = {zones[0]}. {_CORRECT}"
        elif order.max_mw is not None and fixed > order.max_mw:
            yield f"{_duty(order)} is above max_mw = {order.max_mw:g}. {_CORRECT}"
    nothing = "leaves the unit nothing to run at within its"
    if order.max_mw is not None and not has_power_up_to(unit, order.max_mw):
        yield f"max_mw = {order.max_mw:g} {nothing} power_mw and forbidden_mw. {_USE_OUTAGE}"
    if order.max_flow_m3s is not None and not has_flow_up_to(unit, order.max_flow_m3s):
        yield f"max_flow_m3s = {order.max_flow_m3s:g} {nothing} flow_m3s and forbidden_m3s. {_USE_OUTAGE}"


def _against_past(week: Week, plant: int, number: int, period: int) -> Iterator[str]:
    """Why a unit cannot be generating by this period."""
    unit, state = week.river.plants[plant].units[number], week.states[plant]
    if unit.name in state.running:
        return
    held = state.hours_in_state.get(unit.name, np.inf)
    owed, why = unit.min_down_hours - held, f"min_down_hours = {unit.min_down_hours:g}"
    if unit.name in state.pumping:
        # An outage may end the run early.
        run = max(unit.min_up_hours - held, 0.0) if week.in_service(plant)[number, :period].all() else 0.0
        owed, why = run + unit.min_down_hours, f"pumping, min_up_hours = {unit.min_up_hours:g} and {why}"
    if week.edges_hours[period] < owed - 1e-6 and not outage_overrides(week)[plant].rests[number, period]:
        served = f" and hours_in_state = {held:g}" if held < np.inf else ""
        yield f"comes before the unit may start, {owed:g} h into the week, given {why}{served}. {_CORRECT}"
    if (most := unit.max_starts_per_day) is not None:
        used = (
            state.starts_today.get(unit.name, 0) if week.times[period].date() == week.times[0].date() else 0
        )
        if used >= most:
            yield f"needs a start, but max_starts_per_day = {most} and starts_today = {used}. {_CORRECT}"


def _against_order(order: Order, other: Order, other_number: int) -> Iterator[str]:
    theirs = f"of order number {other_number}. {_CORRECT}"
    if order.fixed_mw is not None and other.fixed_mw not in (None, order.fixed_mw):
        yield f"{_duty(order)} differs from {_duty(other)} {theirs}"
    if order.fixed_mw is not None and other.max_mw is not None and order.fixed_mw > other.max_mw:
        yield f"{_duty(order)} is above max_mw = {other.max_mw:g} {theirs}"
    if other.fixed_mw is not None and order.max_mw is not None and other.fixed_mw > order.max_mw:
        yield f"max_mw = {order.max_mw:g} is below {_duty(other)} {theirs}"


def _causes(week: Week) -> Iterator[tuple[int, int, str]]:
    """(order, first period concerned, cause). An order wholly outside the week contradicts nothing."""
    touched = [week.touched(order) for order in week.orders]
    by_unit = defaultdict(list)
    for index, order in enumerate(week.orders):
        if not touched[index].any():
            continue
        by_unit[order.plant, order.unit].append(index)
        plant, first = week.river.index(order.plant), int(touched[index].argmax())
        units = week.river.plants[plant].units
        number = [unit.name for unit in units].index(order.unit)
        yield from ((index, first, cause) for cause in against_unit(order, units[number]))
        if (duty := _duty(order)) is None:
            continue
        yield from ((index, first, f"{duty} {cause}") for cause in _against_past(week, plant, number, first))
        for count, outage in enumerate(week.outages, 1):
            same_unit = (outage.plant, outage.unit) == (order.plant, order.unit)
            if same_unit and (both := touched[index] & week.touched(outage)).any():
                yield (
                    index,
                    int(both.argmax()),
                    f"{duty} falls in a period of outage number {count}. {_CORRECT}",
                )
    for indices in by_unit.values():
        for earlier, later in combinations(indices, 2):
            if (both := touched[earlier] & touched[later]).any():
                for cause in _against_order(week.orders[later], week.orders[earlier], earlier + 1):
                    yield later, int(both.argmax()), cause


def order_faults(week: Week) -> Iterator[Fault]:
    for index, period, cause in _causes(week):
        order = week.orders[index]
        place = f"plant {order.plant!r}, unit {order.unit!r}, {week.times[period].isoformat()}"
        yield ("order", index), f"{place}: {cause}"
