"""The terms on which the optimiser meets a recorded week.

It may do whatever the record did, at the hours at which the record did it, and gains nothing from a
freedom that the record gives no sign of.
"""

from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.history.recorded_week import RecordedWeek, outage_spans
from hydrouc.river.model import Plant
from hydrouc.river.physics import spill_capacity_m3s
from hydrouc.river.routing import at_head_time, volumes_hm3
from hydrouc.river.week import Week
from hydrouc.river.week_keys import Quantity

# A reservoir's range is widened in such shares of it, so that most weeks share their tables.
_WIDENING_SHARE = 0.05
_ROUNDING = 1e-6


@dataclass(frozen=True)
class ComparisonTerms:
    """The options that hold a comparison's optimiser to the recorded spill or levels."""

    hold_spill: bool = False  # each hour's spill stays as recorded
    hold_levels: bool = False  # levels stay within the least and greatest of the recorded week


def fair_week(recorded: RecordedWeek, terms: ComparisonTerms) -> tuple[Week, list[str]]:
    """Return the week to optimise, with limits adapted to the record, and a sentence for each change."""
    week, said = recorded.week, list[str]()
    turbined, spill = recorded.by_period(recorded.turbined_m3s), recorded.by_period(recorded.spill_m3s)
    volume = volumes_hm3(week, turbined + spill)
    plants, series, outages = [], dict(week.series), list(week.outages)
    for index, plant in enumerate(week.river.plants):
        own: dict[Quantity, Floats] = {}
        plant = _adapt_volume_limits(plant, volume[index], terms, own, said)
        plant = _adapt_outflow_limits(plant, week, turbined[index].clip(0) + spill[index], own, said)
        plant = _adapt_spill_limits(plant, at_head_time(week, volume[index]), spill[index], terms, own, said)
        plants.append(plant)
        series |= {(index, key): values for key, values in own.items()}
        if (excused := _excused_units(recorded, index, turbined[index])).any():
            outages += outage_spans(week, index, excused)
            said.append(
                f"{plant.name}: where fewer than min_units ran, the other units count as out of service."
            )
    river = week.river.model_copy(update={"plants": tuple(plants)})
    return replace(week, river=river, series=series, outages=tuple(outages)), said


def with_room_to_spill(week: Week, more_m3s: Floats) -> Week:
    """Raise the cap on spill by [plant, period], for recorded flows that the model's units cannot take."""
    series = dict(week.series)
    for plant, more in enumerate(more_m3s):
        if (plant, "max_spill_m3s") in series:
            series[plant, "max_spill_m3s"] = series[plant, "max_spill_m3s"] + more
    return replace(week, series=series)


def at_fixed_flows(week: Week, turbined_m3s: Floats, spill_m3s: Floats) -> Week:
    """Return the week with each plant's outflow and spill fixed at these values."""
    series = dict(week.series)
    for plant, (turbined, spill) in enumerate(zip(turbined_m3s, spill_m3s, strict=True)):
        series[plant, "min_outflow_m3s"] = series[plant, "max_outflow_m3s"] = turbined.clip(0) + spill
        series[plant, "min_spill_m3s"] = series[plant, "max_spill_m3s"] = spill
    return replace(week, series=series)


def _adapt_volume_limits(
    plant: Plant, volume_hm3: Floats, terms: ComparisonTerms, own: dict[Quantity, Floats], said: list[str]
) -> Plant:
    (low, high), least, most = plant.volume_hm3, float(volume_hm3.min()), float(volume_hm3.max())
    floor, ceiling = np.minimum(low, volume_hm3[1:]), np.maximum(high, volume_hm3[1:])
    if terms.hold_levels:
        own["min_volume_hm3"], own["max_volume_hm3"] = floor.clip(least), ceiling.clip(max=most)
    if low - _ROUNDING <= least and most <= high + _ROUNDING:
        return plant
    own.setdefault("min_volume_hm3", floor)
    own.setdefault("max_volume_hm3", ceiling)
    if max(low - least, most - high) > 1e-3 * (high - low):
        said.append(f"{plant.name}: where the recorded volume is past a limit, the optimiser may go as far.")
    step = _WIDENING_SHARE * (high - low) or most - least or abs(most - high)
    below, above = (step * float(np.ceil(max(beyond, 0.0) / step)) for beyond in (low - least, most - high))
    return plant.model_copy(update={"volume_hm3": (max(low - below, min(least, 0.0)), high + above)})


def _adapt_outflow_limits(
    plant: Plant, week: Week, outflow_m3s: Floats, own: dict[Quantity, Floats], said: list[str]
) -> Plant:
    floor = np.minimum(plant.min_outflow_m3s, outflow_m3s)
    # Water that is still on its way at the end is not the optimiser's to take back.
    transit = week.edges_hours[1:] > week.edges_hours[-1] - plant.travel_hours + 1e-9
    if transit.any():
        own["min_outflow_m3s"] = np.where(transit, outflow_m3s, floor)
        own["max_outflow_m3s"] = np.where(transit, outflow_m3s, np.nan)
        said.append(f"{plant.name}: the outflow that is in transit at the end stays as recorded.")
    if (floor < plant.min_outflow_m3s).any():
        own.setdefault("min_outflow_m3s", floor)
        said.append(
            f"{plant.name}: where the recorded outflow is below its minimum, the optimiser's may be too."
        )
        return plant.model_copy(update={"min_outflow_m3s": 0.0})
    return plant


def _adapt_spill_limits(
    plant: Plant,
    volume_hm3: Floats,
    spill_m3s: Floats,
    terms: ComparisonTerms,
    own: dict[Quantity, Floats],
    said: list[str],
) -> Plant:
    if (spill_m3s > spill_capacity_m3s(plant, volume_hm3) + _ROUNDING).any():
        said.append(
            f"{plant.name}: the record spills more than the spillway passes, so that limit is set aside."
        )
        plant = plant.model_copy(update={"spillway": None, "max_spill_m3s": None})
    if terms.hold_spill and plant.units:
        own["min_spill_m3s"] = own["max_spill_m3s"] = spill_m3s
    elif plant.spillway is None and plant.max_spill_m3s is None:
        # Or the optimiser would keep the tailrace low by spilling a week's flood in one hour.
        own["max_spill_m3s"] = np.full(len(spill_m3s), spill_m3s.max())
    return plant


def _excused_units(recorded: RecordedWeek, index: int, turbined_m3s: Floats) -> Bools:
    """Mark the [unit, period] that count as out, so that `min_units` asks no more than the record."""
    week, plant = recorded.week, recorded.week.river.plants[index]
    available = week.available(index)
    if (units := recorded.units[index]) is not None:
        ran = recorded.by_period(units.ways > 0) >= 0.5
    else:
        least = np.array([unit.flow_m3s[0] for unit in plant.units])
        order, ran = np.argsort(least, kind="stable"), np.zeros_like(available)
        ran[order] = np.cumsum(least[order, None] * available[order], axis=0) <= turbined_m3s + _ROUNDING
    return np.asarray(available & ~ran & ((ran & available).sum(axis=0) < week.fewest_units(index)))
