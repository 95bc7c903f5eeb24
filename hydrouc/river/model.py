"""A river as its file describes it. Each key's unit, default and meaning is declared here."""

from pydantic import BaseModel, ConfigDict, Field

Range = tuple[float, float]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True)


class Forebay(Record):
    volume_hm3: tuple[float, ...] | None = None
    level_m: tuple[float, ...] | None = None
    polynomial: tuple[float, ...] | None = None

    @property
    def axis(self) -> tuple[float, ...] | None:
        return self.volume_hm3


class Tailrace(Record):
    outflow_m3s: tuple[float, ...] | None = None
    level_m: tuple[float, ...] | None = None
    polynomial: tuple[float, ...] | None = None

    @property
    def axis(self) -> tuple[float, ...] | None:
        return self.outflow_m3s


class Efficiency(Record):
    flow_m3s: tuple[float, ...] | None = None
    head_m: tuple[float, ...] | None = None
    values: tuple[float, ...] | tuple[tuple[float, ...], ...] | None = None
    polynomial: tuple[float, ...] | None = None


class Unit(Record):
    name: str
    flow_m3s: Range
    power_mw: Range | None = None
    forbidden_m3s: tuple[Range, ...] = ()
    forbidden_mw: tuple[Range, ...] = ()
    loss_coefficient: float = 0.0
    efficiency: Efficiency
    start_penalty_mwh: float | None = None
    start_cost: float | None = None


class Plant(Record):
    name: str
    downstream: str | None = None
    travel_hours: float = 0.0
    volume_hm3: Range
    forebay: Forebay
    tailrace: Tailrace
    loss_coefficient: float = 0.0
    min_units: int = 0
    min_outflow_m3s: float = 0.0
    start_penalty_mwh: float = 0.0
    start_cost: float = 0.0
    units: tuple[Unit, ...] = Field(alias="unit")


class River(Record):
    format: int = 1
    name: str = ""
    plants: tuple[Plant, ...] = Field(alias="plant")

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
