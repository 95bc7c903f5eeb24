"""The keys of a system file, and of its thermal units, renewables, rivers and their frequency response."""

import re
from collections.abc import Iterator
from dataclasses import fields
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from hydrouc.formats.base.table.settings import TimedTableSettings
from hydrouc.formats.sources.keys import HorizonEnd, SourceKeys
from hydrouc.formats.system.toml_network import (
    AreaKeys,
    ClusterKeys,
    ConstraintKeys,
    EnergyReservoirKeys,
    LinkKeys,
    StorageKeys,
)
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
    if len(values) != 2:
        raise ValueError("give two times: [the controller's, the prime mover's]. Write 0 for none.")
    return values


# A shorter time would only slow the simulation, whose step follows it.
Seconds = Annotated[Number, within(0.01, 1000)]
Stages = Annotated[tuple[Annotated[Number, within(0.01, 1000, zero=True)], ...], AfterValidator(_two_stages)]
Inertia = Annotated[Number, within(0, 100)]


class GridKeys(Record):
    nominal_hz: Annotated[Number, within(10, 1000)] = Field(
        default=_GRID.nominal_hz, description="The frequency before an outage."
    )
    load_damping: Annotated[Number, within(0, 10)] = Field(
        default=_GRID.load_damping, description="The percentage of load that falls away for 1 % of frequency."
    )
    load_inertia_s: Inertia = Field(
        default=_GRID.load_inertia_s, description="The inertia constant of the load, on its MW."
    )
    window_s: Annotated[Number, within(1, 600)] = Field(
        default=_GRID.window_s, description="How long each outage is simulated."
    )


class WaterColumnKeys(Record):
    water_s: Annotated[Number, within(0.1, 20)] = Field(
        default=_TYPICAL.water_s, description="Tw, the water's starting time at a flow of 1 per unit."
    )
    temporary_droop: Annotated[Number, within(0.01, 10)] = Field(
        default=_TYPICAL.temporary_droop, description="r, the droop of the first seconds."
    )
    reset_s: Seconds = Field(default=_TYPICAL.reset_s, description="Tr, the governor's reset time.")
    filter_s: Seconds = Field(default=_TYPICAL.filter_s, description="Tf, the lag of its filter.")
    servo_s: Seconds = Field(default=_TYPICAL.servo_s, description="Tg, the lag of the gate's servomotor.")
    gate_speed_per_s: Annotated[Number, within(0.001, 10)] = Field(
        default=_TYPICAL.gate_speed_per_s, description="VELM, the gate's greatest speed."
    )
    turbine_gain: Annotated[Number, within(0.1, 10)] = Field(
        default=_TYPICAL.turbine_gain, description="At, the power for a flow above that of no load."
    )
    turbine_damping: Annotated[Number, within(0, 10)] = Field(
        default=_TYPICAL.turbine_damping, description="Dturb, the power gained as the speed falls."
    )
    no_load_flow: Annotated[Number, within(0.01, 0.5)] = Field(
        default=_TYPICAL.no_load_flow, description="qNL, the flow at no load."
    )


class MachineKeys(Record):
    rating_mva: Annotated[Number, within(1e-3, 1e6)] = Field(
        description="One unit's rating, on which the other figures are per unit."
    )
    inertia_s: Inertia = Field(description="H, its stored energy over its rating.")
    droop: Annotated[Number, within(0.001, 0.5, ", as a fraction: 0.04 is 4 %")] | None = Field(
        default=None, description="R, as a fraction; else it has no governor."
    )
    primary_reserve_mw: Annotated[Number, within(0, 1e6)] | None = Field(
        default=None, description="The most that its governor adds; else all its headroom."
    )

    def dynamics(self, water: WaterColumnKeys | None) -> Dynamics:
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
    lead_s: Stages = Field(
        default=(0.0, 0.0), description="The leads of the controller and of the prime mover."
    )
    lag_s: Stages = Field(default=(0.0, 0.0), description="Their lags.")
    water_column: WaterColumnKeys | None = Field(
        default=None, description="A hydro governor, in place of those two stages."
    )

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
    plant: Text = Field(description="A plant of the river.")
    units: tuple[Text, ...] | None = Field(default=None, description="Which of its units; else all.")
    water_column: WaterColumnKeys = Field(
        default=WaterColumnKeys(), description="Its governor and penstock; else typical ones."
    )


