"""A power system to dispatch. Every reader builds this. Each array is [period] unless stated."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Literal

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.river.model import Unit
from hydrouc.river.week import Week


@dataclass(frozen=True)
class WaterColumn:
    """A hydro governor and its penstock: HYGOV, or GovHydro1 in the IEC Common Information Model."""

    water_s: float = 1.0  # Tw
    temporary_droop: float = 0.3  # r
    reset_s: float = 5.0  # Tr
    filter_s: float = 0.05  # Tf
    servo_s: float = 0.5  # Tg
    gate_speed_per_s: float = 0.2  # VELM
    turbine_gain: float = 1.2  # At
    turbine_damping: float = 0.5  # Dturb
    no_load_flow: float = 0.08  # qNL


@dataclass(frozen=True)
class Dynamics:
    """A machine's inertia and governor. Per-unit figures are on its rating."""

    rating_mva: float
    inertia_s: float
    droop: float | None = None  # None if it has no governor
    lead_s: tuple[float, float] = (0.0, 0.0)  # of the controller, then of the prime mover
    lag_s: tuple[float, float] = (0.0, 0.0)  # a stage without a lag has no lead either
    primary_reserve_mw: float = math.inf  # its headroom limits it too
    water: WaterColumn | None = None  # in place of the two stages


@dataclass(frozen=True)
class Grid:
    """The grid's nominal frequency, and how its load responds to a change of it."""

    nominal_hz: float = 50.0
    load_damping: float = 0.0  # the load's relative change for a relative change of frequency
    load_inertia_s: float = 0.0  # on the load in MW
    window_s: float = 60.0  # how long an outage is followed


Points = tuple[tuple[float, float], ...]
# How the running units of clusters are counted: in whole numbers, in fractions, or not at all.
Counting = Literal["whole", "relaxed", "none"]
Quantity = Literal["link", "cluster", "thermal", "output", "input", "overflow"]  # the last three of a store


@dataclass(frozen=True, eq=False)
class SurplusLimit:
    """A cap on an area's wasted power: its thermal power, plus what these fields add."""

    allowance_mw: Floats
    reservoirs: bool = True  # the output of its stores of that kind
    floors: bool = True  # if not, the clusters' `least_mw` is taken off


@dataclass(frozen=True, eq=False)
class Area:
    """A node with a demand. A deficit or a surplus is forbidden unless it has a cost."""

    name: str
    demand_mw: Floats
    deficit_cost_per_mwh: float | None = None
    surplus_cost_per_mwh: float | None = None
    uplift_mw: Floats | None = None  # further demand, for which units are committed but not dispatched
    most_deficit_mw: Floats | None = None  # a negative limit counts as 0
    surplus_limit: SurplusLimit | None = None


@dataclass(frozen=True, eq=False)
class Hurdles:
    """The costs of using a link in each direction, paid on the flow less the loop flow."""

    forward_cost_per_mwh: Floats
    backward_cost_per_mwh: Floats
    loop_flow_mw: Floats


@dataclass(frozen=True, eq=False)
class Link:
    """A transmission line between two areas. A positive flow goes from `source` to `target`."""

    name: str
    source: int
    target: int
    forward_mw: Floats  # either capacity may be infinite
    backward_mw: Floats
    hurdles: Hurdles | None = None
    impedance: float | None = None  # links that have one obey Kirchhoff's second law among themselves


@dataclass(frozen=True, eq=False)
class Cluster:
    """Identical thermal units that are counted and not named. Outages show in `available_mw`."""

    name: str
    area: int
    unit_min_mw: float
    unit_max_mw: float
    available_mw: Floats  # this and the next are of the whole cluster
    least_mw: Floats
    cost_per_mwh: Floats
    fixed_cost_per_hour: float = 0.0  # for each running unit
    start_cost: float = 0.0
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0
    least_running: Floats | None = None
    running_before: int | None = None  # None is as many as in the first period. Cyclic time ignores it

    def units_for(self, power_mw: Floats) -> Floats:
        """Return the fewest units that can give this power."""
        return np.ceil(power_mw / self.unit_max_mw - 1e-9).clip(0) if self.unit_max_mw > 0 else 0 * power_mw


@dataclass(frozen=True, eq=False)
class Store:
    """An energy reservoir or a short-term storage. Limits on its energy over a week are `Constraint`s.

    In an hour its level gains inflow + input_efficiency x input - output_factor x output - overflow.
    """

    name: str
    area: int
    kind: Literal["reservoir", "storage"]
    min_output_mw: Floats
    max_output_mw: Floats
    max_input_mw: Floats
    inflow_mw: Floats
    max_overflow_mw: Floats
    min_level_mwh: Floats  # at each period's end; either may be infinite
    max_level_mwh: Floats
    initial_mwh: float | None  # None if it is the last period's
    output_cost_per_mwh: Floats
    input_cost_per_mwh: Floats
    level_cost_per_mwh_hour: Floats
    overflow_cost_per_mwh: float = 0.0
    input_efficiency: float = 1.0
    output_factor: float = 1.0
    daily_modulation: float | None = None  # the most output, as a multiple of its mean over that day
    change_cost_per_mw: float | None = None  # of each change of output, up or down
    range_cost_per_mw: float | None = None  # of the greatest output less the least
    # (final level, worth), concave. The final level keeps within its ends; the cost is minus the worth.
    end_value: Points = ()
    one_way: bool = False  # input and output never run together; that takes whole variables


