"""Put an infeasibility into words: the limits that must be violated, and the least changes that help.

A rule on when units run shapes the model's rows, so its new value is tried on a changed copy of the week.
"""

import contextlib
import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints, true_runs
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.river.model import Plant
from hydrouc.river.physics import level_m, unit_inlets_m, unit_power_mw
from hydrouc.river.routing import plant_gross_m
from hydrouc.river.rules.base import LimitRule
from hydrouc.river.rules.power import RESERVE
from hydrouc.river.rules.releases import SPILL, SPILLWAY
from hydrouc.river.rules.volume import FINAL_VOLUME, VOLUME
from hydrouc.river.week import Order, Week
from hydrouc.schedule.diagnosis import extremes
from hydrouc.schedule.diagnosis.outer import (
    RESERVOIR,
    SLACK_TOLERANCE,
    ElasticSlack,
    OuterModel,
    SlackId,
    orders_to_run,
)
from hydrouc.schedule.milp.switching import SwitchingRule
from hydrouc.solvers.compiled import SolverError
from hydrouc.words import counted


def describe_violation(model: OuterModel, slack: ElasticSlack, values: Floats) -> str:
    """Return a sentence on a limit that must be violated: the place, first period and amount."""
    if slack.switches_units:
        period, amount = _broken_rule(model, slack, values)
        first = model.week.times[period].isoformat()
        return f"{slack.place}: {slack.key} cannot be kept, first at {first}: {amount}."
    size = f"{rounded_up(float(slack.amount.at(values).max()))} {slack.unit}"
    if slack.cause is SPILLWAY:
        assert slack.plant is not None
        what = f"must spill up to {size} more than {_spillway_words(model.week.river.plants[slack.plant])}"
    elif slack.cause is SPILL and not slack.is_lower:
        what = f"must spill up to {size} more than the week's max_spill_m3s allows"
    else:
        what = f"{'falls short of' if slack.must_be_lowered else 'exceeds'} {slack.key} by up to {size}"
    first = model.week.times[slack.periods(values)[0]].isoformat()
    return f"{slack.place} {what}, first in the period from {first}."


def head_matters(model: OuterModel, violated: list[ElasticSlack]) -> bool:
    """Tell whether the amounts rest on a best head that the week may not reach."""
    week, plants = model.week, {slack.plant for slack in violated}
    rules = {slack.cause for slack in model.slacks if isinstance(slack.cause, LimitRule)}
    if any(rule.unit == "MW" for rule in rules - {RESERVE}):  # power is known only within a range
        return True
    for index in range(len(week.states)):
        bottom_m, top_m = extremes.head_range_m(week, index)
        if plants & {None, index} and top_m - bottom_m > SLACK_TOLERANCE:
            units = [unit for _, unit, _ in week.duties(index)]
            if len(model.units[index].reserve_mw.columns) or any(
                unit.power_mw or unit.flow_by_head for unit in units
            ):
                return True
    return False


def rounded_up(amount: float, digits: int = 4) -> str:
    """Format an amount rounded up, so that a change by just this much is not too small."""
    last_digit = 10.0 ** (math.floor(math.log10(max(amount, SLACK_TOLERANCE))) + 1 - digits)
    return f"{math.ceil(amount / last_digit - 10.0 ** (digits - 8)) * last_digit:.{digits + 2}g}"


def _spillway_words(plant: Plant) -> str:
    if plant.spillway is None:
        return f"its spillway can pass (max_spill_m3s = {plant.max_spill_m3s:g} in the river file)"
    return "its spillway can pass at the level that the reservoir can have"


def _broken_rule(model: OuterModel, slack: ElasticSlack, values: Floats) -> tuple[int, str]:
    """Return the first period in which a rule on when units run is broken, and the amount in words."""
    assert slack.plant is not None
    week, periods = model.week, slack.periods(values)
    first, hours = int(periods[0]), float(week.hours[periods].sum())
    counts = np.ceil(slack.amount.at(values) - SLACK_TOLERANCE).astype(int)
    if slack.cause is SwitchingRule.MAX_STARTS:
        extra = _starts_of_day(model, slack, values, first)[-counts[first] :]
        period = int(extra[0]) if len(extra) else first
        return period, f"that day needs {counted(counts[first], 'more start')}"
    if slack.cause is SwitchingRule.MIN_UNITS:
        lacking = counted(counts.max(), "unit")
        return first, f"up to {lacking} too few can run{_obstacles(model, slack, first)}"
    if slack.cause is SwitchingRule.ORDER:
        return first, f"the unit cannot generate for {hours:g} h of it{_obstacles(model, slack, first)}"
    state = "stopped" if slack.cause is SwitchingRule.MIN_UP else "running"
    return first, f"the unit must be {state} for {hours:g} h in which the rule forbids it"


