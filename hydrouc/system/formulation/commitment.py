"""How many identical units run, start and stop: those of a group, or of a cluster with outages."""

from dataclasses import dataclass

from pyomo import core as pyo

from hydrouc.system.formulation.terms import Expression


@dataclass(frozen=True, eq=False)
class CommitmentCounts:
    """The variables [period] that count running, started and stopped units, with their times."""

    on: list[Expression]
    started: list[Expression]
    stopped: list[Expression]
    before: Expression  # running just before the first period
    rested: list[Expression]  # the most that can be running or within their minimum rest
    up_steps: int
    down_steps: int
    failed: list[Expression] | None = None  # those of the stopped that an outage took
    cyclic: bool = False

    def recent_sum(self, events: list[Expression], t: int, steps: int) -> Expression:
        """Return the sum of `events` over so many periods up to `t`."""
        first = t + 1 - min(steps, len(events))
        wrapped = events[first:] if self.cyclic and first < 0 else []
        return pyo.quicksum(wrapped + events[max(first, 0) : t + 1])


def add_switching(block: pyo.Block, counts: CommitmentCounts) -> None:
    """Tie the counts together: on - on before = started - stopped.

    This is (3) of Wawrzyniak and Sawaya, and (19) and (20) of Antares.
    """
    block.switching = pyo.ConstraintList()
    for t, (now, before) in enumerate(zip(counts.on, [counts.before, *counts.on], strict=False)):
        block.switching.add(now - before == counts.started[t] - counts.stopped[t])
        if counts.failed is not None:
            block.switching.add(counts.failed[t] <= counts.stopped[t])


def add_minimum_times(block: pyo.Block, counts: CommitmentCounts) -> None:
    """Add minimum up and down times as in Rajan and Takriti, which allow a late start.

    An outage excuses a short run, as in (22) and (23) of Antares.
    """
    block.minimum_up, block.minimum_down = pyo.ConstraintList(), pyo.ConstraintList()
    for t, now in enumerate(counts.on):
        excused = 0 if counts.failed is None else counts.recent_sum(counts.failed, t, counts.up_steps)
        block.minimum_up.add(counts.recent_sum(counts.started, t, counts.up_steps) - excused <= now)
        block.minimum_down.add(
            counts.recent_sum(counts.stopped, t, counts.down_steps) + now <= counts.rested[t]
        )
