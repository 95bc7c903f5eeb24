"""The coupling to rivers under rules of security: each river also follows the model's choice of turbines.

A river's own search would load its turbines for the most power. Orders of the coupling's own hold it back
where that is not secure. They bind only these schedules: the audit and the bound know the user's week.
Arrays of turbines are [turbine, period], in the order of `turbines_of`.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from itertools import groupby

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.errors import NoScheduleError
from hydrouc.frequency.machines import Turbine, fits, turbine_powers_mw, turbines_of
from hydrouc.frequency.separation import SMALL_CELLS, TINY_CELLS, CutSeparator, separator_of
from hydrouc.frequency.swing import COUNT, POWER, RESERVE
from hydrouc.river.physics import unit_power_mw
from hydrouc.river.routing import gross_heads_m
from hydrouc.river.schedule import Plan, Schedule, plant_power_mw, replay
from hydrouc.river.week import Order, Week
from hydrouc.river.zones import flow_range_m3s
from hydrouc.schedule.unit_flows import UnitFlows, fit_to_zones, unit_flows_of
from hydrouc.solvers.compiled import Point
from hydrouc.solvers.linear import Entries, sparse_rows
from hydrouc.system.coupling.rest import ThermalSubproblem, first_bands_mw, narrowed_mw
from hydrouc.system.coupling.river import RiverShare
from hydrouc.system.coupling.run import MISSED_MW, Coupling
from hydrouc.system.dispatch import gap_of
from hydrouc.system.dispatch_model import DispatchModel
from hydrouc.system.job import DispatchJob
from hydrouc.system.model import System
from hydrouc.tables.store import TableStore

_TRUST_RADII = (0.03, 1.0)  # of a turbine's greatest power: how far it may leave the way to the model's
_MARGIN = 2e-4  # of a power: the others move a little too, so a turbine is held just under what it may give
_HIGHER = 1.005  # times the gross head, which rises a little as a plant gives less
_TOLL = 1e-3  # of the dearest price, on a move within a plant: none is made for nothing
# Of the commitment around the known schedules: times the gap, and of the time that is left.
_FIRST_GAPS, _FIRST_SHARE = 1.5, 0.5
_SWITCHING = (False,) * 6 + (True, True, False, False)  # by round: whether a river may switch units


def couple_turbines(job: DispatchJob, known: tuple[Plan, ...], store: TableStore | None) -> None:
    """Dispatch a system with rivers, choosing single turbines. `known` are schedules to start from.

    The whole model's commitment comes last: it may not be needed, or not fit in the time.
    """
    coupling = Coupling(job, store)
    small = fits(job.system, SMALL_CELLS)
    if known:
        _commit_around(coupling, known)
    views, (prices, demand_prices) = coupling.settle_heads(_river_prices)
    if job.best is not None and not fits(job.system, TINY_CELLS):
        coupling.prove(prices, tree=small)
        if gap_of(job.best[1].cost, job.bound) <= job.gap:
            if job.mps is not None:
                job.model(views)  # only for its file
            return
    coupling.dispatch(views, partial(_follow_turbines, coupling))
    coupling.prove(prices)
    if job.best is not None and small and gap_of(job.best[1].cost, job.bound) > job.gap:
        coupling.prove(demand_prices)  # neither prices always give the better bound


def _commit_around(coupling: Coupling, plans: tuple[Plan, ...]) -> None:
    """Commit the thermal units securely around fixed schedules of the rivers."""
    schedules = (replay(river.week, plan) for river, plan in zip(coupling.rivers, plans, strict=True))
    power_mw = np.array([plant_power_mw(at).sum(axis=0) for at in schedules])
    model = coupling.rest.uncommitted_model(power_mw, plans)
    best = coupling.search_rest(model, plans, _FIRST_GAPS, coupling.job.part_of_clock(_FIRST_SHARE))
    if best and (point := model.solve_fixed(model.fixed(best), coupling.clock, coupling.job.gap / 20)):
        coupling.job.prices = model.prices_per_mwh(point)


def _river_prices(model: DispatchModel, point: Point) -> Floats:
    """Return two prices [area, period] of a river's MWh: net of what it costs in security, and plain."""
    assert point.reduced_costs is not None
    separator, system = separator_of(model), model.system
    rows, prices = separator.turbine_rows, model.prices_per_mwh(point)[0]
    areas = np.array([system.rivers[at.river].area for at in turbines_of(system)], np.int64)
    unseen = np.array([model.compiled.columns(f"bank[{row}].unseen") for row in rows], np.int64)
    power = point.values[separator.totals[POWER, rows]].clip(0)
    weighted, summed = np.zeros((2, *prices.shape))
    np.add.at(weighted, areas, power * point.reduced_costs[unseen.reshape(power.shape)])
    np.add.at(summed, areas, power)
    return np.array([prices + weighted / summed.clip(1e-3) / system.step_hours, prices])


