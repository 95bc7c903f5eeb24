"""Solutions made without a solver. They replay exactly, but are neither optimal nor feasible."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from hydrouc.river.model import Efficiency, Forebay, Plant, River, Tailrace, Unit
from hydrouc.river.schedule import Plan, replay
from hydrouc.river.solution import Solution
from hydrouc.river.week import Order, Outage, PlantState, Week
from hydrouc.river.week_keys import Soft
from tests.river.by_hand import at, plant, unit

HOSTILE = '</script><img src=x onerror="document.title=1"><b>%{x}&amp;{{7*7}}'


def hours(count: int) -> list[datetime]:
    first = datetime.fromisoformat("2026-02-09T00:00-05:00")
    return [first + timedelta(hours=hour) for hour in range(count)]


def clock_change() -> list[datetime]:
    """Four hours, of which two are called 01:00."""
    clocks = ["00:00-04:00", "01:00-04:00", "01:00-05:00", "02:00-05:00"]
    return [datetime.fromisoformat(f"2026-11-01T{clock}") for clock in clocks]


def solution(
    times: Sequence[datetime], plants: Sequence[str] = ("Upper",), second_unit: str = "B"
) -> Solution:
    """In each plant, unit A always runs; the second is out in the first period and starts in the last."""
    units = tuple(
        Unit(name=name, flow_m3s=(10, 100), efficiency=Efficiency(polynomial=(0.9, 0, 0, 0, 0, 0)))
        for name in ("A", second_unit)
    )
    levels = {"forebay": Forebay(polynomial=(100,)), "tailrace": Tailrace(polynomial=(0,))}
    river = River(
        name=plants[0], plant=[Plant(name=name, volume_hm3=(1, 9), unit=units, **levels) for name in plants]
    )
    shape = (len(plants), len(times))
    first_hour = {"start": times[0], "end": times[0] + timedelta(hours=1)}
    week = Week(
        river=river,
        times=tuple(times),
        step_hours=1.0,
        objective="energy",
        inflow_m3s=np.full(shape, 50.0),
        price=None,
        states=tuple(PlantState(initial_volume_hm3=5, final_volume_hm3=5, running=("A",)) for _ in plants),
        outages=tuple(Outage(plant=name, unit=second_unit, **first_hour) for name in plants),
    )
    flow_m3s = np.array([np.full(len(times), 50.0), np.zeros(len(times))])
    flow_m3s[1, -1] = 20.0
    spill_m3s = np.zeros(shape)
    spill_m3s[:, 0] = 25.0
    schedule = replay(week, Plan((flow_m3s,) * len(plants), spill_m3s))
    return Solution(
        week, schedule, "refined", "complete", 1.01 * schedule.objective, np.full(shape, 245.0), {}, ()
    )


def with_every_rule(repeats: int = 1) -> Solution:
    """A lake above a plant with a pump, orders, limits and a demand; steps of 30, 30, 60 and 120 minutes."""
    lengths = np.tile([0.5, 0.5, 1, 2], repeats)
    edges = [at(hour) for hour in np.r_[0, np.cumsum(lengths)].tolist()]
    pump = {"flow_m3s": [20, 20], "efficiency": {"polynomial": [0.9, 0, 0, 0, 0, 0]}}
    dam = plant(
        "Dam", [unit("A"), unit("B", pump=pump)], forebay={"polynomial": [109, 0.1]}, max_spill_m3s=30
    )
    lake = Plant(name="Lake", volume_hm3=(0, 20), downstream="Dam", travel_hours=2)
    series = {
        (None, "demand_mw"): [50, 60, 0, 90],
        (None, "reserve_mw"): [60, 20, np.nan, 20],
        (1, "min_volume_hm3"): [np.nan, np.nan, 9.95, 9.95],
        (1, "max_outflow_m3s"): [100, 100, 80, 80],
        (1, "min_spill_m3s"): [0, 0, 0, 5],
    }
    week = Week(
        river=River(plant=[lake, dam]),
        times=tuple(edges[:-1]),
        step_hours=1.0,
        objective="demand",
        inflow_m3s=np.full((2, len(lengths)), 25.0),
        price=None,
        states=(
            PlantState(initial_volume_hm3=10),
            PlantState(initial_volume_hm3=10, final_volume_hm3=(9, 11)),
        ),
        orders=(
            Order(plant="Dam", unit="A", start=edges[0], end=edges[2], must_run=True),
            Order(plant="Dam", unit="A", start=edges[3], end=edges[4], max_mw=60),
            Order(plant="Dam", unit="B", start=edges[3], end=edges[4], fixed_mw=39),
        ),
        durations_hours=lengths,
        series={key: np.tile(np.array(values, dtype=float), repeats) for key, values in series.items()},
        soft=Soft(reserve_per_mwh=1, outflow_per_hm3=10, volume_per_hm3_hour=10),
    )
    flow_m3s = np.tile([[50.0, 50, 0, 50], [0, 0, -20, 40]], repeats)
    spill_m3s = np.tile([[25.0] * 4, [0, 0, 0, 5]], repeats)
    schedule = replay(week, Plan((np.zeros((0, len(lengths))), flow_m3s), spill_m3s))
    return Solution(week, schedule, "refined", "complete", 0.9 * schedule.objective, None, {}, ())
