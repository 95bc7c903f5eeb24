"""Programmes with integer variables, solved by HiGHS."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy.sparse import csc_array

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.solvers.linear import loaded_highs, run_twice

_ROUND_UP_FROM = 0.3
# A search that is cut short wants good solutions soon, more than a proof.
_QUICK: dict[str, bool | int] = {
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_root_reduced_cost": False,
}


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
    highs = loaded_highs(columns, rows, matrix)
    if len(whole):
        highs.changeColsIntegrality(len(whole), whole.astype(np.int32), np.ones(len(whole), np.uint8))
        # Ctrl-C is only seen while Python code runs, which this callback lets it.
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(clock.interrupted))
    highs.setOptionValue("parallel", "off")  # the same result on any machine
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_abs_gap", max(gap, 1e-6))
    if most_nodes is not None:
        highs.setOptionValue("mip_max_nodes", most_nodes)
        for name, setting in _QUICK.items():
            highs.setOptionValue(name, setting)
    if start is not None and len(whole):
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    feasible = highspy.SolutionStatus.kSolutionStatusFeasible
    if not run_twice(
        highs, clock, lambda: highs.getInfo().primal_solution_status == feasible, integer=bool(len(whole))
    ):
        return None
    info = highs.getInfo()
    proven = (
        info.objective_function_value
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        else np.inf
    )
    values = np.array(highs.getSolution().col_value)
    return Found(values, info.objective_function_value, info.mip_dual_bound if len(whole) else proven)


def dive(
    columns: Floats, rows: Floats, matrix: csc_array, binaries: Ints, groups: Ints, clock: Clock
) -> Floats | None:
    """A solution by rounding: far quicker than a tree search on a large model. None if it runs aground.

    Each round sets to 1 the binaries that are nearly 1, rounds the greatest fraction in each of
    the `groups` [binary], and solves the relaxation again from its last basis.
    """
    highs = loaded_highs(columns, rows, matrix)
    while run_twice(highs, clock, lambda: highs.getModelStatus() == highspy.HighsModelStatus.kOptimal):
        highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        values = np.array(highs.getSolution().col_value)
        shares = values[binaries]
        split = np.flatnonzero(np.abs(shares - shares.round()) > 1e-5)
        if not len(split):
            return values
        # Rounding a sliver down only moves it to a twin, so the greatest share goes first.
        ranked = split[np.argsort(-shares[split], kind="stable")]
        picked = np.union1d(
            ranked[np.unique(groups[ranked], return_index=True)[1]], np.flatnonzero(shares > 0.9)
        )
        whole = (shares[picked] > _ROUND_UP_FROM).astype(float)
        highs.changeColsBounds(len(picked), binaries[picked].astype(np.int32), whole, whole)
        if (low := np.isin(groups, groups[picked[whole == 0]]) & (shares < _ROUND_UP_FROM)).any():
            highs.changeColsBounds(
                int(low.sum()), binaries[low].astype(np.int32), 0 * shares[low], 0 * shares[low]
            )
    return None
