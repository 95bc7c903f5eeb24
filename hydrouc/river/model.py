"""A river as its file describes it. Each key's default and meaning is declared here."""

from typing import Literal, Self

from pydantic import Field, model_validator

from hydrouc.river import checks
from hydrouc.river.curves import Efficiency, FlowsByHead, Forebay, Generator, Spillway, Tailrace
from hydrouc.river.fields import Amount, Count, Name, Ramp, Range, Ranges, Record, Text, Version

__all__ = ["Efficiency", "Forebay", "Plant", "Range", "Record", "River", "Tailrace", "Unit"]

_IDEAL = Efficiency(polynomial=(1.0, 0.0, 0.0, 0.0, 0.0, 0.0))  # for a pump, which has no turbine


class Pump(Record):
    flow_m3s: Range = Field(description="Least and greatest flow while pumping.")
    efficiency: Efficiency = Field(
        description="From grid to water, against flow and the head to be overcome."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        checks.check_pump(self)
        return self


class Penstock(Record):
    units: tuple[Text, ...] = Field(description="The units that share it.")
    loss_coefficient: Amount = Field(
        description="Head that each of them loses for their total flow, squared."
    )


class Unit(Record):
    name: Name = Field(description="The unit's name, unique in its plant.")
    flow_m3s: Range = Field(default=(0.0, 0.0), description="Least and greatest flow while generating.")
    power_mw: Range | None = Field(
        default=None, description="Least and greatest electrical power while generating; else from 0 up."
    )
    forbidden_m3s: Ranges = Field(
        default=(), description="Flow ranges to stay out of. Their ends are allowed."
    )
    forbidden_mw: Ranges = Field(
        default=(), description="Power ranges to stay out of. Their ends are allowed."
    )
    loss_coefficient: Amount = Field(default=0.0, description="Head lost for the unit's own flow, squared.")
    efficiency: Efficiency = Field(default=_IDEAL, description="Efficiency against flow and net head.")
    generator: Generator | None = Field(default=None, description="The generator's own efficiency.")
    flow_by_head: FlowsByHead | None = Field(
        default=None, description="Further flow limits that move with the head."
    )
    forbidden_by_head: tuple[FlowsByHead, ...] = Field(
        default=(), description="Flow ranges to stay out of, which move with the head."
    )
    pump: Pump | None = Field(
        default=None, description="Makes the unit reversible; or, without `flow_m3s`, a pump."
    )
    min_up_hours: Amount = Field(default=0.0, description="The shortest run.")
    min_down_hours: Amount = Field(default=0.0, description="The shortest rest.")
    max_starts_per_day: Count | None = Field(default=None, description="The most starts in a calendar day.")
    stop_penalty_mwh: Amount | None = Field(
        default=None, description="Replaces the plant's `stop_penalty_mwh` for this unit."
    )
    stop_cost: Amount | None = Field(
        default=None, description="Replaces the plant's `stop_cost` for this unit."
    )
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

    @property
    def generates(self) -> bool:
        return self.flow_m3s[1] > 0


class Plant(Record):
    name: Name = Field(description="The plant's name, unique in the river.")
    downstream: Text | None = Field(
        default=None, description="The plant whose reservoir receives the turbined and spilled water."
    )
    travel_hours: Amount = Field(default=0.0, description="How long the water takes to reach `downstream`.")
    volume_hm3: Range = Field(description="Least and greatest volume of the reservoir.")
    forebay: Forebay = Field(
        default=Forebay(polynomial=(0.0,)), description="The level above the plant against volume."
    )
    tailrace: Tailrace = Field(
        default=Tailrace(polynomial=(0.0,)),
        description="The level below the plant against turbined flow plus spill.",
    )
    loss_coefficient: Amount = Field(
        default=0.0, description="Head lost for the plant's turbined flow, squared."
    )
    min_units: Count = Field(
        default=0, description="Fewest units generating. When fewer are available, all of those do."
    )
    min_outflow_m3s: Amount = Field(default=0.0, description="Floor on turbined flow plus spill.")
    start_penalty_mwh: Amount = Field(
        default=0.0, description="What one start takes off the energy objective."
    )
    start_cost: Amount = Field(default=0.0, description="What one start takes off the revenue objective.")
    stop_penalty_mwh: Amount = Field(default=0.0, description="What one stop takes off the energy objective.")
    stop_cost: Amount = Field(default=0.0, description="What one stop takes off the revenue objective.")
    max_spill_m3s: Amount | None = Field(default=None, description="The spillway's capacity at any level.")
    spillway: Spillway | None = Field(default=None, description="The spillway's capacity against the level.")
    outflow_ramp_m3s_per_hour: Ramp | None = Field(
        default=None, description="How fast the outflow may [fall, rise]."
    )
    turbined_ramp_m3s_per_hour: Ramp | None = Field(
        default=None, description="How fast the turbined flow may [fall, rise]."
    )
    level_ramp_m_per_hour: Ramp | None = Field(
        default=None, description="How fast the level may [fall, rise]."
    )
    penstocks: tuple[Penstock, ...] = Field(
        default=(), alias="penstock", description="One `[[plant.penstock]]` for each that units share."
    )
    units: tuple[Unit, ...] = Field(
        default=(),
        alias="unit",
        description="One `[[plant.unit]]` for each machine; none for a reservoir alone.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        checks.check_plant(self)
        return self

    @property
    def capacity_m3s(self) -> float:
        return sum((unit.flow_m3s[1] for unit in self.units), 0.0)

    @property
    def pumping_capacity_m3s(self) -> float:
        return sum((unit.pump.flow_m3s[1] for unit in self.units if unit.pump is not None), 0.0)


class River(Record):
    format: Version = Field(default=1, description="The version of the file format.")
    name: Text = Field(default="", description="A title for reports.")
    head_at: Literal["middle", "end"] = Field(
        default="middle",
        description="Which moment's volume sets a period's levels: its `middle` or its `end`.",
    )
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
