"""Where a unit may run: its flow and power limits, turned into ranges of flow at a given head."""

import math
from functools import lru_cache

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.river.curves import FlowsByHead
from hydrouc.river.model import Range, Unit
from hydrouc.river.physics import STOPPED_M3S, unit_power_mw

POWER_SLACK_MW = 1e-6
FLOW_SLACK_M3S = 1e-6
FAR_M3S = 1e9
_SAMPLES = 25


def _bands(limits: Range, forbidden: tuple[Range, ...]) -> Floats:
    """Return the bands [band, (low, high)] that are left of a closed range without some open ones."""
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
    """Return the bands of flow in which a unit may generate. A least flow of 0 still needs a trickle."""
    return _bands((max(unit.flow_m3s[0], 2 * STOPPED_M3S), unit.flow_m3s[1]), unit.forbidden_m3s)


@lru_cache(maxsize=4096)
def signed_bands(unit: Unit) -> Floats:
    """Return a unit's bands of flow, with that of pumping first, as negative flows."""
    if unit.pump is None:
        return flow_bands(unit)
    least, most = unit.pump.flow_m3s
    return np.vstack([[-most, -max(least, 2 * STOPPED_M3S)], flow_bands(unit)])


def can_generate(unit: Unit) -> bool:
    """Tell whether a unit can generate: not a pump alone, nor derated to nothing."""
    return len(flow_bands(unit)) > 0 and len(power_bands(unit)) > 0 and power_bands(unit)[-1, 1] > 0


def moving_gaps(unit: Unit, inlet_m: Floats) -> Floats:
    """Return the open ranges of flow [..., gap, (low, high)] that the head bars; two have no end."""

    def ends(table: FlowsByHead) -> list[Floats]:
        return [np.interp(inlet_m, table.head_m, side) for side in (table.low_m3s, table.high_m3s)]

    gaps = [ends(table) for table in unit.forbidden_by_head]
    if unit.flow_by_head is not None:
        (low, high), far = ends(unit.flow_by_head), np.full(np.shape(inlet_m), FAR_M3S)
        gaps += [[-far, low], [high, far]]
    return np.moveaxis(np.reshape(gaps, (len(gaps), 2, *np.shape(inlet_m))), (0, 1), (-2, -1))


def depth_in_gaps_m3s(unit: Unit, flow_m3s: Floats, inlet_m: Floats) -> Floats:
    """Return how far each flow is inside a range that the head bars; 0 if it is in none."""
    return np.asarray((-distance_outside(moving_gaps(unit, inlet_m), flow_m3s)).max(axis=-1, initial=0.0))


@lru_cache(maxsize=4096)
def power_bands(unit: Unit) -> Floats:
    """Return the bands of power [band, (low, high)] in which a unit may generate."""
    return _bands(unit.power_mw or (0.0, math.inf), unit.forbidden_mw)


def distance_outside(bands: Floats, value: Floats) -> Floats:
    """Return how far each value lies outside each band [..., band]; negative inside."""
    return np.maximum(bands[..., 0] - value[..., None], value[..., None] - bands[..., 1])


def nearest_band(bands: Floats, value: Floats) -> Floats:
    """Return the band [..., (low, high)] that is nearest to each value."""
    return np.asarray(bands[distance_outside(bands, value).argmin(axis=-1)])


def may_run(unit: Unit, flow_m3s: Floats, inlet_m: Floats) -> Bools:
    """Tell whether a unit may generate at these flows and heads."""
    if not can_generate(unit):
        return np.zeros(np.broadcast_shapes(flow_m3s.shape, inlet_m.shape), bool)
    power = unit_power_mw(unit, flow_m3s, inlet_m)
    return np.asarray(
        (distance_outside(flow_bands(unit), flow_m3s).min(axis=-1) <= 1e-9)
        & (distance_outside(power_bands(unit), power).min(axis=-1) <= POWER_SLACK_MW)
        & (depth_in_gaps_m3s(unit, flow_m3s, inlet_m) <= FLOW_SLACK_M3S)
        & (inlet_m > unit.loss_coefficient * flow_m3s**2)
    )


def operating_zones(unit: Unit, inlet_m: Floats, near_m3s: Floats | None = None) -> Floats:
    """Return the allowed flows [head, zone, (low, high)], padded with NaN. A zone may be one point.

    Power is sampled along the flow, so a limit that is only grazed between two samples goes unseen;
    `near_m3s` adds a sample at each head, where the caller needs to be sure.
    """
    if not can_generate(unit):
        return np.full((len(inlet_m), 1, 2), np.nan)
    bands = flow_bands(unit)
    grid = np.r_[np.linspace(bands[0, 0], bands[-1, 1], _SAMPLES), unit.efficiency.flow_m3s or ()]
    samples = np.tile(np.unique(grid.clip(bands[0, 0], bands[-1, 1])), (len(inlet_m), 1))
    if near_m3s is not None:
        samples = np.sort(np.column_stack([samples, near_m3s]), axis=1)
    crossings = _limit_crossings(unit, samples, inlet_m)
    moving = moving_gaps(unit, inlet_m).reshape(len(inlet_m), -1).clip(bands[0, 0], bands[-1, 1])
    edges = np.sort(np.hstack([np.tile(bands.ravel(), (len(inlet_m), 1)), moving, crossings]), axis=1)
    following = np.column_stack([edges[:, 1:], np.full(len(inlet_m), np.nan)])
    head = inlet_m[:, None]
    opens = may_run(unit, edges, head)
    spans = opens & may_run(unit, (edges + following) / 2, head)
    ends_span = np.column_stack([np.zeros(len(inlet_m), bool), spans[:, :-1]])
    zones = np.stack([edges, np.where(spans, following, edges)], axis=-1)
    return np.where((spans | (opens & ~ends_span))[..., None], zones, np.nan)


def flow_range_m3s(unit: Unit, inlet_m: Floats) -> tuple[Floats, Floats]:
    """Return the least and greatest flow at which a unit generates; inf and 0 where it cannot."""
    zones = operating_zones(unit, inlet_m)
    return np.nan_to_num(zones[..., 0], nan=np.inf).min(axis=1), np.nan_to_num(zones[..., 1]).max(axis=1)


def greatest_power_mw(unit: Unit, inlet_m: Floats) -> Floats:
    """Return a unit's power at its greatest flow for this head, or its power limit if that is less."""
    flow = np.full(np.shape(inlet_m), unit.flow_m3s[1])
    if (table := unit.flow_by_head) is not None:
        flow = np.minimum(flow, np.interp(inlet_m, table.head_m, table.high_m3s))
    return np.minimum(unit_power_mw(unit, flow, inlet_m), unit.power_mw[1] if unit.power_mw else np.inf)


def _limit_crossings(unit: Unit, samples_m3s: Floats, inlet_m: Floats) -> Floats:
    """Return the flows [head, crossing] at which power meets one of its limits, padded with NaN."""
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
