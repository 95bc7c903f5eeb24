"""The limits of one week: what its rules ask in each period, and the range of each reservoir."""

from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.audit.derived_limits import outage_overrides, volume_ranges
from hydrouc.river.physics import level_m
from hydrouc.river.rules import LIMIT_RULES
from hydrouc.river.rules.base import Bounds, Limit, LimitRule, RuleInputs
from hydrouc.river.rules.power import DEMAND
from hydrouc.river.rules.releases import OUTFLOW
from hydrouc.river.week import Week


def _inputs(week: Week, plant: int | None) -> RuleInputs:
    shared = week.soft, week.objective, week.hours, partial(week.given, plant)
    if plant is None:
        return RuleInputs(None, None, *shared, {})
    return RuleInputs(
        week.river.plants[plant], week.states[plant], *shared, outage_overrides(week)[plant].ramps
    )


def _bounds(week: Week) -> Iterator[tuple[LimitRule, int | None, Bounds | None]]:
    """Yield each rule's bounds for each plant, and for the whole river if it can have the rule."""
    inputs = {plant: _inputs(week, plant) for plant in (None, *range(len(week.states)))}
    for plant in range(len(week.states)):
        for rule in LIMIT_RULES:
            if not rule.covers_river:
                yield rule, plant, rule.bounds(inputs[plant])
            if rule is OUTFLOW and not week.relax_floors:
                # A plant whose reservoir may lie below its least volume releases only what it must.
                is_closed = reservoir_range_hm3(week, plant)[0] < week.river.plants[plant].volume_hm3[0]
                yield (
                    rule,
                    plant,
                    Bounds(-np.inf, np.where(is_closed, volume_ranges(week)[plant].required_m3s, np.inf)),
                )
    for owner, own in inputs.items():
        yield from ((rule, owner, rule.bounds(own)) for rule in LIMIT_RULES if rule.covers_river)
    if week.power_band_mw is not None:
        low, high = week.power_band_mw
        yield DEMAND, None, Bounds(low, high, week.soft.demand_per_mwh, week.hours)


@lru_cache(maxsize=8)
def limits(week: Week) -> list[Limit]:
    """List the week's limits, apart from the reservoirs' own ranges and the limits of single units."""
    found, each = [], np.ones(week.periods)
    for rule, plant, bounds in _bounds(week):
        if bounds is not None and (np.isfinite(bounds.low).any() or np.isfinite(bounds.high).any()):
            price = None if bounds.price is None else bounds.price * bounds.weight * each
            found.append(Limit(rule, plant, bounds.low * each, bounds.high * each, price))
    return found


def has_limit(week: Week, rule: LimitRule) -> bool:
    """Tell whether any plant, or the river, has a limit of this rule."""
    return any(limit.rule is rule for limit in limits(week))


def hard_range(week: Week, plant: int, *rules: LimitRule) -> Floats:
    """Return the range [(low, high), period] that a plant's hard limits of these rules allow together."""
    ends = np.full((2, week.periods), [[-np.inf], [np.inf]])
    for limit in limits(week):
        if limit.plant == plant and limit.rule in rules and limit.price is None:
            ends = np.array([np.maximum(ends[0], limit.low), np.minimum(ends[1], limit.high)])
    return ends


def reservoir_range_hm3(week: Week, plant: int) -> Floats:
    """Return the volumes [(low, high), period] between which the optimisers keep a reservoir."""
    allowed = volume_ranges(week)[plant]
    # Where nothing can refill the reservoir, there is no choice but to close the plant.
    lowered = np.full(week.periods, week.relax_floors or not week.river.network.can_be_refilled(plant))
    if week.closed_periods is not None:
        lowered |= week.closed_periods[plant]
    low = np.where(lowered, allowed.lowest_hm3, week.river.plants[plant].volume_hm3[0])
    return np.array([low, allowed.highest_hm3])


def volume_extent_hm3(week: Week, plant: int) -> tuple[float, float]:
    """Return the plant's `volume_hm3`, widened to every volume that it may have in this week."""
    volumes = np.r_[
        reservoir_range_hm3(week, plant).ravel(),
        week.river.plants[plant].volume_hm3,
        week.states[plant].initial_volume_hm3,
    ]
    return float(volumes.min()), float(volumes.max())


def rest_head_m(week: Week, plant: int) -> float:
    """Return the gross head before the week, with no outflow. The demand objective weighs water by it."""
    owner = week.river.plants[plant]
    rise = owner.tailrace.backwater.rise_m if owner.tailrace.backwater else (0.0,)
    head = level_m(owner.forebay, week.weighing_hm3[plant]) - level_m(owner.tailrace, 0.0)
    return float(head - min(rise)) if owner.units else 0.0
