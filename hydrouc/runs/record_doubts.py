"""Columns of a record that are out of scale with its river, as after a unit mix-up."""

from collections.abc import Iterator

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.history.record import History, PlantRecord
from hydrouc.river.doubts import full_power_mw
from hydrouc.river.model import Plant
from hydrouc.river.physics import level_m

_REMEDY = "A column map (--columns) can give the unit."


def _high(values: Floats | None) -> float:
    """A high reading that spikes do not set; NaN if none is above 0."""
    if values is None or not len(positive := values[values > 0]):
        return np.nan
    return float(np.quantile(positive, 0.9))


def _doubts(plant: Plant, record: PlantRecord) -> Iterator[str]:
    for key, high, most, unit, larger, smaller in (
        ("turbined_m3s", _high(record.turbined_m3s), plant.capacity_m3s, "m3/s", "cfs or l/s", "kcfs"),
        ("power_mw", _high(record.power_mw), sum(full_power_mw(plant)), "MW", "kW", "GW"),
    ):
        if most and (high > 2 * most or high < 0.04 * most):
            yield (
                f"{key} often reaches {high:,.4g}, but the units' most is about {most:,.4g} {unit}. "
                f"Is it in {larger if high > most else smaller}? {_REMEDY}"
            )
    low, top = plant.volume_hm3
    if low < top and len(known := record.volume_hm3[np.isfinite(record.volume_hm3)]):
        usual = float(np.median(known))
        if not 2 * low - top <= usual <= 2 * top - low:
            yield (
                f"the recorded levels or volumes come to about {usual:,.6g} hm3, but volume_hm3 is "
                f"{low:,.6g} to {top:,.6g}. Are they in feet or m3, or above another datum? {_REMEDY}"
            )
    if record.tailrace_m is not None and plant.units and np.isfinite(record.tailrace_m).any():
        usual, own = (
            float(np.nanmedian(record.tailrace_m)),
            float(level_m(plant.tailrace, plant.capacity_m3s / 2)),
        )
        if abs(usual - own) > 0.5 * (level_m(plant.forebay, top) - own):
            yield (
                f"tailrace_m is about {usual:,.6g}, but the river's tailrace is near {own:,.6g} m. "
                f"Is it in feet, or above another datum? {_REMEDY}"
            )


def record_doubts(history: History) -> list[str]:
    """Of a record as read, before screening leaves such values out."""
    pairs = zip(history.river.plants, history.plants, strict=True)
    return [f"plant {plant.name!r}: {doubt}" for plant, record in pairs for doubt in _doubts(plant, record)]
