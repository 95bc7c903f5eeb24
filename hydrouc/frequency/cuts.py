"""Planes over the bearable loss: the most MW that the machines left running can lose within the nadir.

Doubling every count, power, reserve and the load doubles that loss, so its tangent planes pass through 0,
and each speaks for every period and every outage. They lie above it if it is concave. It nearly is: a plane
is lifted over the sampled states at which it is not.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.clock import Clock
from hydrouc.frequency.banks import IdenticalUnits, others_mw, power_ranges_mw
from hydrouc.frequency.machines import most_reserve_mw
from hydrouc.frequency.simulator import Contingencies, Simulator
from hydrouc.frequency.swing import COUNT, POWER, RESERVE
from hydrouc.system.model import Grid, System

_SAMPLING_WORK = 24_000  # states times banks
_DRAWS = 6  # for each state that is wanted
_MOST_CHANGED = 8  # banks, on average, that a far sample changes
_AT_ONCE = 500  # states tested between two looks at the clock
_TRIALS = 300  # trial cuts: enough for a percentile of their lifts
_PADDING = 2.0  # on a lift, for the states that were not sampled
_NOTICED = 2e-4  # of the loss; less than that is the error of the finite differences
_ALLOWED_EXCESS = 1e-3  # of the loss, in the test


@dataclass(frozen=True)
class SampledTest:
    """The result of testing the nadir cuts on states that none was fitted to."""

    states: int
    failed: int  # those that bear more than a cut allows
    worst_mw: float  # by how much


def sampled_states(
    system: System,
    banks: Sequence[IdenticalUnits],
    counts: Floats,
    power_mw: Floats,
    load_mw: Floats,
    seed: int,
) -> Contingencies:
    """Draw random states after an outage, from near these `counts` and `power_mw` to far off."""
    random, wanted = np.random.default_rng(seed), int(np.clip(_SAMPLING_WORK // len(banks), 400, 4000))
    size = _DRAWS * wanted
    periods, shape = random.integers(len(load_mw), size=size), (size, len(banks))
    low, top = (each.T[periods] for each in power_ranges_mw(banks))

    def some() -> Bools:
        share = min(_MOST_CHANGED / len(banks), 1.0)
        return np.asarray(random.random(shape) < random.random((size, 1)) * share)

    changed = some()
    drawn = random.integers([bank.count + 1 for bank in banks], size=shape)
    count = np.where(changed, drawn, counts.T[periods]) * (top > 0)
    most, least = load_mw[periods] - others_mw(system)[:, periods]
    least, most = np.maximum(least, (count * low).sum(axis=1)), np.minimum(most, (count * top).sum(axis=1))
    # Units sit at their limits more often than between them.
    loaded = low + (top - low) * random.uniform(-0.2, 1.1, shape).clip(0, 1)
    power = np.where(some() | (counts.T[periods] == 0), loaded, power_mw.T[periods]).clip(low, top)
    # All move towards one of their limits, until they meet the demand.
    given = (count * power).sum(axis=1)
    lacking = given.clip(least, np.maximum(least, most)) - given
    room = np.where(lacking[:, None] > 0, top - power, power - low)
    power = (power + room * (lacking / (count * room).sum(axis=1).clip(1e-9))[:, None]).clip(low, top)
    lost = (random.random(shape) * (count > 0)).argmax(axis=1)
    left = (count - (np.arange(len(banks)) == lost[:, None])).clip(0)
    reserve = np.minimum(top - power, [most_reserve_mw(bank.dynamics) for bank in banks])
    cases = Contingencies(np.stack([left, power, reserve], axis=1), load_mw[periods], np.zeros(size))
    return cases[np.flatnonzero(least <= most + 1e-6)[:wanted]]


class NadirCuts:
    """The pool of linear cuts that limit the loss to what the remaining machines bear within the nadir.

    A cut allows its weights x the totals left, by_load x the load, its lift, and `away_mw` for each bank
    whose count is not that of its home. Counts are written in slots, one for each count of each bank.
    """

    def __init__(
        self, banks: Sequence[IdenticalUnits], grid: Grid, nadir_hz: float, largest_mw: float
    ) -> None:
        self.simulator, self.nadir_hz = Simulator([bank.dynamics for bank in banks], grid), nadir_hz
        self._fall_hz, self._largest_mw = grid.nominal_hz - nadir_hz, largest_mw
        self._most_mw = np.array([most_reserve_mw(bank.dynamics) for bank in banks])
        self.weights: Floats = np.zeros((0, 3, len(banks)))
        self.first_slots = np.cumsum([0, *(bank.count + 1 for bank in banks)])
        self.homes: Floats = np.zeros((0, self.first_slots[-1]))  # [cut, slot]; none for fractional counts
        self.by_load, self.lift_mw, self.away_mw = np.zeros((3, 0))
        self.assume = False  # whether any cut is a tangent; those of the settled frequency are exact
        self._least_lifts_mw: Floats = np.zeros(2)
        self._known = Contingencies(self.weights, *np.zeros((2, 0)))

    def __len__(self) -> int:
        return len(self.by_load)

    def _settled(self, cases: Contingencies) -> tuple[Floats, float]:
        """Return the exact plane of the loss after which the frequency settles at the limit."""
        weights, droop_mw = np.zeros(cases.states.shape), self.simulator.gain_mw_per_hz * self._fall_hz
        weights[:, RESERVE] = cases.states[:, RESERVE] < droop_mw
        weights[:, COUNT] = droop_mw * (1 - weights[:, RESERVE])
        grid = self.simulator.grid
        return weights, grid.load_damping * self._fall_hz / grid.nominal_hz

    def _bearable_mw(self, cases: Contingencies) -> tuple[Floats, Floats]:
        """Return the largest loss that keeps the limit within the window, and once settled."""
        weights, by_load = self._settled(cases)
        settled = (weights * cases.totals).sum(axis=(1, 2)) + by_load * cases.load_mw
        return self.simulator.bearable_mw(cases, self.nadir_hz), settled

    def _measured(self, samples: Contingencies) -> Contingencies:
        """Return the samples with the largest loss that each can bear as its loss."""
        loss_mw = np.minimum(*self._bearable_mw(samples)).clip(max=self._largest_mw)
        return Contingencies(samples.states, samples.load_mw, loss_mw)

    def fit_lifts(self, samples: Contingencies) -> None:
        """Keep the samples over which later cuts are lifted, and set the least lift from trial cuts."""
        self._known = known = self._measured(samples)
        binding = np.flatnonzero((known.loss_mw > 0) & (known.loss_mw < self._largest_mw))
        weights, loads, homes, swings = self.tangents(known[binding[:_TRIALS]])
        if swings.any():
            self._least_lifts_mw = np.percentile(self._lifts(weights, loads, homes)[:, swings], 97, axis=1)

    def add(self, cases: Contingencies) -> None:
        """Add to the pool one cut that touches the bearable loss at each case."""
        weights, loads, homes, swings = self.tangents(cases)
        self.assume |= bool(swings.any())
        lift, away = self._least_lifts_mw
        least = np.where(homes.any(axis=1), [[lift], [away]], [[lift + 2 * away], [0.0]])
        least[0] = np.maximum(least[0], _NOTICED * cases.loss_mw)  # by which the plane itself may be off
        lifts = np.maximum(self._lifts(weights, loads, homes), least) * swings
        self.weights = np.concatenate([self.weights, weights])
        self.homes = np.concatenate([self.homes, homes])
        self.by_load = np.r_[self.by_load, loads]
        self.lift_mw, self.away_mw = np.hstack([[self.lift_mw, self.away_mw], lifts])

    def tangents(self, cases: Contingencies, local: bool = False) -> tuple[Floats, Floats, Floats, Bools]:
        """Return each case's tangent plane (weights, by_load, home), and whether the swing sets it.

        A `local` plane holds only in its case's period, since it counts on that period's greatest powers.
        """
        window, settled = self._bearable_mw(cases)
        weights, by_load = self._settled(cases)
        loads, swings = np.full(len(cases), by_load), window < settled
        # Without inertia nothing is bearable and there is no slope, so the plane is taken beside that state.
        states = cases.states[swings]
        states[:, COUNT] = states[:, COUNT].clip(0.05 * (window[swings] <= 0)[:, None])
        near = Contingencies(states, cases.load_mw[swings], window[swings])
        if not near.loss_mw.all():
            near = Contingencies(states, near.load_mw, self.simulator.bearable_mw(near, self.nadir_hz))
        slopes = self.simulator.gradients(near)
        per_mw = 1 / (-slopes.by_loss).clip(1e-12)
        tangents, by_loads = slopes.by_totals * per_mw[:, None, None], slopes.by_load * per_mw
        # The model may hold less reserve than a unit has, and must not gain by that.
        harm = tangents[:, RESERVE].clip(max=0)
        by_headroom = harm * local * (states[:, RESERVE] < self._most_mw)  # which more power takes away
        tangents[:, COUNT] += harm * states[:, RESERVE] + by_headroom * states[:, POWER]
        tangents[:, POWER] -= by_headroom
        tangents[:, RESERVE] = tangents[:, RESERVE].clip(0)
        tangents[np.abs(tangents) < 1e-6] = 0.0
        allowed_mw = (tangents * near.totals).sum(axis=(1, 2)) + by_loads * near.load_mw
        touching = near.loss_mw / allowed_mw.clip(1e-12)
        weights[swings], loads[swings] = tangents * touching[:, None, None], by_loads * touching
        return weights, loads, self._slots(cases), swings

    def _slots(self, cases: Contingencies) -> Floats:
        """Encode each case's counts as 0 or 1 by slot; all 0 if a count is fractional."""
        counts, slots = cases.states[:, COUNT], np.zeros((len(cases), self.first_slots[-1]))
        whole = np.flatnonzero((np.abs(counts - counts.round()) < 1e-6).all(axis=1))
        slots[whole[:, None], self.first_slots[:-1] + counts[whole].round().astype(int)] = 1.0
        return slots

    def _lifts(self, weights: Floats, by_load: Floats, homes: Floats) -> Floats:
        """Return how far each cut must be raised to clear the samples, at its home and away from it."""
        known = self._known
        planes_mw = np.tensordot(weights, known.totals, ((1, 2), (1, 2))) + by_load[:, None] * known.load_mw
        above = known.loss_mw * (1 - _NOTICED) - planes_mw
        away = homes.sum(axis=1, keepdims=True) - homes @ self._slots(known).T
        lift = np.where(away == 0, above, 0.0).max(axis=1, initial=0.0)
        further = ((above - lift[:, None]) / away.clip(1)).max(axis=1, initial=0.0)
        return np.array([_PADDING * lift, _PADDING * further])

    def allowed_mw(
        self, totals: Floats, load_mw: Floats, slots: Floats, lifted: float = 1.0, first: int = 0
    ) -> Floats:
        """Return the loss that each cut from `first` on allows in each case, [cut, case]."""
        homes, away = self.homes[first:], self.away_mw[first:, None]
        rest = lifted * self.lift_mw[first:, None] + away * homes.sum(axis=1, keepdims=True)
        weights = self.weights[first:].reshape(len(homes), totals[0].size)
        planes = np.hstack([weights, self.by_load[first:, None], -away * homes, rest])
        cases = np.column_stack([totals.reshape(len(totals), -1), load_mw, slots, np.ones(len(totals))])
        return np.asarray(planes @ cases.T)

    def test(self, samples: Contingencies, clock: Clock) -> SampledTest:
        """Count the samples that bear more than a cut allows; of one batch at least, if time is up."""
        states, failed, worst_mw = 0, 0, 0.0
        while states < len(samples) and not (states and clock.expired):
            some = self._measured(samples[states : states + _AT_ONCE])
            allowed = self.allowed_mw(some.totals, some.load_mw, self._slots(some))
            beyond = (some.loss_mw - allowed).max(axis=0, initial=0.0)
            states, worst_mw = states + len(some), max(worst_mw, float(beyond.max()))
            failed += int((beyond > _ALLOWED_EXCESS * some.loss_mw + 1e-6).sum())
        return SampledTest(states, failed, worst_mw)
