"""Reads our own system file, with the series and the weeks that it names, as a `System`."""

import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from hydrouc.errors import InputError
from hydrouc.formats.base.explain import Fault, refusal
from hydrouc.formats.base.problems import Problems
from hydrouc.formats.base.toml_file import build, named_file
from hydrouc.formats.sources.source import SECOND_HOURS
from hydrouc.formats.system import toml_network as network
from hydrouc.formats.system.toml_records import (
    RenewableKeys,
    SystemFile,
    ThermalKeys,
    turbine_dynamics,
    turbine_faults,
)
from hydrouc.formats.system.toml_series import name_columns, read_horizon
from hydrouc.formats.system.toml_values import Horizon, located
from hydrouc.formats.system.toml_water import water_faults, water_of
from hydrouc.formats.week.reader import read_week
from hydrouc.river.week import Week
from hydrouc.system.model import Area, CoupledRiver, Grid, Renewable, System, Thermal

_PLACED = ("thermal", "renewable", "arc", "river", "cluster", "energy_reservoir", "storage")
_NOT_CYCLIC = {
    "thermal": "Write the units as [[cluster]]",
    "reservoir": "Write it as [[energy_reservoir]], or move cyclic = true into each [[reservoir]]",
    "river": "Write it as [[energy_reservoir]]",
}
_ENDINGS = {"final_mwh", "end_value", "max_weekly_mwh", "output_cost_per_mwh"}


def _stores(file: SystemFile) -> list[network.AnyStoreKeys]:
    """Return the energy reservoirs and then the storages, in the order of the model's stores."""
    return [*file.energy_reservoir, *file.storage]


def targets_of(file: SystemFile) -> network.Targets:
    """Return the indices of the parts that each name in a constraint's term stands for."""
    links, clusters, stores = (
        {keys.name: [index] for index, keys in enumerate(tables)}
        for tables in (file.link, file.cluster, _stores(file))
    )
    numbers = count()
    tables = [(keys.name, {name: next(numbers) for name in keys.names}) for keys in file.thermal]
    thermals = {table: list(units.values()) for table, units in tables}
    thermals |= {name: [number] for _, units in tables for name, number in units.items()}
    of_stores: network.Targets = {"output": stores, "input": stores, "overflow": stores}
    return {"link": links, "cluster": clusters, "thermal": thermals, **of_stores}


def _cyclic_faults(file: SystemFile, horizon: Horizon) -> Iterator[Fault]:
    """Yield a fault for each part or key that cannot be in cyclic time."""
    for kind, remedy in _NOT_CYCLIC.items():
        if getattr(file, kind):
            yield ("cyclic",), f"a [[{kind}]] cannot be in cyclic time. {remedy}; or remove this key."
    hours = horizon.periods * horizon.step_hours
    for index, keys in enumerate(file.cluster):
        if keys.running_before is not None:
            cause = "with cyclic = true, the last period comes before the first. Remove one of the two."
            yield ("cluster", index, "running_before"), cause
        for key in ("min_up_hours", "min_down_hours"):
            if getattr(keys, key) > hours + 1e-6:
                cause = f"it is longer than the {hours:g} h that cyclic = true repeats. Give at most that."
                yield ("cluster", index, key), cause


def _demand_faults(file: SystemFile) -> Iterator[Fault]:
    """Yield the faults of a demand or an uplift that is missing, misplaced or of no use."""
    if not file.area and file.demand_mw is None:
        yield ("demand_mw",), "missing. Add it."
    for key in ("demand_mw", "uplift_mw"):
        if file.area and key in file.model_fields_set:
            yield (key,), "with [[area]] tables, each area has its own. Move it there."
    if not (file.thermal or file.cluster):
        cause = "it only commits thermal units, and there is no [[thermal]] or [[cluster]]. Remove it."
        if file.uplift_mw is not None:
            yield ("uplift_mw",), cause
        for index, keys in enumerate(file.area):
            if keys.uplift_mw is not None:
                yield ("area", index, "uplift_mw"), cause


def grid_faults(file: SystemFile, horizon: Horizon, ends: bool = True) -> Iterator[Fault]:
    """Yield the faults of the areas, links, clusters, stores and constraints.

    With `ends`, each energy reservoir has to say what it leaves at the end.
    """
    places, targets = file.places, targets_of(file)
    yield from _demand_faults(file)
    for kind in _PLACED:
        for index, keys in enumerate(getattr(file, kind)):
            if kind != "arc" or keys.kind != "spillway":
                yield from located((kind, index), network.place_faults("area", keys.area, places))
    for index, link in enumerate(file.link):
        yield from located(("link", index), network.link_faults(link, horizon, places))
    for index, cluster in enumerate(file.cluster):
        yield from located(("cluster", index), network.cluster_faults(cluster, horizon))
    for kind in ("energy_reservoir", "storage"):
        for index, store in enumerate(getattr(file, kind)):
            yield from located((kind, index), network.store_faults(store, horizon))
    for index, reservoir in enumerate(file.energy_reservoir):
        if ends and not reservoir.model_fields_set & _ENDINGS:
            cause = f"nothing says what to leave at the end. Give one of {', '.join(sorted(_ENDINGS))}."
            yield ("energy_reservoir", index), cause
    for index, constraint in enumerate(file.constraint):
        yield from located(("constraint", index), network.constraint_faults(constraint, horizon, targets))
    if file.cyclic:
        yield from _cyclic_faults(file, horizon)


