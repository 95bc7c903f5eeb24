"""The week file, with the river and the series that it names."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from pydantic import Field

from hydrouc.errors import InputError
from hydrouc.formats.explain import Fault, refusal
from hydrouc.formats.river_file import read_river
from hydrouc.formats.series_file import Series, read_series
from hydrouc.formats.toml_file import build, read_toml
from hydrouc.river.fields import Number, Record, Text, Version, repeated, suggest
from hydrouc.river.model import Plant, River
from hydrouc.river.week import Objective, Outage, PlantState, Week

_SECOND_HOURS = 1 / 3600
_YEAR_HOURS = 366 * 24


class WeekFile(Record):
    format: Version = Field(default=1, description="The version of the file format.")
    river: Text = Field(description="The river file, relative to this one.")
    series: Text = Field(description="The series file, relative to this one.")
    objective: Objective = Field(default="energy", description="What to maximise: `energy` or `revenue`.")
    step_hours: Number | None = Field(
        default=None, description="The length of a period. Only a series of one row needs it."
    )
    plant: dict[str, PlantState] = Field(
        default_factory=dict, description="One `[plant.<name>]` for each plant of the river."
    )
    outage: tuple[Outage, ...] = Field(default=(), description="One `[[outage]]` for each stop of a unit.")


def _unknown_unit(plant: Plant, name: str) -> str | None:
    units = [unit.name for unit in plant.units]
    return None if name in units else f"{plant.name!r} has no unit {name!r}. {suggest(name, units, 'units')}"


def _state_faults(file: WeekFile, river: River) -> Iterator[Fault]:
    names = [plant.name for plant in river.plants]
    strangers = [name for name in file.plant if name not in names]
    for name in strangers:
        yield ("plant", name), f"the river has no such plant. {suggest(name, names, 'plants')}"
    for plant in river.plants:
        if (state := file.plant.get(plant.name)) is None:
            if not strangers:
                remedy = f'Add [plant."{plant.name}"] with initial_volume_hm3 and final_volume_hm3.'
                yield (), f"plant {plant.name!r} has no state. {remedy}"
            continue
        least, greatest = plant.volume_hm3
        for key in ("initial_volume_hm3", "final_volume_hm3"):
            if not least <= (volume := getattr(state, key)) <= greatest:
                cause = f"{volume} is outside volume_hm3 = [{least}, {greatest}] in {file.river}."
                yield ("plant", plant.name, key), f"{cause} Correct one of them."
        for name in state.running:
            if unknown := _unknown_unit(plant, name):
                yield ("plant", plant.name, "running"), unknown
        if (twice := repeated(state.running)) is not None:
            yield ("plant", plant.name, "running"), f"unit {twice!r} is listed twice. List it once."


def _outage_faults(file: WeekFile, river: River, series: Series) -> Iterator[Fault]:
    plants = {plant.name: plant for plant in river.plants}
    for index, outage in enumerate(file.outage):
        if outage.plant not in plants:
            cause = f"the river has no plant {outage.plant!r}. {suggest(outage.plant, plants, 'plants')}"
            yield ("outage", index, "plant"), cause
        elif unknown := _unknown_unit(plants[outage.plant], outage.unit):
            yield ("outage", index, "unit"), unknown
        if (naive := outage.start.tzinfo is None) != (series.times[0].tzinfo is None):
            cause = (
                f"start and end have {'no' if naive else 'a'} UTC offset, unlike the times in {file.series}."
            )
            yield ("outage", index), f"{cause} Give every time an offset, or none."


def _series_faults(file: WeekFile, series: Series) -> Iterator[Fault]:
    if file.objective == "revenue" and series.price is None:
        found = ", ".join(map(repr, series.columns))
        cause = f"revenue needs a column 'price' in {file.series}, which has {found}."
        yield ("objective",), f'{cause} Add the column, or set objective = "energy".'
    if file.step_hours is None:
        if series.step_hours is None:
            cause = f"missing: {file.series} has one row, which does not tell the period's length."
            yield ("step_hours",), f"{cause} Add it, for example step_hours = 1."
    elif not _SECOND_HOURS <= file.step_hours <= _YEAR_HOURS:
        yield ("step_hours",), f"{file.step_hours} is no period's length. Give between a second and a year."
    elif series.step_hours is not None and abs(file.step_hours - series.step_hours) > _SECOND_HOURS:
        cause = (
            f"{file.step_hours:g} disagrees with the {series.step_hours:g} h between rows of {file.series}."
        )
        yield ("step_hours",), f"{cause} Correct the key or remove it."


def _named_file(path: Path, key: str, name: str) -> Path:
    target = path.parent / name
    try:
        if target.exists() and not target.is_dir():
            return target
        cause = "is a folder" if target.is_dir() else "does not exist"
    except OSError as error:
        cause = f"cannot be read: {error.strerror}"
    shown = str(target) if name.isprintable() else repr(str(target))
    raise InputError(f"{path}: key {key}: {shown} {cause}. Give a file's path, relative to the week file.")


def read_week(path: str | PathLike[str]) -> Week:
    """Raises InputError with the place, the cause and the remedy of what is wrong."""
    path = Path(path)
    document = read_toml(path)
    if isinstance(document.get("plant"), list) and "series" not in document:
        raise InputError(f"{path}: this is a river file. Give a week file, which names a river and a series.")
    file = build(WeekFile, document, path)
    river = read_river(_named_file(path, "river", file.river))
    series = read_series(_named_file(path, "series", file.series), river)
    faults = [
        *_series_faults(file, series),
        *_state_faults(file, river),
        *_outage_faults(file, river, series),
    ]
    if faults:
        raise refusal(path, document, faults)
    step_hours = series.step_hours or file.step_hours
    assert step_hours is not None
    return Week(
        river=river,
        times=series.times,
        step_hours=step_hours,
        objective=file.objective,
        inflow_m3s=series.inflow_m3s,
        price=series.price,
        states=tuple(file.plant[plant.name] for plant in river.plants),
        outages=file.outage,
    )
