"""Sweep moves down the river until none gains, then settle the result on the exact physics."""

import contextlib
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.schedule.dispatch import from_tables
from hydrouc.schedule.incumbent import Incumbent
from hydrouc.schedule.paths import best_commitment
from hydrouc.schedule.search.moves import Move, moved
from hydrouc.schedule.search.operation import Operation, Valuer

_MOST_PASSING = 4
_FEW_PLANTS = 4


@dataclass(frozen=True)
class Pass:
    """Moves of one fineness; `Move` explains steps and work."""

    paired_steps: float
    single_steps: float
    work: float
    named: bool = False
    sweeps: int = 1  # at most; another follows only where the last one gained


def search(valuer: Valuer, outflow_m3s: Floats, passes: tuple[Pass, ...], clock: Clock) -> Operation:
    """The best operation found, also if the clock runs out."""
    river, now = valuer.week.river, valuer.operation(outflow_m3s)
    with contextlib.suppress(OutOfTimeError):
        for fineness in passes:
            restless = set(range(len(river.plants)))
            for sweep in range(fineness.sweeps):
                before = now
                for move in _moves(valuer, fineness):
                    if sweep and move.passing and len(river.plants) > _FEW_PLANTS:
                        continue  # on a long river these take the most time, and gain little twice
                    if restless.intersection(river.path_to_mouth(move.plant)[: move.passing + 2]):
                        clock.check()
                        now = moved(valuer, now, move)
                with np.errstate(invalid="ignore"):
                    restless = set(np.flatnonzero(now.values - before.values > 2e-3 * np.abs(now.values)))
    return now


def _moves(valuer: Valuer, fineness: Pass) -> list[Move]:
    river, moves = valuer.week.river, []
    # On a long horizon all the work allowed is used, since the volumes can stray further.
    work = fineness.work * min(1.0, (200 / valuer.week.periods) ** 0.4)
    for plant in river.upstream_first():
        below = len(river.path_to_mouth(plant)) - 1
        # Through the next plant; and through more, if their reservoirs can hold next to nothing.
        for passing in sorted({min(below, 1), _through_small(valuer, plant)} - {0}, reverse=True):
            moves.append(Move(plant, passing, fineness.paired_steps, work))
        moves.append(Move(plant, 0, fineness.single_steps, work, fineness.named))
    return moves


def _through_small(valuer: Valuer, plant: int) -> int:
    """How many plants in a row below this one hold less than a few hours of their own outflow."""
    river = valuer.week.river
    small = [
        np.ptp(river.plants[at].volume_hm3) < 0.02 * valuer.scales_m3s[at]
        for at in river.path_to_mouth(plant)[1:]
    ]
    return min([*small, False].index(False), _MOST_PASSING)


def offer(valuer: Valuer, found: Operation, best: Incumbent) -> None:
    week, modes, outflow = valuer.week, valuer.modes, found.outflow_m3s
    if (
        not best.offer_settled(from_tables(week, modes, outflow, found.commitment), 0.02)
        and best.last_violations
    ):
        # Some unit was allowed to lack a little water, and none could be found for it.
        best.offer_settled(from_tables(week, modes, outflow, best_commitment(week, modes, outflow)), 0.02)
