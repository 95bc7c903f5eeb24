"""Turbines in the exact MINLP: for each group of twins and each zone, a count and one shared flow."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscipopt import Model

from benchmarks.baseline import twins
from hydrouc.arrays import Floats
from hydrouc.river.model import Unit
from hydrouc.river.physics import MW_PER_M3S_M, efficiency, unit_power_mw
from hydrouc.river.week import Week
from hydrouc.river.zones import flow_bands, power_bands

Expression = Any  # pyscipopt's variables and expressions have no usable types
_PLANES = 3


@dataclass(frozen=True, eq=False)
class Zone:
    """The units of one group that run in one zone, in one period."""

    count: Expression
    flow_m3s: Expression  # of them all
    power_mw: Expression


def scaled(model: Model, low: float, high: float) -> Expression:
    """A quantity between two limits, as a variable of about 1. An offset would multiply a product's terms."""
    size = float(max(abs(low), abs(high), 1e-6))
    return size * model.addVar(lb=low / size, ub=high / size)


def groups(week: Week, index: int, inlet_limits_m: Floats) -> list[list[int]]:
    """Twins share a flow only where that loses nothing: on a rising concave curve, at no negative price."""
    found = []
    for group in twins(week, index):
        unit = week.river.plants[index].units[group[0]]
        power = _sampled(unit, unit.flow_m3s, inlet_limits_m)[2]
        regular = (np.diff(power) > 0).all() and (np.diff(power, 2) < 1e-9).all()
        found += [group] if regular and week.value_per_mwh().min() >= 0 else [[alone] for alone in group]
    return found


def add_zones(model: Model, unit: Unit, most: int, inlet: Expression, inlet_limits_m: Floats) -> list[Zone]:
    zones = []
    for flow_band, (least_mw, most_mw) in itertools.product(
        flow_bands(unit).tolist(), power_bands(unit).tolist()
    ):
        flows, heads, sampled_mw = _sampled(unit, flow_band, inlet_limits_m)
        # Between samples a smooth curve strays by less than its second differences.
        margin_mw = float(sum(np.abs(np.diff(sampled_mw, 2, axis=axis)).max() for axis in (0, 1)))
        highest_mw, lowest_m = float(sampled_mw.max()) + margin_mw, float(heads.min())
        flow = scaled(model, *flow_band)
        net = scaled(model, lowest_m - unit.loss_coefficient * flow_band[1] ** 2, heads.max())
        share, power = model.addVar(lb=None), scaled(model, sampled_mw.min() - margin_mw, highest_mw)
        model.addCons(net == inlet - unit.loss_coefficient * flow * flow)
        model.addCons(share == efficiency(unit.efficiency, flow, net))
        model.addCons(power == MW_PER_M3S_M * share * flow * net)

        count = model.addVar(vtype="I", ub=most)
        zone = Zone(count, scaled(model, 0, most * flow_band[1]), scaled(model, 0, most * max(highest_mw, 0)))
        model.addCons(zone.flow_m3s == count * flow)
        model.addCons(zone.power_mw == count * power)
        model.addCons(zone.flow_m3s >= flow_band[0] * count)
        model.addCons(zone.flow_m3s <= flow_band[1] * count)
        model.addCons(zone.power_mw >= least_mw * count)
        model.addCons(zone.power_mw <= min(most_mw, highest_mw) * count)
        # Planes above the curve, for any count. SCIP's own relaxation of the products is far looser.
        slopes = np.diff(sampled_mw[-1]) / np.diff(flows).clip(1e-9)
        for per_m3s in np.linspace(slopes.min(), slopes.max(), 2 * _PLANES + 1)[1::2].tolist():
            offset_mw = float((sampled_mw - per_m3s * flows).max()) + margin_mw
            model.addCons(zone.power_mw <= offset_mw * count + per_m3s * zone.flow_m3s)
        zones.append(zone)
    return zones


def _sampled(unit: Unit, range_m3s: Any, inlet_limits_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Flows, heads as a column, and power by [head, flow]."""
    flows = np.linspace(*range_m3s, 129)
    heads = np.linspace(inlet_limits_m.min(), inlet_limits_m.max(), 33)[:, None]
    return flows, heads, unit_power_mw(unit, flows, heads)
