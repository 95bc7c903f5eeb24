"""The keys of a system file, and of its thermal units, renewables, rivers and their frequency response."""

import re
from collections.abc import Iterator
from dataclasses import fields
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from hydrouc.formats.base.explain import Fault
from hydrouc.formats.base.table.settings import TimedTableSettings
from hydrouc.formats.sources.keys import HorizonEnd, SourceKeys
from hydrouc.formats.system import toml_network as network
from hydrouc.formats.system.toml_values import (
    AreaName,
    Figures,
    Flag,
    FlagOrCount,
    Flags,
    Hours,
    Share,
    Size,
    Sizes,
    optional,
    within,
)
from hydrouc.formats.system.toml_water import ArcKeys, ReservoirKeys
from hydrouc.river.fields import (
    Axis,
    Count,
    Name,
    Number,
    Numbers,
    Record,
    Text,
    Version,
    check_lengths,
    suggest,
)
from hydrouc.river.week import Week
from hydrouc.system.model import Dynamics, Grid, WaterColumn

_TYPICAL, _GRID = WaterColumn(), Grid()


def _two_stages(values: tuple[float, ...]) -> tuple[float, ...]:
    """Refuse a governor's leads or lags unless there are exactly two."""
    if len(values) != 2:
        raise ValueError("give two times: [the controller's, the prime mover's]. Write 0 for none.")
    return values


# A shorter time would only slow the simulation, whose step follows it.
Seconds = Annotated[Number, within(0.01, 1000)]
Stages = Annotated[tuple[Annotated[Number, within(0.01, 1000, zero=True)], ...], AfterValidator(_two_stages)]
Inertia = Annotated[Number, within(0, 100)]


class GridKeys(Record):
    """The keys of `[frequency]`: the nominal frequency, and how the load responds to it."""

    nominal_hz: Annotated[Number, within(10, 1000)] = optional(
        _GRID.nominal_hz, "The frequency before an outage."
    )
    load_damping: Annotated[Number, within(0, 10)] = optional(
        _GRID.load_damping, "The percentage of load that falls away for 1 % of frequency."
    )
    load_inertia_s: Inertia = optional(_GRID.load_inertia_s, "The inertia constant of the load, on its MW.")
    window_s: Annotated[Number, within(1, 600)] = optional(
        _GRID.window_s, "How long each outage is simulated."
    )


class WaterColumnKeys(Record):
    """The keys of a hydro governor with its penstock's water column."""

    water_s: Annotated[Number, within(0.1, 20)] = optional(
        _TYPICAL.water_s, "Tw, the water's starting time at a flow of 1 per unit."
    )
    temporary_droop: Annotated[Number, within(0.01, 10)] = optional(
        _TYPICAL.temporary_droop, "r, the droop of the first seconds."
    )
    reset_s: Seconds = optional(_TYPICAL.reset_s, "Tr, the governor's reset time.")
    filter_s: Seconds = optional(_TYPICAL.filter_s, "Tf, the lag of its filter.")
    servo_s: Seconds = optional(_TYPICAL.servo_s, "Tg, the lag of the gate's servomotor.")
    gate_speed_per_s: Annotated[Number, within(0.001, 10)] = optional(
        _TYPICAL.gate_speed_per_s, "VELM, the gate's greatest speed."
    )
    turbine_gain: Annotated[Number, within(0.1, 10)] = optional(
        _TYPICAL.turbine_gain, "At, the power for a flow above that of no load."
    )
    turbine_damping: Annotated[Number, within(0, 10)] = optional(
        _TYPICAL.turbine_damping, "Dturb, the power gained as the speed falls."
    )
    no_load_flow: Annotated[Number, within(0.01, 0.5)] = optional(
        _TYPICAL.no_load_flow, "qNL, the flow at no load."
    )


