"""Calibrate each plant: hold some weeks out, fit on the rest, judge the fit, and warn of its limits."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from hydrouc.arrays import Bools, Floats
from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.history.calibration.fit import CannotFitError, PlantFit, fit_plant, head_range_m
from hydrouc.history.calibration.parameters import MOST_EFFICIENCY, is_flat
from hydrouc.history.calibration.samples import (
    Samples,
    complete_periods,
    held_out,
    plant_samples,
    powers_mw,
    unit_flows_m3s,
    unmetered,
)
from hydrouc.history.record import History
from hydrouc.river.model import Plant, River
from hydrouc.river.physics import level_m
from hydrouc.tables.store import TableStore

# Of a range: how much of it may go unrecorded at either end.
_UNSEEN_SHARE = 0.15
# A limit counts as passed by more than this share of its top, which a meter's noise seldom gives,
# in more than this share of the periods.
_BEYOND_SHARE, _OFTEN_SHARE = 0.02, 0.005
# Of the error's variance: what the level below must explain to be worth a word.
_EXPLAINED_SHARE = 0.2
_POOR_EFFICIENCY = 0.7  # a lower peak points to a faulty meter or datum
_MOST_NAMES = 6
_TIE_PERCENT = 0.1  # of mean power: finer than a power meter reads
_SPIKE_MEDIANS = 5  # a miss of more median misses than this is the meter's spike


@dataclass(frozen=True)
class PowerError:
    """The rms and the bias of modelled less metered power, in per cent of the mean while generating."""

    rms_percent: float
    bias_percent: float
    periods: int


def _power_error(model_mw: Floats, meter_mw: Floats, periods: Bools) -> PowerError | None:
    if not periods.any() or (mean_mw := meter_mw[periods].mean()) <= 0:
        return None
    miss = 100 * (model_mw - meter_mw)[periods] / mean_mw
    return PowerError(float(np.sqrt(np.mean(miss**2))), float(miss.mean()), len(miss))


@dataclass(frozen=True)
class MeterErrors:
    """One meter's power errors before and after the fit, on the fitting and the held-out periods."""

    unit: str | None  # None for the whole plant
    fitting: tuple[PowerError | None, PowerError | None]
    held_out: tuple[PowerError | None, PowerError | None]


@dataclass(frozen=True)
class PlantCalibration:
    """The result of calibrating one plant: its curves, the verdict, its errors and warnings."""

    plant: Plant  # as it is to be written
    fitted: bool
    verdict: str  # what it was fitted to, or why it was left as it is
    held_out_blocks: str = ""  # "weeks", "days" or "periods"
    errors: tuple[MeterErrors, ...] = ()  # "after" is of the fit, even if that was turned down
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Calibration:
    """The result of calibrating a river: the fitted river, and each plant's result."""

    river: River
    plants: tuple[PlantCalibration, ...]


def _units_text(plant: Plant, units: list[int], capital: bool = True) -> str:
    if len(units) > 1 and len(units) == sum(unit.generates for unit in plant.units):
        return "All units" if capital else "all units"
    rest = f" and {len(units) - _MOST_NAMES} more" if len(units) > _MOST_NAMES else ""
    noun = ("Unit" if capital else "unit") + "s" * (len(units) > 1)
    return f"{noun} {', '.join(plant.units[it].name for it in units[:_MOST_NAMES])}{rest}"


def coverage_warnings(guess: Plant, fit: PlantFit, samples: Samples) -> Iterator[str]:
    """Warn of the units, flows and heads that the fitted samples do not cover."""
    plant, blind = fit.plant, unmetered(guess, samples)
    if idle := [unit for chart in fit.charts if not chart.ran for unit in chart.units]:
        yield (
            f"{_units_text(plant, idle)}: never or hardly ran in the fitting periods"
            f"{', at the best loading' * bool(blind[idle].all())}. The efficiency is borrowed from the other "
            "units, on the low side."
        )
    if blind.any():
        units = np.flatnonzero(blind).tolist()
        flat = all(is_flat(guess.units[unit], fit.head_m) for unit in units)
        yield (
            f"{_units_text(plant, units)}: no unit data. The best loading is assumed, so the efficiency "
            "includes what the real loading lost, and its shape along the flow comes mostly from "
            f"{'a typical turbine' if flat else 'the first guess'}."
        )
    narrow = []
    for chart in fit.charts:
        least, most = plant.units[chart.units[0]].flow_m3s
        low, high = (share * most for share in chart.seen_share)
        if chart.ran and max(low - least, most - high) > _UNSEEN_SHARE * max(most - least, 0.3 * most):
            names = _units_text(plant, list(chart.units), capital=False)
            narrow.append(f"{names} at {low:.4g} to {high:.4g} of {least:g} to {most:g}")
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


