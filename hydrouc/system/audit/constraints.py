"""Binding constraints."""

from collections.abc import Iterator

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.audit.fault import TOLERANCE_MW, Fault, Place, Rule
from hydrouc.system.audit.grids import ROUNDING
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.model import System


def _weighted_mw(system: System, dispatch: Dispatch) -> Floats:
    """[term, period], constraint after constraint."""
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
    """A span's fault is told at its first period."""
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
        for rule, excess in ((Rule.SUM_LOW, constraint.low - sums), (Rule.SUM_HIGH, sums - constraint.high)):
            if not (kept := excess <= tolerance).all():
                for span in np.flatnonzero(~kept).tolist():
                    yield Place(system, constraint.name).fault(rule, span * steps, float(excess[span]), unit)
