"""hydrouc schedule"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import Tables, WeekFile
from hydrouc.clock import Clock


def schedule(
    week_file: WeekFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.", show_default=False)],
    method: Annotated[
        Literal["refined", "paper"],
        typer.Option(
            help="paper runs the two published stages only; refined improves on them and proves a bound."
        ),
    ] = "refined",
    tables: Tables = None,
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Wall clock for the whole command; keeps the best schedule so far."
        ),
    ] = None,
    gap: Annotated[
        float | None,
        typer.Option(metavar="FRACTION", help="Work on until the proven gap is this small; 0.001 is 0.1 %."),
    ] = None,
    warm_start: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A feasible schedule of this week; the result is never worse."),
    ] = None,
) -> None:
    """Schedule a week, turbine by turbine.

    Writes units.csv, plants.csv, summary.json and report.html. Ctrl-C stops early and writes the best
    schedule so far; a second Ctrl-C aborts.

    \b
    Examples:
      hydrouc schedule week.toml --out out
      hydrouc schedule week.toml --out better --warm-start out --gap 0.0005 --time-limit 120
    """
    command = Clock(time_limit)
    with terminal.progress() as say:
        from hydrouc import api
        from hydrouc.formats.results import check_output_folder
        from hydrouc.interrupts import gentle_interrupt
        from hydrouc.report.headline import headline, objective_meaning, status_text

        api.check_options(method, time_limit, gap)
        week = api.read_week(week_file)
        check_output_folder(out)
        clock = Clock(command.remaining_seconds - api.writing_seconds(week), say)
        with gentle_interrupt(clock):
            solution = api.solve_week(
                week, clock, method=method, tables=tables, gap=gap, warm_start=warm_start
            )
            api.write_solution(solution, out)

    for note in solution.notes:
        terminal.out(note)
    rows = headline(solution)
    rows["Objective"] += f" ({objective_meaning(solution)})"
    rows["Status"] = f"{status_text(solution)} ({method}, {command.elapsed_seconds:.1f} s)"
    rows["Files"] = f"units.csv, plants.csv and summary.json in {out}"
    rows["Report"] = str(out / "report.html")
    terminal.out(terminal.columns(list(rows.items())))
