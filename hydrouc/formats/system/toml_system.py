"""Our own system file, with the series and the weeks that it names."""

import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hydrouc.errors import InputError
from hydrouc.formats.base.explain import Fault, refusal
from hydrouc.formats.base.problems import Problems
from hydrouc.formats.base.toml_file import build, named_file
from hydrouc.formats.system.named_columns import name_columns
from hydrouc.formats.system.toml_cascades import water_faults, water_of
from hydrouc.formats.system.toml_dynamics import turbine_dynamics, turbine_faults
from hydrouc.formats.system.toml_grid import areas_of, grid_faults, with_grid
from hydrouc.formats.system.toml_records import SystemFile, ThermalKeys
from hydrouc.formats.system.toml_rivers import coupled, week_faults, week_notes
from hydrouc.formats.system.toml_series import Horizon, read_horizon
from hydrouc.formats.week.reader import read_week
from hydrouc.river.week import Week
from hydrouc.system.model import CoupledRiver, Grid, Renewable, System, Thermal

_STORES = ("energy_reservoir", "storage")  # they share a table of results, and so their names


def name_faults(file: SystemFile) -> Iterator[Fault]:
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


def _week(path: Path, name: str) -> Week:
    return read_week(named_file(path, "river.week", name, "the system file"))


def read_toml_system(path: Path, document: dict[str, Any]) -> System:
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
    faults = [*name_faults(file), *water_faults(file, horizon), *grid_faults(file, horizon)]
    for index, week in enumerate(weeks):
        faults += [(("river", index, "week"), cause) for cause in week_faults(week, horizon)]
        faults += [
            (("river", index, "dynamics", *at), cause)
            for at, cause in turbine_faults(file.river[index].dynamics, week)
        ]
    if faults:
        raise refusal(path, document, faults)

    rivers = list(zip(file.river, weeks, strict=True))
    notes = [f"River {keys.name}: {note}" for keys, week in rivers for note in week_notes(week)]
    if unused := horizon.reading.unused_columns:
        notes.append(f"The series has columns that no key names: {', '.join(unused[:20])}.")
    notes += [f"Warning: {warning}" for warning in horizon.reading.warnings]
    system = System(
        name=file.name or path.stem,
        step_hours=horizon.step_hours,
        areas=areas_of(file, horizon),
        reserve_mw=horizon.of(file.reserve_mw),
        thermals=tuple(
            unit for keys in file.thermal for unit in _thermals(keys, horizon, file.place(keys.area))
        ),
        renewables=tuple(
            Renewable(
                keys.name,
                horizon.of(keys.min_mw),
                horizon.of(keys.max_mw),
                keys.curtailment_cost_per_mwh,
                file.place(keys.area),
                trip_share=keys.trip_share,
            )
            for keys in file.renewable
        ),
        water=water_of(file, horizon),
        rivers=tuple(
            CoupledRiver(
                keys.name, coupled(week), file.place(keys.area), turbine_dynamics(keys.dynamics, week)
            )
            for keys, week in rivers
        ),
        grid=Grid(**file.frequency.model_dump()),
        reserve_cost_per_mwh=file.reserve_cost_per_mwh,
        times=horizon.times,
        notes=tuple(notes),
        taken=(*horizon.reading.taken, *(line for week in weeks for line in week.reading.taken)),
    )
    return with_grid(system, file, horizon)
