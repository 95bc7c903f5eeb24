"""Cut a record into weeks, and turn each into a week to schedule and the operation that it had."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints, true_runs
from hydrouc.errors import InputError
from hydrouc.history.record import History
from hydrouc.river.handover import instants
from hydrouc.river.model import Plant
from hydrouc.river.physics import HM3_PER_M3S_HOUR, MW_PER_M3S_M, STOPPED_M3S, gross_head_m, unit_power_mw
from hydrouc.river.routing import supply_m3s
from hydrouc.river.week import Outage, PlantState, Week
from hydrouc.river.week_keys import Quantity, Releases

HOUR_SECONDS = 3600
# After so long without rows, a record may go on with weeks that begin on another day.
_BREAK_SECONDS = 24 * HOUR_SECONDS
# Of a unit's greatest flow. A reading below it, and below half the least flow, is a stopped unit's noise.
_NOISE_SHARE = 0.03
# Of the plant's flow, over the week: by how much the units' sum may miss it unsaid, and at all.
_NOTABLE_MISMATCH, _MOST_MISMATCH = 0.005, 0.15
# Of the reservoir's range. Recorded inflows that lead further from the recorded levels are not used.
_MOST_DRIFT_SHARE = 0.1
_NOTABLE_SHARE = 1e-3  # of the mean outflow: a correction worth a sentence
# Of the smallest unit's greatest flow. Less than this through a powerhouse is leakage or noise.
_LEAKAGE_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class WeekSpan:
    """One week's number and period edges within a record."""

    number: int  # from 1
    edges_seconds: Ints  # [period + 1]
    whole: bool  # False for the days at the end that do not fill a week


def cut_into_weeks(history: History, start: datetime | None = None) -> list[WeekSpan]:
    """Cut a record into weeks of seven days on its own clock, so 167 or 169 hours where that changes.

    A record shorter than that is one short week. Weeks without a single row get no number.
    """
    stretches, spans = _unbroken_stretches(history), list[tuple[int, int, bool]]()
    first = _next_whole_hour(history, stretches[0][0]) if start is None else history.second(start)
    if first >= stretches[-1][1]:
        ends = history.time(stretches[-1][1]).isoformat()
        raise InputError(f"The first week would begin after the record ends, at {ends}. Begin earlier.")
    for begins, ends_second in stretches:
        while (following := _week_after(history, first)) <= begins:
            first = following
        if spans and start is None and first < begins:
            own = _next_whole_hour(history, begins)
            if _weeks_that_fit(history, own, ends_second) > _weeks_that_fit(history, following, ends_second):
                first = own
        while first < ends_second:
            following, last = _week_after(history, first), stretches[-1][1]
            # A change of the clock, or a first hour that is not whole, may leave the last week an hour short.
            end = ends_second if 0 < following - ends_second <= HOUR_SECONDS else following
            spans.append((first, min(end, last), end <= last))
            first = following
    return [
        WeekSpan(number, _period_edges(history, first, end), whole or len(spans) == 1)
        for number, (first, end, whole) in enumerate(spans, 1)
    ]


def _unbroken_stretches(history: History) -> list[tuple[int, int]]:
    edges = history.edges_seconds
    is_long = np.diff(edges) >= max(_BREAK_SECONDS, 2 * history.step_seconds)
    breaks = np.flatnonzero(is_long & np.isnan(history.plants[0].spill_m3s))
    return list(zip(edges[np.r_[0, breaks + 1]].tolist(), edges[np.r_[breaks, -1]].tolist(), strict=True))


def _next_whole_hour(history: History, second: int) -> int:
    if history.step_seconds >= HOUR_SECONDS:
        return second
    later = second + -(second + history.offset_seconds(second)) % HOUR_SECONDS
    return later if later < history.edges_seconds[-1] else second


def _week_after(history: History, second: int) -> int:
    return history.second(history.time(second).replace(tzinfo=None) + timedelta(days=7))


def _weeks_that_fit(history: History, first: int, end: int) -> int:
    count = 0
    while (first := _week_after(history, first)) <= end + HOUR_SECONDS:
        count += 1
    return count


