"""Plot a schedule: the river's power, and each plant's units, flows, reservoir and hill charts."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from hydrouc.arrays import Bools, Floats, true_runs
from hydrouc.report.plotting import (
    BLUE,
    FONT,
    FROM_ZERO,
    GREEN,
    GRID,
    INK,
    LEGEND_ROW_PX,
    OLD,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    YELLOW,
    Json,
    Panel,
    label,
    numbers,
    scatter,
    shortened,
    stack,
)
from hydrouc.report.time_axis import bars, crosses, curve, edges, fitted, limit_steps, middles, steps
from hydrouc.river.limits import limits
from hydrouc.river.model import River, Unit
from hydrouc.river.physics import efficiency, level_m, spill_capacity_m3s
from hydrouc.river.routing import at_head_time, supply_m3s
from hydrouc.river.rules.base import Limit, LimitRule
from hydrouc.river.rules.power import DEMAND, RESERVE
from hydrouc.river.rules.releases import OUTFLOW, SPILL, SPILLWAY
from hydrouc.river.rules.volume import VOLUME
from hydrouc.river.schedule import Schedule, generating_m3s, levels_m, plant_power_mw, pumped_m3s
from hydrouc.river.solution import Solution
from hydrouc.river.week import Order, Week
from hydrouc.river.zones import operating_zones

_ZONE_HEADS = 9
_CELLS = (40, 12)  # along flow and head: points in one cell are drawn as one, however long the week
_BARRED = {"fillcolor": "rgba(70,80,90,0.33)", "line": {"color": "#4d5a67", "width": 1}}
_ROW_PX = 24
_NARROW_ROW_PX = 15
_MANY_UNITS = 16
_COLOUR_BAR_PX = 76
_TICK_CHARACTERS = 25
_ORDER_STYLES = {"Must run": (GREEN, ""), "Fixed output": (YELLOW, "|"), "Derated": (ORANGE, "\\")}
_ORDER_OFFSETS = (0.3, 0.3, -0.3)  # from the middle of a unit's row: to run at its foot, derated at its top
_FLOW = "m³/s"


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
    traces, y_axis = (_contour_traces if by_head else _efficiency_curve_traces)(unit, points, flows)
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


def _contour_traces(unit: Unit, points: _OperatingPoints, flows: Floats) -> tuple[list[Json], Json]:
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
    rows = zip(inlets, [_barred_flows(zones, flows) for zones in operating_zones(unit, inlets)], strict=True)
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
    gaps = _barred_flows(zones.reshape(-1, 2), flows)
    outlines = [(np.repeat(gap, 2), np.r_[ends, ends[::-1]]) for gap in gaps]
    traces = [_forbidden_zone_trace(outlines), line | {"line": {"color": BLUE}, "hoverinfo": "skip"}]
    axis = {"title": {"text": "Efficiency (%)"}, "range": ends.tolist(), "gridcolor": GRID}
    return [*traces, _operating_point_trace(points, points.percent, flows, ends)], axis


def _barred_flows(zones: Floats, flows: Floats) -> Floats:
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


def _unit_commitment_panel(solution: Solution, plant: int) -> Panel:
    week, directions = solution.week, solution.schedule.plan.directions(plant)
    names = [unit.name for unit in week.river.plants[plant].units]
    row_px = _ROW_PX if len(names) <= _MANY_UNITS else _NARROW_ROW_PX
    marks = [
        *bars(week, _bar_rows(directions < 0), "Pumping", 0.85, _patterned_marker(PURPLE, ".")),
        *bars(week, _bar_rows(~week.in_service(plant)), "Outage", 0.85, _patterned_marker("#e6e6e6", "/")),
        *_order_strips(week, plant),
    ]
    if solution.revision is not None:
        changed = solution.revision.old.plan.directions(plant) != directions
        outline = {"color": "rgba(0,0,0,0)", "line": {"color": VERMILION, "width": 2}}
        marks += bars(week, _bar_rows(changed), "Unlike the old plan", 0.85, outline)
    marks.append(_start_markers(week, solution.schedule.started[plant], row_px // 2))
    y_axis = {
        "range": [len(names) - 0.5, -0.5],
        "tickvals": list(range(len(names))),
        "ticktext": [label(shortened(name, _TICK_CHARACTERS)) for name in names],
        "showgrid": False,
        "zeroline": False,
    }
    height_px = max(_COLOUR_BAR_PX + LEGEND_ROW_PX * len(marks), row_px * len(names))
    title = "Units: the darker, the more power; white is stopped"
    return Panel(title, height_px, [*_unit_power_heatmaps(solution, plant), *marks], y_axis)


def names_width_px(river: River) -> int:
    """Return the left margin that fits the units' names, the same in each figure so that times line up."""
    longest = max((len(unit.name) for plant in river.plants for unit in plant.units), default=0)
    return max(70, 16 + 8 * min(longest, _TICK_CHARACTERS))


