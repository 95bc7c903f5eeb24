"""Invented plants and weeks for the benchmarks. None of it is anyone's data."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from hydrouc.river.model import River
from hydrouc.river.week import Objective, Outage, PlantState, Week

_START = datetime(2026, 1, 5, tzinfo=UTC)
_HOURS = np.arange(168)


def invented_week(river: River, objective: Objective) -> Week:
    """Each plant gets 60 % of its capacity, or what comes from above if more. One unit is out for a day."""
    rng, means = np.random.default_rng(1), np.zeros(len(river.plants))
    inflow = np.zeros((len(means), len(_HOURS)))
    for index in river.network.upstream_first():
        arriving, capacity = means[river.network.above(index)].sum(), river.plants[index].capacity_m3s
        means[index] = max(0.6 * capacity, 1.02 * arriving)
        inflow[index] = (means[index] - arriving) * (1 + 0.15 * np.sin(_HOURS / 17 + rng.uniform(0, 6)))
    states = []
    for plant, mean in zip(river.plants, means, strict=True):
        volume = round(plant.volume_hm3[0] + 0.75 * (plant.volume_hm3[1] - plant.volume_hm3[0]), 2)
        running = tuple(unit.name for unit in plant.units[: len(plant.units) * 2 // 3])
        states.append(
            PlantState(
                initial_volume_hm3=volume,
                final_volume_hm3=volume,
                running=running,
                previous_outflow_m3s=round(float(mean), 1),
            )
        )
    daily = 12 * np.sin((_HOURS - 10) * np.pi / 12) + 7 * np.sin((_HOURS - 4) * np.pi / 6)
    price = (45 + daily - 8 * (_HOURS >= 120) + rng.normal(0, 2, len(_HOURS))).round(2)
    largest = max(river.plants, key=lambda plant: len(plant.units))
    outage = Outage(
        plant=largest.name,
        unit=largest.units[0].name,
        start=_START + timedelta(days=2),
        end=_START + timedelta(days=3),
    )
    times = tuple(_START + timedelta(hours=int(hour)) for hour in _HOURS)
    return Week(river, times, 1.0, objective, inflow.round(2), price, tuple(states), (outage,))


def many_units(count: int) -> River:
    """One plant whose units all differ in size, hill chart, forbidden zone and losses."""
    rng, units = np.random.default_rng(count), []
    for number in range(1, count + 1):
        most, peak, best = rng.uniform(90, 260), rng.uniform(0.89, 0.94), rng.uniform(0.72, 0.86)
        shares, heads = np.linspace(0.3, 1.0, 11), np.array([38.0, 44.0, 50.0])
        values = (
            peak
            - 0.75 * (shares - best * (heads[:, None] / 45) ** 0.3) ** 2
            - 2e-4 * (heads[:, None] - 46) ** 2
        )
        rough = rng.uniform(0.42, 0.5)
        units.append(
            {
                "name": f"G{number}",
                "flow_m3s": [0.3 * most, most],
                "power_mw": [0.0, round(0.385 * most, 1)],
                "forbidden_m3s": [[rough * most, (rough + 0.1) * most]],
                "loss_coefficient": rng.uniform(0.3, 0.7) / most**2,
                "efficiency": {
                    "flow_m3s": (shares * most).tolist(),
                    "head_m": heads.tolist(),
                    "values": values.round(4).tolist(),
                },
            }
        )
    capacity = 175.0 * count
    plant = {
        "name": "Big Dam",
        "volume_hm3": [200.0, 200.0 + 0.25 * capacity],
        "start_penalty_mwh": 6.0,
        "start_cost": 250.0,
        "forebay": {
            "volume_hm3": [200.0, 200.0 + 0.12 * capacity, 200.0 + 0.25 * capacity],
            "level_m": [144.0, 147.5, 150.0],
        },
        "tailrace": {
            "outflow_m3s": [0.0, 0.5 * capacity, capacity, 4 * capacity],
            "level_m": [100.0, 101.6, 102.7, 107.0],
        },
        "unit": units,
    }
    return River.model_validate({"name": f"{count} different units", "plant": [plant]})


def with_unit_rules(week: Week, **rules: Any) -> Week:
    """The same keys added to every unit."""
    plants = tuple(
        plant.model_copy(update={"units": tuple(unit.model_copy(update=rules) for unit in plant.units)})
        for plant in week.river.plants
    )
    return replace(week, river=week.river.model_copy(update={"plants": plants}))
