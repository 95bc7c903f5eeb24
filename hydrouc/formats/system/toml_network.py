"""A system file's areas, links, clusters, stores and constraints: their keys, faults and model parts.

Each `*_faults` gives locations within its own table, and each `*_of` is for keys that have no faults.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from hydrouc.arrays import Floats
from hydrouc.formats.base.explain import Fault
from hydrouc.formats.system.toml_values import (
    AreaName,
    BySpan,
    Figure,
    Figures,
    Horizon,
    Hours,
    Named,
    Size,
    Sizes,
    disorder,
    final_range,
    optional,
    span_faults,
    span_limits,
    span_steps,
    span_sums,
    whole_steps,
    within,
)
from hydrouc.river.curves import check_concave
from hydrouc.river.fields import Axis, Count, Name, Number, Record, Target, Text, check_lengths, suggest
from hydrouc.system.model import Area, Cluster, Constraint, Hurdles, Link, Points, Quantity, Store, Term

_IMPEDANCES = (1e-9, 1e9)


class AreaKeys(Record):
    """The keys of an `[[area]]`: a zone with its own demand."""

    name: Name = Field(description="Its name.")
    demand_mw: Figures = Field(description="Its load. May vary.")
    uplift_mw: Sizes | None = optional(
        None, "Further load, for which units are committed but not dispatched. May vary."
    )
    deficit_cost_per_mwh: Size | None = optional(
        None, "The cost of demand not served here; else the system's."
    )
    surplus_cost_per_mwh: Size | None = optional(None, "The cost of power wasted here; else the system's.")


class LinkKeys(Record):
    """The keys of a `[[link]]`: a line between two areas."""

    name: Name = Field(description="Its name.")
    origin: Text = Field(alias="from", description="The area that a positive flow leaves.")
    to: Text = Field(description="The area that it reaches.")
    forward_mw: Sizes = Field(description="The capacity in that direction. May vary.")
    backward_mw: Sizes | None = optional(None, "The capacity in the other; else the same. May vary.")
    forward_cost_per_mwh: Figures = optional(0.0, "The hurdle cost forward. May vary.")
    backward_cost_per_mwh: Figures = optional(0.0, "The hurdle cost backward. May vary.")
    impedance: Figure | None = optional(
        None, "Its reactance, in any one unit; else its flow is chosen freely."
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
    """The keys of a `[[cluster]]`: identical thermal units that are only counted."""

    name: Name = Field(description="Its name.")
    area: AreaName = None
    count: Count = optional(1, "How many identical units it has.")
    unit_min_mw: Size = optional(0.0, "The least output of a running unit.")
    unit_max_mw: Size = Field(description="The greatest output of a unit.")
    available_mw: Sizes | None = optional(
        None, "The greatest output of the cluster; else all units give theirs. May vary."
    )
    available_units: Sizes | None = optional(None, "Instead, how many units are not in outage. May vary.")
    least_mw: Sizes = optional(0.0, "The output that the cluster has to give. May vary.")
    cost_per_mwh: Figures = optional(0.0, "The cost of its output. May vary.")
    fixed_cost_per_hour: Size = optional(0.0, "The cost of each running unit.")
    start_cost: Size = optional(0.0, "The cost of starting a unit.")
    min_up_hours: Hours = optional(0.0, "A unit's shortest run, unless an outage ends it.")
    min_down_hours: Hours = optional(0.0, "A unit's shortest rest.")
    running_before: Count | None = optional(
        None, "How many ran before the first period; else as many as run in it."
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
    """The keys of one term in a constraint's weighted sum."""

    link: Text | None = optional(None, "The flow of this link, positive forward.")
    cluster: Text | None = optional(None, "Or the output of this cluster.")
    thermal: Text | None = optional(
        None, "Or that of this thermal unit, or of all the units of this `[[thermal]]`."
    )
    output: Text | None = optional(None, "Or the output of this energy reservoir or storage.")
    input: Text | None = optional(None, "Or the power that it draws.")
    overflow: Text | None = optional(None, "Or its overflow.")
    weight: Figure = optional(1.0, "What that is multiplied by.")
    offset_hours: Figure = optional(0.0, "How much later it is read; earlier if negative.")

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
    """The keys of a `[[constraint]]`: limits on a weighted sum of flows and outputs."""

    name: Name = Field(description="Its name.")
    kind: Literal["hourly", "daily", "weekly"] = optional(
        "hourly", "`hourly` limits power in each period; `daily` and `weekly`, energy."
    )
    term: tuple[TermKeys, ...] = Field(description="What is summed: a list of tables.")
    min_mw: Figures | None = optional(None, "The least sum, if hourly. May vary.")
    max_mw: Figures | None = optional(None, "The greatest. May vary.")
    min_mwh: BySpan | None = optional(
        None, "The least sum over a day or a week; or a list, with one for each."
    )
    max_mwh: BySpan | None = optional(None, "The greatest, likewise.")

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


