"""`compare`: optimise each week of a record, save each as it ends, and sum them up."""

import hashlib
import math
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from hydrouc import __version__
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import InputError, NoScheduleError
from hydrouc.formats import comparison_files as files
from hydrouc.formats.base.atomic import check_folder, write_files
from hydrouc.formats.base.inputs import InputFile, recording
from hydrouc.formats.history_file import read_history
from hydrouc.formats.river.reader import read_river
from hydrouc.formats.week.writer import week_files
from hydrouc.history.outcome import Comparison, SkippedWeek, WeekOutcome
from hydrouc.history.record import History
from hydrouc.history.recorded_week import RecordedWeek, UnusableWeekError, cut_into_weeks, recorded_week
from hydrouc.history.screening import screened
from hydrouc.history.terms import ComparisonTerms
from hydrouc.interrupts import gentle_interrupt
from hydrouc.report.comparison_page import comparison_page
from hydrouc.river.solution import Status
from hydrouc.runs.workers import answers, usable_cores
from hydrouc.words import counted

_MOST_JOBS = 8  # unless asked for: each takes some hundred MB
_LEAST_SECONDS = 2.0  # for a week; with less, it is better to do fewer weeks
_HANDING_BACK_SECONDS = 0.7  # for a worker to send its week to the parent
_WRITING_SECONDS = 1.0  # kept back from a time limit, for the report


@dataclass(frozen=True)
class CompareOptions:
    """The options of `compare`."""

    terms: ComparisonTerms = ComparisonTerms()  # noqa: RUF009 (frozen)
    start: datetime | None = None
    numbers: Collection[int] | None = None
    jobs: int | None = None
    gap: float | None = None
    tables: Path | None = None


@dataclass(frozen=True, eq=False)
class _WeekTask:
    recorded: RecordedWeek
    fingerprint: str
    options: CompareOptions
    seconds: float  # its share of the time limit
    deadline: float  # on time.time(), which processes share


@dataclass(frozen=True)
class _FinishedWeek:
    outcome: WeekOutcome
    texts: dict[str, str]


def run_comparison(
    river_file: Path,
    history_file: Path,
    columns: Path | None,
    out: Path,
    options: CompareOptions,
    command: Clock,
    count: Callable[[int, int], None],
) -> tuple[Comparison, Sequence[InputFile]]:
    """Read and screen a record, compare its weeks, and write the results. Also returns the files read.

    `count` receives the weeks done and their total. Raises NoScheduleError if none could be compared.
    """
    with recording() as inputs:
        history = screened(read_history(history_file, read_river(river_file), columns))
    clock = Clock(command.remaining_seconds - _WRITING_SECONDS, command.say)
    with gentle_interrupt(clock):
        comparison = _compare_weeks(history, out, options, clock, count, inputs)
        page = comparison_page(comparison, inputs)
        write_files(out, files.comparison_files(comparison, page, inputs), inputs=inputs)
    return comparison, inputs


def _compare_weeks(
    history: History,
    out: Path,
    options: CompareOptions,
    clock: Clock,
    count: Callable[[int, int], None],
    inputs: Sequence[InputFile],
) -> Comparison:
    """Compare the weeks that no earlier run has finished, and save each as it ends."""
    usable, skipped = _usable_and_skipped_weeks(history, options)
    check_folder(out, files.file_names(week.number for week in usable), inputs=inputs)
    prints = {week.number: _hash_of_inputs(week, options) for week in usable}
    stored = (files.stored_outcome(out, number, fingerprint) for number, fingerprint in prints.items())
    outcomes = {outcome.number: outcome for outcome in stored if outcome is not None}
    left = [week for week in usable if week.number not in outcomes]
    notes = [*history.notes, *_notes_on_terms(options.terms), *_free_starts(history)]
    if outcomes:
        clock.say(f"Kept from an earlier run: {len(outcomes)} of {counted(len(usable), 'week')}.")
    count(len(outcomes), len(usable))
    failed: dict[int, SkippedWeek] = {}
    for answer in _compare_in_workers(left, prints, options, clock):
        if isinstance(answer, SkippedWeek):
            failed[answer.number] = answer
        elif answer is not None:
            write_files(files.week_folder(out, answer.outcome.number), answer.texts, inputs=inputs)
            outcomes[answer.outcome.number] = answer.outcome
        count(len(outcomes) + len(failed), len(usable))
    unreached = [week for week in left if week.number not in outcomes and week.number not in failed]
    status: Status = "complete"
    if unreached or any(outcome.status != "complete" for outcome in outcomes.values()):
        status = "interrupted" if clock.interrupted else "time limit"
        notes.append(
            "The run was cut short. The same command goes on from here, and keeps the finished weeks."
        )
    skipped += [*failed.values(), *(_as_skipped_week(week, f"not reached ({status})") for week in unreached)]
    skipped.sort(key=lambda each: each.number)
    if not outcomes:
        title = "No week could be compared"
        if status == "time limit":
            title += " within the time limit, which all weeks share. Allow more time, or take fewer weeks"
        raise NoScheduleError(_skipped_weeks_text(title, skipped))
    weeks = tuple(outcomes[number] for number in sorted(outcomes))
    findings = tuple(files.finding_rows(history))
    return Comparison(history.river.name, weeks, tuple(skipped), status, tuple(notes), findings)


