"""Reads our own study file as a `Study`. The system file's own functions give each year's numbers."""

import hashlib
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.explain import Fault, refusal
from hydrouc.formats.base.file_kinds import is_system
from hydrouc.formats.base.inputs import InputFile, note_inputs, recording
from hydrouc.formats.base.problems import Problems
from hydrouc.formats.base.toml_file import build, named_file, read_toml
from hydrouc.formats.oversize import too_many
from hydrouc.formats.study.toml_records import (
    StudyClusterKeys,
    StudyFile,
    StudyReservoirKeys,
    candidate_faults,
    foreign_keys,
)
from hydrouc.formats.study.toml_series import Scenarios, read_scenarios
from hydrouc.formats.study.water_value_file import read_end_values
from hydrouc.formats.system import toml_network as network
from hydrouc.formats.system.toml_series import NETWORK_PARTS, varying_keys
from hydrouc.formats.system.toml_system import areas_of, grid_faults, name_faults, targets_of
from hydrouc.formats.system.toml_values import Horizon
from hydrouc.study import model
from hydrouc.study.model import DAY_HOURS, WEEK_DAYS, WEEK_HOURS, Series, Study, Supply, by_day, series
from hydrouc.system.model import Constraint, Points

# Under the heuristic, water has no value within a week, which could then let it overflow for no reason.
_LEAST_OVERFLOW_COST_PER_MWH = 1e-3


def _areas(file: StudyFile, found: Scenarios) -> Iterator[model.StudyArea]:
    """Yield the study's area for each `[[area]]`."""
    for keys, area in zip(file.area, areas_of(file, found.horizon(0)), strict=True):
        yield model.StudyArea(
            keys.name,
            found.of(keys.demand_mw),
            area.deficit_cost_per_mwh,
            area.surplus_cost_per_mwh or 0.0,
            None if keys.uplift_mw is None else found.of(keys.uplift_mw),
        )


def _link(keys: network.LinkKeys, file: StudyFile, found: Scenarios) -> model.StudyLink:
    """Return the study's link for a `[[link]]`."""
    tolls = found.of(keys.forward_cost_per_mwh), found.of(keys.backward_cost_per_mwh)
    return model.StudyLink(
        keys.name,
        file.places[keys.origin],
        file.places[keys.to],
        found.of(keys.forward_mw),
        found.across(keys, lambda year: network.link_of(keys, year, file.places).backward_mw),
        model.StudyHurdles(*tolls) if any(each.values.any() for each in tolls) else None,
        keys.impedance,
    )


def _working_share(keys: StudyClusterKeys, seed: int, year: int, days: int) -> Floats:
    """Draw the share of a cluster's units that work on each day; each fails and is mended by chance."""
    # RandomState gives the same draws in every version of numpy. No other cluster or year shares them.
    digest = hashlib.sha256(repr((seed, keys.name, year)).encode()).digest()
    chance = np.random.RandomState(np.frombuffer(digest, "<u4"))
    mended = 1 / keys.outage_days
    fails = min(mended * keys.outage_rate / (1 - keys.outage_rate), 1.0)
    out = [chance.binomial(keys.count, keys.outage_rate)]
    for _ in range(days - 1):
        out.append(out[-1] + chance.binomial(keys.count - out[-1], fails) - chance.binomial(out[-1], mended))
    return np.asarray(1 - np.array(out, float) / keys.count)


def _cluster(keys: StudyClusterKeys, file: StudyFile, found: Scenarios) -> model.StudyCluster:
    """Return the study's cluster for a `[[cluster]]`, with its forced outages drawn."""
    planned = available = found.across(keys, lambda year: network.cluster_of(keys, year, 0).available_mw)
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


def _hydro(keys: StudyReservoirKeys, area: int, found: Scenarios, values: tuple[Points, ...]) -> model.Hydro:
    """Return the study's hydro for an `[[energy_reservoir]]`. Without `values` it follows the heuristic."""
    size, pump_mw = keys.capacity_mwh, found.of(keys.max_input_mw)
    low = found.across(keys, lambda year: year.of(keys.min_level_mwh)[::DAY_HOURS] / size)
    high = found.across(keys, lambda year: year.of(keys.max_level_mwh, size)[::DAY_HOURS] / size)
    pumps = model.PowerLimit(pump_mw) if pump_mw.values.any() else None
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
        turbines=model.PowerLimit(found.of(keys.max_output_mw)),
        reservoir=reservoir,
        min_mw=found.of(keys.min_output_mw),
        daily_modulation=keys.daily_modulation or float(DAY_HOURS),
        change_cost_per_mw=keys.change_cost_per_mw,
        range_cost_per_mw=keys.range_cost_per_mw,
    )


