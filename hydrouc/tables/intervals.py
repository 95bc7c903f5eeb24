"""Interval arithmetic on the physics: ranges that are sure to hold a value or a slope over a box."""

from dataclasses import dataclass
from typing import Union

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.model import Efficiency, Forebay, Tailrace, Unit
from hydrouc.river.physics import MW_PER_M3S_M, efficiency, level_m

Operand = Union["Interval", float]


@dataclass(frozen=True, eq=False)
class Interval:
    low: Floats
    high: Floats

    @property
    def width(self) -> Floats:
        return self.high - self.low

    def __add__(self, other: Operand) -> "Interval":
        other = _as_interval(other)
        return Interval(self.low + other.low, self.high + other.high)

    def __mul__(self, other: Operand) -> "Interval":
        other = _as_interval(other)
        return _hull(*(a * b for a in (self.low, self.high) for b in (other.low, other.high)))


def _as_interval(value: Operand) -> Interval:
    return value if isinstance(value, Interval) else Interval(np.array(value), np.array(value))


def _hull(*values: Floats) -> Interval:
    stacked = np.array(np.broadcast_arrays(*values))
    return Interval(stacked.min(axis=0), stacked.max(axis=0))


def chord_error_m(curve: Forebay | Tailrace, edges: Floats) -> Floats:
    """[cell]: how far the curve can be from the straight line between each two neighbouring edges."""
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
    """Power, and its slopes along flow and inlet head. No box may span a flow corner of the chart."""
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


def table_range(axis: tuple[float, ...], values: tuple[float, ...], at: Interval) -> Interval:
    """The extremes of a broken line lie on the range's ends or on its own corners."""
    places = (at.low, *(np.clip(corner, at.low, at.high) for corner in axis), at.high)
    return _hull(*(np.interp(place, axis, values) for place in places))


def _table_ranges(
    axis: tuple[float, ...], values: tuple[float, ...], at: Interval
) -> tuple[Interval, Interval]:
    """A broken line's value and slope."""
    slopes = np.r_[0.0, np.diff(values) / np.diff(axis), 0.0]
    first, last = np.searchsorted(axis, at.low, side="left"), np.searchsorted(axis, at.high, side="right")
    return table_range(axis, values, at), _hull(
        *(slopes[np.clip(piece, first, last)] for piece in range(len(slopes)))
    )


def _efficiency_ranges(
    chart: Efficiency, flow: Interval, net: Interval
) -> tuple[Interval, Interval, Interval]:
    if chart.polynomial is not None:
        _, q, h, qh, qq, hh = chart.polynomial
        by_flow, by_net = net * qh + flow * (2 * qq) + q, flow * qh + net * (2 * hh) + h
        centre = efficiency(chart, (flow.low + flow.high) / 2, (net.low + net.high) / 2)
        spread = by_flow * _hull(-flow.width / 2, flow.width / 2) + by_net * _hull(
            -net.width / 2, net.width / 2
        )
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
            low, high = (
                np.where(touched, np.minimum(low, slope), low),
                np.where(touched, np.maximum(high, slope), high),
            )
    return _hull(*left, *right), by_flow, Interval(low, high)
