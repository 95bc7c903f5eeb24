"""Read a week file, with the river, the series and the initial state that it names."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.errors import InputError
from hydrouc.formats.base.explain import Fault, refusal, unknown_keys
from hydrouc.formats.base.problems import Problems
from hydrouc.formats.base.toml_file import build, checked, named_file, read_toml, with_local_times
from hydrouc.formats.oversize import length_faults, number_faults
from hydrouc.formats.river.reader import RiverDraft, read_draft
from hydrouc.formats.series_columns import column_name
from hydrouc.formats.series_file import WeekSeries, read_series
from hydrouc.formats.week.states import (
    plant_states,
    range_fault,
    span_name_fault,
    table_faults,
    with_initial_state,
)
from hydrouc.formats.week_records import InitialFile, LimitKeys, WeekFile
from hydrouc.river.audit.derived_limits import outage_overrides
from hydrouc.river.levels import volume_at_hm3
from hydrouc.river.model import River, Unit, has_flow_up_to, has_power_up_to
from hydrouc.river.week import PlantState, Reading, Week
from hydrouc.river.week_keys import Order, Quantity

Key = tuple[int | None, Quantity]
_USE_OUTAGE = "To stop the unit, use an [[outage]]."
_OR_REMOVE = "or remove it."
_CORRECT = "Correct one of them."
_SERIES_KEYS = {"series", "source", "start", "end", "step_hours", "ignore", "table"}


@dataclass(frozen=True, eq=False)
class SourcedSeries:
    """A limit's or a series' value in each period, with the key that set it."""

    values: Floats  # [period], NaN where nothing is given
    sources: list[str]  # [period], the key that sets each value, as the user wrote it


def _periods_of_limit(week: Week, limit: LimitKeys) -> Bools:
    start, end = (
        otherwise if moment is None else (moment - week.times[0]).total_seconds() / 3600
        for moment, otherwise in ((limit.start, -np.inf), (limit.end, np.inf))
    )
    return (week.edges_hours[1:] > start + 1e-9) & (week.edges_hours[:-1] < end - 1e-9)


def _given_series(
    week: Week, file: WeekFile, series: WeekSeries
) -> Iterator[tuple[int | None, str, Floats, str]]:
    """Yield (plant, quantity as written, values, place) for each series column and each `[[limit]]`."""
    for (plant, quantity), values in series.given.items():
        yield plant, quantity, values, series.gathered.places[column_name(week.river, plant, quantity)]
    for number, limit in enumerate(file.limit, 1):
        plant = None if limit.plant is None else week.river.index(limit.plant)
        for quantity, value in limit.quantities.items():
            yield (
                plant,
                quantity,
                np.where(_periods_of_limit(week, limit), value, np.nan),
                f"limit number {number}",
            )


def _period_fault(week: Week, plant: int | None, period: int, cause: str) -> Fault:
    owner = "the river" if plant is None else f"plant {week.river.plants[plant].name!r}"
    return (), f"{owner}, {week.times[period].isoformat()}: {cause}"


def _merged_series(
    week: Week, file: WeekFile, series: WeekSeries, faults: list[Fault]
) -> dict[Key, SourcedSeries]:
    """Merge columns and `[[limit]]` spans by quantity. The tightest value wins; levels become volumes."""
    found: dict[Key, SourcedSeries] = {}
    for plant, written, values, place in _given_series(week, file, series):
        key = plant, cast("Quantity", written.replace("level_m", "volume_hm3"))
        sign = -1 if written.startswith("max_") else 1
        for period in np.flatnonzero(~np.isnan(values)).tolist():
            value = float(values[period])
            source = f"{written} = {value:.10g} ({place})"
            if plant is not None and key[1].endswith("volume_hm3"):
                owner = week.river.plants[plant]
                if cause := range_fault(owner, written, value, file.river):
                    faults.append(_period_fault(week, plant, period, f"{written} ({place}): {cause}"))
                    break
                value = volume_at_hm3(owner, value) if written.endswith("_m") else value
            if key not in found:
                found[key] = SourcedSeries(np.full(week.periods, np.nan), [""] * week.periods)
            if not sign * value <= sign * found[key].values[period]:
                found[key].values[period], found[key].sources[period] = value, source
    return found


def _floors_and_ceilings(
    week: Week, file: WeekFile, given: dict[Key, SourcedSeries], index: int
) -> Iterator[tuple[SourcedSeries | None, SourcedSeries | None]]:
    """Yield the pairs of a floor and a ceiling that must not cross. A soft limit may give way."""
    plant, soft = week.river.plants[index], week.soft

    def always(key: str, value: float | None) -> SourcedSeries | None:
        source = f"{key} = {value} ({file.river})"
        return None if value is None else SourcedSeries(np.full(week.periods, value), [source] * week.periods)

    low_volume, high_volume = given.get((index, "min_volume_hm3")), given.get((index, "max_volume_hm3"))
    low_spill, high_outflow = given.get((index, "min_spill_m3s")), given.get((index, "max_outflow_m3s"))
    yield low_volume, high_volume
    yield given.get((index, "min_outflow_m3s")), high_outflow
    yield always("min_outflow_m3s", plant.min_outflow_m3s), high_outflow
    yield low_spill, given.get((index, "max_spill_m3s"))
    if soft.spill_per_hm3 is None:
        yield low_spill, always("max_spill_m3s", plant.max_spill_m3s)
        if plant.spillway is not None:
            yield low_spill, always("spillway.capacity_m3s", plant.spillway.capacity_m3s[-1])
        if soft.outflow_per_hm3 is None:
            yield low_spill, high_outflow
    final = week.states[index].final_volume_hm3
    if final is not None and soft.volume_per_hm3_hour is None and soft.final_volume_per_hm3 is None:
        level = file.plant[plant.name].final_level_m
        key, shown = ("final_volume_hm3", final) if level is None else ("final_level_m", level)
        sources = [f"{key} = {np.array(shown).tolist()}"] * week.periods
        ends = np.full((2, week.periods), np.nan)
        ends[:, -1] = final
        yield SourcedSeries(ends[0], sources), high_volume
        yield low_volume, SourcedSeries(ends[1], sources)


def _idle_faults(week: Week, file: WeekFile, given: dict[Key, SourcedSeries]) -> Iterator[Fault]:
    """Yield faults for values that nothing would use, and for settings that lack their values."""
    for (index, quantity), entry in given.items():
        plants = week.river.plants if index is None else week.river.plants[index : index + 1]
        backwater, cause = plants[0].tailrace.backwater, None
        if quantity == "demand_mw" and week.objective != "demand":
            cause = f'is a demand, but objective = "{week.objective}". Set objective = "demand", {_OR_REMOVE}'
        elif quantity.endswith("_mw") and not any(plant.capacity_m3s for plant in plants):
            cause = "asks for power, but there is no unit that generates. Remove it."
        elif quantity == "tailwater_m" and (backwater is None or backwater.source != "series"):
            cause = f'needs tailrace.backwater with source = "series" in {file.river}. Add that, {_OR_REMOVE}'
        if cause is not None:
            period = int(np.argmax(~np.isnan(entry.values)))
            yield _period_fault(week, index, period, f"{entry.sources[period]} {cause}")
    if week.objective == "demand" and not any(quantity == "demand_mw" for _, quantity in given):
        cause = f"demand needs a column 'demand_mw' or '<plant>.demand_mw' with values in {file.series_name}."
        yield ("objective",), f"{cause} Add one, or choose another objective."
    for index, plant in enumerate(week.river.plants):
        backwater = plant.tailrace.backwater
        if backwater is not None and backwater.source == "series" and (index, "tailwater_m") not in given:
            cause = f'plant {plant.name!r} has tailrace.backwater.source = "series" in {file.river}'
            column = f"{plant.name}.tailwater_m"
            yield (), f"{cause}, but {file.series_name} has no column {column!r}. Add it."


def _contradictory_limit_faults(
    week: Week, file: WeekFile, given: dict[Key, SourcedSeries]
) -> Iterator[Fault]:
    yield from _idle_faults(week, file, given)
    for index in range(len(week.states)):
        for floor, ceiling in _floors_and_ceilings(week, file, given, index):
            if floor is not None and ceiling is not None and (crossed := floor.values > ceiling.values).any():
                period = int(crossed.argmax())
                cause = f"{floor.sources[period]} is above {ceiling.sources[period]}. Correct one of them."
                yield _period_fault(week, index, period, cause)


def _duty(order: Order) -> str | None:
    """Return the key by which an order makes its unit generate, as text, if it has one."""
    if order.fixed_mw is not None:
        return f"fixed_mw = {order.fixed_mw:g}"
    return "must_run" if order.must_run else None


def _order_conflicts_with_unit(order: Order, unit: Unit) -> Iterator[str]:
    if not unit.generates:
        key = _duty(order) or ("max_mw" if order.max_mw is not None else "max_flow_m3s")
        yield f"{key} concerns generating, but without flow_m3s the unit is only a pump. {_USE_OUTAGE}"
        return
    if (fixed := order.fixed_mw) is not None:
        if fixed == 0:
            yield f"fixed_mw = 0 is no output. {_USE_OUTAGE}"
        elif unit.power_mw is not None and not unit.power_mw[0] <= fixed <= unit.power_mw[1]:
            yield f"{_duty(order)} is outside the unit's power_mw = {list(unit.power_mw)}. {_CORRECT}"
        elif zones := [[low, high] for low, high in unit.forbidden_mw if low < fixed < high]:
            yield f"{_duty(order)} is inside the unit's forbidden_mw = {zones[0]}. {_CORRECT}"
        elif order.max_mw is not None and fixed > order.max_mw:
            yield f"{_duty(order)} is above max_mw = {order.max_mw:g}. {_CORRECT}"
    nothing = "leaves the unit nothing to run at within its"
    if order.max_mw is not None and not has_power_up_to(unit, order.max_mw):
        yield f"max_mw = {order.max_mw:g} {nothing} power_mw and forbidden_mw. {_USE_OUTAGE}"
    if order.max_flow_m3s is not None and not has_flow_up_to(unit, order.max_flow_m3s):
        yield f"max_flow_m3s = {order.max_flow_m3s:g} {nothing} flow_m3s and forbidden_m3s. {_USE_OUTAGE}"


def _order_conflicts_with_past(week: Week, plant: int, number: int, period: int) -> Iterator[str]:
    """Yield the reasons why a unit cannot be generating by this period, given its initial state."""
    unit, state = week.river.plants[plant].units[number], week.states[plant]
    if unit.name in state.running:
        return
    held = state.hours_in_state.get(unit.name, np.inf)
    owed, why = unit.min_down_hours - held, f"min_down_hours = {unit.min_down_hours:g}"
    if unit.name in state.pumping:
        # An outage may end the run early.
        run = max(unit.min_up_hours - held, 0.0) if week.in_service(plant)[number, :period].all() else 0.0
        owed, why = run + unit.min_down_hours, f"pumping, min_up_hours = {unit.min_up_hours:g} and {why}"
    if week.edges_hours[period] < owed - 1e-6 and not outage_overrides(week)[plant].rests[number, period]:
        served = f" and hours_in_state = {held:g}" if held < np.inf else ""
        yield f"comes before the unit may start, {owed:g} h into the week, given {why}{served}. {_CORRECT}"
    if (most := unit.max_starts_per_day) is not None:
        is_first_day = week.times[period].date() == week.times[0].date()
        used = state.starts_today.get(unit.name, 0) if is_first_day else 0
        if used >= most:
            yield f"needs a start, but max_starts_per_day = {most} and starts_today = {used}. {_CORRECT}"


def _conflicts_between_orders(order: Order, other: Order, other_number: int) -> Iterator[str]:
    theirs = f"of order number {other_number}. {_CORRECT}"
    if order.fixed_mw is not None and other.fixed_mw not in (None, order.fixed_mw):
        yield f"{_duty(order)} differs from {_duty(other)} {theirs}"
    if order.fixed_mw is not None and other.max_mw is not None and order.fixed_mw > other.max_mw:
        yield f"{_duty(order)} is above max_mw = {other.max_mw:g} {theirs}"
    if other.fixed_mw is not None and order.max_mw is not None and other.fixed_mw > order.max_mw:
        yield f"max_mw = {order.max_mw:g} is below {_duty(other)} {theirs}"


def _order_conflicts(week: Week) -> Iterator[tuple[int, int, str]]:
    """Yield (order, first period, cause) for each conflict of an order that touches the week."""
    touched = [week.touched(order) for order in week.orders]
    by_unit = defaultdict(list)
    for index, order in enumerate(week.orders):
        if not touched[index].any():
            continue
        by_unit[order.plant, order.unit].append(index)
        plant, first = week.river.index(order.plant), int(touched[index].argmax())
        units = week.river.plants[plant].units
        number = [unit.name for unit in units].index(order.unit)
        yield from ((index, first, cause) for cause in _order_conflicts_with_unit(order, units[number]))
        if (duty := _duty(order)) is None:
            continue
        yield from (
            (index, first, f"{duty} {cause}")
            for cause in _order_conflicts_with_past(week, plant, number, first)
        )
        for count, outage in enumerate(week.outages, 1):
            same_unit = (outage.plant, outage.unit) == (order.plant, order.unit)
            if same_unit and (both := touched[index] & week.touched(outage)).any():
                cause = f"{duty} falls in a period of outage number {count}. {_CORRECT}"
                yield index, int(both.argmax()), cause
    for indices in by_unit.values():
        for earlier, later in combinations(indices, 2):
            if (both := touched[earlier] & touched[later]).any():
                for cause in _conflicts_between_orders(week.orders[later], week.orders[earlier], earlier + 1):
                    yield later, int(both.argmax()), cause


def _contradictory_order_faults(week: Week) -> Iterator[Fault]:
    for index, period, cause in _order_conflicts(week):
        order = week.orders[index]
        place = f"plant {order.plant!r}, unit {order.unit!r}, {week.times[period].isoformat()}"
        yield ("order", index), f"{place}: {cause}"


def _span_faults(file: WeekFile, river: River, series: WeekSeries | None) -> Iterator[Fault]:
    """Yield the unknown names and mismatched UTC offsets of a week's outages, orders and limits."""
    for key in ("outage", "order", "limit"):
        for index, span in enumerate(getattr(file, key)):
            if fault := span_name_fault(span, river):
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
            if fault := span_name_fault(span, river):
                yield (key, index, fault[0]), fault[1]
            elif isinstance(span, Order):
                unit = next(it for it in river.plants[river.index(span.plant)].units if it.name == span.unit)
                yield from (((key, index), cause) for cause in _order_conflicts_with_unit(span, unit))
            if (span.start.tzinfo is None) != (initial.time.tzinfo is None):
                cause = "only one of its start and the key time has a UTC offset. Write both alike."
                yield (key, index), cause


