"""The commands on a river's record: `compare` and `calibrate`."""

from collections import Counter
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrouc import __version__
from hydrouc.cli import terminal
from hydrouc.cli.options import (
    AsJson,
    ColumnsFile,
    OutFolder,
    Quiet,
    RiverFile,
    Tables,
    gap_option,
    listed_numbers,
    time_limit_option,
)
from hydrouc.clock import Clock, check_limits
from hydrouc.errors import InputError
from hydrouc.words import counted

if TYPE_CHECKING:
    from hydrouc.history.calibration.run import PlantCalibration, PowerError
    from hydrouc.history.outcome import Comparison
    from hydrouc.history.record import History

_FINDINGS = {"frozen": "frozen spell", "impossible": "impossible reading"}


def compare(
    river_file: RiverFile,
    history_file: Annotated[Path, typer.Argument(metavar="HISTORY.csv", help="Its record, as CSV or xlsx.")],
    out: OutFolder,
    columns: Annotated[
        Path | None, typer.Option(metavar="MAP.toml", help="Your own headers, units, time zone and outages.")
    ] = None,
    weeks: Annotated[
        str | None, typer.Option(metavar="LIST", help="Only these weeks, such as 1-4,9.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="When week 1 begins. Default: where the record does.")
    ] = None,
    hold_spill: Annotated[
        bool, typer.Option("--hold-spill", help="Keep each hour's spill as recorded.")
    ] = False,
    hold_levels: Annotated[
        bool, typer.Option("--hold-levels", help="Keep levels within the range of each recorded week.")
    ] = False,
    workers: Annotated[
        int | None,
        typer.Option(
            "--workers", "--jobs", metavar="N", min=1, help="Weeks at a time. Default: the cores, up to 8."
        ),
    ] = None,
    tables: Tables = None,
    time_limit: Annotated[float | None, time_limit_option("the weeks share it")] = None,
    gap: Annotated[float | None, gap_option("The proven gap to work towards in each week.")] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Optimise each week of a record, and compare it with what was done.

    Writes weeks.csv, notes.csv, findings.csv, summary.json, report.html and each week's schedule. After
    Ctrl-C or a crash, the same command goes on from the weeks that were finished.

    \b
    Examples:
      hydrouc compare examples/saguenay/river.toml examples/saguenay/history.csv --out past
      hydrouc compare river.toml export.csv --columns map.toml --hold-spill --weeks 1-4 --out past
    """
    command = Clock(time_limit, terminal.remark)
    terminal.choose(as_json, quiet)
    check_limits(time_limit, gap)
    from hydrouc.formats.comparison_files import summary
    from hydrouc.history.terms import ComparisonTerms
    from hydrouc.runs.compare import CompareOptions, run_comparison

    begin, chosen = _parse_start_time(start), listed_numbers("--weeks", weeks)
    options = CompareOptions(ComparisonTerms(hold_spill, hold_levels), begin, chosen, workers, gap, tables)
    with terminal.progress_bar("Weeks") as count:
        comparison, inputs = run_comparison(river_file, history_file, columns, out, options, command, count)
    terminal.document(summary(comparison, inputs))
    _show_comparison(comparison, out)


def _parse_start_time(text: str | None) -> datetime | None:
    try:
        return None if text is None else datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"--start {text}: this is not a time. Write it like 2026-01-05 or 2026-01-05T06:00."
        ) from None


def _show_comparison(comparison: "Comparison", out: Path) -> None:
    from hydrouc.report import comparison_page as tables

    terminal.out(terminal.columns(tables.week_table(comparison), right=True))
    terminal.out(f"{tables.LEGEND}\n")
    sections = {
        "Faults in the record (findings.csv has all)": tables.finding_lines(comparison),
        "Weeks skipped": tables.skipped_lines(comparison),
        "Limits of the model that the record breaks (notes.csv has all)": tables.breach_lines(comparison),
        "Assumed (notes.csv has all)": tables.assumption_lines(comparison),
    }
    for title, lines in sections.items():
        if lines:
            terminal.out(terminal.listed(title, lines))
    terminal.out(terminal.listed("Notes", comparison.notes, None) + "\n")
    rows = [*tables.headline(comparison).items(), ("Report", str(out / "report.html"))]
    terminal.out(terminal.columns(rows))
    terminal.out(tables.verdict(comparison))


def calibrate(
    river_file: Annotated[
        Path, typer.Argument(metavar="RIVER.toml", help="The river file: the first guess.")
    ],
    history_file: Annotated[Path, typer.Argument(metavar="HISTORY.csv", help="The river's record.")],
    out: Annotated[Path, typer.Option("--out", metavar="FITTED.toml", help="The river file to write.")],
    columns: ColumnsFile = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Fit a river's curves to its record.

    Writes a copy of the river file with fitted tailraces, losses and efficiencies. Every fourth week is
    held out of the fit, to measure its error.

    \b
    Examples:
      hydrouc calibrate river.toml history.csv --out fitted.toml
      hydrouc calibrate river.toml export.csv --columns columns.toml --out fitted.toml
    """
    terminal.choose(as_json, quiet)
    from hydrouc.formats.base.inputs import input_records
    from hydrouc.runs.calibrate import run_calibration

    with terminal.progress() as say:
        clock = Clock(progress=say)
        calibration, history, inputs = run_calibration(river_file, history_file, columns, out, clock)
    terminal.document(
        {
            "out": str(out),
            "plants": list(map(_calibration_json, calibration.plants)),
            "findings": len(history.findings),
            "notes": list(history.notes),
            "hydrouc_version": __version__,
            "inputs": input_records(inputs),
        }
    )
    parts = [*_screening_lines(history), *map(_calibration_text, calibration.plants), f"Wrote {out}"]
    terminal.out("\n\n".join(parts))


def _screening_lines(history: "History") -> list[str]:
    counts = Counter((it.column or "whole rows", it.kind, it.action) for it in history.findings)
    lines = [
        f"{column}: {counted(count, _FINDINGS.get(kind, kind))}, {action}"
        for (column, kind, action), count in counts.most_common()
    ]
    screening = terminal.listed("Screening", lines, 8) if lines else "Screening found no faults."
    return ["\n".join([*history.notes, screening])]


def _calibration_json(outcome: "PlantCalibration") -> dict[str, object]:
    def pair(errors: "tuple[PowerError | None, PowerError | None]") -> dict[str, object]:
        return {key: each and asdict(each) for key, each in zip(("first_guess", "fit"), errors, strict=True)}

    return {
        "plant": outcome.plant.name,
        "fitted": outcome.fitted,
        "verdict": outcome.verdict,
        "errors": [
            {"unit": each.unit, "fitting": pair(each.fitting), "held_out": pair(each.held_out)}
            for each in outcome.errors
        ],
        "warnings": list(outcome.warnings),
    }


def _calibration_text(outcome: "PlantCalibration") -> str:
    done = "fitted to" if outcome.fitted else "left as it is, since"
    lines = [f"{outcome.plant.name}: {done} {outcome.verdict}."]
    if outcome.errors:
        blocks = outcome.held_out_blocks
        rows = [
            ["Power error, %:", f"fitting {blocks}", "", f"held-out {blocks}", ""],
            ["rms (bias)", *["first guess", "fit"] * 2],
        ]
        for errors in outcome.errors:
            name = "plant" if errors.unit is None else f"unit {errors.unit}"
            rows.append([name, *map(_rms_and_bias_text, (*errors.fitting, *errors.held_out))])
        lines += terminal.columns(rows).splitlines()
    return "\n  ".join([*lines, *(f"Warning: {warning}" for warning in outcome.warnings)])


def _rms_and_bias_text(error: "PowerError | None") -> str:
    return "-" if error is None else f"{error.rms_percent:.2f} ({error.bias_percent:+z.2f})"
