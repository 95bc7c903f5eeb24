"""A unit's ceiling: for each slab of head and each rate, a proven bound on power - rate x head x flow.

With a rate of 0 that is the unit's greatest power; the others bound its power at any flow by a
tangent. Ceilings of units that share a head simply add. docs/explanation/bound.md gives the proof.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hydrouc.arrays import Bools, Floats, Singles
from hydrouc.kernels import inner_kernel
from hydrouc.river.curves import FlowsByHead
from hydrouc.river.fields import Numbers
from hydrouc.river.model import Efficiency, Forebay, Tailrace, Unit
from hydrouc.river.physics import MW_PER_M3S_M, efficiency, level_m, unit_power_mw
from hydrouc.river.schedule import STOPPED_M3S
from hydrouc.river.zones import FLOW_SLACK_M3S, POWER_SLACK_MW, flow_bands, power_bands
from hydrouc.tables.combinations import PlantTables
from hydrouc.tables.store import Arrays, digest

# In MW for each m3/s and metre: the efficiency of the last m3/s, from 0 to 135 %.
RATES = np.linspace(0.0, 1.35 * MW_PER_M3S_M, 400)
_SLABS_PER_HEAD_STEP, _FLOW_CELLS = 3, 160  # finer boxes give tighter ceilings, and take longer to build


@dataclass(frozen=True, eq=False)
class Interval:
    """Arrays of lower and upper bounds, which add and multiply by interval arithmetic."""

    low: Floats
    high: Floats

    @property
    def width(self) -> Floats:
        return self.high - self.low

    def __add__(self, other: "Interval | float") -> "Interval":
        other = _as_interval(other)
        return Interval(self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Interval | float") -> "Interval":
        other = _as_interval(other)
        return _hull(*(a * b for a in (self.low, self.high) for b in (other.low, other.high)))


@dataclass(frozen=True, eq=False)
class Ceiling:
    """A unit's proven upper bounds on power, and lower bounds on flow and power, in each slab of head."""

    surplus_mw: Singles  # [slab, (bottom, top), rate], linear in between; -inf where the unit cannot run
    least_m3s: Floats  # [slab], never above the truth; inf where the unit cannot run
    least_mw: Floats  # [slab], likewise


def slab_edges_m(tables: PlantTables) -> Floats:
    """Return the edges of the thin slabs of head in which the ceilings hold."""
    steps = len(tables.heads_m) - 1
    places = np.linspace(0, steps, _SLABS_PER_HEAD_STEP * steps + 1)
    return np.interp(places, np.arange(steps + 1), tables.heads_m)


def ceilings(tables: PlantTables) -> dict[int, Ceiling]:
    """Return the proven power ceiling of each of a plant's turbines by index, from the store or computed."""
    keys = {index: key for index, key in enumerate(tables.unit_keys) if tables.plant.units[index].generates}
    kinds = {key: _ceiling(tables, tables.unit_keys.index(key)) for key in dict.fromkeys(keys.values())}
    return {index: kinds[key] for index, key in keys.items()}


@lru_cache(maxsize=64)
def ceiling_of(unit: Unit, edges_m: tuple[float, ...]) -> Ceiling:
    """Work out the ceiling, at a rate of 0 alone, of a unit that no table describes."""
    arrays = _compute(unit, np.array(edges_m))
    return Ceiling(arrays["surplus_mw"][..., :1].copy(), arrays["least_m3s"], arrays["least_mw"])


def at_any_lower_head(ceiling: Ceiling, edges_m: Floats, drop_m: float) -> Ceiling:
    """Widen a ceiling to a unit whose own head may be up to `drop_m` below the one that it is read at."""
    if not drop_m:
        return ceiling
    surplus, least = ceiling.surplus_mw.copy(), np.array([ceiling.least_m3s, ceiling.least_mw])
    lowest = (np.searchsorted(edges_m, edges_m[:-1] - drop_m, "right") - 1).clip(0)
    for slab, first in reversed(list(enumerate(lowest.tolist()))):
        below = ceiling.surplus_mw[first:slab].max(axis=(0, 1), initial=-np.inf)
        surplus[slab] = np.maximum(surplus[slab], np.maximum(below, ceiling.surplus_mw[slab, 0]))
        least[:, slab] = least[:, first : slab + 1].min(axis=1)
    return Ceiling(surplus, *least)


