"""A study's figures as text, for the terminal too, and its report.html.

The page's size is bounded: long studies are drawn by day, and few parts are drawn.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.base.inputs import InputFile
from hydrouc.formats.study.results import StudyOutcome
from hydrouc.report import plotting as plot
from hydrouc.report.page import render
from hydrouc.report.plotting import FROM_ZERO, Json, Panel, label, numbers, stack
from hydrouc.study.model import DAY_HOURS
from hydrouc.study.statistics import Spread, Statistics
from hydrouc.words import counted

_SYSTEM = {
    "system_cost": ("System cost", 0),
    "first_pass_cost": ("First-pass cost", 0),
    "unsupplied_mwh": ("Unsupplied (MWh)", 1),
    "loss_of_load_hours": ("Loss of load (h)", 1),
    "spilled_mwh": ("Spilled (MWh)", 1),
}
# By group and figure: the heading, and the decimals.
_PARTS = {
    "areas": {key: each for key, each in _SYSTEM.items() if key != "first_pass_cost"}
    | {"mean_price_per_mwh": ("Price (/MWh)", 2), "net_export_mwh": ("Net export (MWh)", 0)},
    "links": {
        "forward_mwh": ("Forward (MWh)", 0),
        "backward_mwh": ("Backward (MWh)", 0),
        "congested_forward_hours": ("Full forward (h)", 1),
        "congested_backward_hours": ("Full backward (h)", 1),
        "congestion_rent": ("Congestion rent", 0),
    },
    "stores": {
        f"{key}_level_mwh": (f"{key.capitalize()} level (MWh)", 0)
        for key in ("lowest", "mean", "highest", "final")
    },
}


def _number(value: object, decimals: int) -> str:
    return f"{value:z,.{decimals}f}"


def headline(outcome: StudyOutcome) -> dict[str, str]:
    """Return the system's main figures as text, as plain means over the years."""
    found = outcome.statistics
    rows = {title: _number(found.mean(key), decimals) for key, (title, decimals) in _SYSTEM.items()}
    return rows | ({"Gap": f"{100 * outcome.gap:.3f} %"} if outcome.origin.gap is not None else {})


def extent(outcome: StudyOutcome) -> str:
    """Return in words how many years and weeks were run, and in which mode."""
    found = outcome.statistics
    count, total = len(found.years), len(found.study.years)
    years = counted(count, "year") if count == total else f"{count:,} of {counted(total, 'year')}"
    return f"{years} of {counted(found.study.weeks, 'week')}, {outcome.origin.commitment} mode"


def partial_warning(outcome: StudyOutcome) -> str | None:
    """Return the warning that a run was stopped before its last year, or None."""
    if outcome.stop is None:
        return None
    cause = "the time limit came" if outcome.stop == "time limit" else "the run was interrupted"
    return (
        f"Partial results: {cause} after {len(outcome.statistics.years):,} of "
        f"{counted(len(outcome.asked), 'year')}. Every figure is of those alone. Run the same command again "
        "to go on."
    )


def system_table(found: Statistics) -> list[list[str]]:
    """Return the rows of the system's annual figures with their spread, the header first."""
    table, weighted = found.table("annual", "system"), found.weighted_means("system")
    kinds = {
        key: (f"\N{EM SPACE}{key.removesuffix('_cost')}", 0)
        for key, each in table.items()
        if key.endswith("_cost") and key not in _SYSTEM and (each.least.any() or each.greatest.any())
    }
    rows = [["A year's", "Mean", "Standard deviation", "Least", "Greatest", "Standard error of the mean"]]
    rows[0] += ["Weighted mean"] if weighted else []
    for key, (title, decimals) in ({"system_cost": _SYSTEM["system_cost"]} | kinds | _SYSTEM).items():
        values = [*table[key].measures(0).values(), found.standard_error(key), *weighted.get(key, ())]
        rows.append([title, *("-" if each is None else _number(each, decimals) for each in values)])
    return rows


def part_table(found: Statistics, group: str) -> list[list[str]]:
    """Return the rows of each part's mean annual figures, the header first."""
    table, columns = found.table("annual", group), _PARTS[group]
    return [
        [group.removesuffix("s").capitalize(), *(title for title, _ in columns.values())],
        *(
            [name, *(_number(table[key].mean[part], decimals) for key, (_, decimals) in columns.items())]
            for part, name in enumerate(found.names[group])
        ),
    ]


def part_ranges(found: Statistics, group: str) -> list[list[str]]:
    """Return the range over the years of each figure of `part_table`; empty where its ends read alike."""
    table = found.table("annual", group)

    def cell(key: str, part: int, decimals: int) -> str:
        least, greatest = (_number(each[part], decimals) for each in (table[key].least, table[key].greatest))
        return "" if least == greatest else f"{least} to {greatest}"

    return [
        [cell(key, part, decimals) for key, (_, decimals) in _PARTS[group].items()]
        for part in range(len(found.names[group]))
    ]


MOST_DRAWN = 12  # parts of each kind, which bounds the page's size
_HOURLY_WEEKS = 4  # a longer study is drawn by day
_LEFT_PX = 90
_BAND = "rgba(86,180,233,0.35)"
_KIND_COLOURS = {"thermal": "#6b7785", "hydro": plot.BLUE, "wind": plot.GREEN, "solar": plot.YELLOW}
_OTHER_COLOURS = (plot.SKY, plot.ORANGE, plot.PURPLE, plot.VERMILION, "#8c6d31", "#393b79", "#b5cf6b")
# By group: the hourly figure that is drawn, its title, and the annual one that says which parts matter most.
_DRAWN = {
    "areas": ("price_per_mwh", "price (/MWh)", "demand_mwh", "demand"),
    "links": ("flow_mw", "flow (MW)", "congestion_rent", "congestion rent"),
    "stores": ("level_mwh", "level (MWh)", "highest_level_mwh", "level"),
}


