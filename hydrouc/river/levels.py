"""Turn a level, or a gauge's reading a little outside the reservoir's range, into a volume."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from hydrouc.river.audit.derived_limits import gauge_margin_hm3
from hydrouc.river.audit.violation import TOLERANCES
from hydrouc.river.model import Forebay, Plant, Range
from hydrouc.river.physics import level_m as forebay_m
from hydrouc.river.week import Week

_FAR_HM3 = 1e7  # beyond any reservoir
_ROUNDING_M = 1e-9
_REMEDY = "Correct the level or the forebay, or give a volume instead."


def volume_at_hm3(plant: Plant, level_m: float) -> float:
    """Return the volume at which the forebay has this level. Raises ValueError with cause and remedy.

    The result may lie outside the plant's `volume_hm3`, as far as the curve goes on rising.
    """
    if "forebay" not in plant.model_fields_set:
        raise ValueError(f"{plant.name!r} has no forebay to turn a level into a volume. {_REMEDY}")
    curve, (least, greatest) = plant.forebay, plant.volume_hm3
    if least == greatest and abs(forebay_m(curve, least) - level_m) <= _ROUNDING_M:
        return least
    points = [least, *(at for at in _breaks_hm3(curve) if least < at < greatest), greatest]
    levels = forebay_m(curve, points).tolist()
    for (start, end), (low, high) in zip(pairwise(points), pairwise(levels), strict=True):
        if high < low or (start < end and low == high and abs(low - level_m) <= _ROUNDING_M):
            raise ValueError(
                f"the forebay of {plant.name!r} does not increase from {start:g} to {end:g} hm3, "
                f"so {level_m:g} m does not tell the volume. {_REMEDY}"
            )
    for volume, level in ((least, levels[0]), (greatest, levels[-1])):
        if abs(level - level_m) <= _ROUNDING_M:
            return volume
    stretches = [ends for ends in _rising_hm3(curve) if ends[0] <= greatest and ends[1] >= least]
    for ends in stretches:
        if _reaches(curve, ends, level_m):
            return _solve_hm3(curve, ends, level_m)
    raise ValueError(
        f"the forebay of {plant.name!r} does not reach {level_m:g} m: over the reservoir's range it goes "
        f"from {levels[0]:g} to {levels[-1]:g} m. {_REMEDY}"
    )


def volume_range_hm3(curve: Forebay, levels_m: tuple[float, float]) -> Range:
    """Return a reservoir's range of volume, from its least and greatest level. Raises ValueError."""
    both = f"{levels_m[0]:g} and {levels_m[1]:g} m"
    fitting = [ends for ends in _rising_hm3(curve) if all(_reaches(curve, ends, at) for at in levels_m)]
    if not fitting:
        raise ValueError(f"the forebay does not reach both {both} while it keeps increasing. {_REMEDY}")
    if len(fitting) > 1:
        raise ValueError(f"the forebay does not increase throughout, and passes {both} twice. {_REMEDY}")
    return _solve_hm3(curve, fitting[0], levels_m[0]), _solve_hm3(curve, fitting[0], levels_m[1])


@lru_cache(maxsize=256)
def _breaks_hm3(curve: Forebay) -> tuple[float, ...]:
    """Return the volumes between which a forebay curve keeps its direction."""
    if curve.polynomial is None:
        return curve.volume_hm3 or ()
    try:
        with np.errstate(all="ignore"):
            turns = np.roots(np.polyder(curve.polynomial[::-1]))
    except np.linalg.LinAlgError:  # terms so absurd that their ratio overflows
        return ()
    return 0.0, *sorted({float(at.real) for at in turns if at.imag == 0 and 0 < at.real < _FAR_HM3}), _FAR_HM3


@lru_cache(maxsize=256)
def _rising_hm3(curve: Forebay) -> list[Range]:
    """Return the ranges of volume over which a forebay curve rises."""
    stretches: list[Range] = []
    for start, end in pairwise(_breaks_hm3(curve)):
        if forebay_m(curve, end) > forebay_m(curve, start):
            goes_on = stretches and stretches[-1][1] == start
            stretches.append((stretches.pop()[0] if goes_on else start, end))
    return stretches