def _ceiling(tables: PlantTables, unit: int) -> Ceiling:
    """Read or compute one unit's ceiling."""
    edges = slab_edges_m(tables)
    key = digest(tables.unit_keys[unit], tables.heads_m.tolist(), len(edges), len(RATES), _FLOW_CELLS)
    arrays = tables.entry("ceiling", key, (unit,), lambda: _compute(tables.plant.units[unit], edges))
    return Ceiling(arrays["surplus_mw"], arrays["least_m3s"], arrays["least_mw"])


def rounded_up(values: Floats) -> Singles:
    """Convert to single precision, never rounding down."""
    single = values.astype(np.float32)
    return np.where(single < values, np.nextafter(single, np.float32(np.inf)), single)


def flow_cells(unit: Unit) -> Interval:
    """Return short ranges that cover every flow that the unit may have, none across a corner of its chart."""
    low, high = unit.flow_m3s
    cuts = np.r_[np.linspace(low, high, _FLOW_CELLS + 1), unit.efficiency.flow_m3s or ()]
    cells = []
    for band_low, band_high in flow_bands(unit):
        start = low if band_low <= 2 * STOPPED_M3S else band_low
        inside = np.unique(cuts[(cuts > start) & (cuts < band_high)])
        cells.append(np.array([np.r_[start, inside], np.r_[inside, band_high]]))
    lows, highs = np.hstack(cells)
    return Interval(lows, highs)


def _compute(unit: Unit, edges_m: Floats) -> Arrays:
    """Compute a unit's ceiling in each slab of head, by interval arithmetic."""
    flow, inlet = flow_cells(unit), Interval(edges_m[:-1, None], edges_m[1:, None])
    _, by_flow, by_head = power_ranges(unit, flow, inlet)
    error = (by_flow.width * flow.width + by_head.width * inlet.width) / 4 + POWER_SLACK_MW
    powers = [unit_power_mw(unit, q, h) for h in (inlet.low, inlet.high) for q in (flow.low, flow.high)]
    corners = np.stack(powers, axis=-1)
    corners[inlet.high <= unit.loss_coefficient * flow.low**2] = np.nan  # no net head
    corners[_barred(unit, flow, inlet)] = np.nan
    surplus = np.full((len(edges_m) - 1, 2, len(RATES)), -np.inf)
    least = np.full((2, len(edges_m) - 1), np.inf)
    flows, bands = np.array([flow.low, flow.high]), power_bands(unit)
    for slab in range(len(surplus)):
        points = np.empty((len(flow.low) * (4 + 10 * len(bands)), 4))
        count = _cover(flows, corners[slab], error[slab], bands, points)
        if count:
            surplus[slab] = _line_over(points[:count], edges_m[slab], edges_m[slab + 1], flow.width.max())
            least[0, slab] = points[:count, 0].min()
            least[1, slab] = max(points[:count, 3].min(), bands[0, 0] - POWER_SLACK_MW, 0.0)
    return {
        "slab_edges_m": edges_m,
        "rates": RATES,
        "surplus_mw": rounded_up(surplus),
        "least_m3s": least[0],
        "least_mw": least[1],
    }


def _barred(unit: Unit, flow: Interval, inlet: Interval) -> Bools:
    """Mark the boxes [slab, cell] that lie wholly in a range of flow that the head bars."""

    def ends(table: FlowsByHead) -> list[Interval]:
        return [table_range(table.head_m, flows, inlet) for flows in (table.low_m3s, table.high_m3s)]

    barred = np.zeros((len(inlet.low), len(flow.low)), bool)
    for low, high in map(ends, unit.forbidden_by_head):
        barred |= (flow.low > low.high + FLOW_SLACK_M3S) & (flow.high < high.low - FLOW_SLACK_M3S)
    if unit.flow_by_head is not None:
        low, high = ends(unit.flow_by_head)
        barred |= (flow.high < low.low - FLOW_SLACK_M3S) | (flow.low > high.high + FLOW_SLACK_M3S)
    return barred


def _line_over(points: Floats, bottom_m: float, top_m: float, widest_m3s: float) -> Floats:
    """Return a line along head that lies over every point's surplus, [(bottom, top), rate]."""
    flow, up, power = points[:, :3].T
    line = np.full((2, len(RATES)), -np.inf)
    _raise_line(power.copy(), (bottom_m + up * (top_m - bottom_m)) * flow, up.copy(), RATES, line)
    # The product of head and flow is not linear on a triangle either, and is at most this far off.
    return np.asarray(line + RATES * widest_m3s * (top_m - bottom_m) / 2)


