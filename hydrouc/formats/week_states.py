"""Each plant's two ends, gathered from the week file and the initial-state file, and checked."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from pydantic import ValidationError

from hydrouc.formats.explain import Fault, explain
from hydrouc.formats.week_records import InitialFile, StartKeys, StateKeys, WeekFile
from hydrouc.river.fields import repeated, suggest
from hydrouc.river.levels import volume_at_hm3
from hydrouc.river.model import Plant, River
from hydrouc.river.week_keys import Past, PlantState

_INITIAL_KEYS = ("initial_volume_hm3", "initial_level_m")
_FINAL_KEYS = ("final_volume_hm3", "final_level_m")


def unknown_unit(plant: Plant, name: str) -> str | None:
    units = [unit.name for unit in plant.units]
    return None if name in units else f"{plant.name!r} has no unit {name!r}. {suggest(name, units, 'units')}"


def range_fault(plant: Plant, key: str, value: float, river_file: str) -> str | None:
    """What is wrong with a volume or a level as a point in the plant's reservoir."""
    try:
        volume = volume_at_hm3(plant, value) if key.endswith("_m") else value
    except ValueError as error:
        return str(error)
    least, greatest = plant.volume_hm3
    if least <= volume <= greatest:
        return None
    found = f"{value} m, or {volume:g} hm3," if key.endswith("_m") else value
    return f"{found} is outside volume_hm3 = [{least}, {greatest}] in {river_file}. Correct one of them."


def _past_faults(plant: Plant, past: Past) -> Iterator[Fault]:
    units = {unit.name: unit for unit in plant.units}
    for key in ("running", "pumping", "hours_in_state", "starts_today"):
        for name in getattr(past, key):
            if unknown := unknown_unit(plant, name):
                yield (key,), unknown
            elif key == "running" and not units[name].generates:
                yield (key,), f"unit {name!r} is only a pump. List it in pumping."
            elif key == "pumping" and units[name].pump is None:
                yield (key,), f"unit {name!r} has no pump. List it in running."
        if (twice := repeated(iter(getattr(past, key)))) is not None:
            yield (key,), f"unit {twice!r} is listed twice. List it once."
    if past.releases is not None and not all(past.releases.hours or (0,)):
        yield ("releases", "hours"), "a release lasts no time. Give each more than 0 h, or remove releases."


def _end_faults(plant: Plant, keys: StartKeys, river_file: str) -> Iterator[Fault]:
    for key in (*_INITIAL_KEYS, *_FINAL_KEYS):
        given = getattr(keys, key, None)
        for value in () if given is None else given if isinstance(given, tuple) else (given,):
            if cause := range_fault(plant, key, value, river_file):
                yield (key,), cause


def table_faults(tables: dict[str, Any], river: River, river_file: str) -> Iterator[Fault]:
    """What is wrong with the `[plant.<name>]` tables of either file, each taken alone."""
    plants = {plant.name: plant for plant in river.plants}
    for name, keys in tables.items():
        if (plant := plants.get(name)) is None:
            yield ("plant", name), f"the river has no such plant. {suggest(name, plants, 'plants')}"
            continue
        for location, cause in (*_past_faults(plant, keys), *_end_faults(plant, keys, river_file)):
            yield ("plant", name, *location), cause


def time_faults(initial: InitialFile, first: datetime, series_file: str) -> Iterator[Fault]:
    if initial.time != first:
        cause = f"{initial.time.isoformat()} is not the first time in {series_file}, {first.isoformat()}."
        yield ("time",), f"{cause} Begin the series there, or name the state of that moment."


def _merged(file: WeekFile, initial: InitialFile | None, name: str, faults: list[Fault]) -> StateKeys:
    keys = file.plant.get(name, StateKeys())
    if initial is None or (start := initial.plant.get(name)) is None:
        return keys
    for key in sorted(start.model_fields_set):
        for twin in _INITIAL_KEYS if key in _INITIAL_KEYS else (key,):
            if twin in keys.model_fields_set:
                faults.append(((twin,), f"{file.initial} gives {key} too. Remove one of them."))
    return keys.model_copy(update={key: getattr(start, key) for key in start.model_fields_set})


def _joint_faults(keys: StateKeys, objective: str) -> Iterator[Fault]:
    if keys.initial_volume_hm3 is None and keys.initial_level_m is None:
        yield ("initial_volume_hm3",), "missing. Add it, or initial_level_m."
    if objective != "demand" and (keys.final_volume_hm3, keys.final_level_m, keys.end_value) == (None,) * 3:
        cause = "missing. Add it, final_level_m or end_value, or the week would end with the reservoir empty."
        yield ("final_volume_hm3",), cause
    if keys.running and keys.pumping:
        cause = f"running lists {keys.running[0]!r} and pumping lists {keys.pumping[0]!r}"
        yield (), f"{cause}, but a plant never pumps and generates at once. Correct one of them."
    outflow_key, outflow = "previous_outflow_m3s", keys.previous_outflow_m3s
    if keys.releases is not None:
        outflow_key, outflow = "the last of releases.outflow_m3s", keys.releases.outflow_m3s[-1]
    if outflow is not None and (keys.previous_turbined_m3s or 0.0) > outflow + 1e-3:
        cause = f"{keys.previous_turbined_m3s} is above {outflow_key}, {outflow}, of which it is a part."
        yield ("previous_turbined_m3s",), f"{cause} Correct one of them."


def _in_volumes(plant: Plant, keys: StateKeys, faults: list[Fault]) -> PlantState | None:
    def volumes(levels: Any) -> Any:
        return tuple(map(volumes, levels)) if isinstance(levels, tuple) else volume_at_hm3(plant, levels)

    state = keys.model_dump(exclude_none=True, exclude_unset=True)
    for volume_key, level_key in (_INITIAL_KEYS, _FINAL_KEYS):
        if level_key in state:
            state[volume_key] = volumes(state.pop(level_key))
    try:
        if "level_m" in (table := state.get("end_value", {})):
            table["volume_hm3"] = volumes(table.pop("level_m"))
        built = PlantState.model_validate(state)
    except ValidationError as error:
        faults.extend(map(explain, error.errors()))
        return None
    except ValueError as error:
        faults.append((("end_value", "level_m"), str(error)))
        return None
    if built.end_value is not None:
        points, (least, greatest) = built.end_value.volume_hm3, plant.volume_hm3
        if points[0] > least or points[-1] < greatest:
            cause = (
                f"it goes from {points[0]:g} to {points[-1]:g} hm3, and volume_hm3 is [{least}, {greatest}]."
            )
            faults.append((("end_value",), f"{cause} Extend it over the reservoir's whole range."))
    return built


def plant_states(
    file: WeekFile, initial: InitialFile | None, plants: Iterable[Plant], faults: list[Fault]
) -> tuple[PlantState, ...]:
    """From tables without `table_faults`. Complete only if it adds nothing to `faults`."""
    states = []
    for plant in plants:
        if plant.name not in file.plant and (initial is None or plant.name not in initial.plant):
            remedy = f'Add [plant."{plant.name}"] with initial_volume_hm3 and final_volume_hm3.'
            faults.append(((), f"plant {plant.name!r} has no state. {remedy}"))
            continue
        own: list[Fault] = []
        keys = _merged(file, initial, plant.name, own)
        own.extend(_joint_faults(keys, file.objective))
        if not own and (state := _in_volumes(plant, keys, own)) is not None:
            states.append(state)
        faults.extend((("plant", plant.name, *location), cause) for location, cause in own)
    return tuple(states)