def _missing_price_faults(file: WeekFile, series: WeekSeries) -> Iterator[Fault]:
    if file.objective == "revenue" and series.price is None:
        found = ", ".join(map(repr, series.gathered.headers))
        cause = f"revenue needs a column 'price' in {file.series_name}, which has {found}."
        remedy = "Rename or add the column of prices, name it as price in a [[source]], or set objective ="
        yield ("objective",), f'{cause} {remedy} "energy".'


def _plant_state_faults(tables: dict[str, Any], draft: RiverDraft, river_file: str) -> Iterator[Fault]:
    sound = {name: keys for name, keys in tables.items() if name not in draft.unsound}
    return table_faults(sound, draft.river, river_file)


def _read_initial_state(
    week_path: Path, file: WeekFile, draft: RiverDraft | None, series: WeekSeries | None
) -> InitialFile:
    path = named_file(week_path, "initial", file.initial or "")
    document = read_toml(path)
    initial = with_local_times(build(InitialFile, document, path), file.table.time_zone, path, document)
    faults: list[Fault] = []
    if series and initial.time != (first := series.times[0]):
        moment = initial.time.isoformat()
        cause = f"{moment} is not the first time in {file.series_name}, {first.isoformat()}."
        faults.append((("time",), f"{cause} Begin the series there, or name the state of that moment."))
    faults += _plant_state_faults(initial.plant, draft, file.river) if draft else ()
    faults += _initial_span_faults(initial, draft.river) if draft and draft.is_whole else ()
    faults += number_faults(document)
    if faults:
        raise refusal(path, document, faults)
    return initial


