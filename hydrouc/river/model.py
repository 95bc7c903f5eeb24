"""A river as its file describes it: each key's default and meaning, then the checks that tie keys together.

A check raises ValueError with the cause and a remedy.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hydrouc.arrays import Floats
from hydrouc.river.curves import Efficiency, FlowsByHead, Forebay, Generator, Spillway, Tailrace
from hydrouc.river.fields import Amount, Count, Name, Range, Ranges, Record, Text, Version, repeated, suggest
from hydrouc.river.network import Network, PlantLayout, network_of
from hydrouc.river.rules import rule_keys, rule_keys_record

# Up to this flow a unit counts as stopped, so it needs more in order to run.
_STOPPED_M3S = 1e-3
_SAMPLES = 9
_TURBINE_KEYS = (
    "power_mw",
    "forbidden_m3s",
    "forbidden_mw",
    "efficiency",
    "generator",
    "flow_by_head",
    "forbidden_by_head",
)
_MACHINE_KEYS = (
    "tailrace",
    "loss_coefficient",
    "start_penalty_mwh",
    "start_cost",
    "stop_penalty_mwh",
    "stop_cost",
)


__all__ = ["Efficiency", "Forebay", "Plant", "Range", "Record", "River", "Tailrace", "Unit"]

_IDEAL = Efficiency(polynomial=(1.0, 0.0, 0.0, 0.0, 0.0, 0.0))  # for a pump, which has no turbine


if TYPE_CHECKING:

    class _PlantRuleKeys(Record): ...
else:
    _PlantRuleKeys = rule_keys_record("plant")


class Pump(Record):
    """The flow range and efficiency with which a unit lifts water from the reservoir below."""

    flow_m3s: Range = Field(description="Least and greatest flow while pumping.")
    efficiency: Efficiency = Field(
        description="From grid to water, against flow and the head to be overcome."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_pump(self)
        return self


class Penstock(Record):
    """A pipe that some of a plant's units share, with its head loss."""

    units: tuple[Text, ...] = Field(description="The units that share it.")
    loss_coefficient: Amount = Field(
        description="Head that each of them loses for their total flow, squared."
    )


