"""A system file's reservoirs and arcs: their keys, their faults, and the model's downhill graph of them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hydrouc.formats.base.explain import Fault
from hydrouc.formats.system.toml_values import (
    AreaName,
    Figures,
    Flag,
    Horizon,
    Hours,
    Share,
    Size,
    Sizes,
    final_range,
    located,
    optional,
)
from hydrouc.river.fields import Axis, Name, Numbers, Record, Target, Text, check_lengths, suggest
from hydrouc.river.week_keys import EndValue
from hydrouc.system.model import Arc, EndCost, Points, Reservoir, Water


class ReservoirKeys(Record):
    """The keys of a `[[reservoir]]`: one whose water is counted in hm3."""

    name: Name = Field(description="Its name.")
    min_volume_hm3: Sizes = optional(0.0, "The least volume at a period's end. May vary.")
    max_volume_hm3: Sizes = Field(description="The greatest. May vary.")
    inflow_m3s: Figures = optional(0.0, "Local inflow, without what arcs bring. May vary.")
    initial_volume_hm3: Size | None = optional(None, "The volume when the first period begins.")
    final_volume_hm3: Target | None = optional(
        None, "The volume to reach at the end of the last period, or a range."
    )
    end_value: EndValue | None = optional(None, "What the final volume is worth.")
    cyclic: Flag = optional(False, "It ends as it began, at a volume that the solver chooses.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cyclic:
            if self.initial_volume_hm3 is not None:
                raise ValueError(
                    "a cyclic reservoir has no initial_volume_hm3. To end at a known initial volume, "
                    "give final_volume_hm3 in place of cyclic."
                )
            if self.end_value is not None:
                raise ValueError("a cyclic reservoir gains no water, so end_value has no effect. Remove one.")
        elif self.initial_volume_hm3 is None:
            raise ValueError("initial_volume_hm3 is missing. Give it, or set cyclic = true.")
        elif self.final_volume_hm3 is None and self.end_value is None:
            raise ValueError(
                "nothing says what to leave at the end. Give final_volume_hm3 (a volume or a range), "
                "end_value, or both."
            )
        return self


class PowerCurve(Record):
    """A turbine's concave curve of power against flow."""

    flow_m3s: Axis = Field(description="Flows, increasing. The point (0, 0) may be left out.")
    power_mw: Numbers = Field(description="The power at each. Concave.")

    @property
    def points(self) -> Points:
        given = tuple(zip(self.flow_m3s, self.power_mw, strict=True))
        return given if self.flow_m3s[0] == 0 else ((0.0, 0.0), *given)

    @property
    def pieces(self) -> Points:
        """The slope and the intercept of each straight piece."""
        flows, powers = np.array(self.points).T
        slopes = np.diff(powers) / np.diff(flows)
        return tuple(zip(slopes.tolist(), (powers[:-1] - slopes * flows[:-1]).tolist(), strict=True))

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_lengths(self, "flow_m3s", "power_mw")
        if min(self.flow_m3s + self.power_mw) < 0 or self.points[0][1] or len(self.points) < 2:
            raise ValueError(
                "a curve leads from no power at no flow to positive figures. Correct its points."
            )
        slopes = [slope for slope, _ in self.pieces]
        for (flow, _), before, after in zip(self.points[1:], slopes, slopes[1:], strict=False):
            if after > before + 1e-9 * abs(before):
                raise ValueError(
                    f"it is not concave: at {flow:g} m3/s its slope rises from {before:.4g} to {after:.4g}. "
                    "Leave out that point, or describe the plant as a [[river]]."
                )
        return self


# What each kind of arc has no use for.
_FOREIGN = {
    "turbine": (),
    "pump": ("curve", "travel_hours", "trip_share"),
    "spillway": ("curve", "mw_per_m3s", "min_mw", "max_mw", "trip_share", "area"),
}


