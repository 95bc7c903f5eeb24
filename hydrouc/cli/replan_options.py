"""The options of `hydrouc schedule` that re-plan a week, and what they say."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrouc.cli.options import named_units
from hydrouc.errors import InputError
from hydrouc.words import counted

if TYPE_CHECKING:
    from hydrouc.formats.typed_values import TypedValues
    from hydrouc.river.week import Week

From = Annotated[
    Path | None,
    typer.Option("--from", metavar="DIR", help="Re-plan: keep the past of the schedule in this folder."),
]
At = Annotated[
    str | None,
    typer.Option("--at", metavar="TIME", help="With --from: where the past ends, like 2026-02-11T14:00."),
]
Volumes = Annotated[
    list[str] | None,
    typer.Option("--volume", metavar="PLANT=HM3", help="A volume measured at TIME. Repeat for more."),
]
Levels = Annotated[
    list[str] | None,
    typer.Option("--level", metavar="PLANT=M", help="A level measured at TIME. Repeat for more."),
]
Outages = Annotated[
    list[str] | None,
    typer.Option("--outage", metavar="PLANT:UNIT", help="A unit that is out from TIME. Repeat for more."),
]
Until = Annotated[
    list[str] | None,
    typer.Option(
        "--until",
        metavar="TIME",
        help="When the outages end: once for all, or once for each --outage. Default: the week's end.",
    ),
]


def check_together(old: Path | None, warm_start: Path | None, others: dict[str, object]) -> None:
    """`others` holds the remaining options by flag."""
    if old is None:
        if given := [flag for flag, value in others.items() if value is not None]:
            raise InputError(f"{given[0]} is for a re-plan. Add --from DIR, the folder of the old plan.")
    elif others["--at"] is None:
        raise InputError("--from needs --at TIME, the moment up to which the old plan is kept.")
    elif warm_start is not None:
        raise InputError("A re-plan starts from the old plan by itself. Leave out --warm-start.")


def news(
    week: "Week",
    week_file: Path,
    at: str,
    volumes: list[str] | None,
    levels: list[str] | None,
    outages: list[str] | None,
    until: list[str] | None,
) -> "ReplanUpdate":
    """Read the options of a re-plan."""
    from hydrouc.formats.typed_values import TypedValues
    from hydrouc.river.revision import ReplanUpdate

    values = TypedValues(week, week_file)
    time = values.time(f"--at {at}", at)
    units = named_units(week.river, "--outage", outages)
    ends = [values.time(f"--until {text}", text, after=time) for text in until or []]
    return ReplanUpdate(
        time,
        _readings(values, "--volume", volumes),
        _readings(values, "--level", levels),
        tuple(units),
        _paired_ends(units, ends),
    )


def _paired_ends(
    units: list[tuple[str, str]], ends: list[datetime]
) -> datetime | dict[tuple[str, str], datetime] | None:
    """One end for all outages, or each unit's own: the first --until goes with the first --outage."""
    if len(ends) <= 1:
        return ends[0] if ends else None
    if len(ends) != len(units):
        raise InputError(
            f"--until is given {len(ends)} times, and --outage {counted(len(units), 'time')}. "
            "Give one --until for all outages, or one for each, in the same order."
        )
    paired: dict[tuple[str, str], datetime] = {}
    for unit, end in zip(units, ends, strict=True):
        if paired.setdefault(unit, end) != end:
            raise InputError(f"--outage {':'.join(unit)} is given twice, with different ends. Keep one.")
    return paired


def _readings(values: "TypedValues", flag: str, texts: list[str] | None) -> dict[str, float]:
    found: dict[str, float] = {}
    for text in texts or []:
        plant, _, number = text.rpartition("=")  # a name may hold "="
        if not plant or not number.strip():
            raise InputError(f"{flag} {text}: write PLANT=NUMBER.")
        if plant in found:
            raise InputError(f"{flag} names {plant!r} twice. Give one reading for each plant.")
        found[plant] = values.number(f"{flag} {text}", number)
    return found
