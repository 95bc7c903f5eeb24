"""All that is wrong or implausible in a set of input files, found without solving anything."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hydrouc.errors import InputError
from hydrouc.formats.base.problems import Problems
from hydrouc.formats.base.toml_file import read_toml
from hydrouc.formats.history_file import read_history
from hydrouc.formats.river_file import Draft, read_draft
from hydrouc.formats.study.reader import is_study, read_study
from hydrouc.formats.system.reader import is_system, read_system
from hydrouc.formats.week_file import examine_week
from hydrouc.report.dispatch_headline import contents
from hydrouc.river.doubts import river_doubts
from hydrouc.river.gauge import start_notes
from hydrouc.river.week_doubts import week_doubts
from hydrouc.runs.record_doubts import record_doubts
from hydrouc.runs.security import dynamics_warnings
from hydrouc.words import counted

_WEEK_KEYS = {"river", "series", "source", "objective"}
_TABLES = (".csv", ".tsv", ".xlsx", ".xls")


@dataclass
class Verdict:
    """Each line begins with its file."""

    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was read


def _is_week(path: Path) -> bool:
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
    return bool(document.keys() & _WEEK_KEYS) and not (
        isinstance(document.get("plant"), list) and "series" not in document
    )


def _examine_system(path: Path, verdict: Verdict) -> None:
    system = read_system(path)
    verdict.notes += [*system.taken, f"{path}: {contents(system)}."]
    verdict.warnings += [f"{path}: {note.removeprefix('Warning: ')}" for note in system.notes]
    verdict.warnings += [f"{path}: {doubt}" for doubt in dynamics_warnings(system)]
    for river in system.rivers:
        doubts = [*river_doubts(river.week.river), *week_doubts(river.week)]
        verdict.warnings += [f"{path}: river {river.name!r}: {doubt}" for doubt in doubts]


def _examine(path: Path, problems: Problems, verdict: Verdict) -> Draft | None:
    if is_study(path):
        study = read_study(path)
        sizes = ((len(study.areas), "area"), (study.weeks, "week"), (len(study.years), "year"))
        verdict.notes.append(f"{path}: a study of {', '.join(counted(*each) for each in sizes)}.")
        verdict.warnings += [f"{path}: {note}" for note in study.notes]
        return None
    if is_system(path):
        _examine_system(path, verdict)
        return None
    if _is_week(path):
        week, draft = examine_week(path, problems)
    else:
        week, draft = None, read_draft(path, problems)
    if draft is not None:
        sound = tuple(plant for plant in draft.river.plants if plant.name not in draft.unsound)
        doubts = river_doubts(draft.river.model_copy(update={"plants": sound}))
        verdict.warnings += [f"{draft.path}: {doubt}" for doubt in doubts]
        verdict.warnings += draft.warnings
        if draft.is_whole:
            units = sum(len(plant.units) for plant in sound)
            verdict.notes.append(
                f"{draft.path}: {counted(len(sound), 'plant')} and {counted(units, 'unit')}."
            )
    if week is not None:
        verdict.warnings += [*week.reading.warnings, *(f"{path}: {doubt}" for doubt in week_doubts(week))]
        verdict.notes += week.reading.taken
        verdict.notes.append(
            f"{path}: {counted(week.periods, 'period')} over {week.edges_hours[-1]:,.6g} h from "
            f"{week.times[0].isoformat()}, for {week.objective}."
        )
        verdict.notes += [f"{path}: {note}" for note in start_notes(week)]
        if week.reading.unused_columns:
            verdict.notes.append(
                f"{path}: the series has columns that play no part: "
                f"{', '.join(week.reading.unused_columns[:20])}."
            )
    return draft


def _examine_record(path: Path, columns: Path | None, draft: Draft, verdict: Verdict) -> None:
    history = read_history(path, draft.river, columns)
    if draft.is_whole:
        first, last = (history.time(second).isoformat() for second in history.edges_seconds[[0, -1]])
        notes = [f"{counted(history.steps, 'step')} from {first} to {last}.", *history.notes]
        verdict.notes += [f"{path}: {note}" for note in notes]
        verdict.warnings += [f"{path}: {doubt}" for doubt in record_doubts(history)]


def validate(paths: Sequence[Path], history: Path | None = None, columns: Path | None = None) -> Verdict:
    """`paths` are week, river, system and study files. The history is checked against the river of each."""
    verdict, problems = Verdict(), Problems()
    drafts = [problems.attempt(_examine, path, problems, verdict) for path in paths]
    if history is not None:
        if not any(drafts) and not problems.lines:
            problems.lines.append(f"{history}: a record is checked against a river. Give its river file.")
        for draft in {draft.path: draft for draft in drafts if draft is not None}.values():
            problems.attempt(_examine_record, history, columns, draft, verdict)
    # Weeks that share a river would each repeat what it has.
    return Verdict(
        *(list(dict.fromkeys(lines)) for lines in (problems.lines, verdict.warnings, verdict.notes))
    )
