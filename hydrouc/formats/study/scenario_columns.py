"""Columns named `wind#1`, `wind#2` and so on: the scenarios of one series."""

import re
from collections.abc import Iterable

from hydrouc.errors import InputError
from hydrouc.formats.base.table import Table, fold

_NUMBERED = re.compile(r"(.*?)\s*#\s*(\d{1,9})\s*([(\[].*[)\]])?", re.DOTALL)


def first_columns(names: Iterable[str]) -> list[str]:
    """What to ask the table reader for, to see the header."""
    return [column for name in names for column in (name, f"{name}#1")]


def scenario_columns(table: Table, name: str) -> list[str]:
    """In the order of their numbers; none if the table lacks the series. It was asked for `first_columns`."""
    found = (_NUMBERED.fullmatch(column) for column in table.columns)
    numbers = sorted(int(each[2]) for each in found if each and fold(each[1]) == fold(name))
    if not numbers or name in table:
        if numbers:
            raise InputError(
                f"{table.source}: there are both {name!r} and {f'{name}#{numbers[0]}'!r}. Keep the one "
                "column, or the numbered ones."
            )
        return [name] if name in table else []
    for expected, number in enumerate(numbers, 1):
        if number != expected:
            raise InputError(
                f"{table.source}: the scenarios of {name!r} have #{number} where #{expected} is due. Number "
                "them from 1, each once."
            )
    return [f"{name}#{number}" for number in numbers]
