"""One plant's record as the samples of a fit: its periods, the held-out ones, and each unit's flow."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock
from hydrouc.history.record import History
from hydrouc.history.recorded_week import outage_spans
from hydrouc.river.model import Plant, River, Unit
from hydrouc.river.physics import STOPPED_M3S, level_m, unit_inlets_m, unit_power_mw
from hydrouc.river.week import PlantState, Week
from hydrouc.schedule.modes import plant_modes
from hydrouc.schedule.unit_flows import best_unit_flows_m3s
from hydrouc.tables.combinations import PlantTables
from hydrouc.tables.store import TableStore

_HOUR = 3600
_WEEK_SECONDS = 168 * _HOUR
_BLOCKS = (("weeks", _WEEK_SECONDS), ("days", 24 * _HOUR), ("periods", 1))
HELD_OUT_EVERY = 4
# A meter seldom reads 0 at rest. These are shares of a unit's greatest flow, and of its greatest reading.
_AT_REST_SHARE = 0.02
# A flow is steady if its standard deviation within the period is under this share of the greatest flow.
_STEADY_SHARE = 0.05
# Between the plant's flow and its units' sum. Less is noise, and more is no matter of calibration.
_LEAST_MISMATCH, _MOST_MISMATCH = 0.002, 0.15


@dataclass(frozen=True, eq=False)
class Samples:
    """One plant's record by period, for a fit. Series are [period] or [unit, period]; NaN if unmetered."""

    start_seconds: Ints
    hours: Floats
    upper_m: Floats  # the forebay, less any backwater: gross head is this less the tailrace curve
    below_m: Floats  # the next reservoir's level
    turbined_m3s: Floats
    spill_m3s: Floats
    power_mw: Floats
    tailrace_m: Floats  # less any backwater
    unit_flow_m3s: Floats  # exactly 0 at rest
    unit_power_mw: Floats  # likewise
    unit_out: Bools
    steady: Bools
    unit_steady: Bools
    flow_scale: float  # by which the units' flows were multiplied

    @property
    def outflow_m3s(self) -> Floats:
        return np.asarray(np.maximum(self.turbined_m3s + self.spill_m3s, 0.0))

    @property
    def generating(self) -> Bools:
        return self.turbined_m3s > STOPPED_M3S

    @property
    def paired(self) -> Bools:
        """Where a unit generated with both its flow and its power known, [unit, period]."""
        return (self.unit_flow_m3s > 0) & np.isfinite(self.unit_power_mw)

    @property
    def metered(self) -> Bools:
        """The periods in which water was turbined and some power was metered."""
        return np.asarray((self.generating & np.isfinite(self.power_mw)) | self.paired.any(axis=0))

    def gross_m(self, plant: Plant) -> Floats:
        return self.upper_m - level_m(plant.tailrace, self.outflow_m3s)

    def only(self, periods: Bools) -> Self:
        """Return the samples of these periods alone."""
        series = {name: values for name, values in vars(self).items() if np.ndim(values)}
        return replace(self, **{name: values[..., periods] for name, values in series.items()})


