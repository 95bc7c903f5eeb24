"""Turn MINLPLib's hydroenergy instances into weeks; with --solve, also run hydrouc and SCIP on them.

SRC_DIR holds hydroenergy1.json to 3.json. Each becomes OUT_DIR/NAME.toml, with NAME-river.toml and
NAME-series.csv. An instance gives power as flow times a factor that is linear in two volumes. That
factor becomes a head, at an assumed efficiency of 90 % which cancels out; the dates are invented.
"""

import json
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

if not __package__:  # run as a file
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.common import (
    full_path,
    machine,
    markdown,
    number,
    parser_for,
    percent,
    read_summary,
    run_warm,
)
from benchmarks.week_files import write_week
from hydrouc.river.model import River
from hydrouc.river.physics import HM3_PER_M3S_HOUR, MW_PER_M3S_M
from hydrouc.river.week import PlantState, Week

_EFFICIENCY = 0.9
_METRES_PER_FACTOR = HM3_PER_M3S_HOUR / (MW_PER_M3S_M * _EFFICIENCY)  # the factor is in MWh for each hm3
Table = dict[str, Any]


def _plant(plant: Table, below: Table | None) -> Table:
    ramp_m3s = plant["q_ramp"] / HM3_PER_M3S_HOUR
    keys: Table = {
        "name": f"Plant {plant['id']}",
        "volume_hm3": [plant["v_min"], plant["v_max"]],
        "start_cost": plant["startup_cost"],
        "turbined_ramp_m3s_per_hour": [ramp_m3s, ramp_m3s],
        "forebay": {"polynomial": [_METRES_PER_FACTOR * plant["k0"], _METRES_PER_FACTOR * plant["k_own"]]},
        "tailrace": {"polynomial": [0.0]},
        "unit": [
            {
                "name": "G1",
                "flow_m3s": [plant["q_min"] / HM3_PER_M3S_HOUR, plant["q_max"] / HM3_PER_M3S_HOUR],
                "power_mw": [plant["p_min"], plant["p_max"]],
                "efficiency": {"polynomial": [_EFFICIENCY, 0, 0, 0, 0, 0]},
            }
        ],
    }
    if below is not None:
        ends = (below["v_min"], below["v_max"])
        keys["downstream"] = f"Plant {below['id']}"
        keys["tailrace"]["backwater"] = {
            "source": "downstream",
            "level_m": [_METRES_PER_FACTOR * (below["k0"] + below["k_own"] * volume) for volume in ends],
            "rise_m": [_METRES_PER_FACTOR * plant["k_down"] * volume for volume in ends],
        }
    return keys


def as_week(instance: Table) -> Week:
    plants = {plant["id"]: plant for plant in instance["plants"]}
    river = [_plant(plant, plants.get(plant["downstream"])) for plant in plants.values()]
    return Week(
        river=River.model_validate({"name": instance["name"], "head_at": "end", "plant": river}),
        times=tuple(
            datetime(2026, 1, 5, tzinfo=UTC) + timedelta(hours=t) for t in range(instance["periods"])
        ),
        step_hours=1.0,
        objective="revenue",
        inflow_m3s=np.array([plant["inflow"] for plant in plants.values()]) / HM3_PER_M3S_HOUR,
        price=np.array(instance["price"], dtype=float),
        states=tuple(
            PlantState(initial_volume_hm3=at["v_initial"], final_volume_hm3=at["v_final"])
            for at in plants.values()
        ),
    )


def scip(instance: Table, seconds: float) -> tuple[float | None, float, float]:
    """SCIP's objective, bound and time on the instance as published."""
    from pyscipopt import Model, quicksum

    began, model, hours = time.perf_counter(), Model(), range(instance["periods"])
    plants = {plant["id"]: plant for plant in instance["plants"]}
    flow, spill = ({key: [model.addVar() for _ in hours] for key in plants} for _ in range(2))
    volume = {
        key: [model.addVar(lb=at["v_min"], ub=at["v_max"]) for _ in hours] for key, at in plants.items()
    }
    earned = []
    for key, plant in plants.items():
        stored, ran = plant["v_initial"], 0
        for t in hours:
            on, start, power, q = model.addVar(vtype="B"), model.addVar(), model.addVar(), flow[key][t]
            arrivals = quicksum(
                flow[up][t] + spill[up][t] for up, at in plants.items() if at["downstream"] == key
            )
            below = volume[plant["downstream"]][t] if plant["downstream"] else 0
            model.addCons(volume[key][t] == stored + plant["inflow"][t] + arrivals - q - spill[key][t])
            model.addCons(
                power == q * (plant["k0"] + plant["k_own"] * volume[key][t] - plant["k_down"] * below)
            )
            for value, name in ((q, "q"), (power, "p")):
                model.addCons(value >= plant[f"{name}_min"] * on)
                model.addCons(value <= plant[f"{name}_max"] * on)
            if t:
                model.addCons(-plant["q_ramp"] <= (q - flow[key][t - 1] <= plant["q_ramp"]))
            model.addCons(start >= on - ran)
            earned.append(instance["price"][t] * power - plant["startup_cost"] * start)
            stored, ran = volume[key][t], on
        model.addCons(stored == plant["v_final"])
    model.setObjective(quicksum(earned), "maximize")
    model.hideOutput()
    model.setParam("limits/time", seconds)
    model.optimize()
    return model.getObjVal() if model.getNSols() else None, model.getDualbound(), time.perf_counter() - began


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("source", metavar="SRC_DIR", type=full_path)
    parser.add_argument("out", metavar="OUT_DIR", type=full_path)
    parser.add_argument("--solve", action="store_true", help="run both solvers and print a table")
    parser.add_argument("--scip-seconds", type=float, default=60, help="SCIP's time limit (60)")
    options = parser.parse_args()
    if not (files := sorted(options.source.glob("hydroenergy*.json"))):
        parser.error(f"{options.source} holds no hydroenergy*.json")
    rows = []
    for file in files:
        instance = json.loads(file.read_text(encoding="utf-8"))
        credit = f"MINLPLib's {file.stem}, converted. Levels and dates are stand-ins."
        week = write_week(as_week(instance), options.out, file.stem, credit)
        if not options.solve:
            print(week)
            continue
        with tempfile.TemporaryDirectory() as scratch:
            run = run_warm(week, Path(scratch, "out"), Path(scratch, "tables")).checked()
            summary = read_summary(Path(scratch, "out"))
        ours = (summary["objective"], summary["bound"], run.seconds)
        for name, (objective, bound, seconds) in (
            ("hydrouc", ours),
            ("SCIP", scip(instance, options.scip_seconds)),
        ):
            shares = (
                percent(value and value / instance["best_known"] - 1, "+") for value in (objective, bound)
            )
            rows.append([file.stem, name, number(objective, 1), *shares, number(seconds, 1)])
    if rows:
        print(markdown(["instance", "solver", "objective", "to best known, %", "bound, %", "s"], rows))
        print(machine())


if __name__ == "__main__":
    main()
