"""Re-plan a week: settle its past, solve the rest, and join the two."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hydrouc.clock import Clock
from hydrouc.errors import InputError, NoScheduleError
from hydrouc.river.audit import Rule, audit
from hydrouc.river.handover import joined, plan_part, week_from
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
    Rule.TURBINED_FALL,
    Rule.TURBINED_RISE,
    Rule.OUTFLOW_FALL,
    Rule.OUTFLOW_RISE,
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
        rest, excused = _solve_rest(replay(week, plan), first, solve, clock)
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
    notes += [
        f"{name}: an outage overrides the fall in turbined_ramp_m3s_per_hour at {start.isoformat()}."
        for name in sorted(excused)
    ]
    values, bound = rest.water_value_per_hm3, _bound(whole, rest, first)
    amendments = Amendments(start, (*earlier.corrections, *corrections), added)
    return replace(
        rest,
        week=week,
        schedule=whole,
        bound=bound,
        water_value_per_hm3=None
        if values is None
        else np.pad(values, ((0, 0), (first, 0)), constant_values=np.nan),
        notes=(*notes, *rest.notes),
        revision=Revision(expected, first, amendments, tuple(broken)),
    )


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


def _solve_rest(past: Schedule, first: int, solve: Solver, clock: Clock) -> tuple[Solution, set[str]]:
    """Also the plants whose ramp had to give way to a trip at the joint."""
    rest, old = week_from(past, first), plan_part(past.plan, slice(first, None))
    try:
        return solve(rest, None if audit(rest, old) else old), set()
    except NoScheduleError:
        eased = _after_trips(rest, past, first)
        pairs = zip(rest.river.plants, rest.states, eased.states, strict=True)
        excused = {plant.name for plant, before, after in pairs if before != after}
        if not excused or clock.expired:
            raise
    return solve(eased, None), excused


def _after_trips(rest: Week, past: Schedule, first: int) -> Week:
    """A trip does not wait for a ramp: the turbined flow goes on from what the other units were passing."""
    states = list(rest.states)
    for index, plant in enumerate(rest.river.plants):
        if first and plant.turbined_ramp_m3s_per_hour is not None:
            flows = past.plan.flow_m3s[index][:, first - 1].clip(0)
            if flows[out := ~rest.in_service(index)[:, 0]].any():
                left = {"previous_turbined_m3s": float(flows[~out].sum())}
                states[index] = states[index].model_copy(update=left)
    return replace(rest, states=tuple(states))


def _bound(whole: Schedule, rest: Solution, first: int) -> float | None:
    """For all schedules that share this past."""
    if rest.bound is None:
        return None
    return max(past_value(whole, first) + rest.bound, whole.objective)
