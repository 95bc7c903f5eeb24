"""The records of a week file. Each key's default and meaning is declared here."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, Strict, model_validator

from hydrouc.river.curves import check_concave
from hydrouc.river.fields import Amount, Axis, Count, Number, Numbers, Record, Target, Text, check_lengths
from hydrouc.river.rules import rule_keys_record

Objective = Literal["energy", "revenue", "demand"]
# What a week can give period by period, for a plant; reserve and demand also for the river.
Quantity = Literal[
    "min_volume_hm3",
    "max_volume_hm3",
    "min_outflow_m3s",
    "max_outflow_m3s",
    "min_spill_m3s",
    "max_spill_m3s",
    "reserve_mw",
    "demand_mw",
    "tailwater_m",
]


class EndValue(Record):
    """The value of a reservoir's final volume, as a concave table."""

    volume_hm3: Axis = Field(description="Final volumes, increasing, over the reservoir's whole range.")
    value: Numbers = Field(description="What each is worth, in the objective's unit. Concave.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_lengths(self, "volume_hm3", "value")
        check_concave(self.volume_hm3, self.value)
        return self


class Releases(Record):
    """A plant's outflows before the week, which may still be on their way downstream."""

    hours: tuple[Amount, ...] = Field(
        description="How long each release lasted, oldest first, up to the week's start."
    )
    outflow_m3s: tuple[Amount, ...] = Field(description="The outflow during each.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_lengths(self, "hours", "outflow_m3s")
        return self


if TYPE_CHECKING:
    _StateRuleKeys = Record
else:
    _StateRuleKeys = rule_keys_record("state")


class Past(_StateRuleKeys):
    """What went before the week, apart from the volume that it left. The rules add their own keys."""

    running: tuple[Text, ...] = Field(
        default=(), description="The units that generated just before the week."
    )
    pumping: tuple[Text, ...] = Field(default=(), description="The units that pumped just before the week.")
    hours_in_state: dict[str, Amount] = Field(
        default_factory=dict,
        description="By unit, how long it has been running or resting; else long enough.",
    )
    starts_today: dict[str, Count] = Field(
        default_factory=dict, description="By unit, its starts earlier on the week's first day."
    )
    previous_outflow_m3s: Amount | None = Field(
        default=None, description="The outflow before the week, and before any `releases`."
    )
    releases: Releases | None = Field(
        default=None, description="The outflows of the last hours before the week."
    )
    drawn_down: Annotated[bool, Strict()] = Field(
        default=False, description="Losses have taken the reservoir far below its least volume."
    )


class PlantState(Past):
    """A plant's state at the week's start, and what is asked of its volume at the end."""

    initial_volume_hm3: Number = Field(description="The volume at the start of the first period.")
    final_volume_hm3: Target | None = Field(
        default=None, description="The volume to reach at the end of the last period, or a range."
    )
    end_value: EndValue | None = Field(default=None, description="What the final volume is worth.")


def check_ends(start: datetime, end: datetime) -> None:
    """Refuse a span that does not end after it starts."""
    if (start.tzinfo is None) != (end.tzinfo is None):
        raise ValueError("only one of start and end has a UTC offset. Write both as the series does.")
    if end <= start:
        raise ValueError(
            f"end = {end.isoformat()} is not after start = {start.isoformat()}. Correct one of them."
        )


class Span(Record):
    """A stretch of time for one unit. It takes every period that it touches."""

    plant: Text = Field(description="The plant's name.")
    unit: Text = Field(description="The unit's name.")
    start: Annotated[datetime, Strict()] = Field(description="When it begins.")
    end: Annotated[datetime, Strict()] = Field(description="When it ends; later than `start`.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_ends(self.start, self.end)
        return self

    @property
    def label(self) -> str:
        return f"{self.plant}, unit {self.unit}"

    def same_unit(self, other: "Span") -> bool:
        return (self.plant, self.unit) == (other.plant, other.unit)


class Outage(Span):
    """A span in which a unit is out of service."""


class Order(Span):
    """An instruction to a unit for a span: to run, to hold an output, or to stay under a derating."""

    must_run: Annotated[bool, Strict()] = Field(default=False, description="The unit generates.")
    fixed_mw: Amount | None = Field(default=None, description="The unit generates exactly this.")
    max_mw: Amount | None = Field(default=None, description="Derates the unit's power.")
    max_flow_m3s: Amount | None = Field(default=None, description="Derates the unit's flow.")

    @property
    def obliges(self) -> bool:
        """Whether the unit has to generate."""
        return self.must_run or self.fixed_mw is not None

    @model_validator(mode="after")
    def _check_purpose(self) -> Self:
        if not self.must_run and (self.fixed_mw, self.max_mw, self.max_flow_m3s) == (None, None, None):
            raise ValueError("it orders nothing. Give must_run = true, fixed_mw, max_mw or max_flow_m3s.")
        return self


class Soft(Record):
    """The price, in the objective's unit, at which a kind of limit may be passed. Without one it is hard."""

    volume_per_hm3_hour: Amount | None = Field(
        default=None, description="The week's own limits on volume and level."
    )
    final_volume_per_hm3: Amount | None = Field(
        default=None, description="The final volume's target or range."
    )
    outflow_per_hm3: Amount | None = Field(
        default=None, description="All limits on outflow, the river's too."
    )
    spill_per_hm3: Amount | None = Field(default=None, description="The week's own limits on spill.")
    flow_ramp_per_m3s: Amount | None = Field(default=None, description="Ramps of outflow and turbined flow.")
    level_ramp_per_m: Amount | None = Field(default=None, description="Ramps of level.")
    reserve_per_mwh: Amount | None = Field(default=None, description="Spinning reserve.")
    demand_per_mwh: Amount = Field(
        default=100.0, description="Power short of the demand, or over it. Always soft."
    )