@dataclass(frozen=True)
class _Section:
    """The report's table and chart for the areas, the links or the stores."""

    group: str
    table: list[list[str]]
    ranges: list[list[str]]
    figure: Json
    chosen_by: str | None  # if only some are drawn


def study_page(outcome: StudyOutcome, inputs: Sequence[InputFile] = ()) -> str:
    """Return the HTML report of a study."""
    found = outcome.statistics
    span = "hourly" if found.study.weeks <= _HOURLY_WEEKS else "daily"
    return render(
        "study.html",
        inputs,
        name=found.study.name,
        notes=outcome.notes,
        partial=partial_warning(outcome),
        extent=extent(outcome),
        headline=headline(outcome),
        system=system_table(found),
        years=_years(found) if len(found.years) > 1 else None,
        generation=_generation(found),
        sections=[_section(found, group, span) for group in _DRAWN if found.names[group]],
        span=span,
        most_drawn=MOST_DRAWN,
    )


def _years(found: Statistics) -> Json:
    """Return the bar chart of each year's system cost and unsupplied energy."""
    system, years = found.by_year("system"), [year + 1 for year in found.years]
    bars = {"type": "bar", "x": years, "showlegend": False, "hovertemplate": "%{y:,}<extra></extra>"}
    panels = [
        Panel(title, 110, [bars | {"y": numbers(system[key][:, 0], 1), "marker": {"color": colour}}])
        for key, title, colour in (
            ("system_cost", "System cost", plot.BLUE),
            ("unsupplied_mwh", "Unsupplied energy (MWh)", plot.VERMILION),
        )
        if key == "system_cost" or system[key].any()
    ]
    figure = stack(panels, _LEFT_PX + 30)
    figure["layout"]["xaxis"] |= {"title": {"text": "Year"}, "dtick": 1 + (years[-1] - years[0]) // 25}
    return figure


def _over_days(found: Statistics, panels: list[Panel]) -> Json:
    """Stack panels into a chart whose axis counts the days since the series' start."""
    figure, study = stack(panels, _LEFT_PX), found.study
    ends = [hour / DAY_HOURS for hour in (study.played_hours.start, study.played_hours.stop)]
    figure["layout"]["xaxis"] |= {"title": {"text": "Days from the start of the year"}, "range": ends}
    figure["layout"]["xaxis"]["hoverformat"] = ".2f"
    return figure


def _line(found: Statistics, values: Floats, name: str) -> Json:
    """Return a line trace of hourly or daily values, each drawn at its middle."""
    days = 7 * found.study.weeks / len(values)
    return {"type": "scatter", "mode": "lines", "name": name, "y": numbers(values)} | {
        "x0": found.study.first_day + days / 2,
        "dx": days,
    }


def _generation(found: Statistics) -> Json:
    """Return the chart of mean daily generation by kind, with demand and unsupplied power."""
    traces, colours = [], cycle(_OTHER_COLOURS)
    for kind, each in found.table("daily", "system").items():
        if (power_mw := each.mean[0] / DAY_HOURS).any():
            colour = _KIND_COLOURS.get(kind) or next(colours)
            traces.append(
                _line(found, power_mw, label(kind))
                | {"stackgroup": "given" if power_mw.sum() > 0 else "taken", "fillcolor": colour}
                | {"line": {"width": 0, "color": colour}}
            )
    areas = found.table("daily", "areas")
    demand, short = (areas[key].mean.sum(axis=0) for key in ("demand_mw", "unsupplied_mw"))
    traces.append(_line(found, demand, "demand") | {"line": {"color": plot.INK, "width": 1.5}})
    panels = [Panel("Generation and demand (MW)", 260, traces, FROM_ZERO)]
    if short.any():
        line = _line(found, short, "unsupplied") | {"line": {"color": plot.VERMILION}, "fill": "tozeroy"}
        panels.append(Panel("Unsupplied (MW)", 80, [line], FROM_ZERO))
    return _over_days(found, panels)


def _band(found: Statistics, spread: Spread, part: int, legend: bool) -> list[Json]:
    """Return the traces of one part's mean, within the band of its least and greatest year."""
    mean = _line(found, spread.mean[part], "mean") | {"line": {"color": plot.BLUE, "width": 1.5}}
    edge = {"line": {"width": 0, "color": plot.SKY}, "showlegend": False}
    band = [
        _line(found, spread.least[part], "least") | edge,
        _line(found, spread.greatest[part], "greatest") | edge | {"fill": "tonexty", "fillcolor": _BAND},
    ]
    return [*(band if spread.count > 1 else ()), mean | {"showlegend": legend}]


def _section(found: Statistics, group: str, span: str) -> _Section:
    """Return a group's table, and the chart of the parts that matter most."""
    (key, title, rank, reason), names = _DRAWN[group], found.names[group]
    first = np.argsort(-np.abs(found.table("annual", group)[rank].mean), kind="stable")[:MOST_DRAWN]
    spread = found.table(span, group)[key]
    panels = [
        Panel(f"{label(names[part])}: {title}", 100, _band(found, spread, part, not place), FROM_ZERO)
        for place, part in enumerate(sorted(first.tolist()))
    ]
    return _Section(
        group,
        part_table(found, group),
        part_ranges(found, group),
        _over_days(found, panels),
        reason if len(names) > MOST_DRAWN else None,
    )
