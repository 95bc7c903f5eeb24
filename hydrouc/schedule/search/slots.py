"""The sets of running units among which a move chooses."""

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.schedule.modes import Modes


def ladder(modes: Modes, commitment: Ints, most: int) -> Ints:
    """[period, rung]: for each number of units, the mode that takes the fewest changes, then the best.

    Of more than `most` rungs the nearest are kept. -1 stands for none.
    """
    counts, members = modes.members.sum(axis=1), modes.members.astype(float)
    rank = np.argsort(modes.tables.merit_order(range(members.shape[1])))
    changes = counts[commitment][:, None] + counts - 2 * members[commitment] @ members.T
    distance = np.where(modes.allowed.T, changes + (members @ rank) / (1 + rank.sum()), np.inf)
    sizes = np.unique(counts)
    rungs = np.column_stack([np.where(counts == size, distance, np.inf).argmin(axis=1) for size in sizes])
    away = np.where(counts[rungs] == sizes, np.take_along_axis(distance, rungs, axis=1), np.inf)
    # The fewest and the most units are natural choices however far they are.
    usable = np.isfinite(away)
    extreme = usable & ((usable.cumsum(axis=1) == 1) | (usable.cumsum(axis=1) == usable.sum(axis=1)[:, None]))
    order = np.argsort(np.where(extreme, away.clip(max=1.0), away), axis=1, kind="stable")[:, :most]
    return np.where(np.take_along_axis(usable, order, axis=1), np.take_along_axis(rungs, order, axis=1), -1)


def slot_charges(modes: Modes, slots: Ints, before: int | None) -> Floats:
    """[period, slot before, slot]. `before` is the mode before the first period, if not the week's."""
    charges = modes.switch_charge[np.roll(slots, 1, axis=0)[:, :, None], slots[:, None, :]]
    charges[0] = (modes.first_charge if before is None else modes.switch_charge[before])[slots[0]]
    return charges
