"""From the stamps of a record's rows to steps that follow each other without a hole."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hydrouc.arrays import Floats, Ints

_NEIGHBOURS = 9  # on each side, to tell the step in force
_GAP = 1.5  # steps: more than any jitter, less than one missing row
_IRREGULAR_GAP = 10.0  # typical steps, in a record that is written only when something changes


@dataclass(frozen=True, eq=False)
class Steps:
    edges_seconds: Ints  # [step + 1]
    step_of: Ints  # [row]
    edge_of: Ints  # [row]: the edge at its stamp

    def by_step(self, values: Floats) -> Floats:
        spread = np.full(len(self.edges_seconds) - 1, np.nan)
        spread[self.step_of] = values
        return spread

    def by_edge(self, values: Floats) -> Floats:
        spread = np.full(len(self.edges_seconds), np.nan)
        spread[self.edge_of] = values
        return spread


def _step_before(spacings: Ints) -> Floats:
    """[spacing + 1]: the median of the spacings before each stamp; NaN for the first."""
    windows = np.sort(sliding_window_view(np.r_[np.full(_NEIGHBOURS, np.nan), spacings], _NEIGHBOURS))
    counts = np.minimum(np.arange(len(windows)), _NEIGHBOURS)
    return np.asarray(windows[np.arange(len(windows)), (counts - 1) // 2])


def is_irregular(stamps_seconds: Ints) -> bool:
    spacings = np.abs(np.diff(stamps_seconds))
    alike = np.abs(np.diff(spacings)) <= 0.25 * spacings[1:]
    return len(spacings) >= _NEIGHBOURS and bool(alike.mean() < 0.4)


def _lengths_seconds(stamps_seconds: Ints) -> Ints:
    """[row], for stamps at the start. A row lasts until the next, unless rows are missing there."""
    spacings = np.diff(stamps_seconds)
    if is_irregular(stamps_seconds):
        typical = int(np.median(spacings))
        return np.asarray(np.r_[np.where(spacings > _IRREGULAR_GAP * typical, typical, spacings), typical])
    # The step may change on the way, so a spacing is a gap only if it is long for both of its sides.
    before, after = _step_before(spacings), _step_before(spacings[::-1])[::-1][1:]
    sides = np.array([before[:-1], after])
    counts = np.arange(len(spacings))
    # Near an end of the record, one or two long spacings may be gaps themselves.
    doubtful = (np.array([counts, counts[::-1]]) < 3) & (sides > _GAP * spacings)
    usual = np.fmax(*np.where(doubtful, np.nan, sides))
    own = np.where(np.isnan(sides[0]) | (_GAP * sides[0] > spacings), usual, sides[0])
    lengths = np.where(spacings > _GAP * usual, own, spacings)
    # The last row goes on at the latest step; the median only takes the jitter out of it.
    last = before[-1] if abs(before[-1] - lengths[-1]) < 0.25 * lengths[-1] else lengths[-1]
    return np.asarray(np.r_[lengths, last], dtype=np.int64)


def steps_of(stamps_seconds: Ints, at_end: bool, lengths_seconds: Ints | None = None) -> Steps:
    """The stamps increase. Stated lengths do not overlap; without them there are two rows at least."""
    if lengths_seconds is None:
        lengths_seconds = (
            _lengths_seconds(-stamps_seconds[::-1])[::-1] if at_end else _lengths_seconds(stamps_seconds)
        )
    starts = stamps_seconds - lengths_seconds * at_end
    edges = np.union1d(starts, starts + lengths_seconds)
    step_of = np.searchsorted(edges, starts)
    return Steps(edges, step_of, step_of + at_end)
