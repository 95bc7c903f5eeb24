"""The week file, with the river, the series and the initial state that it names."""

from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path

from hydrouc.errors import InputError
from hydrouc.formats.explain import Fault, refusal
from hydrouc.formats.local_times import with_local_times
from hydrouc.formats.river_file import read_river
from hydrouc.formats.series_file import SECOND_HOURS, YEAR_HOURS, Series, read_series
from hydrouc.formats.toml_file import build, read_toml
from hydrouc.formats.week_limits import limit_faults, merged
from hydrouc.formats.week_orders import order_faults
from hydrouc.formats.week_records import InitialFile, LimitKeys, WeekFile
from hydrouc.formats.week_states import plant_states, table_faults, time_faults, unknown_unit
from hydrouc.river.fields import suggest
from hydrouc.river.model import River
from hydrouc.river.week import Week
from hydrouc.river.week_keys import Span


def _span_faults(file: WeekFile, river: River, series: Series) -> Iterator[Fault]:
    plants = {plant.name: plant for plant in river.plants}
    for key in ("outage", "order", "limit"):
        spans: tuple[Span | LimitKeys, ...] = getattr(file, key)
        for index, span in enumerate(spans):
            if span.plant is not None and span.plant not in plants:
                cause = f"the river has no plant {span.plant!r}. {suggest(span.plant, plants, 'plants')}"
                yield (key, index, "plant"), cause
            elif isinstance(span, Span) and (unknown := unknown_unit(plants[span.plant], span.unit)):
                yield (key, index, "unit"), unknown
            moment = span.start or span.end
            if moment is not None and (naive := moment.tzinfo is None) != (series.times[0].tzinfo is None):
                cause = f"its times have {'no' if naive else 'a'} UTC offset, unlike those in {file.series}."
                yield (
                    (key, index),
                    f"{cause} Give every time an offset, or none; or set time_zone under [table].",
                )


def _series_faults(file: WeekFile, series: Series) -> Iterator[Fault]:
    if file.objective == "revenue" and series.price is None:
        found = ", ".join(map(repr, series.columns))
        cause = f"revenue needs a column 'price' in {file.series}, which has {found}."
        yield ("objective",), f'{cause} Add the column, or set objective = "energy".'
    if file.step_hours is None:
        if series.step_hours is None:
            cause = f"missing: {file.series} has one row, which does not tell the period's length."
            yield ("step_hours",), f"{cause} Add it, for example step_hours = 1."
    elif not SECOND_HOURS <= file.step_hours <= YEAR_HOURS:
        yield ("step_hours",), f"{file.step_hours} is no period's length. Give between a second and a year."
    elif series.step_hours is not None and abs(file.step_hours - series.step_hours) > SECOND_HOURS:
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


def _read_initial(path: Path, file: WeekFile, river: River, series: Series) -> InitialFile:
    document = read_toml(path)
    initial = with_local_times(build(InitialFile, document, path), file.table.time_zone, path, document)
    faults = [
        *time_faults(initial, series.times[0], file.series),
        *table_faults(initial.plant, river, file.river),
    ]
    if faults:
        raise refusal(path, document, faults)
    return initial


def read_week(path: str | PathLike[str]) -> Week:
    """Raises InputError with the place, the cause and the remedy of what is wrong."""
    path = Path(path)
    document = read_toml(path)
    if isinstance(document.get("plant"), list) and "series" not in document:
        raise InputError(f"{path}: this is a river file. Give a week file, which names a river and a series.")
    file = build(WeekFile, document, path)
    file = with_local_times(file, file.table.time_zone, path, document)
    river = read_river(_named_file(path, "river", file.river))
    series = read_series(_named_file(path, "series", file.series), river, file.table)
    initial = None
    if file.initial is not None:
        initial = _read_initial(_named_file(path, "initial", file.initial), file, river, series)

    faults = list(table_faults(file.plant, river, file.river))
    states = () if faults else plant_states(file, initial, river, faults)
    if faults := [*_series_faults(file, series), *faults, *_span_faults(file, river, series)]:
        raise refusal(path, document, faults)
    step_hours = series.step_hours or file.step_hours
    assert step_hours is not None
    week = Week(
        river=river,
        times=series.times,
        step_hours=step_hours,
        objective=file.objective,
        inflow_m3s=series.inflow_m3s,
        price=series.price,
        states=states,
        outages=file.outage,
        orders=file.order,
        durations_hours=series.durations_hours,
        soft=file.soft,
        unused_columns=series.unused,
    )
    # Contradictions can only be sought once every name is known and every period has its length.
    given = merged(week, file, series, faults)
    if faults := [*faults, *limit_faults(week, file, given), *order_faults(week)]:
        raise refusal(path, document, faults)
    return replace(week, series={key: entry.values for key, entry in given.items()})
