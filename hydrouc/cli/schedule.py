"""The command `schedule`, with the options that re-plan a week."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import AsJson, OutFolder, Quiet, Tables, gap_option, time_limit_option
from hydrouc.clock import Clock
from hydrouc.errors import InputError

if TYPE_CHECKING:
    from hydrouc.river.solution import Solution


def _check_replan_usage(old: Path | None, warm_start: Path | None, others: Mapping[str, object]) -> None:
    """Refuse re-plan options that do not go together. `others` holds the remaining ones by flag."""
    if old is None:
        if given := [flag for flag, value in others.items() if value is not None]:
            raise InputError(f"{given[0]} is for a re-plan. Add --from DIR, the folder of the old plan.")
    elif others["--at"] is None:
        raise InputError("--from needs --at TIME, the moment up to which the old plan is kept.")
    elif warm_start is not None:
        raise InputError("A re-plan starts from the old plan by itself. Leave out --warm-start.")


def schedule(
    week_file: Annotated[Path, typer.Argument(metavar="WEEK.toml", help="The week file.")],
    out: OutFolder,
    method: Annotated[
        Literal["refined", "paper"],
        typer.Option(
            help="paper runs the two published stages only; refined improves on them and proves a bound."
        ),
    ] = "refined",
    tables: Tables = None,
    time_limit: Annotated[float | None, time_limit_option("keeps the best schedule so far")] = None,
    gap: Annotated[
        float | None, gap_option("Work on until the proven gap is this small; 0.001 is 0.1 %.")
    ] = None,
    warm_start: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A feasible schedule of this week; the result is never worse."),
    ] = None,
    old: Annotated[
        Path | None,
        typer.Option("--from", metavar="DIR", help="Re-plan: keep the past of the schedule in this folder."),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option("--at", metavar="TIME", help="With --from: where the past ends, like 2026-02-11T14:00."),
    ] = None,
    volumes: Annotated[
        list[str] | None,
        typer.Option("--volume", metavar="PLANT=HM3", help="A volume measured at TIME. Repeat for more."),
    ] = None,
    levels: Annotated[
        list[str] | None,
        typer.Option("--level", metavar="PLANT=M", help="A level measured at TIME. Repeat for more."),
    ] = None,
    outages: Annotated[
        list[str] | None,
        typer.Option("--outage", metavar="PLANT:UNIT", help="A unit that is out from TIME. Repeat for more."),
    ] = None,
    until: Annotated[
        list[str] | None,
        typer.Option(
            "--until",
            metavar="TIME",
            help="When the outages end: once for all, or once for each --outage. Default: the week's end.",
        ),
    ] = None,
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
    given = {"--at": at, "--volume": volumes, "--level": levels, "--outage": outages, "--until": until}
    _check_replan_usage(old, warm_start, given)
    with terminal.progress() as say:
        from hydrouc.formats.results.folder import summary
        from hydrouc.formats.week.typed_values import TypedReplan
        from hydrouc.runs.schedule import WeekScheduler, run_schedule

        scheduler = WeekScheduler(method, tables, gap)
        scheduler.check(time_limit)
        replan = None
        if old is not None and at is not None:
            replan = TypedReplan(old, at, volumes or (), levels or (), outages or (), until or ())
        solution, inputs = run_schedule(week_file, out, scheduler, warm_start, replan, command, say)
    terminal.document(summary(solution, inputs))
    _show_findings(solution)
    _show_headline(solution, out, command.elapsed_seconds)


def _show_findings(solution: "Solution") -> None:
    from hydrouc.report import week_text

    for note in solution.notes:
        terminal.out(note)
    if (revision := solution.revision) is not None:
        if past := week_text.violation_lines(revision.past_violations):
            terminal.out(terminal.listed("The past breaks rules, which no new plan can mend", past))
        events = week_text.event_lines(revision, solution.schedule)
        changed = terminal.listed("Starts and stops that differ from the old plan", events, 10)
        terminal.out(changed if events else "Every start and stop is as in the old plan.")
        for table in (week_text.plant_table, week_text.cost_table):
            terminal.out(f"\n{terminal.columns(table(revision, solution.schedule))}")
        terminal.out("")
    if soft := week_text.violation_lines(solution.soft_violations):
        terminal.out(terminal.listed("Soft limits passed (violations.csv has every period)", soft))


def _show_headline(solution: "Solution", out: Path, seconds: float) -> None:
    from hydrouc.formats.results.folder import CHANGES, FILES
    from hydrouc.formats.results.reader import USED_WEEK
    from hydrouc.report.week_text import headline, objective_meaning, objective_name, status_text

    rows = headline(solution)
    rows[objective_name(solution.week)] += f" ({objective_meaning(solution)})"
    rows["Status"] = f"{status_text(solution)} ({solution.method}, {seconds:.1f} s)"
    rows["Files"] = f"{', '.join([*FILES[:-1], *([CHANGES] if solution.revision else [])])} in {out}"
    rows["Report"] = str(out / "report.html")
    if solution.revision is not None:
        rows["Check"] = shlex.join(["hydrouc", "check", (out / USED_WEEK).as_posix(), out.as_posix()])
        rows["Re-plan"] = f"--from {shlex.quote(out.as_posix())}, with that week file or your own"
    terminal.out(terminal.columns(list(rows.items())))
