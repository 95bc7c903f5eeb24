"""Gather and check each plant's two ends, and all else that an initial-state file hands to a week."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any, TypeVar

from pydantic import ValidationError

from hydrouc.formats.base.explain import Fault, explain
from hydrouc.formats.week_records import InitialFile, LimitKeys, StartKeys, StateKeys, WeekFile
from hydrouc.river.audit.derived_limits import gauge_margin_hm3
from hydrouc.river.fields import repeated, suggest
from hydrouc.river.handover import order_parts
from hydrouc.river.levels import gauged_volume_hm3, is_credible, range_words, volume_at_hm3
from hydrouc.river.model import Plant, River
from hydrouc.river.week import Week
from hydrouc.river.week_keys import Order, Past, PlantState, Span

_S = TypeVar("_S", bound=Span)
_INITIAL_KEYS = ("initial_volume_hm3", "initial_level_m")
_FINAL_KEYS = ("final_volume_hm3", "final_level_m")


def unknown_unit(plant: Plant, name: str) -> str | None:
    """Return a message if the plant has no unit of this name."""
    units = [unit.name for unit in plant.units]
    return None if name in units else f"{plant.name!r} has no unit {name!r}. {suggest(name, units, 'units')}"


def range_fault(plant: Plant, key: str, value: float, river_file: str) -> str | None:
    """Return a message if a volume or a level lies outside the plant's reservoir."""
    try:
        volume = volume_at_hm3(plant, value) if key.endswith("_m") else value
    except ValueError as error:
        return str(error)
    least, greatest = plant.volume_hm3
    if least <= volume <= greatest:
        return None
    limits = range_words(plant, key.endswith("_m"))
    return f"{value} is outside {limits} in {river_file}. Correct one of them."


def _initial_fault(plant: Plant, key: str, value: float, drawn_down: bool, river_file: str) -> str | None:
    """Return a message if a starting volume or level lies far outside the plant's reservoir."""
    is_level = key.endswith("_m")
    try:
        volume = gauged_volume_hm3(plant, value) if is_level else value
    except ValueError as error:
        return str(error)
    is_low = volume < plant.volume_hm3[0]
    if is_credible(plant, volume) or (drawn_down and is_low and volume >= -gauge_margin_hm3(plant)):
        return None
    remedy = "Correct one of them"
    if is_low and volume >= 0:
        remedy += "; or, if losses have taken it so low, set drawn_down = true"
    return f"{value} is far outside {range_words(plant, is_level)} in {river_file}. {remedy}."


def _unit_history_faults(plant: Plant, past: Past) -> Iterator[Fault]:
    units = {unit.name: unit for unit in plant.units}
    for key in ("running", "pumping", "hours_in_state", "starts_today"):
        for name in getattr(past, key):
            if unknown := unknown_unit(plant, name):
                yield (key,), unknown
            elif key == "running" and not units[name].generates:
                yield (key,), f"unit {name!r} is only a pump. List it in pumping."
            elif key == "pumping" and units[name].pump is None:
                yield (key,), f"unit {name!r} has no pump. List it in running."
        if (twice := repeated(iter(getattr(past, key)))) is not None:
            yield (key,), f"unit {twice!r} is listed twice. List it once."
    if past.releases is not None and not all(past.releases.hours or (0,)):
        yield ("releases", "hours"), "a release lasts no time. Give each more than 0 h, or remove releases."


def _initial_and_final_volume_faults(plant: Plant, keys: StartKeys, river_file: str) -> Iterator[Fault]:
    for key in _INITIAL_KEYS:
        value = getattr(keys, key)
        if value is not None and (cause := _initial_fault(plant, key, value, keys.drawn_down, river_file)):
            yield (key,), cause
    for key in _FINAL_KEYS:
        given = getattr(keys, key, None)
        for value in () if given is None else given if isinstance(given, tuple) else (given,):
            if cause := range_fault(plant, key, value, river_file):
                yield (key,), cause


def table_faults(tables: dict[str, Any], river: River, river_file: str) -> Iterator[Fault]:
    """Yield what is wrong with each `[plant.<name>]` table of a week or an initial state, taken alone."""
    plants = {plant.name: plant for plant in river.plants}
    for name, keys in tables.items():
        if (plant := plants.get(name)) is None:
            yield ("plant", name), f"the river has no such plant. {suggest(name, plants, 'plants')}"
            continue
        for location, cause in (
            *_unit_history_faults(plant, keys),
            *_initial_and_final_volume_faults(plant, keys, river_file),
        ):
            yield ("plant", name, *location), cause


