"""The kernel of a move: a best path whose state is (water released ahead of plan, running units).

The water is counted in whole steps of flow, so the balance stays exact. A *jump* is one period's
change of outflow, in steps. A *slot* is one choice of running units.
"""

from typing import NamedTuple

import numpy as np

from hydrouc.arrays import Floats, Ints, Singles
from hydrouc.kernels import inner_kernel, kernel

# Units may lack this share of their least flow, at a price: the tables know it only so well.
_LACK_SHARE = 2e-3
_BARRED = -1e30


class Gains(NamedTuple):
    """One plant's `OutflowTables` as a kernel takes them, with what power and any lack of water are worth."""

    heads_m: Floats
    step_m3s: float
    best_mw: Singles
    least_m3s: Floats
    least_mw: Floats
    most_m3s: Floats
    spill_m3s: Floats  # [(least, most), period]
    worth_per_mw: Floats  # [period]
    lack_price: float


class Lattice(NamedTuple):
    """The states, jumps and gains of one move's dynamic programme, as arrays for its kernel."""

    low: Ints  # [period + 1], the least and greatest state
    high: Ints
    end_share: float  # how far through a period its head is taken
    forebay_m: Floats  # [period, knot], over the states at that time from least to greatest
    held_gain: Floats  # [period, knot], of the reservoir that takes up the water
    state_gain: Singles  # [period + 1, state], of the volumes themselves; may have no states
    first_jump: Ints  # [period + 1], where each period begins in the next four arrays
    jumps: Ints
    outflow_m3s: Floats
    tailrace_m: Floats
    passing_gain: Floats  # [jump, slot], of the plants that pass the water on
    modes: Ints  # [period, slot], the moving plant's own
    charges: Floats  # [period, slot before, slot]
    block: int  # states over which a gain is taken as linear


@inner_kernel
def _gain(gains: Gains, t: int, mode: int, gross_m: float, outflow_m3s: float) -> tuple[float, bool]:
    """Return a period's gain, less the price of any lack of water; and whether the lack is small enough."""
    heads = gains.heads_m
    head, top = 0, len(heads) - 1
    while top - head > 1:
        middle = (head + top) // 2
        head, top = (middle, top) if heads[middle] <= gross_m else (head, middle)
    up = min(max((gross_m - heads[head]) / (heads[top] - heads[head]), 0.0), 1.0)
    usable = outflow_m3s - gains.spill_m3s[0, t]
    lack = (1 - up) * gains.least_m3s[mode, head] + up * gains.least_m3s[mode, top] - usable
    # More water than the units and the spillway can pass counts alike.
    most = (1 - up) * gains.most_m3s[mode, head] + up * gains.most_m3s[mode, top] + gains.spill_m3s[1, t]
    lack = max(lack, outflow_m3s - most)
    if gains.worth_per_mw[t] < 0:
        power = (1 - up) * gains.least_mw[mode, head] + up * gains.least_mw[mode, top]
    else:
        steps = min(max(usable / gains.step_m3s, 0.0), gains.best_mw.shape[2] - 1.000001)
        step, best = int(steps), gains.best_mw
        on = steps - step
        below = (1 - on) * best[mode, head, step] + on * best[mode, head, step + 1]
        power = (1 - up) * below + up * ((1 - on) * best[mode, top, step] + on * best[mode, top, step + 1])
    gain = gains.worth_per_mw[t] * power - gains.lack_price * max(lack, 0.0)
    return gain, lack <= _LACK_SHARE * outflow_m3s + 1e-6


@kernel
def gains_at(
    gains: Gains, periods: Ints, modes: Ints, gross_m: Floats, outflow_m3s: Floats, gated: bool
) -> Floats:
    """Return a plant's gain [point, slot] in `modes`. If `gated`, -inf where too much water lacks."""
    values = np.empty(modes.shape)
    for point in range(len(periods)):
        for slot in range(modes.shape[1]):
            gain, runs = _gain(gains, periods[point], modes[point, slot], gross_m[point], outflow_m3s[point])
            values[point, slot] = gain if runs or not gated else -np.inf
    return values