def _plausibility_warnings(guess: Plant, fit: PlantFit, samples: Samples) -> Iterator[str]:
    """Warn of fitted values that suggest a faulty meter, a wrong datum or too coarse a record."""
    plant = fit.plant
    tables = {unit: plant.units[unit].efficiency.values for chart in fit.charts for unit in chart.units}
    if capped := sorted(unit for unit, values in tables.items() if np.max(values or 0) >= MOST_EFFICIENCY):
        yield (
            f"{_units_text(plant, capped)}: the efficiency is held at its ceiling of {MOST_EFFICIENCY}. "
            "A flow meter may read low, or the head be too small."
        )
    if poor := sorted(unit for unit, values in tables.items() if np.max(values or 0) < _POOR_EFFICIENCY):
        yield (
            f"{_units_text(plant, poor)}: the best efficiency is under {_POOR_EFFICIENCY}. "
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
    """Warn if the fit's error follows the level below, which suggests a backwater that the file lacks."""
    periods = complete_periods(samples) & (samples.power_mw > 0) & (model_mw > 0)
    periods &= np.isfinite(samples.below_m)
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
    """Warn of the river file's limits on flow and power that the record passes."""
    for unit, flow, power, steady in zip(
        plant.units, samples.unit_flow_m3s, samples.unit_power_mw, samples.unit_steady, strict=True
    ):
        for key, limits, values in (("flow_m3s", unit.flow_m3s, flow), ("power_mw", unit.power_mw, power)):
            if limits is not None and (text := _exceedance_text(values[steady & (values > 0)], *limits)):
                yield f"Unit {unit.name}: the record passes {key} = [{limits[0]:g}, {limits[1]:g}] {text}"
    if not unmetered(plant, samples).any():
        return
    if text := _exceedance_text(samples.turbined_m3s[samples.generating], 0, plant.capacity_m3s):
        yield f"The turbined flow passes the sum of the units' flow_m3s, {plant.capacity_m3s:g}, {text}"
    full = np.array([[unit.flow_m3s[1]] for unit in plant.units])
    tops = powers_mw(plant, samples.gross_m(plant).max(keepdims=True), full)[:, 0]
    if any(unit.power_mw for unit in plant.units):
        pairs = zip(plant.units, tops, strict=True)
        most_mw = sum(unit.power_mw[1] if unit.power_mw else top for unit, top in pairs)
        if text := _exceedance_text(samples.power_mw[samples.power_mw > 0], 0, most_mw):
            yield f"The power passes the sum of the units' power_mw, {most_mw:g}, {text}"


def _exceedance_text(values: Floats, least: float, most: float) -> str:
    beyond = np.maximum(least - values, values - most)
    if (count := int((beyond > _BEYOND_SHARE * most).sum())) <= max(_OFTEN_SHARE * len(values), 1):
        return ""
    return f"in {count:,} periods, as far as {values[beyond.argmax()]:,.5g}. The limit is not changed."


def calibrate(history: History, clock: Clock) -> Calibration:
    """Fit each plant's curves to a screened record. Raises InputError if no plant can be fitted."""
    outcomes = []
    for index, plant in enumerate(history.river.plants):
        # The tables of trial curves are of no use afterwards. The matrices are small, and on a busy
        # machine BLAS's threads spend five times the work in waiting for one another.
        with TemporaryDirectory(prefix="hydrouc-") as folder, threadpool_limits(1, "blas"):
            try:
                outcomes.append(_calibrate_plant(history, index, TableStore(Path(folder)), clock))
            except CannotFitError as reason:
                outcomes.append(PlantCalibration(plant, False, str(reason)))
    if not any(outcome.errors for outcome in outcomes):
        reasons = "".join(f"\n  {outcome.plant.name}: {outcome.verdict}." for outcome in outcomes)
        raise InputError(
            "no plant can be fitted. A fit needs <plant>.power_mw or <plant>.<unit>.power_mw, beside the "
            f"flows and the level.{reasons}"
        )
    plants = tuple(outcome.plant for outcome in outcomes)
    return Calibration(history.river.model_copy(update={"plants": plants}), tuple(outcomes))


def _calibrate_plant(history: History, index: int, store: TableStore, clock: Clock) -> PlantCalibration:
    guess = history.river.plants[index]
    samples = _usable_samples(history, index)
    clock.say(f"Fitting {guess.name}")
    held, blocks = held_out(samples)
    fitting, quiet = samples.only(~held), Clock()
    flows = unit_flows_m3s(guess, samples, store, quiet)
    fit = fit_plant(guess, fitting, flows[:, ~held], store, quiet)
    before = powers_mw(guess, samples.gross_m(guess), flows)
    after = powers_mw(fit.plant, samples.gross_m(fit.plant), unit_flows_m3s(fit.plant, samples, store, quiet))
    errors = _meter_errors(guess, samples, held, (before, after))
    limits = tuple(limit_warnings(guess, samples))
    if _fit_is_worse_when_held_out(guess, samples, held, (before, after)):
        tie = _is_a_tie(errors)
        reason = "the first guess is as good as the fit" if tie else "the fit is worse than the first guess"
        return PlantCalibration(guess, False, f"{reason} on the held-out {blocks}", blocks, errors, limits)
    warnings = (
        *coverage_warnings(guess, fit, fitting),
        *_plausibility_warnings(guess, fit, fitting),
        *backwater_warnings(guess, samples, after.sum(axis=0), fit.head_m),
        *limits,
    )
    return PlantCalibration(fit.plant, True, _meters_used_text(guess, samples), blocks, errors, warnings)


def _usable_samples(history: History, index: int) -> Samples:
    plant, record = history.river.plants[index], history.plants[index]
    if not plant.capacity_m3s:
        raise CannotFitError("it has no turbine")
    if all(power is None or np.isnan(power).all() for power in (record.power_mw, record.unit_power_mw)):
        raise CannotFitError("the record has no power for it")
    backwater = plant.tailrace.backwater
    if backwater is not None and backwater.source == "series" and record.tailwater_m is None:
        raise CannotFitError(f"its backwater needs the column {plant.name}.tailwater_m")
    samples = plant_samples(history, index)
    if not samples.metered.any():
        raise CannotFitError("no period has a level, a flow and the power that this flow gave")
    return samples


def _fit_is_worse_when_held_out(
    plant: Plant, samples: Samples, held: Bools, models: tuple[Floats, Floats]
) -> bool:
    # Where each unit has both meters they are the judge: the plant's may be net of its own use.
    by_unit = samples.paired & held
    whole = complete_periods(samples) & held & np.isfinite(samples.power_mw)
    whole &= ~(samples.paired | (samples.unit_flow_m3s == 0)).all(axis=0)
    unit_mw, plant_mw = samples.unit_power_mw, samples.power_mw
    misses = np.abs([np.r_[(it - unit_mw)[by_unit], (it.sum(axis=0) - plant_mw)[whole]] for it in models])
    if not misses.size:
        raise CannotFitError("no held-out period has the readings to test a fit on")
    # A reading that both miss by far is a spike, and would favour whichever happens to lean its way.
    sound = misses.min(axis=0) <= _SPIKE_MEDIANS * np.median(misses, axis=1).max()
    before, after = (misses[:, sound] ** 2).sum(axis=1)
    return bool(after > before)


def _is_a_tie(errors: tuple[MeterErrors, ...]) -> bool:
    """Tell whether no meter's held-out error is larger under the fit by enough to matter."""
    return all(
        after.rms_percent <= before.rms_percent + _TIE_PERCENT
        for before, after in (each.held_out for each in errors)
        if before is not None and after is not None
    )


def _meter_errors(
    plant: Plant, samples: Samples, held: Bools, models: tuple[Floats, Floats]
) -> tuple[MeterErrors, ...]:
    """Return each meter's errors over all generating periods. `models` is the power before and after."""

    def errors(unit: str | None, before: Floats, after: Floats, meter: Floats, periods: Bools) -> MeterErrors:
        fitting, tested = (
            (_power_error(before, meter, periods & part), _power_error(after, meter, periods & part))
            for part in (~held, held)
        )
        return MeterErrors(unit, fitting, tested)

    before, after = models
    periods = complete_periods(samples) & np.isfinite(samples.power_mw)
    by_unit = (
        errors(unit.name, before[index], after[index], samples.unit_power_mw[index], paired)
        for index, (unit, paired) in enumerate(zip(plant.units, samples.paired, strict=True))
        if paired.any()
    )
    return errors(None, before.sum(axis=0), after.sum(axis=0), samples.power_mw, periods), *by_unit


def _meters_used_text(plant: Plant, samples: Samples) -> str:
    flows, powers = (np.isfinite(it).any() for it in (samples.unit_flow_m3s, samples.unit_power_mw))
    text = {
        (True, True): "unit flows and powers",
        (True, False): "unit flows and the plant's power",
        (False, True): "unit powers and the plant's flow",
        (False, False): "the plant's flow and power",
    }[bool(flows), bool(powers)]
    if (flows or powers) and unmetered(plant, samples).any():
        text = f"some {text}"
    return text + ", with a metered tailrace" * bool(np.isfinite(samples.tailrace_m).any())
