"""A sentence for each limit that must be passed: the place, the limit, the first period and the amount."""

import math

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.model import Plant
from hydrouc.river.rules.releases import SPILL, SPILLWAY
from hydrouc.schedule.diagnosis import extremes
from hydrouc.schedule.diagnosis.outer import OuterModel
from hydrouc.schedule.diagnosis.slacks import NOTHING, ElasticSlack
from hydrouc.schedule.milp.switching import SwitchingRule
from hydrouc.words import counted


def finding(model: OuterModel, excuse: ElasticSlack, values: Floats) -> str:
    if excuse.switches_units:
        period, amount = _broken_rule(model, excuse, values)
        first = model.week.times[period].isoformat()
        return f"{excuse.place}: {excuse.key} cannot be kept, first at {first}: {amount}."
    size = f"{enough(float(excuse.amount.at(values).max()))} {excuse.unit}"
    if excuse.cause is SPILLWAY:
        assert excuse.plant is not None
        what = f"must spill up to {size} more than {_spillway(model.week.river.plants[excuse.plant])}"
    elif excuse.cause is SPILL and not excuse.is_lower:
        what = f"must spill up to {size} more than the week's max_spill_m3s allows"
    else:
        what = f"{'falls short of' if excuse.must_be_lowered else 'exceeds'} {excuse.key} by up to {size}"
    first = model.week.times[excuse.periods(values)[0]].isoformat()
    return f"{excuse.place} {what}, first in the period from {first}."


def head_matters(model: OuterModel, passed: list[ElasticSlack]) -> bool:
    """Whether the amounts rest on a best head that the week may not reach."""
    week, plants = model.week, {excuse.plant for excuse in passed}
    for index in range(len(week.states)):
        bottom_m, top_m = extremes.head_range_m(week, index)
        if plants & {None, index} and top_m - bottom_m > NOTHING:
            units = [unit for _, unit, _ in week.duties(index)]
            if len(model.units[index].reserve_mw.columns) or any(
                unit.power_mw or unit.flow_by_head for unit in units
            ):
                return True
    return False


def enough(amount: float, digits: int = 4) -> str:
    """Rounded up, so that a change by just this much is not too small."""
    last_digit = 10.0 ** (math.floor(math.log10(max(amount, NOTHING))) + 1 - digits)
    return f"{math.ceil(amount / last_digit - 10.0 ** (digits - 8)) * last_digit:.{digits + 2}g}"


def _spillway(plant: Plant) -> str:
    if plant.spillway is None:
        return f"its spillway can pass (max_spill_m3s = {plant.max_spill_m3s:g} in the river file)"
    return "its spillway can pass at the level that the reservoir can have"


def _broken_rule(model: OuterModel, excuse: ElasticSlack, values: Floats) -> tuple[int, str]:
    """The first period, and the amount in words."""
    assert excuse.plant is not None
    week, periods = model.week, excuse.periods(values)
    first, hours = int(periods[0]), float(week.hours[periods].sum())
    counts = np.ceil(excuse.amount.at(values) - NOTHING).astype(int)
    if excuse.cause is SwitchingRule.MAX_STARTS:
        extra = _starts_of_day(model, excuse, values, first)[-counts[first] :]
        return int(extra[0]) if len(
            extra
        ) else first, f"that day needs {counted(counts[first], 'more start')}"
    if excuse.cause is SwitchingRule.MIN_UNITS:
        lacking = counted(counts.max(), "unit")
        return first, f"up to {lacking} too few can run{_obstacles(model, excuse, first)}"
    if excuse.cause is SwitchingRule.ORDER:
        return first, f"the unit cannot generate for {hours:g} h of it{_obstacles(model, excuse, first)}"
    state = "stopped" if excuse.cause is SwitchingRule.MIN_UP else "running"
    return first, f"the unit must be {state} for {hours:g} h in which the rule forbids it"


def _starts_of_day(model: OuterModel, excuse: ElasticSlack, values: Floats, period: int) -> Ints:
    assert excuse.plant is not None and excuse.machine is not None
    week, state = model.week, model.units[excuse.plant].running[excuse.machine]
    started = np.zeros(week.periods, bool)
    for on, before in ((state.generating, week.running_before), (state.pumping, week.pumping_before)):
        started |= on.change(float(before(excuse.plant)[excuse.machine])).at(values) > NOTHING
    return np.flatnonzero(started & [time.date() == week.times[period].date() for time in week.times])


def _obstacles(model: OuterModel, excuse: ElasticSlack, period: int) -> str:
    """Names the units whose range of power is out of reach at every head."""
    assert excuse.plant is not None
    week, text = model.week, ""
    heads_m = extremes.head_range_m(week, excuse.plant)
    for number, unit, duty in week.duties(excuse.plant):
        asked = excuse.machine in (None, number) and period in duty
        if not asked or not week.available(excuse.plant)[number, period]:
            continue
        if unit.power_mw is None or len(extremes.flow_ranges_m3s(unit, heads_m)):
            continue
        (low_mw, high_mw), (least_mw, most_mw) = unit.power_mw, extremes.power_range_mw(unit, heads_m)
        if most_mw < low_mw:
            text += f"; {unit.name} gives at most {most_mw:.4g} MW, {enough(low_mw - most_mw)} MW less"
            text += f" than the {low_mw:g} MW asked of it"
        elif high_mw < least_mw:
            text += f"; {unit.name} gives at least {least_mw:.4g} MW, {enough(least_mw - high_mw)} MW more"
            text += f" than the {high_mw:g} MW allowed"
        else:
            text += f"; no flow that {unit.name} may take gives the {low_mw:g} MW asked of it"
    return text
