"""Audits and prices the areas, links, stores and binding constraints of a dispatch."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.audit.fault import (
    ROUNDING,
    TOLERANCE_MW,
    Fault,
    PartArrays,
    PartCheck,
    SystemRule,
    before,
)
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.model import System


def excess_mw(system: System, dispatch: Dispatch, river_mw: Floats, idle_mw: Floats) -> Floats:
    """Return each area's supply and imports less its demand and exports, as [area, period]."""
    total = -PartArrays(system, system.areas).series("demand_mw")
    for members, power_mw, key in (
        (system.thermals, dispatch.thermal_mw - idle_mw, "area"),
        (system.renewables, dispatch.renewable_mw, "area"),
        (system.water.arcs, dispatch.arc_mw, "area"),
        (system.rivers, river_mw, "area"),
        (system.clusters, dispatch.cluster_mw, "area"),
        (system.stores, dispatch.output_mw - dispatch.input_mw, "area"),
        (system.links, dispatch.link_mw, "target"),
        (system.links, -dispatch.link_mw, "source"),
    ):
        if members:
            total += PartArrays(system, members).by_area(power_mw, key)
    return total


def _most_surplus_mw(system: System, dispatch: Dispatch) -> Floats:
    """Return the most power that each area may waste, as [area, period]."""
    limits = [area.surplus_limit for area in system.areas]
    most = PartArrays(system, system.thermals).by_area(dispatch.thermal_mw)
    for cluster, power_mw in zip(system.clusters, dispatch.cluster_mw, strict=True):
        limit = limits[cluster.area]
        most[cluster.area] += power_mw if limit is None or limit.floors else power_mw - cluster.least_mw
    for store, power_mw in zip(system.stores, dispatch.output_mw, strict=True):
        if store.kind == "reservoir" and (limit := limits[store.area]) is not None and limit.reservoirs:
            most[store.area] += power_mw
    for row, limit in enumerate(limits):
        most[row] += np.inf if limit is None else limit.allowance_mw
    return most


def area_faults(system: System, dispatch: Dispatch, excess: Floats) -> Iterator[Fault]:
    """Yield a fault for each deficit or surplus of an area that is forbidden or above its limit."""
    parts = PartArrays(system, system.areas)
    most_deficit, most_surplus = parts.series("most_deficit_mw", np.inf), _most_surplus_mw(system, dispatch)
    for key, missed, most, unpriced_rule, priced_rule in (
        ("deficit_cost_per_mwh", -excess, most_deficit.clip(0), SystemRule.DEFICIT, SystemRule.DEFICIT_LIMIT),
        ("surplus_cost_per_mwh", excess, most_surplus.clip(0), SystemRule.SURPLUS, SystemRule.SURPLUS_LIMIT),
    ):
        unpriced = np.isnan(parts.column(key, np.nan))
        yield from parts.above(unpriced_rule, missed, np.where(unpriced, 0.0, np.inf))
        yield from parts.above(priced_rule, missed, np.where(unpriced, np.inf, most))


def hurdle_cost(system: System, dispatch: Dispatch) -> float:
    """Return the total hurdle cost of the flows on all links."""
    if not (rows := [row for row, link in enumerate(system.links) if link.hurdles is not None]):
        return 0.0
    parts = PartArrays(system, [system.links[row].hurdles for row in rows])
    paid_mw = dispatch.link_mw[rows] - parts.series("loop_flow_mw")
    rates = np.where(paid_mw > 0, parts.series("forward_cost_per_mwh"), parts.series("backward_cost_per_mwh"))
    return system.step_hours * float((rates * np.abs(paid_mw)).sum())


def _natural_mw(parts: PartArrays, flow_mw: Floats) -> Floats:
    """Return the flows that give each area the same net export and obey Kirchhoff's voltage law."""
    lines = tuple((link.source, link.target, link.impedance) for link in parts.members)
    return np.asarray(_projection(lines, len(parts.system.areas)) @ flow_mw)


@lru_cache(maxsize=8)
def _projection(lines: tuple[tuple[int, int, float], ...], areas: int) -> Floats:
    """Return the matrix that turns any flows on lines into those that obey Kirchhoff's voltage law."""
    ends = np.zeros((len(lines), areas))
    for row, (source, target, _) in enumerate(lines):
        ends[row, [source, target]] = 1, -1
    impedance = np.array([line[2:] for line in lines], float)
    weights = np.sqrt(impedance.min() / impedance)
    return np.asarray(weights**2 * ends @ np.linalg.pinv(weights * ends, 1e-12) / weights.T)


