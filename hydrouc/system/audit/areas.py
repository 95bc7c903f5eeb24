"""Each area's balance, and the limits on what it lacks or wastes."""

from collections.abc import Iterator

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.audit.fault import Fault, Rule
from hydrouc.system.audit.grids import Parts
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.model import System


def excess_mw(system: System, dispatch: Dispatch, river_mw: Floats, idle_mw: Floats) -> Floats:
    """[area, period]: what is given and imported, less what is taken and exported."""
    total = -Parts(system, system.areas).series("demand_mw")
    for members, power_mw, key in (
        (system.thermals, dispatch.thermal_mw - idle_mw, "area"),
        (system.renewables, dispatch.renewable_mw, "area"),
        (system.water.arcs, dispatch.arc_mw, "area"),
        (system.rivers, river_mw, "area"),
        (system.clusters, dispatch.cluster_mw, "area"),
        (system.stores, dispatch.output_mw - dispatch.input_mw, "area"),
        (system.links, dispatch.link_mw, "target"),
        (system.links, -dispatch.link_mw, "source"),
    ):
        if members:
            total += Parts(system, members).by_area(power_mw, key)
    return total


def _most_surplus_mw(system: System, dispatch: Dispatch) -> Floats:
    """[area, period]"""
    limits = [area.surplus_limit for area in system.areas]
    most = Parts(system, system.thermals).by_area(dispatch.thermal_mw)
    for cluster, power_mw in zip(system.clusters, dispatch.cluster_mw, strict=True):
        limit = limits[cluster.area]
        most[cluster.area] += power_mw if limit is None or limit.floors else power_mw - cluster.least_mw
    for store, power_mw in zip(system.stores, dispatch.output_mw, strict=True):
        if store.kind == "reservoir" and (limit := limits[store.area]) is not None and limit.reservoirs:
            most[store.area] += power_mw
    for row, limit in enumerate(limits):
        most[row] += np.inf if limit is None else limit.allowance_mw
    return most


def area_faults(system: System, dispatch: Dispatch, excess: Floats) -> Iterator[Fault]:
    parts = Parts(system, system.areas)
    most_deficit, most_surplus = parts.series("most_deficit_mw", np.inf), _most_surplus_mw(system, dispatch)
    for key, missed, most, unpriced_rule, priced_rule in (
        ("deficit_cost_per_mwh", -excess, most_deficit.clip(0), Rule.DEFICIT, Rule.DEFICIT_LIMIT),
        ("surplus_cost_per_mwh", excess, most_surplus.clip(0), Rule.SURPLUS, Rule.SURPLUS_LIMIT),
    ):
        unpriced = np.isnan(parts.column(key, np.nan))
        yield from parts.above(unpriced_rule, missed, np.where(unpriced, 0.0, np.inf))
        yield from parts.above(priced_rule, missed, np.where(unpriced, np.inf, most))
