"""Local search by moves: one plant releases water sooner or later, and those below pass it on or hold it."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints, Singles
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.river.physics import gross_head_m, level_m
from hydrouc.river.routing import at_head_time, end_share, gross_heads_m, hm3_per_m3s, lengths, routes
from hydrouc.river.week import Week
from hydrouc.schedule.balance import add_balance, outflow_limits_m3s
from hydrouc.schedule.incumbent import Incumbent
from hydrouc.schedule.modes import Modes, availability_sets, best_commitment
from hydrouc.schedule.search.evaluator import TableEvaluator, ValuedOutflows
from hydrouc.schedule.search.lattice import Lattice, best_jumps
from hydrouc.schedule.unit_flows import ROUNDING_HM3, flows_from_tables
from hydrouc.solvers.interior import good_point
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear

_PIECES = 4  # of each plant's power curve; a start needs no more
_Change = Floats | float
_MOST_PASSING = 4  # plants that pass one move's water on; each slows it
_FEW_PLANTS = 4  # on a longer river, only the first sweep pairs plants
_POLISH_RADIUS = 0.02  # the polish starts with short steps, since the moves end near an optimum
_KNOTS = 33  # at which a period's head is computed; it is linear between them
_MOST_PAIRED_RUNGS = 6  # modes of each plant in a pair, whose slots are the product
_MOST_SLOTS = 32  # modes of a single plant; the work grows with their square


@dataclass(frozen=True)
class MoveResolution:
    """How finely, and how many times, the local search makes its moves; see `Move` for the fields."""

    paired_steps: float
    single_steps: float
    work: float
    by_combination: bool = False
    sweeps: int = 1  # at most; another follows only where the last one gained


@dataclass(frozen=True)
class Move:
    """One neighbourhood of the local search: a plant whose releases shift, and how finely.

    The first passing plant chooses its units along with the moving one; those below keep theirs.
    """

    plant: int
    passing: int  # how many plants below pass the water on; the next one, if any, holds it
    steps: float  # in the plant's capacity
    work: float  # for each period, about; it sets how far the volume may stray
    by_combination: bool = False  # every combination, instead of one for each number of units


def local_search(
    evaluator: TableEvaluator, outflow_m3s: Floats, passes: tuple[MoveResolution, ...], clock: Clock
) -> ValuedOutflows:
    """Improve the outflows by sweeps of moves down the river; return the best, also if time runs out."""
    river, now = evaluator.week.river, evaluator.evaluate(outflow_m3s)
    with contextlib.suppress(OutOfTimeError):
        for fineness in passes:
            restless = set(range(len(river.plants)))
            for sweep in range(fineness.sweeps):
                before = now
                for move in _moves(evaluator, fineness):
                    if sweep and move.passing and len(river.plants) > _FEW_PLANTS:
                        continue  # on a long river these take the most time, and gain little twice
                    if restless.intersection(river.network.path_to_mouth(move.plant)[: move.passing + 2]):
                        clock.check()
                        now = apply_move(evaluator, now, move)
                with np.errstate(invalid="ignore"):
                    restless = set(np.flatnonzero(now.values - before.values > 2e-3 * np.abs(now.values)))
    return now


def settle_and_offer(evaluator: TableEvaluator, found: ValuedOutflows, best: Incumbent) -> None:
    """Turn the local search's result into unit flows, polish them, and offer them to `best`."""
    week, modes, outflow = evaluator.week, evaluator.modes, found.outflow_m3s
    accepted = best.offer_polished(flows_from_tables(week, modes, outflow, found.commitment), _POLISH_RADIUS)
    if not accepted and best.last_violations:
        # Some unit was allowed to lack a little water, and none could be found for it.
        commitment = best_commitment(week, modes, outflow)
        best.offer_polished(flows_from_tables(week, modes, outflow, commitment), _POLISH_RADIUS)


