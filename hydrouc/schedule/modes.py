"""The combinations among which a plant may choose during one week, and what each is worth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.river.physics import gross_head_m
from hydrouc.river.week import Week
from hydrouc.tables.combinations import (
    MOST_COMBINATIONS,
    Combination,
    PlantTables,
    all_combinations,
    classes_of,
    count_combinations,
)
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
        return np.asarray((~self.members * self.week.start_charges(self.plant)) @ self.members.T)

    @cached_property
    def first_charge(self) -> Floats:
        """[mode]: the charge for beginning the week in it."""
        return np.asarray(
            self.members @ (self.week.start_charges(self.plant) * ~self.week.running_before(self.plant))
        )

    @cached_property
    def worth_per_mw(self) -> Floats:
        """[period]"""
        return worth_per_mw(self.week)

    def needed_m3s(self, volume_hm3: Floats, outflow_m3s: Floats) -> Floats:
        """[period]: the least outflow on which an allowed mode can run, at the head of this operation."""
        least = self.outflow.least_at(gross_head_m(self.tables.plant, volume_hm3, outflow_m3s))[0]
        return np.asarray(np.where(self.allowed, least, np.inf).min(axis=0))

    def values(self, volume_hm3: Floats, outflow_m3s: Floats, slack: float = 0.0) -> Floats:
        """[mode, period]: the objective's gain, before starts; -inf where the mode cannot be chosen.

        A mode may lack the share `slack` of its least flow. Where every mode lacks more, those that
        lack least stay in, and settling must find the water.
        """
        gross = gross_head_m(self.tables.plant, volume_hm3, outflow_m3s)
        least_m3s, least_mw = self.outflow.least_at(gross)
        power = np.where(self.worth_per_mw < 0, least_mw, self.outflow.best_at(gross, outflow_m3s))
        lack = np.where(self.allowed, least_m3s - (1 + slack) * outflow_m3s, np.inf)
        return np.where(lack <= lack.min(axis=0).clip(0) + 1e-5, self.worth_per_mw * power, -np.inf)

    def charges(self, commitment: Ints) -> float:
        return float(
            self.first_charge[commitment[0]] + self.switch_charge[commitment[:-1], commitment[1:]].sum()
        )


def worth_per_mw(week: Week) -> Floats:
    """[period]. At a price of exactly 0 a token worth makes running, if it is free, better than spilling."""
    worth = week.step_hours * week.value_per_mwh()
    return np.where(worth == 0, 1e-7 * (np.abs(worth).mean() or 1e7), worth)


def availability_sets(week: Week, plant: int) -> list[tuple[list[int], Ints]]:
    """Each set of available units that the week has, with its periods."""
    patterns, which = np.unique(week.available(plant), axis=1, return_inverse=True)
    return [
        (np.flatnonzero(pattern).tolist(), np.flatnonzero(which.ravel() == index))
        for index, pattern in enumerate(patterns.T)
    ]


def interchangeable_units(week: Week, plant: int, tables: PlantTables) -> list[list[int]]:
    """Classes of units with the same physics, start charge and outages; those already running first."""
    available, charges, running = week.available(plant), week.start_charges(plant), week.running_before(plant)
    units = sorted(range(len(charges)), key=lambda unit: not running[unit])
    return classes_of(units, lambda unit: (tables.unit_keys[unit], charges[unit], available[unit].tobytes()))


def plant_modes(week: Week, plant: int, tables: PlantTables) -> Modes:
    classes = interchangeable_units(week, plant, tables)
    if tables.exhaustive and count_combinations(classes) <= MOST_COMBINATIONS:
        combinations = all_combinations(classes)
    else:
        combinations = _shortlist(week, plant, tables)
    members = np.zeros((len(combinations), len(tables.unit_keys)), dtype=bool)
    for mode, units in enumerate(combinations):
        members[mode, list(units)] = True
    allowed = ~(members @ ~week.available(plant)) & (members.sum(axis=1)[:, None] >= week.fewest_units(plant))
    used = np.flatnonzero(allowed.any(axis=1))
    combinations = [combinations[mode] for mode in used]
    return Modes(
        week, plant, tables, combinations, members[used], allowed[used], outflow_tables(tables, combinations)
    )


def _shortlist(week: Week, plant: int, tables: PlantTables) -> list[Combination]:
    """Merit orders, one of which keeps the units that are already running."""
    running = week.running_before(plant)
    found: dict[frozenset[int], Combination] = {}
    for available, _ in availability_sets(week, plant):
        order = sorted(tables.merit_order(available), key=lambda unit: not running[unit])
        for units in (*tables.merit_chains(available), *(tuple(order[: n + 1]) for n in range(len(order)))):
            found.setdefault(frozenset(units), units)
    return list(found.values())
