"""A river's layout: reservoirs, the powerhouses on them, and the arcs that carry water between them."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple


class PlantLayout(NamedTuple):
    """The keys of a plant that say where its water goes."""

    name: str
    downstream: str | None
    travel_hours: float
    has_turbines: bool
    has_pumps: bool


@dataclass(frozen=True)
class Powerhouse:
    """The units of one plant, and the reservoirs on their two sides."""

    plant: int
    reservoir: int
    tail_reservoir: int | None  # None at the river's mouth


@dataclass(frozen=True)
class Waterway:
    """An arc of the network. A pump's arc points downhill, and carries a negative flow."""

    kind: Literal["turbine", "pump", "spill"]
    source: int  # a reservoir
    target: int | None  # None if the water leaves the river
    travel_hours: float


class Reach(NamedTuple):
    """Parallel arcs, with one source, target and delay. The water balance sees only their total flow."""

    source: int
    target: int | None
    travel_hours: float


@dataclass(frozen=True, eq=False)
class Network:
    """Reservoirs, powerhouses and arcs, each counted on its own.

    A river file gives each plant one reservoir and one reach, so those two have the plant's index.
    """

    reservoirs: tuple[str, ...]  # their names
    powerhouses: tuple[Powerhouse, ...]
    arcs: tuple[Waterway, ...]

    @cached_property
    def reaches(self) -> tuple[Reach, ...]:
        """The groups of parallel arcs."""
        return tuple(dict.fromkeys(Reach(arc.source, arc.target, arc.travel_hours) for arc in self.arcs))

    def below(self, reservoir: int) -> int | None:
        """Return the reservoir that receives this one's outflow. Raises unless the river is a tree there."""
        (target,) = self._targets[reservoir]
        return target

    def above(self, reservoir: int) -> list[int]:
        """List the reservoirs whose outflow this one receives."""
        return [reach.source for reach in self.reaches if reach.target == reservoir]

    def path_to_mouth(self, reservoir: int) -> list[int]:
        """List this reservoir and every one below it, in the water's order."""
        path = [reservoir]
        while (below := self.below(path[-1])) is not None:
            path.append(below)
        return path

    def upstream_first(self) -> list[int]:
        """List the reservoirs so that each comes before those that it feeds."""
        return sorted(range(len(self.reservoirs)), key=lambda reservoir: -len(self.path_to_mouth(reservoir)))

    def can_be_refilled(self, reservoir: int) -> bool:
        """Tell whether a schedule can send a reservoir water, from above or by its own pumps."""
        return any(
            arc.source == reservoir if arc.kind == "pump" else arc.target == reservoir for arc in self.arcs
        )

    def powerhouse_of(self, plant: int) -> Powerhouse | None:
        """Return a plant's powerhouse, or None for a reservoir alone."""
        return next((powerhouse for powerhouse in self.powerhouses if powerhouse.plant == plant), None)

    @cached_property
    def _targets(self) -> list[list[int | None]]:
        targets: list[list[int | None]] = [[] for _ in self.reservoirs]
        for reach in self.reaches:
            targets[reach.source].append(reach.target)
        return targets


@lru_cache(maxsize=16)
def network_of(plants: tuple[PlantLayout, ...]) -> Network:
    """Compile plants to a network: each gives an arc for its spill, and one for each kind of its units."""
    places = {plant.name: index for index, plant in enumerate(plants)}
    powerhouses, arcs = [], []
    for index, plant in enumerate(plants):
        ends = index, None if plant.downstream is None else places[plant.downstream]
        if plant.has_turbines or plant.has_pumps:
            powerhouses.append(Powerhouse(index, *ends))
        arcs += [Waterway("turbine", *ends, plant.travel_hours)] * plant.has_turbines
        arcs += [Waterway("pump", *ends, plant.travel_hours)] * plant.has_pumps
        arcs.append(Waterway("spill", *ends, plant.travel_hours))
    return Network(tuple(places), tuple(powerhouses), tuple(arcs))
