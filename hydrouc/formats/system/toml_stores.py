"""The keys of energy reservoirs and of short-term storage."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from hydrouc.formats.system.toml_values import AreaName, BySpan, Figure, Figures, Size, Sizes
from hydrouc.river.curve_checks import check_concave
from hydrouc.river.fields import Axis, Name, Number, Record, Target, check_lengths


def _efficiency(value: float) -> float:
    if not 0.01 <= value <= 1:
        raise ValueError(f"{value:g} is out of range. Give from 0.01 to 1, as a fraction.")
    return value


def _modulation(value: float) -> float:
    if value < 1:
        raise ValueError(f"{value:g} would put a day's peak below its mean. Give 1 or more.")
    return value


Efficiency = Annotated[Number, AfterValidator(_efficiency)]


class LevelValue(Record):
    level_mwh: Axis = Field(
        description="Levels, increasing, over the initial one and every final one allowed."
    )
    value: tuple[Figure, ...] = Field(description="What the water is worth at each, in all. Concave.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_lengths(self, "level_mwh", "value")
        try:
            check_concave(self.level_mwh, self.value)
        except ValueError as error:
            raise ValueError(str(error).replace("hm3", "MWh")) from None
        return self


class StoreKeys(Record):
    """What both kinds have."""

    name: Name = Field(description="Its name.")
    area: AreaName = None
    capacity_mwh: Size = Field(description="The energy that it holds when full.")
    min_level_mwh: Sizes = Field(
        default=0.0, description="The lower rule curve, at a period's end. May vary."
    )
    max_level_mwh: Sizes | None = Field(
        default=None, description="The upper one; else the capacity. May vary."
    )
    inflow_mw: Figures = Field(default=0.0, description="The energy that arrives in an hour. May vary.")
    min_output_mw: Sizes = Field(default=0.0, description="The least output, in every period. May vary.")
    max_output_mw: Sizes = Field(description="The greatest output. May vary.")
    max_input_mw: Sizes = Field(
        default=0.0, description="The most that it draws to pump or charge. May vary."
    )
    input_efficiency: Efficiency = Field(default=1.0, description="The fraction of that which is stored.")
    output_cost_per_mwh: Figures = Field(default=0.0, description="The cost of its output. May vary.")
    input_cost_per_mwh: Figures = Field(default=0.0, description="The cost of what it draws. May vary.")

    @model_validator(mode="after")
    def _check_input(self) -> Self:
        given = self.model_fields_set
        if "max_input_mw" not in given and (idle := given & {"input_efficiency", "input_cost_per_mwh"}):
            raise ValueError(f"{min(idle)} has no effect without max_input_mw. Give that, or remove it.")
        return self


class EnergyReservoirKeys(StoreKeys):
    initial_mwh: Size = Field(description="The level when the first period begins.")
    final_mwh: Target | None = Field(default=None, description="The level to reach at the end, or a range.")
    end_value: LevelValue | None = Field(default=None, description="What the final level is worth.")
    min_weekly_mwh: BySpan | None = Field(
        default=None, description="The least output in a week; or a list, with one for each."
    )
    max_weekly_mwh: BySpan | None = Field(default=None, description="The greatest, likewise.")
    max_overflow_mw: Sizes | None = Field(
        default=None, description="The most that may overflow; else the inflow. May vary."
    )
    overflow_cost_per_mwh: Size = Field(default=0.0, description="The cost of overflow.")
    daily_modulation: Annotated[Figure, AfterValidator(_modulation)] | None = Field(
        default=None, description="The greatest output, as a multiple of its mean over that day."
    )
    change_cost_per_mw: Size | None = Field(
        default=None, description="The cost of each change of output, up or down."
    )
    range_cost_per_mw: Size | None = Field(
        default=None, description="The cost of the horizon's greatest output less its least."
    )


class StorageKeys(StoreKeys):
    output_efficiency: Efficiency = Field(
        default=1.0, description="The fraction of the energy taken out that becomes output."
    )
    initial_mwh: Size | None = Field(
        default=None, description="The level at which it begins and ends; else the solver chooses one."
    )
