"""The keys of a system file, of its thermal units, renewables and rivers."""

import re
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from hydrouc.formats.base.table.settings import TimedTableSettings
from hydrouc.formats.sources.keys import HorizonEnd, SourceKeys
from hydrouc.formats.system.toml_dynamics import DynamicsKeys, GridKeys, Share, TurbineDynamicsKeys
from hydrouc.formats.system.toml_network import AreaKeys, ClusterKeys, ConstraintKeys, LinkKeys
from hydrouc.formats.system.toml_stores import EnergyReservoirKeys, StorageKeys
from hydrouc.formats.system.toml_values import AreaName, Figures, Flag, FlagOrCount, Flags, Hours, Size, Sizes
from hydrouc.formats.system.toml_water import ArcKeys, ReservoirKeys
from hydrouc.river.fields import Axis, Count, Name, Number, Numbers, Record, Text, Version, check_lengths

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
