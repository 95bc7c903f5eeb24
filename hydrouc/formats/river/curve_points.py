"""A hill chart from test points that fill no grid, and where a unit runs outside them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.base import size_limits
from hydrouc.river.model import Plant, Unit
from hydrouc.river.physics import gross_head_m

# Points whose heads lie this close to a line, as a share of their mean, are one test series: its head drifts
# with the flow, and tells nothing of the head's own effect.
_SERIES_SPREAD = 0.03
_TOLERANCE = 0.005  # of a flow or head, by which a unit may pass the points without a warning
_NO_TRIANGLES = (
    "the points are too close together or too far apart to interpolate. Check the flows and heads."
)
_SAMPLES = 17  # along each axis of a unit's operating range


@dataclass(frozen=True, eq=False)
class ChartEnvelope:
    """The convex hull of a chart's points: the least and greatest head at each measured flow."""

    flow_m3s: Floats
    low_m: Floats
    high_m: Floats


@dataclass(frozen=True, eq=False)
class InterpolatedChart:
    """A hill chart that was tabulated from scattered test points."""

    flow_m3s: Floats
    head_m: Floats | None  # None for one test series
    values: Floats  # [head, flow], or [flow]
    envelope: ChartEnvelope


def from_unit_quantities(
    n11: Floats, q11: Floats, diameter_m: float, speed_rpm: float
) -> tuple[Floats, Floats]:
    """Return heads and flows, from n11 = n D / sqrt(H) and Q11 = Q / (D^2 sqrt(H))."""
    root_head = speed_rpm * diameter_m / n11
    return root_head**2, q11 * diameter_m**2 * root_head


def _is_single_test_series(flow_m3s: Floats, head_m: Floats) -> bool:
    if len(np.unique(flow_m3s)) < len(flow_m3s):
        return False
    line = np.polynomial.Polynomial.fit(flow_m3s, head_m, 1)
    return bool(np.ptp(head_m - line(flow_m3s)) <= _SERIES_SPREAD * np.abs(head_m).mean())


def _upper_hull(flow_m3s: Floats, head_m: Floats, flows: Floats) -> Floats:
    """Return the least concave function that no point lies above, at `flows`."""
    hull: list[tuple[float, float]] = []
    for flow, head in dict(sorted(zip(flow_m3s.tolist(), head_m.tolist(), strict=True))).items():
        while len(hull) > 1:
            (first_flow, first_head), (last_flow, last_head) = hull[-2:]
            rise, run = last_head - first_head, last_flow - first_flow
            if rise * (flow - first_flow) > (head - first_head) * run:
                break
            hull.pop()
        hull.append((flow, head))
    return np.asarray(np.interp(flows, *np.array(hull).T))


def interpolate_chart(flow_m3s: Floats, head_m: Floats, efficiency: Floats) -> InterpolatedChart:
    """Tabulate distinct points at every measured flow and head, so that each comes back exactly.

    The table is linear on the points' Delaunay triangles. Outside them, a flow keeps the efficiency of the
    nearest head that they cover, since efficiency varies less with the head than with the flow.
    Raises ValueError if the points cannot be triangulated.
    """
    from scipy.interpolate import LinearNDInterpolator  # slow to load
    from scipy.spatial import QhullError

    if max(np.abs(flow_m3s).max(), np.abs(head_m).max()) > size_limits.UNIT_FLOW_M3S:
        raise ValueError(_NO_TRIANGLES)
    flows, column = np.unique(flow_m3s, return_inverse=True)
    heads, row = np.unique(head_m, return_inverse=True)
    envelope = ChartEnvelope(
        flows, -_upper_hull(flow_m3s, -head_m, flows), _upper_hull(flow_m3s, head_m, flows)
    )
    if _is_single_test_series(flow_m3s, head_m):
        return InterpolatedChart(flows, None, efficiency[np.argsort(flow_m3s)], envelope)
    # Rounding must not put a node of the hull's edge outside it, so each moves a little towards the centre.
    inside_m = heads[:, None].clip(envelope.low_m, envelope.high_m)
    nodes = np.stack(np.broadcast_arrays(flows, inside_m), axis=-1)
    points = np.column_stack([flow_m3s, head_m])
    nodes += 1e-11 * (points.mean(axis=0) - nodes)
    try:
        values = np.round(LinearNDInterpolator(points, efficiency, rescale=True)(nodes), 9)
    except QhullError:
        raise ValueError(_NO_TRIANGLES) from None
    if np.bincount(row).min() > 1:  # a curve at each head, which no triangle may cut across
        for index in range(len(heads)):
            own = np.flatnonzero(row == index)
            own = own[np.argsort(column[own])]
            within = slice(column[own[0]], column[own[-1]] + 1)
            values[index, within] = np.interp(flows[within], flow_m3s[own], efficiency[own])
    values[row, column] = efficiency
    if np.isnan(values).any():
        raise ValueError(_NO_TRIANGLES)
    return InterpolatedChart(flows, heads, values, envelope)


