"""The week file and the initial-state file as they are written, with levels not yet turned into volumes."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import Field, Strict, model_validator

from hydrouc.formats.base.table.settings import TimedTableSettings
from hydrouc.formats.sources.keys import ColumnKeys, HorizonEnd, SourceKeys
from hydrouc.river.fields import Amount, Axis, Number, Numbers, Record, Target, Text, Version, check_lengths
from hydrouc.river.week_keys import Objective, Order, Outage, Past, Soft, check_ends

Moment = Annotated[datetime, Strict()]


def _refuse_both_keys(record: Record, volume_key: str, level_key: str) -> None:
    if getattr(record, volume_key) is not None and getattr(record, level_key) is not None:
        raise ValueError(f"both {volume_key} and {level_key} are given. Keep one.")


class EndValueKeys(Record):
    """The `end_value` table of a plant: what its final volume or level is worth."""

    volume_hm3: Axis | None = Field(
        default=None, description="Final volumes, increasing, over the reservoir's whole range."
    )
    level_m: Axis | None = Field(default=None, description="The same as levels.")
    value: Numbers = Field(description="What each is worth, in the objective's unit. Concave in the volume.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        _refuse_both_keys(self, "volume_hm3", "level_m")
        if self.volume_hm3 is None and self.level_m is None:
            raise ValueError("volume_hm3 is missing. Give it, or level_m.")
        check_lengths(self, "level_m" if self.volume_hm3 is None else "volume_hm3", "value")
        return self


class StartKeys(Past):
    """A plant's state at the start of a week, as a file writes it."""

    initial_volume_hm3: Number | None = Field(
        default=None, description="The volume at the start of the first period."
    )
    initial_level_m: Number | None = Field(default=None, description="The same as a level.")

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        _refuse_both_keys(self, "initial_volume_hm3", "initial_level_m")
        return self


class StateKeys(StartKeys):
    """A week's `[plant.<name>]` table: the plant's state at the start, and its target at the end."""

    final_volume_hm3: Target | None = Field(
        default=None, description="The volume to reach at the end of the last period, or a range."
    )
    final_level_m: Target | None = Field(
        default=None, description="The same as a level, or a range of levels."
    )
    end_value: EndValueKeys | None = Field(default=None, description="What the final volume is worth.")

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        _refuse_both_keys(self, "final_volume_hm3", "final_level_m")
        return self


