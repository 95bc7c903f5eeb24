"""Programmes with integer variables, solved by HiGHS."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy.sparse import csc_array

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.solvers.linear import SolverError, quiet_highs


@dataclass(frozen=True, eq=False)
class Found:
    values: Floats
    objective: float
    bound: float  # no solution has a greater objective


def maximise_whole(
    columns: Floats,
    rows: Floats,
    matrix: csc_array,
    whole: Ints,
    clock: Clock,
    gap: float = 0.0,
    most_nodes: int | None = None,
    start: Floats | None = None,
) -> Found | None:
    """The best solution found; None if there is none. The arrays are as `LinearProgram.bounds` gives them.

    `gap` is absolute. The search is limited by nodes, not seconds, so that it is repeatable.
    """
    highs, none = quiet_highs(), np.zeros(0, np.int32)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.addRows(rows.shape[1], rows[0], rows[1], 0, none, none, np.zeros(0))
    starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    highs.addCols(
        columns.shape[1], columns[2], columns[0], columns[1], matrix.nnz, starts, indices, matrix.data
    )
    if len(whole):
        highs.changeColsIntegrality(len(whole), whole.astype(np.int32), np.ones(len(whole), np.uint8))
        # Ctrl-C is only seen while Python code runs, which this callback lets it.
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(clock.interrupted))
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_abs_gap", max(gap, 1e-6))
    if most_nodes is not None:
        highs.setOptionValue("mip_max_nodes", most_nodes)
        for name, setting in _QUICK.items():
            highs.setOptionValue(name, setting)
    for presolve in ("choose", "off"):  # HiGHS has been seen to misjudge a model in presolve
        clock.check()
        if start is not None and len(whole):
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        highs.setOptionValue("presolve", presolve)
        highs.setOptionValue("time_limit", clock.remaining_seconds)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            value = info.objective_function_value
            proven = value if status == highspy.HighsModelStatus.kOptimal else np.inf
            return Found(
                np.array(highs.getSolution().col_value), value, info.mip_dual_bound if len(whole) else proven
            )
        highs.clearSolver()
    clock.check()
    if status == highspy.HighsModelStatus.kInfeasible:
        return None
    raise SolverError(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'")


# A search that is cut short wants good solutions soon, more than a proof.
_QUICK: dict[str, bool | int] = {"mip_allow_restart": False, "mip_pscost_minreliable": 0}
