"""Small systems and dispatches. Any series may be given as one number or as a list."""

from collections.abc import Sequence
from dataclasses import fields, replace
from math import inf
from typing import Any

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.model import (
    Arc,
    Area,
    Cluster,
    Constraint,
    EndCost,
    Hurdles,
    Link,
    Renewable,
    Reservoir,
    Store,
    SurplusLimit,
    System,
    Term,
    Thermal,
    Water,
)

Rows = Sequence[Sequence[float]]
_NETWORK = ("links", "clusters", "stores", "constraints")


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


def area(name: str, demand_mw: Sequence[float], **keys: Any) -> Area:
    return Area(name, np.array(demand_mw, float), **keys)


def link(source: int = 0, target: int = 1, **keys: Any) -> Link:
    """Without limits."""
    usual = {"name": f"{source}-{target}", "forward_mw": inf, "backward_mw": inf}
    return Link(source=source, target=target, **usual | keys)


def hurdles(forward: Any, backward: Any, loop_flow_mw: Any = 0) -> Hurdles:
    return Hurdles(forward, backward, loop_flow_mw)


def cluster(name: str = "gas", **keys: Any) -> Cluster:
    """Two units of 0 to 50 MW, free of cost and of every rule."""
    usual = {"area": 0, "unit_min_mw": 0, "unit_max_mw": 50, "available_mw": 100}
    return Cluster(name, **usual | {"least_mw": 0, "cost_per_mwh": 0} | keys)


def store(name: str = "dam", **keys: Any) -> Store:
    """It holds 50 of 100 MWh and gives up to 20 MW. It has no pumps and no costs."""
    zeros = ("min_output_mw", "max_input_mw", "inflow_mw", "max_overflow_mw", "min_level_mwh")
    costs = ("output_cost_per_mwh", "input_cost_per_mwh", "level_cost_per_mwh_hour")
    usual = {"area": 0, "kind": "reservoir", "max_output_mw": 20, "max_level_mwh": 100, "initial_mwh": 50}
    return Store(name, **usual | dict.fromkeys(zeros + costs, 0) | keys)


def constraint(*terms: tuple[Any, ...], low: Any = -inf, high: Any = inf, **keys: Any) -> Constraint:
    return Constraint(keys.pop("name", "rule"), tuple(Term(*term) for term in terms), low, high, **keys)


def _stretched(parts: Sequence[Any], periods: int) -> tuple[Any, ...]:
    def stretch(part: Any) -> Any:
        count, changed = -(-periods // (getattr(part, "span_steps", None) or 1)), {}
        for field in fields(part):
            value = getattr(part, field.name)
            if field.type in (Floats, Bools, Floats | None) and value is not None:
                changed[field.name] = np.full(count, value, bool if field.type == Bools else float)
            elif isinstance(value, Hurdles | SurplusLimit):
                changed[field.name] = stretch(value)
        return replace(part, **changed)

    return tuple(map(stretch, parts))


def system(demand_mw: Sequence[float], *thermals: Thermal, **keys: Any) -> System:
    periods, graph = len(demand_mw), keys.pop("water", Water())
    costs = [keys.pop(f"{kind}_cost_per_mwh", None) for kind in ("deficit", "surplus")]
    return System(
        name=keys.pop("name", "small"),
        step_hours=keys.pop("step_hours", 1.0),
        areas=_stretched(keys.pop("areas", (Area("", np.array(demand_mw, float), *costs),)), periods),
        reserve_mw=np.full(periods, keys.pop("reserve_mw", 0), float),
        thermals=_stretched(thermals, periods),
        renewables=_stretched(keys.pop("renewables", ()), periods),
        water=replace(
            graph, reservoirs=_stretched(graph.reservoirs, periods), arcs=_stretched(graph.arcs, periods)
        ),
        **{kind: _stretched(keys.pop(kind, ()), periods) for kind in _NETWORK},
        **keys,
    )


def network(*areas: Area, thermals: Sequence[Thermal] = (), **keys: Any) -> System:
    return system(areas[0].demand_mw.tolist(), *thermals, areas=areas, **keys)


def dispatch(
    case: System, *thermal_mw: Sequence[float], running: Rows | None = None, **keys: Any
) -> Dispatch:
    """A unit runs where it gives power, unless `running` says otherwise."""

    def table(rows: Rows) -> Floats:
        return np.array(rows, float).reshape(-1, case.periods)

    tables = {key: table(keys.pop(key, ())) for key in ("renewable_mw", "arc_flow", "arc_mw", "volume")}
    for parts, names in (
        (case.links, ("link_mw",)),
        (case.clusters, ("cluster_mw", "cluster_running")),
        (case.stores, ("output_mw", "input_mw", "overflow_mw", "level_mwh")),
    ):
        tables |= {key: table(keys.pop(key, np.zeros((len(parts), case.periods)))) for key in names}
    return Dispatch(
        table(thermal_mw if running is None else running) > 0, table(thermal_mw), **tables, **keys
    )
