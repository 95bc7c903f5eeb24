"""An Antares study with the candidates of Antares-Xpansion, as an `Expansion`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats.antares.files import Files, open_study
from hydrouc.formats.antares.ini import Ini, Section
from hydrouc.formats.antares.reader import study_in
from hydrouc.formats.antares.settings import Expansion as Mode
from hydrouc.formats.antares.xpansion_candidates import CANDIDATES, FOLDER, read_candidates
from hydrouc.formats.antares.xpansion_keys import named_file, refuse_other_keys, settings_in
from hydrouc.study.expansion.model import DEFAULT_GAP, YEAR_WEEKS, Expansion, Limit
from hydrouc.study.model import Study
from hydrouc.words import counted

_MODES: dict[str, Mode] = {"expansion_fast": "fast", "expansion_accurate": "accurate"}
_READ = ("uc_type", "master", "optimality_gap", "relative_gap", "yearly-weights", "additional-constraints")
_OF_ITS_SOLVER = (
    *("solver", "log_level", "max_iteration", "timelimit", "separation_parameter", "relaxed_optimality_gap"),
    *("batch_size", "master_solution_tolerance", "cut_coefficient_tolerance"),
)
_OTHER_JOBS = {"adequacy_criterion": "a limit on loss of load", "sensitivity": "a sensitivity analysis"}
_SIGNS = {"less_or_equal": (False, True), "equal": (True, True), "greater_or_equal": (True, False)}


def read_xpansion(path: Path) -> Expansion:
    """From a folder or a zip."""
    with open_study(path) as files:
        if CANDIDATES not in files:
            raise InputError(f"{files.place(CANDIDATES)}: there is no such file. List the candidates there.")
        settings = settings_in(files, f"{FOLDER}/settings.ini")
        refuse_other_keys(settings, (*_READ, *_OF_ITS_SOLVER))
        whole = settings.choice("master", {"integer": True, "relaxed": False}, "integer")
        gaps = settings.number("relative_gap", DEFAULT_GAP, 0), settings.number("optimality_gap", 1.0, 0)
        study = study_in(files, settings.choice("uc_type", _MODES, "expansion_fast"))
        candidates, installed_mw = read_candidates(files, study, whole)
        limits = _limits(settings, [each.name.lower() for each in candidates])
        weights = _weights(settings, study)
        files.problems.refuse_any()
        _note_the_rest(files, settings, study)
        study = replace(study, weights=weights, fingerprint=files.fingerprint)
        notes = tuple(note for note in files.notes if note not in study.notes)
        return Expansion(study, candidates, limits, installed_mw, 1.0, *gaps, notes)


def _limits(settings: Section, names: list[str]) -> tuple[Limit, ...]:
    file = named_file(settings, "additional-constraints", f"{FOLDER}/constraints")
    limits = []
    for section in Ini(settings.files, file).sections if file else ():
        if section.name.lower() == "variables":
            if section.entries:
                section.refuse(None, "hydrouc does not model binary variables. Remove them, and their uses.")
            continue
        refuse_other_keys(section, ("name", "sign", "rhs", *names), "keys and candidates")
        if not section.text("sign"):
            section.refuse("sign", f"this is missing. Add one of: {', '.join(_SIGNS)}.")
        weights = np.array([section.number(name, None) if name in _keys(section) else 0.0 for name in names])
        if not _keys(section):
            section.refuse(None, "it names no candidate. Add a line such as 'candidate = 1'.")
        (below, above), end = section.choice("sign", _SIGNS, "equal"), section.number("rhs", None)
        name = section.text("name") or section.name
        limits.append(Limit(name, weights, end if below else -np.inf, end if above else np.inf))
    return tuple(limits)


def _keys(section: Section) -> set[str]:
    return {entry.key for entry in section.entries} - {"name", "sign", "rhs"}


def _weights(settings: Section, study: Study) -> Floats:
    """[year]. The file has a line for each year of the study, or for each that is played."""
    files, played, own = settings.files, list(study.years), np.asarray(study.weights)
    weights = np.ones(len(own))
    if (file := named_file(settings, "yearly-weights", f"{FOLDER}/weights")) is None:
        if np.ptp(own[played]) > 0:
            files.note("As in Xpansion, the playlist's weights play no part. Give yearly-weights for that.")
        return weights
    lines = [(at, line.strip()) for at, line in enumerate(files.text(file).split("\n"), 1) if line.strip()]
    given = [Section(files, file, "weights", at).checked(f"row {at}", line, 0) for at, line in lines]
    if len(given) not in (len(own), len(played)):
        cause = f"it has {counted(len(given), 'weight')}, and the study has {counted(len(own), 'year')}"
        files.refuse(file, "", f"{cause}, with {len(played):,} played. Give one a line for each.")
        return weights
    weights[slice(None) if len(given) == len(own) else played] = given
    if not weights[played].any():
        files.refuse(file, "", "no year that is played has a weight above 0. Give one.")
    elif len(given) == len(own) and np.delete(weights, played).any():
        files.note(f"{file} gives weight to years that are not played; the others share it in proportion.")
    return weights


def _note_the_rest(files: Files, settings: Section, study: Study) -> None:
    if ignored := [key for key in _OF_ITS_SOLVER if settings.text(key)]:
        files.note(
            f"{settings.file}: what steers Xpansion's own solver has no effect here ({', '.join(ignored)}). "
            "The gaps end the search, or --time-limit."
        )
    for folder, what in _OTHER_JOBS.items():
        if files.under(f"{FOLDER}/{folder}"):
            files.note(f"{FOLDER}/{folder} sets up {what}, a separate job of Xpansion. It is not done here.")
    if study.weeks < YEAR_WEEKS:
        files.note(
            f"As in Xpansion, a whole year's cost of investment is set against only "
            f"{counted(study.weeks, 'week')} of operation, which favours building less. To compare like "
            f"with like, multiply annual-cost-per-mw by {study.weeks}/{YEAR_WEEKS}."
        )
