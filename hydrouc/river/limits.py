"""Every limit on a week's continuous quantities, in one form, so that all solvers treat them alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.audit.outage_overrides import outage_overrides
from hydrouc.river.audit.volume_range import volume_ranges
from hydrouc.river.physics import HM3_PER_M3S_HOUR, level_m
from hydrouc.river.week import Week
from hydrouc.river.week_keys import Quantity

Kind = Literal[
    "volume",  # hm3, at the period's end
    "final volume",  # the same, in the last period only
    "outflow",  # m3/s generating plus spill
    "spill",
    "spillway",  # spill less the spillway's capacity
    "outflow ramp",  # m3/s more than in the period before; in the first, the flow itself
    "turbined ramp",
    "level ramp",  # m gained during the period
    "reserve",  # MW
    "demand",  # MW generated, less pumping
]


@dataclass(frozen=True, eq=False)
class Limit:
    kind: Kind
    plant: int | None  # None for the whole river
    low: Floats  # [period], -inf or inf where there is none
    high: Floats
    price: Floats | None  # [period], for each unit of excess; None if the limit is hard

    def excess(self, values: Floats) -> Floats:
        return np.asarray(np.maximum(self.low - values, values - self.high).clip(0))


@lru_cache(maxsize=8)
def limits(week: Week) -> list[Limit]:
    """All but the reservoirs' own ranges and the limits of single units."""
    found = [limit for plant in range(len(week.states)) for limit in _plant_limits(week, plant)]
    for plant in (None, *range(len(week.states))):
        reserve = week.given(plant, "reserve_mw", -np.inf)
        found.append(_limit(week, "reserve", plant, reserve, np.inf, week.soft.reserve_per_mwh, week.hours))
        if week.objective == "demand":
            low, high = (week.given(plant, "demand_mw", none) for none in (-np.inf, np.inf))
            found.append(_limit(week, "demand", plant, low, high, week.soft.demand_per_mwh, week.hours))
    if week.power_band_mw is not None:
        low, high = week.power_band_mw
        found.append(_limit(week, "demand", None, low, high, week.soft.demand_per_mwh, week.hours))
    return [limit for limit in found if np.isfinite(limit.low).any() or np.isfinite(limit.high).any()]


def hard_range(week: Week, plant: int, *kinds: Kind) -> Floats:
    """[(low, high), period]: what the plant's hard limits of these kinds allow together."""
    ends = np.full((2, week.periods), [[-np.inf], [np.inf]])
    for limit in limits(week):
        if limit.plant == plant and limit.kind in kinds and limit.price is None:
            ends = np.array([np.maximum(ends[0], limit.low), np.minimum(ends[1], limit.high)])
    return ends


def can_be_refilled(week: Week, plant: int) -> bool:
    """Whether a schedule can send the reservoir water, from a plant above or by its own pumps."""
    return bool(week.river.above(plant) or week.river.plants[plant].pumping_capacity_m3s)


def reservoir_range_hm3(week: Week, plant: int) -> Floats:
    """[(low, high), period]: the reservoir's own limits at each period's end, for the optimisers."""
    allowed = volume_ranges(week)[plant]
    # Where nothing can refill the reservoir, there is no choice but to close the plant.
    lowered = np.full(week.periods, week.relax_floors or not can_be_refilled(week, plant))
    if week.closed_periods is not None:
        lowered |= week.closed_periods[plant]
    low = np.where(lowered, allowed.lowest_hm3, week.river.plants[plant].volume_hm3[0])
    return np.array([low, allowed.highest_hm3])


def volume_extent_hm3(week: Week, plant: int) -> tuple[float, float]:
    """The plant's `volume_hm3`, widened to every volume that the reservoir may have in this week."""
    volumes = np.r_[
        reservoir_range_hm3(week, plant).ravel(),
        week.river.plants[plant].volume_hm3,
        week.states[plant].initial_volume_hm3,
    ]
    return float(volumes.min()), float(volumes.max())


def previous_outflow_m3s(week: Week, plant: int) -> float | None:
    state = week.states[plant]
    return state.releases.outflow_m3s[-1] if state.releases else state.previous_outflow_m3s


def _plant_limits(week: Week, index: int) -> Iterator[Limit]:
    plant, state, soft = week.river.plants[index], week.states[index], week.soft
    per_m3s = HM3_PER_M3S_HOUR * week.hours

    def given(low: Quantity, high: Quantity) -> tuple[Floats, Floats]:
        return week.given(index, low, -np.inf), week.given(index, high, np.inf)

    yield _limit(
        week,
        "volume",
        index,
        *given("min_volume_hm3", "max_volume_hm3"),
        soft.volume_per_hm3_hour,
        week.hours,
    )
    if state.final_volume_hm3 is not None:
        ends = np.full((2, week.periods), [[-np.inf], [np.inf]])
        ends[:, -1] = state.final_volume_hm3
        yield _limit(week, "final volume", index, ends[0], ends[1], soft.final_volume_per_hm3)
    low, high = given("min_outflow_m3s", "max_outflow_m3s")
    low = np.maximum(low, plant.min_outflow_m3s or -np.inf)
    yield _limit(week, "outflow", index, low, high, soft.outflow_per_hm3, per_m3s)
    if not week.relax_floors:
        is_closed = reservoir_range_hm3(week, index)[0] < plant.volume_hm3[0]
        most = np.where(is_closed, volume_ranges(week)[index].required_m3s, np.inf)
        yield _limit(week, "outflow", index, -np.inf, most, None)
    yield _limit(week, "spill", index, *given("min_spill_m3s", "max_spill_m3s"), soft.spill_per_hm3, per_m3s)
    if plant.spillway is not None or plant.max_spill_m3s is not None:
        yield _limit(week, "spillway", index, -np.inf, 0.0, None)
    overrides = outage_overrides(week)[index]
    ramps: list[tuple[Kind, tuple[float, float] | None, float | None, Floats]] = [
        (
            "outflow ramp",
            plant.outflow_ramp_m3s_per_hour,
            previous_outflow_m3s(week, index),
            overrides.outflow_ramp_m3s,
        ),
        (
            "turbined ramp",
            plant.turbined_ramp_m3s_per_hour,
            state.previous_turbined_m3s,
            overrides.turbined_ramp_m3s,
        ),
    ]
    for kind, ramp, before, (more_fall, more_rise) in ramps:
        if ramp is not None:
            low, high = -ramp[0] * week.hours - more_fall, ramp[1] * week.hours + more_rise
            low[0], high[0] = (-np.inf, np.inf) if before is None else (before + low[0], before + high[0])
            yield _limit(week, kind, index, low, high, soft.flow_ramp_per_m3s)
    if (ramp := plant.level_ramp_m_per_hour) is not None:
        yield _limit(
            week, "level ramp", index, -ramp[0] * week.hours, ramp[1] * week.hours, soft.level_ramp_per_m
        )


def _limit(
    week: Week,
    kind: Kind,
    plant: int | None,
    low: Floats | float,
    high: Floats | float,
    price: float | None,
    weight: Floats | float = 1.0,
) -> Limit:
    each = np.ones(week.periods)
    return Limit(kind, plant, low * each, high * each, None if price is None else price * weight * each)


def rest_head_m(week: Week, plant: int) -> float:
    """The gross head before the week, with no outflow: what the demand objective weighs water by."""
    owner = week.river.plants[plant]
    rise = owner.tailrace.backwater.rise_m if owner.tailrace.backwater else (0.0,)
    head = level_m(owner.forebay, week.states[plant].initial_volume_hm3) - level_m(owner.tailrace, 0.0)
    return float(head - min(rise)) if owner.units else 0.0
