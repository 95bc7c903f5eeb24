"""A study's results: each year's, the figures that are kept of it, and their spread over the years."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.study.model import DAY_HOURS, Study, by_day, in_year


@dataclass(frozen=True, eq=False)
class YearResult:
    """One simulated year's costs and hourly dispatch. Stores are the hydros, and then the storages."""

    year: int
    first_pass_costs: Floats  # [week]: the optimisation's own objective, at bids and with the uplift
    last_pass_costs: Floats  # [week]: the same for the dispatch that is reported
    first_pass_bound: float  # the first pass's cost, unless units are whole
    costs: dict[str, Floats]  # by kind, [area]: the system cost
    demand_mw: Floats  # these four are [area, hour]
    price_per_mwh: Floats
    deficit_mw: Floats
    surplus_mw: Floats
    generation_mw: dict[str, Floats]  # by kind, [area, hour]; what stores take in is negative
    flow_mw: Floats  # [link, hour]
    level_mwh: Floats  # [store, hour], at the hour's end; 0 for hydro without a reservoir
    both_ways_mwh: float  # taken in by a store while it also gave
    overdrawn_mwh: float  # the most by which the weekly targets took a reservoir below empty
    highs_seconds: float

    @property
    def first_pass_cost(self) -> float:
        return float(self.first_pass_costs.sum())

    @property
    def system_cost(self) -> float:
        return float(sum(each.sum() for each in self.costs.values()))

    @property
    def unsupplied_mwh(self) -> float:
        return float(self.deficit_mw.sum())


def notes_on(both_ways_mwh: Sequence[float], overdrawn_mwh: Sequence[float]) -> list[str]:
    """Return notes on stores that ran both ways, and on reservoirs drawn below empty, in any year."""
    notes = []
    if max(both_ways_mwh, default=0.0) > 0.5:
        notes.append(
            f"Stores take in {sum(both_ways_mwh) / len(both_ways_mwh):,.0f} MWh a year in hours in which "
            "they also give power. Antares allows that, and it can hide a surplus in their losses."
        )
    if (worst := max(overdrawn_mwh, default=0.0)) > 0.5:
        notes.append(
            f"A reservoir is drawn up to {worst:,.0f} MWh below empty, and is shown as empty. As in "
            "Antares, a week that follows the heuristic without pumps does not see its hourly levels."
        )
    return notes


GROUPS = ("system", "areas", "links", "stores")
_SPANS = ("annual", "daily", "hourly", "share")
_AT_CAPACITY_MW = 1e-3  # the audit's tolerance


@dataclass(frozen=True, eq=False)
class YearFigures:
    """The figures that are kept of a finished year, as arrays under the keys `span.group.figure`.

    | span | axes | groups |
    | annual | [part] | all; the system is one part |
    | hourly | [part, hour] | all but the system |
    | share | [part, hour], 1 where it holds and else 0 | areas and links |
    | daily | [part, day] | the system, with a figure for each kind of generation |
    """

    year: int
    arrays: dict[str, Floats]


def _stores_with_level(study: Study) -> list[int]:
    """Return the indices of the stores that have a level: all but hydro without a reservoir."""
    without = {row for row, hydro in enumerate(study.hydros) if hydro.reservoir is None}
    return [row for row in range(len(study.stores)) if row not in without]


def part_names(study: Study) -> dict[str, list[str]]:
    """Return the names of the parts in each of `GROUPS`."""
    return {
        "system": [study.name],
        "areas": [area.name for area in study.areas],
        "links": [link.name for link in study.links],
        "stores": [study.stores[row].name for row in _stores_with_level(study)],
    }


