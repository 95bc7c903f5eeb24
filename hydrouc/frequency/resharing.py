"""From the rivers' true schedules to the turbines' powers that would be secure, and cheapest for the rest."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.frequency.machines import turbine_powers_mw, turbines_of
from hydrouc.frequency.programme import SecureProgramme
from hydrouc.frequency.swing import COUNT, POWER, RESERVE
from hydrouc.river.heads import gross_heads_m
from hydrouc.river.physics import unit_power_mw
from hydrouc.river.schedule import Plan
from hydrouc.river.zones import flow_range_m3s
from hydrouc.solvers.linear import Entries, sparse_rows
from hydrouc.system.coupling.rest import ThermalSubproblem
from hydrouc.system.model import System

_STRAYS = (0.03, 1.0)  # of a turbine's greatest power: how far it may leave the way to the model's
UNDER = 2e-4  # of a power: the others move a little too, so a turbine is held just under what it may give
_HIGHER = 1.005  # times the gross head
_TOLL = 1e-3  # of the dearest price, on a move within a plant: none is made for nothing


@dataclass(frozen=True, eq=False)
class Redispatch:
    cost: float  # of the rest, with the price of any change in a plant's power
    power_mw: Floats  # [turbine, period]
    moved_mw: Floats  # [turbine, period], from the schedules
    missed_mw: Floats  # [river, period]: what its area needs beyond what the running turbines can do


def reshared(
    rest: ThermalSubproblem,
    river_mw: Floats,
    plans: tuple[Plan, ...],
    planned_mw: Floats,
    dearest_per_mwh: float,
) -> Redispatch | None:
    """None if no powers of the turbines that run are secure.

    It knows nothing of efficiency, so it keeps between the schedules and `planned_mw` [turbine, period],
    the powers of the model that does.
    """
    assert isinstance(rest.programme, SecureProgramme)
    limits, programme = rest.asking(river_mw, plans), rest.programme.twin()
    power, reserve = programme.totals[[POWER, RESERVE]][:, programme.turbine_rows]
    now_mw, low_mw = limits[0, power], _least_mw(rest.system, plans)
    top_mw = turbine_powers_mw(rest.system, plans).max(axis=0).clip(0)
    running = limits[0, programme.totals[COUNT, programme.turbine_rows]]
    first = len(programme.handed.costs)
    _add_moves(programme, rest, now_mw, top_mw, limits[0, rest.given], dearest_per_mwh)
    limits = np.hstack([limits, programme.handed.limits[:, first:]])
    for columns in (reserve, rest.given):
        limits[:, columns] = programme.handed.limits[:, columns]
    # A negative excess is a margin, which is taken wherever it moves no water.
    limits[0, programme.excess] = -UNDER * (running * now_mw).max(axis=0)
    for stray in _STRAYS:
        ends = np.sort([now_mw, planned_mw], axis=0) + np.multiply.outer([-stray, stray], top_mw)
        limits[:, power] = running * ends.clip(np.minimum(low_mw, now_mw), top_mw)
        if (point := programme.cut_down(limits, rest.clock, rest.gap / 20)) is not None:
            found_mw = point.values[power]
            reward = (programme.handed.costs * point.values)[programme.excess].sum()
            return Redispatch(point.cost - float(reward), found_mw, found_mw - now_mw, rest.missed_in(point))
    return None


def _least_mw(system: System, plans: tuple[Plan, ...]) -> Floats:
    """[turbine, period]: a power that each can surely be held to. Its head rises as the plant gives less."""
    turbines = turbines_of(system)
    least = np.full((len(turbines), system.periods), np.inf)
    for own, at in zip(least, turbines, strict=True):
        week = system.rivers[at.river].week
        head = gross_heads_m(week, plans[at.river].outflow_m3s)[at.plant] * _HIGHER
        for unit, duty in ((unit, duty) for index, unit, duty in week.duties(at.plant) if index == at.unit):
            flow = flow_range_m3s(unit, head[duty])[0]
            runs = np.isfinite(flow)
            own[duty[runs]] = unit_power_mw(unit, flow[runs], head[duty[runs]])
    return np.asarray(least * (1 + 2 * UNDER))


def _add_moves(
    programme: SecureProgramme,
    rest: ThermalSubproblem,
    now_mw: Floats,
    top_mw: Floats,
    given_mw: Floats,
    dearest: float,
) -> None:
    """Columns for each turbine's and each plant's rise and fall, and the rows that tie them."""
    handed, (plants, areas) = programme.handed, _places(rest.system)
    power, reserve = programme.totals[[POWER, RESERVE]][:, programme.turbine_rows]
    sizes = np.array([len(now_mw), len(now_mw), len(areas), len(given_mw)])
    rows = np.arange(sizes.sum() * now_mw.shape[1]).reshape(sizes.sum(), -1)
    moves, headrooms, by_plant, by_area = np.split(rows, sizes.cumsum()[:-1])
    (up, down), (more, less) = (
        handed.add_columns(np.zeros(2 * like.size), np.full(2 * like.size, np.inf)).reshape(2, *like.shape)
        for like in (moves, by_plant)
    )
    handed.costs[[up, down]] = _TOLL * dearest * rest.system.step_hours
    # A plant's power moves water, which is asked only where the rest cannot follow.
    handed.costs[[more, less]] = np.abs(handed.costs[rest.missing[:, areas]]) / 2
    entries: Entries = [
        (moves, power, 1.0),
        (headrooms, power, 1.0),
        (headrooms, reserve, 1.0),
        (by_area, rest.given, 1.0),
    ]
    for sign, turbine, plant in ((1.0, up, more), (-1.0, down, less)):
        entries += [
            (moves, turbine, -sign),
            (by_plant[plants], turbine, sign),
            (by_plant, plant, -sign),
            (by_area[areas], plant, -sign),
        ]
    low, high = (
        np.vstack([now_mw, room, np.zeros(by_plant.shape), given_mw]).ravel() for room in (0 * top_mw, top_mw)
    )
    handed.add_rows(sparse_rows(entries, rows.size, len(handed.costs)), low, high)


def _places(system: System) -> tuple[Ints, Ints]:
    """Each turbine's plant, and each plant's place among the areas that have rivers."""
    owners, plants = np.unique(
        [(at.river, at.plant) for at in turbines_of(system)], axis=0, return_inverse=True
    )
    places = np.unique([river.area for river in system.rivers], return_inverse=True)[1]
    return plants.ravel(), places[owners[:, 0]]
