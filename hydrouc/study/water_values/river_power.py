"""What a week's release earns in a plant, and in those below it that have to follow it hour by hour."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.river.model import Plant
from hydrouc.river.physics import HM3_PER_M3S_HOUR
from hydrouc.study.series import WEEK_HOURS
from hydrouc.study.water_values.concave import corners
from hydrouc.tables.combinations import PlantTables
from hydrouc.tables.store import TableStore
from hydrouc.tables.surfaces import available_units, surfaces

HEADS = 9
_PRICE_BLOCKS = 42
HM3_PER_M3S_WEEK = HM3_PER_M3S_HOUR * WEEK_HOURS


@dataclass(frozen=True, eq=False)
class PlantPower:
    plant: Plant
    volumes_hm3: Floats  # [head], in equal steps over the reservoir's range
    # [head] of [(outflow, power), point]: concave and rising, as if units shared the time; level past the end
    curves: list[Floats]

    @property
    def best_mwh_per_hm3(self) -> float:
        rates = (curve[1, 1] / curve[0, 1] for curve in self.curves if curve.shape[1] > 1)
        return float(max(rates, default=0.0)) / HM3_PER_M3S_HOUR


def plant_power(plant: Plant, store: TableStore, clock: Clock) -> PlantPower:
    volumes = np.linspace(*plant.volume_hm3, HEADS)
    if not plant.capacity_m3s:
        return PlantPower(plant, volumes, [np.zeros((2, 1))] * HEADS)
    found = surfaces(PlantTables(plant, store, clock), available_units(plant, frozenset()))
    best = np.fmax(np.fmax.reduce(found.power_mw), 0.0)[:: (len(found.volume_hm3) - 1) // (HEADS - 1)]
    curves = []
    for power in best:
        rising = np.array([found.discharge_m3s, power])[:, : power.argmax() + 1]
        curves.append(rising[:, corners(*rising)])
    return PlantPower(plant, volumes, curves)


def price_blocks(prices: Floats) -> Floats:
    """[(hours, mean price), block], from a week's periods. At a negative price, water is spilled."""
    ranked = np.sort(prices.clip(0))
    firsts = np.linspace(0, len(ranked), min(len(ranked), _PRICE_BLOCKS), endpoint=False).astype(int)
    counts = np.diff(np.r_[firsts, len(ranked)])
    return np.array([counts * WEEK_HOURS / len(ranked), np.add.reduceat(ranked, firsts) / counts])


def earnings(members: Sequence[tuple[Floats, float, float]], blocks: Floats) -> Floats:
    """[(release in hm3, gain), point], concave, from the least release allowed; level past the end.

    A member is a plant's curve, the flow that joins the release above it, and its least outflow.
    """
    least = max(0.0, *(floor - joining for _, joining, floor in members))
    flows = np.unique(
        np.hstack([[least], *(curve[0] - joining for curve, joining, _ in members)]).clip(least)
    )
    flows = flows[np.r_[True, np.diff(flows) > 1e-6]]
    power = np.sum([np.interp(flows + joining, *curve) for curve, joining, _ in members], axis=0)
    hours, prices = blocks
    water = np.outer(hours * HM3_PER_M3S_HOUR, np.diff(flows)).ravel()
    gains = np.outer(hours * prices, np.diff(power)).ravel()
    order = np.argsort(-gains / water)
    first = [[least * HM3_PER_M3S_WEEK], [(hours * prices).sum() * power[0]]]
    return np.hstack([first, [water[order], gains[order]]]).cumsum(axis=1)
