"""The steps of `study`: find the saved years, run the others, and write the results of all."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import HydroucError, InputError, NoScheduleError
from hydrouc.formats.base.atomic import check_folder, write_files
from hydrouc.formats.base.file_kinds import ANTARES_MARKER
from hydrouc.formats.base.inputs import InputFile, recording
from hydrouc.formats.study.reader import read_study
from hydrouc.formats.study.results import FILES, StudyOutcome, study_files
from hydrouc.formats.study.saved import DamagedError, Origin, SavedYears
from hydrouc.interrupts import gentle_interrupt
from hydrouc.report.study_page import study_page
from hydrouc.runs.study_workers import StudyJob, YearRunner
from hydrouc.runs.workers import usable_cores
from hydrouc.study.model import DEFAULT_GAP, WEEK_HOURS, Commitment, Study
from hydrouc.study.statistics import Statistics
from hydrouc.words import counted

# What a time limit keeps back: Python's start and exit with the report; and for each hourly number,
# writing its spread, and reading it from each saved year.
_FIXED_SECONDS, _WRITING_SECONDS, _READING_SECONDS = 1.3, 2.5e-6, 1e-7
_FILE_SECONDS = 0.008


@dataclass(frozen=True)
class StudyOptions:
    """The options of `hydrouc study`: which years to run, in which mode, and on which workers."""

    years: set[int] | None = None  # counted from 1
    mode: Commitment | None = None
    gap: float | None = None
    workers: int | None = None
    scheduler: str | None = None


class _Budget(Clock):
    """A clock that expires early enough to write the results of the years that are `finished` by then."""

    def __init__(self, whole: Clock, study: Study, finished: set[int]) -> None:
        super().__init__(whole.remaining_seconds, whole.say, whole)
        self._finished = finished
        self._numbers = study.weeks * WEEK_HOURS * (5 * len(study.areas) + 2 * len(study.links))
        self._numbers += study.weeks * WEEK_HOURS * len(study.stores)

    @property
    def remaining_seconds(self) -> float:
        reading = len(self._finished) * (_FILE_SECONDS + _READING_SECONDS * self._numbers)
        return max(super().remaining_seconds - _FIXED_SECONDS - _WRITING_SECONDS * self._numbers - reading, 0)


def read_and_run_study(
    path: Path, out: Path, options: StudyOptions, clock: Clock, count: Callable[[int, int], None]
) -> tuple[StudyOutcome, Sequence[InputFile]]:
    """Read a study and run it, with Ctrl-C handled. Also returns the files that were read."""
    with recording() as inputs:
        study = read_study(path)
    with gentle_interrupt(clock):
        return run_study(study, out, options, clock, count, inputs), inputs


def run_study(
    study: Study,
    out: Path,
    options: StudyOptions,
    clock: Clock,
    count: Callable[[int, int], None] = lambda done, total: None,
    inputs: Sequence[InputFile] = (),
) -> StudyOutcome:
    """Run a study's unsaved years and write its results. `count` hears how many are done, of how many."""
    job, notes = _job(study, options)
    asked, saved, finished = _years(study, options.years), SavedYears(out, job.origin), set[int]()
    _check_targets(out, saved, inputs)
    budget = _Budget(clock, study, finished)
    notes += _find_saved(saved, asked, finished, budget)
    if resumed := len(finished):
        clock.say(f"Resuming: {resumed:,} of {counted(len(asked), 'year')} found in {saved.folder}.")
    count(resumed, len(asked))
    waiting = [year for year in asked if year not in finished]
    try:
        with suppress(OutOfTimeError), closing(_run_years(job, waiting, options, budget, notes)) as years:
            for year, content in years:
                saved.save(year, content)
                finished.add(year)
                count(len(finished), len(asked))
    except HydroucError as error:
        if not finished:
            raise
        kept = f"{counted(len(finished), 'finished year')} saved in {saved.folder}, for the next run."
        raise type(error)(f"{error}\n{kept}") from error
    if not finished:
        raise NoScheduleError(
            "Stopped before any year was finished. Run the command again, and let it go on for longer."
            if clock.interrupted
            else "No year was finished within the time limit. Raise --time-limit"
            + (" or --gap, or use --mode fast." if job.origin.commitment == "milp" else ", or leave it out.")
            + " Workers take some seconds to start, which --workers 1 saves."
        )
    statistics = _statistics(job.study, saved, finished)
    outcome = StudyOutcome(statistics, job.origin, asked, resumed, None, (*notes, *statistics.notes()))
    if len(finished) < len(asked):
        outcome = replace(outcome, stop="interrupted" if clock.interrupted else "time limit")
    write_files(out, study_files(outcome, study_page(outcome, inputs), inputs), inputs=inputs)
    return outcome


