"""A week of La Palma as a system file, from soji-opa/FCUC-SODE-ML-LaPalma (after Rajabdorri)."""

import csv
from itertools import accumulate
from pathlib import Path
from typing import Any

import tomli_w

# Each week's optimum without security lies within these, by a second model.
INSECURE_COSTS = {
    "winter": (748_845, 752_678),
    "spring": (719_261, 722_490),
    "summer": (724_533, 727_712),
    "autumn": (739_597, 743_118),
}
NADIR_HZ = 46.5
# ASSUMED: the governors' time constants are unpublished, and the tables give no load damping.
# Without the lead, these gains and inertias would make the frequency oscillate.
ASSUMED_STAGES = {"lead_s": [0.0, 0.8], "lag_s": [0.3, 10.0]}
ASSUMED_DAMPING = 1.0


def _rows(file: Path) -> list[dict[str, str]]:
    with file.open(encoding="utf-8", newline="") as opened:
        return list(csv.DictReader(opened))


def _thermal(row: dict[str, str], starts: list[dict[str, str]]) -> dict[str, Any]:
    unit = {key: float(value) for key, value in row.items() if key != "unit"}
    top = unit["p_max_mw"]
    blocks = (top / 3 * unit[f"block{number}_eur_mwh"] for number in (1, 2, 3))
    return {
        "name": row["unit"],
        "min_mw": unit["p_min_mw"],
        "max_mw": top,
        "fixed_cost_per_hour": unit["no_load_eur_h"],
        "cost_curve": {
            "power_mw": [0.0, top / 3, 2 * top / 3, top],
            "cost_per_hour": [0.0, *accumulate(blocks)],
        },
        "cooling": {
            "hours_off": [float(start["hours_off_at_least"]) for start in starts],
            "cost": [float(start["cost_eur"]) for start in starts],
        },
        "ramp_up_mw_per_hour": unit["ramp_up_mw_h"],
        "ramp_down_mw_per_hour": unit["ramp_down_mw_h"],
        "min_up_hours": unit["min_up_h"],
        "min_down_hours": unit["min_down_h"],
        "hours_in_state": unit["initial_hours_off"],
        "dynamics": {
            "rating_mva": unit["rating_mva"],
            "inertia_s": unit["inertia_h_s"],
            "droop": 1 / unit["governor_gain_pu"],
        }
        | ASSUMED_STAGES,
    }


def write_week(data: Path, season: str, file: Path, hours: int = 168) -> Path:
    series = [row for row in _rows(data / "series.csv") if row["season"] == season][:hours]
    starts = _rows(data / "startup_costs.csv")
    document = {
        "name": f"La Palma, {season} (governor time constants and load damping assumed)",
        "step_hours": 1,
        "demand_mw": [float(row["demand_mw"]) for row in series],
        "frequency": {"load_damping": ASSUMED_DAMPING},
        "renewable": [
            {"name": "Wind and sun", "max_mw": [float(row["renewable_available_mw"]) for row in series]}
        ],
        "thermal": [
            _thermal(row, [start for start in starts if start["unit"] == row["unit"]])
            for row in _rows(data / "units.csv")
        ],
    }
    file.write_text(tomli_w.dumps(document), encoding="utf-8")
    return file
