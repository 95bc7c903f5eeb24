"""Unit flows within the exact zones: for given outflows, or for turbined flows that a record gives."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.limits import hard_range
from hydrouc.river.physics import HM3_PER_M3S_HOUR, STOPPED_M3S, unit_inlets_m
from hydrouc.river.routing import gross_heads_m
from hydrouc.river.rules.releases import SPILL
from hydrouc.river.schedule import Plan, Schedule, replay
from hydrouc.river.week import Week
from hydrouc.river.zones import (
    distance_outside,
    flow_bands,
    may_run,
    nearest_band,
    operating_zones,
    signed_bands,
)
from hydrouc.schedule.modes import Modes, best_path
from hydrouc.tables.combinations import CombinationTable
from hydrouc.tables.grid import locate

# A set of units may miss the flow by this share of it, since the tables know its limits only so well.
_NEAR_SHARE = 1e-3
# All the rounding of a week's spill may move a volume by this much.
ROUNDING_HM3 = 1e-6


@dataclass(frozen=True, eq=False)
class UnitFlows:
    """Each plant's outflow and each unit's flow: a draft plan, whose units may take more than flows out."""

    outflow_m3s: Floats  # [plant, period]
    flow_m3s: tuple[Floats, ...]  # [plant][unit, period], 0 when stopped

    @property
    def spare_m3s(self) -> Floats:
        """The outflow less the units' flows, [plant, period]: spill if positive, else a lack."""
        return np.asarray(self.outflow_m3s - [flow.sum(axis=0) for flow in self.flow_m3s])

    def replayed(self, week: Week) -> Schedule:
        """Simulate these flows, with any lack as a negative spill."""
        return replay(week, Plan(self.flow_m3s, self.spare_m3s))

    def plan(self, week: Week) -> Plan:
        """Return the plan with these unit flows, which spills what is spare."""
        spare = self.spare_m3s
        return Plan(self.flow_m3s, np.where(spare > negligible_m3s(week), spare, 0.0))


def negligible_m3s(week: Week) -> float:
    """Return the flow below which spill is taken for rounding."""
    return min(1e-5, ROUNDING_HM3 / (HM3_PER_M3S_HOUR * float(week.edges_hours[-1])))


def unit_flows_of(plan: Plan) -> UnitFlows:
    """Return a plan's outflows and unit flows, with exactly 0 for each stopped unit."""
    flows = (np.where(plan.directions(plant) != 0, flow, 0.0) for plant, flow in enumerate(plan.flow_m3s))
    return UnitFlows(plan.outflow_m3s, tuple(flows))


def flows_from_tables(week: Week, modes: list[Modes], outflow_m3s: Floats, commitment: Ints) -> UnitFlows:
    """Split the outflows among the committed units as the tables say, then fit them to their zones."""
    gross = gross_heads_m(week, outflow_m3s)
    usable = outflow_m3s - [hard_range(week, plant, SPILL)[0].clip(0) for plant in range(len(modes))]
    splits = (_best_split(*at) for at in zip(modes, commitment, gross, usable, strict=True))
    return fit_to_zones(week, UnitFlows(outflow_m3s, tuple(splits)))


def _best_split(modes: Modes, commitment: Ints, gross_m: Floats, outflow_m3s: Floats) -> Floats:
    """Look up one plant's best unit flows [unit, period] for its modes and outflows."""
    tables, plant = modes.tables, modes.tables.plant
    flows = np.zeros((len(plant.units), len(commitment)))
    for mode in np.unique(commitment):
        units, periods = modes.combinations[mode], np.flatnonzero(commitment == mode)
        if not units:
            continue
        table, outflow = tables.table(units), outflow_m3s[periods]
        steps = np.arange(table.power_mw.shape[1])
        inlet = gross_m[periods, None] - plant.loss_coefficient * (table.step_m3s * steps) ** 2
        head, up = locate(tables.heads_m, inlet)
        head += up > 0.5
        has_water = table.step_m3s * (steps - 1) < outflow[:, None]
        power = np.where(has_water, table.power_mw[head, steps], -np.inf)
        best = power.argmax(axis=1)
        split = tables.split_m3s(units, head[np.arange(len(periods)), best], best)
        # A flow within a step of the outflow means all of it: the lattice alone would spill the rest.
        turbined = table.step_m3s * best
        split *= np.where(outflow - turbined < table.step_m3s, outflow / np.maximum(turbined, 1e-9), 1.0)
        least = np.isinf(power.max(axis=1)) | (modes.worth_per_mw[periods] < 0)
        for unit in units:
            lowest = flow_bands(plant.units[unit])[0, 0]
            flows[unit, periods] = np.maximum(np.where(least, 0.0, split[unit]), lowest)
    return flows


