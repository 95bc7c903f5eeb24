"""The file of water values: for each week, each reservoir's `end_value`, as a system or a week takes it."""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats.base.toml_file import build, read_toml
from hydrouc.formats.system.toml_network import LevelValue
from hydrouc.river.fields import Record, Version, suggest
from hydrouc.river.week_keys import EndValue
from hydrouc.system.model import Points
from hydrouc.words import counted

Kind = Literal["energy_reservoir", "plant"]
AXES: dict[Kind, str] = {"energy_reservoir": "level_mwh", "plant": "volume_hm3"}
_MOST_SHARED_LEVELS = 1001  # past it, the shared model would be too large
# That command reads a study's values too, and would refuse the same file.
_RENEW = "For new values, move this file away and run hydrouc water-values."


class _Reservoir(Record):
    end_value: LevelValue


class _Plant(Record):
    end_value: EndValue


class _Week(Record):
    """The end values of one week, by reservoir or plant."""

    energy_reservoir: dict[str, _Reservoir] = Field(default_factory=dict)
    plant: dict[str, _Plant] = Field(default_factory=dict)


class _File(Record):
    """The keys of a file of water values."""

    format: Version = 1
    objective: Literal["energy", "revenue"] | None = None  # of a river's values, whose unit it sets
    week: tuple[_Week, ...]


def read_curves(
    path: Path, kind: Kind, name: str, ends: tuple[float, float], objective: str | None = None
) -> list[Floats]:
    """Read a reservoir's end value in each week, as [(level, worth), point]; each must cover `ends`."""
    file, curves = build(_File, read_toml(path), path), []
    if objective and file.objective not in (None, objective):
        raise InputError(
            f"{path}: key objective: its values are of {file.objective}, and the scenarios, which have "
            f"{'a' if objective == 'revenue' else 'no'} price, are of {objective}. Give values of that."
        )
    for number, week in enumerate(file.week, 1):
        if name not in (tables := getattr(week, kind)):
            remedy = suggest(name, tables, f"{kind} tables there")
            raise InputError(f"{path}: week number {number}: there is no {kind} {name!r}. {remedy} {_RENEW}")
        levels = getattr(curve := tables[name].end_value, AXES[kind])
        if levels[0] > ends[0] or levels[-1] < ends[1]:
            raise InputError(
                f"{path}: week number {number}: {AXES[kind]} of {name!r} does not cover {ends[0]:g} to "
                f"{ends[1]:g}. Add points. {_RENEW}"
            )
        curves.append(np.array([levels, curve.value]))
    if not curves:
        raise InputError(f"{path}: key week: there is none. Add a [[week]].")
    return curves


def read_end_values(path: Path, name: str, capacity_mwh: float, weeks: int) -> tuple[Points, ...]:
    """Read an energy reservoir's end value for each of a study's weeks, on shared levels if few."""
    curves = read_curves(path, "energy_reservoir", name, (0.0, capacity_mwh))
    if len(curves) != weeks:
        raise InputError(
            f"{path}: it has {counted(len(curves), 'week')}, and the study has {weeks}. {_RENEW}"
        )
    # On the same levels, all weeks share one model.
    if len(levels := np.unique(np.hstack(curves)[0])) <= _MOST_SHARED_LEVELS:
        curves = [
            np.array([levels, np.interp(levels, *curve)])[:, _within(levels, curve)] for curve in curves
        ]
    return tuple(tuple(zip(curve[0].tolist(), curve[1].tolist(), strict=True)) for curve in curves)


def _within(levels: Floats, curve: Floats) -> slice:
    """Return the slice of `levels` that a curve covers."""
    return slice(np.searchsorted(levels, curve[0, 0]), np.searchsorted(levels, curve[0, -1], "right"))
