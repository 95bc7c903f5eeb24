"""What a calibration found."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.river.model import Plant, River


@dataclass(frozen=True)
class Error:
    """Model less meter, in per cent of the mean metered power while generating."""

    rms_percent: float
    bias_percent: float
    periods: int


def error_of(model_mw: Floats, meter_mw: Floats, periods: Bools) -> Error | None:
    if not periods.any() or (mean_mw := meter_mw[periods].mean()) <= 0:
        return None
    miss = 100 * (model_mw - meter_mw)[periods] / mean_mw
    return Error(float(np.sqrt(np.mean(miss**2))), float(miss.mean()), len(miss))


@dataclass(frozen=True)
class Errors:
    """Of one meter, before and after. None where it has no reading."""

    unit: str | None  # None for the whole plant
    fitting: tuple[Error | None, Error | None]
    held_out: tuple[Error | None, Error | None]


@dataclass(frozen=True)
class PlantOutcome:
    plant: Plant  # as it is to be written
    fitted: bool
    verdict: str  # what it was fitted to, or why it was left as it is
    held_out_blocks: str = ""  # "weeks", "days" or "periods"
    errors: tuple[Errors, ...] = ()  # "after" is of the fit, even if that was turned down
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Calibration:
    river: River
    plants: tuple[PlantOutcome, ...]
