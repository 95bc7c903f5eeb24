"""The spread of every figure over the years. Years are added one by one, and their hours are not kept."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.study.model import Study
from hydrouc.study.result import notes_on
from hydrouc.study.series import DAY_HOURS, by_day, in_year
from hydrouc.study.tally import GROUPS, Tally, part_names


class Spread:
    """By Welford's recurrence, which stays exact for years that are alike."""

    def __init__(self, first: Floats) -> None:
        self.count, self._squares = 1, np.zeros(first.shape)
        self.mean, self.least, self.greatest = first.copy(), first.copy(), first.copy()

    def add(self, values: Floats) -> None:
        self.count += 1
        step = values - self.mean
        self.mean += step / self.count
        self._squares += step * (values - self.mean)
        np.minimum(self.least, values, out=self.least)
        np.maximum(self.greatest, values, out=self.greatest)

    def measures(self, part: int) -> dict[str, Floats]:
        """The standard deviation is that of these years themselves: it divides by their number."""
        return {
            "mean": self.mean[part],
            "std": np.sqrt(self._squares[part] / self.count),
            "least": self.least[part],
            "greatest": self.greatest[part],
        }


class Statistics:
    """Rounding depends on the order of the years, so they must come in rising order."""

    def __init__(self, study: Study) -> None:
        self.study, self.names = study, part_names(study)
        self.years: list[int] = []
        self.weighted = len({in_year(study.weights, year) for year in study.years}) > 1
        self._spreads: dict[str, Spread] = {}
        self._annual: dict[str, list[Floats]] = {group: [] for group in GROUPS}

    def add(self, tally: Tally) -> None:
        if self.years and tally.year <= self.years[-1]:
            raise ValueError("the years must come in rising order")
        self.years.append(tally.year)
        for key, values in tally.arrays.items():
            self._add(key, values)
            if key.startswith("hourly."):  # the range of a day's mean cannot be had from its hours' ranges
                self._add(key.replace("hourly", "daily", 1), by_day(values) / DAY_HOURS)
        for group, rows in self._annual.items():
            keys = [f"annual.{group}.{figure}" for figure in self.table("annual", group)]
            rows.append(np.array([tally.arrays[key] for key in keys]))

    def _add(self, key: str, values: Floats) -> None:
        if key in self._spreads:
            self._spreads[key].add(values)
        else:
            self._spreads[key] = Spread(values)

    def table(self, span: str, group: str) -> dict[str, Spread]:
        """By figure; see `Tally`. The `daily` span also has each day's mean of the hourly figures."""
        start = f"{span}.{group}."
        return {key.removeprefix(start): each for key, each in self._spreads.items() if key.startswith(start)}

    def by_year(self, group: str) -> dict[str, Floats]:
        """By annual figure, [year, part]."""
        stacked = np.array(self._annual[group]).swapaxes(0, 1)
        return dict(zip(self.table("annual", group), stacked, strict=True))

    @property
    def weights(self) -> Floats:
        """[year]"""
        return np.array([in_year(self.study.weights, year) for year in self.years])

    def weighted_means(self, group: str) -> dict[str, Floats]:
        """By annual figure, [part]. There are none if the study has no weights, or these years weigh 0."""
        weights = self.weights[:, None]
        if not self.weighted or not weights.any():
            return {}
        return {
            key: (weights * each).sum(axis=0) / weights.sum() for key, each in self.by_year(group).items()
        }

    def mean(self, figure: str) -> float:
        """Of the whole system."""
        return float(self._spreads[f"annual.system.{figure}"].mean[0])

    def standard_error(self, figure: str) -> float | None:
        """Of that mean, if the years are independent draws."""
        std = float(self._spreads[f"annual.system.{figure}"].measures(0)["std"])
        return std / (len(self.years) - 1) ** 0.5 if len(self.years) > 1 else None

    def notes(self) -> list[str]:
        system = self.by_year("system")
        return notes_on(system["both_ways_mwh"][:, 0].tolist(), system["overdrawn_mwh"][:, 0].tolist())
