"""Solutions made without a solver. They replay exactly, but are neither optimal nor feasible."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from hydrouc.river.model import Efficiency, Forebay, Plant, River, Tailrace, Unit
from hydrouc.river.schedule import Plan, replay
from hydrouc.river.solution import Solution
from hydrouc.river.week import Outage, PlantState, Week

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
