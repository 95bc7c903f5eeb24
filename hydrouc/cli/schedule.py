"""hydrouc schedule"""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from hydrouc.cli import replan_options, terminal
from hydrouc.cli.options import AsJson, Quiet, Tables, WeekFile
from hydrouc.clock import Clock

if TYPE_CHECKING:
    from hydrouc.river.solution import Solution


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
    old: replan_options.From = None,
    at: replan_options.At = None,
    volumes: replan_options.Volumes = None,
    levels: replan_options.Levels = None,
    outages: replan_options.Outages = None,
    until: replan_options.Until = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Schedule a week, turbine by turbine.

    Writes report.html and schedule.xlsx for people, and units.csv, plants.csv, orders.csv, violations.csv,
    end_state.toml and summary.json. Ctrl-C stops early and writes the best schedule so far; a second
    Ctrl-C aborts.

    \b
    Examples:
      hydrouc schedule week.toml --out out
      hydrouc schedule week.toml --out better --warm-start out --gap 0.0005 --time-limit 120
      hydrouc schedule week.toml --out new --from out --at 2026-02-11T14:00 --outage Falls:2
      hydrouc schedule week.toml --out out --json --quiet
    """
    command = Clock(time_limit)
    terminal.choose(as_json, quiet)
    told: dict[str, object] = {"--volume": volumes, "--level": levels, "--outage": outages, "--until": until}
    replan_options.check_together(old, warm_start, {"--at": at} | told)
    with terminal.progress() as say:
        from hydrouc import api
        from hydrouc.formats.base.inputs import inputs_of, recording
        from hydrouc.formats.results.folder import check_output_folder, summary
        from hydrouc.interrupts import gentle_interrupt

        api.check_options(method, time_limit, gap)
        week = api.read_week(week_file)
        check_output_folder(out, inputs_of(week), replan=old is not None, earlier=old or warm_start)
        clock = Clock(command.remaining_seconds - api.writing_seconds(week), say)
        with gentle_interrupt(clock):
            with recording(inputs_of(week)) as inputs:
                if old is None or at is None:
                    solution = api.solve_week(
                        week, clock, method=method, tables=tables, gap=gap, warm_start=warm_start
                    )
                else:
                    news = replan_options.news(week, week_file, at, volumes, levels, outages, until)
                    solution = api.solve_rest(week, old, news, clock, method=method, tables=tables, gap=gap)
            api.write_solution(solution, out, inputs)
    terminal.document(summary(solution, inputs))
    _show_findings(solution)
    _show_headline(solution, out, command.elapsed_seconds)


def _show_findings(solution: "Solution") -> None:
    from hydrouc.report import findings

    for note in solution.notes:
        terminal.out(note)
    if (revision := solution.revision) is not None:
        if past := findings.violation_lines(revision.past_violations):
            terminal.out(terminal.listed("The past breaks rules, which no new plan can mend", past))
        events = findings.event_lines(revision, solution.schedule)
        changed = terminal.listed("Starts and stops that differ from the old plan", events, 10)
        terminal.out(changed if events else "Every start and stop is as in the old plan.")
        for table in (findings.plant_table, findings.cost_table):
            terminal.out(f"\n{terminal.columns(table(revision, solution.schedule))}")
        terminal.out("")
    if soft := findings.violation_lines(solution.soft_violations):
        terminal.out(terminal.listed("Soft limits passed (violations.csv has every period)", soft))


def _show_headline(solution: "Solution", out: Path, seconds: float) -> None:
    from hydrouc.formats.results.folder import CHANGES, FILES
    from hydrouc.formats.results.replan_files import USED_WEEK
    from hydrouc.report.headline import headline, objective_meaning, objective_name, status_text

    rows = headline(solution)
    rows[objective_name(solution.week)] += f" ({objective_meaning(solution)})"
    rows["Status"] = f"{status_text(solution)} ({solution.method}, {seconds:.1f} s)"
    rows["Files"] = f"{', '.join([*FILES[:-1], *([CHANGES] if solution.revision else [])])} in {out}"
    rows["Report"] = str(out / "report.html")
    if solution.revision is not None:
        rows["Check"] = shlex.join(["hydrouc", "check", (out / USED_WEEK).as_posix(), out.as_posix()])
        rows["Re-plan"] = f"--from {shlex.quote(out.as_posix())}, with that week file or your own"
    terminal.out(terminal.columns(list(rows.items())))
