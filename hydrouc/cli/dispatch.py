"""hydrouc dispatch"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal, cast

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import AsJson, OutFolder, Quiet, Tables, gap_option, time_limit_option
from hydrouc.clock import Clock

Nadir = Annotated[
    float | None, typer.Option(metavar="HZ", help="The lowest frequency allowed after the loss of any unit.")
]
Rocof = Annotated[
    float | None,
    typer.Option(metavar="HZ_PER_S", help="The fastest fall allowed after the loss of any unit."),
]
PrimaryReserve = Annotated[
    bool, typer.Option("--primary-reserve", help="The others' primary reserve must cover any one unit (N-1).")
]


class SecurityMethod(StrEnum):
    """The values of --security."""

    CUTS = "cuts"
    BENDERS = "benders"


def dispatch(
    system_file: Annotated[
        Path,
        typer.Argument(
            metavar="SYSTEM", help="A system: TOML, SMS++ netCDF4 or pglib-uc JSON.", show_default=False
        ),
    ],
    out: OutFolder,
    time_limit: Annotated[float | None, time_limit_option("keeps the best dispatch so far")] = None,
    gap: Annotated[
        float | None, gap_option("Work on until the gap is this small. Default: 0.005; 0.01 with rivers.")
    ] = None,
    nadir: Nadir = None,
    rocof: Rocof = None,
    primary_reserve: PrimaryReserve = False,
    method: Annotated[
        SecurityMethod | None,
        typer.Option("--security", help="How --nadir is kept: cuts, the default, or the published benders."),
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
    summary.json; also areas.csv, links.csv, clusters.csv and stores.csv if the system has those, and
    nadirs.csv, outages.csv and primary_reserve.csv if its units have dynamics. Each unit-level river's
    schedule goes to rivers/NAME/. Ctrl-C stops early and writes the best dispatch so far; a second Ctrl-C
    aborts.

    \b
    Examples:
      hydrouc dispatch examples/pumped/system.toml --out out
      hydrouc dispatch examples/island/system.toml --out out --nadir 49
      hydrouc dispatch case.json --out out --gap 0.01 --time-limit 600
      hydrouc dispatch case.nc4 --out out --mps model.mps --solver gurobi
      hydrouc dispatch system.toml --out out --json --quiet
    """
    command = Clock(time_limit)
    terminal.choose(as_json, quiet)
    with terminal.progress() as say:
        from hydrouc.formats.system.results import notes_of, summary
        from hydrouc.frequency.criteria import SecurityCriteria
        from hydrouc.report.dispatch_headline import area_lines, terminal_rows
        from hydrouc.runs.dispatch import DispatchOptions, run_dispatch

        criteria = SecurityCriteria(nadir, rocof, primary_reserve)
        name = cast(Literal["cuts", "benders"] | None, method and method.value)
        options = DispatchOptions(time_limit, gap, criteria, name, tables, solver, mps)
        outcome, security, inputs = run_dispatch(system_file, out, options, command, say)
    terminal.document(summary(outcome, inputs, security))
    for title, lines in (("Notes", notes_of(outcome, security)), ("Areas", area_lines(outcome))):
        if lines:
            terminal.out(terminal.listed(title, lines, 20))
    terminal.out(terminal.columns(terminal_rows(outcome, security, out, command.elapsed_seconds)))
