"""The kinds of value in a system file, and the `Horizon` that gives each of them in every period."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Strict, Tag

from hydrouc.arrays import Floats
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.explain import Fault, Location
from hydrouc.formats.oversize import too_large
from hydrouc.river.fields import Amount, Count, Number, Text
from hydrouc.river.week import Reading

Given = float | tuple[float, ...] | str


class Varies:
    """Marks a key that takes one value, a list with one for each period, or a column's name."""

    def __init__(self, signed: bool = False, flag: bool = False) -> None:
        self.signed, self.flag = signed, flag


def optional(default: object, description: str) -> Any:
    """Declare a key that may be left out, with its default and its line in the manual."""
    return Field(default=default, description=description)


def _one_or_list(value: object) -> str:
    return "list" if isinstance(value, list | tuple) else "one"


def _shape(value: object) -> str:
    """Return how a varying value is written: as a column's name, a list or one value."""
    return "column" if isinstance(value, str) else _one_or_list(value)


def _size_at_most(limit: float) -> Any:
    """Return a validator that refuses a number beyond `limit`, of either sign."""

    def check(value: float) -> float:
        if abs(value) > limit:
            raise ValueError(too_large(value, limit))
        return value

    return AfterValidator(check)


def _flag_or_count(value: object) -> str:
    return "count" if type(value) is int else "flag"


def _column_name(name: str) -> str:
    """Refuse an empty name of a column."""
    if not name.strip():
        raise ValueError("the text is empty. Give a value, a list or a column's name.")
    return name


def within(low: float, high: float, hint: str = "", zero: bool = False) -> Any:
    """Return a validator that refuses a number outside `low` to `high`; with `zero`, 0 passes too."""

    def check(value: float) -> float:
        if not (low <= value <= high or (zero and value == 0)):
            raise ValueError(
                f"{value:g} is out of range. Give {'0, or ' * zero}from {low:g} to {high:g}{hint}."
            )
        return value

    return AfterValidator(check)


Share = Annotated[Number, within(0, 1, ", as a fraction")]
Figure = Annotated[Number, _size_at_most(size_limits.MONEY)]
Size = Annotated[Amount, _size_at_most(size_limits.MONEY)]
Hours = Annotated[Amount, _size_at_most(size_limits.HOURS)]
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


SPAN_HOURS = {"day": 24.0, "week": 168.0}
SpanValues = float | tuple[float, ...] | None
Named = tuple[str, Floats]


@dataclass(frozen=True, eq=False)
class Horizon:
    """A system's periods, with the columns that were read for them."""

    periods: int
    step_hours: float
    times: tuple[datetime, ...] | None = None
    columns: dict[str, Floats] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)

    def of(self, given: Given | None, otherwise: float = np.inf) -> Floats:
        """Return a key's value in each period as a new array, from a number, a list or a column's name."""
        values = self.columns[given] if isinstance(given, str) else otherwise if given is None else given
        return np.full(self.periods, values, dtype=float)

    def when(self, period: int) -> str:
        """Return a period's name for a message: its time, or its number."""
        return f"step {period}" if self.times is None else self.times[period].isoformat()


def whole_steps(horizon: Horizon, hours: float) -> int | None:
    """Return a duration as a number of periods, or None if that is not an integer."""
    steps = hours / horizon.step_hours
    return round(steps) if abs(steps - round(steps)) <= 1e-6 * abs(steps) else None


def span_steps(horizon: Horizon, span: str) -> int | None:
    """Return the periods in a day or a week, or all of a shorter horizon; None if they do not fit."""
    if horizon.periods * horizon.step_hours <= SPAN_HOURS[span]:
        return horizon.periods
    return whole_steps(horizon, SPAN_HOURS[span])


def span_sums(horizon: Horizon, span: str, power_mw: Floats) -> Floats:
    """Return the energy in MWh of each day or week, for a horizon without `span_faults`."""
    firsts = np.arange(0, horizon.periods, span_steps(horizon, span))
    return horizon.step_hours * np.add.reduceat(power_mw, firsts)


def span_limits(horizon: Horizon, span: str, given: SpanValues, otherwise: float) -> Floats:
    """Return the limit of each day or week. One number is for a whole span; a short one gets its share."""
    if isinstance(given, tuple):
        return np.array(given, float)
    shares = span_sums(horizon, span, horizon.of(1.0)) / SPAN_HOURS[span]
    return shares * (otherwise if given is None else given)


def span_faults(horizon: Horizon, span: str, given: dict[str, SpanValues]) -> Iterator[Fault]:
    """Yield the faults of keys given by day or week: a list's wrong length, or periods that do not fit."""
    steps = span_steps(horizon, span)
    for key, value in given.items():
        if value is not None and steps is None:
            cause = f"a {span} is no whole number of periods, with step_hours {horizon.step_hours:g}."
            yield (key,), f"{cause} Use periods that divide a {span}, or remove it."
        elif isinstance(value, tuple) and steps and len(value) != (count := -(-horizon.periods // steps)):
            cause = f"its list has {len(value):,}, and the horizon's {span}s number {count:,}."
            yield (key,), f"{cause} Give a value for each, or one number."


def disorder(horizon: Horizon, lower: Named, upper: Named, span: str | None = None) -> Iterator[Fault]:
    """Yield a fault for the first period, or span, in which a lower limit is above its upper one."""
    (low_name, lows), (high_name, highs) = lower, upper
    for at in np.flatnonzero(lows > highs + 1e-12 * np.abs(highs))[:1].tolist():
        when = horizon.when(at * (1 if span is None else span_steps(horizon, span) or 1))
        where = f"at {when}" if span is None else f"in the {span} from {when}"
        cause = f"{low_name} {lows[at]:.10g} is above {high_name} {highs[at]:.10g} {where}."
        yield (), f"{cause} Lower the first or raise the second."


def located(table: Location, faults: Iterable[Fault]) -> Iterator[Fault]:
    """Put a table's location before that of each fault within it."""
    return (((*table, *at), cause) for at, cause in faults)


def final_range(final: float | tuple[float, float] | None) -> tuple[float, float]:
    """Return the least and the most that a final level or volume allows."""
    return (-np.inf, np.inf) if final is None else final if isinstance(final, tuple) else (final, final)
