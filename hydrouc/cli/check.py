"""hydrouc check"""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrouc.cli import terminal
from hydrouc.cli.dispatch import Nadir, PrimaryReserve, Rocof
from hydrouc.cli.options import AsJson, Quiet
from hydrouc.errors import InputError
from hydrouc.words import counted

if TYPE_CHECKING:
    from hydrouc.frequency.criteria import SecurityCriteria
    from hydrouc.river.audit import Violation

_SHOWN = 40


def check(
    week_file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The week file, or a system.", show_default=False)
    ],
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="The folder of the schedule or dispatch.", show_default=False),
    ],
    show_all: Annotated[
        bool, typer.Option("--all", help=f"List every violation, not the first {_SHOWN}.")
    ] = False,
    nadir: Nadir = None,
    rocof: Rocof = None,
    primary_reserve: PrimaryReserve = False,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Audit any schedule or dispatch against the physics.

    Lists each violation: what, where, when and by how much. Exits with 1 if there is any. Soft limits
    that are passed, and what a re-plan has declared of its past, are listed but do not count. If a system's
    units have dynamics, every outage is simulated and held to the rules in summary.json or given here.

    \b
    Examples:
      hydrouc check week.toml out
      hydrouc check week.toml out --json
      hydrouc check system.toml dispatched
      hydrouc check system.toml dispatched --nadir 49
    """
    terminal.choose(as_json, quiet)
    from hydrouc.formats.base.file_kinds import is_system
    from hydrouc.frequency.criteria import SecurityCriteria

    criteria = SecurityCriteria(nadir, rocof, primary_reserve)
    if is_system(week_file):
        _check_dispatch(week_file, folder, criteria, show_all, as_json)
    elif criteria:
        raise InputError(
            f"--nadir, --rocof and --primary-reserve are for a dispatch, and {week_file} is no system. "
            "Give the system's file, or leave them out."
        )
    else:
        _check_schedule(week_file, folder, show_all, as_json)


def _check_dispatch(
    system_file: Path, folder: Path, criteria: "SecurityCriteria", show_all: bool, as_json: bool
) -> None:
    """Print the audit of a system's dispatch, and exit with 1 if it fails."""
    from hydrouc.report.dispatch_headline import criteria_text, lowest_text, rocof_text
    from hydrouc.runs.check_dispatch import check_dispatch

    verdict = check_dispatch(system_file, folder, criteria)
    if as_json:
        terminal.document(verdict.document())
    if (outages := verdict.outages) is not None:
        terminal.out(
            f"Simulated {counted(int(outages.happens.sum()), 'outage')}. "
            f"Rules: {criteria_text(verdict.criteria)}.\n"
            f"Lowest nadir: {lowest_text(verdict.system, outages)}. Highest RoCoF: {rocof_text(outages)}."
        )
    if verdict.unsimulated is not None:
        terminal.out(f"No outage is simulated: {verdict.unsimulated}")
    if verdict.account is None:
        _list_violations(verdict.faults, show_all)
        raise typer.Exit(1)
    terminal.out(
        f"No violations. Cost {verdict.account.cost:z,.2f}, unserved {verdict.unserved_mwh:,.1f} MWh, "
        f"{counted(verdict.account.starts, 'thermal start')}."
    )


def _list_violations(violations: Sequence[object], show_all: bool) -> None:
    """Print the violations, or the first of them, and their number."""
    shown = violations if show_all else violations[:_SHOWN]
    terminal.answer("\n".join(map(str, shown)))
    rest = f"; --all lists the other {len(violations) - len(shown):,}" if len(shown) < len(violations) else ""
    terminal.answer(f"{counted(len(violations), 'violation')}{rest}.")


def _check_schedule(week_file: Path, folder: Path, show_all: bool, as_json: bool) -> None:
    """Print the audit of a week's schedule, and exit with 1 if it fails."""
    from hydrouc import __version__
    from hydrouc.formats.base.inputs import input_records, recording
    from hydrouc.formats.results.reader import USED_WEEK, read_schedule, replan_record, split_past
    from hydrouc.formats.week.reader import read_week
    from hydrouc.report.week_text import objective_name, objective_text, violation_lines
    from hydrouc.river.audit import audit, soft_violations, totals

    with recording() as inputs:
        week = read_week(week_file)
        plan, claims = read_schedule(week, folder)
    violations, past = split_past(audit(week, plan, claims), folder)
    # The flows of a schedule that fails may be anything, so it gets no figures.
    soft, found = ([], None) if violations else (soft_violations(week, plan), totals(week, plan))
    if as_json:
        lists = {"violations": violations, "past_violations": past, "soft_violations": soft}
        terminal.document(
            {"passed": not violations}
            | {key: found and getattr(found, key) for key in ("objective", "energy_mwh", "starts")}
            | {key: list(map(_record, each)) for key, each in lists.items()}
            | {"hydrouc_version": __version__, "inputs": input_records(inputs)}
        )
    if found is not None:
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
            f"energy {found.energy_mwh:,.1f} MWh, {counted(found.starts, 'start')}."
        )
        return
    _list_violations(violations, show_all)
    if replan_record(folder) is not None and week_file.resolve() != (folder / USED_WEEK).resolve():
        terminal.out(
            f"{folder} holds a re-plan. Check it against the week that it used: {folder / USED_WEEK}"
        )
    raise typer.Exit(1)


def _record(violation: "Violation") -> dict[str, object]:
    """Return a violation as a JSON object."""
    return asdict(violation) | {
        "rule": str(violation.rule),
        "time": violation.time and violation.time.isoformat(),
        "amount": violation.amount if math.isfinite(violation.amount) else None,
        "text": str(violation),
    }
