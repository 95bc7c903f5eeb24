"""The paper's surfaces: a plant's best power by number of active turbines, volume and discharge."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.river.model import Plant
from hydrouc.river.physics import gross_head_m
from hydrouc.tables.combinations import PlantTables, outflow_tables
from hydrouc.tables.physics_keys import table_physics
from hydrouc.tables.store import Arrays, TableStore, digest

_VOLUME_STEPS = 32
_DISCHARGE_STEPS = 160  # up to the available units' capacity


@dataclass(frozen=True, eq=False)
class Surfaces:
    """A plant's best power for each number of running turbines, on a grid of volume and discharge."""

    counts: Ints  # [surface], active turbines
    volume_hm3: Floats
    discharge_m3s: Floats  # turbined plus spilled; even up to the capacity, then ever wider
    power_mw: Floats  # [surface, volume, discharge], NaN where that many units cannot run

    @property
    def capacity_m3s(self) -> float:
        return float(self.discharge_m3s[_DISCHARGE_STEPS])


def available_units(plant: Plant, unavailable: frozenset[str] = frozenset()) -> list[int]:
    """List the indices of the plant's turbines that are not named `unavailable`."""
    return [at for at, unit in enumerate(plant.units) if unit.generates and unit.name not in unavailable]


def surfaces(tables: PlantTables, available: Sequence[int]) -> Surfaces:
    """Return the plant's power surfaces with the `available` units, from the store or computed."""
    key = _key(tables, available)
    return Surfaces(**tables.entry("surfaces", key, tuple(available), lambda: _compute(tables, available)))


def stored_surfaces(plant: Plant, store: TableStore, unavailable: frozenset[str]) -> Surfaces | None:
    """Return the plant's power surfaces if the store holds them for its present physics, else None."""
    key = _key(PlantTables(plant, store, Clock()), available_units(plant, unavailable))
    arrays = store.read("surfaces", key)
    return None if arrays is None else Surfaces(**arrays)


def _key(tables: PlantTables, available: Sequence[int]) -> str:
    """Return the hash under which these surfaces are stored."""
    reservoir = table_physics(tables.plant)
    return digest(reservoir, sorted(tables.key(units) for units in tables.candidates(available) if units))


def _compute(tables: PlantTables, available: Sequence[int]) -> Arrays:
    """Compute the surfaces as the best over all combinations of each size."""
    plant = tables.plant
    low, high = plant.volume_hm3
    volumes = np.linspace(low, max(high, low + 1e-3), _VOLUME_STEPS + 1)
    capacity = sum(plant.units[unit].flow_m3s[1] for unit in available) or 1.0
    steps = np.r_[np.ones(_DISCHARGE_STEPS + 4), 1.15 ** np.arange(1, 46)]
    discharges = capacity / _DISCHARGE_STEPS * np.r_[0.0, np.cumsum(steps)]
    gross = gross_head_m(plant, volumes[:, None], discharges)
    counts = np.arange(1, len(available) + 1)
    power = np.full((len(counts), *gross.shape), np.nan)
    candidates = tables.candidates(available)
    for count in counts:
        outflow = outflow_tables(tables, [units for units in candidates if len(units) == count])
        runs = outflow.least_at(gross)[0] <= discharges
        power[count - 1] = np.fmax.reduce(np.where(runs, outflow.best_at(gross, discharges), np.nan))
    return {"counts": counts, "volume_hm3": volumes, "discharge_m3s": discharges, "power_mw": power}