class MachineKeys(Record):
    """The keys of any machine's frequency response: its rating, inertia and droop."""

    rating_mva: Annotated[Number, within(1e-3, 1e6)] = Field(
        description="One unit's rating, on which the other figures are per unit."
    )
    inertia_s: Inertia = Field(description="H, its stored energy over its rating.")
    droop: Annotated[Number, within(0.001, 0.5, ", as a fraction: 0.04 is 4 %")] | None = optional(
        None, "R, as a fraction; else it has no governor."
    )
    primary_reserve_mw: Annotated[Number, within(0, 1e6)] | None = optional(
        None, "The most that its governor adds; else all its headroom."
    )

    def dynamics(self, water: WaterColumnKeys | None) -> Dynamics:
        """Return the model's dynamics for these keys, with this water column if there is one."""
        given = {
            each.name: value
            for each in fields(Dynamics)
            if (value := getattr(self, each.name, None)) is not None
        }
        return Dynamics(**given, water=None if water is None else WaterColumn(**water.model_dump()))

    @model_validator(mode="after")
    def _check_governor(self) -> Self:
        idle = self.model_fields_set & {"primary_reserve_mw", "lead_s", "lag_s"}
        if self.droop is None and idle:
            raise ValueError(f"{min(idle)} has no effect without a governor. Give droop, or remove it.")
        return self


