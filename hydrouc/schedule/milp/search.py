"""Improve a commitment under every rule, by solving the MILP window after window and settling the result."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock
from hydrouc.river.routing import gross_heads_m
from hydrouc.river.schedule import Schedule
from hydrouc.river.week import Week
from hydrouc.schedule.incumbent import Incumbent
from hydrouc.schedule.linearised import ObjectiveScale
from hydrouc.schedule.milp.model import Approximation, BinaryColumns, SwitchingModel
from hydrouc.schedule.modes import worth_per_mw
from hydrouc.schedule.unit_flows import UnitFlows, fit_to_zones, unit_flows_of
from hydrouc.solvers.compiled import CompiledModel, Point, SolverError

# Units times periods. HiGHS solves this many quickly, and is slow on a few times more.
_WINDOW_CELLS = 300
_WINDOW_PERIODS = 24  # at least, so that a window sees a day's peak and its trough
_MARGIN_PERIODS = 12  # around a window, flows stay free to bring it water
_DIVE_PERIODS = 4  # a step of the dive rounds one binary of a plant in so many periods
_ROUND_UP_FROM, _NEARLY_ONE, _INTEGER_TOLERANCE = 0.3, 0.9, 1e-5  # a unit too many is easier to mend
_MOST_NODES, _WINDOW_NODES = 200, 10  # limits on nodes, not seconds, so that a run is repeatable
_MOST_REPAIRS = 9  # three at each trust radius
_GAP, _WINDOW_GAP = 2e-5, 1.5e-3  # shares of the objective
# Each pass that gains nothing confines the volumes more, so that heads are nearer to those assumed.
_TRUST_RADII = (1.0, 0.15, 0.03)
_OTHER_APPROXIMATIONS = (
    Approximation(widened_zones=True),
    Approximation(load=1.0),
    Approximation(load=0.3, widened_zones=True),
)
_Scope = Literal["cold", "faults", "all"]


def fits_one_window(week: Week) -> bool:
    """Whether the week is small enough for its MILP to be solved in one piece."""
    return week.periods * sum(len(plant.units) for plant in week.river.plants) <= _WINDOW_CELLS


def misses_demand(schedule: Schedule) -> bool:
    """Tell whether a schedule for a demand pays a penalty beyond rounding."""
    return schedule.week.objective == "demand" and schedule.penalties > 1e-2


def repair(start: UnitFlows, best: Incumbent, clock: Clock, cold_start: bool) -> None:
    """Find a first feasible schedule by passes of the MILP, and offer it to `best`.

    With `cold_start`, `start` gives only the heads, not the commitment.
    """
    now = start
    for number in range(_MOST_REPAIRS):
        # Each attempt goes on from the last, whose heads are nearer the truth.
        before = best.schedule
        approximation = Approximation(_TRUST_RADII[min(number // 3, len(_TRUST_RADII) - 1)])
        scope: _Scope = "cold" if cold_start and not number else "faults"
        now = _one_pass(now, best, clock, number, approximation, scope)
        if best.schedule is None:
            continue
        # A missed demand is no violation, but deserves passes of its own for as long as they gain.
        missed = misses_demand(best.schedule)
        stalled = before is not None and best.schedule.objective - before.objective < 1e-2
        if number and (stalled or not missed):
            return
        if not missed and not best.last_violations:
            return


def improve(best: Incumbent, clock: Clock, passes: int, patient: bool) -> None:
    """Offer `best` better schedules by passes of the MILP, until one gains nothing; if `patient`, three."""
    failures, tried = 0, list[UnitFlows]()
    for number in range(1, passes + 1):
        before = best.schedule
        assert before is not None
        # The MILP only approximates, and may keep preferring a commitment that settles no better.
        barred = tried if failures and fits_one_window(best.week) else []
        start, approximation = unit_flows_of(before.plan), Approximation(_TRUST_RADII[failures])
        tried.append(_one_pass(start, best, clock, number, approximation, "all", barred))
        assert best.schedule is not None
        size = float(np.abs(np.vstack(before.power_mw) * worth_per_mw(best.week)).sum())
        failures += best.schedule.objective - before.objective <= _GAP * size
        if failures == (len(_TRUST_RADII) if patient else 1):
            return


def explore(best: Incumbent, clock: Clock) -> None:
    """In a small week, look for commitments that the model misjudges at the best schedule's heads."""
    assert best.schedule is not None
    for approximation in _OTHER_APPROXIMATIONS:
        start = unit_flows_of(best.schedule.plan)
        found = _one_pass(start, best, clock, 1, approximation, "all")
        if (np.sign(np.vstack(found.flow_m3s)) != np.sign(np.vstack(start.flow_m3s))).any():
            # Good or not, that schedule has heads at which its neighbours are judged fairly.
            _one_pass(found, best, clock, 1, Approximation(), "all", [start])


def _one_pass(
    start: UnitFlows,
    best: Incumbent,
    clock: Clock,
    number: int,
    approximation: Approximation,
    scope: _Scope,
    barred: Sequence[UnitFlows] = (),
) -> UnitFlows:
    """Build and solve the MILP at `start`, polish the result, offer it to `best` and return it."""
    week, at = best.week, start.replayed(best.week)
    objective_scale = ObjectiveScale(week, gross_heads_m(week, start.outflow_m3s))
    model, found = (
        SwitchingModel(at, objective_scale, approximation, fits_one_window(week) or scope == "faults"),
        start,
    )
    for flows in barred:
        model.bar_commitment(flows)
    with contextlib.suppress(SolverError):
        if (values := _sweep(model, number, scope, objective_scale.merit(at).size, clock)) is not None:
            found = best.polisher.polish(fit_to_zones(week, model.unit_flows(values)))
            best.offer(found.plan(week))
    clock.check()
    return found


