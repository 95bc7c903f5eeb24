"""A dispatch's charts of power, commitment and frequency. page.js labels their periods with times."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.system.results import Security, lowest_outage
from hydrouc.report.plotting import (
    BLUE,
    FROM_ZERO,
    GREEN,
    INK,
    OLD,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Json,
    Panel,
    label,
    numbers,
    shortened,
    stack,
)
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import Cluster, System, Thermal
from hydrouc.system.totals import totals_mw
from hydrouc.words import counted

_LIMIT = {"color": VERMILION, "dash": "dot"}
_NEW = {"color": BLUE, "width": 2}
_POINTS = 601
MOST_GROUPS = 5
_LEFT_PX, _RIGHT_PX = 130, 230
_NAME_LETTERS = 18
_NAMED_ROWS = 45
_LEGEND_LETTERS = 30
_NOTHING_MW = 1e-3
# One hue from dark to light, so that the order of cost reads without colour.
_THERMAL = ("#4f2f10", "#8a5414", "#c47f17", "#eeb04a", "#f9dfa6")
_GREY, _PALE, _NAVY = "#8793a0", "#c3cad2", "#2b4a8b"
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, INK)
_HATCH = {"bgcolor": "#fff", "size": 6, "solidity": 0.35}
_DASHES = ("solid", "dash", "dot")
MOST_LINES = 9  # in a panel; more become rows of shades
MOST_AREAS = 20  # that are drawn


def full_load_cost_per_mwh(unit: Thermal) -> float:
    """Return a thermal unit's average cost at its greatest power."""
    period = int(unit.max_mw.argmax())
    mw = float(unit.max_mw[period])
    per_mwh = unit.cost_per_mwh[period] + mw * unit.cost_per_mw2h[period]
    cost = unit.fixed_cost_per_hour[period] + mw * per_mwh
    if unit.cost_curve:
        cost += np.interp(mw, *np.array(unit.cost_curve).T)
    return float(cost / mw) if mw > 0 else 0.0


def merit_order(outcome: Outcome) -> list[int]:
    """Return the indices of the thermal units that run at all, the cheapest first."""
    used = np.flatnonzero(outcome.dispatch.running.any(axis=1)).tolist()
    return sorted(used, key=lambda index: full_load_cost_per_mwh(outcome.system.thermals[index]))


def _cost_range(rising: list[float]) -> str:
    """Format the first and last of some rising costs, as "10 to 30/MWh"."""
    return " to ".join(dict.fromkeys(f"{rising[end]:z,.0f}" for end in (0, -1))) + "/MWh"


def groups(outcome: Outcome) -> list[tuple[str, list[int]]]:
    """Group the running units for a chart's legend: by name, by family, or else in bands of cost."""
    units, order = outcome.system.thermals, merit_order(outcome)
    families = defaultdict(list)
    for index in order:
        families[re.sub(r"[ _#-]?\d{1,6}$", "", units[index].name)].append(index)
    if 1 < len(families) <= MOST_GROUPS and all(families):
        return [(name if len(some) > 1 else units[some[0]].name, some) for name, some in families.items()]
    if len(order) <= MOST_GROUPS:
        return [(units[index].name, [index]) for index in order]
    energy = outcome.dispatch.thermal_mw[order].sum(axis=1)
    shares = (np.cumsum(energy) - energy / 2) / (energy.sum() or 1.0)
    # The last band is narrow, so that the peaking units show.
    bands = np.searchsorted([0.3, 0.6, 0.85, 0.97], shares)
    found = []
    for band in np.unique(bands):
        some = np.array(order)[bands == band].tolist()
        costs = [full_load_cost_per_mwh(units[index]) for index in some]
        found.append((f"{counted(len(some), 'unit')} at {_cost_range(costs)}", some))
    return found


def _cluster_cost_per_mwh(cluster: Cluster) -> float:
    return float(cluster.cost_per_mwh.mean()) + cluster.fixed_cost_per_hour / (cluster.unit_max_mw or np.inf)


def cluster_order(outcome: Outcome) -> list[int]:
    """Return the clusters' indices, the cheapest at full load first."""
    clusters = outcome.system.clusters
    return sorted(range(len(clusters)), key=lambda index: _cluster_cost_per_mwh(clusters[index]))