@dataclass(frozen=True)
class Term:
    """One weighted power in a `Constraint`'s sum."""

    quantity: Quantity
    index: int  # among the links, clusters, thermal units or stores
    weight: float
    offset_steps: int = 0  # it reads a later period. Past the horizon that wraps in cyclic time, else is 0


@dataclass(frozen=True, eq=False)
class Constraint:
    """Limits on a weighted sum of powers in each period, or of energies in each span of periods."""

    name: str
    terms: tuple[Term, ...]
    low: Floats  # [period] in MW, or [span] in MWh; infinite where there is no limit
    high: Floats
    span_steps: int | None = None  # the last span may be short


@dataclass(frozen=True, eq=False)
class Thermal:
    """A thermal unit's limits, costs and initial state. Limits that do not apply are infinite."""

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
    """A source of free power between two limits, such as wind, which may be curtailed."""

    name: str
    min_mw: Floats
    max_mw: Floats
    curtailment_cost_per_mwh: float = 0.0
    area: int = 0
    trip_share: float = 0.0  # of its power, that one fault can take


@dataclass(frozen=True, eq=False)
class Reservoir:
    """A reservoir of a system's cascade. Volumes and flows are in the units of `Water`."""

    name: str
    min_volume: Floats  # at each period's end
    max_volume: Floats
    inflow: Floats
    initial_volume: float | None  # None if it is the last period's


@dataclass(frozen=True, eq=False)
class Arc:
    """A turbine, pump or spillway from a reservoir, pointing downhill. A pump's flow and MW are negative."""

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
    """A convex cost on final volumes: the greatest of `constants + slopes @ volumes`."""

    reservoirs: tuple[int, ...]
    slopes: Floats  # [plane, reservoir]
    constants: Floats  # [plane]


@dataclass(frozen=True, eq=False)
class Water:
    """A system's cascades: its reservoirs, arcs and end costs, and their units of measure."""

    reservoirs: tuple[Reservoir, ...] = ()
    arcs: tuple[Arc, ...] = ()
    end_costs: tuple[EndCost, ...] = ()
    volume_per_flow_hour: float = 0.0036
    volume_unit: str = "hm3"
    flow_unit: str = "m3/s"
    one_way: bool = True  # pumps and turbines between the same two reservoirs never run together


@dataclass(frozen=True, eq=False)
class CoupledRiver:
    """A river that is scheduled unit by unit as part of a system."""

    name: str
    week: Week  # its objective is revenue, at prices of 0
    area: int = 0
    dynamics: tuple[Dynamics | None, ...] = ()  # [unit], plant after plant; or none at all

    def units(self) -> Iterator[tuple[int, int, str, Unit, Dynamics | None]]:
        """Yield each unit's plant and number, its full name, the unit itself and its dynamics."""
        given = iter(self.dynamics)
        for at, plant in enumerate(self.week.river.plants):
            for number, unit in enumerate(plant.units):
                yield at, number, f"{self.name} / {plant.name} / {unit.name}", unit, next(given, None)


@dataclass(frozen=True, eq=False)
class System:
    """A power system to dispatch: its areas, units, water and reserve.

    Spinning reserve is held for all areas together. Without its cost, a lack of it is forbidden.
    """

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
    warnings: tuple[str, ...] = ()  # what it found implausible
    taken: tuple[str, ...] = ()  # what was read from each column of its files

    @property
    def periods(self) -> int:
        return len(self.areas[0].demand_mw)

    @cached_property
    def demand_mw(self) -> Floats:
        """The demand of all areas together."""
        return np.asarray(np.sum([area.demand_mw for area in self.areas], axis=0))

    def uplifted(self) -> "System":
        """Return the system with each area's uplift as part of its demand."""

        def raised(area: Area) -> Area:
            if (uplift := area.uplift_mw) is None:
                return area
            most = None if area.most_deficit_mw is None else area.most_deficit_mw + uplift
            return replace(area, demand_mw=area.demand_mw + uplift, uplift_mw=None, most_deficit_mw=most)

        return replace(self, areas=tuple(map(raised, self.areas)))

    def with_water(self, water: Water) -> "System":
        return replace(self, water=water)

    def when(self, period: int) -> str:
        """Name a period by its time, or by its number if there is no calendar."""
        return f"step {period}" if self.times is None else self.times[period].isoformat()

    @property
    def notes_and_warnings(self) -> tuple[str, ...]:
        """The reader's notes, then its warnings, as a run's notes show them."""
        return (*self.notes, *(f"Warning: {warning}" for warning in self.warnings))
