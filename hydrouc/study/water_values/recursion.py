"""The backward recursion. A worth is a gain, or minus a cost, from some moment to the end."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock, OutOfTimeError


def corners(x: Floats, y: Floats, tolerance: float = 0.0) -> Ints:
    """Return the indices of the upper concave hull's corners, where the slope falls by over `tolerance`."""
    xs, ys, kept = x.tolist(), y.tolist(), [0]
    for new in range(1, len(xs)):
        while len(kept) > 1:
            before, last = kept[-2:]
            left = (ys[last] - ys[before]) / (xs[last] - xs[before])
            if left - (ys[new] - ys[last]) / (xs[new] - xs[last]) > tolerance:
                break
            kept.pop()
        kept.append(new)
    return np.array(kept)


def envelope(x: Floats, y: Floats) -> Floats:
    """Return the least concave curve above all the points, at each `x`."""
    kept = corners(x, y)
    return np.asarray(np.interp(x, x[kept], y[kept]))


DEFAULT_GAP = 0.01
DEFAULT_LEVELS = 21
MOST_PASSES = 30  # it ends a recursion whose values never settle
_PENAL_SHARE = 0.99  # of the penalty: a value above it is no price
Status = Literal["given end", "settled", "not settled", "time limit", "interrupted"]


class Stages(Protocol):
    """One reservoir's weeks. A week's scenario is known when it begins, and says nothing of the next."""

    name: str
    weeks: int
    levels: Floats  # increasing
    shares: Floats  # [scenario]; they sum to 1
    penalty: float  # for each unit of water that a week lacks, or cannot get rid of

    def worths(self, week: int, future: Floats, clock: Clock) -> Floats:
        """Return the best sum of a week's gain and its final level's `future`, as [scenario, first level]."""


@dataclass(frozen=True, eq=False)
class ReservoirValues:
    """One reservoir's worth of water at each week's end and level, and how the recursion ended."""

    name: str
    levels: Floats
    worth: Floats  # [moment, level], concave. Moment 0 is the first week's start, and n the end of week n
    penalty: float
    status: Status
    passes: int
    change: float | None  # see `change`; of the last whole pass, in cyclic time
    lifted_share: float  # the most that making a curve concave added, as a share of that curve's range

    @property
    def slopes(self) -> Floats:
        """The water values, as [moment, layer between two levels]."""
        return np.asarray(np.diff(self.worth) / np.diff(self.levels))

    @property
    def penalised(self) -> Bools:
        """Whether each value at a week's end is a penalty and no price, as [week, layer]."""
        return np.asarray(np.abs(self.slopes[1:]) > _PENAL_SHARE * self.penalty)

    @property
    def median(self) -> float:
        """The median water value at the weeks' ends, without penalties unless there is nothing else."""
        prices = self.slopes[1:][~self.penalised]
        return float(np.median(prices if len(prices) else self.slopes[1:])) + 0.0

    @property
    def complete(self) -> bool:
        return self.status in ("given end", "settled")


def change(new: Floats, old: Floats, stages: Stages) -> float:
    """Return the greatest relative change of a layer's water value; a small value counts as the median."""
    rises, earlier = np.diff(new), np.diff(old)
    sizes = np.maximum(np.abs(rises), np.abs(earlier))
    # Narrow rule curves leave most layers at the penalty, beside which no move of a price would show.
    prices = sizes[sizes <= _PENAL_SHARE * stages.penalty * np.diff(stages.levels)]
    usual = float(np.median(prices)) if len(prices) else 0.0
    floor = max(usual, 1e-4 * float(prices.max(initial=0)), 1e-9 * float(np.abs(new).max()), 1e-300)
    return float((np.abs(rises - earlier) / sizes.clip(floor)).max())


class Recursion:
    """The backward recursion of one reservoir's water values. Making it runs the first pass."""

    def __init__(self, stages: Stages, end: Floats | None, clock: Clock) -> None:
        """`end` is [level], concave. Without one, the first week follows the last."""
        self._stages, self._passes, self._moved, self._lifted_share = stages, 0, np.inf, 0.0
        self._status: Status = "not settled" if end is None else "given end"
        self.worth: Floats = np.zeros((stages.weeks + 1, len(stages.levels)))
        self._sweep(self.worth[-1] if end is None else end, None, clock)

    def settle(self, gap: float, clock: Clock, stages: Stages | None = None) -> None:
        """Run passes in cyclic time until the values settle or time runs out. New `stages` may be given."""
        near = gap
        try:
            if stages is not None:
                self._stages = stages
                self._sweep(self.worth[0] - self.worth[0].max(), None, clock)
            while self._status == "not settled" and self._passes < MOST_PASSES:
                before = min(self._moved, 1.0)
                self._sweep(self.worth[0] - self.worth[0].max(), near, clock)
                if self._moved <= near:
                    self._status = "settled"
                else:  # moves that shrink slowly add up to much more than the last of them
                    near = gap * max(1 - self._moved / before, 0.1)
        except OutOfTimeError:
            self.stop(clock)

    def stop(self, clock: Clock) -> None:
        """Mark unsettled values as ended by the time limit or by an interrupt."""
        if self._status == "not settled":
            self._status = "interrupted" if clock.interrupted else "time limit"

    def _sweep(self, end: Floats, near: float | None, clock: Clock) -> None:
        """Run one backward pass. It stops where it comes so `near` the last pass that it would repeat it."""
        stages, worth, moved = self._stages, self.worth, np.inf
        self._put(stages.weeks, end)
        for week in reversed(range(stages.weeks)):
            clock.check()
            if (stages.weeks - 1 - week) % 13 == 0:
                clock.say(f"{stages.name}: pass {self._passes + 1}, back from week {week + 1}")
            future = worth[week + 1] - (base := worth[week + 1].max())  # small numbers for the solver
            mean = (stages.shares[:, None] * stages.worths(week, future, clock)).sum(axis=0)
            curve = envelope(stages.levels, mean)
            self._lifted_share = max(self._lifted_share, float((curve - mean).max() / (np.ptp(curve) or 1.0)))
            if near is not None:
                moved = change(curve + base, worth[week], stages)
            self._put(week, curve + base)
            if near is not None and moved <= near:
                break
        self._passes, self._moved = self._passes + 1, moved

    def _put(self, moment: int, curve: Floats) -> None:
        """Store a moment's curve; the earlier moments keep their slopes, and move up or down with it."""
        self.worth[:moment] += (curve - self.worth[moment]).mean()
        self.worth[moment] = curve

    @property
    def values(self) -> ReservoirValues:
        stages, moved = self._stages, self._moved if np.isfinite(self._moved) else None
        progress = self._status, self._passes, moved, self._lifted_share
        return ReservoirValues(stages.name, stages.levels, self.worth, stages.penalty, *progress)
