"""The one way to HiGHS: a model in arrays, solved many times with other bounds, costs and rows.

`LinearProgram.compile` and `pyomo_models.compile_model` make one. It always minimises.
"""

import struct
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from weakref import ReferenceType, ref

import highspy
import numpy as np
from scipy.sparse import csc_array, csr_array, hstack, vstack

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock

_Status = highspy.HighsModelStatus
_STOPPED = (_Status.kOptimal, _Status.kSolutionLimit, _Status.kTimeLimit, _Status.kInterrupt)
_SLOW_ROWS = 50_000  # a relaxation with more may take minutes, so it must notice Ctrl-C
_MOST_BASIS_BYTES = 200_000_000
_NO_INDICES = np.zeros(0, np.int64)

Basis = highspy.HighsBasis
Options = dict[str, bool | int | float]
# HiGHS's options for a search that is cut short, which wants good solutions soon more than a proof.
QUICK_SEARCH: Options = {
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_root_reduced_cost": False,
}


class SolverError(RuntimeError):
    """The solver gave neither an answer nor a proof that there is none."""


@dataclass(frozen=True, eq=False)
class Point:
    """A solution of a compiled model, with its cost; that of a linear programme also has dual values."""

    cost: float
    values: Floats  # [column]
    prices: Floats | None = None  # [row]: the cost of one more unit on its right-hand side
    reduced_costs: Floats | None = None  # [column]: of one more unit on the limit that holds it
    basis: Basis | None = None


# From the limits and the relaxation's optimum within them, and the places of the fractional values
# among the columns to round: narrower limits, and the optimum within those.
Rounding = Callable[[Floats, Point, Ints], tuple[Floats, Point | None]]