def plant_samples(history: History, index: int) -> Samples:
    """Average a plant's record by hour, or keep longer steps. Periods without a head or flow are dropped."""
    plant, record = history.river.plants[index], history.plants[index]
    edges = _sample_edges_seconds(history)
    periods, units = len(edges) - 1, len(plant.units)
    most_m3s = np.array([max(it.flow_m3s[1], it.pump.flow_m3s[1] if it.pump else 0) for it in plant.units])

    def means(values: Floats | None, *shape: int) -> Floats:
        return np.full((*shape, periods), np.nan) if values is None else history.means(values, edges)

    def wander(values: Floats | None, *shape: int) -> Floats:
        squares = None if values is None else values**2
        variance = np.nan_to_num(means(squares, *shape) - means(values, *shape) ** 2)
        return np.asarray(np.sqrt(variance.clip(0)))

    flows, powers = means(record.unit_flow_m3s, units), means(record.unit_power_mw, units)
    most_mw = np.nanquantile(np.c_[np.abs(powers), np.zeros(units)], 0.99, axis=1)
    flows, powers = _zeroed_when_at_rest(plant, flows, most_m3s), _zeroed_when_at_rest(plant, powers, most_mw)
    stopped = np.where(np.isnan(flows), powers <= 0, flows <= 0)
    # A unit that starts within a period shows a low flow with the efficiency of a high one.
    beside = np.pad(stopped, ((0, 0), (1, 1)))
    unit_steady = ~(beside[:, :-2] | beside[:, 2:]) | stopped
    unit_steady &= wander(record.unit_flow_m3s, units) <= _STEADY_SHARE * most_m3s[:, None]
    unit_steady &= ~(wander(record.unit_power_mw, units) > _STEADY_SHARE * most_mw[:, None])

    scale = _flow_scale(flows.sum(axis=0), means(record.turbined_m3s))
    flows = scale * flows
    turbined = np.where(np.isfinite(flows).all(axis=0), flows.sum(axis=0), means(record.turbined_m3s))
    turbines = np.array([unit.generates for unit in plant.units])
    total_mw = np.where(turbines[:, None], powers, np.nan_to_num(powers)).sum(axis=0)
    plant_mw = means(record.power_mw)
    rise_m, below = _backwater_m(history, index, edges), history.river.network.below(index)
    out = None if record.unit_out is None else record.unit_out.astype(float)
    samples = Samples(
        start_seconds=edges[:-1],
        hours=np.diff(edges) / _HOUR,
        upper_m=_forebay_m(history, index, edges) - rise_m,
        below_m=np.full(periods, np.nan) if below is None else _forebay_m(history, below, edges),
        turbined_m3s=turbined,
        spill_m3s=means(record.spill_m3s),
        power_mw=np.where(np.isnan(plant_mw), total_mw, plant_mw),
        tailrace_m=means(record.tailrace_m) - rise_m,
        unit_flow_m3s=flows,
        unit_power_mw=powers,
        unit_out=means(out, units) > 0,
        steady=unit_steady.all(axis=0) & (wander(record.turbined_m3s) <= _STEADY_SHARE * plant.capacity_m3s),
        unit_steady=unit_steady,
        flow_scale=scale,
    )
    return samples.only(np.isfinite(samples.upper_m + samples.outflow_m3s))


def held_out(samples: Samples) -> tuple[Bools, str]:
    """Choose the test periods: every fourth week, or day if weeks are few. Also returns the block's name."""
    for name, seconds in _BLOCKS:  # noqa: B007
        block = (samples.start_seconds - samples.start_seconds[0]) // seconds
        used = np.unique(block[samples.metered])
        # The last block may be a stub, which alone would make a poor test.
        if len(used) > HELD_OUT_EVERY:
            break
    return np.isin(block, used[HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY]), name


def _sample_edges_seconds(history: History) -> Ints:
    if history.step_seconds >= _HOUR:
        return history.edges_seconds
    first, last = map(int, history.edges_seconds[[0, -1]])
    # The record's own hours, at whose turn units tend to be moved.
    first -= (first + history.offset_seconds(first)) % _HOUR
    return np.arange(first, last + _HOUR, _HOUR, dtype=np.int64)


def _flow_scale(units_m3s: Floats, plant_m3s: Floats) -> float:
    """Return the factor that makes the units' flow meters agree with the plant's, which keeps the balance."""
    both = (units_m3s > 0) & (plant_m3s > 0)
    ratio = float(np.median(plant_m3s[both] / units_m3s[both])) if both.any() else 1.0
    return ratio if _LEAST_MISMATCH < abs(ratio - 1) < _MOST_MISMATCH else 1.0


