"""The Python interface that `hydrouc` exports."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.formats.base.inputs import InputFile, inputs_of, recording, with_inputs
from hydrouc.formats.results import folder as results
from hydrouc.formats.results.reader import read_old_plan, read_schedule, read_warm_start, split_past
from hydrouc.formats.week import reader as week_reader
from hydrouc.interrupts import gentle_interrupt
from hydrouc.river.audit import Violation, audit, claims_of
from hydrouc.river.revision import OldPlan, ReplanUpdate
from hydrouc.river.schedule import Plan
from hydrouc.river.solution import Method, Solution, Status
from hydrouc.river.week import Week
from hydrouc.runs.schedule import WeekScheduler, write_solution

if TYPE_CHECKING:
    from pandas import DataFrame

StrPath = str | PathLike[str]


class Result:
    """An audited schedule, as `schedule_week` returns it."""

    def __init__(self, solution: Solution, inputs: Sequence[InputFile] = ()) -> None:
        self._solution, self._inputs = solution, inputs

    @property
    def objective(self) -> float:
        """Energy in MWh or revenue, less charges and penalties. For a demand, the negative of a cost."""
        return self._solution.schedule.objective

    @property
    def bound(self) -> float | None:
        """A proven upper bound on any feasible schedule's objective. None if the run proved none."""
        return self._solution.bound

    @property
    def gap(self) -> float | None:
        """The distance from the objective to the bound, as a fraction of the objective."""
        return self._solution.gap

    @property
    def energy_mwh(self) -> float:
        return self._solution.schedule.energy_mwh

    @property
    def starts(self) -> int:
        return self._solution.schedule.starts

    @property
    def status(self) -> Status:
        """How the run ended: "complete", "time limit" or "interrupted"."""
        return self._solution.status

    @property
    def soft_violations(self) -> list[Violation]:
        """Each soft limit that the schedule passes, and each demand that it misses."""
        return list(self._solution.soft_violations)

    @property
    def units(self) -> "DataFrame":
        """A new data frame with the rows and columns of units.csv."""
        return _data_frame(results.unit_columns(self._solution))

    @property
    def plants(self) -> "DataFrame":
        """A new data frame with the rows and columns of plants.csv."""
        return _data_frame(results.plant_columns(self._solution))

    def write(self, folder: StrPath) -> None:
        """Write the results folder, as `hydrouc schedule` does. Raises InputError to spare an input."""
        write_solution(self._solution, Path(folder), self._inputs)

    def __repr__(self) -> str:
        return f"Result(objective={self.objective:.1f}, gap={self.gap}, status={self.status!r})"


def read_week(path: StrPath) -> Week:
    """Read a week file, with the river and the series that it names. Raises InputError."""
    with recording() as inputs:
        return with_inputs(week_reader.read_week(Path(path)), inputs)


