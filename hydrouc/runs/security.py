"""The simulation of outages as a step of `dispatch`, `check` and `validate`. numba is loaded on demand."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hydrouc.frequency.criteria import SecurityCriteria, simulation_obstacle
from hydrouc.system.audit import account
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.model import Dynamics, System

if TYPE_CHECKING:
    from hydrouc.frequency.simulator import ContingencyAnalysis
_CLAIM_TOLERANCE_HZ = 1e-3  # what the simulator is good for, so that another tool's figure passes
_COMPILING_SECONDS = 20.0
_MOST_SHARE = 1 / 3  # of a time limit


def _machine_warnings(most_mw: float, machine: Dynamics) -> Iterator[str]:
    """Yield a warning for each figure of a machine that is allowed but looks like a slip."""
    rating = machine.rating_mva
    if most_mw > rating * (1 + 1e-9):
        yield f"its greatest power of {most_mw:g} MW is above rating_mva, {rating:g}. Check both."
    elif 0 < 2 * most_mw < rating:
        yield (
            f"rating_mva, {rating:g}, is over twice its greatest power of {most_mw:g} MW. "
            "Give one unit's rating, not the plant's."
        )
    if machine.inertia_s > 15:
        yield f"inertia_s of {machine.inertia_s:g} is very high. Give H in seconds, not 2 H or MWs."
    if machine.droop is not None and not 0.01 <= machine.droop <= 0.2:
        yield f"droop of {machine.droop:g} is unusual. It is a fraction: 0.04 is 4 %."
    if any(lead > lag for lead, lag in zip(machine.lead_s, machine.lag_s, strict=True)):
        yield "a lead is longer than its lag. Check that lead_s and lag_s have not changed places."


def dynamics_warnings(system: System) -> list[str]:
    """Return plausibility warnings on the units' dynamics. Units with the same one share a line."""
    names = defaultdict(list)
    units = [(unit.name, float(unit.max_mw.max()), unit.dynamics) for unit in system.thermals]
    for river in system.rivers:
        units += [(name, (unit.power_mw or (0.0, 0.0))[1], own) for _, _, name, unit, own in river.units()]
    for name, most_mw, machine in units:
        for warning in _machine_warnings(most_mw, machine) if machine else ():
            names[warning].append(name)
    lines = [
        f"unit {some[0]!r}{f' and {len(some) - 1} more' if some[1:] else ''}: {warning}"
        for warning, some in names.items()
    ]
    return [*lines, *filter(None, [unsimulated(system)])]


@dataclass(frozen=True)
class SecurityFault:
    """A broken security criterion or a false nadir, with the fields of the audit's `Fault`."""

    rule: str
    name: str | None
    period: int | None
    when: str | None
    amount: float
    amount_unit: str
    detail: str
    uplifted: bool = False

    def __str__(self) -> str:
        return self.detail


def has_dynamics(system: System) -> bool:
    """Return whether any unit or turbine has dynamics."""
    return any(unit.dynamics for unit in system.thermals) or any(any(each.dynamics) for each in system.rivers)


def unsimulated(system: System) -> str | None:
    """Return a note on why no outage is simulated, if the system's dynamics suggest that some should be."""
    cause = simulation_obstacle(system) if has_dynamics(system) else None
    return cause and f"No outage is simulated: {cause}"


def simulate(system: System, dispatch: Dispatch) -> "ContingencyAnalysis":
    """Simulate every outage of a dispatch."""
    from hydrouc.frequency.simulator import ContingencyAnalysis

    return ContingencyAnalysis(system, dispatch, account(system, dispatch))


def security_faults(
    outages: "ContingencyAnalysis", criteria: SecurityCriteria, claimed_hz: float | None = None
) -> Iterator[SecurityFault]:
    """Yield a fault for each broken criterion, and one if the claimed lowest nadir is off."""
    kinds = {
        "nadir_hz": ("the nadir is below its limit", "Hz"),
        "rocof_hz_per_s": ("the frequency falls too fast", "Hz/s"),
        "primary_reserve": ("primary reserve is short", "MW"),
    }
    for each in outages.violations(criteria):
        rule, unit = kinds[each.rule]
        amount = abs(each.value - each.limit)
        yield SecurityFault(rule, each.outage, each.period, each.when, amount, unit, str(each))
    if claimed_hz is not None and not abs(error := claimed_hz - outages.lowest_hz) <= _CLAIM_TOLERANCE_HZ:
        rule = "reported lowest nadir is off"
        yield SecurityFault(rule, None, None, None, error, "Hz", f"whole system: {rule} by {error:.6g} Hz")


def _is_compiled() -> bool:
    """Return whether numba's cache holds the simulator."""
    from hydrouc.frequency import swing

    indexes = Path(swing.simulate.stats.cache_path).glob("swing.simulate-*.nbi")  # type: ignore[attr-defined]
    return any(each.stat().st_mtime >= Path(swing.__file__).stat().st_mtime for each in indexes)


def _timed_seconds(system: System) -> float:
    """Estimate the seconds that simulating all outages takes, by timing one with every machine on."""
    from hydrouc.frequency.machines import machines_of, sources_of
    from hydrouc.frequency.simulator import Contingencies, Simulator

    machines = machines_of(system)[1]
    rating = np.array([each.rating_mva for each in machines])
    states = np.array([[np.ones(len(rating)), rating / 4, rating / 4]])
    case = Contingencies(states, states[:, 1].sum(axis=1), rating[:1] / 1e3)
    simulator = Simulator(machines, system.grid)
    simulator.trajectory_hz(case, 0, np.zeros(1))
    simulator.respond(case)
    began = time.process_time()
    simulator.respond(case)
    each_seconds = time.process_time() - began + 5e-5  # with its rows in the tables
    return 0.3 + each_seconds * system.periods * (len(machines) + len(sources_of(system)))


def simulation_seconds(system: System, criteria: SecurityCriteria, limit_seconds: float) -> float | None:
    """Return the seconds to keep back for the last simulation; None if there is to be none.

    Without a rule the simulation is an extra, and gives way if it would take much of the time.
    """
    if simulation_obstacle(system) is not None:
        return None
    if limit_seconds == math.inf:
        return 0.0
    most = _MOST_SHARE * limit_seconds
    if criteria:
        return min(_timed_seconds(system), most)
    if most < _COMPILING_SECONDS and (most < 0.5 or not _is_compiled()):
        return None
    return seconds if (seconds := _timed_seconds(system)) <= most else None
