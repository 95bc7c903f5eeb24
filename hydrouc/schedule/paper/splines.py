"""Power surfaces made twice differentiable, and given a value everywhere, for Ipopt."""

import numpy as np
from scipy.interpolate import NdBSpline

from hydrouc.arrays import Floats
from hydrouc.tables.surfaces import Surfaces

# Spreads each corner over about 2 % of the plant's capacity, which halves Ipopt's iterations.
_BLURS = 16


def smooth(surfaces: Surfaces, least_count: int) -> NdBSpline:
    """(volume, discharge) -> [surface], for the surfaces of `least_count` turbines or more.

    The table's values, blurred along the discharge, are the cubic spline's coefficients. Such a spline
    rounds each corner and, unlike one that interpolates, never swings above the table.
    """
    chosen = surfaces.power_mw[surfaces.counts >= least_count]
    widths = np.diff(surfaces.discharge_m3s)[:, None]
    share = widths[:-1] / (widths[:-1] + widths[1:])
    power = np.stack([_extended(surface, surfaces.discharge_m3s) for surface in chosen], axis=-1)
    for _ in range(_BLURS):
        power[:, 1:-1] = (1 - share) * power[:, :-2] / 2 + power[:, 1:-1] / 2 + share * power[:, 2:] / 2
    coefficients = np.pad(power, ((1, 1), (1, 1), (0, 0)), mode="reflect", reflect_type="odd")
    knots = (
        np.pad(axis, 3, mode="reflect", reflect_type="odd")
        for axis in (surfaces.volume_hm3, surfaces.discharge_m3s)
    )
    return NdBSpline(tuple(knots), coefficients, 3)


def _extended(power_mw: Floats, discharge_m3s: Floats) -> Floats:
    """Where the turbines cannot run, fall away steeply from where they can, so that it never pays."""
    runs = np.isfinite(power_mw)
    if not runs.any():
        return np.full_like(power_mw, -1.0)
    filled = np.empty_like(power_mw)
    rows = np.flatnonzero(runs.any(axis=1))
    for row in rows:
        discharge, power = discharge_m3s[runs[row]], power_mw[row, runs[row]]
        slope = 3 * (power / discharge).max()
        outside = np.abs(discharge_m3s - discharge_m3s.clip(discharge[0], discharge[-1]))
        filled[row] = np.interp(discharge_m3s, discharge, power) - slope * np.minimum(outside, discharge[0])
    for row in np.flatnonzero(~runs.any(axis=1)):
        nearest = rows[np.abs(rows - row).argmin()]
        filled[row] = filled[nearest] - abs(row - nearest) * np.nanmax(power_mw) / 2
    return filled
