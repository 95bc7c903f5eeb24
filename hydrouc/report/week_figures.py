"""The figures of a schedule: one for the river, and one for each plant."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.report.plotting import BLUE, FROM_ZERO, GREEN, INK, OLD, PURPLE, VERMILION, Json, Panel, stack
from hydrouc.report.time_axis import crosses, edges, fitted, limit_steps, middles, steps
from hydrouc.report.unit_chart import names_width_px, unit_panel
from hydrouc.report.water_panels import flow_panel, level_panels, limit_of, spill_panels, volume_panel
from hydrouc.river.figures import plant_power_mw
from hydrouc.river.schedule import Schedule
from hydrouc.river.solution import Solution


def river_figure(solution: Solution) -> Json:
    week = solution.week
    panels = _power_panels(solution, None, "Power of the whole river (MW)", 130)
    if week.price is not None:
        price = steps(week, "Price", week.price, "per MWh", {"color": VERMILION})
        panels.append(Panel("Price (per MWh)", 100, price))
    return _figure(solution, panels)


def plant_figure(solution: Solution, plant: int) -> Json:
    week, schedule, panels = solution.week, solution.schedule, []
    if week.river.plants[plant].units:
        panels += [unit_panel(solution, plant), *_power_panels(solution, plant, "Power (MW)", 90)]
    panels += [flow_panel(schedule, plant), *spill_panels(schedule, plant)]
    panels += [volume_panel(solution, plant), *level_panels(schedule, plant)]
    if solution.water_value_per_hm3 is not None:
        value = solution.water_value_per_hm3[plant]
        unit = "revenue per hm³" if week.objective == "revenue" else "MWh per hm³"
        traces = steps(week, "Water value", value, unit, {"color": PURPLE})
        panels.append(Panel(f"Marginal value of water ({unit})", 90, traces, fitted(value)))
    return _figure(solution, panels)


def _figure(solution: Solution, panels: list[Panel]) -> Json:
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
    """Power, and with it whatever demand and reserve ask of this plant or of the river."""
    week, power_mw = solution.week, _power_mw(solution.schedule, plant)
    traces = steps(week, "Power", power_mw, "MW", {"color": BLUE}, fill="tozeroy", fillcolor="#d5e7f4")
    if solution.revision is not None:
        traces += steps(week, "Old plan", _power_mw(solution.revision.old, plant), "MW", OLD)
    panels = [Panel(title, height_px, traces, FROM_ZERO)]
    if demand := limit_of(week, plant, "demand"):
        traces += steps(week, "Demand", demand.low, "MW", {"color": INK, "dash": "dot"})
        if (demand.excess(power_mw) > 1e-3).any():
            short, over = (demand.low - power_mw).clip(0), (power_mw - demand.high).clip(0)
            missed = steps(week, "Shortfall", short, "MW", {"color": VERMILION}, fill="tozeroy")
            missed += steps(week, "Surplus", -over, "MW", {"color": PURPLE, "dash": "dot"}, fill="tozeroy")
            panels.append(Panel("Demand missed (MW): shortfall above zero, surplus below", 80, missed))
    if reserve := limit_of(week, plant, "reserve"):
        held = solution.schedule.measure(reserve)
        lines = steps(week, "Reserve", held, "MW", {"color": GREEN})
        lines += limit_steps(week, reserve, ("Required", ""), "MW")
        lines += crosses(middles(week), held, reserve.excess(held), "Short")
        panels.append(Panel("Spinning reserve (MW)", 80, lines, FROM_ZERO))
    return panels