def economic_outflow_m3s(
    week: Week, modes: list[Modes], steady_m3s: Floats, floor_m3s: Floats, clock: Clock
) -> Floats:
    """Return a start for the moves: the best outflows of a linear programme at the heads of `steady_m3s`.

    Moves reach only a few plants down the river. This sees all of it at once, though without starts.
    """
    program, gross = LinearProgram(), gross_heads_m(week, steady_m3s)
    scale = max(float(np.abs(modes[0].worth_per_mw).mean()), 1e-3)
    # Among equals, a full reservoir has the better head.
    full_gain = 1e-5 / week.periods
    balance = add_balance(program, week, np.array([floor_m3s, outflow_limits_m3s(week)[1]]), full_gain)
    for index, plant in enumerate(modes):
        balance.add_end_gain(program, index, scale)
        turbined = []
        for available, periods in availability_sets(week, index):
            if available:
                gross_m = float(gross[index, periods].mean())
                widths, slopes = _pieces(plant, gross_m, plant.allowed[:, periods[0]])
                gains = np.outer(plant.worth_per_mw[periods].clip(0), slopes) / scale
                pieces = program.columns(0.0, widths, gains)
                turbined.append(Linear.spread(week.periods, periods, pieces))
        program.require(Linear.total(week.periods, turbined) - Linear.of(balance.outflow[index]), high=0.0)
    values = good_point(program, clock)
    return steady_m3s if values is None else values[balance.outflow]


def _pieces(plant: Modes, gross_m: float, allowed: np.ndarray) -> tuple[Floats, Floats]:
    """Return the widths and falling slopes of a concave curve near the plant's best power."""
    heads = np.full(_PIECES + 1, gross_m)
    most = max(np.interp(gross_m, plant.outflow.heads_m, most) for most in plant.outflow.most_m3s[allowed])
    flows = np.linspace(0.0, max(most, 1e-3), _PIECES + 1)
    power = plant.outflow.best_at(heads, flows)[allowed].max(axis=0)
    # Chords from 0 that steepen are hours at a better flow, mixed with hours of rest.
    power = flows * np.maximum.accumulate((power / flows.clip(1e-9))[::-1])[::-1]
    # A slight fall makes the programme spread water evenly where nothing else decides.
    return np.diff(flows), np.sort(np.diff(power) / np.diff(flows))[::-1] * (1 - 2e-3 * np.arange(_PIECES))


def _moves(evaluator: TableEvaluator, fineness: MoveResolution) -> list[Move]:
    """List one sweep's moves, from upstream down."""
    river, moves = evaluator.week.river, []
    # On a long horizon all the work allowed is used, since the volumes can stray further.
    work = fineness.work * min(1.0, (200 / evaluator.week.periods) ** 0.4)
    for plant in river.network.upstream_first():
        below = len(river.network.path_to_mouth(plant)) - 1
        # Through the next plant; and through more, if their reservoirs can hold next to nothing.
        for passing in sorted({min(below, 1), _through_small(evaluator, plant)} - {0}, reverse=True):
            moves.append(Move(plant, passing, fineness.paired_steps, work))
        moves.append(Move(plant, 0, fineness.single_steps, work, fineness.by_combination))
    return moves


def _through_small(evaluator: TableEvaluator, plant: int) -> int:
    """Count the plants in a row below this one that hold less than a few hours of their own outflow."""
    river = evaluator.week.river
    below = river.network.path_to_mouth(plant)[1:]
    small = [np.ptp(river.plants[at].volume_hm3) < 0.02 * evaluator.scales_m3s[at] for at in below]
    return min([*small, False].index(False), _MOST_PASSING)


