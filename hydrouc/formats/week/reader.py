"""Read a week file, with the river, the series and the initial state that it names."""

from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from hydrouc.errors import InputError
from hydrouc.formats.base.explain import Fault, refusal, unknown_keys
from hydrouc.formats.base.problems import Problems
from hydrouc.formats.base.toml_file import build, checked, named_file, read_toml, with_local_times
from hydrouc.formats.oversize import length_faults, number_faults
from hydrouc.formats.river.reader import Draft, read_draft
from hydrouc.formats.series_file import WeekSeries, read_series
from hydrouc.formats.week.rule_checks import against_unit, limit_faults, merged, order_faults
from hydrouc.formats.week.states import plant_states, table_faults, unknown_unit, with_initial_state
from hydrouc.formats.week_records import InitialFile, LimitKeys, WeekFile
from hydrouc.river.fields import suggest
from hydrouc.river.model import River
from hydrouc.river.week import PlantState, Reading, Week
from hydrouc.river.week_keys import Order, Span

_SERIES_KEYS = {"series", "source", "start", "end", "step_hours", "ignore", "table"}


def _name_fault(span: Span | LimitKeys, river: River) -> tuple[str, str] | None:
    """Return the key and the cause, if a span names a plant or a unit that the river lacks."""
    plants = {plant.name: plant for plant in river.plants}
    if span.plant is not None and span.plant not in plants:
        return "plant", f"the river has no plant {span.plant!r}. {suggest(span.plant, plants, 'plants')}"
    if isinstance(span, Span) and (unknown := unknown_unit(plants[span.plant], span.unit)):
        return "unit", unknown
    return None


def _span_faults(file: WeekFile, river: River, series: WeekSeries | None) -> Iterator[Fault]:
    """Yield the unknown names and mismatched UTC offsets of a week's outages, orders and limits."""
    for key in ("outage", "order", "limit"):
        for index, span in enumerate(getattr(file, key)):
            if fault := _name_fault(span, river):
                yield (key, index, fault[0]), fault[1]
            moment = span.start or span.end
            if series and moment and (naive := moment.tzinfo is None) != (series.times[0].tzinfo is None):
                offset = "no" if naive else "a"
                cause = f"its times have {offset} UTC offset, unlike those in {file.series_name}."
                remedy = "Give every time an offset, or none; or set time_zone under [table]."
                yield (key, index), f"{cause} {remedy}"


def _initial_span_faults(initial: InitialFile, river: River) -> Iterator[Fault]:
    """Yield what is wrong with the outages and orders of an initial state."""
    for key in ("outage", "order"):
        for index, span in enumerate(getattr(initial, key)):
            if fault := _name_fault(span, river):
                yield (key, index, fault[0]), fault[1]
            elif isinstance(span, Order):
                unit = next(it for it in river.plants[river.index(span.plant)].units if it.name == span.unit)
                yield from (((key, index), cause) for cause in against_unit(span, unit))
            if (span.start.tzinfo is None) != (initial.time.tzinfo is None):
                cause = "only one of its start and the key time has a UTC offset. Write both alike."
                yield (key, index), cause


def _series_faults(file: WeekFile, series: WeekSeries) -> Iterator[Fault]:
    if file.objective == "revenue" and series.price is None:
        found = ", ".join(map(repr, series.gathered.headers))
        cause = f"revenue needs a column 'price' in {file.series_name}, which has {found}."
        remedy = (
            "Rename or add the column of prices, name it as price in a [[source]], or set objective = "
            '"energy".'
        )
        yield ("objective",), f"{cause} {remedy}"


def _state_faults(tables: dict[str, Any], draft: Draft, river_file: str) -> Iterator[Fault]:
    sound = {name: keys for name, keys in tables.items() if name not in draft.unsound}
    return table_faults(sound, draft.river, river_file)


def _read_initial(
    week_path: Path, file: WeekFile, draft: Draft | None, series: WeekSeries | None
) -> InitialFile:
    path = named_file(week_path, "initial", file.initial or "")
    document = read_toml(path)
    initial = with_local_times(build(InitialFile, document, path), file.table.time_zone, path, document)
    faults: list[Fault] = []
    if series and initial.time != (first := series.times[0]):
        moment = initial.time.isoformat()
        cause = f"{moment} is not the first time in {file.series_name}, {first.isoformat()}."
        faults.append((("time",), f"{cause} Begin the series there, or name the state of that moment."))
    faults += _state_faults(initial.plant, draft, file.river) if draft else ()
    faults += _initial_span_faults(initial, draft.river) if draft and draft.is_whole else ()
    faults += number_faults(document)
    if faults:
        raise refusal(path, document, faults)
    return initial


