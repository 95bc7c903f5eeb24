"""The water balance of a whole river, with travel times."""

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.physics import HM3_PER_M3S_HOUR
from hydrouc.river.week import Week


def hm3_per_m3s(week: Week) -> float:
    """The volume that one m3/s carries in a typical period."""
    return HM3_PER_M3S_HOUR * week.step_hours


def lengths(week: Week) -> Floats:
    """[period]: each period's length, in typical periods."""
    return week.hours / week.step_hours


def routes(week: Week, plant: int) -> tuple[Ints, Ints, Floats]:
    """(period of release, period of arrival, the water that goes that way for each m3/s released).

    The water is in m3/s for a typical period. A release arrives as long after as the travel takes,
    and is shared between periods by how much of each it covers.
    """
    edges, lag = week.edges_hours, week.river.plants[plant].travel_hours
    cuts = np.unique(np.r_[edges, edges + lag].clip(lag, max(edges[-1], lag)))
    pieces = np.diff(cuts) > 1e-9 * week.step_hours
    middles = ((cuts[:-1] + cuts[1:]) / 2)[pieces]
    released, arrives = np.searchsorted(edges, middles - lag) - 1, np.searchsorted(edges, middles) - 1
    return released, arrives, np.diff(cuts)[pieces] / week.step_hours


def delayed(week: Week, plant: int, outflow_m3s: Floats) -> Floats:
    """[period]: the flow in which this week's outflow reaches the next reservoir."""
    if not week.river.plants[plant].travel_hours:
        return outflow_m3s
    released, arrives, water = routes(week, plant)
    return np.bincount(arrives, water * outflow_m3s[released], week.periods) / lengths(week)


def released_before_hm3(week: Week, plant: int, hours_ago: Floats) -> Floats:
    """What the plant released from so many hours before the week until its start."""
    state = week.states[plant]
    history = (state.releases.hours, state.releases.outflow_m3s) if state.releases else ((), ())
    hours, flows = np.array(history)[:, ::-1]
    known = np.interp(hours_ago, np.r_[0.0, np.cumsum(hours)], np.r_[0.0, np.cumsum(hours * flows)])
    earlier = (hours_ago - hours.sum()).clip(0) * (state.previous_outflow_m3s or 0.0)
    return np.asarray(HM3_PER_M3S_HOUR * (known + earlier))


def given_supply_m3s(week: Week) -> Floats:
    """[plant, period]: local inflow, and what was already in transit when the week began."""
    supply = week.inflow_m3s.astype(float)
    for index, plant in enumerate(week.river.plants):
        if plant.travel_hours and (below := week.river.below(index)) is not None:
            on_the_way = released_before_hm3(week, index, (plant.travel_hours - week.edges_hours).clip(0))
            supply[below] -= np.diff(on_the_way) / (HM3_PER_M3S_HOUR * week.hours)
    return supply


def supply_m3s(week: Week, outflow_m3s: Floats) -> Floats:
    """[plant, period]: local inflow and arrivals from upstream."""
    supply = given_supply_m3s(week)
    for plant in range(len(week.states)):
        if (below := week.river.below(plant)) is not None:
            supply[below] += delayed(week, plant, outflow_m3s[plant])
    return supply


def in_transit_hm3(week: Week, outflow_m3s: Floats) -> Floats:
    """[plant]: what each has released that is still on its way when the week ends."""
    transit = np.zeros(len(week.states))
    for index, plant in enumerate(week.river.plants):
        left_at = week.edges_hours[-1] - plant.travel_hours
        released = np.r_[0.0, np.cumsum(HM3_PER_M3S_HOUR * week.hours * outflow_m3s[index])]
        earlier = released_before_hm3(week, index, np.array(max(-left_at, 0.0)))
        transit[index] = released[-1] - np.interp(left_at, week.edges_hours, released) + earlier
    return transit


def volumes_hm3(week: Week, outflow_m3s: Floats) -> Floats:
    """[plant, period + 1]: the initial volume, then the volume at each period's end."""
    stored = HM3_PER_M3S_HOUR * week.hours * (supply_m3s(week, outflow_m3s) - outflow_m3s)
    initial = np.array([[state.initial_volume_hm3] for state in week.states])
    return np.hstack([initial, initial + np.cumsum(stored, axis=1)])


def end_share(week: Week) -> float:
    """How far through a period the moment lies whose volume sets its levels."""
    return 0.5 if week.river.head_at == "middle" else 1.0


def at_head_time(week: Week, at_edges: Floats) -> Floats:
    """[..., period] from [..., period + 1]"""
    return (1 - end_share(week)) * at_edges[..., :-1] + end_share(week) * at_edges[..., 1:]