def _following(hydros: list[model.Hydro], file: StudyFile) -> tuple[model.Hydro, ...]:
    """Return the hydros, each set to follow the net demand of all areas that links join to its own."""
    grids = [{index} for index in range(len(file.area))]
    for keys in file.link:
        for index in (joined := grids[file.places[keys.origin]] | grids[file.places[keys.to]]):
            grids[index] = joined
    return tuple(
        replace(each, follows=tuple((at, 1.0) for at in sorted(grids[each.area]))) for each in hydros
    )


def _storage(keys: network.StorageKeys, area: int, found: Scenarios) -> model.Storage:
    """Return the study's storage for a `[[storage]]`."""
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


def _binding(rules: list[Constraint], found: Scenarios) -> model.BindingConstraint:
    """Return one binding constraint, from its system constraint in each year of its cycle."""
    first = rules[0]
    days = 1 if first.span_steps in (None, DAY_HOURS) else WEEK_DAYS

    def limits(key: str) -> Series:
        columns = [getattr(rule, key).repeat(days) / days for rule in rules]
        return series(columns, np.arange(found.years) % len(rules))

    span: model.Span = "hour" if first.span_steps is None else "day" if days == 1 else "week"
    return model.BindingConstraint(first.name, first.terms, span, limits("low"), limits("high"))


def _bindings(file: StudyFile, found: Scenarios) -> Iterator[model.BindingConstraint]:
    """Yield the study's binding constraints: each `[[constraint]]`, and the weekly energy limits."""
    targets = targets_of(file)
    for keys in file.constraint:
        years = range(found.cycle(varying_keys(keys)))
        yield _binding([network.constraint_of(keys, found.horizon(year), targets) for year in years], found)
    for index, reservoir in enumerate(file.energy_reservoir):
        yield from (
            _binding([rule], found) for rule in network.weekly_energy(reservoir, found.horizon(0), index)
        )


_MONTH_DAYS = 4 * WEEK_DAYS
_DAILY_KEYS = ("inflow_mw", "min_level_mwh", "max_level_mwh")
_KINDS = ("renewable", *NETWORK_PARTS)


@dataclass(frozen=True, eq=False)
class TomlStudy:
    """A study read from TOML, with the keys and the tables that it came from."""

    study: Study
    document: dict[str, Any]
    file: StudyFile
    scenarios: Scenarios


def _study_file(path: Path) -> tuple[dict[str, Any], StudyFile]:
    """Read and validate a study file's keys, and refuse a file of another kind."""
    if os.path.isdir(path):  # noqa: PTH112 (it never raises)
        raise InputError(
            f"{path}: there is no study.antares in this folder. Give the folder that holds it, or a study's "
            "TOML file."
        )
    if is_system(path):
        raise InputError(
            f"{path}: this is a system, not a study. Run hydrouc dispatch on it; or, in TOML, add a "
            "[study] table."
        )
    document = read_toml(path)
    if "plant" in document and "study" not in document:
        raise InputError(f"{path}: this is a river or a week, not a study. Run hydrouc schedule on a week.")
    if faults := list(foreign_keys(document)):
        raise refusal(path, document, faults)
    file = build(StudyFile, document, path)
    if faults := [*name_faults(file), *_key_faults(file)]:
        raise refusal(path, document, faults)
    return document, file


def _key_faults(file: StudyFile) -> Iterator[Fault]:
    """Yield the faults of keys that a system allows and a study, in cyclic weeks, does not."""
    if not file.area:
        yield ("area",), "missing. Add at least one [[area]]."
    if (count := sum(len(getattr(file, kind)) for kind in _KINDS)) > size_limits.SYSTEM_PARTS:
        yield (), f"{too_many(count, size_limits.SYSTEM_PARTS, 'parts')} Use fewer."
    if "seed" in file.study.model_fields_set and not any(keys.outage_rate for keys in file.cluster):
        yield ("study", "seed"), "nothing is drawn, since no cluster has an outage_rate. Remove it."
    for index, cluster in enumerate(file.cluster):
        for key in ("min_up_hours", "min_down_hours"):
            if getattr(cluster, key) > WEEK_HOURS:
                yield ("cluster", index, key), f"it is longer than a week. Give at most {WEEK_HOURS}."
    for index, constraint in enumerate(file.constraint):
        for place, term in enumerate(constraint.term):
            if abs(term.offset_hours) >= WEEK_HOURS:
                cause = f"it wraps within a week. Give less than {WEEK_HOURS} either way."
                yield ("constraint", index, "term", place, "offset_hours"), cause
    for index, keys in enumerate(file.energy_reservoir):
        at = "energy_reservoir", index
        if not keys.capacity_mwh:
            yield (*at, "capacity_mwh"), "it is 0. Give more, or write the inflow as a [[renewable]]."
        if isinstance(keys.final_mwh, tuple):
            yield (*at, "final_mwh"), "the heuristic aims for one level. Give a number, not a range."
        for key in ("final_mwh", "daily_modulation"):
            if keys.water_values is not None and getattr(keys, key) is not None:
                yield (*at, key), "only the heuristic uses it, and water_values replaces that. Remove one."
    yield from candidate_faults(file.candidate, file.investment_limit, [keys.name for keys in file.link])


