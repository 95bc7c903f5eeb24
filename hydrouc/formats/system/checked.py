"""What every reader asks of a system: before it is built, and after."""

from pathlib import Path

from hydrouc.errors import InputError
from hydrouc.formats.problems import ProblemsError
from hydrouc.formats.size_limits import UNIT_PERIODS
from hydrouc.system.checks import problems
from hydrouc.system.model import System


def refuse_oversize(path: Path, units: int, periods: int) -> None:
    """A constant in a file becomes a series, so a small file could fill the memory."""
    if units * periods > (most := UNIT_PERIODS // 10):
        raise InputError(
            f"{path}: {units:,} units over {periods:,} periods are more than the {most:,} unit-periods that can "
            "be dispatched. Split the horizon."
        )


def checked(path: Path, system: System) -> System:
    if found := problems(system):
        raise ProblemsError([f"{path}: {problem}" for problem in found])
    return system