def apply_move(evaluator: TableEvaluator, now: ValuedOutflows, move: Move) -> ValuedOutflows:
    """Return the best outflows that the move reaches, or `now` if those are no better."""
    week, river = evaluator.week, evaluator.week.river
    path = river.network.path_to_mouth(move.plant)[: move.passing + 2]
    builder = _Builder(evaluator, now, move, path)
    if (lattice := builder.lattice()) is None:
        return now
    jumps = np.zeros(week.periods, np.int64)
    ready = np.empty((*lattice.modes.shape, int((lattice.high - lattice.low).max()) + 1), np.float32)
    ended = np.zeros(ready.shape[1:], np.float32)
    if not best_jumps(evaluator.gains[move.plant], lattice, ready, ended, jumps) or not jumps.any():
        return now
    outflow, change = now.outflow_m3s.copy(), builder.step_m3s * jumps
    for plant in path[: move.passing + 1]:
        outflow[plant] += change
        change = routes(week)[plant].arrivals_m3s(change)
    above = (upper for plant in path for upper in river.network.above(plant))
    changed = sorted({*path, *(upper for upper in above if river.plants[upper].tailrace.backwater)})
    trial = evaluator.evaluate(outflow, now, changed)
    return trial if trial.values[changed].sum() > now.values[changed].sum() else now


@dataclass(frozen=True, eq=False)
class Timing:
    """When the water that one plant releases reaches one below. A moment is a number of periods gone."""

    earliest: Ints  # [moment below]: what has arrived by then lies between the releases by these two moments
    latest: Ints
    period: Ints  # [period of release]: the one in which most of it arrives; past the week if none

    def moments(self) -> Iterator[Ints]:
        """Yield arrays [moment below] that together name every moment above that bears on each."""
        for offset in range(int((self.latest - self.earliest).max()) + 1):
            yield np.minimum(self.earliest + offset, self.latest)

    def periods(self) -> Iterator[tuple[Ints, Ints]]:
        """Yield (periods above, periods below), until every pair that shares water is named."""
        first, after = self.earliest[:-1], self.latest[1:]
        for offset in range(int((after - first).max())):
            below = np.flatnonzero(first + offset < after)
            yield first[below] + offset, below


def timings(week: Week, path: list[int]) -> dict[int, Timing]:
    """Return when the first plant's water reaches each plant of a path down the river."""
    edges, rounding = week.edges_hours, 1e-9 * week.step_hours
    earliest = latest = np.arange(len(edges))
    found, lag = {}, 0.0
    for plant in path:
        middles = (edges[:-1] + edges[1:]) / 2
        found[plant] = Timing(earliest, latest, np.searchsorted(edges, middles + lag) - 1)
        hop = routes(week)[plant].reach.travel_hours
        earliest = earliest[(np.searchsorted(edges, edges - hop + rounding) - 1).clip(0)]
        latest, lag = latest[np.searchsorted(edges, edges - hop - rounding)], lag + hop
    return found


def ladder(modes: Modes, commitment: Ints, most: int) -> Ints:
    """Return for each number of units the mode nearest to the commitment, then the best; [period, rung].

    Of more than `most` rungs the nearest are kept. -1 stands for none.
    """
    counts, members = modes.members.sum(axis=1), modes.members.astype(float)
    rank = np.argsort(modes.tables.merit_order(range(members.shape[1])))
    changes = counts[commitment][:, None] + counts - 2 * members[commitment] @ members.T
    distance = np.where(modes.allowed.T, changes + (members @ rank) / (1 + rank.sum()), np.inf)
    sizes = np.unique(counts)
    rungs = np.column_stack([np.where(counts == size, distance, np.inf).argmin(axis=1) for size in sizes])
    away = np.where(counts[rungs] == sizes, np.take_along_axis(distance, rungs, axis=1), np.inf)
    # The fewest and the most units are natural choices however far they are.
    usable = np.isfinite(away)
    extreme = usable & ((usable.cumsum(axis=1) == 1) | (usable.cumsum(axis=1) == usable.sum(axis=1)[:, None]))
    order = np.argsort(np.where(extreme, away.clip(max=1.0), away), axis=1, kind="stable")[:, :most]
    return np.where(np.take_along_axis(usable, order, axis=1), np.take_along_axis(rungs, order, axis=1), -1)


def slot_charges(modes: Modes, slots: Ints, before: int | None) -> Floats:
    """Return the charges [period, slot before, slot], from the mode `before` or else the week's first."""
    charges = modes.switch_charge[np.roll(slots, 1, axis=0)[:, :, None], slots[:, None, :]]
    charges[0] = (modes.first_charge if before is None else modes.switch_charge[before])[slots[0]]
    return charges