class ArcKeys(Record):
    """The keys of an `[[arc]]`: a turbine, a pump or a spillway."""

    name: Name = Field(description="Its name.")
    area: AreaName = None
    kind: Literal["turbine", "pump", "spillway"] = optional("turbine", "`turbine`, `pump` or `spillway`.")
    origin: Text | None = Field(
        default=None, alias="from", description="The reservoir that the water leaves."
    )
    to: Text | None = optional(None, "The reservoir that it reaches.")
    min_flow_m3s: Sizes = optional(0.0, "The least flow, in every period. May vary.")
    max_flow_m3s: Sizes | None = optional(None, "The greatest flow. May vary.")
    mw_per_m3s: Size | None = optional(None, "The power given or drawn for each m3/s.")
    curve: PowerCurve | None = optional(None, "Instead, a turbine's power against its flow.")
    min_mw: Sizes = optional(0.0, "The least power, in every period. May vary.")
    max_mw: Sizes | None = optional(None, "The greatest power. May vary.")
    ramp_up_m3s_per_hour: Sizes | None = optional(None, "The flow's fastest rise. May vary.")
    ramp_down_m3s_per_hour: Sizes | None = optional(None, "Its fastest fall. May vary.")
    travel_hours: Hours = optional(0.0, "How long the water takes to reach `to`.")
    previous_flow_m3s: Size | None = optional(
        None, "The flow before the first period, for its ramp and the water in transit."
    )
    trip_share: Share = optional(1.0, "The fraction of a turbine's power that one fault can take.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if foreign := [key for key in _FOREIGN[self.kind] if key in self.model_fields_set]:
            raise ValueError(f"a {self.kind} takes no {foreign[0]}. Remove it, or correct kind.")
        if (self.to if self.kind == "pump" else self.origin) is None:
            end = "to" if self.kind == "pump" else "from"
            raise ValueError(f"the key {end} is missing. Name the {self.kind}'s upper reservoir.")
        if self.origin == self.to:
            raise ValueError("from and to are the same reservoir. Correct one of them.")
        if self.travel_hours and self.to is None:
            raise ValueError("travel_hours needs a reservoir to reach. Give to, or remove it.")
        if self.kind == "spillway":
            return self
        if self.curve is not None and self.mw_per_m3s is not None:
            raise ValueError("it has both mw_per_m3s and a curve. Keep one.")
        if self.curve is None and not self.mw_per_m3s:
            other = "" if self.kind == "pump" else ', a curve, or kind = "spillway"'
            raise ValueError(f"nothing gives the {self.kind}'s power. Give mw_per_m3s above 0{other}.")
        if self.curve is None and self.max_flow_m3s is None and self.max_mw is None:
            raise ValueError(f"nothing limits the {self.kind}. Give max_flow_m3s or max_mw.")
        return self


def _reservoir_faults(keys: ReservoirKeys, horizon: Horizon) -> Iterator[Fault]:
    low, high = horizon.of(keys.min_volume_hm3), horizon.of(keys.max_volume_hm3)
    if (initial := keys.initial_volume_hm3) is not None and initial > high.max():
        yield ("initial_volume_hm3",), f"{initial:g} is above max_volume_hm3, {high.max():g}. Correct one."
    least, most = final_range(keys.final_volume_hm3)
    if low[-1] <= high[-1] and (least > high[-1] or most < low[-1]):
        yield ("final_volume_hm3",), f"it lies outside the limits, {low[-1]:g} to {high[-1]:g}. Correct one."
    elif keys.end_value is not None and initial is not None:
        first, last = min(initial, max(least, low[-1])), max(initial, min(most, high[-1]))
        if keys.end_value.volume_hm3[0] > first or keys.end_value.volume_hm3[-1] < last:
            yield ("end_value",), f"its volumes do not cover {first:g} to {last:g}. Add points."


def _arc_faults(keys: ArcKeys, horizon: Horizon, reservoirs: dict[str, int]) -> Iterator[Fault]:
    for key, name in (("from", keys.origin), ("to", keys.to)):
        if name is not None and name not in reservoirs:
            yield (key,), f"there is no reservoir {name!r}. {suggest(name, reservoirs, 'reservoirs')}"
    if keys.curve and keys.max_flow_m3s is not None:
        most, last = horizon.of(keys.max_flow_m3s).max(), keys.curve.flow_m3s[-1]
        if most > last:
            yield (
                ("max_flow_m3s",),
                f"{most:g} is past the curve's last flow, {last:g}. Add a point, or lower it.",
            )


def water_faults(
    reservoirs: Sequence[ReservoirKeys], arcs: Sequence[ArcKeys], horizon: Horizon
) -> Iterator[Fault]:
    """Yield the faults of reservoirs and arcs: unknown names, and limits that contradict each other."""
    places = {keys.name: index for index, keys in enumerate(reservoirs)}
    for index, reservoir in enumerate(reservoirs):
        yield from located(("reservoir", index), _reservoir_faults(reservoir, horizon))
    for index, arc in enumerate(arcs):
        yield from located(("arc", index), _arc_faults(arc, horizon, places))


def _reservoir(keys: ReservoirKeys, horizon: Horizon) -> Reservoir:
    """Return the model's reservoir, with the final volume as its last period's limits."""
    low, high = horizon.of(keys.min_volume_hm3), horizon.of(keys.max_volume_hm3)
    least, most = final_range(keys.final_volume_hm3)
    low[-1], high[-1] = max(low[-1], least), min(high[-1], most)
    return Reservoir(keys.name, low, high, horizon.of(keys.inflow_m3s), keys.initial_volume_hm3)


def _end_costs(reservoirs: Sequence[ReservoirKeys]) -> Iterator[EndCost]:
    """Yield each end value as a convex cost: what the stored water has lost in worth."""
    for index, keys in enumerate(reservoirs):
        if keys.end_value and keys.initial_volume_hm3 is not None and len(keys.end_value.value) > 1:
            volumes, values = np.array(keys.end_value.volume_hm3), np.array(keys.end_value.value)
            slopes = np.diff(values) / np.diff(volumes)
            before = np.interp(keys.initial_volume_hm3, volumes, values)
            yield EndCost((index,), -slopes[:, None], before - values[:-1] + slopes * volumes[:-1])


def _arc(keys: ArcKeys, horizon: Horizon, places: dict[str, int], area: int) -> Arc:
    """Return the model's arc. A pump becomes a downhill arc with a negative flow."""
    least, most = horizon.of(keys.min_flow_m3s), horizon.of(keys.max_flow_m3s)
    least_mw, most_mw = horizon.of(keys.min_mw), horizon.of(keys.max_mw)
    pieces: Points = ()
    if keys.curve is not None:
        pieces, most = keys.curve.pieces, most.clip(max=keys.curve.flow_m3s[-1])
        most_mw = most_mw.clip(max=max(keys.curve.power_mw))
    elif rate := keys.mw_per_m3s:
        pieces, most = ((rate, 0.0),), most_mw / rate if keys.max_flow_m3s is None else most
        most_mw = np.minimum(most_mw, rate * most)
    else:
        most_mw = horizon.of(0.0)
    rise, fall = horizon.of(keys.ramp_up_m3s_per_hour), horizon.of(keys.ramp_down_m3s_per_hour)
    upper, lower, previous = keys.origin, keys.to, keys.previous_flow_m3s
    if keys.kind == "pump":
        least, most, least_mw, most_mw = (0.0 - each for each in (most, least, most_mw, least_mw))
        upper, lower, rise, fall, previous = lower, upper, fall, rise, previous and -previous
    assert upper is not None
    return Arc(
        name=keys.name,
        source=places[upper],
        target=None if lower is None else places[lower],
        min_flow=least,
        max_flow=most,
        min_mw=least_mw,
        max_mw=most_mw,
        pieces=pieces,
        ramp_up_per_hour=rise,
        ramp_down_per_hour=fall,
        initial_flow=previous,
        travel_hours=keys.travel_hours,
        earlier_flow=previous or 0.0,
        area=area,
        trip_share=keys.trip_share,
    )


def water_of(
    reservoirs: Sequence[ReservoirKeys],
    arcs: Sequence[ArcKeys],
    horizon: Horizon,
    area_index: Callable[[str | None], int],
) -> Water:
    """Return the model's graph of reservoirs and arcs, for keys without `water_faults`."""
    places = {keys.name: index for index, keys in enumerate(reservoirs)}
    return Water(
        tuple(_reservoir(keys, horizon) for keys in reservoirs),
        tuple(_arc(keys, horizon, places, area_index(keys.area)) for keys in arcs),
        tuple(_end_costs(reservoirs)),
    )
