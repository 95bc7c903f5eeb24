"""The frequency after an outage, in Hz and MW, for SciPy's adaptive integration.

The equations were written from their description, apart from the simulator, and share no code with it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from hydrouc.frequency.simulator import Contingencies, Simulator
from hydrouc.system.model import Dynamics, Grid

LEAST_GATE = 0.01


@dataclass(frozen=True)
class Unit:
    """`count` like units that are left; power and reserve are of one."""

    dynamics: Dynamics
    power_mw: float
    reserve_mw: float
    count: float = 1


@dataclass(frozen=True)
class Event:
    units: tuple[Unit, ...]
    grid: Grid
    load_mw: float
    loss_mw: float

    def cases(self):
        """The same, as the simulator takes it."""
        states = np.array([[[unit.count, unit.power_mw, unit.reserve_mw] for unit in self.units]], float)
        return Contingencies(states.transpose(0, 2, 1), np.array([self.load_mw]), np.array([self.loss_mw]))

    def simulator(self):
        return Simulator([unit.dynamics for unit in self.units], self.grid)

    def simulated(self):
        return self.simulator().respond(self.cases())

    @property
    def mws_per_hz(self):
        stored = sum(unit.count * unit.dynamics.inertia_s * unit.dynamics.rating_mva for unit in self.units)
        return 2 * (stored + self.grid.load_inertia_s * self.load_mw) / self.grid.nominal_hz


def _thermal(unit):
    """Its first state, and a function from the relative fall and its state to added MW and rates."""
    machine = unit.dynamics
    stages = [(lead, lag) for lead, lag in zip(machine.lead_s, machine.lag_s, strict=True) if lag]

    def respond(fall, state):
        signal, rates = (fall * machine.rating_mva / machine.droop if machine.droop else 0.0), []
        for (lead, lag), lagged in zip(stages, state, strict=True):
            rates.append((signal - lagged) / lag)
            signal = lagged + lead * rates[-1]
        return min(signal, unit.reserve_mw), rates

    return [0.0] * len(stages), respond


def _hydro(unit):
    machine, water = unit.dynamics, unit.dynamics.water
    first, widest = (
        mw / machine.rating_mva / water.turbine_gain + water.no_load_flow
        for mw in (unit.power_mw, unit.power_mw + unit.reserve_mw)
    )

    def respond(fall, state):
        error, wanted, gate, flow = state
        wanted, error_rate, speed = min(wanted, widest), 0.0, 0.0
        if machine.droop:
            error_rate = (fall - machine.droop * (wanted - first) - error) / water.filter_s
            speed = (error_rate + error / water.reset_s) / water.temporary_droop
            speed = min(max(speed, -water.gate_speed_per_s), water.gate_speed_per_s)
        if (wanted >= widest and speed > 0) or (wanted <= LEAST_GATE and speed < 0):
            speed = 0.0
        head = (flow / gate) ** 2
        power = water.turbine_gain * head * (flow - water.no_load_flow) + water.turbine_damping * gate * fall
        rates = [error_rate, speed, (wanted - gate) / water.servo_s, (1 - head) / water.water_s]
        return machine.rating_mva * power - unit.power_mw, rates

    return [0.0, first, first, first], respond


def integrate(event, tolerance=1e-8, method="RK45", times_s=()):
    """The times and frequencies: at `times_s` if given, else closely around the lowest point."""
    nominal, inertia, start, parts = event.grid.nominal_hz, event.mws_per_hz, [0.0], []
    for unit in event.units:
        if unit.count:
            own, respond = (_hydro if unit.dynamics.water else _thermal)(unit)
            parts.append((unit.count, respond, slice(len(start), len(start) + len(own))))
            start += own

    def rates(_, state):
        state = state.tolist()
        fall, others = -state[0] / nominal, []
        excess_mw = event.grid.load_damping * event.load_mw * fall - event.loss_mw
        for count, respond, place in parts:
            added_mw, own = respond(fall, state[place])
            excess_mw += count * added_mw
            others += own
        return [excess_mw / inertia, *others]

    def collapse(_, state):
        return state[0] + nominal

    collapse.terminal = True
    span = (0, event.grid.window_s)
    run = solve_ivp(
        rates, span, start, method, rtol=tolerance, atol=tolerance / 100, events=collapse, dense_output=True
    )
    assert run.success, run.message
    if not len(times_s):
        coarse = np.linspace(0, run.t[-1], 601)
        lowest = run.sol(coarse)[0].argmin()
        times_s = np.linspace(coarse[max(lowest - 1, 0)], coarse[min(lowest + 1, 600)], 101)
    return np.asarray(times_s), nominal + run.sol(times_s)[0]


def lowest_hz(event, tolerance=1e-8, method="RK45"):
    """In the window."""
    return max(float(integrate(event, tolerance, method)[1].min()), 0.0)


def settled_hz(event):
    def excess_mw(fall):
        total = event.grid.load_damping * event.load_mw * fall - event.loss_mw
        for unit in event.units:
            machine = unit.dynamics
            gain = machine.rating_mva / (machine.droop or math.inf)
            # A hydro governor's droop sets the gate, and the turbine's gain makes power of that.
            gain *= machine.water.turbine_gain if machine.water else 1
            total += unit.count * min(gain * fall, unit.reserve_mw)
        return total

    return 0.0 if excess_mw(1) < 0 else event.grid.nominal_hz * (1 - brentq(excess_mw, 0, 1))


def nadir_hz(event, tolerance=1e-8, method="RK45"):
    return min(lowest_hz(event, tolerance, method), settled_hz(event))


def event_of(system, outages, outage, period):
    """Of a system of thermal units, from a dispatch's powers alone."""
    run = outages.operation
    left = [
        Unit(unit.dynamics, mw, min(unit.max_mw[period] - mw, unit.dynamics.primary_reserve_mw))
        for at, (unit, mw) in enumerate(zip(system.thermals, run.power_mw[:, period].tolist(), strict=True))
        if run.running[at, period] and at != outage
    ]
    return Event(tuple(left), system.grid, float(system.demand_mw[period]), outages.loss_mw[outage, period])
