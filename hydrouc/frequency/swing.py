"""The kernels: the frequency of one grid after it loses some power.

`fall` is the frequency's drop as a fraction of nominal. `models` are [machine, field]. A `state` is
[(count, power, reserve), machine]: how many of each machine are left, and the MW of one of them.
`grid` is (load damping, load inertia in s, window in s).
"""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.kernels import inner_kernel, kernel

FIELDS = 18
RATING, INERTIA, GAIN, HYDRO, LEAD_1, LEAD_2, RATE_1, RATE_2 = range(8)  # 1 / droop and 1 / lag, or 0
WATER, TEMPORARY_DROOP, RESET, FILTER, SERVO, GATE_SPEED, TURBINE_GAIN, TURBINE_DAMPING, NO_LOAD = range(
    8, 17
)
DROOP = 17
COUNT, POWER, RESERVE = range(3)

_LONGEST_STEP_S = 0.1
_MOST_STEPS = 400_000
_LEAST_GATE = 0.01
# A gate can reach its greatest speed within the first step, and an error made there stays in its opening.
_FIRST_STEPS, _PARTS = 3, 6
_GHOST = 1e-3  # of a machine that does not run, so that its worth can be measured
_NUDGE = 1e-4


@inner_kernel
def _stored_mws(models: Floats, state: Floats, grid: Floats, load_mw: float) -> float:
    stored = grid[1] * load_mw
    for at in range(len(models)):
        stored += state[COUNT, at] * models[at, INERTIA] * models[at, RATING]
    return float(stored)


@inner_kernel
def _first_gate(models: Floats, state: Floats, at: int) -> float:
    return float(state[POWER, at] / (models[at, RATING] * models[at, TURBINE_GAIN]) + models[at, NO_LOAD])


@inner_kernel
def _step_s(models: Floats, state: Floats, grid: Floats, load_mw: float) -> float:
    """No longer than the shortest lag, and a small part of the swing's own period."""
    step, direct, second, third = _LONGEST_STEP_S, grid[0] * load_mw, 0.0, 0.0
    for at in range(len(models)):
        if state[COUNT, at] <= 0:
            continue
        size = state[COUNT, at] * models[at, RATING]
        if models[at, HYDRO] > 0:
            loop = 1 + models[at, DROOP] / models[at, TEMPORARY_DROOP]
            step = min(step, models[at, FILTER] / loop * 1.2, models[at, SERVO])
            step = min(step, _first_gate(models, state, at) * models[at, WATER] / 2)
            direct += size * models[at, TURBINE_DAMPING]
            second += 2 * size * models[at, TURBINE_GAIN] / models[at, TEMPORARY_DROOP] / models[at, SERVO]
        elif models[at, GAIN]:
            rate_1, rate_2, gain = models[at, RATE_1], models[at, RATE_2], size * models[at, GAIN]
            pass_1 = models[at, LEAD_1] * rate_1 if rate_1 else 1.0
            pass_2 = models[at, LEAD_2] * rate_2 if rate_2 else 1.0
            step = min(step, 1 / max(rate_1, rate_2, 1.0))
            direct += gain * pass_1 * pass_2
            second += gain * (pass_1 * rate_2 + pass_2 * rate_1)
            third += gain * rate_1 * rate_2
    inertia = max(2 * _stored_mws(models, state, grid, load_mw), 1e-9)
    step = min(step, 0.25 / (direct / inertia + np.sqrt(second / inertia) + np.cbrt(third / inertia) + 1e-9))
    return float(grid[2] / min(np.ceil(grid[2] / step), _MOST_STEPS))


@inner_kernel
def _response_mw(models: Floats, state: Floats, fall: float, inner: Floats, rates: Floats) -> float:
    """What all machines add. Fills the `rates` [machine, 4] of their `inner` states."""
    added = 0.0
    for at in range(len(models)):
        if state[COUNT, at] <= 0:
            continue
        if models[at, HYDRO] > 0:
            size, first = models[at, RATING] * models[at, TURBINE_GAIN], _first_gate(models, state, at)
            error, top = inner[at, 0], first + state[RESERVE, at] / size
            asked, gate, flow = min(max(inner[at, 1], _LEAST_GATE), top), inner[at, 2], inner[at, 3]
            rates[at, 0] = (fall - models[at, DROOP] * (asked - first) - error) / models[at, FILTER]
            speed = (rates[at, 0] + error / models[at, RESET]) / models[at, TEMPORARY_DROOP]
            limit = models[at, GATE_SPEED] if models[at, GAIN] else 0.0
            rates[at, 1] = min(max(speed, -limit), limit)
            rates[at, 2] = (asked - gate) / models[at, SERVO]
            head = (flow / gate) ** 2
            rates[at, 3] = (1 - head) / models[at, WATER]
            damping = models[at, RATING] * models[at, TURBINE_DAMPING] * gate * fall
            added += state[COUNT, at] * (
                size * head * (flow - models[at, NO_LOAD]) + damping - state[POWER, at]
            )
        else:
            signal = fall
            for stage in range(2):
                if models[at, RATE_1 + stage] > 0:
                    rates[at, stage] = (signal - inner[at, stage]) * models[at, RATE_1 + stage]
                    signal = inner[at, stage] + models[at, LEAD_1 + stage] * rates[at, stage]
            added += state[COUNT, at] * min(
                models[at, RATING] * models[at, GAIN] * signal, state[RESERVE, at]
            )
    return added


