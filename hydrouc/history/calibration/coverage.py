"""Warnings: where the record does not reach, where it passes the file's limits, and what looks wrong."""

from collections.abc import Iterator

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.history.calibration.charts import MOST_EFFICIENCY, is_flat
from hydrouc.history.calibration.fit import Fit, head_range_m
from hydrouc.history.calibration.loading import complete, powers_mw, unmetered
from hydrouc.history.calibration.samples import Samples
from hydrouc.river.model import Plant
from hydrouc.river.physics import level_m

# Of a range: how much of it may go unrecorded at either end.
_UNSEEN_SHARE = 0.15
# A limit counts as passed by more than this share of its top, which a meter's noise seldom gives,
# in more than this share of the periods.
_BEYOND_SHARE, _OFTEN_SHARE = 0.02, 0.005
# Of the error's variance: what the level below must explain to be worth a word.
_EXPLAINED_SHARE = 0.2
_POOR_EFFICIENCY = 0.7
_NAMED = 6


def _names(plant: Plant, units: list[int]) -> str:
    if len(units) > 1 and len(units) == sum(unit.generates for unit in plant.units):
        return "All units"
    rest = f" and {len(units) - _NAMED} more" if len(units) > _NAMED else ""
    return f"Unit{'s' * (len(units) > 1)} {', '.join(plant.units[it].name for it in units[:_NAMED])}{rest}"


def coverage_warnings(guess: Plant, fit: Fit, samples: Samples) -> Iterator[str]:
    """`samples` are those that were fitted on."""
    plant, blind = fit.plant, unmetered(guess, samples)
    if idle := [unit for chart in fit.charts if not chart.ran for unit in chart.units]:
        yield (
            f"{_names(plant, idle)}: never or hardly ran in the fitting periods"
            f"{', at the best loading' * bool(blind[idle].all())}. The efficiency is borrowed from the other "
            "units, on the low side."
        )
    if blind.any():
        units = np.flatnonzero(blind).tolist()
        flat = all(is_flat(guess.units[unit], fit.head_m) for unit in units)
        yield (
            f"{_names(plant, units)}: no unit data. The best loading is assumed, so the efficiency includes "
            "what the real loading lost, and its shape along the flow comes mostly from "
            f"{'a typical turbine' if flat else 'the first guess'}."
        )
    narrow = []
    for chart in fit.charts:
        least, most = plant.units[chart.units[0]].flow_m3s
        low, high = (share * most for share in chart.seen_share)
        if chart.ran and max(low - least, most - high) > _UNSEEN_SHARE * max(most - least, 0.3 * most):
            names = _names(plant, list(chart.units))
            narrow.append(
                f"{names[0].lower()}{names[1:]} at {low:.4g} to {high:.4g} of {least:g} to {most:g}"
            )
    if narrow:
        yield (
            f"The {'assumed loading' if blind.any() else 'record'} covers only part of the flows, in m3/s: "
            f"{'; '.join(narrow)}. Beyond them efficiency is an estimate, and does not rise."
        )
    least, most = head_range_m(plant)
    low, high = min(chart.seen_m[0] for chart in fit.charts), max(chart.seen_m[1] for chart in fit.charts)
    if max(low - least, most - high) > max(_UNSEEN_SHARE * (most - least), 0.02 * most):
        yield (
            f"The record covers net heads of {low:.1f} to {high:.1f} m, of {least:.1f} to {most:.1f}. "
            "Beyond them efficiency is an estimate, and does not rise."
        )
    low, high = np.quantile(samples.outflow_m3s[samples.metered], [0.001, 0.999])
    if max(low - plant.min_outflow_m3s, plant.capacity_m3s - high) > _UNSEEN_SHARE * plant.capacity_m3s:
        yield (
            f"The record covers outflows of {low:,.0f} to {high:,.0f} m3/s, and the units can take "
            f"{plant.capacity_m3s:,.0f}. Beyond them the tailrace is extrapolated."
        )