def _reaches(curve: Forebay, ends_hm3: Range, level_m: float) -> bool:
    """Tell whether a rising stretch of the forebay includes this level."""
    low, high = forebay_m(curve, ends_hm3)
    return bool(low - _ROUNDING_M <= level_m <= high + _ROUNDING_M)


@lru_cache(maxsize=4096)
def _solve_hm3(curve: Forebay, ends_hm3: Range, level_m: float) -> float:
    """Find the volume at a level, within a rising stretch of the forebay."""
    low, high = ends_hm3
    if curve.polynomial is None:
        points = [at for at in _breaks_hm3(curve) if low <= at <= high]
        return float(np.interp(level_m, forebay_m(curve, points), points))
    for _ in range(12):  # each round narrows the range 64 times
        grid = np.linspace(low, high, 65)
        upper = int(np.clip(np.searchsorted(forebay_m(curve, grid), level_m), 1, 64))
        low, high = float(grid[upper - 1]), float(grid[upper])
    # The last digits are noise, and would put a level at the range's end just outside it.
    return float(f"{round(high, 12):.12g}")


# The share of the range, at either end, whose slope extends a forebay table that ends there.
_END_SHARE = 0.01


def gauged_volume_hm3(plant: Plant, level_m: float) -> float:
    """Return the volume at a level, also past the end of the forebay's table. Raises ValueError."""
    try:
        return volume_at_hm3(plant, level_m)
    except ValueError:
        least, greatest = plant.volume_hm3
        low_m, high_m = forebay_m(plant.forebay, plant.volume_hm3).tolist()
        if low_m >= high_m or low_m <= level_m <= high_m:
            raise
    end, other = (greatest, least) if level_m > high_m else (least, greatest)
    inner = end + _END_SHARE * (other - end)
    end_m, inner_m = forebay_m(plant.forebay, (end, inner)).tolist()
    if (slope := (end_m - inner_m) / (end - inner)) <= 0:
        slope = (high_m - low_m) / (greatest - least)
    return float(end + (level_m - end_m) / slope)


def is_credible(plant: Plant, volume_hm3: float) -> bool:
    """Whether a reading lies in the reservoir's range, or only a little outside it."""
    margin = gauge_margin_hm3(plant) + 1e-9
    return plant.volume_hm3[0] - margin <= volume_hm3 <= plant.volume_hm3[1] + margin


def range_words(plant: Plant, as_levels: bool) -> str:
    """Describe a reservoir's range, as in "the reservoir's range of 200 to 202 m"."""
    least, greatest = forebay_m(plant.forebay, plant.volume_hm3).tolist() if as_levels else plant.volume_hm3
    return f"the reservoir's range of {least:.10g} to {greatest:.10g} {'m' if as_levels else 'hm3'}"


def excess_words(plant: Plant, volume_hm3: float) -> str | None:
    """Describe a volume outside the range, as in "0.036 hm3 (0.02 m) above its greatest volume"; or None."""
    least, greatest = plant.volume_hm3
    end = min(max(volume_hm3, least), greatest)
    if abs(volume_hm3 - end) <= TOLERANCES["hm3"]:
        return None
    depth_m = abs(float(forebay_m(plant.forebay, volume_hm3) - forebay_m(plant.forebay, end)))
    depth = f" ({depth_m:.3g} m)" if depth_m else ""
    side = "above its greatest" if volume_hm3 > end else "below its least"
    return f"{abs(volume_hm3 - end):.4g} hm3{depth} {side} volume"


def start_notes(week: Week) -> Iterator[str]:
    """Yield notes for the operator on the state from which the week begins."""
    yield from week.state_notes
    for plant, state in zip(week.river.plants, week.states, strict=True):
        if excess := excess_words(plant, state.initial_volume_hm3):
            yield f"{plant.name} is {excess} at {week.times[0].isoformat()}. The plan starts from there."
