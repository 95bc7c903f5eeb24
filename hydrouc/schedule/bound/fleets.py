"""What the bound knows of a plant's running units: their number, or their names, and their ceilings."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hydrouc.arrays import Floats, Ints, Singles
from hydrouc.river.model import Unit
from hydrouc.river.physics import penstock_members
from hydrouc.river.week import Week
from hydrouc.schedule.bound.priced_rules import Priced, priced_rules
from hydrouc.schedule.bound.tangents import through_penstock
from hydrouc.schedule.modes import allowed_periods, availability_sets, interchangeable_units, switch_charges
from hydrouc.tables.ceilings import (
    RATES,
    Ceiling,
    at_any_lower_head,
    ceiling_of,
    ceilings,
    rounded_up,
    slab_edges_m,
)
from hydrouc.tables.combinations import PlantTables, all_combinations, count_combinations

_MOST_NAMED = 64  # combinations; a sweep's work grows with their square
Pool = tuple[tuple[int, ...], range]  # some units, and how many of them may generate


@dataclass(frozen=True, eq=False)
class Fleets:
    """A plant's commitment states (slots) for the bound, with the power ceilings of the units in each.

    A fleet is "the best so many of these units".
    """

    slab_edges_m: Floats
    surplus_mw: Singles  # [fleet, slab, (bottom, top), rate]
    least_m3s: Floats  # [fleet, slab]
    least_mw: Floats  # [fleet, slab]
    most_m3s: Floats  # [fleet]; 0 for no unit
    # [fleet, slab, (bottom, top), 1]: a ceiling on power plus reserve; None unless reserve is priced.
    capacity_mw: Singles | None
    # [period, slot]: the fleet, or -1 if the slot is barred then. Those of 1, 2, ... pumps come last.
    of_slot: Ints
    running: Ints  # [slot]: how many units; negative if they pump
    switch_charge: Floats  # [from slot, to slot], never above the true charge
    first_charge: Floats  # [slot]


def counted_fleets(week: Week, plant: int, tables: PlantTables) -> Fleets:
    """Return fleets whose slots are numbers of running units. Swaps are free, which only raises the bound."""
    units = tables.plant.units
    pumps_in_service = week.in_service(plant)[[unit.pump is not None for unit in units]]
    pumping = np.arange(1, len(pumps_in_service) + 1)
    running = np.r_[np.arange(len(units) + 1), -pumping]
    of_slot = np.full((week.periods, len(running)), -1)
    pools: list[Pool] = []
    fleets = 0
    for available, periods in availability_sets(week, plant):
        counts = range(min(tables.plant.min_units, len(available)), len(available) + 1)
        of_slot[periods[:, None], counts] = fleets + np.arange(len(counts))
        pools.append((tuple(available), counts))
        fleets += len(counts)
    can_pump = pumping <= pumps_in_service.sum(axis=0)[:, None]
    of_slot[:, running < 0] = np.where(can_pump, fleets + pumping - 1, -1)
    starts = np.r_[0.0, np.cumsum(np.sort(week.start_charges(plant)))]
    stops = np.r_[0.0, np.cumsum(np.sort(week.stop_charges(plant)))]
    started, stopped = switched_units(running)
    switch = starts[started] + stops[stopped]
    before = (week.running_before(plant) & week.available(plant)[:, 0]).sum()
    before -= (week.pumping_before(plant) & week.in_service(plant)[:, 0]).sum()
    return _fleets(week, plant, tables, pools, of_slot, running, switch, switch[running == before][0])


def switched_units(running: Ints) -> tuple[Ints, Ints]:
    """Return the fewest starts and the fewest stops [from, to] between numbers of running units."""
    before, after = np.abs(running[:, None]), np.abs(running)
    kept = np.where(running[:, None] * running > 0, np.minimum(before, after), 0)
    return after - kept, before - kept


def _alike_units(week: Week, plant: int, tables: PlantTables) -> list[list[int]]:
    """Group the units that can stand in for each other, and share a penstock or have none."""
    pipes = [members for _, members in penstock_members(tables.plant)]
    pipes.append([unit for unit in range(len(tables.unit_keys)) if not any(unit in pipe for pipe in pipes)])
    groups = interchangeable_units(week, plant, tables)
    return [
        alike for group in groups for pipe in pipes if (alike := [unit for unit in group if unit in pipe])
    ]


def can_name(week: Week, plant: int, tables: PlantTables) -> bool:
    """Tell whether a plant suits `named_fleets`: it has few enough combinations, and no pump."""
    combinations = count_combinations(_alike_units(week, plant, tables))
    return combinations <= _MOST_NAMED and not tables.plant.pumping_capacity_m3s


def named_fleets(week: Week, plant: int, tables: PlantTables) -> Fleets:
    """Return fleets whose slots are combinations of units, so that starts are charged exactly."""
    combinations = all_combinations(_alike_units(week, plant, tables))
    members = np.array([np.isin(np.arange(len(tables.unit_keys)), units) for units in combinations])
    allowed = allowed_periods(week, plant, members)
    used = np.flatnonzero(allowed.any(axis=1))
    members = members[used]
    pools = [
        (tuple(units), range(len(units), len(units) + 1)) for units in map(combinations.__getitem__, used)
    ]
    of_slot = np.where(allowed[used].T, np.arange(len(used)), -1)
    first = switch_charges(week, plant, week.running_before(plant)[None], members)[0]
    switch = switch_charges(week, plant, members, members)
    return _fleets(week, plant, tables, pools, of_slot, members.sum(axis=1), switch, first)


def without_zones(unit: Unit) -> Unit:
    """Return the unit free to take any flow up to its greatest, so that it reaches all its reserve."""
    by_head = unit.flow_by_head
    return unit.model_copy(
        update={
            "flow_m3s": (0.0, unit.flow_m3s[1]),
            "power_mw": None if unit.power_mw is None else (0.0, unit.power_mw[1]),
            "flow_by_head": by_head and by_head.model_copy(update={"low_m3s": (0.0,) * len(by_head.head_m)}),
            **dict.fromkeys(("forbidden_m3s", "forbidden_mw", "forbidden_by_head"), ()),
        }
    )


def _best_of(units: list[Ceiling], counts: range, shape: tuple[int, ...]) -> dict[int, Ceiling]:
    """Return, for each count, a ceiling over any so many of these units at one head."""
    surplus = np.array([unit.surplus_mw for unit in units]).reshape(len(units), *shape)
    least = np.array([[unit.least_m3s, unit.least_mw] for unit in units]).reshape(len(units), 2, shape[0])
    if counts[0] < len(units):
        surplus, least = np.sort(surplus, axis=0)[::-1], np.sort(least, axis=0)
    found, total = {}, np.zeros(shape)
    for count in range(counts[-1] + 1):
        total = total + surplus[count - 1] if count else total
        if count in counts:
            found[count] = Ceiling(rounded_up(total), *least[:count].sum(axis=0))
    return found


def _combined(some: dict[int, Ceiling], others: dict[int, Ceiling]) -> dict[int, Ceiling]:
    """Return, for each count, a ceiling over every way to share it between two groups of units."""
    found = {}
    for total in {one + other for one in some for other in others}:
        pairs = [(some[count], others[total - count]) for count in some if total - count in others]
        surplus = np.max([one.surplus_mw.astype(float) + other.surplus_mw for one, other in pairs], axis=0)
        least_m3s = np.min([one.least_m3s + other.least_m3s for one, other in pairs], axis=0)
        least_mw = np.min([one.least_mw + other.least_mw for one, other in pairs], axis=0)
        found[total] = Ceiling(rounded_up(surplus), least_m3s, least_mw)
    return found


def _power_ceilings(tables: PlantTables, pools: list[Pool]) -> list[Ceiling]:
    """Return each fleet's ceiling on power, against the head that the whole plant shares."""
    units, edges_m, pipes = ceilings(tables), slab_edges_m(tables), penstock_members(tables.plant)
    shape = len(edges_m) - 1, 2, len(RATES)

    @cache
    def of_group(members: tuple[int, ...], may_rest: int, loss: float) -> dict[int, Ceiling]:
        counts = range(max(len(members) - may_rest, 0), len(members) + 1)
        found = _best_of([units[unit] for unit in members], counts, shape)
        if not loss:
            return found
        most_m3s = np.cumsum(sorted((tables.plant.units[unit].flow_m3s[1] for unit in members), reverse=True))
        return {
            count: through_penstock(ceiling, edges_m, loss, most_m3s[count - 1]) if count else ceiling
            for count, ceiling in found.items()
        }

    fleets = []
    for pool, counts in pools:
        may_rest = len(pool) - counts[0]
        found = of_group(
            tuple(unit for unit in pool if not any(unit in on for _, on in pipes)), may_rest, 0.0
        )
        for loss, members in pipes:
            found = _combined(
                found, of_group(tuple(unit for unit in pool if unit in members), may_rest, loss)
            )
        fleets += [found[count] for count in counts]
    return fleets


