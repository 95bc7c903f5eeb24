"""The command `schedule`, with the options that re-plan a week."""

import shlex
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import AsJson, Quiet, Tables, WeekFile, named_units
from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.words import counted

if TYPE_CHECKING:
    from hydrouc.formats.week.typed_values import TypedValues
    from hydrouc.river.revision import ReplanUpdate
    from hydrouc.river.solution import Solution
    from hydrouc.river.week import Week

From = Annotated[
    Path | None,
    typer.Option("--from", metavar="DIR", help="Re-plan: keep the past of the schedule in this folder."),
]
At = Annotated[
    str | None,
    typer.Option("--at", metavar="TIME", help="With --from: where the past ends, like 2026-02-11T14:00."),
]
Volumes = Annotated[
    list[str] | None,
    typer.Option("--volume", metavar="PLANT=HM3", help="A volume measured at TIME. Repeat for more."),
]
Levels = Annotated[
    list[str] | None,
    typer.Option("--level", metavar="PLANT=M", help="A level measured at TIME. Repeat for more."),
]
Outages = Annotated[
    list[str] | None,
    typer.Option("--outage", metavar="PLANT:UNIT", help="A unit that is out from TIME. Repeat for more."),
]
Until = Annotated[
    list[str] | None,
    typer.Option(
        "--until",
        metavar="TIME",
        help="When the outages end: once for all, or once for each --outage. Default: the week's end.",
    ),
]


def check_together(old: Path | None, warm_start: Path | None, others: dict[str, object]) -> None:
    """`others` holds the remaining options by flag."""
    if old is None:
        if given := [flag for flag, value in others.items() if value is not None]:
            raise InputError(f"{given[0]} is for a re-plan. Add --from DIR, the folder of the old plan.")
    elif others["--at"] is None:
        raise InputError("--from needs --at TIME, the moment up to which the old plan is kept.")
    elif warm_start is not None:
        raise InputError("A re-plan starts from the old plan by itself. Leave out --warm-start.")


def _replan_update(
    week: "Week",
    week_file: Path,
    at: str,
    volumes: list[str] | None,
    levels: list[str] | None,
    outages: list[str] | None,
    until: list[str] | None,
) -> "ReplanUpdate":
    """Read the options of a re-plan."""
    from hydrouc.formats.week.typed_values import TypedValues
    from hydrouc.river.revision import ReplanUpdate

    values = TypedValues(week, week_file)
    time = values.time(f"--at {at}", at)
    units = named_units(week.river, "--outage", outages)
    ends = [values.time(f"--until {text}", text, after=time) for text in until or []]
    return ReplanUpdate(
        time,
        _readings(values, "--volume", volumes),
        _readings(values, "--level", levels),
        tuple(units),
        _paired_ends(units, ends),
    )


def _paired_ends(
    units: list[tuple[str, str]], ends: list[datetime]
) -> datetime | dict[tuple[str, str], datetime] | None:
    """One end for all outages, or each unit's own: the first --until goes with the first --outage."""
    if len(ends) <= 1:
        return ends[0] if ends else None
    if len(ends) != len(units):
        raise InputError(
            f"--until is given {len(ends)} times, and --outage {counted(len(units), 'time')}. "
            "Give one --until for all outages, or one for each, in the same order."
        )
    paired: dict[tuple[str, str], datetime] = {}
    for unit, end in zip(units, ends, strict=True):
        if paired.setdefault(unit, end) != end:
            raise InputError(f"--outage {':'.join(unit)} is given twice, with different ends. Keep one.")
    return paired


def _readings(values: "TypedValues", flag: str, texts: list[str] | None) -> dict[str, float]:
    found: dict[str, float] = {}
    for text in texts or []:
        plant, _, number = text.rpartition("=")  # a name may hold "="
        if not plant or not number.strip():
            raise InputError(f"{flag} {text}: write PLANT=NUMBER.")
        if plant in found:
            raise InputError(f"{flag} names {plant!r} twice. Give one reading for each plant.")
        found[plant] = values.number(f"{flag} {text}", number)
    return found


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
    old: From = None,
    at: At = None,
    volumes: Volumes = None,
    levels: Levels = None,
    outages: Outages = None,
    until: Until = None,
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
    check_together(old, warm_start, {"--at": at} | told)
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
                    news = _replan_update(week, week_file, at, volumes, levels, outages, until)
                    solution = api.solve_rest(week, old, news, clock, method=method, tables=tables, gap=gap)
            api.write_solution(solution, out, inputs)
    terminal.document(summary(solution, inputs))
    _show_findings(solution)
    _show_headline(solution, out, command.elapsed_seconds)


def _show_findings(solution: "Solution") -> None:
    from hydrouc.report import week_text as findings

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
