"""Re-plan a week: bring its past into line with readings and outages, solve the rest, and join the two.

Every difference in the water is booked as an inflow.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.errors import InputError, NoScheduleError
from hydrouc.river import handover
from hydrouc.river.audit import Rule, audit
from hydrouc.river.audit.derived_limits import gauge_margin_hm3, volume_ranges
from hydrouc.river.audit.violation import RAMPS
from hydrouc.river.fields import suggest
from hydrouc.river.levels import gauged_volume_hm3, is_credible, range_words
from hydrouc.river.limits import limits
from hydrouc.river.physics import HM3_PER_M3S_HOUR, level_m
from hydrouc.river.revision import Amendments, Correction, OldPlan, ReplanUpdate, Revision, past_value
from hydrouc.river.routing import supply_m3s, volumes_hm3
from hydrouc.river.schedule import Plan, Schedule, replay
from hydrouc.river.solution import Solution
from hydrouc.river.week import Week
from hydrouc.river.week_keys import Order, Outage


def in_week_clock(week: Week, time: datetime) -> datetime:
    """Return a time with the UTC offset that the week has then. One without is on the week's clock."""
    if week.times[0].tzinfo is None:
        if time.tzinfo is not None:
            raise InputError(
                f"{time.isoformat()} has a UTC offset, but the week's times have none. "
                f"Write it like {week.times[0].isoformat()}."
            )
        return time
    if time.tzinfo is not None:
        begun = [start for start in week.times if start <= time] or [week.times[0]]
        return time.astimezone(begun[-1].tzinfo)
    offsets = dict.fromkeys(start.tzinfo for start in week.times)
    readings = [time.replace(tzinfo=offset) for offset in offsets]
    shown = [when for when in readings if in_week_clock(week, when).utcoffset() == when.utcoffset()]
    if len(shown) != 1:
        choices = " or ".join(when.isoformat() for when in readings)
        raise InputError(
            f"The clocks change, and {'repeat' if shown else 'skip'} {time.isoformat()}. Write {choices}."
        )
    return shown[0]


def first_open_period(week: Week, time: datetime) -> int:
    """Return the first period that has not begun before this time."""
    edges = handover.instants(week)
    if not edges[0] <= time <= edges[-1]:
        raise InputError(
            f"{time.isoformat()} is outside the week, which runs from {edges[0].isoformat()} to "
            f"{edges[-1].isoformat()}. Give a time within it."
        )
    if time > week.times[-1]:
        raise InputError(
            f"At {time.isoformat()} nothing is left to plan: the last period begins at "
            f"{week.times[-1].isoformat()}. Give an earlier time, or begin the next week from end_state.toml."
        )
    return bisect_left(week.times, time)


def _announced_outages(week: Week, update: ReplanUpdate) -> list[Outage]:
    """Return the outages that the update tells of. One without an end lasts to the week's end."""
    if update.until is not None and not update.units_out:
        raise InputError("An outage's end is given, but no unit that is out. Name one, or leave the end out.")
    ends = (
        update.until if isinstance(update.until, Mapping) else dict.fromkeys(update.units_out, update.until)
    )
    if unmatched := [unit for unit in ends if unit not in update.units_out]:
        raise InputError(
            f"An end is given for {unmatched[0]!r}, which is not among the outages. Add it there."
        )
    known = [(plant.name, unit.name) for plant in week.river.plants for unit in plant.units]
    outages = []
    for plant, unit in dict.fromkeys(update.units_out):
        if (plant, unit) not in known:
            choices = ", ".join(f"unit {name!r} of {owner!r}" for owner, name in known)
            raise InputError(f"The river has no unit {unit!r} of {plant!r}. Choose from {choices}.")
        until = ends.get((plant, unit))
        end = handover.instants(week)[-1] if until is None else in_week_clock(week, until)
        if end <= update.time:
            raise InputError(
                f"The outage of {plant}, unit {unit} would end at {end.isoformat()}, which is not after "
                f"{update.time.isoformat()}. Give a later end."
            )
        outages.append(Outage(plant=plant, unit=unit, start=update.time, end=end))
    return outages


