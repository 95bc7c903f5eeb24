"""Orders that contradict their unit, an outage, each other, or what went before the week."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from hydrouc.formats.base.explain import Fault
from hydrouc.river.audit.outage_overrides import outage_overrides
from hydrouc.river.checks import has_flow_up_to, has_power_up_to
from hydrouc.river.model import Unit
from hydrouc.river.week import Order, Week

_USE_OUTAGE = "To stop the unit, use an [[outage]]."
_CORRECT = "Correct one of them."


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
