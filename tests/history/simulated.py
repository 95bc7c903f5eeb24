"""The shipped simulated record, as a History and as weeks, without the product's reader."""

from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from hydrouc.formats.river.reader import read_river
from hydrouc.history.record import History, PlantRecord
from hydrouc.river.schedule import Plan
from hydrouc.river.week import Outage, PlantState, Week

FOLDER = Path(__file__).parents[2] / "plants" / "saguenay"
RIVER = read_river(FOLDER / "river.toml")


@cache
def shipped():
    return pd.read_csv(FOLDER / "history.csv")


def of_units(table, plant, quantity):
    return np.array([table[f"{plant.name}.{unit.name}.{quantity}"] for unit in plant.units], dtype=float)


def volumes_hm3(table, plant):
    return np.interp(table[f"{plant.name}.forebay_m"], plant.forebay.level_m, plant.forebay.axis)


def history_of(table):
    first, second = (int(datetime.fromisoformat(time).timestamp()) for time in table["time"].iloc[:2])
    edges = first + (second - first) * np.arange(len(table) + 1)
    quantities = ("turbined_m3s", "spill_m3s", "inflow_m3s", "power_mw", "tailrace_m")
    records = tuple(
        PlantRecord(
            **{name: np.array(table[f"{plant.name}.{name}"], dtype=float) for name in quantities},
            volume_hm3=np.r_[volumes_hm3(table, plant), np.nan],
            unit_flow_m3s=of_units(table, plant, "flow_m3s"),
            unit_power_mw=of_units(table, plant, "power_mw"),
            unit_out=of_units(table, plant, "available") == 0,
        )
        for plant in RIVER.plants
    )
    return History(RIVER, edges, np.full(len(edges), -5 * 3600), records)


def week_and_plan(table):
    """Hourly rows. The last one only gives the final volumes."""
    times = tuple(map(datetime.fromisoformat, table["time"]))
    rows, states, outages = table.iloc[:-1], [], []
    for plant in RIVER.plants:
        first, last = volumes_hm3(table, plant)[[0, -1]]
        flows = of_units(rows, plant, "flow_m3s")
        running = tuple(unit.name for unit, flow in zip(plant.units, flows[:, 0], strict=True) if flow)
        states.append(PlantState(initial_volume_hm3=first, final_volume_hm3=last, running=running))
        for unit, available in zip(plant.units, of_units(rows, plant, "available"), strict=True):
            for start, end in np.flatnonzero(np.diff(np.r_[1, available, 1])).reshape(-1, 2):
                outages.append(Outage(plant=plant.name, unit=unit.name, start=times[start], end=times[end]))
    inflow, spill = (
        np.array([rows[f"{plant.name}.{name}"] for plant in RIVER.plants], dtype=float)
        for name in ("inflow_m3s", "spill_m3s")
    )
    plan = Plan(tuple(of_units(rows, plant, "flow_m3s") for plant in RIVER.plants), spill)
    return Week(RIVER, times[:-1], 1.0, "energy", inflow, None, tuple(states), tuple(outages)), plan
