"""Links: their capacities, Kirchhoff's second law, and their hurdle costs."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.audit.fault import Fault, Rule
from hydrouc.system.audit.grids import Parts
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.model import System


def hurdle_cost(system: System, dispatch: Dispatch) -> float:
    if not (rows := [row for row, link in enumerate(system.links) if link.hurdles is not None]):
        return 0.0
    parts = Parts(system, [system.links[row].hurdles for row in rows])
    paid_mw = dispatch.link_mw[rows] - parts.series("loop_flow_mw")
    rates = np.where(paid_mw > 0, parts.series("forward_cost_per_mwh"), parts.series("backward_cost_per_mwh"))
    return system.step_hours * float((rates * np.abs(paid_mw)).sum())


def _natural_mw(parts: Parts, flow_mw: Floats) -> Floats:
    """The flows that leave each area with the same power, and follow from one voltage angle an area."""
    lines = tuple((link.source, link.target, link.impedance) for link in parts.members)
    return np.asarray(_projection(lines, len(parts.system.areas)) @ flow_mw)


@lru_cache(maxsize=8)
def _projection(lines: tuple[tuple[int, int, float], ...], areas: int) -> Floats:
    """[line, line]. Every week of a study has the same."""
    ends = np.zeros((len(lines), areas))
    for row, (source, target, _) in enumerate(lines):
        ends[row, [source, target]] = 1, -1
    impedance = np.array([line[2:] for line in lines], float)
    weights = np.sqrt(impedance.min() / impedance)
    return np.asarray(weights**2 * ends @ np.linalg.pinv(weights * ends, 1e-12) / weights.T)


def link_faults(system: System, dispatch: Dispatch) -> Iterator[Fault]:
    if not system.links:
        return
    parts, flow_mw = Parts(system, system.links), dispatch.link_mw
    yield from parts.above(Rule.FORWARD, flow_mw, parts.series("forward_mw"))
    yield from parts.above(Rule.BACKWARD, -flow_mw, parts.series("backward_mw"))
    if rows := [row for row, link in enumerate(system.links) if link.impedance is not None]:
        meshed = Parts(system, [system.links[row] for row in rows])
        yield from meshed.above(
            Rule.KIRCHHOFF, np.abs(flow_mw[rows] - _natural_mw(meshed, flow_mw[rows])), 0.0
        )