def doubt_warnings(guess: Plant, fit: Fit, samples: Samples) -> Iterator[str]:
    plant = fit.plant
    tables = {unit: plant.units[unit].efficiency.values for chart in fit.charts for unit in chart.units}
    if capped := sorted(unit for unit, values in tables.items() if np.max(values or 0) >= MOST_EFFICIENCY):
        yield (
            f"{_names(plant, capped)}: the efficiency is held at its ceiling of {MOST_EFFICIENCY}. "
            "A flow meter may read low, or the head be too small."
        )
    if poor := sorted(unit for unit, values in tables.items() if np.max(values or 0) < _POOR_EFFICIENCY):
        yield (
            f"{_names(plant, poor)}: the best efficiency is under {_POOR_EFFICIENCY}. "
            "A flow meter may read high, or the levels have different datums."
        )
    usual = np.median(samples.outflow_m3s[samples.generating])
    moved_m = float(level_m(plant.tailrace, usual) - level_m(guess.tailrace, usual))
    if np.isnan(samples.tailrace_m).all() and abs(moved_m) > 0.03 * fit.head_m:
        yield (
            f"The tailrace moved by {moved_m:+.1f} m at the usual outflow. Without a gauge its level cannot "
            "be told from the efficiency's, so check it against a known level."
        )
    if samples.flow_scale != 1:
        yield f"The units' flows were multiplied by {samples.flow_scale:.3f}, to add up to the plant's."
    if (hours := float(np.median(samples.hours))) > 3:
        yield f"The record's step is {hours:g} h. Such long means hide the loading, and flatten the curves."


def backwater_warnings(plant: Plant, samples: Samples, model_mw: Floats, head_m: float) -> Iterator[str]:
    """A backwater is not fitted, but the error may show that the file lacks one."""
    periods = (
        complete(plant, samples) & (samples.power_mw > 0) & (model_mw > 0) & np.isfinite(samples.below_m)
    )
    if plant.tailrace.backwater is not None or periods.sum() < 100:
        return
    below_m = samples.below_m[periods]
    lost_m = head_m * (1 - samples.power_mw[periods] / model_mw[periods])
    lost_m = lost_m.clip(*np.quantile(lost_m, [0.01, 0.99]))
    if np.ptp(below_m) and np.ptp(lost_m) and np.corrcoef(below_m, lost_m)[0, 1] > _EXPLAINED_SHARE**0.5:
        yield (
            f"The error follows the level of {plant.downstream}, as if a metre of it cost at least "
            f"{np.polyfit(below_m, lost_m, 1)[0]:.1f} m of head. Give tailrace.backwater, and run again."
        )


def limit_warnings(plant: Plant, samples: Samples) -> Iterator[str]:
    """Of limits that the record passes. They are the user's to change."""
    for unit, flow, power, steady in zip(
        plant.units, samples.unit_flow_m3s, samples.unit_power_mw, samples.unit_steady, strict=True
    ):
        for key, limits, values in (("flow_m3s", unit.flow_m3s, flow), ("power_mw", unit.power_mw, power)):
            if limits is not None and (text := _passed(values[steady & (values > 0)], *limits)):
                yield f"Unit {unit.name}: the record passes {key} = [{limits[0]:g}, {limits[1]:g}] {text}"
    if not unmetered(plant, samples).any():
        return
    if text := _passed(samples.turbined_m3s[samples.generating], 0, plant.capacity_m3s):
        yield f"The turbined flow passes the sum of the units' flow_m3s, {plant.capacity_m3s:g}, {text}"
    full = np.array([[unit.flow_m3s[1]] for unit in plant.units])
    tops = powers_mw(plant, samples.gross_m(plant).max(keepdims=True), full)[:, 0]
    if any(unit.power_mw for unit in plant.units):
        most_mw = sum(
            it.power_mw[1] if it.power_mw else top for it, top in zip(plant.units, tops, strict=True)
        )
        if text := _passed(samples.power_mw[samples.power_mw > 0], 0, most_mw):
            yield f"The power passes the sum of the units' power_mw, {most_mw:g}, {text}"


def _passed(values: Floats, least: float, most: float) -> str:
    beyond = np.maximum(least - values, values - most)
    if (count := int((beyond > _BEYOND_SHARE * most).sum())) <= max(_OFTEN_SHARE * len(values), 1):
        return ""
    return f"in {count:,} periods, as far as {values[beyond.argmax()]:,.5g}. The limit is not changed."
