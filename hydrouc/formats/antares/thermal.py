"""Thermal clusters, with their availability stored, or drawn by Antares' generator of outages."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.formats.antares.draws import ColumnChooser, RandomStream, cost_noise, rounded
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.parsing import DAYS, HOURS, Ini, Section, matrix, refuse_where, within
from hydrouc.formats.antares.settings import GeneralData
from hydrouc.study.model import DAY_HOURS, WEEK_HOURS, Series, StudyCluster, series

_CERTAIN = 0.999  # these three are Antares' own
_LONGEST_DAYS = 1999
_WARM_UP_YEARS = 2


@dataclass(frozen=True)
class DurationLaw:
    """The distribution from which the duration of an outage is drawn."""

    geometric: bool = False  # or uniform
    volatility: float = 0.0

    def duration(self, mean: int, draws: Iterator[float]) -> int:
        """Draw an outage's length in days."""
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
class OutageModel:
    """A cluster's daily rates and durations of outages. Each pair is (forced, planned)."""

    units: int
    days: Ints  # [pair, day]: the mean duration, at least 1
    rates: Floats  # [pair, day]
    planned_units: Ints  # [(fewest, most), day]
    laws: tuple[DurationLaw, DurationLaw]

    def chances(self) -> tuple[Floats, Floats]:
        """Return each day's probability that an available unit has a forced, and a planned, outage."""
        forced, planned = self.rates / (self.rates + self.days * (1 - self.rates))
        with np.errstate(divide="ignore", invalid="ignore"):
            forced = np.where(forced < planned, forced * (1 - planned) / (1 - forced), forced)
            planned = np.where(planned < forced, planned * (1 - forced) / (1 - planned), planned)
        return forced, planned


def _binomial(count: int, chance: float, draws: Iterator[float]) -> int:
    """Draw from a binomial distribution by inversion, as Antares does."""
    draw, found = next(draws), 0
    term = total = (1 - chance) ** count
    while draw > total and found < count:
        found += 1
        term *= chance / (1 - chance) * (count + 1 - found) / found
        total += term
    return found


def _struck(trials: int, available: int, chance: float, draws: Iterator[float]) -> int:
    """Draw how many units go out of service on a day."""
    return available if chance > _CERTAIN else _binomial(trials, chance, draws) if chance > 0 else 0


def available_units(outages: OutageModel, years: int, draws: Iterator[float]) -> Ints:
    """Simulate a cluster's outages, and return its available units [year, day] in consecutive years."""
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


_GENERATION = {"use global": None, "force generation": True, "force no generation": False}
_HARMLESS = (
    *("co2", "nh3", "nmvoc", "nox", "pm2_5", "pm5", "pm10", "so2", "op1", "op2", "op3", "op4", "op5"),
    *("group", "annuityinvestment", "flexibility", "groupmincount", "groupmaxcount"),
    *("efficiency", "variableomcost", "marginal-cost", "market-bid-cost"),
    *("law.forced", "law.planned", "volatility.forced", "volatility.planned"),
)


@dataclass(frozen=True, eq=False)
class ListedCluster:
    """A thermal cluster as its area's list has it. Disabled ones take their draws too."""

    area: int
    area_id: str
    id: str
    section: Section
    enabled: bool
    must_run: bool
    generated: bool
    units: int
    nominal_mw: float

    @property
    def key(self) -> tuple[str, str, str]:
        return "thermal", self.area_id, self.id

    def file(self, folder: str, name: str) -> str:
        return f"input/thermal/{folder}/{self.area_id}/{self.id}/{name}.txt"


def list_clusters(files: Files, settings: GeneralData, areas: list[str]) -> list[ListedCluster]:
    """Return the thermal clusters of all areas, disabled ones too, in Antares' order."""
    listed = []
    for area, area_id in enumerate(areas):
        for key, section in Ini(files, f"input/thermal/clusters/{area_id}/list.ini").by_id().items():
            forced = section.choice("gen-ts", _GENERATION, "use global")
            generated = "thermal" in settings.generated if forced is None else forced
            flags = section.flag("enabled", True), section.flag("must-run", False), generated
            size = section.integer("unitcount", 0, 0, 1e9), section.number("nominalcapacity", 0, 0)
            listed.append(ListedCluster(area, area_id, key, section, *flags, *size))
    return listed


def _outages(files: Files, cluster: ListedCluster) -> OutageModel:
    """Read a cluster's rates, durations and laws of outages."""
    data = matrix(files, name := cluster.file("prepro", "data"), DAYS, 6, required=True)
    days, rates, planned = data[:2], within(files, name, data[2:4], 0, 1), within(files, name, data[4:])
    short = ((days < 1) & ((rates > 0) | [[False], [planned[0].any()]])) | (days > DAYS)
    refuse_where(files, name, short, f"an outage's duration is out of range. Give 1 to {DAYS} days.")
    refuse_where(
        files, name, planned[0] > planned[1], "the fewest planned outages exceed the most. Swap them."
    )
    forced_law, planned_law = (
        DurationLaw(
            cluster.section.choice(f"law.{kind}", {"uniform": False, "geometric": True}, "uniform"),
            cluster.section.number(f"volatility.{kind}", 0, 0, 1),
        )
        for kind in ("forced", "planned")
    )
    whole_days, whole_units = days.clip(1, DAYS).astype(np.int64), planned.astype(np.int64)
    return OutageModel(cluster.units, whole_days, rates, whole_units, (forced_law, planned_law))