Places = Mapping[str, int]  # of the areas, by name
Targets = Mapping[Quantity, Mapping[str, Sequence[int]]]  # the parts that a term's name stands for
_SPANS = {"daily": "day", "weekly": "week"}


def place_faults(key: str, name: str | None, places: Places) -> Iterator[Fault]:
    """Yield a fault if a key names an unknown area, or names none where there are several."""
    if name is None and len(places) > 1:
        yield (key,), "missing. With several areas, each part names its own."
    elif name is not None and name not in places:
        remedy = (
            suggest(name, places, "areas") if places else "Add an [[area]] of that name, or remove the key."
        )
        yield (key,), f"there is no area {name!r}. {remedy}"


def area_of(keys: AreaKeys, horizon: Horizon, costs: tuple[float | None, float | None], alone: bool) -> Area:
    """Return the model's area for an `[[area]]`. `costs` are the system's, of a deficit and a surplus."""
    demand_mw = horizon.of(keys.demand_mw)
    return Area(
        keys.name,
        demand_mw,
        costs[0] if keys.deficit_cost_per_mwh is None else keys.deficit_cost_per_mwh,
        costs[1] if keys.surplus_cost_per_mwh is None else keys.surplus_cost_per_mwh,
        None if keys.uplift_mw is None else horizon.of(keys.uplift_mw),
        # Or an area where a deficit is cheap would export one.
        most_deficit_mw=None if alone else demand_mw,
    )


def link_faults(keys: LinkKeys, horizon: Horizon, places: Places) -> Iterator[Fault]:
    """Yield a link's faults: an unknown area, or hurdle costs that would pay for a round trip."""
    yield from place_faults("from", keys.origin, places)
    yield from place_faults("to", keys.to, places)
    there, back = horizon.of(keys.forward_cost_per_mwh), horizon.of(keys.backward_cost_per_mwh)
    for period in np.flatnonzero(there + back < 0)[:1].tolist():
        cause = f"forward_cost_per_mwh {there[period]:g} and backward_cost_per_mwh {back[period]:g}"
        yield (), f"{cause} would pay for a round trip at {horizon.when(period)}. Make their sum 0 or more."


def link_of(keys: LinkKeys, horizon: Horizon, places: Places) -> Link:
    """Return the model's link for a `[[link]]`."""
    there, back = horizon.of(keys.forward_cost_per_mwh), horizon.of(keys.backward_cost_per_mwh)
    return Link(
        keys.name,
        places[keys.origin],
        places[keys.to],
        horizon.of(keys.forward_mw),
        horizon.of(keys.forward_mw if keys.backward_mw is None else keys.backward_mw),
        Hurdles(there, back, horizon.of(0.0)) if there.any() or back.any() else None,
        keys.impedance,
    )


def cluster_of(keys: ClusterKeys, horizon: Horizon, area: int) -> Cluster:
    """Return the model's cluster for a `[[cluster]]`."""
    by_units_mw = keys.unit_max_mw * horizon.of(keys.available_units, keys.count)
    return Cluster(
        name=keys.name,
        area=area,
        unit_min_mw=keys.unit_min_mw,
        unit_max_mw=keys.unit_max_mw,
        available_mw=by_units_mw if keys.available_mw is None else horizon.of(keys.available_mw),
        least_mw=horizon.of(keys.least_mw),
        cost_per_mwh=horizon.of(keys.cost_per_mwh),
        fixed_cost_per_hour=keys.fixed_cost_per_hour,
        start_cost=keys.start_cost,
        min_up_hours=keys.min_up_hours,
        min_down_hours=keys.min_down_hours,
        running_before=keys.running_before,
    )


