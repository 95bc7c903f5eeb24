"""The commands on input files: `init` and `validate`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import AsJson, ColumnsFile, Quiet
from hydrouc.errors import InputError
from hydrouc.words import counted

_SHOWN = 40


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put them.")],
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Copy the examples to a folder.

    Files that are there already are never replaced.

    \b
    Examples:
      hydrouc init examples
      hydrouc init examples --json
    """
    terminal.choose(as_json, quiet)
    from hydrouc.examples import FIRST_WEEK, copy_examples

    copied = copy_examples(folder)
    paths = {"written": list(map(str, copied.written)), "kept": list(map(str, copied.kept))}
    terminal.document(paths | {"week": str(folder / FIRST_WEEK)})
    terminal.out(f"Copied {counted(len(copied.written), 'file')} to {folder}.")
    for path in copied.kept:
        terminal.out(f"Kept your {path}, which differs from the example.")
    terminal.out(f"Next: hydrouc schedule {shlex.quote((folder / FIRST_WEEK).as_posix())} --out out")


def validate(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Weeks, rivers, systems or studies.")
    ],
    history: Annotated[
        Path | None,
        typer.Option("--history", metavar="HISTORY.csv", help="A record of the river, to check too."),
    ] = None,
    columns: ColumnsFile = None,
    show_all: Annotated[
        bool, typer.Option("--all", help=f"List every error and warning, not the first {_SHOWN} of each.")
    ] = False,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Check input files without solving.

    Lists all the problems at once: in a week, its river, curves, series and initial state. Warns of values
    that suggest a unit mix-up. Exits with 2 if there is an error; warnings alone leave the status at 0.

    \b
    Examples:
      hydrouc validate week.toml
      hydrouc validate river.toml
      hydrouc validate system.toml
      hydrouc validate river.toml --history export.csv --columns columns.toml
    """
    terminal.choose(as_json, quiet)
    if columns is not None and history is None:
        raise InputError(f"--columns {columns}: a column map describes a record. Add --history.")
    from hydrouc.runs.validate import validate as examine

    verdict = examine(files, history, columns)
    terminal.document({"valid": not verdict.errors, **vars(verdict)})
    for note in verdict.notes:
        terminal.out(note)
    for title, lines, say in (
        ("Warning", verdict.warnings, terminal.answer),
        ("Error", verdict.errors, terminal.err),
    ):
        shown = lines if show_all else lines[:_SHOWN]
        for line in shown:
            say(f"{title}: {line}")
        if rest := len(lines) - len(shown):
            say(f"--all lists the other {counted(rest, title.lower())}.")
    errors = counted(len(verdict.errors), "error") if verdict.errors else "No errors"
    warnings = counted(len(verdict.warnings), "warning") if verdict.warnings else "no warnings"
    terminal.out(f"{errors} and {warnings}.")
    if verdict.errors:
        raise typer.Exit(2)
