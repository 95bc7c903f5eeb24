"""The best choice and loading of units for plant flows that are given, as a record gives them.

The scheduler's own tables may spill. Here every drop goes through the units, so the combination tables
are read at the flow itself.
"""

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.physics import STOPPED_M3S
from hydrouc.schedule.modes import Modes, best_path
from hydrouc.schedule.unit_flows import fit_plant_to_zones
from hydrouc.tables.combinations import CombinationTable
from hydrouc.tables.grid import locate

# A set of units may miss the flow by this share of it, since the tables know its limits only so well.
_NEAR_SHARE = 1e-3


def best_unit_flows_m3s(modes: Modes, gross_m: Floats, turbined_m3s: Floats, wary: bool = False) -> Floats:
    """[unit, period], after charges for starts, on the tables. The flows add up to `turbined_m3s`.

    Where no set of units can take that flow, the nearest set takes it all the same, beyond its limits.
    If `wary`, a set that the tables put right at a limit gives way to one that is clear of it.
    """
    tables, outflow = modes.tables, modes.outflow
    inlet = gross_m - tables.plant.loss_coefficient * turbined_m3s**2
    least = outflow.least_at(gross_m)[0]
    most = np.array([np.interp(gross_m, outflow.heads_m, at) for at in outflow.most_m3s])
    doubt_m3s = _NEAR_SHARE * turbined_m3s
    miss = (np.maximum(least - turbined_m3s, turbined_m3s - most) + wary * doubt_m3s).clip(0)
    power = np.zeros(miss.shape)
    for mode, units in enumerate(modes.combinations):
        if units:
            power[mode], gap = _read(tables.table(units), tables.heads_m, inlet, turbined_m3s)
            miss[mode] = np.maximum(miss[mode], gap)
    usable = modes.allowed & np.equal.outer(modes.members.any(axis=1), turbined_m3s > STOPPED_M3S)
    usable |= modes.allowed & ~usable.any(axis=0)
    miss = np.where(usable, miss, np.inf)
    near = miss <= miss.min(axis=0) + (not wary) * doubt_m3s
    # A miss counts as lost water, so that a set which can take the flow wins over one that nearly can.
    power *= 1 - 10 * np.where(near, miss - miss.min(axis=0), 0) / turbined_m3s.clip(1e-9)
    commitment = best_path(modes, np.where(near, modes.week.hours * power, -np.inf))[0]
    return split_m3s(modes, commitment, gross_m, turbined_m3s)


def split_m3s(modes: Modes, commitment: Ints, gross_m: Floats, turbined_m3s: Floats) -> Floats:
    """[unit, period]: the best split, within the zones if it can be, and with exactly this total."""
    inlet = gross_m - modes.tables.plant.loss_coefficient * turbined_m3s**2
    wish = _split(modes, commitment, inlet, turbined_m3s)
    flows = fit_plant_to_zones(modes.week, modes.plant, gross_m, turbined_m3s, wish)
    return np.asarray(flows * turbined_m3s / flows.sum(axis=0).clip(1e-9))


def _nearest_node(table: CombinationTable, heads_m: Floats, inlet_m: Floats, flow_m3s: Floats) -> Ints:
    """[(head, step), period]: at the nearest head, the nearest flow that the units can take, if any."""
    head, up = locate(heads_m, inlet_m)
    head += up > 0.5
    wanted = flow_m3s / table.step_m3s
    step = np.zeros(len(head), np.int64)
    for row in np.unique(head):
        if len(feasible := np.flatnonzero(np.isfinite(table.power_mw[row]))):
            step[head == row] = feasible[
                np.searchsorted((feasible[1:] + feasible[:-1]) / 2, wanted[head == row])
            ]
    return np.array([head, step])


def _read(
    table: CombinationTable, heads_m: Floats, inlet_m: Floats, flow_m3s: Floats
) -> tuple[Floats, Floats]:
    """The power, and the least by which the units miss the flow, as they do across a forbidden zone."""
    flows = table.step_m3s * np.arange(table.power_mw.shape[1], dtype=np.float64)
    (head, up), (step, on) = locate(heads_m, inlet_m), locate(flows, flow_m3s)
    near_head, near_step = _nearest_node(table, heads_m, inlet_m, flow_m3s)
    # Power for each m3/s and metre varies little, so any corner of the cell can stand for those barred.
    rows = np.array([head, head, head + 1, head + 1, near_head])
    columns = np.array([step, step + 1, step, step + 1, near_step])
    rates = table.power_mw[rows, columns] / (heads_m[rows] * flows[columns]).clip(1e-9)
    shares = [(1 - up) * (1 - on), (1 - up) * on, up * (1 - on), up * on, np.full(len(up), 1e-9)]
    weights = np.where(np.isfinite(rates), shares, 0.0)
    rate = (weights * np.nan_to_num(rates, neginf=0.0)).sum(axis=0) / weights.sum(axis=0).clip(1e-12)
    gap = (np.abs(flows[near_step] - flow_m3s) - table.step_m3s).clip(0)
    return rate * inlet_m * flow_m3s, np.where(np.isfinite(rates[:4]).any(axis=0), 0.0, gap)


def _split(modes: Modes, commitment: Ints, inlet_m: Floats, turbined_m3s: Floats) -> Floats:
    """[unit, period]: the tables' split, scaled to the flow."""
    tables = modes.tables
    flows = np.zeros((len(tables.plant.units), len(commitment)))
    for mode in np.unique(commitment):
        if units := modes.combinations[mode]:
            table, periods = tables.table(units), np.flatnonzero(commitment == mode)
            head, step = _nearest_node(table, tables.heads_m, inlet_m[periods], turbined_m3s[periods])
            runs = np.isfinite(table.power_mw[head, step])
            # At a head at which the units cannot run at all, they share the flow by their size.
            flows[np.ix_(units, periods)] = [[tables.plant.units[unit].flow_m3s[1]] for unit in units]
            flows[:, periods[runs]] = tables.split_m3s(units, head[runs], step[runs])
    return np.asarray(flows * turbined_m3s / flows.sum(axis=0).clip(1e-9))