def with_outages(
    week: Week, earlier: list[Outage], new: list[Outage], notes: list[str]
) -> tuple[Week, tuple[Outage, ...]]:
    """Return the week with the outages that re-plans announced, and those outages. The latest holds."""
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
    orders = tuple(
        part for order in week.orders for part in _order_outside_outages(week, order, added, notes)
    )
    return replace(week, outages=(*own, *added), orders=orders), tuple(added)


def _dropped_outage_notes(week: Week, used: Week, first: int) -> Iterator[str]:
    """Yield a note for each outage that has left the week file: it has ended, or the file is wrong."""
    for index, plant in enumerate(week.river.plants):
        now = dict(zip((unit.name for unit in plant.units), week.in_service(index), strict=True))
        for unit, before in zip(used.river.plants[index].units, used.in_service(index), strict=True):
            if unit.name in now and (back := (now[unit.name] & ~before)[first:]).any():
                yield (
                    f"{plant.name}, unit {unit.name} is available from "
                    f"{week.times[first + int(back.argmax())].isoformat()}, when the old plan had it out."
                )


def without_tripped_units(week: Week, plan: Plan, first: int, notes: list[str]) -> Plan:
    """Return the plan with each unit stopped during its past outages."""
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


def _order_outside_outages(week: Week, order: Order, outages: list[Outage], notes: list[str]) -> list[Order]:
    """Return what is left of an order to run once the outages have taken their periods."""
    parts = handover.order_parts(week, order, outages) if order.obliges else [order]
    if parts != [order]:
        notes.append(f"{order.label}: its order to run from {order.start.isoformat()} yields to the outage.")
    return parts


_NOISE_HM3 = 1e-4  # what the audit tolerates
_GAUGE_ERROR_M = 0.02  # from wind and waves; on a large lake it outweighs hours of flow


def measured_hm3(week: Week, update: ReplanUpdate, computed_hm3: Floats) -> dict[int, float]:
    """Return the measured volumes by plant, checked. `computed_hm3` [plant] are those that the past gives."""
    names, found = [plant.name for plant in week.river.plants], {}
    for name, value in (*update.volume_hm3.items(), *update.level_m.items()):
        if name not in names:
            raise InputError(f"The river has no plant {name!r} to measure. {suggest(name, names, 'plants')}")
        if name in update.volume_hm3 and name in update.level_m:
            raise InputError(f"{name} has both a measured volume and a measured level. Give one.")
        index, is_level = names.index(name), name in update.level_m
        plant = week.river.plants[index]
        if is_level and math.isclose(*level_m(plant.forebay, plant.volume_hm3).tolist()):
            raise InputError(f"{name}: its level does not tell its volume. Give the volume instead.")
        try:
            volume = gauged_volume_hm3(plant, value) if is_level else float(value)
        except ValueError as error:
            raise InputError(f"The level measured at {name}: {error}") from None
        # Losses may have taken the reservoir far below its range.
        as_drawn_down = computed_hm3[index] - gauge_margin_hm3(plant) <= volume < plant.volume_hm3[0]
        if not (is_credible(plant, volume) or as_drawn_down):
            reading = f"level of {value:.10g} m" if is_level else f"volume of {value:.10g} hm3"
            raise InputError(
                f"{name}: the measured {reading} is far outside {range_words(plant, is_level)}. Check the "
                "reading. If it is right, widen that range in the river file, and give the operating limit "
                "as a soft limit of the week."
            )
        found[index] = volume
    return found