def _operating_points(plant: Plant, unit: Unit, pumping: bool) -> tuple[Floats, Floats]:
    """Sample flows and net heads, from an empty reservoir with all units on to a full one with this alone."""
    low, high = unit.pump.flow_m3s if pumping and unit.pump else unit.flow_m3s
    flows, share = np.meshgrid(np.linspace(low, high, _SAMPLES), np.linspace(0, 1, _SAMPLES))
    volume = plant.volume_hm3[1] + share * (plant.volume_hm3[0] - plant.volume_hm3[1])
    total = flows if pumping else flows + share * (plant.capacity_m3s - high)
    shared_loss = plant.loss_coefficient * total**2
    for pipe in plant.penstocks:
        if unit.name in pipe.units:
            beside = sum(each.flow_m3s[1] for each in plant.units if each.name in pipe.units) - high
            shared_loss += pipe.loss_coefficient * (flows if pumping else flows + share * beside) ** 2
    own_loss = unit.loss_coefficient * flows**2
    if pumping:
        return flows.ravel(), (gross_head_m(plant, volume, 0 * total) + shared_loss + own_loss).ravel()
    inlet = gross_head_m(plant, volume, total) - shared_loss
    allowed = np.ones(flows.shape, dtype=bool)
    if (limits := unit.flow_by_head) is not None:
        allowed &= flows >= np.interp(inlet, limits.head_m, limits.low_m3s)
        allowed &= flows <= np.interp(inlet, limits.head_m, limits.high_m3s)
    return flows[allowed], (inlet - own_loss)[allowed]


def coverage_warnings(envelope: ChartEnvelope, plant: Plant, unit: Unit, pumping: bool) -> Iterator[str]:
    """Warn if the unit can run outside the measured points, and name the farthest place."""
    with np.errstate(all="ignore"):
        flows, heads = _operating_points(plant, unit, pumping)
        measured = envelope.flow_m3s
        low_m, high_m = (np.interp(flows, measured, edge) for edge in (envelope.low_m, envelope.high_m))
        distance = np.hypot(
            (flows - flows.clip(measured[0], measured[-1])) / np.abs(measured).max(),
            (heads - heads.clip(low_m, high_m)) / np.abs(envelope.high_m).max(),
        )
    if (outside := distance > _TOLERANCE).any():
        worst = np.nanargmax(distance)
        remedy = "narrow pump.flow_m3s" if pumping else "keep the unit away with flow_m3s or flow_by_head"
        yield (
            f"about {max(100 * outside.mean(), 1):.0f} % of the unit's operating range ({flows.min():.4g} to "
            f"{flows.max():.4g} m3/s at net heads of {heads.min():.4g} to {heads.max():.4g} m) lies outside "
            f"the measured points, farthest at {flows[worst]:.4g} m3/s and {heads[worst]:.4g} m. The "
            f"efficiency at the points' edge is held there. Add points, or {remedy}."
        )