@kernel
def _deepest(
    models: Floats,
    state: Floats,
    grid: Floats,
    load_mw: float,
    loss_mw: float,
    step_s: float,
    until_s: float,
    trace: Floats,
) -> tuple[float, float]:
    """The greatest fall and its time, by classical Runge-Kutta. 1 is a collapse. Fills `trace` [step]."""
    inertia = 2 * _stored_mws(models, state, grid, load_mw)
    if loss_mw <= 0 or inertia <= 0:
        return (0.0 if loss_mw <= 0 else 1.0), 0.0
    machines = len(models)
    inner, trial, rates, mean = (
        np.zeros((machines, 4)),
        np.zeros((machines, 4)),
        np.zeros((machines, 4)),
        np.zeros((machines, 4)),
    )
    parts = 1  # of each of the first steps
    for at in range(machines):
        if models[at, HYDRO] > 0:
            inner[at, 1:] = trial[at, 1:] = _first_gate(models, state, at)
            parts = _PARTS
    fall = fall_before = speed_before = deepest = when_s = last_s = 0.0
    tick, last_tick = 0, parts * round(until_s / step_s)
    while tick <= last_tick:
        ticks = 1 if tick < _FIRST_STEPS * parts else parts
        span_s = step_s * ticks / parts
        trial_fall, mean_speed = fall, 0.0
        for stage in range(4):
            response = _response_mw(models, state, trial_fall, trial, rates) + grid[0] * load_mw * trial_fall
            speed = (loss_mw - response) * (1 / inertia)
            if stage == 0:
                peak, ago = fall, 0.0
                if speed < 0 <= speed_before:  # the turn lies within the last step
                    share = speed_before / (speed_before - speed)
                    # Hermite's cubic meets both ends, so the peak has no jump for a gradient to catch.
                    bend = last_s * share * (1 - share) * (speed_before * (1 - share) - speed * share)
                    peak, ago = (
                        fall_before + (fall - fall_before) * share**2 * (3 - 2 * share) + bend,
                        1 - share,
                    )
                if peak > deepest:
                    deepest, when_s = peak, tick / parts * step_s - ago * last_s
                fall_before, speed_before = fall, speed
            weight = 1 / 6 if stage in (0, 3) else 1 / 3
            mean_speed += weight * speed
            ahead_s = span_s / 2 if stage < 2 else span_s
            trial_fall = fall + ahead_s * speed
            for at in range(machines):
                for part in range(4):
                    mean[at, part] = weight * rates[at, part] + (mean[at, part] if stage else 0.0)
                    trial[at, part] = inner[at, part] + ahead_s * rates[at, part]
        if tick < parts * len(trace) and tick % parts == 0:
            trace[tick // parts] = fall
        if not deepest < 1:
            return 1.0, when_s
        fall, tick, last_s = fall + span_s * mean_speed, tick + ticks, span_s
        for at in range(machines):
            for part in range(4):
                trial[at, part] = inner[at, part] = inner[at, part] + span_s * mean[at, part]
            if models[at, HYDRO] > 0:  # the governor does not wind up against the gate's limits
                room = state[RESERVE, at] / (models[at, RATING] * models[at, TURBINE_GAIN])
                trial[at, 1] = inner[at, 1] = min(
                    max(inner[at, 1], _LEAST_GATE), _first_gate(models, state, at) + room
                )
    return deepest, when_s


@kernel
def simulate(models: Floats, states: Floats, grid: Floats, loads_mw: Floats, losses_mw: Floats) -> Floats:
    """[(deepest fall, its time in s, first rate of fall per s), case]"""
    found, none = np.zeros((3, len(states))), np.zeros(0)
    for case in range(len(states)):
        there = np.flatnonzero(states[case, COUNT] > 0)
        own, state, load_mw = models[there], np.ascontiguousarray(states[case][:, there]), loads_mw[case]
        step_s = _step_s(own, state, grid, load_mw)
        found[0, case], found[1, case] = _deepest(
            own, state, grid, load_mw, losses_mw[case], step_s, grid[2], none
        )
        if losses_mw[case] > 0:
            found[2, case] = losses_mw[case] / (2 * _stored_mws(own, state, grid, load_mw))
    return found


@kernel
def trajectory(models: Floats, state: Floats, grid: Floats, load_mw: float, loss_mw: float) -> Floats:
    """The fall, at even steps from 0 to the window's end."""
    step_s = _step_s(models, state, grid, load_mw)
    trace = np.full(round(grid[2] / step_s) + 1, 1.0 if loss_mw > 0 else 0.0)
    trace[0] = 0.0
    _deepest(models, state, grid, load_mw, loss_mw, step_s, grid[2], trace)
    return np.minimum(trace, 1.0)


@kernel
def bearable(models: Floats, states: Floats, grid: Floats, loads_mw: Floats, allowed: float) -> Floats:
    """[case]: the loss in MW whose deepest fall is the `allowed` one."""
    found, none = np.zeros(len(states)), np.zeros(0)
    for case in range(len(states)):
        there = np.flatnonzero(states[case, COUNT] > 0)
        own, state, load_mw = models[there], np.ascontiguousarray(states[case][:, there]), loads_mw[case]
        stored = _stored_mws(own, state, grid, load_mw)
        if stored <= 0:
            continue
        step_s, until_s = _step_s(own, state, grid, load_mw), grid[2]
        low, high, last, last_miss = 0.0, np.inf, 0.0, -allowed
        loss = (
            0.5 * ((state[COUNT] * state[RESERVE]).sum() + grid[0] * load_mw * allowed)
            + stored * allowed / grid[2]
        )
        loss = min(loss, 3 * stored * allowed)
        for _ in range(60):  # secants, kept within what is known
            fall, when_s = _deepest(own, state, grid, load_mw, loss, step_s, until_s, none)
            miss = fall - allowed
            if miss <= 0 and when_s > until_s - 2 * step_s and until_s < grid[2]:
                until_s = grid[2]
                continue
            if abs(miss) < 1e-7 * allowed or high - low < 1e-9 * high:
                if until_s == grid[2]:
                    break
                # A later dip may be deeper than the one that was followed.
                until_s, low, last, last_miss = grid[2], 0.0, 0.0, -allowed
                continue
            if high == np.inf and low == 0:
                until_s = min(2 * when_s + 1, grid[2])
            low, high = (low, loss) if miss > 0 else (loss, high)
            guess = loss - miss * (loss - last) / (miss - last_miss)
            last, last_miss = loss, miss
            loss = (
                guess
                if low < guess < min(high, 4 * loss)
                else (low + high) / 2
                if high < np.inf
                else 2 * loss
            )
        found[case] = loss
    return found


@kernel
def slopes(
    models: Floats, states: Floats, grid: Floats, loads_mw: Floats, losses_mw: Floats
) -> tuple[Floats, Floats]:
    """The deepest fall's gradient, by finite differences.

    First [case, (count, power, reserve), machine], by the totals of each machine: its count, and the
    count times one's MW. Then [case, (load, loss)].
    """
    by_state, by_other, none = np.zeros(states.shape), np.zeros((len(states), 2)), np.zeros(0)
    for case in range(len(states)):
        state, load_mw, loss_mw = states[case].copy(), loads_mw[case], losses_mw[case]
        state[COUNT] = np.maximum(state[COUNT], _GHOST)
        step_s = _step_s(models, state, grid, load_mw)
        when_s = _deepest(models, state, grid, load_mw, loss_mw, step_s, grid[2], none)[1]
        until_s = min(when_s + 4 * step_s, grid[2])
        fall = _deepest(models, state, grid, load_mw, loss_mw, step_s, until_s, none)[0]
        nudge = _NUDGE * max(loss_mw, 1e-6)
        by_other[case, 0] = (
            _deepest(models, state, grid, load_mw + nudge, loss_mw, step_s, until_s, none)[0] - fall
        ) / nudge
        by_other[case, 1] = (
            _deepest(models, state, grid, load_mw, loss_mw + nudge, step_s, until_s, none)[0] - fall
        ) / nudge
        for at in range(len(models)):
            for part in (RESERVE, POWER, COUNT):
                if part == POWER and not models[at, HYDRO]:
                    continue
                before = state[part, at]
                nudge = _NUDGE * (1.0 if part == COUNT else models[at, RATING])
                state[part, at] += nudge
                change = (
                    _deepest(models, state, grid, load_mw, loss_mw, step_s, until_s, none)[0] - fall
                ) / nudge
                state[part, at] = before
                if part == COUNT:  # one more machine brought its power and its reserve
                    by_state[case, COUNT, at] = (
                        change
                        - by_state[case, POWER, at] * state[POWER, at]
                        - by_state[case, RESERVE, at] * state[RESERVE, at]
                    )
                else:
                    by_state[case, part, at] = change / state[COUNT, at]
    return by_state, by_other
