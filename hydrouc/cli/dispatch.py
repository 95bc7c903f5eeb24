"""hydrouc dispatch"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import AsJson, OutFolder, Quiet, Tables, gap_option, time_limit_option
from hydrouc.clock import Clock, check_limits
from hydrouc.errors import InputError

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


if TYPE_CHECKING:
    from hydrouc.formats.system.results import Security
    from hydrouc.frequency.result import Method
    from hydrouc.system.dispatch import Outcome


class SecurityMethod(StrEnum):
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
    check_limits(time_limit, gap)
    if method is not None and nadir is None:
        raise InputError(f"--security {method} chooses how a nadir is kept. Add --nadir, or leave it out.")
    if solver is not None and (nadir is not None or rocof is not None or primary_reserve):
        raise InputError(
            "--solver cannot be used with --nadir, --rocof or --primary-reserve, whose search works inside "
            "HiGHS. Leave --solver out."
        )
    with terminal.progress() as say:
        from hydrouc.formats.base.inputs import recording
        from hydrouc.formats.system.reader import read_system
        from hydrouc.formats.system.results import summary
        from hydrouc.frequency.rules import SecurityCriteria, check_criteria
        from hydrouc.interrupts import gentle_interrupt
        from hydrouc.runs import dispatch as steps
        from hydrouc.runs.security import simulation_seconds

        with recording() as inputs:
            system = read_system(system_file)
        if rules := SecurityCriteria(nadir, rocof, primary_reserve):
            check_criteria(system, rules)
        steps.check_targets(system, inputs, out, mps)
        save = steps.mps_writer(mps, inputs)
        simulating = simulation_seconds(system, rules, command.remaining_seconds)
        clock = Clock(command.remaining_seconds - steps.writing_seconds(system) - (simulating or 0.0), say)
        with gentle_interrupt(clock):
            if rules:
                name: Method = "benders" if method is SecurityMethod.BENDERS else "cuts"
                secured = steps.secure_system(
                    system, rules, clock, method=name, gap=gap, tables=tables, mps=save
                )
                outcome = secured.outcome
            else:
                secured = None
                outcome = steps.solve_system(system, clock, gap=gap, tables=tables, solver=solver, mps=save)
            outcome, security = steps.with_outages(outcome, secured, simulating is not None)
            steps.write_outcome(outcome, out, inputs, security)
    terminal.document(summary(outcome, inputs, security))
    _show(outcome, security, out, command.elapsed_seconds)


def _show(outcome: "Outcome", security: "Security | None", out: Path, seconds: float) -> None:
    from hydrouc.formats.system.results import RIVERS, UPLIFTED, file_names, notes_of
    from hydrouc.report.dispatch_headline import (
        area_lines,
        cost_rows,
        headline,
        lowest_text,
        rules_text,
        security_headline,
        status_text,
    )

    notes = notes_of(outcome, security)
    if notes:
        terminal.out(terminal.listed("Notes", notes, 20))
    if areas := area_lines(outcome):
        terminal.out(terminal.listed("Areas", areas, 20))
    rows = list(headline(outcome, security).items())
    rows[1:1] = [(f"  {kind}", cost) for kind, cost in cost_rows(outcome)]
    if security is not None:
        rows += [("Rules", rules_text(security.secured.rules))] if security.secured else []
        lowest = {"Lowest nadir": lowest_text(outcome.system, security.outages)}
        rows += (security_headline(outcome, security) | lowest).items()
    rows.append(("Status", f"{status_text(outcome)} ({seconds:.1f} s)"))
    rows.append(("Files", f"{', '.join(file_names(outcome.system, security is not None)[:-1])} in {out}"))
    rows += [("First pass", str(out / UPLIFTED))] if outcome.uplifted else []
    rows += [("River", str(out / RIVERS / river.name)) for river in outcome.system.rivers]
    terminal.out(terminal.columns([*rows, ("Report", str(out / "report.html"))]))