class LimitKeys(Record):
    """A week's `[[limit]]` table: floors and ceilings that hold for a span of time."""

    plant: Text | None = Field(
        default=None, description="The plant's name. Leave out for the river's reserve."
    )
    start: Moment | None = Field(default=None, description="When it begins; else before the week.")
    end: Moment | None = Field(default=None, description="When it ends; else after the week.")
    min_volume_hm3: Amount | None = Field(
        default=None, description="Floor on the volume at each period's end."
    )
    max_volume_hm3: Amount | None = Field(default=None, description="Ceiling on the same.")
    min_level_m: Number | None = Field(default=None, description="Floor on the level at each period's end.")
    max_level_m: Number | None = Field(default=None, description="Ceiling on the same.")
    min_outflow_m3s: Amount | None = Field(default=None, description="Floor on generating flow plus spill.")
    max_outflow_m3s: Amount | None = Field(default=None, description="Ceiling on the same.")
    min_spill_m3s: Amount | None = Field(default=None, description="Floor on spill.")
    max_spill_m3s: Amount | None = Field(default=None, description="Ceiling on spill.")
    reserve_mw: Amount | None = Field(default=None, description="The least spinning reserve.")

    @property
    def quantities(self) -> dict[str, float]:
        return self.model_dump(exclude={"plant", "start", "end"}, exclude_none=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start is not None and self.end is not None:
            check_ends(self.start, self.end)
        if not self.quantities:
            raise ValueError("it limits nothing. Give a quantity, such as min_outflow_m3s or max_level_m.")
        if self.plant is None and (keys := [key for key in self.quantities if key != "reserve_mw"]):
            raise ValueError(f"{keys[0]} needs a plant. Name one; only reserve_mw can be the whole river's.")
        return self


class UnitSeriesKeys(Record):
    """The series that a source gives for one unit."""

    available: ColumnKeys | None = Field(default=None, description="1 in service, 0 out of service.")


class PlantSeriesKeys(Record):
    """The series that a source gives for one plant. Each means what the column of its name means."""

    inflow_m3s: ColumnKeys | None = None
    tailwater_m: ColumnKeys | None = None
    demand_mw: ColumnKeys | None = None
    reserve_mw: ColumnKeys | None = None
    min_volume_hm3: ColumnKeys | None = None
    max_volume_hm3: ColumnKeys | None = None
    min_level_m: ColumnKeys | None = None
    max_level_m: ColumnKeys | None = None
    min_outflow_m3s: ColumnKeys | None = None
    max_outflow_m3s: ColumnKeys | None = None
    min_spill_m3s: ColumnKeys | None = None
    max_spill_m3s: ColumnKeys | None = None
    unit: dict[str, UnitSeriesKeys] = Field(default_factory=dict)


class WeekSourceKeys(SourceKeys):
    """A week's `[[source]]`."""

    price: ColumnKeys | None = Field(default=None, description="The column of prices.")
    demand_mw: ColumnKeys | None = Field(default=None, description="The column of the river's demand.")
    reserve_mw: ColumnKeys | None = Field(default=None, description="The column of the river's reserve.")
    plant: dict[str, PlantSeriesKeys] = Field(
        default_factory=dict,
        description="A plant's columns, like `plant.Falls.inflow_m3s` and `plant.Falls.unit.G1.available`.",
    )


class WeekFile(Record):
    """The keys of a week file, as written."""

    format: Version = Field(default=1, description="The version of the file format.")
    river: Text = Field(description="The river file, relative to this one.")
    series: Text | None = Field(default=None, description="The series file, relative to this one.")
    source: tuple[WeekSourceKeys, ...] = Field(
        default=(), description="One `[[source]]` for each export, beside the series or in its place."
    )
    start: HorizonEnd | None = Field(
        default=None, description="When the horizon begins; else the files tell."
    )
    end: HorizonEnd | None = Field(default=None, description="When it ends; else the files tell.")
    ignore: tuple[Text, ...] = Field(
        default=(), description="Headers to leave unread, whatever they look like."
    )
    initial: Text | None = Field(default=None, description="An initial-state file, relative to this one.")
    objective: Objective = Field(default="energy", description="`energy`, `revenue` or `demand`.")
    step_hours: Number | None = Field(
        default=None, description="The length of a period; else the files tell."
    )
    plant: dict[str, StateKeys] = Field(
        default_factory=dict, description="One `[plant.<name>]` for each plant of the river."
    )
    outage: tuple[Outage, ...] = Field(default=(), description="One `[[outage]]` for each stop of a unit.")
    order: tuple[Order, ...] = Field(
        default=(), description="One `[[order]]` for each must-run, fixed output or derating."
    )
    limit: tuple[LimitKeys, ...] = Field(default=(), description="One `[[limit]]` for each span of limits.")
    soft: Soft = Field(default=Soft(), description="The prices at which limits may be passed.")
    table: TimedTableSettings = Field(
        default=TimedTableSettings(), description="How to read the series, where the file does not tell."
    )

    @property
    def series_name(self) -> str:
        """What messages call the week's files."""
        return self.series if self.series and not self.source else "the week's series"


class InitialFile(Record):
    """The keys of an initial-state file, such as end_state.toml."""

    format: Version = Field(default=1, description="The version of the file format.")
    time: Moment = Field(description="The moment that it describes: the first time of the series.")
    plant: dict[str, StartKeys] = Field(
        default_factory=dict, description="One `[plant.<name>]` for each plant that it describes."
    )
    outage: tuple[Outage, ...] = Field(default=(), description="Outages that last past that moment.")
    order: tuple[Order, ...] = Field(default=(), description="Orders that last past that moment.")
