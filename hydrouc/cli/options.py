"""Arguments and options that several commands share."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from hydrouc.errors import InputError

RiverFile = Annotated[Path, typer.Argument(metavar="RIVER.toml", help="The river file.")]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
Tables = Annotated[
    Path | None,
    typer.Option(
        "--tables",
        metavar="DIR",
        help="The table database. Default: dp_tables/ if the working folder has one, else your cache folder.",
    ),
]
ColumnsFile = Annotated[
    Path | None,
    typer.Option("--columns", metavar="MAP.toml", help="Maps the record's own headers and units."),
]
Unavailable = Annotated[
    list[str] | None,
    typer.Option(
        "--unavailable", metavar="PLANT:UNIT", help="A unit that is out of service. Repeat for more."
    ),
]
# A command takes `as_json: AsJson = False, quiet: Quiet = False`, and begins with `terminal.choose`.
AsJson = Annotated[
    bool, typer.Option("--json", help="Print one JSON document on standard output, and nothing else there.")
]
Quiet = Annotated[
    bool, typer.Option("--quiet", "-q", help="No progress and no remarks. Errors still go to standard error.")
]


def time_limit_option(outcome: str) -> Any:
    """Return the --time-limit option, whose help ends with what a run keeps when it is reached."""
    return typer.Option(metavar="SECONDS", help=f"Wall clock for the whole command; {outcome}.")


def gap_option(meaning: str) -> Any:
    """Return the --gap option, with this help."""
    return typer.Option(metavar="FRACTION", help=meaning)


def listed_numbers(flag: str, text: str | None) -> set[int] | None:
    """Parse an option's list of numbers and ranges, such as 1-4,9."""
    if text is None:
        return None
    numbers: set[int] = set()
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,5})\s*(?:-\s*(\d{1,5})\s*)?", part, re.ASCII)
        if found is None or not 0 < int(found[1]) <= int(found[2] or found[1]):
            raise InputError(
                f"{flag} {text}: cannot read {part!r}. Give numbers from 1 and ranges, like 1-4,9."
            )
        numbers.update(range(int(found[1]), int(found[2] or found[1]) + 1))
    return numbers