def _capacity_mw(tables: PlantTables, pools: list[Pool]) -> Singles:
    """Return each fleet's ceiling on power plus reserve, [fleet, slab, (bottom, top), 1]."""
    plant, edges_m = tables.plant, slab_edges_m(tables)
    drops_m = np.zeros(len(plant.units))
    for loss, members in penstock_members(plant):
        drops_m[members] = loss * sum(plant.units[member].flow_m3s[1] for member in members) ** 2

    @cache
    def of_unit(index: int) -> Ceiling:
        unit = without_zones(plant.units[index]).model_copy(update={"name": ""})
        return at_any_lower_head(ceiling_of(unit, tuple(edges_m.tolist())), edges_m, drops_m[index])

    shape = len(edges_m) - 1, 2, 1
    fleets = (_best_of([of_unit(unit) for unit in pool], counts, shape).values() for pool, counts in pools)
    return np.array([fleet.surplus_mw for some in fleets for fleet in some])


def _fleets(
    week: Week,
    plant: int,
    tables: PlantTables,
    pools: list[Pool],
    of_slot: Ints,
    running: Ints,
    switch: Floats,
    first: Floats,
) -> Fleets:
    """Sum the units' ceilings into a fleet for each pool of units and each count."""
    fleets, most_m3s = _power_ceilings(tables, pools), []
    for pool, counts in pools:
        greatest_m3s = sorted((tables.plant.units[unit].flow_m3s[1] for unit in pool), reverse=True)
        most_m3s += [sum(greatest_m3s[:count], 0.0) for count in counts]
    return Fleets(
        slab_edges_m=slab_edges_m(tables),
        surplus_mw=np.array([fleet.surplus_mw for fleet in fleets]),
        least_m3s=np.array([fleet.least_m3s for fleet in fleets]),
        least_mw=np.array([fleet.least_mw for fleet in fleets]),
        most_m3s=np.array(most_m3s),
        capacity_mw=_capacity_mw(tables, pools) if priced_rules(week).uses(Priced.RESERVE, plant) else None,
        running=running,
        of_slot=np.ascontiguousarray(of_slot),
        switch_charge=np.ascontiguousarray(switch),
        first_charge=np.ascontiguousarray(first),
    )