def _sound_keys(document: dict[str, Any], faults: list[Fault]) -> WeekFile:
    """Return the week file without its faulty keys, so that the rest can still be checked."""
    faulty = {at[:2] if at[0] == "plant" else at[:1] for at, _ in faults}
    kept = {key: value for key, value in document.items() if (key,) not in faulty}
    if "plant" in kept:
        kept["plant"] = {name: keys for name, keys in kept["plant"].items() if ("plant", name) not in faulty}
    return WeekFile.model_validate({"river": ""} | kept)


def read_week(path: str | PathLike[str]) -> Week:
    """Read a week file. Raises InputError with the place, cause and remedy of all that is wrong."""
    problems = Problems()
    week, _ = examine_week(Path(path), problems)
    problems.refuse_any()
    assert week is not None
    return week


def examine_week(path: Path, problems: Problems) -> tuple[Week | None, RiverDraft | None]:
    """Read a week, adding all that is wrong to `problems`. Returns it if sound, and its river's draft."""
    known = len(problems.lines)
    if (document := problems.attempt(_parse_week_file, path)) is None:
        return None, None
    faults = [*unknown_keys(WeekFile, document), *number_faults(document)]
    if "series" not in document and not document.get("source"):
        faults.append((("series",), "missing. Add it, or a [[source]]."))
    file = checked(WeekFile, document, faults) or _sound_keys(document, faults)
    faulty = {at[0] for at, _ in faults}
    problems.add(refusal(path, document, faults))
    local = problems.attempt(with_local_times, file, file.table.time_zone, path, document)
    file, draft, series, initial = local or file, None, None, None
    has_river = "river" in document and "river" not in faulty
    if has_river and (river_path := problems.attempt(named_file, path, "river", file.river)):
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
        initial = problems.attempt(_read_initial_state, path, file, draft, series)
    if draft is None:
        return None, None

    faults = list(_plant_state_faults(file.plant, draft, file.river))
    states: tuple[PlantState, ...] = ()
    if not faulty and (initial or file.initial is None) and all(len(at) > 2 for at, _ in faults):
        skipped = draft.unsound | {at[1] for at, _ in faults}
        plants = [plant for plant in draft.river.plants if plant.name not in skipped]
        states = plant_states(file, initial, plants, faults)
    faults[:0] = _missing_price_faults(file, series) if series else ()
    faults += _span_faults(file, draft.river, series if local else None)
    problems.add(refusal(path, document, faults))
    if len(problems.lines) > known:
        return None, draft
    assert series is not None
    week = problems.attempt(_assemble_week, path, document, file, draft, series, states)
    return (with_initial_state(week, file, initial) if week and initial else week), draft


