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

# A bank holds the working values of `_LANES` machines in one flat row, field by field. Its offsets are
# constants, so the compiler can move several governors with one vector instruction.
_LANES, _VECTOR = 32, 4
_TRIAL, _START, _MEAN, _LEAD, _RATE, _PART = range(0, 6 * _LANES, _LANES)  # of one inner state; trial is at 0
_LAG_1, _LAG_2, _ERROR, _ASKED, _GATE, _FLOW, _OUTPUT = range(0, 7 * _PART, _PART)  # the inner states
# Of thermal machines. The last is one number: the lanes, in whole vectors, that reach the bank's last one.
_COUNT, _GAIN_MW, _RESERVE_MW, _ADDED_MW, _BUSY = range(_OUTPUT, _OUTPUT + 5 * _LANES, _LANES)

_LONGEST_STEP_S = 0.1
_MOST_STEPS = 400_000
_LEAST_GATE = 0.01
# A gate can reach its greatest speed within the first step, and an error made there stays in its opening.
_FIRST_STEPS, _PARTS = 3, 6
_GHOST = 1e-3  # of a machine that does not run, so that its worth can be measured
_NUDGE = 1e-4


@inner_kernel
def _stored_mws(models: Floats, state: Floats, grid: Floats, load_mw: float) -> float:
    """Return the kinetic energy of the running machines and the load."""
    stored = grid[1] * load_mw
    for at in range(len(models)):
        stored += state[COUNT, at] * models[at, INERTIA] * models[at, RATING]
    return float(stored)


@inner_kernel
def _first_gate(models: Floats, state: Floats, at: int) -> float:
    """Return a hydro machine's gate opening before the loss."""
    return float(state[POWER, at] / (models[at, RATING] * models[at, TURBINE_GAIN]) + models[at, NO_LOAD])


@inner_kernel
def _step_s(models: Floats, state: Floats, grid: Floats, load_mw: float) -> float:
    """Return the integration step: within the shortest lag, and a small part of the swing's period."""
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
def _moved(start: float, mean: float, rate: float, stage: int, span_s: float) -> tuple[float, float]:
    """Take one stage of Runge-Kutta: return the next trial value, and the weighted mean of the rates.

    After the last stage, the trial value is the step's end.
    """
    if stage == 0:
        return start + span_s / 2 * rate, 1 / 6 * rate
    if stage == 3:
        mean += 1 / 6 * rate
        return start + span_s * mean, mean
    return start + (span_s / 2 if stage == 1 else span_s) * rate, mean + 1 / 3 * rate


@inner_kernel
def _move(bank: Floats, place: int, rate: float, stage: int, span_s: float) -> None:
    """Advance one inner state of a governor by a stage of Runge-Kutta, in place."""
    trial, mean = _moved(bank[place + _START], bank[place + _MEAN], rate, stage, span_s)
    bank[place + _TRIAL], bank[place + _MEAN] = trial, mean
    if stage == 3:
        bank[place + _START] = trial


@inner_kernel
def _lagged(bank: Floats, place: int, signal: float, stage: int, span_s: float) -> float:
    """Pass `signal` through one lead-lag stage, and advance that stage's state."""
    inner, lead_s, per_s = bank[place + _TRIAL], bank[place + _LEAD], bank[place + _RATE]
    rate = (signal - inner) * per_s
    _move(bank, place, rate, stage, span_s)
    return float(inner + lead_s * rate if per_s > 0 else signal)


@inner_kernel
def _hydro_mw(
    models: Floats, state: Floats, at: int, fall: float, bank: Floats, stage: int, span_s: float
) -> float:
    """Return the power that one kind of hydro machine adds, and advance its governor."""
    lane = at % _LANES
    size, first = models[at, RATING] * models[at, TURBINE_GAIN], _first_gate(models, state, at)
    error, top = bank[lane + _ERROR], first + state[RESERVE, at] / size
    asked, gate, flow = (
        min(max(bank[lane + _ASKED], _LEAST_GATE), top),
        bank[lane + _GATE],
        bank[lane + _FLOW],
    )
    rate = (fall - models[at, DROOP] * (asked - first) - error) / models[at, FILTER]
    speed = (rate + error / models[at, RESET]) / models[at, TEMPORARY_DROOP]
    limit = models[at, GATE_SPEED] if models[at, GAIN] else 0.0
    head = (flow / gate) ** 2
    _move(bank, lane + _ERROR, rate, stage, span_s)
    _move(bank, lane + _ASKED, min(max(speed, -limit), limit), stage, span_s)
    _move(bank, lane + _GATE, (asked - gate) / models[at, SERVO], stage, span_s)
    _move(bank, lane + _FLOW, (1 - head) / models[at, WATER], stage, span_s)
    if stage == 3:  # the governor does not wind up against the gate's limits
        bank[lane + _ASKED] = bank[lane + _ASKED + _START] = min(max(bank[lane + _ASKED], _LEAST_GATE), top)
    damping = models[at, RATING] * models[at, TURBINE_DAMPING] * gate * fall
    return float(state[COUNT, at] * (size * head * (flow - models[at, NO_LOAD]) + damping - state[POWER, at]))


