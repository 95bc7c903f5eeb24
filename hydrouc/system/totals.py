"""An outcome's power, summed by kind."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.audit import NETWORK_COST_KINDS
from hydrouc.system.audit.fault import PartArrays
from hydrouc.system.dispatch import Account, Outcome
from hydrouc.system.model import System


def available_mw(system: System) -> Floats:
    """Return the power that each renewable could give, [renewable, period]."""
    return np.array([each.max_mw for each in system.renewables], float).reshape(-1, system.periods)


def totals_mw(outcome: Outcome) -> dict[str, Floats]:
    """Return the whole system's power by kind, each [period].

    What is given (thermal, renewable, turbine, river, store_output and deficit) equals what is taken (demand,
    pump, store_input, idle and surplus).
    """
    system, dispatch, books = outcome.system, outcome.dispatch, outcome.account
    stores = {"store_output": dispatch.output_mw, "store_input": dispatch.input_mw} if system.stores else {}
    return {
        "demand": system.demand_mw,
        "thermal": sum(dispatch.cluster_mw, dispatch.thermal_mw.sum(axis=0)),
        "renewable": dispatch.renewable_mw.sum(axis=0),
        "turbine": dispatch.arc_mw.clip(0).sum(axis=0),
        "river": books.river_mw.sum(axis=0),
        "pump": (-dispatch.arc_mw).clip(0).sum(axis=0),
        **{kind: rows.sum(axis=0) for kind, rows in stores.items()},
        "idle": books.idle_mw,
        "deficit": books.deficit_mw,
        "surplus": books.surplus_mw,
        "curtailed": (available_mw(system) - dispatch.renewable_mw).clip(0).sum(axis=0),
        "reserve": books.reserve_mw.sum(axis=0),
        "required_reserve": system.reserve_mw,
    }


def area_totals_mw(outcome: Outcome) -> dict[str, Floats]:
    """Return each area's power by kind, each [area, period]. Net import is among what is given."""
    system, dispatch, books = outcome.system, outcome.dispatch, outcome.account
    parts = system.thermals, system.renewables, system.water.arcs, system.stores, system.links
    units, sources, arcs, stores, links = (PartArrays(system, members) for members in parts)
    return {
        "demand": PartArrays(system, system.areas).series("demand_mw"),
        "thermal": units.by_area(dispatch.thermal_mw)
        + PartArrays(system, system.clusters).by_area(dispatch.cluster_mw),
        "renewable": sources.by_area(dispatch.renewable_mw),
        "turbine": arcs.by_area(dispatch.arc_mw.clip(0)),
        "river": PartArrays(system, system.rivers).by_area(books.river_mw),
        "pump": arcs.by_area((-dispatch.arc_mw).clip(0)),
        "store_output": stores.by_area(dispatch.output_mw),
        "store_input": stores.by_area(dispatch.input_mw),
        "import": links.by_area(dispatch.link_mw, "target") - links.by_area(dispatch.link_mw, "source"),
        "idle": units.by_area(np.where(dispatch.running, 0.0, units.series("idle_mw"))),
        "deficit": books.area_deficit_mw,
        "surplus": books.area_surplus_mw,
        "curtailed": sources.by_area((available_mw(system) - dispatch.renewable_mw).clip(0)),
    }


def costs_of(system: System, books: Account) -> dict[str, float]:
    """Return the costs by kind, without those of links and stores if the system has none."""
    named = system.links or system.stores
    return {kind: cost for kind, cost in books.costs.items() if named or kind not in NETWORK_COST_KINDS}
