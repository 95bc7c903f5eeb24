"""report.html of water values, and the table that the terminal shares with it."""

from collections.abc import Sequence

import numpy as np

from hydrouc.formats.base.inputs import InputFile
from hydrouc.formats.study.water_value_results import value_unit
from hydrouc.report.page import render
from hydrouc.report.plotting import BLUE, GREEN, ORANGE, SKY, VERMILION, Json, Panel, label, numbers, stack
from hydrouc.study.model import Study
from hydrouc.study.water_values.recursion import ReservoirValues
from hydrouc.study.water_values.run import WaterValueResult
from hydrouc.words import counted

_FILLS = {10: VERMILION, 30: ORANGE, 50: GREEN, 70: SKY, 90: BLUE}  # per cent of the range


def reservoir_rows(result: WaterValueResult) -> list[list[str]]:
    """Return each reservoir's status and median value as rows of text, the headings first."""
    rows = [["Reservoir", "Status", "Passes", "Last change", f"Median value, {value_unit(result)}"]]
    for each in result.reservoirs:
        moved = "-" if each.change is None else f"{100 * each.change:.2f} %"
        rows.append([each.name, each.status, str(each.passes), moved, f"{each.median:z,.2f}"])
    return rows


def _panel(values: ReservoirValues, unit: str) -> Panel:
    """Return the chart panel of a reservoir's water value by week, at five fillings."""
    slopes = values.slopes[1:]
    lines = {fill: slopes[:, fill * slopes.shape[1] // 100] for fill in _FILLS}
    traces: list[Json] = [
        {"type": "scatter", "mode": "lines+markers", "name": f"{fill} % full", "x0": 1, "dx": 1}
        | {"y": numbers(line), "line": {"color": _FILLS[fill], "width": 1.5}, "marker": {"size": 3}}
        for fill, line in lines.items()
    ]
    # Near empty, a deficit or a penalty can be worth a hundred times the rest, and would flatten it.
    usual, every = 3 * float(np.percentile(lines[50], 90)), np.array(list(lines.values()))
    axis: Json = (
        {"range": [0, usual]} if 0 < usual < every.max() and every.min() >= 0 else {"rangemode": "tozero"}
    )
    return Panel(f"{label(values.name)} ({unit})", 260, traces, axis)


def water_value_page(result: WaterValueResult, inputs: Sequence[InputFile] = ()) -> str:
    """Return the HTML report of water values."""
    source, first = result.source, result.reservoirs[0]
    chart = stack([_panel(each, value_unit(result)) for each in result.reservoirs], 80)
    chart["layout"]["xaxis"] |= {"title": {"text": "End of week"}, "dtick": 1 + len(first.worth) // 20}
    return render(
        "water_values.html",
        inputs,
        name=source.name if isinstance(source, Study) else source.river.name,
        span=f"{counted(len(first.worth) - 1, 'week')}, {counted(result.scenarios, 'scenario')} and "
        + counted(len(first.levels), "level"),
        notes=result.notes,
        rows=reservoir_rows(result),
        chart=chart,
    )
