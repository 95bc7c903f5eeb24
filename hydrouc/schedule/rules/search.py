"""Improve a commitment under every rule, by solving the MILP window after window and settling the result."""

import contextlib
from collections.abc import Iterator

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.clock import Clock
from hydrouc.river.heads import gross_heads_m
from hydrouc.river.week import Week
from hydrouc.schedule.dispatch import Dispatch, dispatch_of, fitted
from hydrouc.schedule.incumbent import Incumbent
from hydrouc.schedule.merit import Worth
from hydrouc.schedule.rules.model import Choices, SwitchingModel
from hydrouc.solvers.integer import maximise_whole
from hydrouc.solvers.linear import SolverError

# Units times periods. HiGHS solves this many quickly, and is slow on a few times more.
_WINDOW_CELLS = 300
_WINDOW_PERIODS = 24
_MOST_NODES = 200
_GAP = 2e-5
# Each pass that gains nothing confines the volumes more, so that heads are nearer to those assumed.
_STRAYS = (1.0, 0.15, 0.03)


def fits_one_window(week: Week) -> bool:
    return week.periods * sum(len(plant.units) for plant in week.river.plants) <= _WINDOW_CELLS


def improve(start: Dispatch, best: Incumbent, clock: Clock, afresh: bool, more_passes: int = 0) -> None:
    """Offer what is found to `best`. With `afresh`, only the heads are taken from `start`, not its commitment."""
    week, now, failures = best.week, start, 0
    worth = Worth(week, gross_heads_m(week, start.outflow_m3s))
    whole_week = fits_one_window(week)
    for number in range(12):
        if best.schedule is not None and not whole_week and number >= 2 + more_passes:
            break
        at, before = now.replayed(week), best.schedule
        model = SwitchingModel(at, worth, _STRAYS[failures])
        size = worth.merit(at).size
        values = None
        with contextlib.suppress(SolverError):
            values = _sweep(model, number, afresh and number == 0, _GAP * size, clock)
        if values is not None:
            now = best.settler.settle(fitted(week, model.dispatch(values)))
            best.offer(now.plan(week))
        clock.check()
        if best.schedule is None:
            # Still infeasible: go on from here, whose heads are nearer the truth.
            failures = min(number // 3, len(_STRAYS) - 1)
            continue
        if before is not None and best.schedule.objective - before.objective <= _GAP * size * worth.scale:
            failures += 1
            if failures == len(_STRAYS):
                break
        # A first pass starts from other heads than the best schedule's, and its result deserves a second.
        if number or not best.last_violations:
            now = dispatch_of(best.schedule.plan)


def _sweep(model: SwitchingModel, number: int, afresh: bool, gap: float, clock: Clock) -> Floats | None:
    """Free one window's choices at a time. If `afresh`, those of later windows are relaxed, else fixed."""
    choices, (columns, rows), matrix = model.choices, model.program.bounds(), model.program.matrix()
    windows = list(_windows(model.week, choices, number))
    chosen, undecided = choices.now, np.full(len(choices.now), afresh)
    values = None
    for window in windows if afresh else [np.zeros(len(chosen), bool), *windows]:
        undecided &= ~window
        limits, fixed = columns.copy(), ~(window | undecided)
        limits[:2, choices.columns[fixed]] = chosen[fixed]
        start = None if afresh else values
        found = maximise_whole(
            limits, rows, matrix, choices.columns[window], clock, gap / len(windows), _MOST_NODES, start
        )
        if found is not None:
            values, chosen = found.values, found.values[choices.columns].round()
        elif afresh:
            return None
        if clock.expired and not undecided.any():
            break
    return values


def _windows(week: Week, choices: Choices, number: int) -> Iterator[Bools]:
    """Every choice once. Passes of odd `number` cut the periods and the plants in other places."""
    if fits_one_window(week):
        yield np.ones(len(choices.now), bool)
        return
    units = np.array([len(plant.units) for plant in week.river.plants])
    order = np.array(week.river.upstream_first())
    span = min(max(_WINDOW_PERIODS, _WINDOW_CELLS // int(units.sum())), week.periods)
    group = np.zeros(len(units), int)
    if units.sum() * span > _WINDOW_CELLS:
        group[order] = (np.cumsum(units[order]) - 1 + number % 2 * _WINDOW_CELLS // span // 2) // (
            _WINDOW_CELLS // span
        )
    stretch = (choices.periods + (number % 2 * span // 2 if span < week.periods else 0)) // span
    label = stretch * (group.max() + 1) + group[choices.plants]
    for value in np.unique(label):
        yield label == value