def areas_of(file: SystemFile, horizon: Horizon) -> tuple[Area, ...]:
    """Return the model's areas; a file without `[[area]]` has one, with no name."""
    costs = file.deficit_cost_per_mwh, file.surplus_cost_per_mwh
    if file.area:
        return tuple(network.area_of(keys, horizon, costs, len(file.area) == 1) for keys in file.area)
    uplift_mw = None if file.uplift_mw is None else horizon.of(file.uplift_mw)
    return (Area("", horizon.of(file.demand_mw), *costs, uplift_mw),)


def _unpriced(week: Week) -> Week:
    """Return a week with prices of 0, since in a system its power is worth what it saves."""
    return replace(week, objective="revenue", price=np.zeros(week.periods))


def _week_faults(week: Week, horizon: Horizon) -> Iterator[str]:
    """Yield each reason why a week cannot join this system: its objective or its periods."""
    if week.objective == "demand":
        yield 'its objective is demand, and the system has its own. Set objective = "revenue" or "energy".'
    if week.objective == "energy":
        in_mwh = ["end_value"] if any(state.end_value for state in week.states) else []
        in_mwh += [f"soft.{key}" for key in sorted(week.soft.model_fields_set - {"demand_per_mwh"})]
        if in_mwh:
            yield (
                f"its objective is energy, so {' and '.join(in_mwh)} would be in MWh, not in money. "
                'Give the figures in money, with objective = "revenue" and a price column of zeros.'
            )
    if week.durations_hours is not None:
        yield "its periods differ in length, and a system's do not. Give it the system's periods."
    elif week.periods != horizon.periods or abs(week.step_hours - horizon.step_hours) > SECOND_HOURS:
        yield (
            f"it has {week.periods:,} periods of {week.step_hours:g} h, and the system has "
            f"{horizon.periods:,} of {horizon.step_hours:g} h. Give both the same times."
        )
    elif horizon.times is not None and week.times[0] != horizon.times[0]:
        yield (
            f"it begins at {week.times[0].isoformat()}, and the system at {horizon.times[0].isoformat()}. "
            "Give both the same times."
        )


def _week_notes(week: Week) -> Iterator[str]:
    """Yield notes on what a week loses within a system, such as its prices."""
    if week.price is not None and week.price.any():
        yield "its price column is set aside; its power is worth what it saves the system."
    if week.reading.unused_columns:
        yield f"its series has columns that play no part: {', '.join(week.reading.unused_columns[:20])}."
    yield from week.reading.warnings
    energy, money = replace(week, objective="energy"), _unpriced(week)
    for event, charges in (("start", Week.start_charges), ("stop", Week.stop_charges)):
        free = [
            plant.name
            for index, plant in enumerate(week.river.plants)
            if ((charges(energy, index) > 0) & (charges(money, index) == 0)).any()
        ]
        if free:
            yield (
                f"units of {', '.join(free)} have a {event}_penalty_mwh but no {event}_cost, "
                f"so their {event}s are free here. Give {event}_cost in the river file."
            )


_STORES = ("energy_reservoir", "storage")  # they share a table of results, and so their names


def name_faults(file: SystemFile) -> Iterator[Fault]:
    """Yield a fault for each part that has the name of an earlier one of its kind."""
    names = {"thermal": [keys.names for keys in file.thermal]}
    kinds = ("renewable", "reservoir", "arc", "area", "link", "cluster", "constraint", *_STORES)
    names |= {kind: [[keys.name] for keys in getattr(file, kind)] for kind in kinds}
    # Many file systems take these for one folder.
    names["river"] = [[unicodedata.normalize("NFC", keys.name).casefold()] for keys in file.river]
    known: dict[str, set[str]] = {}
    for kind, tables in names.items():
        noun = " or ".join(_STORES) if kind in _STORES else kind
        seen = known.setdefault(noun, set())
        for index, own in enumerate(tables):
            if taken := seen.intersection(own):
                case = ", in upper or lower case" if kind == "river" else ""
                yield (kind, index, "name"), f"an earlier {noun} is named {min(taken)!r}{case}. Rename one."
            seen.update(own)


