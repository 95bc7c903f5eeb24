"""Bringing a week's water into line with what is known of it. Every difference is booked as an inflow."""

import math
from dataclasses import replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.river.audit.volume_range import gauge_margin_hm3, volume_ranges
from hydrouc.river.fields import suggest
from hydrouc.river.gauge import gauged_volume_hm3, is_credible, range_words
from hydrouc.river.handover import volume_keys
from hydrouc.river.physics import HM3_PER_M3S_HOUR, level_m
from hydrouc.river.revision import Correction, OldPlan, ReplanUpdate
from hydrouc.river.routing import supply_m3s, volumes_hm3
from hydrouc.river.schedule import Plan
from hydrouc.river.week import Week

_NOISE_HM3 = 1e-4  # what the audit tolerates
_GAUGE_ERROR_M = 0.02  # from wind and waves; on a large lake it outweighs hours of flow


def measured_hm3(week: Week, news: ReplanUpdate, computed_hm3: Floats) -> dict[int, float]:
    """The volumes that were read, by plant. `computed_hm3` [plant] are those that the past gives."""
    names, found = [plant.name for plant in week.river.plants], {}
    for name, value in (*news.volume_hm3.items(), *news.level_m.items()):
        if name not in names:
            raise InputError(f"The river has no plant {name!r} to measure. {suggest(name, names, 'plants')}")
        if name in news.volume_hm3 and name in news.level_m:
            raise InputError(f"{name} has both a measured volume and a measured level. Give one.")
        index, is_level = names.index(name), name in news.level_m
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
    week: Week, plan: Plan, old: OldPlan, news: ReplanUpdate, first: int, notes: list[str]
) -> tuple[Week, list[Correction]]:
    """The week in which this plan reaches the measured volumes, and the corrections that it took."""
    volumes = volumes_hm3(week, plan.outflow_m3s)
    lowest = [
        np.r_[volumes[index, 0], own.lowest_hm3][first] for index, own in enumerate(volume_ranges(week))
    ]
    measured = measured_hm3(week, news, np.maximum(volumes[:, first], lowest))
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
            wanted = measured[index] + gain_hm3 * ((start - news.time) / (start - last))
            cause = f"{plant.name}: {measured[index]:g} hm3 was measured at {news.time.isoformat()}."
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
                notes += _unexplained(week, plan, index, slice(since, first), difference + booked)
        elif index not in measured and abs(computed - old.volume_end_hm3[index, first - 1]) > 10 * _NOISE_HM3:
            notes.append(cause)
    return replace(week, inflow_m3s=inflow), corrections


def _unexplained(week: Week, plan: Plan, index: int, periods: slice, difference_hm3: float) -> list[str]:
    """A caution, if a reading is further off than these periods could have brought it.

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
    states = list(week.states)
    for index, volume in volumes.items():
        states[index] = states[index].model_copy(update=volume_keys(week.river.plants[index], volume))
    return replace(week, states=tuple(states))
