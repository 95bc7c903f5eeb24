"""report.html of an expansion, and the figures that the terminal shares with it."""

from collections.abc import Sequence

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.base.csv_text import Columns
from hydrouc.formats.base.inputs import InputFile
from hydrouc.formats.study.expansion_files import candidate_columns, link_columns
from hydrouc.report import plotting
from hydrouc.report.page import render
from hydrouc.report.plotting import BLUE, FROM_ZERO, GREEN, INK, ORANGE, Json, Panel, label, numbers, stack
from hydrouc.report.week_text import gap_text
from hydrouc.study.expansion.run import ExpansionResult
from hydrouc.study.model import WEEK_HOURS
from hydrouc.words import counted

MOST_CHARTED = 12  # links or candidates, which bounds the page's size
_COLOURS = (BLUE, ORANGE, GREEN, plotting.VERMILION, plotting.PURPLE, plotting.SKY)
_STOPPED = {"time limit": "stopped at the time limit", "interrupted": "interrupted"}
# By column: its heading, and its decimals if it holds numbers.
_HEADINGS: dict[str, tuple[str, int | None]] = {
    "candidate": ("Candidate", None),
    "link": ("Link", None),
    "investment_mw": ("Built, MW", 1),
    "units": ("Units", 0),
    "max_mw": ("Most, MW", 1),
    "investment_cost": ("Cost", 0),
    "annual_cost_per_mw": ("Annual cost/MW", 0),
    "annual_value_per_mw": ("Annual value/MW", 0),
    "forward_capacity_mw": ("Capacity forward, MW", 1),
    "backward_capacity_mw": ("Capacity back, MW", 1),
    "forward_flow_mw": ("Flow forward, MW", 1),
    "backward_flow_mw": ("Flow back, MW", 1),
    "full_hours": ("Hours full", 1),
}


def headline(result: ExpansionResult) -> dict[str, str]:
    """Return an expansion's costs, bound and gap as text, by their titles."""

    def money(amount: float | None, otherwise: str = "") -> str:
        return otherwise if amount is None else f"{amount:z,.{2 if abs(result.cost) < 1e4 else 0}f}"

    return {
        "Total cost": money(result.cost),
        "Bound": money(result.bound, "none"),
        "Gap": gap_text(result.gap),
        "Investment": money(result.investment_cost),
        "Operation": money(result.best.cost),
        "Without investment": money(result.cost_without, "cannot run"),
        **({} if result.chained_cost is None else {"Total, weeks chained": money(result.chained_cost)}),
    }


def status_text(result: ExpansionResult) -> str:
    """Return in words how the search ended, and after how many trials."""
    if result.status == "complete":
        return f"complete after {counted(len(result.iterations), 'trial')}"
    return f"{_STOPPED[result.status]}, with the best of {counted(len(result.iterations), 'trial')}"


def _rows(columns: Columns, missing: str) -> list[list[str]]:
    """Format columns as rows of text, the headings first."""
    shown = []
    for key, cells in columns.items():
        heading, decimals = _HEADINGS[key]
        form = "{}" if decimals is None else f"{{:z,.{decimals}f}}"
        shown.append([heading, *(missing if cell is None else form.format(cell) for cell in cells)])
    return [list(row) for row in zip(*shown, strict=True)]


def candidate_rows(result: ExpansionResult) -> list[list[str]]:
    """Return the candidates' table as rows of text, the headings first."""
    return _rows(candidate_columns(result), "-")


def expansion_page(result: ExpansionResult, inputs: Sequence[InputFile] = ()) -> str:
    """Return the HTML report of an expansion."""
    expansion = result.expansion
    ranked = np.argsort(-result.investment_mw, kind="stable").tolist()
    links = list(dict.fromkeys(expansion.candidates[index].link for index in ranked))
    return render(
        "expansion.html",
        inputs,
        result=result,
        span=f"{counted(expansion.study.weeks, 'week')}, as means over "
        + counted(len(expansion.year_shares), "year"),
        status=status_text(result),
        headline=headline(result),
        candidates=candidate_rows(result),
        links=_rows(link_columns(result), "no limit"),
        weekly=_weekly(result, links[:MOST_CHARTED]),
        convergence=_convergence(result, ranked[:MOST_CHARTED]),
        left_out=len(ranked) > MOST_CHARTED and MOST_CHARTED,
    )