def year_figures(study: Study, result: YearResult) -> YearFigures:
    """Reduce a year's result to the annual, daily and hourly figures that are kept."""
    level, short = result.level_mwh[_stores_with_level(study)], result.deficit_mw > 0
    areas, (links, congested) = _area_figures(study, result), _link_figures(study, result)
    system = {
        "first_pass_cost": result.first_pass_cost,
        "first_pass_bound": result.first_pass_bound,
        **{key: each.sum() for key, each in areas.items() if key.endswith(("_cost", "_mwh"))},
        "loss_of_load_hours": short.any(axis=0).sum(),
        "both_ways_mwh": result.both_ways_mwh,
        "overdrawn_mwh": result.overdrawn_mwh,
    }
    del system["net_export_mwh"], system["mean_price_per_mwh"]
    tables = {
        "annual.system": {key: np.array([each]) for key, each in system.items()},
        "annual.areas": areas,
        "annual.links": links,
        "annual.stores": {
            "lowest_level_mwh": level.min(axis=1),
            "mean_level_mwh": level.mean(axis=1),
            "highest_level_mwh": level.max(axis=1),
            "final_level_mwh": level[:, -1],
        },
        "hourly.areas": {
            "price_per_mwh": result.price_per_mwh,
            "demand_mw": result.demand_mw,
            "unsupplied_mw": result.deficit_mw,
            "spilled_mw": result.surplus_mw,
        },
        "hourly.links": {"flow_mw": result.flow_mw},
        "hourly.stores": {"level_mwh": level},
        "share.areas": {"loss_of_load": short},
        "share.links": {"congested": congested},
        "daily.system": {
            kind: by_day(power.sum(axis=0, keepdims=True)) for kind, power in result.generation_mw.items()
        },
    }
    arrays = {
        f"{table}.{figure}": np.ascontiguousarray(values, float)
        for table, figures in tables.items()
        for figure, values in figures.items()
    }
    return YearFigures(result.year, arrays)


def _area_figures(study: Study, result: YearResult) -> dict[str, Floats]:
    """Return each area's annual costs, energies and mean price."""
    exported = np.zeros(len(study.areas))
    for link, energy in zip(study.links, result.flow_mw.sum(axis=1), strict=True):
        exported[link.source] += energy
        exported[link.target] -= energy
    return {
        "system_cost": np.sum(list(result.costs.values()), axis=0),
        **{f"{kind}_cost": cost for kind, cost in result.costs.items()},
        "demand_mwh": result.demand_mw.sum(axis=1),
        "unsupplied_mwh": result.deficit_mw.sum(axis=1),
        "spilled_mwh": result.surplus_mw.sum(axis=1),
        "loss_of_load_hours": (result.deficit_mw > 0).sum(axis=1),
        "mean_price_per_mwh": result.price_per_mwh.mean(axis=1),
        "net_export_mwh": exported,
        # The prefix keeps a kind that a user has named from taking another figure's place.
        **{f"generation.{kind}_mwh": power.sum(axis=1) for kind, power in result.generation_mw.items()},
    }


def _link_figures(study: Study, result: YearResult) -> tuple[dict[str, Floats], Floats]:
    """Return each link's annual figures, and whether it is congested in each hour."""
    flow, price = result.flow_mw, result.price_per_mwh
    full, rent = np.zeros((2, *flow.shape)), np.zeros(len(flow))
    for row, link in enumerate(study.links):
        for way, (limit, sign) in enumerate(((link.forward_mw, 1), (link.backward_mw, -1))):
            capacity = limit.of(result.year)[study.played_hours]
            full[way, row] = (capacity > _AT_CAPACITY_MW) & (sign * flow[row] >= capacity - _AT_CAPACITY_MW)
        rent[row] = (flow[row] * (price[link.target] - price[link.source])).sum()
    return {
        "mean_flow_mw": flow.mean(axis=1),
        "forward_mwh": flow.clip(0).sum(axis=1),
        "backward_mwh": (-flow).clip(0).sum(axis=1),
        "congested_forward_hours": full[0].sum(axis=1),
        "congested_backward_hours": full[1].sum(axis=1),
        "congestion_rent": rent,
    }, full.max(axis=0)


