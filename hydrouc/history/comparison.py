"""Evaluate one recorded week three ways: as it was run, best loaded at the same flows, and optimised."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.history.outcome import MeterSums, PlantOperation, PlantOutcome, WeekOutcome
from hydrouc.history.recorded_week import HOUR_SECONDS, RecordedWeek
from hydrouc.history.terms import ComparisonTerms, at_fixed_flows, fair_week, with_room_to_spill
from hydrouc.river.audit import Rule, Violation, audit
from hydrouc.river.physics import HM3_PER_M3S_HOUR, unit_inlets_m, unit_power_mw
from hydrouc.river.routing import gross_heads_m
from hydrouc.river.rule_set import solver_for
from hydrouc.river.rules.base import Solver
from hydrouc.river.schedule import Plan, Schedule, carried_hm3, plant_power_mw, replay, stopped
from hydrouc.river.solution import Solution
from hydrouc.river.week import Week
from hydrouc.river.zones import may_run
from hydrouc.schedule.incumbent import Incumbent
from hydrouc.schedule.milp.search import repair
from hydrouc.schedule.modes import Modes, best_path, plant_modes
from hydrouc.schedule.run import solve
from hydrouc.schedule.unit_flows import UnitFlows, best_unit_flows_m3s, fit_to_zones, split_m3s, unit_flows_of
from hydrouc.tables.combinations import PlantTables
from hydrouc.tables.grid import locate
from hydrouc.tables.store import TableStore

# By the amount's unit. A record's own rounding breaks limits by less.
_NOISE = {"m3/s": 0.1, "MW": 0.05, "hm3": 0.01, "m": 0.005}
_POWER_SHARE = 1e-4  # by which the power may be missed


@dataclass(frozen=True, eq=False)
class ReplayedRecord:
    """A recorded week simulated by the model. `fine` keeps the record's step: means hide the loading."""

    fine: Schedule
    hourly: Plan
    power_mw: Floats  # [plant, period], the means of `fine`
    breaches: list[str]


def _replay_record(recorded: RecordedWeek, assumed: Schedule) -> ReplayedRecord:
    """Simulate and audit a recorded week. Plants without unit data run as in `assumed`."""
    week, periods = replace(recorded.week, states=assumed.week.states), recorded.step_periods
    flows, spills = [], recorded.spill_m3s.copy()
    for index, units in enumerate(recorded.units):
        flows.append(assumed.plan.flow_m3s[index][:, periods] if units is None else units.flow_m3s)
        if units is None:
            spills[index] = assumed.plan.spill_m3s[index, periods]
    hourly = Plan(tuple(map(recorded.by_period, flows)), recorded.by_period(spills))
    found = [(each, week) for each in audit(week, hourly)]
    if len(periods) == week.periods or all(units is None for units in recorded.units):
        fine = replay(week, hourly)
        return ReplayedRecord(fine, hourly, plant_power_mw(fine), _breach_sentences(found))
    fine = replay(_week_at_record_step(recorded, week), Plan(tuple(flows), spills))
    found = [(each, week) for each, _ in found if each.unit is None]
    found += [(each, fine.week) for each in audit(fine.week, fine.plan) if each.unit is not None]
    return ReplayedRecord(fine, hourly, recorded.by_period(plant_power_mw(fine)), _breach_sentences(found))


def _week_at_record_step(recorded: RecordedWeek, week: Week) -> Week:
    periods, seconds = recorded.step_periods, recorded.step_edges_seconds
    into_period = seconds[:-1] - HOUR_SECONDS * week.edges_hours[periods]
    hours = np.diff(seconds) / HOUR_SECONDS
    return replace(
        week,
        times=tuple(
            week.times[period] + timedelta(seconds=round(late))
            for period, late in zip(periods.tolist(), into_period.tolist(), strict=True)
        ),
        step_hours=float(np.median(hours)),
        durations_hours=hours,
        inflow_m3s=week.inflow_m3s[:, periods],
        series={key: values[periods] for key, values in week.series.items()},
    )


def _breach_sentences(found: list[tuple[Violation, Week]]) -> list[str]:
    """Describe the violations that exceed the record's noise, in a sentence for each plant and rule."""
    groups: dict[tuple[str | None, Rule], list[Violation]] = defaultdict(list)
    steps_hours = {}
    for each, week in found:
        final = each.rule in (Rule.FINAL_VOLUME_LOW, Rule.FINAL_VOLUME_HIGH)
        if not final and abs(each.amount) > _NOISE.get(each.amount_unit, 0.0):
            groups[each.plant, each.rule].append(each)
            steps_hours[each.plant, each.rule] = week.step_hours
    lines = []
    for (plant, rule), group in groups.items():
        units = sorted({each.unit for each in group if each.unit is not None})
        place = f"{plant}, unit{'s' * (len(units) > 1)} {', '.join(units)}" if units else plant
        times = {each.time for each in group if each.time is not None}
        worst = f"{max(abs(each.amount) for each in group):.3g} {group[0].amount_unit}".rstrip()
        lines.append(
            f"{place}: {rule} for {len(times) * steps_hours[plant, rule]:.3g} h, by up to {worst}, "
            f"first at {min(times).isoformat()}."
        )
    return lines


