"""The keys of areas, links, clusters and binding constraints."""

from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from hydrouc.formats.system.toml_values import AreaName, BySpan, Figure, Figures, Hours, Size, Sizes
from hydrouc.river.fields import Count, Name, Record, Text
from hydrouc.system.model import Quantity

_IMPEDANCES = (1e-9, 1e9)


class AreaKeys(Record):
    name: Name = Field(description="Its name.")
    demand_mw: Figures = Field(description="Its load. May vary.")
    uplift_mw: Sizes | None = Field(
        default=None, description="Further load, for which units are committed but not dispatched. May vary."
    )
    deficit_cost_per_mwh: Size | None = Field(
        default=None, description="The cost of demand not served here; else the system's."
    )
    surplus_cost_per_mwh: Size | None = Field(
        default=None, description="The cost of power wasted here; else the system's."
    )


class LinkKeys(Record):
    name: Name = Field(description="Its name.")
    origin: Text = Field(alias="from", description="The area that a positive flow leaves.")
    to: Text = Field(description="The area that it reaches.")
    forward_mw: Sizes = Field(description="The capacity in that direction. May vary.")
    backward_mw: Sizes | None = Field(
        default=None, description="The capacity in the other; else the same. May vary."
    )
    forward_cost_per_mwh: Figures = Field(default=0.0, description="The hurdle cost forward. May vary.")
    backward_cost_per_mwh: Figures = Field(default=0.0, description="The hurdle cost backward. May vary.")
    impedance: Figure | None = Field(
        default=None, description="Its reactance, in any one unit; else its flow is chosen freely."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.origin == self.to:
            raise ValueError("from and to are the same area. Correct one of them.")
        least, most = _IMPEDANCES
        if self.impedance is not None and not least <= self.impedance <= most:
            raise ValueError(f"impedance is {self.impedance:g}. Give {least:g} to {most:g}, or leave it out.")
        return self


class ClusterKeys(Record):
    name: Name = Field(description="Its name.")
    area: AreaName = None
    count: Count = Field(default=1, description="How many identical units it has.")
    unit_min_mw: Size = Field(default=0.0, description="The least output of a running unit.")
    unit_max_mw: Size = Field(description="The greatest output of a unit.")
    available_mw: Sizes | None = Field(
        default=None, description="The greatest output of the cluster; else all units give theirs. May vary."
    )
    available_units: Sizes | None = Field(
        default=None, description="Instead, how many units are not in outage. May vary."
    )
    least_mw: Sizes = Field(default=0.0, description="The output that the cluster has to give. May vary.")
    cost_per_mwh: Figures = Field(default=0.0, description="The cost of its output. May vary.")
    fixed_cost_per_hour: Size = Field(default=0.0, description="The cost of each running unit.")
    start_cost: Size = Field(default=0.0, description="The cost of starting a unit.")
    min_up_hours: Hours = Field(default=0.0, description="A unit's shortest run, unless an outage ends it.")
    min_down_hours: Hours = Field(default=0.0, description="A unit's shortest rest.")
    running_before: Count | None = Field(
        default=None, description="How many ran before the first period; else as many as run in it."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 1 <= self.count <= 10**6:
            raise ValueError(f"count is {self.count}. Give from 1 to a million, or remove the cluster.")
        if not self.unit_max_mw:
            raise ValueError("unit_max_mw is 0. Give more, or remove the cluster.")
        if self.unit_min_mw > self.unit_max_mw:
            raise ValueError(
                f"unit_min_mw {self.unit_min_mw:g} is above unit_max_mw {self.unit_max_mw:g}. Correct one."
            )
        if self.available_mw is not None and self.available_units is not None:
            raise ValueError("it has both available_mw and available_units. Keep one.")
        if (self.running_before or 0) > self.count:
            raise ValueError(
                f"running_before = {self.running_before} is more than count = {self.count}. Correct one."
            )
        return self


class TermKeys(Record):
    link: Text | None = Field(default=None, description="The flow of this link, positive forward.")
    cluster: Text | None = Field(default=None, description="Or the output of this cluster.")
    thermal: Text | None = Field(
        default=None, description="Or that of this thermal unit, or of all the units of this `[[thermal]]`."
    )
    output: Text | None = Field(
        default=None, description="Or the output of this energy reservoir or storage."
    )
    input: Text | None = Field(default=None, description="Or the power that it draws.")
    overflow: Text | None = Field(default=None, description="Or its overflow.")
    weight: Figure = Field(default=1.0, description="What that is multiplied by.")
    offset_hours: Figure = Field(default=0.0, description="How much later it is read; earlier if negative.")

    @property
    def quantities(self) -> list[Quantity]:
        return [key for key in get_args(Quantity) if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.quantities) != 1:
            has = " and ".join(self.quantities) or "nothing"
            raise ValueError(f"it names {has}. Give exactly one of {', '.join(get_args(Quantity))}.")
        if not 1e-6 <= abs(self.weight) <= 1e6:
            raise ValueError(f"weight is {self.weight:g}. Give 1e-6 to 1e6 either way, or remove the term.")
        return self


class ConstraintKeys(Record):
    name: Name = Field(description="Its name.")
    kind: Literal["hourly", "daily", "weekly"] = Field(
        default="hourly", description="`hourly` limits power in each period; `daily` and `weekly`, energy."
    )
    term: tuple[TermKeys, ...] = Field(description="What is summed: a list of tables.")
    min_mw: Figures | None = Field(default=None, description="The least sum, if hourly. May vary.")
    max_mw: Figures | None = Field(default=None, description="The greatest. May vary.")
    min_mwh: BySpan | None = Field(
        default=None, description="The least sum over a day or a week; or a list, with one for each."
    )
    max_mwh: BySpan | None = Field(default=None, description="The greatest, likewise.")

    @property
    def limit_keys(self) -> tuple[str, str]:
        return ("min_mw", "max_mw") if self.kind == "hourly" else ("min_mwh", "max_mwh")

    @model_validator(mode="after")
    def _check(self) -> Self:
        given, own = self.model_fields_set & {"min_mw", "max_mw", "min_mwh", "max_mwh"}, self.limit_keys
        if foreign := sorted(given - set(own)):
            raise ValueError(
                f'kind = "{self.kind}" takes no {foreign[0]}. Give {" or ".join(own)}, or correct kind.'
            )
        if not given:
            raise ValueError(f"nothing limits the sum. Give {own[0]}, {own[1]} or both.")
        if not self.term:
            raise ValueError("it has no term. Add one, or remove the constraint.")
        return self
