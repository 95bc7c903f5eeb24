"""The steps of `water-values`, from a study's or a river's files to the results."""

from collections.abc import Sequence
from pathlib import Path

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.formats.base.atomic import check_folder, write_files
from hydrouc.formats.base.file_kinds import is_antares, is_river_or_week, is_study
from hydrouc.formats.base.inputs import InputFile, Location
from hydrouc.formats.river.reader import read_river
from hydrouc.formats.study.reader import read_study
from hydrouc.formats.study.river_scenarios import read_river_scenarios
from hydrouc.formats.study.toml_study import read_toml_study
from hydrouc.formats.study.water_value_file import Kind, read_curves
from hydrouc.formats.study.water_value_results import (
    FILES,
    antares_names,
    holds_own_values,
    water_value_files,
)
from hydrouc.report.water_value_page import water_value_page
from hydrouc.study.model import Study
from hydrouc.study.water_values.river_stages import RiverScenarios, stores_water
from hydrouc.study.water_values.run import Settings, WaterValueResult, value_river, value_study
from hydrouc.tables.store import TableStore

WRITING_SECONDS = 0.9  # what a time limit keeps back: Python's start and exit, and the files
Source = Study | RiverScenarios


def _ranges(source: Source) -> dict[str, tuple[float, float]]:
    """Of each reservoir's level, by its name."""
    if isinstance(source, Study):
        return {each.name: (0.0, each.reservoir.capacity_mwh) for each in source.hydros if each.reservoir}
    return {plant.name: plant.volume_hm3 for plant in source.river.plants if stores_water(plant)}


def read_source(path: Path, scenarios: Path | None) -> Source:
    source: Source
    if scenarios is not None:
        if is_study(path):
            raise InputError(
                f"{scenarios}: {path} is a study, which has its own scenarios. Leave this file out."
            )
        source = read_river_scenarios(scenarios, read_river(path))
    elif is_antares(path):
        source = read_study(path)
    elif is_river_or_week(path):
        raise InputError(
            f"{path}: this is no study. Give a river, and after it its scenarios: SCENARIOS.csv."
        )
    else:
        source = read_toml_study(path, values_required=False).study
    if not _ranges(source):
        raise InputError(
            f"{path}: it has no reservoir, and so no water to value. Add one that can store water."
        )
    return source


def read_ends(path: Path, source: Source) -> dict[str, Floats]:
    """The last week of a file of water values."""
    kind: Kind = "energy_reservoir" if isinstance(source, Study) else "plant"
    objective = None if isinstance(source, Study) else source.objective
    return {
        name: read_curves(path, kind, name, ends, objective)[-1] for name, ends in _ranges(source).items()
    }


def file_names(source: Source, path: Path) -> list[str]:
    return [*FILES, *(antares_names(source) if isinstance(source, Study) and is_antares(path) else ())]


def _protected_inputs(inputs: Sequence[InputFile], folder: Path, end: Path | None) -> list[InputFile]:
    """All but hydrouc's own values, which a study may renew in place unless they are the `end`."""
    values = Location.of(folder / FILES[0])
    if not holds_own_values(folder) or (end is not None and values.is_same_file(Location.of(end))):
        return list(inputs)
    return [each for each in inputs if not each.includes(values)]


def check_targets(inputs: Sequence[InputFile], folder: Path, names: Sequence[str], end: Path | None) -> None:
    """Raises InputError if a file could not or should not be written, so that no run is wasted."""
    check_folder(folder, names, inputs=_protected_inputs(inputs, folder, end))


def value(source: Source, settings: Settings, tables: Path | None, clock: Clock) -> WaterValueResult:
    if isinstance(source, Study):
        return value_study(source, settings, clock)
    return value_river(source, TableStore(tables), settings, clock)


def write_result(
    result: WaterValueResult,
    path: Path,
    folder: Path,
    inputs: Sequence[InputFile] = (),
    end: Path | None = None,
) -> None:
    files = water_value_files(result, water_value_page(result, inputs), is_antares(path), inputs)
    write_files(folder, files, inputs=_protected_inputs(inputs, folder, end))
