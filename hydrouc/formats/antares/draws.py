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
    """Antares' random numbers: the Mersenne Twister, with the seeding that numpy's legacy one keeps."""

    def __init__(self, seed: int) -> None:
        self._state = np.random.RandomState(seed)

    def skip(self, count: int) -> None:
        self._state.randint(0, 2**32, count, np.uint32)

    def take(self, *shape: int) -> Floats:
        """Return the next draws from 0 to 1, in this shape."""
        return self._state.randint(0, 2**32, shape, np.uint32) / (2**32 - 1)

    def __iter__(self) -> Iterator[float]:
        while True:
            yield from self.take(4096).tolist()


def cost_noise(draws: Floats, spread: float, thermal: bool = False) -> Floats:
    """Return Antares' small random offsets on a cost, which break ties, from uniform draws."""
    if spread == 0:
        return 1e-4 * np.where(draws < 0.5, 5 + 2 * draws, -4 - 2 * draws)
    noise = (draws - 0.5) * spread
    away = 1.0 if thermal else np.where(noise < 0, -1.0, 1.0)
    return np.asarray(noise + away * _LEAST_NOISE * (np.abs(noise) < _LEAST_NOISE))


def monthly_tie_costs() -> Floats:
    """Return Antares' fixed random costs that break ties in the monthly hydro heuristic."""
    return 1e-3 * RandomStream(_MONTHLY_SEED).take(6 * 12 + 2)


@lru_cache(maxsize=1)
def _hydro_draws(seed: int, areas: int, year: int) -> Floats:
    """Return a year's uniform draws for the noise on hydro costs, as [area, hour]."""
    stream = RandomStream(seed)
    for _ in range(year):
        stream.skip(areas * _LEAP_HOURS)
    return stream.take(areas, _LEAP_HOURS)


@dataclass(frozen=True)
class HydroNoise:
    """Antares' hourly noise on one area's hydro cost, drawn only when a year asks for it."""

    seed: int
    area: int
    areas: int

    def of(self, year: int) -> Floats:
        centred = _hydro_draws(self.seed, self.areas, year)[self.area] - 0.5
        ranks = np.empty(_LEAP_HOURS)
        ranks[np.abs(centred).argsort(kind="stable")] = np.arange(_LEAP_HOURS)
        return np.asarray(np.copysign(_LEAST_NOISE * (1 + ranks / _LEAP_HOURS), centred)[:HOURS])


def _gamma(shape: float, draws: Iterator[float]) -> float:
    """Draw from a gamma distribution with a shape above 1, by Best's rejection method."""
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
    """Draw a reservoir's initial level from a beta distribution between its rule curves."""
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
    """Read the scenario builder's rules: by series and year, a column from 1 or a level."""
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
    """Chooses each year's column of each series: by Antares' draws, unless the scenario builder says."""

    def __init__(self, files: Files, settings: GeneralData, drawn: Iterable[tuple[Key, bool]]) -> None:
        """`drawn` has what takes a draw each year, in Antares' order, and whether it is enabled."""
        self.files, self.settings = files, settings
        self._rules = _rules(files, settings)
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
        """Return each year's column. Ask in the order load, solar, wind, hydro, thermal, renewables."""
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
        """Return a matrix [column, row] as a series, with each year's column chosen."""
        return self.chosen(values, self.choice(key, self.width(key[0], len(values))))

    def width(self, kind: str, stored: int) -> int:
        """Return the number of columns to draw from. A generator makes all its own, even if alike."""
        generated = kind in AREA_KINDS and kind in self.settings.generated
        return self.settings.generated_columns[kind] if generated else stored

    def chosen(self, values: Floats, choice: Ints) -> Series:
        """Return a matrix as a series with this choice of columns, or their mean if it is derated."""
        if self.settings.derated and len(values) > 1:
            return series(rounded(values.mean(axis=0)))
        return series(values, choice.clip(max=len(values) - 1))

    def levels(self, key: Key, otherwise: Floats) -> Floats:
        """Return each year's level from the scenario builder, or from `otherwise` where it sets none."""
        levels = otherwise.copy()
        for year, level in self._rules.get(key, {}).items():
            levels[year] = level
        return levels


def rounded(values: Floats) -> Floats:
    """Round to integers as C does, with halves away from 0."""
    return np.asarray(np.trunc(values + np.copysign(0.5, values)))
