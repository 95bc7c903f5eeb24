"""Where the units run on their hill charts. Units that are alike share a chart."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.report.plotting import BLUE, FONT, GRID, INK, ORANGE, Json, numbers, scatter
from hydrouc.river.model import Unit
from hydrouc.river.physics import efficiency
from hydrouc.river.schedule import Schedule
from hydrouc.river.zones import operating_zones

_ZONE_HEADS = 9
_CELLS = (40, 12)  # along flow and head: points in one cell are drawn as one, however long the week
_BARRED = {"fillcolor": "rgba(70,80,90,0.33)", "line": {"color": "#4d5a67", "width": 1}}


@dataclass(frozen=True, eq=False)
class _OperatingPoints:
    """The flow, head and efficiency of each unit and period of generating; each array is [point]."""

    flow_m3s: Floats
    inlet_m: Floats
    head_m: Floats  # net
    percent: Floats
    hours: Floats


def hill_charts(schedule: Schedule, plant: int) -> list[Json]:
    """Return for each kind of turbine that runs its units' names, hours, mean efficiency and hill chart."""
    units, generating = schedule.week.river.plants[plant].units, schedule.plan.directions(plant) > 0
    alike = defaultdict(list)
    for index, unit in enumerate(units):
        zones = (unit.forbidden_m3s, unit.forbidden_mw, unit.flow_by_head, unit.forbidden_by_head)
        ranges = (unit.flow_m3s, unit.power_mw, *zones)
        alike[unit.efficiency, unit.loss_coefficient, unit.generator, ranges].append(index)
    charts = []
    for members in alike.values():
        if not (on := generating[members]).any():
            continue
        unit = units[members[0]]
        flow, inlet = schedule.plan.flow_m3s[plant][members][on], schedule.unit_inlet_m[plant][members][on]
        head, hours = inlet - unit.loss_coefficient * flow**2, schedule.week.hours[on.nonzero()[1]]
        points = _OperatingPoints(flow, inlet, head, 100 * efficiency(unit.efficiency, flow, head), hours)
        names = [units[index].name for index in members]
        percent = float(np.average(points.percent, weights=hours * flow))
        figure = _hill_chart_figure(unit, points)
        charts.append({"units": names, "hours": float(hours.sum()), "percent": percent, "figure": figure})
    return charts


def _hill_chart_figure(unit: Unit, points: _OperatingPoints) -> Json:
    least, most = unit.flow_m3s
    margin = 0.06 * (most - least) or 0.05 * most
    flows = np.linspace(max(least - margin, 0.0), most + margin, 33)
    chart = unit.efficiency
    by_head = any(chart.polynomial[at] for at in (2, 3, 5)) if chart.polynomial else bool(chart.head_m)
    traces, y_axis = (_efficiency_contour_traces if by_head else _efficiency_curve_traces)(
        unit, points, flows
    )
    frame = {"fixedrange": True, "showline": True, "mirror": True, "linecolor": GRID, "zeroline": False}
    layout = {
        "height": 230,
        "font": FONT,
        "margin": {"l": 56, "r": 8, "t": 6, "b": 42},
        "showlegend": False,
        "hovermode": "closest",
        "xaxis": frame
        | {"title": {"text": "Flow (m³/s)"}, "range": flows[[0, -1]].tolist(), "showgrid": False},
        "yaxis": frame | y_axis,
    }
    return {"data": traces, "layout": layout}


def _efficiency_contour_traces(
    unit: Unit, points: _OperatingPoints, flows: Floats
) -> tuple[list[Json], Json]:
    margin = max(0.3 * float(np.ptp(points.head_m)), 0.03 * abs(float(points.head_m.mean())), 0.01)
    heads = np.linspace(points.head_m.min() - margin, points.head_m.max() + margin, 9)
    percent = 100 * efficiency(unit.efficiency, *np.meshgrid(flows, heads))
    hill = {"type": "contour", "x": numbers(flows, 3), "y": numbers(heads, 3), "z": numbers(percent)}
    style = {
        "colorscale": [[0, "#ffffff"], [1, "#a5d0ec"]],
        "showscale": False,
        "hoverinfo": "skip",
        "line": {"color": BLUE, "width": 0.6},
        "contours": {"showlabels": True, "labelfont": {"size": 10, "color": INK}}
        | _contour_levels(float(percent.max()), float(points.percent.min())),
    }
    # Zones are given by the head at the inlet, which lies above the net head by the unit's own loss.
    inlets = np.linspace(heads[0], heads[-1] + unit.loss_coefficient * flows[-1] ** 2, _ZONE_HEADS)
    rows = zip(
        inlets, [_forbidden_flows(zones, flows) for zones in operating_zones(unit, inlets)], strict=True
    )
    outlines, half_step = [], (inlets[1] - inlets[0]) / 2
    for _, run in groupby(rows, lambda row: len(row[1])):
        inlet, gaps = map(np.array, zip(*run, strict=True))  # [head], [head, gap, (low, high)]
        inlet = np.r_[inlet[0] - half_step, inlet, inlet[-1] + half_step]
        gaps = np.r_[gaps[:1], gaps, gaps[-1:]]
        for gap in gaps.swapaxes(0, 1):
            x = np.r_[gap[:, 0], gap[::-1, 1]]
            outlines.append((x, np.r_[inlet, inlet[::-1]] - unit.loss_coefficient * x**2))
    axis = {"title": {"text": "Net head (m)"}, "range": heads[[0, -1]].tolist()}
    return [
        hill | style,
        _forbidden_zone_trace(outlines),
        _operating_point_trace(points, points.head_m, flows, heads),
    ], axis