def cluster_faults(keys: ClusterKeys, horizon: Horizon) -> Iterator[Fault]:
    """Yield the faults of a cluster whose count, availability and least output contradict each other."""
    units, cluster = horizon.of(keys.available_units, keys.count), cluster_of(keys, horizon, 0)
    for period in np.flatnonzero(units % 1)[:1].tolist():
        cause = f"{units[period]:g} at {horizon.when(period)} is not whole."
        yield ("available_units",), f"{cause} Correct it, or give available_mw."
    yield from disorder(horizon, ("available_units", units), ("count", horizon.of(keys.count)))
    counted = "count" if keys.available_units is None else "available_units"
    available = all_units = f"{counted} times unit_max_mw", units * keys.unit_max_mw
    if keys.available_mw is not None:
        available = "available_mw", cluster.available_mw
        yield from disorder(horizon, available, all_units)
    running_mw = keys.unit_min_mw * cluster.units_for(cluster.least_mw)
    floors = "unit_min_mw of the units that least_mw takes,", running_mw
    too_high = list(disorder(horizon, ("least_mw", cluster.least_mw), available))
    yield from too_high or disorder(horizon, floors, available)


def _limits(keys: ConstraintKeys, horizon: Horizon) -> tuple[Floats, Floats]:
    """Return a constraint's lower and upper limits, for each period or each span."""
    if (span := _SPANS.get(keys.kind)) is None:
        return horizon.of(keys.min_mw, -np.inf), horizon.of(keys.max_mw)
    return span_limits(horizon, span, keys.min_mwh, -np.inf), span_limits(horizon, span, keys.max_mwh, np.inf)


def constraint_faults(keys: ConstraintKeys, horizon: Horizon, targets: Targets) -> Iterator[Fault]:
    """Yield a constraint's faults: unknown parts, offsets that do not fit, or limits that cross."""
    for index, term in enumerate(keys.term):
        (quantity,), steps = term.quantities, whole_steps(horizon, term.offset_hours)
        if (name := getattr(term, quantity)) not in (known := targets[quantity]):
            kind = quantity if quantity in ("link", "cluster", "thermal") else "store"
            remedy = suggest(name, known, f"{kind}s")
            yield ("term", index, quantity), f"there is no {kind} {name!r}. {remedy}"
        if steps is None or abs(steps) >= horizon.periods:
            periods = f"{horizon.periods:,} periods of {horizon.step_hours:g} h"
            remedy = "Give a multiple of step_hours, below the horizon."
            yield ("term", index, "offset_hours"), f"{term.offset_hours:g} does not fit {periods}. {remedy}"
    span, given = _SPANS.get(keys.kind), {"min_mwh": keys.min_mwh, "max_mwh": keys.max_mwh}
    if span is not None and (faults := list(span_faults(horizon, span, given))):
        yield from faults
    else:
        lower, upper = zip(keys.limit_keys, _limits(keys, horizon), strict=True)
        yield from disorder(horizon, lower, upper, span)


def constraint_of(keys: ConstraintKeys, horizon: Horizon, targets: Targets) -> Constraint:
    """Return the model's constraint for a `[[constraint]]`."""
    terms = (
        Term(quantity, index, term.weight, round(term.offset_hours / horizon.step_hours))
        for term in keys.term
        for quantity in term.quantities
        for index in targets[quantity][getattr(term, quantity)]
    )
    steps = span_steps(horizon, _SPANS[keys.kind]) if keys.kind in _SPANS else None
    return Constraint(keys.name, tuple(terms), *_limits(keys, horizon), steps)


def _modulation(value: float) -> float:
    """Refuse a daily modulation below 1."""
    if value < 1:
        raise ValueError(f"{value:g} would put a day's peak below its mean. Give 1 or more.")
    return value


Efficiency = Annotated[Number, within(0.01, 1, ", as a fraction")]


