"""The combinations among which a plant may choose during one week, and what each is worth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.kernels import kernel
from hydrouc.river.heads import gross_heads_m
from hydrouc.river.week import Week
from hydrouc.tables.combinations import (
    Combination,
    PlantTables,
    all_combinations,
    classes_of,
    count_combinations,
)
from hydrouc.tables.grid import MOST_COMBINATIONS
from hydrouc.tables.outflow import OutflowTables, outflow_tables


@dataclass(frozen=True, eq=False)
class Modes:
    """A mode is a set of running units. A commitment is one mode for each period."""

    week: Week
    plant: int
    tables: PlantTables
    combinations: list[Combination]  # [mode]
    members: Bools  # [mode, unit]
    allowed: Bools  # [mode, period]: enough units, and none of them out
    outflow: OutflowTables  # its first axis is the mode

    @cached_property
    def switch_charge(self) -> Floats:
        """[from mode, to mode]"""
        return switch_charges(self.week, self.plant, self.members, self.members)

    @cached_property
    def first_charge(self) -> Floats:
        """[mode]: the charge for beginning the week in it."""
        before = self.week.running_before(self.plant)[None]
        return np.asarray(switch_charges(self.week, self.plant, before, self.members)[0])

    @cached_property
    def worth_per_mw(self) -> Floats:
        """[period]"""
        return worth_per_mw(self.week)

    def needed_m3s(self, gross_m: Floats) -> Floats:
        """[period]: the least flow on which an allowed mode can run."""
        least = self.outflow.least_at(gross_m)[0]
        return np.asarray(np.where(self.allowed, least, np.inf).min(axis=0))

    def values(self, gross_m: Floats, outflow_m3s: Floats, slack: float = 0.0) -> Floats:
        """[mode, period]: the objective's gain, before starts; -inf where the mode cannot be chosen.

        A mode may lack the share `slack` of its least flow. Where every mode lacks more, those that
        lack least stay in, and settling must find the water.
        """
        least_m3s, least_mw = self.outflow.least_at(gross_m)
        power = np.where(self.worth_per_mw < 0, least_mw, self.outflow.best_at(gross_m, outflow_m3s))
        lack = np.where(self.allowed, least_m3s - (1 + slack) * outflow_m3s, np.inf)
        return np.where(lack <= lack.min(axis=0).clip(0) + 1e-5, self.worth_per_mw * power, -np.inf)


def plant_modes(week: Week, plant: int, tables: PlantTables) -> Modes:
    classes = interchangeable_units(week, plant, tables)
    if tables.exhaustive and count_combinations(classes) <= MOST_COMBINATIONS:
        combinations = all_combinations(classes)
    else:
        combinations = _shortlist(week, plant, tables)
    members = np.zeros((len(combinations), len(tables.unit_keys)), dtype=bool)
    for mode, units in enumerate(combinations):
        members[mode, list(units)] = True
    allowed = allowed_periods(week, plant, members)
    used = np.flatnonzero(allowed.any(axis=1))
    combinations = [combinations[mode] for mode in used]
    return Modes(
        week, plant, tables, combinations, members[used], allowed[used], outflow_tables(tables, combinations)
    )


def _shortlist(week: Week, plant: int, tables: PlantTables) -> list[Combination]:
    """Merit orders, and those that begin with the units that must run or are already running."""
    running, must_run = week.running_before(plant), week.must_run(plant)
    found: dict[frozenset[int], Combination] = {}
    for available, periods in availability_sets(week, plant):
        chains = tables.merit_chains(available)
        for bound in np.unique(must_run[:, periods].T, axis=0):
            order = sorted(
                tables.merit_order(available), key=list(zip(~bound, ~running, strict=True)).__getitem__
            )
            chains += [tuple(order[: count + 1]) for count in range(len(order))]
        for units in chains:
            found.setdefault(frozenset(units), units)
    return list(found.values())


def switch_charges(week: Week, plant: int, before: Bools, after: Bools) -> Floats:
    """[set before, set after]: the starts and stops between sets of running units, each [set, unit]."""
    return np.asarray(
        (~before * week.start_charges(plant)) @ after.T + (before * week.stop_charges(plant)) @ ~after.T
    )


def worth_per_mw(week: Week) -> Floats:
    """[period]. At a price of exactly 0 a token worth makes running, if it is free, better than spilling."""
    # The tables have no use for a demand, and take it as a week of energy.
    worth = week.hours * (1.0 if week.objective == "demand" else week.value_per_mwh())
    return np.where(worth == 0, 1e-7 * (np.abs(worth).mean() or 1.0), worth)


def availability_sets(week: Week, plant: int) -> list[tuple[list[int], Ints]]:
    """Each set of available units that the week has, with its periods."""
    periods = classes_of(range(week.periods), [row.tobytes() for row in week.available(plant).T].__getitem__)
    return [(np.flatnonzero(week.available(plant)[:, some[0]]).tolist(), np.array(some)) for some in periods]


def interchangeable_units(week: Week, plant: int, tables: PlantTables) -> list[list[int]]:
    """Classes of units alike in physics, charges, outages and duty to run; those already running first."""
    running, states = week.running_before(plant), np.hstack([week.available(plant), week.must_run(plant)])
    charges = np.column_stack([week.start_charges(plant), week.stop_charges(plant)])
    turbines = [index for index, unit in enumerate(tables.plant.units) if unit.generates]
    units = sorted(turbines, key=lambda unit: not running[unit])
    return classes_of(units, lambda unit: (tables.unit_keys[unit], *charges[unit], states[unit].tobytes()))


def allowed_periods(week: Week, plant: int, members: Bools) -> Bools:
    """[set, period] for sets of running units [set, unit]."""
    enough = members.sum(axis=1)[:, None] >= week.fewest_units(plant)
    return np.asarray(enough & ~(members @ ~week.available(plant)) & ~(~members @ week.must_run(plant)))


def best_commitment(week: Week, modes: list[Modes], outflow_m3s: Floats) -> Ints:
    """[plant, period]"""
    values = (
        plant.values(*at)
        for plant, *at in zip(modes, gross_heads_m(week, outflow_m3s), outflow_m3s, strict=True)
    )
    return np.array([best_path(plant, gains)[0] for plant, gains in zip(modes, values, strict=True)])


def best_path(modes: Modes, values: Floats) -> tuple[Ints, float]:
    """The commitment that earns most after starts, and what it earns; `values` is [mode, period]."""
    path, total = _best_path(np.ascontiguousarray(values.T), modes.switch_charge, modes.first_charge)
    return path, float(total)


@kernel
def _best_path(values: Floats, switch_charge: Floats, first_charge: Floats) -> tuple[Ints, float]:
    periods, modes = values.shape
    best = np.empty((periods, modes))
    came_from = np.zeros((periods, modes), np.int64)
    for mode in range(modes):
        best[0, mode] = values[0, mode] - first_charge[mode]
    for t in range(1, periods):
        for mode in range(modes):
            arriving, came_from[t, mode] = best[t - 1, mode], mode  # on a tie, stay
            for before in range(modes):
                if best[t - 1, before] - switch_charge[before, mode] > arriving:
                    arriving, came_from[t, mode] = best[t - 1, before] - switch_charge[before, mode], before
            best[t, mode] = arriving + values[t, mode]
    path = np.zeros(periods, np.int64)
    for mode in range(modes):
        if best[-1, mode] > best[-1, path[-1]]:
            path[-1] = mode
    for t in range(periods - 1, 0, -1):
        path[t - 1] = came_from[t, path[t]]
    return path, best[-1, path[-1]]
