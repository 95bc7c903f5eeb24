"""hydrouc calibrate"""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import AsJson, Quiet
from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.words import counted

if TYPE_CHECKING:
    from hydrouc.history.calibration.outcome import Error, PlantOutcome
    from hydrouc.history.record import History


def calibrate(
    river_file: Annotated[
        Path,
        typer.Argument(metavar="RIVER.toml", help="The river file: the first guess.", show_default=False),
    ],
    history_file: Annotated[
        Path, typer.Argument(metavar="HISTORY.csv", help="The river's record.", show_default=False)
    ],
    out: Annotated[
        Path,
        typer.Option("--out", metavar="FITTED.toml", help="The river file to write.", show_default=False),
    ],
    columns: Annotated[
        Path | None,
        typer.Option("--columns", metavar="MAP.toml", help="Maps the record's own headers and units."),
    ] = None,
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
    from hydrouc import __version__
    from hydrouc.formats.base.inputs import input_records, recording
    from hydrouc.formats.fitted_river import check_target, write_fitted_river
    from hydrouc.formats.history_file import read_history
    from hydrouc.formats.river_file import read_river
    from hydrouc.history.calibration import run
    from hydrouc.history.screening import screened

    with recording() as inputs:
        river = read_river(river_file)
        history = screened(read_history(history_file, river, columns))
    check_target(out, inputs)
    with terminal.progress() as say:
        try:
            calibration = run.calibrate(history, Clock(progress=say))
        except InputError as error:
            raise InputError(f"{history_file}: {error}") from None
    write_fitted_river(river_file, out, calibration, history, history_file.name, inputs)
    terminal.document(
        {
            "out": str(out),
            "plants": list(map(_plant_record, calibration.plants)),
            "findings": len(history.findings),
            "notes": list(history.notes),
            "hydrouc_version": __version__,
            "inputs": input_records(inputs),
        }
    )
    parts = [*_record_lines(history), *map(_plant_text, calibration.plants), f"Wrote {out}"]
    terminal.out("\n\n".join(parts))


def _record_lines(history: "History") -> list[str]:
    counts = Counter((it.column or "whole rows", it.kind, it.action) for it in history.findings)
    lines = [
        f"{column}: {counted(count, _FINDINGS.get(kind, kind))}, {action}"
        for (column, kind, action), count in counts.most_common()
    ]
    screening = terminal.listed("Screening", lines, 8) if lines else "Screening found no faults."
    return ["\n".join([*history.notes, screening])]


_FINDINGS = {"frozen": "frozen spell", "impossible": "impossible reading"}


def _plant_record(outcome: "PlantOutcome") -> dict[str, object]:
    def pair(errors: "tuple[Error | None, Error | None]") -> dict[str, object]:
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


def _plant_text(outcome: "PlantOutcome") -> str:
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
            rows.append([name, *map(_error_text, (*errors.fitting, *errors.held_out))])
        lines += terminal.columns(rows).splitlines()
    return "\n  ".join([*lines, *(f"Warning: {warning}" for warning in outcome.warnings)])


def _error_text(error: "Error | None") -> str:
    return "-" if error is None else f"{error.rms_percent:.2f} ({error.bias_percent:+z.2f})"