def thermal_layers(outcome: Outcome, area: int | None) -> list[tuple[str, Floats]]:
    """Return the name and power of each group of units or clusters, the cheapest first."""
    system, dispatch = outcome.system, outcome.dispatch
    layers = []
    for name, some in groups(outcome):
        here = [index for index in some if area in (None, system.thermals[index].area)]
        layers.append((full_load_cost_per_mwh(system.thermals[some[0]]), name, dispatch.thermal_mw[here]))
    used = [index for index in cluster_order(outcome) if dispatch.cluster_mw[index].any()]
    for band in np.array_split(used, min(len(used), MOST_GROUPS)) if used else ():
        costs = [_cluster_cost_per_mwh(system.clusters[index]) for index in band]
        name = system.clusters[band[0]].name if len(band) == 1 else f"Clusters at {_cost_range(costs)}"
        here = [index for index in band if area in (None, system.clusters[index].area)]
        layers.append((costs[0], name, dispatch.cluster_mw[here]))
    return [(name, rows.sum(axis=0)) for _, name, rows in sorted(layers, key=lambda layer: layer[0])]


def styles() -> Iterator[Json]:
    """Return an endless cycle of colours and dashes for a chart's lines."""
    pairs = zip(itertools.cycle(_COLOURS), itertools.cycle(_DASHES))
    return ({"color": colour, "dash": dash} for colour, dash in pairs)


def figure(panels: list[Panel]) -> Json:
    """Stack panels into one Plotly figure, with the margins of the dispatch's report."""
    drawn = stack(panels, _LEFT_PX)
    drawn["layout"]["margin"]["r"] = _RIGHT_PX
    drawn["layout"]["hoverlabel"] = {"namelength": -1}
    return drawn


def line(name: str, unit: str, style: Json) -> Json:
    """Return a Plotly line trace without its points. `name` is escaped, so it may be a user's."""
    named = {"name": label(shortened(name, _LEGEND_LETTERS)), "hovertemplate": f"%{{y:,}} {unit}"}
    return {"type": "scatter", "mode": "lines", "line": {"width": 1.5} | style} | named


def steps(name: str, values: Floats, unit: str, style: Json, decimals: int = 2) -> Json:
    """Return a Plotly trace that draws one value for each period as a step line."""
    # The ends repeat outside the axis, so that the first and last steps are whole.
    points = {"x0": -0.5, "dx": 1, "y": numbers(np.r_[values[0], values, values[-1]], decimals)}
    return line(name, unit, style | {"shape": "hvh"}) | points