def _job(study: Study, options: StudyOptions) -> tuple[StudyJob, list[str]]:
    """Return the job for the workers, with the options applied, and notes on the study and the options."""
    if not study.fingerprint:
        raise ValueError("without a fingerprint, a study's saved years could be taken for another's")
    mode, gap, notes = options.mode or study.commitment, options.gap, list(study.notes)
    if mode != study.commitment:
        notes.append(f"Commitment is {mode}, as --mode asks; the study says {study.commitment}.")
    if mode == "milp":
        gap = DEFAULT_GAP if gap is None else gap
    elif gap is not None:
        notes.append(f"--gap has no effect: in {mode} mode each pass is linear, and is solved exactly.")
        gap = None
    return StudyJob(replace(study, commitment=mode), Origin(study.fingerprint, mode, gap)), notes


def _years(study: Study, numbers: set[int] | None) -> tuple[int, ...]:
    """Return the years to run, from 0, and refuse any that the study does not play."""
    played = sorted(set(study.years))
    if numbers is None:
        return tuple(played)
    if unknown := numbers - {year + 1 for year in played}:
        raise InputError(
            f"--years: the study does not play year {min(unknown)}. It plays {counted(len(played), 'year')}, "
            f"from {played[0] + 1} to {played[-1] + 1}. Choose among those."
        )
    return tuple(year for year in played if year + 1 in numbers)


def _check_targets(out: Path, saved: SavedYears, inputs: Sequence[InputFile]) -> None:
    """Refuse results that could not or should not be written, before any run is wasted."""
    check_folder(out, [*FILES, str(saved.path(0).relative_to(out))], inputs=inputs)
    for each in inputs:
        read = Path(each.file).resolve()
        # Anywhere else in an Antares study, only files of known names are read.
        if (read / ANTARES_MARKER).exists() and out.resolve().is_relative_to(read / "input"):
            raise InputError(f"--out {out} is among the study's inputs. Choose another, such as output/.")


def _find_saved(saved: SavedYears, asked: Sequence[int], finished: set[int], clock: Clock) -> list[str]:
    """Add the soundly saved years to `finished`, and return notes on the rest."""
    notes = []
    for year in filter(saved.has, asked):
        if clock.expired and finished:
            break
        try:
            saved.load(year)
            finished.add(year)
        except DamagedError as error:
            notes.append(f"{saved.path(year)} {error}, so year {year + 1} is run again.")
    if others := saved.others():
        notes.append(
            f"{saved.folder.parent} also holds years of another study, other settings or another version of "
            f"hydrouc, in {', '.join(each.name for each in others)}. They are neither used nor removed."
        )
    return notes


def _run_years(
    job: StudyJob, years: Sequence[int], options: StudyOptions, clock: Clock, notes: list[str]
) -> Generator[tuple[int, bytes]]:
    """Run years here or on workers, and yield each as it ends. Raises `OutOfTimeError`."""
    if not years:
        return
    clock.check()
    workers = min(options.workers or usable_cores(), len(years))
    if options.scheduler is not None:
        from hydrouc.runs.study_cluster import on_scheduler

        yield from on_scheduler(job, years, options.scheduler, clock, notes)
    elif workers > 1:
        from hydrouc.runs.study_workers import LocalWorkers

        with closing(LocalWorkers(workers, notes)) as local:
            from hydrouc.runs.study_cluster import on_local_workers  # while they start

            yield from on_local_workers(job, years, local, clock)
    else:
        runner = YearRunner(job, clock)
        yield from ((year, runner.run(year)) for year in years)


def _statistics(study: Study, saved: SavedYears, years: set[int]) -> Statistics:
    """Load the saved years, and return the statistics over them."""
    statistics = Statistics(study)
    for year in sorted(years):
        try:
            statistics.add(saved.load(year))
        except DamagedError as error:
            raise HydroucError(
                f"{saved.path(year)} {error}, though it was sound during this run. Run the command again."
            ) from None
    return statistics
