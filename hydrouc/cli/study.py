"""hydrouc study"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import AsJson, OutFolder, Quiet, gap_option, listed_numbers, time_limit_option
from hydrouc.clock import Clock, check_limits
from hydrouc.errors import InputError

if TYPE_CHECKING:
    from hydrouc.formats.study.results import StudyOutcome

_MOST_AREAS = 20


class Mode(StrEnum):
    FAST = "fast"
    ACCURATE = "accurate"
    MILP = "milp"


def study(
    study_file: Annotated[
        Path,
        typer.Argument(
            metavar="STUDY", help="A study: TOML, or an Antares folder or zip.", show_default=False
        ),
    ],
    out: OutFolder,
    years: Annotated[
        str | None, typer.Option(metavar="LIST", help="Only these years, such as 1-4,9.")
    ] = None,
    mode: Annotated[
        Mode | None, typer.Option(help="How units are committed. Default: as the study says.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes on this machine. Default: its cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler instead.")
    ] = None,
    time_limit: Annotated[float | None, time_limit_option("keeps the finished years")] = None,
    gap: Annotated[float | None, gap_option("In milp mode, each week's proven gap. Default: 0.0001.")] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Run a system of several areas, week by week, over Monte-Carlo years.

    Writes report.html, summary.json, and tables by area, link and store. Each finished year is saved:
    Ctrl-C writes the results so far, and after that or a crash the same command goes on from them.

    \b
    Examples:
      hydrouc study examples/areas/study.toml --out out
      hydrouc study antares-study.zip --out out --years 1-10 --mode accurate
      hydrouc study antares-study/ --out out --scheduler tcp://HOST:8786
    """
    clock = Clock(time_limit, terminal.remark)
    terminal.choose(as_json, quiet)
    check_limits(time_limit, gap)
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts processes here, and --scheduler uses a cluster's. Leave one out.")
    chosen = listed_numbers("--years", years)
    from hydrouc.formats.base.inputs import recording
    from hydrouc.formats.study.reader import read_study
    from hydrouc.formats.study.results import summary
    from hydrouc.interrupts import gentle_interrupt
    from hydrouc.runs.study import Options, run_study

    options = Options(chosen, None if mode is None else mode.value, gap, workers, scheduler)
    with recording() as inputs:
        read = read_study(study_file)
    with terminal.progress_bar("Years") as count, gentle_interrupt(clock):
        outcome = run_study(read, out, options, clock, count, inputs)
    terminal.document(summary(outcome, inputs))
    _show(outcome, out, clock.elapsed_seconds)


def _show(outcome: "StudyOutcome", out: Path, seconds: float) -> None:
    from hydrouc.report import study_tables as tables

    if outcome.notes:
        terminal.out(terminal.listed("Notes", outcome.notes, 20) + "\n")
    areas = tables.part_table(outcome.statistics, "areas")
    terminal.out(terminal.columns(areas[: 1 + _MOST_AREAS], right=True))
    more = len(areas) - 1 - _MOST_AREAS
    terminal.out(f"and {more:,} more in areas.csv\n" if more > 0 else "")
    rows = [*tables.headline(outcome).items(), ("Run", f"{tables.extent(outcome)} ({seconds:.1f} s)")]
    terminal.out(terminal.columns([*rows, ("Report", str(out / "report.html"))]))
    if warning := tables.partial_warning(outcome):
        terminal.err(warning)  # even under --quiet, since the exit status is 0
