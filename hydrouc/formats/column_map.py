"""The column map, which says where a user's own export keeps each column of the History format."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from hydrouc.formats.explain import Fault, Location, refusal
from hydrouc.formats.local_times import with_local_times
from hydrouc.formats.table import TableSettings
from hydrouc.formats.table.units import MEASURES, Measure, measure, unit_in_name
from hydrouc.formats.toml_file import build, read_toml
from hydrouc.formats.week_states import unknown_unit
from hydrouc.river.fields import Number, Record, Text, Version, repeated, suggest
from hydrouc.river.model import River
from hydrouc.river.week_keys import Outage

_LAST_WORD = re.compile(r"[\s_(\[]([^\s_(\[\])]+)[\])]?$")


class Source(Record):
    column: Text | None = Field(default=None, description="The header in the file.")
    columns: tuple[Text, ...] = Field(default=(), description="Instead: several headers, which are summed.")
    constant: Number | None = Field(default=None, description="Instead: one value for every row.")
    unit: Text | None = Field(default=None, description="The unit of the values; else the key's own.")
    offset_m: Number = Field(
        default=0.0, description="Added to a level once it is in metres, for another datum."
    )
    missing: tuple[Number, ...] = Field(default=(), description="Numbers that mean no reading here.")

    @model_validator(mode="before")
    @classmethod
    def _spell_out(cls, value: object) -> object:
        if isinstance(value, dict | Source):
            return value
        return {
            "column"
            if isinstance(value, str)
            else "columns"
            if isinstance(value, list)
            else "constant": value
        }

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.column is not None) + bool(self.columns) + (self.constant is not None) != 1:
            raise ValueError("give exactly one of column, columns and constant.")
        if not all(header.strip() for header in self.headers):
            raise ValueError("a header is empty. Give it as the file has it.")
        if (twice := repeated(self.columns)) is not None:
            raise ValueError(f"{twice!r} is listed twice. Keep one.")
        return self

    @property
    def headers(self) -> tuple[str, ...]:
        return self.columns if self.column is None else (self.column,)


class TimeKeys(Record):
    column: Text = Field(default="time", description="The header of the times, or of the dates.")
    clock: Text | None = Field(default=None, description="The header of the time of day, if it stands apart.")
    stamp: Literal["start", "end"] = Field(
        default="start", description="Whether a time is the `start` or the `end` of its row's period."
    )

    @model_validator(mode="before")
    @classmethod
    def _spell_out(cls, value: object) -> object:
        return {"column": value} if isinstance(value, str) else value


class UnitColumns(Record):
    flow_m3s: Source | None = Field(default=None, description="The unit's flow; negative when pumping.")
    power_mw: Source | None = Field(default=None, description="The unit's power.")
    available: Source | None = Field(default=None, description="1 in service, 0 out of service.")


class PlantColumns(Record):
    turbined_m3s: Source | None = Field(default=None, description="The flow through all the units.")
    spill_m3s: Source | None = Field(default=None, description="All other outflow.")
    forebay_m: Source | None = Field(default=None, description="The reservoir's level at the row's time.")
    volume_hm3: Source | None = Field(default=None, description="The same as a volume.")
    inflow_m3s: Source | None = Field(default=None, description="Local inflow.")
    power_mw: Source | None = Field(default=None, description="The plant's power.")
    tailrace_m: Source | None = Field(default=None, description="The level just below the plant.")
    tailwater_m: Source | None = Field(default=None, description="The level that a `series` backwater reads.")
    unit: dict[str, UnitColumns] = Field(
        default_factory=dict, description="One `[plant.<name>.unit.<name>]` for each unit with columns."
    )


class ColumnMap(Record):
    format: Version = Field(default=1, description="The version of the file format.")
    time: TimeKeys = Field(default=TimeKeys(), description="Where the times are. A bare header will do.")
    hours: Text | None = Field(default=None, description="The header of each row's length in hours.")
    missing: tuple[float | str, ...] = Field(
        default=(), description="Numbers and words that mean no reading, in any column."
    )
    ignore: tuple[Text, ...] = Field(
        default=(), description="Headers to leave unread, whatever they look like."
    )
    table: TableSettings = Field(
        default=TableSettings(), description="How to read the file, where it does not tell."
    )
    plant: dict[str, PlantColumns] = Field(
        default_factory=dict, description="One `[plant.<name>]` for each plant with headers of its own."
    )
    outage: tuple[Outage, ...] = Field(
        default=(), description="One `[[outage]]` for each known stop of a unit."
    )

    @field_validator("missing", mode="before")
    @classmethod
    def _listed(cls, value: object) -> object:
        if not isinstance(value, list | tuple) or any(type(item) not in (int, float, str) for item in value):
            raise ValueError('expected a list of numbers and words. Write it like [-9999, "Bad"].')
        return value


PLANT_KEYS = tuple(key for key in PlantColumns.model_fields if key != "unit")
UNIT_KEYS = tuple(UnitColumns.model_fields)


def _units_of(key: str) -> list[Measure]:
    if (own := measure(unit_in_name(key) or "")) is None:
        return []
    return [
        each for each in MEASURES if each.kind == own.kind or (own.kind, each.kind) == ("power", "energy")
    ]


def _source_faults(keys: PlantColumns | UnitColumns, at: Location) -> Iterator[Fault]:
    for key, source in keys:
        if not isinstance(source, Source):
            continue
        units = _units_of(key)
        if source.offset_m and not key.endswith("_m"):
            yield (*at, key), "offset_m is only for a level. Remove it."
        if source.unit is not None and measure(source.unit) not in units:
            remedy = f"Write one of {', '.join(each.name for each in units)}." if units else "Remove it."
            yield (*at, key), f"{source.unit!r} is not a unit for this key. {remedy}"
        for header in source.headers if source.unit is None else ():
            named = measure(word[1]) if (word := _LAST_WORD.search(header)) else None
            if named in units and named.name != unit_in_name(key):
                cause = f"{header!r} seems to be in {named.name}, but no unit is given."
                yield (
                    (*at, key),
                    f'{cause} Write {{column = "{header}", unit = "{named.name}"}}, or its true unit.',
                )


def _faults(columns: ColumnMap, river: River) -> Iterator[Fault]:
    plants = {plant.name: plant for plant in river.plants}
    for name, keys in columns.plant.items():
        if name not in plants:
            yield ("plant", name), f"the river has no plant {name!r}. {suggest(name, plants, 'plants')}"
            continue
        yield from _source_faults(keys, ("plant", name))
        for unit, unit_keys in keys.unit.items():
            if unknown := unknown_unit(plants[name], unit):
                yield ("plant", name, "unit", unit), unknown
            yield from _source_faults(unit_keys, ("plant", name, "unit", unit))
    for index, outage in enumerate(columns.outage):
        if outage.plant not in plants:
            cause = f"the river has no plant {outage.plant!r}. {suggest(outage.plant, plants, 'plants')}"
            yield ("outage", index, "plant"), cause
        elif unknown := unknown_unit(plants[outage.plant], outage.unit):
            yield ("outage", index, "unit"), unknown


def read_column_map(path: Path, river: River) -> ColumnMap:
    document = read_toml(path)
    if isinstance(document.get("plant"), list):
        raise refusal(path, document, [(("plant",), 'write [plant."name"] for each plant, not [[plant]].')])
    # A guessable place for a setting is worth a pointer to the right one.
    for at, table in (((), document), (("time",), document.get("time"))):
        if isinstance(table, dict) and (
            astray := [key for key in table if key in TableSettings.model_fields]
        ):
            raise refusal(
                path, document, [((*at, key), "this is a setting. Put it under [table].") for key in astray]
            )
    columns = build(ColumnMap, document, path)
    if faults := list(_faults(columns, river)):
        raise refusal(path, document, faults)
    return with_local_times(columns, columns.table.time_zone, path, document)
