"""Solves a study's weeks in two passes, with Antares' commitment heuristics between them.

Each model is built once, and then only updated.
"""

import gc
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import NoScheduleError
from hydrouc.solvers.compiled import Point, SolverError
from hydrouc.study.model import DEFAULT_GAP, Study, StudyCluster
from hydrouc.system.audit import RELATIVE_TOLERANCE, Ledger, audit
from hydrouc.system.audit.fault import TOLERANCE_MW
from hydrouc.system.diagnosis import explanation
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.dispatch_model import DispatchModel
from hydrouc.system.formulation import build, layout_of
from hydrouc.system.model import Area, System
from hydrouc.system.uplift import has_uplift

_OFF_MW = 0.01  # under this, Antares' fast heuristic takes a cluster to be off
INTEGER_TOLERANCE = 1e-7  # a count this near above an integer is that integer


@cache
def _blocks(hours: int, length: int) -> tuple[Ints, Ints, Ints]:
    """Cut a cyclic week into blocks: return the hours after each shift, and each block's start and size."""
    wrapped = max(0, min(length, hours - length))
    firsts = np.array([*range(0, hours - wrapped, length), *([hours - wrapped] if wrapped else [])])
    orders = (np.arange(wrapped + 1)[:, None] + np.arange(hours)) % hours
    return orders, firsts, np.diff(firsts, append=hours)


def held_in_blocks(units: Floats, length: int) -> Floats:
    """Raise the units [cluster, hour] to their peak in each block, shifted so that the sum is least."""
    orders, firsts, sizes = _blocks(units.shape[1], length)
    peaks = np.maximum.reduceat(units[:, orders], firsts, axis=2)  # [cluster, shift, block]
    best, rows = (peaks @ sizes).argmin(axis=1), np.arange(len(units))
    held = np.empty(units.shape)
    held[rows[:, None], orders[best]] = peaks[rows, best].repeat(sizes, axis=1)
    return held


def fast_floors(
    clusters: Sequence[StudyCluster], systems: Sequence[System], power_mw: Floats
) -> list[System]:
    """Return the systems with floors on power for the units that the first pass [cluster, hour] needs."""
    by_length = defaultdict[int, list[int]](list)
    for row, each in enumerate(clusters):
        if each.unit_min_mw >= _OFF_MW and each.unit_max_mw > 0:
            by_length[max(each.min_up_hours, each.min_down_hours)].append(row)
    if not by_length:
        return list(systems)
    raised, periods = [list(system.clusters) for system in systems], systems[0].periods
    for length, rows in by_length.items():
        sizes = np.array([(clusters[row].unit_min_mw, clusters[row].unit_max_mw) for row in rows])
        units = np.ceil((given := power_mw[rows]) / sizes[:, 1:] - INTEGER_TOLERANCE) * (given >= _OFF_MW)
        floors_mw = sizes[:, :1] * (held_in_blocks(units, length) if length > 1 else units)
        for row, floors in zip(rows, floors_mw.reshape(len(rows), -1, periods), strict=True):
            for parts, floor in zip(raised, floors, strict=True):
                least = np.minimum(np.maximum(floor, parts[row].least_mw), parts[row].available_mw)
                parts[row] = replace(parts[row], least_mw=least)
    return [replace(system, clusters=tuple(parts)) for system, parts in zip(systems, raised, strict=True)]


def accurate_floors(system: System, running: Floats, solve: Callable[[System], Dispatch]) -> System:
    """Return the system with floors on units: the fewest that cover `running` and keep minimum times."""
    if not system.clusters:
        return system
    least, zeros = np.ceil(running - INTEGER_TOLERANCE), np.zeros(system.periods)
    hours = [max(each.min_up_hours, each.min_down_hours) for each in system.clusters]
    timed = [row for row, longest in enumerate(hours) if longest > 1]
    if timed:
        # Only the counts matter here. All available units running is always a solution.
        counted = tuple(
            replace(
                system.clusters[row],
                area=0,
                unit_min_mw=0.0,
                least_mw=zeros,
                cost_per_mwh=zeros,
                fixed_cost_per_hour=1.0,
                start_cost=0.0,
                least_running=least[row],
            )
            for row in timed
        )
        areas = (Area("", zeros),)
        alone = System(system.name, 1.0, areas, zeros, clusters=counted, counting="relaxed", cyclic=True)
        least[timed] = np.ceil(solve(alone).cluster_running - INTEGER_TOLERANCE)
    clusters = tuple(
        replace(
            each,
            least_running=units,
            available_mw=np.maximum(each.available_mw, each.unit_min_mw * each.units_for(each.available_mw)),
        )
        for each, units in zip(system.clusters, least, strict=True)
    )
    return replace(system, clusters=clusters)


