"""A move: one plant releases water sooner or later, and the plants below pass it on or hold it."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.river.physics import level_m
from hydrouc.river.water import delayed, delays, hm3_per_m3s, midpoints
from hydrouc.schedule.dispatch import ROUNDING_HM3
from hydrouc.schedule.modes import Modes
from hydrouc.schedule.refine.lattice import Lattice, best_jumps
from hydrouc.schedule.refine.operation import Operation, Valuer

_KNOTS = 33
_MOST_PAIRED_RUNGS = 6
_MOST_SLOTS = 32


@dataclass(frozen=True)
class Move:
    """The first passing plant chooses its units along with the moving one; those below keep theirs."""

    plant: int
    passing: int  # how many plants below pass the water on; the next one, if any, holds it
    steps: float  # in the plant's capacity
    work: float  # for each period, about; it sets how far the volume may stray
    named: bool = False  # every combination, instead of one for each number of units


def moved(valuer: Valuer, now: Operation, move: Move) -> Operation:
    """The best operation that the move reaches, or `now` if that is no better."""
    week = valuer.week
    path = week.river.path_to_mouth(move.plant)[: move.passing + 2]
    step_m3s = _capacity_m3s(valuer, move.plant) / move.steps
    lattice = _Builder(valuer, now, move, path, step_m3s).lattice()
    width = int((lattice.high - lattice.low).max()) + 1
    jumps = np.zeros(week.periods, np.int64)
    ready = np.empty((*lattice.modes.shape, width), np.float32)
    ended = np.zeros(ready.shape[1:], np.float32)
    if (
        width == 1
        or not best_jumps(valuer.gains[move.plant], lattice, ready, ended, jumps)
        or not jumps.any()
    ):
        return now
    outflow, change = now.outflow_m3s.copy(), step_m3s * jumps.astype(float)
    for plant in path[: move.passing + 1]:
        outflow[plant] += change
        change = delayed(week, plant, change)
    trial = valuer.operation(outflow, now, path)
    return trial if trial.values[path].sum() > now.values[path].sum() else now


def _capacity_m3s(valuer: Valuer, plant: int) -> float:
    return sum(unit.flow_m3s[1] for unit in valuer.week.river.plants[plant].units)


def _block(states_in_head_step: float) -> int:
    """Whole vectors of 32 where possible: the remainder of a loop runs several times slower."""
    states = int(np.clip(1.5 * states_in_head_step, 1, 256))
    return states if states < 16 else 32 * round(states / 32 + 0.01)


def ladder(modes: Modes, commitment: Ints, most: int) -> Ints:
    """[period, rung]: for each number of units, the mode that takes the fewest changes, then the best."""
    counts, members = modes.members.sum(axis=1), modes.members
    rank = np.argsort(modes.tables.merit_order(range(members.shape[1])))
    distance = (members[commitment][:, None] != members).sum(axis=2) + (members @ rank) / (1 + rank.sum())
    distance = np.where(modes.allowed.T, distance, np.inf)
    rungs = np.column_stack(
        [np.where(counts == count, distance, np.inf).argmin(axis=1) for count in np.unique(counts)]
    )
    away = np.take_along_axis(distance, rungs, axis=1)
    away[counts[rungs] != np.unique(counts)] = np.inf
    # Stopping altogether is a natural choice however far it is.
    order = np.argsort(np.where(np.isfinite(away) & (counts[rungs] == 0), 1.0, away), axis=1, kind="stable")[
        :, :most
    ]
    usable = np.isfinite(np.take_along_axis(away, order, axis=1))
    return np.where(usable, np.take_along_axis(rungs, order, axis=1), -1)


class _Builder:
    def __init__(self, valuer: Valuer, now: Operation, move: Move, path: list[int], step_m3s: float) -> None:
        self.valuer, self.week, self.now, self.move, self.step_m3s = valuer, valuer.week, now, move, step_m3s
        self.cell_hm3 = step_m3s * hm3_per_m3s(self.week)
        self.passers = path[1 : move.passing + 1]
        self.holder = path[-1] if len(path) > move.passing + 1 else None
        # How the water's arrival at each plant is spread over the periods after its release.
        self.spread = {move.plant: np.ones(1)}
        for above, below in pairwise(path):
            shares = np.zeros(delays(self.week, above)[-1][0] + 1)
            shares[[lag for lag, _ in delays(self.week, above)]] = [
                share for _, share in delays(self.week, above)
            ]
            self.spread[below] = np.convolve(self.spread[above], shares)

    def lattice(self) -> Lattice:
        plant = self.week.river.plants[self.move.plant]
        own, partner, charges = self._slots()
        slots = own.shape[1]
        low, high = self._states(max(8, int(self.move.work / (slots * (slots + self.move.steps)) / 2)))
        periods, jumps = self._jumps(low, high)
        outflow = self.now.outflow_m3s[self.move.plant, periods] + self.step_m3s * jumps
        ends = midpoints(np.array([low, high], dtype=float))
        released_hm3 = self.cell_hm3 * np.linspace(ends[0], ends[1], _KNOTS, axis=1)
        forebay = level_m(
            plant.forebay, midpoints(self.now.volume_hm3[self.move.plant])[:, None] - released_hm3
        )
        rise_m = np.abs(np.diff(forebay)) / np.maximum(np.diff(released_hm3), 1e-12) * self.cell_hm3
        heads = self.valuer.gains[self.move.plant].heads_m
        barred = self._barred(self.move.plant, periods, jumps, own[periods])
        return Lattice(
            low=low,
            high=high,
            forebay_m=np.ascontiguousarray(forebay),
            held_gain=np.ascontiguousarray(self._held_gain(released_hm3)),
            first_jump=np.searchsorted(periods, np.arange(self.week.periods + 1)),
            jumps=jumps,
            outflow_m3s=outflow,
            tailrace_m=level_m(plant.tailrace, outflow),
            passing_gain=np.where(barred, -np.inf, self._passing_gain(periods, jumps, partner)),
            modes=np.ascontiguousarray(own.clip(0)),
            charges=np.ascontiguousarray(charges),
            block=_block((heads[-1] - heads[-2]) / max(rise_m.max(), 1e-9)),
        )

    def _lag(self, plant: int) -> int:
        """The lattice takes the whole arrival at its commonest delay; the result is valued exactly."""
        return int(self.spread[plant].argmax())

    def _slots(self) -> tuple[Ints, Ints | None, Floats]:
        """The plant's and its partner's modes [period, slot], -1 for none, and the charges between slots."""
        modes, commitment = self.valuer.modes[self.move.plant], self.now.commitment[self.move.plant]
        if not self.passers:
            own = ladder(modes, commitment, _MOST_SLOTS)
            if self.move.named and len(modes.members) <= _MOST_SLOTS:
                own = np.where(modes.allowed.T, np.arange(len(modes.members)), -1)
            return own, None, _charges(modes, own, None)
        own = ladder(modes, commitment, _MOST_PAIRED_RUNGS)
        below, lag, periods = self.passers[0], self._lag(self.passers[0]), self.week.periods
        seen = (np.arange(periods) + lag).clip(max=periods - 1)
        other = ladder(self.valuer.modes[below], self.now.commitment[below], _MOST_PAIRED_RUNGS)[seen]
        before = self.now.commitment[below, min(lag, periods) - 1] if lag else None
        both = (
            _charges(modes, own, None)[:, :, None, :, None]
            + _charges(self.valuer.modes[below], other, before)[:, None, :, None, :]
        )
        slots = own.shape[1] * other.shape[1]
        return (
            np.repeat(own, other.shape[1], axis=1),
            np.tile(other, own.shape[1]),
            both.reshape(periods, slots, slots),
        )

    def _states(self, reach: int) -> tuple[Ints, Ints]:
        """The least and greatest state, [period + 1]."""
        room = (self.valuer.limits_hm3 - self.now.volume_hm3) + np.array([-ROUNDING_HM3, ROUNDING_HM3])[
            :, None, None
        ]
        high, low = -room[:, self.move.plant]
        if self.holder is not None:
            for lag in np.flatnonzero(self.spread[self.holder][: self.week.periods + 1]):
                under, over = room[:, self.holder, lag:]
                low[: len(under)], high[: len(over)] = (
                    np.maximum(low[: len(under)], under),
                    np.minimum(high[: len(over)], over),
                )
        low, high = (
            np.ceil(low / self.cell_hm3).clip(-reach, 0),
            np.floor(high / self.cell_hm3).clip(0, reach),
        )
        # A state can fall no faster than the outflow can be cut.
        spare = np.r_[0, np.cumsum(-self._least_jumps())]
        low = np.maximum.accumulate(low + spare) - spare
        high = np.minimum.accumulate((high + spare)[::-1])[::-1] - spare
        return low.astype(np.int64), high.astype(np.int64)

    def _least_jumps(self) -> Ints:
        spare = np.full(self.week.periods, np.inf)
        for plant in (self.move.plant, *self.passers):
            room = self.now.outflow_m3s[plant] - self.valuer.floor_m3s[plant]
            for lag in np.flatnonzero(self.spread[plant][: self.week.periods]):
                spare[: len(room) - lag] = np.minimum(spare[: len(room) - lag], room[lag:])
        return np.asarray(-np.floor(spare.clip(0) / self.step_m3s + 1e-7), dtype=np.int64)

    def _jumps(self, low: Ints, high: Ints) -> tuple[Ints, Ints]:
        """Every jump that units can take, then a thinning choice of spills; as (period, jump) pairs."""
        plants = (self.move.plant, *self.passers[:1])
        room = np.max(
            [_capacity_m3s(self.valuer, plant) - self.now.outflow_m3s[plant] for plant in plants], axis=0
        )
        full = np.ceil(room / self.step_m3s).clip(max=2 * self.move.steps).astype(np.int64)
        least, most = np.maximum(self._least_jumps(), low[1:] - high[:-1]), high[1:] - low[:-1]
        spills = np.unique(
            1.35 ** np.arange(math.ceil(math.log(2.0 + (most - full).max().clip(0), 1.35)))
        ).astype(np.int64)
        pinned = (low[1:] == high[1:]) | (low[:-1] == high[:-1])  # then only one jump fits each state
        top = np.where(pinned, most, np.minimum(full, most))
        counts = (top - least + 1).clip(0)
        periods = np.repeat(np.arange(self.week.periods), counts)
        jumps = least[periods] + np.arange(len(periods)) - np.searchsorted(periods, periods)
        rare = np.hstack([full[:, None] + spills, np.tile([-1, 0, 1], (len(full), 1))])
        fits = (rare > top[:, None]) & (rare >= least[:, None]) & (rare <= most[:, None])
        periods, jumps = np.r_[periods, np.nonzero(fits)[0]], np.r_[jumps, rare[fits]]
        order = np.argsort(periods, kind="stable")
        return periods[order], jumps[order]

    def _passing_gain(self, periods: Ints, jumps: Ints, partner: Ints | None) -> Floats:
        total = np.zeros((len(jumps), 1 if partner is None else partner.shape[1]))
        for plant in self.passers:
            inside = np.flatnonzero(periods + self._lag(plant) < self.week.periods)
            then = periods[inside] + self._lag(plant)
            free = partner is not None and plant == self.passers[0]
            modes = (
                partner[periods[inside]]
                if partner is not None and free
                else self.now.commitment[plant, then, None]
            )
            outflow = self.now.outflow_m3s[plant, then] + self.step_m3s * jumps[inside]
            gain = self.valuer.gain(
                plant, then, modes.clip(0), midpoints(self.now.volume_hm3[plant])[then], outflow
            )
            total[inside] += np.where(self._barred(plant, then, jumps[inside], modes), -np.inf, gain)
        return total

    def _barred(self, plant: int, periods: Ints, jumps: Ints, modes: Ints) -> Bools:
        """[jump, slot]. To save time, a move through several plants tries no new spill beside idle units."""
        if not self.passers:
            return modes < 0
        choices, now_m3s = self.valuer.modes[plant], self.now.outflow_m3s[plant, periods]
        most_m3s = choices.members @ [unit.flow_m3s[1] for unit in choices.tables.plant.units]
        available_m3s = np.where(choices.allowed, most_m3s[:, None], 0.0).max(axis=0)[periods]
        outflow = now_m3s + self.step_m3s * jumps
        free = (jumps == 0) | (choices.worth_per_mw[periods] < 0) | (outflow > available_m3s)
        limit = np.maximum(most_m3s[modes], self.valuer.floor_m3s[plant, periods, None]) + self.step_m3s
        return np.asarray((modes < 0) | (~free[:, None] & (outflow[:, None] > limit)))

    def _held_gain(self, released_hm3: Floats) -> Floats:
        gain = np.zeros(released_hm3.shape)
        if self.holder is not None and (lag := self._lag(self.holder)) < self.week.periods:
            then = np.repeat(np.arange(lag, self.week.periods), _KNOTS)
            volume = midpoints(self.now.volume_hm3[self.holder])[then] + released_hm3.ravel()[: len(then)]
            modes, outflow = (
                self.now.commitment[self.holder, then, None],
                self.now.outflow_m3s[self.holder, then],
            )
            gain.ravel()[: len(then)] = self.valuer.gain(
                self.holder, then, modes, volume, outflow, gated=False
            )[:, 0]
        return gain


def _charges(modes: Modes, slots: Ints, before: int | None) -> Floats:
    """[period, slot before, slot]"""
    charges = modes.switch_charge[np.roll(slots, 1, axis=0)[:, :, None], slots[:, None, :]]
    charges[0] = (modes.first_charge if before is None else modes.switch_charge[before])[slots[0]]
    return charges
