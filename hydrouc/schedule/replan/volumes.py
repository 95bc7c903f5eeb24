"""Bringing a week's water into line with what is known of it. Every difference is booked as an inflow."""

import math
from dataclasses import replace

import numpy as np

from hydrouc.errors import InputError
from hydrouc.river.fields import suggest
from hydrouc.river.levels import volume_at_hm3
from hydrouc.river.physics import HM3_PER_M3S_HOUR, level_m
from hydrouc.river.revision import Correction, News, OldPlan
from hydrouc.river.schedule import Plan
from hydrouc.river.water import volumes_hm3
from hydrouc.river.week import Week

_NOISE_HM3 = 1e-4  # what the audit tolerates


def measured_hm3(week: Week, news: News) -> dict[int, float]:
    """By plant."""
    names, found = [plant.name for plant in week.river.plants], {}
    for name, value in (*news.volume_hm3.items(), *news.level_m.items()):
        if name not in names:
            raise InputError(f"The river has no plant {name!r} to measure. {suggest(name, names, 'plants')}")
        if name in news.volume_hm3 and name in news.level_m:
            raise InputError(f"{name} has both a measured volume and a measured level. Give one.")
        plant, is_level = week.river.plants[names.index(name)], name in news.level_m
        least, greatest = level_m(plant.forebay, plant.volume_hm3).tolist() if is_level else plant.volume_hm3
        what, unit = ("level", "m") if is_level else ("volume", "hm3")
        if is_level and math.isclose(least, greatest):
            raise InputError(f"{name}: its level does not tell its volume. Give the volume instead.")
        if not least - 1e-9 <= value <= greatest + 1e-9:
            raise InputError(
                f"{name}: the measured {what} of {value:g} {unit} is outside the reservoir's range of "
                f"{least:g} to {greatest:g} {unit}. Check the reading. If it is right, widen volume_hm3 in "
                "the river file, and give the operating limit as a soft limit of the week."
            )
        try:
            found[names.index(name)] = volume_at_hm3(plant, value) if is_level else float(value)
        except ValueError as error:
            raise InputError(f"The level measured at {name}: {error}") from None
    return found


def as_expected(week: Week, old: OldPlan) -> Week:
    """The week with the inflows that the old plan was made for, as its volumes reveal them."""
    surplus_hm3 = old.volume_end_hm3 - volumes_hm3(week, old.plan.outflow_m3s)[:, 1:]
    extra_m3s = np.diff(surplus_hm3, prepend=0.0) / (HM3_PER_M3S_HOUR * week.hours)
    return replace(week, inflow_m3s=week.inflow_m3s + extra_m3s)


def with_water_of(week: Week, used: Week, periods: int, notes: list[str]) -> Week:
    """The initial volumes and the first inflows as an earlier re-plan settled them."""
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


def settled(
    week: Week, plan: Plan, old: OldPlan, news: News, first: int, notes: list[str]
) -> tuple[Week, list[Correction]]:
    """The week in which this plan reaches the measured volumes, and the corrections that it took."""
    measured, volumes = measured_hm3(week, news), volumes_hm3(week, plan.outflow_m3s)
    if first == 0:
        notes += [
            f"{week.river.plants[plant].name}: the measured {volume:g} hm3 replaces the initial volume of "
            f"{volumes[plant, 0]:g} hm3."
            for plant, volume in measured.items()
        ]
        return _with_initial(week, measured), []
    inflow, corrections = week.inflow_m3s.astype(float), []
    last, start, hours = week.times[first - 1], week.times[first], float(week.hours[first - 1])
    for index, plant in enumerate(week.river.plants):
        wanted = computed = float(volumes[index, first])
        if index in measured:
            # A reading inside a period is carried to the period's end at its flows, corrections apart.
            earlier = old.amended[1].corrections if old.amended else ()
            booked = sum(each.volume_hm3 for each in earlier if (each.plant, each.time) == (plant.name, last))
            gain_hm3 = computed - float(volumes[index, first - 1]) - booked
            wanted = measured[index] + gain_hm3 * ((start - news.time) / (start - last))
            cause = f"{plant.name}: {measured[index]:g} hm3 was measured at {news.time.isoformat()}."
        else:
            cause = (
                f"{plant.name} was not measured: the past gives it {computed:g} hm3 at {start.isoformat()}, "
                f"where the old plan had {old.volume_end_hm3[index, first - 1]:g}."
            )
        if abs((inside := float(np.clip(wanted, *plant.volume_hm3))) - wanted) > _NOISE_HM3:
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
        elif index not in measured and abs(computed - old.volume_end_hm3[index, first - 1]) > 10 * _NOISE_HM3:
            notes.append(cause)
    return replace(week, inflow_m3s=inflow), corrections


def _with_initial(week: Week, volumes: dict[int, float]) -> Week:
    states = (
        state.model_copy(update={"initial_volume_hm3": volumes.get(plant, state.initial_volume_hm3)})
        for plant, state in enumerate(week.states)
    )
    return replace(week, states=tuple(states))
