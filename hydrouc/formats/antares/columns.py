"""Which column of each series a year takes: by a draw, unless the scenario builder says."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.formats.antares.chance import Stream
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.ini import Ini, id_of
from hydrouc.formats.antares.settings import AREA_KINDS, KINDS, Settings
from hydrouc.study.series import Series, series

Key = tuple[str, ...]  # the kind; then the area and any cluster, or a link's two areas, or a group

_BUILDER = "settings/scenariobuilder.dat"
# For each prefix: the kind, the number of fields after it, and the year's place among them.
_RULES = {
    **{kind[0]: (kind, 2, 1) for kind in ("load", "hydro", "wind", "solar")},
    **{kind[0]: (kind, 3, 1) for kind in ("thermal", "renewables")},
    **{kind: (kind, 2, 1) for kind in ("bc", "hl", "hfl")},
    "ntc": ("ntc", 3, 2),
    "sts": ("sts", 3, 1),  # a storage's inflows
    "sta": ("sta", 4, 1),  # the limits of a storage's additional constraint
}
_LEVELS = ("hl", "hfl")


def _rules(files: Files, settings: Settings) -> dict[Key, dict[int, float]]:
    """By year: a column from 1, or a level."""
    rules = defaultdict[Key, dict[int, float]](dict)
    if settings.ruleset is None:
        return rules
    ini = Ini(files, _BUILDER)
    section = ini[ini.sections[0].name if len(ini.sections) == 1 else settings.ruleset]
    if ini.sections and not section.line:
        section.refuse(None, "active-rules-scenario names this rule set, which is not there. Name another.")
    for entry in section.entries:
        prefix, *fields = (part.strip() for part in entry.key.split(","))
        if prefix not in _RULES:
            section.refuse(entry, f"hydrouc does not model rules of the kind {prefix!r}. Remove them.")
            continue
        kind, count, place = _RULES[prefix]
        if len(fields) > count == 3 and place == 1:  # a cluster's name may hold commas
            fields[2:] = [entry.key.split(",", 3)[3]]
        if len(fields) != count or not fields[place].isdecimal():
            section.refuse(
                entry, f"this needs {count} fields after {prefix}, with a year. Mend or remove it."
            )
            continue
        year = int(fields.pop(place)[:12])
        value = section.checked(entry, entry.value, 0, 1 if kind in _LEVELS else 1e9)
        if year < settings.year_count and (value or kind in _LEVELS):
            rules[kind, *map(id_of, fields)][year] = value
    return rules


class Columns:
    def __init__(self, files: Files, settings: Settings, drawn: Iterable[tuple[Key, bool]]) -> None:
        """`drawn` has what takes a draw each year, in Antares' order, and whether it is enabled."""
        self.files, self.settings, self._rules = files, settings, _rules(files, settings)
        drawn = list(drawn)
        shared = [kind for kind in KINDS if kind in settings.intra_modal]
        if "ntc" in shared and not any(key[0] == "ntc" for key, _ in drawn):
            shared.remove("ntc")  # unlike other kinds, links of one column take no draw
        keys: list[Key] = [(kind,) for kind in shared]
        keys += [key for key, enabled in drawn if key[0] not in settings.intra_modal or not enabled]
        draws = Stream(settings.seeds["tsnumbers"]).take(settings.year_count, len(keys))
        self._draws = dict(zip(keys, draws.T, strict=True))
        self._leading: dict[str, Ints] = {}  # by area: the columns of its first inter-modal kind

    def choice(self, key: Key, width: int) -> Ints:
        """[year]. Ask for an area's kinds in the order load, solar, wind, hydro, thermal, renewables."""
        draws = self._draws.get(key, self._draws.get(key[:1], np.zeros(self.settings.year_count)))
        choice: Ints = (draws * width).astype(np.int64)
        if key[0] in self.settings.inter_modal and key[0] != "ntc":
            choice = self._leading.setdefault(key[1], choice)
        choice = choice.clip(max=width - 1)
        for year, column in self._rules.get(key, {}).items():
            if column <= width:
                choice[year] = int(column) - 1
            elif width > 1:
                self.files.note(
                    f"{_BUILDER} asks for a column that {' '.join(key)} does not have; one is drawn instead."
                )
        return choice

    def series(self, key: Key, values: Floats) -> Series:
        """From [column, row]."""
        return self.chosen(values, self.choice(key, self.width(key[0], len(values))))

    def width(self, kind: str, stored: int) -> int:
        """The number of columns to draw from. A generator makes all of its own, even if they are alike."""
        generated = kind in AREA_KINDS and kind in self.settings.generated
        return self.settings.generated_columns[kind] if generated else stored

    def chosen(self, values: Floats, choice: Ints) -> Series:
        if self.settings.derated and len(values) > 1:
            return series(rounded(values.mean(axis=0)))
        return series(values, choice.clip(max=len(values) - 1))

    def levels(self, key: Key, otherwise: Floats) -> Floats:
        """[year]"""
        levels = otherwise.copy()
        for year, level in self._rules.get(key, {}).items():
            levels[year] = level
        return levels


def rounded(values: Floats) -> Floats:
    """Halves go away from 0, as in C."""
    return np.asarray(np.trunc(values + np.copysign(0.5, values)))