class DynamicsKeys(MachineKeys):
    """The keys of a thermal unit's frequency response, with its governor's leads and lags."""

    lead_s: Stages = optional((0.0, 0.0), "The leads of the controller and of the prime mover.")
    lag_s: Stages = optional((0.0, 0.0), "Their lags.")
    water_column: WaterColumnKeys | None = optional(None, "A hydro governor, in place of those two stages.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.water_column is not None and any(self.lead_s + self.lag_s):
            raise ValueError("a water_column takes the place of lead_s and lag_s. Remove one or the other.")
        if any(lead and not lag for lead, lag in zip(self.lead_s, self.lag_s, strict=True)):
            raise ValueError("a stage has a lead but no lag, which no machine can follow. Give its lag_s.")
        if self.droop is not None and self.water_column is None and not any(self.lag_s):
            raise ValueError("without lag_s the governor would answer at once, which none does. Give lag_s.")
        return self


class TurbineDynamicsKeys(MachineKeys):
    """The keys of `[[river.dynamics]]`: the frequency response of a plant's turbines."""

    plant: Text = Field(description="A plant of the river.")
    units: tuple[Text, ...] | None = optional(None, "Which of its units; else all.")
    water_column: WaterColumnKeys = optional(
        WaterColumnKeys(), "Its governor and penstock; else typical ones."
    )


def turbine_faults(tables: tuple[TurbineDynamicsKeys, ...], week: Week) -> Iterator[Fault]:
    """Yield a fault for each dynamics table that names an unknown plant or unit, or a unit twice."""
    plants = {plant.name: [unit.name for unit in plant.units] for plant in week.river.plants}
    seen = set[tuple[str, str]]()
    for index, keys in enumerate(tables):
        if keys.plant not in plants:
            remedy = suggest(keys.plant, plants, "plants")
            yield (index, "plant"), f"the river has no plant {keys.plant!r}. {remedy}"
            continue
        for unit in plants[keys.plant] if keys.units is None else keys.units:
            if unit not in plants[keys.plant]:
                remedy = suggest(unit, plants[keys.plant], "units")
                yield (index, "units"), f"{keys.plant} has no unit {unit!r}. {remedy}"
            elif (keys.plant, unit) in seen:
                yield (index, "plant"), f"unit {unit!r} of {keys.plant} has dynamics already. Name it once."
            seen.add((keys.plant, unit))


def turbine_dynamics(tables: tuple[TurbineDynamicsKeys, ...], week: Week) -> tuple[Dynamics | None, ...]:
    """Return the dynamics of each unit of a river, or nothing if it has no dynamics table."""

    def of(plant: str, unit: str) -> Dynamics | None:
        own = (keys for keys in tables if keys.plant == plant and (keys.units is None or unit in keys.units))
        return next((keys.dynamics(keys.water_column) for keys in own), None)

    plants = week.river.plants if tables else ()
    return tuple(of(plant.name, unit.name) for plant in plants for unit in plant.units)


_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_FOLDER_BYTES = 100


def _folder_name(name: str) -> str:
    """Refuse a name that cannot be a folder's on every computer."""
    if re.search(r'[<>:"/\\|?*]|^\.|\.$', name) or _DEVICES.fullmatch(name):
        raise ValueError(
            f"{name!r} cannot be a folder's name on every computer. Use letters, digits, blanks and hyphens."
        )
    if len(name.encode()) > _FOLDER_BYTES:
        raise ValueError(f"the name is too long for a folder. Keep it within {_FOLDER_BYTES} bytes.")
    return name


class CostCurve(Record):
    """A thermal unit's piecewise linear cost per hour against its output."""

    power_mw: Axis = Field(description="Outputs, increasing, from `min_mw` or less to `max_mw` or more.")
    cost_per_hour: Numbers = Field(description="What an hour costs at each. Convex.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_lengths(self, "power_mw", "cost_per_hour")
        return self


class Cooling(Record):
    """A thermal unit's cost of a start against the time for which it has been off."""

    hours_off: Axis = Field(description="Times since the last stop, increasing.")
    cost: Numbers = Field(description="What a start costs after at least that long. It does not fall.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_lengths(self, "hours_off", "cost")
        if min(self.hours_off + self.cost) < 0:
            raise ValueError("it holds a negative number. Give 0 or more.")
        if any(after < before for before, after in pairwise(self.cost)):
            raise ValueError("a start costs less after a longer rest. Give costs that do not fall.")
        return self


class ThermalKeys(Record):
    """The keys of a `[[thermal]]`: one unit, or several identical ones, committed one by one."""

    name: Name = Field(description="The unit's name.")
    area: AreaName = None
    count: Count = optional(1, "How many identical units; several are numbered from 1.")
    min_mw: Sizes = optional(0.0, "The least output while running. May vary.")
    max_mw: Sizes = Field(description="The greatest output. May vary.")
    must_run: Flags = optional(False, "Whether it has to run. May vary.")
    fixed_cost_per_hour: Figures = optional(0.0, "The cost of running at all. May vary.")
    cost_per_mwh: Figures = optional(0.0, "The cost of its output. May vary.")
    cost_per_mw2h: Sizes = optional(0.0, "The hourly cost of its output squared. May vary.")
    cost_curve: CostCurve | None = optional(None, "A piecewise cost, added to those.")
    start_cost: Sizes = optional(0.0, "The cost of any start. May vary.")
    cooling: Cooling | None = optional(None, "A cost by time off, added to `start_cost`.")
    stop_cost: Sizes = optional(0.0, "The cost of a stop. May vary.")
    ramp_up_mw_per_hour: Sizes | None = optional(
        None, "The fastest rise while running, reserve included. May vary."
    )
    ramp_down_mw_per_hour: Sizes | None = optional(None, "The fastest fall. May vary.")
    start_limit_mw: Sizes | None = optional(
        None, "The most output and reserve in a run's first period. May vary."
    )
    stop_limit_mw: Sizes | None = optional(
        None, "The same in its last period; read in the first period off. May vary."
    )
    idle_mw: Sizes = optional(0.0, "The power that it draws while off. May vary.")
    min_up_hours: Hours = optional(0.0, "The shortest run.")
    min_down_hours: Hours = optional(0.0, "The shortest rest.")
    gives_reserve: Flag = optional(True, "Whether its headroom counts as reserve.")
    running: FlagOrCount = optional(
        False, "Whether it ran just before the first period; with `count`, how many did."
    )
    hours_in_state: Hours | None = optional(
        None, "How long each has been running or resting; else long enough."
    )
    initial_mw: Size | None = optional(
        None, "The output of each that ran; else the first period is free of ramps."
    )
    dynamics: DynamicsKeys | None = optional(None, "Its inertia and its governor.")

    @property
    def names(self) -> list[str]:
        return [self.name] if self.count == 1 else [f"{self.name} {n + 1}" for n in range(self.count)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.count < 1:
            raise ValueError("count is 0. Give 1 or more, or remove the unit.")
        if self.running is True and self.count > 1:
            raise ValueError(f"running = true does not say how many of the {self.count} ran. Give a number.")
        if self.running > self.count:
            raise ValueError(f"running = {self.running} is more than count = {self.count}. Correct one.")
        if self.initial_mw and not self.running:
            raise ValueError("it has an initial_mw, but is not running. Set running, or remove initial_mw.")
        return self


class RenewableKeys(Record):
    """The keys of a `[[renewable]]`: a source that can be curtailed."""

    name: Name = Field(description="Its name.")
    area: AreaName = None
    max_mw: Sizes = Field(description="The power that is available. May vary.")
    min_mw: Sizes = optional(0.0, "The power that has to be taken. May vary.")
    curtailment_cost_per_mwh: Size = optional(0.0, "The cost of available power left unused.")
    trip_share: Share = optional(0.0, "The fraction of its power that one fault can take.")


class RiverKeys(Record):
    """The keys of a `[[river]]`: a week file whose turbines are scheduled within the system."""

    name: Annotated[Name, AfterValidator(_folder_name)] = Field(
        description="Its name, and that of its folder in the results."
    )
    area: AreaName = None
    week: Text = Field(description="Its week file, relative to this one.")
    dynamics: tuple[TurbineDynamicsKeys, ...] = optional(
        (), "One `[[river.dynamics]]` for each kind of turbine."
    )


class SystemFile(Record):
    """All the keys and tables of a system file."""

    format: Version = optional(1, "The version of the file format.")
    name: Text = optional("", "A title for reports; else the file's name.")
    series: Text | None = optional(None, "The series file, relative to this one.")
    source: tuple[SourceKeys, ...] = optional(
        (), "One `[[source]]` for each export, beside the series or in its place."
    )
    start: HorizonEnd | None = optional(None, "When the horizon begins; else the files tell.")
    end: HorizonEnd | None = optional(None, "When it ends; else the files tell.")
    ignore: tuple[Text, ...] = optional((), "Headers to leave unread, whatever they look like.")
    step_hours: Number | None = optional(None, "The length of a period, unless the series' times tell it.")
    periods: Count | None = optional(None, "How many, unless the series or a list tells it.")
    cyclic: Flag = optional(False, "Whether the last period comes before the first.")
    demand_mw: Figures | None = optional(None, "The load; required unless there are areas. May vary.")
    uplift_mw: Sizes | None = optional(
        None, "Further load, for which units are committed but not dispatched. May vary."
    )
    reserve_mw: Sizes = optional(0.0, "The least spinning reserve. May vary.")
    deficit_cost_per_mwh: Size | None = optional(
        None, "The cost of demand not served; else that is forbidden."
    )
    surplus_cost_per_mwh: Size | None = optional(
        None, "The cost of power beyond the demand; else that is forbidden."
    )
    reserve_cost_per_mwh: Size | None = optional(
        None, "The cost of lacking 1 MW of reserve for an hour; else that is forbidden."
    )
    thermal: tuple[ThermalKeys, ...] = optional((), "One `[[thermal]]` for each kind of unit.")
    renewable: tuple[RenewableKeys, ...] = optional(
        (), "One `[[renewable]]` for each source that can be curtailed."
    )
    reservoir: tuple[ReservoirKeys, ...] = optional((), "One `[[reservoir]]` for each.")
    arc: tuple[ArcKeys, ...] = optional((), "One `[[arc]]` for each turbine, pump or spillway.")
    river: tuple[RiverKeys, ...] = optional(
        (), "One `[[river]]` for each that is scheduled turbine by turbine."
    )
    area: tuple[network.AreaKeys, ...] = optional((), "One `[[area]]` for each; else there is one.")
    link: tuple[network.LinkKeys, ...] = optional((), "One `[[link]]` for each line between areas.")
    cluster: tuple[network.ClusterKeys, ...] = optional(
        (), "One `[[cluster]]` for each set of thermal units that are only counted."
    )
    energy_reservoir: tuple[network.EnergyReservoirKeys, ...] = optional(
        (), "One `[[energy_reservoir]]` for each whose water is counted in MWh."
    )
    storage: tuple[network.StorageKeys, ...] = optional(
        (), "One `[[storage]]` for each that ends as it began."
    )
    constraint: tuple[network.ConstraintKeys, ...] = optional(
        (), "One `[[constraint]]` for each limit on a sum of flows and outputs."
    )
    frequency: GridKeys = optional(GridKeys(), "The grid, for the simulation of outages.")
    table: TimedTableSettings = optional(
        TimedTableSettings(), "How to read the series, where the file does not tell."
    )

    @cached_property
    def places(self) -> dict[str, int]:
        """The index of each area, by its name."""
        return {keys.name: index for index, keys in enumerate(self.area)}

    def place(self, area: str | None) -> int:
        """Return the index of the area that a part names; a part that names none is in the only one."""
        return 0 if area is None else self.places[area]