def _period_edges(history: History, first: int, end: int) -> Ints:
    """Return hourly edges; or the record's own if its steps are longer, since it cannot judge hours."""
    if history.step_seconds <= 1.01 * HOUR_SECONDS:
        inner = np.arange(first, end - HOUR_SECONDS // 60, HOUR_SECONDS)
    else:
        inner = history.edges_seconds[(history.edges_seconds > first) & (history.edges_seconds < end)]
    return np.unique(np.r_[first, inner, end]).astype(np.int64)


@dataclass(frozen=True, eq=False)
class UnitRecord:
    """The recorded flows of a plant's units in one week, and their state just before it."""

    flow_m3s: Floats  # [unit, step]; they add up to the plant's flow whenever a unit runs
    before: Ints  # [unit]: 1 generating, -1 pumping, 0 stopped, just before the week

    @property
    def ways(self) -> Ints:
        """The direction of each unit, [unit, step]: 1 generating, -1 pumping, 0 stopped."""
        return np.sign(self.flow_m3s).astype(np.int64)

    @property
    def any_running(self) -> Bools:
        """Whether any unit runs, [step]."""
        return np.asarray(self.flow_m3s.any(axis=0))


def unit_record(
    history: History, index: int, steps: Ints, turbined_m3s: Floats, said: list[str]
) -> UnitRecord | None:
    """Derive the units' flows from their meters, scaled to the plant's; None if the record does not tell."""
    plant, record = history.river.plants[index], history.plants[index]
    if not plant.units:
        return None
    edges = np.r_[2 * steps[0] - steps[1], steps]  # with a step before the week
    sources = {"flows": record.unit_flow_m3s, "powers": record.unit_power_mw}
    fault = "there are no unit data"
    for name, columns in sources.items():
        if columns is None:
            continue
        values = history.means(columns, edges)
        values[np.isnan(values).all(axis=1)] = 0.0  # a unit without a column; the sum will tell if it ran
        if np.isnan(values[:, 1:]).any():
            fault = f"the units' {name} have gaps"
            continue
        values[:, 0] = np.where(np.isnan(values[:, 0]), values[:, 1], values[:, 0])
        flows = (
            values
            if columns is record.unit_flow_m3s
            else _flows_from_power_m3s(history, index, edges, values)
        )
        flows = _zero_stopped_units(plant, flows)
        total = flows[:, 1:].sum(axis=0)
        mismatch = np.abs(total - turbined_m3s).sum() / max(np.abs(turbined_m3s).sum(), 1e-9)
        if mismatch > _MOST_MISMATCH and total.any():
            fault = f"the units' {name} miss the plant's flow by {100 * mismatch:.0f} %"
            continue
        if not total.any() and np.abs(turbined_m3s).max() > _NOISE_SHARE * plant.capacity_m3s:
            fault = f"the units' {name} are all 0"
            continue
        if columns is record.unit_power_mw:
            said.append(f"{plant.name}: the units share the recorded flow as their powers and curves imply.")
        elif mismatch > _NOTABLE_MISMATCH and total.any():
            said.append(
                f"{plant.name}: the units' flows, {100 * mismatch:.1f} % off the plant's, are scaled to it."
            )
        scale = np.divide(turbined_m3s, total, out=np.zeros(len(total)), where=total != 0).clip(0)
        return UnitRecord(flows[:, 1:] * scale, np.sign(flows[:, 0]).astype(np.int64))
    said.append(
        f"{plant.name}: {fault}, so the best choice and loading of units is assumed for each hour's flow. "
        "Nothing is then gained by loading, and the recorded starts are the model's."
    )
    return None


def _zero_stopped_units(plant: Plant, flows_m3s: Floats) -> Floats:
    kept = np.zeros(flows_m3s.shape, bool)
    for runs, unit, flow in zip(kept, plant.units, flows_m3s, strict=True):
        for way, ends in ((1, unit.flow_m3s), (-1, unit.pump.flow_m3s if unit.pump else (0.0, 0.0))):
            if ends[1]:
                runs |= way * flow > min(_NOISE_SHARE * ends[1], ends[0] / 2 or np.inf)
    return flows_m3s * kept


def _flows_from_power_m3s(history: History, index: int, edges: Ints, power_mw: Floats) -> Floats:
    """Work the units' flows back from their power. Rough heads will do, since only the shares are kept."""
    plant, record = history.river.plants[index], history.plants[index]
    turbined = np.nan_to_num(history.means(record.turbined_m3s, edges))
    spill = np.nan_to_num(history.means(record.spill_m3s, edges))
    volume = np.nan_to_num(history.volumes_hm3(index, edges[:-1]), nan=float(np.mean(plant.volume_hm3)))
    inlet = (gross_head_m(plant, volume, turbined + spill) - plant.loss_coefficient * turbined**2).clip(0.1)
    flows = power_mw / (0.9 * MW_PER_M3S_M * inlet)
    for flow, unit, power in zip(flows, plant.units, power_mw, strict=True):
        for _ in range(8):
            now = unit_power_mw(unit, flow, inlet)
            flow *= np.sqrt(np.divide(power, now, out=np.ones(len(now)), where=now != 0).clip(0.25, 4))
            flow[:] = flow.clip(-np.inf, 1.1 * unit.flow_m3s[1])
    return np.asarray(flows)


class UnusableWeekError(Exception):
    """A week of the record lacks what a comparison needs. The message is the reason, for the operator."""


def require_known(history: History, plant: int, key: str, edges: Ints) -> Floats:
    """Return a plant's series averaged by period, or raise UnusableWeekError if any of it is unknown."""
    name, values = f"{history.river.plants[plant].name}.{key}", getattr(history.plants[plant], key)
    if values is None:
        raise UnusableWeekError(f"the record has no column {name}")
    means = history.means(values, edges)
    if (unknown := np.isnan(means)).any():
        first, hours = history.time(edges[unknown.argmax()]), np.diff(edges)[unknown].sum() / 3600
        raise UnusableWeekError(f"{name} is unknown for {hours:.3g} h, first at {first.isoformat()}")
    return means


def closed_balance(history: History, edges: Ints, week: Week, outflow_m3s: Floats, said: list[str]) -> Week:
    """Return the week with inflows and end volumes that agree with the recorded levels and outflows."""
    per_m3s = HM3_PER_M3S_HOUR * week.hours
    net_m3s = supply_m3s(week, outflow_m3s) - outflow_m3s  # all but the local inflow
    inflows, states = [], []
    for index, (plant, record) in enumerate(zip(week.river.plants, history.plants, strict=True)):
        volume = history.volumes_hm3(index, edges)
        derived = np.diff(volume) / per_m3s - net_m3s[index]
        if _leaps_at_end(derived, max(plant.capacity_m3s, outflow_m3s[index].max())):
            said.append(f"{plant.name}: the level leaps as the week ends; the balance gives the last volume.")
            volume[-1] = derived[-1] = np.nan
        if (known := np.flatnonzero(np.isfinite(volume))).size < 2:
            raise UnusableWeekError(f"the level of {plant.name} is unknown")
        inflow = None
        if record.inflow_m3s is not None:
            given = history.means(record.inflow_m3s, edges)
            inflow = _corrected_inflow(
                week, index, given, volume, net_m3s[index], outflow_m3s[index].mean(), said
            )
        if inflow is None:
            inflow = _without_unknown_ends(history, index, edges, volume, derived)
        stored = np.r_[0.0, np.cumsum(per_m3s * (inflow + net_m3s[index]))]
        initial = float(volume[known[0]] - stored[known[0]])
        ends = {"initial_volume_hm3": initial, "final_volume_hm3": initial + float(stored[-1])}
        inflows.append(inflow)
        states.append(week.states[index].model_copy(update=ends))
    return replace(week, inflow_m3s=np.array(inflows), states=tuple(states))


def _leaps_at_end(inflow_m3s: Floats, scale_m3s: float) -> bool:
    """Tell whether the last derived inflow leaps, as where separate weeks were joined into one file."""
    earlier = inflow_m3s[:-1][np.isfinite(inflow_m3s[:-1])]
    return bool(len(earlier) > 6 and abs(inflow_m3s[-1] - earlier[-1]) > 2 * (scale_m3s + np.ptp(earlier)))


def _corrected_inflow(
    week: Week,
    index: int,
    given_m3s: Floats,
    volume_hm3: Floats,
    net_m3s: Floats,
    flow_m3s: float,
    said: list[str],
) -> Floats | None:
    """Return the recorded inflow plus the constant that closes the balance; None if it is unusable."""
    plant, known = week.river.plants[index], np.flatnonzero(np.isfinite(volume_hm3))
    derived = "inflow is derived from the balance instead."
    if np.isnan(given_m3s).any():
        said.append(f"{plant.name}: the recorded inflow has gaps; {derived}")
        return None
    if known[0] > 1 or known[-1] < week.periods - 1:
        raise UnusableWeekError(f"the level of {plant.name} is unknown at the week's start or end")
    stored = np.r_[0.0, np.cumsum(HM3_PER_M3S_HOUR * week.hours * (given_m3s + net_m3s))]
    missed, hours = (volume_hm3 - stored)[known], week.edges_hours[known]
    rate = (missed[-1] - missed[0]) / (hours[-1] - hours[0])
    drift_hm3 = float(np.abs(missed - missed[0] - rate * (hours - hours[0])).max())
    if drift_hm3 > _MOST_DRIFT_SHARE * np.ptp(plant.volume_hm3) + 1e-9:
        said.append(
            f"{plant.name}: the recorded inflow misses the levels by up to {drift_hm3:.3g} hm3; {derived}"
        )
        return None
    if abs(correction := rate / HM3_PER_M3S_HOUR) > _NOTABLE_SHARE * abs(flow_m3s):
        said.append(
            f"{plant.name}: {correction:+.3g} m3/s is added to the recorded inflow, to close the balance."
        )
    return np.asarray(given_m3s + correction)


def _without_unknown_ends(
    history: History, index: int, edges: Ints, volume_hm3: Floats, inflow: Floats
) -> Floats:
    """Give an end period whose level is unknown its neighbour's inflow, and refuse unknown inner levels."""
    if (unknown := np.flatnonzero(np.isnan(volume_hm3[1:-1]))).size:
        name, first = history.river.plants[index].name, history.time(edges[unknown[0] + 1])
        raise UnusableWeekError(
            f"the level of {name} is unknown at {len(unknown)} hours, first at {first.isoformat()}"
        )
    known = np.flatnonzero(np.isfinite(inflow))
    return np.asarray(inflow[np.arange(len(inflow)).clip(known[0], known[-1])])


@dataclass(frozen=True, eq=False)
class RecordedWeek:
    """One week of a record: the week to schedule, and its operation by the record's own steps."""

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
        """The period that each step lies in."""
        middles_hours = (self.step_edges_seconds[:-1] + self.step_edges_seconds[1:]) / 2 / HOUR_SECONDS
        return np.searchsorted(self.week.edges_hours, middles_hours) - 1

    def by_period(self, values: Floats | Bools) -> Floats:
        """Average [..., step] into [..., period], conserving totals."""
        firsts = np.searchsorted(self.step_periods, np.arange(self.week.periods))
        totals = np.add.reduceat(values * np.diff(self.step_edges_seconds), firsts, axis=-1)
        return np.asarray(totals / (HOUR_SECONDS * self.week.hours))


def recorded_week(history: History, cut: WeekSpan) -> RecordedWeek:
    """Extract one week from a record. Raises UnusableWeekError with the reason."""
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
    week = _week_without_water(history, edges)
    metered = np.array([_metered_mw(history, plant, edges) for plant in range(len(units))])
    found = RecordedWeek(cut.number, week, steps - edges[0], turbined, spill, units, metered, ())
    outflow = found.by_period(turbined + spill)
    pasts = (_initial_state_keys(history, plant, int(edges[0]), found, said) for plant in range(len(units)))
    week = replace(week, states=tuple(PlantState(initial_volume_hm3=0.0, **past) for past in pasts))
    week = closed_balance(history, edges, week, outflow, said)
    outages = (span for plant in range(len(units)) for span in _known_outages(history, plant, edges, found))
    return replace(found, week=replace(week, outages=tuple(outages)), assumptions=tuple(said))


def outage_spans(week: Week, plant: int, out: Bools) -> list[Outage]:
    """Return an outage for each run of periods that is marked in `out`, [unit, period]."""
    owner, moments = week.river.plants[plant], instants(week)
    return [
        Outage(plant=owner.name, unit=unit.name, start=moments[first], end=moments[end])
        for unit, periods in zip(owner.units, out, strict=True)
        for first, end in true_runs(periods)
    ]


def _week_without_water(history: History, edges: Ints) -> Week:
    """Return a week with the record's times and tailwater levels, but no inflows or states yet."""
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


def _initial_state_keys(
    history: History, plant: int, start: int, found: RecordedWeek, said: list[str]
) -> dict[str, Any]:
    """Return a plant's releases and running units before the week. Unknown hours are like its first."""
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
    if units is not None:
        ways = list(zip(owner.units, units.before, strict=True))
        past["running"] = tuple(unit.name for unit, way in ways if way > 0)
        past["pumping"] = tuple(unit.name for unit, way in ways if way < 0)
    return past


def _known_outages(history: History, plant: int, edges: Ints, found: RecordedWeek) -> list[Outage]:
    """Return a plant's recorded outages. A unit is in service whenever it ran, whatever the record says."""
    if (out := history.plants[plant].unit_out) is None:
        return []
    share, units = history.means(out, edges), found.units[plant]
    if units is None:
        return outage_spans(found.week, plant, share > 0.5)
    return outage_spans(found.week, plant, (share > 0) & (found.by_period(units.ways != 0) == 0))
