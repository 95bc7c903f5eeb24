"""One commitment's cheapest secure dispatch, with no plane but those taken at its own outages.

The search's cuts are taken anywhere. Where the bearable loss is not concave they pass under it, and so hold
a dispatch further from the limit than it need be.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.frequency.separation import MARGIN, plane_entries
from hydrouc.frequency.swing import POWER
from hydrouc.solvers.compiled import Point
from hydrouc.solvers.linear import sparse_rows
from hydrouc.system.programme import DispatchModel

if TYPE_CHECKING:
    from hydrouc.frequency.programme import SecureProgramme

_MOST_STARTS, _MOST_ROUNDS = 8, 30
_REACHES = (1.0, 0.05, 0.01)  # of a unit's size: the planes of a long step may also pass under the limit
_NEAR = 0.03  # of the loss: an outage so near to the limit gets its plane at the start
_PRECISION = 1e-7  # of the cost
_DEARER = 100.0  # times the search's price of an excess, so that no saving is worth one


def descended(
    programme: "SecureProgramme", limits: Floats, start: Point | None, clock: Clock
) -> Point | None:
    """A local optimum within `limits` that fix the commitment. It has an excess where it is not secure."""
    limits, best = limits.copy(), None
    limits[1, programme.excess], limits[:, programme.caution] = np.inf, 0.0  # the lifted cuts allow it
    power = programme.totals[POWER]
    for reach in _REACHES:
        reach_mw = reach * programme.largest_mw[: len(power)]
        for _ in range(
            _MOST_STARTS
        ):  # each drops the planes of the last, which may pass under the limit here
            own, near = programme.bare(), limits.copy()
            own.handed.set_costs(own.excess, _DEARER * own.handed.costs[own.excess])
            if best is not None:
                near[:, power] = (best.values[power] + [-reach_mw, reach_mw]).clip(*limits[:, power])
            point = _within_planes(own, near, best or start, clock)
            if point is None or (best is not None and point.cost > best.cost - _PRECISION * abs(point.cost)):
                break
            # Limits that only keep a step short would take a part of the marginal prices.
            short = best is not None and reach < 1 and not programme.failing(best).any()
            best = replace(point, prices=best.prices) if best and short else point
    return best


def _within_planes(
    programme: "SecureProgramme", limits: Floats, start: Point | None, clock: Clock
) -> Point | None:
    if start is not None:
        _add_planes(programme, start, _NEAR)
    for _ in range(_MOST_ROUNDS):
        if (point := programme.handed.relax(limits, clock)) is None:
            break
        # Half the margin, since planes approach the limit from outside.
        if not _add_planes(programme, point, MARGIN / 2) | DispatchModel.sharpen(
            programme, point, _PRECISION
        ):
            return programme.truthful(point)
    return None


def _add_planes(programme: "SecureProgramme", point: Point, larger: float) -> bool:
    """For each outage that would fail if its loss were this share `larger`; says if there was one."""
    cuts, (cases, outages, periods) = programme.cuts, programme.cases(point)
    assert cuts is not None
    near = cuts.simulator.respond(cases.scaled(1 + larger)).nadir_hz < cuts.nadir_hz
    if not near.any():
        return False
    weights, by_load, _, _ = cuts.tangents(cases[near], local=True)
    entries = plane_entries(programme, weights, by_load, -1 - MARGIN, outages[near], periods[near])
    programme.handed.add_rows(
        sparse_rows(entries, len(by_load), len(point.values)),
        -by_load * programme.load_mw[periods[near]],
        np.full(len(by_load), np.inf),
    )
    return True