def _trace(name: str, values: Floats, colour: str, decimals: int = 1, **line: str) -> Json:
    """Return a line trace against weeks or trials, counted from 1."""
    trace = {"type": "scatter", "mode": "lines+markers", "name": label(name), "x0": 1, "dx": 1}
    marks = {"line": {"color": colour, "width": 1.5} | line, "marker": {"size": 4}}
    return trace | marks | {"y": numbers(values, decimals), "yhoverformat": ",~f"}


def _counted_figure(panels: list[Panel], what: str, count: int) -> Json:
    """Stack panels into a chart whose axis counts weeks or trials."""
    figure = stack(panels, 110)
    figure["layout"]["xaxis"] |= {
        "title": {"text": what},
        "range": [0.5, count + 0.5],
        "dtick": 1 + count // 20,
        "unifiedhovertitle": {"text": f"{what} %{{x}}"},
    }
    return figure


def _weekly(result: ExpansionResult, links: list[int]) -> Json:
    """Return the chart of these links' weekly flows, capacities and marginal values."""
    use, study, panels = result.best.use, result.expansion.study, []
    for link in links:
        name = label(study.links[link].name)
        flows = [
            _trace("Flow forward", use.forward_mwh[link] / WEEK_HOURS, BLUE),
            _trace("Flow back", -use.backward_mwh[link] / WEEK_HOURS, ORANGE),
            _trace("Capacity", use.forward_room_mwh[link] / WEEK_HOURS, INK, dash="dot") | {"mode": "lines"},
            _trace("Capacity back", -use.backward_room_mwh[link] / WEEK_HOURS, INK, dash="dot")
            | {"mode": "lines", "showlegend": False},
        ]
        value = {"type": "bar", "name": "Value", "x0": 1, "dx": 1, "marker": {"color": GREEN}}
        value |= {"y": numbers(use.value_per_mw[link]), "showlegend": False}
        panels.append(Panel(f"{name}: mean flow (MW)", 110, flows))
        panels.append(Panel(f"{name}: the week's saving from one more MW", 70, [value], FROM_ZERO))
    return _counted_figure(panels, "Week", study.weeks)


def _convergence(result: ExpansionResult, candidates: list[int]) -> Json:
    """Return the chart of the cost, the bound, the gap and the investments over the trials."""
    trials = result.iterations
    tried, best, bound = np.array([(each.cost, each.best_cost, each.bound) for each in trials], float).T
    gaps = 100 * (best - bound) / np.abs(best).clip(1)
    # The first trials can cost many times the last, and would flatten the rest.
    spans = np.abs(np.r_[tried, bound] - result.cost)
    reach = max(3 * float(np.nanmedian(spans)), 1e-3 * abs(result.cost), 1.0)
    costs = [
        _trace("Trial", tried, plotting.SKY, 0)
        | {"mode": "markers", "marker": {"size": 7, "color": plotting.SKY}},
        _trace("Best", best, BLUE, 0, shape="hv"),
        _trace("Bound", bound, ORANGE, 0, shape="hv"),
    ]
    built = [
        _trace(
            result.expansion.candidates[index].name,
            np.array([each.investment_mw[index] for each in trials]),
            _COLOURS[place % len(_COLOURS)],
            dash="solid" if place < len(_COLOURS) else "dash",
        )
        for place, index in enumerate(candidates)
    ]
    gap = _trace("Gap", np.where(gaps > 1e-7, gaps, np.nan), plotting.VERMILION, 7) | {"showlegend": False}
    panels = [
        Panel(
            "Total cost, near the result", 180, costs, {"range": [result.cost - reach, result.cost + reach]}
        ),
        Panel("Gap (%), while above 0", 120, [gap], {"type": "log", "tickformat": ",~r", "nticks": 6}),
        Panel("Investment tried (MW)", 140, built, FROM_ZERO),
    ]
    return _counted_figure(panels, "Trial", len(trials))
