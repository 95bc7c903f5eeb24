"""The curves and tables of a river file. Each key's default and meaning is declared here."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from hydrouc.river import curve_checks
from hydrouc.river.fields import Amount, Axis, Numbers, Record, check_lengths


def _shape(values: object) -> str:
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
    volume_hm3: Axis | None = Field(default=None, description="The table's volumes, increasing.")
    level_m: Numbers | None = Field(default=None, description="The reservoir's level at each volume.")
    polynomial: Numbers | None = Field(
        default=None, description="Instead of a table: level against volume, constant term first."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        curve_checks.check_level_curve(self, "volume_hm3")
        return self

    @property
    def axis(self) -> tuple[float, ...] | None:
        return self.volume_hm3


class Backwater(Record):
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
    outflow_m3s: Axis | None = Field(default=None, description="The table's outflows, increasing.")
    level_m: Numbers | None = Field(default=None, description="The level below the plant at each outflow.")
    polynomial: Numbers | None = Field(
        default=None, description="Instead of a table: level against outflow, constant term first."
    )
    backwater: Backwater | None = Field(default=None, description="A rise that depends on a level below.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        curve_checks.check_level_curve(self, "outflow_m3s")
        return self

    @property
    def axis(self) -> tuple[float, ...] | None:
        return self.outflow_m3s


class Efficiency(Record):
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
        curve_checks.check_efficiency(self)
        return self


class Generator(Record):
    shaft_mw: Axis = Field(description="The turbine's power, increasing.")
    efficiency: Numbers = Field(description="The share of each that reaches the grid.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        curve_checks.check_generator(self)
        return self


class FlowsByHead(Record):
    head_m: Axis = Field(description="Inlet heads, increasing.")
    low_m3s: Numbers = Field(description="The range's lower end at each head.")
    high_m3s: Numbers = Field(description="The range's upper end at each head.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        curve_checks.check_flows_by_head(self)
        return self


class Spillway(Record):
    level_m: Axis = Field(
        description="The reservoir's levels, increasing. The crest is the last with no capacity."
    )
    capacity_m3s: tuple[Amount, ...] = Field(description="The most that can be spilled at each.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        curve_checks.check_spillway(self)
        return self