def _sound_keys(document: dict[str, Any], faults: list[Fault]) -> WeekFile:
    """The week file without what has a fault, so that the rest and the other files can still be checked."""
    faulty = {at[:2] if at[0] == "plant" else at[:1] for at, _ in faults}
    kept = {key: value for key, value in document.items() if (key,) not in faulty}
    if "plant" in kept:
        kept["plant"] = {name: keys for name, keys in kept["plant"].items() if ("plant", name) not in faulty}
    return WeekFile.model_validate({"river": ""} | kept)


def read_week(path: str | PathLike[str]) -> Week:
    """Raises InputError with the place, the cause and the remedy of all that is wrong."""
    problems = Problems()
    week, _ = examine_week(Path(path), problems)
    problems.refuse_any()
    assert week is not None
    return week


def examine_week(path: Path, problems: Problems) -> tuple[Week | None, Draft | None]:
    """The week, unless it adds to `problems`; and what there is of its river."""
    known = len(problems.lines)
    if (document := problems.attempt(_read_document, path)) is None:
        return None, None
    faults = [*unknown_keys(WeekFile, document), *number_faults(document)]
    if "series" not in document and not document.get("source"):
        faults.append((("series",), "missing. Add it, or a [[source]]."))
    file = checked(WeekFile, document, faults) or _sound_keys(document, faults)
    faulty = {at[0] for at, _ in faults}
    problems.add(refusal(path, document, faults))
    local = problems.attempt(with_local_times, file, file.table.time_zone, path, document)
    file, draft, series, initial = local or file, None, None, None
    if (
        "river" not in faulty
        and "river" in document
        and (river_path := problems.attempt(named_file, path, "river", file.river))
    ):
        draft = read_draft(river_path, problems)
    if draft and not faulty & _SERIES_KEYS and document.keys() & {"series", "source"}:
        series = problems.attempt(read_series, path, document, file, draft.river)
    elif file.series is not None:
        problems.attempt(named_file, path, "series", file.series)
    if series and file.table.time_zone is None and (zone := series.gathered.periods.zone):
        # The sources agree on a zone, which is then the week's.
        file = file.model_copy(update={"table": file.table.model_copy(update={"time_zone": zone})})
        local = problems.attempt(with_local_times, file, zone, path, document)
        file = local or file
    if file.initial is not None and "table" not in faulty:
        initial = problems.attempt(_read_initial, path, file, draft, series)
    if draft is None:
        return None, None

    faults = list(_state_faults(file.plant, draft, file.river))
    states: tuple[PlantState, ...] = ()
    if not faulty and (initial or file.initial is None) and all(len(at) > 2 for at, _ in faults):
        skipped = draft.unsound | {at[1] for at, _ in faults}
        plants = [plant for plant in draft.river.plants if plant.name not in skipped]
        states = plant_states(file, initial, plants, faults)
    faults[:0] = _series_faults(file, series) if series else ()
    faults += _span_faults(file, draft.river, series if local else None)
    problems.add(refusal(path, document, faults))
    if len(problems.lines) > known:
        return None, draft
    assert series is not None
    week = problems.attempt(_week, path, document, file, draft, series, states)
    return (with_initial_state(week, file, initial) if week and initial else week), draft


def _read_document(path: Path) -> dict[str, Any]:
    document = read_toml(path)
    if isinstance(document.get("plant"), list) and not document.keys() & {"series", "source"}:
        raise InputError(f"{path}: this is a river file. Give a week file, which names a river and a series.")
    if "study" in document and "plant" not in document:
        raise InputError(f"{path}: this is a study, not a week. Run hydrouc study on it.")
    if faults := list(length_faults(document)):
        raise refusal(path, document, faults)
    return document


def _week(
    path: Path,
    document: dict[str, Any],
    file: WeekFile,
    draft: Draft,
    series: WeekSeries,
    states: tuple[PlantState, ...],
) -> Week:
    gathered = series.gathered
    week = Week(
        river=draft.river,
        times=series.times,
        step_hours=gathered.periods.step_hours,
        objective=file.objective,
        inflow_m3s=series.inflow_m3s,
        price=series.price,
        states=states,
        outages=(*file.outage, *series.outages),
        orders=file.order,
        durations_hours=gathered.periods.durations_hours,
        soft=file.soft,
        reading=Reading(
            tuple(gathered.taken),
            tuple(gathered.unused),
            (*draft.warnings, *gathered.warnings),
            file.table.time_zone,
        ),
    )
    # Contradictions can only be sought once every name is known and every period has its length.
    faults: list[Fault] = []
    given = merged(week, file, series, faults)
    if faults := [*faults, *limit_faults(week, file, given), *order_faults(week)]:
        raise refusal(path, document, faults)
    return replace(week, series={key: entry.values for key, entry in given.items()})
