"""A year's system cost, as Antares reckons it afterwards: at true costs, and with the year in one piece."""

from collections.abc import Iterator

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.study.model import StudyCluster
from hydrouc.study.weeks import Year

COST_KINDS = ("energy", "fixed", "starts", "deficit", "surplus", "hurdles")
_WHOLE = 1e-7
_RUNS_MW = 1e-6


def running_units(cluster: StudyCluster, power_mw: Floats, available_mw: Floats, held: Floats) -> Floats:
    """[hour]: at least those needed and those `held`; more through a dip that costs less than a start."""
    if cluster.unit_max_mw <= 0:
        return np.zeros(len(power_mw))
    runs, there = power_mw > _RUNS_MW, np.ceil(available_mw / cluster.unit_max_mw - _WHOLE)
    fewest = np.maximum(np.ceil(power_mw / cluster.unit_max_mw - _WHOLE), np.minimum(held, there)) * runs
    if cluster.unit_min_mw > 0:
        there = np.minimum(there, np.floor(power_mw / cluster.unit_min_mw + _WHOLE))
    most, hours = np.maximum(fewest, there * runs), len(power_mw)
    reach = (
        int(cluster.start_cost / cluster.fixed_cost_per_hour) if cluster.fixed_cost_per_hour > 0 else hours
    )
    dips = np.flatnonzero((fewest[1:] < fewest[:-1]) & (most[1:] > fewest[1:])) + 1
    if reach < 1 or not len(dips):
        return np.asarray(fewest)
    running, low, high, resume = fewest.copy(), fewest.tolist(), most.tolist(), 0
    for hour in dips.tolist():
        if hour >= resume:
            units, resume = _bridged(low, high, hour, min(hour + reach + 1, hours))
            running[hour:resume] = units
    return np.asarray(running)


def _bridged(fewest: list[float], most: list[float], hour: int, stop: int) -> tuple[float, int]:
    """How many units stay on from this hour, in which fewer are needed than before; and until when."""
    needed = kept = fewest[hour]
    possible, until = min(most[hour], fewest[hour - 1]), hour
    for later in range(hour + 1, stop):
        if most[later] < possible:
            possible = most[later]
            if possible <= needed or possible < kept:
                break
        if fewest[later] >= possible:
            return possible, later
        if fewest[later] > needed and fewest[later] >= kept:
            kept, until = fewest[later], later
    return kept, until


def thermal_costs(year: Year, power_mw: Floats, held: Floats) -> Iterator[tuple[str, int, float]]:
    """(kind, area, cost). Both arrays are [cluster, played hour]; `held` units are known to run."""
    study, hours = year.study, year.study.played_hours
    rows = list(zip(study.clusters, power_mw, year.available_mw[:, hours], held, strict=True))
    for cluster in study.must_run:
        given = cluster.available_mw.of(year.number)[hours]
        rows.append((cluster, given, given, 0 * given))
    for cluster, power, available, least in rows:
        yield "energy", cluster.area, float((cluster.cost_per_mwh.of(year.number)[hours] * power).sum())
        if cluster.fixed_cost_per_hour or cluster.start_cost:
            running = running_units(cluster, power, available, np.floor(least + _WHOLE))
            yield "fixed", cluster.area, cluster.fixed_cost_per_hour * running.clip(max=cluster.units).sum()
            yield "starts", cluster.area, cluster.start_cost * np.diff(running).clip(0).sum()


def network_costs(
    year: Year, deficit_mw: Floats, surplus_mw: Floats, flow_mw: Floats
) -> Iterator[tuple[str, int, float]]:
    """(kind, area, cost). A link's two ends share its hurdle costs equally."""
    study, hours = year.study, year.study.played_hours
    for index, area in enumerate(study.areas):
        yield "deficit", index, (area.deficit_cost_per_mwh or 0.0) * deficit_mw[index].sum()
        yield "surplus", index, (area.surplus_cost_per_mwh or 0.0) * surplus_mw[index].sum()
    for link, flow in zip(study.links, flow_mw, strict=True):
        if (tolls := link.hurdles) is not None:
            traded = flow - year.of(tolls.loop_flow_mw)[hours]
            there, back = year.of(tolls.forward_cost_per_mwh), year.of(tolls.backward_cost_per_mwh)
            cost = (traded * np.where(traded > 0, there[hours], -back[hours])).sum()
            yield from (("hurdles", end, cost / 2) for end in (link.source, link.target))
