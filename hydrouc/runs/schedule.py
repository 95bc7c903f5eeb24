"""The steps of `schedule`, which the API shares: solve a week or the rest of it, audit, and write."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import get_args

from hydrouc.clock import Clock, check_limits
from hydrouc.errors import HydroucError, InputError
from hydrouc.formats.base.inputs import InputFile, recording
from hydrouc.formats.results.folder import check_output_folder, write_results
from hydrouc.formats.results.reader import read_old_plan, read_warm_start
from hydrouc.formats.week.reader import read_week
from hydrouc.formats.week.typed_values import TypedReplan
from hydrouc.interrupts import gentle_interrupt
from hydrouc.river.audit import audit, claims_of
from hydrouc.river.revision import OldPlan, ReplanUpdate
from hydrouc.river.schedule import Plan
from hydrouc.river.solution import Method, Solution
from hydrouc.river.week import Week

# What a time limit keeps back: Python's start and exit, the solver's last step, auditing and writing.
_FIXED_SECONDS = 0.8
_SECONDS_PER_ROW = 7e-5  # more than half of it for schedule.xlsx


@dataclass(frozen=True)
class WeekScheduler:
    """Schedules weeks with one method, table database and target gap."""

    method: Method
    tables: str | PathLike[str] | None
    gap: float | None

    def check(self, time_limit_seconds: float | None) -> None:
        """Raise InputError if the method, the gap or the time limit is invalid."""
        if self.method not in get_args(Method):
            raise InputError(f"There is no method {self.method!r}. Choose {' or '.join(get_args(Method))}.")
        check_limits(time_limit_seconds, self.gap)

    def solve(self, week: Week, start: Plan | None, clock: Clock) -> Solution:
        """Schedule a whole week, from a warm start if there is one."""
        # Imported here so that reading and checking load no solver.
        from hydrouc.schedule.run import solve
        from hydrouc.tables.store import TableStore

        store = TableStore(None if self.tables is None else Path(self.tables))
        return solve(week, method=self.method, store=store, clock=clock, gap=self.gap, warm_start=start)

    def replan(self, week: Week, old: OldPlan, update: ReplanUpdate, clock: Clock) -> Solution:
        """Keep the old plan up to the update's time, and schedule the rest of the week again."""
        from hydrouc.schedule.replan import replan

        return replan(week, old, update, lambda rest, start: self.solve(rest, start, clock), clock)


def run_schedule(
    week_file: Path,
    out: Path,
    scheduler: WeekScheduler,
    warm_start: Path | None,
    replan: TypedReplan | None,
    command: Clock,
    say: Callable[[str], None],
) -> tuple[Solution, Sequence[InputFile]]:
    """Read a week, schedule or re-plan it, and write the results. Also returns the files that were read."""
    with recording() as read:
        week = read_week(week_file)
    check_output_folder(out, read, replan is not None, replan.old_folder if replan else warm_start)
    rows = week.periods * sum(len(plant.units) + 1 for plant in week.river.plants)
    clock = Clock(command.remaining_seconds - _FIXED_SECONDS - _SECONDS_PER_ROW * rows, say)
    with gentle_interrupt(clock):
        with recording(read) as inputs:
            if replan is None:
                start = None if warm_start is None else read_warm_start(week, warm_start)
                solution = scheduler.solve(week, start, clock)
            else:
                update = replan.parse(week, week_file)
                solution = scheduler.replan(week, read_old_plan(week, replan.old_folder), update, clock)
        write_solution(solution, out, inputs)
    return solution, inputs


def write_solution(solution: Solution, folder: Path, inputs: Sequence[InputFile] = ()) -> None:
    """Audit a schedule and write its results folder. Nothing is written if the audit fails."""
    from hydrouc.report.week_page import week_page

    violations = audit(solution.week, solution.schedule.plan, claims_of(solution.schedule, solution.bound))
    past = solution.revision.past_violations if solution.revision else ()
    if violations := [found for found in violations if found not in past]:
        raise HydroucError(
            f"A fault in hydrouc: the schedule failed its audit, so nothing was written. {violations[0]}"
        )
    write_results(solution, folder, week_page(solution, inputs), inputs)
