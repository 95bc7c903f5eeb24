"""Energy reservoirs and short-term storage, replayed from their flows of energy."""

from collections.abc import Iterator

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.audit.fault import TOLERANCE_MW, Fault, Rule
from hydrouc.system.audit.grids import Parts, before
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.model import System

# Roundings add up along the horizon, so a level may be off by these shares.
_SHARE_OF_TURNOVER, _SHARE_OF_LEVEL = 1e-9, 1e-10


def _gains_mwh(parts: Parts, dispatch: Dispatch) -> Floats:
    stored_mw = parts.series("inflow_mw") + parts.column("input_efficiency") * dispatch.input_mw
    drawn_mw = parts.column("output_factor") * dispatch.output_mw + dispatch.overflow_mw
    return (stored_mw - drawn_mw) * parts.system.step_hours


def _levels_mwh(parts: Parts, dispatch: Dispatch, gains_mwh: Floats) -> Floats:
    given = parts.column("initial_mwh", np.nan)
    return np.asarray(np.where(np.isnan(given), dispatch.level_mwh[:, -1:], given) + gains_mwh.cumsum(axis=1))


def store_costs(system: System, dispatch: Dispatch) -> dict[str, float]:
    if not system.stores:
        return {}
    parts, output_mw = Parts(system, system.stores), dispatch.output_mw
    level_mwh = _levels_mwh(parts, dispatch, _gains_mwh(parts, dispatch))
    hourly = (
        parts.series("output_cost_per_mwh") * output_mw
        + parts.series("input_cost_per_mwh") * dispatch.input_mw
        + parts.series("level_cost_per_mwh_hour") * level_mwh
        + parts.column("overflow_cost_per_mwh") * dispatch.overflow_mw
    )
    changes_mw = np.abs(
        output_mw - before(output_mw, output_mw[:, -1:] if system.cyclic else output_mw[:, :1])
    )
    range_mw = np.ptp(output_mw, axis=1, keepdims=True)
    worths = (
        np.interp(final, *np.array(store.end_value).T)
        for store, final in zip(system.stores, level_mwh[:, -1].tolist(), strict=True)
        if store.end_value
    )
    return {
        "stores": system.step_hours * float(hourly.sum()),
        "fluctuation": float((parts.column("change_cost_per_mw") * changes_mw).sum())
        + float((parts.column("range_cost_per_mw") * range_mw).sum()),
        "stored energy": 0.0 - float(sum(worths)),
    }


def _level_faults(parts: Parts, dispatch: Dispatch) -> Iterator[Fault]:
    gains_mwh = _gains_mwh(parts, dispatch)
    level_mwh = _levels_mwh(parts, dispatch, gains_mwh)
    tolerance = (
        TOLERANCE_MW * max(parts.system.step_hours, 1.0)
        + _SHARE_OF_TURNOVER * np.abs(gains_mwh).sum(axis=1, keepdims=True)
        + _SHARE_OF_LEVEL * np.abs(level_mwh)
    )
    low, high = parts.series("min_level_mwh"), parts.series("max_level_mwh")
    for row, store in enumerate(parts.members):
        if store.end_value:
            low[row, -1] = max(low[row, -1], store.end_value[0][0])
            high[row, -1] = min(high[row, -1], store.end_value[-1][0])
    for rule, excess in (
        (Rule.LEVEL_LOW, low - level_mwh),
        (Rule.LEVEL_HIGH, level_mwh - high),
        (Rule.REPORTED_LEVEL, np.abs(dispatch.level_mwh - level_mwh)),
    ):
        yield from parts.above(rule, excess, 0.0, "MWh", tolerance)


def _modulation_faults(parts: Parts, output_mw: Floats) -> Iterator[Fault]:
    """Days are counted from the start, and the last may be short."""
    multiple = parts.column("daily_modulation", np.nan)
    if (free := np.isnan(multiple)).all():
        return
    days = np.arange(parts.system.periods) // max(round(24 / parts.system.step_hours), 1)
    lengths = np.bincount(days)
    means_mw = np.add.reduceat(output_mw, lengths.cumsum() - lengths, axis=1) / lengths
    yield from parts.above(Rule.MODULATION, output_mw, np.where(free, np.inf, multiple * means_mw[:, days]))


def store_faults(system: System, dispatch: Dispatch) -> Iterator[Fault]:
    if not system.stores:
        return
    parts, output_mw, input_mw = Parts(system, system.stores), dispatch.output_mw, dispatch.input_mw
    yield from parts.above(Rule.POWER_LOW, parts.series("min_output_mw"), output_mw)
    yield from parts.above(Rule.POWER_HIGH, output_mw, parts.series("max_output_mw"))
    yield from parts.above(Rule.INPUT_LOW, 0.0, input_mw)
    yield from parts.above(Rule.INPUT_HIGH, input_mw, parts.series("max_input_mw"))
    yield from parts.above(Rule.OVERFLOW_LOW, 0.0, dispatch.overflow_mw)
    yield from parts.above(Rule.OVERFLOW_HIGH, dispatch.overflow_mw, parts.series("max_overflow_mw"))
    both = (parts.column("one_way") > 0) & (np.minimum(input_mw, output_mw) > TOLERANCE_MW)
    yield from parts.where(Rule.BOTH_WAYS, both, input_mw)
    yield from _level_faults(parts, dispatch)
    yield from _modulation_faults(parts, output_mw)
