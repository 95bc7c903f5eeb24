"""Plants simple enough to check by eye: 100 m of head, and 0.981 MW for each m3/s."""

from datetime import UTC, datetime, timedelta

import numpy as np

from hydrouc.river.model import Plant, River, Unit
from hydrouc.river.schedule import Plan
from hydrouc.river.week import Order, Outage, PlantState, Week

START = datetime(2026, 1, 5, tzinfo=UTC)
PUMP = {"flow_m3s": [20, 80], "efficiency": {"polynomial": [0.8, 0, 0, 0, 0, 0]}}


def at(hours):
    return START + timedelta(hours=hours)


def unit(name="G1", **keys):
    efficiency = {"polynomial": [1, 0, 0, 0, 0, 0]}
    return Unit.model_validate({"name": name, "flow_m3s": [10, 100], "efficiency": efficiency} | keys)


def pump(name="P", **keys):
    return Unit.model_validate({"name": name, "pump": PUMP} | keys)


def plant(name="Dam", units=None, **keys):
    levels = {"forebay": {"polynomial": [110]}, "tailrace": {"polynomial": [10]}}
    return Plant.model_validate(
        {"name": name, "volume_hm3": [0, 20], "unit": units or [unit()]} | levels | keys
    )


def outage(unit, start_hours, end_hours):
    return Outage(plant="Dam", unit=unit, start=at(start_hours), end=at(end_hours))


def order(unit, start_hours, end_hours, **keys):
    return Order(plant="Dam", unit=unit, start=at(start_hours), end=at(end_hours), **keys)


def week(plants, inflow_m3s, step_hours=1.0, price=None, outages=(), **state):
    inflow = np.array(inflow_m3s, dtype=float)
    return Week(
        river=River(plant=plants),
        times=tuple(at(period * step_hours) for period in range(inflow.shape[1])),
        step_hours=step_hours,
        objective="energy" if price is None else "revenue",
        inflow_m3s=inflow,
        price=None if price is None else np.array(price, dtype=float),
        states=tuple(
            PlantState(**{"initial_volume_hm3": 10, "final_volume_hm3": 10} | state) for _ in plants
        ),
        outages=tuple(outages),
    )


def plan(*flow_m3s, spill_m3s=None):
    flows = tuple(np.array(flow, dtype=float) for flow in flow_m3s)
    spill = np.zeros((len(flows), flows[0].shape[1])) if spill_m3s is None else spill_m3s
    return Plan(flows, np.array(spill, dtype=float))