def turbine_faults(
    tables: tuple[TurbineDynamicsKeys, ...], week: Week
) -> Iterator[tuple[tuple[int, str], str]]:
    """Each with its table's place and its key."""
    plants = {plant.name: [unit.name for unit in plant.units] for plant in week.river.plants}
    seen = set[tuple[str, str]]()
    for index, keys in enumerate(tables):
        if keys.plant not in plants:
            yield (
                (index, "plant"),
                f"the river has no plant {keys.plant!r}. {suggest(keys.plant, plants, 'plants')}",
            )
            continue
        for unit in plants[keys.plant] if keys.units is None else keys.units:
            if unit not in plants[keys.plant]:
                yield (
                    (index, "units"),
                    f"{keys.plant} has no unit {unit!r}. {suggest(unit, plants[keys.plant], 'units')}",
                )
            elif (keys.plant, unit) in seen:
                yield (index, "plant"), f"unit {unit!r} of {keys.plant} has dynamics already. Name it once."
            seen.add((keys.plant, unit))


def turbine_dynamics(tables: tuple[TurbineDynamicsKeys, ...], week: Week) -> tuple[Dynamics | None, ...]:
    def of(plant: str, unit: str) -> Dynamics | None:
        own = (keys for keys in tables if keys.plant == plant and (keys.units is None or unit in keys.units))
        return next((keys.dynamics(keys.water_column) for keys in own), None)

    return (
        tuple(of(plant.name, unit.name) for plant in week.river.plants for unit in plant.units)
        if tables
        else ()
    )


_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_FOLDER_BYTES = 100


def _folder_name(name: str) -> str:
    if re.search(r'[<>:"/\\|?*]|^\.|\.$', name) or _DEVICES.fullmatch(name):
        raise ValueError(
            f"{name!r} cannot be a folder's name on every computer. Use letters, digits, blanks and hyphens."
        )
    if len(name.encode()) > _FOLDER_BYTES:
        raise ValueError(f"the name is too long for a folder. Keep it within {_FOLDER_BYTES} bytes.")
    return name