def _parse_week_file(path: Path) -> dict[str, Any]:
    document = read_toml(path)
    if isinstance(document.get("plant"), list) and not document.keys() & {"series", "source"}:
        raise InputError(f"{path}: this is a river file. Give a week file, which names a river and a series.")
    if "study" in document and "plant" not in document:
        raise InputError(f"{path}: this is a study, not a week. Run hydrouc study on it.")
    if faults := list(length_faults(document)):
        raise refusal(path, document, faults)
    return document


def _assemble_week(
    path: Path,
    document: dict[str, Any],
    file: WeekFile,
    draft: RiverDraft,
    series: WeekSeries,
    states: tuple[PlantState, ...],
) -> Week:
    gathered = series.gathered
    warnings = (*draft.warnings, *gathered.warnings)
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
        reading=Reading(tuple(gathered.taken), tuple(gathered.unused), warnings, file.table.time_zone),
    )
    # Contradictions can only be sought once every name is known and every period has its length.
    faults: list[Fault] = []
    given = _merged_series(week, file, series, faults)
    if faults := [
        *faults,
        *_contradictory_limit_faults(week, file, given),
        *_contradictory_order_faults(week),
    ]:
        raise refusal(path, document, faults)
    return replace(week, series={key: entry.values for key, entry in given.items()})
