"""Audits and prices the water: reservoirs and arcs from their flows, and rivers by their own audit."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, pairwise

from hydrouc.river import audit as river_audit
from hydrouc.river.audit.ledger import by_period, ledgers_of
from hydrouc.river.schedule import Plan
from hydrouc.system.audit.fault import Fault, PartCheck, SystemRule
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.model import Arc, CoupledRiver, System


def river_mw(river: CoupledRiver, plan: Plan) -> list[float]:
    """Return a river's power in each period, as its own audit finds it from the plan."""
    units = (entry for ledger in ledgers_of(river.week, plan) for entry in ledger.units)
    return by_period((entry.power_mw for entry in units), len(river.week.times))


def river_cost(river: CoupledRiver, plan: Plan) -> float:
    """Return a river plan's charges and penalties, less the value of the water that it leaves."""
    totals = river_audit.totals(river.week, plan)
    return totals.charges + totals.penalties - totals.end_value


def river_faults(system: System, river: CoupledRiver, plan: Plan) -> Iterator[Fault]:
    """Yield each violation that a river's own audit finds, as a fault of the system."""
    periods = {time: period for period, time in enumerate(river.week.times)}
    for found in river_audit.audit(river.week, plan):
        rule = SystemRule.NOT_FINITE if found.rule is river_audit.Rule.NOT_FINITE else SystemRule.RIVER
        period = None if found.time is None else periods[found.time]
        when = None if period is None else system.when(period)
        yield Fault(rule, river.name, period, when, found.amount, found.amount_unit, str(found))


# Files choose their own units, so tolerances are shares: of the flows at a place, and of a volume.
FLOW_SHARE = 1e-5
VOLUME_ROUNDING = 1e-12
_LEAST_FLOW = 0.01


def _delayed(flows: list[float], steps: float, earlier: float) -> list[float]:
    """Return flows delayed by a fractional number of periods, with `earlier` before the first."""
    whole = math.floor(steps)
    late_share = steps - whole

    def at(period: int) -> float:
        return earlier if period < 0 else flows[period] if period < len(flows) else 0.0

    return [(1 - late_share) * at(t - whole) + late_share * at(t - whole - 1) for t in range(len(flows))]


def volumes_of(system: System, dispatch: Dispatch) -> list[list[float]]:
    """Return each reservoir's volume at each period's end, replayed from the flows."""
    water, hours = system.water, system.step_hours
    gains = [reservoir.inflow.tolist() for reservoir in water.reservoirs]
    for arc, flows in zip(water.arcs, dispatch.arc_flow.tolist(), strict=True):
        for period, flow in enumerate(_delayed(flows, arc.draw_delay_hours / hours, 0.0)):
            gains[arc.source][period] -= flow
        if arc.target is not None:
            for period, flow in enumerate(_delayed(flows, arc.travel_hours / hours, arc.earlier_flow)):
                gains[arc.target][period] += flow
    volumes = []
    for reservoir, gain, reported in zip(water.reservoirs, gains, dispatch.volume.tolist(), strict=True):
        first = reported[-1] if reservoir.initial_volume is None else reservoir.initial_volume
        volumes.append([first + water.volume_per_flow_hour * hours * total for total in accumulate(gain)])
    return volumes


def end_cost(system: System, dispatch: Dispatch) -> float:
    """Return the total cost on the reservoirs' final volumes."""
    volumes, total = volumes_of(system, dispatch), 0.0
    for cost in system.water.end_costs:
        finals = [volumes[index][-1] for index in cost.reservoirs]
        total += max(
            constant + sum(slope * final for slope, final in zip(slopes, finals, strict=True))
            for constant, slopes in zip(cost.constants.tolist(), cost.slopes.tolist(), strict=True)
        )
    return total


def _working_flow(arc: Arc, flows: list[float]) -> float:
    """Return the most that an arc carries or needs for full power, which sets its tolerance."""
    full_mw = max(map(abs, [*arc.min_mw.tolist(), *arc.max_mw.tolist()]))
    needed = max(((full_mw - mw) / slope for slope, mw in arc.pieces if slope > 0 and full_mw), default=0.0)
    limit = max(map(abs, [*arc.min_flow.tolist(), *arc.max_flow.tolist()]))
    return float(max(min(needed, limit), *map(abs, flows)))


def _tolerances(system: System, flows: list[list[float]]) -> tuple[list[float], list[float]]:
    """Return the tolerance on flow at each arc and at each reservoir."""
    arcs = system.water.arcs
    at_arc = [_working_flow(arc, flow) for arc, flow in zip(arcs, flows, strict=True)]
    at_reservoir = [max(_LEAST_FLOW, *map(abs, each.inflow.tolist())) for each in system.water.reservoirs]
    for arc, size in zip(arcs, at_arc, strict=True):
        for end in (arc.source, arc.target):
            if end is not None:
                at_reservoir[end] = max(at_reservoir[end], size)
    for index, arc in enumerate(arcs):
        spills = not arc.pumps and not arc.max_mw.any()
        at_arc[index] = at_reservoir[arc.source] if spills else max(at_arc[index], _LEAST_FLOW)
    return [FLOW_SHARE * size for size in at_arc], [FLOW_SHARE * size for size in at_reservoir]