def as_expected(week: Week, old: OldPlan) -> Week:
    """Return the week with the inflows that the old plan was made for, as its volumes reveal them."""
    surplus_hm3 = old.volume_end_hm3 - volumes_hm3(week, old.plan.outflow_m3s)[:, 1:]
    extra_m3s = np.diff(surplus_hm3, prepend=0.0) / (HM3_PER_M3S_HOUR * week.hours)
    return replace(week, inflow_m3s=week.inflow_m3s + extra_m3s)


def with_water_of(week: Week, used: Week, periods: int, notes: list[str]) -> Week:
    """Return the week with the initial volumes and first inflows that an earlier re-plan used."""
    inflow = np.hstack([used.inflow_m3s[:, :periods], week.inflow_m3s[:, periods:]])
    initial = [state.initial_volume_hm3 for state in used.states]
    if np.allclose(inflow, week.inflow_m3s, 0, 1e-9) and initial == [
        state.initial_volume_hm3 for state in week.states
    ]:
        return week
    notes.append(
        f"The water up to {week.times[periods].isoformat()} is as the earlier re-plan settled it, "
        "not as this week file gives it."
    )
    return _with_initial(replace(week, inflow_m3s=inflow), dict(enumerate(initial)))


def _reconcile_volumes(
    week: Week, plan: Plan, old: OldPlan, update: ReplanUpdate, first: int, notes: list[str]
) -> tuple[Week, list[Correction]]:
    """Correct the inflows so that the plan reaches the measured volumes. Return week and corrections."""
    volumes = volumes_hm3(week, plan.outflow_m3s)
    lowest = [
        np.r_[volumes[index, 0], own.lowest_hm3][first] for index, own in enumerate(volume_ranges(week))
    ]
    measured = measured_hm3(week, update, np.maximum(volumes[:, first], lowest))
    if first == 0:
        for index, volume in measured.items():
            plant, initial = week.river.plants[index], volumes[index, 0]
            notes.append(
                f"{plant.name}: the measured {volume:g} hm3 replaces the initial volume of {initial:g} hm3."
            )
            if abs(volume - initial) > gauge_margin_hm3(plant) + _NOISE_HM3:
                notes.append(f"Caution: that is much of the storage of {plant.name}. Check the reading.")
        return _with_initial(week, measured), []
    inflow, corrections = week.inflow_m3s.astype(float), []
    last, start, hours = week.times[first - 1], week.times[first], float(week.hours[first - 1])
    earlier = old.amended[1].corrections if old.amended else ()
    for index, plant in enumerate(week.river.plants):
        wanted = computed = float(volumes[index, first])
        if index in measured:
            # A reading inside a period is carried to the period's end at its flows, corrections apart.
            booked = sum(each.volume_hm3 for each in earlier if (each.plant, each.time) == (plant.name, last))
            gain_hm3 = computed - float(volumes[index, first - 1]) - booked
            wanted = measured[index] + gain_hm3 * ((start - update.time) / (start - last))
            cause = f"{plant.name}: {measured[index]:g} hm3 was measured at {update.time.isoformat()}."
        else:
            cause = (
                f"{plant.name} was not measured: the past gives it {computed:g} hm3 at {start.isoformat()}, "
                f"where the old plan had {old.volume_end_hm3[index, first - 1]:g}."
            )
        # It stays outside its range only as far as a reading, the old plan or the losses put it there.
        known = (*plant.volume_hm3, lowest[index], measured.get(index, old.volume_end_hm3[index, first - 1]))
        if abs((inside := float(np.clip(wanted, min(known), max(known)))) - wanted) > _NOISE_HM3:
            cause += (
                f" It is taken to be {'full' if inside < wanted else 'at its least'} when the plan resumes."
            )
            wanted = inside
        if abs(difference := wanted - computed) > 1e-9:
            inflow[index, first - 1] += difference / (HM3_PER_M3S_HOUR * hours)
            corrections.append(Correction(plant.name, last, difference))
            notes.append(
                f"{cause} The difference of {difference:+.4g} hm3 is booked as an inflow correction of "
                f"{difference / (HM3_PER_M3S_HOUR * hours):+.1f} m3/s in the period from {last.isoformat()}."
            )
            if index in measured:
                read_at = [week.times.index(each.time) + 1 for each in earlier if each.plant == plant.name]
                since = max((period for period in read_at if period < first), default=0)
                notes += _reading_cautions(week, plan, index, slice(since, first), difference + booked)
        elif index not in measured and abs(computed - old.volume_end_hm3[index, first - 1]) > 10 * _NOISE_HM3:
            notes.append(cause)
    return replace(week, inflow_m3s=inflow), corrections


