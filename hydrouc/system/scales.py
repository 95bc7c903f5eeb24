"""The sizes by which water is scaled in the model. Files mix flows of 0.01 and volumes of 1e9."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.model import System


def arc_sizes(system: System) -> Floats:
    """[arc]: the flow at full power; for a spillway, that of the largest flow beside it."""
    water, sizes = system.water, []
    for arc in water.arcs:
        limits = np.abs(np.r_[arc.min_flow, arc.max_flow])
        steepest, power = (
            max((slope for slope, _ in arc.pieces), default=0.0),
            max(arc.max_mw.max(), -arc.min_mw.min()),
        )
        sizes.append(
            min(limits.max(), 10 * power / steepest if steepest > 0 else np.inf) if power > 0 else 0.0
        )
    beside = _beside(system, np.nan_to_num(sizes, posinf=0.0))
    return np.array(
        [
            size if 0 < size < np.inf else beside[arc.source]
            for size, arc in zip(sizes, water.arcs, strict=True)
        ]
    )


def reservoir_sizes(system: System) -> Floats:
    """[reservoir]: the volume that its largest flow moves in a period."""
    return _beside(system, arc_sizes(system)) * system.water.volume_per_flow_hour * system.step_hours


def origins(system: System) -> Floats:
    """[reservoir]: the volume from which the model counts."""
    return np.array(
        [
            each.min_volume[-1] if each.initial_volume is None else each.initial_volume
            for each in system.water.reservoirs
        ]
    )


def _beside(system: System, sizes: Floats) -> Floats:
    largest = np.array([np.abs(reservoir.inflow).max() for reservoir in system.water.reservoirs])
    for arc, size in zip(system.water.arcs, sizes, strict=True):
        for end in {arc.source, arc.target} - {None}:
            largest[end] = max(largest[end], size)
    return np.where(largest > 0, largest, largest.max(initial=0.0) or 1.0)
