"""hydrouc check"""

from pathlib import Path
from typing import Annotated

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import WeekFile

_SHOWN = 40


def check(
    week_file: WeekFile,
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="A folder with units.csv and plants.csv.", show_default=False),
    ],
    show_all: Annotated[
        bool, typer.Option("--all", help=f"List every violation, not the first {_SHOWN}.")
    ] = False,
) -> None:
    """Audit any schedule against the physics.

    Lists each violation: what, where, when and by how much. Exits with 1 if there is any. Soft limits
    that are passed, and what a re-plan has declared of its past, are listed but do not count.

    \b
    Example:
      hydrouc check week.toml out
    """
    from hydrouc.formats.replan_files import USED_WEEK, replan_record, split_past
    from hydrouc.formats.results import read_schedule
    from hydrouc.formats.week_file import read_week
    from hydrouc.report.findings import violation_lines
    from hydrouc.report.headline import objective_name, objective_text
    from hydrouc.river.audit import audit, soft_violations, totals

    week = read_week(week_file)
    plan, claims = read_schedule(week, folder)
    violations, past = split_past(audit(week, plan, claims), folder)
    if not violations:
        soft, found = soft_violations(week, plan), totals(week, plan)
        for title, passed in (
            ("The past that the re-plan kept breaks rules", past),
            ("Soft limits passed", soft),
        ):
            if passed:
                lines = list(map(str, passed)) if show_all else violation_lines(passed)
                terminal.out(terminal.listed(title, lines, None if show_all else 10))
        verdict = "No other violations." if past or soft else "No violations."
        terminal.out(
            f"{verdict} {objective_name(week)} {objective_text(week, found.objective)}, "
            f"energy {found.energy_mwh:,.1f} MWh, {terminal.counted(found.starts, 'start')}."
        )
        return
    shown = violations if show_all else violations[:_SHOWN]
    terminal.out("\n".join(map(str, shown)))
    rest = f"; --all lists the other {len(violations) - len(shown):,}" if len(shown) < len(violations) else ""
    terminal.out(f"{terminal.counted(len(violations), 'violation')}{rest}.")
    if replan_record(folder) is not None and week_file.resolve() != (folder / USED_WEEK).resolve():
        terminal.out(
            f"{folder} holds a re-plan. Check it against the week that it used: {folder / USED_WEEK}"
        )
    raise typer.Exit(1)