def _year_faults(file: StudyFile, year: Horizon) -> Iterator[Fault]:
    """Yield the faults of the parts under one year's series."""
    yield from grid_faults(file, year, ends=False)
    for index, keys in enumerate(file.energy_reservoir):
        for key in _DAILY_KEYS:
            hourly = year.of(getattr(keys, key))
            for hour in np.flatnonzero(hourly != hourly[::DAY_HOURS].repeat(DAY_HOURS))[:1].tolist():
                cause = f"it changes within a day, at {year.when(hour)}. Give it by day or by week."
                yield ("energy_reservoir", index, key), cause
    for index, store in enumerate(file.storage):
        if store.initial_mwh is not None:
            ends = np.arange(WEEK_HOURS - 1, year.periods, WEEK_HOURS)
            low, high = year.of(store.min_level_mwh)[ends], year.of(store.max_level_mwh)[ends]
            for hour in ends[(low > store.initial_mwh) | (high < store.initial_mwh)][:1].tolist():
                cause = f"each week ends there, which its levels' limits forbid at {year.when(hour)}."
                yield ("storage", index, "initial_mwh"), f"{cause} Correct one."


def _values(path: Path, keys: StudyReservoirKeys, weeks: int, notes: list[str] | None) -> tuple[Points, ...]:
    """Read a reservoir's water values. With `notes`, a missing file is noted and not refused."""
    if keys.water_values is None:
        return ()
    if notes is not None and not os.path.lexists(path.parent / keys.water_values):
        notes.append(f"{keys.water_values} does not exist yet, so {keys.name}'s own rule is the heuristic.")
        return ()
    target = named_file(path, "energy_reservoir.water_values", keys.water_values, "the study file")
    return read_end_values(target, keys.name, keys.capacity_mwh, weeks)


def _fingerprint(inputs: list[InputFile]) -> str:
    """Return a hash of the inputs' contents alone, so that a study may be moved."""
    return hashlib.sha256(" ".join(each.sha256 for each in inputs).encode()).hexdigest()


def read_toml_study(path: Path, values_required: bool = True) -> TomlStudy:
    """Read a study file with its tables and water values. Raises InputError."""
    with recording() as inputs:
        document, file = _study_file(path)
        found, problems, keys = read_scenarios(path, document, file), Problems(), file.study
        for year in range(found.cycle(varying_keys(file))):
            if faults := list(_year_faults(file, found.horizon(year))):
                raise refusal(path, document, faults)
        notes = None if values_required else found.notes
        values = [problems.attempt(_values, path, each, keys.weeks, notes) for each in file.energy_reservoir]
        problems.refuse_any()
    note_inputs(inputs)
    hydros = [
        _hydro(each, file.place(each.area), found, own or ())
        for each, own in zip(file.energy_reservoir, values, strict=True)
    ]
    months, rest = divmod(keys.weeks * WEEK_DAYS, _MONTH_DAYS)
    study = Study(
        name=file.name or path.stem,
        areas=tuple(_areas(file, found)),
        weeks=keys.weeks,
        years=tuple(range(keys.years)),
        weights=1.0 if keys.weights is None else np.array(keys.weights),
        month_days=(_MONTH_DAYS,) * months + (rest,) * bool(rest),
        supplies=tuple(
            Supply(each.name, file.place(each.area), "renewable", found.of(each.max_mw))
            for each in file.renewable
        ),
        clusters=tuple(_cluster(each, file, found) for each in file.cluster),
        links=tuple(_link(each, file, found) for each in file.link),
        hydros=_following(hydros, file),
        storages=tuple(_storage(each, file.place(each.area), found) for each in file.storage),
        bindings=tuple(_bindings(file, found)),
        commitment=keys.mode,
        one_way=True,
        notes=tuple(found.notes),
        fingerprint=_fingerprint(inputs),
    )
    return TomlStudy(study, document, file, found)