_KEPT_MODELS = 4  # the layouts of a week's passes, without the memory growing over many studies
RUNS_MW = 1e-6  # less is the solver's noise
_BUILDING = threading.Lock()  # Pyomo has global state, and a cluster's worker may have several threads


@dataclass(frozen=True, eq=False)
class PassResult:
    """The optimum of one pass over one week or day. Prices and reduced costs are with integers fixed."""

    system: System
    dispatch: Dispatch
    raw_bound: float  # as the solver proved it; the cost itself unless there are integers
    point: Point
    programme: DispatchModel  # only to find columns and rows: it has moved on to other weeks

    @property
    def cost(self) -> float:
        return self.point.cost

    @property
    def cost_tolerance(self) -> float:
        """The error in cost that the audit allows: a share of it, and its MW at the highest price."""
        dearest = float(np.abs(self.price_per_mwh).max())
        return RELATIVE_TOLERANCE * max(abs(self.cost), 1.0) + TOLERANCE_MW * dearest

    @property
    def bound(self) -> float:
        """The proven bound, lowered to the cost if it passes that, which is by `cost_tolerance` at most."""
        return min(self.raw_bound, self.cost)

    @property
    def price_per_mwh(self) -> Floats:
        """The marginal price of energy, as [area, hour]."""
        return self.programme.prices_per_mwh(self.point)[0]

    def reduced_costs(self, name: str) -> Floats:
        """Return the reduced costs [part, hour] of the variables of this name.

        Of `link_flow`, the negative ones belong to the forward capacity and the positive ones to the
        backward. That of `store_gain` in the first hour is the cost of one more MWh of initial level.
        """
        assert self.point.reduced_costs is not None
        return self.point.reduced_costs[self.programme.grid(name)]


