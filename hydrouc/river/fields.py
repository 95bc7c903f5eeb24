"""The kinds of value that input keys hold. Strict: text or true/false never passes for a number."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Strict, Tag

# The newest version of the file formats that this release reads, and the one that it writes.
FORMAT = 1


class Record(BaseModel):
    """The base of every input record: immutable, and refusing unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True)


def suggest(word: str, known: Iterable[str], what: str) -> str:
    """Return a hint for an unknown word: the nearest known one, or else all of them."""
    names = list(known)
    for name in names:
        if name != word and unicodedata.normalize("NFC", name) == unicodedata.normalize("NFC", word):
            return f"Did you mean {name!r}? The two look alike but encode their accents differently; copy it."
    folded = {name.casefold(): name for name in names}
    # A key without its unit, such as `volume`, is too short to count as close.
    near = [name for name in folded if name.startswith(f"{word.casefold()}_")]
    near = get_close_matches(word.casefold(), near, 1, 0.0) or get_close_matches(word.casefold(), folded, 1)
    if near:
        return f"Did you mean {folded[near[0]]!r}?"
    return f"The {what} are {', '.join(map(repr, names))}." if names else f"There are no {what}."


def repeated(names: Iterable[str]) -> str | None:
    """Return the first name that occurs more than once, or None."""
    return next((name for name, count in Counter(names).items() if count > 1), None)


def check_lengths(table: Record, axis_key: str, *keys: str) -> None:
    """Refuse a table whose columns differ in length from its axis."""
    for key in keys:
        if (points := len(getattr(table, axis_key))) != (values := len(getattr(table, key))):
            raise ValueError(f"{axis_key} has {points} values and {key} has {values}. Give as many of each.")


def _usable_name(name: str) -> str:
    """Refuse text that cannot serve as a name."""
    # Names go into CSV files literally, so those that a spreadsheet would run or alter cannot be escaped.
    if not name.strip():
        raise ValueError("the name is empty. Give one.")
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name):
        raise ValueError(f"{name!r} holds a control character, such as a tab or a line break. Remove it.")
    if name != name.strip():
        raise ValueError(f"{name!r} begins or ends with a blank. Remove the blank.")
    if name[0] in "=+-@":
        raise ValueError(
            f"{name!r} begins with {name[0]!r}, so a spreadsheet would take it for a formula in the results. "
            "Begin the name with a letter or a digit."
        )
    return name


def _not_negative(value: float) -> float:
    if value < 0:
        raise ValueError(f"{value} is negative. Give 0 or more.")
    return value


def _two_values(value: object) -> object:
    if isinstance(value, str | int | float) or (isinstance(value, list | tuple) and len(value) != 2):
        raise ValueError(f"expected a range, found {value!r}. Give two numbers: [least, greatest].")
    return value


def _not_bare(value: object) -> object:
    """Refuse a bare range where a list of ranges is needed."""
    if isinstance(value, list | tuple) and len(value) == 2 and all(type(it) in (int, float) for it in value):
        raise ValueError(f"expected a list of ranges. Even one range takes two brackets: [{list(value)}].")
    return value


def _two_rates(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected two rates, found {value!r}. Give [fastest fall, fastest rise].")
    return value


def _one_or_two(value: object) -> str:
    """Tell whether a value is one number or a range."""
    return "range" if isinstance(value, list | tuple) else "one"


def _in_order(ends: tuple[float, float]) -> tuple[float, float]:
    """Refuse a range whose ends are reversed."""
    if ends[0] > ends[1]:
        raise ValueError(f"the range {list(ends)} is reversed. Give the least value first.")
    return ends


def _not_empty(values: tuple[float, ...]) -> tuple[float, ...]:
    if not values:
        raise ValueError("the list is empty. Give at least one number.")
    return values


def _increasing(axis: tuple[float, ...]) -> tuple[float, ...]:
    for before, after in pairwise(axis):
        if after <= before:
            raise ValueError(
                f"the values must increase, but {after} follows {before}. Sort the table and drop repeats."
            )
    return axis


Text = Annotated[str, Strict()]
Name = Annotated[Text, AfterValidator(_usable_name)]
Number = Annotated[float, Strict()]
Amount = Annotated[Number, AfterValidator(_not_negative)]
Count = Annotated[int, Strict(), AfterValidator(_not_negative)]
Version = Annotated[int, Strict(), Field(ge=1, le=FORMAT)]
Numbers = Annotated[tuple[Number, ...], AfterValidator(_not_empty)]
Axis = Annotated[Numbers, AfterValidator(_increasing)]
Range = Annotated[tuple[Amount, Amount], BeforeValidator(_two_values), AfterValidator(_in_order)]
Ranges = Annotated[tuple[Range, ...], BeforeValidator(_not_bare)]
SignedRange = Annotated[tuple[Number, Number], BeforeValidator(_two_values), AfterValidator(_in_order)]
Ramp = Annotated[tuple[Amount, Amount], BeforeValidator(_two_rates)]
# Choosing the shape first reports a bad value once, instead of once for each shape.
Target = Annotated[
    Annotated[Number, Tag("one")] | Annotated[SignedRange, Tag("range")], Discriminator(_one_or_two)
]
