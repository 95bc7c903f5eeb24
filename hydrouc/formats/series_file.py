"""The series of a week: times, local inflows, prices, and whatever else is given period by period."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hydrouc.arrays import Floats, true_runs
from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.explain import Fault, refusal
from hydrouc.formats.oversize import too_many
from hydrouc.formats.series_columns import (
    availability_columns,
    plant_columns,
    refuse_near_misses,
    wanted_series,
)
from hydrouc.formats.sources.gather import Gathered, Requirements, gather
from hydrouc.formats.sources.keys import ColumnKeys
from hydrouc.formats.week.states import unknown_unit
from hydrouc.formats.week_records import WeekFile, WeekSourceKeys
from hydrouc.river.fields import suggest
from hydrouc.river.model import River
from hydrouc.river.week_keys import Outage


@dataclass(frozen=True, eq=False)
class WeekSeries:
    """What a week's files give, sorted by its meaning for the river."""

    gathered: Gathered
    times: tuple[datetime, ...]
    inflow_m3s: Floats  # [plant, period]
    price: Floats | None  # [period]
    given: dict[tuple[int | None, str], Floats]  # by plant and quantity as written; NaN in empty cells
    outages: tuple[Outage, ...]  # from the columns that say when a unit is in service


def _name_faults(file: WeekFile, river: River) -> Iterator[Fault]:
    """Yield a fault for each plant or unit that a source names and the river lacks."""
    plants = {plant.name: plant for plant in river.plants}
    for index, source in enumerate(file.source):
        for name, keys in source.plant.items():
            at = ("source", index, "plant", name)
            if name not in plants:
                yield at, f"the river has no plant {name!r}. {suggest(name, plants, 'plants')}"
                continue
            for unit in keys.unit:
                if unknown := unknown_unit(plants[name], unit):
                    yield (*at, "unit", unit), unknown


def _mapped(source: WeekSourceKeys) -> dict[str, ColumnKeys]:
    """Return the columns that a source names, under the names that a series would give them."""
    owners: list[tuple[str, Any]] = [("", source)]
    for plant, keys in source.plant.items():
        owners += [(f"{plant}.", keys), *((f"{plant}.{unit}.", own) for unit, own in keys.unit.items())]
    return {
        prefix + key: value for prefix, keys in owners for key, value in keys if isinstance(value, ColumnKeys)
    }


def _outages(river: River, gathered: Gathered, times: tuple[datetime, ...]) -> Iterator[Outage]:
    """Yield an outage for each run of periods in which a unit's column is below 1."""
    for name, (plant, unit) in availability_columns(river).items():
        if name in gathered.values:
            edges = (*times, times[-1] + timedelta(microseconds=int(np.diff(gathered.periods.edges)[-1])))
            for first, end in true_runs(gathered.values[name] < 1).tolist():
                yield Outage(plant=plant, unit=unit, start=edges[first], end=edges[end])


def read_series(path: Path, document: dict[str, Any], file: WeekFile, river: River) -> WeekSeries:
    """Read the series and the sources that the week file at `path` names."""
    if faults := list(_name_faults(file, river)):
        raise refusal(path, document, faults)
    needs = Requirements(
        "the week file",
        wanted_series(river),
        partial(refuse_near_misses, river),
        "Prices, if any, go under 'price'.",
    )
    gathered = gather(path, document, file, [(source, _mapped(source)) for source in file.source], needs)
    times, values = gathered.periods.times, gathered.values
    assert times is not None
    machines = sum(len(plant.units) or 1 for plant in river.plants)
    if (count := len(times) * machines) > size_limits.UNIT_PERIODS:
        cause = too_many(count, size_limits.UNIT_PERIODS, "periods times units")
        raise InputError(
            f"{path.parent / (file.series or path.name)}: {cause} Use longer periods, or chain shorter runs."
        )
    return WeekSeries(
        gathered=gathered,
        times=times,
        inflow_m3s=np.array([values[f"{plant.name}.inflow_m3s"] for plant in river.plants]),
        price=values.get("price"),
        given={key: values[name] for name, key in plant_columns(river).items() if name in values},
        outages=tuple(_outages(river, gathered, times)),
    )
