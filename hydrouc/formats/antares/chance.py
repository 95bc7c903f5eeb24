"""Antares' random numbers, and its noise on costs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.antares.matrices import HOURS

_LEAST_NOISE = 5e-4
_LEAP_HOURS = 8784
_MONTHLY_SEED = 0x79686D64


class Stream:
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
    return 1e-3 * Stream(_MONTHLY_SEED).take(6 * 12 + 2)


@lru_cache(maxsize=1)
def _hydro_draws(seed: int, areas: int, year: int) -> Floats:
    stream = Stream(seed)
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