def _water_saved_hm3(
    modes: Modes, gross_m: Floats, power_mw: Floats, turbined_m3s: Floats, recorded_charges_mwh: float
) -> float:
    """Return the water that the best loading saves at the recorded power and heads, starts paid in water.

    An hour whose power no set of units gives exactly keeps its recorded flow.
    """
    week, plant = modes.week, modes.tables.plant
    generates = (power_mw > 0) & (turbined_m3s > 0)
    if not generates.any():
        return 0.0
    mw_per_m3s = float(week.hours @ (power_mw * generates)) / float(week.hours @ (turbined_m3s * generates))
    needed = _needed_m3s(modes, gross_m, power_mw * generates)
    # Too much power or too little is a last resort, dearer than any start.
    last_resort_m3s = 10 * plant.capacity_m3s + modes.members.sum(axis=1)[:, None]
    cost_m3s = np.where(np.isfinite(needed), needed, last_resort_m3s)
    commitment = best_path(modes, np.where(modes.allowed, -mw_per_m3s * week.hours * cost_m3s, -np.inf))[0]
    flow = needed[commitment, np.arange(week.periods)]
    flow = np.where(np.isfinite(flow), flow, turbined_m3s.clip(0))
    for _ in range(6):  # from the tables onto the exact physics
        flows = split_m3s(modes, commitment, gross_m, flow)
        inlets = unit_inlets_m(plant, gross_m, flows)
        units = list(zip(plant.units, flows, inlets, strict=True))
        given = np.sum([unit_power_mw(*at) for at in units], axis=0)
        flow = flow * np.divide(power_mw, given, out=np.ones(len(given)), where=given > 0).clip(0.9, 1.1)
    sound = np.all([may_run(*at) | (at[1] == 0) for at in units], axis=0)
    sound &= generates & (np.abs(given - power_mw) <= _POWER_SHARE * power_mw)
    charges_mwh = modes.first_charge[commitment[0]]
    charges_mwh = charges_mwh + modes.switch_charge[commitment[:-1], commitment[1:]].sum()
    saved = week.hours @ ((turbined_m3s - flow) * sound) + (recorded_charges_mwh - charges_mwh) / mw_per_m3s
    # The recorded loading is itself a way to give that power.
    return max(HM3_PER_M3S_HOUR * float(saved), 0.0)


def _needed_m3s(modes: Modes, gross_m: Floats, power_mw: Floats) -> Floats:
    """Return the flow, [mode, period], that gives this power by the tables; inf where the mode cannot."""
    tables, rows = modes.outflow, np.arange(len(modes.members))[:, None]
    head, up = locate(tables.heads_m, gross_m)

    def power_at(step: np.ndarray) -> Floats:
        lower, upper = tables.best_mw[rows, head, step], tables.best_mw[rows, head + 1, step]
        return np.asarray((1 - up) * lower + up * upper)

    low = np.zeros((len(rows), len(gross_m)), np.int64)
    high = low + tables.best_mw.shape[2] - 1
    while (high - low > 1).any():
        middle = (low + high) // 2
        enough = power_at(middle) >= power_mw * (1 - _POWER_SHARE)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    below, above = power_at(low), power_at(high)
    flow = tables.step_m3s * (low + ((power_mw - below) / (above - below).clip(1e-9)).clip(0, 1))
    reaches = (above >= power_mw * (1 - _POWER_SHARE)) & (tables.least_at(gross_m)[1] <= power_mw + 1e-6)
    return np.where(reaches, flow, np.inf)


@dataclass(frozen=True, eq=False)
class ComparedWeek:
    """The comparison of one week, with its optimised schedule."""

    outcome: WeekOutcome
    solution: Solution


