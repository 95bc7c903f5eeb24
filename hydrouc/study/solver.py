"""Solves one week after another. Each model is built once, and then only updated."""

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
from hydrouc.study.model import DEFAULT_GAP as DEFAULT_GAP
from hydrouc.study.model import Study, StudyCluster
from hydrouc.system.audit import Ledger, audit
from hydrouc.system.diagnosis import explanation
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.formulation import build, layout_of
from hydrouc.system.model import Area, System
from hydrouc.system.programme import DispatchModel

_OFF_MW = 0.01
_WHOLE = 1e-7  # a count this near above a whole number is that number


@cache
def _blocks(hours: int, length: int) -> tuple[Ints, Ints, Ints]:
    """The hours in their order after each shift [shift, place]; and each block's first place and size."""
    wrapped = max(0, min(length, hours - length))
    firsts = np.array([*range(0, hours - wrapped, length), *([hours - wrapped] if wrapped else [])])
    orders = (np.arange(wrapped + 1)[:, None] + np.arange(hours)) % hours
    return orders, firsts, np.diff(firsts, append=hours)


def held_in_blocks(units: Floats, length: int) -> Floats:
    """[cluster, hour]: the most units of each block, with the blocks shifted so that this sums least."""
    orders, firsts, sizes = _blocks(units.shape[1], length)
    peaks = np.maximum.reduceat(units[:, orders], firsts, axis=2)  # [cluster, shift, block]
    best, rows = (peaks @ sizes).argmin(axis=1), np.arange(len(units))
    held = np.empty(units.shape)
    held[rows[:, None], orders[best]] = peaks[rows, best].repeat(sizes, axis=1)
    return held


def fast_floors(
    clusters: Sequence[StudyCluster], systems: Sequence[System], power_mw: Floats
) -> list[System]:
    """The week's systems with the least power of the units that the first pass [cluster, hour] needs."""
    by_length = defaultdict[int, list[int]](list)
    for row, each in enumerate(clusters):
        if each.unit_min_mw >= _OFF_MW and each.unit_max_mw > 0:
            by_length[max(each.min_up_hours, each.min_down_hours)].append(row)
    if not by_length:
        return list(systems)
    raised, periods = [list(system.clusters) for system in systems], systems[0].periods
    for length, rows in by_length.items():
        sizes = np.array([(clusters[row].unit_min_mw, clusters[row].unit_max_mw) for row in rows])
        units = np.ceil((given := power_mw[rows]) / sizes[:, 1:] - _WHOLE) * (given >= _OFF_MW)
        floors_mw = sizes[:, :1] * (held_in_blocks(units, length) if length > 1 else units)
        for row, floors in zip(rows, floors_mw.reshape(len(rows), -1, periods), strict=True):
            for parts, floor in zip(raised, floors, strict=True):
                least = np.minimum(np.maximum(floor, parts[row].least_mw), parts[row].available_mw)
                parts[row] = replace(parts[row], least_mw=least)
    return [replace(system, clusters=tuple(parts)) for system, parts in zip(systems, raised, strict=True)]


def accurate_floors(system: System, running: Floats, solve: Callable[[System], Dispatch]) -> System:
    """With the fewest whole units that cover `running` [cluster, hour] and keep the minimum times."""
    if not system.clusters:
        return system
    least, zeros = np.ceil(running - _WHOLE), np.zeros(system.periods)
    timed = [
        row for row, each in enumerate(system.clusters) if max(each.min_up_hours, each.min_down_hours) > 1
    ]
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
        alone = System(
            system.name, 1.0, (Area("", zeros),), zeros, clusters=counted, counting="relaxed", cyclic=True
        )
        least[timed] = np.ceil(solve(alone).cluster_running - _WHOLE)
    clusters = tuple(
        replace(
            each,
            least_running=units,
            available_mw=np.maximum(each.available_mw, each.unit_min_mw * each.units_for(each.available_mw)),
        )
        for each, units in zip(system.clusters, least, strict=True)
    )
    return replace(system, clusters=clusters)


_KEPT_MODELS = 4
_RUNS_MW = 1e-6
_BUILDING = threading.Lock()  # Pyomo has global state, and a cluster's worker may have several threads


@dataclass(frozen=True, eq=False)
class Pass:
    """The optimum of one system. Prices and reduced costs are with any whole numbers fixed."""

    system: System
    dispatch: Dispatch
    bound: float  # no dispatch costs less; it is the cost unless there are whole numbers
    point: Point
    programme: DispatchModel  # only to find columns and rows: it has moved on to other weeks

    @property
    def cost(self) -> float:
        return self.point.cost

    @property
    def price_per_mwh(self) -> Floats:
        """[area, hour]"""
        return self.programme.prices_per_mwh(self.point)[0]

    def reduced_costs(self, name: str) -> Floats:
        """[part, hour]: the cost of one more unit on the limit that holds each variable of this name.

        Of `link_flow`, the negative ones belong to the forward capacity and the positive ones to the
        backward. That of `store_gain` in the first hour is the cost of one more MWh of initial level.
        """
        assert self.point.reduced_costs is not None
        return self.point.reduced_costs[self.programme.grid(name)]


@dataclass(frozen=True, eq=False)
class Solved:
    """Of a week; or of a day, if each is optimised alone."""

    first: Pass
    last: Pass  # it has passed the audit
    excess_mw: Floats  # [area, hour], as the audit finds it: a surplus, or less than 0 for a deficit