@inner_kernel
def _move_gain(
    gains: Gains, lattice: Lattice, t: int, slot: int, jump: int, state: int
) -> tuple[float, bool]:
    """Return the gain of one jump from one state, over all its plants; and whether the units can run."""
    share = lattice.end_share
    least = (1 - share) * lattice.low[t] + share * lattice.low[t + 1]
    most = (1 - share) * lattice.high[t] + share * lattice.high[t + 1]
    across = (state + share * lattice.jumps[jump] - least) / max(most - least, 0.5)
    place = across * (lattice.forebay_m.shape[1] - 1)
    knot = min(int(place), lattice.forebay_m.shape[1] - 2)
    on = place - knot
    forebay = (1 - on) * lattice.forebay_m[t, knot] + on * lattice.forebay_m[t, knot + 1]
    held = (1 - on) * lattice.held_gain[t, knot] + on * lattice.held_gain[t, knot + 1]
    gross_m = forebay - lattice.tailrace_m[jump]
    gain, runs = _gain(gains, t, lattice.modes[t, slot], gross_m, lattice.outflow_m3s[jump])
    return gain + held + lattice.passing_gain[jump, slot], runs


@inner_kernel
def _raise_to(target: Singles, source: Singles, gain: np.float32, slope: np.float32) -> None:
    """Raise each target[i] to source[i] + gain + slope * i, where that is greater."""
    for i in range(len(source)):
        value, so_far = source[i] + gain + slope * np.float32(np.int32(i)), target[i]
        target[i] = value if value > so_far else so_far


@inner_kernel
def best_jumps(gains: Gains, lattice: Lattice, ready: Singles, ended: Singles, path: Ints) -> bool:
    """Fill `path` [period] with the best jumps; False if the lattice has no path.

    `ready` [period, slot, state] is room for the best value with which a period can begin, and `ended`
    [slot, state], all 0, for that with which the latest can end.
    """
    periods, slots, _ = ready.shape
    low, high, flat = lattice.low, lattice.high, np.float32(0.0)
    for t in range(periods):
        count = high[t] - low[t] + 1
        top = np.float32(_BARRED)
        for slot in range(slots):
            for i in range(count):
                top = max(top, ended[slot, i])
                ready[t, slot, i] = _BARRED
        if top < _BARRED / 2:
            return False
        for slot in range(slots):
            for before in range(slots):
                # Taking off the best value keeps the numbers small enough for single precision.
                charge = np.float32(-top - lattice.charges[t, before, slot])
                _raise_to(ready[t, slot], ended[before, :count], charge, flat)
        for slot in range(slots):
            for i in range(high[t + 1] - low[t + 1] + 1):
                ended[slot, i] = _BARRED
            for jump in range(lattice.first_jump[t], lattice.first_jump[t + 1]):
                size = lattice.jumps[jump]
                state, last = max(low[t], low[t + 1] - size), min(high[t], high[t + 1] - size)
                if state > last or lattice.passing_gain[jump, slot] == -np.inf:
                    continue
                gain, runs = _move_gain(gains, lattice, t, slot, jump, state)
                while state <= last:
                    knot = min(state + lattice.block, last)
                    next_gain, next_runs = _move_gain(gains, lattice, t, slot, jump, knot)
                    stop = last + 1 if knot == last else knot
                    if runs or next_runs:
                        begun = ready[t, slot, state - low[t] : stop - low[t]]
                        slope = np.float32((next_gain - gain) / max(knot - state, 1))
                        _raise_to(ended[slot, state + size - low[t + 1] :], begun, np.float32(gain), slope)
                    state, gain, runs = stop, next_gain, next_runs
            for i in range(min(high[t + 1] - low[t + 1] + 1, lattice.state_gain.shape[1])):
                ended[slot, i] += lattice.state_gain[t + 1, i]

    state, after, top = low[periods], -1, np.float32(_BARRED)
    for slot in range(slots):
        for i in range(high[periods] - low[periods] + 1):
            if ended[slot, i] > top:
                state, top = low[periods] + i, ended[slot, i]
    for t in range(periods - 1, -1, -1):
        best, chosen = _BARRED / 2, -1
        for slot in range(slots):
            for jump in range(lattice.first_jump[t], lattice.first_jump[t + 1]):
                source = state - lattice.jumps[jump]
                if low[t] <= source <= high[t]:
                    gain, _ = _move_gain(gains, lattice, t, slot, jump, source)
                    value = ready[t, slot, source - low[t]] + gain
                    value -= lattice.charges[t + 1, slot, after] if after >= 0 else 0.0
                    if value > best:
                        best, chosen, path[t] = value, slot, lattice.jumps[jump]
        if chosen < 0:
            return False
        state, after = state - path[t], chosen
    return True
