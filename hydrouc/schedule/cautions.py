"""What an operator should know before trusting a schedule that is feasible on paper."""

from collections.abc import Iterator

import numpy as np

from hydrouc.river.audit.derived_limits import outage_overrides
from hydrouc.river.audit.violation import TOLERANCES
from hydrouc.river.levels import excess_words
from hydrouc.river.rules.ramps import TURBINED_RAMP
from hydrouc.river.schedule import Schedule, directions_with_start
from hydrouc.river.week import Week
from hydrouc.words import counted

_TRICKLE_M3S = 1e-3


def cautions(week: Week, schedule: Schedule) -> list[str]:
    """List what an operator should know before trusting a feasible schedule."""
    return [
        *_outside_range(week, schedule),
        *_overridden_ramps(week),
        *_overridden_run_times(week, schedule),
        *_spill_bursts(week, schedule),
        *_pumping_to_spill(week, schedule),
        *_barred_starts(week),
    ]


def _outside_range(week: Week, schedule: Schedule) -> Iterator[str]:
    """Yield a note for each reservoir that lies outside its range."""
    for plant, volumes in zip(week.river.plants, schedule.volume_hm3[:, 1:], strict=True):
        least, greatest = plant.volume_hm3
        for excess_hm3, cause in (
            (least - volumes, "That floor binds only releases, so the plant releases no more than it must."),
            (volumes - greatest, "Its outlets cannot bring it back sooner."),
        ):
            if (outside := excess_hm3 > TOLERANCES["hm3"]).any():
                yield (
                    f"{plant.name} is up to {excess_words(plant, float(volumes[excess_hm3.argmax()]))}, in "
                    f"{counted(outside.sum(), 'period')} from "
                    f"{week.times[int(outside.argmax())].isoformat()}. {cause}"
                )


def _overridden_ramps(week: Week) -> Iterator[str]:
    """Yield a note for each period in which an outage overrides a ramp."""
    for plant, overrides in zip(week.river.plants, outage_overrides(week), strict=True):
        for key, allowance in overrides.ramps.items():
            for period, side in np.argwhere(allowance.T).tolist():
                yield (
                    f"{plant.name}: an outage overrides the {('fall', 'rise')[side]} in {key} at "
                    f"{week.times[period].isoformat()}."
                )


def _overridden_run_times(week: Week, schedule: Schedule) -> Iterator[str]:
    """Yield a note wherever an outage overrides a minimum up or down time."""
    for index, plant in enumerate(week.river.plants):
        directions, out = directions_with_start(schedule, index), ~week.in_service(index)
        waived = outage_overrides(week)[index].rests
        for number, unit in enumerate(plant.units):
            began_hours = -week.states[index].hours_in_state.get(unit.name, np.inf)
            for period in np.flatnonzero(np.diff(directions[number])).tolist():
                held_hours = week.edges_hours[period] - began_hours + TOLERANCES["h"]
                began_hours = week.edges_hours[period]
                cut_short = out[number, period] and held_hours < unit.min_up_hours
                if cut_short or waived[number, period]:
                    yield (
                        f"{plant.name}, unit {unit.name}: an outage overrides "
                        f"{'min_up_hours' if cut_short else 'min_down_hours'} at "
                        f"{week.times[period].isoformat()}."
                    )


def _pumping_to_spill(week: Week, schedule: Schedule) -> Iterator[str]:
    """Yield a caution for each plant that spills while it pumps, which pays at a negative price."""
    for index, plant in enumerate(week.river.plants):
        pumping = schedule.plan.turbined_m3s[index] < -_TRICKLE_M3S
        asked = week.given(index, "min_spill_m3s", 0.0), week.given(index, "min_outflow_m3s", 0.0)
        needed = np.maximum(np.maximum(*asked), plant.min_outflow_m3s)
        if (both := pumping & (schedule.plan.spill_m3s[index] > needed + _TRICKLE_M3S)).any():
            yield (
                f"Caution: {plant.name} spills while it pumps, in {counted(both.sum(), 'period')} from "
                f"{week.times[int(both.argmax())].isoformat()}. To bar that, limit its max_spill_m3s."
            )


def _barred_starts(week: Week) -> Iterator[str]:
    """Yield a caution for each hard ramp that is too slow for any unit to start or stop."""
    for plant in week.river.plants:
        turbines = [unit for unit in plant.units if unit.flow_m3s[1] > 0]
        if (rates := getattr(plant, TURBINED_RAMP.name)) is None or week.soft.flow_ramp_per_m3s is not None:
            continue
        step = min(rates) * float(week.hours.max())
        if step < min((unit.flow_m3s[0] for unit in turbines), default=0.0):
            yield (
                f"Caution: the {TURBINED_RAMP.name} of {plant.name} allows {step:g} m3/s in one "
                "period, less than any unit's least flow. That bars starting the first unit, or stopping "
                "the last. If it is not meant to, ease the ramp or make it soft."
            )


def _spill_bursts(week: Week, schedule: Schedule) -> list[str]:
    """List the plants whose peak spill is implausibly large.

    Spill lowers the head, so with no limit on it the best schedule spills all at once.
    """
    river, cautions = week.river, []
    for index, plant in enumerate(river.plants):
        if plant.spillway is not None or plant.max_spill_m3s is not None or not plant.units:
            continue
        catchment = [
            other for other in range(len(river.plants)) if index in river.network.path_to_mouth(other)
        ]
        capacity = plant.capacity_m3s
        natural = max(float(week.inflow_m3s[catchment].sum(axis=0).max()), capacity)
        spill, outflow = schedule.plan.spill_m3s[index], schedule.plan.outflow_m3s[index]
        peak, table = int(np.argmax(spill)), plant.tailrace.outflow_m3s or ()
        past_table = len(table) > 1 and spill[peak] > 0 and outflow[peak] > table[-1]
        if spill[peak] > 2 * natural or past_table:
            held = f", past the end of its tailrace table ({table[-1]:g} m3/s)" if past_table else ""
            cautions.append(
                f"Caution: {plant.name} spills {spill[peak]:.0f} m3/s at {week.times[peak].isoformat()}"
                f"{held}. If the spillway cannot pass that, give the plant a max_spill_m3s."
            )
    return cautions
