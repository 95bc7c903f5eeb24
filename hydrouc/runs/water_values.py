"""The steps of `water-values`, from a study's or a river's files to the results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.formats.base.atomic import check_folder, write_files
from hydrouc.formats.base.file_kinds import is_antares, is_river_or_week, is_study
from hydrouc.formats.base.inputs import InputFile, Location, recording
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
from hydrouc.interrupts import gentle_interrupt
from hydrouc.report.water_value_page import water_value_page
from hydrouc.study.model import Study
from hydrouc.study.water_values.river_stages import RiverScenarios, stores_water
from hydrouc.study.water_values.run import Settings, WaterValueResult, value_river, value_study
from hydrouc.tables.store import TableStore

_WRITING_SECONDS = 0.9  # what a time limit keeps back: Python's start and exit, and the files
Source = Study | RiverScenarios


def _ranges(source: Source) -> dict[str, tuple[float, float]]:
    """Return each reservoir's lowest and highest level, by its name."""
    if isinstance(source, Study):
        return {each.name: (0.0, each.reservoir.capacity_mwh) for each in source.hydros if each.reservoir}
    return {plant.name: plant.volume_hm3 for plant in source.river.plants if stores_water(plant)}


def read_source(path: Path, scenarios: Path | None) -> Source:
    """Read what is to be valued: a study, or a river with its scenarios."""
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
    """Read each reservoir's end value from the last week of a file of water values."""
    kind: Kind = "energy_reservoir" if isinstance(source, Study) else "plant"
    objective = None if isinstance(source, Study) else source.objective
    return {
        name: read_curves(path, kind, name, ends, objective)[-1] for name, ends in _ranges(source).items()
    }


def _protected_inputs(inputs: Sequence[InputFile], folder: Path, end: Path | None) -> list[InputFile]:
    """Return the inputs not to be overwritten: all but hydrouc's own values, unless they are the `end`."""
    values = Location.of(folder / FILES[0])
    if not holds_own_values(folder) or (end is not None and values.is_same_file(Location.of(end))):
        return list(inputs)
    return [each for each in inputs if not each.includes(values)]


@dataclass(frozen=True)
class ValuationOptions:
    """The options of `water-values`."""

    scenarios: Path | None  # of a river
    end_values: Path | None
    levels: int
    gap: float | None
    tables: Path | None


def run_valuation(
    path: Path, out: Path, options: ValuationOptions, command: Clock, say: Callable[[str], None]
) -> tuple[WaterValueResult, list[str], Sequence[InputFile]]:
    """Value a study's or a river's water and write the results. Also returns the files written and read."""
    say("Reading the files")
    with recording() as inputs:
        source = read_source(path, options.scenarios)
        ends = None if options.end_values is None else read_ends(options.end_values, source)
    names = [*FILES, *(antares_names(source) if isinstance(source, Study) and is_antares(path) else ())]
    check_folder(out, names, inputs=_protected_inputs(inputs, out, options.end_values))
    settings = Settings(options.levels, Settings.gap if options.gap is None else options.gap, ends)
    clock = Clock(command.remaining_seconds - _WRITING_SECONDS, say)
    with gentle_interrupt(clock):
        if isinstance(source, Study):
            result = value_study(source, settings, clock)
        else:
            result = value_river(source, TableStore(options.tables), settings, clock)
        files = water_value_files(result, water_value_page(result, inputs), is_antares(path), inputs)
        write_files(out, files, inputs=_protected_inputs(inputs, out, options.end_values))
    return result, names, inputs
