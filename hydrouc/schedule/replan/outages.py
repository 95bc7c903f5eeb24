"""New outages, and what they undo: orders for the same units, and the old plan's past."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from hydrouc.errors import InputError
from hydrouc.river.handover import instants, order_parts
from hydrouc.river.revision import ReplanUpdate
from hydrouc.river.schedule import Plan
from hydrouc.river.week import Week
from hydrouc.river.week_keys import Order, Outage
from hydrouc.schedule.replan.moments import in_week_clock


def announced(week: Week, news: ReplanUpdate) -> list[Outage]:
    """The outages that the news tells of. One without an end lasts to the week's end."""
    if news.until is not None and not news.units_out:
        raise InputError("An outage's end is given, but no unit that is out. Name one, or leave the end out.")
    ends = news.until if isinstance(news.until, Mapping) else dict.fromkeys(news.units_out, news.until)
    if strays := [unit for unit in ends if unit not in news.units_out]:
        raise InputError(f"An end is given for {strays[0]!r}, which is not among the outages. Add it there.")
    known = [(plant.name, unit.name) for plant in week.river.plants for unit in plant.units]
    outages = []
    for plant, unit in dict.fromkeys(news.units_out):
        if (plant, unit) not in known:
            choices = ", ".join(f"unit {name!r} of {owner!r}" for owner, name in known)
            raise InputError(f"The river has no unit {unit!r} of {plant!r}. Choose from {choices}.")
        until = ends.get((plant, unit))
        end = instants(week)[-1] if until is None else in_week_clock(week, until)
        if end <= news.time:
            raise InputError(
                f"The outage of {plant}, unit {unit} would end at {end.isoformat()}, which is not after "
                f"{news.time.isoformat()}. Give a later end."
            )
        outages.append(Outage(plant=plant, unit=unit, start=news.time, end=end))
    return outages


def with_outages(
    week: Week, earlier: list[Outage], new: list[Outage], notes: list[str]
) -> tuple[Week, tuple[Outage, ...]]:
    """The week with the outages that re-plans announced, and those outages. The latest word holds."""
    own = [outage for outage in week.outages if outage not in earlier]
    added = []
    for outage in earlier:
        if any(other.same_unit(outage) and other.start <= outage.start < other.end for other in own):
            notes.append(f"{outage.label}: the week file's outage replaces that of an earlier re-plan.")
        elif later := [other for other in new if other.same_unit(outage) and other.start < outage.end]:
            notes.append(f"{outage.label}: its outage now ends at {later[0].end.isoformat()}.")
            if outage.start < later[0].start:
                added.append(outage.model_copy(update={"end": later[0].start}))
        else:
            added.append(outage)
            if outage not in week.outages:
                notes.append(
                    f"{outage.label} is out from {outage.start.isoformat()} to {outage.end.isoformat()}, "
                    "as an earlier re-plan was told."
                )
    added += new
    orders = tuple(part for order in week.orders for part in _spared(week, order, added, notes))
    return replace(week, outages=(*own, *added), orders=orders), tuple(added)


def forgotten(week: Week, used: Week, first: int) -> Iterator[str]:
    """An outage that has left the week file may have ended, or the file may be the wrong one."""
    for index, plant in enumerate(week.river.plants):
        now = dict(zip((unit.name for unit in plant.units), week.in_service(index), strict=True))
        for unit, before in zip(used.river.plants[index].units, used.in_service(index), strict=True):
            if unit.name in now and (back := (now[unit.name] & ~before)[first:]).any():
                yield (
                    f"{plant.name}, unit {unit.name} is available from "
                    f"{week.times[first + int(back.argmax())].isoformat()}, when the old plan had it out."
                )


def without_tripped_units(week: Week, plan: Plan, first: int, notes: list[str]) -> Plan:
    """A unit did not run during an outage in the past, whatever the plan said."""
    flows = []
    for index, plant in enumerate(week.river.plants):
        tripped = ~week.in_service(index) & (plan.directions(index) != 0) & (np.arange(week.periods) < first)
        flows.append(np.where(tripped, 0.0, plan.flow_m3s[index]))
        for unit, periods in zip(plant.units, tripped, strict=True):
            if periods.any():
                notes.append(
                    f"{plant.name}, unit {unit.name}: the old plan ran it during its outage. The past now "
                    f"has it stopped for {week.hours[periods].sum():g} h from "
                    f"{week.times[int(periods.argmax())].isoformat()}."
                )
    return Plan(tuple(flows), plan.spill_m3s)


def _spared(week: Week, order: Order, outages: list[Outage], notes: list[str]) -> list[Order]:
    """What is left of an order to run once the outages have taken their periods."""
    parts = order_parts(week, order, outages) if order.obliges else [order]
    if parts != [order]:
        notes.append(f"{order.label}: its order to run from {order.start.isoformat()} yields to the outage.")
    return parts
