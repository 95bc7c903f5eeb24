"""A Pyomo model that is handed to HiGHS once, and then solved many times with other bounds and more rows."""

import struct
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace

import highspy
import numpy as np
from pyomo import core as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy.sparse import csc_array, csr_array, hstack, vstack

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock
from hydrouc.solvers.linear import SolverError, loaded_highs, run_twice

_Status = highspy.HighsModelStatus
_SLOW_ROWS = 50_000
_NONE = np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Point:
    cost: float
    values: Floats  # [column]
    prices: Floats | None = None  # [row]: the cost of one more unit on its right-hand side
    reduced_costs: Floats | None = None  # [column]: of one more unit on the limit that holds it


@dataclass(frozen=True, eq=False)
class Searched:
    point: Point | None
    bound: float  # inf if the model is infeasible


def _array(numbers: Sequence[float]) -> Floats:
    """HiGHS returns lists, and this is four times as fast as `np.array`."""
    return np.frombuffer(bytearray(struct.pack(f"{len(numbers)}d", *numbers)))


class CompiledModel:
    """It minimises. Every variable has a column, in the order of the model's components."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
        every = list(model.component_data_objects(pyo.Var))
        places = {id(variable): place for place, variable in enumerate(every)}
        used = np.array([places[id(column)] for column in form.columns], np.int64)
        entries, sense = form.A.tocoo(), np.array([row.bound_type for row in form.rows])
        self.matrix = csr_array((entries.data, (entries.row, used[entries.col])), (len(sense), len(every)))
        self.rows = np.array(
            [np.where(sense <= 0, form.rhs, -np.inf), np.where(sense >= 0, form.rhs, np.inf)]
        )
        self.costs, self.constant = np.zeros(len(every)), float(form.c_offset[0])
        self.costs[used] = form.c.toarray()[0]
        limits = np.array([variable.bounds for variable in every], float).T  # None becomes NaN
        # [(low, high), column], with each row in one piece
        self.limits: Floats = np.where(np.isnan(limits), [[-np.inf], [np.inf]], limits).copy(order="C")
        self.whole: Bools = np.array([variable.is_integer() for variable in every])
        self._columns = {
            part.name: places[id(next(iter(part.values())))] + np.arange(len(part))
            for part in model.component_objects(pyo.Var)
            if len(part)
        }
        self._rows = defaultdict[str, list[int]](list)
        for row, entry in enumerate(form.rows):
            if (part := entry.constraint.parent_component()).parent_block() is model:
                self._rows[part.local_name].append(row)
        self._relaxation: highspy.Highs | None = None
        self._loaded_limits = self.limits
        self.highs_seconds = 0.0  # in its calls: taking new limits and costs, solving, and giving the answer

    def columns(self, name: str) -> Ints:
        """Of the variable with this name in the model; none if it has no members."""
        return self._columns.get(name, _NONE)

    def row_numbers(self, name: str) -> Ints:
        """Of a constraint at the model's top level."""
        return np.array(self._rows[name], np.int64)

    def add_rows(self, matrix: csr_array, low: Floats, high: Floats) -> None:
        self.matrix, self.rows = csr_array(vstack([self.matrix, matrix])), np.hstack([self.rows, [low, high]])
        if self._relaxation is not None:
            starts, places = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
            self._relaxation.addRows(len(low), low, high, matrix.nnz, starts, places, matrix.data)

    def add_columns(self, low: Floats, high: Floats) -> Ints:
        """Continuous and free of cost. Earlier points no longer fit."""
        first, count = len(self.costs), len(low)
        self.matrix = csr_array(hstack([self.matrix, csr_array((self.matrix.shape[0], count))]))
        self.costs, self.whole = np.r_[self.costs, np.zeros(count)], np.r_[self.whole, np.zeros(count, bool)]
        self.limits, self._relaxation = np.hstack([self.limits, [low, high]]), None
        return first + np.arange(count)

    def twin(self, rows: Bools | None = None) -> "CompiledModel":
        """A copy with the same columns. With only some `rows`, its `row_numbers` do not hold."""
        other = copy(self)
        other.costs, other.limits, other._relaxation = self.costs.copy(), self.limits.copy(), None
        if rows is not None:
            other.matrix, other.rows = self.matrix[np.flatnonzero(rows)], self.rows[:, rows]
        return other

    def set_costs(self, columns: Ints, costs: Floats | float) -> None:
        self.costs[columns] = costs
        if self._relaxation is not None:
            with self._timed():
                self._relaxation.changeColsCost(len(columns), columns.astype(np.int32), -self.costs[columns])

    @property
    def basis(self) -> highspy.HighsBasis | None:
        """That of the last relaxation."""
        return None if self._relaxation is None else self._relaxation.getBasis()

    def start_from(self, basis: highspy.HighsBasis) -> None:
        if self._relaxation is not None:
            self._relaxation.setBasis(basis)

    def forget(self) -> None:
        """The next relaxation is solved as if it were the first."""
        self._relaxation = None

    def relax(self, limits: Floats, clock: Clock, afresh: bool = False, reduced: bool = True) -> Point | None:
        """The linear relaxation, from the last one's basis unless `afresh`. None if it is infeasible."""
        if (highs := self._relaxation) is None:
            highs = self._relaxation = self._loaded(limits)
            # Ctrl-C is only seen while Python code runs, and a large relaxation takes minutes.
            if self.matrix.shape[0] > _SLOW_ROWS:
                highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(clock.interrupted))
        else:
            changed = np.flatnonzero(np.logical_or(*(limits != self._loaded_limits))).astype(np.int32)
            low, high = limits.take(changed, axis=1)
            with self._timed():
                highs.changeColsBounds(len(changed), changed, low, high)
            # Devex pricing: for a few pivots, exact steepest-edge weights cost more than they save.
            highs.setOptionValue("simplex_dual_edge_weight_strategy", -1 if afresh else 1)
        if afresh:
            highs.clearSolver()
        self._loaded_limits = limits.copy()
        if not self._run(highs, clock, (_Status.kOptimal,)):
            return None
        with self._timed():
            found = highs.getSolution()
            values, duals = found.col_value, found.row_dual
        point = self.point(_array(values), -_array(duals))
        return replace(point, reduced_costs=-_array(found.col_dual)) if reduced else point

    def search(
        self,
        limits: Floats,
        clock: Clock,
        gap: float,
        start: Point | None = None,
        most_nodes: int | None = None,
        enough: Callable[[float, float], bool] | None = None,
        **options: bool | int | float,
    ) -> Searched:
        """Branch and bound, until the relative `gap`, the nodes, the clock, or `enough(cost, bound)`."""
        highs, whole = self._loaded(limits), np.flatnonzero(self.whole).astype(np.int32)
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        highs.changeObjectiveOffset(-self.constant)

        def on_pause(event: highspy.HighsCallbackEvent) -> None:
            seen = event.data_out
            event.interrupt(
                clock.expired or bool(enough and enough(-seen.mip_primal_bound, -seen.mip_dual_bound))
            )

        highs.cbMipInterrupt.subscribe(on_pause)
        for name, setting in (
            {"mip_rel_gap": gap, "mip_max_nodes": most_nodes or 2**31 - 1} | options
        ).items():
            highs.setOptionValue(name, setting)
        if start is not None:
            highs.setSolution(len(start.values), np.arange(len(start.values), dtype=np.int32), start.values)
        stopped = (_Status.kOptimal, _Status.kSolutionLimit, _Status.kTimeLimit, _Status.kInterrupt)
        if not self._run(highs, clock, stopped, integer=bool(len(whole))):
            return Searched(None, np.inf)
        info, point = highs.getInfo(), None
        if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            point = self.point(np.array(highs.getSolution().col_value))
        if not len(whole):
            return Searched(
                point, point.cost if point and highs.getModelStatus() == _Status.kOptimal else -np.inf
            )
        return Searched(point, -info.mip_dual_bound)

    def point(self, values: Floats, prices: Floats | None = None) -> Point:
        if not np.isfinite(values).all():
            raise SolverError("HiGHS returned numbers that are not finite")
        # Not by BLAS, whose threads would spin beside the solver and round differently on each machine.
        return Point(float((self.costs * values).sum()) + self.constant, values, prices)

    def _run(
        self, highs: highspy.Highs, clock: Clock, answers: tuple[_Status, ...], integer: bool = False
    ) -> bool:
        with self._timed():
            return run_twice(highs, clock, lambda: highs.getModelStatus() in answers, integer=integer)

    @contextmanager
    def _timed(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.highs_seconds += time.perf_counter() - began

    def _loaded(self, limits: Floats) -> highspy.Highs:
        highs = loaded_highs(np.vstack([limits, -self.costs]), self.rows, csc_array(self.matrix))
        highs.setOptionValue("parallel", "off")  # the same result on any machine
        return highs
