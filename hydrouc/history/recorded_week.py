"""One week of a record, as a week to schedule and the operation that it had."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.history.calendar import HOUR_SECONDS, Cut
from hydrouc.history.record import History
from hydrouc.history.unit_records import UnitRecord, unit_record
from hydrouc.history.week_water import UnusableWeekError, closed_balance, require_known
from hydrouc.river.handover import instants
from hydrouc.river.physics import STOPPED_M3S
from hydrouc.river.week import Outage, PlantState, Week
from hydrouc.river.week_keys import Quantity, Releases

# Of the smallest unit's greatest flow. Less than this through a powerhouse is leakage or noise.
_LEAKAGE_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class RecordedWeek:
    """A *step* is the record's own, cut at the periods' edges."""

    number: int
    week: Week  # with the river's own limits
    step_edges_seconds: Ints  # [step + 1], since the week began
    turbined_m3s: Floats  # [plant, step]
    spill_m3s: Floats  # [plant, step], leakage included
    units: tuple[UnitRecord | None, ...]  # [plant]
    metered_mw: Floats  # [plant, period], NaN where there is no reading
    assumptions: tuple[str, ...]

    @property
    def step_periods(self) -> Ints:
        """[step]: the period of each."""
        middles_hours = (self.step_edges_seconds[:-1] + self.step_edges_seconds[1:]) / 2 / HOUR_SECONDS
        return np.searchsorted(self.week.edges_hours, middles_hours) - 1

    def by_period(self, values: Floats | Bools) -> Floats:
        """[..., period] from [..., step], conserving totals."""
        firsts = np.searchsorted(self.step_periods, np.arange(self.week.periods))
        totals = np.add.reduceat(values * np.diff(self.step_edges_seconds), firsts, axis=-1)
        return np.asarray(totals / (HOUR_SECONDS * self.week.hours))


def recorded_week(history: History, cut: Cut) -> RecordedWeek:
    """Raises UnusableWeekError with the reason."""
    river, edges, own = history.river, cut.edges_seconds, history.edges_seconds
    if not cut.whole:
        hours = (edges[-1] - edges[0]) / HOUR_SECONDS
        raise UnusableWeekError(f"the record ends after {round(hours, 2):g} h of it")
    steps = np.union1d(own[(own > edges[0]) & (own < edges[-1])], edges)
    said: list[str] = []
    turbined, spill = (
        np.array([require_known(history, plant, key, steps) for plant in range(len(river.plants))])
        for key in ("turbined_m3s", "spill_m3s")
    )
    units = tuple(unit_record(history, plant, steps, flow, said) for plant, flow in enumerate(turbined))
    for index, (plant, record) in enumerate(zip(river.plants, units, strict=True)):
        smallest = min((unit.flow_m3s[1] for unit in plant.units if unit.generates), default=np.inf)
        idle = np.abs(turbined[index]) < _LEAKAGE_SHARE * smallest if record is None else ~record.any_running
        if record is None and plant.pumping_capacity_m3s and (turbined[index] < -STOPPED_M3S).any():
            raise UnusableWeekError(f"{plant.name} pumps, and no unit's flow or power tells which pump ran")
        spill[index] = (spill[index] + turbined[index] * idle).clip(0)
        turbined[index] *= ~idle
    week = _frame(history, edges)
    metered = np.array([_metered_mw(history, plant, edges) for plant in range(len(units))])
    found = RecordedWeek(cut.number, week, steps - edges[0], turbined, spill, units, metered, ())
    outflow = found.by_period(turbined + spill)
    pasts = (_past(history, plant, int(edges[0]), found, said) for plant in range(len(units)))
    week = replace(week, states=tuple(PlantState(initial_volume_hm3=0.0, **past) for past in pasts))
    week = closed_balance(history, edges, week, outflow, said)
    outages = (span for plant in range(len(units)) for span in _known_outages(history, plant, edges, found))
    return replace(found, week=replace(week, outages=tuple(outages)), assumptions=tuple(said))


def outage_spans(week: Week, plant: int, out: Bools) -> list[Outage]:
    """`out` is [unit, period]."""
    owner, moments = week.river.plants[plant], instants(week)
    return [
        Outage(plant=owner.name, unit=unit.name, start=moments[first], end=moments[end])
        for unit, periods in zip(owner.units, out, strict=True)
        for first, end in np.flatnonzero(np.diff(np.r_[0, periods.astype(int), 0])).reshape(-1, 2)
    ]


def _frame(history: History, edges: Ints) -> Week:
    """The week's times and given levels, with no water yet."""
    hours, plants = np.diff(edges) / HOUR_SECONDS, history.river.plants
    series: dict[tuple[int | None, Quantity], Floats] = {
        (index, "tailwater_m"): require_known(history, index, "tailwater_m", edges)
        for index, plant in enumerate(plants)
        if plant.tailrace.backwater and plant.tailrace.backwater.source == "series"
    }
    return Week(
        river=history.river,
        times=tuple(history.time(second) for second in edges[:-1]),
        step_hours=float(np.sort(hours)[len(hours) // 2]),
        objective="energy",
        inflow_m3s=np.zeros((len(plants), len(hours))),
        price=None,
        states=(),
        durations_hours=hours if np.ptp(hours) else None,
        series=series,
    )


def _metered_mw(history: History, plant: int, edges: Ints) -> Floats:
    record = history.plants[plant]
    if record.power_mw is not None:
        return history.means(record.power_mw, edges)
    if record.unit_power_mw is not None:
        return np.asarray(history.means(record.unit_power_mw, edges).sum(axis=0))
    return np.full(len(edges) - 1, np.nan)


def _past(history: History, plant: int, start: int, found: RecordedWeek, said: list[str]) -> dict[str, Any]:
    """Where the hours before the week are unknown, they are taken to be like its first period."""
    owner, record, units = history.river.plants[plant], history.plants[plant], found.units[plant]
    first_m3s = found.by_period(found.turbined_m3s[plant].clip(0) + found.spill_m3s[plant])[0]
    hours = max(int(np.ceil(owner.travel_hours)), 1)
    edges = start + HOUR_SECONDS * np.arange(-hours, 1)
    released = history.means(record.turbined_m3s, edges).clip(0) + history.means(record.spill_m3s, edges)
    if owner.travel_hours and np.isnan(released).any():
        said.append(
            f"{owner.name}: the water in transit at the start is unknown; the first outflow stands in."
        )
    released = np.where(np.isnan(released), first_m3s, released).clip(0)
    past: dict[str, Any] = {"previous_outflow_m3s": float(released[0])}
    if owner.travel_hours:
        past["releases"] = Releases(hours=(1.0,) * hours, outflow_m3s=tuple(released.tolist()))
    for key, way in (("running", 1), ("pumping", -1)) if units is not None else ():
        assert units is not None
        past[key] = tuple(
            unit.name for unit, was in zip(owner.units, units.before, strict=True) if was == way
        )
    return past


def _known_outages(history: History, plant: int, edges: Ints, found: RecordedWeek) -> list[Outage]:
    """A unit is in service in every period in which it ran, whatever else the record says."""
    if (out := history.plants[plant].unit_out) is None:
        return []
    share, units = history.means(out, edges), found.units[plant]
    if units is None:
        return outage_spans(found.week, plant, share > 0.5)
    return outage_spans(found.week, plant, (share > 0) & (found.by_period(units.ways != 0) == 0))