def shades(
    title: str, names: list[str], values: Floats, meaning: str, colours: list[str], low: int = 0
) -> Panel:
    """Return a heat map of percentages, with a row for each name. NaN stays white."""
    every = -(-len(names) // _NAMED_ROWS)
    cells = [[None if cell is None else int(cell) for cell in row] for row in numbers(values, 0)]
    height_px = min(max(20 * len(names), 70), 15 * _NAMED_ROWS)
    marks = [low, (low + 100) // 2, 100]
    trace = {
        "type": "heatmap",
        "x0": 0.5,
        "dx": 1,
        "y": list(map(label, names)),
        "z": cells,
        "zmin": low,
        "zmax": 100,
        "ygap": 2 if every == 1 else 0,
        "colorscale": [[place / (len(colours) - 1), colour] for place, colour in enumerate(colours)],
        "colorbar": {"yanchor": "bottom", "lenmode": "pixels", "len": min(height_px, 160), "thickness": 12}
        | {"tickvals": marks, "ticktext": [f"{mark} %" for mark in marks], "outlinewidth": 0, "ypad": 6},
        "hoverongaps": False,
        "hovertemplate": f"%{{y}}: %{{z}} % {meaning}<extra></extra>",
    }
    axis = {
        "type": "category",
        "range": [len(names) - 0.5, -0.5],
        "showgrid": False,
        "tickvals": list(range(0, len(names), every)),
        "ticktext": [label(shortened(name, _NAME_LETTERS)) for name in names[::every]],
    }
    thinned = f"; one row in {every} is named" if every > 1 else ""
    return Panel(title + thinned, height_px, [trace], axis)


def _area(name: str, values_mw: Floats, colour: str, hatch: str = "") -> list[Json]:
    """Return a filled layer of the power stack, or nothing if it is 0 throughout."""
    if not (np.abs(values_mw) > _NOTHING_MW).any():
        return []
    fill: Json = {"stackgroup": "drawn" if values_mw.sum() < 0 else "given", "fillcolor": colour}
    if hatch:
        fill["fillpattern"] = {"shape": hatch, "fgcolor": colour} | _HATCH
    return [steps(name, values_mw, "MW", {"width": 0, "color": colour}, 1) | fill]


def _thermal_layers(outcome: Outcome, area: int | None) -> list[Json]:
    """Return the thermal layers of the power stack. Each has the same shade in every area."""
    fleet, traces = thermal_layers(outcome, area), []
    for (name, power_mw), shade in zip(fleet, np.linspace(0, len(_THERMAL) - 1, len(fleet)), strict=True):
        traces += _area(name, power_mw, _THERMAL[round(shade)])
    return traces


def stack_panel(outcome: Outcome, totals: dict[str, Floats], area: int | None = None) -> Panel:
    """Return the panel that stacks power by kind against the demand, of one area or of all."""
    system, traces, nothing = outcome.system, _thermal_layers(outcome, area), np.zeros(outcome.system.periods)
    here = [index for index, river in enumerate(system.rivers) if area in (None, river.area)]
    rivers_mw, imported_mw = outcome.account.river_mw[here], totals.get("import", nothing)
    river = system.rivers[here[0]].name if len(here) == 1 else "Rivers"
    pumped_mw = totals["pump"] + (-rivers_mw).clip(0).sum(axis=0)
    traces += [
        *_area(river, rivers_mw.clip(0).sum(axis=0), SKY),
        *_area("Hydro turbines", totals["turbine"], BLUE),
        *_area("From stores", totals.get("store_output", nothing), _NAVY),
        *_area("Renewables", totals["renewable"], GREEN),
        *_area("Net import", imported_mw.clip(0), _PALE),
        *_area("Unserved", totals["deficit"], VERMILION, "x"),
        *_area("Curtailed", totals["curtailed"], GREEN, "/"),
        *_area("Pumping", -pumped_mw, PURPLE),
        *_area("Into stores", -totals.get("store_input", nothing), _NAVY, "."),
        *_area("Net export", imported_mw.clip(max=0), _PALE),
        *_area("Drawn by idle units", -totals["idle"], _GREY),
        *_area("Surplus", -totals["surplus"], _GREY, "\\"),
        steps("Demand", totals["demand"], "MW", {"color": INK, "width": 2}, 1),
    ]
    # The legend then reads from the top, as the stack does.
    ranks = [place if trace.get("stackgroup") == "drawn" else -place for place, trace in enumerate(traces)]
    ranked = [trace | {"legendrank": 100 + rank} for trace, rank in zip(traces, ranks, strict=True)]
    if area is None:
        return Panel("Power against demand (MW)", 380, ranked, FROM_ZERO)
    return Panel(f"{label(system.areas[area].name)} (MW)", 220, ranked, FROM_ZERO)


def power_figure(outcome: Outcome) -> Json:
    """Return the figure of the power stack, the marginal prices and the spinning reserve."""
    totals, has_reserve = totals_mw(outcome), outcome.system.reserve_mw.any()
    panels = [stack_panel(outcome, totals)]
    if outcome.price_per_mwh is not None:
        names = [area.name for area in outcome.system.areas] if outcome.system.areas[1:] else ["Energy"]
        rows = zip(names[:MOST_AREAS], outcome.price_per_mwh, styles(), strict=False)
        prices = [steps(name, row, "per MWh", style) for name, row, style in rows]
        if has_reserve and outcome.reserve_price_per_mwh is not None:
            style = {"color": ORANGE, "dash": "dot"}
            prices.append(steps("Reserve", outcome.reserve_price_per_mwh, "per MW and hour", style))
        some = f"; the first {MOST_AREAS} areas" if names[MOST_AREAS:] else ""
        title = f"Marginal price (per MWh), with the commitment fixed{some}"
        panels.append(Panel(title, 140, prices, FROM_ZERO))
    if has_reserve:
        held = steps("Held", totals["reserve"], "MW", {"color": BLUE}, 1)
        asked = steps("Required", totals["required_reserve"], "MW", {"color": VERMILION, "dash": "dot"}, 1)
        panels.append(Panel("Spinning reserve (MW)", 110, [held, asked], FROM_ZERO))
    return figure(panels)


def cluster_figure(outcome: Outcome) -> Json | None:
    """Return the heat map of each cluster's running units; None without clusters."""
    if not (clusters := outcome.system.clusters):
        return None
    running, order = outcome.dispatch.cluster_running, cluster_order(outcome)
    most = np.array([[each.units_for(each.available_mw).max() or 1.0] for each in clusters])
    shares = np.where(running > 0, 100 * running / most, np.nan)[order]
    names = [clusters[index].name for index in order]
    title = "Running units (% of the most available); white is none"
    return figure([shades(title, names, shares, "of its units", list(_THERMAL[::-1]))])


def commitment_figure(outcome: Outcome) -> Json | None:
    """Return the heat map of each thermal unit's output; None if none runs."""
    if not (order := merit_order(outcome)):
        return None
    units, dispatch = [outcome.system.thermals[index] for index in order], outcome.dispatch
    capacity_mw = np.array([[unit.max_mw.max() or 1.0] for unit in units])
    loads = np.where(dispatch.running[order], 100 * dispatch.thermal_mw[order] / capacity_mw, np.nan)
    names, title = [unit.name for unit in units], "Output (% of capacity); white is off"
    return figure([shades(title, names, loads, "of capacity", list(_THERMAL[::-1]))])


def _limit_hz(security: Security) -> float | None:
    """Return the nadir limit that was asked for, if any."""
    return security.secured.criteria.nadir_hz if security.secured else None


def _floor_hz(system: System, security: Security) -> float:
    """Return the lowest frequency that an axis shows, so that a collapse does not flatten the rest."""
    nominal, limit = system.grid.nominal_hz, _limit_hz(security)
    return min(0.9 * nominal, nominal - 1.5 * (nominal - (limit or nominal)))


def _hz_axis(system: System, security: Security, lowest_hz: float, highest_hz: float) -> Json:
    """Return a frequency axis that spans these values and the nadir limit."""
    low = max(min(lowest_hz, _limit_hz(security) or lowest_hz), _floor_hz(system, security))
    margin = 0.06 * (highest_hz - low) or 0.1
    return {"range": [low - margin, highest_hz + margin]}


def _nadir_panel(system: System, security: Security) -> Panel:
    series = [("Secured" if security.secured else "Nadir", security.outages.nadir_hz.min(axis=0), _NEW)]
    if security.secured:
        series.insert(0, ("Without security", security.secured.plain_outages.nadir_hz.min(axis=0), OLD))
    traces = [steps(name, row, "Hz", style, 3) for name, row, style in series]
    floor = _floor_hz(system, security)
    if (limit := _limit_hz(security)) is not None:
        traces.append(steps("Threshold", np.full(system.periods, limit), "Hz", _LIMIT, 3))
    for _, row, style in series:
        if len(below := np.flatnonzero(row < floor)):
            marker = {"symbol": "triangle-down", "size": 9, "color": style["color"]}
            traces.append(
                {"type": "scatter", "mode": "markers", "name": "Below the axis", "hoverinfo": "skip"}
                | {"x": (below + 0.5).tolist(), "y": [floor] * len(below), "marker": marker}
            )
    axis = _hz_axis(system, security, min(float(row.min()) for _, row, _ in series), system.grid.nominal_hz)
    return Panel("Nadir after each period's worst outage (Hz)", 240, traces, axis)


def _rocof_panel(system: System, security: Security) -> Panel:
    secured, rates = security.secured, security.outages.rocof_hz_per_s.max(axis=0)
    traces = [steps("Secured" if secured else "RoCoF", rates, "Hz/s", _NEW, 3)]
    if secured:
        before = secured.plain_outages.rocof_hz_per_s.max(axis=0)
        traces.insert(0, steps("Without security", before, "Hz/s", OLD, 3))
        if (limit := secured.criteria.rocof_hz_per_s) is not None:
            traces.append(steps("Limit", np.full(system.periods, limit), "Hz/s", _LIMIT, 3))
    return Panel("Highest rate of change of frequency (Hz/s)", 110, traces, FROM_ZERO)


def _reserve_panels(security: Security) -> list[Panel]:
    outages, run = security.outages, security.outages.operation
    held = steps("Held", run.reserve_mw.sum(axis=0), "MW", _NEW, 1)
    lost = steps("Largest outage", outages.loss_mw.max(axis=0), "MW", {"color": ORANGE}, 1)
    panels = [Panel("Primary reserve (MW)", 110, [held, lost], FROM_ZERO)]
    if len(used := np.flatnonzero(run.running.any(axis=1))) and (most_mw := run.reserve_mw.max()) > 0:
        shares = np.where(run.running, 100 * run.reserve_mw / most_mw, np.nan)[used]
        title = f"Primary reserve by unit (% of {most_mw:.4g} MW); white is off"
        names = [outages.machines[index] for index in used]
        panels.append(shades(title, names, shares, f"of {most_mw:.4g} MW", ["#e4eef5", SKY, BLUE, "#08306b"]))
    return panels


def period_figure(system: System, security: Security) -> Json:
    """Return the figure of each period's nadir, RoCoF and primary reserve."""
    panels = _nadir_panel(system, security), _rocof_panel(system, security), *_reserve_panels(security)
    return figure(list(panels))


def _against(title: str, panel: Panel, **x_axis: object) -> Json:
    """Return a figure whose x axis is not the periods, but has this title."""
    drawn = figure([panel])
    drawn["layout"]["xaxis"] |= {"title": {"text": title}, "fixedrange": True, **x_axis}
    return drawn


def trajectory_figure(system: System, security: Security) -> tuple[list[str], Json]:
    """Return a sentence on each of the worst outages, and the figure of the frequency after them."""
    outages, secured = security.outages, security.secured
    cases = [("Secured" if secured else "Worst outage", outages, *lowest_outage(outages), _NEW)]
    if secured:
        row, period = lowest_outage(secured.plain_outages)
        if period != cases[0][3]:
            worst = int(outages.worst[period])
            cases.insert(0, ("Secured, same period", outages, worst, period, {"color": SKY}))
        cases.insert(0, ("Without security", secured.plain_outages, row, period, OLD))
    times_s, traces, remarks = np.linspace(0, system.grid.window_s, _POINTS), [], []
    drawn: list[Floats] = [np.array([system.grid.nominal_hz])]
    for name, own, row, period, style in cases:
        if own.happens[row, period]:
            drawn.append(own.trajectory_hz(row, period, times_s))
            traces.append(line(name, "Hz", style) | {"x0": 0, "dx": times_s[1], "y": numbers(drawn[-1], 4)})
            nadir_hz, later = own.nadir_hz[row, period], np.isinf(own.nadir_s[row, period])
            end = f"{'settles at' if later else 'nadir'} {nadir_hz:.3f} Hz" if nadir_hz > 0 else "collapse"
            remarks.append(
                f"{name}: {shortened(own.names[row], 60)} loses {own.loss_mw[row, period]:,.1f} MW at "
                f"{system.when(period)}; {end}."
            )
    if (limit := _limit_hz(security)) is not None:
        traces.append(line("Threshold", "Hz", _LIMIT) | {"x": [0, times_s[-1]], "y": [limit, limit]})
    every = np.concatenate(drawn)
    axis = _hz_axis(system, security, float(np.nanmin(every)), float(np.nanmax(every)))
    return remarks, _against("Seconds after the outage", Panel("Frequency (Hz)", 260, traces, axis))


def convergence_figure(security: Security) -> Json | None:
    """Return the figure of cost and bound by iteration; None if there is nothing to show."""
    if (secured := security.secured) is None:
        return None
    costs, bounds = ([getattr(each, key) for each in secured.iterations] for key in ("cost", "bound"))
    if all(value is None for value in costs + bounds):
        return None
    # Cuts that failed their test steered the search all the same.
    bound = "Master's value (no bound)" if secured.method == "benders" else "Bound"
    bound += " (assumed)" * (secured.test is not None and secured.method != "benders")
    traces = [
        line(name, "", style)
        | {"mode": "lines+markers", "x0": 1, "dx": 1, "y": numbers(np.array(row, float))}
        for name, row, style in (("Best secure cost", costs, _NEW), (bound, bounds, {"color": ORANGE}))
    ]
    plain = [round(secured.plain.account.cost, 2)] * 2
    traces.append(line("Without security", "", OLD) | {"x": [0.5, len(costs) + 0.5], "y": plain})
    return _against("Iteration", Panel("Cost", 200, traces), tick0=0, dtick=1 + len(costs) // 15)
