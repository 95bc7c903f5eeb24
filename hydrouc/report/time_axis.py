"""Series on a week's x axis, which counts typical periods; page.js labels it with times."""

from datetime import datetime

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.report.plotting import INK, VERMILION, Json, numbers
from hydrouc.river.rules.base import Limit
from hydrouc.river.week import Week

_DECIMALS = 4


def written(time: datetime) -> str:
    """Format a time with its offset set apart, because "01:00-05:00" reads as a span of four hours."""
    text = time.isoformat(" ", "seconds")
    clock, offset = text[:19].removesuffix(":00"), text[19:]
    return f"{clock} UTC{offset}" if offset else clock


def edges(week: Week) -> Floats:
    """Return the x of each period's edge, [period + 1]."""
    return np.round(week.edges_hours / week.step_hours, _DECIMALS)


def middles(week: Week) -> Floats:
    """Return the x of each period's middle."""
    return (edges(week)[:-1] + edges(week)[1:]) / 2


def steps(week: Week, name: str, values: Floats, unit: str, line: Json, **style: object) -> list[Json]:
    """Return the traces of a step line with one value a period, which the pointer finds at its middle."""
    trace = {"type": "scatter", "mode": "lines", "name": name} | style
    hover = {"hovertemplate": f"{name}: %{{y:,}} {unit}<extra></extra>"}
    line, decimals = {"width": 1.5} | line, _DECIMALS if unit in ("hm³", "m") else 2
    if week.durations_hours is None and np.isfinite(values).all():
        # The ends repeat outside the axis, so that the first and last steps are whole.
        points = {"x0": -0.5, "dx": 1, "y": numbers(np.r_[values[0], values, values[-1]], decimals)}
        return [trace | points | hover | {"line": line | {"shape": "hvh"}}]
    corners = {"x": np.repeat(edges(week), 2)[1:-1].tolist(), "y": numbers(np.repeat(values, 2), decimals)}
    unseen = {"type": "scatter", "mode": "markers", "showlegend": False}
    unseen_style = {"marker": {"color": line["color"], "size": 0.01}}
    return [
        trace | corners | {"line": line, "hoverinfo": "skip"},
        unseen | unseen_style | hover | {"x": middles(week).tolist(), "y": numbers(values, decimals)},
    ]


def curve(week: Week, name: str, at_edges: Floats, unit: str, line: Json, decimals: int = 4) -> Json:
    """Return the trace of a line through values at the periods' edges."""
    even = week.durations_hours is None
    x: Json = {"x0": 0, "dx": 1} if even else {"x": edges(week).tolist()}
    trace = {"type": "scatter", "mode": "lines", "name": name, "y": numbers(at_edges, decimals), "line": line}
    return trace | x | {"hovertemplate": f"{name}: %{{y:,}} {unit}<extra></extra>"}


def limit_steps(week: Week, limit: Limit, names: tuple[str, str], unit: str) -> list[Json]:
    """Return step lines for a limit's floor and ceiling, where it has them."""
    traces = []
    for name, values, dash in zip(names, (limit.low, limit.high), ("dot", "dash"), strict=True):
        if np.isfinite(values).any():
            traces += steps(week, name, values, unit, {"color": VERMILION, "dash": dash})
    return traces


def crosses(x: Floats, values: Floats, excess: Floats, name: str = "Limit passed") -> list[Json]:
    """Return markers for the periods in which a limit is passed."""
    if not (passed := excess > 1e-3).any():
        return []
    marker = {"symbol": "x", "size": 7, "color": VERMILION, "line": {"color": INK, "width": 0.5}}
    trace = {"type": "scatter", "mode": "markers", "name": name, "marker": marker, "hoverinfo": "skip"}
    return [trace | {"x": x[passed].tolist(), "y": numbers(values[passed], 4), "cliponaxis": False}]


def bars(week: Week, rows: list[tuple[float, int, int]], name: str, width: float, marker: Json) -> list[Json]:
    """Return a trace of horizontal bars, from (height, first period, one past the last)."""
    x = edges(week).tolist()
    trace = {"type": "bar", "name": name, "orientation": "h", "width": width, "marker": marker}
    places = {
        "y": [row for row, _, _ in rows],
        "base": [x[first] for _, first, _ in rows],
        "x": [x[end] - x[first] for _, first, end in rows],
    }
    return [trace | places | {"hoverinfo": "skip"}] if rows else []


def fitted(values: Floats, least_share: float = 1e-3) -> Json:
    """Return an axis range around the values, wide enough that rounding noise does not look like a trend."""
    known = values[np.isfinite(values)]
    if not known.size:
        return {}
    low, high = float(known.min()), float(known.max())
    margin = max(0.08 * (high - low), least_share * max(abs(low), abs(high))) or 1.0
    return {"range": [low - margin, high + margin]}
