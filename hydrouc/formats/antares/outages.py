"""Antares' generator of thermal availability: forced and planned outages, day by day."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints

_CERTAIN = 0.999
_LONGEST_DAYS = 1999
_WARM_UP_YEARS = 2


@dataclass(frozen=True)
class Law:
    geometric: bool = False  # or uniform
    volatility: float = 0.0

    def duration(self, mean: int, draws: Iterator[float]) -> int:
        if self.volatility == 0 or mean == 1:
            return mean
        if not self.geometric:
            reach = self.volatility * (mean - 1)
            return int(mean - reach + next(draws) * (2 * reach + 1))
        variance = self.volatility**2 * mean * (mean - 1)
        chance = 2 / (math.sqrt(4 * variance + 1) + 1)
        waited = math.log(max(next(draws), 1e-300)) / math.log(1 - chance) if chance < 1 else 0.0
        return min(_LONGEST_DAYS, 1 + int(mean - 1 / chance + waited))


@dataclass(frozen=True, eq=False)
class Outages:
    """Each pair is (forced, planned)."""

    units: int
    days: Ints  # [pair, day]: the mean duration, at least 1
    rates: Floats  # [pair, day]
    planned_units: Ints  # [(fewest, most), day]
    laws: tuple[Law, Law]

    def chances(self) -> tuple[Floats, Floats]:
        """[day]: that an available unit goes out."""
        forced, planned = self.rates / (self.rates + self.days * (1 - self.rates))
        with np.errstate(divide="ignore", invalid="ignore"):
            forced = np.where(forced < planned, forced * (1 - planned) / (1 - forced), forced)
            planned = np.where(planned < forced, planned * (1 - forced) / (1 - planned), planned)
        return forced, planned


def _binomial(count: int, chance: float, draws: Iterator[float]) -> int:
    draw, found = next(draws), 0
    term = total = (1 - chance) ** count
    while draw > total and found < count:
        found += 1
        term *= chance / (1 - chance) * (count + 1 - found) / found
        total += term
    return found


def _struck(trials: int, available: int, chance: float, draws: Iterator[float]) -> int:
    return available if chance > _CERTAIN else _binomial(trials, chance, draws) if chance > 0 else 0


def available_units(outages: Outages, years: int, draws: Iterator[float]) -> Ints:
    """[year, day], for consecutive years."""
    if not outages.rates.any() and not outages.planned_units[0].any():
        return np.full((years, outages.days.shape[1]), outages.units)
    columns = (*outages.chances(), *outages.days, *outages.planned_units)
    days = list(zip(*(each.tolist() for each in columns), strict=True))
    forced_back, planned_back = defaultdict[int, int](int), defaultdict[int, int](int)  # by day of return
    available, in_planned, backlog, record = outages.units, 0, 0, []
    for now, day in enumerate(days * (years + _WARM_UP_YEARS)):
        forced_chance, planned_chance, forced_days, planned_days, fewest, most = day
        returned = planned_back.pop(now, 0)
        if in_planned - returned > most:  # those due soonest come back early
            for due in sorted(planned_back):
                early = min(planned_back[due], in_planned - returned - most)
                planned_back[due] -= early
                returned += early
        in_planned -= returned
        available += returned + forced_back.pop(now, 0)
        forced = _struck(available, available, forced_chance, draws)
        wanted = backlog + _struck(max(available - max(backlog, 0), 0), available, planned_chance, draws)
        planned = min(max(wanted, fewest - in_planned, 0), available, most - in_planned)
        backlog = wanted - planned
        if forced or planned:
            both = planned * forced // available
            if forced:
                forced_days = outages.laws[0].duration(forced_days, draws)
                forced_back[now + forced_days] += forced - both
            if planned:
                planned_days = outages.laws[1].duration(planned_days, draws)
                planned_back[now + planned_days] += planned - both
                planned_back[now + planned_days + forced_days] += both
            in_planned += planned
            available -= forced + planned - both
        record.append(available)
    return np.array(record).reshape(-1, len(days))[_WARM_UP_YEARS:]