@inner_kernel
def _cover(flows: Floats, corners: Floats, error: Floats, bands: Floats, points: Floats) -> int:
    """Fill `points` with (flow, share of the way up the slab, most power, least power); return how many.

    Each box is two triangles, on which power is linear to within `error`. The points are the vertices
    of their parts whose power may lie in an allowed band.
    """
    count = 0
    for cell in range(len(error)):
        slack = error[cell]
        for first, second in ((0, 0), (1, 1), (2, 2), (3, 3), (0, 1), (2, 3), (0, 2), (1, 3), (0, 3)):
            start, end = corners[cell, first], corners[cell, second]
            for limit in range(2 * len(bands)):
                low, high = bands[limit // 2, 0] - slack, bands[limit // 2, 1] + slack
                power = start if first == second else (low, high)[limit % 2]
                if first == second and low <= power <= high:
                    share = 0.0
                elif first != second and min(start, end) < power < max(start, end):
                    share = (power - start) / (end - start)
                else:
                    continue
                from_m3s, to_m3s = flows[first % 2, cell], flows[second % 2, cell]
                points[count, 0] = from_m3s + share * (to_m3s - from_m3s)
                points[count, 1] = first // 2 + share * (second // 2 - first // 2)
                points[count, 2], points[count, 3] = power + slack, power - slack
                count += 1
                if first == second:
                    break
    return count


@inner_kernel
def _raise_line(power: Floats, head_flow: Floats, up: Floats, rates: Floats, line: Floats) -> None:
    """Raise `line` over every point: first through the best on the slab's faces, then by any excess."""
    for point in range(len(power)):
        if up[point] == 0.0 or up[point] == 1.0:
            face = line[int(up[point])]
            for rate in range(len(rates)):
                surplus, so_far = power[point] - rates[rate] * head_flow[point], face[rate]
                face[rate] = surplus if surplus > so_far else so_far
    for rate in range(len(rates)):
        if min(line[0, rate], line[1, rate]) == -np.inf:  # a face without a point: any finite start will do
            surplus = power[0] - rates[rate] * head_flow[0]
            line[0, rate] = line[1, rate] = max(line[0, rate], line[1, rate], surplus)
    for point in range(len(power)):
        if 0.0 < up[point] < 1.0:
            for rate in range(len(rates)):
                here = line[0, rate] + up[point] * (line[1, rate] - line[0, rate])
                excess = max(power[point] - rates[rate] * head_flow[point] - here, 0.0)
                line[0, rate] += excess
                line[1, rate] += excess


def _as_interval(value: Interval | float) -> Interval:
    return value if isinstance(value, Interval) else Interval(np.array(value), np.array(value))


def _hull(*values: Floats) -> Interval:
    """Return the least interval that holds all the values."""
    stacked = np.array(np.broadcast_arrays(*values))
    return Interval(stacked.min(axis=0), stacked.max(axis=0))


def chord_error_m(curve: Forebay | Tailrace, edges: Floats) -> Floats:
    """Bound how far a level curve is from its chord between each two neighbouring edges, [cell]."""
    if curve.polynomial is not None:
        cells, curvature = Interval(edges[:-1], edges[1:]), _as_interval(0.0)
        for coefficient in np.polyder(curve.polynomial[::-1], 2):
            curvature = curvature * cells + float(coefficient)
        return np.asarray(np.maximum(-curvature.low, curvature.high) * cells.width**2 / 8)
    # Between two broken lines, the distance is greatest at a corner.
    corners = np.array([corner for corner in curve.axis or () if edges[0] < corner < edges[-1]])
    distance = np.abs(level_m(curve, corners) - np.interp(corners, edges, level_m(curve, edges)))
    error = np.zeros(len(edges) - 1)
    np.maximum.at(error, np.searchsorted(edges, corners) - 1, distance)
    return error


def power_ranges(unit: Unit, flow: Interval, inlet: Interval) -> tuple[Interval, Interval, Interval]:
    """Enclose a unit's power, and its slopes along flow and inlet head, over boxes of flow and head.

    No box may span a flow corner of the chart.
    """
    net = inlet + flow * flow * -unit.loss_coefficient
    value, by_flow, by_net = _efficiency_ranges(unit.efficiency, flow, net)
    by_head = flow * (value + net * by_net) * MW_PER_M3S_M
    along_flow = net * (value + flow * by_flow) * MW_PER_M3S_M + by_head * flow * (-2 * unit.loss_coefficient)
    shaft = value * flow * net * MW_PER_M3S_M
    if unit.generator is None:
        return shaft, along_flow, by_head
    share, by_shaft = _table_ranges(unit.generator.shaft_mw, unit.generator.efficiency, shaft)
    passed_on = share + shaft * by_shaft
    return shaft * share, along_flow * passed_on, by_head * passed_on


def table_range(axis: Numbers, values: Numbers, at: Interval) -> Interval:
    """Enclose a piecewise linear table's values over an interval."""
    places = (at.low, *(np.clip(corner, at.low, at.high) for corner in axis), at.high)
    return _hull(*(np.interp(place, axis, values) for place in places))


def _table_ranges(axis: Numbers, values: Numbers, at: Interval) -> tuple[Interval, Interval]:
    """Enclose a piecewise linear table's value and slope over an interval."""
    slopes = np.r_[0.0, np.diff(values) / np.diff(axis), 0.0]
    first, last = np.searchsorted(axis, at.low, side="left"), np.searchsorted(axis, at.high, side="right")
    crossed = (slopes[np.clip(piece, first, last)] for piece in range(len(slopes)))
    return table_range(axis, values, at), _hull(*crossed)


def efficiency_range(
    chart: Efficiency, flows_m3s: tuple[float, float], heads_m: tuple[float, float]
) -> tuple[float, float]:
    """Enclose an efficiency over a range of flow and a range of net head."""
    cuts = np.r_[np.linspace(*flows_m3s, 33), chart.flow_m3s or ()]
    flows, heads = np.sort(cuts.clip(*flows_m3s)), np.linspace(*heads_m, 33)[:, None]
    value = _efficiency_ranges(chart, Interval(flows[:-1], flows[1:]), Interval(heads[:-1], heads[1:]))[0]
    return float(value.low.min()), float(value.high.max())


def _efficiency_ranges(chart: Efficiency, flow: Interval, net: Interval) -> tuple[Interval, ...]:
    """Enclose the efficiency, and its slopes along flow and net head, over boxes."""
    if chart.polynomial is not None:
        _, q, h, qh, qq, hh = chart.polynomial
        by_flow, by_net = net * qh + flow * (2 * qq) + q, flow * qh + net * (2 * hh) + h
        centre = efficiency(chart, (flow.low + flow.high) / 2, (net.low + net.high) / 2)
        half_flow, half_net = (_hull(-side.width / 2, side.width / 2) for side in (flow, net))
        spread = by_flow * half_flow + by_net * half_net
        return spread + Interval(centre, centre), by_flow, by_net
    # Bilinear between the chart's rows, so the extremes lie on the box's corners or on those rows.
    rows = np.array(chart.head_m or ())
    # A chart from test points has hundreds of rows, of which a box spans few.
    first = np.searchsorted(rows, net.low)
    spanned = int(np.max(np.searchsorted(rows, net.high) - first, initial=0))
    crossed = (rows.take(first + step, mode="clip") for step in range(spanned))
    heads = [net.low, *(np.clip(row, net.low, net.high) for row in crossed), net.high]
    left, right = ([efficiency(chart, side, head) for head in heads] for side in (flow.low, flow.high))
    by_flow = _hull(*((b - a) / np.maximum(flow.width, 1e-300) for a, b in zip(left, right, strict=True)))
    low, high = np.full(by_flow.low.shape, np.inf), np.full(by_flow.low.shape, -np.inf)
    for below, above in zip([-np.inf, *rows], [*rows, np.inf], strict=True):
        touched = (net.high >= below) & (net.low <= above)
        for side in (flow.low, flow.high):
            slope: Floats | float = 0.0  # past the chart's ends
            if np.isfinite(above - below):
                ends = [efficiency(chart, side, np.array(head)) for head in (below, above)]
                slope = (ends[1] - ends[0]) / (above - below)
            low = np.where(touched, np.minimum(low, slope), low)
            high = np.where(touched, np.maximum(high, slope), high)
    return _hull(*left, *right), by_flow, Interval(low, high)