def _reading_cautions(week: Week, plan: Plan, index: int, periods: slice, difference_hm3: float) -> list[str]:
    """Return a caution if a reading is further off than these periods could have brought it.

    The inflow may have been anything from none to twice the forecast, and the plant may have done anything
    from releasing nothing to running every unit.
    """
    plant, outflow = week.river.plants[index], plan.outflow_m3s[index]
    if difference_hm3 > 0:
        by_plant_m3s = outflow + plant.pumping_capacity_m3s
    else:
        by_plant_m3s = plant.capacity_m3s - plan.turbined_m3s[index]
    by_inflow_m3s = np.abs(supply_m3s(week, plan.outflow_m3s)[index])
    most_hm3 = HM3_PER_M3S_HOUR * float(week.hours[periods] @ (by_plant_m3s + by_inflow_m3s)[periods])
    depth_m = float(np.ptp(level_m(plant.forebay, plant.volume_hm3)))
    gauge_hm3 = _GAUGE_ERROR_M * float(np.ptp(plant.volume_hm3)) / depth_m if depth_m else _NOISE_HM3
    if abs(difference_hm3) <= most_hm3 + gauge_hm3:
        return []
    return [
        f"Caution: the reading at {plant.name} is {abs(difference_hm3):.4g} hm3 "
        f"{'above' if difference_hm3 > 0 else 'below'} the plan, but its inflows and units can explain only "
        f"{most_hm3:.4g} hm3 since {week.times[periods.start].isoformat()}. Check the reading."
    ]


def _with_initial(week: Week, volumes: dict[int, float]) -> Week:
    """Return the week with these initial volumes, by plant."""
    states = list(week.states)
    for index, volume in volumes.items():
        volume_keys = handover.volume_keys(week.river.plants[index], volume)
        states[index] = states[index].model_copy(update=volume_keys)
    return replace(week, states=tuple(states))


SolveWeek = Callable[[Week, Plan | None], Solution]  # from a week and a warm start
# The rest has passed its own audit, in which these rules give way to the state that the past has left. The
# audit of the whole week takes a trip or a reading as foreseen, so it may still find them broken.
_EASED_BY_THE_START = (
    Rule.VOLUME_LOW,
    Rule.VOLUME_HIGH,
    *(rule for ramp in RAMPS if ramp.quantity != "level_end_m" for rule in (ramp.fall, ramp.rise)),
    Rule.REST_TOO_SHORT,
)


