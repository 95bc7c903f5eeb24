"""Clusters: their power, their count of running units, and their costs.

The rules are (16) to (23) of "Optimization problem" in the documentation of Antares Simulator, with the power
in the middle of (18) and the minimum down time in (23). A dispatch holds only the count. Starts and stops are
taken as the fewest that explain it, since a further pair of them would ease no rule and save nothing.
"""

from collections.abc import Iterator

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.audit.fault import TOLERANCE_HOURS, Fault, Rule
from hydrouc.system.audit.grids import Parts, before
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.model import System

_TOLERANCE_UNITS = 1e-5


def _running_before(parts: Parts, running: Floats) -> Floats:
    """[cluster, 1]"""
    if parts.system.cyclic:
        return running[:, -1:]
    given = parts.column("running_before", np.nan)
    return np.where(np.isnan(given), running[:, :1], given)


def cluster_starts(system: System, dispatch: Dispatch) -> Floats:
    """[cluster, period]"""
    if not system.clusters or system.counting == "none":
        return np.zeros((len(system.clusters), system.periods))
    running = dispatch.cluster_running
    return np.maximum(running - before(running, _running_before(Parts(system, system.clusters), running)), 0)


def cluster_costs(system: System, dispatch: Dispatch, starts: Floats) -> dict[str, float]:
    if not system.clusters:
        return {}
    parts, hours = Parts(system, system.clusters), system.step_hours
    costs = {"energy": hours * float((parts.series("cost_per_mwh") * dispatch.cluster_mw).sum())}
    if system.counting != "none":
        costs["fixed"] = hours * float((parts.column("fixed_cost_per_hour") * dispatch.cluster_running).sum())
        costs["starts"] = float((parts.column("start_cost") * starts).sum())
    return costs


class _Window:
    """Each period and those just before it, as many as a minimum time of each cluster takes."""

    def __init__(self, parts: Parts, key: str) -> None:
        system = parts.system
        steps = np.ceil((parts.column(key) - TOLERANCE_HOURS) / system.step_hours)
        # As in the source, a minimum time is at most the horizon.
        firsts = np.arange(1, system.periods + 1) - steps.clip(1, system.periods).astype(np.int64)
        self._wraps = (firsts < 0) & system.cyclic
        firsts = np.where(self._wraps, firsts + system.periods, np.maximum(firsts, 0))
        self._firsts = firsts + system.periods * np.arange(len(steps))[:, None]

    def at_first(self, values: Floats) -> Floats:
        return np.asarray(values.take(self._firsts))

    def sum(self, values: Floats) -> Floats:
        totals = values.cumsum(axis=1)
        return np.asarray(totals - self.at_first(totals - values) + self._wraps * totals[:, -1:])


def _time_faults(parts: Parts, running: Floats, available: Floats) -> Iterator[Fault]:
    ran = before(running, _running_before(parts, running))
    # Units that ran before the start were available then.
    first = available[:, -1:] if parts.system.cyclic else np.maximum(available[:, :1], np.ceil(ran[:, :1]))
    was_available = before(available, first)
    starts, stops = np.maximum(running - ran, 0), np.maximum(ran - running, 0)
    lost, regained = np.maximum(was_available - available, 0), np.maximum(available - was_available, 0)
    held = _Window(parts, "min_up_hours").sum(starts - np.minimum(stops, lost))
    yield from parts.above(Rule.UNITS_HELD, held, running, "units", _TOLERANCE_UNITS)
    rest = _Window(parts, "min_down_hours")
    rested = rest.at_first(was_available) + rest.sum(regained - stops)
    yield from parts.above(Rule.UNITS_RESTING, running, rested, "units", _TOLERANCE_UNITS)


def cluster_faults(system: System, dispatch: Dispatch) -> Iterator[Fault]:
    if not system.clusters:
        return
    parts, power_mw, running = Parts(system, system.clusters), dispatch.cluster_mw, dispatch.cluster_running
    least_mw, available_mw = parts.series("least_mw"), parts.series("available_mw")
    if system.counting == "none":
        yield from parts.above(Rule.POWER_LOW, least_mw, power_mw)
        yield from parts.above(Rule.POWER_HIGH, power_mw, available_mw)
        return
    unit_min_mw, unit_max_mw = parts.column("unit_min_mw"), parts.column("unit_max_mw")
    yield from parts.above(Rule.POWER_LOW, np.maximum(least_mw, unit_min_mw * running), power_mw)
    yield from parts.above(Rule.POWER_HIGH, power_mw, np.minimum(available_mw, unit_max_mw * running))
    size_mw = np.where(unit_max_mw > 0, unit_max_mw, np.inf)
    needed, available = (np.maximum(np.ceil(mw / size_mw - 1e-9), 0) for mw in (least_mw, available_mw))
    needed = np.maximum(needed, parts.series("least_running"))
    yield from parts.above(Rule.UNITS_FEW, needed, running, "units", _TOLERANCE_UNITS)
    yield from parts.above(Rule.UNITS_MANY, running, available, "units", _TOLERANCE_UNITS)
    if system.counting == "whole":
        yield from parts.where(Rule.UNITS_PART, np.abs(running - running.round()) > 1e-9, running, "units")
    yield from _time_faults(parts, running, available)
