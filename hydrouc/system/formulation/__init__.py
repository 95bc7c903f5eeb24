"""The system as a Pyomo model, with a file for each family of constraints. It minimises cost."""

from collections.abc import Sequence

from pyomo import core as pyo

from hydrouc.clock import Clock
from hydrouc.system.clusters import Cluster
from hydrouc.system.formulation import balance, cascade, commitment, costs, output, river
from hydrouc.system.formulation.terms import Terms
from hydrouc.system.model import System
from hydrouc.system.river_view import RiverView


def build(
    system: System,
    clusters: Sequence[Cluster],
    views: Sequence[RiverView],
    gap: float,
    elastic: bool = False,
    clock: Clock | None = None,
) -> pyo.ConcreteModel:
    """`gap` sets how finely quadratic costs are drawn at first.

    An `elastic` model has no costs, and instead minimises how far limits are passed.
    """
    model, terms = pyo.ConcreteModel(name="dispatch"), Terms(system, elastic)
    model.thermal = pyo.Block(range(len(clusters)))
    for block, cluster in zip(model.thermal.values(), clusters, strict=True):
        if clock is not None:
            clock.check()
        commitment.add_switching(block, cluster)
        commitment.add_minimum_times(block, cluster)
        output.add_power(block, cluster, terms)
        output.add_generation_limits(block, cluster, terms)
        output.add_ramps(block, cluster, terms)
        if not elastic:
            costs.add_running_costs(block, cluster, terms, gap)
            costs.add_switching_costs(block, cluster, terms)
    model.water = pyo.Block()
    cascade.add_arcs(model.water, terms)
    cascade.add_water_balance(model.water, terms)
    cascade.add_end_costs(model.water, terms)
    model.river = pyo.Block(range(len(views)))
    for block, view in zip(model.river.values(), views, strict=True):
        river.add_river(block, view, terms)
    balance.add_renewables(model, terms)
    balance.add_power_balance(model, terms)
    balance.add_reserve(model, terms)
    model.cost = pyo.Objective(expr=pyo.quicksum(terms.strains if elastic else terms.costs))
    return model
