"""A unit's ceiling: for each slab of head and each rate, a proven bound on power - rate x head x flow.

With a rate of 0 that is the unit's greatest power; the others bound its power at any flow by a
tangent. Ceilings of units that share a head simply add. docs/explanation/bound.md gives the proof.
"""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Floats, Singles
from hydrouc.kernels import inner_kernel
from hydrouc.river.curves import FlowsByHead
from hydrouc.river.model import Unit
from hydrouc.river.physics import MW_PER_M3S_M, unit_power_mw
from hydrouc.river.schedule import STOPPED_M3S
from hydrouc.river.zones import FLOW_SLACK_M3S, POWER_SLACK_MW, flow_bands, power_bands
from hydrouc.tables.combinations import PlantTables
from hydrouc.tables.intervals import Interval, power_ranges, table_range
from hydrouc.tables.store import Arrays, digest

# In MW for each m3/s and metre: the efficiency of the last m3/s, from 0 to 135 %.
RATES = np.linspace(0.0, 1.35 * MW_PER_M3S_M, 400)
_SLABS_PER_HEAD_STEP = 3
_FLOW_CELLS = 160


@dataclass(frozen=True, eq=False)
class Ceiling:
    surplus_mw: Singles  # [slab, (bottom, top), rate], linear in between; -inf where the unit cannot run
    least_m3s: Floats  # [slab], never above the truth; inf where the unit cannot run
    least_mw: Floats  # [slab], likewise


def slab_edges_m(tables: PlantTables) -> Floats:
    steps = len(tables.heads_m) - 1
    return np.interp(
        np.linspace(0, steps, _SLABS_PER_HEAD_STEP * steps + 1), np.arange(steps + 1), tables.heads_m
    )


def ceilings(tables: PlantTables) -> list[Ceiling]:
    """[unit]"""
    kinds = {key: _ceiling(tables, tables.unit_keys.index(key)) for key in dict.fromkeys(tables.unit_keys)}
    return [kinds[key] for key in tables.unit_keys]


def _ceiling(tables: PlantTables, unit: int) -> Ceiling:
    edges = slab_edges_m(tables)
    key = digest(tables.unit_keys[unit], tables.heads_m.tolist(), len(edges), len(RATES), _FLOW_CELLS)
    arrays = tables.entry("ceiling", key, (unit,), lambda: _compute(tables.plant.units[unit], edges))
    return Ceiling(arrays["surplus_mw"], arrays["least_m3s"], arrays["least_mw"])


def rounded_up(values: Floats) -> Singles:
    single = values.astype(np.float32)
    return np.where(single < values, np.nextafter(single, np.float32(np.inf)), single)


def flow_cells(unit: Unit) -> Interval:
    """Short ranges that cover every flow at which the unit may run, none across a corner of its chart."""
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
    flow, inlet = flow_cells(unit), Interval(edges_m[:-1, None], edges_m[1:, None])
    _, by_flow, by_head = power_ranges(unit, flow, inlet)
    error = (by_flow.width * flow.width + by_head.width * inlet.width) / 4 + POWER_SLACK_MW
    corners = np.stack(
        [unit_power_mw(unit, q, h) for h in (inlet.low, inlet.high) for q in (flow.low, flow.high)], axis=-1
    )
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
            least[:, slab] = (
                points[:count, 0].min(),
                max(points[:count, 3].min(), bands[0, 0] - POWER_SLACK_MW, 0.0),
            )
    return {
        "slab_edges_m": edges_m,
        "rates": RATES,
        "surplus_mw": rounded_up(surplus),
        "least_m3s": least[0],
        "least_mw": least[1],
    }


def _barred(unit: Unit, flow: Interval, inlet: Interval) -> Bools:
    """[slab, cell]: the boxes that lie wholly in a range of flow that the head bars."""

    def ends(table: FlowsByHead) -> tuple[Interval, Interval]:
        return table_range(table.head_m, table.low_m3s, inlet), table_range(
            table.head_m, table.high_m3s, inlet
        )

    barred = np.zeros((len(inlet.low), len(flow.low)), bool)
    for low, high in map(ends, unit.forbidden_by_head):
        barred |= (flow.low > low.high + FLOW_SLACK_M3S) & (flow.high < high.low - FLOW_SLACK_M3S)
    if unit.flow_by_head is not None:
        low, high = ends(unit.flow_by_head)
        barred |= (flow.high < low.low - FLOW_SLACK_M3S) | (flow.low > high.high + FLOW_SLACK_M3S)
    return barred


def _line_over(points: Floats, bottom_m: float, top_m: float, widest_m3s: float) -> Floats:
    """[(bottom, top), rate]: a line along head that lies over every point's surplus."""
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
                points[count, 0] = flows[first % 2, cell] + share * (
                    flows[second % 2, cell] - flows[first % 2, cell]
                )
                points[count, 1] = first // 2 + share * (second // 2 - first // 2)
                points[count, 2], points[count, 3] = power + slack, power - slack
                count += 1
                if first == second:
                    break
    return count


@inner_kernel
def _raise_line(power: Floats, head_flow: Floats, up: Floats, rates: Floats, line: Floats) -> None:
    """First through the best points on the slab's two faces, then up by what any other point exceeds it."""
    for point in range(len(power)):
        if up[point] == 0.0 or up[point] == 1.0:
            face = line[int(up[point])]
            for rate in range(len(rates)):
                surplus, so_far = power[point] - rates[rate] * head_flow[point], face[rate]
                face[rate] = surplus if surplus > so_far else so_far
    for rate in range(len(rates)):
        if min(line[0, rate], line[1, rate]) == -np.inf:  # a face without a point: any finite start will do
            line[0, rate] = line[1, rate] = max(
                line[0, rate], line[1, rate], power[0] - rates[rate] * head_flow[0]
            )
    for point in range(len(power)):
        if 0.0 < up[point] < 1.0:
            for rate in range(len(rates)):
                here = line[0, rate] + up[point] * (line[1, rate] - line[0, rate])
                excess = max(power[point] - rates[rate] * head_flow[point] - here, 0.0)
                line[0, rate] += excess
                line[1, rate] += excess