def _starts_of_day(model: OuterModel, slack: ElasticSlack, values: Floats, period: int) -> Ints:
    """Return the periods in which the unit starts, on this period's day."""
    assert slack.plant is not None and slack.machine is not None
    week, state = model.week, model.units[slack.plant].running[slack.machine]
    started = np.zeros(week.periods, bool)
    for on, before in ((state.generating, week.running_before), (state.pumping, week.pumping_before)):
        started |= on.change(float(before(slack.plant)[slack.machine])).at(values) > SLACK_TOLERANCE
    return np.flatnonzero(started & [time.date() == week.times[period].date() for time in week.times])


def _obstacles(model: OuterModel, slack: ElasticSlack, period: int) -> str:
    """Name the units whose range of power is out of reach at every head."""
    assert slack.plant is not None
    week, text = model.week, ""
    heads_m = extremes.head_range_m(week, slack.plant)
    for number, unit, duty in week.duties(slack.plant):
        asked = slack.machine in (None, number) and period in duty
        if not asked or not week.available(slack.plant)[number, period]:
            continue
        if unit.power_mw is None or len(extremes.flow_ranges_m3s(unit, heads_m)):
            continue
        (low_mw, high_mw), (least_mw, most_mw) = unit.power_mw, extremes.power_range_mw(unit, heads_m)
        if most_mw < low_mw:
            text += f"; {unit.name} gives at most {most_mw:.4g} MW, {rounded_up(low_mw - most_mw)} MW less"
            text += f" than the {low_mw:g} MW asked of it"
        elif high_mw < least_mw:
            text += (
                f"; {unit.name} gives at least {least_mw:.4g} MW, {rounded_up(least_mw - high_mw)} MW more"
            )
            text += f" than the {high_mw:g} MW allowed"
        else:
            text += f"; no flow that {unit.name} may take gives the {low_mw:g} MW asked of it"
    return text


_MOST_ORDERS, _MOST_SPANS = 3, 4


@dataclass(frozen=True, eq=False)
class Remedy:
    """A change that helps an infeasible week: its description, and the week with it made."""

    words: str
    week: Week  # with the change made


def _switching_remedies(
    model: OuterModel, slack: ElasticSlack, relaxed: set[SlackId], clock: Clock
) -> Iterator[Remedy]:
    """Yield changes to a rule on units, mildest first, that keep every limit but the `relaxed` ones."""
    values = model.minimise_sum(slack.amount * model.week.hours, relaxed | {slack.identity}, clock)
    if values is None:
        return
    if slack.cause is not SwitchingRule.ORDER:
        yield from _eased_rule(model, slack, relaxed, clock)
        return
    assert slack.plant is not None and slack.machine is not None
    week, lifted = model.week, slack.amount.at(values) > SLACK_TOLERANCE
    orders = [
        order
        for order in orders_to_run(week, slack.plant, slack.machine)
        if (week.touched(order) & lifted).any()
    ]
    if len(orders) <= _MOST_ORDERS:
        for order in orders:
            if order.fixed_mw is not None:
                yield from _eased_output(model, slack, order, relaxed, clock)
    if orders:
        yield _lift_orders(week, slack, orders, lifted)


def _eased_rule(
    model: OuterModel, slack: ElasticSlack, relaxed: set[SlackId], clock: Clock
) -> Iterator[Remedy]:
    """Yield the least change of a minimum time, `min_units` or a limit on starts that is enough."""
    assert slack.plant is not None
    week, plant = model.week, model.week.river.plants[slack.plant]
    now = getattr(plant if slack.machine is None else plant.units[slack.machine], str(slack.cause))
    steps = _candidate_values(week, slack, now)
    first = bisect_left(
        steps,
        True,
        key=lambda value: model.for_week(_with_value(week, slack, value)).is_feasible_without(relaxed, clock),
    )
    if first < len(steps):
        words = f"{'lower' if steps[first] < now else 'raise'} {slack.key} from {now:g} to {steps[first]:g}"
        yield Remedy(words, _with_value(week, slack, steps[first]))


def _candidate_values(week: Week, slack: ElasticSlack, now: float) -> list[float]:
    """List the values at which a rule's effect changes, from the nearest to the loosest."""
    assert slack.plant is not None
    if slack.machine is None:  # min_units
        return list(range(int(now) - 1, -1, -1))
    state, name = week.states[slack.plant], week.river.plants[slack.plant].units[slack.machine].name
    if slack.cause is SwitchingRule.MAX_STARTS:
        in_a_day = int(np.unique([time.toordinal() for time in week.times], return_counts=True)[1].max())
        return list(range(int(now) + 1, state.starts_today.get(name, 0) + in_a_day + 1))
    edges = week.edges_hours
    lengths = np.r_[(edges - edges[:, None]).ravel(), edges + state.hours_in_state.get(name, np.inf)]
    lengths = (
        np.floor(lengths[(lengths >= 0) & (lengths < now - SLACK_TOLERANCE)] * 1e3 + SLACK_TOLERANCE) / 1e3
    )
    return [float(hours) for hours in np.unique(lengths)[::-1]]