def link_faults(system: System, dispatch: Dispatch) -> Iterator[Fault]:
    """Yield a fault for each flow that is above its capacity, or off what the impedances give."""
    if not system.links:
        return
    parts, flow_mw = PartArrays(system, system.links), dispatch.link_mw
    yield from parts.above(SystemRule.FORWARD, flow_mw, parts.series("forward_mw"))
    yield from parts.above(SystemRule.BACKWARD, -flow_mw, parts.series("backward_mw"))
    if rows := [row for row, link in enumerate(system.links) if link.impedance is not None]:
        meshed = PartArrays(system, [system.links[row] for row in rows])
        yield from meshed.above(
            SystemRule.KIRCHHOFF, np.abs(flow_mw[rows] - _natural_mw(meshed, flow_mw[rows])), 0.0
        )


# Roundings add up along the horizon, so a level may be off by these shares.
_SHARE_OF_TURNOVER, _SHARE_OF_LEVEL = 1e-9, 1e-10


def _gains_mwh(parts: PartArrays, dispatch: Dispatch) -> Floats:
    """Return the change of each store's level in each period."""
    stored_mw = parts.series("inflow_mw") + parts.column("input_efficiency") * dispatch.input_mw
    drawn_mw = parts.column("output_factor") * dispatch.output_mw + dispatch.overflow_mw
    return (stored_mw - drawn_mw) * parts.system.step_hours


def _levels_mwh(parts: PartArrays, dispatch: Dispatch, gains_mwh: Floats) -> Floats:
    """Return each store's level at each period's end, replayed from its gains."""
    given = parts.column("initial_mwh", np.nan)
    return np.asarray(np.where(np.isnan(given), dispatch.level_mwh[:, -1:], given) + gains_mwh.cumsum(axis=1))


def store_costs(system: System, dispatch: Dispatch) -> dict[str, float]:
    """Return the stores' costs by kind: operation, fluctuation and the stored energy's lost worth."""
    if not system.stores:
        return {}
    parts, output_mw = PartArrays(system, system.stores), dispatch.output_mw
    level_mwh = _levels_mwh(parts, dispatch, _gains_mwh(parts, dispatch))
    hourly = (
        parts.series("output_cost_per_mwh") * output_mw
        + parts.series("input_cost_per_mwh") * dispatch.input_mw
        + parts.series("level_cost_per_mwh_hour") * level_mwh
        + parts.column("overflow_cost_per_mwh") * dispatch.overflow_mw
    )
    changes_mw = np.abs(
        output_mw - before(output_mw, output_mw[:, -1:] if system.cyclic else output_mw[:, :1])
    )
    range_mw = np.ptp(output_mw, axis=1, keepdims=True)
    worths = (
        np.interp(final, *np.array(store.end_value).T)
        for store, final in zip(system.stores, level_mwh[:, -1].tolist(), strict=True)
        if store.end_value
    )
    return {
        "stores": system.step_hours * float(hourly.sum()),
        "fluctuation": float((parts.column("change_cost_per_mw") * changes_mw).sum())
        + float((parts.column("range_cost_per_mw") * range_mw).sum()),
        "stored energy": 0.0 - float(sum(worths)),
    }


def _level_faults(parts: PartArrays, dispatch: Dispatch) -> Iterator[Fault]:
    """Yield a fault for each store's level that is out of its limits, or is misreported."""
    gains_mwh = _gains_mwh(parts, dispatch)
    level_mwh = _levels_mwh(parts, dispatch, gains_mwh)
    tolerance = (
        TOLERANCE_MW * max(parts.system.step_hours, 1.0)
        + _SHARE_OF_TURNOVER * np.abs(gains_mwh).sum(axis=1, keepdims=True)
        + _SHARE_OF_LEVEL * np.abs(level_mwh)
    )
    low, high = parts.series("min_level_mwh"), parts.series("max_level_mwh")
    for row, store in enumerate(parts.members):
        if store.end_value:
            low[row, -1] = max(low[row, -1], store.end_value[0][0])
            high[row, -1] = min(high[row, -1], store.end_value[-1][0])
    for rule, excess in (
        (SystemRule.LEVEL_LOW, low - level_mwh),
        (SystemRule.LEVEL_HIGH, level_mwh - high),
        (SystemRule.REPORTED_LEVEL, np.abs(dispatch.level_mwh - level_mwh)),
    ):
        yield from parts.above(rule, excess, 0.0, "MWh", tolerance)


