"""A week to schedule: a river, its series, its two ends and its outages."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, Strict, model_validator

from hydrouc.arrays import Bools, Floats
from hydrouc.river.fields import Amount, Number, Record, Text
from hydrouc.river.model import River

Objective = Literal["energy", "revenue"]


class PlantState(Record):
    initial_volume_hm3: Number = Field(description="The volume at the start of the first period.")
    final_volume_hm3: Number = Field(description="The volume to reach at the end of the last period.")
    running: tuple[Text, ...] = Field(default=(), description="The units that ran just before the week.")
    previous_outflow_m3s: Amount = Field(
        default=0.0, description="The outflow before the week, still on its way to `downstream`."
    )


class Outage(Record):
    plant: Text = Field(description="The plant's name.")
    unit: Text = Field(description="The unit's name.")
    start: Annotated[datetime, Strict()] = Field(description="When the unit goes out of service.")
    end: Annotated[datetime, Strict()] = Field(description="When it is back; later than `start`.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.start.tzinfo is None) != (self.end.tzinfo is None):
            raise ValueError("only one of start and end has a UTC offset. Write both as the series does.")
        if self.end <= self.start:
            raise ValueError(
                f"end = {self.end.isoformat()} is not after start = {self.start.isoformat()}. "
                "Correct one of them."
            )
        return self


@dataclass(frozen=True, eq=False)
class Week:
    """Any number of equal periods. Plants are in the river file's order on every axis."""

    river: River
    times: tuple[datetime, ...]  # start of each period
    step_hours: float
    objective: Objective
    inflow_m3s: Floats  # [plant, period], local inflow
    price: Floats | None  # [period], per MWh
    states: tuple[PlantState, ...]  # [plant]
    outages: tuple[Outage, ...] = ()

    @property
    def periods(self) -> int:
        return len(self.times)

    def value_per_mwh(self) -> Floats:
        """[period]: what one MWh adds to the objective."""
        if self.objective == "revenue":
            assert self.price is not None
            return self.price
        return np.ones(self.periods)

    def start_charges(self, plant: int) -> Floats:
        """[unit]: the charge for one start, in the objective's unit."""
        key = "start_cost" if self.objective == "revenue" else "start_penalty_mwh"
        owner = self.river.plants[plant]
        own = (getattr(unit, key) for unit in owner.units)
        return np.array([getattr(owner, key) if charge is None else charge for charge in own], dtype=float)

    def running_before(self, plant: int) -> Bools:
        """[unit]: which ran in the period before the first."""
        running = self.states[plant].running
        return np.array([unit.name in running for unit in self.river.plants[plant].units], dtype=bool)

    def available(self, plant: int) -> Bools:
        """[unit, period]: an outage takes every period that it touches."""
        owner = self.river.plants[plant]
        names = [unit.name for unit in owner.units]
        step = timedelta(hours=self.step_hours)
        free = np.ones((len(names), self.periods), dtype=bool)
        for outage in self.outages:
            if outage.plant == owner.name:
                touched = [time + step > outage.start and time < outage.end for time in self.times]
                free[names.index(outage.unit), touched] = False
        return free

    def fewest_units(self, plant: int) -> np.ndarray:
        """[period]: `min_units`, or all that are available if those are fewer."""
        return np.asarray(np.minimum(self.river.plants[plant].min_units, self.available(plant).sum(axis=0)))