def _usable_and_skipped_weeks(
    history: History, options: CompareOptions
) -> tuple[list[RecordedWeek], list[SkippedWeek]]:
    cuts, usable, skipped = cut_into_weeks(history, options.start), [], []
    if options.numbers is not None:
        if beyond := sorted(set(options.numbers) - {cut.number for cut in cuts}):
            raise InputError(f"--weeks: there is no week {beyond[0]}. The record has weeks 1 to {len(cuts)}.")
        cuts = [cut for cut in cuts if cut.number in options.numbers]
    for cut in cuts:
        try:
            usable.append(recorded_week(history, cut))
        except UnusableWeekError as reason:
            start = history.time(cut.edges_seconds[0]).isoformat()
            skipped.append(SkippedWeek(cut.number, start, str(reason)))
    if not usable:
        raise InputError(_skipped_weeks_text("The record has no week that can be used", skipped))
    return usable, skipped


def _skipped_weeks_text(title: str, skipped: list[SkippedWeek]) -> str:
    lines = [f"week {each.number}, from {each.start}: {each.reason}" for each in skipped[:8]]
    return "\n  ".join([f"{title}:", *lines, *([f"and {len(skipped) - 8} more"] if skipped[8:] else [])])


def _as_skipped_week(recorded: RecordedWeek, reason: str) -> SkippedWeek:
    return SkippedWeek(recorded.number, recorded.week.times[0].isoformat(), reason)


def _notes_on_terms(terms: ComparisonTerms) -> list[str]:
    spill = "Where the river gives no spillway, no hour spills more than the week's greatest recorded spill."
    levels = "Levels may take the river file's whole range."
    if terms.hold_spill:
        spill = "Each hour's spill stays as recorded."
    if terms.hold_levels:
        levels = "Levels stay between the least and the greatest of each recorded week."
    foresight = (
        "The optimiser knows each week's inflows in advance, and only the outages and rules that it was "
        "given. The operators had less foresight, and may have had more rules."
    )
    return [spill, levels, foresight]


def _free_starts(history: History) -> list[str]:
    """Warn of plants whose starts cost only money, and so are free when weeks are compared in energy."""
    return [
        f"{plant.name}: starts are free here, which flatters the gain. Weeks are compared in energy, where "
        "start_cost plays no part: add start_penalty_mwh to the river file."
        for plant in history.river.plants
        if (plant.start_cost or any(unit.start_cost for unit in plant.units))
        and not (plant.start_penalty_mwh or any(unit.start_penalty_mwh for unit in plant.units))
    ]


def _hash_of_inputs(recorded: RecordedWeek, options: CompareOptions) -> str:
    # Stored weeks carry this hash, so its text must not follow the names of classes.
    terms = f"Terms(hold_spill={options.terms.hold_spill}, hold_levels={options.terms.hold_levels})"
    rest = ", ".join(map(repr, (options.gap, recorded.assumptions, week_files(recorded.week))))
    found = hashlib.sha256(f"({__version__!r}, {terms}, {rest})".encode())
    flows = [units.flow_m3s for units in recorded.units if units is not None]
    arrays = (recorded.step_edges_seconds, recorded.turbined_m3s, recorded.spill_m3s, recorded.metered_mw)
    for array in (*arrays, *flows):
        found.update(array.tobytes())
    return found.hexdigest()


def _compare_in_workers(
    weeks: list[RecordedWeek], prints: dict[int, str], options: CompareOptions, clock: Clock
) -> Iterator[_FinishedWeek | SkippedWeek | None]:
    jobs = min(options.jobs or min(usable_cores(), _MOST_JOBS), len(weeks))

    def tasks() -> Iterator[_WeekTask]:
        for done, week in enumerate(weeks):
            left = clock.remaining_seconds - _HANDING_BACK_SECONDS * (jobs > 1)
            share = max(left / math.ceil((len(weeks) - done) / jobs), _LEAST_SECONDS)
            if left > 0:
                yield _WeekTask(week, prints[week.number], options, share, time.time() + left)

    if jobs > 1:
        return answers(_compare_task, tasks(), jobs, clock)
    return (_compare_task(task, clock) for task in tasks())


def _compare_task(task: _WeekTask, whole: Clock | None = None) -> _FinishedWeek | SkippedWeek | None:
    """Compare one week within its share of the time. Returns None if that ran out first."""
    # Imported here, so that the parent of several workers loads no solver.
    from hydrouc.history.comparison import compare_week
    from hydrouc.tables.store import TableStore

    clock, options = Clock(min(task.seconds, task.deadline - time.time()), parent=whole), task.options
    try:
        clock.check()
        store = TableStore(options.tables)
        found = compare_week(task.recorded, options.terms, store, clock, options.gap, task.fingerprint)
    except OutOfTimeError:
        return None
    except NoScheduleError as error:
        reason = f"it has no schedule within the model's limits. {error}"
        return None if clock.expired else _as_skipped_week(task.recorded, reason)
    return _FinishedWeek(found.outcome, files.outcome_files(found.outcome, found.solution))
