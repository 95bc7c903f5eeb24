"""Unit flows for given outflows and a given commitment, placed within the exact operating zones."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.heads import gross_heads_m
from hydrouc.river.limits import hard_range
from hydrouc.river.physics import HM3_PER_M3S_HOUR, unit_inlets_m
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
from hydrouc.schedule.modes import Modes
from hydrouc.tables.grid import locate

# All the rounding of a week's spill may move a volume by this much.
ROUNDING_HM3 = 1e-6


@dataclass(frozen=True, eq=False)
class UnitFlows:
    """The outflows set volumes and heads. The units may need more than that; a plan's units do not."""

    outflow_m3s: Floats  # [plant, period]
    flow_m3s: tuple[Floats, ...]  # [plant][unit, period], 0 when stopped

    @property
    def spare_m3s(self) -> Floats:
        """[plant, period]: spill if positive, water that is lacking if negative."""
        return np.asarray(self.outflow_m3s - [flow.sum(axis=0) for flow in self.flow_m3s])

    def replayed(self, week: Week) -> Schedule:
        """With any lack as a negative spill."""
        return replay(week, Plan(self.flow_m3s, self.spare_m3s))

    def plan(self, week: Week) -> Plan:
        spare = self.spare_m3s
        return Plan(self.flow_m3s, np.where(spare > negligible_m3s(week), spare, 0.0))


def negligible_m3s(week: Week) -> float:
    return min(1e-5, ROUNDING_HM3 / (HM3_PER_M3S_HOUR * float(week.edges_hours[-1])))


def unit_flows_of(plan: Plan) -> UnitFlows:
    flows = tuple(
        np.where(plan.directions(plant) != 0, flow, 0.0) for plant, flow in enumerate(plan.flow_m3s)
    )
    return UnitFlows(plan.outflow_m3s, flows)


def flows_from_tables(week: Week, modes: list[Modes], outflow_m3s: Floats, commitment: Ints) -> UnitFlows:
    """The tables' best split for a commitment [plant, period], moved onto the exact physics."""
    gross = gross_heads_m(week, outflow_m3s)
    usable = outflow_m3s - [hard_range(week, plant, SPILL)[0].clip(0) for plant in range(len(modes))]
    splits = (_best_split(*at) for at in zip(modes, commitment, gross, usable, strict=True))
    return fit_to_zones(week, UnitFlows(outflow_m3s, tuple(splits)))


def fit_to_zones(week: Week, wish: UnitFlows) -> UnitFlows:
    """The nearest flows that the units may have. What one cannot take goes to the others, or to spill."""
    gross = gross_heads_m(week, wish.outflow_m3s)
    flows = (
        fit_plant_to_zones(week, plant, gross[plant], wish.outflow_m3s[plant], flow)
        for plant, flow in enumerate(wish.flow_m3s)
    )
    return UnitFlows(wish.outflow_m3s, tuple(flows))


def _best_split(modes: Modes, commitment: Ints, gross_m: Floats, outflow_m3s: Floats) -> Floats:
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
        power = table.power_mw[head, steps] + np.where(
            table.step_m3s * (steps - 1) < outflow[:, None], 0, -np.inf
        )
        best = power.argmax(axis=1)
        split = tables.split_m3s(units, head[np.arange(len(periods)), best], best)
        # A flow within a step of the outflow means all of it: the lattice alone would spill the rest.
        turbined = table.step_m3s * best
        split *= np.where(outflow - turbined < table.step_m3s, outflow / np.maximum(turbined, 1e-9), 1.0)
        least = np.isinf(power.max(axis=1)) | (modes.worth_per_mw[periods] < 0)
        for unit in units:
            flows[unit, periods] = np.maximum(
                np.where(least, 0.0, split[unit]), flow_bands(plant.units[unit])[0, 0]
            )
    return flows


def fit_plant_to_zones(
    week: Week, plant: int, gross_m: Floats, outflow_m3s: Floats, wish_m3s: Floats
) -> Floats:
    """[unit, period]: `fit_to_zones`, for one plant."""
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
