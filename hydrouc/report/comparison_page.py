"""report.html of a comparison: the gains beside the model's error, and each week's flows and heads."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from hydrouc.arrays import Bools
from hydrouc.formats.base.inputs import InputFile
from hydrouc.history.outcome import Comparison, Operation, WeekOutcome
from hydrouc.report import comparison_tables as tables
from hydrouc.report.page import render
from hydrouc.report.plotting import BLUE, FONT, FROM_ZERO, GRID, INK, ORANGE, SKY, Json, Panel, label, stack
from hydrouc.report.time_axis import fitted

_MOST_FINDINGS = 200
_HATCHED = {"shape": "/", "fgcolor": INK, "bgcolor": SKY, "solidity": 0.15}


def comparison_page(comparison: Comparison, inputs: Sequence[InputFile] = ()) -> str:
    findings = tables.finding_lines(comparison)
    return render(
        "comparison.html",
        inputs,
        comparison=comparison,
        headline=tables.headline(comparison),
        verdict=tables.verdict(comparison),
        table=tables.week_table(comparison),
        legend=tables.LEGEND,
        skipped=tables.skipped_lines(comparison),
        assumptions=tables.assumption_lines(comparison.weeks),
        breaches=tables.breach_lines(comparison.weeks),
        findings=findings[:_MOST_FINDINGS],
        histogram=_histogram(comparison),
        weeks=[(week, _week_figure(week)) for week in comparison.weeks],
    )


def _histogram(comparison: Comparison) -> Json:
    gains = np.array([round(week.gain_mwh) / 1e3 for week in comparison.weeks])
    inside = np.array([bool(week.within_error) for week in comparison.weeks])
    rough = max(float(np.ptp(np.r_[0.0, gains])) / 12, 1e-3)
    width = min(at for at in 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10]) if at >= rough)
    bins = np.floor(gains / width + 1e-9).astype(int)
    places = np.arange(min(bins.min(), 0), bins.max() + 1)
    kinds: list[tuple[str, Bools, Json]] = [("Weeks", ~inside, {"color": BLUE})]
    if inside.any():
        kinds = [("Beyond the model's error", ~inside, {"color": BLUE})]
        kinds.append(("Inside the model's error", inside, {"pattern": _HATCHED}))
    traces = [
        {"type": "bar", "name": name, "marker": marker, "width": 0.94 * float(width)}
        | {
            "x": (width * (places + 0.5)).tolist(),
            "y": (bins[chosen] == places[:, None]).sum(axis=1).tolist(),
        }
        | {"hovertemplate": "%{y} weeks<extra></extra>"}
        for name, chosen, marker in kinds
    ]
    most = int(np.unique(bins, return_counts=True)[1].max())
    layout = {
        "height": 280,
        "font": FONT,
        "barmode": "stack",
        "margin": {"l": 60, "r": 20, "t": 30, "b": 50},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "xaxis": {"title": {"text": "Optimised less real (GWh)"}, "dtick": float(width), "fixedrange": True},
        "yaxis": {"title": {"text": "Weeks"}, "gridcolor": GRID, "dtick": 1 + most // 8, "fixedrange": True},
    }
    return {"data": traces, "layout": layout}


def _week_figure(week: WeekOutcome) -> Json:
    def lines(ways: tuple[Operation, Operation], key: str, unit: str) -> list[Json]:
        styles = ({"color": ORANGE, "width": 2.5}, {"color": BLUE, "width": 1.2})
        return [
            {"type": "scatter", "mode": "lines", "name": name, "line": style | {"shape": "hv"}}
            | {"y": [*getattr(way, key), getattr(way, key)[-1]], "x": list(week.edges_hours)}
            | {"hovertemplate": f"{name}: %{{y:,}} {unit}<extra></extra>"}
            for name, way, style in zip(("Real", "Optimised"), ways, styles, strict=True)
        ]

    panels = []
    for plant in week.plants:
        name, ways = label(plant.name), (plant.recorded, plant.optimised)
        if plant.has_units:
            panels.append(
                Panel(f"{name}: turbined flow (m³/s)", 90, lines(ways, "turbined_m3s", "m³/s"), FROM_ZERO)
            )
            heads = fitted(np.array([way.head_m for way in ways]))
            panels.append(Panel(f"{name}: head (m)", 80, lines(ways, "head_m", "m"), heads))
        if not plant.has_units or any(any(way.spill_m3s) for way in ways):
            panels.append(Panel(f"{name}: spill (m³/s)", 60, lines(ways, "spill_m3s", "m³/s"), FROM_ZERO))
    figure, start = stack(panels, 60), datetime.fromisoformat(week.start)
    days = range(0, round(week.edges_hours[-1]) + 1, 24)
    figure["layout"]["xaxis"] |= {
        "tickvals": list(days),
        "ticktext": [(start + timedelta(hours=hours)).strftime("%a %d %b") for hours in days],
        "range": [0, week.edges_hours[-1]],
        "unifiedhovertitle": {"text": "Hour %{x:.0f}"},
    }
    return figure
