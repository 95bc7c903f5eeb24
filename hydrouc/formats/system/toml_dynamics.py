"""The keys of a system file that say how its machines and its load respond to the frequency."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from hydrouc.river.fields import Number, Record, Text, suggest
from hydrouc.river.week import Week
from hydrouc.system.model import Dynamics, Grid, WaterColumn

_TYPICAL, _GRID = WaterColumn(), Grid()


def _within(low: float, high: float, hint: str = "", zero: bool = False) -> Any:
    def check(value: float) -> float:
        if not (low <= value <= high or (zero and value == 0)):
            raise ValueError(
                f"{value:g} is out of range. Give {'0, or ' * zero}from {low:g} to {high:g}{hint}."
            )
        return value

    return AfterValidator(check)


def _two_stages(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) != 2:
        raise ValueError("give two times: [the controller's, the prime mover's]. Write 0 for none.")
    return values


# A shorter time would only slow the simulation, whose step follows it.
Seconds = Annotated[Number, _within(0.01, 1000)]
Stages = Annotated[tuple[Annotated[Number, _within(0.01, 1000, zero=True)], ...], AfterValidator(_two_stages)]
Inertia = Annotated[Number, _within(0, 100)]
Share = Annotated[Number, _within(0, 1, ", as a fraction")]


class GridKeys(Record):
    nominal_hz: Annotated[Number, _within(10, 1000)] = Field(
        default=_GRID.nominal_hz, description="The frequency before an outage."
    )
    load_damping: Annotated[Number, _within(0, 10)] = Field(
        default=_GRID.load_damping, description="The percentage of load that falls away for 1 % of frequency."
    )
    load_inertia_s: Inertia = Field(
        default=_GRID.load_inertia_s, description="The inertia constant of the load, on its MW."
    )
    window_s: Annotated[Number, _within(1, 600)] = Field(
        default=_GRID.window_s, description="How long each outage is simulated."
    )


class WaterColumnKeys(Record):
    water_s: Annotated[Number, _within(0.1, 20)] = Field(
        default=_TYPICAL.water_s, description="Tw, the water's starting time at a flow of 1 per unit."
    )
    temporary_droop: Annotated[Number, _within(0.01, 10)] = Field(
        default=_TYPICAL.temporary_droop, description="r, the droop of the first seconds."
    )
    reset_s: Seconds = Field(default=_TYPICAL.reset_s, description="Tr, the governor's reset time.")
    filter_s: Seconds = Field(default=_TYPICAL.filter_s, description="Tf, the lag of its filter.")
    servo_s: Seconds = Field(default=_TYPICAL.servo_s, description="Tg, the lag of the gate's servomotor.")
    gate_speed_per_s: Annotated[Number, _within(0.001, 10)] = Field(
        default=_TYPICAL.gate_speed_per_s, description="VELM, the gate's greatest speed."
    )
    turbine_gain: Annotated[Number, _within(0.1, 10)] = Field(
        default=_TYPICAL.turbine_gain, description="At, the power for a flow above that of no load."
    )
    turbine_damping: Annotated[Number, _within(0, 10)] = Field(
        default=_TYPICAL.turbine_damping, description="Dturb, the power gained as the speed falls."
    )
    no_load_flow: Annotated[Number, _within(0.01, 0.5)] = Field(
        default=_TYPICAL.no_load_flow, description="qNL, the flow at no load."
    )


class MachineKeys(Record):
    rating_mva: Annotated[Number, _within(1e-3, 1e6)] = Field(
        description="One unit's rating, on which the other figures are per unit."
    )
    inertia_s: Inertia = Field(description="H, its stored energy over its rating.")
    droop: Annotated[Number, _within(0.001, 0.5, ", as a fraction: 0.04 is 4 %")] | None = Field(
        default=None, description="R, as a fraction; else it has no governor."
    )
    primary_reserve_mw: Annotated[Number, _within(0, 1e6)] | None = Field(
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