def _modulation_faults(parts: PartArrays, output_mw: Floats) -> Iterator[Fault]:
    """Yield a fault for each output above its multiple of the day's mean. The last day may be short."""
    multiple = parts.column("daily_modulation", np.nan)
    if (free := np.isnan(multiple)).all():
        return
    days = np.arange(parts.system.periods) // max(round(24 / parts.system.step_hours), 1)
    lengths = np.bincount(days)
    means_mw = np.add.reduceat(output_mw, lengths.cumsum() - lengths, axis=1) / lengths
    yield from parts.above(
        SystemRule.MODULATION, output_mw, np.where(free, np.inf, multiple * means_mw[:, days])
    )


def store_faults(system: System, dispatch: Dispatch) -> Iterator[Fault]:
    """Yield a fault for each limit on output, input, overflow or level that a store breaks."""
    if not system.stores:
        return
    parts, output_mw, input_mw = PartArrays(system, system.stores), dispatch.output_mw, dispatch.input_mw
    yield from parts.above(SystemRule.POWER_LOW, parts.series("min_output_mw"), output_mw)
    yield from parts.above(SystemRule.POWER_HIGH, output_mw, parts.series("max_output_mw"))
    yield from parts.above(SystemRule.INPUT_LOW, 0.0, input_mw)
    yield from parts.above(SystemRule.INPUT_HIGH, input_mw, parts.series("max_input_mw"))
    yield from parts.above(SystemRule.OVERFLOW_LOW, 0.0, dispatch.overflow_mw)
    yield from parts.above(SystemRule.OVERFLOW_HIGH, dispatch.overflow_mw, parts.series("max_overflow_mw"))
    both = (parts.column("one_way") > 0) & (np.minimum(input_mw, output_mw) > TOLERANCE_MW)
    yield from parts.where(SystemRule.BOTH_WAYS, both, input_mw)
    yield from _level_faults(parts, dispatch)
    yield from _modulation_faults(parts, output_mw)


def _weighted_mw(system: System, dispatch: Dispatch) -> Floats:
    """Return the weighted power of every constraint's terms in turn, as [term, period]."""
    powers = {
        "link": dispatch.link_mw,
        "cluster": dispatch.cluster_mw,
        "thermal": dispatch.thermal_mw,
        "output": dispatch.output_mw,
        "input": dispatch.input_mw,
        "overflow": dispatch.overflow_mw,
    }
    terms, periods = [term for each in system.constraints for term in each.terms], system.periods
    rows = np.array([powers[term.quantity][term.index] for term in terms]).reshape(-1, periods)
    if any(term.offset_steps for term in terms):
        read = np.arange(periods) + np.array([term.offset_steps for term in terms])[:, None]
        exists = system.cyclic | ((read >= 0) & (read < periods))
        rows = np.take_along_axis(rows, read % periods, axis=1) * exists
    return np.asarray(rows * np.array([term.weight for term in terms])[:, None])


def constraint_faults(system: System, dispatch: Dispatch) -> Iterator[Fault]:
    """Yield a fault for each sum outside its binding constraint's limits, at its span's first period."""
    if not system.constraints:
        return
    weighted_mw, last = _weighted_mw(system, dispatch), 0
    for constraint in system.constraints:
        first, last = last, last + len(constraint.terms)
        sums, steps, hours, unit = weighted_mw[first:last].sum(axis=0), 1, 1.0, "MW"
        if constraint.span_steps is not None:
            steps, hours, unit = constraint.span_steps, system.step_hours, "MWh"
            sums = hours * np.add.reduceat(sums, np.arange(0, system.periods, steps))
        heaviest = max((abs(term.weight) for term in constraint.terms), default=1.0)
        tolerance = TOLERANCE_MW * heaviest * max(hours, 1.0) + ROUNDING * np.abs(sums)
        for rule, excess in (
            (SystemRule.SUM_LOW, constraint.low - sums),
            (SystemRule.SUM_HIGH, sums - constraint.high),
        ):
            if not (kept := excess <= tolerance).all():
                for span in np.flatnonzero(~kept).tolist():
                    yield PartCheck(system, constraint.name).fault(
                        rule, span * steps, float(excess[span]), unit
                    )
