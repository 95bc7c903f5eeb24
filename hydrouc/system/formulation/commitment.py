"""How many of a cluster's units run, start and stop."""

import numpy as np
from pyomo import core as pyo

from hydrouc.system.clusters import Cluster
from hydrouc.system.formulation.terms import variables


def add_switching(block: pyo.Block, cluster: Cluster) -> None:
    """(3) of Wawrzyniak and Sawaya, from the first period on."""
    unit, count = cluster.unit, cluster.count
    held = np.arange(len(unit.max_mw)) < cluster.held_steps
    must, barred = unit.must_run | (held & unit.running), held & (not unit.running)
    on = variables(block, "on", count * must, count * ~barred, whole=True)
    started = variables(block, "started", 0, count * ~held, whole=True)
    may_stop = ~held
    may_stop[0] &= unit.running and cluster.may_stop_at_once
    stopped = variables(block, "stopped", 0, count * may_stop, whole=True)
    block.switching = pyo.ConstraintList()
    for now, before, start, stop in zip(on, [count * unit.running, *on], started, stopped, strict=False):
        block.switching.add(now - before == start - stop)


def add_minimum_times(block: pyo.Block, cluster: Cluster) -> None:
    """The inequalities of Rajan and Takriti. They look back, and so allow a late start."""
    on, started, stopped = (list(part.values()) for part in (block.on, block.started, block.stopped))
    block.minimum_up, block.minimum_down = pyo.ConstraintList(), pyo.ConstraintList()
    up, down = cluster.up_steps, cluster.down_steps
    for t, now in enumerate(on):
        block.minimum_up.add(pyo.quicksum(started[max(t + 1 - up, 0) : t + 1]) <= now)
        block.minimum_down.add(pyo.quicksum(stopped[max(t + 1 - down, 0) : t + 1]) + now <= cluster.count)
