"""The JSON files of the IEEE PES benchmark pglib-uc, with the meaning that its own model gives them."""

import json
from collections import Counter
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats.base.text import read_text
from hydrouc.formats.base.toml_file import build
from hydrouc.formats.oversize import refuse_oversize
from hydrouc.river.fields import Amount, Count, Name, Number, Record, Text
from hydrouc.system.model import Area, Renewable, System, Thermal


class _Start(Record):
    """A pglib-uc unit's cost of a start after `lag` hours off."""

    lag: Amount
    cost: Number


class _Point(Record):
    """A point of a pglib-uc unit's cost curve."""

    mw: Amount
    cost: Number


class _Thermal(Record):
    """The keys of a thermal generator in pglib-uc."""

    name: Text = ""
    must_run: Literal[0, 1]
    power_output_minimum: Amount
    power_output_maximum: Amount
    ramp_up_limit: Amount
    ramp_down_limit: Amount
    ramp_startup_limit: Amount
    ramp_shutdown_limit: Amount
    time_up_minimum: Amount
    time_down_minimum: Amount
    power_output_t0: Amount
    unit_on_t0: Literal[0, 1]
    time_up_t0: Amount
    time_down_t0: Amount
    startup: tuple[_Start, ...]
    piecewise_production: Annotated[tuple[_Point, ...], Field(min_length=1)]


class _Renewable(Record):
    """The keys of a renewable generator in pglib-uc."""

    name: Text = ""
    power_output_minimum: tuple[Number, ...]
    power_output_maximum: tuple[Number, ...]


class _Case(Record):
    """The keys of a whole pglib-uc file."""

    time_periods: Annotated[Count, Field(gt=0)]
    demand: tuple[Number, ...]
    reserves: tuple[Amount, ...] | None = None
    thermal_generators: dict[Name, _Thermal] = Field(default_factory=dict)
    renewable_generators: dict[Name, _Renewable] = Field(default_factory=dict)


def read_pglib(path: Path) -> System:
    """Read a pglib-uc JSON file as a system."""

    def unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
        """JSON would keep only the last of two units with one name."""
        if len(entries := dict(pairs)) < len(pairs):
            key, count = Counter(key for key, _ in pairs).most_common(1)[0]
            raise InputError(f"{path}: one object has {key!r} {count} times. Rename or remove all but one.")
        return entries

    try:
        document = json.loads(read_text(path), object_pairs_hook=unique)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON: {error}. Correct it.") from None
    if not isinstance(document, dict):
        raise InputError(
            f"{path}: this is no pglib-uc case. It must be an object with time_periods and demand."
        )
    case = build(_Case, document, path)
    refuse_oversize(path, len(case.thermal_generators), case.time_periods)

    def series(key: str, values: tuple[float, ...]) -> Floats:
        if len(values) != case.time_periods:
            raise InputError(
                f"{path}: {key} has {len(values)} values, for {case.time_periods} time_periods. Match them."
            )
        return np.array(values, float)

    demand = series("demand", case.demand)
    renewables = (
        Renewable(
            name,
            series(f"power_output_minimum of {name}", keys.power_output_minimum),
            series(f"power_output_maximum of {name}", keys.power_output_maximum),
        )
        for name, keys in case.renewable_generators.items()
    )
    return System(
        name=path.stem,
        step_hours=1.0,
        areas=(Area("", demand),),
        reserve_mw=np.zeros(len(demand)) if case.reserves is None else series("reserves", case.reserves),
        thermals=tuple(_thermal(name, keys, len(demand)) for name, keys in case.thermal_generators.items()),
        renewables=tuple(renewables),
    )


def _thermal(name: str, keys: _Thermal, periods: int) -> Thermal:
    """Return the model's unit. Ramps are on the power above minimum, and so hold at starts and stops."""
    each, least = np.ones(periods), keys.power_output_minimum
    return Thermal(
        name=name,
        min_mw=least * each,
        max_mw=keys.power_output_maximum * each,
        must_run=np.full(periods, bool(keys.must_run)),
        fixed_cost_per_hour=0 * each,
        cost_per_mwh=0 * each,
        cost_per_mw2h=0 * each,
        start_cost=0 * each,
        stop_cost=0 * each,
        ramp_up_mw_per_hour=keys.ramp_up_limit * each,
        ramp_down_mw_per_hour=keys.ramp_down_limit * each,
        start_limit_mw=min(keys.ramp_startup_limit, least + keys.ramp_up_limit) * each,
        stop_limit_mw=keys.ramp_shutdown_limit * each,
        stop_power_mw=(least + keys.ramp_down_limit) * each,
        idle_mw=0 * each,
        cost_curve=tuple((point.mw, point.cost) for point in keys.piecewise_production),
        cooling_costs=tuple(sorted((start.lag, start.cost) for start in keys.startup)),
        min_up_hours=keys.time_up_minimum,
        min_down_hours=keys.time_down_minimum,
        running=bool(keys.unit_on_t0),
        hours_in_state=keys.time_up_t0 if keys.unit_on_t0 else keys.time_down_t0,
        initial_mw=keys.power_output_t0 if keys.unit_on_t0 else None,
    )