def _generated(columns: ColumnChooser, listed: list[ListedCluster]) -> dict[ListedCluster, tuple[Ints, Ints]]:
    """Draw each generated cluster's units [column, day] and each year's column, from one shared stream."""
    settings, width = columns.settings, columns.settings.generated_columns["thermal"]
    clusters = [each for each in listed if each.generated and each.units and each.nominal_mw]
    outages = [_outages(columns.files, each) for each in clusters]
    batches = np.arange(settings.year_count) // settings.refresh_years["thermal"]
    choices = [batches * width + columns.choice(each.key, width) for each in clusters]
    used = [np.arange(width) if settings.derated else np.unique(choice) for choice in choices]
    kept: list[list[Ints]] = [[] for _ in clusters]
    draws = iter(RandomStream(settings.seeds["tsgen-thermal"]))
    for batch in range(batches[-1] + 1):
        for each, numbers, units in zip(outages, used, kept, strict=True):
            units.append(available_units(each, width, draws)[numbers[numbers // width == batch] % width])
    return {
        cluster: (np.vstack(units), np.searchsorted(numbers, choice))
        for cluster, units, numbers, choice in zip(clusters, kept, used, choices, strict=True)
    }


def _costs(
    columns: ColumnChooser, cluster: ListedCluster, modulation: Floats, choice: Ints
) -> tuple[Series, Series]:
    """Read a cluster's hourly marginal cost and its bid."""
    files, section = columns.files, cluster.section
    if not section.choice("costgeneration", {"setmanually": False, "usecosttimeseries": True}, "setmanually"):
        cost, bid = section.number("marginal-cost", 0), section.number("market-bid-cost", 0)
        return series(cost * modulation[0]), series(bid * modulation[1])
    fuel, carbon = (matrix(files, cluster.file("series", name), HOURS) for name in ("fuelCost", "CO2Cost"))
    if len({len(fuel), len(carbon)} - {1}) > 1:
        cause = f"it has {len(carbon)} columns and fuelCost.txt has {len(fuel)}. Give as many, or one."
        files.refuse(cluster.file("series", "CO2Cost"), "", cause)
        carbon = carbon[:1]
    costs = fuel * 360 / section.number("efficiency", 100, 1e-6, 100) + section.number("co2", 0) * carbon
    costs += section.number("variableomcost", 0)
    choice = choice.clip(max=len(costs) - 1)
    return series(costs * modulation[0], choice), series(costs * modulation[1], choice)


def _cluster(
    columns: ColumnChooser, cluster: ListedCluster, made: tuple[Ints, Ints] | None, draws: Floats
) -> StudyCluster:
    """Read one thermal cluster. `made` is its generated availability, if it has one."""
    files, settings, section = columns.files, columns.settings, cluster.section
    modulation = matrix(files, name := cluster.file("prepro", "modulation"), HOURS, 4, required=True)
    within(files, name, modulation[2:])
    if made is not None:
        stored = rounded((made[0] * cluster.nominal_mw).repeat(DAY_HOURS, axis=1) * modulation[2])
        available = columns.chosen(stored, made[1])
        choice = columns.choice(cluster.key, settings.generated_columns["thermal"])
    else:
        name = cluster.file("series", "series")
        stored = np.zeros((1, HOURS)) if cluster.generated else matrix(files, name, HOURS, required=True)
        choice = columns.choice(cluster.key, len(stored))
        available = columns.chosen(within(files, name, stored), choice)
    share = 1 - section.number("spinning", 0, 0, 100) / 100 * ("spinningreserve" in settings.included)
    stable_mw = section.number("min-stable-power", 0, 0) * ("tc-minstablepower" in settings.included)
    unit_mw, values = cluster.nominal_mw * share, available.values * share
    if "thermal" not in settings.generated and unit_mw > 0:
        raised = min(stable_mw, unit_mw) * np.ceil(values / unit_mw - 1e-9)
        if (raised > values + 1e-6).any():
            files.note(
                "As in Antares, an availability below its units' minimum stable power is raised to that."
            )
        values = np.maximum(values, raised)
    longest = WEEK_HOURS if "tc-min-ud-time" in settings.included else 1
    up, down = (min(max(section.integer(f"min-{way}-time", 1, 0, 1e9), 1), longest) for way in ("up", "down"))
    if np.ptp(modulation[1]) > 0:
        files.note("Bids are modulated hour by hour. Some Antares solvers from 8.7 on read one row instead.")
    cost, bid = _costs(columns, cluster, modulation, choice)
    result = StudyCluster(
        name=f"{cluster.area_id}.{cluster.id}",
        area=cluster.area,
        units=cluster.units,
        unit_min_mw=stable_mw,
        unit_max_mw=unit_mw,
        available_mw=replace(available, values=values),
        cost_per_mwh=cost,
        bid_per_mwh=bid,
        least_mw=series(modulation[3] * cluster.units * cluster.nominal_mw),
        fixed_cost_per_hour=section.number("fixed-cost", 0),
        start_cost=section.number("startup-cost", 0),
        min_up_hours=up,
        min_down_hours=down,
        bid_offset_per_mwh=cost_noise(draws, section.number("spread-cost", 0, 0), thermal=True),
    )
    section.refuse_unread(_HARMLESS)
    return result


def read_clusters(columns: ColumnChooser, listed: list[ListedCluster]) -> dict[ListedCluster, StudyCluster]:
    """Read the enabled thermal clusters, with their availability stored or generated."""
    made, settings = _generated(columns, listed), columns.settings
    draws = RandomStream(settings.seeds["thermal-costs"]).take(settings.year_count, len(listed))
    # In each area, the enabled clusters take the first draws.
    ranked = sorted(listed, key=lambda each: (each.area, not each.enabled))
    return {
        each: _cluster(columns, each, made.get(each), column)
        for each, column in zip(ranked, draws.T, strict=True)
        if each.enabled
    }