def _follow_turbines(
    coupling: Coupling, model: DispatchModel, point: Point, shares: list[RiverShare], price: Floats
) -> None:
    """Schedule each river after the model's turbines, capping them until the result is secure."""
    separator = separator_of(model)
    if not len(separator.turbine_rows):  # the rivers only pump
        coupling.follow(model, point, shares, price)
        return
    dearest, planned = max(float(np.abs(price).max()), 1.0), separator.turbines(point)
    coupling.rest.commit_like(model, point, dearest)
    # Also each bank's choice of its count: a mix of other counts would earn the cuts' lifts.
    for mine, theirs in zip(separator_of(coupling.rest.model).chosen, separator.chosen, strict=True):
        coupling.rest.limits[:, mine] = point.values[theirs].round()
    power = np.array([share.power_mw.sum(axis=0) for share in shares])
    bands = first_bands_mw(coupling.system, model.dispatch(point), power)
    starts = _planned_flows(coupling, separator, point, shares)
    unmended_mw = coupling.unmended_mw(model, point)
    owners = np.arange(len(shares))[:, None] == [turbine.river for turbine in turbines_of(coupling.system)]
    caps, needed, plans = np.full(planned.power_mw.shape, np.inf), planned.running, None
    asked = np.zeros(bands.shape, bool)
    for switch in _SWITCHING:
        needed = needed & (not switch)
        try:
            schedules = _schedule_rivers(coupling, starts, price, bands, switch, caps, needed)
        except NoScheduleError:
            if plans is None:
                raise
            break
        plans = tuple(schedule.plan for schedule in schedules)
        power = np.array([plant_power_mw(schedule).sum(axis=0) for schedule in schedules])
        found = coupling.rest.follow(power, plans)
        kept = found is not None and coupling.job.offer(coupling.rest.dispatch(found, plans)) is not None
        if (wish := _redispatch_turbines(coupling.rest, power, plans, planned.power_mw, dearest)) is None:
            break
        changes = np.array([owners @ wish.moved_mw, wish.missed_mw])
        moved, missed = np.where(np.abs(changes) > unmended_mw, changes, 0.0)
        worth = found is None or found.cost - wish.cost > coupling.job.gap / 20 * abs(found.cost)
        if kept and not worth:
            return
        lowered = wish.moved_mw < -MISSED_MW / 100
        caps = np.where(lowered, wish.power_mw * (1 - _MARGIN), np.maximum(caps, wish.power_mw))
        bands = narrowed_mw(coupling.system, bands, power + moved, missed)
        asked |= np.stack([moved + missed > 0, moved + missed < 0], axis=1)
        bands = _yielding_mw(bands, power + moved, moved, asked)
        starts = list(map(unit_flows_of, plans))
    assert plans is not None
    coupling.recommit(power, plans)


def _planned_flows(
    coupling: Coupling, separator: CutSeparator, point: Point, shares: list[RiverShare]
) -> list[UnitFlows]:
    """Return each river's unit flows as the model planned them."""
    flows = [
        tuple(np.zeros((len(plant.units), coupling.system.periods)) for plant in river.week.river.plants)
        for river in coupling.rivers
    ]
    running = separator.turbines(point).running
    for turbine, row, on in zip(turbines_of(coupling.system), separator.turbine_rows, running, strict=True):
        own = point.values[separator.compiled.columns(f"bank[{row}].flow")]
        flows[turbine.river][turbine.plant][turbine.unit] = on * own
    return [UnitFlows(it.turbined_m3s + it.spill_m3s, flow) for it, flow in zip(shares, flows, strict=True)]