def _zeroed_when_at_rest(plant: Plant, values: Floats, most: Floats) -> Floats:
    pumps = np.array([unit.pump is not None for unit in plant.units])[:, None]
    return np.where(np.where(pumps, np.abs(values), values) <= _AT_REST_SHARE * most[:, None], 0.0, values)


def _forebay_m(history: History, index: int, edges_seconds: Ints) -> Floats:
    volume = history.volumes_hm3(index, edges_seconds)
    setting = volume[1:] if history.river.head_at == "end" else (volume[:-1] + volume[1:]) / 2
    level = level_m(history.river.plants[index].forebay, setting)
    return np.where(np.isnan(setting), np.nan, level)


def _backwater_m(history: History, index: int, edges_seconds: Ints) -> Floats:
    table, below = history.river.plants[index].tailrace.backwater, history.river.network.below(index)
    if table is None:
        return np.zeros(len(edges_seconds) - 1)
    if table.source == "downstream" and below is not None:
        level = _forebay_m(history, below, edges_seconds)
    elif (series := history.plants[index].tailwater_m) is not None:
        level = history.means(series, edges_seconds)
    else:
        level = np.full(len(edges_seconds) - 1, np.nan)
    return np.asarray(np.interp(level, table.level_m, table.rise_m))


def unmetered(plant: Plant, samples: Samples) -> Bools:
    """Return [unit]: whether it is a turbine of which the record says nothing."""
    silent = (np.isnan(samples.unit_flow_m3s) & np.isnan(samples.unit_power_mw)).all(axis=1)
    return np.asarray(silent & np.array([unit.generates for unit in plant.units]))


def complete_periods(samples: Samples) -> Bools:
    """Return [period]: whether water was turbined, none was pumped, and no unit's meters had a gap."""
    silent = np.isnan(samples.unit_flow_m3s) & np.isnan(samples.unit_power_mw)
    gaps = silent[~silent.all(axis=1)].any(axis=0)
    pumping = ((samples.unit_flow_m3s < 0) | (samples.unit_power_mw < 0)).any(axis=0)
    return np.asarray(samples.generating & ~gaps & ~pumping)


def powers_mw(plant: Plant, gross_m: Floats, flows_m3s: Floats) -> Floats:
    """Return each unit's modelled power at given gross heads and flows, [unit, period]."""
    inlets = unit_inlets_m(plant, gross_m, flows_m3s)
    power = [unit_power_mw(*at) for at in zip(plant.units, flows_m3s, inlets, strict=True)]
    return np.where(np.abs(flows_m3s) > STOPPED_M3S, power, 0.0)


def unit_flows_m3s(plant: Plant, samples: Samples, store: TableStore, clock: Clock) -> Floats:
    """Return [unit, period] flows: metered, worked back from power, or else the best loading of the rest."""
    gross, blind = samples.gross_m(plant), unmetered(plant, samples)
    known = np.nan_to_num(samples.unit_flow_m3s)
    rest = (samples.turbined_m3s - known.sum(axis=0)).clip(0)
    by_power = np.isnan(samples.unit_flow_m3s) & (samples.unit_power_mw > 0)
    # Through a gap in its meters a unit takes a share of the rest, which only the shared losses feel.
    silent = np.isnan(samples.unit_flow_m3s) & np.isnan(samples.unit_power_mw)
    silent &= np.array([unit.generates for unit in plant.units])[:, None]

    def shared(worked: Floats) -> Floats:
        return np.asarray(silent * (rest - worked.sum(axis=0)).clip(0) / silent.sum(axis=0).clip(1))

    worked = np.zeros(known.shape)
    for _ in range(3 if by_power.any() else 0):  # the flows move the shared losses
        inlets = unit_inlets_m(plant, gross, known + worked + shared(worked))
        for index, (unit, on) in enumerate(zip(plant.units, by_power, strict=True)):
            worked[index, on] = _flow_for_m3s(unit, samples.unit_power_mw[index, on], inlets[index, on])
        # What the curves get wrong must show as an error of power, so the flows are held to the meter.
        total = worked.sum(axis=0)
        worked *= np.where(silent.any(axis=0) & (total < rest), 1.0, rest / total.clip(1e-9))
    flows = known + worked + shared(worked)
    if blind.any():
        left = flows[blind].sum(axis=0)
        least_m3s = min(plant.units[unit].flow_m3s[0] for unit in np.flatnonzero(blind))
        # With some units metered, a small remainder is the meters' disagreement, not one more unit.
        left = np.where((left < least_m3s / 2) & (left < samples.turbined_m3s / 2), 0.0, left)
        flows[blind] = _best_loading_m3s(plant, blind, samples, left, store, clock)
    return np.asarray(flows)


