"""A plant's flows, spill, volume and level, each with its limits."""

import numpy as np

from hydrouc.report.plotting import BLUE, FROM_ZERO, GREEN, INK, OLD, ORANGE, PURPLE, SKY, Json, Panel
from hydrouc.report.time_axis import crosses, curve, edges, fitted, limit_steps, middles, steps
from hydrouc.river.figures import generating_m3s, levels_m, pumped_m3s
from hydrouc.river.limits import Kind, Limit, limits
from hydrouc.river.physics import level_m, spill_capacity_m3s
from hydrouc.river.routing import at_head_time, supply_m3s
from hydrouc.river.schedule import Schedule
from hydrouc.river.solution import Solution
from hydrouc.river.week import Week

_FLOW = "m³/s"


def limit_of(week: Week, plant: int | None, kind: Kind) -> Limit | None:
    return next((limit for limit in limits(week) if (limit.plant, limit.kind) == (plant, kind)), None)


def flow_panel(schedule: Schedule, plant: int) -> Panel:
    week, plan, traces = schedule.week, schedule.plan, []
    turbined, spill = generating_m3s(schedule)[plant], plan.spill_m3s[plant]
    has_units = bool(week.river.plants[plant].units)
    if has_units:
        traces += steps(
            week, "Turbined", turbined, _FLOW, {"color": SKY}, stackgroup="out", fillcolor="#cde8f9"
        )
    if np.round(spill, 2).any() or not has_units:
        name, line = "Spill, on top" if has_units else "Release", {"color": ORANGE, "width": 0}
        traces += steps(week, name, spill, _FLOW, line, stackgroup="out", fillcolor="#f3cf80")
    if (pumped := pumped_m3s(schedule)[plant]).any():
        traces += steps(
            week, "Pumped", -pumped, _FLOW, {"color": PURPLE}, fill="tozeroy", fillcolor="#efd5e4"
        )
    name = "Inflow and arrivals" if week.river.above(plant) else "Inflow"
    traces += steps(week, name, supply_m3s(week, plan.outflow_m3s)[plant], _FLOW, {"color": INK, "width": 1})
    if limit := limit_of(week, plant, "outflow"):
        traces += limit_steps(week, limit, ("Least outflow", "Greatest outflow"), _FLOW)
        traces += crosses(middles(week), turbined + spill, limit.excess(turbined + spill))
    return Panel(f"Flows ({_FLOW})", 120, traces, FROM_ZERO)


def spill_panels(schedule: Schedule, plant: int) -> list[Panel]:
    """Only where a limit on spill matters."""
    week, spill = schedule.week, schedule.plan.spill_m3s[plant]
    limit, traces = limit_of(week, plant, "spill"), []
    if limit:
        traces += limit_steps(week, limit, ("Least spill", "Greatest spill"), _FLOW)
        traces += crosses(middles(week), spill, limit.excess(spill))
    if limit_of(week, plant, "spillway") and np.round(spill, 2).any():
        room = spill_capacity_m3s(week.river.plants[plant], at_head_time(week, schedule.volume_hm3[plant]))
        traces += steps(week, "Spillway's capacity", room, _FLOW, {"color": INK, "width": 1, "dash": "dash"})
    if not traces:
        return []
    drawn = steps(week, "Spill", spill, _FLOW, {"color": ORANGE}, fill="tozeroy", fillcolor="#f3cf80")
    return [Panel(f"Spill ({_FLOW})", 80, drawn + traces, FROM_ZERO)]


def volume_panel(solution: Solution, plant: int) -> Panel:
    week, volume = solution.week, solution.schedule.volume_hm3[plant]
    least, greatest = week.river.plants[plant].volume_hm3
    end = float(edges(week)[-1])
    shown = [volume]
    traces = [curve(week, "Volume", volume, "hm³", {"color": GREEN})]
    if solution.revision is not None:
        shown.append(solution.revision.old.volume_hm3[plant])
        traces.insert(0, curve(week, "Old plan", shown[-1], "hm³", OLD))
    traces += _range_lines(week, least, greatest)
    if limit := limit_of(week, plant, "volume"):
        traces += limit_steps(week, limit, ("Week's least", "Week's greatest"), "hm³")
        traces += crosses(edges(week)[1:], volume[1:], limit.excess(volume[1:]))
        shown += [limit.low, limit.high]
    if (final := week.states[plant].final_volume_hm3) is not None:
        shown.append(np.unique(final))
        traces.append(_final(end, shown[-1].tolist()))
    # A week moves a large reservoir little: an axis from limit to limit would show a flat line.
    # The nearer limit gives the scale, unless the week has limits of its own.
    nearer = least if volume.min() - least < greatest - volume.max() else greatest
    shown.append(np.array([] if limit else [nearer]))
    return Panel("Volume (hm³)", 120, traces, fitted(np.concatenate(shown)))


def level_panels(schedule: Schedule, plant: int) -> list[Panel]:
    """None for a reservoir whose level is not given, or never moves."""
    week, level = schedule.week, levels_m(schedule)[plant]
    owner = week.river.plants[plant]
    if not np.ptp(level_m(owner.forebay, owner.volume_hm3)):
        return []
    traces = [curve(week, "Level", level, "m", {"color": BLUE}, 3)]
    ends_m = level_m(owner.forebay, owner.volume_hm3)
    traces += _range_lines(week, *ends_m.round(2).tolist())
    if limit := limit_of(week, plant, "volume"):
        low, high = (
            np.where(np.isfinite(ends), level_m(owner.forebay, ends.clip(*owner.volume_hm3)), np.nan)
            for ends in (limit.low, limit.high)
        )
        in_metres = Limit(limit.kind, plant, low, high, None)
        traces += limit_steps(week, in_metres, ("Least level", "Greatest level"), "m")
        level = np.r_[level, low, high]
    else:
        level = np.r_[level, ends_m[int(level.min() - ends_m[0] >= ends_m[1] - level.max())]]
    return [Panel("Level (m)", 80, traces, fitted(level, 5e-5))]


def _range_lines(week: Week, least: float, greatest: float) -> list[Json]:
    """The reservoir's own range."""
    return [
        {"type": "scatter", "mode": "lines", "name": f"{name}: {value:,g}", "x": [0, float(edges(week)[-1])]}
        | {"y": [value, value], "line": {"color": INK, "width": 1, "dash": dash}, "hoverinfo": "skip"}
        for name, value, dash in (("Greatest", greatest, "dash"), ("Least", least, "dot"))
    ]


def _final(x: float, volumes_hm3: list[float]) -> Json:
    name = "End target" if len(volumes_hm3) == 1 else "End range"
    return {
        "type": "scatter",
        "mode": "lines+markers" if len(volumes_hm3) > 1 else "markers",
        "name": name,
        "x": [x] * len(volumes_hm3),
        "y": volumes_hm3,
        "line": {"color": INK, "width": 5},
        "marker": {"symbol": "triangle-left", "size": 10, "color": INK},
        "cliponaxis": False,
        "hoverinfo": "skip",
    }
