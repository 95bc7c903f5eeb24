"""What a dispatch must withstand, and whether a system can be asked to."""

import math
from dataclasses import dataclass

from hydrouc.errors import InputError
from hydrouc.system.model import System
from hydrouc.words import counted

NADIR_TOLERANCE_HZ = 1e-6  # for figures that were written to a file and read again
TOLERANCE = 1e-5  # in MW and in Hz/s, for the rules that are rows of the model


@dataclass(frozen=True)
class SecurityCriteria:
    """The limits on the frequency and the reserve that must hold after the loss of any one unit."""

    nadir_hz: float | None = None
    rocof_hz_per_s: float | None = None
    primary_reserve: bool = False  # the others' primary reserve covers the loss

    def __bool__(self) -> bool:
        return self != SecurityCriteria()


def simulation_obstacle(system: System) -> str | None:
    """Return why a system's outages cannot be simulated, with the remedy; None if they can."""
    if system.clusters:
        return (
            f"cluster {system.clusters[0].name} has no single units to lose. "
            "Write it as [[thermal]], with a count and dynamics."
        )
    names = [unit.name for unit in system.thermals if unit.dynamics is None]
    for river in system.rivers:
        names += [name for _, _, name, unit, dynamics in river.units() if unit.generates and dynamics is None]
    if names:
        shown = ", ".join(names[:5]) + (", ..." if names[5:] else "")
        return (
            f"there are no dynamics for {counted(len(names), 'unit')} ({shown}). Give each [[thermal]] its "
            "dynamics, and each river its [[river.dynamics]]; only a TOML system can hold them."
        )
    if not system.thermals and not system.rivers:
        return "it has no thermal unit or turbine with inertia. Add those that hold its frequency."
    return None


def check_criteria(system: System, criteria: SecurityCriteria) -> None:
    """Raise InputError if a criterion is out of range, or the system cannot be simulated."""
    nominal = system.grid.nominal_hz
    if criteria.nadir_hz is not None and not nominal / 2 <= criteria.nadir_hz < nominal:
        raise InputError(
            f"--nadir {criteria.nadir_hz:g}: give the lowest frequency allowed, from {nominal / 2:g} Hz to "
            f"below the system's frequency.nominal_hz of {nominal:g}."
        )
    if criteria.rocof_hz_per_s is not None and not 0 < criteria.rocof_hz_per_s < math.inf:
        raise InputError(
            f"--rocof {criteria.rocof_hz_per_s:g}: give the fastest fall allowed, in Hz/s, above 0."
        )
    if (cause := simulation_obstacle(system)) is not None:
        raise InputError(f"The frequency of {system.name} cannot be simulated: {cause}")
