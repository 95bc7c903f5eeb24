"""What the comparison of one week found. It is stored, so that an interrupted run can resume."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from hydrouc.river.fields import Record, Version
from hydrouc.river.solution import Status

# A week is worse if it loses more than this share: less is rounding.
_ROUNDING_SHARE = 1e-6


class PlantOperation(Record):
    """One plant's energy, starts, flows and heads in a week, as recorded or as optimised."""

    net_mwh: float  # energy less the charges for starts and stops
    starts: int
    turbined_m3s: tuple[float, ...]
    spill_m3s: tuple[float, ...]
    head_m: tuple[float, ...]


class MeterSums(Record):
    """Sums of metered power and of the model's error, over the periods with a reading, weighed by hours."""

    hours: float
    metered_mwh: float
    error_mwh: float  # model less meter
    squared_error_mw2h: float


class PlantOutcome(Record):
    """One plant's part of a week's comparison: as recorded, best loaded, and optimised."""

    name: str
    has_units: bool
    recorded: PlantOperation  # replayed through the model
    reloaded_mwh: float  # the net energy of the best loading at the recorded flows
    optimised: PlantOperation
    turbined_hm3: float
    water_saved_hm3: float | None  # None without unit data
    meter: MeterSums | None


class WeekOutcome(Record):
    """The stored result of comparing one recorded week with its optimised schedule."""

    format: Version = 1
    fingerprint: str  # of all that went into it
    number: int
    start: str
    edges_hours: tuple[float, ...]
    status: Status
    bound_mwh: float | None
    plants: tuple[PlantOutcome, ...]
    assumptions: tuple[str, ...]
    breaches: tuple[str, ...]  # the model's limits that the record breaks

    @property
    def recorded_mwh(self) -> float:
        return sum(plant.recorded.net_mwh for plant in self.plants)

    @property
    def optimised_mwh(self) -> float:
        return sum(plant.optimised.net_mwh for plant in self.plants)

    @property
    def gain_mwh(self) -> float:
        return self.optimised_mwh - self.recorded_mwh

    @property
    def gain_percent(self) -> float:
        return 100 * self.gain_mwh / max(abs(self.recorded_mwh), 1.0)

    @property
    def loading_gain_mwh(self) -> float:
        return sum(plant.reloaded_mwh for plant in self.plants) - self.recorded_mwh

    @property
    def timing_gain_mwh(self) -> float:
        return self.gain_mwh - self.loading_gain_mwh

    @property
    def more_starts(self) -> int:
        return sum(plant.optimised.starts - plant.recorded.starts for plant in self.plants)

    @property
    def water_saved_hm3(self) -> float | None:
        return _sum_of_known(plant.water_saved_hm3 for plant in self.plants)

    @property
    def worse(self) -> bool:
        return self.gain_percent < -100 * _ROUNDING_SHARE

    @property
    def within_error(self) -> bool | None:
        """Whether the gain is inside the model's error. None if there is no meter to judge by."""
        error = model_error([self])
        return None if error is None else abs(self.gain_percent) <= error.rms_percent


@dataclass(frozen=True)
class SkippedWeek:
    """A week of the record that was not compared, and why."""

    number: int
    start: str
    reason: str


@dataclass(frozen=True)
class ModelError:
    """The rms and the bias of modelled hourly power, in per cent of the mean metered power."""

    rms_percent: float
    bias_percent: float


def model_error(weeks: Sequence[WeekOutcome], name: str | None = None) -> ModelError | None:
    """Return the model's error for one plant or for all. Plants' errors are added, so they cannot cancel."""
    by_plant: dict[str, list[MeterSums]] = {}
    for plant in (plant for week in weeks for plant in week.plants if name in (None, plant.name)):
        if plant.meter is not None:
            by_plant.setdefault(plant.name, []).append(plant.meter)
    mean_mw = rms_mw = bias_mw = 0.0
    for meters in by_plant.values():
        hours = sum(meter.hours for meter in meters)
        mean_mw += abs(sum(meter.metered_mwh for meter in meters)) / hours
        bias_mw += sum(meter.error_mwh for meter in meters) / hours
        rms_mw += (sum(meter.squared_error_mw2h for meter in meters) / hours) ** 0.5
    return ModelError(100 * rms_mw / mean_mw, 100 * bias_mw / mean_mw) if mean_mw else None


def _sum_of_known(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) if known else None


@dataclass(frozen=True)
class Comparison:
    """The result of comparing a whole record: its weeks, the skipped ones, notes and findings."""

    river_name: str
    weeks: tuple[WeekOutcome, ...]  # at least one
    skipped: tuple[SkippedWeek, ...]
    status: Status
    notes: tuple[str, ...]  # about the record and the terms
    findings: tuple[dict[str, str], ...]  # the screening's, as the rows of findings.csv

    @property
    def plant_names(self) -> list[str]:
        return [plant.name for plant in self.weeks[0].plants if plant.has_units]

    def mean(self, figure: str) -> float:
        """Return the mean over the weeks of one of `WeekOutcome`'s figures."""
        return float(sum(getattr(week, figure) for week in self.weeks)) / len(self.weeks)

    @property
    def gain_percent(self) -> float:
        return 100 * self.mean("gain_mwh") / max(abs(self.mean("recorded_mwh")), 1.0)

    @property
    def within_error(self) -> bool | None:
        error = model_error(self.weeks)
        return None if error is None else abs(self.gain_percent) <= error.rms_percent

    @property
    def water_saved(self) -> tuple[float, float] | None:
        """The water saved at plants with unit data: (hm3 a week, per cent of the turbined water)."""
        plants = [plant for week in self.weeks for plant in week.plants if plant.water_saved_hm3 is not None]
        if (saved := _sum_of_known(plant.water_saved_hm3 for plant in plants)) is None:
            return None
        return saved / len(self.weeks), 100 * saved / max(sum(plant.turbined_hm3 for plant in plants), 1e-9)