def schedule_week(
    week: Week,
    *,
    method: Method = "refined",
    tables: StrPath | None = None,
    time_limit_seconds: float | None = None,
    gap: float | None = None,
    warm_start: StrPath | Result | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Schedule a week. Raises InputError or NoScheduleError.

    `tables` is the folder of the table database. `gap` is the fraction to work towards. `warm_start`
    is an output folder or a Result whose schedule is feasible for this week. `progress` receives each
    step's name, then the run's notes. On the main thread, the first Ctrl-C returns the best schedule
    so far and the second raises KeyboardInterrupt.
    """
    _require_week(week)
    scheduler = WeekScheduler(method, tables, gap)
    scheduler.check(time_limit_seconds)
    clock = Clock(time_limit_seconds, progress)
    return _run(week, clock, lambda: scheduler.solve(week, _warm_plan(week, warm_start), clock))


def replan_week(
    week: Week,
    folder: StrPath | Result,
    at: datetime,
    *,
    volumes_hm3: Mapping[str, float] | None = None,
    levels_m: Mapping[str, float] | None = None,
    outages: Iterable[tuple[str, str]] = (),
    until: datetime | Mapping[tuple[str, str], datetime] | None = None,
    method: Method = "refined",
    tables: StrPath | None = None,
    time_limit_seconds: float | None = None,
    gap: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Keep the schedule in `folder` up to `at`, and plan the rest again. The result covers the whole week.

    `folder` is an output folder or a Result. `volumes_hm3` and `levels_m` are measured at `at`, by plant.
    Each (plant, unit) of `outages` is out from `at` to `until`, or to the week's end; `until` may also map
    each (plant, unit) to its own end. The other keywords are those of `schedule_week`.
    """
    _require_week(week)
    ends = until.values() if isinstance(until, Mapping) else [until]
    if not isinstance(at, datetime) or not all(isinstance(end, datetime | None) for end in ends):
        raise TypeError("Expected a datetime for `at` and `until`. Read text with datetime.fromisoformat.")
    scheduler = WeekScheduler(method, tables, gap)
    scheduler.check(time_limit_seconds)
    units = tuple((plant, unit) for plant, unit in outages)
    update = ReplanUpdate(at, volumes_hm3 or {}, levels_m or {}, units, until)
    clock = Clock(time_limit_seconds, progress)
    return _run(week, clock, lambda: scheduler.replan(week, _old_plan(week, folder), update, clock))


def check_schedule(week: Week, folder: StrPath | Result) -> list[Violation]:
    """Audit the schedule in a folder or a Result against the physics; an empty list means that it passes.

    Soft limits do not count, nor do the violations that a re-plan has declared to be in its past.
    """
    _require_week(week)
    if isinstance(folder, Result):
        solution = _solution_for(week, folder, "The result")
        past = set(map(str, solution.revision.past_violations)) if solution.revision else set()
        found = audit(week, solution.schedule.plan, claims_of(solution.schedule, solution.bound))
        return [violation for violation in found if str(violation) not in past]
    return split_past(audit(week, *read_schedule(week, Path(folder))), Path(folder))[0]


def _run(week: Week, clock: Clock, solve: Callable[[], Solution]) -> Result:
    """Call `solve` with Ctrl-C handled and the files that it reads recorded, then report its notes."""
    with gentle_interrupt(clock), recording(inputs_of(week)) as inputs:
        solution = solve()
    for note in solution.notes:
        clock.say(note)
    return Result(solution, inputs)


def _require_week(week: object) -> None:
    if not isinstance(week, Week):
        raise TypeError(f"Expected a Week, not {type(week).__name__}. Read the file with hydrouc.read_week.")


def _warm_plan(week: Week, source: StrPath | Result | None) -> Plan | None:
    """Return the warm start's plan, from a Result or a folder."""
    if isinstance(source, Result):
        return _solution_for(week, source, "The warm start").schedule.plan
    return None if source is None else read_warm_start(week, Path(source))


def _old_plan(week: Week, source: StrPath | Result) -> OldPlan:
    """Return the plan that a re-plan starts from, from a Result or a folder."""
    if not isinstance(source, Result):
        return read_old_plan(week, Path(source))
    old = _solution_for(week, source, "The old plan")
    amended = None if old.revision is None else (old.week, old.revision.amendments)
    return OldPlan(old.schedule.plan, old.schedule.volume_hm3[:, 1:], amended)


def _solution_for(week: Week, result: Result, role: str) -> Solution:
    """Return the result's solution, or raise InputError if it does not fit this week."""
    if _times_and_unit_names(result._solution.week) != _times_and_unit_names(week):
        raise InputError(f"{role} has other plants, units or periods than this week.")
    return result._solution


def _times_and_unit_names(week: Week) -> object:
    return week.times, [(plant.name, [unit.name for unit in plant.units]) for plant in week.river.plants]


def _data_frame(columns: dict[str, list[object]]) -> "DataFrame":
    import pandas as pd

    frame = pd.DataFrame(columns)
    # A column has one time zone, and a week may span a clock change.
    offsets = {datetime.fromisoformat(text).utcoffset() for text in frame["time"].unique()}
    frame["time"] = pd.to_datetime(frame["time"], format="ISO8601", utc=len(offsets) > 1)
    return frame