def _with_value(week: Week, slack: ElasticSlack, value: float) -> Week:
    """Return the week with a new value for the key of the slack's rule."""
    assert slack.plant is not None
    plants = list(week.river.plants)
    update: dict[str, object] = {str(slack.cause): value}
    if slack.machine is not None:
        units = list(plants[slack.plant].units)
        units[slack.machine] = units[slack.machine].model_copy(update=update)
        update = {"units": tuple(units)}
    plants[slack.plant] = plants[slack.plant].model_copy(update=update)
    return replace(week, river=week.river.model_copy(update={"plants": tuple(plants)}))


def _eased_output(
    model: OuterModel, slack: ElasticSlack, order: Order, relaxed: set[SlackId], clock: Clock
) -> Iterator[Remedy]:
    """Yield the nearest `fixed_mw` that the unit can hold through an order's span."""
    assert slack.plant is not None and slack.machine is not None and order.fixed_mw is not None
    span = model.week.touched(order)
    for verb, sign, max_mw in (("lower", -1.0, order.fixed_mw), ("raise", 1.0, order.max_mw)):
        free = model.for_week(_with_order(model.week, order, fixed_mw=None, must_run=True, max_mw=max_mw))
        flow = free.units[slack.plant].flows_m3s[slack.machine]
        if (values := free.minimise_peak(flow * sign, span, relaxed, clock)) is None:
            continue
        power_mw = sign * float((sign * _power_mw(free, slack.plant, slack.machine, values)[span]).max())
        power_mw = sign * math.ceil(sign * power_mw * 1e3 - 1e-3) / 1e3
        changed = _with_order(model.week, order, fixed_mw=power_mw)
        moved = power_mw > 0 and sign * (power_mw - order.fixed_mw) > 0
        if moved and model.for_week(changed).is_feasible_without(relaxed, clock):
            words = f"{verb} fixed_mw from {order.fixed_mw:g} to {power_mw:.7g} MW"
            yield Remedy(f"{words} in the order that starts at {order.start.isoformat()}", changed)
            return


def _power_mw(model: OuterModel, plant: int, machine: int, values: Floats) -> Floats:
    """Return a unit's power [period] at the solution's own head, since the best head would overstate it."""
    owner, terms = model.week.river.plants[plant], model.terms[plant]
    volumes_hm3 = np.array([model.balance.head_volume_hm3(at).at(values) for at in range(len(model.terms))])
    flows_m3s = np.array([flow.at(values) for flow in model.units[plant].flows_m3s])
    gross_m = plant_gross_m(
        model.week, plant, volumes_hm3, (terms.generating_m3s + terms.spill_m3s).at(values)
    )
    inlet_m = unit_inlets_m(owner, gross_m, flows_m3s)[machine]
    return unit_power_mw(owner.units[machine], flows_m3s[machine], inlet_m)


def _with_order(week: Week, order: Order, **keys: object) -> Week:
    """Return the week with some keys of one order changed."""
    return replace(
        week, orders=tuple(it.model_copy(update=keys) if it is order else it for it in week.orders)
    )


def _lift_orders(week: Week, slack: ElasticSlack, orders: list[Order], lifted: Bools) -> Remedy:
    """Return the remedy that cancels orders to run in the `lifted` periods."""
    changed = week
    for order in orders:
        changed = _with_order(changed, order, must_run=False, fixed_mw=None)  # its derating stays
        kept = _spans(week, week.touched(order) & ~lifted)
        pieces = (order.model_copy(update={"start": start, "end": end}) for start, end in kept)
        changed = replace(changed, orders=(*changed.orders, *pieces))
    spans = [f"from {start.isoformat()} to {end.isoformat()}" for start, end in _spans(week, lifted)]
    if len(spans) > _MOST_SPANS:
        spans[_MOST_SPANS:] = [f"and in {counted(len(spans) - _MOST_SPANS, 'later span')}"]
    keys = " and ".join(sorted({"must_run" if order.fixed_mw is None else "fixed_mw" for order in orders}))
    return Remedy(f"lift {keys} for {week.hours[lifted].sum():g} h, {', '.join(spans)}", changed)


def _spans(week: Week, periods: Bools) -> list[tuple[datetime, datetime]]:
    """Return the start and end of each run of marked periods."""
    edges = [*week.times, week.times[-1] + timedelta(hours=float(week.hours[-1]))]
    return [(edges[start], edges[end]) for start, end in true_runs(periods)]


_MOST_TRIALS, _MOST_REMEDIES = 16, 4