def replan(week: Week, old: OldPlan, update: ReplanUpdate, solve: SolveWeek, clock: Clock) -> Solution:
    """Plan the week again from the update's time, and return a solution that includes its past."""
    update = replace(update, time=in_week_clock(week, update.time))
    first = first_open_period(week, update.time)
    notes: list[str] = []
    if (start := week.times[first]) != update.time:
        notes.append(
            f"{update.time.isoformat()} is inside a period; the new plan begins at {start.isoformat()}."
        )
    week, earlier = _with_earlier_amendments(week, old, first, notes)
    expected = replay(as_expected(week, old), old.plan)
    week, added = with_outages(week, list(earlier.outages), _announced_outages(week, update), notes)
    if old.amended is not None:
        notes += _dropped_outage_notes(week, old.amended[0], first)
    plan = without_tripped_units(week, old.plan, first, notes)
    week, corrections = _reconcile_volumes(week, plan, old, update, first, notes)

    try:
        rest, eased = _solve_rest(replay(week, plan), first, solve, clock)
    except NoScheduleError as error:
        raise NoScheduleError(
            "\n".join([f"Re-planning from {start.isoformat()}: {error}", *notes])
        ) from error
    whole = replay(week, handover.joined(handover.plan_part(plan, slice(first)), rest.schedule.plan))
    broken = [
        found
        for found in audit(week, whole.plan)
        if (found.time is not None and found.time < start) or found.rule in _EASED_BY_THE_START
    ]
    notes += [f"{name}: an outage overrides the fall in {key} at {start.isoformat()}." for name, key in eased]
    values = rest.water_value_per_hm3
    # It holds for all schedules that share this past.
    raw_bound = None if rest.raw_bound is None else past_value(whole, first) + rest.raw_bound
    amendments = Amendments(start, (*earlier.corrections, *corrections), added)
    return replace(
        rest,
        week=week,
        schedule=whole,
        raw_bound=raw_bound,
        water_value_per_hm3=None
        if values is None
        else np.pad(values, ((0, 0), (first, 0)), constant_values=np.nan),
        notes=(*notes, *rest.notes),
        revision=Revision(expected, first, amendments, tuple(broken)),
    ).with_bound_checked()


def _with_earlier_amendments(
    week: Week, old: OldPlan, first: int, notes: list[str]
) -> tuple[Week, Amendments]:
    """Return the week with the water that earlier re-plans settled, and their amendments."""
    if old.amended is None:
        return week, Amendments(week.times[0], (), ())
    used, earlier = old.amended
    if week.times[first] < earlier.start:
        raise InputError(
            f"The old plan was itself re-planned from {earlier.start.isoformat()}, so what came before is "
            "past. Give that time or a later one, or start from the results that it replaced."
        )
    # An outage that the operator has since edited in the week as used is the operator's own.
    standing = tuple(outage for outage in earlier.outages if outage in used.outages)
    week = with_water_of(week, used, week.times.index(earlier.start), notes)
    return week, replace(earlier, outages=standing)


def _solve_rest(
    past: Schedule, first: int, solve: SolveWeek, clock: Clock
) -> tuple[Solution, list[tuple[str, str]]]:
    """Solve the periods from `first` on. Also returns each plant and ramp that had to give way to a trip."""
    rest, old = handover.week_from(past, first), handover.plan_part(past.plan, slice(first, None))
    try:
        return solve(rest, None if audit(rest, old) else old), []
    except NoScheduleError:
        after_trips, eased = _after_trips(rest, past, first)
        if not eased or clock.expired:
            raise
    return solve(after_trips, None), eased


def _after_trips(rest: Week, past: Schedule, first: int) -> tuple[Week, list[tuple[str, str]]]:
    """Let each ramp go on from what the units still in service were giving, since a trip waits for none."""
    if not first:
        return rest, []
    in_service = [rest.in_service(plant)[:, :1] for plant in range(len(rest.states))]
    flows = tuple(flow * serves for flow, serves in zip(past.plan.flow_m3s, in_service, strict=True))
    powers = tuple(power * serves for power, serves in zip(past.power_mw, in_service, strict=True))
    survivors = replace(past, plan=replace(past.plan, flow_m3s=flows), power_mw=powers)
    states, eased = list(rest.states), []
    for limit in limits(rest):
        if limit.rule.is_ramp and (plant := limit.plant) is not None:
            carried_keys = handover.carried_keys(survivors, plant, first, [limit.rule])
            state = states[plant].model_copy(update=carried_keys)
            if state != states[plant]:
                states[plant] = state
                eased.append((rest.river.plants[plant].name, limit.rule.name))
    return replace(rest, states=tuple(states)), sorted(eased)
