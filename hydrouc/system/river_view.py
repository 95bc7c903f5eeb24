"""A unit-level river as the system model sees it: reservoirs, arcs, and points of each plant's surfaces."""

from dataclasses import dataclass

from hydrouc.arrays import Floats
from hydrouc.system.model import Water


@dataclass(frozen=True, eq=False)
class PlantView:
    """Any mix of a period's points can be had, so the surfaces are concave. Other arrays are [period]."""

    units: Floats  # [period, point], the number running; NaN where there is no such point
    flow_m3s: Floats  # [period, point]
    power_mw: Floats  # [period, point], at the volume and the spill below
    volume_hm3: Floats  # at which the head is taken
    spill_m3s: Floats
    mw_per_hm3: Floats  # how the power follows each of the two
    mw_per_spill_m3s: Floats
    outflow_m3s: Floats  # [(low, high), period]
    outflow_change_m3s: Floats  # [(low, high), period], from the period before; in the first, from 0
    running_before: int
    start_cost: float
    stop_cost: float


@dataclass(frozen=True, eq=False)
class LinearisedRiver:
    water: Water  # a reservoir for each plant; and two arcs, its powerhouse and then its spillway
    plants: tuple[PlantView, ...]
    end_share: float  # how far through a period its head is taken
