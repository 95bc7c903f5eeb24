"""The commitments that the lifted cuts allow to be cheaper than the best one, each once.

No other can be cheaper, under the bound's assumption. A tree search does not get past the first of them,
since the lifts let it look cheaper than it is however often it is tried.
"""

from collections.abc import Callable, Iterator

import numpy as np

from hydrouc.arrays import Ints
from hydrouc.clock import Clock
from hydrouc.frequency.banks import shares_freely
from hydrouc.frequency.descent import descended
from hydrouc.frequency.programme import SecureProgramme
from hydrouc.solvers.compiled import CompiledModel, Point
from hydrouc.solvers.linear import sparse_rows

_MOST_RIVALS, _NODES = 40, 200


def rivals(
    programme: SecureProgramme, best: Point | None, cost: Callable[[], float], gap: float, clock: Clock
) -> Iterator[Point]:
    """The cheapest first. `cost` says what one must be under, which may fall as they are tried."""
    untried = programme.twin()
    handed, columns = untried.handed, programme.binaries()
    # Where a ramp joins periods, one may fail for what runs in another.
    apart = all(shares_freely(programme.system, group) for group in programme.groups)
    if best is not None:
        _bar(handed, columns.ravel(), best)
    for _ in range(_MOST_RIVALS):
        point, _ = handed.search(handed.limits, clock, gap, None, _NODES, lambda _, at: at >= cost())
        clock.check()
        if point is None or point.cost >= cost():
            return
        yield point
        untried.sharpen(point, gap / 20)  # its cuts also answer for commitments like it
        _bar(handed, columns.ravel(), point)
        if apart and (own := descended(programme, programme.fixed(point), point, clock)) is not None:
            for period in columns.T[programme.failing(own)]:
                _bar(handed, period, point)


def _bar(handed: CompiledModel, binaries: Ints, point: Point) -> None:
    """One of them must differ from the point's."""
    taken = point.values[binaries].round()
    row = sparse_rows([(0, binaries, 1 - 2 * taken)], 1, len(point.values))
    handed.add_rows(row, np.array([1 - taken.sum()]), np.array([np.inf]))
