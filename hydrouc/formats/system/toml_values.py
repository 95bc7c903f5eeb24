"""The kinds of value that a system file adds: above all, one that may vary with time."""

from typing import Annotated

from pydantic import AfterValidator, Discriminator, Field, Strict, Tag

from hydrouc.formats.base import size_limits
from hydrouc.formats.oversize import too_large
from hydrouc.river.fields import Amount, Count, Number, Text

Given = float | tuple[float, ...] | str


class Varies:
    """Marks a key that takes one value, a list with one for each period, or a column's name."""

    def __init__(self, signed: bool = False, flag: bool = False) -> None:
        self.signed, self.flag = signed, flag


def _shape(value: object) -> str:
    return "column" if isinstance(value, str) else "list" if isinstance(value, list | tuple) else "one"


def _one_or_list(value: object) -> str:
    return "list" if isinstance(value, list | tuple) else "one"


def _flag_or_count(value: object) -> str:
    return "count" if type(value) is int else "flag"


def _plausible(value: float) -> float:
    if abs(value) > size_limits.MONEY:
        raise ValueError(too_large(value, size_limits.MONEY))
    return value


def _plausible_hours(value: float) -> float:
    if value > size_limits.HOURS:
        raise ValueError(too_large(value, size_limits.HOURS))
    return value


def _column_name(name: str) -> str:
    if not name.strip():
        raise ValueError("the text is empty. Give a value, a list or a column's name.")
    return name


Figure = Annotated[Number, AfterValidator(_plausible)]
Size = Annotated[Amount, AfterValidator(_plausible)]
Hours = Annotated[Amount, AfterValidator(_plausible_hours)]
Flag = Annotated[bool, Strict()]
_Column = Annotated[Text, AfterValidator(_column_name), Tag("column")]

# Choosing the shape first reports a bad value once, instead of once for each shape.
Figures = Annotated[
    Annotated[Figure, Tag("one")] | Annotated[tuple[Figure, ...], Tag("list")] | _Column,
    Discriminator(_shape),
    Varies(signed=True),
]
Sizes = Annotated[
    Annotated[Size, Tag("one")] | Annotated[tuple[Size, ...], Tag("list")] | _Column,
    Discriminator(_shape),
    Varies(),
]
Flags = Annotated[
    Annotated[Flag, Tag("one")] | Annotated[tuple[Flag, ...], Tag("list")] | _Column,
    Discriminator(_shape),
    Varies(flag=True),
]
BySpan = Annotated[
    Annotated[Figure, Tag("one")] | Annotated[tuple[Figure, ...], Tag("list")], Discriminator(_one_or_list)
]
AreaName = Annotated[Text | None, Field(description="Its area; required if there are several.")]
FlagOrCount = Annotated[
    Annotated[Flag, Tag("flag")] | Annotated[Count, Tag("count")], Discriminator(_flag_or_count)
]