def _bar_rows(flags: Bools) -> list[tuple[float, int, int]]:
    return [(unit, first, end) for unit, row in enumerate(flags) for first, end in true_runs(row).tolist()]


def _patterned_marker(colour: str, shape: str) -> Json:
    return {"color": colour, "pattern": {"shape": shape, "fgcolor": INK, "bgcolor": colour, "size": 7}}


def _unit_power_heatmaps(solution: Solution, plant: int) -> list[Json]:
    schedule = solution.schedule
    directions, flow_m3s = schedule.plan.directions(plant), schedule.plan.flow_m3s[plant]
    cells = {"type": "heatmap", "x": edges(solution.week).tolist(), "y0": 0, "dy": 1, "ygap": 3}
    cells |= {"hoverongaps": False, "customdata": numbers(np.abs(flow_m3s))}
    generating = {
        "z": numbers(np.where(directions > 0, schedule.power_mw[plant], np.nan)),
        "colorscale": [[0, "#b3d7f0"], [0.5, "#3f8fc5"], [1, "#08306b"]],
        "showscale": bool((directions > 0).any()),
        "colorbar": {"orientation": "h", "lenmode": "pixels", "len": 140, "thickness": 9, "nticks": 4}
        | {"xanchor": "left", "yanchor": "bottom", "ypad": 0, "outlinewidth": 0, "tickangle": 0}
        | {"title": {"text": "MW", "side": "top"}},
        "hovertemplate": "Unit %{y}: %{z} MW at %{customdata} m³/s<extra></extra>",
    }
    if not (directions < 0).any():
        return [cells | generating]
    pumping = {  # hidden by the pattern, and there for the pointer
        "name": "Pumps",
        "z": numbers(np.where(directions < 0, -schedule.power_mw[plant], np.nan)),
        "colorscale": [[0, PURPLE], [1, PURPLE]],
        "showscale": False,
        "hovertemplate": "Unit %{y} pumps %{customdata} m³/s with %{z} MW<extra></extra>",
    }
    return [cells | generating, cells | pumping]


def _order_kinds(order: Order) -> list[bool]:
    """Tell which of the kinds in `_ORDER_STYLES` an order is of."""
    fixed = order.fixed_mw is not None
    return [order.must_run and not fixed, fixed, order.max_mw is not None or order.max_flow_m3s is not None]


def _order_strips(week: Week, plant: int) -> list[Json]:
    """Return strips that mark a plant's must-run, fixed-output and derating orders."""
    owner, traces = week.river.plants[plant], []
    names = [unit.name for unit in owner.units]
    for kind, (name, (colour, shape)) in enumerate(_ORDER_STYLES.items()):
        rows = [
            (names.index(order.unit) + _ORDER_OFFSETS[kind], first, end)
            for order in week.orders
            if order.plant == owner.name and _order_kinds(order)[kind]
            for first, end in true_runs(week.touched(order)).tolist()
        ]
        marker = _patterned_marker(colour, shape) | {"line": {"color": "#fff", "width": 1}}
        traces += bars(week, rows, name, 0.3, marker)
    return traces


def _start_markers(week: Week, started: Bools, size_px: int) -> Json:
    units, periods = np.nonzero(started)
    x, outline = edges(week)[periods].tolist(), {"color": INK, "width": 1}
    marker = {"symbol": "triangle-right", "size": size_px, "color": ORANGE, "line": outline}
    return scatter("markers", "Start", x, units.tolist(), marker=marker, cliponaxis=False, hoverinfo="skip")


def _find_limit(week: Week, plant: int | None, rule: LimitRule) -> Limit | None:
    return next((limit for limit in limits(week) if (limit.plant, limit.rule) == (plant, rule)), None)


