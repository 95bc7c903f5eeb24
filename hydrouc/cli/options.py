"""Arguments and options that several commands share."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hydrouc.errors import InputError

if TYPE_CHECKING:
    from hydrouc.river.model import River

WeekFile = Annotated[Path, typer.Argument(metavar="WEEK.toml", help="The week file.", show_default=False)]
OutFolder = Annotated[
    Path, typer.Option("--out", metavar="DIR", help="The folder for the results.", show_default=False)
]
Tables = Annotated[
    Path | None,
    typer.Option(
        "--tables",
        metavar="DIR",
        help="The table database. Default: dp_tables/ if the working folder has one, else your cache folder.",
    ),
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
    return typer.Option(metavar="SECONDS", help=f"Wall clock for the whole command; {outcome}.")


def gap_option(meaning: str) -> Any:
    return typer.Option(metavar="FRACTION", help=meaning)


def listed_numbers(flag: str, text: str | None) -> set[int] | None:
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


def named_units(river: "River", flag: str, labels: list[str] | None) -> list[tuple[str, str]]:
    """(plant, unit) for each label. A label is matched whole, because names may hold colons."""
    known = [(plant.name, unit.name) for plant in river.plants for unit in plant.units]
    chosen = []
    for label in labels or []:
        matches = [pair for pair in known if ":".join(pair) == label]
        if not matches:
            same_plant = [pair for pair in known if label.startswith(f"{pair[0]}:")]
            choices = ", ".join(":".join(pair) for pair in same_plant or known)
            raise InputError(f"{flag} {label}: the river has no such unit. Choose from {choices}.")
        if len(matches) > 1:
            meanings = " or ".join(f"unit {unit!r} of {plant!r}" for plant, unit in matches)
            raise InputError(f"{flag} {label}: this could be {meanings}. Rename one of them.")
        chosen += matches
    return chosen


def unavailable_units(river: "River", labels: list[str] | None) -> dict[str, frozenset[str]]:
    """Unit names by plant name."""
    chosen = named_units(river, "--unavailable", labels)
    return {
        plant.name: frozenset(unit for owner, unit in chosen if owner == plant.name) for plant in river.plants
    }
