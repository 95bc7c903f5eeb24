"""Dynamics that are allowed but look like slips."""

from collections import defaultdict
from collections.abc import Iterator

from hydrouc.runs.security import unsimulated
from hydrouc.system.dynamics import Dynamics
from hydrouc.system.model import System


def _units(system: System) -> Iterator[tuple[str, float, Dynamics | None]]:
    """Each with its greatest power; 0 if it states none."""
    for thermal in system.thermals:
        yield thermal.name, float(thermal.max_mw.max()), thermal.dynamics
    for river in system.rivers:
        units = [(plant, unit) for plant in river.week.river.plants for unit in plant.units]
        for (plant, unit), dynamics in zip(units, river.dynamics, strict=False):
            yield (
                f"{river.name} / {plant.name} / {unit.name}",
                unit.power_mw[1] if unit.power_mw else 0.0,
                dynamics,
            )


def _doubts(most_mw: float, machine: Dynamics) -> Iterator[str]:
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


def dynamics_doubts(system: System) -> list[str]:
    """Units with the same doubt share a line."""
    names = defaultdict(list)
    for name, most_mw, machine in _units(system):
        for doubt in _doubts(most_mw, machine) if machine else ():
            names[doubt].append(name)
    lines = [
        f"unit {some[0]!r}{f' and {len(some) - 1} more' if some[1:] else ''}: {doubt}"
        for doubt, some in names.items()
    ]
    return [*lines, *filter(None, [unsimulated(system)])]
