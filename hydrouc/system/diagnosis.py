"""Why a system has no dispatch: which unit or reservoir, which period, and by how much."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.solvers.handed import Point
from hydrouc.system.clusters import Cluster
from hydrouc.system.formulation import build
from hydrouc.system.model import System
from hydrouc.system.programme import Programme
from hydrouc.system.river_view import RiverView
from hydrouc.system.scales import arc_sizes, reservoir_sizes

_NOTICED = 1e-6
_MOST_NODES = 200
_SHOWN = 6


@dataclass(frozen=True, eq=False)
class _Strain:
    passed: Floats  # [period], in the model's units
    size: float
    unit: str
    what: str
    remedy: str


def explanation(system: System, clusters: Sequence[Cluster], views: Sequence[RiverView], clock: Clock) -> str:
    """For a system whose model is infeasible. Every limit may be passed, and as little is as can be."""
    with clock.step("Looking for the cause"):
        programme = Programme(system, clusters, build(system, clusters, views, 0.0, elastic=True))
        handed = programme.handed
        point = handed.relax(handed.limits, clock)
        if point is not None and point.cost < _NOTICED:  # the fault lies in whole numbers of units
            point = handed.search(handed.limits, clock, 0.01, most_nodes=_MOST_NODES).point
        elif point is not None:
            point = handed.search(handed.limits, clock, 0.05, most_nodes=1).point or point
    strains = (
        []
        if point is None
        else [each for each in _strains(programme, views, point) if each.passed.max() > _NOTICED]
    )
    strains.sort(key=lambda each: int((each.passed > _NOTICED).argmax()))
    title = (
        "No dispatch was found, with the rivers' power as the system model sees it."
        if views
        else "No dispatch meets every limit."
    )
    if not strains:
        return (
            f"{title} No single cause stands out; the limits may conflict by no more than a rounding error."
        )
    more = [f"and {len(strains) - _SHOWN} more"] if strains[_SHOWN:] else []
    return "\n  ".join(
        [
            f"{title} The nearest that was found has:",
            *(_line(system, each) for each in strains[:_SHOWN]),
            *more,
        ]
    )


def _line(system: System, strain: _Strain) -> str:
    periods, amounts = np.flatnonzero(strain.passed > _NOTICED), strain.passed * strain.size
    line = f"{strain.what} by {amounts[periods[0]]:.6g} {strain.unit} at {system.when(int(periods[0]))}"
    if len(periods) > 1:
        line += f"; in {len(periods)} periods in all, by at most {amounts.max():.6g} {strain.unit}"
    return f"{line}. {strain.remedy}"


def _strains(programme: Programme, views: Sequence[RiverView], point: Point) -> Iterator[_Strain]:
    system = programme.system
    for name, cost, what, remedy in (
        (
            "deficit",
            system.deficit_cost_per_mwh,
            "power short of the demand",
            "Add capacity or water, or give deficit_cost_per_mwh.",
        ),
        (
            "surplus",
            system.surplus_cost_per_mwh,
            "power above the demand",
            "Let units stop or run lower, or give surplus_cost_per_mwh.",
        ),
        (
            "reserve_lack",
            system.reserve_cost_per_mwh,
            "reserve short",
            "Ask for less, or give reserve_cost_per_mwh.",
        ),
    ):
        if cost is None:
            yield _Strain(point.values[programme.grid(name)[0]], 1.0, "MW", what, remedy)
    for name, what, remedy in (
        (
            "limit_strain",
            "above its limit for a start or a stop",
            "Raise that limit, or free the unit sooner.",
        ),
        ("ramp_strain", "beyond its ramp", "Widen the ramp, or smooth its limits and its initial power."),
    ):
        for cluster, passed in zip(programme.clusters, point.values[programme.thermal(name)], strict=True):
            yield _Strain(passed, 1.0, "MW", f"unit {cluster.unit.name} {what}", remedy)
    yield from _water_strains(programme, point, "water", system)
    for index, view in enumerate(views):
        yield from _water_strains(programme, point, f"river[{index}]", system.with_water(view.water))


def _water_strains(programme: Programme, point: Point, block: str, system: System) -> Iterator[_Strain]:
    water = system.water
    for name, what, remedy in (
        ("lacking", "short of water", "Lower its least volume or the least flows from it."),
        ("overflowing", "overflowing", "Give it a spillway, or raise its greatest volume."),
    ):
        passed = point.values[programme.grid(f"{block}.{name}")]
        for reservoir, row, size in zip(water.reservoirs, passed, reservoir_sizes(system), strict=True):
            yield _Strain(row, size, water.volume_unit, f"reservoir {reservoir.name} {what}", remedy)
    curves, ramps = (point.values[programme.grid(f"{block}.{name}_strain")] for name in ("curve", "ramp"))
    for arc, curve, ramp, size in zip(water.arcs, curves, ramps, arc_sizes(system), strict=True):
        yield _Strain(
            curve, 1.0, "MW", f"arc {arc.name} short of its least power", "Lower that, or allow more flow."
        )
        yield _Strain(
            ramp,
            size,
            water.flow_unit,
            f"arc {arc.name} beyond its ramp",
            "Widen the ramp, or smooth its limits.",
        )