def _thermals(keys: ThermalKeys, horizon: Horizon, area: int) -> Iterator[Thermal]:
    """Yield the model's thermal units for one `[[thermal]]`, one for each of its count."""
    curve, cooling = keys.cost_curve, keys.cooling
    resting = Thermal(
        name=keys.name,
        min_mw=horizon.of(keys.min_mw),
        max_mw=horizon.of(keys.max_mw),
        must_run=horizon.of(keys.must_run) > 0,
        fixed_cost_per_hour=horizon.of(keys.fixed_cost_per_hour),
        cost_per_mwh=horizon.of(keys.cost_per_mwh),
        cost_per_mw2h=horizon.of(keys.cost_per_mw2h),
        start_cost=horizon.of(keys.start_cost),
        stop_cost=horizon.of(keys.stop_cost),
        ramp_up_mw_per_hour=horizon.of(keys.ramp_up_mw_per_hour),
        ramp_down_mw_per_hour=horizon.of(keys.ramp_down_mw_per_hour),
        start_limit_mw=horizon.of(keys.start_limit_mw),
        stop_limit_mw=horizon.of(keys.stop_limit_mw),
        stop_power_mw=horizon.of(None),
        idle_mw=horizon.of(keys.idle_mw),
        cost_curve=tuple(zip(curve.power_mw, curve.cost_per_hour, strict=True)) if curve else (),
        cooling_costs=tuple(zip(cooling.hours_off, cooling.cost, strict=True)) if cooling else (),
        min_up_hours=keys.min_up_hours,
        min_down_hours=keys.min_down_hours,
        hours_in_state=np.inf if keys.hours_in_state is None else keys.hours_in_state,
        gives_reserve=keys.gives_reserve,
        area=area,
        dynamics=None if keys.dynamics is None else keys.dynamics.dynamics(keys.dynamics.water_column),
    )
    running = replace(resting, running=True, initial_mw=keys.initial_mw)
    for index, name in enumerate(keys.names):
        yield replace(running if index < keys.running else resting, name=name)


def _renewable(keys: RenewableKeys, horizon: Horizon, area: int) -> Renewable:
    """Return the model's renewable source for a `[[renewable]]` table."""
    limits_mw = horizon.of(keys.min_mw), horizon.of(keys.max_mw)
    return Renewable(keys.name, *limits_mw, keys.curtailment_cost_per_mwh, area, trip_share=keys.trip_share)


def _week(path: Path, name: str) -> Week:
    """Read the week file that a `[[river]]` names."""
    return read_week(named_file(path, "river.week", name, "the system file"))


def read_toml_system(path: Path, document: dict[str, Any]) -> System:
    """Build a system from its TOML document, reading its series and weeks. Raises InputError."""
    if "study" in document:
        raise InputError(
            f"{path}: this is a study, not a system: it has a [study] table. Run hydrouc study, expand or "
            "water-values on it."
        )
    if "plant" in document and "demand_mw" not in document:
        raise InputError(
            f"{path}: this is a river or a week, not a system. Run hydrouc schedule on a week, or name it "
            "under [[river]] in a system file."
        )
    named = name_columns(path, document)
    file, problems = build(SystemFile, named.plain, path), Problems()
    horizon = problems.attempt(read_horizon, path, document, file, named)
    read = [problems.attempt(_week, path, keys.week) for keys in file.river]
    problems.refuse_any()
    weeks = [week for week in read if week is not None]
    assert horizon is not None
    if weeks and horizon.times is None:
        horizon = replace(horizon, times=weeks[0].times)
    faults = [
        *name_faults(file),
        *water_faults(file.reservoir, file.arc, horizon),
        *grid_faults(file, horizon),
    ]
    for index, week in enumerate(weeks):
        faults += [(("river", index, "week"), cause) for cause in _week_faults(week, horizon)]
        faults += located(("river", index, "dynamics"), turbine_faults(file.river[index].dynamics, week))
    if faults:
        raise refusal(path, document, faults)

    rivers = list(zip(file.river, weeks, strict=True))
    notes = [f"River {keys.name}: {note}" for keys, week in rivers for note in _week_notes(week)]
    if unused := horizon.reading.unused_columns:
        notes.append(f"The series has columns that no key names: {', '.join(unused[:20])}.")
    targets, place = targets_of(file), file.place
    constraints = [network.constraint_of(keys, horizon, targets) for keys in file.constraint]
    for index, reservoir in enumerate(file.energy_reservoir):
        constraints += network.weekly_energy(reservoir, horizon, index)
    return System(
        name=file.name or path.stem,
        step_hours=horizon.step_hours,
        areas=areas_of(file, horizon),
        reserve_mw=horizon.of(file.reserve_mw),
        thermals=tuple(unit for keys in file.thermal for unit in _thermals(keys, horizon, place(keys.area))),
        renewables=tuple(_renewable(keys, horizon, place(keys.area)) for keys in file.renewable),
        water=water_of(file.reservoir, file.arc, horizon, place),
        rivers=tuple(
            CoupledRiver(keys.name, _unpriced(week), place(keys.area), turbine_dynamics(keys.dynamics, week))
            for keys, week in rivers
        ),
        links=tuple(network.link_of(keys, horizon, file.places) for keys in file.link),
        clusters=tuple(network.cluster_of(keys, horizon, place(keys.area)) for keys in file.cluster),
        stores=tuple(network.store_of(keys, horizon, place(keys.area)) for keys in _stores(file)),
        constraints=tuple(constraints),
        cyclic=file.cyclic,
        grid=Grid(**file.frequency.model_dump()),
        reserve_cost_per_mwh=file.reserve_cost_per_mwh,
        times=horizon.times,
        notes=tuple(notes),
        warnings=horizon.reading.warnings,
        taken=(*horizon.reading.taken, *(line for week in weeks for line in week.reading.taken)),
    )