def _flow_for_m3s(unit: Unit, power_mw: Floats, inlet_m: Floats) -> Floats:
    """Return the least flow that gives this power, or comes nearest to it."""
    grid = np.linspace(0, 1.25 * unit.flow_m3s[1], 61)
    curve = np.maximum.accumulate(unit_power_mw(unit, grid, inlet_m[:, None]), axis=1)
    above = (curve < np.minimum(power_mw, curve[:, -1])[:, None]).sum(axis=1).clip(1)
    low, high = (curve[np.arange(len(curve)), at] for at in (above - 1, above))
    return np.asarray(grid[above - 1] + grid[1] * ((power_mw - low) / (high - low).clip(1e-9)).clip(0, 1))


def _best_loading_m3s(
    whole: Plant, chosen: Bools, samples: Samples, turbined_m3s: Floats, store: TableStore, clock: Clock
) -> Floats:
    """Share the turbined flow among the chosen units for the most power, [chosen unit, period]."""
    plant = _plant_with_only_units(whole, chosen)
    others_m = whole.loss_coefficient * (samples.turbined_m3s.clip(0) ** 2 - turbined_m3s**2)
    gross, out = samples.gross_m(whole) - others_m, samples.unit_out[chosen]
    tables, flows = PlantTables(plant, store, clock), np.zeros(out.shape)
    # Outages set identical units apart. Taken week by week, few are set apart at once.
    week = (samples.start_seconds - samples.start_seconds[0]) // _WEEK_SECONDS
    batch = np.where(np.isin(week, week[out.any(axis=0)]), week, -1)
    for periods in (batch == number for number in np.unique(batch)):
        modes = plant_modes(_week_of_samples(plant, samples.hours[periods], out[:, periods]), 0, tables)
        flows[:, periods] = best_unit_flows_m3s(modes, gross[periods], turbined_m3s[periods])
    return flows


def _plant_with_only_units(plant: Plant, chosen: Bools) -> Plant:
    units = tuple(unit for unit, keep in zip(plant.units, chosen, strict=True) if keep)
    names = {unit.name for unit in units}
    pipes = (
        pipe.model_copy(update={"units": tuple(name for name in pipe.units if name in names)})
        for pipe in plant.penstocks
    )
    others = sum(unit.generates for unit in plant.units) - len(units)
    penstocks = tuple(pipe for pipe in pipes if pipe.units)
    fewest = max(plant.min_units - others, 0)
    return plant.model_copy(update={"units": units, "penstocks": penstocks, "min_units": fewest})


def _week_of_samples(plant: Plant, hours: Floats, out: Bools) -> Week:
    """Lay the periods end to end as a week, with what a choice of units reads: lengths and outages."""
    edges = [datetime(2000, 1, 1) + timedelta(hours=at) for at in np.r_[0, np.cumsum(hours)].tolist()]
    week = Week(
        river=River.model_construct(plants=(plant,)),
        times=tuple(edges[:-1]),
        step_hours=float(np.median(hours)),
        objective="energy",
        inflow_m3s=np.zeros((1, len(hours))),
        price=None,
        states=(PlantState(initial_volume_hm3=plant.volume_hm3[0]),),
        durations_hours=hours,
    )
    return replace(week, outages=tuple(outage_spans(week, 0, out)))
