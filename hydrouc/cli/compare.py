"""hydrouc compare"""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import (
    AsJson,
    OutFolder,
    Quiet,
    Tables,
    gap_option,
    listed_numbers,
    time_limit_option,
)
from hydrouc.clock import Clock
from hydrouc.errors import InputError

if TYPE_CHECKING:
    from hydrouc.history.outcome import Comparison

_WRITING_SECONDS = 1.0


def compare(
    river_file: Annotated[Path, typer.Argument(metavar="RIVER.toml", help="The river file.")],
    history_file: Annotated[Path, typer.Argument(metavar="HISTORY.csv", help="Its record, as CSV or xlsx.")],
    out: OutFolder,
    columns: Annotated[
        Path | None, typer.Option(metavar="MAP.toml", help="Your own headers, units, time zone and outages.")
    ] = None,
    weeks: Annotated[
        str | None, typer.Option(metavar="LIST", help="Only these weeks, such as 1-4,9.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="When week 1 begins. Default: where the record does.")
    ] = None,
    hold_spill: Annotated[
        bool, typer.Option("--hold-spill", help="Keep each hour's spill as recorded.")
    ] = False,
    hold_levels: Annotated[
        bool, typer.Option("--hold-levels", help="Keep levels within the range of each recorded week.")
    ] = False,
    workers: Annotated[
        int | None,
        typer.Option(
            "--workers", "--jobs", metavar="N", min=1, help="Weeks at a time. Default: the cores, up to 8."
        ),
    ] = None,
    tables: Tables = None,
    time_limit: Annotated[float | None, time_limit_option("the weeks share it")] = None,
    gap: Annotated[float | None, gap_option("The proven gap to work towards in each week.")] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Optimise each week of a record, and compare it with what was done.

    Writes weeks.csv, notes.csv, findings.csv, summary.json, report.html and each week's schedule. After
    Ctrl-C or a crash, the same command goes on from the weeks that were finished.

    \b
    Examples:
      hydrouc compare examples/saguenay/river.toml examples/saguenay/history.csv --out past
      hydrouc compare river.toml export.csv --columns map.toml --hold-spill --weeks 1-4 --out past
    """
    command = Clock(time_limit)
    terminal.choose(as_json, quiet)
    from hydrouc import api
    from hydrouc.formats.base.inputs import recording
    from hydrouc.formats.comparison_files import summary
    from hydrouc.formats.history_file import read_history
    from hydrouc.formats.river_file import read_river
    from hydrouc.history.screening import screened
    from hydrouc.history.terms import Terms
    from hydrouc.interrupts import gentle_interrupt
    from hydrouc.runs import compare as run

    api.check_options("refined", time_limit, gap)
    begin, chosen = _time(start), listed_numbers("--weeks", weeks)
    options = run.Options(Terms(hold_spill, hold_levels), begin, chosen, workers, gap, tables)
    with recording() as inputs:
        history = screened(read_history(history_file, read_river(river_file), columns))
    clock = Clock(command.remaining_seconds - _WRITING_SECONDS, terminal.remark)
    with terminal.progress_bar("Weeks") as count, gentle_interrupt(clock):
        comparison = run.compare(history, out, options, clock, count, inputs)
    terminal.document(summary(comparison, inputs))
    _show(comparison, out)


def _time(text: str | None) -> datetime | None:
    try:
        return None if text is None else datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"--start {text}: this is not a time. Write it like 2026-01-05 or 2026-01-05T06:00."
        ) from None


def _show(comparison: "Comparison", out: Path) -> None:
    from hydrouc.report import comparison_tables as tables

    terminal.out(terminal.columns(tables.week_table(comparison), right=True))
    terminal.out(f"{tables.LEGEND}\n")
    for title, lines in (
        ("Faults in the record (findings.csv has all)", tables.finding_lines(comparison)),
        ("Weeks skipped", tables.skipped_lines(comparison)),
        (
            "Limits of the model that the record breaks (notes.csv has all)",
            tables.breach_lines(comparison.weeks),
        ),
        ("Assumed (notes.csv has all)", tables.assumption_lines(comparison.weeks)),
    ):
        if lines:
            terminal.out(terminal.listed(title, lines))
    terminal.out(terminal.listed("Notes", comparison.notes, None) + "\n")
    terminal.out(
        terminal.columns([*tables.headline(comparison).items(), ("Report", str(out / "report.html"))])
    )
    terminal.out(tables.verdict(comparison))
