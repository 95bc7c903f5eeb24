"""What a re-plan starts from, and how its result differs from the old plan."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.audit import Violation
from hydrouc.river.handover import plan_part, week_before
from hydrouc.river.schedule import Plan, Schedule, carried_hm3, directions_with_start, plant_power_mw, replay
from hydrouc.river.week import Week
from hydrouc.river.week_keys import Outage

# By name: the direction that a unit takes up or gives up, and which of the two.
_EVENTS = {"stop": (1, -1), "pump_stop": (-1, -1), "start": (1, 1), "pump_start": (-1, 1)}


@dataclass(frozen=True)
class ReplanUpdate:
    """What the operator knows at the moment of re-planning. Plants and units are given by name."""

    time: datetime
    volume_hm3: Mapping[str, float] = field(default_factory=dict)
    level_m: Mapping[str, float] = field(default_factory=dict)
    units_out: tuple[tuple[str, str], ...] = ()
    until: datetime | Mapping[tuple[str, str], datetime] | None = None  # for all of them, or by unit


@dataclass(frozen=True)
class Correction:
    """Water that a re-plan adds to one period's inflow, so that a reservoir matches a reading."""

    plant: str
    time: datetime  # start of the period whose inflow holds it
    volume_hm3: float


@dataclass(frozen=True)
class Amendments:
    """What all re-plans so far have added to the operator's week."""

    start: datetime  # of the first period that the latest of them planned
    corrections: tuple[Correction, ...]
    outages: tuple[Outage, ...]


@dataclass(frozen=True, eq=False)
class OldPlan:
    """The plan that a re-plan replaces, with the volumes that it expected."""

    plan: Plan
    volume_end_hm3: Floats  # [plant, period], as it expected them
    amended: tuple[Week, Amendments] | None = None  # if it is a re-plan itself: the week that it used


@dataclass(frozen=True, eq=False)
class Revision:
    """What a re-plan records beside its schedule: the old one, where the new one begins, and why."""

    old: Schedule  # with the water that it expected, at this week's prices
    first_period: int  # the first that was planned again
    amendments: Amendments
    past_violations: tuple[Violation, ...]  # hard rules that no new plan could mend


@dataclass(frozen=True)
class PlanDifference:
    """One quantity's value in the old plan and in the new."""

    plant: str
    unit: str | None
    time: datetime | None  # None for a total over the week
    quantity: str
    old: float
    new: float


def past_value(schedule: Schedule, period: int) -> float:
    """Return the part of the objective that falls before this period."""
    if period == 0:
        return 0.0
    return replay(week_before(schedule.week, period), plan_part(schedule.plan, slice(period))).objective


def value_from(schedule: Schedule, period: int) -> float:
    """Return the part of the objective that falls in this period and after."""
    return schedule.objective - past_value(schedule, period)


def plant_changes(old: Schedule, new: Schedule) -> Iterator[PlanDifference]:
    """Yield each plant's old and new totals over the whole week, changed or not."""
    before, after = _totals(old), _totals(new)
    for index, plant in enumerate(new.week.river.plants):
        for name in after:
            yield PlanDifference(
                plant.name, None, None, name, float(before[name][index]), float(after[name][index])
            )


def unit_changes(old: Schedule, new: Schedule) -> list[PlanDifference]:
    """List the starts and stops that only one of two schedules has, the earliest first."""
    found = []
    for index, plant in enumerate(new.week.river.plants):
        for event, (direction, sign) in _EVENTS.items():
            before, after = (
                np.diff((directions_with_start(schedule, index) == direction).astype(int)) == sign
                for schedule in (old, new)
            )
            for unit, period in np.argwhere(before != after).tolist():
                counts = int(before[unit, period]), int(after[unit, period])
                change = PlanDifference(
                    plant.name, plant.units[unit].name, new.week.times[period], event, *counts
                )
                found.append(((period, index, unit), change))
    return [change for _, change in sorted(found, key=lambda pair: pair[0])]


def _totals(schedule: Schedule) -> dict[str, Floats]:
    return {
        "energy_mwh": plant_power_mw(schedule) @ schedule.week.hours,
        "spill_hm3": carried_hm3(schedule.week, schedule.plan.spill_m3s),
        "starts": np.array([started.sum() for started in schedule.started], dtype=float),
        "final_volume_hm3": schedule.volume_hm3[:, -1],
    }
