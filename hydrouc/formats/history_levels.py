"""A record's forebay levels as volumes."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.model import Plant
from hydrouc.river.physics import level_m

_POINTS = 4097  # across the reservoir's range, for a polynomial
_FAR_M = 100.0  # from a level that the model holds constant: a sentinel, whatever the datum
_REMEDY = "Correct the river's forebay, or give the record a column of volumes."


def _curve(plant: Plant) -> tuple[Floats, Floats]:
    """Volumes and levels, as far to both sides of the reservoir's range as the level does not fall."""
    least, greatest = plant.volume_hm3
    if plant.forebay.volume_hm3 is None:
        volumes = np.linspace(2 * least - greatest, 2 * greatest - least, 3 * _POINTS - 2)
    else:
        volumes = np.array(plant.forebay.volume_hm3)
    levels = level_m(plant.forebay, volumes)
    rounding = 1e-9 * (greatest - least)
    falls = np.flatnonzero(np.diff(levels) < -1e-12)
    below, above = falls[volumes[falls + 1] <= least + rounding], falls[volumes[falls] >= greatest - rounding]
    if len(below) + len(above) < len(falls):
        raise ValueError(
            f"the forebay of {plant.name!r} falls as the volume rises, so a level does not tell "
            f"the volume. {_REMEDY}"
        )
    kept = slice(below.max(initial=-1) + 1, above.min(initial=len(volumes)) + 1)
    volumes, levels = volumes[kept], levels[kept]
    rises = np.flatnonzero(np.diff(levels) > 0)
    kept = slice(rises[0], rises[-1] + 2) if len(rises) else slice(0)
    return volumes[kept], levels[kept]


def volumes_at_hm3(plant: Plant, levels_m: Floats) -> tuple[Floats, list[str]]:
    """The volumes, and notes on them. Raises ValueError with the cause and a remedy.

    A reading becomes NaN only if it is absurd and the curve cannot show that in the volume.
    """
    least, greatest = plant.volume_hm3
    if "forebay" not in plant.model_fields_set:
        if least == greatest:
            return np.where(np.isnan(levels_m), np.nan, least), []
        raise ValueError(f"{plant.name!r} has no forebay to turn a level into a volume. {_REMEDY}")
    volumes, levels = _curve(plant) if least < greatest else (np.empty(0), np.empty(0))
    if not len(volumes):
        middle = (least + greatest) / 2
        note = (
            f"{plant.name}: the forebay is flat, so its level does not tell the volume; "
            f"{middle:g} hm3 is assumed throughout."
        )
        sane = np.abs(levels_m - level_m(plant.forebay, middle)) <= _FAR_M
        return np.where(sane, middle, np.nan), [note] * (least < greatest)
    slopes = np.diff(volumes)[[0, -1]] / np.diff(levels)[[0, -1]]
    under, over = np.minimum(levels_m - levels[0], 0), np.maximum(levels_m - levels[-1], 0)
    notes = []
    if past := int(np.sum(over - under > 1e-9)):
        notes.append(
            f"{plant.name}: the level lies outside the forebay curve ({levels[0]:g} to {levels[-1]:g} m) in "
            f"{past:,} of the rows, by up to {np.nanmax(over - under):.3g} m; "
            "the curve was extended in a straight line."
        )
    return np.interp(levels_m, levels, volumes) + slopes[0] * under + slopes[1] * over, notes
