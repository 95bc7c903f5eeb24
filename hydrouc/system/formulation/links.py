"""Flows between areas: capacities, hurdle costs and Kirchhoff's second law."""

from collections.abc import Hashable

import numpy as np
from pyomo import core as pyo

from hydrouc.system.formulation.terms import Columns, Expression, Terms, stacked, variables
from hydrouc.system.model import System


def layout_of(system: System) -> Hashable:
    """Return what fixes the rows and columns of the links, as a key for reusing a model."""
    return tuple((each.source, each.target, each.hurdles is None, each.impedance) for each in system.links)


def columns_of(system: System) -> dict[str, Columns]:
    """Return the limits and costs of the variables of the links, by name."""
    periods, hours = system.periods, system.step_hours
    forward, backward = (stacked(system.links, key, periods) for key in ("forward_mw", "backward_mw"))
    tolled = [index for index, link in enumerate(system.links) if link.hurdles is not None]
    keys = ("forward_cost_per_mwh", "backward_cost_per_mwh", "loop_flow_mw")
    there, back, loop = (stacked([system.links[at].hurdles for at in tolled], key, periods) for key in keys)
    # Only where a round trip earns do its two legs need limits. Elsewhere a capacity's price is the flow's.
    unlimited = np.where(there + back < 0, 0.0, np.inf)
    return {
        "link_flow": Columns(-backward, forward),
        "link_forward": Columns(0.0, (forward[tolled] - loop).clip(0) + unlimited, hours * there),
        "link_backward": Columns(0.0, (backward[tolled] + loop).clip(0) + unlimited, hours * back),
        "link_loop": Columns(loop, loop),
    }


def add_links(model: pyo.ConcreteModel, terms: Terms) -> None:
    """Add each link's flow to its two areas' balances, with its hurdle costs and Kirchhoff's law."""
    flows, *legs = terms.declare(model, columns_of(terms.system))
    tolled = zip(*legs, strict=True)
    model.hurdles = pyo.ConstraintList()
    for index, (link, flow) in enumerate(zip(terms.system.links, flows, strict=True)):
        terms.quantities["link", index] = flow
        terms.supply(link.target, flow)
        terms.supply(link.source, (-each for each in flow))
        if link.hurdles is not None:
            for net, there, back, loop in zip(flow, *next(tolled), strict=True):
                model.hurdles.add(net == there - back + loop)
    _add_kirchhoff(model, terms.system, flows)


def _add_kirchhoff(model: pyo.ConcreteModel, system: System, flows: list[list[Expression]]) -> None:
    """Add Kirchhoff's second law: flow times impedance is a difference of angles."""
    lines = [(link, flows[at]) for at, link in enumerate(system.links) if link.impedance is not None]
    ends = sorted({end for link, _ in lines for end in (link.source, link.target)})
    free = np.full((len(ends), system.periods), np.inf)
    angles = dict(zip(ends, variables(model, "angle", -free, free), strict=True))
    # Only ratios matter, whatever the file's unit.
    scale = max((abs(link.impedance or 0.0) for link, _ in lines), default=0.0) or 1.0
    model.kirchhoff = pyo.ConstraintList()
    for link, flow in lines:
        for net, source, target in zip(flow, angles[link.source], angles[link.target], strict=True):
            model.kirchhoff.add((link.impedance or 0.0) / scale * net == source - target)
