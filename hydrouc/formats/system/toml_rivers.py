"""A week file as part of a system, where its power is worth what it saves and not its own prices."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hydrouc.formats.sources.source import SECOND_HOURS
from hydrouc.formats.system.toml_series import Horizon
from hydrouc.river.week import Week


def coupled(week: Week) -> Week:
    return replace(week, objective="revenue", price=np.zeros(week.periods))


def week_faults(week: Week, horizon: Horizon) -> Iterator[str]:
    if week.objective == "demand":
        yield 'its objective is demand, and the system has its own. Set objective = "revenue" or "energy".'
    if week.objective == "energy":
        in_mwh = ["end_value"] if any(state.end_value for state in week.states) else []
        in_mwh += [f"soft.{key}" for key in sorted(week.soft.model_fields_set - {"demand_per_mwh"})]
        if in_mwh:
            yield (
                f"its objective is energy, so {' and '.join(in_mwh)} would be in MWh, not in money. "
                'Give the figures in money, with objective = "revenue" and a price column of zeros.'
            )
    if week.durations_hours is not None:
        yield "its periods differ in length, and a system's do not. Give it the system's periods."
    elif week.periods != horizon.periods or abs(week.step_hours - horizon.step_hours) > SECOND_HOURS:
        yield (
            f"it has {week.periods:,} periods of {week.step_hours:g} h, and the system has "
            f"{horizon.periods:,} of {horizon.step_hours:g} h. Give both the same times."
        )
    elif horizon.times is not None and week.times[0] != horizon.times[0]:
        yield (
            f"it begins at {week.times[0].isoformat()}, and the system at {horizon.times[0].isoformat()}. "
            "Give both the same times."
        )


def week_notes(week: Week) -> Iterator[str]:
    if week.price is not None and week.price.any():
        yield "its price column is set aside; its power is worth what it saves the system."
    if week.reading.unused_columns:
        yield f"its series has columns that play no part: {', '.join(week.reading.unused_columns[:20])}."
    yield from week.reading.warnings
    energy, money = replace(week, objective="energy"), coupled(week)
    for event, charges in (("start", Week.start_charges), ("stop", Week.stop_charges)):
        free = [
            plant.name
            for index, plant in enumerate(week.river.plants)
            if ((charges(energy, index) > 0) & (charges(money, index) == 0)).any()
        ]
        if free:
            yield (
                f"units of {', '.join(free)} have a {event}_penalty_mwh but no {event}_cost, "
                f"so their {event}s are free here. Give {event}_cost in the river file."
            )
