"""hydrouc init"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import AsJson, Quiet
from hydrouc.words import counted


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put them.", show_default=False)],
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
    terminal.document(
        {
            "written": list(map(str, copied.written)),
            "kept": list(map(str, copied.kept)),
            "week": str(folder / FIRST_WEEK),
        }
    )
    terminal.out(f"Copied {counted(len(copied.written), 'file')} to {folder}.")
    for path in copied.kept:
        terminal.out(f"Kept your {path}, which differs from the example.")
    terminal.out(f"Next: hydrouc schedule {shlex.quote((folder / FIRST_WEEK).as_posix())} --out out")
