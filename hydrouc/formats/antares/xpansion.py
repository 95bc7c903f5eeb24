"""An Antares study with the settings, candidates and constraints of Antares-Xpansion, as an `Expansion`."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats.antares.files import Files, open_study
from hydrouc.formats.antares.parsing import HOURS, Ini, IniEntry, Section, id_of, matrix, within
from hydrouc.formats.antares.reader import study_in
from hydrouc.formats.antares.settings import XpansionMode
from hydrouc.river.fields import suggest
from hydrouc.study.expansion.model import DEFAULT_GAP, YEAR_WEEKS, Candidate, Expansion, InvestmentLimit
from hydrouc.study.model import Series, Study, series
from hydrouc.words import counted


def settings_in(files: Files, name: str) -> Section:
    """Read Xpansion's settings.ini, whose keys stand in no section, as one section."""
    section = Section(files, name, "settings")
    for number, raw in enumerate(files.text(name).split("\n"), 1):
        key, equals, value = (part.strip() for part in raw.partition("="))
        if not raw.strip() or key.startswith((";", "#", "//")) or (key[:1], key[-1:]) == ("[", "]"):
            continue
        if key and equals:
            section.add(IniEntry(key.lower(), value.strip('"'), number))
        else:
            files.refuse(name, f"line {number}", f"{raw.strip()[:60]!r} is not key = value. Mend the line.")
    return section


def refuse_other_keys(section: Section, known: Collection[str], what: str = "keys") -> None:
    """Refuse each unknown or repeated key, which Xpansion, unlike Antares, takes for an error."""
    seen = set()
    for entry in section.entries:
        if entry.key not in known:
            hint = suggest(entry.key, known, what)
            section.refuse(entry, f"hydrouc does not know or does not model this. {hint}")
        elif entry.key in seen:
            section.refuse(entry, "this key is given twice. Remove one, or begin a new [section].")
        seen.add(entry.key)


def named_file(section: Section, key: str, folder: str) -> str | None:
    """Return the file in `folder` that a key names, or None if it names none."""
    if not (given := section.text(key)):
        return None
    if (name := f"{folder}/{given}".replace("\\", "/")) in section.files:
        return name
    if given.lower() != "none":
        section.refuse(key, f"there is no such file in {folder}. Put it there, or mend the name.")
    return None


FOLDER = "user/expansion"
CANDIDATES = f"{FOLDER}/candidates.ini"
_MOST_MW, _MOST_UNITS, _MOST_SHARE = 1e9, 1e6, 1e3
_INSTALLED = "already-installed-"
_PROFILES = ("link-profile", "direct-link-profile", "indirect-link-profile")
_LABELS = ("candidate-type", "investment-type")
_KEYS = (
    *("name", "link", "annual-cost-per-mw", "max-investment", "unit-size", "max-units"),
    *(f"{_INSTALLED}capacity", *_PROFILES, *(_INSTALLED + key for key in _PROFILES)),
    *("enable", "relaxed", "has-link-profile", *_LABELS),
)


def read_candidates(
    files: Files, study: Study, in_units: bool
) -> tuple[tuple[Candidate, ...], dict[int, tuple[Series, Series]]]:
    """Read the candidates and, by link, the installed capacities that replace the study's own."""
    candidates: dict[str, Candidate] = {}
    installed: dict[int, Floats] = {}
    if not (sections := Ini(files, CANDIDATES).sections):
        files.refuse(CANDIDATES, "", "it lists no candidate. Add one.")
        files.problems.refuse_any()  # the constraints on candidates would only add to it
    for section in sections:
        refuse_other_keys(section, _KEYS)
        _refuse_old_switches(section)
        if not (name := section.text("name")) or name.lower() in candidates:
            section.refuse("name", "the name is missing, or is that of another. Give it one of its own.")
        if re.search(r"\s[#;]", name):
            section.refuse("name", "a remark would become part of the name. Put it on a line of its own.")
        link, (max_mw, unit_mw) = _link(section, study), _size(section)
        there_mw = section.number(f"{_INSTALLED}capacity", 0.0, 0, _MOST_MW) * _profile(section, _INSTALLED)
        if link is not None and not np.array_equal(installed.setdefault(link, there_mw), there_mw):
            section.refuse(
                f"{_INSTALLED}capacity",
                "an earlier candidate on this link has another installed capacity, or another profile for "
                "it. That capacity counts once, so give the same for all.",
            )
        forward, backward = map(series, _profile(section, ""))
        cost = section.number("annual-cost-per-mw", None, 0)
        candidates[name.lower()] = Candidate(
            name, link or 0, cost, max_mw, forward, backward, unit_mw if in_units else None
        )
    return (*candidates.values(),), {link: (series(mw[0]), series(mw[1])) for link, mw in installed.items()}


def _refuse_old_switches(section: Section) -> None:
    """Refuse the old switches on which Xpansion's versions disagree, unless they change nothing."""
    if not section.flag("enable", True):
        section.refuse("enable", "hydrouc does not model this old switch. Remove the candidate instead.")
    if section.flag("relaxed", False):
        section.refuse("relaxed", "hydrouc does not model this old switch. Give max-investment instead.")
    if not section.flag("has-link-profile", True) and any(map(section.text, _PROFILES)):
        section.refuse("has-link-profile", "a profile is named all the same. Remove one of the two.")