def _flow_panel(schedule: Schedule, plant: int) -> Panel:
    week, plan, traces = schedule.week, schedule.plan, []
    turbined, spill = generating_m3s(schedule)[plant], plan.spill_m3s[plant]
    has_units = bool(week.river.plants[plant].units)
    if has_units:
        line: Json = {"color": SKY}
        traces += steps(week, "Turbined", turbined, _FLOW, line, stackgroup="out", fillcolor="#cde8f9")
    if np.round(spill, 2).any() or not has_units:
        name, line = "Spill, on top" if has_units else "Release", {"color": ORANGE, "width": 0}
        traces += steps(week, name, spill, _FLOW, line, stackgroup="out", fillcolor="#f3cf80")
    if (pumped := pumped_m3s(schedule)[plant]).any():
        line = {"color": PURPLE}
        traces += steps(week, "Pumped", -pumped, _FLOW, line, fill="tozeroy", fillcolor="#efd5e4")
    name = "Inflow and arrivals" if week.river.network.above(plant) else "Inflow"
    traces += steps(week, name, supply_m3s(week, plan.outflow_m3s)[plant], _FLOW, {"color": INK, "width": 1})
    if limit := _find_limit(week, plant, OUTFLOW):
        traces += limit_steps(week, limit, ("Least outflow", "Greatest outflow"), _FLOW)
        traces += crosses(middles(week), turbined + spill, limit.excess(turbined + spill))
    return Panel(f"Flows ({_FLOW})", 120, traces, FROM_ZERO)


def spill_panels(schedule: Schedule, plant: int) -> list[Panel]:
    """Return a panel of the spill with its limits, or none if no limit on spill matters."""
    week, spill = schedule.week, schedule.plan.spill_m3s[plant]
    limit, traces = _find_limit(week, plant, SPILL), []
    if limit:
        traces += limit_steps(week, limit, ("Least spill", "Greatest spill"), _FLOW)
        traces += crosses(middles(week), spill, limit.excess(spill))
    if _find_limit(week, plant, SPILLWAY) and np.round(spill, 2).any():
        room = spill_capacity_m3s(week.river.plants[plant], at_head_time(week, schedule.volume_hm3[plant]))
        traces += steps(week, "Spillway's capacity", room, _FLOW, {"color": INK, "width": 1, "dash": "dash"})
    if not traces:
        return []
    drawn = steps(week, "Spill", spill, _FLOW, {"color": ORANGE}, fill="tozeroy", fillcolor="#f3cf80")
    return [Panel(f"Spill ({_FLOW})", 80, drawn + traces, FROM_ZERO)]


def _volume_panel(solution: Solution, plant: int) -> Panel:
    week, volume = solution.week, solution.schedule.volume_hm3[plant]
    least, greatest = week.river.plants[plant].volume_hm3
    end = float(edges(week)[-1])
    shown = [volume]
    traces = [curve(week, "Volume", volume, "hm³", {"color": GREEN})]
    if solution.revision is not None:
        shown.append(solution.revision.old.volume_hm3[plant])
        traces.insert(0, curve(week, "Old plan", shown[-1], "hm³", OLD))
    traces += _range_lines(week, least, greatest)
    if limit := _find_limit(week, plant, VOLUME):
        traces += limit_steps(week, limit, ("Week's least", "Week's greatest"), "hm³")
        traces += crosses(edges(week)[1:], volume[1:], limit.excess(volume[1:]))
        shown += [limit.low, limit.high]
    if (final := week.states[plant].final_volume_hm3) is not None:
        shown.append(np.unique(final))
        traces.append(_end_target_marker(end, shown[-1].tolist()))
    # A week moves a large reservoir little: an axis from limit to limit would show a flat line.
    # The nearer limit gives the scale, unless the week has limits of its own.
    nearer = least if volume.min() - least < greatest - volume.max() else greatest
    shown.append(np.array([] if limit else [nearer]))
    return Panel("Volume (hm³)", 120, traces, fitted(np.concatenate(shown)))


def level_panels(schedule: Schedule, plant: int) -> list[Panel]:
    """Return a panel of the reservoir's level, or none if that is not given or never moves."""
    week, level = schedule.week, levels_m(schedule)[plant]
    owner = week.river.plants[plant]
    if not np.ptp(ends_m := level_m(owner.forebay, owner.volume_hm3)):
        return []
    traces = [curve(week, "Level", level, "m", {"color": BLUE}, 3)]
    traces += _range_lines(week, *ends_m.round(2).tolist())
    if limit := _find_limit(week, plant, VOLUME):
        low, high = (
            np.where(np.isfinite(ends), level_m(owner.forebay, ends.clip(*owner.volume_hm3)), np.nan)
            for ends in (limit.low, limit.high)
        )
        in_metres = Limit(limit.rule, plant, low, high, None)
        traces += limit_steps(week, in_metres, ("Least level", "Greatest level"), "m")
        level = np.r_[level, low, high]
    else:
        level = np.r_[level, ends_m[int(level.min() - ends_m[0] >= ends_m[1] - level.max())]]
    return [Panel("Level (m)", 80, traces, fitted(level, 5e-5))]


