"""Stage 2 of Séguin, Côté and Audet (2016): choose each period's combination, their (24) to (29)."""

import numpy as np
from pyomo import core as pyo

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock
from hydrouc.solvers.pyomo_models import solve_model


def commit(values: Floats, members: Bools, charges: Floats, running_before: Bools, clock: Clock) -> Ints:
    """The mode [period] that earns most after starts.

    `values` is [mode, period], -inf where barred; `members` is [mode, unit]; the rest are [unit].
    """
    useful = _undominated(values, members, charges)
    choices = [np.flatnonzero(column).tolist() for column in useful.T]
    model = pyo.ConcreteModel()
    model.chosen = pyo.Var(
        [(t, mode) for t, modes in enumerate(choices) for mode in modes], domain=pyo.Binary
    )
    # A start is whole once the combinations are, so it need not be declared binary.
    model.started = pyo.Var(range(len(choices)), np.flatnonzero(charges).tolist(), bounds=(0, 1))
    _add_one_combination(model, choices)
    _add_starts(model, choices, members, running_before)
    _add_objective(model, values, charges)
    solved = solve_model(model, clock)
    assert solved, "every period has a mode, and any sequence of modes is feasible"
    return np.array(
        [max(modes, key=lambda mode: model.chosen[t, mode].value) for t, modes in enumerate(choices)]
    )


def _undominated(values: Floats, members: Bools, charges: Floats) -> Bools:
    """Drop a mode that loses more than the starts that a swap for the period's best could add."""
    swap = (members[:, None, :] != members[values.argmax(axis=0)]) @ charges
    return np.asarray(values + swap >= values.max(axis=0))


def _add_one_combination(model: pyo.ConcreteModel, choices: list[list[int]]) -> None:
    """(25)"""
    model.one_combination = pyo.ConstraintList()
    for t, modes in enumerate(choices):
        model.one_combination.add(pyo.quicksum(model.chosen[t, mode] for mode in modes) == 1)


def _add_starts(model: pyo.ConcreteModel, choices: list[list[int]], members: Bools, before: Bools) -> None:
    """(26) and (27), summed over the combinations that hold the unit.

    As printed, (26) would charge every unit of a new combination, also those that were running.
    """
    holds = members.T.tolist()

    def running(t: int, unit: int) -> object:
        if t < 0:
            return int(before[unit])
        return pyo.quicksum(model.chosen[t, mode] for mode in choices[t] if holds[unit][mode])

    model.starts = pyo.ConstraintList()
    for t, unit in model.started:
        model.starts.add(model.started[t, unit] + running(t - 1, unit) >= running(t, unit))


def _add_objective(model: pyo.ConcreteModel, values: Floats, charges: Floats) -> None:
    """(24), less each period's best value, so that the solver sees only the differences."""
    gain = values - values.max(axis=0)
    power = pyo.quicksum(float(gain[mode, t]) * model.chosen[t, mode] for t, mode in model.chosen)
    starts = pyo.quicksum(float(charges[unit]) * model.started[t, unit] for t, unit in model.started)
    model.objective = pyo.Objective(expr=power - starts, sense=pyo.maximize)
