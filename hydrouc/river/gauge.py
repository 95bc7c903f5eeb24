"""Turn a gauge's reading into a volume, which may lie a little outside the reservoir's range."""

from collections.abc import Iterator

from hydrouc.river.audit.violation import TOLERANCES
from hydrouc.river.audit.volume_range import gauge_margin_hm3
from hydrouc.river.levels import volume_at_hm3
from hydrouc.river.model import Plant
from hydrouc.river.physics import level_m as forebay_m
from hydrouc.river.week import Week

# The share of the range, at either end, whose slope extends a forebay table that ends there.
_END_SHARE = 0.01


def gauged_volume_hm3(plant: Plant, level_m: float) -> float:
    """The volume at a level, also past the end of the forebay's table. Raises ValueError with the cause."""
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
    """For example "the reservoir's range of 200 to 202 m"."""
    least, greatest = forebay_m(plant.forebay, plant.volume_hm3).tolist() if as_levels else plant.volume_hm3
    return f"the reservoir's range of {least:.10g} to {greatest:.10g} {'m' if as_levels else 'hm3'}"


def excess_words(plant: Plant, volume_hm3: float) -> str | None:
    """For example "0.036 hm3 (0.02 m) above its greatest volume"; None within the range."""
    least, greatest = plant.volume_hm3
    end = min(max(volume_hm3, least), greatest)
    if abs(volume_hm3 - end) <= TOLERANCES["hm3"]:
        return None
    depth_m = abs(float(forebay_m(plant.forebay, volume_hm3) - forebay_m(plant.forebay, end)))
    depth = f" ({depth_m:.3g} m)" if depth_m else ""
    side = "above its greatest" if volume_hm3 > end else "below its least"
    return f"{abs(volume_hm3 - end):.4g} hm3{depth} {side} volume"


def start_notes(week: Week) -> Iterator[str]:
    """What the operator should know of the state from which the week begins."""
    yield from week.state_notes
    for plant, state in zip(week.river.plants, week.states, strict=True):
        if excess := excess_words(plant, state.initial_volume_hm3):
            yield f"{plant.name} is {excess} at {week.times[0].isoformat()}. The plan starts from there."
