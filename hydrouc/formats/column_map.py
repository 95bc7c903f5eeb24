"""Find which column of a record holds what, by a column map or by the History format's names."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import Field

from hydrouc.errors import InputError
from hydrouc.formats.base.explain import Fault, Location, refusal
from hydrouc.formats.base.table import Table, TableSettings, fold, read_table
from hydrouc.formats.base.table.units import unit_in_name
from hydrouc.formats.base.toml_file import build, read_toml, with_local_times
from hydrouc.formats.sources.conversion import key_faults, unit_remedy, unstated_unit
from hydrouc.formats.sources.keys import ColumnKeys, TableKeys, Where
from hydrouc.formats.week.states import span_name_fault, unknown_unit
from hydrouc.river.fields import Record, Version, repeated, suggest
from hydrouc.river.model import River
from hydrouc.river.week_keys import Outage

SETTINGS_HOME = "a column map (--columns)"
_OWN_HEADERS = f"If the file has headers of its own, name them in {SETTINGS_HOME}."
_SPILL = ("spill_m3s", "outflow_m3s")
_STORAGE = ("forebay_m", "volume_hm3")


class UnitColumns(Record):
    """A column map's keys for one unit: which columns hold its flow, power and availability."""

    flow_m3s: ColumnKeys | None = Field(default=None, description="The unit's flow; negative when pumping.")
    power_mw: ColumnKeys | None = Field(default=None, description="The unit's power.")
    available: ColumnKeys | None = Field(default=None, description="1 in service, 0 out of service.")


class PlantColumns(Record):
    """A column map's keys for one plant: which column holds each of its quantities."""

    where: Where = Field(default_factory=dict, description="Picks this plant's rows, if each has its own.")
    turbined_m3s: ColumnKeys | None = Field(default=None, description="The flow through all the units.")
    spill_m3s: ColumnKeys | None = Field(default=None, description="All other outflow.")
    outflow_m3s: ColumnKeys | None = Field(
        default=None,
        description="Instead of the spill: all outflow, of which the spill is what is not turbined.",
    )
    forebay_m: ColumnKeys | None = Field(default=None, description="The reservoir's level at the row's time.")
    volume_hm3: ColumnKeys | None = Field(default=None, description="The same as a volume.")
    inflow_m3s: ColumnKeys | None = Field(default=None, description="Local inflow.")
    power_mw: ColumnKeys | None = Field(default=None, description="The plant's power.")
    tailrace_m: ColumnKeys | None = Field(default=None, description="The level just below the plant.")
    tailwater_m: ColumnKeys | None = Field(
        default=None, description="The level that a `series` backwater reads."
    )
    unit: dict[str, UnitColumns] = Field(
        default_factory=dict, description="One `[plant.<name>.unit.<name>]` for each unit with columns."
    )


class ColumnMap(TableKeys):
    """The file that says where a user's own export keeps each column of the History format."""

    format: Version = Field(default=1, description="The version of the file format.")
    plant: dict[str, PlantColumns] = Field(
        default_factory=dict, description="One `[plant.<name>]` for each plant with headers of its own."
    )
    outage: tuple[Outage, ...] = Field(
        default=(), description="One `[[outage]]` for each known stop of a unit."
    )


PLANT_KEYS = tuple(key for key in PlantColumns.model_fields if key not in ("unit", "where"))
UNIT_KEYS = tuple(UnitColumns.model_fields)


def _column_unit_faults(owner: PlantColumns | UnitColumns, at: Location) -> Iterator[Fault]:
    for key, column in owner:
        if not isinstance(column, ColumnKeys):
            continue
        yield from (((*at, key), cause) for cause in key_faults(column, unit_in_name(key)))
        for header in column.headers if column.unit is None else ():
            # MWh pass here, and are checked again once the rows' lengths are known.
            if named := unstated_unit(header, unit_in_name(key), np.ones(1)):
                yield (*at, key), unit_remedy(header, named)


def _column_map_faults(columns: ColumnMap, river: River) -> Iterator[Fault]:
    plants = {plant.name: plant for plant in river.plants}
    for name, keys in columns.plant.items():
        if name not in plants:
            yield ("plant", name), f"the river has no plant {name!r}. {suggest(name, plants, 'plants')}"
            continue
        yield from _column_unit_faults(keys, ("plant", name))
        if keys.spill_m3s is not None and keys.outflow_m3s is not None:
            yield ("plant", name), "both spill_m3s and outflow_m3s are given. Keep one."
        for unit, unit_keys in keys.unit.items():
            if unknown := unknown_unit(plants[name], unit):
                yield ("plant", name, "unit", unit), unknown
            yield from _column_unit_faults(unit_keys, ("plant", name, "unit", unit))
    for index, outage in enumerate(columns.outage):
        if fault := span_name_fault(outage, river):
            yield ("outage", index, fault[0]), fault[1]


