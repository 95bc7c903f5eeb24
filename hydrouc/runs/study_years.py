"""Plays a study's years, in this process or in a Dask worker, and packs each for saving."""

import threading
from dataclasses import dataclass

from hydrouc.clock import Clock
from hydrouc.formats.study.saved import Origin, packed
from hydrouc.study.model import Study
from hydrouc.study.tally import tally


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs: it opens none of the user's files."""

    study: Study
    origin: Origin


class YearRunner:
    """Each thread that uses it keeps one solver, and so builds each model once."""

    def __init__(self, job: Job, clock: Clock) -> None:
        self.job, self.clock, self._own = job, clock, threading.local()

    def play(self, year: int) -> bytes:
        # Not at the top: a process that only hands out years is spared Pyomo and HiGHS.
        from hydrouc.study.run import run_year
        from hydrouc.study.solver import WeekSolver

        study, origin = self.job.study, self.job.origin
        if not hasattr(self._own, "solver"):
            self._own.solver = WeekSolver() if origin.gap is None else WeekSolver(origin.gap)
        return packed(tally(study, run_year(study, year, self.clock, self._own.solver)), origin)