class CostCurve(Record):
    power_mw: Axis = Field(description="Outputs, increasing, from `min_mw` or less to `max_mw` or more.")
    cost_per_hour: Numbers = Field(description="What an hour costs at each. Convex.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_lengths(self, "power_mw", "cost_per_hour")
        return self


class Cooling(Record):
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
    name: Name = Field(description="The unit's name.")
    area: AreaName = None
    count: Count = Field(default=1, description="How many identical units; several are numbered from 1.")
    min_mw: Sizes = Field(default=0.0, description="The least output while running. May vary.")
    max_mw: Sizes = Field(description="The greatest output. May vary.")
    must_run: Flags = Field(default=False, description="Whether it has to run. May vary.")
    fixed_cost_per_hour: Figures = Field(default=0.0, description="The cost of running at all. May vary.")
    cost_per_mwh: Figures = Field(default=0.0, description="The cost of its output. May vary.")
    cost_per_mw2h: Sizes = Field(default=0.0, description="The hourly cost of its output squared. May vary.")
    cost_curve: CostCurve | None = Field(default=None, description="A piecewise cost, added to those.")
    start_cost: Sizes = Field(default=0.0, description="The cost of any start. May vary.")
    cooling: Cooling | None = Field(default=None, description="A cost by time off, added to `start_cost`.")
    stop_cost: Sizes = Field(default=0.0, description="The cost of a stop. May vary.")
    ramp_up_mw_per_hour: Sizes | None = Field(
        default=None, description="The fastest rise while running, reserve included. May vary."
    )
    ramp_down_mw_per_hour: Sizes | None = Field(default=None, description="The fastest fall. May vary.")
    start_limit_mw: Sizes | None = Field(
        default=None, description="The most output and reserve in a run's first period. May vary."
    )
    stop_limit_mw: Sizes | None = Field(
        default=None, description="The same in its last period; read in the first period off. May vary."
    )
    idle_mw: Sizes = Field(default=0.0, description="The power that it draws while off. May vary.")
    min_up_hours: Hours = Field(default=0.0, description="The shortest run.")
    min_down_hours: Hours = Field(default=0.0, description="The shortest rest.")
    gives_reserve: Flag = Field(default=True, description="Whether its headroom counts as reserve.")
    running: FlagOrCount = Field(
        default=False, description="Whether it ran just before the first period; with `count`, how many did."
    )
    hours_in_state: Hours | None = Field(
        default=None, description="How long each has been running or resting; else long enough."
    )
    initial_mw: Size | None = Field(
        default=None, description="The output of each that ran; else the first period is free of ramps."
    )
    dynamics: DynamicsKeys | None = Field(default=None, description="Its inertia and its governor.")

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
    name: Name = Field(description="Its name.")
    area: AreaName = None
    max_mw: Sizes = Field(description="The power that is available. May vary.")
    min_mw: Sizes = Field(default=0.0, description="The power that has to be taken. May vary.")
    curtailment_cost_per_mwh: Size = Field(
        default=0.0, description="The cost of available power left unused."
    )
    trip_share: Share = Field(default=0.0, description="The fraction of its power that one fault can take.")


class RiverKeys(Record):
    name: Annotated[Name, AfterValidator(_folder_name)] = Field(
        description="Its name, and that of its folder in the results."
    )
    area: AreaName = None
    week: Text = Field(description="Its week file, relative to this one.")
    dynamics: tuple[TurbineDynamicsKeys, ...] = Field(
        default=(), description="One `[[river.dynamics]]` for each kind of turbine."
    )


class SystemFile(Record):
    format: Version = Field(default=1, description="The version of the file format.")
    name: Text = Field(default="", description="A title for reports; else the file's name.")
    series: Text | None = Field(default=None, description="The series file, relative to this one.")
    source: tuple[SourceKeys, ...] = Field(
        default=(), description="One `[[source]]` for each export, beside the series or in its place."
    )
    start: HorizonEnd | None = Field(
        default=None, description="When the horizon begins; else the files tell."
    )
    end: HorizonEnd | None = Field(default=None, description="When it ends; else the files tell.")
    ignore: tuple[Text, ...] = Field(
        default=(), description="Headers to leave unread, whatever they look like."
    )
    step_hours: Number | None = Field(
        default=None, description="The length of a period, unless the series' times tell it."
    )
    periods: Count | None = Field(default=None, description="How many, unless the series or a list tells it.")
    cyclic: Flag = Field(default=False, description="Whether the last period comes before the first.")
    demand_mw: Figures | None = Field(
        default=None, description="The load; required unless there are areas. May vary."
    )
    uplift_mw: Sizes | None = Field(
        default=None, description="Further load, for which units are committed but not dispatched. May vary."
    )
    reserve_mw: Sizes = Field(default=0.0, description="The least spinning reserve. May vary.")
    deficit_cost_per_mwh: Size | None = Field(
        default=None, description="The cost of demand not served; else that is forbidden."
    )
    surplus_cost_per_mwh: Size | None = Field(
        default=None, description="The cost of power beyond the demand; else that is forbidden."
    )
    reserve_cost_per_mwh: Size | None = Field(
        default=None, description="The cost of lacking 1 MW of reserve for an hour; else that is forbidden."
    )
    thermal: tuple[ThermalKeys, ...] = Field(
        default=(), description="One `[[thermal]]` for each kind of unit."
    )
    renewable: tuple[RenewableKeys, ...] = Field(
        default=(), description="One `[[renewable]]` for each source that can be curtailed."
    )
    reservoir: tuple[ReservoirKeys, ...] = Field(default=(), description="One `[[reservoir]]` for each.")
    arc: tuple[ArcKeys, ...] = Field(
        default=(), description="One `[[arc]]` for each turbine, pump or spillway."
    )
    river: tuple[RiverKeys, ...] = Field(
        default=(), description="One `[[river]]` for each that is scheduled turbine by turbine."
    )
    area: tuple[AreaKeys, ...] = Field(default=(), description="One `[[area]]` for each; else there is one.")
    link: tuple[LinkKeys, ...] = Field(default=(), description="One `[[link]]` for each line between areas.")
    cluster: tuple[ClusterKeys, ...] = Field(
        default=(), description="One `[[cluster]]` for each set of thermal units that are only counted."
    )
    energy_reservoir: tuple[EnergyReservoirKeys, ...] = Field(
        default=(), description="One `[[energy_reservoir]]` for each whose water is counted in MWh."
    )
    storage: tuple[StorageKeys, ...] = Field(
        default=(), description="One `[[storage]]` for each that ends as it began."
    )
    constraint: tuple[ConstraintKeys, ...] = Field(
        default=(), description="One `[[constraint]]` for each limit on a sum of flows and outputs."
    )
    frequency: GridKeys = Field(default=GridKeys(), description="The grid, for the simulation of outages.")
    table: TimedTableSettings = Field(
        default=TimedTableSettings(), description="How to read the series, where the file does not tell."
    )

    @cached_property
    def places(self) -> dict[str, int]:
        """Of the areas, by name."""
        return {keys.name: index for index, keys in enumerate(self.area)}

    def place(self, area: str | None) -> int:
        return 0 if area is None else self.places[area]
