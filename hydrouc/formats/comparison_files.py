"""The folder that `compare` writes: its tables, its summary, and a subfolder for each week."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hydrouc.formats.base.csv_text import Columns, csv_text
from hydrouc.formats.base.inputs import InputFile, provenance, summary_text
from hydrouc.formats.base.journal import recover
from hydrouc.formats.results.folder import plant_columns, unit_columns
from hydrouc.formats.week.writer import FILES as WEEK_FILES
from hydrouc.formats.week.writer import week_files
from hydrouc.history.outcome import Comparison, WeekOutcome, model_error
from hydrouc.history.record import History
from hydrouc.river.solution import Solution

FILES = ("weeks.csv", "notes.csv", "findings.csv", "summary.json", "report.html")
_OUTCOME = "comparison.json"
_FINDING_KEYS = ("start", "end", "column", "kind", "detail", "action")


def week_folder(out: Path, number: int) -> Path:
    """Return the subfolder of one compared week."""
    return out / "weeks" / f"{number:02d}"


def file_names(numbers: Iterable[int]) -> list[str]:
    """List every file that a comparison of these weeks writes, relative to its folder."""
    own = (*WEEK_FILES, "units.csv", "plants.csv", _OUTCOME)
    return [*FILES, *((week_folder(Path(), number) / name).as_posix() for number in numbers for name in own)]


def outcome_files(outcome: WeekOutcome, solution: Solution) -> dict[str, str]:
    """Return the texts of a week's subfolder: the week, its schedule, and last its outcome."""
    return week_files(solution.week) | {
        "units.csv": csv_text(unit_columns(solution)),
        "plants.csv": csv_text(plant_columns(solution)),
        _OUTCOME: outcome.model_dump_json() + "\n",
    }


def stored_outcome(out: Path, number: int, fingerprint: str) -> WeekOutcome | None:
    """Return the outcome that an earlier run completed for a week from the same inputs, if any."""
    recover(path := week_folder(out, number) / _OUTCOME)
    try:
        outcome = WeekOutcome.model_validate_json(path.read_bytes())
    except (OSError, ValidationError):
        return None
    return outcome if (outcome.fingerprint, outcome.status) == (fingerprint, "complete") else None


def finding_rows(history: History) -> list[dict[str, str]]:
    """Return the screening's findings as the rows of findings.csv, in time order."""
    rows = []
    for each in sorted(history.findings, key=lambda each: each.first_second):
        start, end = (history.time(second).isoformat() for second in (each.first_second, each.end_second))
        rows.append({"start": start, "end": end} | {key: getattr(each, key) for key in _FINDING_KEYS[2:]})
    return rows


def comparison_files(
    comparison: Comparison, report_html: str, inputs: Sequence[InputFile] = ()
) -> dict[str, str]:
    """Return the texts of a comparison's tables, summary and report, by file name."""
    weeks = [_weeks_csv_row(week) for week in comparison.weeks]
    contents = (
        csv_text({key: [row[key] for row in weeks] for key in weeks[0]}),
        csv_text(_notes_csv_columns(comparison)),
        csv_text({key: [row[key] for row in comparison.findings] for key in _FINDING_KEYS}),
        summary_text(summary(comparison, inputs)),
        report_html,
    )
    return dict(zip(FILES, contents, strict=True))


def summary(comparison: Comparison, inputs: Sequence[InputFile] = ()) -> dict[str, Any]:
    """Return the content of a comparison's summary.json."""
    weeks, saved, error = comparison.weeks, comparison.water_saved, model_error(comparison.weeks)
    errors = {name: model_error(weeks, name) for name in comparison.plant_names}
    return {
        "weeks": len(weeks),
        "weeks_not_worse": sum(not week.worse for week in weeks),
        "mean_gain_gwh": comparison.mean("gain_mwh") / 1e3,
        "model_error_percent": error and error.rms_percent,
        "model_bias_percent": error and error.bias_percent,
        "model_error_percent_by_plant": {name: each and each.rms_percent for name, each in errors.items()},
        "gain_percent": comparison.gain_percent,
        "gain_within_model_error": comparison.within_error,
        "mean_loading_gain_gwh": comparison.mean("loading_gain_mwh") / 1e3,
        "mean_timing_gain_gwh": comparison.mean("timing_gain_mwh") / 1e3,
        "mean_water_saved_hm3": saved and saved[0],
        "water_saved_percent": saved and saved[1],
        "skipped": [{"week": it.number, "start": it.start, "reason": it.reason} for it in comparison.skipped],
        "findings": len(comparison.findings),
        "status": comparison.status,
        "notes": list(comparison.notes),
        **provenance(inputs),
    }


def _mwh_to_gwh(mwh: float | None) -> float | None:
    return None if mwh is None else round(mwh / 1e3, 6) + 0.0


def _weeks_csv_row(week: WeekOutcome) -> dict[str, Any]:
    row: dict[str, Any] = {"week": week.number, "start": week.start}
    for plant in (plant for plant in week.plants if plant.has_units):
        for way, operation in (("optimised", plant.optimised), ("real", plant.recorded)):
            row[f"{plant.name}.{way}_gwh"] = _mwh_to_gwh(operation.net_mwh)
    error, saved = model_error([week]), week.water_saved_hm3
    return row | {
        "optimised_gwh": _mwh_to_gwh(week.optimised_mwh),
        "real_gwh": _mwh_to_gwh(week.recorded_mwh),
        "gain_gwh": _mwh_to_gwh(week.gain_mwh),
        "more_starts": week.more_starts,
        "optimised_starts": sum(plant.optimised.starts for plant in week.plants),
        "real_starts": sum(plant.recorded.starts for plant in week.plants),
        "gain_percent": round(week.gain_percent, 4) + 0.0,
        "model_error_percent": error and round(error.rms_percent, 4),
        "model_bias_percent": error and round(error.bias_percent, 4),
        "within_model_error": {True: "yes", False: "no", None: None}[week.within_error],
        "loading_gain_gwh": _mwh_to_gwh(week.loading_gain_mwh),
        "timing_gain_gwh": _mwh_to_gwh(week.timing_gain_mwh),
        "water_saved_hm3": saved and round(saved, 4),
        "bound_gwh": _mwh_to_gwh(week.bound_mwh),
        "limits_broken": len(week.breaches),
        "status": week.status,
    }


def _notes_csv_columns(comparison: Comparison) -> Columns:
    rows = [(each.number, "skipped", each.reason) for each in comparison.skipped]
    for week in comparison.weeks:
        rows += [(week.number, "limit broken", text) for text in week.breaches]
        rows += [(week.number, "assumed", text) for text in week.assumptions]
    rows.sort(key=lambda row: row[0])
    return {key: [row[at] for row in rows] for at, key in enumerate(("week", "kind", "note"))}
