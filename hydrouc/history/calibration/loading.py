"""Each unit's flow in each period: metered, worked back from its power, or else the best loading."""

from datetime import datetime, timedelta

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.clock import Clock
from hydrouc.history.calibration.samples import Samples
from hydrouc.river.model import Plant, River, Unit
from hydrouc.river.physics import STOPPED_M3S, unit_inlets_m, unit_power_mw
from hydrouc.river.week import Outage, PlantState, Week
from hydrouc.schedule.fixed_flows import best_unit_flows_m3s
from hydrouc.schedule.modes import plant_modes
from hydrouc.tables.combinations import PlantTables
from hydrouc.tables.store import TableStore

_WEEK_SECONDS = 168 * 3600


def unmetered(plant: Plant, samples: Samples) -> Bools:
    """[unit]: the turbines of which the record says nothing."""
    silent = (np.isnan(samples.unit_flow_m3s) & np.isnan(samples.unit_power_mw)).all(axis=1)
    return np.asarray(silent & np.array([unit.generates for unit in plant.units]))


def complete(plant: Plant, samples: Samples) -> Bools:
    """[period]: water was turbined, none pumped, and no unit's meters had a gap."""
    silent = np.isnan(samples.unit_flow_m3s) & np.isnan(samples.unit_power_mw)
    gaps = silent[~silent.all(axis=1)].any(axis=0)
    pumping = ((samples.unit_flow_m3s < 0) | (samples.unit_power_mw < 0)).any(axis=0)
    return np.asarray(samples.generating & ~gaps & ~pumping)


def powers_mw(plant: Plant, gross_m: Floats, flows_m3s: Floats) -> Floats:
    """[unit, period]"""
    inlets = unit_inlets_m(plant, gross_m, flows_m3s)
    power = [unit_power_mw(*at) for at in zip(plant.units, flows_m3s, inlets, strict=True)]
    return np.where(np.abs(flows_m3s) > STOPPED_M3S, power, 0.0)


def unit_flows_m3s(plant: Plant, samples: Samples, store: TableStore, clock: Clock) -> Floats:
    """[unit, period]. Those that are not metered make up the plant's turbined flow."""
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
        flows[blind] = _best_m3s(plant, blind, samples, left, store, clock)
    return np.asarray(flows)


def _flow_for_m3s(unit: Unit, power_mw: Floats, inlet_m: Floats) -> Floats:
    """The least flow that gives this power, or comes nearest to it."""
    grid = np.linspace(0, 1.25 * unit.flow_m3s[1], 61)
    curve = np.maximum.accumulate(unit_power_mw(unit, grid, inlet_m[:, None]), axis=1)
    above = (curve < np.minimum(power_mw, curve[:, -1])[:, None]).sum(axis=1).clip(1)
    low, high = (curve[np.arange(len(curve)), at] for at in (above - 1, above))
    return np.asarray(grid[above - 1] + grid[1] * ((power_mw - low) / (high - low).clip(1e-9)).clip(0, 1))


def _best_m3s(
    whole: Plant, chosen: Bools, samples: Samples, turbined_m3s: Floats, store: TableStore, clock: Clock
) -> Floats:
    """[chosen unit, period]"""
    plant = _part(whole, chosen)
    others_m = whole.loss_coefficient * (samples.turbined_m3s.clip(0) ** 2 - turbined_m3s**2)
    gross, out = samples.gross_m(whole) - others_m, samples.unit_out[chosen]
    tables, flows = PlantTables(plant, store, clock), np.zeros(out.shape)
    # Outages set identical units apart. Taken week by week, few are set apart at once.
    week = (samples.start_seconds - samples.start_seconds[0]) // _WEEK_SECONDS
    batch = np.where(np.isin(week, week[out.any(axis=0)]), week, -1)
    for periods in (batch == number for number in np.unique(batch)):
        modes = plant_modes(_week(plant, samples.hours[periods], out[:, periods]), 0, tables)
        flows[:, periods] = best_unit_flows_m3s(modes, gross[periods], turbined_m3s[periods])
    return flows


def _part(plant: Plant, chosen: Bools) -> Plant:
    units = tuple(unit for unit, keep in zip(plant.units, chosen, strict=True) if keep)
    names = {unit.name for unit in units}
    pipes = (
        pipe.model_copy(update={"units": tuple(name for name in pipe.units if name in names)})
        for pipe in plant.penstocks
    )
    others = sum(unit.generates for unit in plant.units) - len(units)
    return plant.model_copy(
        update={
            "units": units,
            "penstocks": tuple(pipe for pipe in pipes if pipe.units),
            "min_units": max(plant.min_units - others, 0),
        }
    )


def _week(plant: Plant, hours: Floats, out: Bools) -> Week:
    """The periods end to end, with what a choice of units reads: their lengths and the outages."""
    edges = [datetime(2000, 1, 1) + timedelta(hours=at) for at in np.r_[0, np.cumsum(hours)].tolist()]
    outages = [
        Outage(plant=plant.name, unit=unit.name, start=edges[start], end=edges[end])
        for unit, row in zip(plant.units, out, strict=True)
        for start, end in np.flatnonzero(np.diff(np.r_[False, row, False])).reshape(-1, 2)
    ]
    return Week(
        river=River.model_construct(plants=(plant,)),
        times=tuple(edges[:-1]),
        step_hours=float(np.median(hours)),
        objective="energy",
        inflow_m3s=np.zeros((1, len(hours))),
        price=None,
        states=(PlantState(initial_volume_hm3=plant.volume_hm3[0]),),
        outages=tuple(outages),
        durations_hours=hours,
    )