def _schedule_rivers(
    coupling: Coupling,
    starts: list[UnitFlows],
    price: Floats,
    bands: Floats,
    switch: bool,
    caps_mw: Floats,
    needed: Bools,
) -> list[Schedule]:
    """Schedule each river with its turbines under their caps, and running where `needed` if it can."""
    turbines, schedules = list(zip(turbines_of(coupling.system), caps_mw, needed, strict=True)), []
    for index, (river, start, band) in enumerate(zip(coupling.rivers, starts, bands, strict=True)):
        ordered, week = copy(river), river.week
        own = [each for each in turbines if each[0].river == index]
        for firm in (True, False):
            orders = (order for at, cap, on in own for order in _orders(week, at, cap, on & firm))
            ordered.week = replace(week, orders=(*week.orders, *orders))
            try:
                schedule = ordered.follow(fit_to_zones(ordered.week, start), price[river.area], band, switch)
                break
            except NoScheduleError:
                if not firm or not needed.any():
                    raise
        schedules.append(schedule)
    return schedules


def _yielding_mw(bands_mw: Floats, wanted_mw: Floats, moved_mw: Floats, asked: Bools) -> Floats:
    """Raise the bands to the power that is wanted, and widen the sides never `asked` to make room."""
    room = np.abs(moved_mw).sum(axis=1)[:, None, None] * np.array([[-1.0], [1.0]])
    low, high = (bands_mw + room * ~asked).swapaxes(0, 1)
    low = np.where(moved_mw > 0, np.maximum(low, wanted_mw), low)
    return np.stack([low, np.maximum(low, high)], axis=1)


def _orders(week: Week, turbine: Turbine, cap_mw: Floats, needed: Bools) -> Iterator[Order]:
    """Yield the orders that cap a turbine or make it run, one for each run of like periods."""
    plant, hours = week.river.plants[turbine.plant], timedelta(hours=float(week.hours[-1]))
    edges = [*week.times, week.times[-1] + hours]
    for (cap, must_run), run in groupby(range(week.periods), lambda t: (float(cap_mw[t]), bool(needed[t]))):
        if must_run or cap < np.inf:
            periods = list(run)
            yield Order(
                plant=plant.name,
                unit=plant.units[turbine.unit].name,
                start=edges[periods[0]],
                end=edges[periods[-1] + 1],
                must_run=must_run,
                max_mw=cap if cap < np.inf else None,
            )


@dataclass(frozen=True, eq=False)
class Redispatch:
    """Turbine powers that would be secure, and how far they are from the rivers' schedules."""

    cost: float  # of the rest, with the price of any change in a plant's power
    power_mw: Floats  # [turbine, period]
    moved_mw: Floats  # [turbine, period], from the schedules
    missed_mw: Floats  # [river, period]: what its area needs beyond what the running turbines can do


def _redispatch_turbines(
    rest: ThermalSubproblem,
    river_mw: Floats,
    plans: tuple[Plan, ...],
    planned_mw: Floats,
    dearest_per_mwh: float,
) -> Redispatch | None:
    """Return the cheapest secure powers of the running turbines; None if there are none.

    It knows nothing of efficiency, so it keeps between the schedules and `planned_mw` [turbine, period],
    the powers of the model that does.
    """
    limits, separator = rest.elastic_limits(river_mw, plans), separator_of(rest.model).copy()
    power, reserve = separator.totals[[POWER, RESERVE]][:, separator.turbine_rows]
    now_mw, low_mw = limits[0, power], _least_mw(rest.system, plans)
    top_mw = turbine_powers_mw(rest.system, plans).max(axis=0).clip(0)
    running = limits[0, separator.totals[COUNT, separator.turbine_rows]]
    first = len(separator.compiled.costs)
    _add_moves(separator, rest, now_mw, top_mw, limits[0, rest.given], dearest_per_mwh)
    limits = np.hstack([limits, separator.compiled.limits[:, first:]])
    for columns in (reserve, rest.given):
        limits[:, columns] = separator.compiled.limits[:, columns]
    # A negative excess is a margin, which is taken wherever it moves no water.
    limits[0, separator.excess] = -_MARGIN * (running * now_mw).max(axis=0)
    for radius in _TRUST_RADII:
        ends = np.sort([now_mw, planned_mw], axis=0) + np.multiply.outer([-radius, radius], top_mw)
        limits[:, power] = running * ends.clip(np.minimum(low_mw, now_mw), top_mw)
        if (point := separator.solve_secure(limits, rest.clock, rest.gap / 20)) is not None:
            found_mw = point.values[power]
            reward = (separator.compiled.costs * point.values)[separator.excess].sum()
            return Redispatch(point.cost - float(reward), found_mw, found_mw - now_mw, rest.missed_in(point))
    return None