def _flow_faults(system: System, arc: Arc, flows: list[float], tolerance: float) -> Iterator[Fault]:
    """Yield a fault for each limit or ramp on its flow that an arc breaks."""
    place, unit, hours = PartCheck(system, arc.name), system.water.flow_unit, system.step_hours
    yield from place.above(SystemRule.FLOW_LOW, arc.min_flow.tolist(), flows, unit, tolerance)
    yield from place.above(SystemRule.FLOW_HIGH, flows, arc.max_flow.tolist(), unit, tolerance)
    before = flows[0] if arc.initial_flow is None else arc.initial_flow
    rises = [new - old for old, new in pairwise([before, *flows])]
    for rule, sign, rates in (
        (SystemRule.FLOW_RISE, 1, arc.ramp_up_per_hour),
        (SystemRule.FLOW_FALL, -1, arc.ramp_down_per_hour),
    ):
        allowed = [rate * hours for rate in rates.tolist()]
        yield from place.above(rule, [sign * rise for rise in rises], allowed, unit, tolerance)


def _power_faults(system: System, arc: Arc, flows: list[float], power_mw: list[float]) -> Iterator[Fault]:
    """Yield a fault for each power of an arc that is out of its limits, or off what its flow gives."""
    place = PartCheck(system, arc.name)
    yield from place.above(SystemRule.POWER_LOW, arc.min_mw.tolist(), power_mw)
    yield from place.above(SystemRule.POWER_HIGH, power_mw, arc.max_mw.tolist())
    if arc.pumps:
        errors = [abs(mw - arc.pieces[0][0] * flow) for mw, flow in zip(power_mw, flows, strict=True)]
        yield from place.above(SystemRule.PUMP_POWER, errors, [0.0] * len(flows))
        return
    given_mw = [
        min((slope * flow + mw for slope, mw in arc.pieces), default=math.inf) if most else math.inf
        for flow, most in zip(flows, arc.max_mw.tolist(), strict=True)
    ]
    yield from place.above(SystemRule.TURBINE_POWER, power_mw, given_mw)


def _both_ways(system: System, flows: list[list[float]], tolerances: list[float]) -> Iterator[Fault]:
    """Yield a fault for each pump that runs while a turbine between the same reservoirs does."""
    entries = list(zip(system.water.arcs, flows, tolerances, strict=True))
    generating: dict[tuple[int, int | None], set[int]] = defaultdict(set)
    for arc, flow, tolerance in entries:
        generating[arc.source, arc.target].update(
            t for t in range(system.periods) if flow[t] > tolerance and arc.max_mw[t] > 0
        )
    for arc, flow, tolerance in entries:
        for t in sorted(generating[arc.source, arc.target]):
            if arc.pumps and flow[t] < -tolerance:
                yield PartCheck(system, arc.name).fault(
                    SystemRule.BOTH_WAYS, t, -flow[t], system.water.flow_unit
                )


def water_faults(system: System, dispatch: Dispatch) -> Iterator[Fault]:
    """Yield a fault for each rule that an arc or a reservoir breaks."""
    water, flows = system.water, dispatch.arc_flow.tolist()
    at_arc, at_reservoir = _tolerances(system, flows)
    for arc, flow, power_mw, tolerance in zip(
        water.arcs, flows, dispatch.arc_mw.tolist(), at_arc, strict=True
    ):
        yield from _flow_faults(system, arc, flow, tolerance)
        yield from _power_faults(system, arc, flow, power_mw)
    if water.one_way:
        yield from _both_ways(system, flows, at_arc)
    for reservoir, volumes, reported, of_flow in zip(
        water.reservoirs, volumes_of(system, dispatch), dispatch.volume.tolist(), at_reservoir, strict=True
    ):
        place, unit = PartCheck(system, reservoir.name), water.volume_unit
        tolerance = of_flow * water.volume_per_flow_hour * system.step_hours
        tolerance += VOLUME_ROUNDING * max(map(abs, volumes))
        yield from place.above(SystemRule.VOLUME_LOW, reservoir.min_volume.tolist(), volumes, unit, tolerance)
        yield from place.above(
            SystemRule.VOLUME_HIGH, volumes, reservoir.max_volume.tolist(), unit, tolerance
        )
        errors = [abs(claimed - true) for claimed, true in zip(reported, volumes, strict=True)]
        yield from place.above(SystemRule.REPORTED_VOLUME, errors, [0.0] * len(errors), unit, tolerance)
