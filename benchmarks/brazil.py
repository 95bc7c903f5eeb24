"""A real river from the Brazilian operator's figures, as colonetti/bruc (MIT) gives them.

Limits, travel times, spillways, level curves and productivity are the data's. Inflows, volumes, prices and
start charges are invented. A tailrace polynomial is tabulated, and held where it would fall, since
several of the fits dive far below the river bed within the spillway's range.
"""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.invented import invented_week
from hydrouc.river.model import River
from hydrouc.river.physics import MW_PER_M3S_M
from hydrouc.river.week import Objective, Week


def _rows(path: Path) -> list[list[str]]:
    """Without the marker lines and the header."""
    with path.open(encoding="latin-1", newline="") as file:
        return [row for row in csv.reader(file, delimiter=";") if not row[0].startswith("<")][1:]


def _plant(reservoir: list[str], production: list[str], units: list[list[str]]) -> dict[str, Any]:
    least, most, most_spill = float(reservoir[2]), float(reservoir[3]), float(reservoir[9])
    productivity, loss, loss_in_per_cent = float(production[2]), float(production[5]), production[4] == "1"
    capacity = sum(float(unit[10]) for unit in units)
    outflows = np.unique(np.r_[np.linspace(0, capacity, 17), np.linspace(capacity, capacity + most_spill, 9)])
    tailrace = np.maximum.accumulate(np.polyval([float(term) for term in production[11:16]][::-1], outflows))
    efficiency = productivity / MW_PER_M3S_M * (1 - loss / 100 if loss_in_per_cent else 1)
    mean_mw = float(np.mean([float(unit[8]) for unit in units] or [0]))
    return {
        "name": reservoir[1],
        "volume_hm3": [least, most],
        "max_spill_m3s": most_spill,
        "start_penalty_mwh": round(0.075 * mean_mw, 1),
        "start_cost": round(3 * mean_mw, 0),
        "forebay": {"polynomial": [float(term) for term in production[6:11]]},
        "tailrace": {
            "outflow_m3s": outflows.tolist(),
            "level_m": (tailrace + (0 if loss_in_per_cent else loss)).tolist(),
        },
        "unit": [
            {
                "name": f"G{number}",
                "power_mw": [float(unit[7]), float(unit[8])],
                "flow_m3s": [float(unit[9]), float(unit[10])],
                "efficiency": {"polynomial": [efficiency, 0, 0, 0, 0, 0]},
            }
            for number, unit in enumerate(units, 1)
        ],
    }


def brazil_week(folder: Path, mouth: str, objective: Objective) -> Week:
    """The plant named `mouth`, and all that lie upstream of it."""
    reservoirs = {row[1]: row for row in _rows(folder / "reservoirs.csv")}
    production = {row[0]: row for row in _rows(folder / "production.csv")}
    units, names, plants = _rows(folder / "units.csv"), [mouth], []
    for name in names:
        row = reservoirs[name]
        names += [above for above, other in reservoirs.items() if other[4] == name]
        plants.append(_plant(row, production[row[0]], [unit for unit in units if unit[1] == row[0]]))
        if name != mouth:
            plants[-1] |= {"downstream": row[4], "travel_hours": float(row[5])}
    return invented_week(
        River.model_validate({"name": f"Upstream of {mouth}", "plant": plants[::-1]}), objective
    )
