"""Antares' random draws: its noise on costs, its initial levels, and each year's column of each series."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.parsing import HOURS, Ini, id_of
from hydrouc.formats.antares.settings import AREA_KINDS, KINDS, GeneralData
from hydrouc.study.model import Series, series

_LEAST_NOISE = 5e-4
_LEAP_HOURS = 8784
_MONTHLY_SEED = 0x79686D64


class RandomStream:
    """The Mersenne Twister with its classic seeding, which numpy's legacy generator keeps for good."""

    def __init__(self, seed: int) -> None:
        self._state = np.random.RandomState(seed)

    def skip(self, count: int) -> None:
        self._state.randint(0, 2**32, count, np.uint32)

    def take(self, *shape: int) -> Floats:
        return self._state.randint(0, 2**32, shape, np.uint32) / (2**32 - 1)

    def __iter__(self) -> Iterator[float]:
        while True:
            yield from self.take(4096).tolist()


def cost_noise(draws: Floats, spread: float, thermal: bool = False) -> Floats:
    if spread == 0:
        return 1e-4 * np.where(draws < 0.5, 5 + 2 * draws, -4 - 2 * draws)
    noise = (draws - 0.5) * spread
    away = 1.0 if thermal else np.where(noise < 0, -1.0, 1.0)
    return np.asarray(noise + away * _LEAST_NOISE * (np.abs(noise) < _LEAST_NOISE))


def monthly_tie_costs() -> Floats:
    return 1e-3 * RandomStream(_MONTHLY_SEED).take(6 * 12 + 2)


@lru_cache(maxsize=1)
def _hydro_draws(seed: int, areas: int, year: int) -> Floats:
    stream = RandomStream(seed)
    for _ in range(year):
        stream.skip(areas * _LEAP_HOURS)
    return stream.take(areas, _LEAP_HOURS)


@dataclass(frozen=True)
class HydroNoise:
    """Drawn when a year asks for it, since it is a number for every hour of every year."""

    seed: int
    area: int
    areas: int

    def of(self, year: int) -> Floats:
        centred = _hydro_draws(self.seed, self.areas, year)[self.area] - 0.5
        ranks = np.empty(_LEAP_HOURS)
        ranks[np.abs(centred).argsort(kind="stable")] = np.arange(_LEAP_HOURS)
        return np.asarray(np.copysign(_LEAST_NOISE * (1 + ranks / _LEAP_HOURS), centred)[:HOURS])


def _gamma(shape: float, draws: Iterator[float]) -> float:
    """Best's rejection method, for a shape above 1."""
    while True:
        u, v = next(draws), next(draws)
        if (w := u * (1 - u)) <= 0:
            continue
        y = math.sqrt(3 * (shape - 0.25) / w) * (u - 0.5)
        if (x := y + shape - 1) > 0 and (
            v < 1e-12 or math.log(64 * w**3 * v**2) <= 2 * ((shape - 1) * math.log(x / (shape - 1)) - y)
        ):
            return x


def drawn_level(low: float, mean: float, high: float, draws: Iterator[float]) -> float:
    """From a beta distribution between the rule curves."""
    if min(mean - low, high - mean) < 1e-9:
        return mean
    e = (mean - low) / (high - low)
    q = 1 - e
    k = e * q / (0.5 * min(e * e * q / (1 + e), e * q * q / (2 - e))) - 1
    y, z = _gamma(e * k, draws), _gamma(q * k, draws)
    return low + (high - low) * y / (y + z)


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


def _rules(files: Files, settings: GeneralData) -> dict[Key, dict[int, float]]:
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


class ColumnChooser:
    def __init__(self, files: Files, settings: GeneralData, drawn: Iterable[tuple[Key, bool]]) -> None:
        """`drawn` has what takes a draw each year, in Antares' order, and whether it is enabled."""
        self.files, self.settings, self._rules = files, settings, _rules(files, settings)
        drawn = list(drawn)
        shared = [kind for kind in KINDS if kind in settings.intra_modal]
        if "ntc" in shared and not any(key[0] == "ntc" for key, _ in drawn):
            shared.remove("ntc")  # unlike other kinds, links of one column take no draw
        keys: list[Key] = [(kind,) for kind in shared]
        keys += [key for key, enabled in drawn if key[0] not in settings.intra_modal or not enabled]
        draws = RandomStream(settings.seeds["tsnumbers"]).take(settings.year_count, len(keys))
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
