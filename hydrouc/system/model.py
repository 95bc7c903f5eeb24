"""A power system to dispatch. Every reader builds this. Each array is [period] unless stated."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.river.week import Week
from hydrouc.system.dynamics import Dynamics, Grid
from hydrouc.system.network import Area, Cluster, Constraint, Counting, Link, Store
from hydrouc.system.network import Points as Points


@dataclass(frozen=True, eq=False)
class Thermal:
    """One unit. Limits that do not apply are infinite."""

    name: str
    min_mw: Floats
    max_mw: Floats
    must_run: Bools
    fixed_cost_per_hour: Floats
    cost_per_mwh: Floats
    cost_per_mw2h: Floats
    start_cost: Floats
    stop_cost: Floats  # of being first off in this period
    ramp_up_mw_per_hour: Floats  # on the way into this period; reserve counts as a rise
    ramp_down_mw_per_hour: Floats
    start_limit_mw: Floats  # on power and reserve, if it starts in this period
    stop_limit_mw: Floats  # on power and reserve in the period before, if it is first off in this one
    stop_power_mw: Floats  # the same, on power alone
    idle_mw: Floats  # drawn while it is off
    cost_curve: Points = ()  # (MW, cost per hour), convex; it adds to the other costs
    cooling_costs: Points = ()  # (hours off at least, cost of a start), rising; it adds to `start_cost`
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0
    running: bool = False  # just before the first period
    hours_in_state: float = float("inf")
    initial_mw: float | None = None  # None leaves the first period free of ramps and stop limits
    gives_reserve: bool = True
    area: int = 0
    dynamics: Dynamics | None = None


@dataclass(frozen=True, eq=False)
class Renewable:
    name: str
    min_mw: Floats
    max_mw: Floats
    curtailment_cost_per_mwh: float = 0.0
    area: int = 0
    trip_share: float = 0.0  # of its power, that one fault can take


@dataclass(frozen=True, eq=False)
class Reservoir:
    """Volumes and flows are in the units of `Water`."""

    name: str
    min_volume: Floats  # at each period's end
    max_volume: Floats
    inflow: Floats
    initial_volume: float | None  # None if it is the last period's


@dataclass(frozen=True, eq=False)
class Arc:
    """It points downhill. A pump's flow and power are negative."""

    name: str
    source: int
    target: int | None  # None if the water leaves the system
    min_flow: Floats
    max_flow: Floats
    min_mw: Floats
    max_mw: Floats
    pieces: Points  # (MW for each unit of flow, MW): a turbine's power is under all; a pump's is on its one
    ramp_up_per_hour: Floats  # of flow
    ramp_down_per_hour: Floats
    initial_flow: float | None = None  # for the first ramp
    travel_hours: float = 0.0  # until the flow reaches the target
    draw_delay_hours: float = 0.0  # until it leaves the source; may be negative
    earlier_flow: float = 0.0  # before the horizon, for the water in transit
    area: int = 0
    trip_share: float = 1.0  # of its power, that one fault can take

    @property
    def pumps(self) -> bool:
        return bool((self.min_flow < 0).any())


@dataclass(frozen=True, eq=False)
class EndCost:
    """The greatest of `constants + slopes @ final volumes`. Negative slopes give water a value."""

    reservoirs: tuple[int, ...]
    slopes: Floats  # [plane, reservoir]
    constants: Floats  # [plane]


@dataclass(frozen=True, eq=False)
class Water:
    reservoirs: tuple[Reservoir, ...] = ()
    arcs: tuple[Arc, ...] = ()
    end_costs: tuple[EndCost, ...] = ()
    volume_per_flow_hour: float = 0.0036
    volume_unit: str = "hm3"
    flow_unit: str = "m3/s"
    one_way: bool = True  # pumps and turbines between the same two reservoirs never run together


@dataclass(frozen=True, eq=False)
class CoupledRiver:
    name: str
    week: Week  # its objective is revenue, at prices of 0
    area: int = 0
    dynamics: tuple[Dynamics | None, ...] = ()  # [unit], plant after plant; or none at all


@dataclass(frozen=True, eq=False)
class System:
    """Spinning reserve is held for all areas together. Without its cost, a lack of it is forbidden."""

    name: str
    step_hours: float
    areas: tuple[Area, ...]
    reserve_mw: Floats
    thermals: tuple[Thermal, ...] = ()
    renewables: tuple[Renewable, ...] = ()
    water: Water = Water()
    rivers: tuple[CoupledRiver, ...] = ()
    links: tuple[Link, ...] = ()
    clusters: tuple[Cluster, ...] = ()
    stores: tuple[Store, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    counting: Counting = "whole"
    cyclic: bool = False  # the last period precedes the first. Not with thermal units, arcs or rivers
    grid: Grid = field(default_factory=Grid)
    reserve_cost_per_mwh: float | None = None
    times: tuple[datetime, ...] | None = None  # the start of each period, if the file has a calendar
    notes: tuple[str, ...] = ()  # what the reader has to tell
    taken: tuple[str, ...] = ()  # what was read from each column of its files

    @property
    def periods(self) -> int:
        return len(self.areas[0].demand_mw)

    @cached_property
    def demand_mw(self) -> Floats:
        """Of all areas together."""
        return np.asarray(np.sum([area.demand_mw for area in self.areas], axis=0))

    def uplifted(self) -> "System":
        """With each area's uplift as part of its demand."""

        def raised(area: Area) -> Area:
            if (uplift := area.uplift_mw) is None:
                return area
            most = None if area.most_deficit_mw is None else area.most_deficit_mw + uplift
            return replace(area, demand_mw=area.demand_mw + uplift, uplift_mw=None, most_deficit_mw=most)

        return replace(self, areas=tuple(map(raised, self.areas)))

    def with_water(self, water: Water) -> "System":
        return replace(self, water=water)

    def when(self, period: int) -> str:
        return f"step {period}" if self.times is None else self.times[period].isoformat()
