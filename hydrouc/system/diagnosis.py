"""Why a system has no dispatch: which part, which period, and by how much."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.solvers.compiled import Point
from hydrouc.system.dispatch_model import DispatchModel
from hydrouc.system.formulation import build
from hydrouc.system.formulation.cascade import arc_sizes, reservoir_sizes
from hydrouc.system.formulation.river import LinearisedRiver
from hydrouc.system.groups import Group
from hydrouc.system.model import System

_NOTICED = 1e-6  # a smaller slack is the solver's rounding
_MOST_NODES = 200  # any point that shows the cause will do
_SHOWN = 6


@dataclass(frozen=True, eq=False)
class _Slack:
    """How far one limit is passed in each period of the elastic model, with its wording and remedy."""

    passed: Floats  # [period], in the model's units
    size: float
    unit: str
    what: str
    remedy: str


def explanation(
    system: System, groups: Sequence[Group], views: Sequence[LinearisedRiver], clock: Clock
) -> str:
    """Explain why a system is infeasible, from the least slack with which its limits can be met."""
    with clock.step("Looking for the cause"):
        model = DispatchModel(system, groups, build(system, groups, views, 0.0, elastic=True))
        compiled = model.compiled
        point = compiled.relax(compiled.limits, clock)
        if point is not None and point.cost < _NOTICED:  # the fault lies in whole numbers of units
            point, _ = compiled.search(compiled.limits, clock, 0.01, most_nodes=_MOST_NODES)
        elif point is not None:
            point = compiled.search(compiled.limits, clock, 0.05, most_nodes=1)[0] or point
    every = () if point is None else _slacks(model, views, point)
    slacks = [each for each in every if each.passed.max() > _NOTICED]
    slacks.sort(key=lambda each: int((each.passed > _NOTICED).argmax()))
    title = "No dispatch meets every limit."
    if views:
        title = "No dispatch was found, with the rivers' power as the system model sees it."
    if point is None and (system.clusters or system.stores) and not clock.expired:
        # No slack eases these rules.
        return (
            f"{title} A cluster's least_mw, availability and minimum times may be at odds, or "
            "a store's daily_modulation and its limits on output. Ease them in turn."
        )
    if not slacks:
        cause = "No single cause stands out; the limits may conflict by no more than a rounding error."
        return f"{title} {cause}"
    more = [f"and {len(slacks) - _SHOWN} more"] if slacks[_SHOWN:] else []
    lines = [_line(system, each) for each in slacks[:_SHOWN]]
    return "\n  ".join([f"{title} The nearest that was found has:", *lines, *more])


def _line(system: System, slack: _Slack) -> str:
    """Describe one slack: by how much, when, and the remedy."""
    periods, amounts = np.flatnonzero(slack.passed > _NOTICED), slack.passed * slack.size
    line = f"{slack.what} by {amounts[periods[0]]:.6g} {slack.unit} at {system.when(int(periods[0]))}"
    if len(periods) > 1:
        line += f"; in {len(periods)} periods in all, by at most {amounts.max():.6g} {slack.unit}"
    return f"{line}. {slack.remedy}"


def _slacks(model: DispatchModel, views: Sequence[LinearisedRiver], point: Point) -> Iterator[_Slack]:
    """Yield the slack of every limit at a point of the elastic model."""
    system = model.system
    for name, side, what, first_aid in (
        ("deficit", "under", "power short of the demand", "Add capacity or water"),
        ("surplus", "over", "power above the demand", "Let units stop or run lower"),
    ):
        key, links = f"{name}_cost_per_mwh", ", widen its links" if system.links else ""
        for area, passed in zip(system.areas, point.values[model.grid(f"power_{side}")], strict=True):
            remedy = f"{first_aid}{links}, or give {key}."
            if getattr(area, key) is not None:
                ease = "or ease what forces power on or off it"
                remedy = f"Its {name} is at its limit. {first_aid}{links}, {ease}."
            yield _Slack(passed, 1.0, "MW", f"area {area.name} with {what}" if area.name else what, remedy)
    yield from _network_slacks(model, point)
    aside = " Clusters and stores hold none; uplift_mw commits spare units." if system.clusters else ""
    for passed in point.values[model.grid("reserve_slack", optional=True)]:
        remedy = f"Ask for less, or give reserve_cost_per_mwh.{aside}"
        yield _Slack(passed, 1.0, "MW", "reserve short", remedy)
    for name, what, remedy in (
        (
            "limit_slack",
            "above its limit for a start or a stop",
            "Raise that limit, or free the unit sooner.",
        ),
        ("ramp_slack", "beyond its ramp", "Widen the ramp, or smooth its limits and its initial power."),
    ):
        for group, passed in zip(model.groups, point.values[model.thermal(name)], strict=True):
            yield _Slack(passed, 1.0, "MW", f"unit {group.unit.name} {what}", remedy)
    yield from _water_slacks(model, point, "water", system)
    for index, view in enumerate(views):
        yield from _water_slacks(model, point, f"river[{index}]", system.with_water(view.water))


def _network_slacks(model: DispatchModel, point: Point) -> Iterator[_Slack]:
    """Yield the slacks of the stores and of the binding constraints."""
    system = model.system
    for name, what, remedy in (
        ("under", "short of energy", "Lower its least or final level, or its least output."),
        ("over", "overfull", "Raise its greatest or final level, or let more leave it."),
    ):
        for store, passed in zip(system.stores, point.values[model.grid(f"store_{name}")], strict=True):
            yield _Slack(passed, 1.0, "MWh", f"{store.kind} {store.name} {what}", remedy)
    for name, what, remedy in (
        ("under", "below its minimum", "Lower that, or free what it sums."),
        ("over", "above its maximum", "Raise that, or free what it sums."),
    ):
        rows = point.values[model.grid(f"constraint_{name}")]
        for rule, passed in zip(system.constraints, rows, strict=True):
            unit = "MW" if rule.span_steps is None else "MWh"
            yield _Slack(passed, 1.0, unit, f"constraint {rule.name} {what}", remedy)


def _water_slacks(model: DispatchModel, point: Point, block: str, system: System) -> Iterator[_Slack]:
    """Yield the slacks of the reservoirs and arcs in one block of the model."""
    water = system.water
    for name, what, remedy in (
        ("under", "short of water", "Lower its least volume or the least flows from it."),
        ("over", "overflowing", "Give it a spillway, or raise its greatest volume."),
    ):
        passed = point.values[model.grid(f"{block}.volume_{name}")]
        for reservoir, row, size in zip(water.reservoirs, passed, reservoir_sizes(system), strict=True):
            yield _Slack(row, size, water.volume_unit, f"reservoir {reservoir.name} {what}", remedy)
    curves, ramps = (point.values[model.grid(f"{block}.{name}_slack")] for name in ("curve", "ramp"))
    for arc, curve, ramp, size in zip(water.arcs, curves, ramps, arc_sizes(system), strict=True):
        name = f"arc {arc.name}"
        yield _Slack(curve, 1.0, "MW", f"{name} short of its least power", "Lower that, or allow more flow.")
        remedy = "Widen the ramp, or smooth its limits."
        yield _Slack(ramp, size, water.flow_unit, f"{name} beyond its ramp", remedy)