@dataclass(eq=False)
class CompiledModel:
    """A mixed-integer linear programme in arrays, whose relaxation stays loaded in HiGHS between solves."""

    matrix: csr_array | csc_array  # [row, column]
    rows: Floats  # [(low, high), row]: the limits on matrix @ x
    limits: Floats  # [(low, high), column]: the limits on x
    costs: Floats  # [column]: it minimises costs @ x + constant
    integer: Bools  # [column]
    constant: float = 0.0

    def __post_init__(self) -> None:
        self.named_columns: dict[str, Ints] = {}
        self.named_rows: dict[str, Ints] = {}
        self.highs_seconds = 0.0  # in its calls: taking the numbers, solving, and giving the answer
        self._relaxation: highspy.Highs | None = None
        self._loaded_limits = self.limits

    def columns(self, name: str, optional: bool = False) -> Ints:
        """Return the columns of a variable. An unknown name raises KeyError, unless it is `optional`."""
        return self.named_columns.get(name, _NO_INDICES) if optional else self.named_columns[name]

    def row_numbers(self, name: str, optional: bool = False) -> Ints:
        """Return the rows of a constraint. An unknown name raises KeyError, unless it is `optional`."""
        return self.named_rows.get(name, _NO_INDICES) if optional else self.named_rows[name]

    def add_rows(self, matrix: csr_array, low: Floats, high: Floats) -> None:
        """Add the rows low <= matrix @ x <= high. The relaxation keeps its basis."""
        self.matrix = csr_array(vstack([self.matrix, matrix]))
        self.rows = np.hstack([self.rows, [low, high]])
        if self._relaxation is not None:
            self._relaxation.addRows(len(low), low, high, *_compressed(matrix))

    def add_columns(self, low: Floats, high: Floats) -> Ints:
        """Add continuous columns that cost nothing, and return them. Earlier points no longer fit."""
        first, count = len(self.costs), len(low)
        self.matrix = csr_array(hstack([self.matrix, csr_array((self.matrix.shape[0], count))]))
        self.limits = np.hstack([self.limits, [low, high]])
        self.costs = np.r_[self.costs, np.zeros(count)]
        self.integer = np.r_[self.integer, np.zeros(count, bool)]
        self.unload()
        return first + np.arange(count)

    def copy(self, rows: Bools | None = None) -> "CompiledModel":
        """Return an independent model with the same columns. With only some `rows`, their numbers change."""
        other = copy(self)
        other.costs, other.limits = self.costs.copy(), self.limits.copy()
        other.unload()
        if rows is not None:
            other.matrix, other.rows = self.matrix[np.flatnonzero(rows)], self.rows[:, rows]
        return other

    def set_costs(self, columns: Ints, costs: Floats | float) -> None:
        """Change some columns' costs. The relaxation keeps its basis."""
        self.costs[columns] = costs
        if self._relaxation is not None:
            with self._timed():
                self._relaxation.changeColsCost(len(columns), columns.astype(np.int32), -self.costs[columns])

    @property
    def loaded(self) -> bool:
        """Whether HiGHS holds the relaxation."""
        return self._relaxation is not None

    @property
    def basis(self) -> Basis | None:
        """The simplex basis of the last relaxation."""
        return None if self._relaxation is None else self._relaxation.getBasis()

    def start_from(self, basis: Basis) -> None:
        """Make the next relaxation start from this simplex basis."""
        if self._relaxation is None:
            self._relaxation = self._load(self.limits)
            self._loaded_limits = self.limits.copy()
        self._relaxation.setBasis(basis)

    def unload(self) -> None:
        """Drop the relaxation from HiGHS, so that the next is solved from the arrays as they are then."""
        self._relaxation = None

    def relax(
        self, limits: Floats, clock: Clock, cold_start: bool = False, reduced: bool = True
    ) -> Point | None:
        """Solve the linear relaxation within the columns' `limits`; return None if it is infeasible.

        It starts from the last basis unless `cold_start`, and has reduced costs if `reduced`.
        """
        if (highs := self._relaxation) is None:
            highs = self._relaxation = self._load(limits)
            # Ctrl-C is only seen while Python code runs.
            if self.matrix.shape[0] > _SLOW_ROWS:
                highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(clock.interrupted))
        else:
            changed = np.flatnonzero(np.logical_or(*(limits != self._loaded_limits))).astype(np.int32)
            with self._timed():
                highs.changeColsBounds(len(changed), changed, *limits.take(changed, axis=1))
            # Devex pricing: for a few pivots, exact steepest-edge weights cost more than they save.
            highs.setOptionValue("simplex_dual_edge_weight_strategy", -1 if cold_start else 1)
        if cold_start:
            highs.clearSolver()
        self._loaded_limits = limits.copy()
        if not self._run(highs, clock, lambda: highs.getModelStatus() == _Status.kOptimal):
            return None
        with self._timed():
            found = highs.getSolution()
            values, duals = found.col_value, found.row_dual
        point = self.point(_array(values), -_array(duals))
        return replace(point, reduced_costs=-_array(found.col_dual)) if reduced else point

    def dive(
        self, columns: Ints, rounding: Rounding, clock: Clock, tolerance: float, cutoff: float = np.inf
    ) -> Point | None:
        """Round the relaxation step by step until the `columns` are integer: far quicker than a search.

        Return None if a step leaves it infeasible, or costing the `cutoff` or more.
        """
        limits = self.limits.copy()
        point = self.relax(limits, clock)
        while point is not None and point.cost < cutoff:
            values = point.values[columns]
            if not len(fractional := np.flatnonzero(np.abs(values - values.round()) > tolerance)):
                return point
            limits, point = rounding(limits, point, fractional)
        return None

    def search(
        self,
        limits: Floats,
        clock: Clock,
        gap: float,
        start: Point | None = None,
        most_nodes: int | None = None,
        enough: Callable[[float, float], bool] | None = None,
        **options: bool | int | float,
    ) -> tuple[Point | None, float]:
        """Branch and bound until the relative `gap`, the nodes, the clock, or `enough(cost, bound)`.

        Return the best point, if it found one, and the lower bound, which is inf if there is none.
        """

        def on_pause(event: highspy.HighsCallbackEvent) -> None:
            cost, bound = -event.data_out.mip_primal_bound, -event.data_out.mip_dual_bound
            event.interrupt(clock.expired or bool(enough and enough(cost, bound)))

        settings = {"mip_rel_gap": gap, "mip_max_nodes": most_nodes or 2**31 - 1} | options
        highs = self._load_integer(limits, start, settings)
        highs.cbMipInterrupt.subscribe(on_pause)
        return self._branch(highs, clock, lambda: highs.getModelStatus() in _STOPPED)

    def solve(
        self,
        limits: Floats,
        clock: Clock,
        gap: float = 0.0,
        start: Point | None = None,
        most_nodes: int | None = None,
    ) -> tuple[Point | None, float]:
        """Branch and bound to an absolute `gap`, like `search`, but insist on a point if the model has any.

        If the nodes run out before one is found, it raises SolverError.
        """
        settings: Options = {"mip_rel_gap": 0.0, "mip_abs_gap": max(gap, 1e-6)}
        if most_nodes is not None:
            settings |= {"mip_max_nodes": most_nodes, **QUICK_SEARCH}
        highs = self._load_integer(limits, start, settings)
        # Ctrl-C is only seen while Python code runs, which this callback lets it.
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(clock.interrupted))
        return self._branch(highs, clock, lambda: _has_solution(highs))

    def point(self, values: Floats, prices: Floats | None = None) -> Point:
        """Return the point with these values, and their cost."""
        if not np.isfinite(values).all():
            raise SolverError("HiGHS returned numbers that are not finite")
        # Not by BLAS, whose threads would spin beside the solver and round differently on each machine.
        return Point(float((self.costs * values).sum()) + self.constant, values, prices)

    def _load(self, limits: Floats) -> highspy.Highs:
        """Return a new HiGHS that holds the relaxation. It maximises the negated costs."""
        matrix, none = csc_array(self.matrix), np.zeros(0, np.int32)
        with self._timed():
            highs = quiet_highs()
            highs.setOptionValue("parallel", "off")  # the same result on any machine
            highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
            highs.addRows(self.rows.shape[1], self.rows[0], self.rows[1], 0, none, none, np.zeros(0))
            status = highs.addCols(len(self.costs), -self.costs, limits[0], limits[1], *_compressed(matrix))
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model's numbers")
        return highs

    def _load_integer(self, limits: Floats, start: Point | None, settings: Options) -> highspy.Highs:
        """Return a new HiGHS that holds the model with its integer columns, options and first solution."""
        highs, integer = self._load(limits), np.flatnonzero(self.integer).astype(np.int32)
        highs.changeColsIntegrality(len(integer), integer, np.ones(len(integer), np.uint8))
        highs.changeObjectiveOffset(-self.constant)
        for name, setting in settings.items():
            highs.setOptionValue(name, setting)
        if start is not None and len(integer):
            highs.setSolution(len(start.values), np.arange(len(start.values), dtype=np.int32), start.values)
        return highs

    def _branch(
        self, highs: highspy.Highs, clock: Clock, answered: Callable[[], bool]
    ) -> tuple[Point | None, float]:
        """Run a loaded tree search, and return its best point and its lower bound."""
        if not self._run(highs, clock, answered, integer=bool(self.integer.any())):
            return None, np.inf
        point = self.point(_array(highs.getSolution().col_value)) if _has_solution(highs) else None
        if self.integer.any():
            return point, -highs.getInfo().mip_dual_bound
        return point, point.cost if point and highs.getModelStatus() == _Status.kOptimal else -np.inf

    def _run(
        self, highs: highspy.Highs, clock: Clock, answered: Callable[[], bool], integer: bool = False
    ) -> bool:
        """Run HiGHS until it has `answered`; return False if the model is infeasible.

        Its presolve can misjudge a model, so it gets a second, cold try without.
        """
        for presolve in ("choose", "off"):
            clock.check()
            highs.setOptionValue("presolve", presolve)
            # HiGHS times a MIP from the start of each run, and an LP from the start of the first.
            counted_seconds = 0.0 if integer else highs.getRunTime()
            highs.setOptionValue("time_limit", counted_seconds + clock.remaining_seconds)
            with self._timed():
                highs.run()
            if answered():
                return True
            status = highs.getModelStatus()
            highs.clearSolver()
        clock.check()
        if status == _Status.kInfeasible:
            return False
        raise SolverError(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'")

    @contextmanager
    def _timed(self) -> Iterator[None]:
        """Add the block's time to `highs_seconds`."""
        began = time.perf_counter()
        yield
        self.highs_seconds += time.perf_counter() - began


class BasisCache:
    """The optimal bases of problems that share a model, so that each is solved again from its own.

    A basis takes a byte for each row and column. Problems that come after the cache is full get none.
    """

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[ReferenceType[CompiledModel], Basis]] = {}
        self._bytes = 0

    def keep(self, key: Hashable, model: CompiledModel) -> None:
        """Store the basis of the model's last relaxation under `key`."""
        if key not in self._kept:
            if self._bytes > _MOST_BASIS_BYTES:
                return
            self._bytes += sum(model.matrix.shape)
        if (basis := model.basis) is not None:
            self._kept[key] = ref(model), basis

    def restore(self, key: Hashable) -> None:
        """Start the model's next relaxation from the basis under `key`, if both are still there."""
        if key in self._kept:
            reference, basis = self._kept[key]
            if (model := reference()) is not None and model.loaded:
                model.start_from(basis)


def quiet_highs() -> highspy.Highs:
    """Return an empty HiGHS that prints nothing."""
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    return highs


def _has_solution(highs: highspy.Highs) -> bool:
    return highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible


def _compressed(matrix: csr_array | csc_array) -> tuple[int, np.ndarray, np.ndarray, Floats]:
    """Return a sparse matrix as HiGHS takes it: count, starts, indices and values."""
    return matrix.nnz, matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data


def _array(numbers: Sequence[float]) -> Floats:
    """Convert one of HiGHS's lists to an array, four times as fast as `np.array`."""
    return np.frombuffer(bytearray(struct.pack(f"{len(numbers)}d", *numbers)))
