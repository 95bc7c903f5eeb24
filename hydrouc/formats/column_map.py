"""The column map, which says where a user's own export keeps each column of the History format."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pydantic import Field

from hydrouc.formats.base.explain import Fault, Location, refusal
from hydrouc.formats.base.local_times import with_local_times
from hydrouc.formats.base.table import TableSettings
from hydrouc.formats.base.table.units import unit_in_name
from hydrouc.formats.base.toml_file import build, read_toml
from hydrouc.formats.sources.conversion import key_faults, unit_remedy, unstated_unit
from hydrouc.formats.sources.keys import ColumnKeys, TableKeys, Where
from hydrouc.formats.week_states import unknown_unit
from hydrouc.river.fields import Record, Version, suggest
from hydrouc.river.model import River
from hydrouc.river.week_keys import Outage


class UnitColumns(Record):
    flow_m3s: ColumnKeys | None = Field(default=None, description="The unit's flow; negative when pumping.")
    power_mw: ColumnKeys | None = Field(default=None, description="The unit's power.")
    available: ColumnKeys | None = Field(default=None, description="1 in service, 0 out of service.")


class PlantColumns(Record):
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
    format: Version = Field(default=1, description="The version of the file format.")
    plant: dict[str, PlantColumns] = Field(
        default_factory=dict, description="One `[plant.<name>]` for each plant with headers of its own."
    )
    outage: tuple[Outage, ...] = Field(
        default=(), description="One `[[outage]]` for each known stop of a unit."
    )


PLANT_KEYS = tuple(key for key in PlantColumns.model_fields if key not in ("unit", "where"))
UNIT_KEYS = tuple(UnitColumns.model_fields)


def _column_faults(owner: PlantColumns | UnitColumns, at: Location) -> Iterator[Fault]:
    for key, column in owner:
        if not isinstance(column, ColumnKeys):
            continue
        yield from (((*at, key), cause) for cause in key_faults(column, unit_in_name(key)))
        for header in column.headers if column.unit is None else ():
            # MWh pass here, and are checked again once the rows' lengths are known.
            if named := unstated_unit(header, unit_in_name(key), np.ones(1)):
                yield (*at, key), unit_remedy(header, named)


def _faults(columns: ColumnMap, river: River) -> Iterator[Fault]:
    plants = {plant.name: plant for plant in river.plants}
    for name, keys in columns.plant.items():
        if name not in plants:
            yield ("plant", name), f"the river has no plant {name!r}. {suggest(name, plants, 'plants')}"
            continue
        yield from _column_faults(keys, ("plant", name))
        if keys.spill_m3s is not None and keys.outflow_m3s is not None:
            yield ("plant", name), "both spill_m3s and outflow_m3s are given. Keep one."
        for unit, unit_keys in keys.unit.items():
            if unknown := unknown_unit(plants[name], unit):
                yield ("plant", name, "unit", unit), unknown
            yield from _column_faults(unit_keys, ("plant", name, "unit", unit))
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