class WeekSolver:
    """It may serve any studies. `week_seconds` ends each search for whole numbers short of the `gap`."""

    def __init__(
        self, gap: float = DEFAULT_GAP, week_seconds: float | None = None, explains: bool = True
    ) -> None:
        self.explains = explains  # which limits conflict in a week without a dispatch; that takes a new model
        self.gap, self.week_seconds = gap, week_seconds
        self.highs_seconds = 0.0
        self._programmes: dict[Hashable, DispatchModel] = {}

    def forget(self) -> None:
        """Keep the models but not their bases, so that what follows does not depend on what came before."""
        for programme in self._programmes.values():
            programme.handed.unload()

    def first_pass(self, system: System, clock: Clock) -> Pass:
        """With the uplift, and with reduced costs. It is not audited."""
        return self._optimum(system.uplifted(), clock, reduced=True)

    def week(self, study: Study, systems: list[System], clock: Clock) -> list[Solved]:
        """Both passes of `Year.systems`."""
        return [audited(*each) for each in self.passes(study, systems, clock)]

    def passes(self, study: Study, systems: list[System], clock: Clock) -> list[tuple[Pass, Pass]]:
        """The first and the last of each system. They do not count until they are `audited`."""
        if study.one_way and study.commitment == "milp":
            systems = [_one_way(system) for system in systems]
        firsts = [self._optimum(system.uplifted(), clock) for system in systems]
        lasts = firsts
        if study.second_pass and study.commitment != "milp":
            lasts = [
                first if floored is system and not _has_uplift(system) else self._optimum(floored, clock)
                for first, system, floored in zip(
                    firsts, systems, self._floored(study, systems, firsts, clock), strict=True
                )
            ]
        if study.one_way:
            lasts = [self._turned_one_way(last, clock) for last in lasts]
        return list(zip(firsts, lasts, strict=True))

    def _floored(self, study: Study, systems: list[System], firsts: list[Pass], clock: Clock) -> list[System]:
        if study.commitment == "fast":
            return fast_floors(
                study.clusters, systems, np.hstack([each.dispatch.cluster_mw for each in firsts])
            )
        return [
            accurate_floors(
                system, first.dispatch.cluster_running, lambda s: self._optimum(s, clock).dispatch
            )
            for system, first in zip(systems, firsts, strict=True)
        ]

    def _turned_one_way(self, found: Pass, clock: Clock) -> Pass:
        """Where a store runs both ways, bar the one that moves its level less. Each round bars some."""
        while (both := np.minimum(found.dispatch.input_mw, found.dispatch.output_mw) > _RUNS_MW).any():
            stores = []
            for store, hours, taken, given in zip(
                found.system.stores, both, found.dispatch.input_mw, found.dispatch.output_mw, strict=True
            ):
                fills = (store.input_efficiency * taken > store.output_factor * given) & (
                    store.min_output_mw <= 0
                )
                stores.append(
                    replace(
                        store,
                        max_output_mw=np.where(hours & fills, 0.0, store.max_output_mw),
                        max_input_mw=np.where(hours & ~fills, 0.0, store.max_input_mw),
                    )
                )
            found = self._optimum(replace(found.system, stores=tuple(stores)), clock)
        return replace(found, system=_one_way(found.system))

    def _programme(self, system: System, clock: Clock) -> DispatchModel:
        layout = layout_of(system)
        known = self._programmes.pop(layout, None)
        if (programme := known) is None:
            clock.check()
            with _BUILDING, _uncollected():
                programme = DispatchModel(system, [], build(system, [], (), self.gap, blank=True))
            if len(self._programmes) == _KEPT_MODELS:
                del self._programmes[next(iter(self._programmes))]
        self._programmes[layout] = programme  # the last is the latest used
        programme.update(system, whole=known is None)
        return programme

    def _optimum(self, system: System, clock: Clock, reduced: bool = False) -> Pass:
        programme = self._programme(system, clock)
        handed = programme.handed
        before, limits, bound, point = handed.highs_seconds, handed.limits, None, None
        if handed.integer.any():
            seconds = min(clock.remaining_seconds, self.week_seconds or np.inf)
            point, bound = handed.search(limits, Clock(seconds, parent=clock), self.gap)
            if point is None and bound < np.inf:
                raise OutOfTimeError
            if point is not None:
                point = handed.relax(programme.fixed(point), clock, cold_start=True, reduced=reduced)
        else:
            point = handed.relax(limits, clock, reduced=reduced)
        self.highs_seconds += handed.highs_seconds - before
        if point is None:
            with _BUILDING:
                raise NoScheduleError(explanation(system, [], (), clock) if self.explains else "no dispatch")
        bound = point.cost if bound is None else min(bound, point.cost)
        return Pass(system, programme.dispatch(point), bound, point, programme)


@contextmanager
def _uncollected() -> Iterator[None]:
    """Building makes many objects and little garbage; looking for that would take a third of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _has_uplift(system: System) -> bool:
    return any(area.uplift_mw is not None and area.uplift_mw.any() for area in system.areas)


def _one_way(system: System) -> System:
    return replace(system, stores=tuple(replace(store, one_way=True) for store in system.stores))


def audited(first: Pass, last: Pass) -> Solved:
    ledger = Ledger(last.system, last.dispatch)
    if faults := audit(last.system, last.dispatch, ledger):
        raise SolverError(f"the solver's dispatch fails the audit: {faults[0]}")
    return Solved(first, last, ledger.excess_mw)
