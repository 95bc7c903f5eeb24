"""Thermal clusters: (16) to (23) of Antares' weekly problem, with the errors of its text mended."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
from pyomo import core as pyo

from hydrouc.arrays import Floats
from hydrouc.system.formulation.terms import Columns, Expression, Terms, listed, stacked, variables
from hydrouc.system.formulation.thermal import CommitmentCounts, add_minimum_times, add_switching
from hydrouc.system.model import System

_LONG_STEPS = 24


@dataclass(frozen=True, eq=False)
class _CumulativeCounts(CommitmentCounts):
    """Counts that sum a long minimum time from two running totals, which keeps rows short."""

    block: pyo.Block = None
    totals: dict[int, list[Expression]] = field(default_factory=dict)

    def recent_sum(self, events: list[Expression], t: int, steps: int) -> Expression:
        if steps <= _LONG_STEPS:
            return super().recent_sum(events, t, steps)
        if id(events) not in self.totals:
            name, rows = f"total_{len(self.totals)}", pyo.ConstraintList()
            self.block.add_component(f"{name}_rows", rows)
            made = self.totals[id(events)] = variables(self.block, name, np.zeros(len(events)), np.inf)
            for now, before, event in zip(made, [0, *made], events, strict=False):
                rows.add(pyo.quicksum([before, event, -now]) == 0)
        totals = self.totals[id(events)]
        if t >= steps:
            return totals[t] - totals[t - steps]
        return totals[t] + totals[-1] - totals[t - steps] if self.cyclic else totals[t]


def _steps(system: System, hours: float) -> int:
    """Return the number of periods that cover these hours, from 1 to the horizon."""
    return min(max(math.ceil(hours / system.step_hours - 1e-9), 1), system.periods)


def layout_of(system: System) -> Hashable:
    """Return what fixes the rows and columns of the clusters, as a key for reusing a model."""
    keys = ("unit_min_mw", "unit_max_mw", "min_up_hours", "min_down_hours", "running_before")
    keys_used = ("area", *(() if system.counting == "none" else keys))
    return system.counting, tuple(tuple(getattr(each, key) for key in keys_used) for each in system.clusters)


def columns_of(system: System) -> dict[str, Columns]:
    """Return the limits and costs of the variables of the clusters, by name."""
    clusters, periods, hours = system.clusters, system.periods, system.step_hours
    keys = ("least_mw", "available_mw", "cost_per_mwh")
    least, available, cost = (stacked(clusters, key, periods) for key in keys)
    power = {"cluster_power": Columns(least, available, hours * cost)}
    if system.counting == "none":
        return power
    fewest, most = np.zeros((2, *least.shape))
    for row, each in enumerate(clusters):
        asked = 0.0 if each.least_running is None else each.least_running
        fewest[row] = np.maximum(each.units_for(each.least_mw), asked)
        most[row] = each.units_for(each.available_mw)
    lost, rested = _availability_changes(system, most)
    fixed_cost = hours * listed(clusters, "fixed_cost_per_hour")
    return power | {
        "cluster_running": Columns(fewest, most, fixed_cost, system.counting == "whole"),
        "cluster_started": Columns(0.0, most, listed(clusters, "start_cost")),
        "cluster_stopped": Columns(0.0, most + lost),
        "cluster_failed": Columns(0.0, lost),
        "cluster_rested": Columns(rested, rested),
    }


def _availability_changes(system: System, most: Floats) -> tuple[Floats, Floats]:
    """Return the units just lost, and those available at some time within the minimum rest."""
    periods, rows = system.periods, np.arange(len(most))[:, None]
    first = np.maximum(most[:, :1], np.array([each.running_before or 0 for each in system.clusters])[:, None])
    twice = np.hstack([most if system.cyclic else np.broadcast_to(first, most.shape), most])
    changes = np.diff(twice, prepend=twice[:, :1])
    returned = changes.clip(0).cumsum(axis=1)
    rests = np.array([_steps(system, each.min_down_hours) for each in system.clusters], np.int64)
    then = periods + np.arange(periods) - rests[:, None]
    return (-changes[:, periods:]).clip(0), (twice - returned)[rows, then] + returned[:, periods:]


def add_clusters(model: pyo.ConcreteModel, terms: Terms) -> None:
    """Add each cluster's power and, if its units are counted, its commitment."""
    system = terms.system
    powers, *counted = terms.declare(model, columns_of(system))
    model.cluster = pyo.Block(range(len(system.clusters)))
    for index, (block, cluster) in enumerate(zip(model.cluster.values(), system.clusters, strict=True)):
        terms.quantities["cluster", index] = powers[index]
        terms.supply(cluster.area, powers[index], wastable=True)
        if not counted:
            continue
        on, started, stopped, failed, rested = (part[index] for part in counted)
        first = on[0] if cluster.running_before is None else cluster.running_before
        before = on[-1] if system.cyclic else first
        up, down = _steps(system, cluster.min_up_hours), _steps(system, cluster.min_down_hours)
        counts = _CumulativeCounts(
            on, started, stopped, before, rested, up, down, failed, system.cyclic, block
        )
        add_switching(block, counts)
        if up > 1 or down > 1:  # rows for one period would bind nothing
            add_minimum_times(block, counts)
        block.generation = pyo.ConstraintList()
        for power, running in zip(powers[index], on, strict=True):
            block.generation.add(power <= cluster.unit_max_mw * running)
            if cluster.unit_min_mw > 0:
                block.generation.add(power >= cluster.unit_min_mw * running)
