"""A system that is too large to build."""

from pathlib import Path

from hydrouc.errors import InputError
from hydrouc.formats.base.size_limits import UNIT_PERIODS


def refuse_oversize(path: Path, units: int, periods: int) -> None:
    """A constant in a file becomes a series, so a small file could fill the memory."""
    if units * periods > (most := UNIT_PERIODS // 10):
        raise InputError(
            f"{path}: {units:,} units over {periods:,} periods are more than the {most:,} unit-periods "
            "that can be dispatched. Split the horizon."
        )
