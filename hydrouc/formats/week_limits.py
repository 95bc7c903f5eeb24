"""What a week gives period by period: spans and columns merged, and their contradictions found."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.formats.base.explain import Fault
from hydrouc.formats.series_columns import column_name
from hydrouc.formats.series_file import WeekSeries
from hydrouc.formats.week_records import LimitKeys, WeekFile
from hydrouc.formats.week_states import range_fault
from hydrouc.river.levels import volume_at_hm3
from hydrouc.river.week import Week
from hydrouc.river.week_keys import Quantity

Key = tuple[int | None, Quantity]


@dataclass(frozen=True, eq=False)
class Given:
    values: Floats  # [period], NaN where nothing is given
    sources: list[str]  # [period], the key that sets each value, as the user wrote it


def _touched(week: Week, limit: LimitKeys) -> Bools:
    start, end = (
        otherwise if moment is None else (moment - week.times[0]).total_seconds() / 3600
        for moment, otherwise in ((limit.start, -np.inf), (limit.end, np.inf))
    )
    return (week.edges_hours[1:] > start + 1e-9) & (week.edges_hours[:-1] < end - 1e-9)


def _inputs(week: Week, file: WeekFile, series: WeekSeries) -> Iterator[tuple[int | None, str, Floats, str]]:
    """(plant, quantity as written, its values, where they stand)"""
    for (plant, quantity), values in series.given.items():
        yield plant, quantity, values, series.gathered.places[column_name(week.river, plant, quantity)]
    for number, limit in enumerate(file.limit, 1):
        plant = None if limit.plant is None else week.river.index(limit.plant)
        for quantity, value in limit.quantities.items():
            yield plant, quantity, np.where(_touched(week, limit), value, np.nan), f"limit number {number}"


def _fault(week: Week, plant: int | None, period: int, cause: str) -> Fault:
    owner = "the river" if plant is None else f"plant {week.river.plants[plant].name!r}"
    return (), f"{owner}, {week.times[period].isoformat()}: {cause}"


def merged(week: Week, file: WeekFile, series: WeekSeries, faults: list[Fault]) -> dict[Key, Given]:
    """The tightest value wins. Levels become volumes."""
    found: dict[Key, Given] = {}
    for plant, written, values, place in _inputs(week, file, series):
        key = plant, cast("Quantity", written.replace("level_m", "volume_hm3"))
        sign = -1 if written.startswith("max_") else 1
        for period in np.flatnonzero(~np.isnan(values)).tolist():
            value = float(values[period])
            source = f"{written} = {value:.10g} ({place})"
            if plant is not None and key[1].endswith("volume_hm3"):
                owner = week.river.plants[plant]
                if cause := range_fault(owner, written, value, file.river):
                    faults.append(_fault(week, plant, period, f"{written} ({place}): {cause}"))
                    break
                value = volume_at_hm3(owner, value) if written.endswith("_m") else value
            if key not in found:
                found[key] = Given(np.full(week.periods, np.nan), [""] * week.periods)
            if not sign * value <= sign * found[key].values[period]:
                found[key].values[period], found[key].sources[period] = value, source
    return found


def _opposed(
    week: Week, file: WeekFile, given: dict[Key, Given], index: int
) -> Iterator[tuple[Given | None, Given | None]]:
    """Pairs of a floor and a ceiling. A soft limit may give way to a limit of another kind."""
    plant, soft = week.river.plants[index], week.soft

    def always(key: str, value: float | None) -> Given | None:
        source = f"{key} = {value} ({file.river})"
        return None if value is None else Given(np.full(week.periods, value), [source] * week.periods)

    low_volume, high_volume = given.get((index, "min_volume_hm3")), given.get((index, "max_volume_hm3"))
    low_spill, high_outflow = given.get((index, "min_spill_m3s")), given.get((index, "max_outflow_m3s"))
    yield low_volume, high_volume
    yield given.get((index, "min_outflow_m3s")), high_outflow
    yield always("min_outflow_m3s", plant.min_outflow_m3s), high_outflow
    yield low_spill, given.get((index, "max_spill_m3s"))
    if soft.spill_per_hm3 is None:
        yield low_spill, always("max_spill_m3s", plant.max_spill_m3s)
        if plant.spillway is not None:
            yield low_spill, always("spillway.capacity_m3s", plant.spillway.capacity_m3s[-1])
        if soft.outflow_per_hm3 is None:
            yield low_spill, high_outflow
    final = week.states[index].final_volume_hm3
    if final is not None and soft.volume_per_hm3_hour is None and soft.final_volume_per_hm3 is None:
        level = file.plant[plant.name].final_level_m
        key, shown = ("final_volume_hm3", final) if level is None else ("final_level_m", level)
        sources = [f"{key} = {np.array(shown).tolist()}"] * week.periods
        ends = np.full((2, week.periods), np.nan)
        ends[:, -1] = final
        yield Given(ends[0], sources), high_volume
        yield low_volume, Given(ends[1], sources)


def _idle_faults(week: Week, file: WeekFile, given: dict[Key, Given]) -> Iterator[Fault]:
    """Values that nothing would use, and settings that lack their values."""
    for (index, quantity), entry in given.items():
        plants = week.river.plants if index is None else week.river.plants[index : index + 1]
        backwater, cause = plants[0].tailrace.backwater, None
        if quantity == "demand_mw" and week.objective != "demand":
            cause = (
                f'is a demand, but objective = "{week.objective}". Set objective = "demand", or remove it.'
            )
        elif quantity.endswith("_mw") and not any(plant.capacity_m3s for plant in plants):
            cause = "asks for power, but there is no unit that generates. Remove it."
        elif quantity == "tailwater_m" and (backwater is None or backwater.source != "series"):
            cause = (
                f'needs tailrace.backwater with source = "series" in {file.river}. Add that, or remove it.'
            )
        if cause is not None:
            period = int(np.argmax(~np.isnan(entry.values)))
            yield _fault(week, index, period, f"{entry.sources[period]} {cause}")
    if week.objective == "demand" and not any(quantity == "demand_mw" for _, quantity in given):
        cause = f"demand needs a column 'demand_mw' or '<plant>.demand_mw' with values in {file.series_name}."
        yield ("objective",), f"{cause} Add one, or choose another objective."
    for index, plant in enumerate(week.river.plants):
        backwater = plant.tailrace.backwater
        if backwater is not None and backwater.source == "series" and (index, "tailwater_m") not in given:
            cause = f'plant {plant.name!r} has tailrace.backwater.source = "series" in {file.river}'
            yield (
                (),
                f"{cause}, but {file.series_name} has no column {plant.name + '.tailwater_m'!r}. Add it.",
            )


def limit_faults(week: Week, file: WeekFile, given: dict[Key, Given]) -> Iterator[Fault]:
    yield from _idle_faults(week, file, given)
    for index in range(len(week.states)):
        for floor, ceiling in _opposed(week, file, given, index):
            if floor is not None and ceiling is not None and (crossed := floor.values > ceiling.values).any():
                period = int(crossed.argmax())
                cause = f"{floor.sources[period]} is above {ceiling.sources[period]}. Correct one of them."
                yield _fault(week, index, period, cause)