def read_column_map(path: Path, river: River) -> ColumnMap:
    """Read a column map, and check its names and units against the river."""
    document = read_toml(path)
    if isinstance(document.get("plant"), list):
        raise refusal(path, document, [(("plant",), 'write [plant."name"] for each plant, not [[plant]].')])
    # A guessable place for a setting is worth a pointer to the right one.
    for at, table in (((), document), (("time",), document.get("time"))):
        keys = table if isinstance(table, dict) else ()
        if astray := [key for key in keys if key in TableSettings.model_fields]:
            cause = "this is a setting. Put it under [table]."
            raise refusal(path, document, [((*at, key), cause) for key in astray])
    columns = build(ColumnMap, document, path)
    if faults := list(_column_map_faults(columns, river)):
        raise refusal(path, document, faults)
    return with_local_times(columns, columns.table.time_zone, path, document)


class RecordKey(NamedTuple):
    """Identifies one quantity of a plant or a unit in a record."""

    plant: int
    unit: int | None
    quantity: str

    def owner(self, river: River) -> str:
        """Return "plant" or "plant.unit", by name."""
        plant = river.plants[self.plant]
        return plant.name if self.unit is None else f"{plant.name}.{plant.units[self.unit].name}"

    def name(self, river: River) -> str:
        """Return the column's name in the History format."""
        return f"{self.owner(river)}.{self.quantity}"


def _keys_with_mapped_columns(
    river: River, columns: ColumnMap
) -> Iterator[tuple[RecordKey, ColumnKeys | None]]:
    for index, plant in enumerate(river.plants):
        keys = columns.plant.get(plant.name, PlantColumns())
        yield from ((RecordKey(index, None, quantity), getattr(keys, quantity)) for quantity in PLANT_KEYS)
        for number, unit in enumerate(plant.units):
            unit_keys = keys.unit.get(unit.name, UnitColumns())
            yield from ((RecordKey(index, number, name), getattr(unit_keys, name)) for name in UNIT_KEYS)


def _without_punctuation(name: str) -> str:
    return re.sub(r"[\W_]", "", fold(name))


def _intended_column(header: str, absent: Mapping[RecordKey, str], river: River) -> str | None:
    """Return the absent column that a header is a slip for, in its punctuation, quantity or owner."""
    owner, _, quantity = fold(header).rpartition(".")
    letters, stem = _without_punctuation(header), re.split(r"[\W_]", quantity)[0]
    alike = {}
    for key, name in absent.items():
        own = fold(key.owner(river))
        if letters == _without_punctuation(name):
            return name
        same_stem = stem == key.quantity.split("_")[0]
        if owner == own and (same_stem or get_close_matches(quantity, [fold(key.quantity)], 1, 0.85)):
            return name
        if quantity == fold(key.quantity):
            alike[own] = name
    owners = {fold(plant.name) for plant in river.plants}
    owners |= {fold(f"{plant.name}.{unit.name}") for plant in river.plants for unit in plant.units}
    near = [] if owner in owners else get_close_matches(owner, alike, 1, 0.8)
    return alike[near[0]] if near else None


def _refuse_misspelt_headers(
    table: Table, river: River, columns: ColumnMap, absent: Mapping[RecordKey, str]
) -> None:
    ignored = set(map(fold, columns.ignore))
    for header in table.unused:
        if fold(header) not in ignored and (meant := _intended_column(header, absent, river)):
            raise InputError(
                f"{table.source}: column {header!r} is not one of this river's. Did you mean {meant!r}? "
                f"Correct its name; or map it, or list it under ignore, in {SETTINGS_HOME}."
            )


def _missing_required_columns(river: River, sources: Mapping[RecordKey, ColumnKeys]) -> Iterator[str]:
    for index, plant in enumerate(river.plants):
        has = {key.quantity for key in sources if key[:2] == (index, None)}
        unit_flows = all(RecordKey(index, unit, "flow_m3s") in sources for unit in range(len(plant.units)))
        if "turbined_m3s" not in has and not unit_flows:
            yield repr(f"{plant.name}.turbined_m3s")
        if not has & set(_SPILL):
            yield repr(f"{plant.name}.spill_m3s")
        if not has & {"forebay_m", "volume_hm3"} and plant.volume_hm3[0] < plant.volume_hm3[1]:
            yield f"{plant.name + '.forebay_m'!r} or {plant.name + '.volume_hm3'!r}"


def read_columns(path: Path, river: River, columns: ColumnMap) -> tuple[Table, dict[RecordKey, ColumnKeys]]:
    """Read a record's table, and find each quantity's column: by the map, or else by its standard name."""
    keys = dict(_keys_with_mapped_columns(river, columns))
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
    spilled = {key.plant for key in found if key.quantity == "spill_m3s"}
    spare = [found.pop(key) for key in list(found) if key.quantity == "outflow_m3s" and key.plant in spilled]
    table = replace(table, joined={name: text for name, text in table.joined.items() if name not in spare})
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
    _refuse_misspelt_headers(table, river, columns, absent)
    if lacking := list(_missing_required_columns(river, sources)):
        raise InputError(
            f"{table.source}: there is no column {', nor '.join(lacking[:12])}. {_OWN_HEADERS} "
            "A map can also give a constant, such as spill_m3s = 0, or the total as outflow_m3s."
        )
    return table, sources
