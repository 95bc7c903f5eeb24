"""The values of every reservoir of a study or of a river, each reservoir alone."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import NoScheduleError
from hydrouc.study.expansion.model import YEAR_WEEKS
from hydrouc.study.model import Study
from hydrouc.study.solver import WeekSolver
from hydrouc.study.water_values import recursion, study_stages
from hydrouc.study.water_values.recursion import Recursion, ReservoirValues, Stages
from hydrouc.study.water_values.river_stages import RiverScenarios, RiverStages, plant_power, stores_water
from hydrouc.study.water_values.study_stages import StudyStages
from hydrouc.tables.store import TableStore
from hydrouc.words import counted

_NOTED_LIFT = 1e-3  # of a curve's range: making it concave by less is not worth a note


@dataclass(frozen=True)
class Settings:
    """The options of a water-value run: its levels, its gap and any given end values."""

    levels: int = recursion.DEFAULT_LEVELS
    gap: float = recursion.DEFAULT_GAP
    # By a reservoir's name, [(level, worth), point] at the last week's end. Without any, time is cyclic.
    ends: dict[str, Floats] | None = None


@dataclass(frozen=True, eq=False)
class WaterValueResult:
    """The water values of every reservoir of a study or a river, with the run's notes."""

    source: Study | RiverScenarios
    scenarios: int
    reservoirs: tuple[ReservoirValues, ...]
    notes: tuple[str, ...]


def _first_pass(stages: Stages, settings: Settings, clock: Clock) -> Recursion:
    """Start a reservoir's recursion, from its given end value if it has one."""
    end = None if settings.ends is None else np.interp(stages.levels, *settings.ends[stages.name])
    return Recursion(stages, end, clock)


def _time_share(clock: Clock, left: int) -> Clock:
    """Return a clock with an equal share of the remaining time, for one of the reservoirs `left`."""
    return Clock(clock.remaining_seconds / left, clock.say, clock)


@contextmanager
def _first_passes(clock: Clock) -> Iterator[None]:
    """Turn a stop within the first passes, when some week has no value yet, into NoScheduleError."""
    try:
        yield
    except OutOfTimeError:
        why = "The run was interrupted" if clock.interrupted else "The time limit came"
        raise NoScheduleError(
            f"{why} before every week of every reservoir had a value. Allow more time, or use fewer --levels."
        ) from None


def _notes(found: Sequence[ReservoirValues]) -> Iterator[str]:
    """Yield notes on values that have not settled, were made concave, or are penalties."""
    weeks = len(found[0].worth) - 1
    years = round(weeks / YEAR_WEEKS)
    if found[0].status != "given end" and abs(weeks - YEAR_WEEKS * years) > years:
        yield (
            f"Time is taken to repeat after {counted(weeks, 'week')}, which is no whole year. If other "
            "seasons follow, give --end-values."
        )
    for values in found:
        if not values.complete:
            cause = "" if values.status == "not settled" else f" ({values.status})"
            yield (
                f"{values.name}: the values had not settled after pass {values.passes}{cause}. They still "
                "depend on the first pass's guess, that water left at the end is worth nothing. "
                f"{'Allow more time, or give' if cause else 'Give'} --end-values."
            )
        if values.lifted_share > _NOTED_LIFT:
            yield (
                f"{values.name}: the worth is not concave everywhere. Making it so raised a week's curve by "
                f"at most {100 * values.lifted_share:.2g} % of its range."
            )
        if values.penalised.any():
            yield (
                f"{values.name}: from some levels, no scenario can keep its limits. There the value is a "
                f"penalty of {values.penalty:,.0f}, and no price."
            )


def value_study(given: Study, settings: Settings, clock: Clock) -> WaterValueResult:
    """Compute the water values of each reservoir of a study, with the others on their own rules."""
    study, notes, solver = study_stages.linear_study(given), list(given.notes), WeekSolver(explains=False)
    if given.commitment == "milp":
        notes.append("Units are counted in fractions here, as in the first pass of the accurate mode.")
    if given.by_days:
        notes.append("The study optimises each day alone. These values are of whole weeks.")
    if len(places := study_stages.reservoir_indices(study)) > 1:
        notes.append("Each reservoir is valued alone, with the others on the rule that the study gives them.")
    with _first_passes(clock):
        others_mwh = study_stages.own_rule_levels(study, clock) if len(places) > 1 else None
        begun = [
            _first_pass(StudyStages(study, index, settings.levels, others_mwh, solver), settings, clock)
            for index in places
        ]
    for done, each in enumerate(begun):
        each.settle(settings.gap, _time_share(clock, len(begun) - done))
    found = tuple(each.values for each in begun)
    return WaterValueResult(given, len(study.years), found, (*notes, *_notes(found)))


def _river_notes(given: RiverScenarios) -> Iterator[str]:
    for plant in given.river.plants:
        if not stores_water(plant):
            yield f"{plant.name} stores no water, and has no value. In a week, give it its final_volume_hm3."
        if plant.pumping_capacity_m3s:
            yield f"{plant.name}: its pumps play no part in these values."


def value_river(
    given: RiverScenarios, store: TableStore, settings: Settings, clock: Clock
) -> WaterValueResult:
    """Compute the water values of a river's reservoirs from upstream down, each on the releases above."""
    river, begun, cyclic = given.river, dict[int, Recursion](), settings.ends is None
    places = [index for index in river.network.upstream_first() if stores_water(river.plants[index])]

    def downwards(last: bool) -> Iterator[tuple[int, RiverStages]]:
        """The `last` time, each must have its values before the next is asked for; else water passes on."""
        outflow_m3s, released = np.zeros(given.inflow_m3s.shape), set[int]()
        for index in places:
            for at in river.network.upstream_first():
                if at not in released:
                    arriving = given.inflow_m3s[at] + outflow_m3s[river.network.above(at)].sum(axis=0)
                    outflow_m3s[at] = arriving.clip(0)
            yield index, (stages := RiverStages(given, powers, index, settings.levels, outflow_m3s))
            if last and index != places[-1]:
                outflow_m3s[index] = stages.outflow_m3s(begun[index].worth, cyclic, clock)
                released.add(index)

    with _first_passes(clock):
        powers = [plant_power(plant, store, clock) for plant in river.plants]
        for index, stages in downwards(not cyclic):
            begun[index] = _first_pass(stages, settings, clock)
    try:
        for done, (index, stages) in enumerate(downwards(True) if cyclic else ()):
            own_clock = _time_share(clock, len(places) - done)
            begun[index].settle(settings.gap, own_clock, stages if done else None)
    except OutOfTimeError:
        for later in places[done + 1 :]:
            begun[later].stop(clock)
    found = tuple(begun[index].values for index in sorted(begun))
    notes = (*given.notes, *_river_notes(given), *_notes(found))
    return WaterValueResult(given, given.inflow_m3s.shape[1], found, notes)
