"""Small systems and dispatches. Any series may be given as one number or as a list."""

from collections.abc import Sequence
from dataclasses import fields, replace
from math import inf
from typing import Any

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.model import Arc, EndCost, Renewable, Reservoir, System, Thermal, Water

Rows = Sequence[Sequence[float]]


def thermal(name: str = "coal", **keys: Any) -> Thermal:
    """From 0 to 100 MW, free of cost and of every rule. `system` stretches its series to the horizon."""
    free = ("fixed_cost_per_hour", "cost_per_mwh", "cost_per_mw2h", "start_cost", "stop_cost", "idle_mw")
    ramps = ("ramp_up_mw_per_hour", "ramp_down_mw_per_hour")
    limits = ("start_limit_mw", "stop_limit_mw", "stop_power_mw")
    usual = {"min_mw": 0, "max_mw": 100, "must_run": False}
    return Thermal(name, **usual | dict.fromkeys(free, 0) | dict.fromkeys(ramps + limits, inf) | keys)


def renewable(name: str = "wind", **keys: Any) -> Renewable:
    return Renewable(name, **{"min_mw": 0, "max_mw": 50} | keys)


def reservoir(name: str = "lake", **keys: Any) -> Reservoir:
    return Reservoir(name, **{"min_volume": 0, "max_volume": 100, "inflow": 0, "initial_volume": 50} | keys)


def turbine(name: str = "turbine", source: int = 0, target: int | None = None, **keys: Any) -> Arc:
    """Up to 20 units of flow, at 1 MW each."""
    usual = {"min_flow": 0, "max_flow": 20, "min_mw": 0, "max_mw": 20, "pieces": ((1.0, 0.0),)}
    return Arc(name, source, target, **usual | {"ramp_up_per_hour": inf, "ramp_down_per_hour": inf} | keys)


def pump(name: str = "pump", source: int = 0, target: int | None = None, **keys: Any) -> Arc:
    """Up to 10 units of flow, at 2 MW each."""
    usual = {"min_flow": -10, "max_flow": 0, "min_mw": -20, "max_mw": 0, "pieces": ((2.0, 0.0),)}
    return turbine(name, source, target, **usual | keys)


def spillway(name: str = "spillway", source: int = 0, target: int | None = None, **keys: Any) -> Arc:
    return turbine(name, source, target, **{"max_flow": inf, "max_mw": 0, "pieces": ((0.0, 0.0),)} | keys)


def water_value(index: int, per_volume: float) -> EndCost:
    return EndCost((index,), np.array([[-float(per_volume)]]), np.zeros(1))


def water(reservoirs: Sequence[Reservoir], arcs: Sequence[Arc], **keys: Any) -> Water:
    """A unit of flow fills a unit of volume in an hour."""
    return Water(tuple(reservoirs), tuple(arcs), **{"volume_per_flow_hour": 1.0} | keys)


def _stretched(parts: Sequence[Any], periods: int) -> tuple[Any, ...]:
    def series(part: Any) -> dict[str, Any]:
        kinds = {field.name: {Floats: float, Bools: bool}.get(field.type) for field in fields(part)}
        return {key: np.full(periods, getattr(part, key), kind) for key, kind in kinds.items() if kind}

    return tuple(replace(part, **series(part)) for part in parts)


def system(demand_mw: Sequence[float], *thermals: Thermal, **keys: Any) -> System:
    periods, graph = len(demand_mw), keys.pop("water", Water())
    return System(
        name=keys.pop("name", "small"),
        step_hours=keys.pop("step_hours", 1.0),
        demand_mw=np.array(demand_mw, float),
        reserve_mw=np.full(periods, keys.pop("reserve_mw", 0), float),
        thermals=_stretched(thermals, periods),
        renewables=_stretched(keys.pop("renewables", ()), periods),
        water=replace(
            graph, reservoirs=_stretched(graph.reservoirs, periods), arcs=_stretched(graph.arcs, periods)
        ),
        **keys,
    )


def dispatch(
    case: System, *thermal_mw: Sequence[float], running: Rows | None = None, **keys: Any
) -> Dispatch:
    """A unit runs where it gives power, unless `running` says otherwise."""

    def table(rows: Rows) -> Floats:
        return np.array(rows, float).reshape(-1, case.periods)

    tables = {key: table(keys.pop(key, ())) for key in ("renewable_mw", "arc_flow", "arc_mw", "volume")}
    return Dispatch(
        table(thermal_mw if running is None else running) > 0, table(thermal_mw), **tables, **keys
    )
