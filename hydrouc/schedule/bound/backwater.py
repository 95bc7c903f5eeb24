"""Backwater for the bound: its range in each period, and straight lines that tie it to the volume below.

All rises are measured from the middle of the range in the plant's table, as the planes measure them.
"""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.physics import backwater_range_m, level_m
from hydrouc.river.routing import backwater_m
from hydrouc.river.week import Week
from hydrouc.schedule.balance import volume_limits_hm3
from hydrouc.tables.ceilings import Interval, chord_error_m, table_range

_CELLS = 1000  # of the volume below; an enclosure is loose by the rise over one
_PIECES = 4  # of that volume, each of which gives the lines one more slope


def tail_reservoir(week: Week, plant: int) -> int | None:
    """Return the reservoir whose level backs water up against a plant, if one does."""
    table = week.river.plants[plant].tailrace.backwater
    return None if table is None or table.source == "series" else week.river.network.below(plant)


def _cells(week: Week, plant: int, below: int) -> tuple[Floats, Interval]:
    """Cut the volumes that the reservoir below can have into cells. Returns their edges and their rises."""
    owner, forebay = week.river.plants[plant], week.river.plants[below].forebay
    table, limits_hm3 = owner.tailrace.backwater, volume_limits_hm3(week)[:, below]
    assert table is not None
    edges = np.linspace(limits_hm3.min() - 1e-4, limits_hm3.max() + 1e-4, _CELLS + 1)
    level, error = level_m(forebay, edges), chord_error_m(forebay, edges)
    levels = Interval(np.minimum(level[:-1], level[1:]) - error, np.maximum(level[:-1], level[1:]) + error)
    return edges, table_range(table.level_m, table.rise_m, levels) + -sum(backwater_range_m(owner)) / 2


def rise_range_m(week: Week, plant: int, volume_hm3: Floats) -> Floats:
    """Return the range [(low, high), period] of a plant's rise, for volumes [plant, (low, high), period]."""
    if (below := tail_reservoir(week, plant)) is None:
        rise = (
            backwater_m(week, plant, volume_hm3[:, 0]) - sum(backwater_range_m(week.river.plants[plant])) / 2
        )
        return np.array([rise, rise])
    edges, rises = _cells(week, plant, below)
    cells = np.sort(np.searchsorted(edges, volume_hm3[below]) - 1, axis=0).clip(0, _CELLS - 1)
    spans = [slice(first, last + 1) for first, last in cells.T]
    return np.array([(rises.low[span].min(), rises.high[span].max()) for span in spans]).T


def rise_lines(week: Week, plant: int, below: int) -> list[tuple[float, float, float]]:
    """List slopes in m/hm3, each with the least and the greatest of rise - slope x volume below."""
    edges, rises = _cells(week, plant, below)
    knots = np.linspace(0, _CELLS - 1, _PIECES + 1).astype(int)
    slopes = np.diff(rises.low[knots]) / np.diff(edges[knots])
    lines = []
    for slope in np.unique(np.r_[slopes, slopes.mean()].astype(np.float32)).tolist():
        rest = rises + Interval(edges[:-1], edges[1:]) * -slope
        lines.append((slope, float(rest.low.min()), float(rest.high.max())))
    return lines
