"""The figures of a schedule. Period t spans t to t + 1 on the x axis, which page.js labels with times."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.report.plotting import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Json,
    Panel,
    numbers,
    stack,
)
from hydrouc.report.unit_chart import names_width_px, unit_panel
from hydrouc.river.solution import Solution
from hydrouc.river.water import supply_m3s

_FROM_ZERO = {"rangemode": "tozero"}


def river_figure(solution: Solution) -> Json:
    power_mw = np.vstack(solution.schedule.power_mw).sum(axis=0)
    panels = [_power_panel("Power of the whole river (MW)", power_mw, 130)]
    if solution.week.price is not None:
        price = _steps("Price", solution.week.price, "per MWh", VERMILION)
        panels.append(Panel("Price (per MWh)", 100, [price]))
    return stack(panels, names_width_px(solution.week.river))


def plant_figure(solution: Solution, plant: int) -> Json:
    panels = [
        unit_panel(solution, plant),
        _power_panel("Power (MW)", solution.schedule.power_mw[plant].sum(axis=0), 90),
        _flow_panel(solution, plant),
        _volume_panel(solution, plant),
    ]
    if solution.water_value_per_hm3 is not None:
        value = solution.water_value_per_hm3[plant]
        unit = "MWh per hm³" if solution.week.objective == "energy" else "revenue per hm³"
        trace = _steps("Water value", value, unit, PURPLE)
        panels.append(Panel(f"Marginal value of water ({unit})", 90, [trace], _fitted(value)))
    return stack(panels, names_width_px(solution.week.river))


def _power_panel(title: str, power_mw: Floats, height_px: int) -> Panel:
    trace = _steps("Power", power_mw, "MW", BLUE) | {"fill": "tozeroy", "fillcolor": "#d5e7f4"}
    return Panel(title, height_px, [trace], _FROM_ZERO)


def _flow_panel(solution: Solution, plant: int) -> Panel:
    plan = solution.schedule.plan
    stacked = {"stackgroup": "outflow"}
    traces = [_steps("Turbined", plan.turbined_m3s[plant], "m³/s", SKY) | stacked | {"fillcolor": "#cde8f9"}]
    if np.round(plan.spill_m3s[plant], 2).any():
        spill = _steps("Spill, on top", plan.spill_m3s[plant], "m³/s", ORANGE, width=0)
        traces.append(spill | stacked | {"fillcolor": ORANGE})
    name = "Inflow and arrivals" if solution.week.river.above(plant) else "Inflow"
    traces.append(_steps(name, supply_m3s(solution.week, plan.outflow_m3s)[plant], "m³/s", INK, width=1))
    return Panel("Flows (m³/s)", 120, traces, _FROM_ZERO)


def _volume_panel(solution: Solution, plant: int) -> Panel:
    volume_hm3 = solution.schedule.volume_hm3[plant]
    least, greatest = solution.week.river.plants[plant].volume_hm3
    line = {"type": "scatter", "mode": "lines"}
    traces = [
        line
        | {"name": "Volume", "x0": 0, "dx": 1, "y": numbers(volume_hm3, 4), "line": {"color": GREEN}}
        | {"hovertemplate": "Volume: %{y:,} hm³<extra></extra>"}
    ]
    for name, limit, dash in (("Greatest", greatest, "dash"), ("Least", least, "dot")):
        traces.append(
            line
            | {"name": f"{name}: {limit:,g}", "x": [0, solution.week.periods], "y": [limit, limit]}
            | {"line": {"color": INK, "width": 1, "dash": dash}, "hoverinfo": "skip"}
        )
    # A week moves a large reservoir little: an axis from limit to limit would show a flat line.
    nearer = least if volume_hm3.min() - least < greatest - volume_hm3.max() else greatest
    return Panel("Volume (hm³)", 120, traces, _fitted(np.r_[volume_hm3, nearer]))


def _steps(name: str, values: Floats, unit: str, colour: str, width: float = 1.5) -> Json:
    """One value a period. The ends repeat outside the axis, so that the first and last steps are whole."""
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "x0": -0.5,
        "dx": 1,
        "y": numbers(np.r_[values[0], values, values[-1]]),
        "line": {"shape": "hvh", "color": colour, "width": width},
        "hovertemplate": f"{name}: %{{y:,}} {unit}<extra></extra>",
    }


def _fitted(values: Floats) -> Json:
    """An axis around the values, wide enough that rounding noise does not look like a trend."""
    known = values[np.isfinite(values)]
    if not known.size:
        return {}
    low, high = float(known.min()), float(known.max())
    margin = max(0.08 * (high - low), 1e-3 * max(abs(low), abs(high))) or 1.0
    return {"range": [low - margin, high + margin]}
