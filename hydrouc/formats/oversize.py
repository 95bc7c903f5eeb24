"""Rivers and weeks that pass the size limits, or hold a number so large that a solver could not cope."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits as most
from hydrouc.formats.base.explain import Fault, Location
from hydrouc.river.model import Plant, River
from hydrouc.river.physics import level_m
from hydrouc.tables.grid import MOST_COMBINATIONS, flow_step_m3s, head_grid_m
from hydrouc.tables.physics_keys import table_physics

_LENGTHS = {
    "plant": (most.PLANTS, "plants"),
    "unit": (most.PLANT_UNITS, "units"),
    "penstock": (most.PLANT_UNITS, "penstocks"),
    "polynomial": (most.POLYNOMIAL_TERMS, "terms"),
    **dict.fromkeys(("forbidden_m3s", "forbidden_mw", "forbidden_by_head"), (most.ZONES, "zones")),
    **{key: (most.SPANS, f"{key}s") for key in ("outage", "order", "limit")},
}
# By a key, or by its table and itself.
_SIZES = {
    **dict.fromkeys(("unit.flow_m3s", "pump.flow_m3s"), most.UNIT_FLOW_M3S),
    **dict.fromkeys(
        ("inflow_m3s", "min_outflow_m3s", "min_spill_m3s", "previous_outflow_m3s", "releases.outflow_m3s"),
        most.FLOW_M3S,
    ),
    "plant.volume_hm3": most.VOLUME_HM3,
    **dict.fromkeys(("forebay.level_m", "tailrace.level_m", "rise_m", "tailwater_m"), most.LEVEL_M),
    **dict.fromkeys(("travel_hours", "min_up_hours", "min_down_hours"), most.HOURS),
    **dict.fromkeys(("min_units", "max_starts_per_day"), most.COUNT),
    "loss_coefficient": most.LOSS_COEFFICIENT,
    **dict.fromkeys(("start_cost", "stop_cost", "start_penalty_mwh", "stop_penalty_mwh"), most.MONEY),
    **dict.fromkeys(("price", "end_value.value", "demand_mw", "reserve_mw"), most.MONEY),
}
_DEEPEST = 8  # no key lies deeper, and an unknown one is refused anyway
_CELL_BYTES = 6  # a power and a unit's share of the flow


def too_many(count: int, limit: int, what: str) -> str:
    """Return the sentence that says that a count passes its limit."""
    return f"{count:,} {what} are more than the limit of {limit:,}."


def greatest_size(key: str) -> float:
    """Return the largest magnitude that a key may have; infinite if it has no limit."""
    return _SIZES.get(key, math.inf)


def too_large(value: float, limit: float) -> str:
    """Return the sentences that say that a number passes its limit."""
    shown = f"{value:g}" if abs(value) < 1e308 else "the number"
    return f"{shown} is beyond the limit of {limit:g}, far from any real figure. Check its unit and exponent."


def _walk_keys(
    table: Mapping[str, Any], at: Location = (), owner: str = ""
) -> Iterator[tuple[Location, str, Any]]:
    """Yield (location, the owning table's key, value) for each key of a document, at any depth."""
    for key, value in table.items() if len(at) < _DEEPEST else ():
        yield (*at, key), owner, value
        if isinstance(value, dict):
            yield from _walk_keys(value, (*at, key), key)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for index, item in enumerate(value[: most.SPANS]):
                if isinstance(item, dict):
                    yield from _walk_keys(item, (*at, key, index), key)


def length_faults(document: Mapping[str, Any]) -> Iterator[Fault]:
    """Yield a fault for each list of a parsed river or week that is longer than its limit."""
    units, orders = 0, Counter[str]()
    for at, _, value in _walk_keys(document):
        if not isinstance(value, list):
            continue
        limit, what = _LENGTHS.get(str(at[-1]), (most.CURVE_POINTS, "points"))
        if len(value) > limit:
            yield at, f"{too_many(len(value), limit, what)} Give fewer."
        elif (cells := sum(len(row) for row in value if isinstance(row, list))) > most.CHART_VALUES:
            yield at, f"{too_many(cells, most.CHART_VALUES, 'values')} Give fewer."
        units += len(value) * (at[-1] == "unit")
        if at == ("order",):
            orders.update(f"{it.get('plant')}:{it.get('unit')}" for it in value if isinstance(it, dict))
    if units > most.RIVER_UNITS:
        yield (), f"{too_many(units, most.RIVER_UNITS, 'units')} Split the river."
    for unit, count in orders.items():
        if count > most.UNIT_ORDERS:
            yield ("order",), f"{too_many(count, most.UNIT_ORDERS, f'orders for {unit!r}')} Give fewer."


def number_faults(document: Mapping[str, Any]) -> Iterator[Fault]:
    """Yield a fault for each number of a parsed file that is larger than its limit."""
    for at, owner, value in _walk_keys(document):
        if (limit := _SIZES.get(f"{owner}.{at[-1]}") or _SIZES.get(str(at[-1]))) is not None:
            items = value if isinstance(value, list) else [value]
            numbers = [item for item in items if type(item) in (int, float)]
            if beyond := [number for number in numbers if limit < abs(number) < math.inf]:
                yield at, too_large(beyond[0], limit)


def table_bytes(plant: Plant) -> float:
    """Estimate the size of a plant's combination tables with every unit in service."""
    if not (units := [unit for unit in plant.units if unit.generates]):
        return 0.0
    kinds = Counter(repr(table_physics(unit)) for unit in units)
    tables = math.prod(count + 1 for count in kinds.values())
    tables = tables if tables <= MOST_COMBINATIONS else 2 * len(units)
    mean_steps = plant.capacity_m3s / max(map(flow_step_m3s, units)) / 2
    return _CELL_BYTES * len(head_grid_m(plant)) * tables * mean_steps


def _absurd_level_faults(plant: Plant) -> Iterator[Fault]:
    for key, ends in (("forebay", plant.volume_hm3), ("tailrace", (0.0, plant.capacity_m3s))):
        with np.errstate(all="ignore"):
            farthest = float(np.abs(level_m(getattr(plant, key), np.linspace(*ends, 65))).max())
        if not farthest <= most.LEVEL_M:
            cause = f"it gives a level of {farthest:g} m, beyond the limit of {most.LEVEL_M:g}."
            yield (key,), f"{cause} Check its units, and that the constant term comes first."


def _tables_too_big_text(size_bytes: float, limit_bytes: int) -> str:
    return (
        f"its tables would take about {size_bytes / most.MEGABYTE:,.0f} MB, more than the limit of "
        f"{limit_bytes // most.MEGABYTE:,} MB. Model fewer units, or split it."
    )


def river_faults(river: River) -> Iterator[Fault]:
    """Yield a fault for each absurd level curve, oversized table and overlong chain of plants."""
    below, total_bytes = {plant.name: plant.downstream for plant in river.plants}, 0.0
    for index, plant in enumerate(river.plants):
        if faults := list(_absurd_level_faults(plant)):
            yield from ((("plant", index, *at), cause) for at, cause in faults)
            continue
        total_bytes += (size := table_bytes(plant))
        if size > most.PLANT_TABLE_BYTES:
            yield ("plant", index), _tables_too_big_text(size, most.PLANT_TABLE_BYTES)
    if total_bytes > most.RIVER_TABLE_BYTES:
        yield (), _tables_too_big_text(total_bytes, most.RIVER_TABLE_BYTES)
    chain, reached = 0, set(below)
    while reached:
        chain, reached = chain + 1, {name for above in reached if (name := below[above]) is not None}
    if chain > most.CHAIN_PLANTS:
        yield (), f"{too_many(chain, most.CHAIN_PLANTS, 'plants in a chain')} Split the river."


def refuse_oversize(path: Path, units: int, periods: int) -> None:
    """Refuse a system of too many unit-periods: a small file's constants could fill the memory as series."""
    if units * periods > (limit := most.UNIT_PERIODS // 10):
        raise InputError(
            f"{path}: {units:,} units over {periods:,} periods are more than the {limit:,} unit-periods "
            "that can be dispatched. Split the horizon."
        )