def _range_lines(week: Week, least: float, greatest: float) -> list[Json]:
    """Return lines at the two ends of the reservoir's range."""
    return [
        {"type": "scatter", "mode": "lines", "name": f"{name}: {value:,g}", "x": [0, float(edges(week)[-1])]}
        | {"y": [value, value], "line": {"color": INK, "width": 1, "dash": dash}, "hoverinfo": "skip"}
        for name, value, dash in (("Greatest", greatest, "dash"), ("Least", least, "dot"))
    ]


def _end_target_marker(x: float, volumes_hm3: list[float]) -> Json:
    name = "End target" if len(volumes_hm3) == 1 else "End range"
    mode = "markers" if len(volumes_hm3) == 1 else "lines+markers"
    marker = {"symbol": "triangle-left", "size": 10, "color": INK}
    style = {"line": {"color": INK, "width": 5}, "marker": marker, "cliponaxis": False, "hoverinfo": "skip"}
    return scatter(mode, name, [x] * len(volumes_hm3), volumes_hm3, **style)


def river_figure(solution: Solution) -> Json:
    """Plot the whole river's power, with its demand, reserve and price."""
    week = solution.week
    panels = _power_panels(solution, None, "Power of the whole river (MW)", 130)
    if week.price is not None:
        price = steps(week, "Price", week.price, "per MWh", {"color": VERMILION})
        panels.append(Panel("Price (per MWh)", 100, price))
    return _stacked_figure(solution, panels)


def plant_figure(solution: Solution, plant: int) -> Json:
    """Plot one plant's units, power, flows, reservoir and water value."""
    week, schedule, panels = solution.week, solution.schedule, []
    if week.river.plants[plant].units:
        panels += [_unit_commitment_panel(solution, plant), *_power_panels(solution, plant, "Power (MW)", 90)]
    panels += [_flow_panel(schedule, plant), *spill_panels(schedule, plant)]
    panels += [_volume_panel(solution, plant), *level_panels(schedule, plant)]
    if solution.water_value_per_hm3 is not None:
        value = solution.water_value_per_hm3[plant]
        unit = "revenue per hm³" if week.objective == "revenue" else "MWh per hm³"
        traces = steps(week, "Water value", value, unit, {"color": PURPLE})
        panels.append(Panel(f"Marginal value of water ({unit})", 90, traces, fitted(value)))
    return _stacked_figure(solution, panels)


def _stacked_figure(solution: Solution, panels: list[Panel]) -> Json:
    figure = stack(panels, names_width_px(solution.week.river))
    if solution.revision is not None:
        x = float(edges(solution.week)[solution.revision.first_period])
        place = {"xref": "x", "yref": "paper"}
        line = {"type": "line", "line": {"color": INK, "width": 1.5, "dash": "dashdot"}}
        figure["layout"]["shapes"] = [line | place | {"x0": x, "x1": x, "y0": 0, "y1": 1}]
    return figure


def _power_mw(schedule: Schedule, plant: int | None) -> Floats:
    power_mw = plant_power_mw(schedule)
    return np.asarray(power_mw.sum(axis=0) if plant is None else power_mw[plant])


def _power_panels(solution: Solution, plant: int | None, title: str, height_px: int) -> list[Panel]:
    """Return panels of a plant's or the river's power, with any demand and reserve."""
    week, power_mw = solution.week, _power_mw(solution.schedule, plant)
    traces = steps(week, "Power", power_mw, "MW", {"color": BLUE}, fill="tozeroy", fillcolor="#d5e7f4")
    if solution.revision is not None:
        traces += steps(week, "Old plan", _power_mw(solution.revision.old, plant), "MW", OLD)
    panels = [Panel(title, height_px, traces, FROM_ZERO)]
    if demand := _find_limit(week, plant, DEMAND):
        traces += steps(week, "Demand", demand.low, "MW", {"color": INK, "dash": "dot"})
        if (demand.excess(power_mw) > 1e-3).any():
            short, over = (demand.low - power_mw).clip(0), (power_mw - demand.high).clip(0)
            missed = steps(week, "Shortfall", short, "MW", {"color": VERMILION}, fill="tozeroy")
            missed += steps(week, "Surplus", -over, "MW", {"color": PURPLE, "dash": "dot"}, fill="tozeroy")
            panels.append(Panel("Demand missed (MW): shortfall above zero, surplus below", 80, missed))
    if reserve := _find_limit(week, plant, RESERVE):
        held = solution.schedule.measure(reserve)
        lines = steps(week, "Reserve", held, "MW", {"color": GREEN})
        lines += limit_steps(week, reserve, ("Required", ""), "MW")
        lines += crosses(middles(week), held, reserve.excess(held), "Short")
        panels.append(Panel("Spinning reserve (MW)", 80, lines, FROM_ZERO))
    return panels
