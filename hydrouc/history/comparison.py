"""One recorded week three ways: as it was run, best loaded at the same flows, and optimised."""

from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.history.outcome import Meter, Operation, PlantOutcome, WeekOutcome
from hydrouc.history.recorded_week import RecordedWeek
from hydrouc.history.replayed import Replayed, replayed
from hydrouc.history.terms import Terms, at_fixed_flows, fair_week, with_room_to_spill
from hydrouc.history.water_saved import water_saved_hm3
from hydrouc.river.figures import carried_hm3, stopped
from hydrouc.river.heads import gross_heads_m
from hydrouc.river.schedule import Plan, Schedule, replay
from hydrouc.river.solution import Solution
from hydrouc.river.week import Week
from hydrouc.schedule.dispatch import Dispatch, dispatch_of, fitted
from hydrouc.schedule.features import Needs, names_with
from hydrouc.schedule.fixed_flows import best_unit_flows_m3s
from hydrouc.schedule.incumbent import Incumbent
from hydrouc.schedule.milp.search import repair
from hydrouc.schedule.modes import Modes, plant_modes
from hydrouc.schedule.run import solve
from hydrouc.tables.combinations import PlantTables
from hydrouc.tables.store import TableStore


@dataclass(frozen=True, eq=False)
class Compared:
    outcome: WeekOutcome
    solution: Solution


def compare_week(
    recorded: RecordedWeek, terms: Terms, store: TableStore, clock: Clock, gap: float | None, fingerprint: str
) -> Compared:
    """Raises NoScheduleError, or OutOfTimeError before there is anything to show."""
    week, said = fair_week(recorded, terms)
    turbined, spill = recorded.by_period(recorded.turbined_m3s), recorded.by_period(recorded.spill_m3s)
    gross = gross_heads_m(week, turbined + spill)
    modes = [
        plant_modes(week, at, PlantTables(plant, store, clock)) for at, plant in enumerate(week.river.plants)
    ]
    guess = _loaded(recorded, gross, modes, wary=False)
    week = _with_assumed_start(week, recorded, guess)
    reloading = Incumbent(at_fixed_flows(week, turbined, spill), clock)
    if not _offer_loading(reloading, guess):
        _offer_loading(reloading, _loaded(recorded, gross, modes, wary=True))
    if reloading.schedule is None and names_with(week, Needs.MILP) and not names_with(week, Needs.AFRESH):
        repair(dispatch_of(guess), reloading, clock, afresh=False)
    past = replayed(recorded, reloading.schedule or replay(week, guess))
    reloading.offer(past.hourly)
    reloaded = reloading.schedule or replay(week, guess)

    start = Incumbent(week, clock)
    if not any([start.offer(reloaded.plan), start.offer(past.hourly)]):
        nearest = fitted(week, Dispatch(turbined + spill, reloaded.plan.flow_m3s))
        if (surplus := np.where(nearest.spare_m3s > spill + 1e-3, nearest.spare_m3s - spill, 0.0)).any():
            week = with_room_to_spill(week, surplus)
            said.append("Recorded flows that the model's units cannot take may be spilled, in those hours.")
        start = Incumbent(week, clock)
        start.offer(nearest.plan(week))
    warm_start = None if start.schedule is None else start.schedule.plan
    solution = solve(week, method="refined", store=store, clock=clock, gap=gap, warm_start=warm_start)
    outcome = WeekOutcome(
        fingerprint=fingerprint,
        number=recorded.number,
        start=week.times[0].isoformat(),
        edges_hours=week.edges_hours.tolist(),
        status=solution.status,
        bound_mwh=solution.bound,
        plants=tuple(_plant(recorded, past, reloaded, solution.schedule, plant, gross) for plant in modes),
        assumptions=(*recorded.assumptions, *said),
        breaches=tuple(past.breaches),
    )
    return Compared(outcome, solution)