def _keys_with_initial_state(
    file: WeekFile, initial: InitialFile | None, name: str, faults: list[Fault]
) -> StateKeys:
    keys = file.plant.get(name, StateKeys())
    if initial is None or (start := initial.plant.get(name)) is None:
        return keys
    taken = start.model_fields_set
    if _has_initial_volume(keys):  # a reading replaces the volume that the last plan expected
        taken = taken - {*_INITIAL_KEYS, "drawn_down"}
    for key in sorted(taken & keys.model_fields_set):
        faults.append(((key,), f"{file.initial} gives {key} too. Remove one of them."))
    return keys.model_copy(update={key: getattr(start, key) for key in taken})


def _has_initial_volume(keys: StartKeys) -> bool:
    return keys.initial_volume_hm3 is not None or keys.initial_level_m is not None


def _initial_hm3(plant: Plant, keys: StartKeys) -> float:
    if keys.initial_level_m is not None:
        return gauged_volume_hm3(plant, keys.initial_level_m)
    assert keys.initial_volume_hm3 is not None
    return keys.initial_volume_hm3


def _replaced_volume_notes(file: WeekFile, initial: InitialFile, river: River) -> Iterator[str]:
    for plant in river.plants:
        own, stated = file.plant.get(plant.name, StartKeys()), initial.plant.get(plant.name, StartKeys())
        if not (_has_initial_volume(own) and _has_initial_volume(stated)):
            continue
        key = "initial_volume_hm3" if own.initial_level_m is None else "initial_level_m"
        expected_hm3 = _initial_hm3(plant, stated)
        difference_hm3 = _initial_hm3(plant, own) - expected_hm3
        yield (
            f"{plant.name}: the week file's {key} = {getattr(own, key):.10g} replaces the "
            f"{expected_hm3:g} hm3 of {file.initial}, a difference of {difference_hm3:+.4g} hm3."
        )
        if abs(difference_hm3) > gauge_margin_hm3(plant) + 1e-9:
            yield f"Caution: that is much of the storage of {plant.name}. Check the reading."


def _replaces(own: Span, carried: Span, start: datetime) -> bool:
    """Tell whether the week file restates a span of the initial state, perhaps with another end or figure."""
    own_keys, carried_keys = (span.model_dump(exclude_defaults=True).keys() for span in (own, carried))
    begins = max(carried.start, start)
    return (
        own.same_unit(carried)
        and own_keys == carried_keys
        and own.start <= begins
        and carried.start < own.end
    )


def with_initial_state(week: Week, file: WeekFile, initial: InitialFile) -> Week:
    """Add the initial state's outages and orders to the week, and notes on all that it takes or overrides."""
    notes, start = list(_replaced_volume_notes(file, initial, week.river)), week.times[0]

    def carried(spans: tuple[_S, ...], own: tuple[_S, ...], kind: str) -> Iterator[_S]:
        for span in spans:
            if span in own or span.end <= start:
                continue
            if any(_replaces(other, span, start) for other in own):
                notes.append(f"{span.label}: the week file's {kind} replaces that of {file.initial}.")
                continue
            notes.append(
                f"{span.label}: its {kind} from {span.start.isoformat()} to {span.end.isoformat()} "
                f"carries over from {file.initial}."
            )
            yield span

    def spared(order: Order, spans: Iterable[Span], winner: str) -> list[Order]:
        if (parts := order_parts(week, order, spans)) != [order]:
            notes.append(f"{order.label}: its order from {order.start.isoformat()} yields to {winner}.")
        return parts

    outages = tuple(carried(initial.outage, week.outages, "outage"))
    orders = []
    for order in week.orders:
        orders += spared(order, outages if order.obliges else (), "that outage")
    for order in carried(initial.order, week.orders, "order"):
        overriding: list[Span] = [other for other in week.orders if _contradict(order, other)]
        overriding += (*week.outages, *outages) if order.obliges else ()
        orders += spared(order, overriding, "an outage or to the week file's order")
    return replace(week, outages=(*week.outages, *outages), orders=tuple(orders), state_notes=tuple(notes))