class Unit(Record):
    """One machine: a turbine with its generator, a pump, or both."""

    name: Name = Field(description="The unit's name, unique in its plant.")
    flow_m3s: Range = Field(default=(0.0, 0.0), description="Least and greatest flow while generating.")
    power_mw: Range | None = Field(
        default=None, description="Least and greatest electrical power while generating; else from 0 up."
    )
    forbidden_m3s: Ranges = Field(
        default=(), description="Flow ranges to stay out of. Their ends are allowed."
    )
    forbidden_mw: Ranges = Field(
        default=(), description="Power ranges to stay out of. Their ends are allowed."
    )
    loss_coefficient: Amount = Field(default=0.0, description="Head lost for the unit's own flow, squared.")
    efficiency: Efficiency = Field(default=_IDEAL, description="Efficiency against flow and net head.")
    generator: Generator | None = Field(default=None, description="The generator's own efficiency.")
    flow_by_head: FlowsByHead | None = Field(
        default=None, description="Further flow limits that move with the head."
    )
    forbidden_by_head: tuple[FlowsByHead, ...] = Field(
        default=(), description="Flow ranges to stay out of, which move with the head."
    )
    pump: Pump | None = Field(
        default=None, description="Makes the unit reversible; or, without `flow_m3s`, a pump."
    )
    min_up_hours: Amount = Field(default=0.0, description="The shortest run.")
    min_down_hours: Amount = Field(default=0.0, description="The shortest rest.")
    max_starts_per_day: Count | None = Field(default=None, description="The most starts in a calendar day.")
    stop_penalty_mwh: Amount | None = Field(
        default=None, description="Replaces the plant's `stop_penalty_mwh` for this unit."
    )
    stop_cost: Amount | None = Field(
        default=None, description="Replaces the plant's `stop_cost` for this unit."
    )
    start_penalty_mwh: Amount | None = Field(
        default=None, description="Replaces the plant's `start_penalty_mwh` for this unit."
    )
    start_cost: Amount | None = Field(
        default=None, description="Replaces the plant's `start_cost` for this unit."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_unit(self)
        return self

    @property
    def generates(self) -> bool:
        return self.flow_m3s[1] > 0


class _PlantKeys(Record):
    """The keys of a plant that no rule declares."""

    name: Name = Field(description="The plant's name, unique in the river.")
    downstream: Text | None = Field(
        default=None, description="The plant whose reservoir receives the turbined and spilled water."
    )
    travel_hours: Amount = Field(default=0.0, description="How long the water takes to reach `downstream`.")
    volume_hm3: Range = Field(description="Least and greatest volume of the reservoir.")
    forebay: Forebay = Field(
        default=Forebay(polynomial=(0.0,)), description="The level above the plant against volume."
    )
    tailrace: Tailrace = Field(
        default=Tailrace(polynomial=(0.0,)),
        description="The level below the plant against turbined flow plus spill.",
    )
    loss_coefficient: Amount = Field(
        default=0.0, description="Head lost for the plant's turbined flow, squared."
    )
    min_units: Count = Field(
        default=0, description="Fewest units generating. When fewer are available, all of those do."
    )
    min_outflow_m3s: Amount = Field(default=0.0, description="Floor on turbined flow plus spill.")
    start_penalty_mwh: Amount = Field(
        default=0.0, description="What one start takes off the energy objective."
    )
    start_cost: Amount = Field(default=0.0, description="What one start takes off the revenue objective.")
    stop_penalty_mwh: Amount = Field(default=0.0, description="What one stop takes off the energy objective.")
    stop_cost: Amount = Field(default=0.0, description="What one stop takes off the revenue objective.")
    max_spill_m3s: Amount | None = Field(default=None, description="The spillway's capacity at any level.")
    spillway: Spillway | None = Field(default=None, description="The spillway's capacity against the level.")
    penstocks: tuple[Penstock, ...] = Field(
        default=(), alias="penstock", description="One `[[plant.penstock]]` for each that units share."
    )
    units: tuple[Unit, ...] = Field(
        default=(),
        alias="unit",
        description="One `[[plant.unit]]` for each machine; none for a reservoir alone.",
    )


class Plant(_PlantRuleKeys, _PlantKeys):
    """A reservoir, its powerhouse and its spillway, with the keys that the rules add."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_plant(self)
        return self

    @property
    def capacity_m3s(self) -> float:
        return sum((unit.flow_m3s[1] for unit in self.units), 0.0)

    @property
    def pumping_capacity_m3s(self) -> float:
        return sum((unit.pump.flow_m3s[1] for unit in self.units if unit.pump is not None), 0.0)

    @property
    def layout(self) -> PlantLayout:
        has_turbines = any(unit.generates for unit in self.units)
        has_pumps = any(unit.pump for unit in self.units)
        return PlantLayout(self.name, self.downstream, self.travel_hours, has_turbines, has_pumps)


class River(Record):
    """The plants of a river file."""

    format: Version = Field(default=1, description="The version of the file format.")
    name: Text = Field(default="", description="A title for reports.")
    head_at: Literal["middle", "end"] = Field(
        default="middle",
        description="Which moment's volume sets a period's levels: its `middle` or its `end`.",
    )
    plants: tuple[Plant, ...] = Field(
        alias="plant", description="One `[[plant]]` for each plant, in any order."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_river(self)
        return self

    @property
    def network(self) -> Network:
        """The reservoirs, powerhouses and arcs that the plants make."""
        return network_of(tuple(plant.layout for plant in self.plants))

    def index(self, name: str) -> int:
        return [plant.name for plant in self.plants].index(name)


def _first_changed(record: Record, keys: Iterable[str]) -> str | None:
    """Return the first of these keys that does not have its default."""
    return next((key for key in keys if getattr(record, key) != type(record).model_fields[key].default), None)


def _keys_that_need(part: str) -> list[str]:
    return [key.name for key in rule_keys("plant") if key.needs == part]


def _leaves_room(limits: Range, zones: tuple[Range, ...], floor: float) -> bool:
    """Tell whether a range has a value above the floor and outside all the zones."""
    # Zones are open, so the greatest allowed value is the range's top or a zone's bottom.
    tops = [top for top in (limits[1], *(low for low, _ in zones)) if limits[0] <= top <= limits[1]]
    return any(top > floor and not any(low < top < high for low, high in zones) for top in tops)


def has_flow_up_to(unit: Unit, most_m3s: float) -> bool:
    """Tell whether a unit can still run when its flow is derated to this."""
    return _leaves_room((unit.flow_m3s[0], min(unit.flow_m3s[1], most_m3s)), unit.forbidden_m3s, _STOPPED_M3S)


def has_power_up_to(unit: Unit, most_mw: float) -> bool:
    """Tell whether a unit can still run when its power is derated to this."""
    least, greatest = unit.power_mw or (0.0, most_mw)
    return _leaves_room((least, min(greatest, most_mw)), unit.forbidden_mw, 0.0)


def _check_pump(pump: Pump) -> None:
    if pump.flow_m3s[1] <= _STOPPED_M3S:
        raise ValueError(
            f"flow_m3s = {list(pump.flow_m3s)} leaves nothing to pump. Raise the greatest value."
        )
    if pump.efficiency.values is not None and np.min(pump.efficiency.values) <= 0:
        raise ValueError("efficiency.values holds 0, at which no power would lift water. Give more than 0.")


def _check_unit(unit: Unit) -> None:
    if unit.pump is not None and not unit.generates:
        if key := _first_changed(unit, _TURBINE_KEYS):
            raise ValueError(
                f"{key} describes a turbine, but without flow_m3s the unit is only a pump. "
                f"Add flow_m3s to make it reversible, or remove {key}."
            )
        return
    if "flow_m3s" not in unit.model_fields_set:
        raise ValueError(
            "neither flow_m3s nor pump is given. Give the first for a turbine, or both if reversible."
        )
    if "efficiency" not in unit.model_fields_set:
        raise ValueError("efficiency is missing. A unit with flow_m3s needs it.")
    for key, limits, zone_key, zones, floor in (
        ("flow_m3s", unit.flow_m3s, "forbidden_m3s", unit.forbidden_m3s, _STOPPED_M3S),
        ("power_mw", unit.power_mw, "forbidden_mw", unit.forbidden_mw, 0.0),
    ):
        if limits is None:
            continue
        if limits[1] <= floor:
            raise ValueError(
                f"{key} = {list(limits)} leaves nothing to run at. Raise the greatest value; "
                "to keep the unit stopped, give it an outage in the week file."
            )
        if not _leaves_room(limits, zones, floor):
            raise ValueError(
                f"{zone_key} covers all of {key} = {list(limits)}, which leaves nothing to run at. "
                "Narrow the forbidden zones."
            )


def _levels_m(curve: Forebay | Tailrace, least: float, greatest: float) -> Floats:
    """Sample a curve's levels across a range, with a table's extremes among them."""
    points = np.linspace(least, greatest, _SAMPLES)
    if curve.polynomial is not None:
        return np.asarray(np.polyval(curve.polynomial[::-1], points))
    assert curve.axis is not None and curve.level_m is not None
    return np.asarray(
        np.interp(np.r_[points, np.clip(curve.axis, least, greatest)], curve.axis, curve.level_m)
    )


def _check_polynomial_scale(unit: Unit, key: str, chart: Efficiency, flow_m3s: Range, heads_m: Range) -> None:
    """Refuse an efficiency polynomial that is nowhere a fraction. A fit may stray at its corners."""
    if chart.polynomial is None:
        return
    q = np.linspace(*flow_m3s, _SAMPLES)[:, None]
    h = np.linspace(*heads_m, _SAMPLES) - unit.loss_coefficient * q * q
    one, by_q, by_h, by_qh, by_qq, by_hh = chart.polynomial
    values = one + by_q * q + by_h * h + by_qh * q * h + by_qq * q * q + by_hh * h * h
    if not (values.max() > 0 and values.min() <= 1 + 1e-9):
        raise ValueError(
            f"{key}.polynomial of unit {unit.name!r} gives {values.min():.4g} to {values.max():.4g} "
            "over the unit's flows and the plant's heads. It must give a fraction from 0 to 1, not per cent; "
            "the order of its terms is 1, q, h, qh, q^2, h^2."
        )


def _check_needs(plant: Plant) -> None:
    """Refuse keys that would mean nothing without another."""
    given = plant.model_fields_set
    if plant.units and (missing := [key for key in ("forebay", "tailrace") if key not in given]):
        raise ValueError(
            f"{missing[0]} is missing. A plant with units needs forebay and tailrace for its head."
        )
    if "forebay" not in given and (key := _first_changed(plant, ("spillway", *_keys_that_need("forebay")))):
        raise ValueError(f"{key} speaks of levels, but forebay is missing. Add forebay, or remove {key}.")
    if not plant.units and (key := _first_changed(plant, (*_MACHINE_KEYS, *_keys_that_need("units")))):
        raise ValueError(
            f"{key} is given, but the plant has no units. Add at least one [[plant.unit]], "
            f"or remove {key} from a reservoir without a powerhouse."
        )
    if not plant.capacity_m3s and (key := _first_changed(plant, ("min_units", *_keys_that_need("turbines")))):
        raise ValueError(
            f"{key} is given, but the plant has no units that generate. Add one, or remove {key}."
        )
    backwater = plant.tailrace.backwater
    if backwater is not None and backwater.source == "downstream" and plant.downstream is None:
        raise ValueError(
            'tailrace.backwater.source is "downstream", but downstream is not given. '
            'Name the plant below, or use source = "series".'
        )
    if plant.travel_hours > 0 and (pumps := [unit.name for unit in plant.units if unit.pump is not None]):
        raise ValueError(
            f"unit {pumps[0]!r} has a pump, but travel_hours is {plant.travel_hours:g}. Pumped water comes "
            "at once from the reservoir downstream, so remove travel_hours."
        )


def _check_penstocks(plant: Plant) -> None:
    names = [unit.name for unit in plant.units]
    for number, pipe in enumerate(plant.penstocks, 1):
        if not pipe.units:
            raise ValueError(f"penstock number {number} has no units. List those that share it.")
        if strangers := [name for name in pipe.units if name not in names]:
            raise ValueError(
                f"penstock number {number}: there is no unit {strangers[0]!r}. "
                f"{suggest(strangers[0], names, 'units')}"
            )
    if (name := repeated(name for pipe in plant.penstocks for name in pipe.units)) is not None:
        raise ValueError(
            f"unit {name!r} is listed twice in the penstocks. List it once; "
            "a tunnel that all units share is the plant's loss_coefficient."
        )


def _check_plant(plant: Plant) -> None:
    if (name := repeated(unit.name for unit in plant.units)) is not None:
        raise ValueError(f"two units are named {name!r}. Give each its own name.")
    if plant.travel_hours > 0 and plant.downstream is None:
        raise ValueError(
            "travel_hours is given, but downstream is not. Name the plant that receives the water, "
            "or remove travel_hours."
        )
    _check_needs(plant)
    _check_penstocks(plant)
    if not plant.units:
        return
    with np.errstate(all="ignore"):
        forebay = _levels_m(plant.forebay, *plant.volume_hm3)
        tailrace = _levels_m(plant.tailrace, 0.0, plant.capacity_m3s)
        greatest_head_m = forebay.max() - tailrace.min()
        if not (np.isfinite(forebay).all() and np.isfinite(tailrace).all() and greatest_head_m > 0):
            raise ValueError(
                f"there is no positive gross head: the forebay is at most {forebay.max():.6g} m and the "
                f"tailrace at least {tailrace.min():.6g} m. Give both above the same datum, and "
                "polynomials with the constant term first."
            )
        plant_loss_m = plant.loss_coefficient * np.square(plant.capacity_m3s)
        heads_m = max(0.0, forebay.min() - tailrace.max() - plant_loss_m), greatest_head_m
        for unit in plant.units:
            _check_polynomial_scale(unit, "efficiency", unit.efficiency, unit.flow_m3s, heads_m)
            if (pump := unit.pump) is not None:
                _check_polynomial_scale(unit, "pump.efficiency", pump.efficiency, pump.flow_m3s, heads_m)


def check_river(river: River) -> None:
    """Refuse a river whose plants do not fit together."""
    if not river.plants:
        raise ValueError("the river has no plants. Add at least one [[plant]].")
    if (name := repeated(plant.name for plant in river.plants)) is not None:
        raise ValueError(f"two plants are named {name!r}. Give each its own name.")
    below = {plant.name: plant.downstream for plant in river.plants}
    for name, downstream in below.items():
        if downstream is not None and downstream not in below:
            raise ValueError(
                f"plant {name!r}, key downstream: there is no plant {downstream!r}. "
                f"{suggest(downstream, below, 'plants')} Leave the key out where the water leaves the river."
            )
    for name in below:
        path = [name]
        while (step := below[path[-1]]) is not None:
            if step in path:
                cycle = " -> ".join(map(repr, [*path[path.index(step) :], step]))
                raise ValueError(
                    f"the downstream keys form a cycle: {cycle}. Remove downstream from the lowest plant."
                )
            path.append(step)
    with_forebay = {plant.name for plant in river.plants if "forebay" in plant.model_fields_set}
    for plant in river.plants:
        backwater = plant.tailrace.backwater
        if (
            backwater is not None
            and backwater.source == "downstream"
            and plant.downstream not in with_forebay
        ):
            raise ValueError(
                f"plant {plant.name!r}, key tailrace.backwater: {plant.downstream!r} has no forebay to "
                "give the level below. Add its forebay."
            )
