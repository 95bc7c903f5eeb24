"""Tiny systems, and their secure optimum by trying every commitment. It uses no cut and assumes no shape."""

import math
from itertools import compress, groupby, product

import numpy as np
from scipy.optimize import minimize

from hydrouc.frequency.simulator import Contingencies, Simulator
from hydrouc.system.model import Dynamics, Grid, WaterColumn
from tests.system.builders import system, thermal


def random_island(seed):
    """Five units, of which two are twins and one may be hydro; three periods; and a threshold."""
    dice = np.random.default_rng(seed)

    def unit(hydro=False):
        top, lag = dice.uniform(15, 30), dice.uniform(2, 7)
        stages = {"lead_s": (0, dice.uniform(0.1, 0.3) * lag), "lag_s": (0.3, lag)}
        governor = {"water": WaterColumn()} if hydro else stages
        most = dice.choice([math.inf, 0.4 * top])
        return {
            "min_mw": dice.uniform(0.1, 0.3) * top,
            "max_mw": top,
            "cost_per_mwh": dice.uniform(40, 120),
            "fixed_cost_per_hour": dice.uniform(50, 300),
            "start_cost": dice.uniform(0, 400),
            "min_up_hours": dice.choice([0, 2]),
            "dynamics": Dynamics(1.2 * top, dice.uniform(2, 6), 0.05, primary_reserve_mw=most, **governor),
        }

    twin = unit()
    kinds = [twin, twin | {"running": True}, unit(), unit(), unit(hydro=seed % 3 == 2)]
    units = [thermal(f"G{number}", **keys) for number, keys in enumerate(kinds)]
    grid = Grid(load_damping=1.0, window_s=15.0)
    return system(dice.uniform(22, 50, 3), *units, grid=grid), float(dice.uniform(48.0, 48.9))


def nadirs_hz(units, grid, power_mw, load_mw, simulator=None, margin=0.0):
    """After the loss of each of these running units, in the first period, made larger by a share `margin`."""
    spare = [
        min(unit.max_mw[0] - mw, unit.dynamics.primary_reserve_mw)
        for unit, mw in zip(units, power_mw, strict=True)
    ]
    states = np.array([[1 - lost, power_mw, np.maximum(spare, 0)] for lost in np.eye(len(units))])
    cases = Contingencies(states, np.full(len(units), load_mw), np.array(power_mw, float) * (1 + margin))
    return (simulator or Simulator([unit.dynamics for unit in units], grid)).respond(cases).nadir_hz


def _hour_cost(case, on, load_mw, threshold_hz, margin=0.0):
    units, grid = list(compress(case.thermals, on)), case.grid
    low, top, price = (
        np.array([getattr(unit, key)[0] for unit in units]) for key in ("min_mw", "max_mw", "cost_per_mwh")
    )
    if len(units) < 2 or not low.sum() <= load_mw <= top.sum() - 0.8 * top.max():
        return math.inf
    simulator, best = Simulator([unit.dynamics for unit in units], grid), math.inf

    def margins(power):
        return nadirs_hz(units, grid, power, load_mw, simulator, margin) - threshold_hz

    def solved(start, weights):
        rules = [
            {"type": "eq", "fun": lambda power: power.sum() - load_mw},
            {"type": "ineq", "fun": lambda power: margins(power) - 1e-6},
        ]
        return minimize(
            lambda power: weights @ power,
            start,
            jac=lambda _: weights,
            bounds=np.c_[low, top],
            constraints=rules,
            method="SLSQP",
            options={"maxiter": 25, "eps": 1e-5},
        ).x

    for power in (
        low + (top - low) * (load_mw - low.sum()) / (top - low).sum(),
        (low * 0 + load_mw / len(units)).clip(low, top),
    ):
        for scale in (0.01, 10):  # the second tells apart prices that are nearly equal
            power = solved(power, scale * (price - price.mean()))
            if margins(power).min() >= 0 and abs(power.sum() - load_mw) < 1e-7:
                best = min(best, price @ power + sum(unit.fixed_cost_per_hour[0] for unit in units))
            elif margins(power).min() < -1e-3:
                break
    return best


def _switching_cost(unit, running):
    runs = [(on, len(list(same))) for on, same in groupby([unit.running] * 9 + list(running))]
    if any(on and hours < unit.min_up_hours for on, hours in runs[:-1]):
        return math.inf
    return unit.start_cost[0] * sum(on for on, _ in runs[1:])


def _starts_cost(case, running):
    return sum(map(_switching_cost, case.thermals, zip(*running, strict=True)))


def commitment_cost(case, running, threshold_hz, margin=0.0):
    """The least with `running` [period, unit]."""
    hours = zip(running, case.demand_mw, strict=True)
    return _starts_cost(case, running) + sum(_hour_cost(case, *at, threshold_hz, margin) for at in hours)


def optimum(case, threshold_hz):
    """inf if no commitment is secure."""
    hours = []
    for load_mw in case.demand_mw:
        every = product([False, True], repeat=len(case.thermals))
        costs = {on: _hour_cost(case, on, load_mw, threshold_hz) for on in every}
        hours.append([(on, cost) for on, cost in costs.items() if cost < math.inf])
    return min(
        (
            sum(cost for _, cost in path) + _starts_cost(case, [on for on, _ in path])
            for path in product(*hours)
        ),
        default=math.inf,
    )