def single_remedies(model: OuterModel, violated: list[ElasticSlack], clock: Clock) -> list[str]:
    """Describe the changes of one limit that are each enough to help.

    Likeliest first: the limits just found, then others of the same plants, then of their neighbours.
    """
    river, plants = model.week.river, {slack.plant for slack in violated}
    joined = {
        at
        for at in range(len(river.plants))
        if plants & {None, river.network.below(at), *river.network.above(at)}
    }
    near = plants | joined | {None}
    # A reversible unit has a minimum run in each direction, under one key.
    trials = list(
        {it.identity: it for it in model.slacks if it.plant in near and it.cause != RESERVOIR}.values()
    )
    # A plant may have so many minimum times that they would crowd out its other limits.
    trials.sort(
        key=lambda it: (
            it not in violated,
            it.plant not in plants,
            it.machine is not None and it.cause is not SwitchingRule.ORDER,
        )
    )
    remedies: list[tuple[ElasticSlack, str]] = []
    with contextlib.suppress(OutOfTimeError):
        for slack in trials[:_MOST_TRIALS]:
            with contextlib.suppress(SolverError):
                if slack.switches_units:
                    remedies += [(slack, it.words) for it in _switching_remedies(model, slack, set(), clock)]
                elif (amount := model.least_change(slack, clock)) is not None:
                    remedies.append((slack, _describe_change(model.week, slack, amount)))
            if len(remedies) >= _MOST_REMEDIES:
                break
    remedies.sort(key=lambda remedy: remedy[0].cause is SPILLWAY)  # seldom in the operator's power
    return [f"  {slack.place}: {words}" for slack, words in remedies]


def joint_remedy(model: OuterModel, violated: list[ElasticSlack], clock: Clock) -> list[str]:
    """Describe a set of changes that help only together; none if it cannot be worked out."""
    lines, waiting = [], {slack.identity for slack in violated}
    with contextlib.suppress(OutOfTimeError, SolverError):
        # Rules on units go first, since the water that is lacking depends on how they are eased.
        for rule in dict.fromkeys(slack.identity for slack in violated if slack.switches_units):
            waiting.remove(rule)
            slack = next((it for it in model.slacks if it.identity == rule), None)
            if slack is None or model.is_feasible_without(waiting, clock):
                continue
            if (change := next(_switching_remedies(model, slack, waiting, clock), None)) is None:
                return []
            lines.append(f"  {slack.place}: {change.words}")
            model = model.for_week(change.week)
        found, _ = model.minimise_slacks(clock)
        if found is None:
            return []
        for slack in model.violated(found.values):
            if slack.switches_units:
                return []
            amount = float(slack.amount.at(found.values).max())
            lines.append(f"  {slack.place}: {_describe_change(model.week, slack, amount)}")
        return lines
    return []


def _describe_change(week: Week, slack: ElasticSlack, amount: float) -> str:
    # A target can be overshot too: with no spill, no unit can pass the trickle that rounding would leave.
    digits = 7 if slack.cause is FINAL_VOLUME else 4
    size = f"{rounded_up(amount, digits)} {slack.unit}"
    if slack.cause == RESERVOIR:
        way = "more" if slack.must_be_lowered else "less"
        return f"it needs {size} {way} water; check the inflows and the initial volume or level"
    if slack.cause is SPILLWAY:
        assert slack.plant is not None
        return f"raise {_spillway_keys(week.river.plants[slack.plant])} by {size}, if it can pass that much"
    key = "the week's max_spill_m3s" if slack.cause is SPILL and not slack.is_lower else slack.key
    verb = "lower" if slack.must_be_lowered else "raise"
    return f"{verb} {key} by {size}{_as_level(week, slack, amount, digits)}"


def _spillway_keys(plant: Plant) -> str:
    """Name the keys that limit a plant's spill."""
    given = {"max_spill_m3s": plant.max_spill_m3s, "capacity_m3s at every level": plant.spillway}
    return "the spillway's " + " and ".join(key for key, value in given.items() if value is not None)


def _as_level(week: Week, slack: ElasticSlack, amount_hm3: float, digits: int) -> str:
    """Describe a change of a volume limit in metres, for an operator who gave it as a level."""
    if slack.plant is None or slack.cause not in (VOLUME, FINAL_VOLUME):
        return ""
    forebay, limits_hm3 = week.river.plants[slack.plant].forebay, slack.limit[np.isfinite(slack.limit)]
    eased_hm3 = limits_hm3 + (-amount_hm3 if slack.must_be_lowered else amount_hm3)
    change_m = float(np.abs(level_m(forebay, eased_hm3) - level_m(forebay, limits_hm3)).max())
    key = slack.key.replace("volume_hm3", "level_m")
    return f", or {key} by {rounded_up(change_m, digits)} m" if change_m > SLACK_TOLERANCE else ""