@inner_kernel
def _response_mw(
    models: Floats, state: Floats, fall: float, banks: Floats, stage: int, span_s: float
) -> float:
    """Return the power that all machines add, and advance their inner states by one stage."""
    added = 0.0
    for row in range(len(banks)):
        bank, lanes = banks[row], min(len(models) - row * _LANES, _LANES)
        # No branch here: a lane with no thermal governor holds zeros, and adds nothing.
        for lane in range(int(bank[_BUSY])):
            signal = _lagged(bank, lane + _LAG_1, fall, stage, span_s)
            signal = _lagged(bank, lane + _LAG_2, signal, stage, span_s)
            each_mw = min(bank[lane + _GAIN_MW] * signal, bank[lane + _RESERVE_MW])
            bank[lane + _ADDED_MW] = bank[lane + _COUNT] * each_mw
        for lane in range(lanes):
            at = row * _LANES + lane
            if models[at, HYDRO] > 0 and state[COUNT, at] > 0:
                added += _hydro_mw(models, state, at, fall, bank, stage, span_s)
            else:
                added += bank[lane + _ADDED_MW]
    return added


@kernel
def _banks(models: Floats, state: Floats) -> Floats:
    """Return the governors' working values just before the loss, [bank, place]."""
    banks = np.zeros(((len(models) + _LANES - 1) // _LANES, _BUSY + 1))
    for at in range(len(models)):
        bank, lane = banks[at // _LANES], at % _LANES
        # `_step_s` ignores the lags of a machine that is off or has no governor, so those must stay still.
        if state[COUNT, at] <= 0:
            continue
        if models[at, HYDRO] > 0:
            for place in (lane + _ASKED, lane + _GATE, lane + _FLOW):
                bank[place + _TRIAL] = bank[place + _START] = _first_gate(models, state, at)
            continue
        bank[lane + _COUNT], bank[lane + _RESERVE_MW] = state[COUNT, at], state[RESERVE, at]
        bank[_BUSY] = (lane // _VECTOR + 1) * _VECTOR
        if models[at, GAIN]:
            bank[lane + _GAIN_MW] = models[at, RATING] * models[at, GAIN]
            for lag, place in enumerate((lane + _LAG_1, lane + _LAG_2)):
                bank[place + _LEAD], bank[place + _RATE] = models[at, LEAD_1 + lag], models[at, RATE_1 + lag]
    return banks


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
    """Integrate the swing equation, fill `trace`, and return the deepest fall (1: collapse) and its time."""
    inertia = 2 * _stored_mws(models, state, grid, load_mw)
    if loss_mw <= 0 or inertia <= 0:
        return (0.0 if loss_mw <= 0 else 1.0), 0.0
    banks = _banks(models, state)
    parts = _PARTS if models[:, HYDRO].any() else 1  # of each of the first steps
    relief = grid[0] * load_mw

    def speed_at(fall: float, stage: int, span_s: float) -> float:
        response = _response_mw(models, state, fall, banks, stage, span_s) + relief * fall
        return float((loss_mw - response) * (1 / inertia))

    fall = fall_before = speed_before = deepest = when_s = last_s = 0.0
    tick, last_tick = 0, parts * round(until_s / step_s)
    while tick <= last_tick:
        ticks = 1 if tick < _FIRST_STEPS * parts else parts
        span_s = step_s * ticks / parts
        speed = speed_at(fall, 0, span_s)
        peak, ago = fall, 0.0
        if speed < 0 <= speed_before:  # the turn lies within the last step
            share = speed_before / (speed_before - speed)
            # Hermite's cubic meets both ends, so the peak has no jump for a gradient to catch.
            bend = last_s * share * (1 - share) * (speed_before * (1 - share) - speed * share)
            peak, ago = fall_before + (fall - fall_before) * share**2 * (3 - 2 * share) + bend, 1 - share
        if peak > deepest:
            deepest, when_s = peak, tick / parts * step_s - ago * last_s
        if tick < parts * len(trace) and tick % parts == 0:
            trace[tick // parts] = fall
        if not deepest < 1:
            return 1.0, when_s
        # The stages are written out, so that each is compiled without the others' branches.
        trial, mean = _moved(fall, 0.0, speed, 0, span_s)
        trial, mean = _moved(fall, mean, speed_at(trial, 1, span_s), 1, span_s)
        trial, mean = _moved(fall, mean, speed_at(trial, 2, span_s), 2, span_s)
        trial, mean = _moved(fall, mean, speed_at(trial, 3, span_s), 3, span_s)
        fall_before, speed_before = fall, speed
        fall, tick, last_s = trial, tick + ticks, span_s
    return deepest, when_s


@kernel
def simulate(models: Floats, states: Floats, grid: Floats, loads_mw: Floats, losses_mw: Floats) -> Floats:
    """Return each case's deepest fall, its time in s, and its first rate of fall per s, [3, case]."""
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
    """Return the fall after one loss, at even steps from 0 to the window's end."""
    step_s = _step_s(models, state, grid, load_mw)
    trace = np.full(round(grid[2] / step_s) + 1, 1.0 if loss_mw > 0 else 0.0)
    trace[0] = 0.0
    _deepest(models, state, grid, load_mw, loss_mw, step_s, grid[2], trace)
    return np.minimum(trace, 1.0)


@kernel
def bearable(models: Floats, states: Floats, grid: Floats, loads_mw: Floats, allowed: float) -> Floats:
    """Return for each case the loss in MW whose deepest fall is the `allowed` one."""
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
    """Return the deepest fall's gradient, by finite differences.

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
