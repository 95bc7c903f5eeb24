"""Random weeks that use every key at once, with plans that respect none of their limits."""

from dataclasses import replace

import numpy as np

from hydrouc.river.model import River
from hydrouc.river.week import PlantState, Week
from hydrouc.river.week_keys import Outage, Soft
from tests.river.by_hand import PUMP, at, order, plan, plant, pump, unit

RAMPS = {
    "outflow_ramp_m3s_per_hour": [30, 50],
    "turbined_ramp_m3s_per_hour": [40, 20],
    "level_ramp_m_per_hour": [0.1, 0.05],
}


def _units(random):
    values = random.uniform(0.6, 1, (3, 3)).tolist()
    chart = {"flow_m3s": [20, 50, 90], "head_m": [92, 96, 99], "values": values}
    return [
        unit(
            "G1",
            efficiency=chart,
            loss_coefficient=3e-4,
            pump=PUMP | {"efficiency": chart},
            flow_by_head={"head_m": [85, 105], "low_m3s": [15, 20], "high_m3s": [70, 110]},
            min_up_hours=2,
            stop_cost=7,
        ),
        unit(
            "G2",
            efficiency={"flow_m3s": [30, 70], "values": [0.7, 0.9]},
            generator={"shaft_mw": [10, 80], "efficiency": [0.93, 0.98]},
            forbidden_by_head=[{"head_m": [85, 105], "low_m3s": [30, 35], "high_m3s": [40, 50]}],
            power_mw=[2, 75],
            start_cost=3,
            max_starts_per_day=2,
        ),
        unit("G3", efficiency={"polynomial": [0.5, 4e-3, 2e-3, 1e-5, -4e-5, -1e-6]}, min_down_hours=1.5),
        pump("P", loss_coefficient=2e-4, stop_penalty_mwh=0.5),
    ]


def _river(random):
    units = _units(random)
    charges = {"start_cost": 40, "stop_cost": 11, "start_penalty_mwh": 2, "stop_penalty_mwh": 1}

    def tailrace(source, levels):
        backwater = {"source": source, "level_m": levels, "rise_m": [0.5, 3]}
        return {"polynomial": [9, 0.02], "backwater": backwater}

    plants = [
        plant(
            "Dam",
            units,
            forebay={"volume_hm3": [0, 10, 20], "level_m": [100, 110, 114]},
            tailrace=tailrace("series", [8, 12]),
            loss_coefficient=1e-5,
            penstock=[{"units": ["G1", "G3", "P"], "loss_coefficient": 1e-4}],
            spillway={"level_m": [108, 114], "capacity_m3s": [0, 90]},
            max_spill_m3s=45,
            min_outflow_m3s=30,
            **charges | RAMPS,
        ),
        plant(
            "Pumped",
            units,
            downstream="Dam",
            forebay={"polynomial": [100, 0.8, 0.01]},
            tailrace=tailrace("downstream", [105, 113]),
            **charges | RAMPS,
        ),
        plant("Far", units[1:3], downstream="Dam", travel_hours=random.uniform(0, 6), min_units=1),
        {"name": "Lake", "volume_hm3": [0, 20], "downstream": "Far", "travel_hours": int(random.integers(3))},
    ]
    return River(plant=plants, head_at=str(random.choice(["middle", "end"])))


def _series(random, objective, periods):
    def some(low, high):
        values = np.where(random.random(periods) < 0.6, random.uniform(low, high, periods), np.nan)
        values[0] = low
        return values

    ranges = {"min_volume_hm3": (9, 10.1), "max_volume_hm3": (10.1, 11), "min_outflow_m3s": (0, 90)}
    ranges |= {"max_outflow_m3s": (90, 200), "min_spill_m3s": (0, 15), "max_spill_m3s": (15, 30)}
    series = {(index, name): some(*ends) for index in (0, 1, 3) for name, ends in ranges.items()}
    series |= {(index, "reserve_mw"): some(10, 70) for index in (None, 0)}
    if objective == "demand":
        series |= {(index, "demand_mw"): some(20, 200) for index in (None, 2)}
    return series | {(0, "tailwater_m"): random.uniform(7, 13, periods)}


def rich_week(seed):
    """Each kind of limit is soft in about three weeks of four."""
    random = np.random.default_rng(seed)
    objective, periods = ["energy", "revenue", "demand"][seed % 3], seed % 8 + 1
    hours = random.choice([0.25, 0.5, 1, 3], periods) if seed % 2 else np.full(periods, 0.5)
    edges = np.r_[0, np.cumsum(hours)].tolist()
    releases = {"hours": [1.25, 0.5, 1], "outflow_m3s": random.uniform(0, 150, 3).tolist()}
    states = [
        {"running": ["G1", "G2"], "final_volume_hm3": 10, "previous_turbined_m3s": 80},
        {"pumping": ["G1", "P"], "final_volume_hm3": [9.9, 10.2], "previous_outflow_m3s": 20},
        {
            "releases": releases,
            "previous_outflow_m3s": 70,
            "hours_in_state": {"G3": 1},
            "starts_today": {"G2": 1},
        },
        {"releases": releases},
    ]
    for state in states[1:]:
        state["end_value"] = {"volume_hm3": [0, 10.1, 20], "value": [0, 3000, 4000]}
    made = Week(
        river=_river(random),
        times=tuple(map(at, edges[:-1])),
        step_hours=min(hours.tolist(), key=lambda length: (-(hours == length).sum(), length)),
        objective=objective,
        inflow_m3s=random.uniform(-20, 200, (4, periods)),
        price=random.uniform(-10, 90, periods),
        states=tuple(PlantState(initial_volume_hm3=10, **state) for state in states),
        outages=(Outage(plant="Pumped", unit="G1", start=at(0.6), end=at(2)),),
        orders=(
            order("G2", 0.2, 1, fixed_mw=50),
            order("G1", 0.5, 9, max_mw=60),
            order("G3", -5, 2.1, max_flow_m3s=70),
            order("G3", 1, 4, must_run=True),
        ),
        series=_series(random, objective, periods),
        soft=Soft(**{key: random.uniform(1, 90) for key in Soft.model_fields if random.random() < 0.75}),
    )
    return replace(made, durations_hours=hours) if len(set(hours)) > 1 else made


def wild_plan(week, seed):
    random, flows = np.random.default_rng(seed), []
    for owner in week.river.plants:
        ways = [[0, *[1, 1] * each.generates, *[-1] * bool(each.pump)] for each in owner.units]
        signs = np.reshape([random.choice(way, week.periods) for way in ways], (len(ways), week.periods))
        flows.append(signs * random.uniform(10, 100, signs.shape))
    return plan(*flows, spill_m3s=random.uniform(0, 50, week.inflow_m3s.shape))
