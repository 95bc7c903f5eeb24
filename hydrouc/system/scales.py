"""The sizes by which water is scaled in the model. Files mix flows of 0.01 and volumes of 1e9."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.model import System


def arc_sizes(system: System) -> Floats:
    """Return each arc's scale: its flow at full power, or for a spillway the largest beside it."""
    water, sizes = system.water, []
    for arc in water.arcs:
        limits = np.abs(np.r_[arc.min_flow, arc.max_flow])
        steepest = max((slope for slope, _ in arc.pieces), default=0.0)
        power = max(arc.max_mw.max(), -arc.min_mw.min())
        sizes.append(
            min(limits.max(), 10 * power / steepest if steepest > 0 else np.inf) if power > 0 else 0.0
        )
    beside = _beside(system, np.nan_to_num(sizes, posinf=0.0))
    arcs = zip(sizes, water.arcs, strict=True)
    return np.array([size if 0 < size < np.inf else beside[arc.source] for size, arc in arcs])


def reservoir_sizes(system: System) -> Floats:
    """Return each reservoir's scale: the volume that its largest flow moves in a period."""
    return _beside(system, arc_sizes(system)) * system.water.volume_per_flow_hour * system.step_hours


def origins(system: System) -> Floats:
    """Return the volume from which the model counts each reservoir's."""
    every = system.water.reservoirs
    return np.array([it.min_volume[-1] if it.initial_volume is None else it.initial_volume for it in every])


def _beside(system: System, sizes: Floats) -> Floats:
    """Return the largest inflow or arc size at each reservoir."""
    largest = np.array([np.abs(reservoir.inflow).max() for reservoir in system.water.reservoirs])
    for arc, size in zip(system.water.arcs, sizes, strict=True):
        for end in {arc.source, arc.target} - {None}:
            largest[end] = max(largest[end], size)
    return np.where(largest > 0, largest, largest.max(initial=0.0) or 1.0)
