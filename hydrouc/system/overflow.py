"""Water that is left over costs nothing, so an optimum may let it overflow for no reason."""

from dataclasses import replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.audit import account, audit
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import Store


def _least_lost_mwh(store: Store, lost_mwh: Floats, level_mwh: Floats, hours: float) -> Floats:
    """The overflow up to each period's end: as little and as late as the upper limits allow."""
    needed = level_mwh + lost_mwh - store.max_level_mwh
    if store.initial_mwh is None:
        needed[-1] = lost_mwh[-1]
    for period in range(len(needed) - 1, 0, -1):
        needed[period - 1] = max(needed[period - 1], needed[period] - hours * store.max_overflow_mw[period])
    return np.maximum.accumulate(needed.clip(0))


def without_needless_overflow(outcome: Outcome) -> Outcome:
    """Every power stays. A store is left as it is if a rule or a gain asks for its overflow."""
    system, hours = outcome.system, outcome.system.step_hours
    for index in np.flatnonzero(outcome.dispatch.overflow_mw.any(axis=1)).tolist():
        overflow_mw, level_mwh = outcome.dispatch.overflow_mw.copy(), outcome.dispatch.level_mwh.copy()
        lost_mwh = hours * overflow_mw[index].cumsum()
        least_mwh = _least_lost_mwh(system.stores[index], lost_mwh, level_mwh[index], hours)
        overflow_mw[index] = np.diff(least_mwh, prepend=0) / hours
        level_mwh[index] += lost_mwh - least_mwh
        dispatch = replace(outcome.dispatch, overflow_mw=overflow_mw, level_mwh=level_mwh)
        books, cost = account(system, dispatch), outcome.account.cost
        if books.cost <= cost + 1e-9 * abs(cost) and not audit(system, dispatch):
            bound = None if outcome.bound is None else min(outcome.bound, books.cost)
            outcome = replace(outcome, dispatch=dispatch, account=books, bound=bound)
    return outcome
