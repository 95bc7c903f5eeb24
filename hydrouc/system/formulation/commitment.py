"""How many identical units run, start and stop: those of a group, or of a cluster with outages."""

from dataclasses import dataclass

import numpy as np
from pyomo import core as pyo

from hydrouc.system.formulation.terms import Expression, variables
from hydrouc.system.groups import Group


@dataclass(frozen=True, eq=False)
class Counts:
    """Each list is [period]."""

    on: list[Expression]
    started: list[Expression]
    stopped: list[Expression]
    before: Expression  # running just before the first period
    rested: list[Expression]  # the most that can be running or within their minimum rest
    up_steps: int
    down_steps: int
    failed: list[Expression] | None = None  # those of the stopped that an outage took
    cyclic: bool = False

    def lately(self, events: list[Expression], t: int, steps: int) -> Expression:
        """Their sum over so many periods up to `t`."""
        first = t + 1 - min(steps, len(events))
        wrapped = events[first:] if self.cyclic and first < 0 else []
        return pyo.quicksum(wrapped + events[max(first, 0) : t + 1])


def counts_of(block: pyo.Block, group: Group) -> Counts:
    unit, count = group.unit, group.count
    held = np.arange(len(unit.max_mw)) < group.held_steps
    must, barred = unit.must_run | (held & unit.running), held & (not unit.running)
    on = variables(block, "on", count * must, count * ~barred, whole=True)
    started = variables(block, "started", 0, count * ~held, whole=True)
    may_stop = ~held
    may_stop[0] &= unit.running and group.may_stop_at_once
    stopped = variables(block, "stopped", 0, count * may_stop, whole=True)
    return Counts(
        on, started, stopped, count * unit.running, [count] * len(on), group.up_steps, group.down_steps
    )


def add_switching(block: pyo.Block, counts: Counts) -> None:
    """(3) of Wawrzyniak and Sawaya, from the first period on; (19) and (20) of Antares."""
    block.switching = pyo.ConstraintList()
    for t, (now, before) in enumerate(zip(counts.on, [counts.before, *counts.on], strict=False)):
        block.switching.add(now - before == counts.started[t] - counts.stopped[t])
        if counts.failed is not None:
            block.switching.add(counts.failed[t] <= counts.stopped[t])


def add_minimum_times(block: pyo.Block, counts: Counts) -> None:
    """The inequalities of Rajan and Takriti, which look back and so allow a late start.

    An outage excuses a short run, as in (22) and (23) of Antares.
    """
    block.minimum_up, block.minimum_down = pyo.ConstraintList(), pyo.ConstraintList()
    for t, now in enumerate(counts.on):
        excused = 0 if counts.failed is None else counts.lately(counts.failed, t, counts.up_steps)
        block.minimum_up.add(counts.lately(counts.started, t, counts.up_steps) - excused <= now)
        block.minimum_down.add(counts.lately(counts.stopped, t, counts.down_steps) + now <= counts.rested[t])
