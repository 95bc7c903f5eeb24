"""A plant's units by period: power as a shade, outages hatched, starts marked."""

import numpy as np

from hydrouc.arrays import Bools
from hydrouc.report.plotting import INK, ORANGE, Json, Panel, label, numbers
from hydrouc.river.model import River
from hydrouc.river.schedule import STOPPED_M3S
from hydrouc.river.solution import Solution

_ROW_PX = 24
_LEAST_PX = 120  # room for the legend and the colour bar
_TICK_CHARACTERS = 25


def unit_panel(solution: Solution, plant: int) -> Panel:
    names = [unit.name for unit in solution.week.river.plants[plant].units]
    traces = [
        _power(solution, plant),
        _outages(solution.week.available(plant)),
        _starts(solution.schedule.started[plant]),
    ]
    y_axis = {
        "range": [len(names) - 0.5, -0.5],
        "tickvals": list(range(len(names))),
        "ticktext": [label(_shortened(name)) for name in names],
        "showgrid": False,
        "zeroline": False,
    }
    title = "Units: the darker, the more power; white is stopped"
    return Panel(title, max(_LEAST_PX, _ROW_PX * len(names)), traces, y_axis)


def names_width_px(river: River) -> int:
    """The left margin of every figure, so that their time axes line up."""
    longest = max(len(_shortened(unit.name)) for plant in river.plants for unit in plant.units)
    return max(70, 16 + 8 * longest)


def spans(flags: Bools) -> list[tuple[int, int]]:
    """(first, one past the last) of each run of true values."""
    edges = np.flatnonzero(np.diff(np.r_[0, flags.astype(int), 0])).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _shortened(name: str) -> str:
    """Keep both ends: the names of one plant's units often differ only in their last characters."""
    half = _TICK_CHARACTERS // 2
    return name if len(name) <= _TICK_CHARACTERS else f"{name[:half]}…{name[-half:]}"


def _power(solution: Solution, plant: int) -> Json:
    flow_m3s = solution.schedule.plan.flow_m3s[plant]
    running = flow_m3s > STOPPED_M3S
    return {
        "type": "heatmap",
        "x": list(range(solution.week.periods + 1)),
        "y0": 0,
        "dy": 1,
        "ygap": 3,
        "z": numbers(np.where(running, solution.schedule.power_mw[plant], np.nan)),
        "customdata": numbers(flow_m3s),
        "colorscale": [[0, "#b3d7f0"], [0.5, "#3f8fc5"], [1, "#08306b"]],
        "showscale": bool(running.any()),
        "colorbar": {"orientation": "h", "lenmode": "pixels", "len": 140, "thickness": 9, "nticks": 4}
        | {"xanchor": "left", "yanchor": "bottom", "ypad": 0, "outlinewidth": 0, "tickangle": 0}
        | {"title": {"text": "MW", "side": "top"}},
        "hoverongaps": False,
        "hovertemplate": "Unit %{y}: %{z} MW at %{customdata} m³/s<extra></extra>",
    }


def _outages(available: Bools) -> Json:
    outages = [(unit, first, end) for unit, free in enumerate(available) for first, end in spans(~free)]
    return {
        "type": "bar",
        "name": "Outage",
        "orientation": "h",
        "y": [unit for unit, _, _ in outages],
        "base": [first for _, first, _ in outages],
        "x": [end - first for _, first, end in outages],
        "width": 0.85,
        "marker": {"color": "#e6e6e6", "pattern": {"shape": "/", "fgcolor": INK, "bgcolor": "#e6e6e6"}},
        "hoverinfo": "skip",
    }


def _starts(started: Bools) -> Json:
    units, periods = np.nonzero(started)
    return {
        "type": "scatter",
        "name": "Start",
        "mode": "markers",
        "x": periods.tolist(),
        "y": units.tolist(),
        "marker": {
            "symbol": "triangle-right",
            "size": 12,
            "color": ORANGE,
            "line": {"color": INK, "width": 1},
        },
        "cliponaxis": False,
        "hoverinfo": "skip",
    }
