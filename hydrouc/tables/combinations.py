"""The dynamic programme that splits a flow among turbines, and its tables. Power is -inf where none can."""

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hydrouc.arrays import Floats, Singles
from hydrouc.clock import Clock
from hydrouc.kernels import in_parallel, kernel, shares
from hydrouc.river.model import Plant, Unit
from hydrouc.river.physics import unit_power_mw
from hydrouc.river.zones import flow_range_m3s, may_run, operating_zones
from hydrouc.tables.grid import MOST_COMBINATIONS, flow_step_m3s, head_grid_m, locate
from hydrouc.tables.physics_keys import table_physics
from hydrouc.tables.store import Arrays, TableStore, digest

# The least flow of units that cannot run. Finite, so that it can be interpolated.
NEVER_M3S = 1e12
_MOST_STEPS = 2048  # of outflow; more would take memory and gain no accuracy
Combination = tuple[int, ...]  # unit indices, in the order in which the programme adds them


@dataclass(frozen=True, eq=False)
class CombinationTable:
    """The best power of one set of running units by head and flow, with the split that gives it."""

    step_m3s: float
    power_mw: Singles  # [inlet head, step of turbined flow]
    last_unit_steps: NDArray[np.int16]  # [inlet head, step of turbined flow]


@dataclass(frozen=True)
class Built:
    """A note that one entry of the table database had to be computed."""

    kind: str
    units: Combination
    was_damaged: bool


def unit_key(unit: Unit) -> str:
    """Return a hash of a unit's physics, equal for like units whatever their names and start charges."""
    return digest(table_physics(unit))


def classes_of(units: Sequence[int], label: Callable[[int], Hashable]) -> list[list[int]]:
    """Group the units that have the same `label`, in order of first appearance."""
    classes: dict[Hashable, list[int]] = {}
    for unit in units:
        classes.setdefault(label(unit), []).append(unit)
    return list(classes.values())


def count_combinations(classes: list[list[int]]) -> int:
    """Count the sets of running units that differ, given classes of interchangeable units."""
    return math.prod(len(members) + 1 for members in classes)


def all_combinations(classes: list[list[int]]) -> list[Combination]:
    """List the sets of running units that differ: within a class of like units, the first ones run."""
    prefixes = ([members[:count] for count in range(len(members) + 1)] for members in classes)
    return [tuple(itertools.chain(*parts)) for parts in itertools.product(*prefixes)]


