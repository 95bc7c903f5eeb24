"""The water balance of a whole river: the operator that routes releases, and the volumes and heads after."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.network import Reach
from hydrouc.river.physics import HM3_PER_M3S_HOUR, gross_head_m, level_m
from hydrouc.river.week import Week


def hm3_per_m3s(week: Week) -> float:
    """Return the volume that one m3/s carries in a typical period."""
    return HM3_PER_M3S_HOUR * week.step_hours


def lengths(week: Week) -> Floats:
    """Return each period's length, in typical periods."""
    return week.hours / week.step_hours


@dataclass(frozen=True, eq=False)
class Route:
    """One reach's block of the routing operator: a sparse matrix from periods of release to those of arrival.

    The simulation applies it, the balance's rows hold its entries, and the bound applies its transpose.
    """

    reach: Reach
    released: Ints  # [entry]
    arrives: Ints  # [entry]
    water: Floats  # [entry], in m3/s for a typical period, for each m3/s released
    lengths: Floats  # [period], in typical periods

    def arrivals_m3s(self, outflow_m3s: Floats) -> Floats:
        """Return the flow [period] in which this week's outflow reaches the target."""
        if not self.reach.travel_hours:
            return outflow_m3s
        return (
            np.bincount(self.arrives, self.water * outflow_m3s[self.released], len(self.lengths))
            / self.lengths
        )

    def worth_on_arrival(self, water_prices: Floats) -> Floats:
        """Return what one m3/s of each period's release is worth below, at prices [reservoir, period]."""
        if self.reach.target is None:
            return np.zeros(len(self.lengths))
        worth = self.water * water_prices[self.reach.target, self.arrives]
        return np.asarray(np.bincount(self.released, worth, len(self.lengths)), dtype=float)


def _route(week: Week, reach: Reach) -> Route:
    """Share each period's release between the periods that it covers once it has travelled."""
    edges, lag = week.edges_hours, reach.travel_hours
    cuts = np.unique(np.r_[edges, edges + lag].clip(lag, max(edges[-1], lag)))
    pieces = np.diff(cuts) > 1e-9 * week.step_hours
    middles = ((cuts[:-1] + cuts[1:]) / 2)[pieces]
    released, arrives = np.searchsorted(edges, middles - lag) - 1, np.searchsorted(edges, middles) - 1
    return Route(reach, released, arrives, np.diff(cuts)[pieces] / week.step_hours, lengths(week))


@lru_cache(maxsize=8)
def routes(week: Week) -> list[Route]:
    """Return the routing operator: a block for each reach of the network."""
    return [_route(week, reach) for reach in week.river.network.reaches]


def released_before_hm3(week: Week, plant: int, hours_ago: Floats) -> Floats:
    """Return what a plant released from so many hours before the week until its start."""
    state = week.states[plant]
    history = (state.releases.hours, state.releases.outflow_m3s) if state.releases else ((), ())
    hours, flows = np.array(history)[:, ::-1]
    known = np.interp(hours_ago, np.r_[0.0, np.cumsum(hours)], np.r_[0.0, np.cumsum(hours * flows)])
    earlier = (hours_ago - hours.sum()).clip(0) * (state.previous_outflow_m3s or 0.0)
    return np.asarray(HM3_PER_M3S_HOUR * (known + earlier))


def given_supply_m3s(week: Week) -> Floats:
    """Return the water [reservoir, period] that no decision changes: local inflow, and earlier releases."""
    supply = week.inflow_m3s.astype(float)
    for source, target, travel_hours in (route.reach for route in routes(week)):
        if travel_hours and target is not None:
            on_the_way = released_before_hm3(week, source, (travel_hours - week.edges_hours).clip(0))
            supply[target] -= np.diff(on_the_way) / (HM3_PER_M3S_HOUR * week.hours)
    return supply


def supply_m3s(week: Week, outflow_m3s: Floats) -> Floats:
    """Return the water [reservoir, period] that comes in: local inflow, and arrivals from upstream."""
    supply = given_supply_m3s(week)
    for route, outflow in zip(routes(week), outflow_m3s, strict=True):
        if route.reach.target is not None:
            supply[route.reach.target] += route.arrivals_m3s(outflow)
    return supply


def in_transit_hm3(week: Week, outflow_m3s: Floats) -> Floats:
    """Return the water in each reach that is still on its way when the week ends."""
    transit = np.zeros(len(week.states))
    for index, reach in enumerate(week.river.network.reaches):
        left_at = week.edges_hours[-1] - reach.travel_hours
        released = np.r_[0.0, np.cumsum(HM3_PER_M3S_HOUR * week.hours * outflow_m3s[index])]
        earlier = released_before_hm3(week, index, np.array(max(-left_at, 0.0)))
        transit[index] = released[-1] - np.interp(left_at, week.edges_hours, released) + earlier
    return transit


def volumes_hm3(week: Week, outflow_m3s: Floats) -> Floats:
    """Return the volumes [reservoir, period + 1]: the initial one, then that at each period's end."""
    stored = HM3_PER_M3S_HOUR * week.hours * (supply_m3s(week, outflow_m3s) - outflow_m3s)
    initial = np.array([[state.initial_volume_hm3] for state in week.states])
    return np.hstack([initial, initial + np.cumsum(stored, axis=1)])


def end_share(week: Week) -> float:
    """Return how far through a period the moment lies whose volume sets its levels."""
    return 0.5 if week.river.head_at == "middle" else 1.0


def at_head_time(week: Week, at_edges: Floats) -> Floats:
    """Turn values at the periods' edges into those at the moment that sets each period's head."""
    return (1 - end_share(week)) * at_edges[..., :-1] + end_share(week) * at_edges[..., 1:]


def backwater_m(week: Week, plant: int, volume_hm3: Floats) -> Floats:
    """Return the rise [period] of a plant's tailrace, at the volumes [plant, period] that set the levels."""
    table = week.river.plants[plant].tailrace.backwater
    if table is None:
        return np.zeros(week.periods)
    if table.source == "series":
        level = week.series[plant, "tailwater_m"]
    else:
        powerhouse = week.river.network.powerhouse_of(plant)
        assert powerhouse is not None and powerhouse.tail_reservoir is not None
        below = powerhouse.tail_reservoir
        level = level_m(week.river.plants[below].forebay, volume_hm3[below])
    return np.asarray(np.interp(level, table.level_m, table.rise_m))


def plant_gross_m(week: Week, plant: int, volume_hm3: Floats, outflow_m3s: Floats) -> Floats:
    """Return a plant's gross head [period], from the volumes [plant, period] and its own outflow."""
    rise = backwater_m(week, plant, volume_hm3)
    return gross_head_m(week.river.plants[plant], volume_hm3[plant], outflow_m3s, rise)


def gross_heads_m(week: Week, outflow_m3s: Floats) -> Floats:
    """Return the gross heads [plant, period] that these outflows lead to."""
    volume = at_head_time(week, volumes_hm3(week, outflow_m3s))
    return np.array(
        [plant_gross_m(week, plant, volume, outflow) for plant, outflow in enumerate(outflow_m3s)]
    )
