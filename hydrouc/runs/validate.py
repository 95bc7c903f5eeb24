"""The steps of `validate`: find all that is wrong or implausible in input files, without solving."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats.base.file_kinds import is_study, is_system
from hydrouc.formats.base.problems import Problems
from hydrouc.formats.base.toml_file import read_toml
from hydrouc.formats.history_file import read_history
from hydrouc.formats.river.reader import RiverDraft, read_draft
from hydrouc.formats.study.reader import read_study
from hydrouc.formats.system.reader import read_system
from hydrouc.formats.week.reader import examine_week
from hydrouc.history.record import History, PlantRecord
from hydrouc.report.dispatch_headline import contents
from hydrouc.river.levels import start_notes
from hydrouc.river.model import Plant
from hydrouc.river.physics import level_m
from hydrouc.river.plausibility import full_power_mw, river_warnings, week_warnings
from hydrouc.runs.security import dynamics_warnings
from hydrouc.words import counted

_REMEDY = "A column map (--columns) can give the unit."
_WEEK_KEYS = {"river", "series", "source", "objective"}
_TABLES = (".csv", ".tsv", ".xlsx", ".xls")


def _high_reading(values: Floats | None) -> float:
    """Return a high reading that spikes do not set; NaN if none is above 0."""
    if values is None or not len(positive := values[values > 0]):
        return np.nan
    return float(np.quantile(positive, 0.9))


def _plant_record_warnings(plant: Plant, record: PlantRecord) -> Iterator[str]:
    for key, high, most, unit, larger, smaller in (
        (
            "turbined_m3s",
            _high_reading(record.turbined_m3s),
            plant.capacity_m3s,
            "m3/s",
            "cfs or l/s",
            "kcfs",
        ),
        ("power_mw", _high_reading(record.power_mw), sum(full_power_mw(plant)), "MW", "kW", "GW"),
    ):
        if most and (high > 2 * most or high < 0.04 * most):
            yield (
                f"{key} often reaches {high:,.4g}, but the units' most is about {most:,.4g} {unit}. "
                f"Is it in {larger if high > most else smaller}? {_REMEDY}"
            )
    low, top = plant.volume_hm3
    if low < top and len(known := record.volume_hm3[np.isfinite(record.volume_hm3)]):
        usual = float(np.median(known))
        if not 2 * low - top <= usual <= 2 * top - low:
            yield (
                f"the recorded levels or volumes come to about {usual:,.6g} hm3, but volume_hm3 is "
                f"{low:,.6g} to {top:,.6g}. Are they in feet or m3, or above another datum? {_REMEDY}"
            )
    if record.tailrace_m is not None and plant.units and np.isfinite(record.tailrace_m).any():
        usual = float(np.nanmedian(record.tailrace_m))
        own = float(level_m(plant.tailrace, plant.capacity_m3s / 2))
        if abs(usual - own) > 0.5 * (level_m(plant.forebay, top) - own):
            yield (
                f"tailrace_m is about {usual:,.6g}, but the river's tailrace is near {own:,.6g} m. "
                f"Is it in feet, or above another datum? {_REMEDY}"
            )


def _record_plausibility_warnings(history: History) -> list[str]:
    """Warn of columns of an unscreened record that are out of scale with the river, as in a unit mix-up."""
    pairs = zip(history.river.plants, history.plants, strict=True)
    return [
        f"plant {plant.name!r}: {text}"
        for plant, record in pairs
        for text in _plant_record_warnings(plant, record)
    ]


@dataclass
class ValidationReport:
    """The errors, warnings and notes on a set of input files. Each line begins with its file."""

    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was read


def _is_week_file(path: Path) -> bool:
    if path.suffix.lower() in _TABLES:
        raise InputError(
            f"{path}: a table is checked with the file that gives it meaning. Give the week file that names "
            "it, or the river file with --history."
        )
    document = read_toml(path)
    if isinstance(document.get("plant"), dict) and not document.keys() & _WEEK_KEYS:
        raise InputError(
            f"{path}: this has neither [[plant]] tables, as a river has, nor the keys river and series, as a "
            "week has. An initial state is checked with its week, and a column map goes after --columns."
        )
    is_river = isinstance(document.get("plant"), list) and "series" not in document
    return bool(document.keys() & _WEEK_KEYS) and not is_river


def _validate_system(path: Path, verdict: ValidationReport) -> None:
    system = read_system(path)
    verdict.notes += [*system.taken, f"{path}: {contents(system)}."]
    verdict.warnings += [f"{path}: {text}" for text in (*system.notes, *system.warnings)]
    verdict.warnings += [f"{path}: {text}" for text in dynamics_warnings(system)]
    for river in system.rivers:
        warnings = [*river_warnings(river.week.river), *week_warnings(river.week)]
        verdict.warnings += [f"{path}: river {river.name!r}: {text}" for text in warnings]


def _validate_file(path: Path, problems: Problems, verdict: ValidationReport) -> RiverDraft | None:
    if is_study(path):
        study = read_study(path)
        sizes = ((len(study.areas), "area"), (study.weeks, "week"), (len(study.years), "year"))
        verdict.notes.append(f"{path}: a study of {', '.join(counted(*each) for each in sizes)}.")
        verdict.warnings += [f"{path}: {note}" for note in study.notes]
        return None
    if is_system(path):
        _validate_system(path, verdict)
        return None
    if _is_week_file(path):
        week, draft = examine_week(path, problems)
    else:
        week, draft = None, read_draft(path, problems)
    if draft is not None:
        sound = tuple(plant for plant in draft.river.plants if plant.name not in draft.unsound)
        warnings = river_warnings(draft.river.model_copy(update={"plants": sound}))
        verdict.warnings += [f"{draft.path}: {text}" for text in warnings]
        verdict.warnings += draft.warnings
        if draft.is_whole:
            units = counted(sum(len(plant.units) for plant in sound), "unit")
            verdict.notes.append(f"{draft.path}: {counted(len(sound), 'plant')} and {units}.")
    if week is not None:
        verdict.warnings += [*week.reading.warnings, *(f"{path}: {text}" for text in week_warnings(week))]
        verdict.notes += week.reading.taken
        verdict.notes.append(
            f"{path}: {counted(week.periods, 'period')} over {week.edges_hours[-1]:,.6g} h from "
            f"{week.times[0].isoformat()}, for {week.objective}."
        )
        verdict.notes += [f"{path}: {note}" for note in start_notes(week)]
        if unused := week.reading.unused_columns[:20]:
            verdict.notes.append(f"{path}: the series has columns that play no part: {', '.join(unused)}.")
    return draft


def _validate_record(path: Path, columns: Path | None, draft: RiverDraft, verdict: ValidationReport) -> None:
    history = read_history(path, draft.river, columns)
    if draft.is_whole:
        first, last = (history.time(second).isoformat() for second in history.edges_seconds[[0, -1]])
        notes = [f"{counted(history.steps, 'step')} from {first} to {last}.", *history.notes]
        verdict.notes += [f"{path}: {note}" for note in notes]
        verdict.warnings += [f"{path}: {text}" for text in _record_plausibility_warnings(history)]


def validate(
    paths: Sequence[Path], history: Path | None = None, columns: Path | None = None
) -> ValidationReport:
    """Check week, river, system and study files without solving, and a record against each river."""
    verdict, problems = ValidationReport(), Problems()
    drafts = [problems.attempt(_validate_file, path, problems, verdict) for path in paths]
    if history is not None:
        if not any(drafts) and not problems.lines:
            problems.lines.append(f"{history}: a record is checked against a river. Give its river file.")
        for draft in {draft.path: draft for draft in drafts if draft is not None}.values():
            problems.attempt(_validate_record, history, columns, draft, verdict)
    # Weeks that share a river would each repeat what it has.
    found = (problems.lines, verdict.warnings, verdict.notes)
    return ValidationReport(*(list(dict.fromkeys(lines)) for lines in found))
