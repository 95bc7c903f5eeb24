"""What the bound knows of a plant's running units: their number, or their names, and their ceilings."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints, Singles
from hydrouc.river.week import Week
from hydrouc.schedule.modes import allowed_periods, availability_sets, interchangeable_units, switch_charges
from hydrouc.tables.ceilings import RATES, ceilings, rounded_up, slab_edges_m
from hydrouc.tables.combinations import PlantTables, all_combinations, count_combinations

_MOST_NAMED = 64


@dataclass(frozen=True, eq=False)
class Fleets:
    """A fleet is "the best so many of these units". A slot is a state of the plant's commitment."""

    slab_edges_m: Floats
    surplus_mw: Singles  # [fleet, slab, (bottom, top), rate]
    least_m3s: Floats  # [fleet, slab]
    least_mw: Floats  # [fleet, slab]
    most_m3s: Floats  # [fleet]; 0 for no unit
    of_slot: Ints  # [period, slot]: the fleet, or -1 if the slot is barred then
    switch_charge: Floats  # [from slot, to slot], never above the true charge
    first_charge: Floats  # [slot]


def counted_fleets(week: Week, plant: int, tables: PlantTables) -> Fleets:
    """Slots are numbers of units. Swapping one unit for another is free, which can only raise the bound."""
    counts = np.arange(len(tables.unit_keys) + 1)
    of_slot = np.full((week.periods, len(counts)), -1)
    pools: list[tuple[list[int], Ints]] = []
    for available, periods in availability_sets(week, plant):
        allowed = counts[min(tables.plant.min_units, len(available)) : len(available) + 1]
        of_slot[periods[:, None], allowed] = sum(len(sizes) for _, sizes in pools) + np.arange(len(allowed))
        pools.append((available, allowed))
    starts, stops = (
        np.r_[0.0, np.cumsum(np.sort(of))] for of in (week.start_charges(plant), week.stop_charges(plant))
    )
    running = int((week.running_before(plant) & week.available(plant)[:, 0]).sum())
    switch = starts[(counts - counts[:, None]).clip(0)] + stops[(counts[:, None] - counts).clip(0)]
    return _fleets(tables, pools, of_slot, switch, switch[running])


def can_name(week: Week, plant: int, tables: PlantTables) -> bool:
    return count_combinations(interchangeable_units(week, plant, tables)) <= _MOST_NAMED


def named_fleets(week: Week, plant: int, tables: PlantTables) -> Fleets:
    """Slots are combinations, so starts are charged exactly."""
    combinations = all_combinations(interchangeable_units(week, plant, tables))
    members = np.array([np.isin(np.arange(len(tables.unit_keys)), units) for units in combinations])
    allowed = allowed_periods(week, plant, members)
    used = np.flatnonzero(allowed.any(axis=1))
    members = members[used]
    pools = [(list(combinations[slot]), np.array([len(combinations[slot])])) for slot in used]
    of_slot = np.where(allowed[used].T, np.arange(len(used)), -1)
    first = switch_charges(week, plant, week.running_before(plant)[None], members)[0]
    return _fleets(tables, pools, of_slot, switch_charges(week, plant, members, members), first)


def _fleets(
    tables: PlantTables, pools: list[tuple[list[int], Ints]], of_slot: Ints, switch: Floats, first: Floats
) -> Fleets:
    units, slabs = ceilings(tables), len(slab_edges_m(tables)) - 1

    def greatest_sums(
        values: list[np.ndarray], shape: tuple[int, ...], finish: Callable[[Floats], np.ndarray] = np.array
    ) -> np.ndarray:
        """[fleet, ...]: for each fleet and each place, the sum of its pool's greatest values there."""
        sums = []
        for pool, counts in pools:
            ranked = np.array([values[unit] for unit in pool]).reshape(len(pool), *shape)
            if counts[0] < len(pool):
                ranked = np.sort(ranked, axis=0)[::-1]
            total = np.zeros(shape)
            for count in range(counts[-1] + 1):
                total = total + ranked[count - 1] if count else total
                if count >= counts[0]:
                    sums.append(finish(total))
        return np.array(sums)

    return Fleets(
        slab_edges_m=slab_edges_m(tables),
        surplus_mw=greatest_sums([unit.surplus_mw for unit in units], (slabs, 2, len(RATES)), rounded_up),
        least_m3s=-greatest_sums([-unit.least_m3s for unit in units], (slabs,)),
        least_mw=-greatest_sums([-unit.least_mw for unit in units], (slabs,)),
        most_m3s=greatest_sums([np.array(unit.flow_m3s[1]) for unit in tables.plant.units], ()),
        of_slot=np.ascontiguousarray(of_slot),
        switch_charge=np.ascontiguousarray(switch),
        first_charge=np.ascontiguousarray(first),
    )