class LevelValue(Record):
    """A concave curve of what stored energy is worth against its level."""

    level_mwh: Axis = Field(
        description="Levels, increasing, over the initial one and every final one allowed."
    )
    value: tuple[Figure, ...] = Field(description="What the water is worth at each, in all. Concave.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_lengths(self, "level_mwh", "value")
        check_concave(self.level_mwh, self.value, "MWh")
        return self


class StoreKeys(Record):
    """The keys that an `[[energy_reservoir]]` and a `[[storage]]` share."""

    name: Name = Field(description="Its name.")
    area: AreaName = None
    capacity_mwh: Size = Field(description="The energy that it holds when full.")
    min_level_mwh: Sizes = optional(0.0, "The lower rule curve, at a period's end. May vary.")
    max_level_mwh: Sizes | None = optional(None, "The upper one; else the capacity. May vary.")
    inflow_mw: Figures = optional(0.0, "The energy that arrives in an hour. May vary.")
    min_output_mw: Sizes = optional(0.0, "The least output, in every period. May vary.")
    max_output_mw: Sizes = Field(description="The greatest output. May vary.")
    max_input_mw: Sizes = optional(0.0, "The most that it draws to pump or charge. May vary.")
    input_efficiency: Efficiency = optional(1.0, "The fraction of that which is stored.")
    output_cost_per_mwh: Figures = optional(0.0, "The cost of its output. May vary.")
    input_cost_per_mwh: Figures = optional(0.0, "The cost of what it draws. May vary.")

    @model_validator(mode="after")
    def _check_input(self) -> Self:
        given = self.model_fields_set
        if "max_input_mw" not in given and (idle := given & {"input_efficiency", "input_cost_per_mwh"}):
            raise ValueError(f"{min(idle)} has no effect without max_input_mw. Give that, or remove it.")
        return self


class EnergyReservoirKeys(StoreKeys):
    """The keys of an `[[energy_reservoir]]`: hydro whose water is counted in MWh."""

    initial_mwh: Size = Field(description="The level when the first period begins.")
    final_mwh: Target | None = optional(None, "The level to reach at the end, or a range.")
    end_value: LevelValue | None = optional(None, "What the final level is worth.")
    min_weekly_mwh: BySpan | None = optional(
        None, "The least output in a week; or a list, with one for each."
    )
    max_weekly_mwh: BySpan | None = optional(None, "The greatest, likewise.")
    max_overflow_mw: Sizes | None = optional(None, "The most that may overflow; else the inflow. May vary.")
    overflow_cost_per_mwh: Size = optional(0.0, "The cost of overflow.")
    daily_modulation: Annotated[Figure, AfterValidator(_modulation)] | None = optional(
        None, "The greatest output, as a multiple of its mean over that day."
    )
    change_cost_per_mw: Size | None = optional(None, "The cost of each change of output, up or down.")
    range_cost_per_mw: Size | None = optional(
        None, "The cost of the horizon's greatest output less its least."
    )


class StorageKeys(StoreKeys):
    """The keys of a `[[storage]]`: a short-term store that ends at its initial level."""

    output_efficiency: Efficiency = optional(1.0, "The fraction of the energy taken out that becomes output.")
    initial_mwh: Size | None = optional(
        None, "The level at which it begins and ends; else the solver chooses one."
    )


AnyStoreKeys = EnergyReservoirKeys | StorageKeys


def _final_mwh(keys: AnyStoreKeys) -> tuple[float, float]:
    """Return the least and the most level at which a store may end."""
    return final_range(keys.final_mwh if isinstance(keys, EnergyReservoirKeys) else keys.initial_mwh)


def _end_value(keys: EnergyReservoirKeys) -> Points:
    """Return the end value counted from the initial level, so that the cost is the water's lost worth."""
    if (curve := keys.end_value) is None:
        return ()
    before = float(np.interp(keys.initial_mwh, curve.level_mwh, curve.value))
    return tuple((level, value - before) for level, value in zip(curve.level_mwh, curve.value, strict=True))


def store_of(keys: AnyStoreKeys, horizon: Horizon, area: int) -> Store:
    """Return the model's store for an `[[energy_reservoir]]` or a `[[storage]]`."""
    low, high = horizon.of(keys.min_level_mwh), horizon.of(keys.max_level_mwh, keys.capacity_mwh)
    least, most = _final_mwh(keys)
    low[-1], high[-1] = max(low[-1], least), min(high[-1], most)
    store = Store(
        name=keys.name,
        area=area,
        kind="storage",
        min_output_mw=horizon.of(keys.min_output_mw),
        max_output_mw=horizon.of(keys.max_output_mw),
        max_input_mw=horizon.of(keys.max_input_mw),
        inflow_mw=horizon.of(keys.inflow_mw),
        max_overflow_mw=horizon.of(0.0),
        min_level_mwh=low,
        max_level_mwh=high,
        initial_mwh=keys.initial_mwh,
        output_cost_per_mwh=horizon.of(keys.output_cost_per_mwh),
        input_cost_per_mwh=horizon.of(keys.input_cost_per_mwh),
        level_cost_per_mwh_hour=horizon.of(0.0),
        input_efficiency=keys.input_efficiency,
        one_way=True,
    )
    if isinstance(keys, StorageKeys):
        return replace(store, output_factor=1 / keys.output_efficiency)
    overflow = keys.max_overflow_mw
    return replace(
        store,
        kind="reservoir",
        max_overflow_mw=store.inflow_mw.clip(0) if overflow is None else horizon.of(overflow),
        overflow_cost_per_mwh=keys.overflow_cost_per_mwh,
        daily_modulation=keys.daily_modulation,
        change_cost_per_mw=keys.change_cost_per_mw,
        range_cost_per_mw=keys.range_cost_per_mw,
        end_value=_end_value(keys),
    )


def weekly_energy(keys: EnergyReservoirKeys, horizon: Horizon, index: int) -> Iterator[Constraint]:
    """Yield the constraint on a reservoir's weekly output, if any. `index` is its place among the stores."""
    if keys.min_weekly_mwh is not None or keys.max_weekly_mwh is not None:
        low = span_limits(horizon, "week", keys.min_weekly_mwh, -np.inf)
        high = span_limits(horizon, "week", keys.max_weekly_mwh, np.inf)
        name = f"weekly output of {keys.name}"
        yield Constraint(name, (Term("output", index, 1.0),), low, high, span_steps(horizon, "week"))


def _weekly_faults(keys: EnergyReservoirKeys, horizon: Horizon) -> Iterator[Fault]:
    """Yield the faults of weekly energy limits that cross each other or the limits on output."""
    given = {"min_weekly_mwh": keys.min_weekly_mwh, "max_weekly_mwh": keys.max_weekly_mwh}
    if faults := list(span_faults(horizon, "week", given)):
        yield from faults
        return
    for rule in weekly_energy(keys, horizon, 0):
        least, most = (
            (f"the sum of {key}", span_sums(horizon, "week", horizon.of(getattr(keys, key))))
            for key in ("min_output_mw", "max_output_mw")
        )
        low, high = ("min_weekly_mwh", rule.low), ("max_weekly_mwh", rule.high)
        for lower, upper in ((low, high), (low, most), (least, high)):
            yield from disorder(horizon, lower, upper, "week")


def _end_faults(keys: AnyStoreKeys, horizon: Horizon, low: float, high: float) -> Iterator[Fault]:
    """Yield a fault if the final level is out of the last limits, or the end value does not cover it."""
    (least, most), last = _final_mwh(keys), horizon.when(horizon.periods - 1)
    if least > high or most < low:
        key = "final_mwh" if isinstance(keys, EnergyReservoirKeys) else "initial_mwh"
        limits = f"min_level_mwh and max_level_mwh allow {low:g} to {high:g} at {last}"
        yield (key,), f"the level has to end there, but {limits}. Correct one."
    elif isinstance(keys, EnergyReservoirKeys) and keys.end_value is not None:
        bottom, top = min(keys.initial_mwh, max(least, low)), max(keys.initial_mwh, min(most, high))
        if keys.end_value.level_mwh[0] > bottom or keys.end_value.level_mwh[-1] < top:
            yield ("end_value",), f"its levels do not cover {bottom:g} to {top:g}. Add points."


def store_faults(keys: AnyStoreKeys, horizon: Horizon) -> Iterator[Fault]:
    """Yield the faults of a store whose limits, levels and end value contradict each other."""

    def named(key: str) -> Named:
        return key, horizon.of(getattr(keys, key))

    floor, full = named("min_level_mwh"), named("capacity_mwh")
    ceiling = full if keys.max_level_mwh is None else named("max_level_mwh")
    yield from disorder(horizon, named("min_output_mw"), named("max_output_mw"))
    if (keys.initial_mwh or 0.0) > keys.capacity_mwh:
        yield (
            ("initial_mwh",),
            f"{keys.initial_mwh:g} is above capacity_mwh, {keys.capacity_mwh:g}. Correct one.",
        )
    else:
        crossed = [*disorder(horizon, floor, ceiling), *disorder(horizon, ceiling, full)]
        yield from crossed or _end_faults(keys, horizon, floor[1][-1], ceiling[1][-1])
    if isinstance(keys, EnergyReservoirKeys):
        yield from span_faults(horizon, "day", {"daily_modulation": keys.daily_modulation})
        yield from _weekly_faults(keys, horizon)
