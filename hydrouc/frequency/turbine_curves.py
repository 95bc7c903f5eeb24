"""Each turbine's own power against its flow, at the heads of a river's view."""

from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.frequency.machines import Turbine
from hydrouc.river.heads import plant_gross_m
from hydrouc.river.physics import loss_m, unit_inlets_m, unit_power_mw
from hydrouc.river.week import Week
from hydrouc.river.zones import greatest_power_mw
from hydrouc.schedule.milp.model import generating_pieces
from hydrouc.system.formulation.river import LinearisedRiver
from hydrouc.system.model import Dynamics

_LOADS = np.array([0.0, 0.35, 0.55, 0.7, 0.85, 1.0])  # between a piece's least flow and its greatest


@dataclass(frozen=True, eq=False)
class TurbineView(LinearisedRiver):
    """For a model that has single turbines in place of the plants' surfaces."""

    turbined_m3s: Floats  # [plant, period], at which the heads are taken

    def head_m(self, week: Week, plant: int, turbined_m3s: Floats) -> Floats:
        """[..., period]: at the view's volumes and spill, before shared penstocks."""
        volume = np.array([each.volume_hm3 for each in self.plants])
        gross = plant_gross_m(week, plant, volume, turbined_m3s + self.plants[plant].spill_m3s)
        return gross - loss_m(week.river.plants[plant].loss_coefficient, turbined_m3s)


@dataclass(frozen=True, eq=False)
class TurbineCurve:
    """A turbine runs in one piece of its period, at any mix of that piece's points."""

    dynamics: Dynamics
    periods: Ints  # [piece]
    flow_m3s: Floats  # [piece, point]
    power_mw: Floats
    low_mw: Floats  # [period]; both are 0 where it cannot run
    top_mw: Floats


def turbine_view(view: LinearisedRiver, turbined_m3s: Floats) -> TurbineView:
    """The plants' least flows and their charges are left to the turbines, which know them better."""
    arcs = tuple(
        arc if index % 2 else replace(arc, min_flow=arc.min_flow.clip(max=0))
        for index, arc in enumerate(view.water.arcs)
    )
    plants = tuple(replace(plant, start_cost=0.0, stop_cost=0.0) for plant in view.plants)
    return TurbineView(replace(view.water, arcs=arcs), plants, view.end_share, turbined_m3s.clip(0))


def curve_of(week: Week, view: TurbineView, turbine: Turbine, known_to_run: Bools) -> TurbineCurve:
    """In the periods where it is `known_to_run`, it may do so even if these heads do not suit it."""
    plant, unit = turbine.plant, turbine.unit
    owner, turbined = week.river.plants[plant], view.turbined_m3s[plant]
    shares = np.array([[each.flow_m3s[1]] for each in owner.units]) / owner.capacity_m3s
    gross = view.head_m(week, plant, turbined) + loss_m(owner.loss_coefficient, turbined)
    inlet, parts = unit_inlets_m(owner, gross, shares * turbined)[unit], []
    low, top = np.full(week.periods, np.inf), np.zeros(week.periods)
    for ordered, duty in ((each, duty) for index, each, duty in week.duties(plant) if index == unit):
        pieces = generating_pieces(ordered, duty, inlet, False)
        kept = week.available(plant)[unit, pieces.periods] & (~pieces.far | known_to_run[pieces.periods])
        periods, least, most = pieces.periods[kept], pieces.low_m3s[kept], pieces.high_m3s[kept]
        flow = least[:, None] + _LOADS * (most - least)[:, None]
        power = unit_power_mw(ordered, flow, inlet[periods, None]).clip(*(ordered.power_mw or (0, np.inf)))
        top[periods] = greatest_power_mw(ordered, inlet[periods])
        np.maximum.at(top, periods, power.max(axis=1))
        np.minimum.at(low, periods, power.min(axis=1))
        parts.append((periods, flow, power))
    periods, flow, power = map(np.concatenate, zip(*parts, strict=True))
    return TurbineCurve(turbine.dynamics, periods, flow, power, np.minimum(low, top), top)
