"""The charts of a dispatch's outages."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.system.results import Security, lowest_outage
from hydrouc.report.dispatch_figures import figure, line, shades, shortened, steps
from hydrouc.report.plotting import BLUE, FROM_ZERO, OLD, ORANGE, SKY, VERMILION, Json, Panel, numbers
from hydrouc.system.model import System

_LIMIT = {"color": VERMILION, "dash": "dot"}
_NEW = {"color": BLUE, "width": 2}
_POINTS = 601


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
    return figure(
        [_nadir_panel(system, security), _rocof_panel(system, security), *_reserve_panels(security)]
    )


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
            cases.insert(
                0, ("Secured, same period", outages, int(outages.worst[period]), period, {"color": SKY})
            )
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