def _contradict(one: Order, other: Order) -> bool:
    """Tell whether either of two orders fixes an output that the other rules out."""
    for fixed_mw, rival in ((one.fixed_mw, other), (other.fixed_mw, one)):
        if fixed_mw is None:
            continue
        if rival.fixed_mw not in (None, fixed_mw) or (rival.max_mw is not None and rival.max_mw < fixed_mw):
            return True
    return False


def _missing_or_conflicting_keys(keys: StateKeys, objective: str) -> Iterator[Fault]:
    if not _has_initial_volume(keys):
        yield ("initial_volume_hm3",), "missing. Add it, or initial_level_m."
    if objective != "demand" and (keys.final_volume_hm3, keys.final_level_m, keys.end_value) == (None,) * 3:
        cause = "missing. Add it, final_level_m or end_value, or the week would end with the reservoir empty."
        yield ("final_volume_hm3",), cause
    if keys.running and keys.pumping:
        cause = f"running lists {keys.running[0]!r} and pumping lists {keys.pumping[0]!r}"
        yield (), f"{cause}, but a plant never pumps and generates at once. Correct one of them."
    outflow_key, outflow = "previous_outflow_m3s", keys.previous_outflow_m3s
    if keys.releases is not None:
        outflow_key, outflow = "the last of releases.outflow_m3s", keys.releases.outflow_m3s[-1]
    turbined = dict(keys)["previous_turbined_m3s"]
    if outflow is not None and (turbined or 0.0) > outflow + 1e-3:
        cause = f"{turbined} is above {outflow_key}, {outflow}, of which it is a part."
        yield ("previous_turbined_m3s",), f"{cause} Correct one of them."


def _state_in_volumes(plant: Plant, keys: StateKeys, faults: list[Fault]) -> PlantState | None:
    def volumes(levels: Any) -> Any:
        return tuple(map(volumes, levels)) if isinstance(levels, tuple) else volume_at_hm3(plant, levels)

    state = keys.model_dump(exclude_none=True, exclude_unset=True)
    state.pop("initial_level_m", None)
    state["initial_volume_hm3"] = _initial_hm3(plant, keys)
    if "final_level_m" in state:
        state["final_volume_hm3"] = volumes(state.pop("final_level_m"))
    try:
        if "level_m" in (table := state.get("end_value", {})):
            table["volume_hm3"] = volumes(table.pop("level_m"))
        built = PlantState.model_validate(state)
    except ValidationError as error:
        faults.extend(map(explain, error.errors()))
        return None
    except ValueError as error:
        faults.append((("end_value", "level_m"), str(error)))
        return None
    if built.end_value is not None:
        points, (least, greatest) = built.end_value.volume_hm3, plant.volume_hm3
        if points[0] > least or points[-1] < greatest:
            levels = keys.end_value.level_m if keys.end_value else None
            span = f"{levels[0]:g} to {levels[-1]:g} m" if levels else f"{points[0]:g} to {points[-1]:g} hm3"
            cause = f"it goes from {span}, short of {range_words(plant, bool(levels))}."
            faults.append((("end_value",), f"{cause} Extend it over the whole range."))
    return built


def plant_states(
    file: WeekFile, initial: InitialFile | None, plants: Iterable[Plant], faults: list[Fault]
) -> tuple[PlantState, ...]:
    """Build each plant's state from tables that passed `table_faults`, and add what is wrong to `faults`."""
    states = []
    for plant in plants:
        if plant.name not in file.plant and (initial is None or plant.name not in initial.plant):
            remedy = f'Add [plant."{plant.name}"] with initial_volume_hm3 and final_volume_hm3.'
            faults.append(((), f"plant {plant.name!r} has no state. {remedy}"))
            continue
        own: list[Fault] = []
        keys = _keys_with_initial_state(file, initial, plant.name, own)
        own.extend(_missing_or_conflicting_keys(keys, file.objective))
        if not own and (state := _state_in_volumes(plant, keys, own)) is not None:
            states.append(state)
        faults.extend((("plant", plant.name, *location), cause) for location, cause in own)
    return tuple(states)


def span_name_fault(span: Span | LimitKeys, river: River) -> tuple[str, str] | None:
    """Return the key and the cause, if a span names a plant or a unit that the river lacks."""
    plants = {plant.name: plant for plant in river.plants}
    if span.plant is not None and span.plant not in plants:
        return "plant", f"the river has no plant {span.plant!r}. {suggest(span.plant, plants, 'plants')}"
    if isinstance(span, Span) and (unknown := unknown_unit(plants[span.plant], span.unit)):
        return "unit", unknown
    return None
