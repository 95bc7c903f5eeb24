"""hydrouc dispatch"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import AsJson, Quiet, Tables
from hydrouc.clock import Clock, check_limits

if TYPE_CHECKING:
    from hydrouc.system.dispatch import Outcome


def dispatch(
    system_file: Annotated[
        Path,
        typer.Argument(
            metavar="SYSTEM", help="A system: TOML, SMS++ netCDF4 or pglib-uc JSON.", show_default=False
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.", show_default=False)],
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Wall clock for the whole command; keeps the best dispatch so far."
        ),
    ] = None,
    gap: Annotated[
        float | None,
        typer.Option(
            metavar="FRACTION",
            help="Work on until the proven gap is this small. Default: 0.005; 0.01 with rivers.",
        ),
    ] = None,
    tables: Tables = None,
    solver: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="An installed solver that Pyomo knows, in place of HiGHS."),
    ] = None,
    mps: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the model as an MPS file, before solving.")
    ] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Dispatch a thermal-hydro system at least cost.

    Writes report.html for people, and thermal.csv, renewables.csv, arcs.csv, reservoirs.csv, system.csv and
    summary.json. Each unit-level river's schedule goes to rivers/NAME/. Ctrl-C stops early and writes the
    best dispatch so far; a second Ctrl-C aborts.

    \b
    Examples:
      hydrouc dispatch examples/pumped/system.toml --out out
      hydrouc dispatch case.json --out out --gap 0.01 --time-limit 600
      hydrouc dispatch case.nc4 --out out --mps model.mps --solver gurobi
      hydrouc dispatch system.toml --out out --json --quiet
    """
    command = Clock(time_limit)
    terminal.choose(as_json, quiet)
    check_limits(time_limit, gap)
    with terminal.progress() as say:
        from hydrouc.formats.inputs import recording
        from hydrouc.formats.system.reader import read_system
        from hydrouc.formats.system.results import summary
        from hydrouc.interrupts import gentle_interrupt
        from hydrouc.runs import dispatch as steps

        with recording() as inputs:
            system = read_system(system_file)
        steps.check_targets(system, inputs, out, mps)
        clock = Clock(command.remaining_seconds - steps.writing_seconds(system), say)
        with gentle_interrupt(clock):
            outcome = steps.solve_system(system, clock, gap=gap, tables=tables, solver=solver, mps=mps)
            steps.write_outcome(outcome, out, inputs)
    terminal.document(summary(outcome, inputs))
    _show(outcome, out, command.elapsed_seconds)


def _show(outcome: "Outcome", out: Path, seconds: float) -> None:
    from hydrouc.formats.system.results import FILES, RIVERS, notes_of
    from hydrouc.report.dispatch_headline import cost_rows, headline, status_text

    notes = notes_of(outcome)
    if notes:
        terminal.out(terminal.listed("Notes", notes, 20))
    rows = list(headline(outcome).items())
    rows[1:1] = [(f"  {kind}", cost) for kind, cost in cost_rows(outcome)]
    rows.append(("Status", f"{status_text(outcome)} ({seconds:.1f} s)"))
    rows.append(("Files", f"{', '.join(FILES[:-1])} in {out}"))
    rows += [("River", str(out / RIVERS / river.name)) for river in outcome.system.rivers]
    terminal.out(terminal.columns([*rows, ("Report", str(out / "report.html"))]))
