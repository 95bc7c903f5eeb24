"""The results folder: units.csv, plants.csv, summary.json and report.html."""

import csv
import io
import json
import math
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hydrouc import __version__
from hydrouc.arrays import Floats
from hydrouc.formats.atomic import check_folder, write_files
from hydrouc.formats.schedule_files import read_schedule
from hydrouc.river.fields import FORMAT
from hydrouc.river.solution import Solution

__all__ = [
    "FILES",
    "check_output_folder",
    "plant_columns",
    "read_schedule",
    "summary",
    "unit_columns",
    "write_results",
]

FILES = ("units.csv", "plants.csv", "summary.json", "report.html")

Columns = dict[str, list[Any]]


def _finite(value: float | None) -> float | None:
    # Adding 0.0 turns -0.0 into 0.0.
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def _by_period(values: Floats) -> list[float | None]:
    """[plant or unit, period] as one column, the earliest period first."""
    return [_finite(value) for value in values.T.ravel().tolist()]


def _times(solution: Solution, rows_per_period: int) -> list[str]:
    return [text for time in solution.week.times for text in [time.isoformat()] * rows_per_period]


def unit_columns(solution: Solution) -> Columns:
    """A row for each period and unit. Times are ISO 8601 text, because their offsets may differ."""
    week, schedule = solution.week, solution.schedule
    units = [(plant.name, unit.name) for plant in week.river.plants for unit in plant.units]
    return {
        "time": _times(solution, len(units)),
        "plant": [plant for plant, _ in units] * week.periods,
        "unit": [unit for _, unit in units] * week.periods,
        "flow_m3s": _by_period(np.vstack(schedule.plan.flow_m3s)),
        "power_mw": _by_period(np.vstack(schedule.power_mw)),
    }


def plant_columns(solution: Solution) -> Columns:
    """A row for each period and plant. Water values are None if the method gives none."""
    week, schedule, values = solution.week, solution.schedule, solution.water_value_per_hm3
    names = [plant.name for plant in week.river.plants]
    return {
        "time": _times(solution, len(names)),
        "plant": names * week.periods,
        "spill_m3s": _by_period(schedule.plan.spill_m3s),
        "volume_end_hm3": _by_period(schedule.volume_hm3[:, 1:]),
        "turbined_m3s": _by_period(schedule.plan.turbined_m3s),
        "power_mw": _by_period(np.array([power.sum(axis=0) for power in schedule.power_mw])),
        "head_m": _by_period(schedule.inlet_head_m),
        "water_value_per_hm3": [None] * (len(names) * week.periods) if values is None else _by_period(values),
    }


def summary(solution: Solution) -> dict[str, Any]:
    schedule = solution.schedule
    return {
        "objective": _finite(schedule.objective),
        "bound": _finite(solution.bound),
        "gap": _finite(solution.gap),
        "energy_mwh": _finite(schedule.energy_mwh),
        "starts": int(schedule.starts),
        "objective_kind": solution.week.objective,
        "method": solution.method,
        "status": solution.status,
        "step_seconds": {step: round(float(seconds), 3) for step, seconds in solution.step_seconds.items()},
        "notes": list(solution.notes),
        "format": FORMAT,
        "hydrouc_version": __version__,
    }


def _csv(columns: Columns) -> str:
    """The csv module writes floats with repr, which reads back exactly, and None as an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    return text.getvalue()


def check_output_folder(folder: str | PathLike[str]) -> None:
    """Raises InputError if results could not be written there, so that no run is wasted. Creates nothing."""
    check_folder(Path(folder), FILES)


def write_results(solution: Solution, folder: str | PathLike[str], report_html: str) -> None:
    """Replace all four files, or none."""
    contents = (
        _csv(unit_columns(solution)),
        _csv(plant_columns(solution)),
        json.dumps(summary(solution), indent=2, ensure_ascii=False, allow_nan=False) + "\n",
        report_html,
    )
    write_files(folder, dict(zip(FILES, contents, strict=True)))