def fit_to_zones(week: Week, wish: UnitFlows) -> UnitFlows:
    """Move each unit's flow into an allowed zone. What one cannot take goes to the others, or to spill."""
    gross = gross_heads_m(week, wish.outflow_m3s)
    plants = enumerate(zip(gross, wish.outflow_m3s, wish.flow_m3s, strict=True))
    flows = (fit_plant_to_zones(week, plant, *own) for plant, own in plants)
    return UnitFlows(wish.outflow_m3s, tuple(flows))


def fit_plant_to_zones(
    week: Week, plant: int, gross_m: Floats, outflow_m3s: Floats, wish_m3s: Floats
) -> Floats:
    """Move one plant's unit flows [unit, period] into allowed zones, keeping their total if it can."""
    target = np.minimum(wish_m3s.sum(axis=0), outflow_m3s)
    zone = np.zeros((*wish_m3s.shape, 2))
    for index, unit, periods in week.duties(plant):
        if len(on := periods[wish_m3s[index, periods] != 0]):
            zone[index, on] = nearest_band(signed_bands(unit), wish_m3s[index, on])
    flows = wish_m3s
    for _ in range(12):  # shared losses move the head, and so the zones, with the flows
        flows = _share(wish_m3s, zone[..., 0], zone[..., 1], target)
        inlets, moved = unit_inlets_m(week.river.plants[plant], gross_m, flows), False
        for index, unit, periods in week.duties(plant):
            on = periods[flows[index, periods] > 0]
            if len(astray := on[~may_run(unit, flows[index, on], inlets[index, on])]):
                zones = operating_zones(unit, inlets[index, astray], flows[index, astray])
                distance = np.nan_to_num(distance_outside(zones, flows[index, astray]), nan=np.inf)
                found = np.isfinite(distance.min(axis=1))
                zone[index, astray[found]] = zones[np.arange(len(astray)), distance.argmin(axis=1)][found]
                moved |= bool(found.any())
        if not moved:
            break
    return flows


def _share(wish: Floats, low: Floats, high: Floats, target: Floats) -> Floats:
    """Clip to the limits, then make up the total in proportion to each unit's room."""
    flows = wish.clip(low, high)
    gap = target - flows.sum(axis=0)
    room = np.where(gap > 0, high - flows, flows - low)
    return np.asarray(flows + room * (gap / np.maximum(room.sum(axis=0), 1e-12)).clip(-1.0, 1.0))


def best_unit_flows_m3s(modes: Modes, gross_m: Floats, turbined_m3s: Floats, wary: bool = False) -> Floats:
    """Choose and load the units for given turbined flows, after starts; return [unit, period].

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
    """Split exactly the turbined flow among the committed units, in their zones if it can; [unit, period]."""
    inlet = gross_m - modes.tables.plant.loss_coefficient * turbined_m3s**2
    wish = _split(modes, commitment, inlet, turbined_m3s)
    flows = fit_plant_to_zones(modes.week, modes.plant, gross_m, turbined_m3s, wish)
    return np.asarray(flows * turbined_m3s / flows.sum(axis=0).clip(1e-9))


def _nearest_node(table: CombinationTable, heads_m: Floats, inlet_m: Floats, flow_m3s: Floats) -> Ints:
    """Find the nearest head, and there the nearest flow that the units can take; [(head, step), period]."""
    head, up = locate(heads_m, inlet_m)
    head += up > 0.5
    wanted = flow_m3s / table.step_m3s
    step = np.zeros(len(head), np.int64)
    for row in np.unique(head):
        if len(feasible := np.flatnonzero(np.isfinite(table.power_mw[row]))):
            middles = (feasible[1:] + feasible[:-1]) / 2
            step[head == row] = feasible[np.searchsorted(middles, wanted[head == row])]
    return np.array([head, step])


def _read(
    table: CombinationTable, heads_m: Floats, inlet_m: Floats, flow_m3s: Floats
) -> tuple[Floats, Floats]:
    """Interpolate a table's power, and by how much its units miss the flow, as in a forbidden zone."""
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
    """Return the tables' unit flows [unit, period], scaled to the turbined flow."""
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
