"""The curves and tables of a river file. Each key's default and meaning is declared here."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal, Self, cast

from pydantic import Discriminator, Field, Tag, model_validator

from hydrouc.river.fields import Amount, Axis, Numbers, Record, check_lengths


def _shape(values: object) -> str:
    """Tell whether efficiency values are a flat list or rows of a chart."""
    return (
        "rows"
        if isinstance(values, list | tuple) and values and isinstance(values[0], list | tuple)
        else "flat"
    )


# Choosing the shape first reports a bad value once, instead of once for each shape.
Grid = Annotated[
    Annotated[Numbers, Tag("flat")] | Annotated[tuple[Numbers, ...], Tag("rows")], Discriminator(_shape)
]


class Forebay(Record):
    """A reservoir's level against its volume, as a table or a polynomial."""

    volume_hm3: Axis | None = Field(default=None, description="The table's volumes, increasing.")
    level_m: Numbers | None = Field(default=None, description="The reservoir's level at each volume.")
    polynomial: Numbers | None = Field(
        default=None, description="Instead of a table: level against volume, constant term first."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_level_curve(self, "volume_hm3")
        return self

    @property
    def axis(self) -> tuple[float, ...] | None:
        return self.volume_hm3


class Backwater(Record):
    """The rise of a tailrace against the level of the water below it."""

    source: Literal["downstream", "series"] = Field(
        description="The level that backs the water up: the next reservoir's, or the series' `tailwater_m`."
    )
    level_m: Axis = Field(description="The table's levels, increasing.")
    rise_m: Numbers = Field(description="What each level adds to the tailrace.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_lengths(self, "level_m", "rise_m")
        return self


class Tailrace(Record):
    """The level below a plant against its outflow, as a table or a polynomial."""

    outflow_m3s: Axis | None = Field(default=None, description="The table's outflows, increasing.")
    level_m: Numbers | None = Field(default=None, description="The level below the plant at each outflow.")
    polynomial: Numbers | None = Field(
        default=None, description="Instead of a table: level against outflow, constant term first."
    )
    backwater: Backwater | None = Field(default=None, description="A rise that depends on a level below.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_level_curve(self, "outflow_m3s")
        return self

    @property
    def axis(self) -> tuple[float, ...] | None:
        return self.outflow_m3s


class Efficiency(Record):
    """A turbine's or pump's efficiency against flow and net head, as a table or a polynomial."""

    flow_m3s: Axis | None = Field(default=None, description="The table's flows, increasing.")
    head_m: Axis | None = Field(
        default=None, description="The table's net heads, increasing. Leave out if head has no effect."
    )
    values: Grid | None = Field(
        default=None, description="Efficiency from 0 to 1 at each flow; with `head_m`, a row for each head."
    )
    polynomial: Numbers | None = Field(
        default=None, description="Instead of a table: the six coefficients of 1, q, h, qh, q^2, h^2."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_efficiency(self)
        return self


class Generator(Record):
    """A generator's efficiency against its shaft power."""

    shaft_mw: Axis = Field(description="The turbine's power, increasing.")
    efficiency: Numbers = Field(description="The share of each that reaches the grid.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_generator(self)
        return self


class FlowsByHead(Record):
    """A range of flow that varies with the head."""

    head_m: Axis = Field(description="Inlet heads, increasing.")
    low_m3s: Numbers = Field(description="The range's lower end at each head.")
    high_m3s: Numbers = Field(description="The range's upper end at each head.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_lengths(self, "head_m", "low_m3s", "high_m3s")
        for head, low, high in zip(self.head_m, self.low_m3s, self.high_m3s, strict=True):
            if not 0 <= low <= high:
                raise ValueError(
                    f"at head_m = {head}, low_m3s is {low} and high_m3s is {high}. "
                    "Give 0 or more, and the lesser flow as low_m3s."
                )
        return self


class Spillway(Record):
    """A spillway's capacity against the reservoir's level."""

    level_m: Axis = Field(
        description="The reservoir's levels, increasing. The crest is the last with no capacity."
    )
    capacity_m3s: tuple[Amount, ...] = Field(description="The most that can be spilled at each.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_lengths(self, "level_m", "capacity_m3s")
        for before, after in pairwise(self.capacity_m3s):
            if after < before:
                raise ValueError(
                    f"capacity_m3s falls from {before} to {after} as the level rises. Correct the table."
                )
        return self


def _is_table(curve: Forebay | Tailrace | Efficiency, *needed: str, optional: str = "") -> bool:
    """Tell whether a curve is a table rather than a polynomial. Refuse one that is both or neither."""
    given = [key for key in (*needed, optional) if getattr(curve, key, None) is not None]
    if curve.polynomial is not None:
        if given:
            raise ValueError(f"both a table ({', '.join(given)}) and a polynomial are given. Keep one.")
        return False
    if missing := [key for key in needed if key not in given]:
        raise ValueError(f"{missing[0]} is missing. Give {' and '.join(needed)}, or a polynomial.")
    return True


def _check_level_curve(curve: Forebay | Tailrace, axis_key: str) -> None:
    if _is_table(curve, axis_key, "level_m"):
        points, levels = len(curve.axis or ()), len(curve.level_m or ())
        if points != levels:
            raise ValueError(
                f"{axis_key} has {points} values and level_m has {levels}. Give one level for each point."
            )


def _check_efficiency(chart: Efficiency) -> None:
    if not _is_table(chart, "flow_m3s", "values", optional="head_m"):
        if (terms := len(chart.polynomial or ())) != 6:
            raise ValueError(
                f"the polynomial has {terms} terms. Give 6, in the order 1, q, h, qh, q^2, h^2, "
                "with 0 for those that are absent."
            )
        return
    assert chart.values is not None and chart.flow_m3s is not None
    nested = isinstance(chart.values[0], tuple)
    rows = cast("tuple[tuple[float, ...], ...]", chart.values if nested else (chart.values,))
    if chart.head_m is None and nested:
        raise ValueError("values is a list of rows, but head_m is missing. Give head_m, or one flat list.")
    if chart.head_m is not None and (not nested or len(rows) != len(chart.head_m)):
        found = f"has {len(rows)} rows" if nested else "is one flat list"
        raise ValueError(
            f"head_m has {len(chart.head_m)} values and values {found}. Give one row [...] for each head."
        )
    for number, row in enumerate(rows, 1):
        place = f"row {number} of values" if nested else "values"
        if len(row) != len(chart.flow_m3s):
            raise ValueError(
                f"flow_m3s has {len(chart.flow_m3s)} values and {place} has {len(row)}. "
                "Give one efficiency for each flow."
            )
        if 2 < max(row) <= 100:
            raise ValueError(
                f"{place} holds {max(row)}, which looks like per cent. Divide by 100, or add percent = true."
            )
        for value in row:
            if not 0 <= value <= 1:
                raise ValueError(f"{place} holds {value}. Give efficiencies as fractions from 0 to 1.")


def _check_generator(table: Generator) -> None:
    check_lengths(table, "shaft_mw", "efficiency")
    if table.shaft_mw[0] < 0:
        raise ValueError(f"shaft_mw holds {table.shaft_mw[0]}, which is negative. Give 0 or more.")
    for share in table.efficiency:
        if not 0 < share <= 1:
            raise ValueError(
                f"efficiency holds {share}. Give fractions above 0 and up to 1, not per cent; or add percent "
                "= true."
            )
    for (start, before), (end, after) in pairwise(zip(table.shaft_mw, table.efficiency, strict=True)):
        # The output is quadratic between two points, and where efficiency falls it is flattest at the end.
        if after + end * (after - before) / (end - start) <= 0:
            raise ValueError(
                f"efficiency falls so fast from shaft_mw = {start} to {end} that the output does not rise "
                "with the shaft's power. Correct the table."
            )


def check_concave(volume_hm3: Sequence[float], value: Sequence[float], unit: str = "hm3") -> None:
    """Refuse a table of values in which one more unit of storage is worth more than the one before."""
    rises = zip(pairwise(volume_hm3), pairwise(value), strict=True)
    slopes = [(after - before) / (end - start) for (start, end), (before, after) in rises]
    for volume, (before, after) in zip(volume_hm3[1:], pairwise(slopes), strict=False):
        if not after - before <= 1e-9 * max(abs(before), abs(after)):
            raise ValueError(
                f"value is not concave: one more {unit} is worth {before:g} below {volume:g} {unit} and "
                f"{after:g} above. Make each further {unit} worth no more than the one before."
            )
