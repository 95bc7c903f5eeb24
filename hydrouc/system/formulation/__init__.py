"""The system as a Pyomo model, with a file for each family of constraints. It minimises cost."""

from collections.abc import Hashable, Sequence

from pyomo import core as pyo

from hydrouc.clock import Clock
from hydrouc.system.formulation import balance, cascade, clusters, constraints, links, river, stores, thermal
from hydrouc.system.formulation.river import LinearisedRiver
from hydrouc.system.formulation.terms import Columns, Terms
from hydrouc.system.groups import Group
from hydrouc.system.model import System


def build(
    system: System,
    groups: Sequence[Group],
    views: Sequence[LinearisedRiver],
    gap: float,
    elastic: bool = False,
    clock: Clock | None = None,
    blank: bool = False,
) -> pyo.ConcreteModel:
    """Build the Pyomo model of a system. `gap` sets how finely quadratic costs are drawn at first.

    An `elastic` model has no costs, and instead minimises how far limits are passed. A `blank` one
    lacks the numbers of `columns_of`, which are far quicker to set as arrays afterwards.
    """
    model = pyo.ConcreteModel(name="dispatch")
    terms = Terms(system, elastic, blank)
    model.thermal = pyo.Block(range(len(groups)))
    for block, group in zip(model.thermal.values(), groups, strict=True):
        if clock is not None:
            clock.check()
        thermal.add_group(block, group, terms, gap)
    model.water = pyo.Block()
    cascade.add_cascade(model.water, terms)
    model.river = pyo.Block(range(len(views)))
    for block, view in zip(model.river.values(), views, strict=True):
        river.add_river(block, view, terms)
    clusters.add_clusters(model, terms)
    stores.add_stores(model, terms)
    links.add_links(model, terms)
    constraints.add_constraints(model, terms)
    balance.add_renewables(model, terms)
    balance.add_power_balance(model, terms)
    balance.add_reserve(model, terms)
    model.cost = pyo.Objective(expr=pyo.quicksum(terms.slacks if elastic else terms.costs))
    return model


def columns_of(system: System, earlier: System | None = None) -> dict[str, Columns]:
    """Return by name the limits and costs in which two systems of one `layout_of` differ.

    Parts that are the very same objects as in an `earlier` one are left out.
    """
    owners = {"clusters": clusters, "stores": stores, "links": links, "constraints": constraints}
    changed = (
        family
        for key, family in owners.items()
        if (own := getattr(system, key)) and own is not getattr(earlier, key, None)
    )
    families = (*changed, balance)
    return {name: each for family in families for name, each in family.columns_of(system).items()}


def layout_of(system: System) -> Hashable:
    """Return a key that two systems share if one's model becomes the other's by `columns_of` alone."""
    if system.thermals or system.water.reservoirs or system.rivers or system.reserve_mw.any():
        return object()  # their numbers stand in the rows
    families = (clusters, stores, links, constraints, balance)
    return system.periods, system.step_hours, system.cyclic, *(each.layout_of(system) for each in families)