class Spread:
    """The running mean, deviation and range of an array over the years, by Welford's recurrence."""

    def __init__(self, first: Floats) -> None:
        self.count = 1
        self._squares = np.zeros(first.shape)
        self.mean, self.least, self.greatest = first.copy(), first.copy(), first.copy()

    def add(self, values: Floats) -> None:
        self.count += 1
        step = values - self.mean
        self.mean += step / self.count
        self._squares += step * (values - self.mean)
        np.minimum(self.least, values, out=self.least)
        np.maximum(self.greatest, values, out=self.greatest)

    def measures(self, part: int) -> dict[str, Floats]:
        """Return one part's mean, range and standard deviation, which divides by the number of years."""
        return {
            "mean": self.mean[part],
            "std": np.sqrt(self._squares[part] / self.count),
            "least": self.least[part],
            "greatest": self.greatest[part],
        }


class Statistics:
    """The spread of every figure over the years. They come in rising order, since rounding depends on it."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.names = part_names(study)
        self.years: list[int] = []
        self.weighted = len({in_year(study.weights, year) for year in study.years}) > 1
        self._spreads: dict[str, Spread] = {}
        self._annual: dict[str, list[Floats]] = {group: [] for group in GROUPS}

    def add(self, year_figures: YearFigures) -> None:
        if self.years and year_figures.year <= self.years[-1]:
            raise ValueError("the years must come in rising order")
        self.years.append(year_figures.year)
        for key, values in year_figures.arrays.items():
            self._add(key, values)
            if key.startswith("hourly."):  # the range of a day's mean cannot be had from its hours' ranges
                self._add(key.replace("hourly", "daily", 1), by_day(values) / DAY_HOURS)
        for group, rows in self._annual.items():
            keys = [f"annual.{group}.{figure}" for figure in self.table("annual", group)]
            rows.append(np.array([year_figures.arrays[key] for key in keys]))

    def _add(self, key: str, values: Floats) -> None:
        if key in self._spreads:
            self._spreads[key].add(values)
        else:
            self._spreads[key] = Spread(values)

    def table(self, span: str, group: str) -> dict[str, Spread]:
        """Return each figure's spread for a span and a group; `daily` also has the hourly figures' means."""
        if span not in _SPANS or group not in GROUPS:
            raise KeyError(f"there is no table {span}.{group}")
        start = f"{span}.{group}."
        return {key.removeprefix(start): each for key, each in self._spreads.items() if key.startswith(start)}

    def by_year(self, group: str) -> dict[str, Floats]:
        """Return each annual figure of a group as [year, part]."""
        stacked = np.array(self._annual[group]).swapaxes(0, 1)
        return dict(zip(self.table("annual", group), stacked, strict=True))

    @property
    def weights(self) -> Floats:
        """The weight of each year that was added."""
        return np.array([in_year(self.study.weights, year) for year in self.years])

    def weighted_means(self, group: str) -> dict[str, Floats]:
        """Return each annual figure's weighted mean [part]; nothing if no weights apply."""
        weights = self.weights[:, None]
        if not self.weighted or not weights.any():
            return {}
        return {
            key: (weights * each).sum(axis=0) / weights.sum() for key, each in self.by_year(group).items()
        }

    def mean(self, figure: str) -> float:
        """Return the mean over the years of an annual figure of the whole system."""
        return float(self._spreads[f"annual.system.{figure}"].mean[0])

    def standard_error(self, figure: str) -> float | None:
        """Return the standard error of that figure's mean, if the years are independent draws."""
        std = float(self._spreads[f"annual.system.{figure}"].measures(0)["std"])
        return std / (len(self.years) - 1) ** 0.5 if len(self.years) > 1 else None

    def notes(self) -> list[str]:
        system = self.by_year("system")
        return notes_on(system["both_ways_mwh"][:, 0].tolist(), system["overdrawn_mwh"][:, 0].tolist())
