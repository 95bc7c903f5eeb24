"""A river as its file describes it. Each key's default and meaning is declared here."""

from typing import Annotated, Self

from pydantic import Discriminator, Field, Tag, model_validator

from hydrouc.river import checks
from hydrouc.river.fields import Amount, Axis, Count, Name, Numbers, Range, Record, Text, Version

__all__ = ["Efficiency", "Forebay", "Plant", "Range", "Record", "River", "Tailrace", "Unit"]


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
        checks.check_level_curve(self, "volume_hm3")
        return self

    @property
    def axis(self) -> tuple[float, ...] | None:
        return self.volume_hm3


class Tailrace(Record):
    outflow_m3s: Axis | None = Field(default=None, description="The table's outflows, increasing.")
    level_m: Numbers | None = Field(default=None, description="The level below the plant at each outflow.")
    polynomial: Numbers | None = Field(
        default=None, description="Instead of a table: level against outflow, constant term first."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        checks.check_level_curve(self, "outflow_m3s")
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
        checks.check_efficiency(self)
        return self


class Unit(Record):
    name: Name = Field(description="The unit's name, unique in its plant.")
    flow_m3s: Range = Field(description="Least and greatest flow while running.")
    power_mw: Range | None = Field(
        default=None, description="Least and greatest power while running. Without it, any power from 0 up."
    )
    forbidden_m3s: tuple[Range, ...] = Field(
        default=(), description="Flow ranges to stay out of. Their ends are allowed."
    )
    forbidden_mw: tuple[Range, ...] = Field(
        default=(), description="Power ranges to stay out of. Their ends are allowed."
    )
    loss_coefficient: Amount = Field(default=0.0, description="Head lost for the unit's own flow, squared.")
    efficiency: Efficiency = Field(description="Efficiency against flow and net head.")
    start_penalty_mwh: Amount | None = Field(
        default=None, description="Replaces the plant's `start_penalty_mwh` for this unit."
    )
    start_cost: Amount | None = Field(
        default=None, description="Replaces the plant's `start_cost` for this unit."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        checks.check_unit(self)
        return self


class Plant(Record):
    name: Name = Field(description="The plant's name, unique in the river.")
    downstream: Text | None = Field(
        default=None, description="The plant whose reservoir receives the turbined and spilled water."
    )
    travel_hours: Amount = Field(default=0.0, description="How long the water takes to reach `downstream`.")
    volume_hm3: Range = Field(description="Least and greatest volume of the reservoir.")
    forebay: Forebay = Field(description="The level above the plant against volume.")
    tailrace: Tailrace = Field(description="The level below the plant against turbined flow plus spill.")
    loss_coefficient: Amount = Field(
        default=0.0, description="Head lost for the plant's turbined flow, squared."
    )
    min_units: Count = Field(
        default=0, description="Fewest units running. When fewer are available, all of those run."
    )
    min_outflow_m3s: Amount = Field(default=0.0, description="Floor on turbined flow plus spill.")
    start_penalty_mwh: Amount = Field(
        default=0.0, description="What one start takes off the energy objective."
    )
    start_cost: Amount = Field(default=0.0, description="What one start takes off the revenue objective.")
    units: tuple[Unit, ...] = Field(alias="unit", description="One `[[plant.unit]]` for each turbine.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        checks.check_plant(self)
        return self


class River(Record):
    format: Version = Field(default=1, description="The version of the file format.")
    name: Text = Field(default="", description="A title for reports.")
    plants: tuple[Plant, ...] = Field(
        alias="plant", description="One `[[plant]]` for each plant, in any order."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        checks.check_river(self)
        return self

    def index(self, name: str) -> int:
        return [plant.name for plant in self.plants].index(name)

    def below(self, plant: int) -> int | None:
        """The plant that receives this one's outflow."""
        name = self.plants[plant].downstream
        return None if name is None else self.index(name)

    def above(self, plant: int) -> list[int]:
        """The plants whose outflow this one receives."""
        return [i for i, other in enumerate(self.plants) if other.downstream == self.plants[plant].name]

    def path_to_mouth(self, plant: int) -> list[int]:
        """This plant and every one below it, in the water's order."""
        path = [plant]
        while (below := self.below(path[-1])) is not None:
            path.append(below)
        return path

    def upstream_first(self) -> list[int]:
        return sorted(range(len(self.plants)), key=lambda plant: -len(self.path_to_mouth(plant)))
