"""The steps of `tables build` and `tables show`: build a river's tables, and plot its power surfaces."""

from collections.abc import Callable, Sequence
from pathlib import Path

from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.formats.base.atomic import check_folder, write_files
from hydrouc.formats.base.inputs import recording
from hydrouc.formats.river.reader import read_river
from hydrouc.formats.week.typed_values import named_units
from hydrouc.report.surfaces_page import surfaces_page
from hydrouc.river.model import River
from hydrouc.tables.build import BuildReport, build_plant
from hydrouc.tables.store import TableStore
from hydrouc.tables.surfaces import stored_surfaces


def unavailable_units(river: River, labels: Sequence[str]) -> dict[str, frozenset[str]]:
    """Return the names of the units that `--unavailable` gives, by plant name."""
    chosen = named_units(river, "--unavailable", labels)
    return {it.name: frozenset(unit for plant, unit in chosen if plant == it.name) for it in river.plants}


def build_tables(
    river_file: Path, unavailable: Sequence[str], store: TableStore, clock: Clock
) -> dict[str, BuildReport | None]:
    """Build a river's missing or stale tables. Returns each plant's report, or None if it has no turbine."""
    river = read_river(river_file)
    absent = unavailable_units(river, unavailable)
    return {
        plant.name: build_plant(plant, store, clock, absent[plant.name]) if plant.capacity_m3s else None
        for plant in river.plants
    }


def plot_surfaces(
    river_file: Path, unavailable: Sequence[str], store: TableStore, page: Path, say: Callable[[str], None]
) -> list[BuildReport]:
    """Write the page of a river's power surfaces. Returns the reports on those that had to be built."""
    with recording() as inputs:
        river = read_river(river_file)
    absent = unavailable_units(river, unavailable)
    check_folder(page.parent, [page.name], inputs=inputs)
    surfaces, reports = {}, []
    for plant in (plant for plant in river.plants if plant.capacity_m3s):
        found = stored_surfaces(plant, store, absent[plant.name])
        if found is None:
            reports.append(build_plant(plant, store, Clock(progress=say), absent[plant.name]))
            found = stored_surfaces(plant, store, absent[plant.name])
        if found is None:
            raise InputError(f"{store.folder}: the tables vanished as they were built. Name another folder.")
        surfaces[plant.name] = found
    write_files(page.parent, {page.name: surfaces_page(river, surfaces, absent, inputs)}, inputs=inputs)
    return reports
