"""A small linear programme that is stated once, and then solved from cold with other limits."""

import time

import highspy
import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.solvers.linear import LinearProgram, loaded_highs, run_twice


class Repeated:
    """Write the new limits into `columns` and `rows`, which are as `LinearProgram.bounds` gives them."""

    def __init__(self, program: LinearProgram) -> None:
        (self.columns, self.rows), self._matrix = program.bounds(), program.matrix()
        self.highs_seconds = 0.0

    def solve(self, clock: Clock) -> Floats | None:
        """[column]; None if it is infeasible."""
        began = time.perf_counter()
        values = self._in_highs(clock)
        self.highs_seconds += time.perf_counter() - began
        return None if values is None else np.array(values)

    def _in_highs(self, clock: Clock) -> list[float] | None:
        highs = loaded_highs(self.columns, self.rows, self._matrix)
        solved = run_twice(highs, clock, lambda: highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
        return highs.getSolution().col_value if solved else None