def _link(section: Section, study: Study) -> int | None:
    """Return the index of the link that a candidate names; None once that is refused."""
    names, ends = [link.name for link in study.links], [*map(id_of, section.text("link").split(" - "))]
    if (name := " - ".join(ends)) in names:
        return names.index(name)
    if (turned := " - ".join(reversed(ends))) in names:
        section.refuse("link", f"the study's link runs the other way. Write {turned}, and mind the profiles.")
    else:
        section.refuse("link", f"the study has no such link. {suggest(name, names, 'links')}")
    return None


def _size(section: Section) -> tuple[float, float | None]:
    """Return a candidate's greatest investment in MW, and its unit's size if it has one."""
    most_mw, unit_mw = (section.number(key, 0.0, 0, _MOST_MW) for key in ("max-investment", "unit-size"))
    units = section.integer("max-units", 0, 0, _MOST_UNITS)
    if (unit_mw or units) if most_mw else not (unit_mw and units):
        section.refuse(None, "give either max-investment, or both unit-size and max-units, above 0.")
    return most_mw or unit_mw * units, unit_mw or None


def _profile(section: Section, prefix: str) -> Floats:
    """Read the capacity that one MW of a candidate gives, as [(forward, backward), hour]."""
    both, *each = (prefix + key for key in _PROFILES)
    if section.text(both):
        if any(map(section.text, each)):
            section.refuse(both, f"this is the older form of {each[0]} and {each[1]}. Keep one form.")
        return np.broadcast_to(_columns(section, both, 2), (2, HOURS))
    if len(lacking := [key for key in each if not section.text(key)]) == 1:
        section.files.note(f"Candidate {section.text('name')} has no {lacking[0]}, which is taken as 1.")
    return np.vstack([_columns(section, key, 1) for key in each])


def _columns(section: Section, key: str, most: int) -> Floats:
    """Read the profile that a key names as [column, hour], with `most` columns at most."""
    files = section.files
    if (name := named_file(section, key, f"{FOLDER}/capa")) is None:
        return np.ones((1, HOURS))
    if files.size(name) < HOURS and not files.text(name):
        files.refuse(name, "", f"the profile is empty. Give {HOURS:,} rows.")
    if len(values := matrix(files, name, HOURS)) > most:
        cause = f"the file has {len(values)} columns, and hydrouc does not model a profile for each year."
        section.refuse(key, f"{cause} Keep one{', or one for each direction' if most > 1 else ''}.")
    return within(files, name, values[:most], 0, _MOST_SHARE)


_MODES: dict[str, XpansionMode] = {"expansion_fast": "fast", "expansion_accurate": "accurate"}
_READ = ("uc_type", "master", "optimality_gap", "relative_gap", "yearly-weights", "additional-constraints")
_OF_ITS_SOLVER = (
    *("solver", "log_level", "max_iteration", "timelimit", "separation_parameter", "relaxed_optimality_gap"),
    *("batch_size", "master_solution_tolerance", "cut_coefficient_tolerance"),
)
_OTHER_JOBS = {"adequacy_criterion": "a limit on loss of load", "sensitivity": "a sensitivity analysis"}
_SIGNS = {"less_or_equal": (False, True), "equal": (True, True), "greater_or_equal": (True, False)}


def read_xpansion(path: Path) -> Expansion:
    """Read an Antares study with its Xpansion candidates from a folder or a zip."""
    with open_study(path) as files:
        if CANDIDATES not in files:
            raise InputError(f"{files.place(CANDIDATES)}: there is no such file. List the candidates there.")
        settings = settings_in(files, f"{FOLDER}/settings.ini")
        refuse_other_keys(settings, (*_READ, *_OF_ITS_SOLVER))
        in_units = settings.choice("master", {"integer": True, "relaxed": False}, "integer")
        gaps = settings.number("relative_gap", DEFAULT_GAP, 0), settings.number("optimality_gap", 1.0, 0)
        study = study_in(files, settings.choice("uc_type", _MODES, "expansion_fast"))
        candidates, installed_mw = read_candidates(files, study, in_units)
        limits = _limits(settings, [each.name.lower() for each in candidates])
        weights = _weights(settings, study)
        files.problems.refuse_any()
        _note_the_rest(files, settings, study)
        study = replace(study, weights=weights, fingerprint=files.fingerprint)
        notes = tuple(note for note in files.notes if note not in study.notes)
        return Expansion(study, candidates, limits, installed_mw, 1.0, *gaps, notes)


def _limits(settings: Section, names: list[str]) -> tuple[InvestmentLimit, ...]:
    """Read Xpansion's additional constraints as limits on weighted sums of the investments."""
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
        limits.append(InvestmentLimit(name, weights, end if below else -np.inf, end if above else np.inf))
    return tuple(limits)


def _keys(section: Section) -> set[str]:
    """Return the candidates that an additional constraint names."""
    return {entry.key for entry in section.entries} - {"name", "sign", "rhs"}


def _weights(settings: Section, study: Study) -> Floats:
    """Read each year's weight, from a file with a line for each year or for each played one."""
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
    """Add notes on Xpansion's settings and jobs that have no effect here."""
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
