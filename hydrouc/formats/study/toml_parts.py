"""From a study's keys to its parts. The system file's own functions give each year's numbers."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.study.toml_records import StudyClusterKeys, StudyFile, StudyReservoirKeys
from hydrouc.formats.study.toml_series import Scenarios
from hydrouc.formats.system.toml_grid import areas_of, targets_of
from hydrouc.formats.system.toml_network import LinkKeys
from hydrouc.formats.system.toml_network_parts import cluster_of, constraint_of, link_of
from hydrouc.formats.system.toml_series import varying_keys
from hydrouc.formats.system.toml_store_parts import weekly_energy
from hydrouc.formats.system.toml_stores import StorageKeys
from hydrouc.study import model
from hydrouc.study.series import DAY_HOURS, WEEK_DAYS, Series, by_day, series
from hydrouc.system.model import Constraint, Points

# Under the heuristic, water has no value within a week, which could then let it overflow for no reason.
_LEAST_OVERFLOW_COST_PER_MWH = 1e-3


def areas(file: StudyFile, found: Scenarios) -> Iterator[model.StudyArea]:
    for keys, area in zip(file.area, areas_of(file, found.horizon(0)), strict=True):
        yield model.StudyArea(
            keys.name,
            found.of(keys.demand_mw),
            area.deficit_cost_per_mwh,
            area.surplus_cost_per_mwh or 0.0,
            None if keys.uplift_mw is None else found.of(keys.uplift_mw),
        )


def link(keys: LinkKeys, file: StudyFile, found: Scenarios) -> model.StudyLink:
    tolls = found.of(keys.forward_cost_per_mwh), found.of(keys.backward_cost_per_mwh)
    return model.StudyLink(
        keys.name,
        file.places[keys.origin],
        file.places[keys.to],
        found.of(keys.forward_mw),
        found.across(keys, lambda year: link_of(keys, year, file.places).backward_mw),
        model.StudyHurdles(*tolls) if any(each.values.any() for each in tolls) else None,
        keys.impedance,
    )


def _working_share(keys: StudyClusterKeys, seed: int, year: int, days: int) -> Floats:
    """[day]. Each unit fails and is mended by chance, day by day, from a state that is itself drawn."""
    # RandomState gives the same draws in every version of numpy. No other cluster or year shares them.
    digest = hashlib.sha256(repr((seed, keys.name, year)).encode()).digest()
    chance = np.random.RandomState(np.frombuffer(digest, "<u4"))
    mended = 1 / keys.outage_days
    fails = min(mended * keys.outage_rate / (1 - keys.outage_rate), 1.0)
    out = [chance.binomial(keys.count, keys.outage_rate)]
    for _ in range(days - 1):
        out.append(out[-1] + chance.binomial(keys.count - out[-1], fails) - chance.binomial(out[-1], mended))
    return np.asarray(1 - np.array(out, float) / keys.count)


def cluster(keys: StudyClusterKeys, file: StudyFile, found: Scenarios) -> model.StudyCluster:
    planned = available = found.across(keys, lambda year: cluster_of(keys, year, 0).available_mw)
    if keys.outage_rate:

        def drawn(year: int) -> Floats:
            share = _working_share(keys, file.study.seed, year, found.hours // DAY_HOURS)
            return np.asarray(planned.of(year) * share.repeat(DAY_HOURS)).round(9)

        available = found.by_year(found.years, drawn)
    return model.StudyCluster(
        name=keys.name,
        area=file.place(keys.area),
        units=keys.count,
        unit_min_mw=keys.unit_min_mw,
        unit_max_mw=keys.unit_max_mw,
        available_mw=available,
        cost_per_mwh=found.of(keys.cost_per_mwh),
        least_mw=found.of(keys.least_mw),
        fixed_cost_per_hour=keys.fixed_cost_per_hour,
        start_cost=keys.start_cost,
        min_up_hours=max(math.ceil(keys.min_up_hours), 1),
        min_down_hours=max(math.ceil(keys.min_down_hours), 1),
    )


def hydro(keys: StudyReservoirKeys, area: int, found: Scenarios, values: tuple[Points, ...]) -> model.Hydro:
    """Without `values`, it follows the heuristic."""
    size, pump_mw = keys.capacity_mwh, found.of(keys.max_input_mw)
    low = found.across(keys, lambda year: year.of(keys.min_level_mwh)[::DAY_HOURS] / size)
    high = found.across(keys, lambda year: year.of(keys.max_level_mwh, size)[::DAY_HOURS] / size)
    pumps = model.Power(pump_mw) if pump_mw.values.any() else None
    reservoir = model.EnergyReservoir(
        capacity_mwh=size,
        initial_share=keys.initial_mwh / size,
        low_share=low,
        high_share=high,
        hard_bounds=bool(low.values.any() or (high.values < 1).any()),
        final_share=keys.final_mwh / size if isinstance(keys.final_mwh, float) else math.nan,
        heuristic=not values,
        leeway=None if pumps or values else (0.0, 1.0),  # what a week cannot use stays in the reservoir
        end_values=values,
        pumps=pumps,
        pump_efficiency=keys.input_efficiency,
        overflow_cost_per_mwh=max(keys.overflow_cost_per_mwh, _LEAST_OVERFLOW_COST_PER_MWH),
        hourly_levels=True,
    )
    return model.Hydro(
        name=keys.name,
        area=area,
        inflow_mwh=found.across(keys, lambda year: by_day(year.of(keys.inflow_mw))),
        turbines=model.Power(found.of(keys.max_output_mw)),
        reservoir=reservoir,
        min_mw=found.of(keys.min_output_mw),
        daily_modulation=keys.daily_modulation or float(DAY_HOURS),
        change_cost_per_mw=keys.change_cost_per_mw,
        range_cost_per_mw=keys.range_cost_per_mw,
    )


def following(hydros: list[model.Hydro], file: StudyFile) -> tuple[model.Hydro, ...]:
    """Each follows the net demand of all the areas that links join to its own."""
    grids = [{index} for index in range(len(file.area))]
    for keys in file.link:
        for index in (joined := grids[file.places[keys.origin]] | grids[file.places[keys.to]]):
            grids[index] = joined
    return tuple(
        replace(each, follows=tuple((at, 1.0) for at in sorted(grids[each.area]))) for each in hydros
    )


def storage(keys: StorageKeys, area: int, found: Scenarios) -> model.Storage:
    return model.Storage(
        name=keys.name,
        area=area,
        max_input_mw=found.of(keys.max_input_mw),
        max_output_mw=found.of(keys.max_output_mw),
        min_level_mwh=found.of(keys.min_level_mwh),
        max_level_mwh=found.of(keys.capacity_mwh if keys.max_level_mwh is None else keys.max_level_mwh),
        initial_mwh=keys.initial_mwh,
        input_efficiency=keys.input_efficiency,
        output_factor=1 / keys.output_efficiency,
        inflow_mw=found.of(keys.inflow_mw),
        input_cost_per_mwh=found.of(keys.input_cost_per_mwh),
        output_cost_per_mwh=found.of(keys.output_cost_per_mwh),
    )


def _binding(rules: list[Constraint], found: Scenarios) -> model.Binding:
    """From the constraint in each year of its cycle."""
    first = rules[0]
    days = 1 if first.span_steps in (None, DAY_HOURS) else WEEK_DAYS

    def limits(key: str) -> Series:
        columns = [getattr(rule, key).repeat(days) / days for rule in rules]
        return series(columns, np.arange(found.years) % len(rules))

    return model.Binding(
        first.name,
        first.terms,
        "hour" if first.span_steps is None else "day" if days == 1 else "week",
        limits("low"),
        limits("high"),
    )


def bindings(file: StudyFile, found: Scenarios) -> Iterator[model.Binding]:
    targets = targets_of(file)
    for keys in file.constraint:
        years = range(found.cycle(varying_keys(keys)))
        yield _binding([constraint_of(keys, found.horizon(year), targets) for year in years], found)
    for index, reservoir in enumerate(file.energy_reservoir):
        yield from (_binding([rule], found) for rule in weekly_energy(reservoir, found.horizon(0), index))
