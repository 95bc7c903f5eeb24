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

    Lists each violation: what, where, when and by how much. Exits with 1 if there is any.

    \b
    Example:
      hydrouc check week.toml out
    """
    from hydrouc.formats.results import read_schedule
    from hydrouc.formats.week_file import read_week
    from hydrouc.river.audit import audit, totals

    week = read_week(week_file)
    plan, claims = read_schedule(week, folder)
    violations = audit(week, plan, claims)
    if not violations:
        found = totals(week, plan)
        terminal.out(
            f"No violations. Objective {found.objective:,.1f}, energy {found.energy_mwh:,.1f} MWh, "
            f"{terminal.counted(found.starts, 'start')}."
        )
        return
    shown = violations if show_all else violations[:_SHOWN]
    terminal.out("\n".join(map(str, shown)))
    rest = f"; --all lists the other {len(violations) - len(shown):,}" if len(shown) < len(violations) else ""
    terminal.out(f"{terminal.counted(len(violations), 'violation')}{rest}.")
    raise typer.Exit(1)
