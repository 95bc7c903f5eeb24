"""The heads of a whole river, in which a plant's tailrace may feel the reservoir below."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.physics import gross_head_m, level_m
from hydrouc.river.routing import at_head_time, volumes_hm3
from hydrouc.river.week import Week


def backwater_m(week: Week, plant: int, volume_hm3: Floats) -> Floats:
    """[period]: the rise of the plant's tailrace, at the volumes [plant, period] that set the levels."""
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
    """[period], from the volumes [plant, period] that set the levels and the plant's own outflow."""
    rise = backwater_m(week, plant, volume_hm3)
    return gross_head_m(week.river.plants[plant], volume_hm3[plant], outflow_m3s, rise)


def gross_heads_m(week: Week, outflow_m3s: Floats) -> Floats:
    """[plant, period]"""
    volume = at_head_time(week, volumes_hm3(week, outflow_m3s))
    return np.array(
        [plant_gross_m(week, plant, volume, outflow) for plant, outflow in enumerate(outflow_m3s)]
    )