class WeekSolver:
    """Solves the weeks of any studies, and keeps their models for the next week of the same layout."""

    def __init__(self, gap: float = DEFAULT_GAP, explains: bool = True) -> None:
        self.gap = gap  # of each search for integers
        self.explains = explains  # which limits conflict in a week without a dispatch; that takes a new model
        self.highs_seconds = 0.0
        self._programmes: dict[Hashable, DispatchModel] = {}

    def forget(self) -> None:
        """Drop the models' bases, so that what follows does not depend on what came before."""
        for programme in self._programmes.values():
            programme.compiled.unload()

    def first_pass(self, system: System, clock: Clock) -> PassResult:
        """Solve a system with its uplift, and with reduced costs. The result is not audited."""
        return self._optimum(system.uplifted(), clock, reduced=True)

    def passes(
        self, study: Study, systems: list[System], clock: Clock
    ) -> list[tuple[PassResult, PassResult]]:
        """Return the first and the last pass of each system. They count only once they are audited."""
        if study.one_way and study.commitment == "milp":
            systems = [_one_way(system) for system in systems]
        firsts = [self._optimum(system.uplifted(), clock) for system in systems]
        lasts = firsts
        if study.second_pass and study.commitment != "milp":
            floored = self._floored(study, systems, firsts, clock)
            lasts = [
                first if second is system and not has_uplift(system) else self._optimum(second, clock)
                for first, system, second in zip(firsts, systems, floored, strict=True)
            ]
        if study.one_way:
            lasts = [self._turned_one_way(last, clock) for last in lasts]
        return list(zip(firsts, lasts, strict=True))

    def _floored(
        self, study: Study, systems: list[System], firsts: list[PassResult], clock: Clock
    ) -> list[System]:
        """Return the second pass's systems, with the floors that the commitment heuristic gives."""
        if study.commitment == "fast":
            power_mw = np.hstack([each.dispatch.cluster_mw for each in firsts])
            return fast_floors(study.clusters, systems, power_mw)
        return [
            accurate_floors(
                system, first.dispatch.cluster_running, lambda s: self._optimum(s, clock).dispatch
            )
            for system, first in zip(systems, firsts, strict=True)
        ]

    def _turned_one_way(self, found: PassResult, clock: Clock) -> PassResult:
        """Solve again until no store runs both ways, barring the way that moves its level less."""
        while (both := np.minimum(found.dispatch.input_mw, found.dispatch.output_mw) > RUNS_MW).any():
            stores = []
            powers_mw = found.dispatch.input_mw, found.dispatch.output_mw
            for store, hours, taken, given in zip(found.system.stores, both, *powers_mw, strict=True):
                gains = store.input_efficiency * taken > store.output_factor * given
                fills = gains & (store.min_output_mw <= 0)
                output_mw = np.where(hours & fills, 0.0, store.max_output_mw)
                input_mw = np.where(hours & ~fills, 0.0, store.max_input_mw)
                stores.append(replace(store, max_output_mw=output_mw, max_input_mw=input_mw))
            found = self._optimum(replace(found.system, stores=tuple(stores)), clock)
        return replace(found, system=_one_way(found.system))

    def _programme(self, system: System, clock: Clock) -> DispatchModel:
        """Return the model of this system's layout, built if need be, and loaded with its numbers."""
        layout = layout_of(system)
        known = self._programmes.pop(layout, None)
        if (programme := known) is None:
            clock.check()
            with _BUILDING, _uncollected():
                programme = DispatchModel(system, [], build(system, [], (), self.gap, blank=True))
            if len(self._programmes) == _KEPT_MODELS:
                del self._programmes[next(iter(self._programmes))]
        self._programmes[layout] = programme  # the last is the latest used
        programme.update(system, blank=known is None)
        return programme

    def _optimum(self, system: System, clock: Clock, reduced: bool = False) -> PassResult:
        """Solve one system. Raises NoScheduleError, or SolverError if its bound is false."""
        programme = self._programme(system, clock)
        compiled = programme.compiled
        before, limits, bound, point = compiled.highs_seconds, compiled.limits, None, None
        if compiled.integer.any():
            point, bound = compiled.search(limits, clock, self.gap)
            if point is None and bound < np.inf:
                raise OutOfTimeError
            if point is not None:
                point = compiled.relax(programme.fixed(point), clock, cold_start=True, reduced=reduced)
        else:
            point = compiled.relax(limits, clock, reduced=reduced)
        self.highs_seconds += compiled.highs_seconds - before
        if point is None:
            with _BUILDING:
                raise NoScheduleError(explanation(system, [], (), clock) if self.explains else "no dispatch")
        bound = point.cost if bound is None else bound
        found = PassResult(system, programme.dispatch(point), bound, point, programme)
        if bound > found.cost and bound - found.cost > found.cost_tolerance:
            raise SolverError(f"the bound {bound:.10g} lies above a cost of {found.cost:.10g}")
        return found


@contextmanager
def _uncollected() -> Iterator[None]:
    """Pause the garbage collector, which would take a third of the time of building a model."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _one_way(system: System) -> System:
    """Return the system with every store barred from filling and emptying in one hour."""
    return replace(system, stores=tuple(replace(store, one_way=True) for store in system.stores))


def audited_excess_mw(found: PassResult, what: str = "the solver's dispatch") -> Floats:
    """Audit a pass, and return each area's surplus [area, hour], which is negative for a deficit.

    Raises SolverError, naming the pass as `what`, if it breaks a rule.
    """
    ledger = Ledger(found.system, found.dispatch)
    if faults := audit(found.system, found.dispatch, ledger):
        raise SolverError(f"{what} fails the audit: {faults[0]}")
    return ledger.excess_mw
