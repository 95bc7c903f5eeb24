"""The folder that `water-values` writes."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hydrouc.errors import InputError
from hydrouc.formats.antares.parsing import DAYS
from hydrouc.formats.base.csv_text import Columns, csv_text
from hydrouc.formats.base.inputs import InputFile, provenance, summary_text
from hydrouc.formats.base.text import read_text
from hydrouc.formats.study.water_value_file import AXES, Kind
from hydrouc.river.fields import FORMAT
from hydrouc.study.model import WEEK_DAYS, Study
from hydrouc.study.water_values.recursion import ReservoirValues, corners
from hydrouc.study.water_values.run import WaterValueResult
from hydrouc.study.water_values.study_stages import reservoir_indices

FILES = ("water_values.toml", "water_values.csv", "summary.json", "report.html")
_HEADING = "# What the water left at each week's end is worth."
_DIGITS = 10
_PER_CENTS = np.arange(101)


def holds_own_values(folder: Path) -> bool:
    """Return whether hydrouc, and not the user, wrote the folder's water_values.toml."""
    try:
        return read_text(folder / FILES[0]).startswith(_HEADING)
    except InputError:
        return False


def kind_of(result: WaterValueResult) -> Kind:
    """Return the name of the TOML tables that hold these water values."""
    return "energy_reservoir" if isinstance(result.source, Study) else "plant"


def value_unit(result: WaterValueResult) -> str:
    """Return the unit of these water values, in words."""
    if isinstance(result.source, Study):
        return "money per MWh"
    return "MWh per hm3" if result.source.prices is None else "money per hm3"


def _short(values: list[float]) -> list[float]:
    """Round numbers to the significant digits that are written."""
    return [float(f"{value:.{_DIGITS}g}") + 0.0 for value in values]


def _end_value(values: ReservoirValues, moment: int) -> tuple[list[float], list[float]]:
    """Return a moment's curve from a worth of 0, by true corners only, so that rounding keeps it concave."""
    levels = np.array([values.levels[0], *_short(values.levels[1:-1].tolist()), values.levels[-1]])
    if (np.diff(levels) <= 0).any():
        levels = values.levels
    worth = np.array(_short((values.worth[moment] - values.worth[moment, 0]).tolist()))
    kept = corners(levels, worth, 10.0 ** (2 - _DIGITS) * float(np.abs(worth).max() / np.diff(levels).min()))
    return levels[kept].tolist(), worth[kept].tolist()


def _toml(result: WaterValueResult) -> str:
    """Return the text of water_values.toml."""
    source, kind = result.source, kind_of(result)
    lines = [f"{_HEADING} The slopes are in {value_unit(result)}."]
    if not all(each.complete for each in result.reservoirs):
        lines.append("# They had not settled when the run ended; see summary.json.")
    lines.append(f"format = {FORMAT}")
    if not isinstance(source, Study):
        lines.append(f'objective = "{source.objective}" # of the weeks that may take them')
    for week in range(1, len(result.reservoirs[0].worth)):
        until = "" if isinstance(source, Study) else f", until {source.ends[week - 1].isoformat()}"
        lines += ["", f"[[week]] # {week}{until}"]
        for values in result.reservoirs:
            levels, worth = _end_value(values, week)
            quoted = json.dumps(values.name, ensure_ascii=False).replace("\x7f", "\\u007f")
            lines.append(f"[week.{kind}.{quoted}]")
            lines += [f"end_value.{AXES[kind]} = {levels}", f"end_value.value = {worth}"]
    return "\n".join(lines) + "\n"


def _columns(result: WaterValueResult) -> Columns:
    """Return water_values.csv: the value of each layer of each reservoir in each week."""
    axis = AXES[kind_of(result)]
    keys = ("reservoir", "week", f"from_{axis}", f"to_{axis}", f"value_per_{axis.rpartition('_')[2]}")
    rows = [
        (values.name, week, *_short([values.levels[layer], values.levels[layer + 1], slope]))
        for values in result.reservoirs
        for week, slopes in enumerate(values.slopes.tolist()[1:], 1)
        for layer, slope in enumerate(slopes)
    ]
    return dict(zip(keys, map(list, zip(*rows, strict=True)), strict=True))


def antares_matrix(values: ReservoirValues, study: Study) -> str:
    """Return water values as Antares' matrix: a row for each day, a column for each per cent of level."""
    lows, highs = (values.levels[-1] * (_PER_CENTS + side).clip(0, 100) / 100 for side in (-0.5, 0.5))
    rises = [
        np.interp(highs, values.levels, each) - np.interp(lows, values.levels, each) for each in values.worth
    ]
    known = study.first_day + WEEK_DAYS * np.arange(len(rises))
    days = np.array([np.interp(np.arange(DAYS), known, each) for each in (rises / (highs - lows)).T]).T
    return "".join("\t".join(f"{value:z.6f}" for value in row) + "\n" for row in days.tolist())


def antares_names(study: Study) -> list[str]:
    """Return the name of each reservoir's Antares matrix of water values."""
    areas = (study.areas[study.hydros[index].area] for index in reservoir_indices(study))
    return [f"waterValues_{area.name}.txt" for area in areas]


def summary(result: WaterValueResult, inputs: Sequence[InputFile] = ()) -> dict[str, Any]:
    """Return the content of the water values' summary.json."""
    return {
        "status": "complete" if all(each.complete for each in result.reservoirs) else "partial",
        "weeks": len(result.reservoirs[0].worth) - 1,
        "scenarios": result.scenarios,
        "levels": len(result.reservoirs[0].levels),
        "value_unit": value_unit(result),
        "reservoirs": {
            values.name: {
                "status": values.status,
                "passes": values.passes,
                "change": values.change,
                "median_value": values.median,
                "penalty": values.penalty,
            }
            for values in result.reservoirs
        },
        "notes": list(result.notes),
        **provenance(inputs),
    }


def water_value_files(
    result: WaterValueResult, report_html: str, for_antares: bool, inputs: Sequence[InputFile] = ()
) -> dict[str, str]:
    """Return the content of every file of the water values' results, by its name."""
    figures = summary_text(summary(result, inputs))
    files = dict(zip(FILES, (_toml(result), csv_text(_columns(result)), figures, report_html), strict=True))
    if for_antares and isinstance(study := result.source, Study):
        matrices = (antares_matrix(each, study) for each in result.reservoirs)
        files |= zip(antares_names(study), matrices, strict=True)
    return files
