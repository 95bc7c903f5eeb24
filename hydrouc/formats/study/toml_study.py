"""Our own study file, with the tables and the water values that it names."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.explain import Fault, refusal
from hydrouc.formats.base.file_kinds import is_system
from hydrouc.formats.base.inputs import InputFile, note_inputs, recording
from hydrouc.formats.base.problems import Problems
from hydrouc.formats.base.toml_file import build, named_file, read_toml
from hydrouc.formats.oversize import too_many
from hydrouc.formats.study import toml_parts as parts
from hydrouc.formats.study.candidate_keys import candidate_faults
from hydrouc.formats.study.toml_records import StudyFile, StudyReservoirKeys, foreign_keys
from hydrouc.formats.study.toml_series import Scenarios, read_scenarios
from hydrouc.formats.study.water_value_file import read_end_values
from hydrouc.formats.system.toml_grid import grid_faults
from hydrouc.formats.system.toml_series import Horizon, varying_keys
from hydrouc.formats.system.toml_system import name_faults
from hydrouc.study.model import Study, Supply
from hydrouc.study.series import DAY_HOURS, WEEK_DAYS, WEEK_HOURS
from hydrouc.system.model import Points

_MONTH_DAYS = 4 * WEEK_DAYS
_DAILY_KEYS = ("inflow_mw", "min_level_mwh", "max_level_mwh")
_KINDS = ("area", "link", "cluster", "renewable", "energy_reservoir", "storage", "constraint")


@dataclass(frozen=True, eq=False)
class TomlStudy:
    study: Study
    document: dict[str, Any]
    file: StudyFile
    scenarios: Scenarios


def _study_file(path: Path) -> tuple[dict[str, Any], StudyFile]:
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
    """With `notes`, a file that is not there yet is noted and not refused."""
    if keys.water_values is None:
        return ()
    if notes is not None and not os.path.lexists(path.parent / keys.water_values):
        notes.append(f"{keys.water_values} does not exist yet, so {keys.name}'s own rule is the heuristic.")
        return ()
    target = named_file(path, "energy_reservoir.water_values", keys.water_values, "the study file")
    return read_end_values(target, keys.name, keys.capacity_mwh, weeks)


def _fingerprint(inputs: list[InputFile]) -> str:
    """Of the contents alone, so that a study may be moved."""
    return hashlib.sha256(" ".join(each.sha256 for each in inputs).encode()).hexdigest()


def read_toml_study(path: Path, values_required: bool = True) -> TomlStudy:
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
        parts.hydro(each, file.place(each.area), found, own or ())
        for each, own in zip(file.energy_reservoir, values, strict=True)
    ]
    months, rest = divmod(keys.weeks * WEEK_DAYS, _MONTH_DAYS)
    study = Study(
        name=file.name or path.stem,
        areas=tuple(parts.areas(file, found)),
        weeks=keys.weeks,
        years=tuple(range(keys.years)),
        weights=1.0 if keys.weights is None else np.array(keys.weights),
        month_days=(_MONTH_DAYS,) * months + (rest,) * bool(rest),
        supplies=tuple(
            Supply(each.name, file.place(each.area), "renewable", found.of(each.max_mw))
            for each in file.renewable
        ),
        clusters=tuple(parts.cluster(each, file, found) for each in file.cluster),
        links=tuple(parts.link(each, file, found) for each in file.link),
        hydros=parts.following(hydros, file),
        storages=tuple(parts.storage(each, file.place(each.area), found) for each in file.storage),
        bindings=tuple(parts.bindings(file, found)),
        commitment=keys.mode,
        one_way=True,
        notes=tuple(found.notes),
        fingerprint=_fingerprint(inputs),
    )
    return TomlStudy(study, document, file, found)
