"""From the keys of an energy reservoir or a storage to the model's store, and what is at odds among them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hydrouc.formats.base.explain import Fault
from hydrouc.formats.system.toml_series import Horizon
from hydrouc.formats.system.toml_spans import Named, disorder, span_faults, span_limits, span_steps, span_sums
from hydrouc.formats.system.toml_stores import EnergyReservoirKeys, StorageKeys
from hydrouc.system.model import Constraint, Points, Store, Term

AnyStoreKeys = EnergyReservoirKeys | StorageKeys


def _final_mwh(keys: AnyStoreKeys) -> tuple[float, float]:
    final = keys.final_mwh if isinstance(keys, EnergyReservoirKeys) else keys.initial_mwh
    return (-np.inf, np.inf) if final is None else final if isinstance(final, tuple) else (final, final)


def _end_value(keys: EnergyReservoirKeys) -> Points:
    """Counted from the initial level, so that the cost is what the water has lost in worth."""
    if (curve := keys.end_value) is None:
        return ()
    before = float(np.interp(keys.initial_mwh, curve.level_mwh, curve.value))
    return tuple((level, value - before) for level, value in zip(curve.level_mwh, curve.value, strict=True))


def store_of(keys: AnyStoreKeys, horizon: Horizon, area: int) -> Store:
    low, high = horizon.of(keys.min_level_mwh), horizon.of(keys.max_level_mwh, keys.capacity_mwh)
    least, most = _final_mwh(keys)
    low[-1], high[-1] = max(low[-1], least), min(high[-1], most)
    store = Store(
        name=keys.name,
        area=area,
        kind="storage",
        min_output_mw=horizon.of(keys.min_output_mw),
        max_output_mw=horizon.of(keys.max_output_mw),
        max_input_mw=horizon.of(keys.max_input_mw),
        inflow_mw=horizon.of(keys.inflow_mw),
        max_overflow_mw=horizon.of(0.0),
        min_level_mwh=low,
        max_level_mwh=high,
        initial_mwh=keys.initial_mwh,
        output_cost_per_mwh=horizon.of(keys.output_cost_per_mwh),
        input_cost_per_mwh=horizon.of(keys.input_cost_per_mwh),
        level_cost_per_mwh_hour=horizon.of(0.0),
        input_efficiency=keys.input_efficiency,
        one_way=True,
    )
    if isinstance(keys, StorageKeys):
        return replace(store, output_factor=1 / keys.output_efficiency)
    overflow = keys.max_overflow_mw
    return replace(
        store,
        kind="reservoir",
        max_overflow_mw=store.inflow_mw.clip(0) if overflow is None else horizon.of(overflow),
        overflow_cost_per_mwh=keys.overflow_cost_per_mwh,
        daily_modulation=keys.daily_modulation,
        change_cost_per_mw=keys.change_cost_per_mw,
        range_cost_per_mw=keys.range_cost_per_mw,
        end_value=_end_value(keys),
    )


def weekly_energy(keys: EnergyReservoirKeys, horizon: Horizon, index: int) -> Iterator[Constraint]:
    """One or none. `index` is the reservoir's among the stores."""
    if keys.min_weekly_mwh is not None or keys.max_weekly_mwh is not None:
        low = span_limits(horizon, "week", keys.min_weekly_mwh, -np.inf)
        high = span_limits(horizon, "week", keys.max_weekly_mwh, np.inf)
        name = f"weekly output of {keys.name}"
        yield Constraint(name, (Term("output", index, 1.0),), low, high, span_steps(horizon, "week"))


def _weekly_faults(keys: EnergyReservoirKeys, horizon: Horizon) -> Iterator[Fault]:
    given = {"min_weekly_mwh": keys.min_weekly_mwh, "max_weekly_mwh": keys.max_weekly_mwh}
    if faults := list(span_faults(horizon, "week", given)):
        yield from faults
        return
    for rule in weekly_energy(keys, horizon, 0):
        least, most = (
            (f"the sum of {key}", span_sums(horizon, "week", horizon.of(getattr(keys, key))))
            for key in ("min_output_mw", "max_output_mw")
        )
        low, high = ("min_weekly_mwh", rule.low), ("max_weekly_mwh", rule.high)
        for lower, upper in ((low, high), (low, most), (least, high)):
            yield from disorder(horizon, lower, upper, "week")


def _end_faults(keys: AnyStoreKeys, horizon: Horizon, low: float, high: float) -> Iterator[Fault]:
    (least, most), last = _final_mwh(keys), horizon.when(horizon.periods - 1)
    if least > high or most < low:
        key = "final_mwh" if isinstance(keys, EnergyReservoirKeys) else "initial_mwh"
        limits = f"min_level_mwh and max_level_mwh allow {low:g} to {high:g} at {last}"
        yield (key,), f"the level has to end there, but {limits}. Correct one."
    elif isinstance(keys, EnergyReservoirKeys) and keys.end_value is not None:
        bottom, top = min(keys.initial_mwh, max(least, low)), max(keys.initial_mwh, min(most, high))
        if keys.end_value.level_mwh[0] > bottom or keys.end_value.level_mwh[-1] < top:
            yield ("end_value",), f"its levels do not cover {bottom:g} to {top:g}. Add points."


def store_faults(keys: AnyStoreKeys, horizon: Horizon) -> Iterator[Fault]:
    """Their locations are within the store's table."""

    def named(key: str) -> Named:
        return key, horizon.of(getattr(keys, key))

    floor, full = named("min_level_mwh"), named("capacity_mwh")
    ceiling = full if keys.max_level_mwh is None else named("max_level_mwh")
    yield from disorder(horizon, named("min_output_mw"), named("max_output_mw"))
    if (keys.initial_mwh or 0.0) > keys.capacity_mwh:
        yield (
            ("initial_mwh",),
            f"{keys.initial_mwh:g} is above capacity_mwh, {keys.capacity_mwh:g}. Correct one.",
        )
    else:
        crossed = [*disorder(horizon, floor, ceiling), *disorder(horizon, ceiling, full)]
        yield from crossed or _end_faults(keys, horizon, floor[1][-1], ceiling[1][-1])
    if isinstance(keys, EnergyReservoirKeys):
        yield from span_faults(horizon, "day", {"daily_modulation": keys.daily_modulation})
        yield from _weekly_faults(keys, horizon)
