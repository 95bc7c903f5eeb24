"""The options of `hydrouc schedule` that re-plan a week, and what they say."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrouc.cli.options import named_units
from hydrouc.errors import InputError

if TYPE_CHECKING:
    from hydrouc.river.model import River
    from hydrouc.river.revision import News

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
    str | None,
    typer.Option("--until", metavar="TIME", help="When those outages end. Default: the week's end."),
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
    river: "River",
    at: str,
    volumes: list[str] | None,
    levels: list[str] | None,
    outages: list[str] | None,
    until: str | None,
) -> "News":
    from hydrouc.river.revision import News

    return News(
        _time("--at", at),
        _readings("--volume", volumes),
        _readings("--level", levels),
        tuple(named_units(river, "--outage", outages)),
        None if until is None else _time("--until", until),
    )


def _time(flag: str, text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"{flag} {text}: this is not a time. Write it like 2026-02-11T14:00 or 2026-02-11T14:00-05:00."
        ) from None


def _readings(flag: str, texts: list[str] | None) -> dict[str, float]:
    found: dict[str, float] = {}
    for text in texts or []:
        plant, _, number = text.rpartition("=")  # a name may hold "="
        if plant in found:
            raise InputError(f"{flag} names {plant!r} twice. Give one reading for each plant.")
        try:
            found[plant] = float(number if plant else "")
        except ValueError:
            raise InputError(f"{flag} {text}: write PLANT=NUMBER, with a point for decimals.") from None
    return found