def _least_mw(system: System, plans: tuple[Plan, ...]) -> Floats:
    """Return the least power [turbine, period] to which each turbine can surely be held."""
    turbines = turbines_of(system)
    least = np.full((len(turbines), system.periods), np.inf)
    for own, at in zip(least, turbines, strict=True):
        week = system.rivers[at.river].week
        head = gross_heads_m(week, plans[at.river].outflow_m3s)[at.plant] * _HIGHER
        for unit, duty in ((unit, duty) for index, unit, duty in week.duties(at.plant) if index == at.unit):
            flow = flow_range_m3s(unit, head[duty])[0]
            runs = np.isfinite(flow)
            own[duty[runs]] = unit_power_mw(unit, flow[runs], head[duty[runs]])
    return np.asarray(least * (1 + 2 * _MARGIN))


def _add_moves(
    separator: CutSeparator,
    rest: ThermalSubproblem,
    now_mw: Floats,
    top_mw: Floats,
    given_mw: Floats,
    dearest: float,
) -> None:
    """Add columns for each turbine's and each plant's rise and fall, and the rows that tie them."""
    compiled, (plants, areas) = separator.compiled, _places(rest.system)
    power, reserve = separator.totals[[POWER, RESERVE]][:, separator.turbine_rows]
    sizes = np.array([len(now_mw), len(now_mw), len(areas), len(given_mw)])
    rows = np.arange(sizes.sum() * now_mw.shape[1]).reshape(sizes.sum(), -1)
    moves, headrooms, by_plant, by_area = np.split(rows, sizes.cumsum()[:-1])
    (up, down), (more, less) = (
        compiled.add_columns(np.zeros(2 * like.size), np.full(2 * like.size, np.inf)).reshape(2, *like.shape)
        for like in (moves, by_plant)
    )
    compiled.costs[[up, down]] = _TOLL * dearest * rest.system.step_hours
    # A plant's power moves water, which is asked only where the rest cannot follow.
    compiled.costs[[more, less]] = np.abs(compiled.costs[rest.missing[:, areas]]) / 2
    entries: Entries = [(moves, power, 1.0), (by_area, rest.given, 1.0)]
    entries += [(headrooms, power, 1.0), (headrooms, reserve, 1.0)]
    for sign, turbine, plant in ((1.0, up, more), (-1.0, down, less)):
        entries += [(moves, turbine, -sign), (by_plant[plants], turbine, sign)]
        entries += [(by_plant, plant, -sign), (by_area[areas], plant, -sign)]
    low = np.vstack([now_mw, 0 * top_mw, np.zeros(by_plant.shape), given_mw]).ravel()
    high = np.vstack([now_mw, top_mw, np.zeros(by_plant.shape), given_mw]).ravel()
    compiled.add_rows(sparse_rows(entries, rows.size, len(compiled.costs)), low, high)


def _places(system: System) -> tuple[Ints, Ints]:
    """Return each turbine's plant, and each plant's place among the areas that have rivers."""
    pairs = [(at.river, at.plant) for at in turbines_of(system)]
    owners, plants = np.unique(pairs, axis=0, return_inverse=True)
    places = np.unique([river.area for river in system.rivers], return_inverse=True)[1]
    return plants.ravel(), places[owners[:, 0]]