def compare_week(
    recorded: RecordedWeek,
    terms: ComparisonTerms,
    store: TableStore,
    clock: Clock,
    gap: float | None,
    fingerprint: str,
) -> ComparedWeek:
    """Replay, reload and optimise a recorded week. Raises NoScheduleError, or OutOfTimeError at the start."""
    week, said = fair_week(recorded, terms)
    turbined, spill = recorded.by_period(recorded.turbined_m3s), recorded.by_period(recorded.spill_m3s)
    gross = gross_heads_m(week, turbined + spill)
    tables = [PlantTables(plant, store, clock) for plant in week.river.plants]
    modes = [plant_modes(week, at, own) for at, own in enumerate(tables)]
    guess = _best_loading(recorded, gross, modes, wary=False)
    week = _with_assumed_start(week, recorded, guess)
    reloading = Incumbent(at_fixed_flows(week, turbined, spill), clock)
    if not _offer_loading(reloading, guess):
        _offer_loading(reloading, _best_loading(recorded, gross, modes, wary=True))
    if reloading.schedule is None and solver_for(week) is Solver.MILP_REPAIR:
        repair(unit_flows_of(guess), reloading, clock, cold_start=False)
    past = _replay_record(recorded, reloading.schedule or replay(week, guess))
    reloading.offer(past.hourly)
    reloaded = reloading.schedule or replay(week, guess)

    start = Incumbent(week, clock)
    if not any([start.offer(reloaded.plan), start.offer(past.hourly)]):
        nearest = fit_to_zones(week, UnitFlows(turbined + spill, reloaded.plan.flow_m3s))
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
        plants=tuple(_plant_outcome(recorded, past, reloaded, solution.schedule, it, gross) for it in modes),
        assumptions=(*recorded.assumptions, *said),
        breaches=tuple(past.breaches),
    )
    return ComparedWeek(outcome, solution)


def _best_loading(recorded: RecordedWeek, gross_m: Floats, modes: list[Modes], wary: bool) -> Plan:
    """Load the recorded flows on the best units, by the tables. Periods with pumping stay as recorded."""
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
    """Return the week with the first period's units already running, where there are no unit data."""
    states = list(week.states)
    for index, plant in enumerate(week.river.plants):
        if recorded.units[index] is None:
            ways = zip(plant.units, guess.directions(index)[:, 0], strict=True)
            running = tuple(unit.name for unit, way in ways if way)
            states[index] = states[index].model_copy(update={"running": running})
    return replace(week, states=tuple(states))


def _offer_loading(best: Incumbent, guess: Plan) -> bool:
    """Offer a loading, as it is and polished. Returns whether any loading so far keeps the rules."""
    best.offer(guess)
    best.offer_polished(fit_to_zones(best.week, unit_flows_of(guess)), 0.02)
    return best.schedule is not None


def _switch_charges_mwh(schedule: Schedule, plant: int) -> float:
    week = schedule.week
    starts, stops = schedule.started[plant].sum(axis=1), stopped(schedule, plant).sum(axis=1)
    return float(week.start_charges(plant) @ starts + week.stop_charges(plant) @ stops)


def _net_energy_mwh(schedule: Schedule, plant: int) -> float:
    return float(schedule.week.hours @ schedule.power_mw[plant].sum(axis=0)) - _switch_charges_mwh(
        schedule, plant
    )


def _plant_operation(counted: Schedule, shown: Schedule, plant: int) -> PlantOperation:
    return PlantOperation(
        net_mwh=_net_energy_mwh(counted, plant),
        starts=int(counted.started[plant].sum()),
        turbined_m3s=shown.plan.turbined_m3s[plant].round(2).tolist(),
        spill_m3s=shown.plan.spill_m3s[plant].round(2).tolist(),
        head_m=shown.inlet_head_m[plant].round(3).tolist(),
    )


def _plant_outcome(
    recorded: RecordedWeek,
    past: ReplayedRecord,
    reloaded: Schedule,
    best: Schedule,
    modes: Modes,
    gross_m: Floats,
) -> PlantOutcome:
    index, plant, week = modes.plant, modes.tables.plant, best.week
    turbined, saved = past.hourly.turbined_m3s[index], None
    if recorded.units[index] is not None:
        charges = _switch_charges_mwh(past.fine, index)
        saved = _water_saved_hm3(modes, gross_m[index], past.power_mw[index], turbined, charges)
    return PlantOutcome(
        name=plant.name,
        has_units=bool(plant.units),
        recorded=_plant_operation(past.fine, replay(week, past.hourly), index),
        reloaded_mwh=_net_energy_mwh(past.fine if recorded.units[index] is None else reloaded, index),
        optimised=_plant_operation(best, best, index),
        turbined_hm3=float(carried_hm3(week, turbined.clip(0)[None])[0]),
        water_saved_hm3=saved,
        meter=_meter_sums(week.hours, past.power_mw[index], recorded.metered_mw[index]),
    )


def _meter_sums(hours: Floats, model_mw: Floats, metered_mw: Floats) -> MeterSums | None:
    if not (read := np.isfinite(metered_mw)).any():
        return None
    hours, error = hours[read], (model_mw - metered_mw)[read]
    return MeterSums(
        hours=float(hours.sum()),
        metered_mwh=float(hours @ metered_mw[read]),
        error_mwh=float(hours @ error),
        squared_error_mw2h=float(hours @ error**2),
    )
