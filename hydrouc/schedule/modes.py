"""The sets of units (modes) that a plant may run in a week, their worth, and the best sequence of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.kernels import kernel
from hydrouc.river.routing import gross_heads_m
from hydrouc.river.week import Week
from hydrouc.tables.combinations import (
    Combination,
    OutflowTables,
    PlantTables,
    all_combinations,
    classes_of,
    count_combinations,
    outflow_tables,
)
from hydrouc.tables.grid import MOST_COMBINATIONS


@dataclass(frozen=True, eq=False)
class Modes:
    """The sets of running units (modes) that one plant may choose in a week, with their tables."""

    week: Week
    plant: int
    tables: PlantTables
    combinations: list[Combination]  # [mode]
    members: Bools  # [mode, unit]
    allowed: Bools  # [mode, period]: enough units, and none of them out
    outflow: OutflowTables  # its first axis is the mode

    @cached_property
    def switch_charge(self) -> Floats:
        """The charge for the starts and stops between two modes, [from mode, to mode]."""
        return switch_charges(self.week, self.plant, self.members, self.members)

    @cached_property
    def first_charge(self) -> Floats:
        """The charge for beginning the week in each mode."""
        before = self.week.running_before(self.plant)[None]
        return np.asarray(switch_charges(self.week, self.plant, before, self.members)[0])

    @cached_property
    def worth_per_mw(self) -> Floats:
        """What one MW adds to the objective in each period."""
        return worth_per_mw(self.week)

    def needed_m3s(self, gross_m: Floats) -> Floats:
        """Return the least flow on which an allowed mode can run, [period]."""
        least = self.outflow.least_at(gross_m)[0]
        return np.asarray(np.where(self.allowed, least, np.inf).min(axis=0))

    def values(self, gross_m: Floats, outflow_m3s: Floats, slack: float = 0.0) -> Floats:
        """Return the objective's gain before starts, [mode, period]; -inf where a mode cannot be chosen.

        A mode may lack the share `slack` of its least flow. Where every mode lacks more, those that
        lack least stay in, and settling must find the water.
        """
        least_m3s, least_mw = self.outflow.least_at(gross_m)
        power = np.where(self.worth_per_mw < 0, least_mw, self.outflow.best_at(gross_m, outflow_m3s))
        lack = np.where(self.allowed, least_m3s - (1 + slack) * outflow_m3s, np.inf)
        return np.where(lack <= lack.min(axis=0).clip(0) + 1e-5, self.worth_per_mw * power, -np.inf)


def plant_modes(week: Week, plant: int, tables: PlantTables) -> Modes:
    """Return a plant's modes for the week: every distinct combination, or a shortlist if there are many."""
    classes = interchangeable_units(week, plant, tables)
    if tables.exhaustive and count_combinations(classes) <= MOST_COMBINATIONS:
        combinations = all_combinations(classes)
    else:
        combinations = _shortlist(week, plant, tables)
    members = np.array([np.isin(np.arange(len(tables.unit_keys)), units) for units in combinations])
    allowed = allowed_periods(week, plant, members)
    used = np.flatnonzero(allowed.any(axis=1))
    combinations = [combinations[mode] for mode in used]
    outflow = outflow_tables(tables, combinations)
    return Modes(week, plant, tables, combinations, members[used], allowed[used], outflow)


def _shortlist(week: Week, plant: int, tables: PlantTables) -> list[Combination]:
    """List the merit orders, and those that begin with the units that must run or are already running."""
    running, must_run = week.running_before(plant), week.must_run(plant)
    found: dict[frozenset[int], Combination] = {}
    for available, periods in availability_sets(week, plant):
        chains = tables.merit_chains(available)
        for bound in np.unique(must_run[:, periods].T, axis=0):
            urgency = list(zip(~bound, ~running, strict=True))
            order = sorted(tables.merit_order(available), key=urgency.__getitem__)
            chains += [tuple(order[: count + 1]) for count in range(len(order))]
        for units in chains:
            found.setdefault(frozenset(units), units)
    return list(found.values())


def switch_charges(week: Week, plant: int, before: Bools, after: Bools) -> Floats:
    """Return the charges for starts and stops between sets [set, unit], as [set before, set after]."""
    starts = (~before * week.start_charges(plant)) @ after.T
    return np.asarray(starts + (before * week.stop_charges(plant)) @ ~after.T)


def worth_per_mw(week: Week) -> Floats:
    """Return what one MW adds to the objective in each period.

    At a price of exactly 0 a token worth makes running, if it is free, better than spilling.
    """
    # The tables have no use for a demand, and take it as a week of energy.
    worth = week.hours * (1.0 if week.objective == "demand" else week.value_per_mwh())
    return np.where(worth == 0, 1e-7 * (np.abs(worth).mean() or 1.0), worth)


def availability_sets(week: Week, plant: int) -> list[tuple[list[int], Ints]]:
    """List each set of available units that the week has, with its periods."""
    periods = classes_of(range(week.periods), [row.tobytes() for row in week.available(plant).T].__getitem__)
    return [(np.flatnonzero(week.available(plant)[:, some[0]]).tolist(), np.array(some)) for some in periods]


def interchangeable_units(week: Week, plant: int, tables: PlantTables) -> list[list[int]]:
    """Group the units alike in physics, charges, outages and duty to run; those running first."""
    running, states = week.running_before(plant), np.hstack([week.available(plant), week.must_run(plant)])
    charges = np.column_stack([week.start_charges(plant), week.stop_charges(plant)])
    turbines = [index for index, unit in enumerate(tables.plant.units) if unit.generates]
    units = sorted(turbines, key=lambda unit: not running[unit])
    return classes_of(units, lambda unit: (tables.unit_keys[unit], *charges[unit], states[unit].tobytes()))


def allowed_periods(week: Week, plant: int, members: Bools) -> Bools:
    """Mark when each set of running units [set, unit] is allowed, [set, period]."""
    enough = members.sum(axis=1)[:, None] >= week.fewest_units(plant)
    return np.asarray(enough & ~(members @ ~week.available(plant)) & ~(~members @ week.must_run(plant)))


def best_commitment(week: Week, modes: list[Modes], outflow_m3s: Floats) -> Ints:
    """Return the modes [plant, period] that earn most from given outflows, after starts and stops."""
    plants = zip(modes, gross_heads_m(week, outflow_m3s), outflow_m3s, strict=True)
    return np.array([best_path(own, own.values(gross, outflow))[0] for own, gross, outflow in plants])


def best_path(modes: Modes, values: Floats) -> tuple[Ints, float]:
    """Return one plant's best sequence of modes after starts, and its gain; `values` is [mode, period]."""
    path, total = _best_path(np.ascontiguousarray(values.T), modes.switch_charge, modes.first_charge)
    return path, float(total)


@kernel
def _best_path(values: Floats, switch_charge: Floats, first_charge: Floats) -> tuple[Ints, float]:
    """Find the best sequence of modes by dynamic programming; `values` is [period, mode]."""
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