def _contour_levels(top: float, lowest_run: float) -> Json:
    """Choose contour lines at round values, from the hill's top to well below the operating points."""
    size = next((size for size in (1, 2, 5) if 4 * size >= top - lowest_run), 10)
    end = size * (top // size)
    return {"start": end - 6 * size, "end": end, "size": size}


def _efficiency_curve_traces(unit: Unit, points: _OperatingPoints, flows: Floats) -> tuple[list[Json], Json]:
    along = np.union1d(flows, unit.efficiency.flow_m3s or ()).clip(flows[0], flows[-1])
    percent = 100 * efficiency(unit.efficiency, along, np.full(len(along), points.head_m.mean()))
    margin = max(0.1 * float(np.ptp(percent)), 0.5)
    ends = np.array([percent.min() - margin, percent.max() + margin])
    line = {"type": "scatter", "mode": "lines", "x": numbers(along, 3), "y": numbers(percent)}
    # With no axis for the head, only what is barred at all of the week's heads is shaded.
    zones = operating_zones(unit, np.linspace(points.inlet_m.min(), points.inlet_m.max(), _ZONE_HEADS))
    outlines = [
        (np.repeat(gap, 2), np.r_[ends, ends[::-1]]) for gap in _forbidden_flows(zones.reshape(-1, 2), flows)
    ]
    traces = [_forbidden_zone_trace(outlines), line | {"line": {"color": BLUE}, "hoverinfo": "skip"}]
    axis = {"title": {"text": "Efficiency (%)"}, "range": ends.tolist(), "gridcolor": GRID}
    return [*traces, _operating_point_trace(points, points.percent, flows, ends)], axis


def _forbidden_flows(zones: Floats, flows: Floats) -> Floats:
    """Return [gap, (low, high)]: the flows on the chart that are in no operating zone."""
    gaps, reached = [], float(flows[0])
    for low, high in [*sorted(zones[np.isfinite(zones[:, 0])].tolist()), [flows[-1], flows[-1]]]:
        if low > reached + 1e-6:
            gaps.append((reached, low))
        reached = max(reached, high)
    return np.reshape(gaps, (-1, 2))


def _forbidden_zone_trace(outlines: list[tuple[Floats, Floats]]) -> Json:
    x, y = ([value for each in outlines for value in (*numbers(each[axis], 3), None)] for axis in (0, 1))
    return scatter("lines", "Barred", x, y, fill="toself", hoverinfo="skip") | _BARRED


def _operating_point_trace(points: _OperatingPoints, y: Floats, x_axis: Floats, y_axis: Floats) -> Json:
    column = ((points.flow_m3s - x_axis[0]) / np.ptp(x_axis) * _CELLS[0]).astype(int)
    row = ((y - y_axis[0]) / np.ptp(y_axis) * _CELLS[1]).astype(int)
    # A cell is shown by one of its real points: their mean could lie in a forbidden zone.
    _, first, cell = np.unique(column * (_CELLS[1] + 1) + row, return_index=True, return_inverse=True)
    hours = np.bincount(cell, points.hours)
    size = numbers(5 + 9 * np.sqrt(hours / hours.max()), 1)
    x = numbers(points.flow_m3s[first], 3)
    return scatter("markers", "Operating points", x, numbers(y[first], 3)) | {
        "customdata": numbers(np.column_stack([points.head_m[first], points.percent[first], hours])),
        "marker": {"size": size, "color": ORANGE, "opacity": 0.9, "line": {"color": INK, "width": 1}},
        "hovertemplate": "%{x:.1f} m³/s at %{customdata[0]} m: %{customdata[1]} %"
        "<br>%{customdata[2]} h near here<extra></extra>",
    }
