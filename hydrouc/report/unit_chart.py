"""A plant's units by period: power as a shade, pumping and outages as patterns, orders as strips."""

import numpy as np

from hydrouc.arrays import Bools
from hydrouc.report.plotting import GREEN, INK, ORANGE, PURPLE, VERMILION, YELLOW, Json, Panel, label, numbers
from hydrouc.report.time_axis import bars, edges, spans
from hydrouc.river.model import River
from hydrouc.river.solution import Solution
from hydrouc.river.week import Order, Week

_ROW_PX = 24
_NARROW_ROW_PX = 15
_MANY_UNITS = 16
_LEGEND_ROW_PX = 20
_COLOUR_BAR_PX = 76
_TICK_CHARACTERS = 25
_ORDER_STYLES = {"Must run": (GREEN, ""), "Fixed output": (YELLOW, "|"), "Derated": (ORANGE, "\\")}


def unit_panel(solution: Solution, plant: int) -> Panel:
    week, directions = solution.week, solution.schedule.plan.directions(plant)
    names = [unit.name for unit in week.river.plants[plant].units]
    row_px = _ROW_PX if len(names) <= _MANY_UNITS else _NARROW_ROW_PX
    marks = [
        *bars(week, _rows(directions < 0), "Pumping", 0.85, _patterned(PURPLE, ".")),
        *bars(week, _rows(~week.in_service(plant)), "Outage", 0.85, _patterned("#e6e6e6", "/")),
        *_orders(week, plant),
    ]
    if solution.revision is not None:
        changed = solution.revision.old.plan.directions(plant) != directions
        outline = {"color": "rgba(0,0,0,0)", "line": {"color": VERMILION, "width": 2}}
        marks += bars(week, _rows(changed), "Unlike the old plan", 0.85, outline)
    marks.append(_starts(week, solution.schedule.started[plant], row_px // 2))
    y_axis = {
        "range": [len(names) - 0.5, -0.5],
        "tickvals": list(range(len(names))),
        "ticktext": [label(_shortened(name)) for name in names],
        "showgrid": False,
        "zeroline": False,
    }
    height_px = max(_COLOUR_BAR_PX + _LEGEND_ROW_PX * len(marks), row_px * len(names))
    title = "Units: the darker, the more power; white is stopped"
    return Panel(title, height_px, [*_power(solution, plant), *marks], y_axis)


def names_width_px(river: River) -> int:
    """The left margin of every figure, so that their time axes line up."""
    longest = max((len(_shortened(unit.name)) for plant in river.plants for unit in plant.units), default=0)
    return max(70, 16 + 8 * longest)


def _shortened(name: str) -> str:
    """Keep both ends: the names of one plant's units often differ only in their last characters."""
    half = _TICK_CHARACTERS // 2
    return name if len(name) <= _TICK_CHARACTERS else f"{name[:half]}…{name[-half:]}"


def _rows(flags: Bools) -> list[tuple[float, int, int]]:
    return [(unit, first, end) for unit, row in enumerate(flags) for first, end in spans(row)]


def _patterned(colour: str, shape: str) -> Json:
    return {"color": colour, "pattern": {"shape": shape, "fgcolor": INK, "bgcolor": colour, "size": 7}}


def _power(solution: Solution, plant: int) -> list[Json]:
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


def _kinds(order: Order) -> list[bool]:
    """In the order of `_ORDER_STYLES`."""
    fixed = order.fixed_mw is not None
    return [order.must_run and not fixed, fixed, order.max_mw is not None or order.max_flow_m3s is not None]


def _orders(week: Week, plant: int) -> list[Json]:
    """An order to run lies along the foot of the unit's row, and a derating along its top."""
    owner, traces = week.river.plants[plant], []
    names = [unit.name for unit in owner.units]
    for kind, (name, (colour, shape)) in enumerate(_ORDER_STYLES.items()):
        rows = [
            (names.index(order.unit) + (-0.3 if name == "Derated" else 0.3), first, end)
            for order in week.orders
            if order.plant == owner.name and _kinds(order)[kind]
            for first, end in spans(week.touched(order))
        ]
        traces += bars(
            week, rows, name, 0.3, _patterned(colour, shape) | {"line": {"color": "#fff", "width": 1}}
        )
    return traces


def _starts(week: Week, started: Bools, size_px: int) -> Json:
    units, periods = np.nonzero(started)
    outline = {"color": INK, "width": 1}
    return {
        "type": "scatter",
        "name": "Start",
        "mode": "markers",
        "x": edges(week)[periods].tolist(),
        "y": units.tolist(),
        "marker": {"symbol": "triangle-right", "size": size_px, "color": ORANGE, "line": outline},
        "cliponaxis": False,
        "hoverinfo": "skip",
    }
