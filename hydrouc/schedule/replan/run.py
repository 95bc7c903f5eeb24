"""Re-plan a week: settle its past, solve the rest, and join the two."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hydrouc.clock import Clock
from hydrouc.errors import InputError, NoScheduleError
from hydrouc.river.audit import Rule, audit
from hydrouc.river.audit.violation import RAMPS
from hydrouc.river.handover import carried_keys, joined, plan_part, week_from
from hydrouc.river.limits import limits
from hydrouc.river.revision import Amendments, OldPlan, ReplanUpdate, Revision, past_value
from hydrouc.river.schedule import Plan, Schedule, replay
from hydrouc.river.solution import Solution
from hydrouc.river.week import Week
from hydrouc.schedule.replan import outages, volumes
from hydrouc.schedule.replan.moments import first_open_period, in_week_clock

Solver = Callable[[Week, Plan | None], Solution]  # from a week and a warm start
# The rest has passed its own audit, in which these rules give way to the state that the past has left. The
# audit of the whole week takes a trip or a reading as foreseen, so it may still find them broken.
_EASED_BY_THE_START = (
    Rule.VOLUME_LOW,
    Rule.VOLUME_HIGH,
    *(rule for ramp in RAMPS if ramp.quantity != "level_end_m" for rule in (ramp.fall, ramp.rise)),
    Rule.REST_TOO_SHORT,
)


def replan(week: Week, old: OldPlan, news: ReplanUpdate, solve: Solver, clock: Clock) -> Solution:
    """The solution covers the whole week, as amended by the news."""
    news = replace(news, time=in_week_clock(week, news.time))
    first = first_open_period(week, news.time)
    notes: list[str] = []
    if (start := week.times[first]) != news.time:
        notes.append(
            f"{news.time.isoformat()} is inside a period; the new plan begins at {start.isoformat()}."
        )
    week, earlier = _resumed(week, old, first, notes)
    expected = replay(volumes.as_expected(week, old), old.plan)
    week, added = outages.with_outages(week, list(earlier.outages), outages.announced(week, news), notes)
    if old.amended is not None:
        notes += outages.forgotten(week, old.amended[0], first)
    plan = outages.without_tripped_units(week, old.plan, first, notes)
    week, corrections = volumes.settled(week, plan, old, news, first, notes)

    try:
        rest, eased = _solve_rest(replay(week, plan), first, solve, clock)
    except NoScheduleError as error:
        raise NoScheduleError(
            "\n".join([f"Re-planning from {start.isoformat()}: {error}", *notes])
        ) from error
    whole = replay(week, joined(plan_part(plan, slice(first)), rest.schedule.plan))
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


def _resumed(week: Week, old: OldPlan, first: int, notes: list[str]) -> tuple[Week, Amendments]:
    """The week with the water that earlier re-plans settled, whichever week file the operator gave."""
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
    week = volumes.with_water_of(week, used, week.times.index(earlier.start), notes)
    return week, replace(earlier, outages=standing)


def _solve_rest(
    past: Schedule, first: int, solve: Solver, clock: Clock
) -> tuple[Solution, list[tuple[str, str]]]:
    """Solve the periods from `first` on. Also returns each plant and ramp that had to give way to a trip."""
    rest, old = week_from(past, first), plan_part(past.plan, slice(first, None))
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
            state = states[plant].model_copy(update=carried_keys(survivors, plant, first, [limit.rule]))
            if state != states[plant]:
                states[plant] = state
                eased.append((rest.river.plants[plant].name, limit.rule.name))
    return replace(rest, states=tuple(states)), sorted(eased)
