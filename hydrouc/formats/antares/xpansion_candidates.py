"""Xpansion's `candidates.ini`, with the profiles that it names."""

import re

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.ini import Ini, Section, id_of
from hydrouc.formats.antares.matrices import HOURS, matrix, within
from hydrouc.formats.antares.xpansion_keys import named_file, refuse_other_keys
from hydrouc.river.fields import suggest
from hydrouc.study.expansion.model import Candidate
from hydrouc.study.model import Study
from hydrouc.study.series import Series, series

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
    files: Files, study: Study, whole: bool
) -> tuple[tuple[Candidate, ...], dict[int, tuple[Series, Series]]]:
    """With them, by link, the capacities that replace the study's own."""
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
            name, link or 0, cost, max_mw, forward, backward, unit_mw if whole else None
        )
    return (*candidates.values(),), {link: (series(mw[0]), series(mw[1])) for link, mw in installed.items()}


def _refuse_old_switches(section: Section) -> None:
    """Xpansion's versions disagree on these, so only the values that change nothing are taken."""
    if not section.flag("enable", True):
        section.refuse("enable", "hydrouc does not model this old switch. Remove the candidate instead.")
    if section.flag("relaxed", False):
        section.refuse("relaxed", "hydrouc does not model this old switch. Give max-investment instead.")
    if not section.flag("has-link-profile", True) and any(map(section.text, _PROFILES)):
        section.refuse("has-link-profile", "a profile is named all the same. Remove one of the two.")


def _link(section: Section, study: Study) -> int | None:
    names, ends = [link.name for link in study.links], [*map(id_of, section.text("link").split(" - "))]
    if (name := " - ".join(ends)) in names:
        return names.index(name)
    if (turned := " - ".join(reversed(ends))) in names:
        section.refuse("link", f"the study's link runs the other way. Write {turned}, and mind the profiles.")
    else:
        section.refuse("link", f"the study has no such link. {suggest(name, names, 'links')}")
    return None


def _size(section: Section) -> tuple[float, float | None]:
    """The most MW, and those of a unit."""
    most_mw, unit_mw = (section.number(key, 0.0, 0, _MOST_MW) for key in ("max-investment", "unit-size"))
    units = section.whole("max-units", 0, 0, _MOST_UNITS)
    if (unit_mw or units) if most_mw else not (unit_mw and units):
        section.refuse(None, "give either max-investment, or both unit-size and max-units, above 0.")
    return most_mw or unit_mw * units, unit_mw or None


def _profile(section: Section, prefix: str) -> Floats:
    """[(forward, backward), hour]"""
    both, *each = (prefix + key for key in _PROFILES)
    if section.text(both):
        if any(map(section.text, each)):
            section.refuse(both, f"this is the older form of {each[0]} and {each[1]}. Keep one form.")
        return np.broadcast_to(_columns(section, both, 2), (2, HOURS))
    if len(lacking := [key for key in each if not section.text(key)]) == 1:
        section.files.note(f"Candidate {section.text('name')} has no {lacking[0]}, which is taken as 1.")
    return np.vstack([_columns(section, key, 1) for key in each])


def _columns(section: Section, key: str, most: int) -> Floats:
    """[column, hour]"""
    files = section.files
    if (name := named_file(section, key, f"{FOLDER}/capa")) is None:
        return np.ones((1, HOURS))
    if files.size(name) < HOURS and not files.text(name):
        files.refuse(name, "", f"the profile is empty. Give {HOURS:,} rows.")
    if len(values := matrix(files, name, HOURS)) > most:
        cause = f"the file has {len(values)} columns, and hydrouc does not model a profile for each year."
        section.refuse(key, f"{cause} Keep one{', or one for each direction' if most > 1 else ''}.")
    return within(files, name, values[:most], 0, _MOST_SHARE)
