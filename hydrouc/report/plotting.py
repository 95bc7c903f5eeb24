"""Figures as plain JSON for plotly.js: colours, numbers, safe labels and stacked panels."""

import html
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hydrouc.arrays import Floats

Json = dict[str, Any]

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE = "#0072b2"
SKY = "#56b4e9"
ORANGE = "#e69f00"
VERMILION = "#d55e00"
GREEN = "#009e73"
PURPLE = "#cc79a7"
YELLOW = "#f0e442"
INK = "#1b2530"
GRID = "#e3e7eb"
FONT = {"family": "system-ui, sans-serif", "size": 12, "color": INK}
OLD = {"color": "#6b7785", "width": 1.5, "dash": "dash"}  # the line of the plan that a re-plan replaces
FROM_ZERO = {"rangemode": "tozero"}

_MARGIN = {"r": 170, "t": 26, "b": 56}
_GAP_PX = 38
LEGEND_ROW_PX = 20


def label(name: str) -> str:
    """Escape a user's name for plotly.js, which reads tags and entities in every label.

    Never put the result in a hover template, where `%{...}` would be expanded too.
    """
    return html.escape(name, quote=False)


def shortened(name: str, letters: int) -> str:
    """Shorten a name by cutting out its middle, because names in a fleet differ at their ends."""
    tail = letters // 2
    return name if len(name) <= letters else f"{name[: letters - tail - 1]}…{name[-tail:]}"


def numbers(values: Floats, decimals: int = 2) -> Any:
    """Round an array into nested lists for JSON, with null in the place of NaN."""
    rounded = (np.round(values, decimals) + 0.0).astype(object)
    rounded[~np.isfinite(values)] = None
    return rounded.tolist()


def scatter(mode: str, name: str, x: object, y: object, **style: object) -> Json:
    """Return a plotly trace of lines or markers."""
    return {"type": "scatter", "mode": mode, "name": name, "x": x, "y": y} | style


@dataclass(frozen=True)
class Panel:
    """One plot in a stack of plots that share a time axis."""

    title: str
    height_px: int
    traces: list[Json]
    y_axis: Json = field(default_factory=dict)


def _legend_px(panel: Panel) -> int:
    return LEGEND_ROW_PX * sum(trace.get("showlegend", trace["type"] != "heatmap") for trace in panel.traces)


def stack(panels: list[Panel], left_px: int) -> Json:
    """Return a figure of panels above one another on one time axis, each with its title and legend."""
    heights_px = [max(panel.height_px, _legend_px(panel)) for panel in panels]
    inner_px = sum(heights_px) + _GAP_PX * (len(panels) - 1)
    layout: Json = {
        "height": inner_px + _MARGIN["t"] + _MARGIN["b"],
        "margin": _MARGIN | {"l": left_px, "autoexpand": False},
        "font": FONT,
        "hovermode": "x unified",
        "showlegend": True,
        "barmode": "overlay",
        "annotations": [],
    }
    traces = []
    top = 1.0
    for index, panel in enumerate(panels):
        suffix = str(index + 1) if index else ""
        bottom = max(0.0, top - heights_px[index] / inner_px)
        layout[f"yaxis{suffix}"] = {
            "domain": [bottom, top],
            "fixedrange": True,
            "gridcolor": GRID,
            "zerolinecolor": GRID,
            "exponentformat": "none",
            "separatethousands": True,
            "showline": True,
            "mirror": True,
            "linecolor": GRID,
        } | panel.y_axis
        layout[f"legend{suffix}"] = {"x": 1.005, "y": top, "yanchor": "top", "bgcolor": "rgba(0,0,0,0)"}
        layout[f"legend{suffix}"]["traceorder"] = "normal"
        layout["annotations"].append(
            {"text": f"<b>{panel.title}</b>", "showarrow": False, "xref": "paper", "yref": "paper"}
            | {"x": 0, "y": top, "xanchor": "left", "yanchor": "bottom"}
        )
        for trace in panel.traces:
            placed = trace | {"yaxis": f"y{suffix}", "legend": f"legend{suffix}"}
            if "colorbar" in trace:
                placed["colorbar"] = trace["colorbar"] | {"x": 1.01, "y": bottom}
            traces.append(placed)
        layout["xaxis"] = {"anchor": f"y{suffix}", "gridcolor": GRID, "zeroline": False, "ticks": "outside"}
        top = bottom - _GAP_PX / inner_px
    return {"data": traces, "layout": layout}
