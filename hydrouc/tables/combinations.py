"""One plant's combination tables: read from the database, or built from the table with a unit fewer."""

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hydrouc.arrays import Floats, Singles
from hydrouc.clock import Clock
from hydrouc.river.model import Plant, Unit
from hydrouc.river.zones import flow_range_m3s
from hydrouc.tables.grid import MOST_COMBINATIONS, flow_step_m3s, head_grid_m
from hydrouc.tables.physics_keys import table_physics
from hydrouc.tables.programme import add_unit, unit_lattice_mw
from hydrouc.tables.store import Arrays, TableStore, digest

Combination = tuple[int, ...]  # unit indices, in the order in which the programme adds them


@dataclass(frozen=True, eq=False)
class CombinationTable:
    step_m3s: float
    power_mw: Singles  # [inlet head, step of turbined flow]
    last_unit_steps: NDArray[np.int16]  # [inlet head, step of turbined flow]


@dataclass(frozen=True)
class Built:
    kind: str
    units: Combination
    was_damaged: bool


def unit_key(unit: Unit) -> str:
    """Equal for units that behave alike, whatever their names and start charges."""
    return digest(table_physics(unit))


def classes_of(units: Sequence[int], label: Callable[[int], Hashable]) -> list[list[int]]:
    classes: dict[Hashable, list[int]] = {}
    for unit in units:
        classes.setdefault(label(unit), []).append(unit)
    return list(classes.values())


def count_combinations(classes: list[list[int]]) -> int:
    return math.prod(len(members) + 1 for members in classes)


def all_combinations(classes: list[list[int]]) -> list[Combination]:
    """Units of one class are interchangeable, so only their number matters: the first ones run."""
    prefixes = ([members[:count] for count in range(len(members) + 1)] for members in classes)
    return [tuple(itertools.chain(*parts)) for parts in itertools.product(*prefixes)]


class PlantTables:
    def __init__(self, plant: Plant, store: TableStore, clock: Clock) -> None:
        self.plant, self.store, self.clock = plant, store, clock
        self.heads_m = head_grid_m(plant)
        self.unit_keys = [unit_key(unit) for unit in plant.units]
        self.steps_m3s = [flow_step_m3s(unit) for unit in plant.units]
        # Both [unit, head]; inf and 0 where the unit cannot generate.
        self.least_flow_m3s, self.most_flow_m3s = np.zeros((2, len(plant.units), len(self.heads_m)))
        for index, unit in enumerate(plant.units):
            self.least_flow_m3s[index], self.most_flow_m3s[index] = flow_range_m3s(unit, self.heads_m)
        everyone = classes_of(
            [index for index, unit in enumerate(plant.units) if unit.generates], self.unit_keys.__getitem__
        )
        self.exhaustive = count_combinations(everyone) <= MOST_COMBINATIONS
        self.built: list[Built] = []
        self.reused: list[str] = []
        self._heads_key = digest(self.heads_m.tolist())
        self._tables: dict[str, CombinationTable] = {}
        self._lattices: dict[tuple[str, float], Singles] = {}

    def merit_order(self, units: Sequence[int]) -> list[int]:
        """Best first, by the most power for each m3/s over the upper heads."""

        def merit(unit: int) -> float:
            step = self.steps_m3s[unit]
            lattice = self._lattice(unit, step)[len(self.heads_m) // 2 :, 1:]
            return float(
                (lattice / (step * np.arange(1, lattice.shape[1] + 1))).max(axis=1, initial=0.0).sum()
            )

        return sorted(units, key=lambda unit: -merit(unit))

    def merit_chains(self, available: Sequence[int]) -> list[Combination]:
        """Load the best unit first; or, for when water is short, the one that needs the least."""
        by_merit = self.merit_order(available)
        by_thirst = sorted(by_merit, key=lambda unit: self.plant.units[unit].flow_m3s[0])
        chains = [tuple(by_merit[:count]) for count in range(len(by_merit) + 1)]
        return chains + [tuple(by_thirst[:count]) for count in range(1, max(self.plant.min_units, 1) + 1)]

    def candidates(self, available: Sequence[int]) -> list[Combination]:
        """The combinations that the surfaces maximise over."""
        if self.exhaustive:
            return all_combinations(classes_of(available, self.unit_keys.__getitem__))
        return self.merit_chains(available)

    def key(self, units: Combination) -> str:
        units = self._ordered(units)
        return digest(self._heads_key, self._step(units), [self.unit_keys[unit] for unit in units])

    def table(self, units: Combination) -> CombinationTable:
        units = self._ordered(units)
        if not units:
            nothing = np.zeros((len(self.heads_m), 1), np.float32)
            return CombinationTable(self._step(units), nothing, nothing.astype(np.int16))
        key = self.key(units)
        if key not in self._tables:
            arrays = self.entry("combination", key, units, lambda: self._compute(units))
            self._tables[key] = CombinationTable(
                self._step(units), arrays["power_mw"], arrays["last_unit_steps"]
            )
        return self._tables[key]

    def split_m3s(self, units: Combination, head: NDArray[np.int64], steps: NDArray[np.int64]) -> Floats:
        """[unit of the plant, point]: the best split at the given nodes of the table."""
        flows = np.zeros((len(self.plant.units), len(head)))
        units = self._ordered(units)
        while units:
            table = self.table(units)
            own = table.last_unit_steps[head, steps]
            flows[units[-1]] = table.step_m3s * own
            units, steps = units[:-1], steps - own
        return flows

    def entry(self, kind: str, key: str, units: Combination, compute: Callable[[], Arrays]) -> Arrays:
        """Read an entry, or compute and store it; either way, keep count for the operator."""
        arrays = self.store.read(kind, key)
        if arrays is not None:
            self.reused.append(kind)
            return arrays
        if not self.built:
            self.clock.say(f"Building tables for {self.plant.name}")
        self.clock.check()
        was_damaged = self.store.path(kind, key).exists()
        arrays = compute()
        names = [self.plant.units[unit].name for unit in units]
        self.store.write(kind, key, arrays, self.plant.name, names)
        self.built.append(Built(kind, units, was_damaged))
        return arrays

    def _compute(self, units: Combination) -> Arrays:
        step = self._step(units)
        power, steps = add_unit(self.table(units[:-1]).power_mw, self._lattice(units[-1], step))
        flows = step * np.arange(power.shape[1])
        return {"inlet_head_m": self.heads_m, "flow_m3s": flows, "power_mw": power, "last_unit_steps": steps}

    def _ordered(self, units: Combination) -> Combination:
        """The unit with the widest step goes first, so a table has the step of the one it is built from."""
        if not self.exhaustive:
            return units
        return tuple(sorted(units, key=lambda unit: (-self.steps_m3s[unit], self.unit_keys[unit])))

    def _step(self, units: Combination) -> float:
        return self.steps_m3s[units[0]] if self.exhaustive and units else max(self.steps_m3s, default=1.0)

    def _lattice(self, unit: int, step_m3s: float) -> Singles:
        key = (self.unit_keys[unit], step_m3s)
        if key not in self._lattices:
            self._lattices[key] = unit_lattice_mw(self.plant.units[unit], self.heads_m, step_m3s)
        return self._lattices[key]
