"""Show a comparison: the tables that the terminal shares, and report.html with its figures."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np

from hydrouc.arrays import Bools
from hydrouc.formats.base.inputs import InputFile
from hydrouc.history.outcome import Comparison, PlantOperation, WeekOutcome, model_error
from hydrouc.report.page import render
from hydrouc.report.plotting import BLUE, FONT, FROM_ZERO, GRID, INK, ORANGE, SKY, Json, Panel, label, stack
from hydrouc.report.time_axis import fitted

WITHIN = "~"
LEGEND = (
    "Energies are in GWh, less the charges for starts. Real is the record replayed through the model, not "
    "the meter. Starts is optimised less real. Error is the model's hourly rms error against the meter; "
    f"{WITHIN} marks a gain that is inside it."
)
_MOST_FINDINGS = 200
_HATCHED = {"shape": "/", "fgcolor": INK, "bgcolor": SKY, "solidity": 0.15}


def week_table(comparison: Comparison) -> list[list[str]]:
    """Return a row of text for each week, below two of headings, like Table 2 of Séguin et al. (2016)."""
    names = comparison.plant_names if len(comparison.plant_names) > 1 else []
    tops = [cell for name in (*names, "Total") for cell in (name, "")]
    rows = [
        ["", "", *tops, "Difference", "", "", ""],
        ["Week", "From", *["Optimised", "Real"] * (len(names) + 1), "GWh", "%", "Starts", "Error %"],
    ]
    for week in comparison.weeks:
        pairs = [(at.optimised.net_mwh, at.recorded.net_mwh) for at in week.plants if at.name in names]
        pairs.append((week.optimised_mwh, week.recorded_mwh))
        energies = [f"{mwh / 1e3:,.3f}" for pair in pairs for mwh in pair]
        error, mark = model_error([week]), WITHIN if week.within_error else ""
        gains = [f"{week.gain_mwh / 1e3:+z.3f}", f"{mark}{week.gain_percent:+z.2f}", f"{week.more_starts:+d}"]
        rms = f"{error.rms_percent:.2f}" if error else "-"
        rows.append([str(week.number), week.start[:10], *energies, *gains, rms])
    return rows


def headline(comparison: Comparison) -> dict[str, str]:
    """Return a comparison's main figures as text, by label."""
    weeks, error, saved = comparison.weeks, model_error(comparison.weeks), comparison.water_saved
    worse = [week.number for week in weeks if week.worse]
    keys = ("gain_mwh", "loading_gain_mwh", "timing_gain_mwh")
    gain, loading, timing = (f"{comparison.mean(key) / 1e3:+z,.3f} GWh a week" for key in keys)
    which = f" (worse: {ranges(worse)})" if worse else ""
    errors = f"{error.rms_percent:.2f} % rms, {error.bias_percent:+z.2f} % bias" if error else "unknown"
    water = f"{saved[0]:,.2f} hm3 a week, {saved[1]:.2f} %" if saved else "needs unit data"
    return {
        "Weeks not worse": f"{len(weeks) - len(worse)} of {len(weeks)}{which}",
        "Mean gain": f"{gain}, {comparison.gain_percent:+z.2f} %",
        "Model error": errors,
        "From better loading": loading,
        "From moving water": timing,
        "Water saved at the same power": water,
    }


def verdict(comparison: Comparison) -> str:
    """Return a sentence on whether the mean gain is larger than the model's error."""
    if comparison.within_error is None:
        return "The record has no power meter, so nothing shows how far this gain can be trusted."
    inside = sum(bool(week.within_error) for week in comparison.weeks)
    count = f"as is that of {inside} of the {len(comparison.weeks)} weeks" if inside else "in every week"
    if comparison.within_error:
        return f"The mean gain is inside the model's error, {count}: the record cannot confirm it."
    if inside:
        count = f"but in {inside} of the {len(comparison.weeks)} weeks the gain is inside it"
    return f"The mean gain is larger than the model's error, {count}."


def assumption_lines(comparison: Comparison) -> list[str]:
    """Return each assumption once, with the weeks that it concerns."""
    numbers = defaultdict(list)
    for week in comparison.weeks:
        for text in week.assumptions:
            numbers[text].append(week.number)
    ranked = sorted(numbers.items(), key=lambda pair: -len(pair[1]))
    return [f"week{'s' * (len(at) > 1)} {ranges(at)}: {text}" for text, at in ranked]


def breach_lines(comparison: Comparison) -> list[str]:
    """Return a line for each of the model's limits that the record breaks."""
    return [f"week {week.number}: {text}" for week in comparison.weeks for text in week.breaches]


def skipped_lines(comparison: Comparison) -> list[str]:
    """Return a line for each run of weeks that were skipped for the same reason."""
    reasons = groupby(comparison.skipped, lambda each: each.reason)
    groups = ((reason, [each.number for each in group]) for reason, group in reasons)
    return [f"week{'s' * (len(at) > 1)} {ranges(at)}: {reason}" for reason, at in groups]


def finding_lines(comparison: Comparison) -> list[str]:
    """Return a line for each fault that screening found."""
    return [
        f"{row['start']}, {row['column'] or 'all columns'}: {row['kind']}, {row['detail']}; {row['action']}"
        for row in comparison.findings
    ]


def ranges(numbers: list[int]) -> str:
    """Format numbers as ranges, as --weeks takes them: 1-3,7."""
    runs = ([number for _, number in run] for _, run in groupby(enumerate(numbers), lambda at: at[1] - at[0]))
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def comparison_page(comparison: Comparison, inputs: Sequence[InputFile] = ()) -> str:
    """Return the HTML of a comparison's report."""
    findings = finding_lines(comparison)
    return render(
        "comparison.html",
        inputs,
        comparison=comparison,
        headline=headline(comparison),
        verdict=verdict(comparison),
        table=week_table(comparison),
        legend=LEGEND,
        skipped=skipped_lines(comparison),
        assumptions=assumption_lines(comparison),
        breaches=breach_lines(comparison),
        findings=findings[:_MOST_FINDINGS],
        histogram=_gain_histogram(comparison),
        weeks=[(week, _week_figure(week)) for week in comparison.weeks],
    )


def _gain_histogram(comparison: Comparison) -> Json:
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
    x = (width * (places + 0.5)).tolist()
    traces = [
        {"type": "bar", "name": name, "marker": marker, "width": 0.94 * float(width), "x": x}
        | {"y": (bins[chosen] == places[:, None]).sum(axis=1).tolist()}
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
    def lines(ways: tuple[PlantOperation, PlantOperation], key: str, unit: str) -> list[Json]:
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
            flows = lines(ways, "turbined_m3s", "m³/s")
            panels.append(Panel(f"{name}: turbined flow (m³/s)", 90, flows, FROM_ZERO))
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
