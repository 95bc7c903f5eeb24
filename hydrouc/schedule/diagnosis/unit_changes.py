"""The least change of a rule on when units run.

Such a rule shapes the model's rows, so a new value is tried on a changed copy of the week.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.clock import Clock
from hydrouc.river.heads import plant_gross_m
from hydrouc.river.physics import unit_inlets_m, unit_power_mw
from hydrouc.river.week import Order, Week
from hydrouc.schedule.diagnosis.outer import OuterModel, orders_to_run
from hydrouc.schedule.diagnosis.slacks import NOTHING, ElasticSlack, Identity
from hydrouc.schedule.milp.switching import SwitchingRule
from hydrouc.words import counted

_MOST_ORDERS, _MOST_SPANS = 3, 4


@dataclass(frozen=True, eq=False)
class Change:
    words: str
    week: Week  # with the change made


def unit_changes(
    model: OuterModel, excuse: ElasticSlack, spared: set[Identity], clock: Clock
) -> Iterator[Change]:
    """Each lets the week keep every limit but the `spared` ones. The mildest comes first."""
    values = model.least_of(excuse.amount * model.week.hours, spared | {excuse.identity}, clock)
    if values is None:
        return
    if excuse.cause is not SwitchingRule.ORDER:
        yield from _new_value(model, excuse, spared, clock)
        return
    assert excuse.plant is not None and excuse.machine is not None
    week, lifted = model.week, excuse.amount.at(values) > NOTHING
    orders = [
        order
        for order in orders_to_run(week, excuse.plant, excuse.machine)
        if (week.touched(order) & lifted).any()
    ]
    if len(orders) <= _MOST_ORDERS:
        for order in orders:
            if order.fixed_mw is not None:
                yield from _new_output(model, excuse, order, spared, clock)
    if orders:
        yield _lift(week, excuse, orders, lifted)


def _new_value(
    model: OuterModel, excuse: ElasticSlack, spared: set[Identity], clock: Clock
) -> Iterator[Change]:
    assert excuse.plant is not None
    week, plant = model.week, model.week.river.plants[excuse.plant]
    now = getattr(plant if excuse.machine is None else plant.units[excuse.machine], str(excuse.cause))
    steps = _steps(week, excuse, now)
    first = bisect_left(
        steps, True, key=lambda value: model.of(_with_value(week, excuse, value)).keeps_all_but(spared, clock)
    )
    if first < len(steps):
        words = f"{'lower' if steps[first] < now else 'raise'} {excuse.key} from {now:g} to {steps[first]:g}"
        yield Change(words, _with_value(week, excuse, steps[first]))


def _steps(week: Week, excuse: ElasticSlack, now: float) -> list[float]:
    """The values at which the rule's effect changes, from the nearest to the loosest."""
    assert excuse.plant is not None
    if excuse.machine is None:  # min_units
        return list(range(int(now) - 1, -1, -1))
    state, name = week.states[excuse.plant], week.river.plants[excuse.plant].units[excuse.machine].name
    if excuse.cause is SwitchingRule.MAX_STARTS:
        in_a_day = int(np.unique([time.toordinal() for time in week.times], return_counts=True)[1].max())
        return list(range(int(now) + 1, state.starts_today.get(name, 0) + in_a_day + 1))
    edges = week.edges_hours
    lengths = np.r_[(edges - edges[:, None]).ravel(), edges + state.hours_in_state.get(name, np.inf)]
    lengths = np.floor(lengths[(lengths >= 0) & (lengths < now - NOTHING)] * 1e3 + NOTHING) / 1e3
    return [float(hours) for hours in np.unique(lengths)[::-1]]


def _with_value(week: Week, excuse: ElasticSlack, value: float) -> Week:
    assert excuse.plant is not None
    plants = list(week.river.plants)
    update: dict[str, object] = {str(excuse.cause): value}
    if excuse.machine is not None:
        units = list(plants[excuse.plant].units)
        units[excuse.machine] = units[excuse.machine].model_copy(update=update)
        update = {"units": tuple(units)}
    plants[excuse.plant] = plants[excuse.plant].model_copy(update=update)
    return replace(week, river=week.river.model_copy(update={"plants": tuple(plants)}))


def _new_output(
    model: OuterModel, excuse: ElasticSlack, order: Order, spared: set[Identity], clock: Clock
) -> Iterator[Change]:
    """Frees the output, and finds the nearest that the unit can hold through the order's span."""
    assert excuse.plant is not None and excuse.machine is not None and order.fixed_mw is not None
    span = model.week.touched(order)
    for verb, sign, max_mw in (("lower", -1.0, order.fixed_mw), ("raise", 1.0, order.max_mw)):
        free = model.of(_with_order(model.week, order, fixed_mw=None, must_run=True, max_mw=max_mw))
        flow = free.units[excuse.plant].flows_m3s[excuse.machine]
        if (values := free.least_peak(flow * sign, span, spared, clock)) is None:
            continue
        power_mw = sign * float((sign * _power_mw(free, excuse.plant, excuse.machine, values)[span]).max())
        power_mw = sign * math.ceil(sign * power_mw * 1e3 - 1e-3) / 1e3
        changed = _with_order(model.week, order, fixed_mw=power_mw)
        moved = power_mw > 0 and sign * (power_mw - order.fixed_mw) > 0
        if moved and model.of(changed).keeps_all_but(spared, clock):
            words = f"{verb} fixed_mw from {order.fixed_mw:g} to {power_mw:.7g} MW"
            yield Change(f"{words} in the order that starts at {order.start.isoformat()}", changed)
            return


def _power_mw(model: OuterModel, plant: int, machine: int, values: Floats) -> Floats:
    """[period], at the solution's own head: the best head would promise more than the week can give."""
    owner, terms = model.week.river.plants[plant], model.terms[plant]
    volumes_hm3 = np.array([model.balance.head_volume_hm3(at).at(values) for at in range(len(model.terms))])
    flows_m3s = np.array([flow.at(values) for flow in model.units[plant].flows_m3s])
    gross_m = plant_gross_m(
        model.week, plant, volumes_hm3, (terms.generating_m3s + terms.spill_m3s).at(values)
    )
    inlet_m = unit_inlets_m(owner, gross_m, flows_m3s)[machine]
    return unit_power_mw(owner.units[machine], flows_m3s[machine], inlet_m)


def _with_order(week: Week, order: Order, **keys: object) -> Week:
    return replace(
        week, orders=tuple(it.model_copy(update=keys) if it is order else it for it in week.orders)
    )


def _lift(week: Week, excuse: ElasticSlack, orders: list[Order], lifted: Bools) -> Change:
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
    return Change(f"lift {keys} for {week.hours[lifted].sum():g} h, {', '.join(spans)}", changed)


def _spans(week: Week, periods: Bools) -> list[tuple[datetime, datetime]]:
    edges = [*week.times, week.times[-1] + timedelta(hours=float(week.hours[-1]))]
    ends = np.flatnonzero(np.diff(np.r_[False, periods, False])).reshape(-1, 2)
    return [(edges[start], edges[end]) for start, end in ends]