def _sweep(model: SwitchingModel, number: int, scope: _Scope, size: float, clock: Clock) -> Floats | None:
    """Solve the MILP by fix-and-optimise: one window's binaries are free at a time."""
    choices, compiled = model.choices, model.program.compile()
    windows = list(_windows(model.week, choices, number))
    gap, nodes = (_GAP, _MOST_NODES) if len(windows) == 1 else (_WINDOW_GAP / len(windows), _WINDOW_NODES)
    point, chosen = None, choices.now
    if scope == "cold" and len(windows) > 1:
        groups = choices.plants * model.week.periods + choices.periods // _DIVE_PERIODS
        if (point := dive_by_groups(compiled, choices.columns, groups, clock)) is not None:
            chosen = point.values[choices.columns].round()
    # First with no window, for the flows that the windows then hold fixed far from themselves.
    for window in [np.zeros(len(chosen), bool), *windows][point is not None :]:
        if point is not None and len(windows) > 1 and scope != "all":
            plants = np.unique(choices.plants[window])
            window &= _near_faults(model, point.values, plants, number)[choices.periods]
            if not window.any():
                continue
        limits = compiled.limits.copy()
        limits[:, choices.columns[~window]] = chosen[~window]
        if point is not None and len(windows) > 1:
            plants, periods = np.unique(choices.plants[window]), choices.periods[window]
            # A fault that outlasts a pass may need water from further off.
            margin = _MARGIN_PERIODS * 2 ** (number * (scope == "faults"))
            for plant, when, weights in model.weights:
                far = (when < periods.min() - margin) | (when > periods.max() + margin)
                far |= margin == _MARGIN_PERIODS and not _near(model.week, plant, plants)
                limits[:, weights[far]] = point.values[weights[far]]
        compiled.integer[choices.columns] = window
        found, _ = compiled.solve(limits, clock, gap * size, point, nodes)
        if found is not None:
            point, chosen = found, found.values[choices.columns].round()
        if clock.expired:
            break
    return None if point is None else point.values


def dive_by_groups(model: CompiledModel, binaries: Ints, groups: Ints, clock: Clock) -> Point | None:
    """Find a solution by rounding the greatest fraction in each of the `groups` [binary], again and again."""

    def round_greatest(limits: Floats, point: Point, fractional: Ints) -> tuple[Floats, Point | None]:
        shares = point.values[binaries]
        # Rounding a sliver down only moves it to an identical unit, so the greatest share goes first.
        ranked = fractional[np.argsort(-shares[fractional], kind="stable")]
        greatest = ranked[np.unique(groups[ranked], return_index=True)[1]]
        picked = np.union1d(greatest, np.flatnonzero(shares > _NEARLY_ONE))
        up = shares[picked] > _ROUND_UP_FROM
        limits[:, binaries[picked]] = up
        limits[:, binaries[np.isin(groups, groups[picked[~up]]) & (shares < _ROUND_UP_FROM)]] = 0.0
        return limits, model.relax(limits, clock, reduced=False)

    point = model.dive(binaries, round_greatest, clock, _INTEGER_TOLERANCE)
    model.unload()
    return point


def _near_faults(model: SwitchingModel, values: Floats, plants: Ints, number: int) -> Bools:
    """Mark the periods near a broken rule, within a minimum time and a reach that doubles with each pass."""
    week, faulty = model.week, np.zeros(model.week.periods + 1)
    for plant, fault in model.faults:
        if plant is None or _near(week, plant, plants):
            faulty[1:] += fault.at(values) > 1e-4
    units = (unit for plant in plants for unit in week.river.plants[plant].units)
    longest_hours = max((max(unit.min_up_hours, unit.min_down_hours) for unit in units), default=0.0)
    reach, periods = 2 * 2**number + int(longest_hours / week.step_hours), np.arange(week.periods)
    count = np.cumsum(faulty)
    return np.asarray(count[(periods + reach + 1).clip(max=week.periods)] > count[(periods - reach).clip(0)])


def _near(week: Week, plant: int, plants: Ints) -> bool:
    """Whether a plant is one of `plants`, or just above or below one."""
    network = week.river.network
    return not {plant, network.below(plant), *network.above(plant)}.isdisjoint(plants.tolist())


def _windows(week: Week, choices: BinaryColumns, number: int) -> Iterator[Bools]:
    """Yield masks that cover every binary once. Passes of odd `number` cut in other places."""
    if fits_one_window(week):
        yield np.ones(len(choices.now), bool)
        return
    units = np.array([len(plant.units) for plant in week.river.plants])
    order = np.array(week.river.network.upstream_first())
    span = min(max(_WINDOW_PERIODS, _WINDOW_CELLS // int(units.sum())), 2 * _WINDOW_PERIODS, week.periods)
    group = np.zeros(len(units), int)
    if units.sum() * span > _WINDOW_CELLS:
        shift = number % 2 * _WINDOW_CELLS // span // 2
        group[order] = (np.cumsum(units[order]) - 1 + shift) // (_WINDOW_CELLS // span)
    stretch = (choices.periods + (number % 2 * span // 2 if span < week.periods else 0)) // span
    label = stretch * (group.max() + 1) + group[choices.plants]
    for value in np.unique(label):
        yield label == value
