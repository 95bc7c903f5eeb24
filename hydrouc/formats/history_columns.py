"""Which of a record's columns holds what, and which are missing or too like a known one to be ignored."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from hydrouc.errors import InputError
from hydrouc.formats.base.table import Table, fold, read_table
from hydrouc.formats.base.table.units import unit_in_name
from hydrouc.formats.column_map import PLANT_KEYS, UNIT_KEYS, ColumnMap, PlantColumns, UnitColumns
from hydrouc.formats.sources.keys import ColumnKeys
from hydrouc.river.fields import repeated
from hydrouc.river.model import River

SETTINGS_HOME = "a column map (--columns)"
_OWN_HEADERS = f"If the file has headers of its own, name them in {SETTINGS_HOME}."
_SPILL = ("spill_m3s", "outflow_m3s")
_STORAGE = ("forebay_m", "volume_hm3")


class Key(NamedTuple):
    plant: int
    unit: int | None
    quantity: str

    def owner(self, river: River) -> str:
        plant = river.plants[self.plant]
        return plant.name if self.unit is None else f"{plant.name}.{plant.units[self.unit].name}"

    def name(self, river: River) -> str:
        """In the History format."""
        return f"{self.owner(river)}.{self.quantity}"


def _mapped(river: River, columns: ColumnMap) -> Iterator[tuple[Key, ColumnKeys | None]]:
    for index, plant in enumerate(river.plants):
        keys = columns.plant.get(plant.name, PlantColumns())
        yield from ((Key(index, None, quantity), getattr(keys, quantity)) for quantity in PLANT_KEYS)
        for number, unit in enumerate(plant.units):
            unit_keys = keys.unit.get(unit.name, UnitColumns())
            yield from (
                (Key(index, number, quantity), getattr(unit_keys, quantity)) for quantity in UNIT_KEYS
            )


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", fold(name))


def _meant(header: str, absent: Mapping[Key, str], river: River) -> str | None:
    """The absent column that this one is a slip for: in its punctuation, its quantity or its owner."""
    owner, _, quantity = fold(header).rpartition(".")
    letters, stem = _letters(header), re.split(r"[\W_]", quantity)[0]
    alike = {}
    for key, name in absent.items():
        own = fold(key.owner(river))
        if letters == _letters(name):
            return name
        if owner == own and (
            stem == key.quantity.split("_")[0] or get_close_matches(quantity, [fold(key.quantity)], 1, 0.85)
        ):
            return name
        if quantity == fold(key.quantity):
            alike[own] = name
    owners = {fold(plant.name) for plant in river.plants}
    owners |= {fold(f"{plant.name}.{unit.name}") for plant in river.plants for unit in plant.units}
    near = [] if owner in owners else get_close_matches(owner, alike, 1, 0.8)
    return alike[near[0]] if near else None


def _refuse_near_misses(table: Table, river: River, columns: ColumnMap, absent: Mapping[Key, str]) -> None:
    ignored = set(map(fold, columns.ignore))
    for header in table.unused:
        if fold(header) not in ignored and (meant := _meant(header, absent, river)):
            raise InputError(
                f"{table.source}: column {header!r} is not one of this river's. Did you mean {meant!r}? "
                f"Correct its name; or map it, or list it under ignore, in {SETTINGS_HOME}."
            )


def _lacking(river: River, sources: Mapping[Key, ColumnKeys]) -> Iterator[str]:
    for index, plant in enumerate(river.plants):
        has = {key.quantity for key in sources if key[:2] == (index, None)}
        unit_flows = all(Key(index, unit, "flow_m3s") in sources for unit in range(len(plant.units)))
        if "turbined_m3s" not in has and not unit_flows:
            yield repr(f"{plant.name}.turbined_m3s")
        if not has & set(_SPILL):
            yield repr(f"{plant.name}.spill_m3s")
        if not has & {"forebay_m", "volume_hm3"} and plant.volume_hm3[0] < plant.volume_hm3[1]:
            yield f"{plant.name + '.forebay_m'!r} or {plant.name + '.volume_hm3'!r}"


def read_columns(path: Path, river: River, columns: ColumnMap) -> tuple[Table, dict[Key, ColumnKeys]]:
    """A key that the map leaves out is sought under its name in the History format."""
    keys = dict(_mapped(river, columns))
    sources = {key: source for key, source in keys.items() if source is not None}
    times = [name for name in (*vars(columns.time.columns).values(), columns.hours) if name is not None]
    filters = [*columns.where, *(header for plant in columns.plant.values() for header in plant.where)]
    mapped = [header for source in sources.values() for header in source.headers]
    required = list(dict.fromkeys([*times, *filters, *mapped]))
    taken = set(map(fold, (*required, *columns.ignore)))
    spilling = {key.plant for key in sources if key.quantity in _SPILL}
    names = {
        key: key.name(river)
        for key in keys
        if key not in sources and not (key.quantity in _SPILL and key.plant in spilling)
    }
    sought = [name for name in (*names.values(), "hours") if fold(name) not in taken]
    units = {
        header: source.unit or unit_in_name(key.quantity)
        for key, source in sources.items()
        for header in source.headers
    }
    units |= {name: "h" if name == columns.hours else None for name in times}
    table = read_table(
        path,
        required,
        sparse=sought,
        settings=columns.table,
        settings_home=SETTINGS_HOME,
        units=units,
        ignore=columns.ignore,
        advice=_OWN_HEADERS,
        time_column=columns.time.column,
        keep_short=True,
    )
    found = {key: name for key, name in names.items() if name in table and name in sought}
    # Beside the spill itself, the total outflow tells nothing more.
    spare = {
        key: name
        for key, name in found.items()
        if key.quantity == "outflow_m3s" and key._replace(quantity="spill_m3s") in found
    }
    found = {key: name for key, name in found.items() if key not in spare}
    table = replace(
        table, joined={name: text for name, text in table.joined.items() if name not in spare.values()}
    )
    if (twice := repeated(found.values())) is not None:
        raise InputError(f"{table.source}: column {twice!r} could be a plant's or a unit's. {_OWN_HEADERS}")
    sources |= {key: ColumnKeys(column=name) for key, name in found.items()}
    # With a level, a volume is not missed, and the other way round.
    stored = {key.plant for key in sources if key.quantity in _STORAGE}
    absent = {
        key: name
        for key, name in names.items()
        if key not in found
        and key.quantity != "outflow_m3s"
        and not (key.quantity in _STORAGE and key.plant in stored)
    }
    _refuse_near_misses(table, river, columns, absent)
    if lacking := list(_lacking(river, sources)):
        raise InputError(
            f"{table.source}: there is no column {', nor '.join(lacking[:12])}. {_OWN_HEADERS} "
            "A map can also give a constant, such as spill_m3s = 0, or the total as outflow_m3s."
        )
    return table, sources
