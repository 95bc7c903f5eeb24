"""A Pyomo model that is handed to HiGHS once, and then solved many times with other bounds and more rows."""

from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np
from pyomo import core as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy.sparse import csc_array, csr_array, vstack

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock
from hydrouc.solvers.linear import SolverError, loaded_highs, run_twice

_Status = highspy.HighsModelStatus
_SLOW_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Point:
    cost: float
    values: Floats  # [column]
    prices: Floats | None = None  # [row]: the cost of one more unit on its right-hand side


@dataclass(frozen=True, eq=False)
class Searched:
    point: Point | None
    bound: float  # inf if the model is infeasible


class Handed:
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
        self.limits: Floats = np.where(
            np.isnan(limits), [[-np.inf], [np.inf]], limits
        )  # [(low, high), column]
        self.whole: Bools = np.array([variable.is_integer() for variable in every])
        self._columns = {
            part.name: places[id(next(iter(part.values())))] + np.arange(len(part))
            for part in model.component_objects(pyo.Var)
            if len(part)
        }
        self._rows = {
            part.name: np.array(
                [row for row, entry in enumerate(form.rows) if entry.constraint.parent_component() is part]
            )
            for part in model.component_objects(pyo.Constraint, descend_into=False)
        }
        self._relaxation: highspy.Highs | None = None
        self._loaded_limits = self.limits

    def columns(self, name: str) -> Ints:
        """Of the variable with this name in the model; none if it has no members."""
        return self._columns.get(name, np.zeros(0, np.int64))

    def row_numbers(self, name: str) -> Ints:
        """Of a constraint at the model's top level."""
        return self._rows[name]

    def add_rows(self, matrix: csr_array, low: Floats, high: Floats) -> None:
        self.matrix, self.rows = csr_array(vstack([self.matrix, matrix])), np.hstack([self.rows, [low, high]])
        if self._relaxation is not None:
            starts, places = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
            self._relaxation.addRows(len(low), low, high, matrix.nnz, starts, places, matrix.data)

    def set_costs(self, columns: Ints, costs: Floats | float) -> None:
        self.costs[columns] = costs
        if self._relaxation is not None:
            self._relaxation.changeColsCost(len(columns), columns.astype(np.int32), -self.costs[columns])

    def relax(self, limits: Floats, clock: Clock, afresh: bool = False) -> Point | None:
        """The linear relaxation, from the last one's basis unless `afresh`. None if it is infeasible."""
        if (highs := self._relaxation) is None:
            highs = self._relaxation = self._loaded(limits)
            # Ctrl-C is only seen while Python code runs, and a large relaxation takes minutes.
            if self.matrix.shape[0] > _SLOW_ROWS:
                highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(clock.interrupted))
        else:
            changed = np.flatnonzero((limits != self._loaded_limits).any(axis=0))
            highs.changeColsBounds(len(changed), changed.astype(np.int32), *limits[:, changed])
            # Devex pricing: for a few pivots, exact steepest-edge weights cost more than they save.
            highs.setOptionValue("simplex_dual_edge_weight_strategy", -1 if afresh else 1)
        if afresh:
            highs.clearSolver()
        self._loaded_limits = limits.copy()
        if not run_twice(highs, clock, lambda: highs.getModelStatus() == _Status.kOptimal):
            return None
        found = highs.getSolution()
        return self.point(np.array(found.col_value), -np.array(found.row_dual))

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
        if not run_twice(highs, clock, lambda: highs.getModelStatus() in stopped):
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
        return Point(float(self.costs @ values) + self.constant, values, prices)

    def _loaded(self, limits: Floats) -> highspy.Highs:
        highs = loaded_highs(np.vstack([limits, -self.costs]), self.rows, csc_array(self.matrix))
        highs.setOptionValue("parallel", "off")  # the same result on any machine
        return highs
