"""The hydro heuristic's two linear programmes, in MWh. Each is stated once for each number of steps."""

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.solvers.compiled import CompiledModel
from hydrouc.solvers.linear import LinearProgram

# What a MWh weighs, against one by which a target is missed.
_MONTH_OFF_CURVE, _MONTH_WORST_SHORTFALL = 100.0, 1e5
_DAY_WORST_MISS, _DAY_SHORTFALL, _DAY_OVERFLOW, _DAY_KEPT = 2.0, 68.0, 2177.0, 1 / 32
_DAY_UNUSED, _DAY_UNUSED_IF_MAXIMISING = 34.0, 2244.0


class _Excess:
    """How far some columns are above their limits; or below, with a sign of -1."""

    def __init__(self, lp: LinearProgram, of: Ints, sign: float, cost: Floats | float) -> None:
        zeros = np.zeros(len(of))
        self.columns, self.rows, self.sign = lp.columns(zeros, np.inf, -cost), lp.rows(-np.inf, zeros), sign
        lp.add(self.rows, of, sign)
        lp.add(self.rows, self.columns, -1.0)

    def limit(self, problem: CompiledModel, limits: Floats) -> None:
        problem.rows[1, self.rows] = self.sign * limits


def _charge_greatest(lp: LinearProgram, cost: float, *excesses: _Excess) -> None:
    columns = np.concatenate([each.columns for each in excesses])
    rows = lp.rows(-np.inf, np.zeros(len(columns)))
    lp.add(rows, columns)
    lp.add(rows, lp.columns(0.0, np.inf, -cost), -1.0)


def _solve_cold(problem: CompiledModel, clock: Clock) -> Floats | None:
    """Return the optimal values, found without any earlier basis so that ties always fall alike."""
    point = problem.relax(problem.limits, clock, reduced=False)
    problem.unload()
    return None if point is None else point.values


class Monthly:
    """The year ends at its initial level, and the turbines' size plays no part.

    `ties` adds to the costs of each month's level, energy, excess over the high curve, shortfall under the
    low one, and misses above and below the wish; and then to those of the worst shortfall and the worst miss.
    """

    def __init__(self, months: int, ties: Floats | None) -> None:
        ties = np.zeros(6 * months + 2) if ties is None else ties
        kept, used, high, low, more, less = ties[:-2].reshape(6, months)
        lp, zeros = LinearProgram(), np.zeros(months)
        self.level, self.energy = lp.columns(zeros, 0.0, -kept), lp.columns(zeros, np.inf, -used)
        self.balance = lp.rows(zeros, zeros)
        for columns, sign in ((np.roll(self.level, -1), 1.0), (self.level, -1.0), (self.energy, 1.0)):
            lp.add(self.balance, columns, sign)
        self.over = _Excess(lp, self.level[1:], 1.0, _MONTH_OFF_CURVE + high[1:])
        self.short = _Excess(lp, self.level[1:], -1.0, _MONTH_OFF_CURVE + low[1:])
        _charge_greatest(lp, _MONTH_WORST_SHORTFALL + ties[-2], self.short)
        self.misses = _Excess(lp, self.energy, 1.0, 1 + more), _Excess(lp, self.energy, -1.0, 1 + less)
        _charge_greatest(lp, 1 + ties[-1], *self.misses)
        self.problem = lp.compile()

    def solve(
        self,
        inflow: Floats,
        least: Floats,
        wish: Floats,
        curves: Floats,
        size: float,
        initial: float,
        clock: Clock,
    ) -> Floats | None:
        """Each month's energy. The curves are [(low, high), month], at its start."""
        problem = self.problem
        problem.limits[1, self.level], problem.limits[0, self.energy] = size, least
        problem.limits[:, self.level[0]], problem.rows[:, self.balance] = initial, inflow
        for excess, limits in zip(
            (self.short, self.over, *self.misses), (*curves[:, 1:], wish, wish), strict=True
        ):
            excess.limit(problem, limits)
        return None if (found := _solve_cold(problem, clock)) is None else found[self.energy].clip(least)


class Daily:
    """Of one month."""

    def __init__(self, days: int, maximise_generation: bool) -> None:
        lp, zeros = LinearProgram(), np.zeros(days)
        unused = _DAY_UNUSED_IF_MAXIMISING if maximise_generation else _DAY_UNUSED
        self.energy = lp.columns(zeros, 0.0, unused)  # what is used is not left over
        self.level, self.balance = lp.columns(zeros, 0.0, _DAY_KEPT), lp.rows(zeros, zeros)
        for columns in (self.level, self.energy, lp.columns(zeros, np.inf, -_DAY_OVERFLOW)):
            lp.add(self.balance, columns)
        lp.add(self.balance[1:], self.level[:-1], -1.0)
        self.total = lp.rows(-np.inf, 0.0)
        lp.add(self.total, self.energy)
        self.misses = _Excess(lp, self.energy, 1.0, 1.0), _Excess(lp, self.energy, -1.0, 1.0)
        _charge_greatest(lp, _DAY_WORST_MISS, *self.misses)
        self.short = _Excess(lp, self.level, -1.0, _DAY_SHORTFALL)
        _charge_greatest(lp, _DAY_SHORTFALL, self.short)
        self.problem = lp.compile()

    def solve(
        self, days: Floats, wish: Floats, total: float, size: float, initial: float, clock: Clock
    ) -> tuple[Floats, Floats] | None:
        """Each day's energy and final level, from its (inflow, least, most, low curve at its end)."""
        problem, (inflow, least, most, curve) = self.problem, days
        problem.limits[:, self.energy], problem.limits[1, self.level] = (least, most), size
        problem.rows[:, self.balance], problem.rows[1, self.total] = inflow, total
        problem.rows[:, self.balance[0]] += initial
        for excess, limits in zip((self.short, *self.misses), (curve, wish, wish), strict=True):
            excess.limit(problem, limits)
        if (found := _solve_cold(problem, clock)) is None:
            return None
        return found[self.energy].clip(least), found[self.level].clip(0, size)
