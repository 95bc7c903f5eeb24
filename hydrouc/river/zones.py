"""Where a unit may run: its flow and power limits, turned into ranges of flow at a given head."""

import math
from functools import lru_cache

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.river.model import Range, Unit
from hydrouc.river.physics import unit_power_mw
from hydrouc.river.schedule import STOPPED_M3S

POWER_SLACK_MW = 1e-6
_SAMPLES = 25


def _bands(limits: Range, forbidden: tuple[Range, ...]) -> Floats:
    """[band, (low, high)]: a closed range less some open ones."""
    bands, (low, high) = [], limits
    for start, end in sorted(forbidden):
        if low <= min(start, high):
            bands.append((low, min(start, high)))
        low = max(low, end)
    if low <= high:
        bands.append((low, high))
    return np.array(bands, dtype=float).reshape(-1, 2)


@lru_cache(maxsize=4096)
def flow_bands(unit: Unit) -> Floats:
    """A unit whose least flow is 0 still needs a trickle to count as running."""
    low, high = unit.flow_m3s
    return _bands((max(low, min(2 * STOPPED_M3S, high)), high), unit.forbidden_m3s)


@lru_cache(maxsize=4096)
def power_bands(unit: Unit) -> Floats:
    return _bands(unit.power_mw or (0.0, math.inf), unit.forbidden_mw)


def distance_outside(bands: Floats, value: Floats) -> Floats:
    """[..., band]: how far each value lies outside each band; negative inside."""
    return np.maximum(bands[..., 0] - value[..., None], value[..., None] - bands[..., 1])


def nearest_band(bands: Floats, value: Floats) -> Floats:
    """[..., (low, high)]"""
    return np.asarray(bands[distance_outside(bands, value).argmin(axis=-1)])


def may_run(unit: Unit, flow_m3s: Floats, inlet_m: Floats) -> Bools:
    power = unit_power_mw(unit, flow_m3s, inlet_m)
    return np.asarray(
        (distance_outside(flow_bands(unit), flow_m3s).min(axis=-1) <= 1e-9)
        & (distance_outside(power_bands(unit), power).min(axis=-1) <= POWER_SLACK_MW)
        & (inlet_m > unit.loss_coefficient * flow_m3s**2)
    )


def operating_zones(unit: Unit, inlet_m: Floats, near_m3s: Floats | None = None) -> Floats:
    """[head, zone, (low, high)]: closed ranges of flow, padded with NaN. A zone may be one point.

    Power is sampled along the flow, so a limit that is only grazed between two samples goes unseen;
    `near_m3s` adds a sample at each head, where the caller needs to be sure.
    """
    bands = flow_bands(unit)
    grid = np.r_[np.linspace(bands[0, 0], bands[-1, 1], _SAMPLES), unit.efficiency.flow_m3s or ()]
    samples = np.tile(np.unique(grid.clip(bands[0, 0], bands[-1, 1])), (len(inlet_m), 1))
    if near_m3s is not None:
        samples = np.sort(np.column_stack([samples, near_m3s]), axis=1)
    crossings = _limit_crossings(unit, samples, inlet_m)
    edges = np.sort(np.hstack([np.tile(bands.ravel(), (len(inlet_m), 1)), crossings]), axis=1)
    following = np.column_stack([edges[:, 1:], np.full(len(inlet_m), np.nan)])
    head = inlet_m[:, None]
    opens = may_run(unit, edges, head)
    spans = opens & may_run(unit, (edges + following) / 2, head)
    ends_span = np.column_stack([np.zeros(len(inlet_m), bool), spans[:, :-1]])
    zones = np.stack([edges, np.where(spans, following, edges)], axis=-1)
    return np.where((spans | (opens & ~ends_span))[..., None], zones, np.nan)


def least_flow_m3s(unit: Unit, inlet_m: Floats) -> Floats:
    """Infinite where the unit cannot run."""
    return np.asarray(np.nan_to_num(operating_zones(unit, inlet_m)[..., 0], nan=np.inf).min(axis=1))


def _limit_crossings(unit: Unit, samples_m3s: Floats, inlet_m: Floats) -> Floats:
    """[head, crossing]: the flows at which power meets one of its limits, padded with NaN."""
    limits = np.unique(power_bands(unit))
    limits = limits[np.isfinite(limits)]
    excess = unit_power_mw(unit, samples_m3s, inlet_m[:, None])[..., None] - limits
    head, sample, limit = np.nonzero((excess[:, :-1] > 0) != (excess[:, 1:] > 0))
    far, flow = samples_m3s[head, sample], samples_m3s[head, sample + 1]
    far_excess, flow_excess = excess[head, sample, limit], excess[head, sample + 1, limit]
    for _ in range(60):  # false position, Illinois variant
        unsettled = np.abs(flow_excess) > 1e-3 * POWER_SLACK_MW
        if not unsettled.any():
            break
        share = np.divide(flow_excess, flow_excess - far_excess, out=np.zeros(len(flow)), where=unsettled)
        guess = flow + share * (far - flow)
        guess_excess = unit_power_mw(unit, guess, inlet_m[head]) - limits[limit]
        crossed = (guess_excess > 0) != (flow_excess > 0)
        far, far_excess = np.where(crossed, flow, far), np.where(crossed, flow_excess, far_excess / 2)
        flow, flow_excess = guess, guess_excess
    place = np.arange(len(head)) - np.searchsorted(head, head)
    crossings = np.full((len(inlet_m), place.max(initial=-1) + 1), np.nan)
    crossings[head, place] = flow
    return crossings