def _block(states_in_head_step: float) -> int:
    """Return how many states share one linear gain: in vectors of 32 if it can, as a remainder is slow."""
    states = int(np.clip(1.5 * states_in_head_step, 1, 256))
    return states if states < 16 else 32 * round(states / 32 + 0.01)


class _Builder:
    """Builds a move's lattice, as if each period's water arrived all in one period."""

    def __init__(self, evaluator: TableEvaluator, now: ValuedOutflows, move: Move, path: list[int]) -> None:
        self.evaluator = evaluator
        self.week = evaluator.week
        self.now = now
        self.move = move
        step_m3s = evaluator.scales_m3s[move.plant] / move.steps
        self.cell_hm3 = step_m3s * hm3_per_m3s(self.week)
        self.step_m3s: Floats = step_m3s / lengths(self.week)  # [period]
        self.passers = path[1 : move.passing + 1]
        self.holder = path[-1] if len(path) > move.passing + 1 else None
        self.timing = timings(self.week, path)

    def lattice(self) -> Lattice | None:
        """Return the move's lattice, or None if the water has no room to move."""
        index, now, plant = self.move.plant, self.now, self.week.river.plants[self.move.plant]
        own, partner, charges = self._slots()
        slots, (least, most) = own.shape[1], self._jump_limits()
        low, high = self._states(max(8, int(self.move.work / (slots * (slots + self.move.steps)) / 2)), least)
        if (low == high).all():
            return None
        periods, jumps = self._jumps(low, high, least, most)
        outflow = now.outflow_m3s[index, periods] + self.step_m3s[periods] * jumps
        ends = at_head_time(self.week, np.array([low, high], dtype=float))
        released_hm3 = self.cell_hm3 * np.linspace(ends[0], ends[1], _KNOTS, axis=1)
        forebay = level_m(plant.forebay, now.head_volume_hm3[index, :, None] - released_hm3)
        rise_m = np.abs(np.diff(forebay)) / np.maximum(np.diff(released_hm3), 1e-12) * self.cell_hm3
        heads = self.evaluator.gains[index].heads_m
        barred = self._barred(index, periods, jumps, own[periods])
        return Lattice(
            low=low,
            high=high,
            end_share=end_share(self.week),
            forebay_m=np.ascontiguousarray(forebay),
            held_gain=np.ascontiguousarray(self._held_gain(released_hm3)),
            state_gain=self._state_gain(low, high),
            first_jump=np.searchsorted(periods, np.arange(self.week.periods + 1)),
            jumps=jumps,
            outflow_m3s=outflow,
            tailrace_m=level_m(plant.tailrace, outflow) + now.backwater_m[index, periods],
            passing_gain=np.where(barred, -np.inf, self._passing_gain(periods, jumps, partner)),
            modes=np.ascontiguousarray(own.clip(0)),
            charges=np.ascontiguousarray(charges),
            block=_block((heads[-1] - heads[-2]) / max(rise_m.max(), 1e-9)) if plant.units else 32,
        )

    def _slots(self) -> tuple[Ints, Ints | None, Floats]:
        """Return the plant's and its partner's modes [period, slot], -1 for none, and their charges."""
        modes, commitment = self.evaluator.modes[self.move.plant], self.now.commitment[self.move.plant]
        if not self.passers:
            own = ladder(modes, commitment, _MOST_SLOTS)
            if self.move.by_combination and len(modes.members) <= _MOST_SLOTS:
                own = np.where(modes.allowed.T, np.arange(len(modes.members)), -1)
            return own, None, slot_charges(modes, own, None)
        below, periods = self.passers[0], self.week.periods
        seen, theirs = self.timing[below].period.clip(max=periods - 1), self.evaluator.modes[below]
        own = ladder(modes, commitment, _MOST_PAIRED_RUNGS)
        other = ladder(theirs, self.now.commitment[below], _MOST_PAIRED_RUNGS)[seen]
        charges = slot_charges(theirs, other, self.now.commitment[below, seen[0] - 1] if seen[0] else None)
        both = slot_charges(modes, own, None)[:, :, None, :, None] + charges[:, None, :, None, :]
        own, other = np.repeat(own, other.shape[1], axis=1), np.tile(other, own.shape[1])
        return own, other, both.reshape(periods, own.shape[1], -1)

    def _jump_limits(self) -> tuple[Ints, Ints]:
        """Return the least and greatest jump [period] that the limits on outflow allow."""
        room = np.full((2, self.week.periods), 1e9)
        for plant in (self.move.plant, *self.passers):
            spare = self.evaluator.outflow_limits_m3s[:, plant] - self.now.outflow_m3s[plant]
            spare[0] *= -1
            for above, below in self.timing[plant].periods():
                for side in (0, 1):
                    np.minimum.at(room[side], above, spare[side, below])
        down, up = np.floor(room.clip(0) / self.step_m3s + 1e-7).astype(np.int64)
        return -down, up

    def _states(self, reach: int, least_jumps: Ints) -> tuple[Ints, Ints]:
        """Return the least and greatest state [period + 1] that the limits on volume allow."""
        room = self.evaluator.limits_hm3 - self.now.volume_hm3
        room += np.array([-ROUNDING_HM3, ROUNDING_HM3])[:, None, None]
        high, low = -room[:, self.move.plant]
        if self.holder is not None:
            for moments in self.timing[self.holder].moments():
                np.maximum.at(low, moments, room[0, self.holder])
                np.minimum.at(high, moments, room[1, self.holder])
        low = np.ceil(low / self.cell_hm3).clip(-reach, 0)
        high = np.floor(high / self.cell_hm3).clip(0, reach)
        low[0] = high[0] = 0
        # A state can fall no faster than the outflow can be cut.
        spare = np.r_[0, np.cumsum(-least_jumps)]
        low = np.maximum.accumulate(low + spare) - spare
        high = np.minimum.accumulate((high + spare)[::-1])[::-1] - spare
        return low.astype(np.int64), high.astype(np.int64)

    def _jumps(self, low: Ints, high: Ints, least: Ints, most: Ints) -> tuple[Ints, Ints]:
        """List the (period, jump) pairs to try: all that units can take, then a thinning choice of spills."""
        room = self.evaluator.scales_m3s[self.move.plant] - self.now.outflow_m3s[self.move.plant]
        for below in self.passers[:1]:
            seen = self.timing[below].period.clip(max=len(room) - 1)
            room = np.maximum(room, self.evaluator.scales_m3s[below] - self.now.outflow_m3s[below, seen])
        room = np.minimum(room, 2 * self.evaluator.scales_m3s[self.move.plant])
        full = np.ceil(room / self.step_m3s).astype(np.int64)
        least, most = np.maximum(least, low[1:] - high[:-1]), np.minimum(most, high[1:] - low[:-1])
        doublings = math.ceil(math.log(2.0 + (most - full).max().clip(0), 1.35))
        spills = np.unique((1.35 ** np.arange(doublings)).astype(np.int64))
        pinned = (low[1:] == high[1:]) | (low[:-1] == high[:-1])  # then only one jump fits each state
        top = np.where(pinned, most, np.minimum(full, most))
        periods = np.repeat(np.arange(self.week.periods), (top - least + 1).clip(0))
        jumps = least[periods] + np.arange(len(periods)) - np.searchsorted(periods, periods)
        rare = np.column_stack([full[:, None] + spills, np.tile([-1, 0, 1], (len(full), 1)), most])
        fits = (rare > top[:, None]) & (rare >= least[:, None]) & (rare <= most[:, None])
        periods, jumps = np.r_[periods, np.nonzero(fits)[0]], np.r_[jumps, rare[fits]]
        order = np.argsort(periods, kind="stable")
        return periods[order], jumps[order]

    def _gain(
        self, plant: int, periods: Ints, modes: Ints, more_hm3: _Change, more_m3s: _Change, gated: bool
    ) -> Floats:
        """Return a plant's gain in given periods and modes, with more volume and more outflow."""
        now, outflow = self.now, self.now.outflow_m3s[plant, periods] + more_m3s
        volume, backwater = now.head_volume_hm3[plant, periods] + more_hm3, now.backwater_m[plant, periods]
        gross = gross_head_m(self.week.river.plants[plant], volume, outflow, backwater)
        return self.evaluator.gain(plant, periods, modes, gross, outflow, gated)

    def _passing_gain(self, periods: Ints, jumps: Ints, partner: Ints | None) -> Floats:
        """Return the gain [jump, slot] of the plants that pass the water on."""
        total = np.zeros((len(jumps), 1 if partner is None else partner.shape[1]))
        for plant in self.passers:
            inside = np.flatnonzero(self.timing[plant].period[periods] < self.week.periods)
            released, then = periods[inside], self.timing[plant].period[periods[inside]]
            modes = self.now.commitment[plant, then, None]
            if partner is not None and plant == self.passers[0]:
                modes = partner[released]
            gain = self._gain(plant, then, modes.clip(0), 0.0, self.step_m3s[released] * jumps[inside], True)
            gain *= (self.week.hours[released] / self.week.hours[then])[:, None]
            total[inside] += np.where(self._barred(plant, then, jumps[inside], modes), -np.inf, gain)
        return total

    def _barred(self, plant: int, periods: Ints, jumps: Ints, modes: Ints) -> Bools:
        """Mark the [jump, slot] not to try: no mode, or in a paired move new spill beside idle units."""
        if not self.passers:
            return modes < 0
        choices, step_m3s = self.evaluator.modes[plant], self.step_m3s[periods]
        most_m3s = choices.members @ np.array([unit.flow_m3s[1] for unit in choices.tables.plant.units])
        available_m3s = np.where(choices.allowed, most_m3s[:, None], 0.0).max(axis=0)[periods]
        outflow = self.now.outflow_m3s[plant, periods] + step_m3s * jumps
        free = (jumps == 0) | (choices.worth_per_mw[periods] < 0) | (outflow > available_m3s)
        limit = np.maximum(most_m3s[modes], self.evaluator.outflow_limits_m3s[0, plant, periods, None])
        return np.asarray((modes < 0) | (~free[:, None] & ((outflow - step_m3s)[:, None] > limit)))

    def _held_gain(self, released_hm3: Floats) -> Floats:
        """Return the gain [period, knot] of the plant whose reservoir takes up the water."""
        gain = np.zeros(released_hm3.shape)
        if self.holder is not None:
            arrival = self.timing[self.holder].period
            inside = np.flatnonzero(arrival < self.week.periods)
            then = np.repeat(arrival[inside], _KNOTS)
            modes = self.now.commitment[self.holder, then, None]
            held = self._gain(self.holder, then, modes, released_hm3[inside].ravel(), 0.0, False)
            ratio = self.week.hours[inside] / self.week.hours[arrival[inside]]
            gain[inside] = held.reshape(-1, _KNOTS) * ratio[:, None]
        return gain

    def _state_gain(self, low: Ints, high: Ints) -> Singles:
        """Return the worth of the volumes themselves, [period + 1, state]; no states if they have none."""
        reservoirs = [(self.move.plant, -1.0), *([] if self.holder is None else [(self.holder, 1.0)])]
        moments = self.evaluator.valued_moments
        valued = [(plant, sign, moment) for plant, sign in reservoirs for moment in moments(plant)]
        gain = np.zeros((len(low), int((high - low).max()) + 1 if valued else 0), np.float32)
        for plant, sign, moment in valued:
            at, volume = self.timing[plant].latest[moment], self.now.volume_hm3[plant, moment]
            volumes = volume + sign * self.cell_hm3 * np.arange(low[at], high[at] + 1)
            gains = self.evaluator.volume_gain(plant, moment, np.r_[volume, volumes])
            gain[at, : len(volumes)] += gains[1:] - gains[0]
        return gain
