"""Antares' shedding policy `shave peaks`: hydro moves to the hours of highest load in a shortage.

The optimisation is indifferent to when load is shed, so its choice of hours means nothing. Afterwards, hydro
output and unsupplied energy trade places until the load that is served is as level as it can be.
Both totals stay, and so does every other part of the dispatch. Arrays are [hour].
"""

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.system.model import Store

_ZERO_MW = 1e-6


def shaved_output_mw(
    store: Store, output_mw: Floats, level_mwh: Floats, load_mw: Floats, deficit_mw: Floats, tight: Bools
) -> Floats:
    """A store's output after peak shaving, within its limits on power and level.

    Only `tight` hours take part: those in which the area spills nothing and has no thermal power left.
    """
    wanted_mw = output_mw + deficit_mw
    least_mw = np.where(tight, np.minimum(store.min_output_mw, output_mw), output_mw)
    most_mw = np.where(tight, np.maximum(np.minimum(store.max_output_mw, wanted_mw), output_mw), output_mw)
    # The level's limits, as limits on the energy given up to each hour's end.
    given_mwh = output_mw.cumsum()
    least_mwh = given_mwh - (store.max_level_mwh - level_mwh).clip(0)
    most_mwh = given_mwh + (level_mwh - store.min_level_mwh).clip(0)
    other_mw = load_mw - wanted_mw

    # Level a span freely. If that breaks a limit on the level, the worst one binds and splits the span.
    shaved_mw = output_mw.copy()
    spans = [(0, len(output_mw), 0.0, float(given_mwh[-1]))]
    while spans:
        first, stop, before_mwh, after_mwh = spans.pop()
        hours = slice(first, stop)
        shaved_mw[hours] = _filled(other_mw[hours], least_mw[hours], most_mw[hours], after_mwh - before_mwh)
        reached_mwh = before_mwh + shaved_mw[hours].cumsum()
        allowed_mwh = reached_mwh.clip(least_mwh[hours], most_mwh[hours])
        breach_mwh = np.abs(reached_mwh - allowed_mwh)[:-1]
        if breach_mwh.max(initial=0.0) > _ZERO_MW:
            worst = int(breach_mwh.argmax())
            split, split_mwh = first + worst + 1, float(allowed_mwh[worst])
            spans += [(first, split, before_mwh, split_mwh), (split, stop, split_mwh, after_mwh)]
    return shaved_mw


def _filled(other_mw: Floats, least_mw: Floats, most_mw: Floats, total_mwh: float) -> Floats:
    """Share an energy among hours by water-filling: it tops up `other_mw` to one common level."""
    corners_mw = np.unique(np.r_[other_mw + least_mw, other_mw + most_mw])
    totals_mwh = (corners_mw[:, None] - other_mw).clip(least_mw, most_mw).sum(axis=1)
    return np.asarray((np.interp(total_mwh, totals_mwh, corners_mw) - other_mw).clip(least_mw, most_mw))