class PlantTables:
    """One plant's combination tables, each read from the store or computed when first asked for."""

    def __init__(self, plant: Plant, store: TableStore, clock: Clock) -> None:
        self.plant = plant
        self.store = store
        self.clock = clock
        self.heads_m = head_grid_m(plant)
        self.unit_keys = [unit_key(unit) for unit in plant.units]
        self.steps_m3s = [flow_step_m3s(unit) for unit in plant.units]
        # Both [unit, head]; inf and 0 where the unit cannot generate.
        self.least_flow_m3s, self.most_flow_m3s = np.zeros((2, len(plant.units), len(self.heads_m)))
        for index, unit in enumerate(plant.units):
            self.least_flow_m3s[index], self.most_flow_m3s[index] = flow_range_m3s(unit, self.heads_m)
        turbines = [index for index, unit in enumerate(plant.units) if unit.generates]
        kinds = classes_of(turbines, self.unit_keys.__getitem__)
        self.exhaustive = count_combinations(kinds) <= MOST_COMBINATIONS
        self.built: list[Built] = []
        self.reused: list[str] = []
        self._heads_key = digest(self.heads_m.tolist())
        self._tables: dict[str, CombinationTable] = {}
        self._lattices: dict[tuple[str, float], Singles] = {}

    def merit_order(self, units: Sequence[int]) -> list[int]:
        """Sort units best first, by the most power for each m3/s over the upper heads."""

        def merit(unit: int) -> float:
            step = self.steps_m3s[unit]
            lattice = self._lattice(unit, step)[len(self.heads_m) // 2 :, 1:]
            per_m3s = lattice / (step * np.arange(1, lattice.shape[1] + 1))
            return float(per_m3s.max(axis=1, initial=0.0).sum())

        return sorted(units, key=lambda unit: -merit(unit))

    def merit_chains(self, available: Sequence[int]) -> list[Combination]:
        """List the combinations that load the best units first, or those that need least water."""
        by_merit = self.merit_order(available)
        by_thirst = sorted(by_merit, key=lambda unit: self.plant.units[unit].flow_m3s[0])
        chains = [tuple(by_merit[:count]) for count in range(len(by_merit) + 1)]
        return chains + [tuple(by_thirst[:count]) for count in range(1, max(self.plant.min_units, 1) + 1)]

    def candidates(self, available: Sequence[int]) -> list[Combination]:
        """List the combinations that the surfaces maximise over."""
        if self.exhaustive:
            return all_combinations(classes_of(available, self.unit_keys.__getitem__))
        return self.merit_chains(available)

    def key(self, units: Combination) -> str:
        """Return the hash under which a combination's table is stored."""
        units = self._ordered(units)
        return digest(self._heads_key, self._step(units), [self.unit_keys[unit] for unit in units])

    def table(self, units: Combination) -> CombinationTable:
        """Return a combination's table, computing and storing it if need be."""
        units = self._ordered(units)
        step = self._step(units)
        if not units:
            nothing = np.zeros((len(self.heads_m), 1), np.float32)
            return CombinationTable(step, nothing, nothing.astype(np.int16))
        key = self.key(units)
        if key not in self._tables:
            arrays = self.entry("combination", key, units, lambda: self._compute(units))
            self._tables[key] = CombinationTable(step, arrays["power_mw"], arrays["last_unit_steps"])
        return self._tables[key]

    def split_m3s(self, units: Combination, head: NDArray[np.int64], steps: NDArray[np.int64]) -> Floats:
        """Return the best flow of each unit at given nodes of the table, [unit of the plant, point]."""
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
        """Compute a table by adding the last unit to the table of the others."""
        step = self._step(units)
        power, steps = add_unit(self.table(units[:-1]).power_mw, self._lattice(units[-1], step))
        flows = step * np.arange(power.shape[1])
        return {"inlet_head_m": self.heads_m, "flow_m3s": flows, "power_mw": power, "last_unit_steps": steps}

    def _ordered(self, units: Combination) -> Combination:
        """Put the unit with the widest step first, so a table has the step of the one it is built from."""
        if not self.exhaustive:
            return units
        return tuple(sorted(units, key=lambda unit: (-self.steps_m3s[unit], self.unit_keys[unit])))

    def _step(self, units: Combination) -> float:
        """Return the flow step of a combination's table."""
        return self.steps_m3s[units[0]] if self.exhaustive and units else max(self.steps_m3s, default=1.0)

    def _lattice(self, unit: int, step_m3s: float) -> Singles:
        """Return one unit's power by head and flow step, cached."""
        key = (self.unit_keys[unit], step_m3s)
        if key not in self._lattices:
            self._lattices[key] = unit_lattice_mw(self.plant.units[unit], self.heads_m, step_m3s)
        return self._lattices[key]


def unit_lattice_mw(unit: Unit, heads_m: Floats, step_m3s: float) -> Singles:
    """Return one unit's power at whole steps of flow, [head, step].

    A zone's top seldom falls on a step. The step above it takes the top's power, as if the
    remainder were spilled: full load is then exact, and no narrow zone is lost.
    """
    flows = step_m3s * np.arange(math.ceil(unit.flow_m3s[1] / step_m3s) + 1, dtype=np.float64)
    inlet = heads_m[:, None]
    power = np.where(may_run(unit, flows, inlet), unit_power_mw(unit, flows, inlet), -np.inf)
    tops = operating_zones(unit, heads_m)[..., 1]
    head, zone = np.nonzero(np.isfinite(tops))
    top = tops[head, zone]
    np.maximum.at(power, (head, np.ceil(top / step_m3s).astype(int)), unit_power_mw(unit, top, heads_m[head]))
    return power.astype(np.float32)


def add_unit(others_mw: Singles, unit_mw: Singles) -> tuple[Singles, NDArray[np.int16]]:
    """Return the best power with one more unit running, and that unit's steps of flow; both [head, step]."""
    shape = (len(unit_mw), others_mw.shape[1] + unit_mw.shape[1] - 1)
    power, steps = np.full(shape, -np.inf, np.float32), np.zeros(shape, np.int32)
    hands = shares(shape[0])
    in_parallel(lambda hand: _convolve(others_mw, unit_mw, power, steps, hand.start, hand.step), hands)
    return power, steps.astype(np.int16)


@kernel
def _convolve(
    others_mw: Singles, unit_mw: Singles, power_mw: Singles, steps: NDArray[np.int32], first: int, stride: int
) -> None:
    """Fill `power_mw` and `steps` by a max-plus convolution along flow, at every `stride`-th head."""
    for head in range(first, len(unit_mw), stride):
        low, high = 0, others_mw.shape[1]
        while low < high and others_mw[head, low] == -np.inf:
            low += 1
        others = others_mw[head, low:]
        for step in range(unit_mw.shape[1]):
            own = unit_mw[head, step]
            if own == -np.inf:
                continue
            # Slices from 0 and a branch-free body let the compiler use vector instructions.
            best, choice = power_mw[head, low + step :], steps[head, low + step :]
            for i in range(len(others)):
                total, so_far, chosen = others[i] + own, best[i], choice[i]
                choice[i] = np.int32(step) if total > so_far else chosen
                best[i] = total if total > so_far else so_far


@dataclass(frozen=True, eq=False)
class OutflowTables:
    """Each combination's best power and flow limits against gross head and outflow, spill included."""

    heads_m: Floats
    step_m3s: float
    best_mw: Singles  # [combination, gross head, step of outflow]; constant past the last step
    least_m3s: Floats  # [combination, gross head]; below it `best_mw` is only a smooth continuation
    least_mw: Floats  # [combination, gross head], the power at the least flow
    most_m3s: Floats  # [combination, gross head], the most that the units can take

    def best_at(self, gross_m: Floats, outflow_m3s: Floats) -> Floats:
        """Interpolate the best power at given heads and outflows, [combination, ...]."""
        head, up = locate(self.heads_m, gross_m)
        step, on = locate(self.step_m3s * np.arange(self.best_mw.shape[2], dtype=np.float64), outflow_m3s)
        below = (1 - on) * self.best_mw[:, head, step] + on * self.best_mw[:, head, step + 1]
        above = (1 - on) * self.best_mw[:, head + 1, step] + on * self.best_mw[:, head + 1, step + 1]
        return np.asarray((1 - up) * below + up * above)

    def least_at(self, gross_m: Floats) -> tuple[Floats, Floats]:
        """Interpolate the least flow and the power there at given heads, both [combination, ...]."""
        head, up = locate(self.heads_m, gross_m)
        flow = (1 - up) * self.least_m3s[:, head] + up * self.least_m3s[:, head + 1]
        power = (1 - up) * self.least_mw[:, head] + up * self.least_mw[:, head + 1]
        return np.where(flow > 1e-6 * NEVER_M3S, NEVER_M3S, flow), power


def outflow_tables(tables: PlantTables, combinations: Sequence[Combination]) -> OutflowTables:
    """Convert combination tables from inlet head and turbined flow to gross head and outflow."""
    plant, heads = tables.plant, tables.heads_m
    sources = [tables.table(units) for units in combinations]
    capacity = max(table.step_m3s * table.power_mw.shape[1] for table in sources)
    step = max(*(table.step_m3s for table in sources), 2.0 ** math.ceil(math.log2(capacity / _MOST_STEPS)))
    outflows = step * np.arange(math.ceil(capacity / step) + 1)
    best = np.empty((len(sources), len(heads), len(outflows)), np.float32)
    least_m3s, least_mw = _least_operation(tables, combinations)
    for row, table in enumerate(sources):
        power = by_outflow_mw(table.power_mw, heads, table.step_m3s, plant.loss_coefficient)
        power = power[:, np.minimum(outflows / table.step_m3s, power.shape[1] - 1).astype(int)]
        share = np.minimum(outflows / np.maximum(least_m3s[row, :, None], 1e-9), 1.0)
        best[row] = np.maximum(power, share * least_mw[row, :, None])
    most_m3s = np.array([tables.most_flow_m3s[list(units)].sum(axis=0) for units in combinations])
    for most in most_m3s:
        most[:] = np.interp(heads - plant.loss_coefficient * most**2, heads, most)
    return OutflowTables(heads, step, best, least_m3s, least_mw, most_m3s)


def _least_operation(tables: PlantTables, combinations: Sequence[Combination]) -> tuple[Floats, Floats]:
    """Return each combination's least flow and its power there, [combination, gross head]."""
    plant, heads = tables.plant, tables.heads_m
    unit_least = np.minimum(tables.least_flow_m3s, NEVER_M3S)
    flows, powers = np.zeros((2, len(combinations), len(heads)))
    for row, units in enumerate(combinations):
        turbined = sum(np.minimum(unit_least[unit], plant.units[unit].flow_m3s[1]) for unit in units)
        inlet = heads - plant.loss_coefficient * turbined**2
        for unit in units:
            flow = np.interp(inlet, heads, unit_least[unit])
            runs = flow <= plant.units[unit].flow_m3s[1] + 1e-6
            flows[row] += np.where(runs, flow, NEVER_M3S)
            powers[row] += unit_power_mw(plant.units[unit], np.where(runs, flow, 0.0), inlet)
    return flows, powers


@kernel
def by_outflow_mw(inlet_mw: Singles, heads_m: Floats, step_m3s: float, loss_coefficient: float) -> Singles:
    """Return the best power [gross head, step of outflow] when any part of the outflow may be spilled."""
    at_most = inlet_mw.copy()
    for head in range(len(heads_m)):
        for step in range(1, inlet_mw.shape[1]):
            at_most[head, step] = max(at_most[head, step], at_most[head, step - 1])
    power = at_most.copy()
    for head in range(len(heads_m)):
        best, above = -np.inf, head
        for step in range(inlet_mw.shape[1]):
            inlet = heads_m[head] - loss_coefficient * (step * step_m3s) ** 2
            while above > 0 and heads_m[above - 1] >= inlet:
                above -= 1
            if inlet == heads_m[above]:
                best = max(best, at_most[above, step])
            elif above > 0 and min(at_most[above - 1, step], at_most[above, step]) > -np.inf:
                share = (heads_m[above] - inlet) / (heads_m[above] - heads_m[above - 1])
                best = max(best, (1 - share) * at_most[above, step] + share * at_most[above - 1, step])
            power[head, step] = best
    return power
