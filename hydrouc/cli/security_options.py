"""The rules of security, which `dispatch` keeps and `check` tests."""

from typing import Annotated

import typer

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
