"""For each plant: hold some weeks out, fit on the rest, and keep the fit if those weeks bear it out."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from hydrouc.arrays import Bools, Floats
from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.history.calibration.coverage import (
    backwater_warnings,
    coverage_warnings,
    doubt_warnings,
    limit_warnings,
)
from hydrouc.history.calibration.fit import UnfitError, fit_plant
from hydrouc.history.calibration.loading import complete, powers_mw, unit_flows_m3s, unmetered
from hydrouc.history.calibration.outcome import Calibration, Errors, PlantOutcome, error_of
from hydrouc.history.calibration.samples import Samples, held_out, plant_samples
from hydrouc.history.record import History
from hydrouc.river.model import Plant
from hydrouc.tables.store import TableStore

_TIE_PERCENT = 0.1  # of mean power: finer than a power meter reads
_SPIKE_MEDIANS = 5


def calibrate(history: History, clock: Clock) -> Calibration:
    """`history` should be screened. Raises InputError if no plant can be fitted to it."""
    outcomes = []
    for index, plant in enumerate(history.river.plants):
        # The tables of trial curves are of no use afterwards. The matrices are small, and on a busy
        # machine BLAS's threads spend five times the work in waiting for one another.
        with TemporaryDirectory(prefix="hydrouc-") as folder, threadpool_limits(1, "blas"):
            try:
                outcomes.append(_calibrate_plant(history, index, TableStore(Path(folder)), clock))
            except UnfitError as reason:
                outcomes.append(PlantOutcome(plant, False, str(reason)))
    if not any(outcome.errors for outcome in outcomes):
        reasons = "".join(f"\n  {outcome.plant.name}: {outcome.verdict}." for outcome in outcomes)
        raise InputError(
            "no plant can be fitted. A fit needs <plant>.power_mw or <plant>.<unit>.power_mw, beside the "
            f"flows and the level.{reasons}"
        )
    plants = tuple(outcome.plant for outcome in outcomes)
    return Calibration(history.river.model_copy(update={"plants": plants}), tuple(outcomes))


def _calibrate_plant(history: History, index: int, store: TableStore, clock: Clock) -> PlantOutcome:
    guess = history.river.plants[index]
    samples = _usable_samples(history, index)
    clock.say(f"Fitting {guess.name}")
    held, blocks = held_out(samples)
    fitting, quiet = samples.only(~held), Clock()
    flows = unit_flows_m3s(guess, samples, store, quiet)
    fit = fit_plant(guess, fitting, flows[:, ~held], store, quiet)
    before = powers_mw(guess, samples.gross_m(guess), flows)
    after = powers_mw(fit.plant, samples.gross_m(fit.plant), unit_flows_m3s(fit.plant, samples, store, quiet))
    errors = _errors(guess, samples, held, (before, after))
    limits = tuple(limit_warnings(guess, samples))
    if _is_worse(guess, samples, held, (before, after)):
        reason = (
            "the first guess is as good as the fit"
            if _is_a_tie(errors)
            else "the fit is worse than the first guess"
        )
        return PlantOutcome(guess, False, f"{reason} on the held-out {blocks}", blocks, errors, limits)
    warnings = (
        *coverage_warnings(guess, fit, fitting),
        *doubt_warnings(guess, fit, fitting),
        *backwater_warnings(guess, samples, after.sum(axis=0), fit.head_m),
        *limits,
    )
    return PlantOutcome(fit.plant, True, _meters(guess, samples), blocks, errors, warnings)


def _usable_samples(history: History, index: int) -> Samples:
    plant, record = history.river.plants[index], history.plants[index]
    if not plant.capacity_m3s:
        raise UnfitError("it has no turbine")
    if all(power is None or np.isnan(power).all() for power in (record.power_mw, record.unit_power_mw)):
        raise UnfitError("the record has no power for it")
    backwater = plant.tailrace.backwater
    if backwater is not None and backwater.source == "series" and record.tailwater_m is None:
        raise UnfitError(f"its backwater needs the column {plant.name}.tailwater_m")
    samples = plant_samples(history, index)
    if not samples.metered.any():
        raise UnfitError("no period has a level, a flow and the power that this flow gave")
    return samples


def _is_worse(plant: Plant, samples: Samples, held: Bools, models: tuple[Floats, Floats]) -> bool:
    # Where each unit has both meters they are the judge: the plant's may be net of its own use.
    by_unit = samples.paired & held
    whole = complete(plant, samples) & held & np.isfinite(samples.power_mw)
    whole &= ~(samples.paired | (samples.unit_flow_m3s == 0)).all(axis=0)
    misses = np.abs(
        [
            np.r_[(it - samples.unit_power_mw)[by_unit], (it.sum(axis=0) - samples.power_mw)[whole]]
            for it in models
        ]
    )
    if not misses.size:
        raise UnfitError("no held-out period has the readings to test a fit on")
    # A reading that both miss by far is a spike, and would favour whichever happens to lean its way.
    sound = misses.min(axis=0) <= _SPIKE_MEDIANS * np.median(misses, axis=1).max()
    before, after = (misses[:, sound] ** 2).sum(axis=1)
    return bool(after > before)


def _is_a_tie(errors: tuple[Errors, ...]) -> bool:
    """No meter's held-out error is larger under the fit by enough to matter."""
    return all(
        after.rms_percent <= before.rms_percent + _TIE_PERCENT
        for before, after in (each.held_out for each in errors)
        if before is not None and after is not None
    )


def _errors(plant: Plant, samples: Samples, held: Bools, models: tuple[Floats, Floats]) -> tuple[Errors, ...]:
    """Over all periods of generation, the unsteady ones too. `models` is before and after, [unit, period]."""

    def errors(unit: str | None, before: Floats, after: Floats, meter: Floats, periods: Bools) -> Errors:
        fitting, tested = (
            (error_of(before, meter, periods & part), error_of(after, meter, periods & part))
            for part in (~held, held)
        )
        return Errors(unit, fitting, tested)

    before, after = models
    periods = complete(plant, samples) & np.isfinite(samples.power_mw)
    by_unit = (
        errors(unit.name, before[index], after[index], samples.unit_power_mw[index], paired)
        for index, (unit, paired) in enumerate(zip(plant.units, samples.paired, strict=True))
        if paired.any()
    )
    return errors(None, before.sum(axis=0), after.sum(axis=0), samples.power_mw, periods), *by_unit


def _meters(plant: Plant, samples: Samples) -> str:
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