def _loaded(recorded: RecordedWeek, gross_m: Floats, modes: list[Modes], wary: bool) -> Plan:
    """The tables' best loading. They know no pumps, so periods with any keep their recorded flows."""
    plants = zip(modes, gross_m, recorded.by_period(recorded.turbined_m3s), recorded.units, strict=True)
    loaded = []
    for plant, gross, turbined, units in plants:
        flows = np.zeros((plant.members.shape[1], len(gross)))
        if plant.tables.plant.capacity_m3s:
            flows = best_unit_flows_m3s(plant, gross, turbined.clip(0), wary)
        if units is not None:
            pumps = recorded.by_period(np.asarray((units.ways < 0).any(axis=0))) > 0
            flows = np.where(pumps, recorded.by_period(units.flow_m3s), flows)
        loaded.append(flows)
    return Plan(tuple(loaded), recorded.by_period(recorded.spill_m3s))


def _with_assumed_start(week: Week, recorded: RecordedWeek, guess: Plan) -> Week:
    """Without unit data, the units that the first period needs are taken to be running already."""
    states = list(week.states)
    for index, plant in enumerate(week.river.plants):
        if recorded.units[index] is None:
            ways = zip(plant.units, guess.directions(index)[:, 0], strict=True)
            states[index] = states[index].model_copy(
                update={"running": tuple(u.name for u, way in ways if way)}
            )
    return replace(week, states=tuple(states))


def _offer_loading(best: Incumbent, guess: Plan) -> bool:
    """False if no loading so far takes the recorded flows within the rules."""
    best.offer(guess)
    best.offer_settled(fitted(best.week, dispatch_of(guess)), 0.02)
    return best.schedule is not None


def _charges_mwh(schedule: Schedule, plant: int) -> float:
    week = schedule.week
    starts, stops = schedule.started[plant].sum(axis=1), stopped(schedule, plant).sum(axis=1)
    return float(week.start_charges(plant) @ starts + week.stop_charges(plant) @ stops)


def _net_mwh(schedule: Schedule, plant: int) -> float:
    return float(schedule.week.hours @ schedule.power_mw[plant].sum(axis=0)) - _charges_mwh(schedule, plant)


def _operation(counted: Schedule, shown: Schedule, plant: int) -> Operation:
    return Operation(
        net_mwh=_net_mwh(counted, plant),
        starts=int(counted.started[plant].sum()),
        turbined_m3s=shown.plan.turbined_m3s[plant].round(2).tolist(),
        spill_m3s=shown.plan.spill_m3s[plant].round(2).tolist(),
        head_m=shown.inlet_head_m[plant].round(3).tolist(),
    )


def _plant(
    recorded: RecordedWeek, past: Replayed, reloaded: Schedule, best: Schedule, modes: Modes, gross_m: Floats
) -> PlantOutcome:
    index, plant, week = modes.plant, modes.tables.plant, best.week
    turbined, saved = past.hourly.turbined_m3s[index], None
    if recorded.units[index] is not None:
        charges = _charges_mwh(past.fine, index)
        saved = water_saved_hm3(modes, gross_m[index], past.power_mw[index], turbined, charges)
    return PlantOutcome(
        name=plant.name,
        has_units=bool(plant.units),
        recorded=_operation(past.fine, replay(week, past.hourly), index),
        reloaded_mwh=_net_mwh(past.fine if recorded.units[index] is None else reloaded, index),
        optimised=_operation(best, best, index),
        turbined_hm3=float(carried_hm3(week, turbined.clip(0)[None])[0]),
        water_saved_hm3=saved,
        meter=_meter(week.hours, past.power_mw[index], recorded.metered_mw[index]),
    )


def _meter(hours: Floats, model_mw: Floats, metered_mw: Floats) -> Meter | None:
    if not (read := np.isfinite(metered_mw)).any():
        return None
    hours, error = hours[read], (model_mw - metered_mw)[read]
    return Meter(
        hours=float(hours.sum()),
        metered_mwh=float(hours @ metered_mw[read]),
        error_mwh=float(hours @ error),
        squared_error_mw2h=float(hours @ error**2),
    )
